"""Choosing where to sample, how often, and with what step."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from threadpoolctl import threadpool_limits

from netsim.arrays import Array
from netsim.diffusion.kernels.draws import generator
from netsim.errors import InputError, some_of
from netsim.planning.designing.own_design import own_design
from netsim.planning.designing.problem import DesignProblem
from netsim.planning.designing.steps import auto_step, auto_step_for_target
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
from netsim.sampling.spare import WorstCase, spare_design, survived, worst_case
from netsim.sampling.targets import meet_targets_under_faults
from netsim.theory import NoTheory, TooCostly
from netsim.theory.base import OverBudget


@dataclass(frozen=True)
class Design:
    probability: Array
    step: Array
    chosen_step: float | None  # what "auto" came to
    bound: float | None = None  # no set of this size has a lower BLUE MSE
    warnings: list[str] = field(default_factory=list)
    worst_case: WorstCase | None = None  # with sampling.spare


def _size(problem: DesignProblem) -> int:
    return problem.basis.shape[1] if problem.sampling.size == "bandwidth" else problem.sampling.size


def _by_criterion(method: Callable[..., Array]) -> Callable[[DesignProblem], Array]:
    return lambda p: method(
        p.basis,
        _size(p),
        p.sampling.criterion,
        p.noise_variance,
        include=p.include,
        exclude=p.exclude,
        polish=p.sampling.polish,
    )


def _greedy(p: DesignProblem) -> Array:
    if p.prior_variance is None:
        return _by_criterion(greedy_design)(p)
    constraints = {"include": p.include, "exclude": p.exclude}
    return posterior_design(
        p.basis, p.prior_variance, _size(p), p.noise_variance, p.reporting, **constraints, polish=p.sampling.polish
    )


def _sparse(p: DesignProblem) -> Array:
    target = p.sampling.target_mse or 0.0
    return sparse_design(
        p.basis, target, p.noise_variance, include=p.include, exclude=p.exclude, polish=p.sampling.polish
    )


def _random(p: DesignProblem) -> Array:
    rng, strict = generator(p.seed, "sampling"), p.must_recover
    return random_design(p.basis, _size(p), rng, include=p.include, exclude=p.exclude, require_recovery=strict)


SET_DESIGNS: dict[str, Callable[[DesignProblem], Array]] = {
    "all": lambda problem: np.arange(len(problem.basis)),
    "given": lambda problem: np.array(problem.include, int),
    "random": _random,
    "greedy": _greedy,
    "convex": _by_criterion(convex_design),
    "sparse": _sparse,
}


def _fewest_without_spares(p: DesignProblem) -> int:
    try:
        return len(_sparse(p))
    except InputError:  # what can be reached is for the design with spares to say
        return max(p.basis.shape[1], len(p.include))


def _with_spares(p: DesignProblem) -> Array:
    sampling, sparse = p.sampling, p.sampling.method == "sparse"
    return spare_design(
        p.basis,
        _fewest_without_spares(p) if sparse else _size(p),
        sampling.spare,
        p.noise_variance,
        include=p.include,
        exclude=p.exclude,
        polish=sampling.polish,
        target_mse=sampling.target_mse if sparse else None,
    )


def _worst_case(problem: DesignProblem, sampled: Array) -> WorstCase:
    spare = problem.sampling.spare
    if (worst := worst_case(problem.basis, sampled, spare, problem.noise_variance)).mse == np.inf:
        raise InputError(
            f"spare = {spare} cannot be met: without the sensors {some_of(problem.labels.at(worst.failed))}, the "
            f"others cannot recover the signal. This set allows spare = {survived(problem.basis, sampled, spare)}."
        )
    return worst


def _design_set(problem: DesignProblem) -> Design:
    sampling, probability, bound = problem.sampling, np.zeros(len(problem.basis)), None
    if callable(sampling.method):
        probability = own_design(problem, _size(problem))
    else:
        for_spares = sampling.spare and sampling.method in ("greedy", "convex", "sparse")
        chosen = _with_spares(problem) if for_spares else SET_DESIGNS[sampling.method](problem)
        probability[chosen] = problem.probability[chosen]
    by_blue = sampling.method in ("greedy", "convex") and sampling.criterion == "A" and problem.prior_variance is None
    if by_blue or sampling.method == "sparse":
        noise = problem.noise_variance
        relaxed = relax(problem.basis, len(chosen), "A", noise, include=problem.include, exclude=problem.exclude)
        bound = relaxed.bound if noise.any() else 0.0
    auto = auto_step(problem, probability) if problem.step is None else None
    worst = _worst_case(problem, np.flatnonzero(probability)) if sampling.spare else None
    return Design(probability, problem.step_shape * (auto or problem.step), auto, bound, worst_case=worst)


def _design_probabilities(problem: DesignProblem) -> Design:
    rate, mse = problem.sampling.target_rate or 0.0, problem.sampling.target_mse or 0.0
    auto = auto_step_for_target(problem, mse) if problem.step is None else None
    step = problem.step_shape * (auto or problem.step)
    if not step.any():
        raise InputError("algorithm.step is 0 at every node.")
    effective = float(step.mean()) / (len(step) if problem.in_network else 1)
    goals, why = (effective, rate, mse, problem.noise_variance, problem.probability), ""
    if problem.regimes:
        found = meet_targets_under_faults(problem.basis, lambda p: problem.under_faults(p, step), *goals)
        return Design(found, step, auto)
    if problem.sampling.polish:
        why = "there is none for this algorithm"
        try:
            if problem.traits.exact_theory:
                return Design(meet_targets(problem.basis, lambda p: problem.theory(p, step), *goals), step, auto)
        except TooCostly as reason:
            why = str(reason)
    warning = (
        f"The design rests on the small-step formulas and may miss its targets. The exact theory is not used: {why}."
    )
    return Design(probabilistic_design(problem.basis, *goals), step, auto, warnings=[warning] if why else [])


def design(problem: DesignProblem) -> Design:
    try:
        with threadpool_limits(1):  # so that the coordinator and `netsim plan` agree to the bit
            return (_design_probabilities if problem.sampling.method == "probabilistic" else _design_set)(problem)
    except InputError as error:
        raise InputError(f"sampling{' under the faults' * bool(problem.regimes)}: {error}") from None
    except (NoTheory, TooCostly) as error:
        advice = " Raise run.theory_seconds." * isinstance(error, OverBudget)
        raise InputError(f"sampling.under_faults needs the exact theory, but {error}.{advice}") from None
