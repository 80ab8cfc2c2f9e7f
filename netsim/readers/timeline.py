"""Which reading each row of a recording belongs to: putting the times in order, and gathering those that are close."""

from functools import reduce

import numpy as np

from netsim.arrays import Array
from netsim.errors import counted
from netsim.readers.cells import Text
from netsim.readers.layout import Layout
from netsim.readers.source import Source
from netsim.readers.table import Table, plain
from netsim.readers.times import DAY, readings_of

_WHICH_WAY = 'Set time_format, as in "%d/%m/%Y %H:%M", or write them as 2024-03-01 10:00.'


def _over_midnight(clock: Array, by_row: bool) -> Array:
    """Times of day, with days added: for rows in turn, forward or backward; otherwise so that they span least."""
    if by_row:
        steps = min(np.diff(clock) % DAY, -(-np.diff(clock) % DAY), key=lambda steps: abs(steps.sum()))
        return np.asarray(clock[0] + np.append(0, np.cumsum(steps)))
    ordered = np.unique(clock)
    pauses = np.diff(ordered, prepend=ordered[-1] - DAY)
    starts = ordered[pauses >= pauses.max() - 1e-6]
    first = ordered[0] if (np.diff(clock) > 0).all() else clock[0] if clock[0] in starts else starts[0]
    return np.asarray(np.where(clock < first, clock + DAY, clock))


def _seconds(source: Source, times: Text, by_row: bool, form: str | None, exact: bool) -> Array | None:
    """For each row if `by_row`, and otherwise for each distinct time. None if only the file's order can be had.

    `exact` asks for true seconds, and not just their order.
    """
    ways, clock_only = readings_of(source, times.names, form)
    grouped = by_row or (np.diff(times.codes) >= 0).all()
    if clock_only:
        return _over_midnight(ways[0][times.codes], True) if by_row else _over_midnight(ways[0], False)
    if len(ways) > 1 and not exact:  # 01/02 can be read in two ways, but a file mostly runs one way in time
        alike = all(np.array_equal(np.argsort(way), np.argsort(ways[0])) for way in ways)
        steady = [way for sign in (1, -1) for way in ways if grouped and (sign * np.diff(way) > 0).all()]
        ways = ways[:1] if alike else steady[:1] or ways
    if len(ways) == 1 or (ways and all(np.array_equal(np.diff(way), np.diff(ways[0])) for way in ways)):
        return ways[0][times.codes] if by_row else ways[0]
    if exact or not grouped or (ways and not by_row):
        raise source.error(f"the order of times such as {times.names[0]!r} is not clear. {_WHICH_WAY}")
    if len(times.names) > 1:
        source.note(f"times such as {times.names[0]!r} could not be read, so the file's order is kept. {_WHICH_WAY}")
    return None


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


def stamps_of(
    table: Table, parts: list[Text], names: list[str], by_row: bool, layout: Layout
) -> tuple[Text, Array | None]:
    """Each row's time as text, from the columns of these names; and the seconds, as `_seconds` gives them."""
    stamps = legible = reduce(_side_by_side, parts)
    if len(names) > 1 and plain(names[-1]) == "hour" and not layout.time_format:
        legible = stamps._replace(names=[name if ":" in name else f"{name}:00" for name in stamps.names])
    return stamps, _seconds(table.source, legible, by_row, layout.time_format, layout.interval is not None)


def _side_by_side(one: Text, other: Text) -> Text:
    size = len(other.names)
    pairs, first, codes = np.unique(
        one.codes.astype(np.int64) * size + other.codes, return_index=True, return_inverse=True
    )
    names = [f"{one.names[pair // size]} {other.names[pair % size]}" for pair in pairs[np.argsort(first)].tolist()]
    return Text(names, np.argsort(np.argsort(first))[codes])


def means(source: Source, cells: Array, numbers: Array, shape: tuple[int, int]) -> Array:
    """The readings, from numbers that each belong in one of their flat `cells`."""
    seen, sums = ~np.isnan(numbers), np.zeros(shape[0] * shape[1], numbers.dtype)
    np.add.at(sums, cells[seen], numbers[seen])
    counts = np.bincount(cells[seen], minlength=len(sums))
    if several := int((counts > 1).sum()):
        source.note(f"took the mean where a node has several values in one interval: {counted(several, 'time')}.")
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan).reshape(shape)
