"""Follows a second moment through many equal rounds, with far fewer applications of the round's map L.

A power is a mean of Chebyshev polynomials, xᵏ = E T_|S|(x), where S is a walk of k random steps of ±1. The walk seldom
strays past 7 √k, so that many terms T_j(L) X give the errors of all k rounds.

That needs the eigenvalues of L to lie near the interval from −1 to 1, as they do in stable diffusion with symmetric
weights. Otherwise the terms grow, which shows, and the rounds are taken one by one.

References
----------
Sachdeva and Vishnoi, "Faster algorithms via approximation theory", chapter 3.
"""

import math
from collections.abc import Callable, Generator
from itertools import pairwise

import numpy as np
from scipy.linalg import get_blas_funcs

from netsim.arrays import Array

_TAIL = 1e-13  # the chance that the walk goes past the last term
_FIRST_ROUNDS = 16  # are taken one by one, in which the quick modes die out. Their eigenvalues are often complex
_FEWEST_ROUNDS, _MOST_ROUNDS = 120, 4000  # in one expansion
_MOST_GROWTH = 100.0  # of the terms' norm
_TERMS_BETWEEN_CHECKS = 8  # of that growth
_DEEPEST_FALL = 1e-5  # of an error below the largest term's. It then still has about eight digits


def _last_term(rounds: int) -> int:
    """Give a degree past which the weights sum to less than `_TAIL`, by Hoeffding's inequality."""
    return min(rounds, math.ceil(math.sqrt(2 * rounds * math.log(2 / _TAIL))))


def _weights(rounds: int) -> Array:
    """Give the weight of each term in each power from 1 to `rounds`, by x T_j = (T_{j−1} + T_{j+1}) / 2."""
    last = _last_term(rounds)
    weights = np.zeros((rounds + 1, last + 2))
    weights[0, 0] = 1
    for before, after in pairwise(weights):
        after[1:] = before[:-1] / 2
        after[:-1] += before[1:] / 2
        after[1] += before[0] / 2
    is_needed = np.cumsum(weights[-1, -2::-1])[::-1] > _TAIL
    kept = weights[1:, : is_needed.sum()]
    return np.asarray(kept / kept.sum(axis=1, keepdims=True))


def _expand(
    advance: Callable[[Array], Array], measure: Callable[[Array], Array], moment: Array, rounds: int
) -> tuple[Array, Array] | None:
    """Give the errors of so many `rounds` and the moment after them, or None if the terms grow.

    The errors end early, at the first round in which one is too small to be precise. The moment is then of no use.
    """
    weights = _weights(rounds)
    limit = _MOST_GROWTH * np.linalg.norm(moment)
    measured, final = [measure(moment)], weights[-1, 0] * moment
    earlier, term = moment, advance(moment)
    add_scaled = get_blas_funcs("axpy", (term,))  # in one pass, where NumPy takes two
    final = final.astype(term.dtype).ravel()
    for degree, weight in enumerate(weights[-1, 1:], 1):
        if degree > 1:
            later = advance(term)
            later *= 2
            later -= earlier
            earlier, term = term, later
        if degree % _TERMS_BETWEEN_CHECKS == 0 and not np.linalg.norm(term) <= limit:
            return None
        measured.append(measure(term))
        if weight:
            final = add_scaled(term.ravel(), final, a=weight)
    if not np.linalg.norm(term) <= limit:
        return None
    errors = np.tensordot(weights, np.array(measured), 1)
    sizes = np.abs(measured).sum(axis=2).max(axis=0)
    is_precise = (errors.sum(axis=2) >= _DEEPEST_FALL * sizes).all(axis=1)
    return errors[: rounds if is_precise.all() else is_precise.argmin()], final.reshape(moment.shape)


def follow(
    advance: Callable[[Array], Array], measure: Callable[[Array], Array], moment: Array, rounds: int
) -> Generator[Array, None, Array]:
    """Yield the errors after each of so many `rounds`, and return the moment after the last.

    Parameters
    ----------
    advance : callable
        The linear map L. It returns a new array.
    measure : callable
        Takes a moment to an array of shape (kinds, parts), whose rows each add up to an error. It is affine.
    """
    done, at_once = 0, _MOST_ROUNDS
    while done < rounds:
        length = min(at_once, rounds - done)
        if done < _FIRST_ROUNDS or length < _FEWEST_ROUNDS:
            moment, done = advance(moment), done + 1
            yield measure(moment)
        elif (expanded := _expand(advance, measure, moment, length)) is None:
            at_once = 1
        elif len(expanded[0]) < length:
            at_once = len(expanded[0]) * 3 // 4
        else:
            yield from expanded[0]
            moment, done = expanded[1], done + length
    return moment
