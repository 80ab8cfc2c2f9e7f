"""Which of a network's links are there in a round."""

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.kernels import Incoming, Kernels
from netsim.diffusion.kernels.draws import Draws, pair_ids
from netsim.diffusion.spec import NetworkSpec


class Topology:
    def __init__(self, spec: NetworkSpec, seed: int, trials: int, kernels: Kernels) -> None:
        self._spec, self._trials, wiring = spec, trials, spec.wiring
        self.graphs = [Incoming(wiring.starts, wiring.slots, weights) for weights in spec.weights]
        self.steady = len(spec.weights) == 1 and spec.availability == 1
        if spec.availability < 1:  # both directions of an undirected link come and go together
            self._churn = Draws(
                seed, "churn", wiring.links if spec.directed else pair_ids(wiring.links), trials, kernels
            )

    def _period(self, round_: int) -> int:
        return (round_ - 1) // self._spec.period

    def links(self, round_: int) -> Incoming:
        return self.graphs[self._period(round_) % len(self.graphs)]

    def absent(self, round_: int) -> Array:
        """(links, trials)"""
        absent = np.repeat(self.links(round_).weights[:, None] == 0, self._trials, axis=1)
        if self._spec.availability < 1:
            absent |= ~self._churn.chance(self._period(round_), self._spec.availability)
        return absent
