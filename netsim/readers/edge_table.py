"""Graphs from tables: edge lists and adjacency matrices."""

import re
import unicodedata

import numpy as np

from netsim.errors import some_of
from netsim.graphs.edges import ListedEdges, from_matrix
from netsim.graphs.graph import Labels, in_natural_order, loosely, numbered
from netsim.readers.delimited import usual_width
from netsim.readers.numbers import is_gap, is_number
from netsim.readers.source import Source
from netsim.readers.table import Table, find_column, plain, read_table

_SOURCES = (
    "source",
    "src",
    "from",
    "fromnode",
    "fromnodeid",
    "srcnid",
    "frombus",
    "fbus",
    "origin",
    "node1",
    "nodea",
    "bus0",
    "von",
)
_TARGETS = (
    "target",
    "dst",
    "to",
    "tonode",
    "tonodeid",
    "dstnid",
    "tobus",
    "tbus",
    "destination",
    "dest",
    "node2",
    "nodeb",
    "bus1",
    "nach",
)
_WEIGHTS = ("weight", "weights", "edgeweight", "w", "gewicht", "poids", "peso")
_DECIMAL = re.compile(r"[0-9]{1,15}(\.[0-9]*)?(e[+-]?[0-9]+)?")
_TERSE_HEADERS = (["u", "v"], ["i", "j"], ["start", "end"])


def read_edge_table(source: Source, edge_weight: str | None) -> ListedEdges:
    if re.search(rb"\A\S+ \S+ \{.*\}\r?$", source.data[:1000], re.MULTILINE):
        return _networkx_edge_list(source)
    if re.search(rb"^p \w+ \d+ \d+\r?\n[ae] ", source.data[:10_000], re.MULTILINE):
        raise source.error("this is a DIMACS file. Keep its edge lines alone, without their first letter.")
    table = read_table(source)
    header = None if source.layout == "matrix" else table.take_header(_names_both_ends)
    if header is None:
        table.skip_titles()
        matrix = None if source.layout == "edges" else _matrix(table)
        if matrix:
            return matrix
        if source.layout == "matrix":
            raise source.error("an adjacency matrix must be square, with the same labels on both sides or none.")
        header = _unknown_header(table)
    return _edge_list(table, header, edge_weight)


def _networkx_edge_list(source: Source) -> ListedEdges:
    """`networkx.write_edgelist` ends each line with a dict of the edge's attributes."""
    from netsim.readers.interchange import attributed_edges

    return attributed_edges(source)


def _names_both_ends(cells: list[str]) -> bool:
    return (
        find_column(cells, _SOURCES) is not None
        and find_column(cells, _TARGETS) is not None
        and (
            {"node1", "node2", "nodea", "bus0", "nodeb"}.isdisjoint(map(plain, cells)) or not any(map(is_number, cells))
        )
    )


def _unknown_header(table: Table) -> list[str] | None:
    """Whether the first row is a header in words that netsim does not know."""
    (line, first), rest = table.rows[0], table.rows[1:]
    if table.source.header is not None:
        return table.pop_header() if table.source.header else None
    others = {cell for row in rest for cell in row.cells[:2]}
    if not rest or len(first) < 2 or others.intersection(first[:2]) or any(map(is_number, first)):
        return None
    if len(first) > 2 or all(map(is_number, others)) or [plain(cell) for cell in first] in _TERSE_HEADERS:
        table.source.note(
            f"took line {line} ({some_of(first)}) as the header, and its first two named columns as the ends."
        )
        return table.pop_header()
    cause = f"{some_of(first)} could be a header or an edge apart from the rest. Set header = true or header = false."
    raise table.source.error(cause, line)


def _edge_list(table: Table, header: list[str] | None, edge_weight: str | None) -> ListedEdges:
    width, source = table.require_width(header), table.source
    if width < 2 or (header is None and width > 3 and edge_weight != "none"):
        cause = (
            f"rows have {width} cells, but an edge is source, target and perhaps weight. Name the columns in a header."
        )
        raise source.error(cause, table.rows[0].line)
    ends, named = _unnamed_ends(table, header), header is not None and _names_both_ends(header)
    if header and named:
        ends = [find_column(header, names) or 0 for names in (_SOURCES, _TARGETS)]
        _refuse_header_as_node(table, header, ends)
    sources, targets = _unified(source, table.labels(ends[0]), table.labels(ends[1]))
    labels = in_natural_order([*sources, *targets])
    pairs = np.column_stack([labels.places(names, source.file.name) for names in (sources, targets)])
    if edge_weight == "none":
        return ListedEdges(labels, pairs)
    if header is None:
        return ListedEdges(labels, pairs, {"weight": table.numbers([2], False, True)[:, 0]} if width == 3 else {})
    asked = edge_weight if edge_weight != "magnitude" else None
    column = find_column(header, [plain(asked)] if asked else _WEIGHTS)
    if column is not None:
        return ListedEdges(labels, pairs, {asked or "weight": table.numbers([column], False, True)[:, 0]})
    columns = table.numeric_columns(header, ends)
    return ListedEdges(labels, pairs, columns)


def _unnamed_ends(table: Table, header: list[str] | None) -> list[int]:
    """The first two columns, unless the first could be the edges' own numbers."""
    if header is None or len(header) < 3 or _names_both_ends(header):
        return [0, 1]
    if not header[0]:
        return [1, 2]
    first, second, third = ({row.cells[column] for row in table.rows} for column in range(3))
    if len(first) == len(table.rows) and second & third and plain(header[2]) not in _WEIGHTS:
        raise table.source.error(
            f"it is not clear which of {some_of(header)} are the ends. Call them source and target."
        )
    return [0, 1]


def _unified(source: Source, *columns: list[str]) -> list[list[str]]:
    """Spellings that look the same become one label. Those that only look alike stay apart, with a warning."""
    same: dict[str, str] = {}
    spelling = {
        name: same.setdefault(unicodedata.normalize("NFC", name).replace("\xa0", " "), name)
        for name in sorted(set().union(*columns))
    }
    if len(same) < len(spelling):
        merged = [name for name, kept in spelling.items() if name != kept]
        source.note(f"merged labels that differ only in invisible ways: {some_of(merged)}.")
    alike: dict[str | float, list[str]] = {}
    for name in same.values():
        alike.setdefault(float(name) if _DECIMAL.fullmatch(name) else loosely(name).rstrip("."), []).append(name)
    if groups := [" and ".join(map(repr, names)) for names in alike.values() if len(names) > 1]:
        source.note(f"labels are text, so these are different nodes: {some_of(groups, 3)}.")
    return [[spelling[name] for name in column] for column in columns]


def _refuse_header_as_node(table: Table, header: list[str], ends: list[int]) -> None:
    """Nodes called node1 and node2 make the first edge look like a header."""
    names = {header[end] for end in ends}
    again = next((row for row in table.rows if names.intersection(row.cells[end] for end in ends)), None)
    if again and table.source.header is None:
        cause = f"{some_of(sorted(names))} looked like the header, but one is a node here. Set header = false."
        raise table.source.error(cause, again.line)


def _matrix(table: Table) -> ListedEdges | None:
    rows, first = table.rows, table.rows[0].cells
    size, width = len(rows) - 1, usual_width(rows[1:] or rows)
    names = [row.cells[0] for row in rows[1:]]
    if (
        size > 1
        and width == size + 1
        and len(set(names)) == size
        and sorted(first[-size:]) == sorted(names)
        and (len(first) == size or not is_number(first[0]))
        and all(is_number(cell) or is_gap(cell) for cell in rows[1].cells[1:])
    ):
        table.rows = rows[1:]
        table.require_width()
        across = first[-size:]
        columns = [1 + across.index(name) for name in names]
        return from_matrix(np.nan_to_num(table.numbers(columns)), Labels(table.distinct_labels(0)))
    asked = table.source.layout == "matrix"
    if width == size == len(first) and (asked or size > 3) and all(map(is_number, rows[1].cells)):
        table.rows = rows[1:]
        table.require_width()
        if len(set(first)) < size or "" in first:
            raise table.source.error(
                "this is neither a square matrix nor a row of distinct labels above one.", rows[0].line
            )
        return from_matrix(table.numbers(range(size), gaps=False), Labels(first))
    square = width == len(rows) and all(len(row.cells) == width for row in rows) and all(map(is_number, first))
    if square and (width > 3 or asked or _is_small_matrix([row.cells for row in rows])):
        return from_matrix(table.numbers(range(width), gaps=False), numbered(width))
    return None


def _is_small_matrix(cells: list[list[str]]) -> bool:
    """Three rows of three numbers are edges, unless they are symmetric about a diagonal of zeros."""
    return cells == [list(column) for column in zip(*cells, strict=True)] and not any(
        row[place].strip("0.,e+") for place, row in enumerate(cells)
    )
