"""Sampling probabilities that meet a rate and an MSE, by the small-step theory of centralised LMS."""

import numpy as np

from netsim.arrays import Array, abs2, per_node
from netsim.errors import InputError
from netsim.sampling.semidefinite import MatrixInequality, dual_prices, information_terms, minimise

_WORKING_SET = 600  # about how many nodes the solver starts with
_MOST_SOLVES = 40


class Programme:
    """The semidefinite programme that finds the cheapest sampling probabilities p ≤ p_max with λ_min(H) ≥ floor.

    Here H = Uᴴ diag(p) U. Its smallest eigenvalue sets how fast LMS converges, so a higher *floor* asks for a faster
    design. The cost is a blend of the samples in a round, Σp, and the noise that they let in, Tr G = Σ p_i r_i ‖u_i‖².

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
        The band's basis U, with orthonormal columns.
    noise_variance, max_probability : float or ndarray of shape (nodes,)
        Each node's r_i, and its p_max.

    Attributes
    ----------
    ceiling : ndarray of shape (nodes,)
        p_max.
    noise : ndarray of shape (nodes,)
        r_i ‖u_i‖², so that Tr G = noise @ p.
    highest_floor : float
        λ_min(H) at p_max. No higher floor is feasible.
    """

    def __init__(self, basis: Array, noise_variance: Array | float, max_probability: Array | float) -> None:
        self.basis = basis
        self.ceiling = per_node(max_probability, len(basis))
        self.noise = per_node(noise_variance, len(basis)) * abs2(basis).sum(axis=1)
        self.highest_floor = self.smallest_eigenvalue(self.ceiling)
        self._relative_noise = self.noise / (self.noise.mean() or 1.0)
        allowed = np.flatnonzero(self.ceiling)
        self._working = allowed[:: max(1, len(allowed) // _WORKING_SET)]

    def smallest_eigenvalue(self, probability: Array) -> float:
        """Compute the smallest eigenvalue of H = Uᴴ diag(`probability`) U, which sets how fast LMS converges."""
        return float(np.linalg.eigvalsh((self.basis.conj().T * probability) @ self.basis)[0])

    def cheapest(self, floor: float, noise_weight: float = 0.0) -> Array:
        """Find the cheapest sampling probabilities p with which H = Uᴴ diag(p) U has no eigenvalue below `floor`.

        Parameters
        ----------
        floor : float
            The least that λ_min(H) may be. At or above `highest_floor`, the result is p_max.
        noise_weight : float
            From 0, for the fewest samples, to 1, for the least noise. See `cost`.

        Returns
        -------
        ndarray of shape (nodes,)
            The probabilities.
        """
        if floor >= self.highest_floor * (1 - 1e-6):
            return self.ceiling.copy()
        return self._solve(floor, self.cost(noise_weight))

    def cost(self, noise_weight: float) -> Array:
        """Compute each node's cost for a unit of sampling probability.

        At a `noise_weight` of 0 all nodes cost about the same, so the cheapest design takes the fewest samples. At 1 a
        node's cost is about proportional to the noise that it lets in, r_i ‖u_i‖². A little of the other cost always
        stays, to break ties. On a Laplacian basis many designs take the fewest samples, and a solver would return one
        that uses every node.
        """
        weight = float(np.clip(noise_weight, 1e-4, 1 - 1e-4))
        return np.asarray(1 - weight + weight * self._relative_noise)

    def _solve(self, floor: float, cost: Array) -> Array:
        """Return the probabilities p that minimise `cost` @ p, with no eigenvalue of Uᴴ diag(p) U below `floor`.

        For speed it solves over a subset of the nodes, adds those that the dual solution shows would lower the cost,
        and repeats (column generation). The subset is kept for the next call. Raises `InputError` if no solution is
        found.
        """
        rows = self.basis * np.sqrt(len(cost))
        allowed = np.flatnonzero(self.ceiling > 0)
        unit = floor * len(cost)  # probabilities are solved for in this unit, which keeps the numbers near 1
        for _ in range(_MOST_SOLVES):
            working = self._working
            upper = np.minimum(self.ceiling[working] / unit, 1e4)
            terms = information_terms(rows[working])
            fast_enough = MatrixInequality(-np.eye(terms.shape[1]), terms)
            # The gap is tight because the term that breaks ties is small.
            solution = minimise(cost[working], np.zeros(len(working)), upper, [fast_enough], gap=1e-11)
            outside = np.setdiff1d(allowed, working)
            if solution:
                price_per_cost = dual_prices(rows[outside], solution.duals[0]) / cost[outside]
                if price_per_cost.max(initial=0) <= 1 + 1e-3:
                    return self._sparsify(working, solution.values * unit, floor)
                count = min((price_per_cost > 1).sum(), max(_WORKING_SET, len(working) // 2))
                added = outside[np.argsort(-price_per_cost)[:count]]
            elif len(outside):
                added = outside[:: max(1, len(outside) // len(working))]
            else:
                break
            self._working = np.union1d(working, added)
        raise InputError("The solver failed on the probabilistic design: it found no feasible probabilities.")

    def _sparsify(self, working: Array, values: Array, floor: float) -> Array:
        """Turn the solver's `values` for the nodes in `working` into a probability for every node.

        An interior-point solver leaves tiny values everywhere, and these become 0 unless they are needed. The result is
        scaled so that `smallest_eigenvalue` equals `floor`, and then capped at `ceiling`.
        """
        probability = np.zeros(len(self.basis))
        probability[working] = np.where(values > 1e-3 * values.max(), values, 0)
        if self.smallest_eigenvalue(probability) < 0.99 * floor:  # the tiny values were needed after all
            probability[working] = np.maximum(values, 0)
        return np.asarray(np.minimum(probability * floor / self.smallest_eigenvalue(probability), self.ceiling))


def probabilistic_design(
    basis: Array,
    step: float,
    target_rate: float,
    target_mse: float,
    noise_variance: Array | float,
    max_probability: Array | float = 1.0,
) -> Array:
    """Find the fewest samples a round with which LMS meets a rate and an MSE, by the theory for small steps.

    With H = Uᴴ diag(p) U and G = Uᴴ diag(p r) U, this minimises Σp subject to

        λ_min(H) ≥ (1 − rate)/(2μ)   and   Tr G ≤ (2 mse/μ) λ_min(H)

    where the second is taken with λ_min(H) at its bound. Of equal designs it takes the least Tr G. These conditions
    are approximations; `meet_targets` uses the exact theory.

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
    programme = Programme(basis, noise_variance, max_probability)
    floor = (1 - target_rate) / (2 * step)
    if floor > programme.highest_floor * (1 + 1e-9):
        raise InputError(
            f"target_rate = {target_rate:g} cannot be met: at the highest probabilities allowed, the small-step rate "
            f"is {1 - 2 * step * programme.highest_floor:.6g}. Raise the step or the target."
        )

    def mse_bound(probability: Array) -> float:
        return float(step / 2 * (programme.noise @ probability) / floor)

    cheap = programme.cheapest(floor)
    if mse_bound(cheap) <= target_mse:
        return cheap
    accurate = programme.cheapest(floor, noise_weight=1.0)
    if mse_bound(accurate) > target_mse:
        raise InputError(
            f"target_mse = {target_mse:g} cannot be met: at this rate the small-step bound on the MSE is at least "
            f"{mse_bound(accurate):.4g}. Lower the step or raise the target."
        )
    # Bisect on the noise weight, which acts as the MSE constraint's Lagrange multiplier. The result is a blend of the
    # designs at both ends of the last bracket, which SciPy's root finders do not keep.
    low, high = 0.0, 1.0
    for _ in range(10):
        middle = (low + high) / 2
        design = programme.cheapest(floor, middle)
        if mse_bound(design) <= target_mse:
            accurate = design
            high = middle
        else:
            cheap = design
            low = middle
    share = (target_mse - mse_bound(accurate)) / (mse_bound(cheap) - mse_bound(accurate))
    return np.asarray(accurate + share * (cheap - accurate))
