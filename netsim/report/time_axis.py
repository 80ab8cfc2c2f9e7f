"""Where to label an axis of readings with their times."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, num2date
from matplotlib.ticker import MaxNLocator

from netsim.arrays import Array
from netsim.readers.recordings.times import parse_times
from netsim.readers.source import InputFile, Source
from netsim.report.style import short

_MOST_TICKS = 6
_LONGEST_LINE = 14  # characters
_ZONE = re.compile(r"(?<=:\d\d)\s*(Z|[+-]\d\d:?\d\d)$")  # ticks are at round times on the local clock


def time_ticks(times: Sequence[str]) -> tuple[Array, list[str]]:
    """Choose a few readings, counted from 1, and word their times so that the labels do not overlap.

    They are the first readings at or after round times, such as midnights. If the times cannot be read, they are evenly
    spaced.

    Examples
    --------
    >>> readings, labels = time_ticks([f"2024-01-0{1 + hour // 24} {hour % 24:02}:00:00" for hour in range(5, 100)])
    >>> readings.tolist(), labels[0]
    ([20, 44, 68, 92], '2024-01-02\\n00:00')
    """
    places = _at_round_times(times)
    if len(places) < 2:
        places = np.unique(np.linspace(0, len(times) - 1, _MOST_TICKS - 1).round().astype(int))
    apart = [places[0]]
    for place in places[1:]:  # a gap in the recording brings round times close together
        if place - apart[-1] >= len(times) / (1.5 * _MOST_TICKS):
            apart.append(place)
    return np.array(apart) + 1, [_label(times[place]) for place in apart]


def _at_round_times(times: Sequence[str]) -> Array:
    """Find the readings, counted from 0, that are the first at or after each of some round times or numbers."""
    readings, _ = parse_times(Source(InputFile("times")), [_ZONE.sub("", text) for text in times])
    forwards = [each for each in readings if each[-1] > each[0]]
    if not forwards:
        return np.zeros(0, int)
    values = np.maximum.accumulate(forwards[0])
    if re.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?", times[0].strip(), re.IGNORECASE):
        ticks = np.asarray(MaxNLocator(_MOST_TICKS - 1).tick_values(values[0], values[-1]))
    else:
        first, last = (datetime.fromtimestamp(each, UTC) for each in (values[0], values[-1]))
        locator: Any = AutoDateLocator(UTC, minticks=2, maxticks=_MOST_TICKS)  # type: ignore[no-untyped-call]
        days = locator.tick_values(first, last)
        ticks = np.array([each.timestamp() for each in num2date(days, UTC)])  # type: ignore[no-untyped-call]
    return np.unique(np.searchsorted(values, ticks[(values[0] <= ticks) & (ticks <= values[-1])]))


def _label(time: str) -> str:
    """Put a time of day on a line below its date, without seconds that are zero."""
    time = re.sub(r"(?<=\d:\d\d):00(?![.,\d])", "", time.strip())
    return "\n".join(short(part, _LONGEST_LINE) for part in re.split(r"[T ](?=\d{1,2}:\d\d)", time, maxsplit=1))
