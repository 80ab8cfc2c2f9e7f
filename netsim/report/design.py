"""The parts of a report that show a designed network."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from netsim.presentation.design import saving
from netsim.report.maps import Map
from netsim.report.parts import Headline, Panel
from netsim.results import Result


def design_headlines(summary: Mapping[str, Any]) -> list[Headline]:
    """Make the card of the samples saved, if the chapter's design is there to compare with."""
    if (times := saving(summary) or 0) <= 1:
        return []
    return [
        ("Saving", f"{times:.3g} ×", f"the chapter's design takes {summary['design']['chapter_samples']:.3g} samples")
    ]


def design_panels(result: Result, graph_map: Map) -> list[Panel]:
    """Map the steps if they differ, and the weights with any added links."""
    design = result.summary.get("design")
    if not design:
        return []
    panels = []
    steps = np.array([design["steps"][label] for label in result.nodes.node])
    if np.ptp(steps[result.nodes.probability > 0]):
        caption = "Of the nodes that sample. Rings grow with the probability."
        panels.append(Panel("steps", "The steps", caption, partial(graph_map.steps, steps), half=True))
    added = {frozenset(pair) for pair in design["added_links"]}
    links: list[Any] = design["weights"] or [[*pair, 1.0] for pair in design["added_links"]]
    if links:
        place = {label: number for number, label in enumerate(result.nodes.node)}
        pairs = np.array([[place[first], place[second]] for first, second, _ in links])
        is_added = np.array([frozenset(link[:2]) in added for link in links])
        draw = partial(graph_map.weights, pairs, np.array([link[2] for link in links]), is_added)
        caption = "Each link is as thick as its weight. " * bool(design["weights"]) + "Added links are red." * bool(
            added
        )
        panels.append(Panel("weights", "The links", caption.strip(), draw, half=True))
    return panels
