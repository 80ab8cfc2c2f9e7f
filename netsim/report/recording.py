"""The panels and headlines of a run on a recording, whose estimates can be compared with recorded values."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from scipy.special import erf

from netsim.errors import counted
from netsim.presentation.held_out import coverage_by_node, held_out_of, held_out_scope, plain_mean
from netsim.presentation.quantities import db
from netsim.report.maps import Map
from netsim.report.parts import Headline, Panel
from netsim.report.style import BLUE, GREY, INK, ORANGE, RED, add_legend, canvas, short
from netsim.report.time_axis import time_ticks
from netsim.results import Result

_MOST_POINTS = 4000


def _traces(result: Result, training_readings: int) -> Figure:
    """Plot the estimates and the recorded values over time, in a row for each of a few nodes."""
    assert result.estimates is not None
    estimates = result.estimates
    shown = result.drawing["traced"]
    times = estimates.times
    figure, panels = canvas(height=0.8 + 1.5 * len(shown), rows=len(shown))
    every = 1 + len(estimates.values) // _MOST_POINTS
    readings = np.arange(1, len(estimates.values) + 1)[::every]
    for axes, node, recorded in zip(panels, shown, result.drawing["recorded"].T, strict=True):
        values = estimates.values[::every, node].real
        # A line alone would hide a reading that stands between two gaps.
        with_markers = len(readings) < 60 or np.isnan(recorded).mean() > 0.2
        axes.plot(
            readings,
            recorded.real[::every],
            ".-" if with_markers else "-",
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
        if training_readings and len(readings):
            axes.axvspan(
                1,
                min(training_readings, readings[-1]),
                color=ORANGE,
                alpha=0.1,
                linewidth=0,
                label="training, not scored",
            )
    panels[-1].xaxis.set_major_locator(MaxNLocator(6, integer=True))
    panels[-1].set_xlabel(short(estimates.time_name) if times else "reading")
    if times:
        panels[-1].set_xticks(*time_ticks(times))
    add_legend(figure, 4)
    return figure


def _error_by_sensors(result: Result) -> Figure:
    """Plot the held-out RMSE that was expected before the run against the number of sensors.

    A second line is the RMSE of a baseline that estimates by a plain mean, and a mark shows what this run measured.
    """
    figure, (axes,) = canvas(5, 4.6)
    sizes, rmse, plain = result.drawing["error_by_sensors"].T
    axes.plot(sizes, rmse, "o-", color=BLUE, markersize=4, label="expected")
    axes.plot(sizes, plain, "--", color=GREY, label="plain mean")
    if held_out := held_out_of(result.summary):
        axes.plot(
            len(result.summary["sampling"]["nodes"]), held_out["rmse"], "D", color=RED, label="this run, held out"
        )
    axes.set(xlabel="sensors", ylabel="RMSE where there is no sensor", ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    add_legend(figure, 3)
    return figure


def _calibration(result: Result) -> Figure:
    """Plot the measured coverage of error bands of every width against their coverage if the errors were Gaussian."""
    assert result.estimates is not None
    figure, (axes,) = canvas(5, 4.6)
    quantiles = result.drawing["error_quantiles"]  # of the errors' magnitudes, in standard deviations
    is_complex = np.iscomplexobj(result.estimates.values)
    claimed = 1 - np.exp(-(quantiles**2)) if is_complex else erf(quantiles / 2**0.5)
    axes.plot([0, 1], [0, 1], "--", color=GREY, label="as claimed")
    axes.plot(claimed, np.linspace(0, 1, len(quantiles)), "-", color=BLUE, label="measured")
    coverage = result.summary["recording"]["held_out"]["coverage"]
    axes.plot(0.9, np.nan if coverage is None else coverage, "D", color=RED, label="the 90% band")
    axes.set(xlabel="how often a band should hold", ylabel="how often it held", xlim=(0, 1), ylim=(0, 1))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    add_legend(figure, 3)
    return figure


def recording_headlines(result: Result) -> list[Headline]:
    """Return the cards for the top of the report on the held-out error, each as (name, value, remark).

    If nothing was held out, they are on the error that a kernel expects. Without a kernel the list is then empty.
    """
    summary = result.summary
    held_out = held_out_of(summary)
    if held_out is None:
        signal = summary["signal"]
        if not (left_out := signal.get("left_out")) or signal["expected_rmse"] is None:
            return []
        kriging = f"; kriging has {left_out['kriging_rmse']:.3g}" if left_out["kriging_rmse"] is not None else ""
        return [
            ("Expected RMSE", f"{signal['expected_rmse']:.3g}", "without a sensor; no reading there could score it"),
            ("Left out", f"{left_out['rmse']:.3g}", f"the RMSE at each sensor in turn, in training{kriging}"),
        ]
    cards = [
        ("Held-out RMSE", f"{held_out['rmse']:.3g}", held_out_scope(summary)),
        ("Plain mean", f"{held_out['mean_rmse']:.3g}", f"the RMSE of {plain_mean(summary)}"),
    ]
    for key, name in (("idw_rmse", "Inverse distance"), ("kriging_rmse", "Ordinary kriging")):
        if held_out.get(key) is not None:
            cards.append((name, f"{held_out[key]:.3g}", "its RMSE on the same values"))
    if (expected := summary["signal"]["expected_rmse"]) is not None:
        cards.append(("Expected", f"{expected:.3g}", f"beforehand, by {summary['signal']['expected_by']}"))
    if held_out["coverage"] is not None:
        cards.append(("90% bands", f"{held_out['coverage']:.1%}", f"how often they held{coverage_by_node(held_out)}"))
    return cards


def recording_panels(result: Result, graph_map: Map, training_readings: int) -> list[Panel]:
    """Draw those of a recording's panels for which the result has the data.

    Parameters
    ----------
    graph_map : Map
        The layout of the result's graph.
    training_readings : int
        How many of the first readings were used for training.
    """
    summary = result.summary
    drawing = result.drawing
    panels = []
    if len(drawing.get("traced", ())):
        unsampled = not result.nodes.probability[drawing["traced"]].any()
        caption = "The first trial, from the best of these nodes to the worst."
        if not unsampled:
            caption += f" NMSE: {db(summary['recording']['sampled_nmse'])}."
        title = "Estimates where nothing was sampled" if unsampled else "Estimates and recorded values"
        panels.append(Panel("recording", title, caption, partial(_traces, result, training_readings)))
    if held_out_of(summary) and result.nodes.held_out_rmse is not None:
        caption = f"In the recording's units; {held_out_scope(summary)}. Rings mark the sensors."
        draw = partial(graph_map.held_out, np.where(result.nodes.probability > 0, np.nan, result.nodes.held_out_rmse))
        panels.append(Panel("error-map", "Where the error is", caption, draw, half=True))
    if len(drawing.get("error_by_sensors", ())):
        on = "held-back training readings" if training_readings else "all the readings"
        caption = f"Greedy sets at bandwidth {summary['bandwidth']}, by {summary['signal']['expected_by']} on {on}."
        panels.append(
            Panel("error-by-sensors", "How many sensors?", caption, partial(_error_by_sensors, result), half=True)
        )
    if "error_quantiles" in drawing:
        held_out = summary["recording"]["held_out"]
        caption = (
            f"Below the dashed line they are too narrow. Over {counted(held_out['nodes'], 'node')} without a sensor."
        )
        panels.append(Panel("coverage", "How often the bands held", caption, partial(_calibration, result), half=True))
    return panels
