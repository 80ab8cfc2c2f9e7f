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
        self._spec, self._nodes, self._kernels = spec, nodes, kernels
        # A node's k-th interval has the draw of the round k, so that another resolution leaves it as it is.
        draws = Draws(seed, "clock", nodes, trials, kernels, first_trial)
        self._state = {"keys": draws.keys().copy(), "due": np.zeros((len(nodes), trials))}
        kernels.advance_clocks(self._state["keys"], self._state["due"], np.zeros(len(nodes)), spec.jitter)

    def idle(self, round_: int) -> Array:
        """Move on to a round, and return the mask of the nodes that do not act in it, of shape (nodes, trials)."""
        now = round_ / self._spec.period + ROUNDING
        return ~self._kernels.advance_clocks(self._state["keys"], self._state["due"], now, self._spec.jitter)

    def snapshot(self) -> Snapshot:
        """Give the times of the next acts, for a checkpoint."""
        return to_snapshot(_NAME, self._nodes, self._state)

    def restore(self, snapshot: Snapshot) -> None:
        """Take the times of the next acts from a checkpoint."""
        self._state = {name: np.ascontiguousarray(each) for name, each in from_snapshot(_NAME, snapshot).items()}
