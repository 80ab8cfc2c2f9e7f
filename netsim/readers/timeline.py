"""Which reading each row of a recording belongs to: putting the times in order, and gathering those that are close."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from netsim.arrays import Array
from netsim.errors import counted
from netsim.readers.cells import Text
from netsim.readers.layout import Layout
from netsim.readers.source import Source
from netsim.readers.table import TIME_NAMES, Table, plain
from netsim.readers.times import DAY, is_local, readings_of

_CALENDAR = {"year": "2000", "month": "1", "day": "1", "hour": "0", "minute": "0", "second": "0"}  # and their defaults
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


def _over_clock_changes(source: Source, seconds: Array, time: str) -> Array:
    """Local times in the file's order, with an hour added wherever the clocks went back, as on a Sunday night."""
    back = np.flatnonzero(np.diff(seconds) <= 0) + 1
    if not len(back) or not is_local(time) or len(back) > 1 + np.ptp(seconds) // (300 * DAY):
        return seconds
    into_sunday = (seconds[back] - 3 * DAY) % (7 * DAY)  # 1970 began on a Thursday
    month = seconds[back].astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12 + 1
    unfolded = seconds + 3600 * np.searchsorted(back, np.arange(len(seconds)), side="right")
    if (into_sunday < 4 * 3600).all() and np.isin(month, (4, 10, 11)).all() and (np.diff(unfolded) > 0).all():
        source.note("the times step back on a Sunday night. This was taken for the end of summer time.")
        return np.asarray(unfolded)
    return seconds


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
        seconds = ways[0][times.codes] if by_row else ways[0]
        return _over_clock_changes(source, seconds, times.names[0]) if grouped else seconds
    if exact or not grouped or (ways and not by_row):
        raise source.error(f"the order of times such as {times.names[0]!r} is not clear. {_WHICH_WAY}")
    if len(times.names) > 1:
        ends = (*times.names[:50], *times.names[-50:])
        odd = next((text for text in ends if not readings_of(source, [text])[0]), ends[0])
        source.note(f"times such as {odd!r} could not be read, so the file's order is kept. {_WHICH_WAY}")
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


def time_columns(header: Sequence[str], among: Sequence[int]) -> list[int]:
    """Those that hold the time, or a part of it where no column holds a whole date."""
    named = [column for column in among if plain(header[column]) in TIME_NAMES]
    parts = [column for column in among if plain(header[column]) in _CALENDAR]
    return parts if {*named} <= {*parts} and any(plain(header[column]) == "month" for column in parts) else named


def _from_calendar(units: list[str], text: str) -> str:
    given = _CALENDAR | dict(zip(units, text.split(), strict=False))
    return "{year}-{month}-{day} {hour}:{minute:0>2}:{second:0>2}".format_map(given)


def stamps_of(
    table: Table, parts: list[Text], names: list[str], by_row: bool, layout: Layout
) -> tuple[Text, Array | None]:
    """Each row's time as text, from the columns of these names; and the seconds, as `_seconds` gives them."""
    stamps = legible = reduce(_side_by_side, parts)
    units = [plain(name) for name in names]
    if "month" in units and {*units} <= {*_CALENDAR} and not layout.time_format:
        legible = stamps._replace(names=[_from_calendar(units, name) for name in stamps.names])
    elif len(names) > 1 and units[-1] == "hour" and not layout.time_format:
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
