"""The theory of centralised LMS: the exact one, and the usual approximation for small steps."""

import numpy as np

from netsim.arrays import Array, abs2, per_node
from netsim.theory.base import DIVERGED, STABLE_BELOW, TooCostly

# The feedback matrix has a row for each node that samples at random, and F² columns.
_MOST_FEEDBACK_ENTRIES = 3e7
_MOST_FEEDBACK_RANK = 4000
_LONGEST_CURVE = 200_000
_MOST_CURVE_MULTIPLICATIONS = 2e10


class LmsTheory:
    """The exact mean-square behaviour of centralised LMS with random sampling.

    With H = Uᴴ diag(μp) U, the covariance of the coefficients' error obeys

        C ← (I − H) C (I − H) + Σ_i μ_i² p_i [(1 − p_i) u_iᴴ C u_i + r_i] u_i u_iᴴ

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
        The band's basis U, with orthonormal columns.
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

    Raises
    ------
    TooCostly
        If very many nodes sample at random and the bandwidth is large.

    References
    ----------
    Di Lorenzo, Barbarossa, Banelli and Sardellitti, "Adaptive least mean squares estimation of graph signals".

    Examples
    --------
    >>> round(LmsTheory(np.eye(1), probability=1.0, noise_variance=3.0, step=0.5).mse, 9)  # μ r / (2 − μ)
    1.0
    """

    def __init__(self, basis: Array, probability: Array | float, noise_variance: Array | float, step: Array | float):
        p, r, mu = (per_node(value, len(basis)) for value in (probability, noise_variance, step))
        # In the eigenvectors of H, the term (I − H) C (I − H) is C times `decay`, entry by entry.
        eigenvalues, self._eigenvectors = np.linalg.eigh((basis.conj().T * (mu * p)) @ basis)
        self._decay = np.outer(1 - eigenvalues, 1 - eigenvalues)
        rows = basis @ self._eigenvectors
        self._noise = (rows.conj().T * (mu**2 * p * r)) @ rows
        # The term of random sampling holds u_i four times, so each row takes the fourth root of its factor.
        feedback = mu**2 * p * (1 - p)
        self._feedback_rows = rows[feedback > 0] * feedback[feedback > 0, None] ** 0.25

        self.rate = float(self._decay.max())
        self.stable = False
        self.mse = float("inf")
        samplers = len(self._feedback_rows)
        entries = self._decay.size
        if samplers * entries > _MOST_FEEDBACK_ENTRIES or min(samplers, entries) > _MOST_FEEDBACK_RANK:
            raise TooCostly(f"it would be too slow for {samplers:,} randomly sampling nodes at this bandwidth")
        if self.rate < STABLE_BELOW:
            self._solve_steady_state()

    def _solve_steady_state(self) -> None:
        """Set `stable` and, if the error is stable, the steady-state `mse`.

        The error's covariance, flattened and rescaled to a vector c, solves (I − VᴴV) c = noise. V has a row for each
        node that samples at random, and says how that randomness feeds the error back into itself. The error is stable
        if the norm of V is below 1. This is a generalised Lyapunov equation, for which SciPy has no solver.
        """
        rows = self._feedback_rows
        scale = (1 - self._decay).ravel() ** -0.5
        feedback = (rows[:, :, None] * rows.conj()[:, None, :]).reshape(-1, len(scale)) * scale
        _, gains, directions = np.linalg.svd(feedback, full_matrices=False)
        self.stable = bool(gains.max(initial=0) < STABLE_BELOW)
        if self.stable:
            noise = self._noise.ravel() * scale
            steady = noise + directions.conj().T @ (gains**2 / (1 - gains**2) * (directions @ noise))
            self.mse = float(np.trace((steady * scale).reshape(self._decay.shape)).real)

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
            The MSE of each round from 0. NaN once it has passed 10¹⁰⁰, and for rounds that would take too long to
            reach.
        """
        rows = self._feedback_rows
        error = self._eigenvectors.conj().T @ offset
        start_variance = 1.0 if random_start else 0.0
        covariance = np.outer(error, error.conj()) + start_variance * np.eye(len(error))
        affordable_rounds = int(_MOST_CURVE_MULTIPLICATIONS / (1 + rows.size * len(error)))
        curve = np.full(rounds + 1, np.nan)
        for round_ in range(min(rounds, _LONGEST_CURVE, affordable_rounds) + 1):
            curve[round_] = np.trace(covariance).real
            if curve[round_] > DIVERGED:
                break
            if self.stable and max(self.rate**round_ * curve[0], abs(curve[round_] - self.mse)) <= 1e-12 * self.mse:
                curve[round_:] = self.mse
                break
            scaled_node_mse = ((rows @ covariance) * rows.conj()).sum(axis=1).real
            covariance = self._decay * covariance + (rows.conj().T * scaled_node_mse) @ rows + self._noise
        return curve


def small_step_lms(
    basis: Array, probability: Array | float, noise_variance: Array | float, step: float
) -> tuple[float, float]:
    """Approximate the steady-state MSE and the convergence rate of centralised LMS, for a small step.

    Below, H = Uᴴ diag(p) U and G = Uᴴ diag(p r) U.

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
        The band's basis U, with orthonormal columns.
    probability : float or ndarray of shape (nodes,)
        Each node's probability p_i of sampling in a round.
    noise_variance : float or ndarray of shape (nodes,)
        Each node's noise variance r_i, in the signal's unit squared.
    step : float
        The step size μ.

    Returns
    -------
    mse : float
        (μ/2) Tr(H⁻¹G), summed over the nodes.
    rate : float
        1 − 2μ λ_min(H): the factor by which the error's energy shrinks in a round.

    References
    ----------
    Di Lorenzo, Banelli, Isufi, Barbarossa and Leus, "Adaptive graph signal processing: Algorithms and optimal
    sampling strategies".

    Examples
    --------
    >>> small_step_lms(np.eye(1), probability=1.0, noise_variance=2.0, step=0.25)
    (0.25, 0.5)
    """
    p = per_node(probability, len(basis))
    r = per_node(noise_variance, len(basis))
    eigenvalues, eigenvectors = np.linalg.eigh((basis.conj().T * p) @ basis)
    mse = step / 2 * ((p * r) @ abs2(basis @ eigenvectors) / eigenvalues).sum()
    rate = 1 - 2 * step * eigenvalues[0]
    return float(mse), float(rate)
