"""`Result.plot` and `SweepResult.plot`: results on the caller's own axes."""

from typing import TYPE_CHECKING, Any

import numpy as np

from netsim.arrays import Array
from netsim.errors import InputError, some_of
from netsim.presentation.metrics import axis_label, is_in_db
from netsim.presentation.notebook import as_text, axes_or_new, in_db
from netsim.presentation.wording import setting_text, swept
from netsim.results.types import Result, SweepPoint, SweepResult, columns_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEEPEST = 0.1  # of its value: how far down an interval that reaches 0 is drawn in decibels


def with_ends(values: Array, half_widths: Array, decibels: bool) -> tuple[Array, Array, Array]:
    """Values with the lower and upper ends of their intervals, as they are drawn.

    Parameters
    ----------
    values, half_widths : ndarray
    decibels : bool
    """
    if not decibels:
        return values, values - half_widths, values + half_widths
    return in_db(values), in_db(np.maximum(values - half_widths, _DEEPEST * values)), in_db(values + half_widths)


def plot_run(result: Result, ax: "Axes | None", metric: str, against: str, style: dict[str, Any]) -> "Axes":
    """See `Result.plot`."""
    middle, low, high = with_ends(*result.curves.with_interval(metric), is_in_db(metric))
    x, axes = result.cost(against), axes_or_new(ax)
    style = {"label": as_text(f"{result.summary['name']}, {result.summary['algorithm']}"), **style}
    (line,) = axes.plot(x, middle, **style)
    if np.isfinite(high).any():
        axes.fill_between(x, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    if (theory := columns_of(result.curves).get(f"theory_{metric}")) is not None and is_in_db(metric):
        label = f"{style['label']}, theory" if style["label"] else "theory"
        axes.plot(x, in_db(theory), "--", color=line.get_color(), linewidth=1, label=label)
    axes.set(xlabel=against if against == "round" else f"{against} sent", ylabel=axis_label(metric))
    _add_legend(axes)
    return axes


def plot_sweep(sweep: SweepResult, ax: "Axes | None", metric: str, against: str, style: dict[str, Any]) -> "Axes":
    """See `SweepResult.plot`."""
    keys = sweep.summary["sweep"]
    is_measure = any(metric in point.measures for point in sweep.points)
    if against not in keys or not (is_measure or isinstance(getattr(sweep.points[0], metric, ""), float | None)):
        raise InputError(f"Choose a figure such as mse for metric, and for against one of {some_of(keys)}.")
    axes, lines = axes_or_new(ax), dict[str, list[SweepPoint]]()
    for point in sweep.points:
        lines.setdefault(swept({key: point.settings[key] for key in keys if key != against}), []).append(point)
    for label, points in lines.items():
        settings = [point.settings[against] for point in points]
        is_numeric = all(type(each) in (int, float) for each in settings)
        x = np.array(settings if is_numeric else [as_text(setting_text(each)) for each in settings])
        _plot_points(axes, x, points, metric, {"marker": "o", "label": as_text(label), **style})
    axes.set(xlabel=as_text(against), ylabel=axis_label(metric))
    _add_legend(axes)
    return axes


def _plot_points(axes: "Axes", x: Array, points: list[SweepPoint], metric: str, style: dict[str, Any]) -> None:
    found, done = [point.metric(metric) for point in points], np.array([point.status == "done" for point in points])
    values, half_widths, theory = np.array([each[:3] for each in found], float).T
    middle, low, high = with_ends(np.where(done, values, np.nan), half_widths, is_in_db(metric))
    (line,) = axes.plot(x, middle, **style)
    colour, named = line.get_color(), axes.get_legend_handles_labels()[1]
    if (known := np.isfinite(high)).any():
        axes.vlines(x[known], low[known], high[known], color=colour, linewidth=0.8)
    if (known := np.isfinite(theory)).any():
        label = None if "theory" in named else "theory"
        axes.scatter(x[known], in_db(theory[known]), color="black", marker="x", zorder=4, label=label)
    if (moving := done & ~np.array([each.settled for each in found])).any():
        label = None if "not settled" in named else "not settled"
        axes.scatter(x[moving], middle[moving], facecolors="white", edgecolors=colour, zorder=3, label=label)


def _add_legend(axes: "Axes") -> None:
    if len(axes.get_legend_handles_labels()[1]) > 1:
        axes.legend()
