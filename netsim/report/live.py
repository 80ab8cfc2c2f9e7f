"""The panels of a live run: the messages that the real network lost or delayed, and the rounds that nodes missed."""

from functools import partial

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from netsim.arrays import Array
from netsim.report.parts import Panel
from netsim.report.style import GREY, ORANGE, RED, add_legend, canvas, short
from netsim.results import Result
from netsim.results.types import LinkTable

_ABSENCES = (("overrun", ORANGE), ("dead", RED), ("unknown", GREY))  # in the order of their codes
_MOST_ROWS = 12
_MOST_LABELLED_LINKS = 40


def _link_bars(links: LinkTable, order: Array) -> Figure:
    """Plot each link's percentages of lost and late messages as a stacked bar. `order` holds the links' indices."""
    figure, (axes,) = canvas(10, 3.2)
    lost, late = (100 * each[order] / links.sent[order] for each in (links.lost, links.late))
    edges = np.arange(len(order) + 1) + 0.5
    axes.stairs(lost + late, edges, fill=True, color=ORANGE, label="late")
    axes.stairs(lost, edges, fill=True, color=RED, label="lost")
    if len(order) <= _MOST_LABELLED_LINKS:
        names = [f"{short(links.sender[link], 10)} → {short(links.receiver[link], 10)}" for link in order]
        axes.set_xticks(edges[1:] - 0.5, names, rotation=90, fontsize=8)
    axes.set(xlabel="links, the worst first", ylabel="messages (%)")
    axes.margins(x=0)
    axes.legend(loc="upper right")
    return figure


def _link_row(links: LinkTable, link: int) -> list[str]:
    sent = links.sent[link]
    return [
        links.sender[link],
        links.receiver[link],
        f"{sent:,}",
        f"{links.lost[link] / sent:.1%}",
        f"{links.late[link] / sent:.1%}",
        f"{links.mean_lag[link]:.1f}, at most {links.longest_lag[link]}" if links.late[link] else "–",
    ]


def _link_panels(links: LinkTable) -> list[Panel]:
    used = np.flatnonzero(links.sent)
    order = used[np.argsort(-(links.lost + links.late)[used] / links.sent[used], kind="stable")]
    rows = [_link_row(links, link) for link in order[:_MOST_ROWS] if links.lost[link] or links.late[link]]
    if not rows:
        return [Panel("links", "The real network", "Every message that was sent to a running node came in time.")]
    caption = "Of the messages sent to a node that was running. links.csv has every link."
    header = ["from", "to", "sent", "lost", "late", "rounds late"]
    return [
        Panel("links", "The real network", caption, partial(_link_bars, links, order)),
        Panel("worst-links", "The worst links", header=header, rows=rows),
    ]


def _absence_figure(result: Result) -> Figure:
    """Draw a timeline for each node that missed rounds, coloured by the cause."""
    node, kind, first, last = result.drawing["absences"].T
    shown, row = np.unique(node, return_inverse=True)
    rounds = result.summary["rounds"]
    figure, (axes,) = canvas(10, min(4.5, 1.4 + 0.2 * len(shown)))
    for code, (name, colour) in enumerate(_ABSENCES):
        chosen = kind == code
        if chosen.any():
            ends = np.maximum(last + 0.5, first + rounds / 500)  # one round of many must still show
            bars = np.array([[first - 0.5, row], [ends, row]]).transpose(2, 0, 1)[chosen]
            width = min(8, 200 / len(shown))
            axes.add_collection(
                LineCollection(list(bars), colors=colour, linewidths=width, label=name, rasterized=len(bars) > 2000)
            )
    named = range(0, len(shown), 1 + len(shown) // 20)
    axes.set_yticks(named, [short(result.nodes.node[shown[place]], 16) for place in named])
    axes.set(xlim=(0, rounds), ylim=(len(shown) - 0.4, -0.6), xlabel="round", ylabel="node")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    add_legend(figure, 3)
    return figure


def live_panels(result: Result) -> list[Panel]:
    """Draw the panels on the links and the missed rounds. There are none unless the run was live."""
    if result.links is None:
        return []
    absences = Panel("overruns", "Overruns and deaths", "No node missed a round.")
    if len(result.drawing["absences"]):
        absences.caption = "The rounds that nodes missed."
        absences.draw = partial(_absence_figure, result)
    panels = [*_link_panels(result.links), absences]
    if table := result.summary["live"].get("clocks"):
        caption = (
            "As measured, in whole ticks. Paste it in the scenario and leave run.tick out, to simulate this network."
        )
        panels.append(Panel("measured-clocks", "Clocks for a simulation", caption, text=table))
    return panels
