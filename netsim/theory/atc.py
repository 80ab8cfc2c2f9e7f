"""The exact theory of ATC diffusion, without the NF × NF covariance.

Stack the nodes' errors, and let 𝒲 = W ⊗ I and 𝓑 = 𝒲 blockdiag(I − μ_i p_i u_i u_iᴴ). Each sample at node j departs from
its mean effect by a "kick" along u_j. With m_i the mean-square error at node i, and e the starting error:

    K_ij[k] = |u_iᴴ (𝓑ᵏ 𝒲)_ij u_j|²                how a kick at j shows at i, k rounds later
    g_j[n]  = μ_j² p_j ((1 − p_j) m_j[n] + r_j)     the kick's variance
    m_i[n]  = E|u_iᴴ (𝓑ⁿ e)_i|² + Σ_{k<n} Σ_j K_ij[k] g_j[n−1−k]

The rows u_iᴴ 𝓑ᵏ ("views") are stepped one lag at a time until only a few slow modes are left in them. From there on
they live in a small invariant subspace, where the remaining lags are summed by repeated squaring.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from netsim.arrays import Array, Sparse, abs2, per_node
from netsim.theory.base import STABLE_BELOW, TooCostly

_TOLERANCE = 1e-9
_WORK = 1.5e10  # multiplications: about ten seconds
_MEMORY = 1e8  # numbers in K
_FEWEST_LAGS = 250
_EXTRA_VIEWS = 4  # random ones, so that a slow mode that no node's own value shows still counts in the rate
_LONGEST_CURVE = 30_000
_BLOCK = 32


@dataclass(frozen=True)
class _SlowModes:
    """Past the last explicit lag, the views are axes · dynamicsᵐ · views."""

    dynamics: Array
    views: Array  # (modes, nodes)
    kicks: Array  # (sampling nodes, modes)
    offsets: Array  # (bandwidth, modes): what an error that all nodes share puts into each mode


class AtcTheory:
    """The exact mean-square behaviour of adapt-then-combine diffusion, without faults.

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
        The band's basis U, with orthonormal columns.
    weights : ndarray or sparse array of shape (nodes, nodes)
        The combination matrix W. See `netsim.graphs.combination_matrix`.
    probability : float or ndarray of shape (nodes,)
        Each node's probability p_i of sampling in a round.
    noise_variance : float or ndarray of shape (nodes,)
        Each node's noise variance r_i, in the signal's unit squared.
    step : float or ndarray of shape (nodes,)
        Each node's step size μ_i.

    Attributes
    ----------
    stable : bool
        Whether the mean-square error settles at a finite value.
    rate : float
        The factor by which the mean error's energy shrinks in a round, in the long run.
    mse : float
        The steady-state MSE, summed over the nodes. Infinite if the error is not stable.
    node_mse : ndarray of shape (nodes,)
        Each node's part of `mse`.

    Raises
    ------
    TooCostly
        If the network is too large or mixes too slowly. Several hundred nodes are the usual limit.

    References
    ----------
    Di Lorenzo, Banelli, Barbarossa and Sardellitti, "Distributed adaptive learning of graph signals".

    Examples
    --------
    >>> round(AtcTheory(np.eye(1), np.eye(1), probability=1.0, noise_variance=3.0, step=0.5).mse, 9)
    1.0
    """

    def __init__(
        self,
        basis: Array,
        weights: Array | Sparse,
        probability: Array | float,
        noise_variance: Array | float,
        step: Array | float,
    ) -> None:
        p, r, mu = (per_node(value, len(basis)) for value in (probability, noise_variance, step))
        self._basis, self._pull, self._samplers = basis, (mu * p)[:, None] * basis, np.flatnonzero(mu * p)
        self._mixing = sparse.csr_array(sparse.csr_array(weights).T)
        self._feedback, self._noise = (mu**2 * p * (1 - p))[self._samplers], (mu**2 * p * r)[self._samplers]
        self._most_modes = max(64, 3 * basis.shape[1])
        self._lags: list[Array] = []  # K[k], as (sampling nodes, nodes)
        self._offsets: list[Array] = []  # how an error that all nodes share shows at each lag
        self._spreads: list[Array] = []  # how independent unit errors show
        self.stable, self.mse, self.node_mse = False, float("inf"), np.full(len(basis), np.inf)
        with np.errstate(over="ignore", invalid="ignore"):
            self._slow, self.rate = self._trace_views()
        if self.rate < STABLE_BELOW:
            self._settle()

    def _step(self, views: Array) -> tuple[Array, Array]:
        """From the views at one lag, (nodes, bandwidth, views): those at the next, and each node's kick in them."""
        mixed = (self._mixing @ views.reshape(len(views), -1)).reshape(views.shape)
        kicks = (self._basis.conj()[:, None, :] @ mixed)[:, 0]
        mixed -= self._pull[:, :, None] * kicks[:, None, :]
        return mixed, kicks[self._samplers]

    def _trace_views(self) -> tuple[_SlowModes, float]:
        nodes, width = self._basis.shape
        extra = _EXTRA_VIEWS + max(0, self._most_modes - nodes)
        work = (nodes + extra) * width * (self._mixing.nnz + 6 * nodes)
        most = int(min(_WORK / work, _MEMORY / (nodes * max(1, len(self._samplers)) + nodes * width), 50_000))
        if most < _FEWEST_LAGS:
            raise TooCostly(f"it would be too slow for {nodes:,} nodes on this network at this bandwidth")
        views = np.zeros((nodes, width, nodes + extra), np.result_type(self._basis, float))
        views[np.arange(nodes), :, np.arange(nodes)] = self._basis
        views[:, :, nodes:] = np.random.default_rng(0).normal(size=(nodes, width, extra)) / nodes
        check_at, scale = 8, 1.0  # the views are kept near unit size, and `scale` is what was taken out
        for lag in range(most):
            if lag == check_at or not 1e-50 < (size := float(np.abs(views[:, :, nodes:]).max())) < 1e50:
                check_at = lag + max(8, lag // 3)
                size = float(np.abs(views).max()) or 1.0
                views, scale = views / size, min(scale * size, 1e100)
                if found := self._slow_modes(views, scale):
                    return found
            self._offsets.append(views.sum(axis=0)[:, :nodes] * scale)
            self._spreads.append(np.einsum("jfi,jfi->i", views.conj(), views).real[:nodes] * scale**2)
            views, kicks = self._step(views)
            self._lags.append(abs2(kicks[:, :nodes] * scale))
        raise TooCostly("the network mixes too slowly for it to be computed in reasonable time")

    def _slow_modes(self, views: Array, scale: float) -> tuple[_SlowModes, float] | None:
        nodes, width = self._basis.shape
        flat, most = views.reshape(nodes * width, -1), self._most_modes
        if not np.isfinite(flat).all():
            raise TooCostly("the step is too large to compute with")
        if len(flat) <= most:
            axes = np.eye(len(flat))
        else:
            mixture = np.random.default_rng(0).normal(size=(flat.shape[1], most + _EXTRA_VIEWS))
            axes, sizes, _ = np.linalg.svd(flat @ mixture, full_matrices=False)
            axes = axes[:, : max(1, (sizes > 0.1 * _TOLERANCE * sizes[0]).sum())]
            if axes.shape[1] > most and scale > _TOLERANCE**2:
                return None
        stepped, kicks = self._step(axes.reshape(nodes, width, -1).astype(views.dtype))
        stepped = stepped.reshape(axes.shape)
        dynamics, reduced = axes.conj().T @ stepped, axes.conj().T @ flat
        invariant = np.linalg.norm((stepped - axes @ dynamics) @ reduced) <= _TOLERANCE * np.linalg.norm(flat)
        if not invariant and _TOLERANCE**2 < scale < 1e100:  # past these, later lags are nothing, or plainly diverge
            return None
        rate = float(np.abs(np.linalg.eigvals(dynamics)).max()) ** 2
        return _SlowModes(dynamics, reduced[:, :nodes] * scale, kicks, axes.reshape(nodes, width, -1).sum(axis=0)), rate

    def _settle(self) -> None:
        """With K̄ = Σ_k K[k], the steady state solves (I − K̄ diag(μ²p(1−p))) m = K̄ μ²p r."""
        slow, samplers = self._slow, self._samplers
        gramians, leap = slow.kicks.conj()[:, :, None] * slow.kicks[:, None, :], slow.dynamics
        while np.abs(leap).max() > 1e-8:
            gramians, leap = gramians + leap.conj().T @ gramians @ leap, leap @ leap
        total = (sum(self._lags) + ((gramians @ slow.views) * slow.views.conj()).sum(axis=1).real).T
        loop = total[samplers] * self._feedback
        self.stable = bool(np.abs(np.linalg.eigvals(loop)).max(initial=0) < STABLE_BELOW)
        if self.stable:
            at_samplers = np.linalg.solve(np.eye(len(loop)) - loop, total[samplers] @ self._noise)
            self.node_mse = total @ (self._feedback * at_samplers + self._noise)
            self.mse = float(self.node_mse.sum())

    def curve(self, rounds: int, offset: Array, random_start: bool) -> Array:
        """Compute the expected learning curve.

        Parameters
        ----------
        rounds : int
            The last round.
        offset : ndarray of shape (bandwidth,)
            The mean of the first estimates, less the true coefficients.
        random_start : bool
            Whether the first estimates also have independent standard normal parts.

        Returns
        -------
        ndarray of shape (rounds + 1,)
            The MSE of each round from 0. NaN for rounds that would take too long to reach.
        """
        slow, depth, nodes = self._slow, len(self._lags), len(self._basis)
        lags = np.array(self._lags[::-1]).reshape(-1, nodes)  # oldest first, as the kicks are stored
        count, last = len(self._samplers), min(rounds, _LONGEST_CURVE)
        kicks = np.zeros((depth + last + _BLOCK, count))  # round n's are in row depth + n
        old = np.zeros_like(slow.dynamics)  # the covariance of the kicks that are past the last explicit lag
        views, curve = slow.views, np.full(rounds + 1, np.nan)
        for n in range(last + 1):
            into = n % _BLOCK
            if not into:  # what is known at a block's start is applied to all its rounds in one product
                known = np.array([kicks[n + i : n + i + depth].ravel() for i in range(_BLOCK)]) @ lags
            fresh = min(into, depth)
            errors = known[into] + kicks[depth + n - fresh : depth + n].ravel() @ lags[(depth - fresh) * count :]
            if n < depth:
                errors += abs2(offset @ self._offsets[n]) + random_start * self._spreads[n]
            else:
                errors += abs2(offset @ slow.offsets @ views) + random_start * abs2(views).sum(axis=0)
                errors += ((old @ slow.views) * slow.views.conj()).sum(axis=0).real
                views = slow.dynamics @ views
                old = slow.dynamics.conj().T @ old @ slow.dynamics + (slow.kicks.conj().T * kicks[n]) @ slow.kicks
            curve[n] = errors.sum()
            if not curve[n] < 1e100:
                break
            if self.stable and max(self.rate**n * curve[0], abs(curve[n] - self.mse)) <= 1e-7 * self.mse:
                curve[n + 1 :] = self.mse
                break
            kicks[depth + n] = self._feedback * errors[self._samplers] + self._noise
        return curve
