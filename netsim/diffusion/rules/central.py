"""Adaptive algorithms that see every node's sample."""

from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.rules.base import CentralRule, Nodes, Sample, State, Traits
from netsim.diffusion.rules.information import damped_solve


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
    """s ← s + μ (Uᴴ D U + δI)⁻¹ Uᴴ D (y − U s): every sampled direction converges alike, for any μ below 2."""

    traits = Traits(normalised=True, keeps_matrix=True)

    def update(self, nodes: Nodes, state: State, sample: Sample) -> State:
        error = nodes.error(sample, nodes.rows @ state["estimate"])
        gradient = nodes.rows.conj().T @ (nodes.step * error)
        move = damped_solve(_information(nodes.rows, sample.taken), gradient.T, 1e-3)
        return {"estimate": state["estimate"] + move.T}


@dataclass(frozen=True)
class Rls(CentralRule):
    """P ← λP + Uᴴ D R⁻¹ U and z ← λz + Uᴴ D R⁻¹ y, and then s = P⁻¹ z."""

    traits = Traits(has_step=False, keeps_matrix=True)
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
        residual = evidence.T - (information @ state["estimate"].T[..., None])[..., 0]
        estimate = state["estimate"] + damped_solve(information, residual, 1e-6).T
        return {"estimate": estimate, "information": information, "evidence": evidence}
