"""What all theories share: their interface, the limit on their work, and the largest stable step."""

from collections.abc import Callable, Sequence
from typing import Protocol

from netsim.arrays import Array
from netsim.compatibility import Effect, Features, first_match
from netsim.errors import NetsimError

STABLE_BELOW = 1 - 1e-12  # a spectral radius nearer to 1 than this counts as unstable
DIVERGED = 1e100  # a learning curve is not followed past this
_OPERATIONS_PER_SECOND = 2e9  # multiplications in a sparse product, on one core


class TooCostly(NetsimError):
    """The exact theory would take too long or too much memory. The message says why.

    Examples
    --------
    >>> issubclass(TooCostly, NetsimError)
    True
    """


class OverBudget(TooCostly):
    """A computation would exceed its `Budget`. The attribute `seconds` estimates how long it needs in all."""

    def __init__(self, seconds: float) -> None:
        super().__init__(f"it needs about {seconds:,.0f} s")
        self.seconds = seconds


class NoTheory(NetsimError):
    """No exact theory covers this combination of rule, signal and faults. The message says why.

    Examples
    --------
    >>> issubclass(NoTheory, NetsimError)
    True
    """


def require_theory(features: Features, effect: Effect = Effect.NO_THEORY) -> None:
    """Raise `NoTheory`, with the reason, if the `features` meet a row of the table that has this `effect`."""
    if obstacle := first_match(effect, features):
        raise NoTheory(obstacle.message)


class Steady(Protocol):
    """What a theory says of the steady state. `AtcTheory`, `LmsTheory` and `FaultyTheory` all offer it.

    Examples
    --------
    >>> import numpy as np
    >>> from netsim.theory import LmsTheory
    >>> steady: Steady = LmsTheory(np.eye(1), probability=1.0, noise_variance=3.0, step=0.5)
    >>> steady.stable, steady.rate
    (True, 0.25)
    """

    @property
    def stable(self) -> bool:
        """Whether the mean-square error settles at a finite value."""

    @property
    def rate(self) -> float:
        """The factor by which the mean error's energy shrinks in a round, in the long run."""

    @property
    def mse(self) -> float:
        """The steady-state MSE, summed over the nodes. Infinite if the error is not stable."""


class Theory(Steady, Protocol):
    """A theory that also gives the learning curve, as `AtcTheory` and `LmsTheory` do.

    Examples
    --------
    >>> import numpy as np
    >>> from netsim.theory import LmsTheory
    >>> theory: Theory = LmsTheory(np.eye(1), probability=1.0, noise_variance=0.0, step=0.5)
    >>> theory.curve(2, np.ones(1), random_start=False).tolist()
    [1.0, 0.25, 0.0625]
    """

    def curve(self, rounds: int, offset: Array, random_start: bool) -> Array:
        """Compute the expected learning curve.

        Parameters
        ----------
        rounds : int
            The last round.
        offset : ndarray of shape (bandwidth,)
            The mean of the first estimates, less the true coefficients.
        random_start : bool
            Whether the first estimates also have independent standard normal parts.

        Returns
        -------
        ndarray of shape (rounds + 1,)
            The MSE of each round from 0. NaN once it has passed 10¹⁰⁰, and for rounds that would take too long to
            reach.
        """


class Worst:
    """The worst steady state of several theories: the slowest rate and the highest MSE, and stable only if all are."""

    def __init__(self, theories: Sequence[Steady]) -> None:
        self._theories = theories

    @property
    def stable(self) -> bool:
        return all(theory.stable for theory in self._theories)

    @property
    def rate(self) -> float:
        return max(theory.rate for theory in self._theories)

    @property
    def mse(self) -> float:
        return max(theory.mse for theory in self._theories)


class Budget:
    """A limit on a computation's work. It counts operations and not time, so every machine stops at the same place.

    Parameters
    ----------
    seconds : float
        The limit, as the time that the operations take on a typical core.
    """

    def __init__(self, seconds: float) -> None:
        self._limit = seconds * _OPERATIONS_PER_SECOND
        self._spent = 0.0

    def require(self, operations: float, likely: float = 0.0) -> None:
        """Check that some work fits in what is left, without charging for it.

        Parameters
        ----------
        operations : float
            The fewest operations that the work takes.
        likely : float
            How many it will probably take, if that is more. Only the error's estimate of the time uses it.

        Raises
        ------
        OverBudget
            If the work does not fit.
        """
        if self._spent + operations > self._limit:
            raise OverBudget((self._spent + max(operations, likely)) / _OPERATIONS_PER_SECOND)

    def spend(self, operations: float) -> None:
        """Count `operations` as spent, or raise `OverBudget` if the total would pass the limit."""
        self.require(operations, likely=self._spent)  # work of unknown length is, on average, half done
        self._spent += operations


def largest_stable_step(theory_at: Callable[[float], Steady], guess: float, precision: float = 1e-4) -> float:
    """Find the largest step size at which the mean-square error is stable, by bisection on an exact theory.

    Parameters
    ----------
    theory_at : callable
        Takes a step size, and returns an object with `stable`, such as an `LmsTheory`.
    guess : float
        The first step size to try.
    precision : float
        The relative accuracy at which the bisection stops.

    Returns
    -------
    float
        A stable step, just below the limit. 0 if none is found.

    Examples
    --------
    >>> import numpy as np
    >>> from netsim.theory import LmsTheory
    >>> round(largest_stable_step(lambda step: LmsTheory(np.eye(2), 1.0, 0.01, step), guess=1.0), 3)
    2.0
    """
    # SciPy's bisection needs a bracket to start from, and may end on the unstable side.
    low, high = 0.0, float("inf")
    for _ in range(60):
        if theory_at(guess).stable:
            low = guess
        else:
            high = guess
        if low >= high * (1 - precision):
            break
        guess = 2 * low if high == float("inf") else (low + high) / 2
    return low
