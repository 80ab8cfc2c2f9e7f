"""Detecting which columns of a recording hold its time, and which others only repeat the time or count the rows."""

import re
from collections.abc import Sequence

import numpy as np

from netsim.arrays import Array
from netsim.errors import InputError
from netsim.readers.recordings.calendar import calendar_columns, is_calendar_part, spells_a_unit, units_by_name
from netsim.readers.recordings.timeline import parsable_times
from netsim.readers.recordings.times import DAY, has_clock, is_local, numeric_stamps, parse_times
from netsim.readers.tables.cells import Text
from netsim.readers.tables.columns import DATED, NUMERIC, Columns, Kind, count_combinations, rough_number
from netsim.readers.tables.names import TIME_NAMES, plain, sounds_like_id

_AMBIGUOUS_TIME_NAMES = ("t", "reading")  # names of the time that may as well name a temperature or a value
_SEARCHED_COLUMNS = 12  # the parts of a time lie among so many of the first columns
_MOST_LINE_FITS = 12  # if more columns run one way, they are signals and not copies of the time
_COMPACT_DATE_LENGTH = len("20240301")
_LATEST_SECONDS = 1e11  # about the year 5000; a larger number is no date
_FEWEST_PERIODS = 12  # in a day; fewer numbers are more likely kinds of value
_FEWEST_ROWS = 10  # with fewer, a sensor's values may rise evenly by chance


def find_time_columns(columns: Columns, among: Sequence[int], nodes: Text | None = None) -> list[int]:
    """Find the column, or the columns that together, give each row's time. The key `time_column` decides if it is set.

    Columns with a name such as `time` are preferred. Others that hold dates are taken if they tell more rows apart.

    Parameters
    ----------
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
    by_name = _select_time_columns(columns, named, among, nodes)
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
    choices.append(_select_time_columns(columns, sorted({*named, *dated}), among, nodes))
    if dated and by_name and all(plain(columns.header[column]) in _AMBIGUOUS_TIME_NAMES for column in by_name):
        by_date = _select_time_columns(columns, dated, among, nodes)
        if not _is_time_like(columns, by_name[0], nodes):
            choices.insert(0, by_date)
    choices = [choice for choice in choices if choice]
    if not choices:
        return []
    best, *others = choices
    for other in others:
        if other != best and _count_distinct_rows(columns, other, nodes) >= 1.5 * _count_distinct_rows(
            columns, best, nodes
        ):
            best = other
    return best


def _stamp_columns(columns: Columns, among: Sequence[int], nodes: Text | None) -> list[int]:
    """List the columns in `among` that hold times written as numbers, such as Unix times.

    Large measurements can look the same, so none is listed if more than two columns do. A column must also run one way
    or repeat across the `nodes`, and agree with the table's column of dates if there is one.
    """
    stamps = [column for column in among if columns.holds_stamps(column)]
    if len(stamps) > 2:
        return []
    stamps = [column for column in stamps if _is_ordered_or_shared(columns, column, nodes)]
    if not stamps:
        return []
    dates = [column for column in among if columns.kind(column) in (Kind.DATE, Kind.DATE_AND_CLOCK)]
    seconds = clock_seconds(columns, dates[:1], len(columns.head(0)))
    if seconds is None:
        return stamps
    return [column for column in stamps if _is_same_moment(columns.head(column), seconds, within=2 * DAY)]


def _is_time_like(columns: Columns, column: int, nodes: Text | None) -> bool:
    """Tell whether a column holds dates or times of day, or numbers that mostly run one way or recur for each node."""
    return columns.kind(column) in DATED or _is_ordered_or_shared(columns, column, nodes)


def _is_ordered_or_shared(columns: Columns, column: int, nodes: Text | None) -> bool:
    """Tell whether a column's numbers behave like times, and not like measurements.

    They do if they mostly run one way, or if the same numbers recur for most nodes. `nodes` is each row's node in a
    long table, and None in a wide one.
    """
    steps = np.diff(columns.numbers(column))
    if nodes and len(columns.text(column).names) * len(nodes.names) <= 1.5 * (len(steps) + 1):
        return True
    return bool(steps.any() and min(np.mean(steps > 0), np.mean(steps < 0)) <= 0.1)


def _count_distinct_rows(columns: Columns, time: Sequence[int], nodes: Text | None) -> int:
    """Count the distinct times, or in a long table the distinct combinations of time and node."""
    texts = columns.texts(time)
    return count_combinations(*texts, nodes) if nodes else count_combinations(*texts)


def _select_time_columns(columns: Columns, choices: list[int], among: Sequence[int], nodes: Text | None) -> list[int]:
    """Select from the columns `choices` those that are needed to give each row's time.

    One column with the whole time is preferred, then a date with its time of day, whose hour may come from any column
    in `among`. Failing that, one column is taken, with each further one that tells at least 10% more rows apart.
    """
    of_kind = {kind: [column for column in choices if columns.kind(column) is kind] for kind in DATED}
    clocks = of_kind[Kind.CLOCK]
    stamps = [column for column in choices if columns.holds_stamps(column)]
    dates = of_kind[Kind.DATE] + [column for column in stamps if len(columns.head(column)[-1]) == _COMPACT_DATE_LENGTH]
    # A time with a zone is preferred to a local one.
    complete = sorted(of_kind[Kind.DATE_AND_CLOCK], key=lambda column: is_local(columns.head(column)[-1]))
    if complete:
        return complete[:1]
    if dates and clocks:
        return sorted([dates[0], clocks[0]])
    if complete_stamps := [column for column in stamps if column not in dates]:
        return complete_stamps[:1]
    if dates and (within_day := _parts_of_a_day(columns, dates[0], among, nodes)):
        return [dates[0], *within_day]
    chosen = (dates or clocks or choices)[:1]
    for column in choices:
        if column in chosen:
            continue
        with_column = _count_distinct_rows(columns, [*chosen, column], nodes)
        if with_column >= 1.1 * _count_distinct_rows(columns, chosen, nodes):
            chosen.append(column)
    return sorted(chosen)


def _parts_of_a_day(columns: Columns, date: int, among: Sequence[int], nodes: Text | None) -> list[int]:
    """Find the columns in `among` that give the time of day for the column `date`, or return an empty list.

    They are the hour and any minute, or else one column that numbers the day's periods, such as half hours from 1 to
    48.
    """
    whole = [column for column in among[:_SEARCHED_COLUMNS] if column != date and columns.kind(column) is Kind.WHOLE]
    for hour in whole:
        if units_by_name([columns.header[hour]]) == ["hour"] and _holds_hours(columns, hour):
            # With the month taken, `mm` can only be the minute.
            has_minute = hour + 1 in whole and units_by_name(["month", columns.header[hour + 1]])[1] == "minute"
            return [hour, hour + 1] if has_minute and np.nanmax(columns.numbers(hour + 1)) < 60 else [hour]
    rows = len(columns.table)
    if not whole or _count_distinct_rows(columns, [date], nodes) > rows / _FEWEST_PERIODS * 1.5:
        return []
    for column, text in zip(whole, columns.texts(whole), strict=True):
        numbers = sorted(map(rough_number, text.names))
        numbered = len(numbers) >= _FEWEST_PERIODS and numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()
        is_period = numbered and not sounds_like_id(columns.header[column])
        if is_period and _count_distinct_rows(columns, [date, column], nodes) >= 0.95 * rows:
            return [column]
    return []


def _holds_hours(columns: Columns, column: int) -> bool:
    """Tell whether a column holds the hour of the day.

    It does if its numbers are whole, and it is either named `hour` or mostly counts up within 0 to 24.
    """
    if columns.kind(column) is not Kind.WHOLE:
        return False
    if plain(columns.header[column]) == "hour":
        return True
    hours = columns.numbers(column)
    counts_up = len(hours) > 1 and np.mean(np.diff(hours) >= 0) > 0.7
    return bool(np.nanmin(hours) >= 0 and np.nanmax(hours) <= 24 and counts_up)


def is_quantity(columns: Columns, column: int, nodes: Text | None = None) -> bool:
    """Tell whether a column named `T` or `reading`, which could be the time, holds measurements instead.

    It does if its numbers go both up and down, and are not merely times in shuffled rows. Any other name gives False.

    Parameters
    ----------
    nodes : Text, optional
        Each row's node, if the table is long.
    """
    if plain(columns.header[column]) not in _AMBIGUOUS_TIME_NAMES or columns.kind(column) not in NUMERIC:
        return False
    numbers = columns.numbers(column)
    text = columns.text(column)
    if nodes:
        shared = len(text.names) * len(nodes.names) <= 1.5 * len(numbers)
        if shared and count_combinations(text, nodes) >= 0.9 * len(numbers):
            return False
        by_node = np.argsort(nodes.codes, kind="stable")
        steps = np.diff(numbers[by_node])[np.diff(nodes.codes[by_node]) == 0]
    elif len(text.names) == len(numbers) and _has_even_steps(np.sort(numbers)):
        return False
    else:
        steps = np.diff(numbers)
    rises, falls = np.sum(steps > 0), np.sum(steps < 0)
    return bool(len(numbers) >= _FEWEST_ROWS and min(rises, falls) > 0.25 * (rises + falls))


def _has_even_steps(numbers: Array) -> bool:
    """Tell whether `numbers` rise or fall evenly: 80% of the steps are within 2% of the median step, which is not 0."""
    steps = np.diff(numbers)
    usual = np.median(steps) if len(steps) else 0
    return bool(usual != 0 and np.mean(np.abs(steps - usual) <= 0.02 * abs(usual)) >= 0.8)


def counting_columns(columns: Columns, among: Sequence[int]) -> list[int]:
    """List the columns that change by a constant step from row to row, as a counter or an elapsed time does.

    A table of under ten rows has none, as a sensor's values could then do so by chance.

    Parameters
    ----------
    among : sequence of int
        The columns to examine.
    """
    if len(columns.table) < _FEWEST_ROWS:
        return []

    def counts(column: int) -> bool:
        head = np.array([rough_number(cell) for cell in columns.head(column)])
        return _has_even_steps(head) and _has_even_steps(columns.numbers(column))

    return [column for column in among if counts(column)]


def rising_first_column(columns: Columns, among: Sequence[int], jitter: float = np.inf) -> bool:
    """Tell whether the column `among[0]` rises in every row, as a time does, while the next few in `among` do not.

    It is False with under 3 columns or 20 rows, which are too few to tell.

    Parameters
    ----------
    jitter : float
        The fraction of the median step within which 90% of the steps must lie.
    """

    def never_falls(column: int) -> bool:
        steps = np.diff([rough_number(cell) for cell in columns.head(column)])
        return bool((steps >= 0).all() and steps.any())

    if len(among) < 3 or len(columns.table) < 2 * _FEWEST_ROWS or not never_falls(among[0]):
        return False
    if any(map(never_falls, among[1:10])):
        return False
    steps = np.diff(columns.numbers(among[0]))
    if not (steps > 0).all():
        return False
    return bool(np.mean(np.abs(steps / np.median(steps) - 1) <= jitter) >= 0.9)


def linear_in_time(columns: Columns, among: Sequence[int], time: Sequence[int]) -> list[int]:
    """Find the columns that are the time in another unit, such as a decimal year or the seconds since the start.

    A meter that counts up does not qualify: it strays from a straight line by 0.3 of its median step or more.

    Parameters
    ----------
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
    seconds = clock_seconds(columns, time) if 0 < len(suspects) <= _MOST_LINE_FITS else None
    if seconds is None or not np.ptp(seconds):
        return []
    complete = [column for column in suspects if np.isfinite(columns.numbers(column)).all()]
    return [column for column in complete if is_linear(columns.numbers(column), seconds)]


def clock_seconds(columns: Columns, time: Sequence[int], rows: int | None = None) -> Array | None:
    """Parse each row's time, ignoring any zone, as evidence for detection. `read_timeline` gives the final times.

    Parameters
    ----------
    time : sequence of int
        The columns of the time.
    rows : int, optional
        Only so many of the first rows.

    Returns
    -------
    ndarray of shape (rows,) or None
        Seconds, or None if the times cannot be parsed. Of several interpretations, one that ascends is preferred, and
        then the one with the shortest span.
    """
    if not time:
        return None
    stamps = parsable_times(columns, time).stamps
    codes = stamps.codes[:rows]
    cells = [
        re.sub(r"(Z|[+-]\d\d:?\d\d| [A-Z]{3,4})$", "", cell) if has_clock(cell) else cell
        for cell in stamps.names[: codes.max() + 1]
    ]
    if found := numeric_stamps(cells):
        return found.seconds[codes]
    try:
        candidates, _ = parse_times(columns.table.source, cells)
    except InputError:
        return None
    in_order = [seconds for seconds in candidates if (np.diff(seconds) > 0).all()]
    return min(in_order or candidates, key=np.ptp)[codes] if candidates else None


def repeats_of_the_time(columns: Columns, among: Sequence[int], time: Sequence[int]) -> list[int]:
    """Find the columns of numbers that repeat the time, whole or in part.

    Parameters
    ----------
    time : sequence of int
        The columns that were taken for the time.
    """
    is_dated = any(columns.kind(c) in DATED or columns.holds_stamps(c) for c in time) or len(time) > 1
    found = {column for column in among if spells_a_unit(columns.header[column]) and columns.kind(column) is Kind.WHOLE}
    if not is_dated:
        found |= set(calendar_columns(columns, among))
    found |= {c for c in among if plain(columns.header[c]) in TIME_NAMES and _named_time_is_time(columns, c)}
    others = [c for c in among if c not in found and (columns.kind(c) is Kind.WHOLE or columns.holds_stamps(c))]
    first = clock_seconds(columns, time, len(columns.head(0))) if others and is_dated else None
    if first is None or np.abs(first).max() > _LATEST_SECONDS:
        return sorted(found)
    found |= {column for column in others if _is_same_moment(columns.head(column), first)}
    suspects = [column for column in others if _may_be_calendar_part(columns.head(column), first)]
    seconds = clock_seconds(columns, time) if suspects and len(columns.table) >= _FEWEST_ROWS else None
    if seconds is not None:
        columns.texts(suspects)  # fetch them in one pass
        found |= {
            column for column in suspects if is_calendar_part(columns.header[column], columns.numbers(column), seconds)
        }
    return sorted(found)


def _is_same_moment(cells: list[str], seconds: Array, within: float = DAY) -> bool:
    """Tell whether `cells` are numeric timestamps that each lie at most `within` seconds from the time in `seconds`.

    The margin is wide because the two may be in different time zones.
    """
    stamps = numeric_stamps(cells)
    return stamps is not None and bool((np.abs(stamps.seconds - seconds) <= within).all())


def _named_time_is_time(columns: Columns, column: int) -> bool:
    """Tell whether a column with a name such as `time` or `date` really holds a time.

    Only `T` and `reading` are doubted, as they may name measurements: they must hold whole numbers that never fall.
    """
    if plain(columns.header[column]) not in _AMBIGUOUS_TIME_NAMES:
        return True
    return columns.kind(column) is Kind.WHOLE and bool((np.diff(columns.numbers(column)) >= 0).all())


def _may_be_calendar_part(cells: list[str], seconds: Array) -> bool:
    """Tell from a column's first `cells` whether it may only repeat a part of the rows' times, such as the month.

    `seconds` are the times of those rows. A constant from 0 to 2200 passes too, as the rows may all lie in one year or
    month. This is a quick test before `is_calendar_part` reads the whole column.
    """
    numbers = np.array([rough_number(cell) for cell in cells])
    if not np.isfinite(numbers).all():
        return False
    return bool(np.ptp(numbers) == 0 and 0 <= numbers[0] <= 2200) or is_calendar_part("", numbers, seconds)
