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
    """Solve the relaxation, draw sets in proportion to its weights, and improve the best few by exchanges.

    Without `polish` this keeps the largest weights, as the chapter does, and refuses the set if it is singular.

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
