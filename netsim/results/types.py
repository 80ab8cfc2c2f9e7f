from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.metrics.bands import band_factor
from netsim.errors import InputError, some_of
from netsim.notebook import Shown, as_text, axes_or_new, frame, in_db
from netsim.readers.source import InputFile
from netsim.wording import setting_text, swept

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

_COSTS = {"messages": "sent", "bytes": "bytes"}


class Columns:
    def to_frame(self) -> "pandas.DataFrame":
        return frame(columns_of(self))

    def __repr__(self) -> str:
        columns = columns_of(self)
        return f"{type(self).__name__}({len(next(iter(columns.values()))):,} rows of {', '.join(columns)})"


@dataclass(repr=False)
class Curves(Columns):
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
    theory_msd: Array | None = None


@dataclass(repr=False)
class Trials(Columns):
    """The columns of `trials.csv`: a value a trial, over the rounds that the summary covers."""

    trial: Array
    mse: Array
    nmse: Array
    msd: Array | None = None
    measures: dict[str, Array] = field(default_factory=dict)


@dataclass(repr=False)
class NodeTable(Columns):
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
    coverage: Array | None = None  # how often the node's 90% band held, if the rule gives one


@dataclass(repr=False)
class LinkTable(Columns):
    """The columns of a live run's `links.csv`: the datagrams on each link, in each direction."""

    sender: list[str]
    receiver: list[str]
    sent: Array  # while the receiver was up
    lost: Array
    late: Array
    mean_lag: Array  # of the late ones, in rounds
    longest_lag: Array


@dataclass(repr=False)
class Estimates:
    """`estimates.csv`: the first trial's estimate at the end of each reading of a recording."""

    values: Array  # (readings, nodes)
    times: list[str] | None = None
    time_name: str = "time"
    std: Array | None = None  # `estimates_std.csv`: their standard deviations, if the rule gives any
    labels: list[str] | None = None
    bounds: tuple[float, float] | None = None  # `signal.bounds`

    def band(self) -> tuple[Array, Array]:
        """The lower and upper ends of the 90% bands, within `signal.bounds`. For complex values, of the real part."""
        if self.std is None:
            raise InputError("This rule gives no standard deviations. The Kalman filters do.")
        half = band_factor(np.iscomplexobj(self.values)) * self.std
        lowest, highest = self.bounds or (-np.inf, np.inf)
        return np.maximum(self.values.real - half, lowest), np.minimum(self.values.real + half, highest)

    def to_frame(self, std: bool = False) -> "pandas.DataFrame":
        """A row a reading and a column a node: the estimates, or with `std` their standard deviations."""
        import pandas

        if std and self.std is None:
            raise InputError("This rule gives no standard deviations. The Kalman filters do.")
        index = pandas.Index(
            self.times or range(1, len(self.values) + 1), name=self.time_name if self.times else "reading"
        )
        return pandas.DataFrame(self.std if std else self.values, index, self.labels)

    def __repr__(self) -> str:
        return f"Estimates({len(self.values):,} readings of {self.values.shape[1]:,} nodes)"


@dataclass(repr=False)
class Result(Shown):
    summary: dict[str, Any]
    curves: Curves
    nodes: NodeTable
    estimates: Estimates | None
    events: list[dict[str, Any]]
    drawing: dict[str, Array] = field(repr=False)  # what only the report needs
    folder: Path | None = None
    trials: Trials | None = None  # None if the run is not done, or was stored without them
    links: LinkTable | None = None  # for a live run, as is the next
    trace: InputFile | None = None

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

    def to_frame(self) -> "pandas.DataFrame":
        """The curves. `nodes`, `trials` and `estimates` have frames too."""
        return self.curves.to_frame()

    def cost(self, against: str) -> Array:
        """For each round: its number, or the "messages" or "bytes" that a trial has sent by its end."""
        if against == "round":
            return self.curves.round
        if against not in _COSTS:
            raise InputError(f'against must be "round", "messages" or "bytes", not {against!r}.')
        each, messages = getattr(self.curves, _COSTS[against]), self.summary["messages"]
        if each is None:  # stored when all messages had one size
            each = self.curves.sent * (messages["bytes"] / max(1, messages["sent"]))
        return np.asarray(np.cumsum(each) / self.summary["trials"])

    def plot(self, ax: "Axes | None" = None, metric: str = "mse", against: str = "round", **style: Any) -> "Axes":
        """Draw a curve, and its theory if there is one. `style` goes to `Axes.plot`. A user's measure is not in dB."""
        curves = columns_of(self.curves)
        if metric not in curves:
            raise InputError(f"There is no curve {metric!r}. Choose from {some_of(list(curves)[1:], 20)}.")
        x, axes, logarithmic = self.cost(against), axes_or_new(ax), metric.endswith(("mse", "msd", "disagreement"))
        label = as_text(f"{self.summary['name']}, {self.summary['algorithm']}")
        style = {"label": label, **style}
        (line,) = axes.plot(x, in_db(curves[metric]) if logarithmic else curves[metric], **style)
        if f"theory_{metric}" in curves:
            axes.plot(x, in_db(curves[f"theory_{metric}"]), "--", color=line.get_color(), linewidth=1)
        name = metric if metric == "disagreement" or not logarithmic else metric.replace("_", " ").upper()
        axes.set(xlabel=against if against == "round" else f"{against} sent", ylabel=name + " (dB)" * logarithmic)
        return axes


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
    theory_msd: float | None = None
    unstable: bool | None = None  # in the mean square; None without a theory


@dataclass(repr=False)
class SweepResult(Shown):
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

    def to_frame(self) -> "pandas.DataFrame":
        """A row a point, as in `sweep.csv`."""
        rows = [
            {**point.settings, **{k: v for k, v in vars(point).items() if k != "settings"}} for point in self.points
        ]
        return frame({"point": range(len(rows))} | {name: [row[name] for row in rows] for name in rows[0]})

    def plot(self, ax: "Axes | None" = None, metric: str = "mse", against: str | None = None, **style: Any) -> "Axes":
        """Draw a figure against one swept key, by default the first, with a line for each setting of the others."""
        keys, in_units = self.summary["sweep"], metric.endswith("rmse")
        if (against := against or keys[0]) not in keys or not isinstance(
            getattr(self.points[0], metric, ""), float | None
        ):
            raise InputError(f"Choose a figure such as mse for metric, and for against one of {some_of(keys)}.")
        axes, lines = axes_or_new(ax), dict[str, list[SweepPoint]]()
        for point in self.points:
            lines.setdefault(swept({key: point.settings[key] for key in keys if key != against}), []).append(point)
        for label, points in lines.items():
            x = [point.settings[against] for point in points]
            x = x if all(type(each) in (int, float) for each in x) else [as_text(setting_text(each)) for each in x]
            y = np.array([_number(getattr(point, metric)) if point.status == "done" else np.nan for point in points])
            look: dict[str, Any] = {"marker": "o", "label": as_text(label), **style}
            axes.plot(x, y if in_units else in_db(y), **look)
        axes.set(xlabel=as_text(against), ylabel=metric.replace("_", " ").upper() + " (dB)" * (not in_units))
        return axes


def _number(value: float | None) -> float:
    return float("nan") if value is None else value


def columns_of(table: object) -> dict[str, Any]:
    """Those that it has, with the user's measures among them."""
    columns = {name: values for name, values in vars(table).items() if values is not None}
    return {name: values for name, values in columns.items() if name != "measures"} | dict(columns.get("measures", {}))
