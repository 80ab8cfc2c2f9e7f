"""The measurements of some rounds, and how those of several shards add up."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from netsim.arrays import Array, abs2
from netsim.diffusion import snapshot
from netsim.diffusion.snapshot import Rows, Snapshot


@dataclass
class Batch:
    """The measurements of consecutive rounds in one shard, or in several once they are merged.

    Arrays have a row for each round from `first`. Except for `mean` and `traces`, they are sums over the nodes.
    """

    first: int
    nodes: int  # their number
    error: Array  # (rounds, trials): |x̂_i − x_i|²
    signal_energy: Array  # |x_i|², averaged over trials
    scatter: Array  # Σ‖s_i − mean‖², summed over trials
    mean: Array | None  # (rounds, bandwidth, trials): the nodes' mean s_i; only a shard with neighbours needs it
    sent: Array  # messages, over all trials
    lost: Array
    fingerprint: int  # a 64-bit checksum of which samples were taken and which messages were lost
    bits: Array  # of the messages sent
    traces: Snapshot  # with a column for each finished reading and each frame of the report's animation
    measures: dict[str, Array]  # (rounds, trials): "msd" and the user's own
    warnings: list[str] = field(default_factory=list)
    printed: list[str] = field(default_factory=list)  # by the user's code, on an actor
    radio: dict[str, Array] = field(default_factory=dict)  # with a radio: see `EnergyAccount.collect`
    subsets: dict[str, Array] = field(default_factory=dict)  # (rounds, trials), such as "working/error"
    rounds_down: Rows | None = None  # for a repair: see `Downtime`. It is as of the last round
    ages: Array | None = None  # with clocks: how many messages were used at each age, in all these rounds

    @property
    def last(self) -> int:
        """The last round that the batch covers."""
        return self.first + len(self.error) - 1


def merge(batches: Sequence[Batch]) -> Batch:
    """Merge several shards' batches of the same rounds into one `Batch` for all their nodes.

    Always pass them in the shards' order, so that the sums are rounded alike every time.
    """
    if len(batches) == 1:
        return batches[0]

    def total(name: str) -> Array:
        return np.asarray(sum(getattr(batch, name) for batch in batches))

    def totals(parts: list[dict[str, Array]]) -> dict[str, Array]:
        return {name: np.asarray(sum(part[name] for part in parts)) for name in parts[0]}

    nodes = sum(batch.nodes for batch in batches)
    with np.errstate(all="ignore"):  # a diverged run holds infinities
        means = [(batch.nodes, batch.mean) for batch in batches if batch.mean is not None]
        mean = sum(count * shard_mean for count, shard_mean in means) / nodes
        scatter_between_shards = sum(count * abs2(shard_mean - mean).sum(axis=(1, 2)) for count, shard_mean in means)
        return Batch(
            first=batches[0].first,
            nodes=nodes,
            error=total("error"),
            signal_energy=total("signal_energy"),
            scatter=total("scatter") + scatter_between_shards,
            mean=None,
            sent=total("sent"),
            lost=total("lost"),
            fingerprint=sum(batch.fingerprint for batch in batches) % 2**64,
            bits=total("bits"),
            measures=totals([batch.measures for batch in batches]),
            radio=totals([batch.radio for batch in batches]),
            subsets=totals([batch.subsets for batch in batches]),
            rounds_down=snapshot.merge({"": each.rounds_down} for each in batches if each.rounds_down).get(""),
            ages=None if batches[0].ages is None else total("ages"),
            warnings=[warning for batch in batches for warning in batch.warnings],
            traces=snapshot.merge(batch.traces for batch in batches),
        )
