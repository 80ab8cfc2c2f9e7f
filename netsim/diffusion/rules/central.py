"""Adaptive algorithms that see every node's sample."""

from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.rules.base import CentralRule, Nodes, Sample, State, Traits
from netsim.diffusion.rules.information import solve_observed


def _information(nodes: Nodes, weights: Array) -> Array:
    """Compute Uᴴ diag(weights) U for each trial, of shape (trials, bandwidth, bandwidth)."""
    by_trial = zip(np.moveaxis(nodes.regressors, -1, 0), weights.T, strict=True)
    return np.stack([(rows.conj().T * column) @ rows for rows, column in by_trial])


def _pseudo_inverse(nodes: Nodes, rows: Array) -> Array:
    """Give the pseudo-inverse of `rows`, which is kept for as long as they stay the same."""
    if "inverted" not in nodes.cache or not np.array_equal(nodes.cache["inverted"], rows):
        nodes.cache["inverted"], nodes.cache["inverse"] = rows, np.linalg.pinv(rows, rtol=1e-8)
    return np.asarray(nodes.cache["inverse"])


class Lms(CentralRule):
    """Centralised least mean squares.

        s ← s + μ Uᴴ D (y − U s)

    D is the diagonal matrix that has a 1 for each node that took a sample.

    References
    ----------
    Di Lorenzo, Barbarossa and Banelli, "Sampling and Recovery of Graph Signals", Algorithm 2.
    """

    traits = Traits(exact_theory=True, stable_as_lms=True)

    def update(self, nodes: Nodes, state: State, sample: Sample) -> State:
        error = nodes.error(sample, nodes.predict(state["estimate"]))
        return {"estimate": nodes.correct(state["estimate"], nodes.step * error)}


class NormalisedLms(CentralRule):
    """Centralised normalised LMS, in which every sampled direction converges at the same rate, for any μ below 2.

        s ← s + μ (D U)⁺ (y − U s)

    D is as in `Lms`, and ⁺ is the pseudo-inverse.
    """

    traits = Traits(normalised=True, keeps_matrix=True, recursion="nlms")

    def update(self, nodes: Nodes, state: State, sample: Sample) -> State:
        error = nodes.error(sample, nodes.predict(state["estimate"]))
        sensors = sample.taken.any(axis=1)
        if nodes.has_rows and sample.taken[sensors].all():  # as on a fixed set: one inverse serves every trial
            change = _pseudo_inverse(nodes, nodes.rows[sensors]) @ (nodes.step * error)[sensors]
            return {"estimate": state["estimate"] + change}
        rows = np.moveaxis(nodes.regressors[sensors], -1, 0)
        inverse = np.linalg.pinv(sample.taken[sensors].T[:, :, None] * rows, rtol=1e-8)
        return {"estimate": state["estimate"] + np.einsum("tfi,it->ft", inverse, (nodes.step * error)[sensors])}


@dataclass(frozen=True)
class Rls(CentralRule):
    """Centralised recursive least squares, in information form.

        P ← λ P + Uᴴ D R⁻¹ U    the state's "information"
        z ← λ z + Uᴴ D R⁻¹ y    the state's "evidence"
        s = P⁻¹ z, within the range of P

    D is as in `Lms`, and R is the diagonal matrix of the noise variances.

    Parameters
    ----------
    forgetting : float
        The forgetting factor λ.
    """

    traits = Traits(has_step=False, keeps_matrix=True, recursion="rls")
    trial_first = ("information",)
    forgetting: float = 0.99

    def start(self, nodes: Nodes, estimate: Array) -> State:
        width, trials = estimate.shape
        information = np.zeros((trials, width, width), estimate.dtype)
        return {"estimate": estimate, "information": information, "evidence": np.zeros_like(estimate)}

    def update(self, nodes: Nodes, state: State, sample: Sample) -> State:
        predicted = nodes.predict(state["estimate"])
        weights = sample.taken / nodes.noise_variance
        value = predicted + nodes.error(sample, predicted)  # y, unless the error was clipped
        information = self.forgetting * state["information"] + _information(nodes, weights)
        evidence = nodes.correct(self.forgetting * state["evidence"], weights * value)
        estimate = solve_observed(information, evidence.T, state["estimate"].T).T
        return {"estimate": estimate, "information": information, "evidence": evidence}
