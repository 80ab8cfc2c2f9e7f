"""Choosing a step. Each function returns the number that a user would write as `algorithm.step`."""

from netsim.arrays import Array, power
from netsim.planning.problem import DesignProblem
from netsim.theory import TooCostly, largest_stable_step


def _rounded(step: float) -> float:
    return float(f"{step:.2g}")


def auto_step(problem: DesignProblem, probability: Array) -> float:
    """A third of the limit of stability: near the fastest step, with less than half its noise.

    Without an exact theory, half of a limit under which no single update can make an error grow.
    """
    if problem.kind == "nlms":
        return 0.5 / float(problem.step_shape.max())
    gains = problem.step_shape * (power(problem.basis).sum(axis=1) if problem.in_network else 1)
    safe = 2 / float(gains[probability > 0].max(initial=0) or 1.0)
    try:
        if problem.kind != "custom" and problem.theory(probability, safe / 2 * problem.step_shape).stable:
            limit = largest_stable_step(
                lambda step: problem.theory(probability, step * problem.step_shape), 2 * safe, 0.1
            )
            return _rounded(limit / 3)
    except TooCostly:
        pass
    return _rounded(safe / 2)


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
