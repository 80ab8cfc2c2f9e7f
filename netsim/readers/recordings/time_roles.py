"""Which columns of a recording hold its time, and which others only repeat the time or count the rows."""

import re
from collections.abc import Sequence

import numpy as np

from netsim.arrays import Array
from netsim.errors import InputError
from netsim.readers.recordings.calendar import calendar_columns, is_calendar_part, spells_a_unit, units_by_name
from netsim.readers.recordings.timeline import legible_times
from netsim.readers.recordings.times import DAY, has_clock, is_local, numeric_stamps, readings_of
from netsim.readers.tables.cells import Text
from netsim.readers.tables.columns import DATED, NUMERIC, Columns, Kind, count_combinations, rough_number
from netsim.readers.tables.names import TIME_NAMES, plain, sounds_like_id

_ALSO_QUANTITIES = ("t", "reading")  # names of the time that may as well name a temperature or a value
_SEARCHED = 12  # the parts of a time lie among so many of the first columns
_FEWEST_PERIODS = 12  # in a day; fewer numbers are more likely kinds of value
_FEWEST_ROWS = 10  # with fewer, a sensor's values may rise evenly by chance


def find_time_columns(columns: Columns, among: Sequence[int], nodes: Text | None = None) -> list[int]:
    """Find the columns that give each row's time between them. The key `time_column` decides if it is set.

    Columns that are named like a time come first. Others that hold dates are taken if they tell more rows apart.

    Parameters
    ----------
    columns : Columns
    among : sequence of int
        The columns that may have this role.
    nodes : Text, optional
        Each row's node, if the table is long.

    Returns
    -------
    list of int
        Empty if no column looks like a time.
    """
    table = columns.table
    if table.source.time_column is not None:
        return table.columns_named(columns.header, table.source.time_column, "time_column")
    named = [
        column
        for column in among
        if plain(columns.header[column]) in TIME_NAMES and not is_quantity(columns, column, nodes)
    ]
    by_name = _one_time_of(columns, named, among, nodes)
    if any(columns.kind(column) is Kind.DATE_AND_CLOCK for column in by_name):
        return by_name
    stamps = _stamp_columns(columns, among, nodes)
    dated = [column for column in among if column in stamps or columns.kind(column) in DATED]
    calendar = list(calendar_columns(columns, among))
    if calendar and not any(columns.kind(column) is Kind.DATE for column in dated):
        clocks = [column for column in dated if columns.kind(column) is Kind.CLOCK and column not in calendar]
        choices = [calendar + clocks[:1], by_name]
    else:
        choices = [by_name]
    choices.append(_one_time_of(columns, sorted({*named, *dated}), among, nodes))
    if dated and by_name and all(plain(columns.header[column]) in _ALSO_QUANTITIES for column in by_name):
        by_date = _one_time_of(columns, dated, among, nodes)
        if not _is_time_like(columns, by_name[0], nodes):
            choices.insert(0, by_date)
    best, *others = [choice for choice in choices if choice] or [[]]
    for other in others:
        if other != best and _rows_told_apart(columns, other, nodes) >= 1.5 * _rows_told_apart(columns, best, nodes):
            best = other
    return best


def _stamp_columns(columns: Columns, among: Sequence[int], nodes: Text | None) -> list[int]:
    """Numbers that look like times are not, if many columns do, or if they contradict the dates in another column."""
    stamps = [column for column in among if columns.holds_stamps(column)]
    stamps = [column for column in stamps if len(stamps) <= 2 and _is_ordered_or_shared(columns, column, nodes)]
    dates = [column for column in among if stamps and columns.kind(column) in (Kind.DATE, Kind.DATE_AND_CLOCK)][:1]
    if (seconds := clock_seconds(columns, dates, len(columns.head(0)))) is None:
        return stamps
    return [column for column in stamps if _is_same_moment(columns.head(column), seconds, within=2 * DAY)]


def _is_time_like(columns: Columns, column: int, nodes: Text | None) -> bool:
    """Whether a column holds dates, or numbers that run one way or that the nodes share."""
    return columns.kind(column) in DATED or _is_ordered_or_shared(columns, column, nodes)


def _is_ordered_or_shared(columns: Columns, column: int, nodes: Text | None) -> bool:
    """Large measured values look like Unix times, but they neither run one way nor are the same for all nodes."""
    steps = np.diff(columns.numbers(column))
    if nodes and len(columns.text(column).names) * len(nodes.names) <= 1.5 * (len(steps) + 1):
        return True
    return bool(steps.any() and min(np.mean(steps > 0), np.mean(steps < 0)) <= 0.1)


def _rows_told_apart(columns: Columns, time: Sequence[int], nodes: Text | None) -> int:
    return count_combinations(*columns.texts(time), *([nodes] if nodes else []))


def _one_time_of(columns: Columns, choices: list[int], among: Sequence[int], nodes: Text | None) -> list[int]:
    """One column if it holds the whole time. Otherwise a date and its clock, or as many columns as it takes."""
    of_kind = {kind: [column for column in choices if columns.kind(column) is kind] for kind in DATED}
    stamps = [column for column in choices if columns.holds_stamps(column)]
    dates = of_kind[Kind.DATE] + [column for column in stamps if len(columns.head(column)[-1]) == 8]
    whole = sorted(of_kind[Kind.DATE_AND_CLOCK], key=lambda column: is_local(columns.head(column)[-1]))
    if dates and of_kind[Kind.CLOCK]:
        return whole[:1] or sorted([dates[0], of_kind[Kind.CLOCK][0]])
    if whole := whole or [column for column in stamps if column not in dates]:
        return whole[:1]
    chosen = dates[:1] or of_kind[Kind.CLOCK][:1] or choices[:1]
    if dates and (within_day := _parts_of_a_day(columns, dates[0], among, nodes)):
        return [dates[0], *within_day]
    for column in choices:
        if column not in chosen and _rows_told_apart(columns, [*chosen, column], nodes) >= 1.1 * _rows_told_apart(
            columns, chosen, nodes
        ):
            chosen.append(column)
    return sorted(chosen)


def _parts_of_a_day(columns: Columns, date: int, among: Sequence[int], nodes: Text | None) -> list[int]:
    """Beside a date: the hour and any minute, or else a column that numbers the day's periods."""
    whole = [column for column in among[:_SEARCHED] if column != date and columns.kind(column) is Kind.WHOLE]
    for hour in whole:
        if units_by_name([columns.header[hour]]) == ["hour"] and _holds_hours(columns, hour):
            has_minute = hour + 1 in whole and units_by_name(["month", columns.header[hour + 1]])[1] == "minute"
            return [hour, hour + 1] if has_minute and np.nanmax(columns.numbers(hour + 1)) < 60 else [hour]
    rows = len(columns.table)
    if not whole or _rows_told_apart(columns, [date], nodes) > rows / _FEWEST_PERIODS * 1.5:
        return []
    for column, text in zip(whole, columns.texts(whole), strict=True):
        numbers = sorted(map(rough_number, text.names))
        numbered = len(numbers) >= _FEWEST_PERIODS and numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()
        is_period = numbered and not sounds_like_id(columns.header[column])
        if is_period and _rows_told_apart(columns, [date, column], nodes) >= 0.95 * rows:
            return [column]
    return []


def _holds_hours(columns: Columns, column: int) -> bool:
    if columns.kind(column) is not Kind.WHOLE:
        return False
    if plain(columns.header[column]) == "hour":
        return True
    hours = columns.numbers(column)
    counts_up = np.mean(np.diff(hours) >= 0) > 0.7 if len(hours) > 1 else False
    return bool(np.nanmin(hours) >= 0 and np.nanmax(hours) <= 24 and counts_up)


def is_quantity(columns: Columns, column: int, nodes: Text | None = None) -> bool:
    """Whether a column with a name such as `T` holds measured values: they go up and down, and are no shuffled times.

    Parameters
    ----------
    columns : Columns
    column : int
    nodes : Text, optional
        Each row's node, if the table is long.
    """
    if plain(columns.header[column]) not in _ALSO_QUANTITIES or columns.kind(column) not in NUMERIC:
        return False
    numbers, text = columns.numbers(column), columns.text(column)
    if nodes:
        shared = len(text.names) * len(nodes.names) <= 1.5 * len(numbers)
        if shared and count_combinations(text, nodes) >= 0.9 * len(numbers):
            return False
        by_node = np.argsort(nodes.codes, kind="stable")
        steps = np.diff(numbers[by_node])[np.diff(nodes.codes[by_node]) == 0]
    elif len(text.names) == len(numbers) and _rises_evenly(np.sort(numbers)):
        return False
    else:
        steps = np.diff(numbers)
    rises, falls = np.sum(steps > 0), np.sum(steps < 0)
    return bool(len(numbers) >= _FEWEST_ROWS and min(rises, falls) > 0.25 * (rises + falls))


def _rises_evenly(numbers: Array) -> bool:
    steps = np.diff(numbers)
    usual = np.median(steps) if len(steps) else 0
    return bool(usual != 0 and np.mean(np.abs(steps - usual) <= 0.02 * abs(usual)) >= 0.8)


def counting_columns(columns: Columns, among: Sequence[int]) -> list[int]:
    """The columns that advance by one step from row to row, as a counter or an elapsed time does and no sensor.

    Parameters
    ----------
    columns : Columns
    among : sequence of int
    """

    def counts(column: int) -> bool:
        return _rises_evenly(np.array([rough_number(cell) for cell in columns.head(column)])) and _rises_evenly(
            columns.numbers(column)
        )

    return [column for column in among if counts(column)] if len(columns.table) >= _FEWEST_ROWS else []


def rising_first_column(columns: Columns, among: Sequence[int], jitter: float = np.inf) -> bool:
    """Whether the first of these columns rises in every row while the next ones do not, as a time or a meter does.

    Parameters
    ----------
    columns : Columns
    among : sequence of int
    jitter : float
        The share by which nearly all of its steps may differ from the usual one.
    """

    def never_falls(column: int) -> bool:
        steps = np.diff([rough_number(cell) for cell in columns.head(column)])
        return bool((steps >= 0).all() and steps.any())

    if len(among) < 3 or len(columns.table) < 2 * _FEWEST_ROWS or not never_falls(among[0]):
        return False
    if any(map(never_falls, among[1:10])) or not ((steps := np.diff(columns.numbers(among[0]))) > 0).all():
        return False
    return bool(np.mean(np.abs(steps / np.median(steps) - 1) <= jitter) >= 0.9)


def linear_in_time(columns: Columns, among: Sequence[int], time: Sequence[int]) -> list[int]:
    """The columns that are the time in another unit, such as a decimal year or the seconds since the start.

    A meter that counts up does not qualify: it strays from a straight line by more than one of its steps.

    Parameters
    ----------
    columns : Columns
    among : sequence of int
    time : sequence of int
        The columns that were taken for the time.
    """

    def runs_one_way(column: int) -> bool:
        steps = np.diff([rough_number(cell) for cell in columns.head(column)[:_FEWEST_ROWS]])
        return bool((steps > 0).all() or (steps < 0).all())

    def is_linear(numbers: Array, seconds: Array) -> bool:
        line = np.polynomial.Polynomial.fit(seconds, numbers, 1)
        return bool(np.abs(numbers - line(seconds)).max() < 0.3 * np.median(np.abs(np.diff(numbers))))

    suspects = [column for column in among if runs_one_way(column)] if len(columns.table) >= _FEWEST_ROWS else []
    seconds = clock_seconds(columns, time) if 0 < len(suspects) <= _SEARCHED else None
    if seconds is None or not np.ptp(seconds):
        return []
    complete = [column for column in suspects if np.isfinite(columns.numbers(column)).all()]
    return [column for column in complete if is_linear(columns.numbers(column), seconds)]


def clock_seconds(columns: Columns, time: Sequence[int], rows: int | None = None) -> Array | None:
    """Each row's time as its clock showed it, or None if that cannot be read. This is evidence, not the timeline.

    Parameters
    ----------
    columns : Columns
    time : sequence of int
        The columns of the time.
    rows : int, optional
        Only so many of the first rows.
    """
    if not time:
        return None
    stamps = legible_times(columns, time).stamps
    codes = stamps.codes[:rows]
    cells = [
        re.sub(r"(Z|[+-]\d\d:?\d\d| [A-Z]{3,4})$", "", cell) if has_clock(cell) else cell
        for cell in stamps.names[: codes.max() + 1]
    ]
    if found := numeric_stamps(cells):
        return found.seconds[codes]
    try:
        ways, _ = readings_of(columns.table.source, cells)
    except InputError:
        return None
    in_order = [way for way in ways if (np.diff(way) > 0).all()]
    return min(in_order or ways, key=np.ptp)[codes] if ways else None


def repeats_of_the_time(columns: Columns, among: Sequence[int], time: Sequence[int]) -> list[int]:
    """The columns of numbers that say the time again, whole or in part.

    Parameters
    ----------
    columns : Columns
    among : sequence of int
    time : sequence of int
        The columns that were taken for the time.
    """
    is_dated = any(columns.kind(c) in DATED or columns.holds_stamps(c) for c in time) or len(time) > 1
    found = {column for column in among if spells_a_unit(columns.header[column]) and columns.kind(column) is Kind.WHOLE}
    found |= set() if is_dated else set(calendar_columns(columns, among))
    found |= {c for c in among if plain(columns.header[c]) in TIME_NAMES and _is_no_quantity(columns, c)}
    others = [c for c in among if c not in found and (columns.kind(c) is Kind.WHOLE or columns.holds_stamps(c))]
    first = clock_seconds(columns, time, len(columns.head(0))) if others and is_dated else None
    if first is None or np.abs(first).max() > 1e11:
        return sorted(found)
    found |= {column for column in others if _is_same_moment(columns.head(column), first)}
    suspects = [column for column in others if _may_be_calendar_part(columns.head(column), first)]
    if suspects and len(columns.table) >= _FEWEST_ROWS and (seconds := clock_seconds(columns, time)) is not None:
        columns.texts(suspects)
        found |= {
            column for column in suspects if is_calendar_part(columns.header[column], columns.numbers(column), seconds)
        }
    return sorted(found)


def _is_same_moment(cells: list[str], seconds: Array, within: float = DAY) -> bool:
    """Only roughly, as the two may be in different zones."""
    stamps = numeric_stamps(cells)
    return stamps is not None and bool((np.abs(stamps.seconds - seconds) <= within).all())


def _is_no_quantity(columns: Columns, column: int) -> bool:
    """Beside a time, a column `T` or `reading` is a quantity unless it never falls."""
    if plain(columns.header[column]) not in _ALSO_QUANTITIES:
        return True
    return columns.kind(column) is Kind.WHOLE and bool((np.diff(columns.numbers(column)) >= 0).all())


def _may_be_calendar_part(cells: list[str], seconds: Array) -> bool:
    numbers = np.array([rough_number(cell) for cell in cells])
    if not np.isfinite(numbers).all():
        return False
    return bool(np.ptp(numbers) == 0 and 0 <= numbers[0] <= 2200) or is_calendar_part("", numbers, seconds)
