"""The `Recording` that a reader returns, and the options with which a scenario steers the reading."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.graphs.graph import Labels
from netsim.readers.tables.layout import TableLayout

_FLOAT32_LIMIT = 3e38

TimeKind = Literal["dates", "dates without a year", "times of day", "plain numbers"]


class ClockNumbering(NamedTuple):
    """How a column of whole numbers gives the time of day: it counts `per_day` equal periods, from `first` on."""

    first: int
    per_day: int


HOURS = ClockNumbering(0, 24)
HOURS_AND_MINUTES = ClockNumbering(0, 2400)  # the one that is no count: 730 is 7:30


@dataclass(frozen=True)
class TimeStyle:
    """How a recording writes its times. A long recording shows this, and a few further rows of it may not.

    Attributes
    ----------
    kind : {"dates", "dates without a year", "times of day", "plain numbers"} or None
        Dates include Unix times. None if there are no times that can be read.
    day_first : bool or None
        Whether 01/02 is the first of February. None if the recording does not tell.
    clock : ClockNumbering or None
        If the time of day is a column of whole numbers.
    """

    kind: TimeKind | None = None
    day_first: bool | None = None
    clock: ClockNumbering | None = None


@dataclass(frozen=True)
class Recording:
    """A value for each reading and node.

    Parameters
    ----------
    labels : Labels
        The nodes.
    values : ndarray of shape (readings, nodes)
        NaN in a gap.
    times : list of str, optional
        Each reading's time, as the file has it.
    time_name : str
        What the file calls the time.
    seconds : ndarray of shape (readings,), optional
        Each reading's time in seconds, or for plain numbers in their own unit. None if the times could not be parsed.
    layout : TableLayout, optional
        By which it was read, if it is a table.
    """

    labels: Labels
    values: Array
    times: list[str] | None = None
    time_name: str = "time"
    seconds: Array | None = None
    time_style: TimeStyle = field(default_factory=TimeStyle)
    layout: TableLayout | None = None

    def usual_step(self, readings: int | None = None) -> float | None:
        """Give the median seconds between consecutive ones of the first `readings`, or None without times."""
        steps = np.empty(0) if self.seconds is None else np.diff(self.seconds[:readings])
        return float(np.median(steps[steps > 0])) if (steps > 0).any() else None


@dataclass(frozen=True)
class RecordingOptions:
    """The keys of a scenario's `[signal]` table that say how to read a recording.

    Parameters
    ----------
    by_position : bool
        Whether the columns go to the nodes in order, whatever they are called.
    nodes_in : {"rows", "columns"}, optional
        Whether each node has a row or a column of the file.
    missing : sequence of float
        The values that stand for a gap.
    kept_between : pair of float
        A value at or beyond either end is a gap.
    interval : float, optional
        The seconds that one reading gathers.
    time_format : str, optional
        A `strptime` format, or the unit of Unix times, such as "milliseconds".
    where : mapping of str to sequence of str
        For some columns, the cells that a row must have to be kept.
    warns_of_absent : bool
        Whether to warn of the nodes that have no value at all.
    earlier_style : TimeStyle
        That of an earlier recording from the same source. It decides where the times can be read in several ways.
    earlier_step : float, optional
        That recording's usual step in seconds, which decides where its style does not.
    """

    by_position: bool = False
    nodes_in: str | None = None
    missing: Sequence[float] = ()
    kept_between: tuple[float, float] = (-np.inf, np.inf)
    interval: float | None = None
    time_format: str | None = None
    where: Mapping[str, Sequence[str]] = field(default_factory=dict)
    warns_of_absent: bool = True
    earlier_style: TimeStyle = field(default_factory=TimeStyle)
    earlier_step: float | None = None

    def with_gaps(self, values: Array) -> Array:
        """Overwrite the values that stand for a gap with NaN, in place, and return the array."""
        if self.missing:
            # A file in single precision holds a code such as -999.9 only approximately.
            rounded = np.clip(self.missing, -_FLOAT32_LIMIT, _FLOAT32_LIMIT).astype(np.float32)
            values[np.isin(values, [*self.missing, *rounded])] = np.nan
        if np.isfinite(self.kept_between).any():
            values[(values.real <= self.kept_between[0]) | (values.real >= self.kept_between[1])] = np.nan
        return values
