"""Reading a recording's times as seconds. They are carried into the results as they were written."""

import contextlib
import re
from collections.abc import Callable, Sequence
from datetime import datetime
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
ZONES = {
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
}
ZONES |= {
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
_DATES = (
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


_UNIX_UNITS = {"seconds": 1, "milliseconds": 10**3, "microseconds": 10**6, "nanoseconds": 10**9}
_UNIX_SPAN = (3e8, 4.2e9)  # the years 1979 to 2103
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)([01]\d|2[0-4])?([0-5]\d)?([0-5]\d)?", re.ASCII)


class NumericStamps(NamedTuple):
    """Times that were written as numbers. `per_second` is None for stamps such as 202403011000."""

    seconds: Array
    per_second: int | None


def numeric_stamps(times: Sequence[str]) -> NumericStamps | None:
    """Read numbers as moments, if all are compact stamps such as 202403011000, or all are Unix times in one unit.

    Parameters
    ----------
    times : sequence of str
    """
    if all(len(text) == len(times[0]) and _COMPACT.fullmatch(text) for text in times):
        with contextlib.suppress(ValueError):
            parts = np.array([match.groups("0") for text in times if (match := _COMPACT.fullmatch(text))], int)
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
    """English, German and French."""

    _OTHERS = (
        "januar janv janvier, februar févr février, mär mrz märz mars, avr avril, mai, juni juin, juli juil juillet, "
        "août, septembre, okt oktober octobre, novembre, dez dezember déc décembre"
    )
    MONTHS = [(*own, *more.split()) for own, more in zip(parser.parserinfo.MONTHS, _OTHERS.split(","), strict=True)]  # type: ignore[misc]  # noqa: RUF012


def _seconds(moment: datetime) -> float:
    return moment.timestamp() if moment.tzinfo else (moment - _EPOCH).total_seconds()


def _date_in_words(text: str) -> float:
    one, other = (parser.parse(text, _Months(), default=datetime(year, 1, 1)) for year in (2000, 2004))
    if one != other or not re.search(r"[^\W\d]{3}", text):
        raise ValueError("a date needs a year, and here a month's name")
    return _seconds(one)


def _split(text: str, foreign: set[str]) -> tuple[str, float]:
    """The date, and the seconds from its midnight in UTC. Zones of unknown names are added to `foreign`."""
    text = re.sub(r"[ T]00:00:00(?= \d+:)", "", text)  # a spreadsheet's date, before a column of times
    if (clock := _CLOCK.search(text)) is None:
        return text, 0.0
    hour, minute, second, half, zone = clock.groups("")
    name, sign, hours, minutes = re.findall(r"([A-Z]*)([+-]?)(\d\d?)?:?(\d*)", zone.upper())[0]
    foreign.add(name if name not in ZONES else "")
    ahead = ZONES.get(name, 0) + float(f"{sign}1") * (int(hours or 0) + int(minutes or 0) / 60)
    since = (int(hour) % 12 + 12 * (half.upper() == "P") if half else int(hour)) - ahead
    date = f"{text[: clock.start()]} {text[clock.end() :]}".strip(" ,")
    return date, since * 3600 + int(minute) * 60 + float(second.replace(",", ".") or 0)


def is_calendar_word(text: str) -> bool:
    """Whether it is the name of a month or a weekday, or AM or PM."""
    words = _Months()
    return (
        any(find(text.rstrip(".")) is not None for find in (words.month, words.weekday, words.ampm)) and len(text) > 1
    )


def _in_one_century(seconds: Array) -> Array:
    """Years of two digits are read as 1969 to 2068, which would cut a recording that runs through 1968."""
    is_cut = seconds.min() < _seconds(datetime(1990, 1, 1)) and seconds.max() > _seconds(datetime(2045, 1, 1))
    return np.where(is_cut & (seconds > _seconds(datetime(2030, 1, 1))), seconds - 36525 * DAY, seconds)


def has_clock(text: str) -> bool:
    """Whether it has a time of day."""
    return _CLOCK.search(text) is not None


def is_local(text: str) -> bool:
    """Whether it has a time of day without a zone."""
    return (clock := _CLOCK.search(text)) is not None and not clock[5]


def readings_of(source: Source, times: Sequence[str], form: str | None = None) -> tuple[list[Array], bool]:
    """The seconds under each way in which all the times can be read, and whether they are times of day alone."""
    found: list[Array] = []

    def attempt(parse: Callable[[str], float], texts: Sequence[str], plus: Array | float = 0.0) -> None:
        with contextlib.suppress(ValueError, OverflowError):
            seconds = np.array([parse(text) for text in texts]) + plus
            if np.isfinite(seconds).all() and not any(np.array_equal(seconds, other) for other in found):
                found.append(seconds)

    def by_format(form: str, text: str) -> float:
        return _seconds(datetime.strptime(text, form))

    if form:
        try:
            if form in _UNIX_UNITS:
                return [np.array([float(text.replace(",", ".")) for text in times]) / _UNIX_UNITS[form]], False
            return [np.array([by_format(form, text) for text in times])], not re.search("%[dejYymbBcxsG]", form)
        except (ValueError, re.error) as error:
            raise source.error(f"time_format does not fit: {error}.") from None
    attempt(lambda text: float(text.replace(",", ".")), times)
    if not found:
        attempt(lambda text: _seconds(datetime.fromisoformat(text)), times)
    if found:
        return found, False
    zones: set[str] = set()
    dates, clocks = zip(*(_split(text, zones) for text in times), strict=True)
    if len(zones) > 1 or not all(times):  # one zone that is not known does no harm
        return [], False
    if not any(dates):
        return [np.array(clocks, float)], True
    for each in _DATES:
        before = len(found)
        attempt(cache(partial(by_format, each)), [date.replace("-", "/") for date in dates], np.array(clocks))
        if "%y" in each:
            found[before:] = map(_in_one_century, found[before:])
    others = len(found)
    attempt(cache(partial(by_format, "%y/%m/%d")), [date.replace("-", "/") for date in dates], np.array(clocks))
    if len(found) > others > 0 and np.ptp(found[-1]) > min(map(np.ptp, found)):  # the days were taken for years
        found.pop()
    attempt(cache(_date_in_words), dates, np.array(clocks))
    return found, False
