"""The report of a sweep."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from netsim.arrays import Array, decibels
from netsim.errors import counted
from netsim.presentation.metrics import axis_label, is_in_db, metric_name
from netsim.presentation.wording import db, point_text, setting_text, with_margin
from netsim.report import curves, maps
from netsim.report.latex import TableRow
from netsim.report.names import Names
from netsim.report.style import INK, Page, Panel, add_legend, canvas, series, short
from netsim.results import Result, SweepPoint, SweepResult, load
from netsim.results.reading import scenario_text
from netsim.results.safe_files import inside

_MOST_LINES = 12
_FLOOR = 1e-20  # an exact recovery is drawn here, not off the page
_HOLLOW: dict[str, Any] = {"linestyle": "none", "markerfacecolor": "white", "markersize": 5.5, "zorder": 4}


def _is_drawn(point: SweepPoint) -> bool:
    return point.status == "done" and not point.unstable and not point.blown_up


def _estimate(points: list[SweepPoint], metric: str) -> tuple[float, float, float]:
    """One point with its confidence interval, or the median and quartiles of several seeds."""
    found = [each for point in points if _is_drawn(point) and (each := point.metric(metric)).value is not None]
    if len(found) != 1:
        middle, low, high = np.quantile(np.array([each.value for each in found] or [np.nan], float), [0.5, 0.25, 0.75])
        return middle, low, high
    value, half_width = found[0].value or 0.0, found[0].half_width or 0.0
    return value, max(value - half_width, value / 10 if is_in_db(metric) else -np.inf), value + half_width


def _as_drawn(values: Any, metric: str) -> Array:
    return np.asarray(decibels(np.maximum(values, _FLOOR)) if is_in_db(metric) else values)


def _draw_line(axes: Axes, x: Array, line: list[list[SweepPoint]], metric: str, look: dict[str, Any]) -> dict[str, Any]:
    """One line of points, with their theory and their marks. Returns what it drew, by what the legend calls it."""
    middle, low, high = _as_drawn([_estimate(points, metric) for points in line], metric).T
    drawn: dict[str, Any] = {
        "": axes.errorbar(x, middle, [middle - low, high - middle], capsize=3, elinewidth=0.8, **look)
    }
    moving = np.array(
        [any(_is_drawn(point) and not point.metric(metric).settled for point in points) for points in line]
    )
    if moving.any():
        (drawn["not settled"],) = axes.plot(x[moving], middle[moving], gid="not-settled", **look | _HOLLOW)
    theory = [
        [each for point in points if _is_drawn(point) and (each := point.metric(metric).theory)] for points in line
    ]
    if any(theory):
        levels = _as_drawn([np.median(each or np.nan) for each in theory], metric)
        dashes = "none" if look["linestyle"] == "none" else "--"
        (drawn["exact theory"],) = axes.plot(
            x, levels, color=INK, linestyle=dashes, marker="x", linewidth=0.9, zorder=3, gid="theory"
        )
    return drawn


def _against(sweep: SweepResult, key: str, others: list[str], metric: str, names: Names) -> Figure:
    figure, (axes,) = canvas(height=4.2)
    texts = {setting_text(point.settings[key]): point.settings[key] for point in sweep.points}
    numeric = all(type(value) in (int, float) for value in texts.values())
    texts = dict(sorted(texts.items(), key=lambda item: item[1])) if numeric else texts
    x: Array = np.array(list(texts.values()), float) if numeric else np.arange(len(texts))
    lines: dict[str, dict[str, list[SweepPoint]]] = {}
    for point in sweep.points:
        line = lines.setdefault(
            names.of_point({other: point.settings[other] for other in others}), {text: [] for text in texts}
        )
        line[setting_text(point.settings[key])].append(point)
    entries, marks = [], dict[str, Any]()
    for number, (name, line) in enumerate(lines.items()):
        look = series(number, of_points=True) | ({} if numeric else {"linestyle": "none"})
        drawn = _draw_line(axes, x, list(line.values()), metric, look)
        entries.append((drawn.pop(""), short(name or "measured", 56)))
        marks = drawn | marks
        for edge in sweep.summary.get("stability_edges", ()):
            if edge["key"] == key and names.of_point({other: edge["settings"][other] for other in others}) == name:
                axes.axvspan(edge["stable"], edge["unstable"], color=look["color"], alpha=0.25, gid="edge-of-stability")
    if numeric and x[0] > 0 and x[-1] / x[0] >= 30:
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
    if not numeric or len(x) <= 12 or axes.get_xscale() == "log":
        ticks = [short(names.of_point({key: v}) if isinstance(v, dict | list) else t, 28) for t, v in texts.items()]
        crowded = max(map(len, ticks)) * len(ticks) > 13 * figure.get_figwidth()
        axes.set_xticks(x, ticks, rotation=30 if crowded else 0, ha="right" if crowded else "center")
    axes.set(xlabel=short(names.of(key)), ylabel=short(axis_label(metric)))
    entries = (entries if len(lines) <= 2 * _MOST_LINES else []) + [(mark, label) for label, mark in marks.items()]
    if len(entries) > 1:
        add_legend(figure, 2, entries)
    return figure


def _axes_keys(sweep: SweepResult) -> tuple[list[str], bool]:
    """The keys that vary, numeric ones first; and whether the seeds are pooled."""
    values = {key: {setting_text(point.settings[key]) for point in sweep.points} for key in sweep.summary["sweep"]}
    varied = [key for key in values if len(values[key]) > 1] or list(values)[:1]
    pooled = "seed" in varied and len(varied) > 1
    keys = [key for key in varied if key != "seed" or not pooled]
    return sorted(keys, key=lambda key: type(sweep.points[0].settings[key]) not in (int, float)), pooled


def _point_panels(sweep: SweepResult, naming: Names, metric: str) -> list[Panel]:
    ran = [point for point in sweep.points if point.status in ("done", "diverged")]
    if not 0 < len(ran) <= _MOST_LINES or sweep.folder is None:
        return []
    results = [result for point in ran if isinstance(result := load(inside(sweep.folder, point.folder)), Result)]
    names = [naming.of_point(point.settings) for point in ran]
    has_curve = any(
        metric in result.curves.measures or (metric == "msd" and result.curves.msd is not None) for result in results
    )
    figure = curves.compared_curves(results, names, metric if has_curve else "mse")
    panels = [Panel("learning-curves", "Learning curves", "All on the same draws.", figure)]
    panels += curves.cost_panels(results, names)
    alike = all(
        each.summary["sampling"]["method"] == "probabilistic" and each.nodes.node == results[0].nodes.node
        for each in results
    )
    if alike and len(results) <= 4 and len(results[0].nodes.node) <= 500:
        panels.insert(0, Panel("probabilities", "The designed probabilities", "", maps.probabilities(results, names)))
    return panels


def _point_table(sweep: SweepResult, header: list[str], table: list[TableRow], metric: str) -> Panel:
    others = [name for name in ("held_out_rmse", "msd") if any(point.metric(name).value for point in sweep.points)]
    others += dict.fromkeys(name for point in sweep.points for name in point.measures)
    of_theory = "msd" if metric == "msd" else "mse"

    def cell(point: SweepPoint, name: str) -> str:
        return with_margin(vars(point), name) + ("" if point.metric(name).settled else ", not settled")

    rows = [
        [
            *row.names,
            cell(point, "mse") if _is_drawn(point) else point_text(vars(point)),
            db(point.nmse),
            *(cell(point, name) if _is_drawn(point) else "–" for name in others),
            "unstable" if point.unstable else db(point.metric(of_theory).theory),
            point.folder,
        ]
        for row, point in zip(table, sweep.points, strict=True)
    ]
    columns = ["MSE", "NMSE", *map(metric_name, others), f"theory of the {metric_name(of_theory)}", "folder"]
    return Panel("points", "Points", header=[*header, *columns], rows=rows)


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
    if is_in_db(metric) and any(
        value is not None and value < _FLOOR for value in (p.metric(metric).value for p in sweep.points)
    ):
        bars += f" An exact result is drawn at {decibels(_FLOOR):.0f} dB."
    bars = "Where there is no sensor, in the first trial." if metric == "held_out_rmse" and not pooled else bars
    if diverged := sum(point.status == "diverged" for point in sweep.points):
        bars += f" Left out: {counted(diverged, 'point')} that diverged."
    if unstable := sum(point.status == "done" and bool(point.unstable) for point in sweep.points):
        bars += f" Left out as unstable in the mean square: {counted(unstable, 'point')}."
    if blown_up := sum(point.blown_up and not point.unstable for point in sweep.points):
        bars += f" Left out as blown up: {counted(blown_up, 'point')}."
    if moving := sum(_is_drawn(point) and not point.metric(metric).settled for point in sweep.points):
        bars += f" Hollow: {counted(moving, 'point')} that had not settled."
    if any(point.metric(metric).theory for point in sweep.points):
        bars += " Black crosses are the exact steady state."
    if summary.get("stability_edges"):
        bars += " A line's edge of stability lies within the band of its colour."
    panels = []
    for number, key in enumerate(keys[:3]):
        if number == 0 or type(sweep.points[0].settings[key]) in (int, float):
            figure = _against(sweep, key, [other for other in keys if other != key], metric, names)
            panels.append(Panel(f"sweep-{number + 1}", f"{metric_name(metric)} against {names.of(key)}", bars, figure))
    panels += _point_panels(sweep, names, metric)
    if sweep.drawing and not sweep.drawing["probability"].all():
        caption = "For the scenario as it is written, apart from its sweep. Rings mark the sampled nodes."
        panels.append(Panel("processing-graph", "Sampling", caption, maps.Map(sweep.drawing).signal(width=10)))
    header = [names.of(key) for key in summary["sweep"]]
    table = [
        TableRow([setting_text(point.settings[key]) for key in summary["sweep"]], vars(point)) for point in sweep.points
    ]
    panels.append(_point_table(sweep, header, table, metric))
    statuses = [point.status for point in sweep.points]
    subtitle = f"A sweep of {counted(len(statuses), 'point')}: " + ", ".join(
        f"{statuses.count(s)} {s}" for s in dict.fromkeys(statuses)
    )
    warnings, scenario = summary["warnings"][:8], scenario_text(sweep.folder)
    return Page(summary["name"], subtitle, panels, warnings=warnings, scenario=scenario, row_header=header, rows=table)
