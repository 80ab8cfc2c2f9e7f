"""Reading a long recording, which has a row for each value, by its layout."""

import numpy as np

from netsim import limits
from netsim.arrays import Array
from netsim.errors import counted, some_of
from netsim.graphs.graph import Labels, normalise_label
from netsim.readers.recordings import gathering
from netsim.readers.recordings.clocks import (
    END_OF_SUMMER_TIME,
    FEWEST_DAYS_BETWEEN_AUTUMNS,
    HOUR,
    on_an_autumn_sunday_night,
    split_repeated_hour,
)
from netsim.readers.recordings.long_checks import advice_on_duplicates, require_one_quantity, warn_of_flags
from netsim.readers.recordings.recorded import Recording, RecordingOptions
from netsim.readers.recordings.timeline import Timeline, read_timeline
from netsim.readers.source import Source
from netsim.readers.tables.cells import Text
from netsim.readers.tables.columns import Columns, count_combinations
from netsim.readers.tables.layout import TableLayout
from netsim.readers.tables.totals import drop_totals


def read_long(columns: Columns, layout: TableLayout, labels: Labels | None, options: RecordingOptions) -> Recording:
    """Read a table that has a row for each value.

    Parameters
    ----------
    columns : Columns
        The rows below the header.
    labels : Labels or None
        The graph's nodes, which say when two spellings mean one node.

    Returns
    -------
    Recording
        With the nodes in the order in which the file first names them.

    Raises
    ------
    InputError
        If a row lacks its time or node, the table mixes quantities, or a node has two different values for one time
        and `interval` is not set.
    """
    table = columns.table
    source = table.source
    time, node, value = (layout.columns(key) for key in ("time_column", "node_column", "column"))
    drop_totals(table, lambda cells: _is_data_row(cells, time, node))
    table.skip_units([*time, *value])
    table.require_width(layout.header)
    _require_filled(columns, time, node)
    nodes = _merge_spellings(source, columns.joined(node), columns.joined(time), labels)
    require_one_quantity(columns, layout, nodes)
    warn_of_flags(columns, layout, nodes, options)
    numbers = options.with_gaps(table.numbers(value)[:, 0])
    timeline = read_timeline(columns, layout, options, nodes)
    cells = _row_keys(timeline, nodes)
    if _has_repeats(cells):
        timeline = _with_repeated_hours(source, timeline, nodes, numbers, cells)
        kept = _rows_to_keep(columns, layout, numbers, _row_keys(timeline, nodes), averaged=bool(options.interval))
        timeline = timeline._replace(stamps=Text(timeline.stamps.names, timeline.stamps.codes[kept]))
        nodes = Text(nodes.names, nodes.codes[kept])
        numbers = numbers[kept]
    del cells  # it takes as much memory as the values
    values, times, seconds = _pivot(source, timeline, nodes, numbers, options.interval)
    return Recording(Labels(nodes.names), values, times, " ".join(layout.names("time_column")), seconds, timeline.style)


def _is_data_row(cells: list[str], time: list[int], node: list[int]) -> bool:
    """Tell whether a row that begins with a word such as "Total" is nevertheless data.

    It is if its `cells` in the columns `time` and `node` are all filled, and that word is not in a time column.
    """
    first_filled = next(column for column, cell in enumerate(cells) if cell)
    return first_filled not in time and all(column < len(cells) and cells[column] for column in (*time, *node))


def _require_filled(columns: Columns, time: list[int], node: list[int]) -> None:
    """Raise an `InputError` if a row has an empty node or time. `time` and `node` list their columns.

    A row that looks like a second, different header is refused too: it shows that unlike files were concatenated.
    """
    table = columns.table
    columns.texts([*time, *node])  # fetch them in one pass
    for column in node:
        table.labels(column, columns.text(column))
    for text in columns.texts(time):
        if "" in text.names and len(text.names) > 1:
            raise table.source.error("the time is missing.", table.line(text.first_row(text.names.index(""))))
    for column in (*time, *node):
        table.require_no_other_header(columns.header, column, columns.text(column))


def _merge_spellings(source: Source, nodes: Text, times: Text, labels: Labels | None) -> Text:
    """Return `nodes`, each row's node label, with the spellings of one node replaced by the commonest. Warn if any are.

    Spellings may differ in case, spacing or the encoding of accents. The graph's `labels` say whether two mean one
    node. Without a graph they do, unless both have a row at the same one of the `times`.
    """
    groups: dict[str | int, list[int]] = {}
    for code, name in enumerate(nodes.names):
        place = labels.find(name) if labels else None
        groups.setdefault(normalise_label(name) if place is None else place, []).append(code)
    spelling = list(nodes.names)
    merged = []
    apart = []
    for codes in groups.values():
        if len(codes) == 1:
            continue
        rows = np.isin(nodes.codes, codes)
        stamps = Text(times.names, times.codes[rows])
        spellings = Text(nodes.names, nodes.codes[rows])
        shown = " and ".join(ascii(nodes.names[code]) for code in codes)
        if not labels and count_combinations(stamps, spellings) > count_combinations(stamps):
            apart.append(shown)
            continue
        merged.append(shown)
        commonest = nodes.names[int(np.bincount(spellings.codes).argmax())]
        for code in codes:
            spelling[code] = commonest
    if merged:
        source.note(f"took each of these for two spellings of one node: {some_of(merged, 3)}.")
    if apart:
        source.note(f"these labels look alike but report at the same times, so they stay apart: {some_of(apart, 3)}.")
    return nodes.renamed(spelling) if merged else nodes


def _moments(timeline: Timeline) -> Array:
    """Return each distinct timestamp's seconds, or its place in the file's order if it could not be parsed."""
    return np.arange(len(timeline.stamps.names)) if timeline.seconds is None else timeline.seconds


def _row_keys(timeline: Timeline, nodes: Text) -> Array:
    """Give each row a key, which is the same for rows of the same time and node."""
    rank = np.unique(_moments(timeline), return_inverse=True)[1]
    return np.asarray((rank * len(nodes.names))[timeline.stamps.codes] + nodes.codes)


def _has_repeats(cells: Array) -> bool:
    if cells.max() > 20 * len(cells):  # reports at scattered times, for which a mask would be large
        return len(np.unique(cells)) < len(cells)
    filled = np.zeros(cells.max() + 1, bool)
    filled[cells] = True
    return bool(filled.sum() < len(cells))


def _repeats(cells: Array, numbers: Array) -> tuple[Array, Array, Array]:
    """Find the rows that have the same time and node as an earlier row.

    `cells` holds each row's key for its time and node, and `numbers` its value. Returns three arrays: the repeating
    rows, the first row with the same key as each, and whether the two values are equal or both NaN.
    """
    _, first, group = np.unique(cells, return_index=True, return_inverse=True)
    rows = np.flatnonzero(first[group] != np.arange(len(cells)))
    earlier = first[group[rows]]
    both_gaps = np.isnan(numbers[rows]) & np.isnan(numbers[earlier])
    return rows, earlier, (numbers[rows] == numbers[earlier]) | both_gaps


def _with_repeated_hours(source: Source, timeline: Timeline, nodes: Text, numbers: Array, cells: Array) -> Timeline:
    """Return `timeline` with an extra hour wherever the clocks went back, and warn of it. Otherwise return it as it is.

    The sign of this is that nodes have two rows for one local time on an autumn Sunday night. The later row of each
    pair, and all later times, move an hour on. `numbers` holds each row's value, and `cells` its key for time and node.
    """
    stamps = timeline.stamps
    seconds = timeline.seconds
    if seconds is None or not timeline.local:
        return timeline
    rows, _, identical = _repeats(cells, numbers)
    twice = seconds[stamps.codes[rows]]
    at_night = on_an_autumn_sunday_night(twice)
    # Identical rows may be an overlap of two downloads, unless that hour is the only one to have them.
    hours = np.unique(twice[at_night & (at_night.all() | ~identical)] // HOUR)
    if not len(hours) or (np.diff(hours) < 24 * FEWEST_DAYS_BETWEEN_AUTUMNS).any():
        return timeline
    stamps, originals = split_repeated_hour(stamps, nodes, seconds, np.isin(seconds // HOUR, hours))
    shifted = seconds + HOUR * np.searchsorted(hours, seconds // HOUR)
    source.note(END_OF_SUMMER_TIME)
    rows_per_stamp = np.bincount(stamps.codes, minlength=len(stamps.names))
    if (rows_per_stamp[originals] > rows_per_stamp[len(seconds) :]).any():
        source.note("where a node has only one value for a time of that repeated hour, it was put in the first pass.")
    return Timeline(stamps, np.append(shifted, shifted[originals] + HOUR), style=timeline.style)


def _rows_to_keep(columns: Columns, layout: TableLayout, numbers: Array, cells: Array, averaged: bool) -> Array:
    """Return a mask that leaves out the rows that repeat an earlier row's time, node and value. Warn of those rows.

    `numbers` holds each row's value, and `cells` its key for time and node. Different values for one time and node
    raise an `InputError`, unless they are to be `averaged`: all their rows are then kept.
    """
    table = columns.table
    rows, earlier, identical = _repeats(cells, numbers)
    if not identical.all():
        row = int(rows[~identical][0])
        before = int(earlier[~identical][0])
        advice = advice_on_duplicates(columns, layout, rows[~identical], earlier[~identical])
        node, time = (columns.joined(layout.columns(key)) for key in ("node_column", "time_column"))
        cause = (
            f"node {node.names[node.codes[row]]!r} already has a value for {time.names[time.codes[row]]}, "
            f"on line {table.line(before)}."
        )
        if not averaged:
            advice = advice or "If the clocks went back, add each time's zone. To take their mean, set interval."
            raise table.source.error(f"{cause} {advice}", table.line(row))
        if advice:
            table.source.note(f"at line {table.line(row)}, {cause} {advice}")
        identical &= ~np.isin(cells[rows], cells[rows[~identical]])  # there each row counts toward the mean
    if identical.any():
        count = int(identical.sum())
        line = table.line(int(rows[identical][0]))
        table.source.note(f"skipped {counted(count, 'row')} that an earlier one has already, from line {line}.")
    kept = np.ones(len(cells), bool)
    kept[rows[identical]] = False
    return kept


def _pivot(
    source: Source, timeline: Timeline, nodes: Text, numbers: Array, interval: float | None
) -> tuple[Array, list[str], Array | None]:
    """Arrange `numbers`, a value for each row, as a (readings, nodes) matrix in time order, with NaN in the gaps.

    With `interval`, a node's values within each period of so many seconds are averaged into one reading. Returns the
    matrix, each reading's time as the file wrote it, and its seconds if they are known.
    """
    stamps = timeline.stamps
    moments = _moments(timeline)
    reading_keys = gathering.interval_numbers(moments, interval) if interval else moments
    order = np.argsort(moments, kind="stable")
    distinct, first = np.unique(reading_keys[order], return_index=True)
    times = [stamps.names[code] for code in order[first].tolist()]
    seconds = None if timeline.seconds is None else moments[order[first]]
    shape = (len(distinct), len(nodes.names))
    source.require_within(shape[0] * shape[1], limits.TABLE_CELLS, "readings × nodes (see interval)")
    if (np.diff(reading_keys) < 0).any() and _steps_back_within_groups(reading_keys, stamps, nodes):
        source.note(f"the readings were sorted by time, from {times[0]!r}, and not kept in the file's order.")
    cells = (np.searchsorted(distinct, reading_keys) * shape[1])[stamps.codes] + nodes.codes
    if interval:
        return gathering.cell_means(source, cells, numbers, shape), times, seconds
    values = np.full(shape, np.nan, numbers.dtype)
    values.reshape(-1)[cells] = numbers
    if timeline.seconds is not None:
        gathering.warn_if_staggered(source, values, distinct)
    return values, times, seconds


def _steps_back_within_groups(reading_keys: Array, stamps: Text, nodes: Text) -> bool:
    """Tell whether a file that is grouped by time, or by node, has rows out of time order.

    In a file grouped by node, only rows of the same node are compared. A file that is grouped in neither way gives
    False. `stamps` and `nodes` are each row's time and node, and `reading_keys` has a sort key for each distinct time.
    """
    backward = np.diff(reading_keys[stamps.codes]) < 0
    if (np.diff(stamps.codes) >= 0).all():
        return bool(backward.any())
    node_steps = np.diff(nodes.codes)
    return bool((node_steps >= 0).all() and backward[node_steps == 0].any())
