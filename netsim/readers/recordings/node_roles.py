"""Which column of a long recording names its nodes.

It matches the graph, or has the name of a label, or tells apart the rows that share a time.
"""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from netsim.graphs.graph import Labels
from netsim.readers.recordings.calendar import calendar_columns, spells_a_unit
from netsim.readers.recordings.time_roles import clock_seconds, find_time_columns, repeats_of_the_time
from netsim.readers.tables.cells import Text
from netsim.readers.tables.columns import DATED, NUMERIC, Columns, Kind, count_combinations, fills_a_grid
from netsim.readers.tables.layout import TableLayout
from netsim.readers.tables.names import (
    NODE_NAMES,
    TIME_NAMES,
    VALUE_NAMES,
    find_column,
    is_named_as_id,
    plain,
    sounds_like_flag,
    sounds_like_id,
)

MOST_COLUMNS = 1000  # of a long table
_STRAY_ROWS = 6  # of units or totals, which have no node
_MOST_UNNAMED_IDS = 20  # a table with more columns of whole numbers than this holds counts


class NodeAndTime(NamedTuple):
    """A node column and the time that goes with it. It is `certain` unless the table could also be wide."""

    node: int
    time: list[int]
    certain: bool = True


def has_long_names(cells: list[str], labels: Labels | None, asked: bool) -> bool:
    """Whether a row has the usual names of a long table's columns. If a key has `asked` for one, a node's will do."""
    if not 3 <= len(cells) < MOST_COLUMNS or find_column(cells, NODE_NAMES) is None:
        return False
    names_nodes = labels and sum(labels.find(cell) is not None for cell in cells) > 1
    return not names_nodes and (asked or find_column(cells, [*TIME_NAMES, *VALUE_NAMES]) is not None)


def free_columns(columns: Columns, ignore: Collection[str]) -> list[int]:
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


def find_node_column(
    columns: Columns, labels: Labels | None, ignore: Collection[str], asked: bool
) -> NodeAndTime | None:
    """Find the node column: by its key, else by the graph, else by its name, else by how its cells recur.

    Parameters
    ----------
    columns : Columns
    labels : Labels or None
        The graph's nodes.
    ignore : collection of str
    asked : bool
        Whether a key says that the table is long.

    Returns
    -------
    NodeAndTime or None
        None if no column fits, so that the table is not long.
    """
    table, header = columns.table, columns.header
    candidates = [column for column, name in enumerate(header) if name and columns.kind(column) is not Kind.DECIMAL]
    named = [column for name in NODE_NAMES for column, cell in enumerate(header) if plain(cell) == name]
    named = named if has_long_names(list(header), labels, asked) else []
    if not (named or table.source.node_column or asked or labels) and not _possible_ids(columns, candidates):
        return None
    free = free_columns(columns, ignore)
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
    if varying := [column for column in recurring if len(columns.text(column).names) > 1]:
        _warn_if_coarser(columns, varying[0], named)
        return _with_time(columns, varying[0], free)
    others = [_with_time(columns, column, free) for column in _possible_ids(columns, free) if column not in named]
    if by_cells := _best(columns, others, by_graph=False):
        return by_cells
    if not named:
        return None
    choice = _with_time(columns, (recurring or named)[0], free)
    return choice if asked or not _is_a_wide_tables_id(columns, choice, free) else None


def _warn_if_coarser(columns: Columns, node: int, named: list[int]) -> None:
    """Two stations may share a name."""
    for other in named:
        one, finer = columns.texts([node, other])
        if len(one.names) < len(finer.names) == count_combinations(one, finer) <= len(columns.table) / 2:
            columns.table.source.note(
                f"the nodes were taken from the column {columns.header[node]!r}, which has {len(one.names):,} labels. "
                f"The column {columns.header[other]!r} has {len(finer.names):,}; to take it, name it in node_column."
            )
            return


def _is_a_wide_tables_id(columns: Columns, choice: NodeAndTime, free: list[int]) -> bool:
    """Beside times that never recur and several values, an id numbers the rows, or names the whole table."""
    rows, header = len(columns.table), columns.header
    if not choice.time or not len(columns.joined(choice.time).names) == rows > 1 or columns.table.source.column:
        return False
    values = [c for c in free if c not in (choice.node, *choice.time) and columns.kind(c) in NUMERIC]
    names_value = any(plain(header[column]) in VALUE_NAMES for column in values)
    is_constant = len(columns.text(choice.node).names) == 1
    return len(values) > 1 and not names_value and (is_constant or columns.kind(choice.node) is Kind.WHOLE)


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
    whole = [column for column in among if columns.kind(column) is Kind.WHOLE and not spells_a_unit(header[column])]
    if len(whole) > _MOST_UNNAMED_IDS:
        whole = [column for column in whole if sounds_like_id(header[column])]
    if len(whole) > 1:
        whole = [column for column in whole if column not in calendar_columns(columns, whole)]
    found = sorted([*whole, *(column for column in among if columns.kind(column) is Kind.WORDS)])
    columns.texts(found)
    return [column for column in found if not columns.holds_calendar_words(column)]


def _with_time(columns: Columns, node: int, free: list[int]) -> NodeAndTime:
    """Where no column looks like a time, it is the first that is left, or one that every node shares."""
    others, nodes = [column for column in free if column != node], columns.text(node)
    time = find_time_columns(columns, others, nodes)
    if not time and columns.table.source.time_column is None:
        left = [column for column in others if plain(columns.header[column]) not in VALUE_NAMES][:4]
        columns.texts(left)
        time = [column for column in left if fills_a_grid(columns.text(column), nodes)][:1] or left[:1]
    return NodeAndTime(node, time)


def _best(columns: Columns, choices: list[NodeAndTime], by_graph: bool) -> NodeAndTime | None:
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
            either, otherwise = (long_layout(columns, each, []).as_toml() for each in (first, rival))
            raise columns.table.source.two_layouts(either, otherwise, "node_column")
    return first


def _is_dated(columns: Columns, time: list[int]) -> bool:
    """Whether these columns show themselves to be a time, and were not taken for want of a better one."""
    return len(time) > 1 or any(
        columns.kind(column) in DATED or columns.holds_stamps(column) or plain(columns.header[column]) in TIME_NAMES
        for column in time
    )


def _fits(columns: Columns, choice: NodeAndTime, announced: bool) -> bool:
    """Whether the column tells apart the rows of one time, or else takes turns as sensors do that report one by one."""
    times, nodes, rows = columns.joined(choice.time), columns.text(choice.node), len(columns.table)
    unlabelled = np.count_nonzero(nodes.codes == nodes.names.index("")) if "" in nodes.names else 0
    if len(nodes.names) < 2 or 2 * len(nodes.names) > rows or (unlabelled > _STRAY_ROWS and not announced):
        return False
    wordy = columns.kind(choice.node) is Kind.WORDS
    pairs = count_combinations(times, nodes)
    if pairs < 1.5 * len(times.names):
        return pairs >= 0.9 * rows and _takes_turns(columns, choice, announced)
    if not announced and not (wordy and _is_dated(columns, choice.time)):
        return fills_a_grid(times, nodes)
    others = [c for c in _possible_ids(columns, range(len(columns.header))) if c not in (choice.node, *choice.time)]
    return pairs >= 0.6 * rows or any(
        count_combinations(times, nodes, columns.text(column)) >= 0.9 * rows
        for column in others
        if len(columns.text(column).names) <= 2 * rows / pairs
    )


def _takes_turns(columns: Columns, choice: NodeAndTime, announced: bool) -> bool:
    nodes, count = columns.text(choice.node), len(columns.text(choice.node).names)
    seconds = clock_seconds(columns, choice.time)
    if seconds is None or len(seconds) < 3 * count:
        return False
    in_time = nodes.codes[np.argsort(seconds, kind="stable")]
    places = np.argsort(in_time, kind="stable")
    waits = np.diff(places)[np.diff(in_time[places]) == 0]  # rows from one of a node's reports to its next
    one_after_another = np.count_nonzero(np.diff(nodes.codes)) == count - 1  # the file has a block for each
    if one_after_another and np.mean(np.diff(seconds)[np.diff(nodes.codes) != 0] < 0) > 0.5:
        return True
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
    takes_turns = regular and (announced or (count > 2 and only_whole_one))
    return bool(
        takes_turns or is_named_as_id(columns.header[choice.node]) or (only_whole_one and _are_scattered(nodes))
    )


def _are_scattered(numbers: Text) -> bool:
    """Whether a few whole numbers recur that lie far and unevenly apart, as ids do and measured values do not."""
    if not 3 <= len(numbers.names) <= len(numbers.codes) / 10 or not all(map(str.isdecimal, numbers.names)):
        return False
    gaps = np.diff(sorted(map(int, numbers.names))).tolist()
    counts = np.bincount(numbers.codes)
    return bool(np.median(gaps) > 3 * math.gcd(*gaps) and counts.min() >= 0.2 * counts.max())


def long_layout(columns: Columns, choice: NodeAndTime, value: list[int], zone: Sequence[int] = ()) -> TableLayout:
    """The layout with these columns for the node and the time, the value and the zone."""
    table, header = columns.table, columns.header
    node = table.columns_named(header, table.source.node_column or (), "node_column") or [choice.node]
    roles = {"time_column": choice.time, "zone_column": zone, "node_column": node, "column": value}
    return table.layout("long", header, roles)
