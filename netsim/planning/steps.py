"""Choosing a step. Each function returns the number that a user would write as `algorithm.step`."""

import contextlib

from netsim.arrays import Array, power
from netsim.planning.problem import DesignProblem
from netsim.theory import Theory, TooCostly, largest_stable_step


def _rounded(step: float) -> float:
    return float(f"{step:.2g}")


def safe_step(problem: DesignProblem, probability: Array) -> float:
    """Half of a limit under which no single update can make an error grow, whatever becomes of the messages."""
    if problem.traits.normalised:
        return _rounded(0.5 / float(problem.step_shape.max()))
    gains = problem.step_shape * (power(problem.basis).sum(axis=1) if problem.in_network else 1)
    return _rounded(1 / float(gains[probability > 0].max(initial=0) or 1.0))


def auto_step(problem: DesignProblem, probability: Array) -> float:
    """The safe step, or a third of the exact limit of stability if that is less. No fault changes it."""

    def theory(step: float) -> Theory:
        return problem.theory(probability, step * problem.step_shape)

    safe = safe_step(problem, probability)
    with contextlib.suppress(TooCostly):
        if problem.traits.stable_as_lms and theory(safe).stable:
            return safe if theory(3 * safe).stable else _rounded(largest_stable_step(theory, 2 * safe, 0.1) / 3)
    return safe


def auto_step_for_target(problem: DesignProblem, target_mse: float) -> float:
    """The same, but small enough that sampling as often as is allowed would meet the target."""
    step = auto_step(problem, problem.probability)
    for _ in range(4):
        try:
            mse = problem.theory(problem.probability, step * problem.step_shape).mse
        except TooCostly:
            break
        if mse <= 0.9 * target_mse:
            break
        step = _rounded(step * max(0.01, 0.7 * target_mse / mse))
    return step
