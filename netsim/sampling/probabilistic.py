"""The chapter's design of sampling probabilities, from the small-step theory of centralised LMS."""

import numpy as np

from netsim.arrays import Array, abs2, per_node
from netsim.errors import InputError

_WORKING_SET = 600


class Programme:
    """Probabilities p ≤ p_max with λ_min(H) ≥ floor, where H = Uᴴ diag(p) U, at the least cost.

    The two costs are the sampling rate Σp, and the noise that is let in, Tr G = Σ p_i r_i ‖u_i‖².
    """

    def __init__(self, basis: Array, noise_variance: Array | float, max_probability: Array | float) -> None:
        self.basis, self.ceiling = basis, per_node(max_probability, len(basis))
        self.noise = per_node(noise_variance, len(basis)) * abs2(basis).sum(axis=1)
        self.highest_floor = self.floor_of(self.ceiling)
        self._unit_noise = self.noise / (self.noise.mean() or 1.0)
        self._working = np.flatnonzero(self.ceiling)[:: max(1, np.count_nonzero(self.ceiling) // _WORKING_SET)]

    def floor_of(self, probability: Array) -> float:
        return float(np.linalg.eigvalsh((self.basis.conj().T * probability) @ self.basis)[0])

    def cheapest(self, floor: float, quietness: float = 0.0) -> Array:
        """`quietness` moves the cost from Σp at 0 to Tr G at 1. Each keeps a trace of the other: on a Laplacian basis
        many designs share the least Σp, and a solver would return one that uses every node."""
        if floor >= self.highest_floor * (1 - 1e-6):
            return self.ceiling.copy()
        return self._solve(floor, self.cost(quietness))

    def cost(self, quietness: float) -> Array:
        share = float(np.clip(quietness, 1e-4, 1 - 1e-4))
        return np.asarray(1 - share + share * self._unit_noise)

    def _solve(self, floor: float, cost: Array) -> Array:
        """A large graph is solved over a working set of nodes, which grows by those that the dual prices highest."""
        import cvxpy

        from netsim.sampling.semidefinite import at_least, information, prices, solve

        rows, allowed = self.basis * np.sqrt(len(cost)), self.ceiling > 0
        unit = floor * len(cost)  # probabilities are solved for in this unit, which keeps the numbers near 1
        for _ in range(40):
            working = self._working
            scaled = cvxpy.Variable(
                len(working), bounds=[np.zeros(len(working)), np.minimum(self.ceiling[working] / unit, 1e4)]
            )
            spectrum = at_least(information(rows[working], scaled), 1.0)
            feasible = solve(cvxpy.Minimize(cost[working] @ scaled), [spectrum], gap=1e-11)  # the tie-break is faint
            outside = np.setdiff1d(np.flatnonzero(allowed), working)
            if not feasible and not len(outside):
                break
            if feasible:
                worth = prices(rows[outside], spectrum) / cost[outside]
                if worth.max(initial=0) <= 1 + 1e-3:
                    return self._tidy(working, scaled.value * unit, floor)
                best = np.argsort(-worth)[: min((worth > 1).sum(), max(_WORKING_SET, len(working) // 2))]
                self._working = np.union1d(working, outside[best])
            else:
                self._working = np.union1d(working, outside[:: max(1, len(outside) // len(working))])
        raise InputError("The solver failed on the probabilistic design: it found no feasible probabilities.")

    def _tidy(self, working: Array, values: Array, floor: float) -> Array:
        """An interior-point solver leaves dust on every node. Sweep it off, and make up for it."""
        probability = np.zeros(len(self.basis))
        probability[working] = np.where(values > 1e-3 * values.max(), values, 0)
        if self.floor_of(probability) < 0.99 * floor:
            probability[working] = np.maximum(values, 0)
        return np.asarray(np.minimum(probability * floor / self.floor_of(probability), self.ceiling))


def probabilistic_design(
    basis: Array,
    step: float,
    target_rate: float,
    target_mse: float,
    noise_variance: Array | float,
    max_probability: Array | float = 1.0,
) -> Array:
    """Find the fewest samples a round with which LMS meets a rate and an MSE, by the theory for small steps.

    With H = Uᴴ diag(p) U and G = Uᴴ diag(p r) U, this minimises Σp subject to λ_min(H) ≥ (1 − rate)/(2μ) and Tr G ≤
    (2 mse/μ) λ_min(H). Of equal designs it takes the least Tr G. These conditions are approximations;
    `meet_targets` uses the exact theory.

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
        The band's basis U, with orthonormal columns.
    step : float
        The step size μ of LMS. For diffusion, give the nodes' step divided by their number.
    target_rate : float
        The factor by which the error's energy must shrink in a round, between 0 and 1. Lower is faster.
    target_mse : float
        The most that the steady-state MSE may be, summed over the nodes, in the signal's unit squared.
    noise_variance : float or ndarray of shape (nodes,)
        Each node's noise variance r_i, in the signal's unit squared.
    max_probability : float or ndarray of shape (nodes,)
        The most that each node's probability may be.

    Returns
    -------
    ndarray of shape (nodes,)
        Each node's probability of sampling in a round.

    Raises
    ------
    InputError
        If the targets cannot be met. The message says what can.

    References
    ----------
    Di Lorenzo, Banelli, Isufi, Barbarossa and Leus, "Adaptive graph signal processing: Algorithms and optimal
    sampling strategies".

    Examples
    --------
    >>> probabilistic_design(np.eye(2), 0.1, target_rate=0.9, target_mse=1.0, noise_variance=0.01).round(4).tolist()
    [0.5, 0.5]
    """
    programme, floor = Programme(basis, noise_variance, max_probability), (1 - target_rate) / (2 * step)
    if floor > programme.highest_floor * (1 + 1e-9):
        raise InputError(
            f"target_rate = {target_rate:g} cannot be met: at the highest probabilities allowed, the small-step rate "
            f"is {1 - 2 * step * programme.highest_floor:.6g}. Raise the step or the target."
        )

    def mse_bound(probability: Array) -> float:
        return float(step / 2 * (programme.noise @ probability) / floor)

    loud = programme.cheapest(floor)
    if mse_bound(loud) <= target_mse:
        return loud
    quiet, low, high = programme.cheapest(floor, 1.0), 0.0, 1.0
    if mse_bound(quiet) > target_mse:
        raise InputError(
            f"target_mse = {target_mse:g} cannot be met: at this rate the small-step bound on the MSE is at least "
            f"{mse_bound(quiet):.4g}. Lower the step or raise the target."
        )
    for _ in range(10):  # the quietness is the MSE constraint's Lagrange multiplier
        middle = programme.cheapest(floor, (low + high) / 2)
        if mse_bound(middle) <= target_mse:
            quiet, high = middle, (low + high) / 2
        else:
            loud, low = middle, (low + high) / 2
    share = (target_mse - mse_bound(quiet)) / (mse_bound(loud) - mse_bound(quiet))
    return np.asarray(quiet + share * (loud - quiet))
