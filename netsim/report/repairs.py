"""The parts of a report that show the repairs of the sampling."""

from functools import partial

import numpy as np

from netsim.errors import some_of
from netsim.report.maps import Map
from netsim.report.parts import Panel
from netsim.results import Result

_MOST_ROWS = 50


def repair_panels(result: Result, graph_map: Map) -> list[Panel]:
    """List the first trial's repairs, and map who took over in the one with the most dead nodes."""
    repairs = result.summary.get("repairs")
    if not repairs:
        return []
    rows = [
        [
            f"{each['round']:,}",
            some_of(each["dead"], 12) or "none",
            some_of(each["took_over"], 12) or "–",
            f"{sum(each['probabilities'].values()):.3g}",
        ]
        for each in repairs[:_MOST_ROWS]
    ]
    header = ["after round", "dead", "took over", "samples a round"]
    largest, labels = max(repairs, key=lambda each: len(each["dead"])), result.nodes.node
    change = np.array([largest["probabilities"].get(label, 0.0) for label in labels]) - result.nodes.probability
    names = {label: label for label in largest["took_over"][:6]} | {
        label: f"{label} (dead)" for label in largest["dead"][:6]
    }
    named = {place: names[label] for place, label in enumerate(labels) if label in names}
    draw = partial(graph_map.harms, np.arange(len(labels))[:, None], change, "change in the probability", named, True)
    return [
        Panel("repairs", "Repairs", "Those of the first trial.", header=header, rows=rows),
        Panel("took-over", "Who took over", f"After round {largest['round']:,}, against the first design.", draw),
    ]
