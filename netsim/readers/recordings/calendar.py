"""Finding and joining dates that are spread over several columns, such as year, month and day."""

import re
from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np

from netsim.arrays import Array
from netsim.readers.recordings.times import DAY
from netsim.readers.tables.cells import Text
from netsim.readers.tables.columns import Columns, Kind
from netsim.readers.tables.names import plain

DAY_OF_YEAR = "dayofyear"
_RANGES = {
    "year": (0, 2200),
    "month": (1, 12),
    "day": (1, 31),
    "hour": (0, 24),
    "minute": (0, 59),
    "second": (0, 60),
    DAY_OF_YEAR: (1, 366),
}
_ORDERS_OF_A_DATE = (
    ("year", "month", "day"),
    ("day", "month", "year"),
    ("month", "day", "year"),
    ("year", "month"),
    ("year", DAY_OF_YEAR),
    ("month", "day"),
)
_CLOCK_UNITS = ("hour", "minute", "second")
_FEWEST_DATES = 8  # with fewer, columns of counts might pass for a calendar by chance
_SEARCHED_COLUMNS = 12  # at each end of the table
_STEP_TOLERANCE = 0.11  # relative, and wide enough for months of 28 to 31 days
_LAST_SHORT_YEAR_IN_2000S = 40


def spells_a_unit(name: str) -> bool:
    """Tell whether a column's name is that of a calendar unit in full, such as `Month`."""
    return plain(name) in _RANGES


def units_by_name(names: Sequence[str]) -> list[str | None]:
    """Find the calendar unit that each name spells or abbreviates, as `Yr`, `MM` and `doy` do.

    Parameters
    ----------
    names : sequence of str
        In the file's order, so that the second `mm` is the minute.

    Returns
    -------
    list of str or None
        A unit such as "year" for each name, or None if it suggests none that is still free.
    """
    spelt = [plain(name) if spells_a_unit(name) else None for name in names]
    units: list[str | None] = []
    for name, unit in zip(names, spelt, strict=True):
        free = [each for each in _RANGES if each not in spelt and each not in units]
        units.append(unit or _abbreviated_unit(name, free))
    return units


def _abbreviated_unit(name: str, units: list[str]) -> str | None:
    """Return the first of the calendar `units` that `name` abbreviates, as "Yr" does "year", or None.

    The unit must begin with the name's first letter, and have the name's other letters in order.
    """
    letters = re.sub(r"(.)\1+", r"\1", plain(name))  # "yyyy" becomes "y"
    if not letters.isalpha():
        return None
    pattern = ".*".join(map(re.escape, letters))
    return next((unit for unit in units if re.match(pattern, unit)), None)


def calendar_columns(columns: Columns, among: Sequence[int]) -> dict[int, str]:
    """Find the columns that each hold one part of a date, such as the year, the month or the day.

    They are recognised by their names, or else because together they give dates that advance steadily.

    Parameters
    ----------
    among : sequence of int
        The columns that may have this role.

    Returns
    -------
    dict of int to str
        The unit of each such column. Empty if there are none.
    """
    spelt = {column: plain(columns.header[column]) for column in among if spells_a_unit(columns.header[column])}
    searched = list(dict.fromkeys([*among[:_SEARCHED_COLUMNS], *among[-_SEARCHED_COLUMNS:]]))
    whole = [column for column in searched if columns.kind(column) is Kind.WHOLE]
    guessed = zip(whole, units_by_name([columns.header[column] for column in whole]), strict=True)
    named = {
        column: unit
        for column, unit in guessed
        if unit and unit not in spelt.values() and _in_range(columns, column, unit)
    }
    named = dict(sorted((named | spelt).items()))
    units = set(named.values())
    if {"month", "day"} <= units or {"year", "month"} <= units or {"year", DAY_OF_YEAR} <= units:
        return _without_stray_units(named)
    if by_values := _calendar_by_values(columns, whole):
        return by_values
    return spelt if "month" in spelt.values() else {}


def _without_stray_units(named: dict[int, str]) -> dict[int, str]:
    """Copy `named`, which maps columns to calendar units, without the clock units that lack the next larger unit.

    An hour needs a day, a minute an hour, and a second a minute. So a column `M` is not taken for the minute in a table
    that has no hour.
    """
    kept = dict(named)
    for unit, needs in (("hour", ("day", DAY_OF_YEAR)), ("minute", ("hour",)), ("second", ("minute",))):
        if not any(each in kept.values() for each in needs):
            kept = {column: each for column, each in kept.items() if each != unit}
    return kept


def _in_range(columns: Columns, column: int, unit: str) -> bool:
    """Tell whether a column has whole numbers, and all are possible values of `unit`, as 1 to 12 are of "month"."""
    low, high = _RANGES[unit]

    def holds(cells: Sequence[str]) -> bool:
        numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 9]
        if unit == "year" and any(100 <= number <= 1600 for number in numbers):
            return False
        return bool(numbers) and all(low <= number <= high for number in numbers)

    # The first rows rule out most columns without a pass over the file.
    return holds(columns.head(column)) and holds(columns.text(column).names)


def _calendar_by_values(columns: Columns, whole: list[int]) -> dict[int, str]:
    """Find adjacent columns that, read as the parts of a date in some order, give steadily advancing dates.

    `whole` lists the columns of whole numbers to search. Returns each part's unit by its column, such as {0: "year", 1:
    "month"}, or an empty dict.
    """
    for order in _ORDERS_OF_A_DATE:
        for start in whole:
            units = dict(enumerate(order, start))
            if not all(column in whole and _in_range(columns, column, unit) for column, unit in units.items()):
                continue
            if len(order) == 2 and order[0] == "year" and len(columns.head(start)[-1]) < 4:
                continue
            if "day" in order or DAY_OF_YEAR in order:
                units = _with_clock_columns(columns, whole, units)
            if _is_steady(columns, units):
                return units
    return {}


def _with_clock_columns(columns: Columns, whole: list[int], date_units: dict[int, str]) -> dict[int, str]:
    """Extend `date_units`, which maps a date's columns to their units, by the hour, minute and second that follow.

    The next column is added if it is in `whole` (the columns of whole numbers), fits the unit's range, and gives finer
    times that still advance steadily. The first column that fails ends the search. Returns a new dict.
    """
    units = dict(date_units)
    for column, unit in enumerate(_CLOCK_UNITS, max(units) + 1):
        if column not in whole or not _in_range(columns, column, unit):
            break
        if not _is_steady(columns, units | {column: unit}, finer_than=units):
            break
        units[column] = unit
    return units


def _is_steady(columns: Columns, units: dict[int, str], finer_than: dict[int, str] | None = None) -> bool:
    """Tell whether the dates in some columns mostly lie one constant step apart, of at most a month.

    `units` maps each column to its calendar unit, as in {0: "year", 1: "month"}. At least eight distinct dates are
    needed. If `finer_than`, a second such mapping, is given, `units` must yield at least 1.5 times as many.
    """
    stamps = columns.joined(list(units))
    if len(stamps.names) < _FEWEST_DATES:
        return False
    if finer_than and len(stamps.names) < 1.5 * len(columns.joined(list(finer_than)).names):
        return False
    try:
        moments = np.array(as_iso(stamps, list(units.values())).names, "datetime64[s]").astype(np.int64)
    except ValueError:
        return False
    steps = np.diff(moments)
    usual = np.median(steps)
    return bool(0 < abs(usual) <= 31 * DAY and np.mean(np.abs(steps - usual) <= _STEP_TOLERANCE * abs(usual)) >= 0.7)


def as_iso(stamps: Text, units: Sequence[str]) -> Text:
    """Rewrite each row's date parts as an ISO 8601 time: "2024 3 1" becomes "2024-03-01 00:00:00".

    Dates without a year are put in 2000, which has a leap day.

    Parameters
    ----------
    stamps : Text
        Each row's parts, separated by spaces.
    units : sequence of str
        The unit of each part. The unit "clock" is a time of day such as 10:30.
    """
    rows = [dict(zip(units, name.split(maxsplit=len(units) - 1), strict=False)) for name in stamps.names]
    full_years = _full_years({row.get("year", "") for row in rows})
    written = []
    for row in rows:
        year = full_years.get(row.get("year", ""), row.get("year", "2000"))
        day = f"{year}-{row.get('month', '1'):0>2}-{row.get('day', '1'):0>2}"
        if row.get(DAY_OF_YEAR, "").isdecimal() and year.isdecimal() and 0 < int(year) < 9999 and "day" not in row:
            day = str(date(int(year), 1, 1) + timedelta(min(int(row[DAY_OF_YEAR]), 366) - 1))
        if row.get("clock"):
            clock = row["clock"]
        elif ":" in row.get("hour", ""):
            clock = row["hour"]
        else:
            clock = ":".join(f"{row.get(unit, '0'):0>2}" for unit in _CLOCK_UNITS)
        written.append(f"{day} {clock}")
    return stamps._replace(names=written)


def _full_years(years: set[str]) -> dict[str, str]:
    """Map each two-digit year in `years` to a four-digit one, choosing the centuries that keep them closest together.

    So "99" and "00" become "1999" and "2000". The earliest year is put in the 1900s if it is above 40.
    """
    short = {year: int(year) for year in years if year.isdecimal() and len(year) <= 2}
    if not short:
        return {}
    ordered = sorted(set(short.values()))
    first = ordered[int(np.diff(ordered, prepend=ordered[-1] - 100).argmax())]  # the year after the longest break
    century = 1900 if first > _LAST_SHORT_YEAR_IN_2000S else 2000
    return {year: str(century + number + (100 if number < first else 0)) for year, number in short.items()}


def is_calendar_part(name: str, numbers: Array, local_seconds: Array) -> bool:
    """Tell whether a column only repeats a part of each row's time, such as its month, weekday or day of the year.

    Parameters
    ----------
    name : str
        The column's name, which matters only if the column is constant.
    numbers : ndarray of shape (rows,)
        The column's values.
    local_seconds : ndarray of shape (rows,)
        Each row's local time, in seconds since 1970.
    """
    moments = local_seconds.astype("datetime64[s]")
    years, months, days = (moments.astype(f"datetime64[{unit}]") for unit in "YMD")
    year = years.astype(int) + 1970
    month = months.astype(int) % 12 + 1
    if np.array_equal(numbers, year):
        return True
    if np.ptp(numbers) == 0:  # a sensor that is stuck at 3 must not pass for March, unless it is named so
        part = {"month": month, "year": year % 100}.get(units_by_name([name])[0] or "")
        return part is not None and np.array_equal(numbers, part)
    weekday = (days.astype(int) + 3) % 7  # from Monday; 1970 began on a Thursday
    thursday = days + (3 - weekday)
    parts = [
        year % 100,
        month,
        (month + 2) // 3,  # quarter
        (days - months).astype(int) + 1,  # day of the month
        (days - years).astype(int) + 1,  # day of the year
        (thursday - thursday.astype("datetime64[Y]")).astype(int) // 7 + 1,  # ISO week
        weekday,  # Monday is 0
        weekday + 1,  # Monday is 1
        (weekday + 1) % 7,  # Sunday is 0
        (weekday + 1) % 7 + 1,  # Sunday is 1
        weekday >= 5,  # weekend
        local_seconds % DAY // 3600,  # hour from 0
        local_seconds % DAY // 3600 + 1,  # hour from 1
        local_seconds % 3600 // 60,  # minute
    ]
    return any(np.array_equal(numbers, part) for part in parts)
