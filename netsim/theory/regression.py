"""The adapt step of LMS with Gaussian regressors, with their fourth moments.

Node k sees d = u wᵒ + v, with a fresh row u of covariance R_k = E uᴴu, and samples with the probability p_k. The error
e of the estimate that it updates becomes e + μ_k uᴴ (v − u e). With X = E e eᴴ:

    E uᴴu X uᴴu = β R X R + R Tr(R X)        β = 2 for real regressors, and 1 for circular complex ones

The regressors of different nodes are independent, so this changes only the diagonal blocks of the second moment. The
others follow the mean matrix I − μ_k p_k R_k.

References
----------
Sayed, "Adaptation, Learning, and Optimization over Networks".
"""

from typing import NamedTuple

import numpy as np
import scipy
from scipy import sparse

from netsim.arrays import Array, abs2
from netsim.diffusion.kernels.threads import Threads
from netsim.diffusion.spec import Regressors
from netsim.theory.base import DIVERGED
from netsim.theory.stages import Stage
from netsim.theory.state import StateLayout
from netsim.theory.system import System

_MOST_WORK = 200_000_000  # for the curves of `without_links`, in numbers that are updated
_SHORTEST_TRIDIAGONAL = 256  # for shorter regressors, a dense solver is quick enough
_ROUND_WORK = 5000  # the fixed cost of a round, in the same unit


class _Gains(NamedTuple):
    """The factors of one adapt step, each of shape (estimates, 1). With C = R / σ²:

    X ← (I − `mean` C) X (I − `mean` C) + `product` C X C + (`trace` Tr C X + `noise`) C
    """

    mean: Array
    product: Array
    trace: Array
    noise: Array


def _gains(layout: StateLayout, probability: Array, step: Array, noise_variance: Array) -> _Gains:
    assert layout.system.regressors is not None
    power = layout.system.regressors.deviation**2
    gain = step * power
    beta = 1 if np.iscomplexobj(layout.coefficients) else 2
    by_node = _Gains(
        mean=probability * gain,
        product=(beta * probability - probability**2) * gain**2,  # the mean matrix already gives p² of the β p
        trace=probability * gain**2,
        noise=probability * step * gain * noise_variance,
    )
    return _Gains(*(each.reshape(layout.estimates, -1).sum(axis=1)[:, None] for each in by_node))


def _tridiagonal_inverse(regressors: Regressors) -> tuple[Array, Array] | None:
    """Give the diagonal of C⁻¹ and the one beside it, if C is ρ^|i−j|. Its eigenvalues then take a moment to find."""
    length, correlation = len(regressors.factor), regressors.correlation
    if correlation is None or length < _SHORTEST_TRIDIAGONAL:
        return None
    diagonal = np.full(length, 1 + correlation**2)
    diagonal[[0, -1]] = 1
    return diagonal / (1 - correlation**2), np.full(length - 1, -correlation / (1 - correlation**2))


def largest_eigenvalue(regressors: Regressors) -> float:
    """Compute the largest eigenvalue of C, the covariance of regressors of unit power."""
    if inverse := _tridiagonal_inverse(regressors):
        return float(1 / scipy.linalg.eigvalsh_tridiagonal(*inverse, select="i", select_range=(0, 0))[0])
    return float(np.linalg.norm(regressors.factor, 2) ** 2)


def _eigenpairs(regressors: Regressors) -> tuple[Array, Array]:
    if inverse := _tridiagonal_inverse(regressors):
        values, vectors = scipy.linalg.eigh_tridiagonal(*inverse)
        return 1 / values, vectors
    values, vectors = np.linalg.eigh(regressors.factor @ regressors.factor.T)
    return values, vectors


def without_links(system: System, probability: Array, step: Array) -> tuple[Array, Array]:
    """Compute the theory of LMS without faults, at each node by itself, or in one place if `system` has no links.

    In the eigenvectors of R, only the diagonal of each X matters, so this is quick at any size.

    Returns
    -------
    steady : ndarray of shape (2,)
        The excess MSE and the MSD. They are infinite if the error grows, and a node that never samples keeps its own.
    curves : ndarray of shape (2, rounds + 1)
        The same for each round. NaN where that would take too long, or has diverged.
    """
    assert system.regressors is not None
    layout = StateLayout(system)
    mean, product, trace, noise = _gains(layout, probability, step, system.noise_variance)
    values, vectors = _eigenpairs(system.regressors)
    power = (system.regressors.deviation**2).reshape(layout.estimates, -1).sum(axis=1)
    targets = layout.coefficients + (0 if layout.offsets is None else layout.offsets)
    first = abs2(targets @ vectors) * (system.start != "truth") + system.start_variance * (system.start == "random")
    first = np.broadcast_to(first, (layout.estimates, layout.bandwidth))

    def measured(diagonal: Array) -> tuple[float, float]:
        return power @ diagonal @ values, diagonal.sum(axis=1).mean()

    kept = (1 - mean * values) ** 2 + product * values**2
    added = noise * values + system.drift**2 * (kept + trace * values * values.sum())
    feedback = (trace * values**2 / (1 - kept)).sum(axis=1, keepdims=True)
    weighted = (values * added / (1 - kept)).sum(axis=1, keepdims=True) / (1 - feedback)
    steady = np.where((kept < 1) & (feedback < 1), (added + trace * values * weighted) / (1 - kept), np.inf)
    steady = np.where((mean == 0) & (system.drift == 0), first, steady)
    curves = np.full((system.rounds + 1, 2), np.nan)
    diagonal = first
    for round_ in range(min(len(curves), _MOST_WORK // (first.size + _ROUND_WORK))):
        curves[round_] = measured(diagonal)
        if not curves[round_, 1] < DIVERGED:
            break
        diagonal = kept * diagonal + trace * values * (diagonal @ values)[:, None] + added
    return np.array(measured(steady) if np.isfinite(steady).all() else (np.inf, np.inf)), curves.T


class RegressionStage(Stage):
    """The stage in which every node samples and adapts. For a centralised rule, all update the one estimate.

    Parameters
    ----------
    probability, step, noise_variance : ndarray of shape (nodes,)
    """

    def __init__(self, layout: StateLayout, probability: Array, step: Array, noise_variance: Array) -> None:
        regressors = layout.system.regressors
        assert regressors is not None
        self._correlation = regressors.factor @ regressors.factor.T  # R_k is the node's power times this
        self._gains = _gains(layout, probability, step, noise_variance)
        shrinkage = sparse.kron(sparse.diags_array(self._gains.mean[:, 0]), self._correlation, "coo")
        places = tuple(each + layout.errors.start for each in shrinkage.coords)
        mean = sparse.eye_array(layout.size) - sparse.coo_array((shrinkage.data, places), (layout.size,) * 2)
        super().__init__(layout.size, sparse.csr_array(mean))
        blocks = layout.errors.start + layout.entries(np.arange(layout.estimates)).reshape(layout.estimates, -1)
        self._diagonal_blocks = blocks[:, :, None], blocks[:, None, :]

    def __call__(self, moment: Array, threads: Threads) -> Array:
        after = super().__call__(moment, threads)
        correlation = self._correlation
        weighted = correlation @ moment[self._diagonal_blocks]
        _, product, trace, noise = (each[:, :, None] for each in self._gains)
        # Scaling the noise by the constant's entry keeps the map linear in the moment.
        level = trace * np.einsum("iff->i", weighted)[:, None, None] + noise * moment[0, 0]
        after[self._diagonal_blocks] += product * (weighted @ correlation) + level * correlation
        return after
