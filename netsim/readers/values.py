"""Reading tables with one row for each node: a value, a row of a basis, or a row of a covariance."""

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
    """Read a number for each node.

    Parameters
    ----------
    source : Source
        An array, a table with rows of (node, value), or a table with one row under the nodes' names.
    labels : Labels
        The graph's nodes. If the file names none, its values are taken in this order.

    Returns
    -------
    ndarray of shape (nodes,)

    Raises
    ------
    InputError
        If a node is unknown, repeated or without a value, or it is not clear which column holds the values.
    """
    with source.naming_foreign_formats():
        return _read_values(source, labels)


def _read_values(source: Source, labels: Labels) -> Array:
    if source.suffix in arrays.SUFFIXES:
        values = _array_without_gaps(source, labels)
        if values.size != len(labels):
            raise source.error(f"{len(labels):,} values are needed, not an array of shape {values.shape}.")
        return values.ravel()
    table = read_table(source)
    if len(table) == 2 < len(labels) and all(labels.find(cell) is not None for cell in table.row(0).cells):
        names = table.pop_header()
        return _in_label_order(source, labels, names, table.numbers(range(table.require_width(names)), gaps=False)[0])
    header, node = _header_and_node_column(table, labels)
    drop_totals(table, lambda cells: any(labels.find(cell) is not None for cell in cells if not is_number(cell)))
    columns = [column for column in range(table.require_width(header)) if column != node]
    if header and node is not None:
        columns = [column for column in columns if header[column]]
    if header and (tuples := _tuple_labels(table, len(header) - 1, labels)):
        return _in_label_order(source, labels, tuples, table.numbers([len(header) - 1], gaps=False))[:, 0]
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
    _record_layout(table, header, node, {"column": columns})
    return _numbers_by_node(table, labels, node, columns)[:, 0]


def _record_layout(table: Table, header: list[str] | None, node: int | None, roles: dict[str, list[int]]) -> None:
    """Record which column names the nodes (`node`) and what the others hold (`roles`), for `netsim plan` to show."""
    names = header or [position_name(column) for column in range(table.require_width())]
    table.source.state(table.layout("values", names, {"node_column": [] if node is None else [node]} | roles))


def _tuple_labels(table: Table, width: int, labels: Labels) -> list[str] | None:
    """Rebuild each row's label, such as a grid node's "(0, 1)", which pandas spreads over the first `width` columns.

    Returns None unless the graph's `labels` are such tuples, and some rebuilt label is among them.
    """
    if width < 2 or not labels[0].startswith("("):
        return None
    rows = zip(*(text.cells() for text in table.text(range(width))), strict=True)
    names = [f"({', '.join(cell if is_number(cell) else repr(cell) for cell in row)})" for row in rows]
    return names if any(labels.find(name) is not None for name in names) else None


def read_node_rows(source: Source, labels: Labels | None, square: bool = False) -> tuple[Array, Labels | None]:
    """Read a matrix with a row of numbers for each node.

    Parameters
    ----------
    source : Source
        A table or an array. An array whose rows are not as many as the nodes is transposed.
    labels : Labels or None
        The graph's nodes, into whose order the rows are put.
    square : bool
        Whether the columns stand for the nodes too, as in a covariance, and are to be put in the same order.

    Returns
    -------
    matrix : ndarray of shape (nodes, columns)
    labels : Labels or None
        Those that were given; or without a graph the table's own, if it has any.

    Raises
    ------
    InputError
        If a number is missing, or a table's rows do not match the nodes.
    """
    with source.naming_foreign_formats():
        return _read_node_rows(source, labels, square)


def _read_node_rows(source: Source, labels: Labels | None, square: bool) -> tuple[Array, Labels | None]:
    if source.suffix in arrays.SUFFIXES:
        matrix = _array_without_gaps(source, labels)
        if not labels:
            return matrix.reshape(len(matrix), -1), labels
        if len(matrix) != len(labels):
            matrix = matrix.T
        return matrix.reshape(len(labels), -1), labels
    table = read_table(source)
    header, node = _header_and_node_column(table, labels)
    columns = [column for column in range(table.require_width(header)) if column != node]
    _record_layout(table, header, node, {"values": columns})
    if labels is None:
        return table.numbers(columns, gaps=False), None if node is None else Labels(table.distinct_labels(node))
    matrix = _numbers_by_node(table, labels, node, columns)
    if square and node is not None:
        names = [header[column] for column in columns] if header else table.distinct_labels(node)
        if len(names) == len(columns):
            matrix = _in_label_order(source, labels, names, matrix.T).T
    return matrix, labels


def _array_without_gaps(source: Source, labels: Labels | None) -> Array:
    values = arrays.read_array(source, len(labels) if labels else None)
    if np.isnan(values).any():
        raise source.error(f"the entry at {tuple(np.argwhere(np.isnan(values))[0].tolist())} is missing.")
    return values


def _header_and_node_column(table: Table, labels: Labels | None) -> tuple[list[str] | None, int | None]:
    """Take the header off the table, and find the column that names the nodes. Either may be None."""

    def is_node(cell: str) -> bool:
        return labels is not None and labels.find(cell) is not None

    def has_node_heading(cells: list[str]) -> bool:
        column = find_column(cells, NODE_NAMES)
        return column is not None and len(cells) > 1 and not is_node(cells[column])

    if asked := table.source.node_column:
        table.skip_titles()
        if asked[0].startswith("column ") and table.first_row_is_data():
            names = [position_name(column) for column in range(table.require_width())]
        else:
            names = table.pop_header()
        return names, table.columns_named(names, asked[:1], "node_column")[0]
    header = table.take_header(has_node_heading)
    if header:
        named = [column for column, name in enumerate(header) if plain(name) in NODE_NAMES]
        first = table.row(0).cells
        return header, next((column for column in named if column < len(first) and is_node(first[column])), named[0])
    table.skip_titles()
    first = table.row(0).cells
    only_words = not any(is_number(cell) or is_gap(cell) for cell in first[1:] or first)
    looks_like_header = not first[0] or (only_words and not is_node(first[0]))
    if table.source.header or (table.source.header is None and looks_like_header):
        header = table.pop_header()
    cells = table.text([0])[0].cells()
    width = len(table.row(0).cells)
    mostly_nodes = 2 * sum(map(is_node, set(cells))) > len(cells)
    if width > 1 and (mostly_nodes or not all(map(is_number, cells))):
        return header, 0
    if labels and width == 2 and all(map(str.isdigit, cells)):
        return header, 0
    return header, None


def _numbers_by_node(table: Table, labels: Labels, node: int | None, columns: list[int]) -> Array:
    """Read the numbers in `columns` as a matrix with a row for each node, in the order of `labels`.

    `node` is the column that names each row's node. If it is None, the rows are taken to be in that order already.
    """
    source = table.source
    if node is not None:
        names = table.distinct_labels(node)
        for row, name in enumerate(names):
            if labels.find(name) is None:
                labels.places([name], f"{source.file.shown_as}, line {table.line(row)}")  # raises, naming the line
        return _in_label_order(source, labels, names, table.numbers(columns, gaps=False))
    if len(table) != len(labels):
        raise source.error(f"no column names the nodes, and there are {len(table)} rows for {len(labels)} nodes.")
    source.note("no column names the nodes, so the rows were taken in the nodes' order.")
    return table.numbers(columns, gaps=False)


def _in_label_order(source: Source, labels: Labels, names: list[str], values: Array) -> Array:
    """Reorder rows from the order of `names` to that of the labels. Each node must be named exactly once."""
    places = labels.places(names, source.file.shown_as)
    missing = np.setdiff1d(np.arange(len(labels)), places)
    if len(missing):
        raise source.error(f"there is no value for {counted(len(missing), 'node')}: {some_of(labels.at(missing))}.")
    if len(places) > len(labels):
        raise source.error("a node is named twice.")
    ordered: Array = values[np.argsort(places)]
    return ordered
