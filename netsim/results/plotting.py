"""The plots of `Result.plot` and `SweepResult.plot`, drawn on the caller's own axes."""

from typing import TYPE_CHECKING, Any

import numpy as np

from netsim.arrays import Array
from netsim.errors import InputError, some_of
from netsim.presentation.figures import FIGURES
from netsim.presentation.metrics import axis_label, is_in_db, lacks_working_errors
from netsim.presentation.notebook import as_text, axes_or_new, in_db
from netsim.presentation.quantities import positive_interval
from netsim.presentation.sweeps import setting_text, swept
from netsim.results.sweep import SweepPoint, SweepResult
from netsim.results.types import Result, columns_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LOWEST_SHARE = 0.1  # in decibels, an interval is drawn down to at most this share of its value


def interval_ends(values: Array, half_widths: Array, decibels: bool) -> tuple[Array, Array, Array]:
    """Compute the ends of confidence intervals, as they are drawn.

    Parameters
    ----------
    values, half_widths : ndarray
        The intervals' centres and half-widths, on a linear scale.
    decibels : bool
        Whether to convert to decibels. The interval is then a `positive_interval`, cut 10 dB below its value.

    Returns
    -------
    values, lower, upper : ndarray
    """
    if not decibels:
        return values, values - half_widths, values + half_widths
    lower, upper = positive_interval(values, half_widths)
    lower = np.maximum(lower, _LOWEST_SHARE * values)
    return in_db(values), in_db(lower), in_db(upper)


def plot_run(result: Result, ax: "Axes | None", metric: str, against: str, style: dict[str, Any]) -> "Axes":
    """Draw a run's learning curve, with its confidence band and its theory. See `Result.plot`."""
    if metric in ("working_mse", "working_nmse") and lacks_working_errors(result.summary):
        raise InputError(f"This result is from before netsim 0.4, and has no {metric}. Run its scenario again.")
    middle, low, high = interval_ends(*result.curves.with_interval(metric), is_in_db(metric))
    x = result.cost(against)
    axes = axes_or_new(ax)
    style = {"label": as_text(f"{result.summary['name']}, {result.summary['algorithm']}"), **style}
    (line,) = axes.plot(x, middle, **style)
    if np.isfinite(high).any():
        axes.fill_between(x, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    theory = columns_of(result.curves).get(f"theory_{metric}")
    if theory is not None and is_in_db(metric):
        label = f"{style['label']}, theory" if style["label"] else "theory"
        axes.plot(x, in_db(theory), "--", color=line.get_color(), linewidth=1, label=label)
    axes.set(xlabel=f"{against} sent" if against in ("messages", "bytes") else against, ylabel=axis_label(metric))
    _add_legend(axes)
    return axes


def plot_sweep(sweep: SweepResult, ax: "Axes | None", metric: str, against: str, style: dict[str, Any]) -> "Axes":
    """Draw a metric against one swept key, with a line for each setting of the others. See `SweepResult.plot`."""
    keys = sweep.summary["sweep"]
    is_known = metric in FIGURES or any(metric in point.measures for point in sweep.points)
    if against not in keys or not (is_known or isinstance(getattr(sweep.points[0], metric, ""), float | None)):
        raise InputError(f"Choose a figure such as mse for metric, and for against one of {some_of(keys)}.")
    axes = axes_or_new(ax)
    lines: dict[str, list[SweepPoint]] = {}
    for point in sweep.points:
        other_settings = {key: point.settings[key] for key in keys if key != against}
        lines.setdefault(swept(other_settings), []).append(point)
    for label, points in lines.items():
        is_numeric = all(type(point.settings[against]) in (int, float) for point in points)
        if is_numeric:
            points.sort(key=lambda point: point.settings[against])
        settings = [point.settings[against] for point in points]
        x = np.array(settings if is_numeric else [as_text(setting_text(setting)) for setting in settings])
        _plot_points(axes, x, points, metric, {"marker": "o", "label": as_text(label), **style})
    axes.set(xlabel=as_text(against), ylabel=axis_label(metric))
    _add_legend(axes)
    return axes


def _plot_points(axes: "Axes", x: Array, points: list[SweepPoint], metric: str, style: dict[str, Any]) -> None:
    """Draw `metric` of the sweep's `points` against `x` as one line, with error bars, and crosses for the theory.

    A point that has not settled is hollow, and one whose run is not done leaves a gap. `style` is for `Axes.plot`.
    """
    metrics = [point.metric(metric) for point in points]
    done = np.array([point.status == "done" for point in points])
    values, half_widths, theory = np.array([each[:3] for each in metrics], float).T
    middle, low, high = interval_ends(np.where(done, values, np.nan), half_widths, is_in_db(metric))
    (line,) = axes.plot(x, middle, **style)
    colour = line.get_color()
    in_legend = axes.get_legend_handles_labels()[1]

    has_interval = np.isfinite(high)
    if has_interval.any():
        axes.vlines(x[has_interval], low[has_interval], high[has_interval], color=colour, linewidth=0.8)
    has_theory = np.isfinite(theory)
    if has_theory.any():
        label = None if "theory" in in_legend else "theory"
        axes.scatter(x[has_theory], in_db(theory[has_theory]), color="black", marker="x", zorder=4, label=label)
    unsettled = done & ~np.array([each.settled for each in metrics])
    if unsettled.any():
        label = None if "not settled" in in_legend else "not settled"
        axes.scatter(x[unsettled], middle[unsettled], facecolors="white", edgecolors=colour, zorder=3, label=label)


def _add_legend(axes: "Axes") -> None:
    if len(axes.get_legend_handles_labels()[1]) > 1:
        axes.legend()
