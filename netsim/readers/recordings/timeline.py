"""Each row's time in seconds, from the columns that a recording's layout gives for it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.readers.recordings.calendar import as_iso, calendar_columns
from netsim.readers.recordings.clocks import (
    over_clock_changes,
    rows_over_midnight,
    second_pass,
    times_over_midnight,
    with_midnight_last,
)
from netsim.readers.recordings.recorded import RecordingOptions
from netsim.readers.recordings.times import DAY, is_local, numeric_stamps, readings_of
from netsim.readers.recordings.zones import parse_zone, utc_offsets
from netsim.readers.source import Source
from netsim.readers.tables.cells import Text
from netsim.readers.tables.columns import Columns, Kind
from netsim.readers.tables.layout import TableLayout

_WHICH_WAY = 'Set time_format, as in "%d/%m/%Y %H:%M", or write them as 2024-03-01 10:00.'
_LEAP_YEAR = 366 * DAY
_UNITS_IN_ORDER = ("year", "month", "day", "hour", "minute", "second")


class LegibleTimes(NamedTuple):
    """Times in a form that can be parsed, and whether they are dates without a year."""

    stamps: Text
    yearless: bool = False


class Timeline(NamedTuple):
    """The times of a table's rows.

    Parameters
    ----------
    stamps : Text
        Each row's time as it was written.
    seconds : ndarray or None
        For each distinct stamp of a long table, or each row of a wide one. None if only the file's order can be had.
    local : bool
        Whether they are local times without a zone, which repeat an hour in autumn.
    """

    stamps: Text
    seconds: Array | None
    local: bool = False


def legible_times(columns: Columns, time: Sequence[int]) -> LegibleTimes:
    """Join the columns of the time into text that can be parsed.

    Parameters
    ----------
    columns : Columns
    time : sequence of int
    """
    stamps, kinds = columns.joined(time), [columns.kind(column) for column in time]
    is_date = [kind is Kind.DATE or columns.holds_stamps(column) for column, kind in zip(time, kinds, strict=True)]
    if len(time) == 3 and is_date[0] and kinds[1:] == [Kind.WHOLE] * 2:
        clock = columns.joined(time[1:])
        clock = clock._replace(
            names=[f"{hour}:{minute:0>2}" for hour, _, minute in (each.partition(" ") for each in clock.names)]
        )
        return LegibleTimes(_with_dashes(columns.text(time[0])).beside(clock))
    if len(time) == 2 and sum(is_date) == 1:
        date, clock = columns.texts(time if is_date[0] else time[::-1])
        is_number = kinds[is_date[0]] is Kind.WHOLE
        return LegibleTimes(_with_dashes(date).beside(_as_clock(clock) if is_number else clock))
    units = calendar_columns(columns, [c for c, kind in zip(time, kinds, strict=True) if kind is not Kind.CLOCK])
    units |= {column: "clock" for column, kind in zip(time, kinds, strict=True) if kind is Kind.CLOCK and units}
    if len(units) == len(time) and not any(is_date):
        return LegibleTimes(as_iso(stamps, [units[column] for column in time]), "year" not in units.values())
    if 3 <= len(time) <= 6 and set(kinds) == {Kind.WHOLE} and columns.table.source.time_column:
        return LegibleTimes(as_iso(stamps, _UNITS_IN_ORDER[: len(time)]))
    return LegibleTimes(stamps)


def _with_dashes(dates: Text) -> Text:
    compact = (f"{cell[:4]}-{cell[4:6]}-{cell[6:]}" if cell.isdecimal() else cell for cell in dates.names)
    return dates._replace(names=list(compact))


def _as_clock(numbers: Text) -> Text:
    """Hours such as 7, hours and minutes such as 730, or else the numbers of periods that share a day evenly."""
    whole = [int(cell) for cell in numbers.names if cell.isdecimal()]
    if len(whole) == len(numbers.names) and max(whole) <= 24:
        return numbers._replace(names=[f"{hour}:00" for hour in whole])
    if len(whole) == len(numbers.names) and 100 <= max(whole) <= 2400 and all(each % 100 < 60 for each in whole):
        return numbers._replace(names=[f"{each // 100}:{each % 100:02}" for each in whole])
    if len(whole) < len(numbers.names) or max(whole) >= DAY:
        return numbers
    first = min(1, *whole)
    starts = ((each - first) * DAY // (max(whole) - first + 1) for each in whole)
    return numbers._replace(names=[f"{start // 3600}:{start // 60 % 60:02}:{start % 60:02}" for start in starts])


def read_timeline(columns: Columns, layout: TableLayout, options: RecordingOptions, nodes: Text | None) -> Timeline:
    """Read the times that the layout names.

    Parameters
    ----------
    columns : Columns
    layout : TableLayout
    options : RecordingOptions
    nodes : Text or None
        Each row's node in a long table, and None for a wide one.
    """
    source, time = columns.table.source, layout.columns("time_column")
    written = columns.joined(time)
    legible = LegibleTimes(written) if options.time_format else legible_times(columns, time)
    ways, period = _ways_to_read(source, legible, options, nodes)
    seconds = _the_one_way(source, ways, legible.stamps, nodes is None, exact=options.interval is not None)
    if seconds is None:
        return Timeline(written, None)
    local = is_local(legible.stamps.names[-1]) and not period
    if (zone := layout.columns("zone_column")) and is_local(legible.stamps.names[-1]):
        in_utc = _in_utc(columns, Timeline(written, seconds), zone[0], nodes)
        assert in_utc.seconds is not None
        written, seconds, local = in_utc.stamps, in_utc.seconds, False
    if nodes is None:
        seconds = seconds[written.codes]
    if period:
        seconds = (
            rows_over_midnight(seconds, period)
            if nodes is None
            else times_over_midnight(seconds, period, written, nodes)
        )
    elif local and (nodes is None or _grouped_by_time(written)):
        seconds = over_clock_changes(source, with_midnight_last(seconds))
    return Timeline(written, seconds, local)


def _grouped_by_time(stamps: Text) -> bool:
    return bool((np.diff(stamps.codes) >= 0).all())


def _ways_to_read(
    source: Source, legible: LegibleTimes, options: RecordingOptions, nodes: Text | None
) -> tuple[list[Array], float | None]:
    """The seconds of each distinct time in every way that it can be read; and the period, if the times go round."""
    times = legible.stamps.names
    ways, clock_only = readings_of(source, times, options.time_format)
    stamps = None if options.time_format or not ways else numeric_stamps(times)
    if stamps and not _interval_is_in_file_units(source, ways[0], stamps.per_second, options.interval, nodes):
        ways = [stamps.seconds]
    return ways, DAY if clock_only else _LEAP_YEAR if legible.yearless else None


def _interval_is_in_file_units(
    source: Source, numbers: Array, per_second: int | None, interval: float | None, nodes: Text | None
) -> bool:
    """A scenario may give `interval` in the numbers' own unit, such as 60000 for a minute of milliseconds."""
    if interval is None or per_second == 1:
        return False
    if per_second is None:
        fits = interval in (1e2, 1e4, 1e6)  # one more pair of the stamp's digits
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


def _the_one_way(source: Source, ways: list[Array], times: Text, by_row: bool, exact: bool) -> Array | None:
    """The seconds of each distinct time, or None if only the file's order can be had.

    `exact` asks for true seconds, and not just their order.
    """
    grouped = by_row or _grouped_by_time(times)
    if len(ways) > 1 and not exact:  # 01/02 can be read in two ways, but a file mostly runs one way in time
        alike = all(np.array_equal(np.argsort(way), np.argsort(ways[0])) for way in ways)
        steady = [way for sign in (1, -1) for way in ways if grouped and (sign * np.diff(way) > 0).all()]
        ways = ways[:1] if alike else steady[:1] or ways
    if len(ways) == 1 or (ways and all(np.array_equal(np.diff(way), np.diff(ways[0])) for way in ways)):
        return ways[0]
    if exact or not grouped or (ways and not by_row):
        raise source.error(f"the order of times such as {times.names[0]!r} is not clear. {_WHICH_WAY}")
    if len(times.names) > 1:
        ends = (*times.names[:50], *times.names[-50:])
        odd = next((text for text in ends if not readings_of(source, [text])[0]), ends[0])
        source.note(f"times such as {odd!r} could not be read, so the file's order is kept. {_WHICH_WAY}")
    return None


def _in_utc(columns: Columns, local: Timeline, zone_column: int, nodes: Text | None) -> Timeline:
    """Apply each row's zone. Where the zones differ, they are added to the times as written."""
    assert local.seconds is not None
    table, zones = columns.table, columns.text(zone_column)
    if unknown := [code for code, name in enumerate(zones.names) if parse_zone(name) is None]:
        raise table.source.error(
            f"the time zone {zones.names[unknown[0]]!r} is not known. Write it as +02:00 or Europe/Paris, or set "
            "zone_column = [] to take the times as they stand.",
            table.line(zones.first_row(unknown[0])),
        )
    stamps = local.stamps.beside(zones) if len(zones.names) > 1 else local.stamps
    rows = stamps.first_rows()
    seconds, zone_of_each = local.seconds[local.stamps.codes[rows]], Text(zones.names, zones.codes[rows])
    summer, winter = (utc_offsets(seconds, zone_of_each, fold) for fold in (0, 1))
    in_force = np.unique(np.column_stack([seconds, summer]), axis=0)
    if np.mean(np.diff(in_force[:, 0]) == 0) > 0.1 if len(in_force) > 1 else False:
        table.source.note(
            f"the times were taken as local ones, in the zones of the column {columns.header[zone_column]!r}. "
            "If they are all in one zone already, set zone_column = []."
        )
    stamps, again = second_pass(stamps, nodes, seconds, summer > winter)
    return Timeline(stamps, np.append(seconds - summer, (seconds - winter)[again]))
