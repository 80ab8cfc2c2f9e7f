"""Detecting the layout of a long recording: a row for each value, with its time and its node."""

from collections.abc import Collection

import numpy as np

from netsim.errors import some_of
from netsim.graphs.graph import Labels
from netsim.readers.recordings.node_roles import (
    MOST_COLUMNS,
    NodeAndTime,
    find_node_column,
    free_columns,
    has_long_names,
    long_layout,
)
from netsim.readers.recordings.recorded import RecordingOptions
from netsim.readers.recordings.time_roles import counting_columns, repeats_of_the_time
from netsim.readers.recordings.zones import find_zone_column
from netsim.readers.tables.columns import NUMERIC, Columns, Kind, count_combinations, keep_where
from netsim.readers.tables.layout import TableLayout, position_name
from netsim.readers.tables.names import VALUE_NAMES, are_numbered_alike, plain
from netsim.readers.tables.numbers import is_gap, is_number
from netsim.readers.tables.table import Table


def detect_long(
    table: Table, labels: Labels | None, ignore: Collection[str], options: RecordingOptions
) -> tuple[Columns, TableLayout] | None:
    """Detect a long table's layout. If there is one, the table is left with the rows below its header.

    Parameters
    ----------
    labels : Labels or None
        The graph's nodes, if the recording is matched to them by name.
    ignore : collection of str
        `signal.ignore`: columns, or nodes, to leave out.

    Returns
    -------
    (Columns, TableLayout) or None
        None if the table is not long. It is then as it was.

    Raises
    ------
    InputError
        If two layouts fit, or the table is long but a role has no clear column.
    """
    source = table.source
    trial = table.trial()
    asked = source.layout == "long" or bool(source.node_column)
    header = _take_long_header(trial, labels, asked)
    choice = None
    if header:
        keep_where(trial, header, options.where)
        columns = Columns(trial, header)
        choice = find_node_column(columns, labels, ignore, asked)
    if choice is None and asked:
        raise source.error(
            "a long recording has a column each for the time, the node and the value. Name them with time_column, "
            f"node_column and column. The first row is {some_of(header or table.row(0).cells, 12)}."
        )
    if choice is None:
        return None
    layout = _complete_layout(columns, choice, ignore, asked)
    if layout is None:
        return None
    table.adopt(trial)
    columns.table = table
    return columns, layout


def _take_long_header(table: Table, labels: Labels | None, asked: bool) -> list[str] | None:
    """Remove the header from `table` and return it, or return None if the table cannot be long (a row for each value).

    Without a header, the columns get names such as "column 1". The graph's `labels` help to recognise a wide table, and
    `asked` is whether the scenario says that the table is long. Rows may be removed even if None is returned.
    """
    source = table.source
    if source.node_column:
        wanted = {plain(name) for name in source.node_column}
        header = table.take_header(lambda cells: len(cells) >= 3 and wanted <= set(map(plain, cells)))
    else:
        header = table.take_header(lambda cells: has_long_names(cells, labels, asked))
    if header:
        return _with_row_names(table, header)
    table.skip_titles()
    first = table.row(0).cells
    if not 3 <= len(first) < MOST_COLUMNS:
        return None
    if source.header or (source.header is None and not table.first_row_is_data()):
        if len(table) < 2 or (_names_a_node(first, labels) and not asked):
            return None
        return _with_row_names(table, table.pop_header())
    if len(table.comment) == len(first) and source.header is None and not any(map(is_number, table.comment)):
        return table.take_header(lambda cells: cells is table.comment and not _names_a_node(cells, labels))
    if labels and not asked:
        fits_wide = sum(is_number(cell) or is_gap(cell) for cell in first) in (len(labels), len(labels) + 1)
        has_label = any(labels.find(cell) is not None and not is_number(cell) for cell in first)
        if fits_wide and not has_label:
            return None
    return [position_name(column) for column in range(len(first))]


def _names_a_node(cells: list[str], labels: Labels | None) -> bool:
    return labels is not None and any(labels.find(cell) is not None for cell in cells)


def _with_row_names(table: Table, header: list[str]) -> list[str]:
    """Prepend an empty name if every row has one cell more than the header, as when R writes row names."""
    one_more = (table.widths() == len(header) + 1).all() and all(row.cells[-1] for row in table.head())
    return ["", *header] if one_more else header


def _only_counts(columns: Columns, column: int, choice: NodeAndTime) -> bool:
    """Tell whether `column` is a mere counter, of the rows or of the readings, and so holds no measurements.

    A counter of the readings has one whole number for each distinct time in the columns `choice.time`.
    """
    if columns.kind(column) is Kind.WHOLE and len(columns.table) >= 10:
        times = columns.joined(choice.time)
        text = columns.text(column)
        if len(text.names) == len(times.names) <= len(columns.table) / 2:
            return count_combinations(times, text) == len(times.names)
    return bool(counting_columns(columns, [column]))


def _hold_one_quantity(columns: Columns, values: list[int]) -> bool:
    """Tell whether the columns `values` seem to hold one quantity at several nodes, as a wide table's do.

    They do if their names form a series such as s1, s2, s3, or if there are at least three and their ranges overlap.
    """
    if are_numbered_alike([columns.header[column] for column in values]):
        return True
    ranges = np.array([np.nanquantile(columns.numbers(column), [0.1, 0.9]) for column in values[:20]])
    return len(values) >= 3 and bool(ranges[:, 0].max() < ranges[:, 1].min())


def _value_columns(columns: Columns, choice: NodeAndTime, free: list[int]) -> list[int]:
    """List the columns among `free` that could hold a long table's values.

    The key `column` decides if it is set, and next a name such as "value". Otherwise they are the columns of numbers,
    without those that hold a time, a counter, a flag or a constant of each node, unless that leaves none.
    """
    table = columns.table
    header = columns.header
    if table.source.column:
        return table.columns_named(header, [table.source.column], "column")
    if not choice.time:
        return free
    numeric = [column for column in free if columns.kind(column) in NUMERIC] or free
    named = [column for name in VALUE_NAMES for column in free if plain(header[column]) == name]
    if len(numeric) > 1:
        named = [column for column in named if not _only_counts(columns, column, choice)]
    if len(named) > 1:
        others = some_of([header[column] for column in named[1:]])
        table.source.note(f"the values were taken from {header[named[0]]!r}, and not {others}. Set column to choose.")
    if named:
        return named[:1]
    if len(numeric) < 2:
        return numeric
    excluded = set(repeats_of_the_time(columns, numeric, choice.time))
    excluded |= {column for column in numeric if _only_counts(columns, column, choice)}
    excluded |= {column for column in numeric if columns.holds_flags(column)}
    excluded |= _node_attributes(columns, numeric, choice.node)
    return [column for column in numeric if column not in excluded] or numeric


def _node_attributes(columns: Columns, among: list[int], node: int) -> set[int]:
    """Find the columns that never change within a node, such as its latitude."""
    nodes = columns.text(node)
    count = len(nodes.names)
    if count >= len(columns.table):
        return set()
    texts = zip(among, columns.texts(among), strict=True)
    return {column for column, text in texts if len(text.names) <= count and count_combinations(nodes, text) == count}


def _complete_layout(columns: Columns, choice: NodeAndTime, ignore: Collection[str], asked: bool) -> TableLayout | None:
    """Build a long table's layout from its node and time columns (`choice`), by finding those of the value and zone.

    Returns None if the table turns out to be wide, which it cannot if the scenario `asked` for a long one. Raises an
    `InputError` if no column holds the time or the values, or if several could hold the values.
    """
    table = columns.table
    header = columns.header
    taken = {*choice.time, *long_layout(columns, choice, []).columns("node_column")}
    free = [column for column in free_columns(columns, ignore) if column not in taken]
    zone = find_zone_column(columns, free, choice.time)
    values = _value_columns(columns, choice, [column for column in free if column not in zone])
    if not choice.time or not values:
        lacking, key = ("time", "time_column") if values else ("values", "column")
        raise table.source.error(f"no column of {some_of(header)} holds the {lacking}. Set {key}.", table.header_line)
    if len(values) == 1:
        return long_layout(columns, choice, values, zone)
    names = some_of([header[column] for column in values], 12)
    if choice.certain or asked:
        raise table.source.error(
            f"this is a long table, whose nodes are in the column {header[choice.node]!r}. "
            f"So set column to the one that holds the values: {names}."
        )
    if columns.kind(choice.node) is Kind.WORDS and _hold_one_quantity(columns, values):
        return None
    # If the table is wide, the supposed node column is a part of the time, or else is to be ignored.
    if columns.kind(choice.node) is Kind.WHOLE:
        roles = {"time_column": [*choice.time, choice.node], "ignore": []}
    else:
        roles = {"time_column": [*choice.time], "ignore": [choice.node]}
    wide = table.layout("wide", header, roles)
    long = f"{long_layout(columns, choice, []).as_toml()}, and column for one of {names}"
    raise table.source.ambiguous_layout_error(long, wide.as_toml(), "layout")
