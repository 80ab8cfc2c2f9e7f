"""Says which of a network's links exist in a round, when its graph switches or its links come and go."""

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.kernels import Incoming, Kernels
from netsim.diffusion.kernels.draws import Draws, FirstTrial, pair_ids
from netsim.diffusion.spec import NetworkSpec


class Topology:
    """The links into a shard's nodes, round by round.

    Attributes
    ----------
    graphs : list of Incoming
        The graphs that take turns, each for one period. A fixed network has one.
    steady : bool
        Whether every link exists in every round.
    """

    def __init__(
        self, spec: NetworkSpec, seed: int, trials: int, kernels: Kernels, first_trial: FirstTrial = 0
    ) -> None:
        self._spec = spec
        self._trials = trials
        wiring = spec.wiring
        self.graphs = [Incoming(wiring.starts, wiring.slots, weights) for weights in spec.weights]
        self.steady = len(spec.weights) == 1 and spec.availability == 1
        self._churn, self._outgoing_churn = (
            # Both directions of an undirected link come and go together.
            Draws(seed, "churn", ids if spec.directed else pair_ids(ids), trials, kernels, first_trial)
            for ids in (wiring.links, wiring.outgoing)
        )

    def _period(self, round_: int) -> int:
        return (round_ - 1) // self._spec.period

    def links(self, round_: int) -> Incoming:
        """Return the links with the weights of this round's graph."""
        return self.graphs[self._period(round_) % len(self.graphs)]

    def absent(self, round_: int) -> Array:
        """Return the mask of the links that do not exist in this round, of shape (links, trials)."""
        return self._absent(round_, self._spec.weights, self._churn)

    def absent_outgoing(self, round_: int) -> Array:
        """Return the same mask as `absent`, for the links out of the shard's nodes."""
        assert self._spec.outgoing_weights is not None
        return self._absent(round_, self._spec.outgoing_weights, self._outgoing_churn)

    def _absent(self, round_: int, weights: Array, churn: Draws) -> Array:
        period = self._period(round_)
        absent = np.repeat(weights[period % len(weights), :, None] == 0, self._trials, axis=1)
        if self._spec.availability < 1:
            absent |= ~churn.chance(period, self._spec.availability)
        return absent
