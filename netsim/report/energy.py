"""The parts of a report that are about energy: for one run with a radio, and for a sweep of them."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from netsim.arrays import decibels
from netsim.presentation.metrics import axis_label, is_in_db, metric_name
from netsim.presentation.quantities import joules
from netsim.presentation.radio import lifetime_text, useful_text
from netsim.report import curves, maps
from netsim.report.names import Names
from netsim.report.parts import Headline, Panel
from netsim.report.style import add_legend, canvas, logarithmic_x, series, short
from netsim.results import Result, SweepPoint

_MOST_ROWS = 4  # and columns, of the grid of plots in a sweep's panel
_MOST_SERIES = 12


def energy_headlines(summary: Mapping[str, Any]) -> list[Headline]:
    """Make the cards of the energy and the lifetime. A run without a radio has none."""
    energy = summary.get("energy")
    if not energy:
        return []
    cards = [("Energy", joules(energy["total"]), f"in a trial; {joules(energy['busiest'])} at the busiest node")]
    if energy["lifetime"] is not None:
        remark = "projected" if energy["lifetime"] > summary["rounds"] else "until the first battery is empty"
        rounds, _, days = lifetime_text(energy).partition(" (")
        cards.append(("Lifetime", rounds, f"{days.rstrip(')')}, {remark}" if days else remark))
    return cards


def energy_panels(result: Result, graph_map: maps.Map) -> list[Panel]:
    """Map each node's energy, and draw the living nodes over time if there are batteries."""
    energy = result.summary.get("energy")
    if not energy or result.nodes.energy is None:
        return []
    caption = "Over the run, in an average trial, on the communication graph."
    panels = [
        Panel("energy-map", "Where the energy goes", caption, partial(graph_map.energy, result.nodes.energy), half=True)
    ]
    if energy["lifetime"] is not None:
        useful = useful_text(result.summary)
        caption = "Those whose batteries are not empty, in an average trial."
        caption += f" Meanwhile {useful}." if useful else ""
        panels.append(Panel("living-nodes", "Living nodes", caption, partial(curves.living_nodes, result), half=True))
    return panels


def sweep_energy_panels(points: list[SweepPoint], keys: list[str], names: Names, metric: str) -> list[Panel]:
    """Plot the error of a sweep's points against their energy. There is no panel unless several points have one.

    Parameters
    ----------
    points : list of SweepPoint
        Those that have a result to draw.
    keys : list of str
        The swept keys that vary, the numeric ones first.
    metric : str
        The figure on the vertical axis. The MSE takes the place of the energy or the lifetime.
    """
    metric = "mse" if metric in ("energy", "lifetime") else metric
    points = [point for point in points if point.energy and point.metric(metric).value]
    if len(points) < 2:
        return []

    def namer(chosen: list[str]) -> Callable[[SweepPoint], str]:
        return lambda point: names.of_point({key: point.settings[key] for key in chosen})

    # The last key sets the marks apart. The first two others give the rows and columns, as far as they fit.
    grid_keys = [key for key in keys[:-1][:2] if len(set(map(namer([key]), points))) <= _MOST_ROWS]
    draw = partial(
        _error_against_energy,
        points,
        metric,
        namer([key for key in keys if key not in grid_keys]),
        namer(grid_keys[1:]),
        namer(grid_keys[:1]),
    )
    caption = "Each mark is a point of the sweep, with the energy of all nodes in a trial. The lower left is best."
    if not all(point.metric(metric).settled for point in points):
        caption += " A hollow one had not settled."
    return [Panel("error-by-total-energy", f"{metric_name(metric)} against energy", caption, draw)]


def _error_against_energy(points: list[SweepPoint], metric: str, *namers: Callable[[SweepPoint], str]) -> Figure:
    """Draw a grid of scatter plots. The three `namers` give each point's series, its row and its column."""
    series_of, row_of, column_of = namers
    all_series, rows, columns = (list(dict.fromkeys(map(namer, points))) for namer in namers)
    figure, (whole,) = canvas(height=1.6 + 2.2 * len(rows))
    whole.remove()
    grid = figure.subplots(len(rows), len(columns), sharex=True, sharey=True, squeeze=False)
    entries = {}
    for point in points:
        axes = grid[rows.index(row_of(point)), columns.index(column_of(point))]
        value = np.array(point.metric(metric).value)
        look = series(all_series.index(series_of(point)), of_points=True) | {"linestyle": "none", "markersize": 7}
        place = (point.energy, decibels(value) if is_in_db(metric) else value)
        (entries[series_of(point)],) = axes.plot(*place, **look)
        if not point.metric(metric).settled:
            axes.plot(*place, **look, markerfacecolor="white")
        axes.set_title(short(", ".join(filter(None, [column_of(point), row_of(point)])), 48), fontsize="small")
    energies = [point.energy or 0 for point in points]
    for axes in grid[-1]:
        if max(energies) > 10 * min(energies):
            logarithmic_x(axes)
        axes.set_xlabel("energy (J)")
    for axes in grid[:, 0]:
        axes.set_ylabel(short(axis_label(metric)))
    if len(entries) <= _MOST_SERIES:
        add_legend(figure, 3, [(mark, short(name, 44)) for name, mark in entries.items()])
    return figure
