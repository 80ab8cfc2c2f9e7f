"""Computing each row's time in seconds, from the columns that a recording's layout gives for it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.readers.recordings.calendar import as_iso, calendar_columns
from netsim.readers.recordings.clocks import (
    split_repeated_hour,
    unwrap_clock_changes,
    unwrap_long_times,
    unwrap_wide_times,
    with_midnight_last,
)
from netsim.readers.recordings.recorded import (
    HOURS,
    HOURS_AND_MINUTES,
    ClockNumbering,
    RecordingOptions,
    TimeKind,
    TimeStyle,
)
from netsim.readers.recordings.times import DAY, is_day_first, is_local, numeric_stamps, parse_times
from netsim.readers.recordings.zones import parse_zone, utc_offsets
from netsim.readers.source import Source
from netsim.readers.tables.cells import Text
from netsim.readers.tables.columns import Columns, Kind
from netsim.readers.tables.layout import TableLayout
from netsim.readers.tables.numbers import is_number

_FORMAT_ADVICE = 'Set time_format, as in "%d/%m/%Y %H:%M", or write them as 2024-03-01 10:00.'
# The kinds of time that start again, and the seconds after which they do
REPEATS_AFTER: dict[TimeKind | None, float] = {"times of day": DAY, "dates without a year": 366 * DAY}
_UNITS_IN_ORDER = ("year", "month", "day", "hour", "minute", "second")


class ParsableTimes(NamedTuple):
    """Each row's time as text that can be parsed, whether the dates lack a year, and how any hours are numbered."""

    stamps: Text
    yearless: bool = False
    clock: ClockNumbering | None = None


class Timeline(NamedTuple):
    """The times of a table's rows.

    Parameters
    ----------
    stamps : Text
        Each row's time as it was written.
    seconds : ndarray or None
        For each distinct stamp of a long table, or each row of a wide one. None if the times could not be parsed.
    local : bool
        Whether they are local times without a zone, which repeat an hour in autumn.
    """

    stamps: Text
    seconds: Array | None
    local: bool = False
    style: TimeStyle = TimeStyle()


def parsable_times(columns: Columns, time: Sequence[int], numbering: ClockNumbering | None = None) -> ParsableTimes:
    """Join the columns of the time into text that can be parsed.

    Parameters
    ----------
    time : sequence of int
        The columns of the time: a whole timestamp, a date with its time of day, or calendar parts.
    numbering : ClockNumbering, optional
        How a time of day that is a whole number counts. By default the column's own numbers decide.
    """
    stamps = columns.joined(time)
    kinds = [columns.kind(column) for column in time]
    is_date = [kind is Kind.DATE or columns.holds_stamps(column) for column, kind in zip(time, kinds, strict=True)]
    if len(time) == 3 and is_date[0] and kinds[1:] == [Kind.WHOLE] * 2:  # a date, an hour and a minute
        clock = columns.joined(time[1:])
        parts = (cell.partition(" ") for cell in clock.names)
        clock = clock._replace(names=[f"{hour}:{minute:0>2}" for hour, _, minute in parts])
        return ParsableTimes(_with_dashes(columns.text(time[0])).beside(clock))
    if len(time) == 2 and sum(is_date) == 1:  # a date and a time of day, in either order
        date_column, clock_column = time if is_date[0] else time[::-1]
        date, clock = columns.texts([date_column, clock_column])
        is_numbered = columns.kind(clock_column) is Kind.WHOLE and all(map(str.isdecimal, clock.names))
        numbering = (numbering or _clock_numbering(clock)) if is_numbered else None
        joined = _with_dashes(date).beside(_as_clock(clock, numbering) if numbering else clock)
        return ParsableTimes(joined, clock=numbering)
    units = calendar_columns(columns, [c for c, kind in zip(time, kinds, strict=True) if kind is not Kind.CLOCK])
    if units:
        units |= {column: "clock" for column, kind in zip(time, kinds, strict=True) if kind is Kind.CLOCK}
    if len(units) == len(time) and not any(is_date):
        return ParsableTimes(as_iso(stamps, [units[column] for column in time]), "year" not in units.values())
    if 3 <= len(time) <= 6 and set(kinds) == {Kind.WHOLE} and columns.table.source.time_column:
        return ParsableTimes(as_iso(stamps, _UNITS_IN_ORDER[: len(time)]))
    return ParsableTimes(stamps)


def _with_dashes(dates: Text) -> Text:
    """Write compact dates such as 20240301 as 2024-03-01."""
    names = [f"{cell[:4]}-{cell[4:6]}-{cell[6:]}" if cell.isdecimal() else cell for cell in dates.names]
    return dates._replace(names=names)


def _clock_numbering(numbers: Text) -> ClockNumbering | None:
    """Find how a column of whole numbers gives the time of day, or return None if it cannot be such a time.

    The whole column is read in one way: as hours (7 is 7:00), as hours and minutes (730 is 7:30), or else as the
    indices of equal periods of a day (of 1 to 48, 2 is 0:30).
    """
    whole = [int(cell) for cell in numbers.names]
    if max(whole) <= 24:
        return HOURS
    if 100 <= max(whole) <= 2400 and all(each % 100 < 60 for each in whole):
        return HOURS_AND_MINUTES
    first = min(1, *whole)
    return ClockNumbering(first, max(whole) - first + 1) if max(whole) < DAY else None


def _as_clock(numbers: Text, numbering: ClockNumbering) -> Text:
    """Rewrite a column of whole numbers as times of day."""
    whole = [int(cell) for cell in numbers.names]
    if numbering == HOURS_AND_MINUTES:
        return numbers._replace(names=[f"{each // 100}:{each % 100:02}" for each in whole])
    starts = ((each - numbering.first) * DAY // numbering.per_day for each in whole)
    return numbers._replace(names=[f"{start // 3600}:{start // 60 % 60:02}:{start % 60:02}" for start in starts])


def read_timeline(columns: Columns, layout: TableLayout, options: RecordingOptions, nodes: Text | None) -> Timeline:
    """Parse the layout's time columns into seconds, allowing for time zones, summer time and clocks that wrap round.

    Parameters
    ----------
    nodes : Text or None
        Each row's node in a long table, and None for a wide one.

    Raises
    ------
    InputError
        If the order of the times is ambiguous, `time_format` does not fit, or a time zone is unknown.
    """
    source = columns.table.source
    time = layout.columns("time_column")
    written = columns.joined(time)
    numbering = options.earlier_style.clock
    parsable = ParsableTimes(written) if options.time_format else parsable_times(columns, time, numbering)
    candidates, kind = _interpretations(source, parsable, options, nodes)
    candidates = _likeliest(candidates, parsable.stamps.names, options)
    exact = options.interval is not None
    seconds = _choose_interpretation(source, candidates, parsable.stamps, is_wide=nodes is None, exact=exact)
    if seconds is None:
        return Timeline(written, None)
    day_first = is_day_first(parsable.stamps.names, seconds) if len(candidates) == 1 and kind == "dates" else None
    period = REPEATS_AFTER.get(kind)
    local = is_local(parsable.stamps.names[-1]) and not period
    zone = layout.columns("zone_column")
    if zone and is_local(parsable.stamps.names[-1]):
        in_utc = _in_utc(columns, Timeline(written, seconds), zone[0], nodes)
        assert in_utc.seconds is not None
        written = in_utc.stamps
        seconds = in_utc.seconds
        local = False
    if nodes is None:
        seconds = seconds[written.codes]
    if period:
        if nodes is None:
            seconds = unwrap_wide_times(seconds, period)
        else:
            seconds = unwrap_long_times(seconds, period, written, nodes)
    elif local and (nodes is None or _grouped_by_time(written)):
        seconds = unwrap_clock_changes(source, with_midnight_last(seconds))
    return Timeline(written, seconds, local, TimeStyle(kind, day_first, parsable.clock))


def _grouped_by_time(stamps: Text) -> bool:
    """Tell whether the rows of each timestamp are consecutive."""
    return bool((np.diff(stamps.codes) >= 0).all())


def _interpretations(
    source: Source, parsable: ParsableTimes, options: RecordingOptions, nodes: Text | None
) -> tuple[list[Array], TimeKind]:
    """Parse the distinct times in every format that fits them all, such as day first and month first.

    Returns a list with an array of seconds for each format, and the kind of time. Numeric timestamps stay in their own
    unit if `options.interval` seems to be in that unit.
    """
    times = parsable.stamps.names
    candidates, clock_only = parse_times(source, times, options.time_format)
    stamps = None if options.time_format or not candidates else numeric_stamps(times)
    if stamps and not _interval_is_in_file_units(source, candidates[0], stamps.per_second, options.interval, nodes):
        return [stamps.seconds], "dates"
    if clock_only:
        return candidates, "times of day"
    if parsable.yearless:
        return candidates, "dates without a year"
    return candidates, "plain numbers" if is_number(times[0]) and not options.time_format else "dates"


def _likeliest(candidates: list[Array], times: list[str], options: RecordingOptions) -> list[Array]:
    """Narrow down the ways to read dates such as 01/02/2024, by an earlier recording and by how evenly they advance."""
    day_first = options.earlier_style.day_first
    if len(candidates) > 1 and day_first is not None:
        candidates = [each for each in candidates if is_day_first(times, each) == day_first] or candidates
    if len(candidates) < 2 or len(times) < 2 or options.interval or not _in_the_same_order(candidates):
        return candidates
    steps = np.diff(np.sort(candidates), axis=1)
    usual = np.median(steps, axis=1)
    if not usual.all():
        return candidates
    # Taking the day for the month turns each change of day into a leap of a month.
    misfit = steps.max(axis=1) / usual
    if options.earlier_step:
        misfit *= np.maximum(usual / options.earlier_step, options.earlier_step / usual)
    return [each for each, own in zip(candidates, misfit, strict=True) if own <= 2 * misfit.min()]


def _in_the_same_order(candidates: list[Array]) -> bool:
    return all(np.array_equal(np.argsort(each), np.argsort(candidates[0])) for each in candidates)


def _interval_is_in_file_units(
    source: Source, numbers: Array, per_second: int | None, interval: float | None, nodes: Text | None
) -> bool:
    """Tell whether `interval` seems to be in the unit of the file's numeric timestamps, and not in seconds. Warn if so.

    An example is 60000 for a minute, where the times are in milliseconds. `numbers` are the distinct timestamps as
    written, and `per_second` is their units in a second, or None for compact ones such as 202403011000.
    """
    if interval is None or per_second == 1:
        return False
    if per_second is None:
        fits = interval in (1e2, 1e4, 1e6)  # it drops the last one, two or three pairs of digits
    else:
        reports = np.bincount(nodes.codes).max() if nodes else len(numbers)
        period = np.ptp(numbers) / max(1, reports - 1)
        fits = interval >= 0.9 * period and (interval % per_second == 0 or interval * per_second > np.ptp(numbers))
    if fits:
        source.note(
            f"interval = {interval:g} was taken in the unit of the times' own numbers. To give it in seconds, say what "
            'they are with time_format, as in "milliseconds" or "%Y%m%d%H%M".'
        )
    return bool(fits)


def _choose_interpretation(
    source: Source, candidates: list[Array], times: Text, is_wide: bool, exact: bool
) -> Array | None:
    """Choose among `candidates`, which are the distinct `times` in seconds as each possible format reads them.

    A format that puts the rows in time order is preferred. That is not enough with `exact`, which asks for the true
    spacing of the times. If none can be chosen, None is returned where the file's order of rows can serve instead, with
    a warning. Otherwise an `InputError` is raised.
    """
    grouped = is_wide or _grouped_by_time(times)
    if len(candidates) > 1 and not exact:  # 01/02 has two meanings, but a file is usually in time order
        if _in_the_same_order(candidates):
            return candidates[0]
        ascending = [each for each in candidates if (np.diff(each) > 0).all()]
        descending = [each for each in candidates if (np.diff(each) < 0).all()]
        if grouped and (ascending or descending):
            return (ascending or descending)[0]
    if len(candidates) == 1:
        return candidates[0]
    if candidates and all(np.array_equal(np.diff(each), np.diff(candidates[0])) for each in candidates):
        return candidates[0]
    if exact or not grouped or (candidates and not is_wide):
        raise source.error(f"the order of times such as {times.names[0]!r} is not clear. {_FORMAT_ADVICE}")
    if len(times.names) > 1:
        ends = (*times.names[:50], *times.names[-50:])
        example = next((text for text in ends if not parse_times(source, [text])[0]), ends[0])
        source.note(f"times such as {example!r} could not be read, so the file's order is kept. {_FORMAT_ADVICE}")
    return None


def _in_utc(columns: Columns, local: Timeline, zone_column: int, nodes: Text | None) -> Timeline:
    """Convert the `local` times to UTC, by each row's time zone in `zone_column`.

    If there are several zones, each row's zone is appended to the text of its time. The hour that repeats in autumn is
    split into its two occurrences. An unknown zone raises an `InputError`.
    """
    assert local.seconds is not None
    table = columns.table
    zones = columns.text(zone_column)
    if unknown := [code for code, name in enumerate(zones.names) if parse_zone(name) is None]:
        raise table.source.error(
            f"the time zone {zones.names[unknown[0]]!r} is not known. Write it as +02:00 or Europe/Paris, or set "
            "zone_column = [] to take the times as they stand.",
            table.line(zones.first_row(unknown[0])),
        )
    stamps = local.stamps.beside(zones) if len(zones.names) > 1 else local.stamps
    rows = stamps.first_rows()
    seconds = local.seconds[local.stamps.codes[rows]]
    zone_of_each = Text(zones.names, zones.codes[rows])
    summer, winter = (utc_offsets(seconds, zone_of_each, fold) for fold in (0, 1))
    times_and_offsets = np.unique(np.column_stack([seconds, summer]), axis=0)
    # Many times that occur with several offsets suggest that the zones describe the stations, and not the times.
    if len(times_and_offsets) > 1 and np.mean(np.diff(times_and_offsets[:, 0]) == 0) > 0.1:
        table.source.note(
            f"the times were taken as local ones, in the zones of the column {columns.header[zone_column]!r}. "
            "If they are all in one zone already, set zone_column = []."
        )
    stamps, originals = split_repeated_hour(stamps, nodes, seconds, summer > winter)
    return Timeline(stamps, np.append(seconds - summer, (seconds - winter)[originals]))
