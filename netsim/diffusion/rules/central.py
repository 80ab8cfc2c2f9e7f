"""Adaptive algorithms that see every node's sample."""

from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.rules.base import CentralRule, Nodes, Sample, State, Traits
from netsim.diffusion.rules.information import seen_solve


def _information(rows: Array, weights: Array) -> Array:
    """Uᴴ diag(weights) U, for each trial's weights."""
    return np.stack([(rows.conj().T * column) @ rows for column in weights.T])


class Lms(CentralRule):
    """Algorithm 2 of the chapter: s ← s + μ Uᴴ D (y − U s)."""

    traits = Traits(exact_theory=True, stable_as_lms=True)

    def update(self, nodes: Nodes, state: State, sample: Sample) -> State:
        error = nodes.error(sample, nodes.rows @ state["estimate"])
        return {"estimate": state["estimate"] + nodes.rows.conj().T @ (nodes.step * error)}


class NormalisedLms(CentralRule):
    """s ← s + μ (D U)⁺ (y − U s): every sampled direction converges alike, for any μ below 2."""

    traits = Traits(normalised=True, keeps_matrix=True, recursion="nlms")

    def update(self, nodes: Nodes, state: State, sample: Sample) -> State:
        error = nodes.error(sample, nodes.rows @ state["estimate"])
        sensors = sample.taken.any(axis=1)
        inverse = np.linalg.pinv(sample.taken[sensors].T[:, :, None] * nodes.rows[sensors], rtol=1e-8)
        return {"estimate": state["estimate"] + np.einsum("tfi,it->ft", inverse, (nodes.step * error)[sensors])}


@dataclass(frozen=True)
class Rls(CentralRule):
    """P ← λP + Uᴴ D R⁻¹ U and z ← λz + Uᴴ D R⁻¹ y, and then s = P⁻¹ z."""

    traits = Traits(has_step=False, keeps_matrix=True, recursion="rls")
    forgetting: float = 0.99

    def start(self, nodes: Nodes, estimate: Array) -> State:
        width, trials = estimate.shape
        information = np.zeros((trials, width, width), estimate.dtype)
        return {"estimate": estimate, "information": information, "evidence": np.zeros_like(estimate)}

    def update(self, nodes: Nodes, state: State, sample: Sample) -> State:
        predicted = nodes.rows @ state["estimate"]
        weights = sample.taken / nodes.noise_variance
        value = predicted + nodes.error(sample, predicted)
        information = self.forgetting * state["information"] + _information(nodes.rows, weights)
        evidence = self.forgetting * state["evidence"] + nodes.rows.conj().T @ (weights * value)
        estimate = seen_solve(information, evidence.T, state["estimate"].T).T
        return {"estimate": estimate, "information": information, "evidence": evidence}
