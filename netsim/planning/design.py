"""Choosing where to sample, how often, and with what step."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from threadpoolctl import threadpool_limits

from netsim.arrays import Array
from netsim.diffusion.kernels.draws import generator
from netsim.errors import InputError
from netsim.planning.own_design import own_design
from netsim.planning.problem import DesignProblem
from netsim.planning.steps import auto_step, auto_step_for_target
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
from netsim.theory import TooCostly


@dataclass(frozen=True)
class Design:
    probability: Array
    step: Array
    chosen_step: float | None  # what "auto" came to
    bound: float | None = None  # no set of this size has a lower BLUE MSE
    warnings: list[str] = field(default_factory=list)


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


def _design_set(problem: DesignProblem) -> Design:
    sampling, probability, bound = problem.sampling, np.zeros(len(problem.basis)), None
    if callable(sampling.method):
        probability = own_design(problem, _size(problem))
    else:
        chosen = SET_DESIGNS[sampling.method](problem)
        probability[chosen] = problem.probability[chosen]
    by_blue = sampling.method in ("greedy", "convex") and sampling.criterion == "A" and problem.prior_variance is None
    if by_blue or sampling.method == "sparse":
        noise = problem.noise_variance
        relaxed = relax(problem.basis, len(chosen), "A", noise, include=problem.include, exclude=problem.exclude)
        bound = relaxed.bound if noise.any() else 0.0
    auto = auto_step(problem, probability) if problem.step is None else None
    return Design(probability, problem.step_shape * (auto or problem.step), auto, bound)


def _design_probabilities(problem: DesignProblem) -> Design:
    rate, mse = problem.sampling.target_rate or 0.0, problem.sampling.target_mse or 0.0
    auto = auto_step_for_target(problem, mse) if problem.step is None else None
    step = problem.step_shape * (auto or problem.step)
    if not step.any():
        raise InputError("algorithm.step is 0 at every node.")
    effective = float(step.mean()) / (len(step) if problem.in_network else 1)
    goals, why = (effective, rate, mse, problem.noise_variance, problem.probability), ""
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
        raise InputError(f"sampling: {error}") from None
