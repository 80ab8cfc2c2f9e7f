"""The results of a run, in memory."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.metrics.bands import band_factor
from netsim.errors import InputError, some_of
from netsim.presentation.figures import figure_of
from netsim.presentation.metrics import metric_of, number_or_nan
from netsim.presentation.notebook import Shown, frame
from netsim.readers.source import InputFile
from netsim.results.summary import RunSummary
from netsim.results.sweep import SweepPoint as SweepPoint  # both were released under this module's name
from netsim.results.sweep import SweepResult as SweepResult

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

_COSTS = {"messages": "sent", "bytes": "bytes"}


class Columns:
    """A table whose attributes are its columns."""

    def to_frame(self) -> "pandas.DataFrame":
        """Give the table as a pandas frame, with its first column as the index."""
        return frame(columns_of(self))

    def __repr__(self) -> str:
        columns = columns_of(self)
        return f"{type(self).__name__}({len(next(iter(columns.values()))):,} rows of {', '.join(columns)})"


@dataclass(repr=False)
class Curves(Columns):
    """The columns of `curves.csv`. Each has a value for every round from 0, and NaN marks an empty cell.

    Attributes
    ----------
    round : ndarray of int
    mse : ndarray
        The squared error of the nodes' own values, summed over the nodes and averaged over the trials.
    nmse : ndarray
        The MSE divided by the signal's energy.
    disagreement : ndarray
        The variance of the nodes' coefficients about their mean.
    mse_ci95 : ndarray
        Half the width of the MSE's 95% confidence interval over the trials.
    sent, lost, bytes : ndarray of int
        The messages that were sent, those that were lost, and the bytes that were sent, in all trials together.
    theory_mse, theory_msd : ndarray or None
        The exact theory's curves.
    centralised_mse : ndarray or None
        The MSE of centralised LMS on the same samples, with `report.centralised`.
    msd : ndarray or None
        The squared error of a node's coefficients, averaged over the nodes and trials. None for a recording.
    measures : dict of str to ndarray
        The user's own measures.
    msd_ci95, measures_ci95 : ndarray or None, dict of str to ndarray
        Half the width of the 95% interval of the MSD and of each measure.
    energy, alive : ndarray or None
        With a radio: the joules that all the nodes use in the round, and the nodes whose batteries are not empty after
        it. Both are averaged over the trials.
    working_mse, working_nmse : ndarray or None
        The errors of the nodes that do not lie, and that no crash or empty battery has taken down in that round. The
        second is divided by the signal's energy at those nodes. None if all nodes work in all rounds.
    working_mse_ci95, theory_working_mse : ndarray or None
        Half the width of the first one's 95% interval, and its exact theory.
    simulated_seconds : ndarray or None
        With clocks: the simulated time at the end of the round.
    """

    round: Array
    mse: Array
    nmse: Array
    disagreement: Array
    mse_ci95: Array
    sent: Array
    lost: Array
    theory_mse: Array | None = None
    centralised_mse: Array | None = None
    bytes: Array | None = None
    msd: Array | None = None
    measures: dict[str, Array] = field(default_factory=dict)
    theory_msd: Array | None = None
    msd_ci95: Array | None = None
    measures_ci95: dict[str, Array] = field(default_factory=dict)
    energy: Array | None = None
    alive: Array | None = None
    working_mse: Array | None = None
    working_nmse: Array | None = None
    working_mse_ci95: Array | None = None
    theory_working_mse: Array | None = None
    simulated_seconds: Array | None = None

    def rounds_to(self, name: str, level: float) -> int | None:
        """Give the first round in which a curve is at a level or below, or None if it never is.

        Parameters
        ----------
        name : str
            A column, such as "nmse".
        level : float
            On a linear scale.
        """
        return next(iter(np.flatnonzero(self.with_interval(name)[0] <= level).tolist()), None)

    def with_interval(self, name: str) -> tuple[Array, Array]:
        """Give a curve, and half the width of its 95% interval, which is NaN where there is none.

        Parameters
        ----------
        name : str
            A column, such as "mse" or one of the user's measures.
        """
        columns = columns_of(self)
        if name not in columns and name in ("working_mse", "working_nmse"):  # then all the nodes work
            name = figure_of(name).of_all_nodes
        if name not in columns:
            raise InputError(f"There is no curve {name!r}. Choose from {some_of(list(columns)[1:], 20)}.")
        if (unscaled := figure_of(name).multiple_of) and name not in self.measures:
            error, half_width = self.with_interval(unscaled)
            with np.errstate(all="ignore"):
                return columns[name], half_width * columns[name] / error
        own = {"mse": self.mse_ci95, "msd": self.msd_ci95, "working_mse": self.working_mse_ci95}
        return columns[name], _or_unknown((own | self.measures_ci95).get(name), len(self.mse))


@dataclass(repr=False)
class Trials(Columns):
    """The columns of `trials.csv`. Each has a value for every trial, over the rounds that the summary covers.

    Attributes
    ----------
    trial : ndarray of int
        From `run.first_trial`, which is 0 by default.
    mse, nmse, msd : ndarray
        As in `Curves`. The NMSE is relative to the signal's mean energy in all trials.
    measures : dict of str to ndarray
        The user's own measures.
    working_mse, working_nmse : ndarray or None
        As in `Curves`.
    """

    trial: Array
    mse: Array
    nmse: Array
    msd: Array | None = None
    measures: dict[str, Array] = field(default_factory=dict)
    working_mse: Array | None = None
    working_nmse: Array | None = None


@dataclass(repr=False)
class NodeTable(Columns):
    """The columns of `nodes.csv`. Each has a value for every node.

    Attributes
    ----------
    node : list of str
        The labels.
    probability, noise_variance : ndarray
        The node's probability of sampling in a round, and the variance of its samples' noise.
    truth, estimate : ndarray
        The signal at the node, and the node's estimate of it, in the last round of the first trial.
    mse : ndarray
        The node's part of the MSE, over the rounds that the summary covers.
    samples, sent, received : ndarray of int
        The samples that it took and the messages that it sent and received, in all trials together.
    host, pid : list of str, ndarray of int
        The machine and the process that held the node at the end.
    std : ndarray or None
        The standard deviation of `estimate`, if the rule gives one.
    held_out_rmse : ndarray or None
        For a recording, the RMSE over the readings after the training ones.
    coverage : ndarray or None
        How often the node's 90% error band held the true value.
    energy : ndarray or None
        With a radio: the joules that the node used over the run, averaged over the trials.
    """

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
    std: Array | None = None
    held_out_rmse: Array | None = None
    coverage: Array | None = None
    energy: Array | None = None


@dataclass(repr=False)
class LinkTable(Columns):
    """The columns of a live run's `links.csv`: the datagrams on each link, in each direction.

    Attributes
    ----------
    sender, receiver : list of str
        The labels of the link's ends.
    sent : ndarray of int
        The datagrams that were sent while the receiver was up.
    lost, late : ndarray of int
        Those of them that never came, and those that came after their round.
    mean_lag, longest_lag : ndarray
        The mean and the longest delay of the late datagrams, in rounds.
    """

    sender: list[str]
    receiver: list[str]
    sent: Array
    lost: Array
    late: Array
    mean_lag: Array
    longest_lag: Array


@dataclass(repr=False)
class Estimates:
    """The first trial's estimates of a recording, at the end of each reading, as in `estimates.csv`.

    Attributes
    ----------
    values : ndarray of shape (readings, nodes)
        In the recording's unit.
    times : list of str or None
        Each reading's time, as the recording has it.
    time_name : str
        What the recording calls its time.
    std : ndarray of shape (readings, nodes) or None
        The estimates' standard deviations, if the rule gives any.
    labels : list of str
        The nodes.
    bounds : pair of float or None
        `signal.bounds` of the scenario.
    transform : str or None
        `signal.transform` of the scenario. With "log", `std` over `values` is the logarithm's standard deviation.
    """

    values: Array
    times: list[str] | None = None
    time_name: str = "time"
    std: Array | None = None
    labels: list[str] | None = None
    bounds: tuple[float, float] | None = None
    transform: str | None = None

    def band(self) -> tuple[Array, Array]:
        """Give the 90% error bands, cut back to `signal.bounds`. For complex values they are of the real part.

        With `signal.transform`, they reach further above an estimate than below it.

        Returns
        -------
        lower, upper : ndarray of shape (readings, nodes)
        """
        if self.std is None:
            raise InputError("This rule gives no standard deviations. The Kalman filters do.")
        half = band_factor(np.iscomplexobj(self.values)) * self.std
        lowest, highest = self.bounds or (-np.inf, np.inf)
        lower, upper = self.values.real - half, self.values.real + half
        if self.transform == "log":
            lower, upper = (self.values * np.exp(sign * half / self.values) for sign in (-1, 1))
        return np.maximum(lower, lowest), np.minimum(upper, highest)

    def to_frame(self, std: bool = False) -> "pandas.DataFrame":
        """Give the estimates as a pandas frame, with a row for each reading and a column for each node.

        Parameters
        ----------
        std : bool
            Give their standard deviations in their place.

        Returns
        -------
        pandas.DataFrame
        """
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
    """The results of one run, as `netsim.run` and `netsim.load` return them.

    Attributes
    ----------
    summary : RunSummary
        The run's figures and settings. It is the dict in `summary.json`.
    curves : Curves
        A value for each round.
    nodes : NodeTable
        A value for each node.
    trials : Trials or None
        A value for each trial. None unless the run is done.
    estimates : Estimates or None
        For a recording.
    events : list of dict
        Checkpoints, faults, deaths and recoveries, as in `events.jsonl`.
    drawing : dict of str to ndarray
        What only the report needs. Its entries may change between releases.
    folder : pathlib.Path or None
        Where the results were written.
    links : LinkTable or None
        For a live run: the datagrams on each link.
    trace : InputFile or None
        For a live run: the trace that replays it, for the `file` of a fault of the kind "trace".
    stored_design : InputFile or None
        For a run that has just searched for its design or its links: what `sampling.stored_design` takes.

    Examples
    --------
    >>> import netsim
    >>> scenario = {"graph": "ieee14", "basis": {"bandwidth": 3}, "run": {"rounds": 50, "trials": 2}}
    >>> result = netsim.run(scenario, actors=0)
    >>> result.status, result.curves.mse.shape, result.trials.mse.shape
    ('done', (51,), (2,))
    """

    summary: RunSummary
    curves: Curves
    nodes: NodeTable
    estimates: Estimates | None
    events: list[dict[str, Any]]
    drawing: dict[str, Array] = field(repr=False)
    folder: Path | None = None
    trials: Trials | None = None
    links: LinkTable | None = None
    trace: InputFile | None = None
    stored_design: InputFile | None = None

    @property
    def msd(self) -> float:
        """The mean-square deviation of a node's coefficients in the last quarter of the run; NaN for a recording."""
        return number_or_nan(self.summary.get("msd"))

    @property
    def status(self) -> str:
        """One of "done", "diverged", "interrupted", and for a live run "failed"."""
        return str(self.summary["status"])

    @property
    def mse(self) -> float:
        """The MSE, summed over the nodes, and averaged over the trials and the rounds that the summary covers.

        Those are the last quarter of the rounds, or all of them for a batch method. NaN if there is no finite value.
        """
        return number_or_nan(self.summary["mse"])

    @property
    def nmse(self) -> float:
        """The MSE divided by the signal's energy."""
        return number_or_nan(self.summary["nmse"])

    @property
    def working_mse(self) -> float:
        """The MSE of the nodes that do not lie, and are not down through a crash or an empty battery."""
        return number_or_nan(metric_of(self.summary, "working_mse").value)

    @property
    def working_nmse(self) -> float:
        """`working_mse` divided by the signal's energy at those nodes."""
        return number_or_nan(metric_of(self.summary, "working_nmse").value)

    @property
    def fingerprint(self) -> str:
        """A digest of every sample taken and every message lost. It is the same on every placement."""
        return str(self.summary["fingerprint"])

    def to_frame(self) -> "pandas.DataFrame":
        """Give the curves as a pandas frame. `nodes`, `trials` and `estimates` have `to_frame` too."""
        return self.curves.to_frame()

    def theory_curve(self, name: str) -> Array | None:
        """Give the exact theory of a curve, or None if that does not cover the whole run or grows without bound.

        Parameters
        ----------
        name : str
            A column of the curves, such as "mse" or "working_nmse".
        """
        theory, columns, figure = self.summary["theory"], columns_of(self.curves), figure_of(name)
        if not theory or theory.get("grows") or theory.get("curve_reason") or name in self.curves.measures:
            return None
        if figure.of_all_nodes and name not in columns and name != "honest_nmse":
            return self.theory_curve(figure.of_all_nodes)
        if figure.multiple_of and (error := self.theory_curve(figure.multiple_of)) is not None:
            with np.errstate(all="ignore"):
                return np.asarray(error * columns[name] / columns[figure.multiple_of])
        curve: Array | None = columns.get(f"theory_{name}")
        return curve

    def cost(self, against: str) -> Array:
        """Give the running total of rounds, seconds, messages, bytes or joules after each round, for an average trial.

        Parameters
        ----------
        against : {"round", "seconds", "messages", "bytes", "energy"}
            What to count.

        Returns
        -------
        ndarray of shape (rounds + 1,)
        """
        if against == "round":
            return self.curves.round
        if against == "seconds":
            if self.curves.simulated_seconds is None:
                raise InputError("This run has no simulated seconds. Give its scenario a [clocks] table.")
            return self.curves.simulated_seconds
        if against == "energy":
            if self.curves.energy is None:
                raise InputError('This run has no energy. Give its scenario a [radio], such as profile = "cc2420".')
            return np.cumsum(self.curves.energy)
        if against not in _COSTS:
            raise InputError(f'against must be "round", "seconds", "messages", "bytes" or "energy", not {against!r}.')
        each = getattr(self.curves, _COSTS[against])
        messages = self.summary["messages"]
        if each is None:  # stored when all messages had one size
            each = self.curves.sent * (messages["bytes"] / max(1, messages["sent"]))
        return np.asarray(np.cumsum(each) / self.summary["trials"])

    def plot(self, ax: "Axes | None" = None, metric: str = "mse", against: str = "round", **style: Any) -> "Axes":
        """Draw a curve with its 95% band, and its theory if there is one.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default, the axes of a new figure.
        metric : str
            A column of `curves`. Errors are drawn in dB, and a user's measure as it is.
        against : {"round", "seconds", "messages", "bytes", "energy"}
            What the horizontal axis counts, for one trial.
        **style
            For `Axes.plot`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from netsim.results.plotting import plot_run

        return plot_run(self, ax, metric, against, style)


def _or_unknown(values: Array | None, length: int) -> Array:
    return np.full(length, np.nan) if values is None else values


def columns_of(table: object) -> dict[str, Any]:
    """Give the columns of a table such as `Curves` as a dict by name, in the order of its CSV file.

    Attributes that are None are left out. Each of the user's measures becomes a column, and the intervals of the MSD
    and of the measures come last, as NAME_ci95. If a measure itself has such a name, it displaces that interval.
    """
    columns = {name: values for name, values in vars(table).items() if values is not None}
    measures = columns.pop("measures", {})
    intervals = columns.pop("measures_ci95", {})
    if "msd_ci95" in columns:
        intervals = {"msd": columns.pop("msd_ci95")} | intervals
    named = {f"{name}_ci95": values for name, values in intervals.items() if f"{name}_ci95" not in measures}
    return columns | dict(measures) | named
