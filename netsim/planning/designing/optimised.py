"""The design of the whole network: the probabilities, with the steps and the weights of `sampling.optimise`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netsim.arrays import Array, abs2
from netsim.errors import InputError, OutOfReach
from netsim.planning.designing.confirming import margins_of
from netsim.planning.designing.lifetime import LARGEST_GAIN
from netsim.planning.designing.one_search import (
    Outcome,
    best_found,
    common_step,
    explore,
    finished,
    freedom_of,
    goal_of,
    new_search,
    seconds_for_theory,
)
from netsim.planning.designing.other_objectives import better_than
from netsim.planning.designing.problem import DesignProblem
from netsim.planning.designing.record import Design, Searched, Spared
from netsim.planning.designing.spares import against_crashes
from netsim.progress import Steps
from netsim.sampling.joint import Goal, MeanRegime
from netsim.theory import System
from netsim.theory.mean_network import MeanNetwork

_MARGIN_FOR_SPARES = 0.03  # so that the crashes that are not designed for, which do little, break nothing


def _with_spares(problem: DesignProblem, outcome: Outcome) -> tuple[Outcome, Spared | None]:
    """Go on with a search until its design keeps the targets after any `sampling.spare` crashes."""
    search = outcome.search

    def present() -> Design:
        return Design(*search.choice[:2], None, weights=None if search.freedom.edges is None else search.choice.weights)

    def solve(regimes: Sequence[System], new: Sequence[System]) -> Design:
        nonlocal outcome
        search.add_mean_regimes([MeanRegime(MeanNetwork.of(each)) for each in new])
        search.goal = goal_of(problem, _MARGIN_FOR_SPARES)
        search.renew_candidates()
        explore(search)
        outcome = finished(replace(problem, regimes=regimes), search)
        if not outcome.is_met:
            raise InputError("no design was found that meets the targets.")
        return present()

    spared = against_crashes(problem, present(), solve).spared
    search.mean_regimes = search.mean_regimes[: len(problem.regimes)]  # the margins are those without a crash
    return outcome, spared


def optimised_design(problem: DesignProblem, plain: Design | None) -> Design:
    """Search for the probabilities, and any steps and weights, that are best for `sampling.objective`.

    `plain` is the design of the probabilities alone, if there is one. It is kept if it meets the targets and is better.
    Raises `InputError` with the nearest targets that can be met, if no design is found.
    """
    one_step = common_step(problem)
    outcome, spared = best_found(problem, one_step, plain), None
    warnings = []
    if problem.only_feasibility:
        if not outcome.is_met:
            raise OutOfReach("not feasible.")
    elif better := better_than(problem, one_step, outcome):
        outcome = better
        warnings.append("The search for the design did not settle, so a much better design may exist.")
    if problem.sampling.spare:
        (outcome, spared), plain = _with_spares(problem, outcome), None
    search, _, is_exact = outcome
    choice, figures = search.choice, search.figures()
    if problem.only_feasibility:
        return Design(choice.probability, choice.step, one_step)

    search.candidates = choice.probability > 0
    margins = margins_of(search, problem.regimes, goal_of(problem), seconds_for_theory(problem) if is_exact else None)
    if not is_exact and not all(regime.network.is_exact for regime in search.mean_regimes):
        warnings.append(
            "The design allows only for the mean effect of lost messages and of nodes that are down, and may miss its "
            "targets: the exact theory would take too long. Raise run.theory_seconds, or check it by trials."
        )
    if plain and problem.sampling.objective == "samples" and plain.probability.sum() < figures.samples:
        warnings.append(
            "The design without sampling.optimise takes fewer samples. But it meets the rate only in the mean, or has "
            "a step above algorithm.max_step."
        )
    chapter_samples = float(plain.probability.sum()) if plain and problem.sampling.objective == "samples" else None
    return Design(
        choice.probability,
        np.where(search.candidates, choice.step, 0) if "steps" in problem.sampling.optimise else choice.step,
        one_step,
        warnings=warnings,
        weights=None if search.freedom.edges is None else choice.weights,
        searched=Searched(figures.mse, 1 - figures.speed, is_exact, chapter_samples, margins),
        spared=spared,
    )


def for_talk_probability(problem: DesignProblem, talk: float) -> tuple[DesignProblem, Array | None]:
    """Shape the design for the fastest learning within `target_mse`, where neighbours `talk` with this probability.

    Returns a problem for the design for lifetime, with that shape of the probabilities and the steps, and with those
    weights. Also returns the weights, if they were designed.
    """
    thinned = [
        replace(each, links=replace(each.links, availability=talk * each.links.availability))
        for each in problem.regimes
        if each.links
    ]
    free = freedom_of(problem, common_step(problem))
    designs_steps = "steps" in problem.sampling.optimise
    if designs_steps:  # a node that seldom talks keeps the whole of its own update
        norms = abs2(problem.basis).sum(axis=1).clip(1e-300)
        free = replace(free, most_step=free.most_step.clip(max=LARGEST_GAIN / norms))
    steps = Steps("Designing the network")
    goal = Goal("rate", most_mse=problem.sampling.target_mse)
    search = new_search(replace(problem, regimes=thinned), free, goal, steps)
    explore(search)
    steps.finish()
    weights = None if free.edges is None else search.choice.weights
    probability = search.choice.probability
    shaped = replace(problem, probability=probability, regimes=[each.with_weights(weights) for each in problem.regimes])
    if designs_steps:
        shaped = replace(shaped, step=None, step_shape=np.where(probability > 0, search.choice.step, 0))
    return shaped, weights
