"""From a relaxation's weights to a set of nodes."""

from collections.abc import Sequence

import numpy as np

from netsim.arrays import Array
from netsim.sampling.candidates import Candidates, Criterion
from netsim.sampling.relaxation import relax

_ROUNDINGS = 100
_POLISHED = 6


def convex_design(
    basis: Array,
    size: int,
    criterion: Criterion = "A",
    noise_variance: Array | float = 1.0,
    *,
    include: Sequence[int] = (),
    exclude: Sequence[int] = (),
    polish: bool = True,
) -> Array:
    """Choose a sampling set by rounding the solution of the convex relaxation.

    Sets are drawn at random in proportion to the weights of `relax`, with a fixed seed, and the best few are
    improved by exchanging nodes.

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
        If false, simply keep the nodes with the largest weights, as the chapter does.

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

    def top(scores: Array) -> list[int]:
        scores = np.where(candidates.allowed, scores, -np.inf)
        scores[candidates.required] = np.inf
        return sorted(np.argsort(-scores, kind="stable")[:size].tolist())

    if not polish:
        return candidates.finish(top(weights))
    rng = np.random.default_rng(0)
    odds = np.log(weights + 1e-9) - np.log(1 + 1e-9 - weights)
    sets = [top(weights), *(top(odds + rng.logistic(size=len(odds))) for _ in range(_ROUNDINGS))]
    starts = sorted(sets, key=lambda chosen: round(candidates.cost(chosen), 9))[: _POLISHED if basis.size < 1e5 else 1]
    starts.append(candidates.grow(candidates.required, size))  # never singular, where every rounding may be
    return candidates.finish(
        min(map(candidates.exchange, starts), key=lambda chosen: round(candidates.cost(chosen), 9))
    )
