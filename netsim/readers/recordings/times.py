"""Parsing a recording's times into seconds. The results keep the times as they were written.

This is done by hand because `pandas.to_datetime` picks one meaning of 01/02/2024 where every meaning is needed, gives
a bare time of day today's date, and refuses 24:00, zones such as EST, and German or French months.
"""

import contextlib
import re
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from dateutil import parser

from netsim.arrays import Array
from netsim.readers.source import Source

DAY = 86400
_EPOCH = datetime(1970, 1, 1)
_CLOCK = re.compile(
    r"""(?:(?<=\d)T)? (?<!\d) (\d\d?) : ([0-5]\d) (?: : (\d\d (?:[.,]\d+)?) )?   # hour, minute and second
    [ ]? (?: ([AP]) \.?M\.? )?
    [ ]? ( (?:[A-Z]{3,4}|Z)? (?:[+-]\d\d?:?(?:\d\d)?)? ) (?![\w:])                # a zone's name, offset or both
    """,
    re.IGNORECASE | re.VERBOSE,
)
ZONES = {  # hours ahead of UTC
    "": 0,
    "Z": 0,
    "UTC": 0,
    "GMT": 0,
    "WET": 0,
    "WEST": 1,
    "BST": 1,
    "CET": 1,
    "CEST": 2,
    "MEZ": 1,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
    "EST": -5,
    "EDT": -4,
    "CST": -6,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
    "AEST": 10,
    "AEDT": 11,
}
_DATE_FORMATS = (
    "%Y/%m/%d",
    "%d.%m.%Y",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%y",
    "%d/%m/%y",
    "%m/%d/%y",
    "%Y.%m.%d",
    "%Y/%m",
    "%m/%Y",
)
_DAY_AND_MONTH = re.compile(r"(\d\d?)[./-](\d\d?)[./-]\d\d", re.ASCII)
_DATES_SEARCHED = 100_000  # for one whose day and month differ: more than a day has seconds
_DATE_DIRECTIVE = "%[dejYymbBcxsG]"  # a `strptime` format without any of these is that of a time of day
_CENTURY = 36525 * DAY
_UNIX_UNITS = {"seconds": 1, "milliseconds": 10**3, "microseconds": 10**6, "nanoseconds": 10**9}
_UNIX_SPAN = (3e8, 4.2e9)  # the years 1979 to 2103
_COMPACT_STAMP = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)([01]\d|2[0-4])?([0-5]\d)?([0-5]\d)?", re.ASCII)


class NumericStamps(NamedTuple):
    """Timestamps that were written as numbers.

    Attributes
    ----------
    seconds : ndarray of shape (times,)
        Seconds since 1970.
    per_second : int or None
        The units in one second of a Unix time, such as 1000. None for compact timestamps such as 202403011000.
    """

    seconds: Array
    per_second: int | None


def numeric_stamps(times: Sequence[str]) -> NumericStamps | None:
    """Parse numbers as timestamps, if all are compact ones such as 202403011000, or all are Unix times in one unit.

    Returns
    -------
    NumericStamps or None
        None if they are neither. Only Unix times in the years 1979 to 2103 are recognised.
    """
    if all(len(text) == len(times[0]) and _COMPACT_STAMP.fullmatch(text) for text in times):
        with contextlib.suppress(ValueError):
            parts = np.array([match.groups("0") for text in times if (match := _COMPACT_STAMP.fullmatch(text))], int)
            days = [_seconds(datetime(year, month, day)) for year, month, day in parts[:, :3].tolist()]
            return NumericStamps(days + parts[:, 3:] @ [3600, 60, 1], None)
    try:
        numbers = np.array([float(text.replace(",", ".")) for text in times])
    except ValueError:
        return None
    for per_second in _UNIX_UNITS.values():
        if _UNIX_SPAN[0] <= numbers.min() / per_second and numbers.max() / per_second <= _UNIX_SPAN[1]:
            return NumericStamps(numbers / per_second, per_second)
    return None


class _Months(parser.parserinfo):
    """The vocabulary of dateutil's parser, with the months' names in German and French as well as English."""

    _OTHERS = (
        "januar janv janvier, februar févr février, mär mrz märz mars, avr avril, mai, juni juin, juli juil juillet, "
        "août, septembre, okt oktober octobre, novembre, dez dezember déc décembre"
    )
    MONTHS = [(*own, *more.split()) for own, more in zip(parser.parserinfo.MONTHS, _OTHERS.split(","), strict=True)]  # type: ignore[misc]  # noqa: RUF012


def _seconds(moment: datetime) -> float:
    """Return the seconds since 1970. A time without a zone is taken as UTC."""
    return moment.timestamp() if moment.tzinfo else (moment - _EPOCH).total_seconds()


def _parse_number(text: str) -> float:
    return float(text.replace(",", "."))


def _parse_iso(text: str) -> float:
    return _seconds(datetime.fromisoformat(text))


def _parse_by_format(form: str, text: str) -> float:
    return _seconds(datetime.strptime(text, form))


def _parse_date_in_words(text: str) -> float:
    """Parse a date such as "1 March 2024" into seconds since 1970."""
    # Two default years give the same date only if the text has a year of its own.
    one, other = (parser.parse(text, _Months(), default=datetime(year, 1, 1)) for year in (2000, 2004))
    if one != other or not re.search(r"[^\W\d]{3}", text):
        raise ValueError("a date needs a year, and here a month's name")
    return _seconds(one)


def _split_date_and_clock(text: str, unknown_zones: set[str]) -> tuple[str, float]:
    """Split a timestamp into the text of its date and its time of day, in seconds after that date's midnight in UTC.

    "1/3/2024 10:00 CET" gives ("1/3/2024", 32400.0). If there is a time of day, one entry is added to `unknown_zones`:
    the zone's name if it is not recognised, and otherwise "".
    """
    text = re.sub(r"[ T]00:00:00(?= \d+:)", "", text)  # a spreadsheet's date, before a column of times
    if (clock := _CLOCK.search(text)) is None:
        return text, 0.0
    hour, minute, second, am_or_pm, zone = clock.groups("")
    name, sign, hours, minutes = re.findall(r"([A-Z]*)([+-]?)(\d\d??)?:?(\d\d)?$", zone.upper())[0]  # +530 is 5:30
    unknown_zones.add(name if name not in ZONES else "")
    hours_ahead = ZONES.get(name, 0) + float(f"{sign}1") * (int(hours or 0) + int(minutes or 0) / 60)
    local_hour = int(hour)
    if am_or_pm:
        local_hour = local_hour % 12 + (12 if am_or_pm.upper() == "P" else 0)
    utc_hour = local_hour - hours_ahead
    date = f"{text[: clock.start()]} {text[clock.end() :]}".strip(" ,")
    return date, utc_hour * 3600 + int(minute) * 60 + float(second.replace(",", ".") or 0)


def is_calendar_word(text: str) -> bool:
    """Tell whether a text is the name of a month or a weekday, or AM or PM."""
    words = _Months()
    is_known = any(find(text.rstrip(".")) is not None for find in (words.month, words.weekday, words.ampm))
    return is_known and len(text) > 1


def _in_one_century(seconds: Array) -> Array:
    """Move times that were read as after 2030 back by a century, if `seconds` has some before 1990 and some after 2045.

    `strptime` reads two-digit years as 1969 to 2068, so a recording from 1965 to 1975 would otherwise be cut in two.
    """
    is_cut = seconds.min() < _seconds(datetime(1990, 1, 1)) and seconds.max() > _seconds(datetime(2045, 1, 1))
    return np.where(is_cut & (seconds > _seconds(datetime(2030, 1, 1))), seconds - _CENTURY, seconds)


def is_day_first(times: Sequence[str], seconds: Array) -> bool | None:
    """Tell whether `seconds` takes the day of `times` such as 01/02/2024 to come first. None if they do not show."""
    for text, moment in zip(times[:_DATES_SEARCHED], seconds.tolist(), strict=False):
        date, clock = _split_date_and_clock(text, set())
        if (parts := _DAY_AND_MONTH.match(date)) and int(parts[1]) != int(parts[2]):
            return (_EPOCH + timedelta(seconds=round(moment - clock))).month == int(parts[2])
        if not parts:
            break
    return None


def has_clock(text: str) -> bool:
    """Tell whether a text contains a time of day."""
    return _CLOCK.search(text) is not None


def is_local(text: str) -> bool:
    """Tell whether a text contains a time of day without a zone."""
    return (clock := _CLOCK.search(text)) is not None and not clock[5]


def parse_times(source: Source, times: Sequence[str], form: str | None = None) -> tuple[list[Array], bool]:
    """Parse timestamps in every format that fits all of them.

    Plain numbers are tried first, then ISO 8601, and then dates in other formats with or without a time of day.

    Parameters
    ----------
    source : Source
        The file, for the error's message.
    form : str, optional
        The key `time_format`: a `strptime` format, or a unit such as "milliseconds". No other format is then tried.

    Returns
    -------
    interpretations : list of ndarray of shape (times,)
        Each distinct result in seconds: two for 01/02/2024, and none if no format fits. Without `form`, plain numbers
        are returned as they stand.
    clock_only : bool
        Whether these are times of day without a date.

    Raises
    ------
    InputError
        If `form` does not fit.
    """
    if form:
        try:
            if form in _UNIX_UNITS:
                return [np.array([_parse_number(text) for text in times]) / _UNIX_UNITS[form]], False
            seconds = np.array([_parse_by_format(form, text) for text in times])
            return [seconds], not re.search(_DATE_DIRECTIVE, form)
        except (ValueError, re.error) as error:
            raise source.error(f"time_format does not fit: {error}.") from None
    found: list[Array] = []
    _add_if_parsed(found, _parse_number, times)
    if not found:
        _add_if_parsed(found, _parse_iso, times)
    if found:
        return found, False
    zones: set[str] = set()
    dates, clocks = zip(*(_split_date_and_clock(text, zones) for text in times), strict=True)
    if len(zones) > 1 or not all(times):  # one unknown zone does no harm, as it shifts all the times alike
        return [], False
    if not any(dates):
        return [np.array(clocks, float)], True
    return _date_interpretations(dates, np.array(clocks)), False


def _date_interpretations(dates: Sequence[str], clocks: Array) -> list[Array]:
    """Return an array of seconds since 1970 for each distinct way to read all the `dates`, such as day or month first.

    `clocks` holds each date's time of day in seconds, and is added to it.
    """
    found: list[Array] = []
    with_slashes = [date.replace("-", "/") for date in dates]
    for form in _DATE_FORMATS:
        before = len(found)
        _add_if_parsed(found, cache(partial(_parse_by_format, form)), with_slashes, clocks)
        if "%y" in form:
            found[before:] = map(_in_one_century, found[before:])
    others = len(found)
    _add_if_parsed(found, cache(partial(_parse_by_format, "%y/%m/%d")), with_slashes, clocks)
    if len(found) > others > 0 and np.ptp(found[-1]) > min(map(np.ptp, found)):  # the days were taken for years
        found.pop()
    _add_if_parsed(found, cache(_parse_date_in_words), dates, clocks)
    return found


def _add_if_parsed(
    found: list[Array], parse: Callable[[str], float], texts: Sequence[str], plus: Array | float = 0.0
) -> None:
    """Parse all the `texts` into seconds, add `plus`, and append the array to `found`.

    Nothing is appended if `parse` fails on any text, or `found` has an equal array already.
    """
    with contextlib.suppress(ValueError, OverflowError):
        seconds = np.array([parse(text) for text in texts]) + plus
        if np.isfinite(seconds).all() and not any(np.array_equal(seconds, other) for other in found):
            found.append(seconds)
