"""The cheapest probabilities for a rate under faults.

Where links fail, a node that samples often gains less and less, as its news spreads slowly. The chapter's programme
does not know that, and scaling its design up stalls. The true speed is close to concave in the probabilities, so this
is Kelley's method: each design that is tried adds the tangent of its slowest modes as a constraint.
"""

from collections.abc import Callable, Sequence

import numpy as np

from netsim.arrays import Array
from netsim.theory import FaultyTheory

_MOST_TANGENTS = 25


def _real(matrices: Array) -> Array:
    """The Hermitian part, as a real matrix with the same eigenvalues."""
    part = (matrices + matrices.conj().swapaxes(-1, -2)) / 2
    return np.block([[part.real, -part.imag], [part.imag, part.real]]) if np.iscomplexobj(part) else part


def cheapest_for_rate(
    theories: Callable[[Array], Sequence[FaultyTheory]],
    rate: float,
    slack: float,
    cost: Array,
    start: Array,
    ceiling: Array,
) -> Array | None:
    """Probabilities whose speed, 1 − rate, is within the share `slack` of the one asked for. None if none is found."""
    import cvxpy

    from netsim.sampling.semidefinite import at_least, solve

    chosen, constraints, probability = cvxpy.Variable(len(cost), bounds=[0 * ceiling, ceiling]), [], start
    for attempt in range(_MOST_TANGENTS):
        slow = [each for each in theories(probability) if not attempt or 1 - each.rate < (1 - slack) * (1 - rate)]
        if not slow:
            return probability
        for theory in slow:
            dynamics, slopes = map(_real, theory.tangent())
            wanted, had = (1 - each ** (len(theory.cycle.rounds) / 2) for each in (rate, theory.rate))
            if had < -1e-9 or not np.isfinite(slopes).all():
                return None
            level = (np.linalg.eigvalsh(dynamics)[-1] + had) * np.eye(len(dynamics)) - dynamics  # exact at this design
            change = cvxpy.reshape(slopes.reshape(len(cost), -1).T @ (chosen - probability), level.shape, order="C")
            constraints.append(at_least((level - change) / wanted, 1.0))
        if not solve(cvxpy.Minimize(cost @ chosen), constraints):
            return None
        values = np.asarray(chosen.value)
        probability = np.where(values > 1e-3 * values.max(), np.minimum(values, ceiling), 0)
    return None
