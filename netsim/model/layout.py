"""The layout that a model's files were read by, and how much of it applies to a new file.

A new file of the same layout is read by the same keys, so that its few rows cannot be taken in another way than the
many that the model learnt from. A file of another layout is read by detection, with only those keys that still apply.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from netsim.errors import InputError
from netsim.graphs.graph import Labels
from netsim.readers import arrays
from netsim.readers.source import Source
from netsim.readers.tables.frames import OBJECT_TABLE, states_its_types
from netsim.readers.tables.layout import TableLayout, as_toml
from netsim.readers.tables.names import plain
from netsim.readers.tables.numbers import clear_marks
from netsim.readers.tables.table import Table, read_table

_PART_KEYS = ("sheet", "variable", "member")  # which part of a file to read
_DIALECT_KEYS = ("encoding", "delimiter", "header", "header_line")
_COLUMN_KEYS = ("time_column", "node_column", "zone_column", "column", "x_column", "y_column")
_CHOOSING_KEYS = (*_PART_KEYS, "column", "where")  # without one of these, another quantity might be read


@dataclass(frozen=True)
class FittedLayout:
    """How one of the files that a model was fitted with was read.

    Attributes
    ----------
    given : dict
        The scenario's keys for reading it.
    detected : dict
        The keys that would give its columns the roles that they had.
    columns : list of str
        The names in its header, but for those of nodes.
    width : int
        The number of its columns. It is 0 if the file was no table.
    decimal : {".", ","} or None
    """

    given: dict[str, Any] = field(default_factory=dict)
    detected: dict[str, Any] = field(default_factory=dict)
    columns: list[str] = field(default_factory=list)
    width: int = 0
    has_header: bool = True
    delimiter: str = ""
    decimal: str | None = None

    @classmethod
    def of(cls, given: dict[str, Any], layout: TableLayout | None, nodes: Labels) -> "FittedLayout":
        """Record that a file about these `nodes` was read with the keys `given`, and by `layout` if it is a table."""
        if layout is None:
            return cls(given)
        others = [name for name in layout.header if nodes.find(name) is None]
        detected = layout.keys()
        if layout.shape == "wide":  # a new file may have any of the nodes, so keep the columns that are none instead
            given = {key: value for key, value in given.items() if key != "node_column"}
            used = {name for key in layout.roles if key != "ignore" for name in layout.names(key)}
            detected["ignore"] = [name for name in others if name and name not in used]
        decimal = layout.decimal or given.get("decimal")
        return cls(given, detected, others, len(layout.header), layout.has_header, layout.delimiter, decimal)

    def keys_for(self, source: Source, nodes: Labels) -> "LayoutMatch":
        """Find the keys with which to read the new file `source`, and warn there of any that matter and do not fit.

        Where `source` has an option of its own, that is used to look at the file.
        """
        given = dict(self.given)
        parts = {key: given.pop(key) for key in _PART_KEYS if key in given}
        dialect = {key: given.pop(key) for key in _DIALECT_KEYS if key in given}
        roles = {key: given.pop(key) for key in ("layout", "nodes_in", "where", *_COLUMN_KEYS) if key in given}
        given.pop("decimal", None)
        if source.suffix in (*arrays.SUFFIXES, ".xml"):  # there are no columns to compare
            return LayoutMatch(given | ({} if self.width or source.file.path is None else parts | roles), is_same=False)
        if not (parts or dialect or roles or self.width):
            return LayoutMatch(given, is_same=False)
        if states_its_types(source):
            dialect = {}
        elif "encoding" in dialect and _is_utf8(source.data):
            del dialect["encoding"]

        keys, table, header = self._opened(source, nodes, [parts | dialect, parts, {}])
        is_same = header is not None and self._is_own(header, nodes)
        if is_same:
            ignored = [*given.get("ignore", ()), *self.detected.get("ignore", ())]
            keys |= self.detected | roles | ({"ignore": ignored} if ignored else {})
        elif table:
            keys |= _with_columns_present(roles, header or [cell for row in table.head() for cell in row.cells])
            if header and "nodes_in" in roles:
                keys["nodes_in"] = roles["nodes_in"]
        if table and not source.decimal and not states_its_types(source):
            keys |= self._decimal_for(table, source)
        unused = {key: value for key, value in self.given.items() if key in _CHOOSING_KEYS and keys.get(key) != value}
        if table and unused and source.file.name != OBJECT_TABLE:
            source.note(f"the model was fitted with {as_toml(unused)}, which does not fit this file and was not used.")
        return LayoutMatch(given | keys, is_same)

    def _opened(
        self, source: Source, nodes: Labels, attempts: Sequence[dict[str, Any]]
    ) -> tuple[dict[str, Any], Table | None, list[str] | None]:
        """Open the table with the first of the `attempts` at keys with which it shows a header of known names.

        Returns those keys, the table and the header. Failing that, the table is opened with the fewest keys that will
        do, and the header is None. If it cannot be opened at all, so is the table: reading it will say why.
        """
        found: tuple[dict[str, Any], Table | None, list[str] | None] = (attempts[0], None, None)
        for number, keys in enumerate(attempts):
            if keys in attempts[:number]:
                continue
            unset = {key: value for key, value in keys.items() if getattr(source, key) is None}
            try:
                table = read_table(replace(source, notes=[], **unset))
            except InputError:
                continue
            if header := self._header_in(table, nodes):
                return dict(keys), table, header
            if found[1] is None or keys.keys() >= found[0].keys() - set(_DIALECT_KEYS):
                found = ({key: keys[key] for key in _PART_KEYS if key in keys}, table, None)
        return found

    def _is_known(self, name: str, nodes: Labels) -> bool:
        return nodes.find(name) is not None or plain(name) in map(plain, self.columns)

    def _header_in(self, table: Table, nodes: Labels) -> list[str] | None:
        """Find the row that names the table's columns as the fitted file did, or return None.

        If that file had no header, a table of the same width that has none gets its made-up names.
        """
        rows = [row.cells for row in table.head()]
        if self.given.get("nodes_in") == "rows":
            found = ([nodes.find(cell) for cell in column] for column in zip(*rows[1:], strict=False))
            return rows[0] if any(len(set(column) - {None}) > len(column) / 2 for column in found) else None
        if not self.has_header:
            labelled = {nodes.find(cell) for cell in rows[0]} - {None}
            is_header = len(labelled) >= max(2, len(rows[0]) - 1) or not table.first_row_is_data()
            return self.columns if len(rows[0]) == self.width and not is_header else None
        if table.source.header is False:
            return None
        for cells in rows[:1] if table.source.header_line else [table.comment, *rows]:
            if sum(self._is_known(cell, nodes) for cell in cells if cell) >= min(2, max(1, len(cells))):
                return cells
        return None

    def _is_own(self, header: list[str], nodes: Labels) -> bool:
        """Tell whether `header` has every column that had a role, and besides nodes none that the fitted one lacked."""
        if self.given.get("nodes_in") == "rows":  # its columns are readings, whose names differ from file to file
            return False
        if not self.has_header:
            return True
        needed = {key: value for key, value in (self.detected | self.given).items() if key in (*_COLUMN_KEYS, "where")}
        has_needed = _with_columns_present(needed, header) == {key: value for key, value in needed.items() if value}
        return has_needed and all(self._is_known(name, nodes) for name in header)

    def _decimal_for(self, table: Table, source: Source) -> dict[str, str]:
        """Give the key `decimal`, unless the cells show the other mark. A detected one needs its own dialect."""
        was_stated = "decimal" in self.given and self.decimal != table.delimiter
        if not self.decimal or not (was_stated or table.delimiter == self.delimiter):
            return {}
        shown = clear_marks(cell for row in table.head() for cell in row.cells)
        if shown and self.decimal not in shown:
            source.note(f"its decimal mark is {shown.pop()!r}, and the model was fitted with {self.decimal!r}.")
            return {}
        return {"decimal": self.decimal}


class LayoutMatch(NamedTuple):
    """The `keys` with which to read a new file, and whether its layout `is_same` as the fitted one."""

    keys: dict[str, Any]
    is_same: bool


def _with_columns_present(keys: Mapping[str, Any], header: Sequence[str]) -> dict[str, Any]:
    """Keep those of `keys` that name columns, all of which are in `header`. Of `where`, keep such conditions."""
    present = set(map(plain, header))
    kept = {}
    for key in _COLUMN_KEYS:
        names = [keys[key]] if isinstance(keys.get(key), str) else keys.get(key)
        if names and present.issuperset(map(plain, names)):
            kept[key] = keys[key]
    where = {name: cells for name, cells in keys.get("where", {}).items() if plain(name) in present}
    return kept | ({"where": where} if where else {})


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True
