"""Further searches by other objectives: for a better joint design, or for the nearest targets that can be met."""

import math
from dataclasses import replace

from netsim.errors import InputError, OutOfReach
from netsim.planning.designing.confirming import sample_less
from netsim.planning.designing.one_search import (
    MARGIN_IF_UNCONFIRMED,
    Outcome,
    best_found,
    goal_of,
    seconds_for_theory,
)
from netsim.planning.designing.problem import DesignProblem
from netsim.sampling.variables import Choice

_MOST_TRUSTED_CORRECTION = 10.0  # the exact MSE over the mean network's. Beyond it, a search may have been misled


def _nearest(problem: DesignProblem, one_step: float | None) -> Outcome | None:
    """Search for the best rate within the target MSE, or else for the lowest MSE, with no target rate."""
    sampling = problem.sampling
    relaxations: list[dict[str, object]] = [{"objective": "rate"}] if sampling.target_rate else []
    relaxations += [{"objective": "mse", "target_mse": None}] if sampling.target_mse else []
    for changes in relaxations:
        relaxed = sampling.model_copy(update={"target_rate": None, **changes})
        if (found := best_found(replace(problem, sampling=relaxed), one_step)).is_met:
            return found
    return None


def _out_of_reach(problem: DesignProblem, failed: Choice, nearest: Outcome | None) -> InputError:
    """Make the error that gives the `nearest` targets that can be met, and what would help."""
    sampling = problem.sampling
    remedies = ["raise sampling.max_samples"] * bool(sampling.max_samples)
    remedies += ["raise sampling.max_probability"] * bool((problem.probability[problem.probability > 0] < 1).any())
    remedies += [f'add "{each}" to sampling.optimise' for each in ("steps", "weights") if each not in sampling.optimise]
    if "steps" in sampling.optimise and (failed.step[failed.probability > 0] > 0.99 * problem.max_step).any():
        remedies.append("raise algorithm.max_step")
    advice = ", or ".join(["Relax a target", *remedies]) + "."
    capped = f" within max_samples = {sampling.max_samples:g}" if sampling.max_samples else ""
    if nearest is None:
        return InputError(f"no design was found with which every node learns the signal. {advice}")
    best = nearest.search.figures()
    rate = f"{1 - (1 - MARGIN_IF_UNCONFIRMED) * best.speed:.{2 - math.floor(math.log10(best.speed))}f}"
    if nearest.search.goal.objective == "rate":
        within = f" that meets target_mse = {sampling.target_mse:g}" if sampling.target_mse else ""
        return OutOfReach(
            f"target_rate = {sampling.target_rate:g} cannot be met{capped}: the best rate found{within} is "
            f"{rate}. {advice}"
        )
    return InputError(
        f"target_mse = {sampling.target_mse:g} cannot be met{capped}: the lowest MSE found is "
        f"{(1 + MARGIN_IF_UNCONFIRMED) * best.mse:.3g}, at a rate of {rate}. {advice}"
    )


def _meets_targets(problem: DesignProblem, other: Outcome) -> bool:
    """Tell whether a design for another objective meets the targets. An unconfirmed rate needs a margin."""
    goal = goal_of(problem)
    if not other.is_exact:
        goal = replace(goal, least_speed=goal_of(problem, MARGIN_IF_UNCONFIRMED).least_speed)
    return other.search.figures().shortfall(goal) <= 0


def _by_another_objective(problem: DesignProblem, one_step: float | None, first: Choice) -> Outcome:
    """Find a design within the targets by another objective, after the search has ended on the design `first`.

    If the targets are not within reach, it raises `InputError` with the nearest that are.
    """
    other, goal = _nearest(problem, one_step), goal_of(problem)
    if other is None or not _meets_targets(problem, other):
        raise _out_of_reach(problem, first, other)
    if other.is_exact and goal.objective == "samples":
        sample_less(other.search, problem.regimes, goal, seconds_for_theory(problem))
    return other


def better_than(problem: DesignProblem, one_step: float | None, first: Outcome) -> Outcome | None:
    """Look for a better design than that of a `first` search, if the mean network may have misled it.

    Under a liar, for one, a search can miss targets that are within reach, or end far from the best.
    """
    if not first.is_met:
        return _by_another_objective(problem, one_step, first.search.choice)
    goal = goal_of(problem)
    is_trusted = all(each.correction.mse < _MOST_TRUSTED_CORRECTION for each in first.search.mean_regimes)
    if is_trusted or goal.objective == "rate":  # the other search would seek the best rate too
        return None
    try:
        other = _by_another_objective(problem, one_step, first.search.choice)
    except InputError:
        return None
    return other if other.is_exact and other.search.figures().cost(goal) < first.search.figures().cost(goal) else None
