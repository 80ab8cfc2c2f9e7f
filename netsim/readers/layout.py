"""A recording, and what a scenario says of how it lies in its file."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array
from netsim.graphs.graph import Labels


@dataclass(frozen=True)
class Recording:
    labels: Labels
    values: Array  # (readings, nodes), NaN in a gap
    times: list[str] | None = None
    time_name: str = "time"


@dataclass(frozen=True)
class Layout:
    """What the scenario says of a recording, beyond how its file is read."""

    by_position: bool = False
    nodes_in: str | None = None
    missing: Sequence[float] = ()
    kept_between: tuple[float, float] = (-np.inf, np.inf)  # both ends are gaps
    interval: float | None = None
    time_format: str | None = None

    def with_gaps(self, values: Array) -> Array:
        if self.missing:  # a file of single precision holds -999.9 a little off
            values[np.isin(values, [*self.missing, *np.clip(self.missing, -3e38, 3e38).astype(np.float32)])] = np.nan
        if np.isfinite(self.kept_between).any():
            values[(values.real <= self.kept_between[0]) | (values.real >= self.kept_between[1])] = np.nan
        return values
