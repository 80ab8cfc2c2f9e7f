"""The `clocks` table: how often each node acts, and how long its messages take."""

from numbers import Real
from typing import Annotated, Any

from pydantic import AfterValidator, Discriminator, Field, Tag

from netsim.diffusion.faults.base import require
from netsim.scenario.fields import LinkValues, NonNegative, PerNodeFraction, PerNodeNonNegative, Positive, Section


def _form_of_latency(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "<list>"
    return "<number>" if isinstance(value, Real) else "<table>"


def _is_range(ends: list[float]) -> list[float]:
    require(len(ends) == 2, "a list must be [low, high]. For a value for each link, give { file = … }")
    require(ends[0] <= ends[1], "[low, high] needs low ≤ high")
    return ends


_Latency = Annotated[
    Annotated[NonNegative, Tag("<number>")]
    | Annotated[list[NonNegative], AfterValidator(_is_range), Tag("<list>")]
    | Annotated[LinkValues, Tag("<table>")],
    Discriminator(_form_of_latency),
]


class ClockSection(Section):
    """The nodes' own clocks, and the latency of their messages. With them, a run also reports in seconds.

    Parameters
    ----------
    resolution : number
        The seconds that one round of the simulation stands for. By default `radio.round_seconds`, or else 1.
    period : number, or per node
        The seconds between a node's acts. It is at least the resolution, which is the default.
    jitter : number, or per node
        Each interval is the period times a fresh draw that is uniform between 1 − jitter and 1 + jitter.
    latency : number, [low, high], or per link
        The seconds that a message takes. With a pair, each message has a uniform draw of its own.
    wait : true or false
        Whether every node waits for all its neighbours. The estimates are then those without clocks, and only the
        seconds differ.
    """

    resolution: Annotated[Positive, Field(ge=1e-100)] | None = None
    period: PerNodeNonNegative | None = None
    jitter: PerNodeFraction = 0.0
    latency: _Latency = 0.0
    wait: bool = False
