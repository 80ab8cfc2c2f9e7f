"""Choosing where to sample, how often, and with what step."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from netsim.arrays import Array, per_node
from netsim.blas import one_blas_thread
from netsim.diffusion.kernels.draws import generator
from netsim.errors import InputError, OutOfReach, some_of
from netsim.planning.designing.lifetime import LifetimeDesign, design_for_lifetime, share_of_best
from netsim.planning.designing.optimised import for_talk_probability, optimised_design
from netsim.planning.designing.own_design import own_design
from netsim.planning.designing.problem import DesignProblem, needs_theory
from netsim.planning.designing.record import Design as Design
from netsim.planning.designing.repair import repaired
from netsim.planning.designing.spares import against_crashes
from netsim.planning.designing.steps import auto_step, auto_step_for_target
from netsim.planning.sharing import shared
from netsim.recovery import blue_mse
from netsim.sampling import (
    convex_design,
    greedy_design,
    meet_targets,
    posterior_design,
    probabilistic_design,
    random_design,
    relax,
    sparse_design,
)
from netsim.sampling.candidates import Candidates
from netsim.sampling.limited import LimitedSearch, Objective, draw_within_limits
from netsim.sampling.posterior import PosteriorFigures, PosteriorSearch
from netsim.sampling.relaxation import bound_within_budget
from netsim.sampling.spare import WorstCase, spare_design, tolerated_failures, worst_case
from netsim.sampling.targets import meet_targets_under_faults
from netsim.theory import NoTheory, System, TooCostly
from netsim.theory.base import OverBudget

_LIFETIME_SHAPINGS = 2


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


def _design_set(problem: DesignProblem) -> Design:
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


@shared
def _design_probabilities(problem: DesignProblem, spare: int = 0) -> Design:
    """Make the "probabilistic" design: probabilities that meet the target rate and MSE with few samples.

    A step of "auto" is chosen first, and the probabilities are then found for that step. With `spare`, they are
    spread so that few crashes of so many nodes are likely to break a target.
    """
    target_rate = problem.sampling.target_rate or 0.0
    target_mse = problem.sampling.target_mse or 0.0
    auto = auto_step_for_target(problem, target_mse) if problem.step is None else None
    step = problem.step_shape * (auto or problem.step)
    if not step.any():
        raise InputError("algorithm.step is 0 at every node.")
    # A network of N nodes with the step μ learns like centralised LMS with μ/N.
    effective_step = float(step.mean()) / (len(step) if problem.in_network else 1)
    arguments = (effective_step, target_rate, target_mse, problem.noise_variance, problem.probability)
    if problem.regimes:
        theories = partial(problem.under_faults, step=step)
        return Design(meet_targets_under_faults(problem.basis, theories, *arguments, spare), step, auto)
    why_inexact = ""
    if problem.sampling.polish:
        why_inexact = "there is none for this algorithm"
        try:
            if problem.traits.exact_theory:
                return Design(meet_targets(problem.basis, partial(problem.theory, step=step), *arguments), step, auto)
        except TooCostly as reason:
            why_inexact = str(reason)
    warnings = []
    if why_inexact:
        warnings.append(
            "The design rests on the small-step formulas and may miss its targets. "
            f"The exact theory is not used: {why_inexact}."
        )
    return Design(probabilistic_design(problem.basis, *arguments), step, auto, warnings=warnings)


@shared
def _design_jointly(problem: DesignProblem) -> Design:
    """Make the design of `sampling.optimise` or of another objective, beside that of the probabilities alone."""
    plain = None
    if (
        problem.sampling.target_rate
        and problem.sampling.target_mse
        and not (problem.include or (problem.only_feasibility and problem.sampling.repair))
    ):
        with contextlib.suppress(InputError, TooCostly):
            plain = _design_probabilities(problem.for_plain_design())
    return optimised_design(problem, plain)


def _lifetime_record(problem: DesignProblem, found: LifetimeDesign) -> Design:
    return Design(
        found.probability,
        problem.step_shape * (found.step if problem.step is None else problem.step),
        found.step if problem.step is None else None,
        talk_probability=found.talk,
    )


def _with_longer_lifetime(problem: DesignProblem, found: LifetimeDesign | None) -> Design:
    """Shape the steps or the weights for the talk probability `found`, and then search for a lower one with them."""
    best = found and _lifetime_record(problem, found)
    for _ in range(_LIFETIME_SHAPINGS):
        shaped, weights = for_talk_probability(problem, found.talk if found else 1.0)
        try:
            longer = design_for_lifetime(shaped, None)
        except InputError:
            if best is None:
                raise
            break
        if found and longer.lifetime <= found.lifetime:
            break
        found, best = longer, replace(_lifetime_record(shaped, longer), chosen_step=None, weights=weights)
    assert best is not None
    return best


@shared
def _design_lifetime(problem: DesignProblem) -> Design:
    """Make the probabilistic design for the longest lifetime, starting from that for the fewest samples."""
    is_ideal = (
        problem.traits.exact_theory and problem.weights is not None and not any(s.faults for s in problem.regimes)
    )
    fewest_samples = None
    with contextlib.suppress(InputError):  # another step may still meet the targets
        plain = _design_probabilities(replace(problem, regimes=()) if is_ideal else problem)
        if not plain.warnings:  # the exact theory has confirmed it
            fewest_samples = LifetimeDesign(plain.probability, plain.chosen_step or 1.0, talk=1.0, lifetime=0.0)
    if problem.sampling.optimise:
        found = None
        with contextlib.suppress(InputError):
            found = design_for_lifetime(problem, fewest_samples)
        return _with_longer_lifetime(problem, found)
    found = design_for_lifetime(problem, fewest_samples)
    return replace(_lifetime_record(problem, found), lifetime_share=share_of_best(problem, found))


@shared
def _design_spare_probabilities(problem: DesignProblem) -> Design:
    """Make the probabilistic design with `sampling.spare`. Its price is against the same search without spares."""

    def solve(regimes: Sequence[System], _: Sequence[System] = ()) -> Design:
        with_step = replace(problem, regimes=regimes, step=intact.step / problem.step_shape)
        return _design_probabilities(with_step, problem.sampling.spare)

    intact = _design_probabilities(problem)
    return replace(against_crashes(problem, intact, solve, spread_first=True), chosen_step=intact.chosen_step)


@shared
def _repaired(problem: DesignProblem) -> Design:
    return repaired(problem, design)


def design(problem: DesignProblem) -> Design:
    """Choose the sampling by `sampling.method`, and the step if it is "auto".

    Raises
    ------
    InputError
        If the constraints or targets cannot be met, or `sampling.under_faults` cannot have its theory.
    """
    try:
        with one_blas_thread():  # so that the coordinator and `netsim plan` agree to the bit
            if problem.damage:
                return _repaired(problem)
            if problem.sampling.for_lifetime:
                return _design_lifetime(problem)
            if problem.sampling.is_joint:
                return _design_jointly(problem)
            if problem.sampling.method == "probabilistic":
                return (_design_spare_probabilities if problem.sampling.spare else _design_probabilities)(problem)
            return _design_set(problem)
    except InputError as error:
        subject = "sampling under the faults" if problem.sampling.under_faults and problem.regimes else "sampling"
        kind = OutOfReach if isinstance(error, OutOfReach) else InputError
        raise kind(f"{subject}: {error}") from None
    except (NoTheory, TooCostly) as error:
        advice = " Raise run.theory_seconds." if isinstance(error, OverBudget) else ""
        raise InputError(f"{needs_theory(problem.sampling)}, but {error}.{advice}") from None
