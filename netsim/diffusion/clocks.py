"""The nodes' own clocks, which say in which rounds each node acts.

A round is then only a step of simulated time. A node that does not act in it is *idle*: it keeps its state and sends
nothing. Unlike one that is down, it loses no messages, which wait for it in `messaging/mailboxes.py`.
"""

from dataclasses import dataclass, replace

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.kernels import Kernels
from netsim.diffusion.kernels.draws import Draws, FirstTrial
from netsim.diffusion.snapshot import Snapshot, from_snapshot, to_snapshot

ROUNDING = 1e-9  # so that 0.3 s is three rounds of 0.1 s
_NAME = "node/clocks"


def whole_rounds(latency: Array) -> Array:
    """Round a `latency`, which is in rounds, up to the round in which the message arrives."""
    return np.asarray(np.ceil(latency - ROUNDING))


def interval_factors(draws: Draws, jitter: Array, round_: int, name: str = "") -> Array:
    """Draw the factors on some nodes' periods, uniformly within 1 ± `jitter`. Their shape is (nodes, trials)."""
    return np.asarray(1 - jitter[:, None] + 2 * jitter[:, None] * draws.uniform(round_, name))


def drawn_latency(draws: Draws, least: Array, most: Array, round_: int) -> Array:
    """Draw the latency of each link's message, uniformly between its bounds. The shape is (links, trials)."""
    return np.asarray(least[:, None] + (most - least)[:, None] * draws.uniform(round_))


@dataclass(frozen=True)
class ClockSpec:
    """The clocks of a shard's nodes, and the latencies of the links into them. All times are in rounds."""

    period: Array  # (nodes,): at least 1
    jitter: Array  # (nodes,): as a share of the period
    least_latency: Array  # (links,)
    most_latency: Array
    oldest: int  # no message of the network is older when it is used, apart from any delay by a fault

    def part(self, nodes: Array, links: Array) -> "ClockSpec":
        """Restrict it to the `nodes` and `links` with these indices."""
        return replace(
            self,
            period=self.period[nodes],
            jitter=self.jitter[nodes],
            least_latency=self.least_latency[links],
            most_latency=self.most_latency[links],
        )


class Clocks:
    """Finds the idle ones among the `nodes` of a shard, round by round.

    Each node's time is counted in its own periods. Without jitter its acts are then due at whole numbers, and no
    rounding adds up.
    """

    def __init__(
        self, spec: ClockSpec, nodes: Array, seed: int, trials: int, kernels: Kernels, first_trial: FirstTrial
    ) -> None:
        self._spec, self._nodes = spec, nodes
        self._draws = Draws(seed, "clock", nodes, trials, kernels, first_trial)
        self._has_jitter = bool(spec.jitter.any())
        self._may_repeat = bool((spec.period * (1 - spec.jitter) < 1).any())  # an interval may be below one round
        self._due = interval_factors(self._draws, spec.jitter, 0)  # when each node acts next

    def idle(self, round_: int) -> Array:
        """Move on to a round, and return the mask of the nodes that do not act in it, of shape (nodes, trials)."""
        now = (round_ / self._spec.period + ROUNDING)[:, None]
        acts = due = self._due <= now
        repeats = 0
        while True:
            name = f"repeat {repeats}" if repeats else ""
            self._due += (
                due * interval_factors(self._draws, self._spec.jitter, round_, name) if self._has_jitter else due
            )
            if not (self._may_repeat and (due := self._due <= now).any()):  # a node acts at most once in a round
                return np.asarray(~acts)
            repeats += 1

    def snapshot(self) -> Snapshot:
        """Give the times of the next acts, for a checkpoint."""
        return to_snapshot(_NAME, self._nodes, {"due": self._due})

    def restore(self, snapshot: Snapshot) -> None:
        """Take the times of the next acts from a checkpoint."""
        self._due = from_snapshot(_NAME, snapshot)["due"]
