"""Choosing a step. Each function returns the number that a user would write as `algorithm.step`."""

import contextlib
import math
from collections.abc import Callable
from functools import partial

from netsim.arrays import Array, abs2
from netsim.diffusion.spec import Regressors
from netsim.errors import InputError
from netsim.planning.designing.problem import DesignProblem
from netsim.planning.sharing import shared
from netsim.theory import Steady, TooCostly, largest_stable_step
from netsim.theory.base import Worst
from netsim.theory.regression import largest_eigenvalue

_STABILITY_MARGIN = 3  # an automatic step is at most the limit of stability divided by this
_MOST_REDUCTIONS = 4  # of the step, on the way to a target MSE


def _rounded(step: float) -> float:
    """Round to two significant digits."""
    return float(f"{step:.2g}")


def _lone_limit(problem: DesignProblem, regressors: Regressors, probability: Array) -> float:
    """Bound the stable steps of LMS with `regressors` from below: 2 / (Tr R + 2 λ) for R's largest eigenvalue λ.

    That is for the strongest node by itself. In one place, the other nodes' mean gains add to it. A normalised step has
    the limit 2 at a node by itself.
    """
    power = regressors.deviation**2 * (probability > 0)
    largest = largest_eigenvalue(regressors)
    if regressors.normalised:
        others_share = largest / len(regressors.factor) * (probability @ (power > 0))
        return 2.0 if problem.in_network else float(2 / (1 + others_share))
    others = 0 if problem.in_network else largest * (probability @ power)
    return float(2 / ((power.max() * (len(regressors.factor) + 2 * largest) + others) or 1.0))


def safe_step(problem: DesignProblem, probability: Array) -> float:
    """Compute a cautious step from the basis alone, without the exact theory.

    It is half of a bound below which no single update can make an error grow, even if messages are lost. For plain
    diffusion LMS it comes to 1 / max ‖u_i‖² over the sensors. With regressors, it is a third of a step that is
    stable without cooperation.

    Parameters
    ----------
    probability : ndarray of shape (nodes,)
        Each node's probability of sampling.
    """
    if problem.traits.normalised:
        return _rounded(0.5 / float(problem.step_shape.max()))
    if problem.regressors:
        return _rounded(_lone_limit(problem, problem.regressors, probability) / _STABILITY_MARGIN)
    gains = problem.step_shape * (abs2(problem.basis).sum(axis=1) if problem.in_network else 1)
    return _rounded(1 / float(gains[probability > 0].max(initial=0) or 1.0))


def _theory(problem: DesignProblem, probability: Array, step: float) -> Steady:
    """Build the exact theory for the sampling `probability`, with `step` as the value of `algorithm.step`.

    With `sampling.under_faults` it gives the worst figures over the sets of faults. Otherwise it ignores the faults.
    """
    steps = step * problem.step_shape
    return Worst(problem.under_faults(probability, steps)) if problem.regimes else problem.theory(probability, steps)


@shared
def auto_step(problem: DesignProblem, probability: Array) -> float:
    """Choose the value of `algorithm.step = "auto"`: `safe_step`, or a third of the largest stable step if less.

    The largest stable step comes from the exact theory, which includes the faults only with `sampling.under_faults`.
    Without that key, a scenario that has no exact theory gets `safe_step`.

    Parameters
    ----------
    probability : ndarray of shape (nodes,)
        Each node's probability of sampling.

    Raises
    ------
    InputError
        If no step is stable under the faults.
    """
    theory = partial(_theory, problem, probability)
    safe = safe_step(problem, probability)
    if problem.regimes:
        for step in (safe, safe / 10, safe / 1000):
            if theory(step).stable:
                return _within_limit(theory, step, _STABILITY_MARGIN * safe)
        raise InputError("no step gives a steady state. Without under_faults, the plan says why.")
    with contextlib.suppress(TooCostly):
        if problem.traits.stable_as_lms and theory(safe).stable:
            return _within_limit(theory, safe, _STABILITY_MARGIN * safe)
    return safe


def _within_limit(theory: Callable[[float], Steady], stable: float, most: float) -> float:
    """Return min(`most`, largest stable step) / 3, rounded to two digits.

    `theory` builds the theory for a step. `stable` is a step that is known to be stable, and starts the search.
    """
    limit = most if theory(most).stable else largest_stable_step(theory, 2 * stable, 0.1)
    return _rounded(limit / _STABILITY_MARGIN)


def auto_step_for_target(problem: DesignProblem, target_mse: float) -> float:
    """Choose a step that is small enough for the probabilistic design to be able to reach `target_mse`.

    It starts from `auto_step`. It is reduced, at most four times, until the MSE is at most 90% of the target when every
    node samples at its highest allowed probability. The step that is returned may still miss the target.
    """
    step = auto_step(problem, problem.probability)
    previous_mse = math.inf
    previous_step = 0.0
    for _ in range(_MOST_REDUCTIONS):
        try:
            mse = _theory(problem, problem.probability, step).mse
        except TooCostly:
            break
        if mse <= 0.9 * target_mse:
            break
        if problem.regimes and mse > 0.9 * previous_mse:  # a bias, link noise or drift: a smaller step does not help
            return min((previous_mse, previous_step), (mse, step))[1]
        previous_mse, previous_step = mse, step
        # The MSE is about proportional to a small step, so this aims at 70% of the target.
        step = _rounded(step * max(0.01, 0.7 * target_mse / mse))
    return step
