"""Figures over the rounds."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from netsim.arrays import Array, decibels
from netsim.report.style import BLUE, GREEN, INK, ORANGE, PINK, RED, SKY, canvas, short
from netsim.results import Result

_MOST_POINTS = 2000
_HIGHEST = 45  # dB above the start
_SHADES = (RED, ORANGE, PINK, GREEN, SKY)


def _thinned(values: Array) -> tuple[Array, Array]:
    """Means over stretches of rounds, which keeps a long run's file small without hiding a spike."""
    starts = np.arange(0, len(values), 1 + len(values) // _MOST_POINTS)
    lengths = np.diff(np.append(starts, len(values)))
    scored = np.add.reduceat(~np.isnan(values), starts, dtype=int)
    return starts + (lengths - 1) / 2, np.add.reduceat(np.where(np.isnan(values), 0, values), starts) / scored


def _in_db(values: Array) -> Array:
    return np.asarray(decibels(np.where(np.isfinite(values) & (values > 0), values, np.nan)))


def _line(axes: Axes, values: Array, **style: Any) -> Any:
    rounds, means = _thinned(values)
    return axes.plot(rounds, _in_db(means), **style)[0]


def _with_band(axes: Axes, result: Result, label: str, **style: Any) -> Any:
    line = _line(axes, result.curves.mse, label=label, **style)
    (rounds, mse), half = _thinned(result.curves.mse), _thinned(result.curves.mse_ci95)[1]
    low, high = _in_db(np.maximum(mse - half, mse / 10)), _in_db(mse + half)
    axes.fill_between(rounds, low, high, color=line.get_color(), alpha=0.2, linewidth=0, gid="confidence-band")
    return line


def _shade_faults(axes: Axes, result: Result, named: bool = True) -> None:
    for number, fault in enumerate(result.summary["faults"]):
        whole_run = fault["from"] <= 1 and fault["until"] >= result.summary["rounds"]  # shading would tell nothing
        if fault["from"] <= fault["until"] and not whole_run:
            shade: dict[str, Any] = {"color": _SHADES[number % len(_SHADES)], "alpha": 0.1, "linewidth": 0}
            axes.axvspan(
                fault["from"] - 0.5, fault["until"] + 0.5, label=short(fault["kind"]) if named else None, **shade
            )


def _label(axes: Axes, y: str) -> None:
    axes.set(xlabel="round", ylabel=y)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.margins(x=0)


def learning_curve(result: Result) -> Figure:
    figure, (axes,) = canvas()
    curves = result.curves
    _with_band(axes, result, "measured", color=BLUE, gid="measured")
    if "fault_free_mse" in result.drawing:
        theory = result.drawing["fault_free_mse"][: len(curves.mse)]
        _line(axes, theory, color=INK, linestyle="--", linewidth=1.1, label="theory without faults", gid="theory")
    elif curves.theory_mse is not None:
        _line(axes, curves.theory_mse, color=INK, linestyle="--", linewidth=1.1, label="exact theory", gid="theory")
    if curves.centralised_mse is not None:
        _line(axes, curves.centralised_mse, color=GREEN, label="centralised LMS", gid="centralised")
    _shade_faults(axes, result)
    _label(axes, "MSE (dB)")
    figure.legend(loc="outside upper right", ncols=6)
    return figure


def _keep_in_view(axes: Axes, results: Sequence[Result]) -> None:
    """A curve that grows without bound leaves by the top, and does not flatten the others."""
    curves = [_in_db(_thinned(result.curves.mse)[1]) for result in results]
    curves = [curve[np.isfinite(curve)] for curve in curves if np.isfinite(curve).any()]
    start = max((curve[0] for curve in curves), default=0)
    top = max([start + 10, *(curve.max() for curve in curves if curve.max() < start + _HIGHEST)])
    if any(curve.max() > top for curve in curves):
        bottom = min(curve.min() for curve in curves)
        axes.set_ylim(bottom - 0.05 * (top - bottom), top + 0.05 * (top - bottom))


def compared_curves(results: Sequence[Result], names: Sequence[str]) -> Figure:
    figure, (axes,) = canvas(height=4.4)
    names = [
        f"{short(name, 44)} (diverged)" if each.status == "diverged" else name
        for each, name in zip(results, names, strict=True)
    ]
    lines = [_with_band(axes, result, name) for result, name in zip(results, names, strict=True)]
    _keep_in_view(axes, results)
    _shade_faults(axes, max(results, key=lambda result: len(result.summary["faults"])), named=False)
    _label(axes, "MSE (dB)")
    figure.legend(lines, [short(name, 56) for name in names], loc="outside upper right", ncols=2)
    return figure


def disagreement_curve(result: Result) -> Figure:
    figure, (axes,) = canvas(5, 2.9)
    _line(axes, result.curves.disagreement, color=BLUE)
    _shade_faults(axes, result)
    _label(axes, "disagreement (dB)")
    return figure


def traffic_curve(result: Result) -> Figure:
    figure, (axes,) = canvas(5, 2.9)
    for name, colour in (("sent", BLUE), ("lost", RED)):
        rounds, counts = _thinned(getattr(result.curves, name)[1:] / result.summary["trials"])
        axes.plot(rounds + 1, counts, color=colour, label=name)
    _label(axes, "messages a round and trial")
    axes.legend(loc="center right")
    return figure
