"""Unwrapping times that repeat: a time of day without a date, a date without a year, and the end of summer time.

This is done by hand because pandas can infer a repeated hour only in a known zone and from a single series in time
order, whereas these files may name no zone, mix the nodes' rows, or run newest first.
"""

import numpy as np

from netsim.arrays import Array
from netsim.readers.recordings.times import DAY
from netsim.readers.source import Source
from netsim.readers.tables.cells import Text

HOUR = 3600
END_OF_SUMMER_TIME = "the times step back on a Sunday night. This was taken for the end of summer time."
FEWEST_DAYS_BETWEEN_AUTUMNS = 300  # clocks go back only once a year
_AUTUMN_MONTHS = (4, 9, 10, 11)  # April is for the southern hemisphere, and September for Europe until 1995


def unwrap_wide_times(clock: Array, period: float) -> Array:
    """Unwrap a wide table's times, which start again at midnight or New Year, by adding whole periods to them.

    The rows are assumed to be in time order, either oldest or newest first.

    Parameters
    ----------
    clock : ndarray of shape (rows,)
        Seconds within one period.
    period : float
        In seconds: a day for times of day, or a year for dates without one.

    Returns
    -------
    ndarray of shape (rows,)
        Seconds that run one way, in whichever direction gives the shorter recording.
    """
    forward = np.diff(clock) % period
    backward = -(-np.diff(clock) % period)
    steps = min(forward, backward, key=lambda steps: abs(steps.sum()))
    return np.asarray(clock[0] + np.append(0, np.cumsum(steps)))


def unwrap_long_times(clock: Array, period: float, stamps: Text, nodes: Text) -> Array:
    """Undo the wrap at midnight or New Year in a table with one row for each node and time.

    The first time is chosen so that each node's rows stay in order. Of several such times it is the one after the
    longest pause. `period` is then added to all times before it.

    Parameters
    ----------
    clock : ndarray of shape (distinct timestamps,)
        Seconds within one period.
    period : float
        In seconds: a day for times of day, or a year for dates without one.
    stamps, nodes : Text
        Each row's time and node.
    """
    ordered, rank = np.unique(clock, return_inverse=True)
    by_node = np.argsort(nodes.codes, kind="stable")
    ranks = rank[stamps.codes[by_node]]
    same_node = np.diff(nodes.codes[by_node]) == 0
    before, after = ranks[:-1][same_node], ranks[1:][same_node]
    forward = _possible_starts(before, after, len(ordered))
    backward = _possible_starts(after, before, len(ordered))
    possible = forward if forward[0] else forward | backward
    pauses = np.diff(ordered, prepend=ordered[-1] - period)
    if (np.diff(clock) > 0).all():
        return clock
    if possible.any():
        pauses = np.where(possible, pauses, -1)
    first = ordered[np.argmax(pauses >= pauses.max() - 1e-6)]
    return np.asarray(np.where(clock < first, clock + period, clock))


def _possible_starts(before: Array, after: Array, count: int) -> Array:
    """Find the times at which a recording could start, when its clock wraps round as it does at midnight.

    The `count` distinct times are numbered in the clock's order. Some node has a row at time `before[k]`, and its next
    at `after[k]`. The recording cannot start after the former and at or before the latter, as that would swap the two
    rows. Returns a mask of shape (count,) of the times that no such pair rules out.
    """
    # Count the steps that cover each time by a running sum. A step that wraps round also covers the first time.
    changes = np.bincount(before + 1, minlength=count + 1) - np.bincount(after + 1, minlength=count + 1)
    return np.asarray(np.cumsum(changes)[:count] + np.sum(before > after) == 0)


def with_midnight_last(seconds: Array) -> Array:
    """Return the times with a day added to each 00:00 if that puts them in order, and otherwise unchanged.

    Some files write the midnight that ends a day as 00:00 under that day's date.

    Parameters
    ----------
    seconds : ndarray of shape (times,)
        Local times in the file's order.
    """
    moved = np.where(seconds % DAY == 0, seconds + DAY, seconds)
    return moved if (np.diff(seconds) < 0).any() and (np.diff(moved) > 0).all() else seconds


def on_an_autumn_sunday_night(seconds: Array) -> Array:
    """Mask of the local times at which clocks may go back: before 04:00 on a Sunday in a month of autumn."""
    into_sunday = (seconds - 3 * DAY) % (7 * DAY)  # 1970 began on a Thursday
    month = seconds.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12 + 1
    return np.asarray((into_sunday < 4 * HOUR) & np.isin(month, _AUTUMN_MONTHS))


def unwrap_clock_changes(source: Source, seconds: Array) -> Array:
    """Return local times with an hour added to all those after each end of summer time, when the clocks went back.

    The times may run oldest or newest first. They are returned unchanged unless every step back falls on an autumn
    Sunday night, about once a year at most, and the added hours put them all in order.

    Parameters
    ----------
    source : Source
        Receives the warning if an hour is added.
    seconds : ndarray
        Local times in the file's order.
    """
    for direction in (1, -1):
        oldest_first = seconds[::direction]
        back = np.flatnonzero(np.diff(oldest_first) <= 0) + 1
        if not len(back):
            break
        most_changes = 1 + np.ptp(seconds) // (FEWEST_DAYS_BETWEEN_AUTUMNS * DAY)
        if len(back) > most_changes or not on_an_autumn_sunday_night(oldest_first[back]).all():
            continue
        unfolded = oldest_first + HOUR * np.searchsorted(back, np.arange(len(oldest_first)), side="right")
        if (np.diff(unfolded) > 0).all():
            source.note(END_OF_SUMMER_TIME)
            return np.asarray(unfolded[::direction])
    return seconds


def split_repeated_hour(stamps: Text, nodes: Text | None, seconds: Array, repeated: Array) -> tuple[Text, Array]:
    """Give separate timestamps to the two occurrences of the hour that repeats when the clocks go back.

    Where a node has two rows for one time in that hour, the later row gets a new entry in `stamps`, with the same text.

    Parameters
    ----------
    stamps : Text
        Each row's time.
    nodes : Text or None
        Each row's node, or None for a wide table.
    seconds : ndarray
        The local time of each distinct stamp. It shows whether the file is newest first.
    repeated : ndarray of bool
        Which distinct stamps the clock showed twice.

    Returns
    -------
    stamps : Text
        With the new stamps at the end.
    originals : ndarray of int
        The stamp that each new one repeats.
    """
    rows = np.flatnonzero(repeated[stamps.codes])
    if not len(rows):
        return stamps, rows
    if np.sign(np.diff(seconds)).sum() < 0:
        rows = rows[::-1]
    pairs = stamps.codes[rows].astype(np.int64)  # one number for each combination of time and node
    if nodes:
        pairs = pairs * len(nodes.names) + nodes.codes[rows]
    order = np.argsort(pairs, kind="stable")
    occurrence = np.arange(len(rows)) - np.searchsorted(pairs[order], pairs[order])
    later = rows[order][occurrence % 2 == 1]  # downloads that overlap bring both passes twice
    originals, new_code = np.unique(stamps.codes[later], return_inverse=True)
    codes = stamps.codes.copy()
    codes[later] = len(stamps.names) + new_code
    return Text([*stamps.names, *(stamps.names[code] for code in originals.tolist())], codes), originals
