"""The cheapest sampling probabilities that reach a convergence rate under faults, by cutting planes.

Where links fail, a node's samples spread slowly, so sampling it more often has diminishing returns. The programme of
`probabilistic_design` ignores that, so scaling its solution up may never reach the rate.

The true speed, 1 − rate, is close to concave in the probabilities, which suits Kelley's method: each design that is too
slow is linearised, and the next design must be fast enough by all the linearisations so far. Those constraints are
semidefinite, which SciPy's optimisers do not take.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from netsim.arrays import Array
from netsim.theory import FaultyTheory

_MOST_ITERATIONS = 25


def cheapest_for_rate(
    theories: Callable[[Array], Sequence[FaultyTheory]],
    rate: float,
    slack: float,
    cost: Array,
    start: Array,
    ceiling: Array,
) -> Array | None:
    """Find the cheapest probabilities with which each of several theories reaches a rate.

    Parameters
    ----------
    theories : callable
        Takes the probabilities, and returns a theory for each set of faults.
    rate : float
        The factor by which the error's energy should shrink in a round.
    slack : float
        The share by which a design's speed, 1 − rate, may fall short of the one asked for.
    cost : ndarray of shape (nodes,)
        Each node's cost for a unit of probability.
    start : ndarray of shape (nodes,)
        The probabilities at which the first tangents are taken.
    ceiling : ndarray of shape (nodes,)
        The most that each probability may be.

    Returns
    -------
    ndarray of shape (nodes,) or None
        The probabilities, or None if none are found.
    """
    import cvxpy

    from netsim.sampling.semidefinite import solve

    unknown = cvxpy.Variable(len(cost), bounds=[0 * ceiling, ceiling])
    least_speed = (1 - slack) * (1 - rate)
    constraints = []
    probability = start
    for iteration in range(_MOST_ITERATIONS):
        # The start may be fast enough without being cheap, so at first every theory adds a constraint.
        to_cut = [theory for theory in theories(probability) if iteration == 0 or 1 - theory.rate < least_speed]
        if not to_cut:
            return probability
        for theory in to_cut:
            constraint = _tangent_constraint(theory, rate, unknown - probability)
            if constraint is None:
                return None
            constraints.append(constraint)
        if not solve(cvxpy.Minimize(cost @ unknown), constraints):
            return None
        values = np.asarray(unknown.value)
        probability = np.where(values > 1e-3 * values.max(), np.minimum(values, ceiling), 0)
    return None


def _tangent_constraint(theory: FaultyTheory, rate: float, move: Any) -> Any:
    """Build a CVXPY constraint that the convergence rate is `rate` or faster, by a linearisation of `theory`.

    `move` is a CVXPY expression: the unknown sampling probabilities, less those that `theory` was built with. Returns
    None if the mean error diverges, or the derivatives are not finite.
    """
    import cvxpy

    from netsim.sampling.semidefinite import eigenvalues_at_least

    transition, derivatives = map(_real_hermitian_part, theory.tangent())
    # A spectral gap is 1 less the spectral radius of a cycle's mean matrix.
    exponent = len(theory.cycle.rounds) / 2
    wanted_gap = 1 - rate**exponent
    present_gap = 1 - theory.rate**exponent
    if present_gap < -1e-9 or not np.isfinite(derivatives).all():
        return None
    # This is I − transition, shifted so that its smallest eigenvalue is exactly the present gap.
    gaps = (np.linalg.eigvalsh(transition)[-1] + present_gap) * np.eye(len(transition)) - transition
    change = cvxpy.reshape(derivatives.reshape(len(derivatives), -1).T @ move, gaps.shape, order="C")
    return eigenvalues_at_least((gaps - change) / wanted_gap, 1.0)


def _real_hermitian_part(matrices: Array) -> Array:
    """Return (M + Mᴴ)/2 for each matrix M in `matrices`.

    A complex result is written as a real matrix of twice the size, with the same eigenvalues.
    """
    part = (matrices + matrices.conj().swapaxes(-1, -2)) / 2
    return np.block([[part.real, -part.imag], [part.imag, part.real]]) if np.iscomplexobj(part) else part
