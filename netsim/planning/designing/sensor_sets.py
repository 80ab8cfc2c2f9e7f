"""The designs that choose a set of sensors: by a criterion, within limits, and with spares."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from netsim.arrays import Array, per_node
from netsim.diffusion.kernels.draws import generator
from netsim.errors import InputError, some_of
from netsim.planning.designing.own_design import own_design
from netsim.planning.designing.problem import DesignProblem
from netsim.planning.designing.record import Design
from netsim.planning.designing.steps import auto_step
from netsim.planning.sharing import shared
from netsim.recovery import blue_mse
from netsim.sampling import (
    convex_design,
    greedy_design,
    posterior_design,
    random_design,
    relax,
    sparse_design,
)
from netsim.sampling.candidates import Candidates
from netsim.sampling.limited import LimitedSearch, Objective, draw_within_limits
from netsim.sampling.posterior import PosteriorFigures, PosteriorSearch
from netsim.sampling.relaxation import bound_within_budget
from netsim.sampling.spare import WorstCase, spare_design, tolerated_failures, worst_case


def _size(problem: DesignProblem) -> int:
    return problem.basis.shape[1] if problem.sampling.size == "bandwidth" else problem.sampling.size


def _by_criterion(method: Callable[..., Array]) -> Callable[[DesignProblem], Array]:
    """Adapt a design function that optimises `sampling.criterion`, so that it takes a `DesignProblem`."""
    return lambda problem: method(
        problem.basis,
        _size(problem),
        problem.sampling.criterion,
        problem.noise_variance,
        include=problem.include,
        exclude=problem.exclude,
        polish=problem.sampling.polish,
    )


def _greedy(problem: DesignProblem) -> Array:
    if problem.prior_variance is None:
        return _by_criterion(greedy_design)(problem)
    constraints = {"include": problem.include, "exclude": problem.exclude}
    return posterior_design(
        problem.basis,
        problem.prior_variance,
        _size(problem),
        problem.noise_variance,
        problem.reporting,
        **constraints,
        polish=problem.sampling.polish,
    )


def _convex(problem: DesignProblem) -> Array:
    return _by_criterion(partial(convex_design, require_recovery=problem.sampling.require_recovery))(problem)


def _sparse(problem: DesignProblem) -> Array:
    target = problem.sampling.target_mse or 0.0
    return sparse_design(
        problem.basis,
        target,
        problem.noise_variance,
        include=problem.include,
        exclude=problem.exclude,
        polish=problem.sampling.polish,
    )


def _random(problem: DesignProblem) -> Array:
    rng = generator(problem.seed, "sampling")
    return random_design(
        problem.basis,
        _size(problem),
        rng,
        include=problem.include,
        exclude=problem.exclude,
        require_recovery=problem.must_recover,
    )


# The designs that choose a set of sensors, by their names in `sampling.method`. Each returns the sensors' indices.
SET_DESIGNS: dict[str, Callable[[DesignProblem], Array]] = {
    "all": lambda problem: np.arange(len(problem.basis)),
    "given": lambda problem: np.array(problem.include, int),
    "random": _random,
    "greedy": _greedy,
    "convex": _convex,
    "sparse": _sparse,
}


def _posterior_search(problem: DesignProblem) -> PosteriorSearch:
    assert problem.prior_variance is not None
    reporting = per_node(problem.reporting, len(problem.basis))
    return PosteriorSearch(problem.basis, problem.prior_variance, problem.noise_variance, reporting, problem.exclude)


def _posterior_figures(problem: DesignProblem, chosen: Array) -> PosteriorFigures:
    further = len(chosen) - len(set(problem.include))
    if problem.limits and problem.sampling.budget:
        further = problem.limits.most_further(problem.include, problem.probability > 0)
    return _posterior_search(problem).figures(chosen.tolist(), problem.include, further)


def _within_limits(problem: DesignProblem) -> Array:
    """Choose a set by `sampling.method`, within the budget and with the least distance between its sensors."""
    sampling, limits = problem.sampling, problem.limits
    assert limits is not None
    allowed = problem.probability > 0
    size = None if sampling.budget or sampling.method == "sparse" else _size(problem)
    if sampling.method == "random":
        must_recover = problem.basis if problem.must_recover else None
        return draw_within_limits(
            limits, allowed, problem.include, size, generator(problem.seed, "sampling"), must_recover
        )
    objective: Objective
    if problem.prior_variance is not None:
        objective = _posterior_search(problem)
    else:
        criterion = "A" if sampling.method == "sparse" else sampling.criterion
        objective = Candidates(problem.basis, criterion, problem.noise_variance, problem.include, problem.exclude)
    search = LimitedSearch(objective, limits, allowed, problem.include, size, sampling.polish)
    if sampling.method == "sparse":
        return search.cheapest_meeting(
            lambda chosen: blue_mse(problem.basis, np.array(chosen, int), problem.noise_variance),
            sampling.target_mse or 0.0,
        )
    # The convex design, whose set need not keep to the limits, is one more place to start from.
    found = search.best()
    if sampling.method == "convex":
        with contextlib.suppress(InputError):
            unlimited = SET_DESIGNS["convex"](
                replace(problem, sampling=sampling.model_copy(update={"size": len(found)}))
            )
            found = search.best([found.tolist(), unlimited.tolist()])
    return found


def _fewest_without_spares(problem: DesignProblem) -> int:
    try:
        return len(_sparse(problem))
    except InputError:  # the design with spares will report what can be reached
        return max(problem.basis.shape[1], len(problem.include))


def _with_spares(problem: DesignProblem) -> Array:
    sampling = problem.sampling
    if problem.prior_variance is not None:
        return _posterior_search(problem).with_spares(_greedy(problem).tolist(), problem.include, sampling.spare)
    sparse = sampling.method == "sparse"
    return spare_design(
        problem.basis,
        _fewest_without_spares(problem) if sparse else _size(problem),
        sampling.spare,
        problem.noise_variance,
        include=problem.include,
        exclude=problem.exclude,
        polish=sampling.polish,
        target_mse=sampling.target_mse if sparse else None,
    )


def _worst_case(problem: DesignProblem, sampled: Array) -> WorstCase:
    """Find which `sampling.spare` of the sensors `sampled` would raise the MSE most by failing together.

    Raises `InputError` if the remaining sensors could not recover the signal.
    """
    spare = problem.sampling.spare
    if problem.prior_variance is not None:
        if spare >= len(sampled):
            raise InputError(f"spare = {spare} would leave none of the {len(sampled)} sensors. Lower it, or add some.")
        return _posterior_search(problem).worst_loss(sampled.tolist(), spare)
    worst = worst_case(problem.basis, sampled, spare, problem.noise_variance)
    if worst.mse == np.inf:
        raise InputError(
            f"spare = {spare} cannot be met: without the sensors {some_of(problem.labels.at(worst.failed))}, the "
            f"others cannot recover the signal. "
            f"This set allows spare = {tolerated_failures(problem.basis, sampled, spare)}."
        )
    return worst


class _SensorSet(NamedTuple):
    """The part of a `Design` that does not depend on the rule or the network."""

    probability: Array
    bound: float | None = None
    posterior: PosteriorFigures | None = None


def design_set(problem: DesignProblem) -> Design:
    """Choose a set of sensors by any `sampling.method` but "probabilistic", and then the step if it is "auto".

    Where they apply, the result also has the lower bound on the MSE and the worst failure of `sampling.spare` sensors.
    """
    if callable(problem.sampling.method):
        probability, bound, posterior = _SensorSet(own_design(problem, _size(problem)))
    else:
        probability, bound, posterior = _choose_sensors(problem.of_sensors_alone())
    auto = auto_step(problem, probability) if problem.step is None else None
    worst = _worst_case(problem, np.flatnonzero(probability)) if problem.sampling.spare else None
    return Design(
        probability, problem.step_shape * (auto or problem.step), auto, bound, worst_case=worst, posterior=posterior
    )


@shared
def _choose_sensors(problem: DesignProblem) -> _SensorSet:
    sampling = problem.sampling
    assert isinstance(sampling.method, str)
    for_spares = sampling.spare and sampling.method in ("greedy", "convex", "sparse")
    method = _within_limits if problem.limits else SET_DESIGNS[sampling.method]
    chosen = _with_spares(problem) if for_spares else method(problem)
    probability = np.zeros(len(problem.basis))
    probability[chosen] = problem.probability[chosen]
    bound = None
    by_blue = sampling.method in ("greedy", "convex") and sampling.criterion == "A" and problem.prior_variance is None
    if by_blue or sampling.method == "sparse":
        noise = problem.noise_variance
        constraints = {"include": problem.include, "exclude": problem.exclude}
        if problem.limits and sampling.budget:
            bound = bound_within_budget(problem.basis, problem.limits.cost, sampling.budget, noise, **constraints)
        else:
            bound = relax(problem.basis, len(chosen), "A", noise, **constraints).bound
        bound = bound if noise.any() else 0.0
    posterior = _posterior_figures(problem, chosen) if problem.prior_variance is not None else None
    return _SensorSet(probability, bound, posterior)
