"""The report of a sweep."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from netsim.arrays import Array, decibels
from netsim.errors import counted
from netsim.report import curves, maps
from netsim.report.names import Names
from netsim.report.run_page import scenario_text
from netsim.report.style import INK, Page, Panel, canvas, short
from netsim.results import Result, SweepPoint, SweepResult, load
from netsim.wording import db, margin, point_text, setting_text

_METRICS = {"mse": "MSE", "nmse": "NMSE", "msd": "MSD", "theory_mse": "predicted MSE", "held_out_rmse": "held-out RMSE"}
_MOST_LINES = 12
_FLOOR = 1e-20  # an exact recovery is drawn here, not off the page


def _estimate(points: list[SweepPoint], metric: str) -> tuple[float, float, float]:
    """One point with its confidence interval, or the median and quartiles of several seeds."""
    values = [
        (value, point)
        for point in points
        if point.status == "done" and not point.unstable and (value := getattr(point, metric)) is not None
    ]
    if len(values) != 1:
        middle, low, high = np.quantile([value for value, _ in values] or [np.nan], [0.5, 0.25, 0.75])
        return middle, low, high
    ((value, point),) = values
    share = (point.mse_ci95 or 0) / point.mse if point.mse and metric in ("mse", "nmse") else 0
    return value, value * max(0.1, 1 - share), value * (1 + share)


def _against(sweep: SweepResult, key: str, others: list[str], metric: str, names: Names) -> Figure:
    figure, (axes,) = canvas(height=4.2)
    texts, in_db = (
        {setting_text(point.settings[key]): point.settings[key] for point in sweep.points},
        metric != "held_out_rmse",
    )
    numeric = all(type(value) in (int, float) for value in texts.values())
    texts = dict(sorted(texts.items(), key=lambda item: item[1])) if numeric else texts
    x: Array = np.array(list(texts.values()), float) if numeric else np.arange(len(texts))
    lines: dict[str, dict[str, list[SweepPoint]]] = {}
    for point in sweep.points:
        line = lines.setdefault(
            names.of_point({other: point.settings[other] for other in others}), {text: [] for text in texts}
        )
        line[setting_text(point.settings[key])].append(point)
    handles: list[Any] = []
    for name, line in lines.items():
        values = np.maximum([_estimate(points, metric) for points in line.values()], _FLOOR)
        middle, low, high = (decibels(values) if in_db else values).T
        bars = axes.errorbar(
            x, middle, [middle - low, high - middle], marker="o", markersize=4, capsize=3, elinewidth=0.8
        )
        if not numeric:
            bars[0].set_linestyle("none")
        handles.append(bars)
        colour = bars[0].get_color()
        if metric in ("mse", "msd"):
            theory = np.maximum([_estimate(points, f"theory_{metric}")[0] for points in line.values()], _FLOOR)
            if np.isfinite(theory).any():
                dashes: dict[str, Any] = {"linestyle": "--" if numeric else "none", "marker": "x", "linewidth": 0.9}
                axes.plot(x, decibels(theory), color=INK, zorder=3, gid="theory", **dashes)
        for edge in sweep.summary.get("stability_edges", ()):
            if edge["key"] == key and names.of_point({other: edge["settings"][other] for other in others}) == name:
                axes.axvspan(edge["stable"], edge["unstable"], color=colour, alpha=0.25, gid="edge-of-stability")
    if numeric and x[0] > 0 and x[-1] / x[0] >= 30:
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
    if not numeric or len(x) <= 12 or axes.get_xscale() == "log":
        axes.set_xticks(
            x, [short(names.of_point({key: v}) if isinstance(v, dict | list) else t, 28) for t, v in texts.items()]
        )
    axes.set(xlabel=short(names.of(key)), ylabel=_METRICS[metric] + " (dB)" * in_db)
    if 1 < len(lines) <= 2 * _MOST_LINES:
        figure.legend(handles, [short(name, 56) for name in lines], loc="outside upper right", ncols=2)
    return figure


def _axes_keys(sweep: SweepResult) -> tuple[list[str], bool]:
    """The keys that vary, numeric ones first; and whether the seeds are pooled."""
    values = {key: {setting_text(point.settings[key]) for point in sweep.points} for key in sweep.summary["sweep"]}
    varied = [key for key in values if len(values[key]) > 1] or list(values)[:1]
    pooled = "seed" in varied and len(varied) > 1
    keys = [key for key in varied if key != "seed" or not pooled]
    return sorted(keys, key=lambda key: type(sweep.points[0].settings[key]) not in (int, float)), pooled


def _point_panels(sweep: SweepResult, naming: Names) -> list[Panel]:
    ran = [point for point in sweep.points if point.status in ("done", "diverged")]
    if not 0 < len(ran) <= _MOST_LINES or sweep.folder is None:
        return []
    results = [result for point in ran if isinstance(result := load(sweep.folder / point.folder), Result)]
    names = [naming.of_point(point.settings) for point in ran]
    panels = [
        Panel("learning-curves", "Learning curves", "All on the same draws.", curves.compared_curves(results, names))
    ]
    panels += curves.cost_panels(results, names)
    alike = all(
        each.summary["sampling"]["method"] == "probabilistic" and each.nodes.node == results[0].nodes.node
        for each in results
    )
    if alike and len(results) <= 4 and len(results[0].nodes.node) <= 500:
        panels.insert(0, Panel("probabilities", "The designed probabilities", "", maps.probabilities(results, names)))
    return panels


def sweep_page(sweep: SweepResult) -> Page:
    summary, (keys, pooled) = sweep.summary, _axes_keys(sweep)
    names, metric = Names(scenario_text(sweep.folder)), summary["metric"]
    if (
        metric == "mse"
        and all(p.held_out_rmse is not None for p in sweep.points if p.status == "done")
        and any(p.held_out_rmse for p in sweep.points)
    ):
        metric = "held_out_rmse"
    bars = "Medians and quartiles over the seeds." if pooled else "Bars are 95% confidence intervals over the trials."
    if any(value is not None and value < _FLOOR for value in (getattr(p, metric) for p in sweep.points)):
        bars += f" An exact result is drawn at {decibels(_FLOOR):.0f} dB."
    bars = "Where there is no sensor, in the first trial." if metric == "held_out_rmse" and not pooled else bars
    if diverged := sum(point.status == "diverged" for point in sweep.points):
        bars += f" Left out: {counted(diverged, 'point')} that diverged."
    if unstable := sum(point.status == "done" and bool(point.unstable) for point in sweep.points):
        bars += f" Left out as unstable in the mean square: {counted(unstable, 'point')}."
    if metric in ("mse", "msd") and any(getattr(point, f"theory_{metric}") for point in sweep.points):
        bars += " Black crosses are the exact steady state."
    if summary.get("stability_edges"):
        bars += " A line's edge of stability lies within the band of its colour."
    panels = []
    for number, key in enumerate(keys[:3]):
        if number == 0 or type(sweep.points[0].settings[key]) in (int, float):
            figure = _against(sweep, key, [other for other in keys if other != key], metric, names)
            panels.append(Panel(f"sweep-{number + 1}", f"{_METRICS[metric]} against {names.of(key)}", bars, figure))
    panels += _point_panels(sweep, names)
    if sweep.drawing and not sweep.drawing["probability"].all():
        caption = "For the scenario as it is written, apart from its sweep. Rings mark the sampled nodes."
        panels.append(Panel("processing-graph", "Sampling", caption, maps.Map(sweep.drawing).signal(width=10)))
    rows = [
        [
            *(setting_text(point.settings[key]) for key in summary["sweep"]),
            f"{db(point.mse)} {margin(vars(point))}" if point.status == "done" else point_text(vars(point)),
            db(point.nmse),
            "unstable" if point.unstable else db(point.theory_mse),
            point.folder,
        ]
        for point in sweep.points
    ]
    panels.append(
        Panel(
            "points", "Points", header=[*map(names.of, summary["sweep"]), "MSE", "NMSE", "theory", "folder"], rows=rows
        )
    )
    statuses = [point.status for point in sweep.points]
    subtitle = f"A sweep of {counted(len(statuses), 'point')}: " + ", ".join(
        f"{statuses.count(s)} {s}" for s in dict.fromkeys(statuses)
    )
    return Page(
        summary["name"], subtitle, panels, warnings=summary["warnings"][:8], scenario=scenario_text(sweep.folder)
    )
