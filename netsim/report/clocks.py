"""The panel of a run with clocks: how old the messages were when they were used."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from netsim.presentation.clocks import ages_text
from netsim.report.parts import Panel
from netsim.report.style import SKY, canvas
from netsim.results import Result


def _age_bars(counts: list[int], resolution: float) -> Figure:
    figure, (axes,) = canvas(5, 2.9)
    edges = resolution * (np.arange(len(counts) + 1) - 0.5)
    axes.stairs(100 * np.array(counts) / sum(counts), edges, fill=True, color=SKY, gid="ages")
    if len(counts) < 8:  # no tick between two ages
        axes.set_xticks(resolution * np.arange(len(counts)))
    axes.set(xlabel="age when used (s)", ylabel="messages used (%)")
    return figure


def age_panels(result: Result) -> list[Panel]:
    """Draw the ages of the messages. There is no panel unless the clocks could make any late."""
    summary = result.summary
    if "message_ages" not in summary or not summary["clocks"]:
        return []
    caption = f"Used: {ages_text(summary)}. The others were lost, replaced, dropped, or still on their way."
    draw = partial(_age_bars, summary["message_ages"]["counts"], summary["clocks"]["resolution"])
    return [Panel("message-ages", "Ages of the messages", caption, draw, half=True)]
