"""Gathering the reports that nodes make at slightly different times into readings."""

import numpy as np

from netsim.arrays import Array
from netsim.errors import counted
from netsim.readers.source import Source


def gathered(seconds: Array, interval: float) -> Array:
    """A number for each interval. They follow the clock, unless that would split reports that belong together."""
    moments = np.unique(seconds)
    phases = np.unique(moments % interval)
    pauses = np.diff(phases, append=phases[0] + interval)
    starts = (0.0, phases[pauses.argmax()] + pauses.max() / 2) if pauses.max() > interval / 2 else (0.0,)

    def spread(start: float) -> tuple[int, float]:
        numbers, first = np.unique(np.floor((moments - start) / interval + 1e-9), return_index=True)
        return len(numbers), round((moments[np.append(first[1:], len(moments)) - 1] - moments[first]).sum(), 6)

    return np.asarray(np.floor((seconds - min(starts, key=spread)) / interval + 1e-9))


def warn_if_staggered(source: Source, values: Array, seconds: Array) -> None:
    """Sensors that each keep a steady period, but report at different moments within it."""
    seen = ~np.isnan(values[:5000, :200])
    periods = np.concatenate([[], *(np.diff(seconds[:5000][column]) for column in seen.T)])
    if len(periods) and seen.mean() < 0.75 and (period := np.median(periods)) > 0:
        steady = np.mean(np.abs(periods - period) < 0.2 * period) > 0.6
        if steady and np.quantile(np.diff(seconds[:5000]), 0.25) <= period / 2 and seen.all(axis=1).mean() < 0.1:
            source.note(
                f"the nodes report at different times, so a reading holds only {seen.mean():.0%} of them. If they "
                f"belong together, set interval = {period:g} to gather them into readings of so many seconds."
            )


def means(source: Source, cells: Array, numbers: Array, shape: tuple[int, int]) -> Array:
    """The readings, from numbers that each belong in one of their flat `cells`."""
    seen, sums = ~np.isnan(numbers), np.zeros(shape[0] * shape[1], numbers.dtype)
    np.add.at(sums, cells[seen], numbers[seen])
    counts = np.bincount(cells[seen], minlength=len(sums))
    if several := int((counts > 1).sum()):
        source.note(f"took the mean where a node has several values in one interval: {counted(several, 'time')}.")
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan).reshape(shape)
