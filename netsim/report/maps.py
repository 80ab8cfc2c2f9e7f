"""Figures with a mark for each node."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import sparse

from netsim.arrays import Array, decibels
from netsim.graphs.layout import layout
from netsim.report.style import BLUE, COLOURS, GREY, INK, RED, add_legend, canvas, short
from netsim.results import NodeTable, Result

_VECTOR_UP_TO = 2000  # past this many marks, a figure holds them as a picture
_MOST_MARKS = 100_000


class Map:
    def __init__(self, drawing: dict[str, Array]) -> None:
        self.drawing, self.nodes = drawing, len(drawing["probability"])
        pairs = next(
            (drawing[name] for name in ("edges", "links") if len(drawing.get(name, ()))), np.zeros((0, 2), int)
        )
        adjacency = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(self.nodes,) * 2)
        self.positions = layout(adjacency, drawing.get("positions"))
        self._size = float(np.clip(4500 / self.nodes, 1.0, 90))  # of a mark, in a figure 5 inches wide or more
        self._shown = np.random.default_rng(0).permutation(self.nodes)[:_MOST_MARKS]

    def _begin(self, edges: str, width: float = 5) -> tuple[Figure, Axes]:
        figure, (axes,) = canvas(width, 4.6)
        axes.set_axis_off()
        axes.set_aspect("equal", adjustable="datalim")
        pairs = self.drawing.get(edges, np.zeros((0, 2), int))[:_MOST_MARKS]
        path = np.concatenate([self.positions[pairs], np.full((len(pairs), 1, 2), np.nan)], axis=1).reshape(-1, 2)
        thickness = 0.7 if len(pairs) < 600 else 0.25
        axes.plot(*path.T, color=GREY, linewidth=thickness, alpha=0.7, zorder=1, rasterized=len(pairs) > _VECTOR_UP_TO)
        return figure, axes

    def _marks(self, axes: Axes, nodes: Array, **style: Any) -> Any:
        style = {"s": self._size, "linewidths": 0, "zorder": 2} | style
        style["s"] = style["s"] * min(1.0, axes.figure.bbox.width / axes.figure.dpi / 5) ** 2
        return axes.scatter(*self.positions[nodes].T, rasterized=len(nodes) > _VECTOR_UP_TO, **style)

    def _coloured(self, axes: Axes, values: Array, name: str, palette: str) -> None:
        known = self._shown[np.isfinite(values[self._shown])]
        self._marks(axes, np.setdiff1d(self._shown, known), color=GREY)
        outline = {"edgecolors": GREY, "linewidths": 0.4} if self._size > 10 else {}  # or a pale mark would vanish
        if len(known):
            marks = self._marks(axes, known, c=values[known], cmap=palette, **outline)
            bar = axes.figure.colorbar(marks, ax=axes, location="bottom", shrink=0.6, aspect=35, pad=0, label=name)
            bar.set_ticks(MaxNLocator(5))

    def signal(self, width: float = 5) -> Figure:
        figure, axes = self._begin("edges", width)
        self._coloured(axes, self.drawing["colour"], str(self.drawing["colour_name"]), "viridis")
        self._ring_sensors(axes)
        return figure

    def held_out(self, rmse: Array) -> Figure:
        figure, axes = self._begin("edges")
        self._coloured(axes, rmse, "held-out RMSE", "magma_r")
        self._ring_sensors(axes)
        return figure

    def _ring_sensors(self, axes: Axes) -> None:
        probability = self.drawing["probability"]
        sampled = np.flatnonzero(probability)
        if len(sampled) <= _VECTOR_UP_TO and (len(sampled) < self.nodes or np.ptp(probability) > 0):
            rings = max(self._size, 8) * (1.6 + 2.6 * probability[sampled])
            self._marks(axes, sampled, s=rings, facecolors="none", edgecolors=RED, linewidths=1.2, gid="sampled")

    def network(self, hosts: Sequence[str]) -> Figure:
        figure, axes = self._begin("links")
        names, which = np.unique(np.array(hosts)[self._shown], return_inverse=True)
        for number, name in enumerate(names):
            self._marks(axes, self._shown[which == number], color=COLOURS[number % len(COLOURS)], label=short(name))
        if 1 < len(names) <= 12:
            add_legend(figure, 3)
        return figure

    def errors(self, mse: Array) -> Figure:
        figure, axes = self._begin("edges")
        self._coloured(axes, decibels(mse), "MSE (dB)", "magma_r")
        return figure


def _name_nodes(axes: Axes, labels: Sequence[str]) -> None:
    ticks = range(0, len(labels), 1 + len(labels) // 24)
    names = [short(labels[tick], 16) for tick in ticks]
    axes.set_xticks(ticks, names, rotation=90 if max(map(len, names)) > 2 else 0, fontsize=8)
    axes.set_xlabel("node")
    axes.grid(axis="x", visible=False)


def node_errors(nodes: NodeTable, watched: Array) -> Figure:
    figure, (axes,) = canvas(5, 4.6)
    sampled, errors = nodes.probability[watched] > 0, decibels(nodes.mse[watched])
    for marked, name, colour, shape in ((sampled, "sampled", RED, "^"), (~sampled, "not sampled", BLUE, "o")):
        if marked.any():
            size, many = (14, False) if len(watched) < 500 else (3, True)
            axes.scatter(
                np.flatnonzero(marked), errors[marked], size, colour, marker=shape, label=name, rasterized=many
            )
    _name_nodes(axes, [nodes.node[place] for place in watched])
    axes.set_ylabel("MSE (dB)")
    add_legend(figure, 2)
    return figure


def probabilities(results: Sequence[Result], names: Sequence[str]) -> Figure:
    """Each design's probabilities, over the noise that they answer to."""
    figure, panels = canvas(height=0.6 + 1.45 * (len(results) + 1), rows=len(results) + 1)
    nodes = results[0].nodes
    places = np.arange(len(nodes.node))
    for axes, result, name in zip(panels, results, names, strict=False):
        used = result.nodes.probability
        axes.bar(np.flatnonzero(used), used[used > 0], color=BLUE)
        axes.set(
            title=f"{short(name, 70)}   Σp = {used.sum():.3g}, on {np.count_nonzero(used)} nodes".strip(),
            ylabel="p",
            ylim=(0, 1),
        )
        axes.grid(axis="x", visible=False)
    panels[-1].bar(places, nodes.noise_variance, color=INK, alpha=0.45)
    panels[-1].set_ylabel("noise variance")
    _name_nodes(panels[-1], nodes.node)
    return figure
