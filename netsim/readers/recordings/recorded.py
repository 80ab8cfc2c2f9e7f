"""The `Recording` that a reader returns, and the options with which a scenario steers the reading."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from netsim.arrays import Array
from netsim.graphs.graph import Labels

_FLOAT32_LIMIT = 3e38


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
    """

    labels: Labels
    values: Array
    times: list[str] | None = None
    time_name: str = "time"
    seconds: Array | None = None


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
    """

    by_position: bool = False
    nodes_in: str | None = None
    missing: Sequence[float] = ()
    kept_between: tuple[float, float] = (-np.inf, np.inf)
    interval: float | None = None
    time_format: str | None = None
    where: Mapping[str, Sequence[str]] = field(default_factory=dict)
    warns_of_absent: bool = True

    def with_gaps(self, values: Array) -> Array:
        """Overwrite the values that stand for a gap with NaN, in place, and return the array."""
        if self.missing:
            # A file in single precision holds a code such as -999.9 only approximately.
            rounded = np.clip(self.missing, -_FLOAT32_LIMIT, _FLOAT32_LIMIT).astype(np.float32)
            values[np.isin(values, [*self.missing, *rounded])] = np.nan
        if np.isfinite(self.kept_between).any():
            values[(values.real <= self.kept_between[0]) | (values.real >= self.kept_between[1])] = np.nan
        return values
