"""Faults of the processing graph."""

from dataclasses import dataclass

from netsim.diffusion.faults.base import Fault, require


@dataclass(frozen=True)
class Outage(Fault):
    """The processing graph loses edges, as when a power line trips, and the signal's band moves.

    The network keeps its links. It has no hooks: `planning/inputs/outages.py` computes the bands beforehand.

    Parameters
    ----------
    edges : list of pairs
        The edges, by the labels of their ends.
    update_after : int, optional
        The rounds after which the nodes get their new rows, when the outage begins and when it ends. By default they
        keep their stale rows.
    """

    edges: list[tuple[str | int, str | int]]
    update_after: int | None = None

    def __post_init__(self) -> None:
        require(len(self.edges) > 0, "edges must name at least one edge")
        require(self.update_after is None or self.update_after >= 0, "update_after must be 0 or more")

    def moments(self) -> str:
        return "an outage moves the band"
