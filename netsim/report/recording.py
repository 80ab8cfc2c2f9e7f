"""The part of a report that only a recording has."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter
from scipy.special import erf

from netsim.errors import counted
from netsim.presentation.wording import coverage_by_node, db, held_out_of, held_out_scope, plain_mean
from netsim.report.maps import Map
from netsim.report.style import BLUE, GREY, INK, ORANGE, RED, Panel, add_legend, canvas, short
from netsim.results import Result

_MOST_POINTS = 4000


def _traces(result: Result, learnt: int) -> Figure:
    assert result.estimates is not None
    estimates, shown, times = result.estimates, result.drawing["traced"], result.estimates.times
    figure, panels = canvas(height=0.8 + 1.5 * len(shown), rows=len(shown))
    every = 1 + len(estimates.values) // _MOST_POINTS
    readings = np.arange(1, len(estimates.values) + 1)[::every]
    for axes, node, recorded in zip(panels, shown, result.drawing["recorded"].T, strict=True):
        values, sparse = estimates.values[::every, node].real, len(readings) < 60 or np.isnan(recorded).mean() > 0.2
        axes.plot(
            readings,
            recorded.real[::every],
            ".-" if sparse else "-",
            color=INK,
            linewidth=0.7,
            markersize=3,
            label="recorded",
        )
        axes.plot(readings, values, "-", color=BLUE, linewidth=1.1, label="estimate")
        if estimates.std is not None:
            lower, upper = (ends[::every, node] for ends in estimates.band())
            axes.fill_between(
                readings,
                lower,
                upper,
                color=BLUE,
                alpha=0.2,
                linewidth=0,
                label="90% band",
                gid="error-band",
            )
        rmse = np.nan if result.nodes.held_out_rmse is None else result.nodes.held_out_rmse[node]
        axes.set_title(short(result.nodes.node[node]) + (f": RMSE {rmse:.3g}" if np.isfinite(rmse) else ""))
        axes.margins(x=0)
        if learnt and len(readings):
            axes.axvspan(
                1, min(learnt, readings[-1]), color=ORANGE, alpha=0.1, linewidth=0, label="training, not scored"
            )
    panels[-1].xaxis.set_major_locator(MaxNLocator(6, integer=True))
    panels[-1].set_xlabel(short(estimates.time_name) if times else "reading")
    if times:
        panels[-1].xaxis.set_major_formatter(
            FuncFormatter(lambda x, _: short(times[int(x) - 1], 20) if 1 <= x <= len(times) else "")
        )
    add_legend(figure, 4)
    return figure


def _error_by_sensors(result: Result) -> Figure:
    figure, (axes,) = canvas(5, 4.6)
    sizes, rmse, plain = result.drawing["error_by_sensors"].T
    axes.plot(sizes, rmse, "o-", color=BLUE, markersize=4, label="expected")
    axes.plot(sizes, plain, "--", color=GREY, label="plain mean")
    if later := held_out_of(result.summary):
        axes.plot(len(result.summary["sampling"]["nodes"]), later["rmse"], "D", color=RED, label="this run, held out")
    axes.set(xlabel="sensors", ylabel="RMSE where there is no sensor", ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    add_legend(figure, 3)
    return figure


def _calibration(result: Result) -> Figure:
    assert result.estimates is not None
    figure, (axes,) = canvas(5, 4.6)
    sizes = result.drawing["error_quantiles"]
    claimed = 1 - np.exp(-(sizes**2)) if np.iscomplexobj(result.estimates.values) else erf(sizes / 2**0.5)
    axes.plot([0, 1], [0, 1], "--", color=GREY, label="as claimed")
    axes.plot(claimed, np.linspace(0, 1, len(sizes)), "-", color=BLUE, label="measured")
    axes.plot(0.9, result.summary["recording"]["held_out"]["coverage"], "D", color=RED, label="the 90% band")
    axes.set(xlabel="how often a band should hold", ylabel="how often it held", xlim=(0, 1), ylim=(0, 1))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    add_legend(figure, 3)
    return figure


def recording_headlines(result: Result) -> list[tuple[str, str, str]]:
    summary, later = result.summary, held_out_of(result.summary)
    if later is None:
        return []
    cards = [
        ("Held-out RMSE", f"{later['rmse']:.3g}", held_out_scope(summary)),
        ("Plain mean", f"{later['mean_rmse']:.3g}", f"the RMSE of {plain_mean(summary)}"),
    ]
    if (expected := summary["signal"]["expected_rmse"]) is not None:
        cards.append(("Expected", f"{expected:.3g}", f"beforehand, by {summary['signal']['expected_by']}"))
    if later["coverage"] is not None:
        cards.append(("90% bands", f"{later['coverage']:.1%}", f"how often they held{coverage_by_node(later)}"))
    return cards


def recording_panels(result: Result, chart: Map, learnt: int) -> list[Panel]:
    summary, drawing, panels = result.summary, result.drawing, []
    if len(drawing.get("traced", ())):
        unsampled = not result.nodes.probability[drawing["traced"]].any()
        caption = "The first trial, from the best of these nodes to the worst."
        caption += "" if unsampled else f" NMSE: {db(summary['recording']['sampled_nmse'])}."
        title = "Estimates where nothing was sampled" if unsampled else "Estimates and recorded values"
        panels.append(Panel("recording", title, caption, _traces(result, learnt)))
    if held_out_of(summary) and result.nodes.held_out_rmse is not None:
        caption = f"In the recording's units; {held_out_scope(summary)}. Rings mark the sensors."
        figure = chart.held_out(np.where(result.nodes.probability > 0, np.nan, result.nodes.held_out_rmse))
        panels.append(Panel("error-map", "Where the error is", caption, figure, half=True))
    if len(drawing.get("error_by_sensors", ())):
        on = "held-back training readings" if learnt else "all the readings"
        caption = f"Greedy sets at bandwidth {summary['bandwidth']}, by {summary['signal']['expected_by']} on {on}."
        panels.append(Panel("error-by-sensors", "How many sensors?", caption, _error_by_sensors(result), half=True))
    if "error_quantiles" in drawing:
        later = summary["recording"]["held_out"]
        caption = f"Below the dashed line they are too narrow. Over {counted(later['nodes'], 'node')} without a sensor."
        panels.append(Panel("coverage", "How often the bands held", caption, _calibration(result), half=True))
    return panels
