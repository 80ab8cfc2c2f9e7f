"""Choosing a step. Each function returns the number that a user would write as `algorithm.step`."""

import contextlib
import math
from collections.abc import Callable
from functools import partial

from netsim.arrays import Array, abs2
from netsim.errors import InputError
from netsim.planning.designing.problem import DesignProblem
from netsim.theory import Steady, TooCostly, largest_stable_step
from netsim.theory.base import Worst


def _rounded(step: float) -> float:
    return float(f"{step:.2g}")


def safe_step(problem: DesignProblem, probability: Array) -> float:
    """Half of a limit under which no single update can make an error grow, whatever becomes of the messages."""
    if problem.traits.normalised:
        return _rounded(0.5 / float(problem.step_shape.max()))
    gains = problem.step_shape * (abs2(problem.basis).sum(axis=1) if problem.in_network else 1)
    return _rounded(1 / float(gains[probability > 0].max(initial=0) or 1.0))


def _theory(problem: DesignProblem, probability: Array, step: float) -> Steady:
    steps = step * problem.step_shape
    return Worst(problem.under_faults(probability, steps)) if problem.regimes else problem.theory(probability, steps)


def auto_step(problem: DesignProblem, probability: Array) -> float:
    """The safe step, or a third of the exact limit of stability if that is less. Faults count only if asked to."""
    theory, safe = partial(_theory, problem, probability), safe_step(problem, probability)
    if problem.regimes:
        stable = next((step for step in (safe, safe / 10, safe / 1000) if theory(step).stable), None)
        if stable is None:
            raise InputError("no step gives a steady state. Without under_faults, the plan says why.")
        return _within_limit(theory, stable, 3 * safe)
    with contextlib.suppress(TooCostly):
        if problem.traits.stable_as_lms and theory(safe).stable:
            return _within_limit(theory, safe, 3 * safe)
    return safe


def _within_limit(theory: Callable[[float], Steady], stable: float, most: float) -> float:
    return _rounded((most if theory(most).stable else largest_stable_step(theory, 2 * stable, 0.1)) / 3)


def auto_step_for_target(problem: DesignProblem, target_mse: float) -> float:
    """The same, but small enough that sampling as often as is allowed would meet the target."""
    step, before = auto_step(problem, problem.probability), (math.inf, 0.0)
    for _ in range(4):
        try:
            mse = _theory(problem, problem.probability, step).mse
        except TooCostly:
            break
        if mse <= 0.9 * target_mse:
            break
        if problem.regimes and mse > 0.9 * before[0]:  # a bias, link noise or drift: a smaller step does not help
            return min(before, (mse, step))[1]
        step, before = _rounded(step * max(0.01, 0.7 * target_mse / mse)), (mse, step)
    return step
