"""The report of a sweep."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from netsim.arrays import Array, decibels
from netsim.errors import counted
from netsim.presentation.figures import figure_of
from netsim.presentation.metrics import Metric, axis_label, differs, is_in_db, metric_name, tabled_figures
from netsim.presentation.quantities import db, joules, positive_interval, with_margin
from netsim.presentation.radio import lifetime_text
from netsim.presentation.requirements import verdicts_text
from netsim.presentation.sweeps import point_text, samples_differ, setting_text, status_counts, without_repeats
from netsim.report import curves, maps
from netsim.report.energy import sweep_energy_panels
from netsim.report.latex import TableRow
from netsim.report.names import Names
from netsim.report.parts import Page, Panel
from netsim.report.style import add_legend, canvas, series, short, theory_key, theory_of
from netsim.results import Result, SweepPoint, SweepResult, load
from netsim.results.reading import scenario_text
from netsim.results.safe_files import inside

_MOST_LINES = 12
_MOST_KEYS_PLOTTED = 3
_MOST_WARNINGS = 8
_LOG_AXIS_RATIO = 30  # values that span this ratio get a logarithmic axis
_FLOOR = 1e-20  # an exact recovery is drawn here, not off the page
_HOLLOW: dict[str, Any] = {"linestyle": "none", "markerfacecolor": "white", "markersize": 5.5, "zorder": 4}


def _is_number(value: object) -> bool:
    """Tell whether a setting is an int or a float. A bool is neither."""
    return type(value) in (int, float)


def _is_drawn(point: SweepPoint) -> bool:
    return point.status == "done" and not point.unstable and not point.blown_up


def _drawn_metrics(points: list[SweepPoint], metric: str) -> list[Metric]:
    return [point.metric(metric) for point in points if _is_drawn(point)]


def _estimate(points: list[SweepPoint], metric: str) -> tuple[float, float, float]:
    """Return the middle, lower end and upper end of the error bar of `metric` for `points`, on a linear scale.

    The points differ only in their seed. One point gives its value and 95% confidence interval, and several give their
    median and quartiles. Unfinished, unstable and blown-up points are ignored; with none left, all three are NaN.
    """
    found = [each for each in _drawn_metrics(points, metric) if each.value is not None]
    if len(found) != 1:
        values = [each.value for each in found] or [np.nan]
        middle, low, high = np.quantile(np.array(values, float), [0.5, 0.25, 0.75])
        return middle, low, high
    value = found[0].value or 0.0
    half_width = found[0].half_width or 0.0
    if not is_in_db(metric):
        return value, value - half_width, value + half_width
    lower, upper = positive_interval(value, half_width)
    return value, max(float(lower), value / 10), float(upper)  # a bar reaches down 10 dB at most


def _as_drawn(values: Any, metric: str) -> Array:
    """Return `values` in decibels, with a floor at −200 dB, if `metric` is shown in decibels, or else unchanged."""
    return np.asarray(decibels(np.maximum(values, _FLOOR)) if is_in_db(metric) else values)


def _draw_line(
    axes: Axes, x: Array, line: list[list[SweepPoint]], metric: str, look: dict[str, Any]
) -> tuple[Any, dict[str, Any]]:
    """Draw `metric` against `x` as a line of error bars, with any theory, and hollow marks where it has not settled.

    `line` holds the sweep's points at each value of `x`, and `look` holds Matplotlib's options for the line. Returns
    the error bars, and a dict of the other things drawn, by their labels in the legend.
    """
    middle, low, high = _as_drawn([_estimate(points, metric) for points in line], metric).T
    bars = axes.errorbar(x, middle, [middle - low, high - middle], capsize=3, elinewidth=0.8, **look)
    metrics = [_drawn_metrics(points, metric) for points in line]
    marks: dict[str, Any] = {}
    unsettled = np.array([any(not each.settled for each in group) for group in metrics])
    if unsettled.any():
        (marks["not settled"],) = axes.plot(x[unsettled], middle[unsettled], gid="not-settled", **look | _HOLLOW)
    theory = [[each.theory for each in group if each.theory] for group in metrics]
    if any(theory):
        levels = _as_drawn([np.median(each or np.nan) for each in theory], metric)
        dashes = "none" if look["linestyle"] == "none" else "--"
        style: dict[str, Any] = {"linestyle": dashes, "marker": "x", "markersize": 7}
        axes.plot(x, levels, gid="theory", **theory_of(bars.lines[0]) | style)
        marks["exact steady state"] = theory_key(**style)
    return bars, marks


def _set_ticks(figure: Figure, x: Array, labels: list[str]) -> None:
    """Label the x axis at each of `x`, aslant if the labels would overlap."""
    crowded = max(map(len, labels)) * len(labels) > 13 * figure.get_figwidth()  # characters an inch
    figure.axes[0].set_xticks(x, labels, rotation=30 if crowded else 0, ha="right" if crowded else "center")


def _plot_against(sweep: SweepResult, key: str, others: list[str], metric: str, names: Names) -> Figure:
    """Plot `metric` against the swept `key`, with a line for each combination of values of the keys in `others`."""

    def line_name(settings: dict[str, Any]) -> str:
        return names.of_point({other: settings[other] for other in others})

    figure, (axes,) = canvas(height=4.2)
    values = {setting_text(point.settings[key]): point.settings[key] for point in sweep.points}
    numeric = all(_is_number(value) for value in values.values())
    if numeric:
        values = dict(sorted(values.items(), key=lambda item: item[1]))
    x: Array = np.array(list(values.values()), float) if numeric else np.arange(len(values))

    lines: dict[str, dict[str, list[SweepPoint]]] = {}  # the points, by their line's name and then by their value
    for point in sweep.points:
        line = lines.setdefault(line_name(point.settings), {text: [] for text in values})
        line[setting_text(point.settings[key])].append(point)

    entries = []
    marks: dict[str, Any] = {}
    for number, (name, line) in enumerate(lines.items()):
        look = series(number, of_points=True) | ({} if numeric else {"linestyle": "none"})
        bars, line_marks = _draw_line(axes, x, list(line.values()), metric, look)
        entries.append((bars, short(name or "measured", 56)))
        marks = line_marks | marks  # the legend shows the first of each kind
        for edge in sweep.summary.get("stability_edges", ()):
            if edge["key"] == key and line_name(edge["settings"]) == name:
                axes.axvspan(edge["stable"], edge["unstable"], color=look["color"], alpha=0.25, gid="edge-of-stability")

    if numeric and x[0] > 0 and x[-1] / x[0] >= _LOG_AXIS_RATIO:
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
    if not numeric or len(x) <= 12 or axes.get_xscale() == "log":
        labels = [
            names.of_point({key: value}) if isinstance(value, dict | list) else text for text, value in values.items()
        ]
        _set_ticks(figure, x, [short(label, 28) for label in labels])
    axes.set(xlabel=short(names.of(key)), ylabel=short(axis_label(metric)))

    if len(lines) > 2 * _MOST_LINES:
        entries = []
    entries += [(mark, label) for label, mark in marks.items()]
    if len(entries) > 1:
        add_legend(figure, 2, entries)
    return figure


def _axes_keys(sweep: SweepResult) -> tuple[list[str], bool]:
    """Return the swept keys to plot against, numeric ones first, and whether results are pooled over the seeds.

    The keys are those that take several values, or else the first key. If "seed" varies along with another key, it is
    left out of the list, and the flag is true.
    """
    values = {key: {setting_text(point.settings[key]) for point in sweep.points} for key in sweep.summary["sweep"]}
    varied = [key for key in values if len(values[key]) > 1] or list(values)[:1]
    pooled = "seed" in varied and len(varied) > 1
    keys = [key for key in varied if key != "seed" or not pooled]
    return sorted(keys, key=lambda key: not _is_number(sweep.points[0].settings[key])), pooled


def _point_panels(sweep: SweepResult, naming: Names, metric: str) -> list[Panel]:
    """Return panels that compare the curves and any designed probabilities of a sweep's points, read from disk.

    The list is empty if no point ran, or more than `_MOST_LINES` did.
    """
    ran = [point for point in sweep.points if point.status in ("done", "diverged")]
    if not 0 < len(ran) <= _MOST_LINES or sweep.folder is None:
        return []
    loaded = [load(inside(sweep.folder, point.folder)) for point in ran]
    results = [each for each in loaded if isinstance(each, Result)]
    names = [naming.of_point(point.settings) for point in ran]
    has_curve = metric == "working_mse" or any(
        metric in result.curves.measures or (metric == "msd" and result.curves.msd is not None) for result in results
    )
    draw = partial(curves.compared_curves, results, names, metric if has_curve else "mse")
    caption = "Points with the same seed are on the same draws."
    panels = [Panel("learning-curves", "Learning curves", caption, draw)]
    panels += curves.cost_panels(results, names)
    comparable_designs = all(
        each.summary["sampling"]["method"] == "probabilistic" and each.nodes.node == results[0].nodes.node
        for each in results
    )
    if comparable_designs and len(results) <= 4 and len(results[0].nodes.node) <= maps.MOST_BARS:
        panels.insert(
            0, Panel("probabilities", "The designed probabilities", "", partial(maps.probabilities, results, names))
        )
    return panels


def _energy_cells(point: SweepPoint) -> tuple[str, str]:
    return "–" if point.energy is None else joules(point.energy), lifetime_text(vars(point)) if point.lifetime else "–"


def _point_table(sweep: SweepResult, header: list[str], table: list[TableRow], metric: str) -> Panel:
    """Return a table with a row for each of the sweep's points: its settings, errors, theory and folder.

    `header` names the swept keys, and the `names` of each row in `table` are a point's values of them. The theory is
    that of `metric` if it has one, and otherwise that of the MSE.
    """
    has_energy = any(point.energy is not None for point in sweep.points)
    has_verdicts = any(point.requirements for point in sweep.points)
    own_columns = ("mse", "energy", "lifetime") if has_energy else ("mse",)
    others = [name for name in tabled_figures([vars(point) for point in sweep.points]) if name not in own_columns]
    others += ["samples_a_round"] * samples_differ([vars(point) for point in sweep.points])
    theory_metric = metric if figure_of(metric).has_theory else "mse"

    def cell(point: SweepPoint, name: str) -> str:
        return with_margin(vars(point), name) + ("" if point.metric(name).settled else ", not settled")

    rows = [
        [
            *row.names,
            cell(point, "mse") if _is_drawn(point) else point_text(vars(point)),
            db(point.nmse),
            *(cell(point, name) if _is_drawn(point) else "–" for name in others),
            "unstable" if point.unstable else db(point.metric(theory_metric).theory),
            *(_energy_cells(point) if has_energy else ()),
            *([verdicts_text(point.requirements)] if has_verdicts else ()),
            point.folder,
        ]
        for row, point in zip(table, sweep.points, strict=True)
    ]
    columns = ["MSE", "NMSE", *map(metric_name, others), f"theory of the {metric_name(theory_metric)}"]
    columns += [*["energy", "lifetime"] * has_energy, *["requirements"] * has_verdicts, "folder"]
    return Panel("points", "Points", header=[*header, *columns], rows=rows)


def _plotted_metric(sweep: SweepResult) -> str:
    """Return the sweep's metric, or in place of the MSE any held-out RMSE, or else any working MSE that differs."""
    metric: str = sweep.summary["metric"]
    if (
        metric == "mse"
        and all(point.held_out_rmse is not None for point in sweep.points if point.status == "done")
        and any(point.held_out_rmse for point in sweep.points)
    ):
        return "held_out_rmse"
    if metric == "mse" and any(differs(vars(point), "working_mse") for point in sweep.points):
        return "working_mse"
    return metric


def _caption(sweep: SweepResult, metric: str, pooled: bool) -> str:
    """Explain the bars and marks in the plots of the metric, and count the points that they leave out."""
    points = sweep.points
    sentences = ["Medians and quartiles over the seeds." if pooled else figure_of(metric).bars]
    values = (point.metric(metric).value for point in points)
    if is_in_db(metric) and any(value is not None and value < _FLOOR for value in values):
        sentences.append(f"An exact result is drawn at {decibels(_FLOOR):.0f} dB.")
    if diverged := sum(point.status == "diverged" for point in points):
        sentences.append(f"Left out: {counted(diverged, 'point')} that diverged.")
    if unstable := sum(point.status == "done" and bool(point.unstable) for point in points):
        sentences.append(f"Left out as unstable in the mean square: {counted(unstable, 'point')}.")
    if blown_up := sum(point.blown_up and not point.unstable for point in points):
        sentences.append(f"Left out as blown up: {counted(blown_up, 'point')}.")
    if unsettled := sum(not each.settled for each in _drawn_metrics(points, metric)):
        sentences.append(f"Hollow: {counted(unsettled, 'point')} that had not settled.")
    if any(point.metric(metric).theory for point in points):
        sentences.append("Crosses are the exact steady state.")
    if sweep.summary.get("stability_edges"):
        sentences.append("A line's edge of stability lies within the band of its colour.")
    return " ".join(sentences)


def _metric_panels(sweep: SweepResult, names: Names, metric: str) -> list[Panel]:
    """Plot the metric against the first key that varies, and against the next few if they are numeric."""
    keys, pooled = _axes_keys(sweep)
    caption = _caption(sweep, metric, pooled)
    panels = []
    for number, key in enumerate(keys[:_MOST_KEYS_PLOTTED]):
        if number == 0 or _is_number(sweep.points[0].settings[key]):
            draw = partial(_plot_against, sweep, key, [other for other in keys if other != key], metric, names)
            title = f"{metric_name(metric)} against {names.of(key)}"
            panels.append(Panel(f"sweep-{number + 1}", title, caption, draw))
    return panels


def sweep_page(sweep: SweepResult) -> Page:
    """Build the page of a sweep."""
    summary = sweep.summary
    scenario = scenario_text(sweep.folder)
    names = Names(scenario)
    metric = _plotted_metric(sweep)
    drawn = list(filter(_is_drawn, sweep.points))
    panels = sweep_energy_panels(drawn, _axes_keys(sweep)[0], names, metric)
    panels += _metric_panels(sweep, names, metric) + _point_panels(sweep, names, metric)
    if sweep.drawing and not sweep.drawing["probability"].all():
        caption = "For the scenario as it is written, apart from its sweep. Rings mark the sampled nodes."
        panels.append(Panel("processing-graph", "Sampling", caption, partial(maps.Map(sweep.drawing).signal, width=10)))
    header = [names.of(key) for key in summary["sweep"]]
    table = [
        TableRow([setting_text(point.settings[key]) for key in summary["sweep"]], vars(point)) for point in sweep.points
    ]
    panels.append(_point_table(sweep, header, table, metric))
    statuses = [point.status for point in sweep.points]
    subtitle = f"A sweep of {counted(len(statuses), 'point')}: {status_counts(statuses)}"
    warnings = without_repeats(summary["warnings"])[:_MOST_WARNINGS]
    return Page(summary["name"], subtitle, panels, warnings=warnings, scenario=scenario, row_header=header, rows=table)
