"""Reading a graph from a table: an edge list or an adjacency matrix."""

import re
import unicodedata

import numpy as np

from netsim.errors import some_of
from netsim.graphs.edges import ListedEdges, from_matrix
from netsim.graphs.graph import Labels, in_natural_order, normalise_label, numbered
from netsim.readers.foreign import foreign_format
from netsim.readers.source import Source
from netsim.readers.tables.cells import Text
from netsim.readers.tables.delimited import usual_width
from netsim.readers.tables.layout import position_name
from netsim.readers.tables.names import SOURCE_NAMES, find_column, plain
from netsim.readers.tables.numbers import is_gap, is_number
from netsim.readers.tables.table import Table, read_table
from netsim.readers.tables.totals import drop_totals

_TARGETS = (
    "target dst to tonode tonodeid dstnid tobus tbus destination dest node2 nodeb bus1 nach termnode receiver"
).split()
_WEIGHTS = ("weight", "weights", "edgeweight", "w", "gewicht", "poids", "peso")
_DECIMAL = re.compile(r"[0-9]{1,15}(\.[0-9]*)?(e[+-]?[0-9]+)?")
_UNNAMED = (["", "0", "1"], ["", "0", "1", "2"])  # the header that pandas gives columns without names
_TERSE_HEADERS = (["u", "v"], ["i", "j"], ["start", "end"])
_COULD_BE_NODES = {"node1", "node2", "nodea", "bus0", "nodeb"}  # names of end columns that may also be nodes' labels
_WIDEST_HEADER = 1000  # cells; a row this wide is not the header of an edge list


def read_edge_table(source: Source, edge_weight: str | None) -> ListedEdges:
    """Read a table as an edge list or an adjacency matrix, whichever it is.

    Parameters
    ----------
    edge_weight : str or None
        The column to take the weights from, or "none" for no weights. By default it is a column named like a weight,
        or the third column of a table without a header.
    """
    if re.search(rb"\A\S+ \S+ \{.*\}\r?$", source.data[:1000], re.MULTILINE):  # from `networkx.write_edgelist`
        from netsim.readers.graph_formats.interchange import attributed_edges

        return attributed_edges(source)
    notes_before = len(source.notes)
    listed = _from_table(read_table(source), edge_weight)
    if len(source.notes) > notes_before and (cause := foreign_format("", source.data)):
        raise source.error(cause)  # it passed for a table only because rows were skipped or guessed at
    return listed


def _from_table(table: Table, edge_weight: str | None) -> ListedEdges:
    source = table.source
    asked = {plain(name) for name in source.node_column or ()}

    def is_header(cells: list[str]) -> bool:
        return asked <= set(map(plain, cells)) if asked else names_both_ends(cells)

    header = None if source.layout == "matrix" else table.take_header(is_header)
    if header is None:
        table.skip_titles()
        if source.layout != "edges" and not asked and (matrix := _matrix(table)):
            source.state(table.layout("matrix", [], {}))
            return matrix
        if source.layout == "matrix":
            raise source.error("an adjacency matrix must be square, with the same labels on both sides or none.")
        header = _unknown_header(table)
    if header and len(header) > 2 and header[0]:
        _skip_units(table, header)
    drop_totals(table, lambda cells: _has_both_ends(cells, end_columns(table, header)))
    return _edge_list(table, header, edge_weight)


def _has_both_ends(cells: list[str], ends: list[int]) -> bool:
    return all(end < len(cells) and cells[end] for end in ends)


def _skip_units(table: Table, header: list[str]) -> None:
    """Drop the first row below the header if it holds units, with a warning.

    Such a row has no number, and is empty or "-" in its first cell and in the column of the source or the target.
    """
    cells = table.row(0).cells
    if len(table) > 1 and not any(map(is_number, cells)) and cells[0] in ("", "-"):
        ends = end_columns(table, header) if names_both_ends(header) or table.source.node_column else [0, 1]
        if not _has_both_ends([cell.strip("-") for cell in cells], ends):
            table.drop(1, "units row")


def names_both_ends(cells: list[str]) -> bool:
    """Tell whether a row is a header that names a source column and a target column."""
    if len(cells) >= _WIDEST_HEADER or None in (find_column(cells, SOURCE_NAMES), find_column(cells, _TARGETS)):
        return False
    return _COULD_BE_NODES.isdisjoint(map(plain, cells)) or not any(map(is_number, cells))


def _unknown_header(table: Table) -> list[str] | None:
    """Decide whether the first row of an edge list is a header, although it has no names such as "source".

    If it is, it is dropped from `table` and the columns' names are returned; otherwise None is. The scenario's `header`
    decides if it is set. A row that could as well be an edge is refused with an `InputError`.
    """
    line, first = table.row(0)
    if table.source.header is not None:
        return table.pop_header() if table.source.header else None
    if first in _UNNAMED:
        return ["", "source", "target", "weight"][: len(table.pop_header())]
    if len(table) < 2 or len(first) < 2 or any(map(is_number, first)):
        return None
    later_nodes = {text.names[code] for text in table.text([0, 1]) for code in np.unique(text.codes[1:]).tolist()}
    if later_nodes.intersection(first[:2]):
        return None
    if len(first) > 2 or all(map(is_number, later_nodes)) or [plain(cell) for cell in first] in _TERSE_HEADERS:
        table.source.note(
            f"took line {line} ({some_of(first)}) as the header, and its first two named columns as the ends."
        )
        return table.pop_header()
    cause = f"{some_of(first)} could be a header or an edge apart from the rest. Set header = true or header = false."
    raise table.source.error(cause, line)


def end_columns(table: Table, header: list[str] | None) -> list[int]:
    """Return the indices of the two columns that hold the edges' sources and targets.

    They are the columns that `node_column` names, or those with names such as "source" and "target", or else the first
    two. A first column without a name is an index, and is passed over. If the first column could be the edges' own ids,
    the table is refused.
    """
    if asked := table.source.node_column:
        if len(asked) != 2:
            raise table.source.error('for edges, node_column names both ends, as in ["from", "to"].')
        return table.columns_named(header or _position_names(table), asked, "node_column")
    if header and names_both_ends(header):
        return [find_column(header, names) or 0 for names in (SOURCE_NAMES, _TARGETS)]
    if header is None or len(header) < 3:
        return [0, 1]
    if not header[0]:
        return [1, 2]
    first, second, third = (set(text.names) for text in table.text([0, 1, 2]))
    if len(first) == len(table) and second & third and plain(header[2]) not in _WEIGHTS:
        raise table.source.error(
            f"it is not clear which of {some_of(header)} are the ends. Call them source and target, or name "
            'them with node_column = ["…", "…"].'
        )
    return [0, 1]


def _position_names(table: Table) -> list[str]:
    return [position_name(column) for column in range(usual_width(table.widths()))]


def _edge_list(table: Table, header: list[str] | None, edge_weight: str | None) -> ListedEdges:
    """Read each row of `table` as one edge, and record the table's layout. The nodes are sorted by label.

    `edge_weight` names the column of weights, as in `read_edge_table`. If no such column is found, the edges carry all
    the other named numeric columns, or none if `edge_weight` is "none".
    """
    source = table.source
    width = table.require_width(header)
    if width < 2 or (header is None and width > 3 and edge_weight != "none" and not source.node_column):
        cause = f"rows have {width} cells, but an edge is source, target and perhaps weight."
        raise source.error(f"{cause} Name the columns in a header.", table.line(0))
    ends = end_columns(table, header)
    texts = [table.labels(end, text) for end, text in zip(ends, table.text(ends), strict=True)]
    if header and names_both_ends(header) and source.header is None:
        _refuse_header_as_node(table, [header[end] for end in ends], texts)
    spelling = _unify_spellings(source, {*texts[0].names, *texts[1].names})
    labels = in_natural_order(spelling.values())
    pairs = np.column_stack([labels.places([spelling[name] for name in text.names], "")[text.codes] for text in texts])
    asked = edge_weight if header and edge_weight not in ("magnitude", "none") else None
    if edge_weight == "none":
        column = None
    elif header:
        column = _weight_column(header, asked)
    else:
        column = ({0, 1, 2} - set(ends)).pop() if width == 3 else None
    weight = [] if column is None else [column]
    source.state(table.layout("edges", header or _position_names(table), {"node_column": ends, "edge_weight": weight}))
    if column is None:
        names = header if header and edge_weight != "none" else []
        return ListedEdges(labels, pairs, table.numeric_columns(names, ends))
    return ListedEdges(labels, pairs, {asked or "weight": table.numbers(weight, gaps=False, real=True)[:, 0]})


def _weight_column(header: list[str], asked: str | None) -> int | None:
    """Return the index of the column named `asked`, or without `asked`, of one named like a weight. None if absent."""
    if asked is not None and asked in header:
        return header.index(asked)
    return find_column(header, [plain(asked)] if asked else _WEIGHTS)


def _unify_spellings(source: Source, names: set[str]) -> dict[str, str]:
    """Map each node name in the file to the label that the node gets, which is usually the name itself.

    Names that differ only in their Unicode form or in no-break spaces share one label. Names that are merely similar,
    such as 7 and 07, stay apart. Both cases give a warning.
    """
    if all(name.isascii() and name.isdecimal() and (name[0] != "0" or name == "0") for name in names):
        return {name: name for name in names}
    same: dict[str, str] = {}
    spelling = {}
    for name in sorted(names):
        spelling[name] = same.setdefault(unicodedata.normalize("NFC", name).replace("\xa0", " "), name)
    if merged := [name for name, kept in spelling.items() if name != kept]:
        source.note(f"merged labels that differ only in invisible ways: {some_of(merged)}.")
    alike: dict[str | float, list[str]] = {}
    for name in same.values():
        key = float(name) if _DECIMAL.fullmatch(name) else normalise_label(name).rstrip(".")
        alike.setdefault(key, []).append(name)
    if groups := [" and ".join(map(repr, names)) for names in alike.values() if len(names) > 1]:
        source.note(f"labels are text, so these are different nodes: {some_of(groups, 3)}.")
    return spelling


def _refuse_header_as_node(table: Table, names: list[str], texts: list[Text]) -> None:
    """Raise an error if one of the header's `names` for the source and target columns is also a node in `texts`.

    `texts` holds the cells of those two columns. The supposed header, such as "node1,node2", may then be an edge.
    """
    if rows := [text.first_row(text.names.index(name)) for text in texts for name in names if name in text.names]:
        cause = f"{some_of(sorted(names))} looked like the header, but one is a node here. Set header = false."
        raise table.source.error(cause, table.line(min(rows)))


def _matrix(table: Table) -> ListedEdges | None:
    """Read the table as an adjacency matrix, or return None if it is not one."""
    line, first = table.row(0)
    size = len(table) - 1  # the number of nodes, if the first row holds labels
    second = table.row(min(1, size)).cells
    widths = table.widths()
    width = usual_width(widths[1:] if size else widths)
    asked = table.source.layout == "matrix"

    # Labels above the columns and beside the rows, perhaps in different orders.
    if size > 1 and width == size + 1 and (len(first) == size or not is_number(first[0])):
        names = table.text([0])[0].cells()[1:]
        column_of = {name: 1 + place for place, name in enumerate(first[-size:])}
        if sorted(column_of) == sorted(names) and all(is_number(cell) or is_gap(cell) for cell in second[1:]):
            table.drop(1)
            table.require_width()
            return from_matrix(np.nan_to_num(table.numbers([column_of[name] for name in names])), Labels(names))

    # Labels above the columns only. Up to three columns could be an edge list.
    if width == size == len(first) and (asked or size > 3) and first not in _UNNAMED and all(map(is_number, second)):
        table.drop(1)
        table.require_width()
        if len(set(first)) < size or "" in first:
            raise table.source.error("this is neither a square matrix nor a row of distinct labels above one.", line)
        return from_matrix(table.numbers(range(size), gaps=False), Labels(first))

    # No labels.
    square = width == len(table) and (widths == width).all() and all(map(is_number, first))
    if square and (width > 3 or asked or _is_small_matrix([row.cells for row in table.head()])):
        return from_matrix(table.numbers(range(width), gaps=False), numbered(width))
    return None


def _is_small_matrix(cells: list[list[str]]) -> bool:
    """Tell whether a small square table is symmetric with a zero diagonal. If not, its rows are taken as edges."""
    symmetric = cells == [list(column) for column in zip(*cells, strict=True)]
    return symmetric and not any(row[place].strip("0.,e+") for place, row in enumerate(cells))
