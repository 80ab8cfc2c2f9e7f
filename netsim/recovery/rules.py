"""The batch methods as algorithms in a scenario: each round is recovered on its own."""

from dataclasses import replace

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.contract import trust
from netsim.diffusion.rules.base import CentralRule, Nodes, Sample, State, Traits
from netsim.recovery.batch import estimator, l1_coefficients


class LeastSquares(CentralRule):
    """With too few samples in a round, this gives the shortest band signal that fits them."""

    traits = Traits(has_step=False, batch=True, exact_theory=True)

    def __init__(self) -> None:
        self._last: tuple[bytes, Array] = (b"", np.empty(0))  # most scenarios sample the same nodes every round

    def noise(self, nodes: Nodes) -> Array | float:
        return 1.0

    def update(self, nodes: Nodes, state: State, sample: Sample) -> State:
        estimate = np.empty_like(state["estimate"])
        for trial, taken in enumerate(sample.taken.T):
            if taken.tobytes() != self._last[0]:
                self._last = taken.tobytes(), estimator(nodes.rows, taken, self.noise(nodes))
            estimate[:, trial] = self._last[1] @ sample.value[taken, trial]
        return {"estimate": estimate}


class Blue(LeastSquares):
    traits = replace(LeastSquares.traits, weighs_noise=True)

    def noise(self, nodes: Nodes) -> Array | float:
        return nodes.noise_variance[:, 0] if nodes.noise_covariance is None else nodes.noise_covariance


class L1(CentralRule):
    traits = Traits(has_step=False, batch=True, robust=True)

    def update(self, nodes: Nodes, state: State, sample: Sample) -> State:
        estimate = np.zeros_like(state["estimate"])
        for trial, taken in enumerate(sample.taken.T):
            if taken.any():
                estimate[:, trial] = l1_coefficients(nodes.rows[taken], sample.value[taken, trial])
        return {"estimate": estimate}


BATCH_RULES: dict[str, type[CentralRule]] = {"least-squares": LeastSquares, "blue": Blue, "l1": L1}
trust(*BATCH_RULES.values())
