from collections.abc import Callable, Sequence
from typing import Protocol

from netsim.arrays import Array
from netsim.errors import NetsimError

STABLE_BELOW = 1 - 1e-12


class TooCostly(NetsimError):
    """The exact theory would take longer than it is worth. The message says why."""


class NoTheory(NetsimError):
    """Says why no exact theory applies."""


class Steady(Protocol):
    @property
    def stable(self) -> bool: ...

    @property
    def rate(self) -> float:
        """The factor by which the mean error's energy shrinks in a round, in the long run."""

    @property
    def mse(self) -> float:
        """Infinite when unstable."""


class Theory(Steady, Protocol):
    def curve(self, rounds: int, offset: Array, random_start: bool) -> Array:
        """The MSE of rounds 0 to `rounds`. `offset` is the mean starting estimate less the true coefficients."""


class Worst:
    """Of several theories."""

    def __init__(self, theories: Sequence[Steady]) -> None:
        self._theories = theories

    @property
    def stable(self) -> bool:
        return all(each.stable for each in self._theories)

    @property
    def rate(self) -> float:
        return max(each.rate for each in self._theories)

    @property
    def mse(self) -> float:
        return max(each.mse for each in self._theories)


def largest_stable_step(theory_at: Callable[[float], Steady], guess: float, precision: float = 1e-4) -> float:
    """The limit of mean-square stability, from below, by bisection on the exact theory.

    >>> import numpy as np
    >>> from netsim.theory import LmsTheory
    >>> round(largest_stable_step(lambda step: LmsTheory(np.eye(2), 1.0, 0.01, step), guess=1.0), 3)
    2.0
    """
    low, high = 0.0, float("inf")
    for _ in range(60):
        low, high = (guess, high) if theory_at(guess).stable else (low, guess)
        if low >= high * (1 - precision):
            break
        guess = 2 * low if high == float("inf") else (low + high) / 2
    return low
