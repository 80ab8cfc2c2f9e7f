"""A table's layout: its delimiter, its header, and the role of each column, such as time or node.

A reader first detects the layout, and then reads the cells according to it.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from netsim.errors import some_of

DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_SHAPES_WITH_A_KEY = ("wide", "long", "edges", "matrix")


@dataclass(frozen=True)
class TableLayout:
    """How one table is read.

    Parameters
    ----------
    shape : str
        "wide" or "long" for a recording, "edges" or "matrix" for a graph, "points" or "values".
    delimiter : str
        The character that separates the cells. Empty for a workbook.
    header_line : int or None
        The line of the header. None without a header, or if it stands in a comment.
    header : sequence of str
        A name for each column.
    roles : mapping of str to sequence of int
        The columns in each role, by the scenario key that sets that role, such as "time_column".
    has_header : bool
        Whether the file itself names its columns. If not, keys name them by their positions.
    decimal : {".", ","} or None
        The decimal mark, once the numbers have been read and if they have any.
    """

    shape: str
    delimiter: str
    header_line: int | None
    header: Sequence[str]
    roles: Mapping[str, Sequence[int]] = field(default_factory=dict)
    has_header: bool = True
    decimal: str | None = None

    def columns(self, key: str) -> list[int]:
        """List the indices of the columns in the role that the scenario key `key` sets."""
        return list(self.roles.get(key, ()))

    def names(self, key: str) -> list[str]:
        """List the names of the columns in the role that the scenario key `key` sets."""
        return [self.header[column] for column in self.columns(key)]

    def keys(self) -> dict[str, Any]:
        """Return the scenario keys and values with which a user could set this layout, as in {"layout": "long"}.

        The node columns of a wide table, which has a column for each node, need no key: they are all the columns that
        have no other role.
        """
        keys: dict[str, Any] = {"layout": self.shape} if self.shape in _SHAPES_WITH_A_KEY else {}
        for key in self.roles:
            names = self.names(key) if self.has_header else [position_name(column) for column in self.columns(key)]
            if names and key != "values" and (key, self.shape) != ("node_column", "wide"):
                keys[key] = names[0] if len(names) == 1 and key != "ignore" else names
        return keys

    def as_toml(self) -> str:
        """Write the layout's scenario keys on one line, in TOML's syntax."""
        return as_toml(self.keys())

    def summary(self) -> dict[str, Any]:
        """Summarise the layout as a dict that JSON can hold, with a description for people."""
        used = {column for columns in self.roles.values() for column in columns}
        unused = [name for column, name in enumerate(self.header) if self.roles and name and column not in used]
        parts = [self.shape, f"parted by {DELIMITERS[self.delimiter]}" if self.delimiter else "a workbook"]
        if self.header_line:
            parts.append(f"header on line {self.header_line}")
        roles = [
            f"{_role_name(key)}: {some_of([name or '(no name)' for name in self.names(key)], 4)}"
            for key in self.roles
            if self.columns(key)
        ]
        if unused:
            roles.append(f"not used: {some_of(unused, 4)}")
        return {
            "shape": self.shape,
            "delimiter": self.delimiter or None,
            "header_line": self.header_line,
            "keys": self.keys(),
            "unused": unused,
            "description": "; ".join([", ".join(parts), *roles]),
        }


def as_toml(keys: Mapping[str, Any]) -> str:
    """Write scenario keys on one line, in TOML's syntax."""

    def written(value: Any) -> str:
        return f"{{ {as_toml(value)} }}" if isinstance(value, Mapping) else json.dumps(value, ensure_ascii=False)

    return ", ".join(f"{key} = {written(value)}" for key, value in keys.items())


def position_name(column: int) -> str:
    """Return the name by which a key refers to a column by its position: "column 1" for index 0."""
    return f"column {column + 1}"


def _role_name(key: str) -> str:
    return {"column": "value", "edge_weight": "weight", "ignore": "left out"}.get(key, key.removesuffix("_column"))


class Notes(list[str]):
    """A list of the warnings from reading a scenario's files, which also keeps the tables' layouts and advised keys.

    Attributes
    ----------
    layouts : dict of str to TableLayout
        The layout that each table was read by, by the name of its file.
    suggestions : dict of str to object
        The keys that the warnings advise, with their values, for `netsim init` to follow.
    """

    def __init__(self) -> None:
        super().__init__()
        self.layouts: dict[str, TableLayout] = {}
        self.suggestions: dict[str, Any] = {}

    def add_to(self, notes: list[str]) -> None:
        """Append these warnings to `notes`, and pass on the layouts and suggestions if it keeps such."""
        notes.extend(self)
        if isinstance(notes, Notes):
            notes.layouts |= self.layouts
            notes.suggestions |= self.suggestions
