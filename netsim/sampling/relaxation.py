"""The convex relaxation of choosing sensors: each node gets a weight between 0 and 1, in place of a yes or no.

The weights add up to the number of sensors.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array, abs2
from netsim.errors import InputError
from netsim.sampling.candidates import Candidates, Criterion
from netsim.sampling.semidefinite import MatrixInequality, dual_prices, information_terms, minimise

_GAP = 1e-6  # between the cost and its lower bound, at which the descent stops; relative for criterion A
_WORKING_SET = 1000  # about how many nodes the semidefinite solver starts with


@dataclass(frozen=True)
class Relaxation:
    """The solution of a relaxed sampling design, as `relax` returns it.

    Attributes
    ----------
    weights : ndarray of shape (nodes,)
        Between 0 and 1. They add up to the size of the set.
    bound : float
        No set of this size has a lower Tr J⁻¹ (criterion A), or a higher log det J (D) or smallest singular value
        (E).

    Examples
    --------
    >>> relax(np.full((4, 1), 0.5), 2).weights.round(6).tolist()
    [0.5, 0.5, 0.5, 0.5]
    """

    weights: Array
    bound: float


def relax(
    basis: Array,
    size: int,
    criterion: Criterion = "A",
    noise_variance: Array | float = 1.0,
    *,
    include: Sequence[int] = (),
    exclude: Sequence[int] = (),
) -> Relaxation:
    """Solve the convex relaxation of a sampling design, in which each node has a weight between 0 and 1.

    Its optimum bounds what any set can achieve. For the criterion E it maximises λ_min(Uᴴ diag(d) U), which is
    concave in the weights d, unlike the form in Di Lorenzo et al.

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
        The band's basis U, with orthonormal columns.
    size : int
        The number of sensors, which the weights add up to.
    criterion : {"A", "D", "E"}
        What to optimise, for the information matrix J = U_Sᴴ R_S⁻¹ U_S. "A" minimises Tr J⁻¹, which is the MSE of
        BLUE. "D" maximises log det J. "E" maximises the smallest singular value of U_S.
    noise_variance : float or ndarray of shape (nodes,)
        Each node's noise variance r_i, in the signal's unit squared.
    include : sequence of int
        Nodes that must be in the set.
    exclude : sequence of int
        Nodes that must not be in the set.

    Returns
    -------
    Relaxation

    Raises
    ------
    InputError
        If no set of this size can recover the signal.

    References
    ----------
    Joshi and Boyd, "Sensor selection via convex optimization".

    Di Lorenzo, Barbarossa and Banelli, "Sampling and Recovery of Graph Signals".

    Examples
    --------
    >>> round(relax(np.full((4, 1), 0.5), 2).bound, 6)
    2.0
    """
    candidates = Candidates(basis, criterion, noise_variance, include, exclude)
    candidates.require_size(size)
    lower = np.isin(np.arange(len(basis)), include).astype(float)
    upper = candidates.allowed.astype(float)
    feasible = _FeasibleWeights(size, lower, upper)
    if criterion == "E":
        return _solve_semidefinite(candidates, feasible)
    return _solve_by_projected_gradient(candidates, feasible)


def bound_within_budget(
    basis: Array, cost: Array, budget: float, noise_variance: Array, include: Sequence[int], exclude: Sequence[int]
) -> float:
    """Bound the BLUE MSE of any set whose `cost`, given for each node, adds up to at most `budget`.

    The other parameters are those of `relax`.
    """
    candidates = Candidates(basis, "A", noise_variance, include, exclude)
    upper = candidates.allowed.astype(float)
    lower = upper * (np.isin(np.arange(len(basis)), include) | (cost == 0))
    feasible = _FeasibleWeights(
        min(budget, cost @ upper), lower, upper, cost / cost.max(initial=1e-300), cost.max(initial=1e-300)
    )
    return _solve_by_projected_gradient(candidates, feasible).bound


@dataclass(frozen=True)
class _FeasibleWeights:
    """The weights between `lower` and `upper`, which are 0 or 1 for each node, whose cost adds up to `size`.

    A node's cost is its `price`, which is at most 1, times `unit`. By default every node costs 1.
    """

    size: float
    lower: Array
    upper: Array
    price: Array | float = 1.0
    unit: float = 1.0

    def project(self, point: Array) -> Array:
        """Return the feasible weights nearest to `point`.

        They are `point` less a multiple of the price, clipped to the bounds. Bisection finds the multiple at which
        their cost adds up to `size`.
        """
        price = np.where(self.price == 0, 1, self.price)  # a free node's weight is fixed by its bounds
        low, high = ((point - 1) / price).min(), (point / price).max()
        for _ in range(60):
            middle = (low + high) / 2
            if (self.price * np.clip(point - middle * price, self.lower, self.upper)).sum() > self.size / self.unit:
                low = middle
            else:
                high = middle
        return np.asarray(np.clip(point - high * price, self.lower, self.upper))

    def maximum_of(self, scores: Array) -> float:
        """Find the maximum of scores @ weights over the feasible weights, by filling the best for their price first."""
        price = np.broadcast_to(self.price, scores.shape)
        optional = np.flatnonzero(self.upper > self.lower)
        order = optional[np.argsort(-scores[optional] / price[optional])]
        left = self.size / self.unit - price @ self.lower - (np.cumsum(price[order]) - price[order])
        order, weights = order[left > 0], np.minimum(1, left / price[order])[left > 0]
        return float(scores @ self.lower + (scores[order] * weights).sum())


def _cost_and_descent(candidates: Candidates, weights: Array) -> tuple[float, Array]:
    """Return the cost of the nodes' `weights`, and its negative gradient with respect to them.

    With the information matrix J = Σ weights_i u_i u_iᴴ / r_i, the cost is Tr J⁻¹ for criterion A and −log det J for D.
    If J is singular, the cost is infinite and the second value has no meaning.
    """
    rows = candidates.rows
    used = weights > 0
    eigenvalues, eigenvectors = np.linalg.eigh((rows[used].conj().T * weights[used]) @ rows[used])
    if eigenvalues[0] <= 1e-14 * eigenvalues[-1]:
        return np.inf, weights
    energy = abs2(rows @ eigenvectors)
    if candidates.criterion == "A":
        return float((1 / eigenvalues).sum()), energy @ eigenvalues**-2.0
    return float(-np.log(eigenvalues).sum()), energy @ eigenvalues**-1.0


def _solve_by_projected_gradient(candidates: Candidates, feasible: _FeasibleWeights) -> Relaxation:
    """Solve the relaxation of criterion A or D, by projected gradients with Barzilai–Borwein steps.

    Both are smooth, so this takes a fraction of a conic solver's time. By convexity every iterate's tangent gives a
    true lower bound, so stopping early is safe.
    """
    # SciPy's minimisers that take the constraint on the sum do not exploit its cheap projection.
    is_trace = candidates.criterion == "A"
    weights = feasible.project(np.zeros(len(candidates.rows)))
    cost, descent = _cost_and_descent(candidates, weights)
    if not np.isfinite(cost):
        raise InputError("The relaxation cannot be solved: the nodes that may be sampled barely see the band.")
    costs = [cost]
    bound = -np.inf
    step = 1 / descent.max()
    for _ in range(int(np.clip(1e9 / candidates.rows.size, 100, 3000))):
        bound = max(bound, cost - (feasible.maximum_of(descent) - descent @ weights))
        if cost - bound <= _GAP * (cost if is_trace else 1):
            break
        move = feasible.project(weights + step * descent) - weights
        for _ in range(60):  # a non-monotone Armijo line search, against the worst of the last ten costs
            new_cost, new_descent = _cost_and_descent(candidates, weights + move)
            if new_cost <= max(costs[-10:]) - 1e-4 * (descent @ move):
                break
            move /= 2
        curvature = move @ (descent - new_descent)
        if not curvature > 0:
            break
        weights = weights + move
        cost, descent = new_cost, new_descent
        step = (move @ move) / curvature
        costs.append(cost)
    return Relaxation(weights, float(bound if is_trace else -bound))


def _solve_semidefinite(candidates: Candidates, feasible: _FeasibleWeights) -> Relaxation:
    """Solve the relaxation of criterion E: find the weights d that maximise the smallest eigenvalue of Uᴴ diag(d) U.

    On a large graph it solves over a subset of the nodes, adds those that the dual solution shows would help most, and
    repeats up to ten times. The bound that it returns holds for all the nodes.
    """
    nodes = len(candidates.rows)
    size = int(feasible.size)
    rows = candidates.rows * np.sqrt(nodes / size)  # puts the optimum near 1
    allowed = np.flatnonzero(feasible.upper)
    working = allowed[:: max(1, len(allowed) // max(_WORKING_SET, 2 * size))]
    if len(working) < len(allowed):
        working = np.union1d(working, candidates.grow(candidates.required, size))
    for _ in range(10):
        # The unknowns are a floor under the eigenvalues, which is maximised, and then the weights.
        terms = information_terms(rows[working])
        identity = np.eye(terms.shape[1])
        is_floor = np.eye(1, 1 + len(working))[0]
        found = minimise(
            cost=-is_floor,
            lower=np.append(-np.inf, feasible.lower[working]),
            upper=np.append(np.inf, feasible.upper[working]),
            inequalities=[MatrixInequality(0 * identity, np.concatenate([-identity[None], terms]))],
            equation=(1 - is_floor, size),
        )
        if found is None:
            raise InputError("The solver found the E-optimal relaxation infeasible.")
        floor, weights = found.values[0], found.values[1:]
        solution = np.zeros(nodes)
        solution[working] = weights
        prices = dual_prices(rows, found.duals[0])
        bound = feasible.maximum_of(prices)
        if bound <= floor * (1 + 1e-3):
            break
        working = np.union1d(working, allowed[np.argsort(-prices[allowed])[: _WORKING_SET // 4 + size]])
    return Relaxation(solution, float(np.sqrt(bound * size / nodes)))
