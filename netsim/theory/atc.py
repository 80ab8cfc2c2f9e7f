"""The exact theory of ATC diffusion, without the NF × NF covariance.

Stack the nodes' errors, and let 𝒲 = W ⊗ I and 𝓑 = 𝒲 blockdiag(I − μ_i p_i u_i u_iᴴ). The update at node j differs from
its mean by gradient noise along u_j. With m_i the mean-square error at node i, and e the starting error:

    K_ij[k] = |u_iᴴ (𝓑ᵏ 𝒲)_ij u_j|²                the squared impulse response from j to i, after k rounds
    g_j[n]  = μ_j² p_j ((1 − p_j) m_j[n] + r_j)     the variance of the gradient noise
    m_i[n]  = E|u_iᴴ (𝓑ⁿ e)_i|² + Σ_{k<n} Σ_j K_ij[k] g_j[n−1−k]

The output map u_iᴴ 𝓑ᵏ takes the stacked error to node i's error k rounds later. These maps are advanced one lag at a
time until only a few slow modes are left in them. From there on they lie in a small invariant subspace, where the
remaining lags are summed by repeated squaring.
"""

from collections.abc import Iterator
from itertools import count

import numpy as np
from scipy import sparse

from netsim.arrays import Array, Sparse, abs2, per_node
from netsim.theory.base import DIVERGED, STABLE_BELOW, Budget, TooCostly
from netsim.theory.convolution import convolution
from netsim.theory.slow_modes import SlowModes

_TOLERANCE = 1e-9
_MOST_MULTIPLICATIONS = 1.5e10  # about ten seconds
_MOST_STORED_NUMBERS = 1e8  # over all the lags
_FEWEST_LAGS = 250
_MOST_LAGS = 50_000
_RANDOM_OUTPUTS = 4  # so that a slow mode that shows in no node's own value still counts in the rate
_LONGEST_CURVE = 30_000
_BLOCK_ROUNDS = 16
_ROUND_OVERHEAD = 2e4  # what each round of a curve costs in Python, in the operations that a `Budget` counts
_DENSE_COST = 0.2  # of one multiplication in a dense product, in those operations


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
    most_lags : int
        How many rounds of the impulse responses may be followed before it gives up.
    budget : Budget, optional
        Is charged for them, and for a curve.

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
        most_lags: int = _MOST_LAGS,
        budget: Budget | None = None,
    ) -> None:
        self._most_lags, self._budget = most_lags, budget or Budget(np.inf)
        p, r, mu = (per_node(value, len(basis)) for value in (probability, noise_variance, step))
        self._basis = basis
        self._mean_step = mu * p
        self._mean_gain = self._mean_step[:, None] * basis
        self._samplers = np.flatnonzero(mu * p)
        self._mixing = sparse.csr_array(sparse.csr_array(weights).T)
        # The gradient noise's variance is g = feedback · m + noise.
        self._feedback = (mu**2 * p * (1 - p))[self._samplers]
        self._noise = (mu**2 * p * r)[self._samplers]
        self._most_modes = max(64, 3 * basis.shape[1])

        # One entry for each stored lag
        self._responses: list[Array] = []  # K[k], of shape (sampling nodes, nodes)
        self._offset_responses: list[Array] = []  # (bandwidth, nodes): to an error that all nodes share
        self._random_start_mse: list[Array] = []  # (nodes,): what is left of independent errors of unit variance

        self.stable = False
        self.mse = float("inf")
        self.node_mse = np.full(len(basis), np.inf)
        with np.errstate(over="ignore", invalid="ignore"):
            self._slow = self._store_responses()
            self.rate = self._slow.rate
        if self.rate < STABLE_BELOW:
            self._solve_steady_state()

    def _advance(self, outputs: Array) -> tuple[Array, Array]:
        """Take `outputs` one round further back in time, by multiplying each map by the mean transition matrix.

        `outputs` has the shape (nodes, bandwidth, maps). Each map is a linear function that takes all the nodes'
        coefficient errors to one number, such as a node's error some rounds later. Returns the new maps, and an array
        of shape (sampling nodes, maps) with each map's response to a unit of gradient noise at each sampling node.
        """
        mixed = (self._mixing @ outputs.reshape(len(outputs), -1)).reshape(outputs.shape)
        responses = (self._basis.conj()[:, None, :] @ mixed)[:, 0]
        mixed -= self._mean_gain[:, :, None] * responses[:, None, :]
        return mixed, responses[self._samplers]

    def _affordable_lags(self, maps: int) -> int:
        """Return how many lags of `maps` impulse responses can be computed within the limits on time and memory.

        Raises `TooCostly` if that is fewer than `_FEWEST_LAGS`.
        """
        nodes, bandwidth = self._basis.shape
        multiplications = maps * bandwidth * (self._mixing.nnz + 6 * nodes)
        stored = nodes * max(1, len(self._samplers)) + nodes * bandwidth
        lags = int(min(_MOST_MULTIPLICATIONS / multiplications, _MOST_STORED_NUMBERS / stored, _MOST_LAGS))
        if lags < _FEWEST_LAGS:
            raise TooCostly(f"it would be too slow for {nodes:,} nodes on this network at this bandwidth")
        return min(lags, self._most_lags)

    def _store_responses(self) -> SlowModes:
        """Compute and store the network's impulse responses lag by lag, until only a few slow modes are left in them.

        Returns the small model of those modes, which covers all the later lags. Raises `TooCostly` if the limits on
        time and memory are reached first.
        """
        nodes, bandwidth = self._basis.shape
        random_maps = _RANDOM_OUTPUTS + max(0, self._most_modes - nodes)
        lags = self._affordable_lags(nodes + random_maps)
        outputs = np.zeros((nodes, bandwidth, nodes + random_maps), np.result_type(self._basis, float))
        outputs[np.arange(nodes), :, np.arange(nodes)] = self._basis
        outputs[:, :, nodes:] = np.random.default_rng(0).normal(size=(nodes, bandwidth, random_maps)) / nodes
        scale = 1.0  # the true maps are scale · outputs, which keeps `outputs` from overflow and underflow
        next_check = 8
        for lag in range(lags):
            if lag == next_check or not 1e-50 < float(np.abs(outputs[:, :, nodes:]).max()) < 1e50:
                next_check = lag + max(8, lag // 3)
                size = float(np.abs(outputs).max()) or 1.0
                outputs = outputs / size
                scale = min(scale * size, DIVERGED)
                if slow := self._slow_modes(outputs, scale):
                    return slow
            self._budget.spend(outputs.size * (self._mixing.nnz / nodes + 6))
            self._offset_responses.append(outputs.sum(axis=0)[:, :nodes] * scale)
            self._random_start_mse.append(np.einsum("jfi,jfi->i", outputs.conj(), outputs).real[:nodes] * scale**2)
            outputs, responses = self._advance(outputs)
            self._responses.append(abs2(responses[:, :nodes] * scale))
        raise TooCostly("the network mixes too slowly for it to be computed in reasonable time")

    def _slow_modes(self, outputs: Array, scale: float) -> SlowModes | None:
        """Fit a small linear model to the impulse responses from this lag on. Returns None if none fits yet.

        `scale` · `outputs` are the linear maps from all the nodes' coefficient errors to each node's error at this lag.
        The model fits once they lie in a small subspace that a further round does not leave. If they have died out or
        diverged, a rough fit is accepted. Raises `TooCostly` if they are not finite.
        """
        nodes, bandwidth = self._basis.shape
        flat = outputs.reshape(nodes * bandwidth, -1)
        if not np.isfinite(flat).all():
            raise TooCostly("the step is too large to compute with")
        if len(flat) <= self._most_modes:
            subspace = np.eye(len(flat))
        else:  # a randomised range finder
            sketch = np.random.default_rng(0).normal(size=(flat.shape[1], self._most_modes + _RANDOM_OUTPUTS))
            sample = flat @ sketch
            squares = np.linalg.eigvalsh(sample.conj().T @ sample)  # too rough for the rank, but far quicker
            if squares[-1 - self._most_modes] > 1e-13 * squares[-1] and scale > _TOLERANCE**2:
                return None
            subspace, singular_values, _ = np.linalg.svd(sample, full_matrices=False)
            rank = (singular_values > 0.1 * _TOLERANCE * singular_values[0]).sum()
            subspace = subspace[:, : max(1, rank)]
            if subspace.shape[1] > self._most_modes and scale > _TOLERANCE**2:
                return None
        advanced, inputs = self._advance(subspace.reshape(nodes, bandwidth, -1).astype(outputs.dtype))
        advanced = advanced.reshape(subspace.shape)
        transition = subspace.conj().T @ advanced
        reduced = subspace.conj().T @ flat
        residual = np.linalg.norm((advanced - subspace @ transition) @ reduced)
        invariant = residual <= _TOLERANCE * np.linalg.norm(flat)
        # Outside this range of scales, the later lags are negligible or plainly diverge, so a rough model serves.
        if not invariant and _TOLERANCE**2 < scale < DIVERGED:
            return None
        offset_inputs = subspace.reshape(nodes, bandwidth, -1).sum(axis=0)
        return SlowModes(transition, reduced[:, :nodes] * scale, inputs, offset_inputs)

    def _solve_steady_state(self) -> None:
        """Set `stable` and, if the error is stable, the steady-state `node_mse` and `mse`.

        The nodes' MSEs m solve (I − K̄ diag(μ²p(1−p))) m = K̄ μ²p r, where K̄ is the squared impulse response between
        the nodes, summed over all lags.
        """
        response = self._summed_response = (sum(self._responses) + self._slow.summed_response()).T
        loop_gain = response[self._samplers] * self._feedback
        self.stable = bool(np.abs(np.linalg.eigvals(loop_gain)).max(initial=0) < STABLE_BELOW)
        if self.stable:
            sampler_mse = np.linalg.solve(np.eye(len(loop_gain)) - loop_gain, response[self._samplers] @ self._noise)
            self.node_mse = response @ (self._feedback * sampler_mse + self._noise)
            self.mse = float(self.node_mse.sum())

    def symmetric_msd(self) -> float:
        """Compute the steady mean-square deviation of a node's coefficients, averaged over the nodes, if `stable`.

        It holds only for symmetric weights. Node j's output maps, once mixed, are then also the whole network's
        response to node j's gradient noise.
        """
        samplers = self._samplers
        energy = sum(self._random_start_mse) + self._slow.summed_energy() - abs2(self._basis).sum(axis=1)
        # After each mixing, the adapt step takes this multiple of each squared response from that energy.
        removed = (2 * self._mean_step - abs2(self._mean_gain).sum(axis=1))[samplers]
        variance = self._feedback * self.node_mse[samplers] + self._noise
        return float((energy + self._summed_response @ removed)[samplers] @ variance / len(self._basis))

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
            The MSE of each round from 0. NaN once it has passed 10¹⁰⁰, and after round 30,000 unless it has settled.
        """
        curve = np.full(rounds + 1, np.nan)
        mse_by_round = self._mse_by_round(offset, start_variance=1.0 if random_start else 0.0)
        for n, mse in zip(range(min(rounds, _LONGEST_CURVE) + 1), mse_by_round, strict=False):
            curve[n] = mse
            if not mse < DIVERGED:
                break
            if self.stable and max(self.rate**n * curve[0], abs(mse - self.mse)) <= 1e-7 * self.mse:
                curve[n + 1 :] = self.mse
                break
        return curve

    def _mse_by_round(self, offset: Array, start_variance: float) -> Iterator[float]:
        """Yield the MSE of each round from 0, by convolving the responses K with the gradient noise's variances g.

        The rounds go in blocks. All that is known at a block's start is added up for the whole block in a few large
        products: the stored lags one by one, and the older ones through the covariance of the slow modes.
        """
        lags = len(self._responses)
        samplers = len(self._samplers)
        block = self._slow.over(_BLOCK_ROUNDS, self._samplers)
        responses = np.empty((lags + _BLOCK_ROUNDS, samplers, samplers + 1))  # the longest lag first
        for row, response in zip(responses[::-1], [*self._responses, *block.responses], strict=True):
            row[:] = self._followed(response)
        from_past = convolution(responses, _BLOCK_ROUNDS)
        shortest = responses[lags:].reshape(-1, samplers + 1)
        at_start = self._followed(
            abs2(offset @ np.array(self._offset_responses)) + start_variance * np.array(self._random_start_mse)
        )
        covariance = np.zeros_like(self._slow.transition)
        variances = np.zeros((lags + _BLOCK_ROUNDS, samplers))  # g over the stored lags, and then the block's own
        cost_of_round = _ROUND_OVERHEAD + _DENSE_COST * samplers * (covariance.size + samplers * lags)
        # The blocks are placed so that one begins at the round in which the starting error enters the slow modes.
        for first in count(-(-lags % _BLOCK_ROUNDS), _BLOCK_ROUNDS):
            self._budget.spend(_BLOCK_ROUNDS * cost_of_round)
            if first == lags:
                excited = offset @ self._slow.offset_inputs
                covariance = covariance + np.outer(excited.conj(), excited) + start_variance * np.eye(len(excited))
            known = from_past(variances[:lags])
            if first >= lags:
                known += block.mse(covariance)
            for i in range(max(0, -first), _BLOCK_ROUNDS):
                mse = known[i] + variances[lags : lags + i].ravel() @ shortest[(_BLOCK_ROUNDS - i) * samplers :]
                if first + i < lags:
                    mse += at_start[first + i]
                yield float(mse[-1])
                variances[lags + i] = self._feedback * mse[:-1] + self._noise
            if first >= lags:
                covariance = block.advanced(covariance, variances[:_BLOCK_ROUNDS])
            variances[:lags] = variances[_BLOCK_ROUNDS:]

    def _followed(self, by_node: Array) -> Array:
        """Keep the sampling nodes' columns, as only their errors feed back, and append the sum over all the nodes."""
        return np.column_stack([by_node[:, self._samplers], by_node.sum(axis=1)])
