"""The report of `netsim stress`."""

from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from netsim.arrays import Array, decibels
from netsim.presentation.metrics import axis_label, is_in_db, metric_name
from netsim.presentation.stress import case_text, conclusion, method_text, score_text, worst_judgements
from netsim.report import curves, maps
from netsim.report.names import Names
from netsim.report.parts import Page, Panel
from netsim.report.requirements import verdict_panels
from netsim.report.style import GREEN, GREY, INK, ORANGE, RED, add_legend, canvas, logarithmic_x, short
from netsim.results.reading import scenario_text
from netsim.results.stress import StressResult

_MOST_ROWS = 20
_SLOWEST = 1e-9  # of 1 − rate, where a network that does not learn is drawn
_MARKS = {"holds": (GREEN, "o"), "undecided": (ORANGE, "s"), "fails": (RED, "X"), None: (INK, "o")}


def _as_drawn(summary: Mapping[str, Any], values: Any) -> tuple[Array, str]:
    """Put values of the metric on the scale of the figures, and name that. A rate becomes a slowdown."""
    values, metric = np.array(values, float), summary["metric"]
    if metric == "rate" and (baseline := summary["baseline"]["value"] or 1) < 1:
        return decibels((1 - baseline) / (1 - values).clip(_SLOWEST)), "slowdown of the learning (dB)"
    return decibels(values) if is_in_db(metric) else values, axis_label(metric)


def _has_harm(case: Mapping[str, Any]) -> bool:
    return case["status"] == "diverged" or case["value"] is not None


def _harm_map(result: StressResult) -> Figure:
    """Map each node's or link's harm alone, or else its median over the cases. One that diverged is the worst."""
    summary = result.summary
    place = {label: number for number, label in enumerate(result.drawing["labels"].tolist())}
    cases = [each for each in summary["singles"] if _has_harm(each)] or list(filter(_has_harm, summary["worst"]))
    harms, name = _as_drawn(summary, [each["value"] if each["status"] == "done" else None for each in cases])
    known = harms[np.isfinite(harms)] if np.isfinite(harms).any() else np.zeros(1)
    harms = np.nan_to_num(harms, nan=known.max() if summary["higher_is_worse"] else known.min(), neginf=known.min())
    by_element = defaultdict(list)
    for case, harm in zip(cases, harms, strict=True):
        for ends in case.get("links") or [[node] for node in case["nodes"]]:
            by_element[tuple(place[end] for end in ends)].append(harm)
    medians = np.array([np.median(each) for each in by_element.values()])
    worst = summary["worst"][0].get("nodes") or [end for pair in summary["worst"][0]["links"] for end in pair]
    named = {place[label]: label for label in worst[:12]}
    return maps.Map(result.drawing).harms(np.array(list(by_element)), medians, name, named, summary["higher_is_worse"])


def _against_key(summary: Mapping[str, Any], label: str) -> Figure:
    """Plot the metric against the key's settings, each marked by its verdict, with the margin shaded."""
    figure, (axes,) = canvas()
    cases = sorted(summary["worst"], key=lambda each: each["setting"])
    settings = np.array([each["setting"] for each in cases])
    values, name = _as_drawn(summary, [each["value"] if each["status"] == "done" else None for each in cases])
    axes.plot(settings, values, color=GREY)
    for verdict, (colour, marker) in _MARKS.items():
        if (marked := np.array([each["verdict"] == verdict for each in cases])).any():
            axes.plot(settings[marked], values[marked], marker, color=colour, label=verdict, gid=verdict)
    if own := worst_judgements(summary).get(summary["metric"]):
        for bound in _as_drawn(summary, [own["at_least"], own["at_most"]])[0]:
            if np.isfinite(bound):
                axes.axhline(bound, color=INK, linestyle="--", linewidth=0.9, label="the bound", gid="bound")
    margin = summary["margin"]
    if margin and None not in (margin["holds"], margin["fails"]):
        axes.axvspan(margin["holds"], margin["fails"], color=ORANGE, alpha=0.15, linewidth=0, gid="margin")
    if settings[0] > 0 and settings[-1] / settings[0] >= 100:
        logarithmic_x(axes)
    axes.set(xlabel=short(label), ylabel=short(name))
    add_legend(figure, 4)
    return figure


def _curve_panel(result: StressResult) -> Panel:
    summary = result.summary
    worst, smallest = summary["worst"][0], summary["smallest"]
    if "key" in summary["search"]:
        names = {"baseline": f"lowest: {summary['search']['between'][0]:g}"}
        if summary["margin"] and summary["margin"]["holds"] is not None:
            names["holds"] = f"last that holds: {summary['margin']['holds']:g}"
    else:
        names = {"baseline": "without the fault", "random": f"at random: {case_text(summary['random'])}"}
    if smallest and case_text(smallest) != case_text(worst):
        names["smallest"] = f"least that fails: {case_text(smallest)}"
    names["worst"] = f"worst: {case_text(worst)}"
    shown = {name: result.drawing[f"curve_{key}"] for key, name in names.items() if f"curve_{key}" in result.drawing}
    caption = "Measured on the same draws, with 95% confidence bands where there are several trials."
    return Panel("learning-curves", "Learning curves", caption, partial(curves.named_curves, shown, summary["curve"]))


def _case_table(summary: Mapping[str, Any]) -> Panel:
    cases = summary["worst"][:_MOST_ROWS]
    rows = [[case_text(each), score_text(summary, each), each["by"], each["verdict"] or "–"] for each in cases]
    header = [summary["search"].get("key", "case"), metric_name(summary["metric"]), "by", "verdict"]
    return Panel("cases", "The worst cases", "cases.csv has all that were scored.", header=header, rows=rows)


def stress_page(result: StressResult) -> Page:
    """Build the page of a search."""
    summary = result.summary
    scenario = scenario_text(result.folder)
    if key := summary["search"].get("key"):
        label = Names(scenario).of(key)
        caption = "Each setting that was scored. One whose error grows without bound has no mark."
        first = Panel(
            "margin",
            f"{metric_name(summary['metric'])} against {label}",
            caption,
            partial(_against_key, summary, label),
        )
    else:
        size = summary["search"].get("nodes") or summary["search"]["links"]
        is_alone = size == 1 or any(map(_has_harm, summary["singles"]))
        caption = "When the fault acts on it alone." if is_alone else "The median over the cases that it is in."
        caption += " Grey was not tried. The worst case is named."
        first = Panel(
            "harm-map",
            f"The harm of each {'link' if 'links' in summary['search'] else 'node'}",
            caption,
            partial(_harm_map, result),
        )
    verdicts = verdict_panels(worst_judgements(summary), "The requirements in the worst case")
    return Page(
        summary["name"],
        f"{conclusion(summary)} {method_text(summary)}",
        [first, _curve_panel(result), *verdicts, _case_table(summary)],
        warnings=summary["warnings"],
        scenario=scenario,
        repeating="netsim stress repeats the search from it, and the worst.toml beside it runs the worst case.",
    )
