from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from netsim.arrays import Array


@dataclass
class Curves:
    """The columns of `curves.csv`: a value a round, from 0. NaN marks an empty cell."""

    round: Array
    mse: Array
    nmse: Array
    disagreement: Array
    mse_ci95: Array
    sent: Array
    lost: Array
    theory_mse: Array | None = None
    centralised_mse: Array | None = None
    bytes: Array | None = None  # of the messages sent
    msd: Array | None = None
    measures: dict[str, Array] = field(default_factory=dict)  # the user's own, each a column too


@dataclass
class Trials:
    """The columns of `trials.csv`: a value a trial, over the rounds that the summary covers."""

    trial: Array
    mse: Array
    nmse: Array
    msd: Array | None = None
    measures: dict[str, Array] = field(default_factory=dict)


@dataclass
class NodeTable:
    """The columns of `nodes.csv`: a value a node."""

    node: list[str]
    probability: Array
    noise_variance: Array
    truth: Array
    estimate: Array
    mse: Array
    samples: Array
    sent: Array
    received: Array
    host: list[str]
    pid: Array
    std: Array | None = None  # of `estimate`, if the rule gives one
    held_out_rmse: Array | None = None  # for a recording


@dataclass
class Estimates:
    """`estimates.csv`: the first trial's estimate at the end of each reading of a recording."""

    values: Array  # (readings, nodes)
    times: list[str] | None = None
    time_name: str = "time"
    std: Array | None = None  # `estimates_std.csv`: their standard deviations, if the rule gives any


@dataclass
class Result:
    summary: dict[str, Any]
    curves: Curves
    nodes: NodeTable
    estimates: Estimates | None
    events: list[dict[str, Any]]
    drawing: dict[str, Array] = field(repr=False)  # what only the report needs
    folder: Path | None = None
    trials: Trials | None = None  # None if the run is not done, or was stored without them

    @property
    def msd(self) -> float:
        return _number(self.summary.get("msd"))

    @property
    def status(self) -> str:
        return str(self.summary["status"])

    @property
    def mse(self) -> float:
        return _number(self.summary["mse"])

    @property
    def nmse(self) -> float:
        return _number(self.summary["nmse"])

    @property
    def fingerprint(self) -> str:
        return str(self.summary["fingerprint"])


@dataclass
class SweepPoint:
    """A row of `sweep.csv`."""

    settings: dict[str, Any]
    status: str  # "done", "diverged", "refused", "failed", or "pending" if the sweep was interrupted
    folder: str
    mse: float | None = None
    nmse: float | None = None
    mse_ci95: float | None = None
    theory_mse: float | None = None
    reason: str = ""
    held_out_rmse: float | None = None  # for a recording, as is the next
    mean_rmse: float | None = None
    msd: float | None = None


@dataclass
class SweepResult:
    summary: dict[str, Any]
    points: list[SweepPoint]
    drawing: dict[str, Array] = field(repr=False)
    folder: Path | None = None

    @property
    def status(self) -> str:
        return str(self.summary["status"])

    @property
    def mse(self) -> Array:
        """A value a point; NaN where there is none."""
        return np.array([_number(point.mse) for point in self.points])

    @property
    def nmse(self) -> Array:
        return np.array([_number(point.nmse) for point in self.points])


def _number(value: float | None) -> float:
    return float("nan") if value is None else value


def columns_of(table: object) -> dict[str, Any]:
    """Those that it has, with the user's measures among them."""
    columns = {name: values for name, values in vars(table).items() if values is not None}
    return {name: values for name, values in columns.items() if name != "measures"} | dict(columns.get("measures", {}))
