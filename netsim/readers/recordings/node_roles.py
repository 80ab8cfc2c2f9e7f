"""Detecting which column of a long recording names its nodes.

That column matches the graph's labels, or has a name such as `station`, or distinguishes the rows that share a time.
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
_STRAY_ROWS = 6  # so many rows may lack a node, as rows of units or totals do
_MOST_UNNAMED_IDS = 20  # a table with more columns of whole numbers than this holds counts


class NodeAndTime(NamedTuple):
    """A candidate for the node column, with the time columns that go with it.

    Attributes
    ----------
    certain : bool
        False if only the pattern of the cells suggests this node column, so that the table could also be wide.
    """

    node: int
    time: list[int]
    certain: bool = True


def has_long_names(cells: list[str], labels: Labels | None, asked: bool) -> bool:
    """Tell whether a row has the usual names of a long table's columns: the node's, and the time's or the value's.

    Parameters
    ----------
    labels : Labels or None
        The graph's nodes. A row that names several of them is a wide table's header.
    asked : bool
        Whether a key says that the table is long. The node column's name is then enough.
    """
    if not 3 <= len(cells) < MOST_COLUMNS or find_column(cells, NODE_NAMES) is None:
        return False
    if labels and sum(labels.find(cell) is not None for cell in cells) > 1:
        return False
    return asked or find_column(cells, [*TIME_NAMES, *VALUE_NAMES]) is not None


def free_columns(columns: Columns, ignore: Collection[str]) -> list[int]:
    """List the columns that have a name, and that the keys `time_column`, `zone_column` and `column` do not claim.

    Columns whose names are in `ignore` are left out too, unless the name is a usual one for the node or the time.
    """
    table = columns.table
    source = table.source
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
    """Find the column that names each row's node in a long table, together with the columns of the time.

    The key `node_column` decides if it is set. Next comes a column that holds the graph's labels, then one with a name
    such as `station`, and last one whose cells recur from time to time as node ids would.

    Parameters
    ----------
    labels : Labels or None
        The graph's nodes.
    ignore : collection of str
        `signal.ignore`: columns, or nodes, to leave out.
    asked : bool
        Whether a key says that the table is long.

    Returns
    -------
    NodeAndTime or None
        None if no column fits, so that the table is not long.

    Raises
    ------
    InputError
        If two columns fit equally well and divide the rows differently.
    """
    table = columns.table
    header = columns.header
    candidates = [column for column, name in enumerate(header) if name and columns.kind(column) is not Kind.DECIMAL]
    named = []
    if has_long_names(list(header), labels, asked):
        named = [column for name in NODE_NAMES for column, cell in enumerate(header) if plain(cell) == name]
    if not (named or table.source.node_column or asked or labels) and not _possible_ids(columns, candidates):
        return None
    free = free_columns(columns, ignore)
    if table.source.node_column:
        chosen = table.columns_named(header, table.source.node_column, "node_column")
        return _with_time(columns, chosen[0], [column for column in free if column not in chosen])
    named = [column for column in named if column in free]
    if named:
        named_as_time = [column for column in free if plain(header[column]) in TIME_NAMES]
        columns.texts([*named, *named_as_time])  # fetch them in one pass
    recurring = [column for column in named if len(columns.text(column).names) < len(table)]
    matching = [column for column in free if labels and _matches_graph(columns, column, labels, ignore)]
    if by_name := [column for column in recurring or named if column in matching]:
        return _with_time(columns, by_name[0], free)
    if by_graph := _best_candidate(columns, [_with_time(columns, column, free) for column in matching], by_graph=True):
        return by_graph
    if varying := [column for column in recurring if len(columns.text(column).names) > 1]:
        _warn_if_coarser(columns, varying[0], named)
        return _with_time(columns, varying[0], free)
    others = [_with_time(columns, column, free) for column in _possible_ids(columns, free) if column not in named]
    if by_cells := _best_candidate(columns, others, by_graph=False):
        return by_cells
    if not named:
        return None
    choice = _with_time(columns, (recurring or named)[0], free)
    return choice if asked or not _is_a_wide_tables_id(columns, choice, free) else None


def _warn_if_coarser(columns: Columns, node: int, named: list[int]) -> None:
    """Warn if one of the columns `named` splits the labels of the chosen column `node` into more nodes.

    An id column does so when two stations share a name. `named` lists the columns with a name such as `station` or
    `id`.
    """
    for other in named:
        one, finer = columns.texts([node, other])
        if len(one.names) < len(finer.names) == count_combinations(one, finer) <= len(columns.table) / 2:
            columns.table.source.note(
                f"the nodes were taken from the column {columns.header[node]!r}, which has {len(one.names):,} labels. "
                f"The column {columns.header[other]!r} has {len(finer.names):,}; to take it, name it in node_column."
            )
            return


def _is_a_wide_tables_id(columns: Columns, choice: NodeAndTime, free: list[int]) -> bool:
    """Tell whether the supposed node column, `choice.node`, is only a row number or a constant label in a wide table.

    It is if it holds whole numbers or a single label, no time occurs twice, and several other columns among `free` hold
    numbers, none of which is named or set as the column of values.
    """
    rows = len(columns.table)
    header = columns.header
    if not choice.time or not len(columns.joined(choice.time).names) == rows > 1 or columns.table.source.column:
        return False
    values = [c for c in free if c not in (choice.node, *choice.time) and columns.kind(c) in NUMERIC]
    names_value = any(plain(header[column]) in VALUE_NAMES for column in values)
    is_constant = len(columns.text(choice.node).names) == 1
    return len(values) > 1 and not names_value and (is_constant or columns.kind(choice.node) is Kind.WHOLE)


def _matches_graph(columns: Columns, column: int, labels: Labels, ignore: Collection[str]) -> bool:
    """Tell whether at least half of a column's distinct cells are nodes of the graph, or are to be ignored."""

    def share_known(cells: Collection[str]) -> float:
        return float(np.mean([labels.find(cell) is not None or cell in ignore for cell in cells]))

    if plain(columns.header[column]) in TIME_NAMES or not share_known(set(columns.head(column))):
        return False
    names = columns.text(column).names
    return len(names) <= 2 * (len(labels) + len(ignore)) + 2 and share_known(names) >= 0.5


def _possible_ids(columns: Columns, among: Sequence[int]) -> list[int]:
    """List the columns in `among` that could hold node ids: words or whole numbers, but no time, flag or date part."""
    header = columns.header
    among = [c for c in among if plain(header[c]) not in TIME_NAMES and not sounds_like_flag(header[c])]
    whole = [column for column in among if columns.kind(column) is Kind.WHOLE and not spells_a_unit(header[column])]
    if len(whole) > _MOST_UNNAMED_IDS:
        whole = [column for column in whole if sounds_like_id(header[column])]
    if len(whole) > 1:
        whole = [column for column in whole if column not in calendar_columns(columns, whole)]
    found = sorted([*whole, *(column for column in among if columns.kind(column) is Kind.WORDS)])
    columns.texts(found)  # fetch them in one pass
    return [column for column in found if not columns.holds_calendar_words(column)]


def _with_time(columns: Columns, node: int, free: list[int]) -> NodeAndTime:
    """Find the time columns among `free`, supposing that the column `node` names the nodes, and return both.

    If none looks like a time and `time_column` is not set, the first four other columns not named like "value" are
    tried. The first whose cells recur for most nodes is taken, or failing that simply the first.
    """
    others = [column for column in free if column != node]
    nodes = columns.text(node)
    time = find_time_columns(columns, others, nodes)
    if not time and columns.table.source.time_column is None:
        left = [column for column in others if plain(columns.header[column]) not in VALUE_NAMES][:4]
        columns.texts(left)  # fetch them in one pass
        shared = [column for column in left if fills_a_grid(columns.text(column), nodes)]
        time = (shared or left)[:1]
    return NodeAndTime(node, time)


def _best_candidate(columns: Columns, choices: list[NodeAndTime], by_graph: bool) -> NodeAndTime | None:
    """Pick the likeliest node column from `choices`, or return None if none has cells that behave like node labels.

    A name like an id counts most, then a recognisable time beside it, then cells that are words. `by_graph` says that
    the candidates match the graph's labels. In a tie, a column that subdivides the other wins; any other tie raises an
    `InputError`.
    """
    ranked = []
    for choice in choices:
        likely_id = sounds_like_id(columns.header[choice.node])
        holds_words = columns.kind(choice.node) not in NUMERIC
        recurs = len(columns.text(choice.node).names) < len(columns.table)
        if choice.time and (
            (by_graph and holds_words and recurs) or _fits_as_node_column(columns, choice, likely_id or by_graph)
        ):
            evidence = (likely_id, _is_dated(columns, choice.time), holds_words)  # the weightiest first
            ranked.append((evidence, choice._replace(certain=likely_id or by_graph)))
    if not ranked:
        return None
    strongest = max(evidence for evidence, _ in ranked)
    first, *rivals = [choice for evidence, choice in ranked if evidence == strongest]
    for rival in rivals:
        one, other = columns.texts([first.node, rival.node])
        if count_combinations(one, other) == max(len(one.names), len(other.names)):  # one only groups the other
            first = rival if len(other.names) > len(one.names) else first
        else:
            either, otherwise = (long_layout(columns, each, []).as_toml() for each in (first, rival))
            raise columns.table.source.ambiguous_layout_error(either, otherwise, "node_column")
    return first


def _is_dated(columns: Columns, time: list[int]) -> bool:
    """Tell whether the columns `time` clearly hold a time: there are several, or one has dates or a time's name."""
    return len(time) > 1 or any(
        columns.kind(column) in DATED or columns.holds_stamps(column) or plain(columns.header[column]) in TIME_NAMES
        for column in time
    )


def _fits_as_node_column(columns: Columns, choice: NodeAndTime, likely_id: bool) -> bool:
    """Tell whether the cells of the column `choice.node` behave like a long table's node labels.

    They do if they tell apart the rows that share a time, or name sensors that each report at times of their own. Less
    evidence is needed if the column's name or the graph already suggests that it holds the nodes (`likely_id`).
    """
    times = columns.joined(choice.time)
    nodes = columns.text(choice.node)
    rows = len(columns.table)
    unlabelled = np.count_nonzero(nodes.codes == nodes.names.index("")) if "" in nodes.names else 0
    if len(nodes.names) < 2 or 2 * len(nodes.names) > rows or (unlabelled > _STRAY_ROWS and not likely_id):
        return False
    holds_words = columns.kind(choice.node) is Kind.WORDS
    pairs = count_combinations(times, nodes)
    if pairs < 1.5 * len(times.names):  # few nodes share a time
        return pairs >= 0.9 * rows and _reports_in_turn(columns, choice, likely_id)
    if not likely_id and not (holds_words and _is_dated(columns, choice.time)):
        return fills_a_grid(times, nodes)
    others = [c for c in _possible_ids(columns, range(len(columns.header))) if c not in (choice.node, *choice.time)]
    if pairs >= 0.6 * rows:
        return True
    # A time and node may have several rows, if a further column such as the measured quantity distinguishes them.
    return any(
        count_combinations(times, nodes, columns.text(column)) >= 0.9 * rows
        for column in others
        if len(columns.text(column).names) <= 2 * rows / pairs
    )


def _reports_in_turn(columns: Columns, choice: NodeAndTime, likely_id: bool) -> bool:
    """Tell whether the column `choice.node` names sensors that each report at times of their own.

    The main signs are that its labels take regular turns, or that each has one block of rows in which the time starts
    again. Less evidence is needed if the column's name or the graph suggests that it holds the nodes (`likely_id`).
    """
    nodes = columns.text(choice.node)
    count = len(nodes.names)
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
        return bool((regular and (likely_id or in_bursts)) or (len(numeric) == 1 and (likely_id or regular)))
    if choice.node in repeats_of_the_time(columns, [choice.node], choice.time):
        return False
    has_decimal_column = any(columns.kind(column) is Kind.DECIMAL for column in numeric)
    if regular and (likely_id or (count > 2 and has_decimal_column)):
        return True
    return is_named_as_id(columns.header[choice.node]) or (has_decimal_column and _are_scattered(nodes))


def _are_scattered(numbers: Text) -> bool:
    """Tell whether a column's cells look like numeric ids, such as 1042, 2210 and 7315, and not like measurements.

    They do if they are a few whole numbers that lie far and unevenly apart, and each occurs often.
    """
    if not 3 <= len(numbers.names) <= len(numbers.codes) / 10 or not all(map(str.isdecimal, numbers.names)):
        return False
    gaps = np.diff(sorted(map(int, numbers.names))).tolist()
    counts = np.bincount(numbers.codes)
    return bool(np.median(gaps) > 3 * math.gcd(*gaps) and counts.min() >= 0.2 * counts.max())


def long_layout(columns: Columns, choice: NodeAndTime, value: list[int], zone: Sequence[int] = ()) -> TableLayout:
    """Build a long table's layout.

    Parameters
    ----------
    choice : NodeAndTime
        The columns of the node and the time. The key `node_column` overrules the former.
    value, zone : sequence of int
        The column of the values and that of the time zones. Either may be empty.
    """
    table = columns.table
    header = columns.header
    node = table.columns_named(header, table.source.node_column or (), "node_column") or [choice.node]
    roles = {"time_column": choice.time, "zone_column": zone, "node_column": node, "column": value}
    return table.layout("long", header, roles)
