"""Sampling sets found by giving each node a weight between 0 and 1, optimising the weights, and rounding them."""

from collections.abc import Sequence

import numpy as np

from netsim.arrays import Array
from netsim.sampling.candidates import Candidates, Criterion
from netsim.sampling.relaxation import relax

_ROUNDINGS = 100
_POLISHED = 6  # how many of the best roundings are improved by exchanges
_LARGE_BASIS = 1e5  # a basis with this many entries has only its best rounding improved


def convex_design(
    basis: Array,
    size: int,
    criterion: Criterion = "A",
    noise_variance: Array | float = 1.0,
    *,
    include: Sequence[int] = (),
    exclude: Sequence[int] = (),
    polish: bool = True,
    require_recovery: bool = True,
) -> Array:
    """Choose a sampling set by rounding the solution of the convex relaxation.

    Sets are drawn at random with a fixed seed, favouring the nodes with large weights in `relax`. The best few, and
    the greedy set, are improved by exchanging nodes, and the best result is returned.

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
        The band's basis U, with orthonormal columns.
    size : int
        The number of nodes to choose.
    criterion : {"A", "D", "E"}
        What to optimise, for the information matrix J = U_Sᴴ R_S⁻¹ U_S. "A" minimises Tr J⁻¹, which is the MSE of
        BLUE. "D" maximises log det J. "E" maximises the smallest singular value of U_S.
    noise_variance : float or ndarray of shape (nodes,)
        Each node's noise variance r_i, in the signal's unit squared.
    include : sequence of int
        Nodes that must be in the set.
    exclude : sequence of int
        Nodes that must not be in the set.
    polish : bool
        If false, simply keep the nodes with the largest weights.
    require_recovery : bool
        If false, the nodes with the largest weights are returned even if they cannot recover the signal.

    Returns
    -------
    ndarray of int
        The indices of the chosen nodes, in ascending order.

    Raises
    ------
    InputError
        If no such set can recover the signal, or without `polish` if the rounded set cannot.

    References
    ----------
    Joshi and Boyd, "Sensor selection via convex optimization".

    Di Lorenzo, Barbarossa and Banelli, "Sampling and Recovery of Graph Signals".

    Examples
    --------
    >>> convex_design(np.array([[0.6], [0.8], [0.0]]), 1).tolist()
    [1]
    """
    candidates = Candidates(basis, criterion, noise_variance, include, exclude)
    weights = relax(basis, size, criterion, noise_variance, include=include, exclude=exclude).weights.round(6)

    def highest(scores: Array) -> list[int]:
        scores = np.where(candidates.allowed, scores, -np.inf)
        scores[candidates.required] = np.inf
        return sorted(np.argsort(-scores, kind="stable")[:size].tolist())

    def rounded_cost(chosen: Sequence[int]) -> float:
        return round(candidates.cost(chosen), 9)  # so that rounding errors never break a tie

    if not polish:
        return candidates.finish(highest(weights)) if require_recovery else np.array(highest(weights))
    rng = np.random.default_rng(0)
    log_odds = np.log(weights + 1e-9) - np.log(1 + 1e-9 - weights)
    roundings = [highest(weights)]
    roundings += [highest(log_odds + rng.logistic(size=len(log_odds))) for _ in range(_ROUNDINGS)]
    polished = _POLISHED if basis.size < _LARGE_BASIS else 1
    starts = sorted(roundings, key=rounded_cost)[:polished]
    starts.append(candidates.grow(candidates.required, size))  # every rounding may be singular, but not the greedy set
    return candidates.finish(min(map(candidates.exchange, starts), key=rounded_cost))
