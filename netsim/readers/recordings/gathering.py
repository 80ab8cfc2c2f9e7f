"""Gathering the reports that nodes make at slightly different times into readings."""

import numpy as np

from netsim.arrays import Array
from netsim.errors import counted
from netsim.readers.source import Source

_ROUNDING = 1e-9  # in intervals, so that a time on a boundary falls in the later one
_CHECKED_READINGS = 5000
_CHECKED_NODES = 200


def interval_numbers(seconds: Array, interval: float) -> Array:
    """Divide time into intervals of equal length, and return the index of the interval in which each time falls.

    Intervals begin at multiples of their length, unless that would split reports that belong together, such as those at
    09:59 and 10:01. They then begin in the middle of the longest pause between reports.

    Parameters
    ----------
    seconds : ndarray of shape (times,)
    interval : float
        The length of an interval, in seconds.

    Returns
    -------
    ndarray of shape (times,)
        Whole numbers as floats, which rise with time but need not start at 0.
    """
    moments = np.unique(seconds)
    phases = np.unique(moments % interval)
    pauses = np.diff(phases, append=phases[0] + interval)
    starts = [0.0]
    if pauses.max() > interval / 2:
        starts.append(phases[pauses.argmax()] + pauses.max() / 2)

    def spread(start: float) -> tuple[int, float]:
        """Rate the intervals that begin at `start` by how they group the reports. Smaller is better.

        Returns the number of intervals with a report, and the sum of their spans from first report to last.
        """
        numbers, first = np.unique(np.floor((moments - start) / interval + _ROUNDING), return_index=True)
        last = np.append(first[1:], len(moments)) - 1
        return len(numbers), round((moments[last] - moments[first]).sum(), 6)

    return np.asarray(np.floor((seconds - min(starts, key=spread)) / interval + _ROUNDING))


def warn_if_staggered(source: Source, values: Array, seconds: Array) -> None:
    """Advise setting `interval` if the nodes report with a steady period, but at different moments within it.

    Parameters
    ----------
    source : Source
        Receives the warning.
    values : ndarray of shape (readings, nodes)
        NaN in a gap.
    seconds : ndarray of shape (readings,)
        Each reading's time, in ascending order.
    """
    seen = ~np.isnan(values[:_CHECKED_READINGS, :_CHECKED_NODES])
    seconds = seconds[:_CHECKED_READINGS]
    periods = np.concatenate([[], *(np.diff(seconds[column]) for column in seen.T)])
    if not (len(periods) and seen.mean() < 0.75):
        return
    period = np.median(periods)
    is_steady = period > 0 and np.mean(np.abs(periods - period) < 0.2 * period) > 0.6
    is_rarely_complete = seen.all(axis=1).mean() < 0.1
    if is_steady and is_rarely_complete and np.quantile(np.diff(seconds), 0.25) <= period / 2:
        source.note(
            f"the nodes report at different times, so a reading holds only {seen.mean():.0%} of them. If they "
            f"belong together, set interval = {period:g} to gather them into readings of so many seconds."
        )


def cell_means(source: Source, cells: Array, numbers: Array, shape: tuple[int, int]) -> Array:
    """Average the values that fall in the same reading and node.

    Parameters
    ----------
    source : Source
        Receives a warning if any cell has several values.
    cells : ndarray of int, of shape (values,)
        Each value's flat index in the result.
    numbers : ndarray of shape (values,)
        The values. NaN is left out.
    shape : (readings, nodes)

    Returns
    -------
    ndarray of shape (readings, nodes)
        NaN where there is no value.
    """
    seen = ~np.isnan(numbers)
    sums = np.zeros(shape[0] * shape[1], numbers.dtype)
    np.add.at(sums, cells[seen], numbers[seen])
    counts = np.bincount(cells[seen], minlength=len(sums))
    if several := int((counts > 1).sum()):
        source.note(f"took the mean where a node has several values in one interval: {counted(several, 'time')}.")
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan).reshape(shape)
