"""The cheapest sampling probabilities that reach a convergence rate under faults, by cutting planes.

Where links fail, a node's samples spread slowly, so sampling it more often has diminishing returns. The programme of
`probabilistic_design` ignores that, so scaling its solution up may never reach the rate.

The true speed, 1 − rate, is close to concave in the probabilities, which suits Kelley's method: each design that is too
slow is linearised, and the next design must be fast enough by all the linearisations so far. Those constraints are
semidefinite, which SciPy's optimisers do not take.
"""

from collections.abc import Callable, Sequence

import numpy as np

from netsim.arrays import Array
from netsim.sampling.semidefinite import MatrixInequality, as_real, minimise
from netsim.theory import FaultyTheory

_MOST_ITERATIONS = 25


def cheapest_for_rate(
    theories: Callable[[Array], Sequence[FaultyTheory]],
    rate: float,
    slack: float,
    cost: Array,
    start: Array,
    ceiling: Array,
    spare: int = 0,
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
    spare : int
        The first theory's latest linearisation must also reach the rate without the samples of so many nodes. That
        spreads the samples, but underrates a crash a little, so the caller must check the result.

    Returns
    -------
    ndarray of shape (nodes,) or None
        The probabilities, or None if none are found.
    """
    least_speed = (1 - slack) * (1 - rate)
    constraints = []
    probability = start
    for iteration in range(_MOST_ITERATIONS):
        present = theories(probability)
        # The start may be fast enough without being cheap, so at first every theory adds a constraint.
        to_cut = [theory for theory in present if iteration == 0 or 1 - theory.rate < least_speed]
        after_crashes = []
        if spare and (intact := _tangent_constraint(present[0], rate, probability)):
            after_crashes = _without_worst_nodes(intact, probability, spare)
        is_spread = all(_least_eigenvalues(each.constant + _at(each, probability)) > -slack for each in after_crashes)
        if not to_cut and is_spread:
            return probability
        for theory in to_cut or present[:1]:
            constraint = _tangent_constraint(theory, rate, probability)
            if constraint is None:
                return None
            constraints.append(constraint)
        solution = minimise(cost, 0 * ceiling, ceiling, constraints + after_crashes)
        if solution is None:
            return None
        values = solution.values
        probability = np.where(values > 1e-3 * values.max(), values, 0)
    return None


def _tangent_constraint(theory: FaultyTheory, rate: float, probability: Array) -> MatrixInequality | None:
    """Constrain the probabilities to converge at `rate` or faster, by a linearisation of `theory`.

    `probability` is what `theory` was built with. Returns None if the mean error diverges, or the derivatives are not
    finite.
    """
    transition, derivatives = map(_real_hermitian_part, theory.tangent())
    # A spectral gap is 1 less the spectral radius of a cycle's mean matrix.
    exponent = len(theory.cycle.rounds) / 2
    wanted_gap = 1 - rate**exponent
    present_gap = 1 - theory.rate**exponent
    if present_gap < -1e-9 or not np.isfinite(derivatives).all():
        return None
    # This is I − transition, shifted so that its smallest eigenvalue is exactly the present gap.
    gaps = (np.linalg.eigvalsh(transition)[-1] + present_gap) * np.eye(len(transition)) - transition
    gaps_without_samples = gaps + (probability[:, None, None] * derivatives).sum(axis=0)
    scale = 1 / wanted_gap
    return MatrixInequality(scale * gaps_without_samples - np.eye(len(gaps)), -scale * derivatives)


def _at(constraint: MatrixInequality, probability: Array) -> Array:
    return np.tensordot(probability, constraint.terms, 1)


def _least_eigenvalues(matrices: Array) -> Array:
    return np.linalg.eigvalsh(matrices)[..., 0]


def _without_worst_nodes(constraint: MatrixInequality, probability: Array, count: int) -> list[MatrixInequality]:
    """Repeat a constraint for each node, without its samples and those of the `count` − 1 that it misses most then."""
    parts = probability[:, None, None] * constraint.terms
    whole, cases = constraint.constant + parts.sum(axis=0), set()
    for node in range(len(probability)):
        case = [node]
        for _ in range(count - 1):
            left = _least_eigenvalues(whole - parts[case].sum(axis=0) - parts)
            left[case] = np.inf
            case.append(int(left.argmin()))
        cases.add(tuple(sorted(case)))
    kept = [~np.isin(np.arange(len(probability)), case) for case in sorted(cases)]
    return [MatrixInequality(constraint.constant, constraint.terms * mask[:, None, None]) for mask in kept]


def _real_hermitian_part(matrices: Array) -> Array:
    """Return (M + Mᴴ)/2 for each matrix M in `matrices`, `as_real`."""
    return as_real((matrices + matrices.conj().swapaxes(-1, -2)) / 2)
