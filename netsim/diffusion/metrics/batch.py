"""The measurements of some rounds, and how those of several shards add up."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from netsim.arrays import Array, abs2
from netsim.diffusion import snapshot
from netsim.diffusion.snapshot import Snapshot


@dataclass
class Batch:
    """Arrays have a row a round, from `first`, and are sums over the shard's nodes."""

    first: int
    nodes: int
    error: Array  # (rounds, trials)
    energy: Array
    scatter: Array  # Σ‖s_i − mean‖², summed over trials
    mean: Array | None  # (rounds, bandwidth, trials); only a shard with neighbours needs it
    sent: Array
    lost: Array
    fingerprint: int
    bits: Array  # of the messages sent
    traces: Snapshot  # with a column for each finished reading and each frame of the replay
    measures: dict[str, Array]  # (rounds, trials): "msd" and the user's own
    warnings: list[str] = field(default_factory=list)
    printed: list[str] = field(default_factory=list)  # by the user's code, on an actor

    @property
    def last(self) -> int:
        return self.first + len(self.error) - 1


def merge(batches: Sequence[Batch]) -> Batch:
    """Always in the shards' order, so that a placement gives the same bits every time."""
    if len(batches) == 1:
        return batches[0]

    def total(name: str) -> Array:
        return np.asarray(sum(getattr(batch, name) for batch in batches))

    nodes = sum(batch.nodes for batch in batches)
    with np.errstate(all="ignore"):  # a diverged run holds infinities
        means = [(batch.nodes, batch.mean) for batch in batches if batch.mean is not None]
        mean = sum(count * each for count, each in means) / nodes
        between = sum(count * abs2(each - mean).sum(axis=(1, 2)) for count, each in means)
        return Batch(
            first=batches[0].first,
            nodes=nodes,
            error=total("error"),
            energy=total("energy"),
            scatter=total("scatter") + between,
            mean=None,
            sent=total("sent"),
            lost=total("lost"),
            fingerprint=sum(batch.fingerprint for batch in batches) % 2**64,
            bits=total("bits"),
            measures={name: np.asarray(sum(batch.measures[name] for batch in batches)) for name in batches[0].measures},
            warnings=[warning for batch in batches for warning in batch.warnings],
            traces=snapshot.merge(batch.traces for batch in batches),
        )
