"""Tables with one row for each node: a value, a row of a basis, or a row of a covariance."""

import numpy as np

from netsim.arrays import Array
from netsim.errors import counted, some_of
from netsim.graphs.graph import Labels
from netsim.readers import arrays
from netsim.readers.source import Source
from netsim.readers.tables.layout import position_name
from netsim.readers.tables.names import NODE_NAMES, find_column, plain
from netsim.readers.tables.numbers import is_gap, is_number
from netsim.readers.tables.table import Table, read_table
from netsim.readers.tables.totals import drop_totals


def read_values(source: Source, labels: Labels) -> Array:
    """A number for each node, from rows of (node, value), or from one row under the nodes' names."""
    with source.naming_foreign_formats():
        return _values(source, labels)


def _values(source: Source, labels: Labels) -> Array:
    if source.suffix in arrays.SUFFIXES:
        values = _array(source, labels)
        if values.size != len(labels):
            raise source.error(f"{len(labels):,} values are needed, not an array of shape {values.shape}.")
        return values.ravel()
    table = read_table(source)
    if len(table) == 2 < len(labels) and all(labels.find(cell) is not None for cell in table.row(0).cells):
        names = table.pop_header()
        return _by_node(source, labels, names, table.numbers(range(table.require_width(names)), gaps=False)[0])
    header, node = _header_and_node_column(table, labels)
    drop_totals(table, lambda cells: any(labels.find(cell) is not None for cell in cells if not is_number(cell)))
    columns = [c for c in range(table.require_width(header)) if c != node and (not header or header[c] or node is None)]
    if header and (tuples := _tuples(table, len(header) - 1, labels)):
        return _by_node(source, labels, tuples, table.numbers([len(header) - 1], gaps=False))[:, 0]
    if source.column and header:
        columns = table.columns_named(header, [source.column], "column")
    elif source.column or len(columns) != 1:
        chosen = find_column(header or [], ["value"])
        if chosen is None:
            offer = (
                f"Set column to one of {some_of([header[c] for c in columns])}." if header else "Give node and value."
            )
            raise source.error(f"it is not clear which column holds the values. {offer}", table.line(0))
        columns = [chosen]
    _state(table, header, node, {"column": columns})
    return _rows(table, labels, node, columns)[:, 0]


def _state(table: Table, header: list[str] | None, node: int | None, roles: dict[str, list[int]]) -> None:
    names = header or [position_name(column) for column in range(table.require_width())]
    table.source.state(table.layout("values", names, {"node_column": [] if node is None else [node]} | roles))


def _tuples(table: Table, width: int, labels: Labels) -> list[str] | None:
    """Labels such as a grid's (0, 1), which pandas spreads over the first columns."""
    if width < 2 or not labels[0].startswith("("):
        return None
    rows = zip(*(text.cells() for text in table.text(range(width))), strict=True)
    names = [f"({', '.join(cell if is_number(cell) else repr(cell) for cell in row)})" for row in rows]
    return names if any(labels.find(name) is not None for name in names) else None


def read_node_rows(source: Source, labels: Labels | None, square: bool = False) -> tuple[Array, Labels | None]:
    """A row of numbers for each node; and without a graph, the labels if the table has any."""
    with source.naming_foreign_formats():
        return _node_rows(source, labels, square)


def _node_rows(source: Source, labels: Labels | None, square: bool) -> tuple[Array, Labels | None]:
    if source.suffix in arrays.SUFFIXES:
        matrix = _array(source, labels)
        return (matrix.T if labels and len(matrix) != len(labels) else matrix).reshape(
            len(labels or matrix), -1
        ), labels
    table = read_table(source)
    header, node = _header_and_node_column(table, labels)
    columns = [column for column in range(table.require_width(header)) if column != node]
    _state(table, header, node, {"values": columns})
    if labels is None:
        return table.numbers(columns, gaps=False), None if node is None else Labels(table.distinct_labels(node))
    matrix = _rows(table, labels, node, columns)
    if square and node is not None:
        names = [header[column] for column in columns] if header else table.distinct_labels(node)
        matrix = _by_node(source, labels, names, matrix.T).T if len(names) == len(columns) else matrix
    return matrix, labels


def _array(source: Source, labels: Labels | None) -> Array:
    values = arrays.read_array(source, len(labels) if labels else None)
    if np.isnan(values).any():
        raise source.error(f"the entry at {tuple(np.argwhere(np.isnan(values))[0].tolist())} is missing.")
    return values


def _header_and_node_column(table: Table, labels: Labels | None) -> tuple[list[str] | None, int | None]:
    def is_node(cell: str) -> bool:
        return labels is not None and labels.find(cell) is not None

    if asked := table.source.node_column:
        table.skip_titles()
        by_position = asked[0].startswith("column ") and table.first_row_is_data()
        names = (
            [position_name(column) for column in range(table.require_width())] if by_position else table.pop_header()
        )
        return names, table.columns_named(names, asked[:1], "node_column")[0]
    header = table.take_header(
        lambda cells: (
            (column := find_column(cells, NODE_NAMES)) is not None and len(cells) > 1 and not is_node(cells[column])
        )
    )
    if header:
        named = [column for column, name in enumerate(header) if plain(name) in NODE_NAMES]
        first = table.row(0).cells
        return header, next((column for column in named if column < len(first) and is_node(first[column])), named[0])
    table.skip_titles()
    first = table.row(0).cells
    wordy = not any(is_number(cell) or is_gap(cell) for cell in first[1:] or first)
    if table.source.header or (table.source.header is None and (not first[0] or (wordy and not is_node(first[0])))):
        header = table.pop_header()
    cells = table.text([0])[0].cells()
    labelled = len(table.row(0).cells) > 1 and (
        2 * sum(map(is_node, set(cells))) > len(cells) or not all(map(is_number, cells))
    )
    return header, 0 if labelled or (labels and len(table.row(0).cells) == 2 and all(map(str.isdigit, cells))) else None


def _rows(table: Table, labels: Labels, node: int | None, columns: list[int]) -> Array:
    source = table.source
    if node is not None:
        names = table.distinct_labels(node)
        for row, name in enumerate(names):
            if labels.find(name) is None:
                labels.places([name], f"{source.file.name}, line {table.line(row)}")
        return _by_node(source, labels, names, table.numbers(columns, gaps=False))
    if len(table) != len(labels):
        raise source.error(f"no column names the nodes, and there are {len(table)} rows for {len(labels)} nodes.")
    source.note("no column names the nodes, so the rows were taken in the nodes' order.")
    return table.numbers(columns, gaps=False)


def _by_node(source: Source, labels: Labels, names: list[str], values: Array) -> Array:
    places = labels.places(names, source.file.name)
    missing = np.setdiff1d(np.arange(len(labels)), places)
    if len(missing):
        raise source.error(f"there is no value for {counted(len(missing), 'node')}: {some_of(labels.at(missing))}.")
    if len(places) > len(labels):
        raise source.error("a node is named twice.")
    ordered: Array = values[np.argsort(places)]
    return ordered
