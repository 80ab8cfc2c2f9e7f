"""The designs that choose each node's probability: alone, jointly, for the lifetime, and with spares."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from netsim.errors import InputError
from netsim.planning.designing.lifetime import LifetimeDesign, design_for_lifetime, share_of_best
from netsim.planning.designing.optimised import for_talk_probability, optimised_design
from netsim.planning.designing.problem import DesignProblem
from netsim.planning.designing.record import Design
from netsim.planning.designing.spares import against_crashes
from netsim.planning.designing.steps import auto_step_for_target
from netsim.planning.sharing import shared
from netsim.sampling import (
    meet_targets,
    probabilistic_design,
)
from netsim.sampling.targets import meet_targets_under_faults
from netsim.theory import System, TooCostly

_LIFETIME_SHAPINGS = 2


@shared
def design_probabilities(problem: DesignProblem, spare: int = 0) -> Design:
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
def design_jointly(problem: DesignProblem) -> Design:
    """Make the design of `sampling.optimise` or of another objective, beside that of the probabilities alone."""
    plain = None
    if (
        problem.sampling.target_rate
        and problem.sampling.target_mse
        and not (problem.include or (problem.only_feasibility and problem.sampling.repair))
    ):
        with contextlib.suppress(InputError, TooCostly):
            plain = design_probabilities(problem.for_plain_design())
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
def design_lifetime(problem: DesignProblem) -> Design:
    """Make the probabilistic design for the longest lifetime, starting from that for the fewest samples."""
    is_ideal = (
        problem.traits.exact_theory and problem.weights is not None and not any(s.faults for s in problem.regimes)
    )
    fewest_samples = None
    with contextlib.suppress(InputError):  # another step may still meet the targets
        plain = design_probabilities(replace(problem, regimes=()) if is_ideal else problem)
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
def design_spare_probabilities(problem: DesignProblem) -> Design:
    """Make the probabilistic design with `sampling.spare`. Its price is against the same search without spares."""

    def solve(regimes: Sequence[System], _: Sequence[System] = ()) -> Design:
        with_step = replace(problem, regimes=regimes, step=intact.step / problem.step_shape)
        return design_probabilities(with_step, problem.sampling.spare)

    intact = design_probabilities(problem)
    return replace(against_crashes(problem, intact, solve, spread_first=True), chosen_step=intact.chosen_step)
