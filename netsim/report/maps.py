"""Plots with a mark for each node: maps of the graph, and charts of the nodes' errors and probabilities."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import sparse

from netsim.arrays import Array, decibels
from netsim.graphs.layout import layout
from netsim.report.style import BLUE, COLOURS, GREY, INK, RED, add_legend, canvas, short
from netsim.results import NodeTable, Result

_VECTOR_UP_TO = 2000  # past this many marks, they are rasterised
_MOST_MARKS = 100_000
MOST_BARS = 500  # the most nodes for which `probabilities` is worth drawing


def _pairs_for_layout(drawing: dict[str, Array]) -> Array:
    for name in ("edges", "links"):
        if len(drawing.get(name, ())):
            return drawing[name]
    return np.zeros((0, 2), int)


def _above_rounding(mse: Array) -> Array:
    """Give the nodes' MSE in dB, with NaN where it is mere rounding, as on a dead end that carries no flow."""
    finite = mse[np.isfinite(mse)]
    return np.where(mse < 1e-20 * (np.median(finite) if len(finite) else 0), np.nan, decibels(mse))


def _laid_out(pairs: Array, nodes: int, positions: Array | None) -> Array:
    return layout(sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(nodes, nodes)), positions)


class Map:
    """A layout of the graph's nodes in the plane, which all the maps of a report share.

    Parameters
    ----------
    drawing : dict of ndarray
        A result's arrays for drawing. The layout uses its edges or, if there are none, its communication links.

    Attributes
    ----------
    nodes : int
        The number of nodes.
    positions : ndarray of shape (nodes, 2)
        For a flow, whose nodes are edges, the middle of each.
    """

    def __init__(self, drawing: dict[str, Array]) -> None:
        self.drawing = drawing
        self.nodes = len(drawing["probability"])
        self._segments = None  # for a flow: where each node's edge begins and ends
        if (ends := drawing.get("edge_ends")) is None:
            self.positions = _laid_out(_pairs_for_layout(drawing), self.nodes, drawing.get("positions"))
        else:
            given = drawing.get("end_positions")
            self._segments = _laid_out(ends, int(ends.max()) + 1 if given is None else len(given), given)[ends]
            self.positions = self._segments.mean(axis=1)
        self._size = float(np.clip(4500 / self.nodes, 1.0, 90))  # of a mark, in a figure 5 inches wide or more
        self._shown = np.random.default_rng(0).permutation(self.nodes)[:_MOST_MARKS]

    def _canvas_with_edges(self, edges: str, width: float = 5) -> tuple[Figure, Axes]:
        """Return a new figure and its axes, with grey lines between the nodes. `width` is in inches.

        `edges` chooses the lines: "edges" for those of the graph, or "links" for those of the network.
        """
        figure, (axes,) = canvas(width, 4.6)
        axes.set_axis_off()
        axes.set_aspect("equal", adjustable="datalim")
        pairs = self.drawing.get(edges, np.zeros((0, 2), int))[:_MOST_MARKS]
        lines = self._segments if self._segments is not None and edges == "edges" else self.positions[pairs]
        # One line, broken by NaN after each edge, draws much faster than a line for each.
        path = np.concatenate([lines, np.full((len(lines), 1, 2), np.nan)], axis=1).reshape(-1, 2)
        thickness = 0.7 if len(pairs) < 600 else 0.25
        axes.plot(*path.T, color=GREY, linewidth=thickness, alpha=0.7, zorder=1, rasterized=len(pairs) > _VECTOR_UP_TO)
        return figure, axes

    def _scatter(self, axes: Axes, nodes: Array, **style: Any) -> Any:
        """Draw a mark at each node whose index is in `nodes`, and return Matplotlib's collection of the marks.

        `style` is passed to `Axes.scatter`. The marks shrink in a figure that is under 5 inches wide.
        """
        style = {"s": self._size, "linewidths": 0, "zorder": 2} | style
        style["s"] = style["s"] * min(1.0, axes.figure.bbox.width / axes.figure.dpi / 5) ** 2
        return axes.scatter(*self.positions[nodes].T, rasterized=len(nodes) > _VECTOR_UP_TO, **style)

    def _colour_nodes(self, axes: Axes, values: Array, name: str, palette: str) -> None:
        """Colour the nodes, or a flow's edges, by `values` with the colour map `palette`. `name` labels the bar.

        Nodes without a finite value are grey.
        """
        known = self._shown[np.isfinite(values[self._shown])]
        if self._segments is None:
            self._scatter(axes, np.setdiff1d(self._shown, known), color=GREY)
            outline = {"edgecolors": GREY, "linewidths": 0.4} if self._size > 10 else {}  # or a pale mark would vanish
            marks = self._scatter(axes, known, c=values[known], cmap=palette, **outline) if len(known) else None
        else:
            marks = LineCollection(list(self._segments[known]), array=values[known], cmap=palette, gid="edges")
            marks.set(linewidth=max(0.8, self._size**0.5 / 2.5), zorder=2, rasterized=len(known) > _VECTOR_UP_TO)
            axes.add_collection(marks)
        if marks is not None and len(known):
            bar = axes.figure.colorbar(marks, ax=axes, location="bottom", shrink=0.6, aspect=35, pad=0, label=name)
            bar.set_ticks(MaxNLocator(5))

    def signal(self, width: float = 5) -> Figure:
        """Map the signal, with rings round the sampled nodes. `width` is in inches."""
        figure, axes = self._canvas_with_edges("edges", width)
        self._colour_nodes(axes, self.drawing["colour"], str(self.drawing["colour_name"]), "viridis")
        self._ring_sensors(axes)
        return figure

    def held_out(self, rmse: Array) -> Figure:
        """Map the held-out RMSE, of shape (nodes,), with rings round the sampled nodes."""
        figure, axes = self._canvas_with_edges("edges")
        self._colour_nodes(axes, rmse, "held-out RMSE", "magma_r")
        self._ring_sensors(axes)
        return figure

    def _ring_sensors(self, axes: Axes) -> None:
        """Draw a ring round each sensor, larger for a higher sampling probability.

        None are drawn if every node samples with the same probability, or if there are over `_VECTOR_UP_TO` sensors.
        """
        probability = self.drawing["probability"]
        sampled = np.flatnonzero(probability)
        if len(sampled) <= _VECTOR_UP_TO and (len(sampled) < self.nodes or np.ptp(probability) > 0):
            rings = max(self._size, 8) * (1.6 + 2.6 * probability[sampled])
            self._scatter(axes, sampled, s=rings, facecolors="none", edgecolors=RED, linewidths=1.2, gid="sampled")

    def network(self, hosts: Sequence[str]) -> Figure:
        """Map the communication graph, and colour each node by its machine in `hosts`."""
        figure, axes = self._canvas_with_edges("links")
        names, which = np.unique(np.array(hosts)[self._shown], return_inverse=True)
        for number, name in enumerate(names):
            self._scatter(axes, self._shown[which == number], color=COLOURS[number % len(COLOURS)], label=short(name))
        if 1 < len(names) <= 12:
            add_legend(figure, 3)
        return figure

    def steps(self, step: Array) -> Figure:
        """Map the sensors' steps, of shape (nodes,), with rings that grow with the probability."""
        figure, axes = self._canvas_with_edges("edges")
        self._colour_nodes(axes, np.where(self.drawing["probability"] > 0, step, np.nan), "step", "viridis")
        self._ring_sensors(axes)
        return figure

    def weights(self, pairs: Array, weights: Array, added: Array) -> Figure:
        """Map the links `pairs` (links, 2), each as thick as its weight, and those of the mask `added` in red."""
        figure, axes = self._canvas_with_edges("none")
        widths = weights / (weights.max() or 1) * (3 if len(pairs) < 600 else 1)
        for shown, colour, name in ((~added, BLUE, "weights"), (added, RED, "added")):
            lines = LineCollection(
                list(self.positions[pairs[shown]]), linewidths=widths[shown], colors=colour, gid=name
            )
            lines.set(alpha=0.55 if name == "weights" else 1, rasterized=len(pairs) > _VECTOR_UP_TO)
            axes.add_collection(lines)
        self._scatter(axes, self._shown, color=INK, s=self._size / 3)
        return figure

    def harms(self, elements: Array, harms: Array, name: str, named: dict[int, str], higher_is_worse: bool) -> Figure:
        """Map the `harms` of some `elements`: nodes, of shape (count, 1), or links by their ends, (count, 2).

        `name` labels the colour bar, and the nodes in `named` get those labels.
        """
        palette = "magma_r" if higher_is_worse else "magma"
        figure, axes = self._canvas_with_edges("edges" if elements.shape[1] == 1 else "links", width=10)
        if elements.shape[1] == 1:
            by_node = np.full(self.nodes, np.nan)
            by_node[elements[:, 0]] = harms
            self._colour_nodes(axes, by_node, name, palette)
        else:
            order = np.argsort(harms if higher_is_worse else -harms)  # the worst on top
            lines = LineCollection(list(self.positions[elements[order]]), array=harms[order], cmap=palette, gid="harms")
            lines.set(linewidth=2.2 if len(elements) < 600 else 0.8, rasterized=len(elements) > _VECTOR_UP_TO)
            figure.colorbar(axes.add_collection(lines), location="bottom", shrink=0.6, aspect=35, pad=0, label=name)
            self._scatter(axes, self._shown, color=INK, s=self._size / 3)
        for node, label in named.items():
            axes.annotate(short(label, 16), self.positions[node], (5, 5), textcoords="offset points", weight="bold")
        return figure

    def energy(self, joules: Array) -> Figure:
        """Map the energy that each node has used, of shape (nodes,), on the communication graph."""
        figure, axes = self._canvas_with_edges("links")
        self._colour_nodes(axes, joules, "energy (J)", "magma_r")
        self._ring_sensors(axes)
        return figure

    def errors(self, mse: Array) -> Figure:
        """Map the nodes' MSE, of shape (nodes,), in decibels."""
        figure, axes = self._canvas_with_edges("edges")
        self._colour_nodes(axes, _above_rounding(mse), "MSE (dB)", "magma_r")
        return figure


def _label_nodes(axes: Axes, labels: Sequence[str]) -> None:
    """Label the x axis with the nodes' names, skipping some if there are many."""
    ticks = range(0, len(labels), 1 + len(labels) // 24)
    names = [short(labels[tick], 16) for tick in ticks]
    axes.set_xticks(ticks, names, rotation=90 if max(map(len, names)) > 2 else 0, fontsize=8)
    axes.set_xlabel("node")
    axes.grid(axis="x", visible=False)


def node_errors(nodes: NodeTable, watched: Array) -> Figure:
    """Plot the MSE of the nodes with the indices `watched`, marking which of them are sampled."""
    figure, (axes,) = canvas(5, 4.6)
    sampled = nodes.probability[watched] > 0
    errors = _above_rounding(nodes.mse[watched])
    many = len(watched) >= 500
    size = 3 if many else 14
    for marked, name, colour, shape in ((sampled, "sampled", RED, "^"), (~sampled, "not sampled", BLUE, "o")):
        if marked.any():
            axes.scatter(
                np.flatnonzero(marked), errors[marked], size, colour, marker=shape, label=name, rasterized=many
            )
    _label_nodes(axes, [nodes.node[place] for place in watched])
    axes.set_ylabel("MSE (dB)")
    add_legend(figure, 2)
    return figure


def _bars(axes: Axes, places: Array, heights: Array, **style: Any) -> None:
    """Draw a bar chart as one collection. `Axes.bar` makes an artist of each bar, which takes a millisecond."""
    across = places[:, None] + [-0.4, -0.4, 0.4, 0.4]
    up = heights[:, None] * [0, 1, 1, 0]
    bars = PolyCollection(list(np.stack([across, up], axis=2)), linewidth=0, **style)
    bars.sticky_edges.y.append(0)
    axes.add_collection(bars)
    axes.autoscale_view()


def probabilities(results: Sequence[Result], names: Sequence[str]) -> Figure:
    """Plot each run's sampling probabilities in a row of its own, above the first run's noise variances."""
    figure, panels = canvas(height=0.6 + 1.45 * (len(results) + 1), rows=len(results) + 1)
    nodes = results[0].nodes
    places = np.arange(len(nodes.node))
    for axes, result, name in zip(panels, results, names, strict=False):
        used = result.nodes.probability
        _bars(axes, np.flatnonzero(used), used[used > 0], color=BLUE)
        axes.set(
            title=f"{short(name, 70)}   Σp = {used.sum():.3g}, on {np.count_nonzero(used)} nodes".strip(),
            ylabel="p",
            ylim=(0, 1),
        )
        axes.grid(axis="x", visible=False)
    _bars(panels[-1], places, nodes.noise_variance, color=INK, alpha=0.45)
    panels[-1].set_ylabel("noise variance")
    _label_nodes(panels[-1], nodes.node)
    return figure
