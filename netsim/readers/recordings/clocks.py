"""Times that go round: a clock without a date, a date without a year, and the hour that repeats in autumn."""

import numpy as np

from netsim.arrays import Array
from netsim.readers.recordings.times import DAY
from netsim.readers.source import Source
from netsim.readers.tables.cells import Text

HOUR = 3600
END_OF_SUMMER_TIME = "the times step back on a Sunday night. This was taken for the end of summer time."


def rows_over_midnight(clock: Array, period: float) -> Array:
    """Add whole periods to the times of a wide table's rows, which follow each other forward or else backward.

    Parameters
    ----------
    clock : ndarray of shape (rows,)
        Seconds within one period.
    period : float
        A day for a clock, or a year for dates without one.
    """
    forward, backward = np.diff(clock) % period, -(-np.diff(clock) % period)
    steps = min(forward, backward, key=lambda steps: abs(steps.sum()))
    return np.asarray(clock[0] + np.append(0, np.cumsum(steps)))


def times_over_midnight(clock: Array, period: float, stamps: Text, nodes: Text) -> Array:
    """Add a period to those times of a long table that lie after midnight, or after New Year.

    The recording starts where no node's own rows contradict it, and of several such places after the longest pause.

    Parameters
    ----------
    clock : ndarray
        The seconds of each distinct stamp, within one period.
    period : float
    stamps, nodes : Text
        Each row's time and node.
    """
    ordered, rank = np.unique(clock, return_inverse=True)
    by_node = np.argsort(nodes.codes, kind="stable")
    ranks, same_node = rank[stamps.codes[by_node]], np.diff(nodes.codes[by_node]) == 0
    before, after = ranks[:-1][same_node], ranks[1:][same_node]
    forward, backward = _never_passed(before, after, len(ordered)), _never_passed(after, before, len(ordered))
    possible = forward if forward[0] else forward | backward
    pauses = np.diff(ordered, prepend=ordered[-1] - period)
    if (np.diff(clock) > 0).all():
        return clock
    if possible.any():
        pauses = np.where(possible, pauses, -1)
    first = ordered[np.argmax(pauses >= pauses.max() - 1e-6)]
    return np.asarray(np.where(clock < first, clock + period, clock))


def _never_passed(before: Array, after: Array, count: int) -> Array:
    """Mask of the times that could be the first: no step forward from `before` to `after` arrives at or passes them."""
    opened = np.bincount(before + 1, minlength=count + 1) - np.bincount(after + 1, minlength=count + 1)
    return np.asarray(np.cumsum(opened)[:count] + np.sum(before > after) == 0)


def with_midnight_last(seconds: Array) -> Array:
    """Some files end each day with 00:00 under that day's date. Move it a day on, if that puts the rows in order.

    Parameters
    ----------
    seconds : ndarray
        Local times in the file's order.
    """
    moved = np.where(seconds % DAY == 0, seconds + DAY, seconds)
    return moved if (np.diff(seconds) < 0).any() and (np.diff(moved) > 0).all() else seconds


def on_an_autumn_sunday_night(seconds: Array) -> Array:
    """Mask of the local times at which clocks go back, in either hemisphere."""
    into_sunday = (seconds - 3 * DAY) % (7 * DAY)  # 1970 began on a Thursday
    month = seconds.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12 + 1
    return np.asarray((into_sunday < 4 * HOUR) & np.isin(month, (4, 10, 11)))


def over_clock_changes(source: Source, seconds: Array) -> Array:
    """Add an hour wherever the clocks went back, if local times are otherwise in order, or newest first.

    Parameters
    ----------
    source : Source
        Takes the warning.
    seconds : ndarray
        Local times in the file's order.
    """
    for direction in (1, -1):
        onward = seconds[::direction]
        back = np.flatnonzero(np.diff(onward) <= 0) + 1
        if not len(back):
            break
        if len(back) > 1 + np.ptp(seconds) // (300 * DAY) or not on_an_autumn_sunday_night(onward[back]).all():
            continue
        unfolded = onward + HOUR * np.searchsorted(back, np.arange(len(onward)), side="right")
        if (np.diff(unfolded) > 0).all():
            source.note(END_OF_SUMMER_TIME)
            return np.asarray(unfolded[::direction])
    return seconds


def second_pass(stamps: Text, nodes: Text | None, seconds: Array, repeated: Array) -> tuple[Text, Array]:
    """Tell the two passes through a repeated hour apart: a node's later row at such a time gets a stamp of its own.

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
    again : ndarray of int
        The stamp that each new one repeats.
    """
    rows = np.flatnonzero(repeated[stamps.codes])
    if not len(rows):
        return stamps, rows
    if np.sign(np.diff(seconds)).sum() < 0:
        rows = rows[::-1]
    pairs = stamps.codes[rows].astype(np.int64) * (len(nodes.names) if nodes else 1) + (
        nodes.codes[rows] if nodes else 0
    )
    order = np.argsort(pairs, kind="stable")
    occurrence = np.arange(len(rows)) - np.searchsorted(pairs[order], pairs[order])
    later = rows[order][occurrence % 2 == 1]  # downloads that overlap bring both passes twice
    again, new_code = np.unique(stamps.codes[later], return_inverse=True)
    codes = stamps.codes.copy()
    codes[later] = len(stamps.names) + new_code
    return Text([*stamps.names, *(stamps.names[code] for code in again.tolist())], codes), again
