"""Probabilistic design that keeps its word: the chapter's programme, adjusted until the exact theory agrees."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from netsim.arrays import Array
from netsim.errors import InputError
from netsim.sampling.probabilistic import Programme
from netsim.sampling.tangents import cheapest_for_rate
from netsim.theory import FaultyTheory, Steady
from netsim.theory.base import Worst
from netsim.theory.cycle import MARGIN

_SPARE = 0.1
_AIM = 1.04  # of the wanted speed: the middle of what is allowed, so that a measured run meets the target too


class _Trial(NamedTuple):
    floor: float
    probability: Array
    speed: float  # 1 − rate, over the same for the target; 0 when unstable
    mse: float


class _Search:
    def __init__(self, programme: Programme, theory: Callable[[Array], Steady], rate: float, mse: float) -> None:
        self.programme, self._theory, self.target_rate, self.target_mse = programme, theory, rate, mse
        self.tried: list[_Trial] = []
        self._solved: dict[float, tuple[float, Array]] = {}

    def judge(self, floor: float, probability: Array) -> _Trial:
        theory = self._theory(probability)
        speed = (1 - theory.rate) / (1 - self.target_rate) if theory.stable else 0.0
        self.tried.append(_Trial(floor, probability, speed, theory.mse))
        return self.tried[-1]

    def design(self, floor: float, quietness: float) -> _Trial:
        """While no probability is at its ceiling, a design for another floor is the same one scaled."""
        solved_for, solved = self._solved.get(quietness, (floor, self.programme.ceiling))
        if not (solved * max(1.0, floor / solved_for) <= 0.999 * self.programme.ceiling).all():
            solved_for, solved = self._solved[quietness] = floor, self.programme.cheapest(floor, quietness)
        return self.judge(floor, solved * (floor / solved_for))

    def just_fast_enough(self, floor: float, quietness: float) -> _Trial | None:
        """The speed is close to proportional to the floor, so a few corrections find it."""
        slow, fast, top = None, None, self.programme.highest_floor
        for attempt in range(12):
            trial = self.design(min(floor, top), quietness)
            slow, fast = (slow, trial) if trial.speed >= 1 else (trial, fast)
            if 1.01 <= trial.speed <= 1 + 0.8 * _SPARE or (trial.speed < 1 and trial.floor >= top):
                break
            floor = trial.floor * min(
                4.0, (_AIM / max(trial.speed, 1e-3)) ** (1 + (0 if slow and fast else attempt / 2))
            )
            if slow and fast and not slow.floor < floor < fast.floor * 1.05:
                floor = (slow.floor + fast.floor) / 2
        return fast

    def meets(self, trial: _Trial) -> bool:
        return trial.speed >= 1 and trial.mse <= self.target_mse

    def is_tight(self, trial: _Trial) -> bool:
        return self.meets(trial) and (trial.speed <= 1 + _SPARE or trial.mse >= (1 - _SPARE) * self.target_mse)

    def loosen(self, good: _Trial, cheap: Array) -> _Trial:
        """Move from a design that meets both targets toward a cheaper one that does not, as far as they hold."""
        start, low, high = good.probability, 0.0, 1.0
        for attempt in range(25):
            if attempt >= 4 and self.is_tight(good):
                break
            share = (low + high) / 2
            trial = self.judge(good.floor, (1 - share) * start + share * cheap)
            holds = self.meets(trial) and (
                attempt >= 12 or (trial.speed >= 1.01 and trial.mse <= 0.98 * self.target_mse)
            )
            good, low, high = (trial, share, high) if holds else (good, low, share)
        return good


class _SearchUnderFaults(_Search):
    def __init__(
        self, programme: Programme, theories: Callable[[Array], Sequence[FaultyTheory]], rate: float, mse: float
    ) -> None:
        super().__init__(programme, lambda probability: Worst(theories(probability)), rate, mse)
        self._theories = theories

    def just_fast_enough(self, floor: float, quietness: float) -> _Trial | None:
        programme, aim = self.programme, 1 - _AIM * (1 - self.target_rate)
        even = programme.ceiling * min(1.0, floor / programme.highest_floor)
        found = cheapest_for_rate(self._theories, aim, 0.025, programme.cost(quietness), even, programme.ceiling)
        if found is not None and (trial := self.judge(floor, found)).speed >= 1:
            return trial
        return super().just_fast_enough(floor, quietness)


def meet_targets(
    basis: Array,
    theory: Callable[[Array], Steady],
    step: float,
    target_rate: float,
    target_mse: float,
    noise_variance: Array | float,
    max_probability: Array | float = 1.0,
) -> Array:
    """Find sampling probabilities that meet a rate and an MSE by an exact theory, with few samples.

    It starts from the programme of `probabilistic_design`, and adjusts it until the tighter of the two targets is
    met with at most 10% to spare.

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
        The band's basis U, with orthonormal columns.
    theory : callable
        Takes the probabilities, and returns an object with `stable`, `rate` and `mse`, such as an `AtcTheory`.
    step : float
        Only places the first guess. Give the step of LMS, or for diffusion the step divided by the number of nodes.
    target_rate : float
        The factor by which the error's energy must shrink in a round, between 0 and 1. Lower is faster.
    target_mse : float
        The most that the steady-state MSE may be, summed over the nodes, in the signal's unit squared.
    noise_variance : float or ndarray of shape (nodes,)
        Each node's noise variance r_i, in the signal's unit squared.
    max_probability : float or ndarray of shape (nodes,)
        The most that each node's probability may be.

    Returns
    -------
    ndarray of shape (nodes,)
        Each node's probability of sampling in a round.

    Raises
    ------
    InputError
        If the targets cannot be met. The message says what can.

    References
    ----------
    Di Lorenzo, Banelli, Isufi, Barbarossa and Leus, "Adaptive graph signal processing: Algorithms and optimal
    sampling strategies".

    Examples
    --------
    >>> import numpy as np
    >>> from netsim.theory import LmsTheory
    >>> exact = lambda p: LmsTheory(np.eye(2), p, 0.01, 0.1)
    >>> 0.89 <= exact(meet_targets(np.eye(2), exact, 0.1, 0.9, 1.0, 0.01)).rate <= 0.9
    True
    """
    return _meet(_Search(Programme(basis, noise_variance, max_probability), theory, target_rate, target_mse), step)


def meet_targets_under_faults(
    basis: Array,
    theories: Callable[[Array], Sequence[FaultyTheory]],
    step: float,
    target_rate: float,
    target_mse: float,
    noise_variance: Array | float,
    max_probability: Array | float = 1.0,
) -> Array:
    """The same for every one of several theories."""
    programme = Programme(basis, noise_variance, max_probability)
    if any(abs(each.rate - 1) < MARGIN for each in theories(programme.ceiling)):
        raise InputError("No target can be met, as some nodes hear too few sensors to recover the signal.")
    return _meet(_SearchUnderFaults(programme, theories, target_rate, target_mse), step)


def _meet(search: _Search, step: float) -> Array:
    programme, target_rate, target_mse = search.programme, search.target_rate, search.target_mse
    cheap = search.just_fast_enough(_AIM * (1 - target_rate) / (2 * step), 0.0)
    if cheap and search.is_tight(cheap):
        return cheap.probability
    if cheap and search.meets(cheap):
        return search.loosen(cheap, 0 * cheap.probability).probability
    # Too noisy. Favour the quiet nodes; failing that, spread the samples, which evens out a network's errors.
    quiet = cheap and search.just_fast_enough(cheap.floor, 1.0)
    if cheap and quiet and not search.meets(quiet):
        spread = programme.ceiling * min(1.0, cheap.floor / programme.highest_floor)
        for other in (spread, programme.cheapest(programme.highest_floor / 4, 1.0), programme.ceiling):
            for share in (0.5, 1.0):
                search.judge(quiet.floor, (1 - share) * quiet.probability + share * other)
    good = min(filter(search.meets, search.tried), key=lambda trial: trial.probability.sum(), default=None)
    if good is None or cheap is None:
        raise InputError(_what_can_be_reached(search.tried, target_rate, target_mse))
    return search.loosen(good, cheap.probability).probability


def _what_can_be_reached(tried: list[_Trial], target_rate: float, target_mse: float) -> str:
    fastest = max(trial.speed for trial in tried)
    if fastest == 0:
        return "Neither target can be met: the step is unstable for every design that was tried. Lower algorithm.step."
    if fastest < 1:
        return (
            f"target_rate = {target_rate:g} cannot be met: the best rate found, sampling up to the maximum, "
            f"is {1 - fastest * (1 - target_rate):.6g}. Raise the target or the step, or add links."
        )
    lowest = min(trial.mse for trial in tried if trial.speed >= 1)
    return (
        f"target_mse = {target_mse:g} cannot be met: the lowest MSE found at this rate is {lowest:.4g}. "
        "Raise the target, or lower algorithm.step."
    )
