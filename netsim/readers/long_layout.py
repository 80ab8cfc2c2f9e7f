"""Detecting a long recording: a row for each value, with its time and its node.

A long table's node column matches the graph, or has the name of one, or tells apart the rows that share a time.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from netsim.errors import InputError, some_of
from netsim.graphs.graph import Labels
from netsim.readers.calendar import calendar_columns
from netsim.readers.cells import Text
from netsim.readers.columns import DATED, NUMERIC, Columns, Kind, count_combinations, keep_where
from netsim.readers.layout import TableLayout
from netsim.readers.names import NODE_NAMES, TIME_NAMES, find_column, plain, sounds_like_flag, sounds_like_id
from netsim.readers.numbers import is_gap, is_number
from netsim.readers.recorded import RecordingOptions
from netsim.readers.table import Table
from netsim.readers.time_roles import clock_seconds, counting_columns, find_time_columns, repeats_of_the_time
from netsim.readers.zones import find_zone_column

_VALUE_NAMES = ("value", "val", "measurement", "wert")
_MOST_COLUMNS = 1000
_MOST_UNNAMED_IDS = 20  # a table with more columns of whole numbers than this holds counts


class _Choice(NamedTuple):
    """A node column and the time that goes with it. It is `certain` unless the table could also be wide."""

    node: int
    time: list[int]
    certain: bool = True


def detect_long(
    table: Table, labels: Labels | None, ignore: Collection[str], options: RecordingOptions
) -> tuple[Columns, TableLayout] | None:
    """Detect a long table's layout. If there is one, the table is left with the rows below its header.

    Parameters
    ----------
    table : Table
    labels : Labels or None
        The graph's nodes, if the recording is matched to them by name.
    ignore : collection of str
        `signal.ignore`: columns, or nodes, to leave out.
    options : RecordingOptions

    Returns
    -------
    (Columns, TableLayout) or None
        None if the table is not long. It is then as it was.

    Raises
    ------
    InputError
        If two layouts fit.
    """
    source, trial = table.source, table.trial()
    asked = source.layout == "long" or bool(source.node_column)
    header = _header(trial, labels, asked)
    choice = None
    if header:
        keep_where(trial, header, options.where)
        columns = Columns(trial, header)
        choice = _choose(columns, labels, ignore, asked)
    if choice is None and asked:
        raise source.error(
            "a long recording has a column each for the time, the node and the value. Name them with time_column, "
            f"node_column and column. The first row is {some_of(header or table.row(0).cells, 12)}."
        )
    if choice is None:
        return None
    layout = _layout(columns, choice, ignore, asked)
    table.adopt(trial)
    columns.table = table
    return columns, layout


def _has_long_names(cells: list[str], labels: Labels | None, asked: bool) -> bool:
    if not 3 <= len(cells) < _MOST_COLUMNS or find_column(cells, NODE_NAMES) is None:
        return False
    names_nodes = labels and sum(labels.find(cell) is not None for cell in cells) > 1
    return not names_nodes and (asked or find_column(cells, [*TIME_NAMES, *_VALUE_NAMES]) is not None)


def _header(table: Table, labels: Labels | None, asked: bool) -> list[str] | None:
    """The header that a long table would have, with names such as "column 1" if there is none."""
    source = table.source
    if source.node_column:
        wanted = {plain(name) for name in source.node_column}
        header = table.take_header(lambda cells: len(cells) >= 3 and wanted <= set(map(plain, cells)))
    else:
        header = table.take_header(lambda cells: _has_long_names(cells, labels, asked))
    if header:
        return _with_row_names(table, header)
    table.skip_titles()
    first = table.row(0).cells
    if not 3 <= len(first) < _MOST_COLUMNS:
        return None
    if source.header or (source.header is None and not _first_row_is_data(table)):
        names_nodes = labels and any(labels.find(cell) is not None for cell in first)
        return None if len(table) < 2 or (names_nodes and not asked) else _with_row_names(table, table.pop_header())
    if len(table.comment) == len(first) and source.header is None and not any(map(is_number, table.comment)):
        return None if labels and any(labels.find(cell) is not None for cell in table.comment) else table.comment
    fits_wide = labels and sum(is_number(cell) or is_gap(cell) for cell in first) in (len(labels), len(labels) + 1)
    has_label = labels and any(labels.find(cell) is not None and not is_number(cell) for cell in first)
    if fits_wide and not has_label and not asked:
        return None
    return [f"column {number}" for number in range(1, len(first) + 1)]


def _with_row_names(table: Table, header: list[str]) -> list[str]:
    """R writes no name above the row names."""
    one_more = (table.widths() == len(header) + 1).all() and all(row.cells[-1] for row in table.head())
    return ["", *header] if one_more else header


def _first_row_is_data(table: Table) -> bool:
    """Whether it has a number or a date, and has one wherever the next row does."""

    def begins_with_digit(cell: str) -> bool:
        return cell.lstrip("+-−.")[:1].isdigit()

    first, second = table.row(0).cells, table.row(min(1, len(table) - 1)).cells
    pairs = [(a, b) for a, b in zip(first, second, strict=False) if not is_gap(a) and not is_gap(b)]
    alike = all(is_number(a) == is_number(b) and any(map(str.isdigit, a)) >= begins_with_digit(b) for a, b in pairs)
    return alike and any(map(begins_with_digit, first))


def _free_columns(columns: Columns, ignore: Collection[str]) -> list[int]:
    """The named columns to which no key gives a role."""
    table, source = columns.table, columns.table.source
    keys = {
        "time_column": source.time_column,
        "zone_column": source.zone_column,
        "column": [source.column] if source.column else None,
    }
    taken = {column for key, names in keys.items() for column in table.columns_named(columns.header, names or (), key)}
    return [
        column
        for column, name in enumerate(columns.header)
        if name and column not in taken and (name not in ignore or plain(name) in (*NODE_NAMES, *TIME_NAMES))
    ]


def _choose(columns: Columns, labels: Labels | None, ignore: Collection[str], asked: bool) -> _Choice | None:
    """The node column by its key, else by the graph, else by its name, else by how its cells recur."""
    table, header = columns.table, columns.header
    candidates = [column for column, name in enumerate(header) if name and columns.kind(column) is not Kind.DECIMAL]
    named = [column for name in NODE_NAMES for column, cell in enumerate(header) if plain(cell) == name]
    named = named if _has_long_names(list(header), labels, asked) else []
    if not (named or table.source.node_column or asked or labels) and not _possible_ids(columns, candidates):
        return None
    free = _free_columns(columns, ignore)
    if table.source.node_column:
        chosen = table.columns_named(header, table.source.node_column, "node_column")
        return _with_time(columns, chosen[0], [column for column in free if column not in chosen])
    named = [column for column in named if column in free]
    columns.texts([*named, *(column for column in free if named and plain(header[column]) in TIME_NAMES)])
    recurring = [column for column in named if len(columns.text(column).names) < len(table)]
    matching = [column for column in free if labels and _matches_graph(columns, column, labels, ignore)]
    if by_name := [column for column in recurring or named if column in matching]:
        return _with_time(columns, by_name[0], free)
    if by_graph := _best(columns, [_with_time(columns, column, free) for column in matching], by_graph=True):
        return by_graph
    if recurring:
        return _with_time(columns, recurring[0], free)
    others = [_with_time(columns, column, free) for column in _possible_ids(columns, free) if column not in named]
    if by_cells := _best(columns, others, by_graph=False):
        return by_cells
    if named and (asked or not _only_counts_rows(columns, choice := _with_time(columns, named[0], free), free)):
        return _with_time(columns, named[0], free) if asked else choice
    return None


def _only_counts_rows(columns: Columns, choice: _Choice, free: list[int]) -> bool:
    """An id that never recurs, beside times that never do, numbers the rows of a wide table."""
    rows = len(columns.table)
    times_differ = bool(choice.time) and len(columns.joined(choice.time).names) == rows > 1
    return times_differ and columns.kind(choice.node) is Kind.WHOLE and len(free) > 3


def _matches_graph(columns: Columns, column: int, labels: Labels, ignore: Collection[str]) -> bool:
    def share_known(cells: Collection[str]) -> float:
        return float(np.mean([labels.find(cell) is not None or cell in ignore for cell in cells]))

    if plain(columns.header[column]) in TIME_NAMES or not share_known(set(columns.head(column))):
        return False
    names = columns.text(column).names
    return len(names) <= 2 * (len(labels) + len(ignore)) + 2 and share_known(names) >= 0.5


def _possible_ids(columns: Columns, among: Sequence[int]) -> list[int]:
    header = columns.header
    among = [c for c in among if plain(header[c]) not in TIME_NAMES and not sounds_like_flag(header[c])]
    whole = [column for column in among if columns.kind(column) is Kind.WHOLE]
    if len(whole) > _MOST_UNNAMED_IDS:
        whole = [column for column in whole if sounds_like_id(header[column])]
    if len(whole) > 1:
        whole = [column for column in whole if column not in calendar_columns(columns, whole)]
    found = sorted([*whole, *(column for column in among if columns.kind(column) is Kind.WORDS)])
    columns.texts(found)
    return found


def _with_time(columns: Columns, node: int, free: list[int]) -> _Choice:
    """Where no column looks like a time, it is the first that is left, or one that every node shares."""
    others, nodes = [column for column in free if column != node], columns.text(node)
    time = find_time_columns(columns, others, nodes)
    if not time and columns.table.source.time_column is None:
        left = [column for column in others if plain(columns.header[column]) not in _VALUE_NAMES][:4]
        columns.texts(left)
        time = [column for column in left if _fills_a_grid(columns.text(column), nodes)][:1] or left[:1]
    return _Choice(node, time)


def _fills_a_grid(times: Text, nodes: Text) -> bool:
    """Whether nearly every row has a time and node of its own, and at least half of all such pairs have a row."""
    rows, cells = len(times.codes), len(times.names) * len(nodes.names)
    recur = min(len(times.names), len(nodes.names)) >= 2
    return (
        recur
        and cells <= 2 * rows
        and rows >= 1.5 * len(times.names)
        and count_combinations(times, nodes) >= 0.95 * rows
    )


def _best(columns: Columns, choices: list[_Choice], by_graph: bool) -> _Choice | None:
    """Of the choices that fit, the one with most evidence. Two that divide the rows differently are an ambiguity."""
    ranked = []
    for choice in choices:
        announced = sounds_like_id(columns.header[choice.node])
        wordy = columns.kind(choice.node) not in NUMERIC
        recurs = len(columns.text(choice.node).names) < len(columns.table)
        if choice.time and ((by_graph and wordy and recurs) or _fits(columns, choice, announced or by_graph)):
            ranked.append(
                ((announced, _is_dated(columns, choice.time), wordy), choice._replace(certain=announced or by_graph))
            )
    if not ranked:
        return None
    first, *rivals = [choice for rank, choice in ranked if rank == max(rank for rank, _ in ranked)]
    for rival in rivals:
        one, other = columns.texts([first.node, rival.node])
        if count_combinations(one, other) == max(len(one.names), len(other.names)):  # one only groups the other
            first = rival if len(other.names) > len(one.names) else first
        else:
            either, otherwise = (_stated(columns, each, []).as_toml() for each in (first, rival))
            raise _two_layouts(columns.table, either, otherwise, "node_column")
    return first


def _is_dated(columns: Columns, time: list[int]) -> bool:
    """Whether these columns show themselves to be a time, and were not taken for want of a better one."""
    return len(time) > 1 or any(
        columns.kind(column) in DATED or columns.holds_stamps(column) or plain(columns.header[column]) in TIME_NAMES
        for column in time
    )


def _fits(columns: Columns, choice: _Choice, announced: bool) -> bool:
    """Whether the column tells apart the rows of one time, or else takes turns as sensors do that report one by one."""
    times, nodes, rows = columns.joined(choice.time), columns.text(choice.node), len(columns.table)
    if len(nodes.names) < 2 or 2 * len(nodes.names) > rows or "" in nodes.names[: len(nodes.names) * (not announced)]:
        return False
    wordy = columns.kind(choice.node) is Kind.WORDS
    pairs = count_combinations(times, nodes)
    if pairs < 1.5 * len(times.names):
        return pairs >= 0.9 * rows and _takes_turns(columns, choice, announced)
    if not announced and not (wordy and _is_dated(columns, choice.time)):
        return _fills_a_grid(times, nodes)
    others = [c for c in _possible_ids(columns, range(len(columns.header))) if c not in (choice.node, *choice.time)]
    return pairs >= 0.6 * rows or any(
        count_combinations(times, nodes, columns.text(column)) >= 0.9 * rows
        for column in others
        if len(columns.text(column).names) <= 2 * rows / pairs
    )


def _takes_turns(columns: Columns, choice: _Choice, announced: bool) -> bool:
    nodes, count = columns.text(choice.node), len(columns.text(choice.node).names)
    seconds = clock_seconds(columns, choice.time)
    if seconds is None or len(seconds) < 3 * count:
        return False
    in_time = nodes.codes[np.argsort(seconds, kind="stable")]
    places = np.argsort(in_time, kind="stable")
    waits = np.diff(places)[np.diff(in_time[places]) == 0]  # rows from one of a node's reports to its next
    if np.mean(waits == 1) > 0.75:  # the cells follow each other in long runs, as batches do
        return False
    regular = np.mean(np.abs(waits - count) <= 0.3 * count) >= 0.7
    numeric = [c for c in range(len(columns.header)) if c not in choice.time and columns.kind(c) in NUMERIC]
    if columns.kind(choice.node) is Kind.WORDS:
        steps = np.diff(np.sort(seconds))
        in_bursts = np.median(steps) <= 0.5 * steps.mean()
        return bool((regular and (announced or in_bursts)) or (len(numeric) == 1 and (announced or regular)))
    if choice.node in repeats_of_the_time(columns, [choice.node], choice.time):
        return False
    only_whole_one = sum(columns.kind(column) is Kind.WHOLE for column in numeric) < len(numeric)
    return bool(announced or (regular and count > 2 and only_whole_one))


def _value_columns(columns: Columns, choice: _Choice, free: list[int]) -> list[int]:
    """The columns that could hold the values: numbers that are no time, counter, id, flag or fact about the node."""
    table, header = columns.table, columns.header
    if table.source.column:
        return table.columns_named(header, [table.source.column], "column")
    if (named := find_column([name if c in free else "" for c, name in enumerate(header)], _VALUE_NAMES)) is not None:
        return [named]
    numeric = [column for column in free if columns.kind(column) in NUMERIC] or free
    if len(numeric) < 2:
        return numeric
    spare = {*repeats_of_the_time(columns, numeric, choice.time), *counting_columns(columns, numeric)}
    spare |= {c for c in numeric if columns.kind(c) is Kind.WHOLE and sounds_like_flag(header[c])}
    nodes = columns.text(choice.node)
    if len(nodes.names) < len(table):
        texts = zip(numeric, columns.texts(numeric), strict=True)
        few = [(column, text) for column, text in texts if len(text.names) <= len(nodes.names)]
        spare |= {column for column, text in few if count_combinations(nodes, text) == len(nodes.names)}
    return [column for column in numeric if column not in spare] or numeric


def _stated(columns: Columns, choice: _Choice, value: list[int], zone: Sequence[int] = ()) -> TableLayout:
    table, header = columns.table, columns.header
    node = table.columns_named(header, table.source.node_column or (), "node_column") or [choice.node]
    roles = {"time_column": choice.time, "zone_column": zone, "node_column": node, "column": value}
    return table.layout("long", header, roles)


def _layout(columns: Columns, choice: _Choice, ignore: Collection[str], asked: bool) -> TableLayout:
    table, header = columns.table, columns.header
    taken = {*choice.time, *_stated(columns, choice, []).columns("node_column")}
    free = [column for column in _free_columns(columns, ignore) if column not in taken]
    zone = find_zone_column(columns, free, choice.time)
    values = _value_columns(columns, choice, [column for column in free if column not in zone])
    if not choice.time or not values:
        lacking, key = ("time", "time_column") if values else ("values", "column")
        raise table.source.error(f"no column of {some_of(header)} holds the {lacking}. Set {key}.", table.header_line)
    if len(values) == 1:
        return _stated(columns, choice, values, zone)
    names = some_of([header[column] for column in values], 12)
    if choice.certain or asked:
        raise table.source.error(
            f"this is a long table, whose nodes are in the column {header[choice.node]!r}. "
            f"So set column to the one that holds the values: {names}."
        )
    wide = table.layout("wide", header, {"time_column": choice.time, "ignore": [choice.node]})
    long = f"{_stated(columns, choice, []).as_toml()}, and column for one of {names}"
    raise _two_layouts(table, long, wide.as_toml(), "layout")


def _two_layouts(table: Table, one: str, other: str, key: str) -> InputError:
    return table.source.error(
        f"two layouts fit this table. Set {key} to say which.\n  either: {one}\n  or:     {other}"
    )
