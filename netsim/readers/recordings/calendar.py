"""Dates that are spread over several columns, such as year, month and day."""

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
_FEWEST_DATES = 8  # with fewer, columns of counts might pass for a calendar by chance
_SEARCHED = 12  # a calendar lies among so many of the first or last columns


def spells_a_unit(name: str) -> bool:
    """Whether a column's name is that of a calendar unit in full, such as `Month`."""
    return plain(name) in _RANGES


def units_by_name(names: Sequence[str]) -> list[str | None]:
    """The calendar unit that each name spells or abbreviates, as `Yr`, `MM` and `doy` do.

    Parameters
    ----------
    names : sequence of str
        In the file's order, so that the second `mm` is the minute.
    """
    spelt = [plain(name) if spells_a_unit(name) else None for name in names]
    units: list[str | None] = []
    for name, unit in zip(names, spelt, strict=True):
        letters = re.sub(r"(.)\1+", r"\1", plain(name))
        pattern = ".*".join(map(re.escape, letters))
        free = (each for each in _RANGES if each not in spelt and each not in units)
        units.append(unit or next((each for each in free if letters.isalpha() and re.match(pattern, each)), None))
    return units


def calendar_columns(columns: Columns, among: Sequence[int]) -> dict[int, str]:
    """Find the columns that spell a date between them: by their names, or else because they count like a calendar.

    Parameters
    ----------
    columns : Columns
    among : sequence of int
        The columns that may have this role.

    Returns
    -------
    dict of int to str
        The unit of each such column. Empty if there are none.
    """
    spelt = {column: plain(columns.header[column]) for column in among if spells_a_unit(columns.header[column])}
    searched = list(dict.fromkeys([*among[:_SEARCHED], *among[-_SEARCHED:]]))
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
        return _without_strays(named)
    return _by_counting(columns, whole) or (spelt if "month" in spelt.values() else {})


def _without_strays(named: dict[int, str]) -> dict[int, str]:
    """A minute needs an hour and an hour needs a day; without them, `M` or `S` is something else."""
    kept = dict(named)
    for unit, needs in (("hour", ("day", DAY_OF_YEAR)), ("minute", ("hour",)), ("second", ("minute",))):
        if not any(each in kept.values() for each in needs):
            kept = {column: each for column, each in kept.items() if each != unit}
    return kept


def _in_range(columns: Columns, column: int, unit: str) -> bool:
    low, high = _RANGES[unit]

    def holds(cells: Sequence[str]) -> bool:
        numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 9]
        years = unit != "year" or all(number < 100 or number > 1600 for number in numbers)
        return years and bool(numbers) and all(low <= number <= high for number in numbers)

    return holds(columns.head(column)) and holds(columns.text(column).names)


def _by_counting(columns: Columns, whole: list[int]) -> dict[int, str]:
    """Neighbouring columns that, read as a date in some order, advance by a steady step."""
    for order in _ORDERS_OF_A_DATE:
        for start in whole:
            units = dict(enumerate(order, start))
            if not all(column in whole and _in_range(columns, column, unit) for column, unit in units.items()):
                continue
            if len(order) == 2 and order[0] == "year" and len(columns.head(start)[-1]) < 4:
                continue
            for column, unit in enumerate(("hour", "minute", "second") if "day" in str(order) else (), max(units) + 1):
                if column not in whole or not _in_range(columns, column, unit):
                    break
                if not _is_steady(columns, units | {column: unit}, finer_than=units):
                    break
                units[column] = unit
            if _is_steady(columns, units):
                return units
    return {}


def _is_steady(columns: Columns, units: dict[int, str], finer_than: dict[int, str] | None = None) -> bool:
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
    return bool(0 < abs(usual) <= 31 * DAY and np.mean(np.abs(steps - usual) <= 0.11 * abs(usual)) >= 0.7)


def as_iso(stamps: Text, units: Sequence[str]) -> Text:
    """Write calendar parts as ISO 8601. Without a year they fall in 2000, which has a leap day.

    Parameters
    ----------
    stamps : Text
        Each row's parts, parted by spaces.
    units : sequence of str
        The unit of each part. The unit "clock" is a time of day such as 10:30.
    """
    rows = [dict(zip(units, name.split(maxsplit=len(units) - 1), strict=False)) for name in stamps.names]
    centuries = _full_years({row.get("year", "") for row in rows})
    written = []
    for row in rows:
        year = centuries.get(row.get("year", ""), row.get("year", "2000"))
        day = f"{year}-{row.get('month', '1'):0>2}-{row.get('day', '1'):0>2}"
        if row.get(DAY_OF_YEAR, "").isdecimal() and year.isdecimal() and 0 < int(year) < 9999 and "day" not in row:
            day = str(date(int(year), 1, 1) + timedelta(min(int(row[DAY_OF_YEAR]), 366) - 1))
        clock = ":".join(f"{row.get(unit, '0'):0>2}" for unit in ("hour", "minute", "second"))
        hour = row.get("hour", "")
        written.append(f"{day} {row.get('clock') or (hour if ':' in hour else clock)}")
    return stamps._replace(names=written)


def _full_years(years: set[str]) -> dict[str, str]:
    """Years of two digits in one unbroken span, so that 99 is before 00, and 68 before 69."""
    short = sorted({int(year) for year in years if year.isdecimal() and len(year) <= 2})
    if not short:
        return {}
    first = short[int(np.diff(short, prepend=short[-1] - 100).argmax())]
    century = 1900 if first > 40 else 2000
    return {
        year: str(century + int(year) + 100 * (int(year) < first))
        for year in years
        if year.isdecimal() and len(year) <= 2
    }


def is_calendar_part(name: str, numbers: Array, local_seconds: Array) -> bool:
    """Whether a column only repeats a part of each row's time, such as its month, weekday or day of the year.

    Parameters
    ----------
    name : str
    numbers : ndarray of shape (rows,)
    local_seconds : ndarray of shape (rows,)
        Each row's time as its clock showed it, in seconds since 1970.
    """
    moments = local_seconds.astype("datetime64[s]")
    years, months, days = (moments.astype(f"datetime64[{unit}]") for unit in "YMD")
    year, month = years.astype(int) + 1970, months.astype(int) % 12 + 1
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
        (month + 2) // 3,
        (days - months).astype(int) + 1,
        (days - years).astype(int) + 1,
        (thursday - thursday.astype("datetime64[Y]")).astype(int) // 7 + 1,
        weekday,
        weekday + 1,
        (weekday + 1) % 7,
        (weekday + 1) % 7 + 1,
        weekday >= 5,
        local_seconds % DAY // 3600,
        local_seconds % DAY // 3600 + 1,
        local_seconds % 3600 // 60,
    ]
    return any(np.array_equal(numbers, part) for part in parts)
