"""The convex relaxations: each node gets a weight between 0 and 1, and the weights add up to the size."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array, abs2
from netsim.errors import InputError
from netsim.sampling.candidates import Candidates, Criterion

_GAP = 1e-6
_WORKING_SET = 1000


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
    bound: float  # no set of this size has a lower Tr J⁻¹ (A), or a higher log det J (D) or σ_min (E)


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
    concave in the weights d, unlike the chapter's form.

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
        The band's basis U, with orthonormal columns.
    size : int
        What the weights add up to.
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
    low, high = np.isin(np.arange(len(basis)), include).astype(float), candidates.allowed.astype(float)
    return (_semidefinite if criterion == "E" else _gradient_descent)(candidates, size, low, high)


def _project(point: Array, size: int, low: Array, high: Array) -> Array:
    """The nearest weights within their bounds that add up to the size."""
    below, above = point.min() - 1, point.max()
    for _ in range(60):
        middle = (below + above) / 2
        below, above = (middle, above) if np.clip(point - middle, low, high).sum() > size else (below, middle)
    return np.asarray(np.clip(point - above, low, high))


def _best_total(worth: Array, size: int, low: Array, high: Array) -> float:
    """The most that any feasible weights make of a linear score."""
    return float(worth @ low + np.sort(worth[high > low])[::-1][: size - int(low.sum())].sum())


def _gradient_descent(candidates: Candidates, size: int, low: Array, high: Array) -> Relaxation:
    """A and D are smooth, so projected gradients with Barzilai–Borwein steps solve them in a fraction of a conic
    solver's time. Convexity makes every iterate's tangent a true bound, so stopping early is safe."""
    rows, is_a = candidates.rows, candidates.criterion == "A"

    def evaluate(weights: Array) -> tuple[float, Array]:
        used = weights > 0
        values, axes = np.linalg.eigh((rows[used].conj().T * weights[used]) @ rows[used])
        if values[0] <= 1e-14 * values[-1]:
            return np.inf, weights
        return float((1 / values).sum() if is_a else -np.log(values).sum()), abs2(rows @ axes) @ values ** (-1.0 - is_a)

    weights = _project(np.zeros(len(rows)), size, low, high)
    cost, worth = evaluate(weights)
    if not np.isfinite(cost):
        raise InputError("The relaxation cannot be solved: the nodes that may be sampled barely see the band.")
    recent, bound, step = [cost], -np.inf, 1 / worth.max()
    for _ in range(int(np.clip(1e9 / rows.size, 100, 3000))):
        bound = max(bound, cost - (_best_total(worth, size, low, high) - worth @ weights))
        if cost - bound <= _GAP * (cost if is_a else 1):
            break
        move = _project(weights + step * worth, size, low, high) - weights
        for _ in range(60):
            new_cost, new_worth = evaluate(weights + move)
            if new_cost <= max(recent[-10:]) - 1e-4 * (worth @ move):
                break
            move /= 2
        curvature = move @ (worth - new_worth)
        if not curvature > 0:
            break
        weights, cost, worth, step = weights + move, new_cost, new_worth, (move @ move) / curvature
        recent.append(cost)
    return Relaxation(weights, float(bound if is_a else -bound))


def _semidefinite(candidates: Candidates, size: int, low: Array, high: Array) -> Relaxation:
    """On a large graph, solve over a working set of nodes, and add those that the dual says are worth more."""
    import cvxpy

    from netsim.sampling.semidefinite import at_least, information, prices, solve

    rows = candidates.rows * np.sqrt(len(low) / size)  # puts the optimum near 1
    allowed = np.flatnonzero(high)
    working = allowed[:: max(1, len(allowed) // max(_WORKING_SET, 2 * size))]
    if len(working) < len(allowed):
        working = np.union1d(working, candidates.grow(candidates.required, size))
    for _ in range(10):
        weights, floor = cvxpy.Variable(len(working), bounds=[low[working], high[working]]), cvxpy.Variable()
        spectrum = at_least(information(rows[working], weights), floor)
        if not solve(cvxpy.Maximize(floor), [spectrum, cvxpy.sum(weights) == size]):
            raise InputError("The solver found the E-optimal relaxation infeasible.")
        worth, solved = prices(rows, spectrum), np.zeros(len(rows))
        solved[working] = np.clip(weights.value, 0, 1)
        bound = _best_total(worth, size, low, high)
        if bound <= floor.value * (1 + 1e-3):
            break
        working = np.union1d(working, allowed[np.argsort(-worth[allowed])[: _WORKING_SET // 4 + size]])
    return Relaxation(solved, float(np.sqrt(bound * size / len(low))))
