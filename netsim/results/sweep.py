"""The results of a sweep, in memory."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from netsim.arrays import Array
from netsim.presentation.figures import FIGURES, column_keys
from netsim.presentation.metrics import Metric, has_figure, metric_of, number_or_nan
from netsim.presentation.notebook import Shown, frame

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

_NO_COLUMNS = ("settings", "measures", "measures_ci95", "unsettled", "requirements")


def _optional_columns() -> dict[str, list[str]]:
    """Group the columns that a sweep may lack by the figure that they are shown with."""
    groups: dict[str, list[str]] = {}
    for key, figure in FIGURES.items():
        if figure.shown_with is not None:
            groups.setdefault(figure.shown_with or key, []).extend(column_keys(key))
    return groups


@dataclass
class SweepPoint:
    """One point of a sweep: a row of `sweep.csv`. A figure that the point does not have is None.

    Any further figure that `report.metric` may name is an attribute too, where the point has run.

    Attributes
    ----------
    settings : dict
        The value of each swept key.
    status : str
        "done", "diverged", "refused", "failed", or "pending" if the sweep was interrupted.
    folder : str
        Where its own results are, within the sweep's folder.
    mse, nmse, msd : float
        As in a run's summary.
    mse_ci95, msd_ci95 : float
        Half the width of their 95% confidence intervals.
    theory_mse, theory_msd : float
        The exact steady state.
    reason : str
        Why it is not done.
    held_out_rmse, mean_rmse : float
        For a recording: the RMSE at the nodes without a sensor, and that of a baseline that only takes a mean.
    unstable : bool
        Whether the theory says that the mean-square error grows.
    measures, measures_ci95 : dict
        The user's own measures, and their intervals.
    unsettled : list of str
        The figures that have not settled.
    blown_up : bool
        Whether the MSE ended far above the first error, the signal and the noise, though the run was not stopped.
    energy, busiest, lifetime, useful_rounds, lifetime_days : float
        With a radio: the figures of the run's "energy". The first is its "total".
    working_mse, working_nmse, honest_nmse : float
        As in a run's summary. Where no node fails, they are the figures of all the nodes.
    working_mse_ci95, honest_nmse_ci95, theory_working_mse : float
        Their intervals, and the exact steady state.
    samples_a_round, lifetime_seconds, simulated_seconds : float
        As in a run's summary.
    requirements : dict
        As in a run's summary.
    """

    settings: dict[str, Any]
    status: str
    folder: str
    mse: float | None = None
    nmse: float | None = None
    mse_ci95: float | None = None
    theory_mse: float | None = None
    reason: str = ""
    held_out_rmse: float | None = None
    mean_rmse: float | None = None
    msd: float | None = None
    theory_msd: float | None = None
    unstable: bool | None = None
    msd_ci95: float | None = None
    measures: dict[str, float | None] = field(default_factory=dict)
    measures_ci95: dict[str, float | None] = field(default_factory=dict)
    unsettled: list[str] | None = None
    blown_up: bool = False
    energy: float | None = None
    busiest: float | None = None
    lifetime: float | None = None
    useful_rounds: int | None = None
    lifetime_days: float | None = None
    working_mse: float | None = None
    working_nmse: float | None = None
    working_mse_ci95: float | None = None
    theory_working_mse: float | None = None
    honest_nmse: float | None = None
    honest_nmse_ci95: float | None = None
    requirements: dict[str, Any] = field(default_factory=dict)
    samples_a_round: float | None = None
    lifetime_seconds: float | None = None
    simulated_seconds: float | None = None

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "SweepPoint":
        """Make a point from its entry in a sweep's summary.

        Parameters
        ----------
        values : mapping
            The attributes by their names.
        """
        point = cls(values["settings"], values["status"], values["folder"])
        known = {*vars(point), *(name for key in FIGURES for name in column_keys(key))}
        vars(point).update({name: value for name, value in values.items() if name in known})
        return point

    @property
    def settled(self) -> bool | None:
        """Whether all the point's errors and measures have settled. None if that is not known, or for a recording."""
        return None if self.unsettled is None else not self.unsettled

    def metric(self, name: str) -> Metric:
        """Give one of the point's figures, with its interval and its theory.

        Parameters
        ----------
        name : str
            Such as "msd", or one of the user's measures.
        """
        return metric_of(vars(self), name)

    def columns(self, also: Collection[str] = ()) -> dict[str, Any]:
        """Give the point's row of `sweep.csv` as a dict by column name, without the swept keys.

        Each of the user's measures adds the columns NAME and NAME_ci95. If NAME clashes with another column,
        "measures.NAME" is used in its place. Each requirement adds verdict_NAME.

        Parameters
        ----------
        also : collection of str
            Figures such as "working_mse" to give even if they equal those of all the nodes.
        """
        left_out = list(_NO_COLUMNS)
        for leader, names in _optional_columns().items():
            is_wanted = has_figure(vars(self), leader) or (FIGURES[leader].of_all_nodes and {*also} & {*names})
            is_displaced = FIGURES[leader].of_all_nodes and self.measures.keys() & names
            left_out += () if is_wanted and not is_displaced else names
        own = {name: value for name, value in vars(self).items() if name not in left_out} | {"settled": self.settled}
        for name, value in self.measures.items():
            column = f"measures.{name}" if name in own or f"{name}_ci95" in own or name in self.settings else name
            own |= {column: value, f"{column}_ci95": self.measures_ci95.get(name)}
        return own | {f"verdict_{name}": each["verdict"] for name, each in self.requirements.items()}


@dataclass(repr=False)
class SweepResult(Shown):
    """The results of a sweep, as `netsim.run` and `netsim.load` return them.

    Attributes
    ----------
    summary : dict
        The dict in `summary.json`.
    points : list of SweepPoint
        One for each combination of the swept values. The last key varies fastest.
    folder : pathlib.Path or None
        Where the results were written.

    Examples
    --------
    >>> import netsim
    >>> scenario = {"graph": "ieee14", "basis": {"bandwidth": 3}, "run": {"rounds": 50, "trials": 2}}
    >>> sweep = netsim.run(scenario | {"sweep": {"algorithm.step": [0.1, 0.2]}}, actors=0)
    >>> sweep.mse.shape, sweep.points[1].settings
    ((2,), {'algorithm.step': 0.2})
    """

    summary: dict[str, Any]
    points: list[SweepPoint]
    drawing: dict[str, Array] = field(repr=False)
    folder: Path | None = None

    @property
    def status(self) -> str:
        """The sweep's outcome: "done", "failed", "interrupted", or "diverged" if points diverged and none is done."""
        return str(self.summary["status"])

    @property
    def mse(self) -> Array:
        """Each point's MSE, with NaN where there is none."""
        return np.array([number_or_nan(point.mse) for point in self.points])

    @property
    def nmse(self) -> Array:
        """Each point's NMSE, with NaN where there is none."""
        return np.array([number_or_nan(point.nmse) for point in self.points])

    def rows(self) -> list[dict[str, Any]]:
        """Give each point's `columns`. If one point has those of the working or the honest nodes, all do."""
        shown = [name for name in _optional_columns() if any(has_figure(vars(point), name) for point in self.points)]
        return [point.columns([*shown, self.summary.get("metric", "mse")]) for point in self.points]

    def to_frame(self) -> "pandas.DataFrame":
        """Give the points as a pandas frame, with a row for each, as in `sweep.csv`."""
        rows = [point.settings | row for point, row in zip(self.points, self.rows(), strict=True)]
        names = dict.fromkeys(name for row in rows for name in row)
        return frame({"point": range(len(rows))} | {name: [row.get(name) for row in rows] for name in names})

    def plot(self, ax: "Axes | None" = None, metric: str = "mse", against: str | None = None, **style: Any) -> "Axes":
        """Plot `metric` against one swept key, with a line for each setting of the other keys.

        Bars are 95% intervals, crosses are the theory, and a point that has not settled is hollow.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default, the axes of a new figure.
        metric : str
            A figure of the points, such as "mse", "msd", "held_out_rmse" or a measure.
        against : str, optional
            The swept key on the horizontal axis. By default the first.
        **style
            For `Axes.plot`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from netsim.results.plotting import plot_sweep

        return plot_sweep(self, ax, metric, against or self.summary["sweep"][0], style)
