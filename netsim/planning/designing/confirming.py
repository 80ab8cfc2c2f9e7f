"""Checking a design of the joint search by the exact theory: under its faults, and under more than it allowed for."""

import bisect
import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from netsim.planning.designing.record import Margins
from netsim.sampling.joint import FINE, Correction, Goal, JointSearch, MeanRegime
from netsim.sampling.variables import Choice
from netsim.theory import FaultyTheory, System, TooCostly, derivatives
from netsim.theory.mean_network import MeanNetwork

_LOSSES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 0.9)  # the further losses that are tried
_SPEED_PRECISION = 0.01  # as a share, in finding a mean-square speed that the mean network overrates
_LEAST_FACTOR, _BISECTIONS = 1e-4, 8  # so `sample_less` finds its factor to 4%


def _with_weights(system: System, choice: Choice) -> System:
    """Give `system` the weights of `choice`. Those of a switching network are never designed, and stay."""
    return system.with_weights(choice.weights) if system.links and len(system.links.weights) == 1 else system


def exact_theory(system: System, choice: Choice, seconds: float) -> FaultyTheory:
    """Build the exact theory of a design, or raise `TooCostly` at once if it cannot fit in so many `seconds`."""
    theory = FaultyTheory(_with_weights(system, choice), choice.probability, choice.step, seconds)
    theory.cycle.require_budget()
    return theory


def _confirmed_speed(theory: FaultyTheory, guess: float) -> float:
    """Give `guess` if the mean-square error falls at least at that speed, and otherwise the speed at which it does."""
    if guess <= 0 or theory.cycle.decays_faster_than(1 - guess):
        return guess
    low, high, share = 0.0, 1.0, 1 - _SPEED_PRECISION
    while high - low > 1.01 * _SPEED_PRECISION:
        low, high = (share, high) if theory.cycle.decays_faster_than(1 - share * guess) else (low, share)
        share = (low + high) / 2 if low else max(high / 2, 3 * high - 2)
    return low * guess


def correct(search: JointSearch, systems: Sequence[System], seconds: float, with_slope: bool = False) -> bool:
    """Correct each of the search's regimes, so that it gives the exact figures of the present design.

    `with_slope` also corrects the MSE's gradient, by the adjoint. Returns False, and corrects nothing, if the design is
    unstable by the exact theory.
    """
    choice, corrections = search.choice, []
    for regime, system in zip(search.mean_regimes, systems, strict=True):
        quick = regime.theory(choice, search.candidates, search.speed, FINE)
        exact = exact_theory(system, choice, seconds)
        if not (quick.rate < 1 and exact.rate < 1):
            return False
        # The random part of the updates is taken to cost the same share of the speed in both.
        speed = _confirmed_speed(exact, (1 - quick.rate) * (1 - exact.rate) / (1 - quick.mean_rate) * (1 - 1e-4))
        if not speed or not math.isfinite(exact.working_mse):
            return False
        correction = Correction(speed / (1 - quick.rate), exact.working_mse / quick.mse if quick.mse else 1.0)
        if with_slope and quick.mse and exact.working_mse:
            assert system.links is not None
            found = derivatives(exact.system, choice.probability, choice.step, 2 * seconds)
            by_probability, by_step, by_weight = found.mse_gradient
            of_exact = by_probability, by_step, by_weight[system.links.targets, system.links.sources]
            of_quick = regime.log_mse_gradient(choice, search.candidates, search.speed)
            slope = Choice(*(ours / found.mse - theirs for ours, theirs in zip(of_exact, of_quick, strict=True)))
            correction = replace(correction, at=choice, slope=slope)
        corrections.append(correction)
    for regime, correction in zip(search.mean_regimes, corrections, strict=True):
        regime.correction = correction
    return True


def sample_less(search: JointSearch, systems: Sequence[System], goal: Goal, seconds: float) -> None:
    """Lower all probabilities of a design that meets `goal` by one factor, as far as the exact theory allows."""
    start, least = search.choice, search.freedom.least_probability
    kept_choice, kept_corrections = start, [regime.correction for regime in search.mean_regimes]
    too_low, enough = _LEAST_FACTOR, 1.0  # factors
    with contextlib.suppress(TooCostly):
        for _ in range(_BISECTIONS):
            factor = math.sqrt(too_low * enough)
            search.choice = start._replace(probability=(factor * start.probability).clip(least))
            if correct(search, systems, seconds) and search.figures().shortfall(goal) <= 0:
                enough = factor
                kept_choice, kept_corrections = search.choice, [regime.correction for regime in search.mean_regimes]
            else:
                too_low = factor
    search.choice = kept_choice
    for regime, correction in zip(search.mean_regimes, kept_corrections, strict=True):
        regime.correction = correction


def _most_loss(holds: Callable[[float], bool], first_try: int) -> float:
    """Find the highest of `_LOSSES` at which something `holds`, or 0. It is taken to fail at all higher ones."""
    if holds(_LOSSES[first_try]):
        low, high = first_try + 1, len(_LOSSES)
    else:
        low, high = 0, first_try
    passed = bisect.bisect_left(_LOSSES, True, low, high, key=lambda loss: not holds(loss))
    return _LOSSES[passed - 1] if passed else 0.0


def _margins(
    meets: Callable[[System, float, float], bool], systems: Sequence[System], goal: Goal
) -> tuple[float, float]:
    """Find the most loss within the targets, and while stable. `meets` tests a system for a speed and an MSE."""

    def holds_for(speed: float, mse: float) -> Callable[[float], bool]:
        return lambda loss: all(meets(system.with_loss(loss), speed, mse) for system in systems)

    stable = _most_loss(holds_for(0.0, math.inf), _LOSSES.index(0.3))
    return min(stable, _most_loss(holds_for(goal.least_speed or 0.0, goal.most_mse or math.inf), 0)), stable


def margins_of(search: JointSearch, systems: Sequence[System], goal: Goal, seconds: float | None) -> Margins:
    """Find how much further loss, and how much more noise, the search's design can take and still meet `goal`.

    Each exact theory may take so many `seconds`. With None, or if that is too little, the mean network stands in, which
    leaves out the variance of the losses and so is too hopeful.
    """
    choice = search.choice

    def exactly(system: System, speed: float, mse: float) -> bool:
        theory = exact_theory(system, choice, seconds or 0.0)
        return theory.cycle.decays_faster_than(1 - speed) and (mse == math.inf or theory.working_mse <= mse)

    def roughly(system: System, speed: float, mse: float) -> bool:
        theory = MeanRegime(MeanNetwork.of(system)).theory(choice, search.candidates, search.speed, FINE)
        return 1 - theory.rate > speed and theory.mse <= mse

    def mse_without_noise(system: System, is_exact: bool) -> float:
        if not (system.faults or system.drift):
            return 0.0
        quiet = replace(system, noise_variance=0 * system.noise_variance)
        if is_exact:
            return exact_theory(quiet, choice, seconds or 0.0).working_mse
        return MeanRegime(MeanNetwork.of(quiet)).theory(choice, search.candidates, search.speed, FINE).mse

    def noise_factor(is_exact: bool) -> float | None:
        """The MSE is linear in the noise variances, and the rate does not depend on them."""
        factors = []
        for system, regime in zip(systems, search.mean_regimes, strict=True):
            mse = regime.correction.on_mse(choice) * regime.theory(choice, search.candidates, search.speed, FINE).mse
            floor = mse_without_noise(system, is_exact)
            if goal.most_mse and mse > floor * (1 + 1e-6):
                factors.append((goal.most_mse - floor) / (mse - floor))
        return min(factors, default=None)

    try:
        return Margins(*_margins(exactly, systems, goal), noise_factor(is_exact=True), margins_exact=True)
    except TooCostly:
        return Margins(*_margins(roughly, systems, goal), noise_factor(is_exact=False), margins_exact=False)
