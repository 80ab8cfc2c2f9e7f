"""Plots of the error and the traffic over the rounds, and of the error against the traffic."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from netsim.arrays import Array
from netsim.presentation.metrics import axis_label, is_in_db, lacks_working_errors
from netsim.presentation.notebook import in_db
from netsim.presentation.plans import baseline_names
from netsim.report.parts import Panel
from netsim.report.style import (
    GREEN,
    INK,
    ORANGE,
    PINK,
    RED,
    SKY,
    add_legend,
    canvas,
    logarithmic_x,
    series,
    short,
    theory_key,
    theory_of,
)
from netsim.results import Result
from netsim.results.plotting import interval_ends
from netsim.results.types import columns_of

_MOST_POINTS = 2000
_SECONDS = "simulated seconds"
_MOST_RISE_DB = 45  # a curve that rises further above the start may leave the axes
_DASHED: dict[str, Any] = {"color": INK, "linestyle": "--", "linewidth": 1.1}
_FAULT_COLOURS = (RED, ORANGE, PINK, GREEN, SKY)


def _downsampled(values: Array) -> tuple[Array, Array]:
    """Average a long curve over blocks of rounds, ignoring NaN. Return the blocks' centres and their means."""
    starts = np.arange(0, len(values), 1 + len(values) // _MOST_POINTS)
    lengths = np.diff(np.append(starts, len(values)))
    counts = np.add.reduceat(~np.isnan(values), starts, dtype=int)
    sums = np.add.reduceat(np.where(np.isnan(values), 0, values), starts)
    return starts + (lengths - 1) / 2, sums / np.where(counts, counts, np.nan)


def _plot_in_db(axes: Axes, values: Array, **style: Any) -> Any:
    rounds, means = _downsampled(values)
    return axes.plot(rounds, in_db(means), **style)[0]


def _plot_with_band(axes: Axes, result: Result, metric: str, shade: float = 0.2, **style: Any) -> Any:
    """Plot a metric's curve with its 95% confidence band, of opacity `shade`, and return the line."""
    return _plot_band(axes, *result.curves.with_interval(metric), metric, shade, style)


def _plot_band(axes: Axes, values: Array, half_widths: Array, metric: str, shade: float, style: dict[str, Any]) -> Any:
    rounds, means = _downsampled(values)
    middle, low, high = interval_ends(means, _downsampled(half_widths)[1], is_in_db(metric))
    (line,) = axes.plot(rounds, middle, **style)
    gid = "confidence-band" if metric == "mse" else None
    axes.fill_between(rounds, low, high, color=line.get_color(), alpha=shade, linewidth=0, gid=gid)
    return line


def _shade_faults(axes: Axes, result: Result, named: bool = True) -> None:
    """Shade the rounds in which each fault acts, unless it lasts the whole run.

    With `named`, the shading is labelled for the legend.
    """
    for number, fault in enumerate(result.summary["faults"]):
        whole_run = fault["from"] <= 1 and fault["until"] >= result.summary["rounds"]  # shading would tell nothing
        if fault["from"] <= fault["until"] and not whole_run:
            colour = _FAULT_COLOURS[number % len(_FAULT_COLOURS)]
            label = short(fault["kind"]) if named else None
            axes.axvspan(fault["from"] - 0.5, fault["until"] + 0.5, label=label, color=colour, alpha=0.1, linewidth=0)


def _mark_repairs(axes: Axes, result: Result, colour: str) -> None:
    """Draw a line at each round from which a repair of the first trial holds."""
    if rounds := [each["holds_from"] for each in result.summary.get("repairs", ())]:
        style: dict[str, Any] = {
            "colors": colour,
            "linestyles": ":",
            "linewidths": 1.1,
            "label": "repair",
            "gid": "repair-marks",
        }
        axes.vlines(np.minimum(rounds, result.summary["rounds"]), 0, 1, transform=axes.get_xaxis_transform(), **style)


def _label_axes(axes: Axes, y: str, in_seconds: bool = False) -> None:
    axes.set(xlabel=_SECONDS if in_seconds else "round", ylabel=y)
    axes.xaxis.set_major_locator(MaxNLocator(integer=not in_seconds))
    axes.margins(x=0)


def _draw_theory(axes: Axes, result: Result) -> None:
    """Draw what is known of the MSE in theory: its curve, its curve without faults, or only its steady state."""
    theory = result.summary["theory"]
    curve = result.curves.theory_mse
    rounds = result.summary["rounds"]
    has_whole_curve = theory is not None and curve is not None and not theory.get("curve_reason")
    if curve is not None and (has_whole_curve or "fault_free_mse" not in result.drawing):
        limits = axes.get_ylim()
        _plot_in_db(axes, curve, label="exact theory", gid="theory", **_DASHED)
        if theory and theory.get("grows"):
            axes.set_ylim(limits)
    if "fault_free_mse" in result.drawing:
        style = _DASHED | ({"linestyle": ":", "gid": "theory-without-faults"} if theory else {"gid": "theory"})
        _plot_in_db(axes, result.drawing["fault_free_mse"][: rounds + 1], label="theory without faults", **style)
    if theory and theory["mse"] and not has_whole_curve:
        # The steady state holds from the last round at which a fault began or ended.
        edges = [edge for fault in result.summary["faults"] for edge in (fault["from"], fault["until"] + 1)]
        since = max([0, *(edge for edge in edges if edge <= rounds)])
        level = in_db(np.full(2, theory["mse"]))
        axes.plot([since, rounds], level, label="exact steady state", gid="theory", **_DASHED)


def learning_curve(result: Result) -> Figure:
    """Plot one run's MSE over the rounds, with its 95% band, its theory, any centralised LMS and its faults."""
    figure, (axes,) = canvas()
    curves = result.curves
    _plot_with_band(axes, result, "mse", label="measured", gid="measured", **series(0))
    _draw_theory(axes, result)
    if curves.working_mse is not None:
        _plot_with_band(axes, result, "working_mse", label="working nodes", gid="working", **series(1))
        if (theory := result.theory_curve("working_mse")) is not None:
            _plot_in_db(axes, theory, gid="theory-of-working", **_DASHED | {"linewidth": 0.7})
    if curves.centralised_mse is not None:
        _plot_in_db(axes, curves.centralised_mse, label="centralised LMS", gid="centralised", **series(2))
    _shade_faults(axes, result)
    _mark_repairs(axes, result, GREEN)
    _label_axes(axes, "MSE (dB)")
    add_legend(figure, 6)
    return figure


def _limit_y_range(axes: Axes, powers: Sequence[Array]) -> None:
    """Fit the y axis to the bounded curves, so that one that diverges does not flatten the others."""
    curves = [in_db(_downsampled(each)[1]) for each in powers]
    curves = [curve[np.isfinite(curve)] for curve in curves if np.isfinite(curve).any()]
    start = max((curve[0] for curve in curves), default=0)
    top = max([start + 10, *(curve.max() for curve in curves if curve.max() < start + _MOST_RISE_DB)])
    if any(curve.max() > top for curve in curves):
        bottom = min(curve.min() for curve in curves)
        axes.set_ylim(bottom - 0.05 * (top - bottom), top + 0.05 * (top - bottom))


def compared_curves(results: Sequence[Result], names: Sequence[str], metric: str = "mse") -> Figure:
    """Plot one metric of several runs over the rounds, with their 95% bands and their theory.

    Parameters
    ----------
    names : sequence of str
        Each run's label in the legend.
    metric : str
        "mse", "working_mse", "msd" or a measure. Runs that lack it are left out.
    """
    figure, (axes,) = canvas(height=4.4)
    entries = []
    theories = []
    shown = []
    for number, (result, name) in enumerate(zip(results, names, strict=True)):
        is_the_mse = metric == "working_mse" and not lacks_working_errors(result.summary)
        if metric not in columns_of(result.curves) and not is_the_mse:
            continue
        label = f"{short(name, 44)} (diverged)" if result.status == "diverged" else short(name, 56)
        opacity = min(0.2, 0.4 / len(results))
        entries.append((_plot_with_band(axes, result, metric, opacity, **series(number)), label))
        shown.append(result)
        _mark_repairs(axes, result, entries[-1][0].get_color())
        if (theory := result.theory_curve(metric)) is not None:
            theories.append(_plot_in_db(axes, theory, gid="theory", **theory_of(entries[-1][0])))
    if is_in_db(metric):
        _limit_y_range(axes, [result.curves.with_interval(metric)[0] for result in shown])
    _shade_faults(axes, max(results, key=lambda result: len(result.summary["faults"])), named=False)
    _label_axes(axes, short(axis_label(metric)))
    add_legend(figure, 2, entries + [(theory_key(), "exact theory")] * bool(theories))
    return figure


def named_curves(curves: Mapping[str, Array], metric: str) -> Figure:
    """Plot curves of one `metric` by their labels. Each has two rows: its values, and half the widths of its band."""
    figure, (axes,) = canvas(height=4.4)
    entries = [
        (_plot_band(axes, values, half_widths, metric, 0.15, series(number)), short(name, 56))
        for number, (name, (values, half_widths)) in enumerate(curves.items())
    ]
    finish_curves(axes, [each[0] for each in curves.values()], metric)
    add_legend(figure, 2, entries)
    return figure


def finish_curves(axes: Axes, curves: Sequence[Array], metric: str, in_seconds: bool = False) -> None:
    """Label the axes of some `curves` of a `metric` over the time, and fit them to those that stay bounded."""
    if is_in_db(metric):
        _limit_y_range(axes, curves)
    _label_axes(axes, short(axis_label(metric)), in_seconds)


def cost_curves(results: Sequence[Result], names: Sequence[str], against: str, width: float = 5) -> Figure:
    """Plot the MSE of one or more runs against the seconds, messages, bytes or joules up to each round, per trial.

    Parameters
    ----------
    names : sequence of str
        Each run's label in the legend.
    against : {"seconds", "messages", "bytes", "energy"}
    width : float, optional
        The figure's width, in inches.
    """
    figure, (axes,) = canvas(width, 2.9 if len(results) == 1 else 4.4)
    costs = [_downsampled(result.cost(against))[1] for result in results]
    lines = [
        axes.plot(x, in_db(_downsampled(each.curves.mse)[1]), **series(number))[0]
        for number, (x, each) in enumerate(zip(costs, results, strict=True))
    ]
    _limit_y_range(axes, [result.curves.mse for result in results])
    if max(x[-1] for x in costs) > 10 * min(x[-1] for x in costs) > 0:
        logarithmic_x(axes)
    elif against != "seconds":
        axes.xaxis.set_major_formatter(EngFormatter(sep=" "))
    labels = {"energy": "joules used in a trial", "seconds": _SECONDS}
    axes.set(xlabel=labels.get(against, f"{against} sent in a trial"), ylabel="MSE (dB)")
    if len(results) > 1:
        add_legend(figure, 2, [(line, short(name, 56)) for line, name in zip(lines, names, strict=True)])
    return figure


def cost_panels(results: Sequence[Result], names: Sequence[str]) -> list[Panel]:
    """Draw the panels of the MSE against the seconds with clocks, the energy with radios, the messages and the bytes.

    The last two are left out if a run sent nothing, or if all the runs send the same in every round, as they would
    then repeat the learning curves.
    """
    single = len(results) == 1
    panels = []
    if all(result.curves.simulated_seconds is not None for result in results):
        draw = partial(cost_curves, results, names, "seconds", 5 if single else 10)
        caption = "With clocks.wait, a round's time is when its last node has ended it."
        caption *= any(clocks["wait"] for result in results if (clocks := result.summary["clocks"]))
        panels.append(Panel("error-by-seconds", "Error against seconds", caption, draw, half=single))
    if all(result.curves.energy is not None for result in results):
        draw = partial(cost_curves, results, names, "energy", 5 if single else 10)
        panels.append(Panel("error-by-energy", "Error against energy", "Of all the nodes.", draw, half=single))
    if not all(result.summary["messages"]["sent"] for result in results):
        return panels
    rates = {against: [np.diff(result.cost(against)) for result in results] for against in ("messages", "bytes")}
    if not any(np.ptp(np.concatenate(each)) > 1e-6 for each in rates.values()):
        return panels
    for against in rates:
        draw = partial(cost_curves, results, names, against, 5 if single else 10)
        panels.append(Panel(f"error-by-{against}", f"Error against {against}", "As sent.", draw, half=single))
    return panels


def measure_curve(result: Result, metric: str) -> Figure:
    """Plot one run's MSD, disagreement or user's measure over the rounds, with any 95% band and theory."""
    figure, (axes,) = canvas(5, 2.9)
    entries = [(_plot_with_band(axes, result, metric, **series(0)), "measured")]
    if (theory := result.theory_curve(metric)) is not None:
        entries.append((_plot_in_db(axes, theory, **_DASHED), "exact theory"))
    for number, (key, name) in enumerate(baseline_names(result.summary).items(), 1):
        if (baseline := result.drawing.get(f"{key}_{metric}")) is not None:
            entries.append((_plot_in_db(axes, baseline[: len(result.curves.round)], **series(number)), name))
    if len(entries) > 1:
        add_legend(figure, 2, entries)
    _shade_faults(axes, result)
    _label_axes(axes, short(axis_label(metric)))
    return figure


def living_nodes(result: Result) -> Figure:
    """Plot the nodes whose batteries are not empty over the rounds, averaged over the trials."""
    assert result.curves.alive is not None
    figure, (axes,) = canvas(5, 4.6)
    axes.plot(*_downsampled(result.curves.alive), gid="alive", **series(0))
    axes.set_ylim(0, 1.05 * result.summary["nodes"])
    _shade_faults(axes, result)
    _label_axes(axes, "living nodes")
    return figure


def traffic_curve(result: Result) -> Figure:
    """Plot the messages that were sent and lost in each round, averaged over the trials."""
    figure, (axes,) = canvas(5, 2.9)
    for number, name in enumerate(("sent", "lost")):
        rounds, counts = _downsampled(getattr(result.curves, name)[1:] / result.summary["trials"])
        axes.plot(rounds + 1, counts, label=name, **series(number))
    _label_axes(axes, "messages a round and trial")
    axes.legend(loc="center right")
    return figure
