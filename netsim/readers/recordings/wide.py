"""Reading a wide recording, which has a row for each reading and a column for each node, by its layout."""

import numpy as np

from netsim.arrays import Array
from netsim.errors import counted
from netsim.graphs.graph import Labels
from netsim.readers.recordings import gathering
from netsim.readers.recordings.clocks import on_an_autumn_sunday_night
from netsim.readers.recordings.recorded import Recording, RecordingOptions
from netsim.readers.recordings.timeline import Timeline, read_timeline
from netsim.readers.recordings.times import is_local, parse_times
from netsim.readers.tables.columns import Columns
from netsim.readers.tables.layout import TableLayout
from netsim.readers.tables.names import TIME_NAMES, plain
from netsim.readers.tables.numbers import is_number


def read_wide(columns: Columns, layout: TableLayout, options: RecordingOptions) -> Recording:
    """Read a table that has a row for each reading.

    Parameters
    ----------
    columns : Columns
        The rows below the header.

    Returns
    -------
    Recording
        With the nodes in the order of their columns.
    """
    table = columns.table
    labels = Labels(layout.names("node_column"))
    time = layout.columns("time_column")
    for column in time:
        table.require_no_other_header(layout.header, column, columns.text(column))
    values = options.with_gaps(table.numbers(layout.columns("node_column")))
    if time:
        values = _without_identical_rows(columns, time, values)
        timeline = read_timeline(columns, layout, options, None)
        values, times, seconds = _sort_and_gather(columns, layout, timeline, values, options)
        return Recording(labels, values, times, " ".join(layout.names("time_column")), seconds, timeline.style)
    blank = table.blank_lines[(table.line(0) < table.blank_lines) & (table.blank_lines < table.line(-1))]
    if len(blank):
        table.source.note(
            f"skipped {counted(len(blank), 'empty row')} from line {blank[0]}. Write NaN to keep such a reading."
        )
    return Recording(labels, values)


def _without_identical_rows(columns: Columns, time: list[int], values: Array) -> Array:
    """Drop the rows that repeat an earlier row's time and values, from the table and from `values`, which is returned.

    Nothing is dropped if some time would still occur twice, other than in the hour that repeats in autumn. The times
    then probably wrap round, like hours over several days, and equal rows are a coincidence.
    """
    table = columns.table
    stamps = columns.joined(time)
    if len(stamps.names) == len(table):
        return values
    first_with: dict[tuple[int, bytes], int] = {}
    repeats = []
    for row in np.flatnonzero(np.bincount(stamps.codes)[stamps.codes] > 1).tolist():
        content = (stamps.codes[row], values[row].tobytes())
        if first_with.setdefault(content, row) != row:
            repeats.append(row)
    kept = np.ones(len(table), bool)
    kept[repeats] = False
    still_twice = [stamps.names[code] for code in np.flatnonzero(np.bincount(stamps.codes[kept]) > 1).tolist()]
    if not repeats or not _could_be_end_of_summer_time(columns, still_twice):
        return values
    table.source.note(
        f"skipped {counted(len(repeats), 'row')} that an earlier one has already, from line {table.line(repeats[0])}."
    )
    table.keep(kept)
    return np.asarray(values[kept])


def _could_be_end_of_summer_time(columns: Columns, times: list[str]) -> bool:
    """Tell whether the clocks going back could explain all of these repeated times. True if there are none."""
    if not times:
        return True
    candidates, clock_only = parse_times(columns.table.source, times)
    if clock_only or not is_local(times[0]):
        return False
    return any(on_an_autumn_sunday_night(seconds).all() for seconds in candidates)


def _sort_and_gather(
    columns: Columns, layout: TableLayout, timeline: Timeline, values: Array, options: RecordingOptions
) -> tuple[Array, list[str], Array | None]:
    """Sort the rows of `values` by time, and average them over each `options.interval` if that is set.

    Returns the values, each reading's time as written, and its seconds. The file's order is kept, and there are no
    seconds, if the times cannot be parsed. Without an interval that is also so if times repeat, or are plain numbers
    that may start again, such as hours.
    """
    table = columns.table
    source = table.source
    times, seconds = timeline.stamps.cells(), timeline.seconds
    if seconds is None:
        return values, times, None
    back = np.diff(seconds) <= 0
    if back.any():
        newest_first = back.all() and plain(layout.names("time_column")[0]) in TIME_NAMES
        is_timestamp = columns.holds_stamps(layout.columns("time_column")[0])
        wraps_round = is_number(times[0]) and not newest_first and not is_timestamp  # such as the hours of several days
        if (wraps_round or len(np.unique(seconds)) < len(seconds)) and not options.interval:
            line = table.line(int(back.argmax()) + 1)
            source.note(
                f"the times do not ascend at line {line}. The readings are used in the file's order. If a row is one "
                'node\'s, set layout = "long" and node_column.'
            )
            return values, times, None
        order = np.argsort(seconds, kind="stable")
        values = values[order]
        seconds = seconds[order]
        times = [times[row] for row in order.tolist()]
        source.note(f"the readings were sorted by time, from {times[0]!r}, and not kept in the file's order.")
    if not options.interval:
        gathering.warn_if_staggered(source, values, seconds)
        return values, times, seconds
    intervals = gathering.interval_numbers(seconds, options.interval)
    _, first, reading = np.unique(intervals, return_index=True, return_inverse=True)
    nodes = values.shape[1]
    cells = (reading[:, None] * nodes + np.arange(nodes)).ravel()
    means = gathering.cell_means(source, cells, values.ravel(), (len(first), nodes))
    return means, [times[row] for row in first], seconds[first]
