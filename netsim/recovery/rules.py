"""Least squares, BLUE and ℓ1 recovery as rules for a scenario. Each uses only the present round's samples."""

from dataclasses import replace

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.contract import trust
from netsim.diffusion.rules.base import CentralRule, Nodes, Sample, State, Traits
from netsim.recovery.batch import estimator, l1_coefficients


class LeastSquares(CentralRule):
    """Least-squares recovery from each round's samples. With too few, it gives the fit of least norm."""

    traits = Traits(has_step=False, batch=True, exact_theory=True)

    def __init__(self) -> None:
        # The last sampling mask and its estimator, as most scenarios sample the same nodes in every round
        self._last: tuple[bytes, Array] = (b"", np.empty(0))
        self._rows: Array | None = None  # for which it was made; an outage may change them

    def noise(self, nodes: Nodes) -> Array | float:
        """Return the noise variances or covariance that the samples are weighted by: here, the same for all."""
        return 1.0

    def update(self, nodes: Nodes, state: State, sample: Sample) -> State:
        estimate = np.empty_like(state["estimate"])
        for trial, taken in enumerate(sample.taken.T):
            if taken.tobytes() != self._last[0] or nodes.rows is not self._rows:
                self._rows = nodes.rows
                self._last = taken.tobytes(), estimator(nodes.rows, taken, self.noise(nodes))
            estimate[:, trial] = self._last[1] @ sample.value[taken, trial]
        return {"estimate": estimate}


class Blue(LeastSquares):
    """The best linear unbiased estimate from each round's samples: least squares, weighted by the inverse noise."""

    traits = replace(LeastSquares.traits, weighs_noise=True)

    def noise(self, nodes: Nodes) -> Array | float:
        return nodes.noise_variance[:, 0] if nodes.noise_covariance is None else nodes.noise_covariance


class L1(CentralRule):
    """The band signal nearest to each round's samples in the 1-norm, which ignores a few outliers."""

    traits = Traits(has_step=False, batch=True, robust=True)

    def update(self, nodes: Nodes, state: State, sample: Sample) -> State:
        estimate = np.zeros_like(state["estimate"])
        for trial, taken in enumerate(sample.taken.T):
            if taken.any():
                estimate[:, trial] = l1_coefficients(nodes.rows[taken], sample.value[taken, trial])
        return {"estimate": estimate}


BATCH_RULES: dict[str, type[CentralRule]] = {"least-squares": LeastSquares, "blue": Blue, "l1": L1}
trust(*BATCH_RULES.values())
