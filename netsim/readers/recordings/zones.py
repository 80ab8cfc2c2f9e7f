"""Finding the column that gives each row's time zone, and the zones' offsets from UTC.

The offsets come straight from `zoneinfo` because pandas' `tz_localize` refuses, drops or moves a time in the hour
that clocks skip in spring, which must be kept as it was written.
"""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from netsim.arrays import Array
from netsim.readers.recordings.times import ZONES, is_local
from netsim.readers.tables.cells import Text
from netsim.readers.tables.columns import Columns, Kind
from netsim.readers.tables.names import plain, words_of

_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-]?)(\d\d?)(?::?(\d\d)|[.,](\d+))?", re.IGNORECASE)
_EPOCH = datetime(1970, 1, 1)
_LARGEST_OFFSET = 14  # hours


def parse_zone(cell: str) -> tzinfo | None:
    """Parse a time zone such as "EST", "+02:00", "-5" or "Europe/Paris". Return None if the cell names none."""
    if cell and cell.upper() in ZONES:
        return timezone(timedelta(hours=ZONES[cell.upper()]))
    if offset := _OFFSET.fullmatch(cell.replace("−", "-")):
        sign, hours, minutes, fraction = offset.groups("")
        size = int(hours) + int(minutes or 0) / 60 + float(f"0.{fraction}0")
        if size > _LARGEST_OFFSET:
            return None
        return timezone(timedelta(hours=-size if sign == "-" else size))
    try:
        return ZoneInfo(cell) if re.fullmatch(r"[A-Za-z]+(/[\w+-]+){1,2}", cell) else None
    except (KeyError, ValueError, OSError):
        return None


def find_zone_column(columns: Columns, among: Sequence[int], time: Sequence[int]) -> list[int]:
    """Find the column of zones, if the times are local ones. The key `zone_column` decides if it is set.

    Parameters
    ----------
    among : sequence of int
        The columns that may have this role.
    time : sequence of int
        The columns of the time.

    Returns
    -------
    list of int
        One column, or none.
    """
    table = columns.table
    if table.source.zone_column is not None:
        return table.columns_named(columns.header, table.source.zone_column, "zone_column")
    says_utc = any({"utc", "gmt"} & set(words_of(columns.header[column])) for column in time)
    has_local_clock = any(is_local(columns.head(column)[-1]) for column in time)
    has_hour_column = len(time) > 3  # beside those of the year, month and day
    if says_utc or not (has_local_clock or has_hour_column):
        return []
    for column in among:
        name = columns.header[column]
        has_zone_word = bool({"tz", "timezone"} & set(words_of(name)))
        named_as_zone = has_zone_word or plain(name).endswith(("timezone", "utcoffset"))
        cell = columns.head(column)[-1]
        # A bare number or a lone "Z" could be anything, so there the name must agree.
        is_unmistakable = len(cell) > 2 and not cell[0].isdigit() and parse_zone(cell) is not None
        holds_zone = is_unmistakable and columns.kind(column) is Kind.WORDS
        if holds_zone or (named_as_zone and (cell[:1].isalpha() or parse_zone(cell))):
            zones = [parse_zone(each) for each in columns.text(column).names]
            if all(zones) or (named_as_zone and len(zones) > 1):  # an unknown zone is reported on reading
                return [column]
    return []


def utc_offsets(local_seconds: Array, zones: Text, fold: int) -> Array:
    """Compute how many seconds each local time is ahead of UTC.

    Parameters
    ----------
    local_seconds : ndarray of shape (times,)
        Local times, in seconds since 1970.
    zones : Text
        The zone of each time. All must be known to `parse_zone`.
    fold : {0, 1}
        Whether a time in the hour that repeats in autumn means the first pass or the second, as in `datetime`.
    """
    offsets = np.zeros(len(local_seconds))
    for code, name in enumerate(zones.names):
        zone = parse_zone(name) or UTC
        here = zones.codes == code
        if isinstance(zone, timezone):
            offsets[here] = zone.utcoffset(None).total_seconds()
        else:
            moments = ((_EPOCH + timedelta(seconds=each)).replace(fold=fold) for each in local_seconds[here].tolist())
            offsets[here] = [(zone.utcoffset(moment) or timedelta()).total_seconds() for moment in moments]
    return offsets
