"""The design of the whole network: the probabilities, with the steps and the weights of `sampling.optimise`.

The search runs on the mean network, whose theory is quick, and exact where no fault acts. The exact theory then
corrects that for the faults, and confirms the result. Where it would take too long, the design keeps a wider margin
instead.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netsim import limits
from netsim.arrays import Array, abs2
from netsim.diffusion.kernels.draws import link_ids, pair_ids
from netsim.errors import InputError, OutOfReach
from netsim.planning.designing.confirming import correct, margins_of, sample_less
from netsim.planning.designing.lifetime import LARGEST_GAIN
from netsim.planning.designing.problem import DesignProblem
from netsim.planning.designing.record import Design, Searched, Spared
from netsim.planning.designing.spares import against_crashes
from netsim.planning.designing.steps import auto_step, auto_step_for_target
from netsim.progress import Steps
from netsim.recovery import is_recoverable
from netsim.sampling import greedy_design
from netsim.sampling.joint import FINE, Correction, Goal, JointSearch, MeanRegime
from netsim.sampling.variables import Choice, Freedom
from netsim.theory import System, TooCostly
from netsim.theory.mean_network import MeanNetwork

_MARGIN = 0.002  # the share by which the search aims inside each target
_MARGIN_FOR_SPARES = 0.03  # so that the crashes that are not designed for, which do little, break nothing
_MARGIN_IF_UNCONFIRMED = 0.03
_LEAST_GAIN = 1e-7  # μ ‖u‖²
_EVALUATIONS = 25  # of the theory, in one pass of the search
_RENEWALS, _RENEWALS_WITH_WEIGHTS = 4, 3  # of the candidates
_RADII = (0.5, 0.25)  # how far the design may move on each corrected gradient
_MOST_CORRECTIONS = 8
_POOR_GUIDE = 10.0  # the factor from a mean network's MSE to the exact one, beyond which a search is not trusted
_HOPELESS = 0.1  # the share by which a target is missed, beyond which no correction will meet it
_LEAST_SECONDS = 10.0  # for one exact theory. Under faults, it may take ten times as long
_USUAL_SPEED = 0.01  # without a target


def _goal(problem: DesignProblem, margin: float = 0.0) -> Goal:
    sampling = problem.sampling
    assert sampling.objective != "lifetime"
    return Goal(
        sampling.objective,
        sampling.target_rate and (1 - sampling.target_rate) * (1 + margin),
        sampling.target_mse and sampling.target_mse * (1 - margin),
        sampling.max_samples and sampling.max_samples * (1 - margin / 2),
    )


def _one_step(problem: DesignProblem) -> float | None:
    """Choose the value of `algorithm.step = "auto"`, unless the step is given or each node's is designed."""
    if problem.step is not None or "steps" in problem.sampling.optimise:
        return None
    plain, target = problem.for_plain_design(), problem.sampling.target_mse
    return auto_step_for_target(plain, target) if target else auto_step(plain, problem.probability)


def _freedom(problem: DesignProblem, one_step: float | None) -> Freedom:
    links = problem.regimes[0].links
    assert links is not None
    norms = abs2(problem.basis).sum(axis=1)
    most_probability = problem.probability * (norms > 1e-12 * norms.max())
    if "steps" in problem.sampling.optimise:
        most_step = np.full(len(norms), problem.max_step)
        least_step = most_step.clip(max=_LEAST_GAIN / norms.max())
    else:
        step = problem.step_shape * (one_step or problem.step)
        most_probability = most_probability * (step > 0)
        least_step = most_step = step.clip(1e-300)
    least_probability = np.zeros(len(norms))
    least_probability[problem.include] = most_probability[problem.include] = problem.probability[problem.include]
    edges = np.unique(pair_ids(link_ids(links.sources, links.targets)), return_inverse=True)[1]
    designs_weights = "weights" in problem.sampling.optimise and len(edges)
    return Freedom(
        least_probability, most_probability, least_step, most_step, edges if designs_weights else None, links.targets
    )


def _first_design(
    problem: DesignProblem, mean_regimes: list[MeanRegime], free: Freedom, speed: float
) -> tuple[Choice, Array]:
    """Choose a design that would have this `speed` in a network that mixed at once, and the mask of its sensors."""
    basis, (nodes, bandwidth) = problem.basis, problem.basis.shape
    step = (1 / abs2(basis).sum(axis=1).clip(1e-300)).clip(free.least_step, free.most_step)
    sensors = free.least_probability > 0
    for regime in mean_regimes:
        allowed = np.isin(np.arange(nodes), regime.network.up) & (free.most_probability > 0)
        if not is_recoverable(basis, allowed):
            raise InputError("The nodes that may be sampled cannot recover the signal, even all together.")
        size = min(3 * bandwidth, int(allowed.sum()))
        excluded = np.flatnonzero(~allowed).tolist()
        sensors[greedy_design(basis, size, "A", problem.noise_variance, exclude=excluded, polish=False)] = True
    least_information = np.linalg.eigvalsh((basis.conj().T * (sensors * step)) @ basis)[0]
    even = min(speed * nodes / 2 / least_information, (problem.sampling.max_samples or math.inf) / sensors.sum())
    links = problem.regimes[0].links
    assert links is not None
    probability = (even * sensors).clip(free.least_probability, free.most_probability)
    return Choice(probability, step, links.weights.mean(axis=0)), sensors


def _new_search(problem: DesignProblem, free: Freedom, goal: Goal, steps: Steps) -> JointSearch:
    limits.require_within(len(problem.basis), limits.DESIGNED_NODES, "the nodes of a joint design")
    mean_regimes = [MeanRegime(MeanNetwork.of(system)) for system in problem.regimes]
    speed = 1 - problem.sampling.target_rate if problem.sampling.target_rate else _USUAL_SPEED
    start, sensors = _first_design(problem, mean_regimes, free, speed)
    return JointSearch(mean_regimes, problem.basis, free, goal, start, sensors, speed, steps.advance)


def _explore(search: JointSearch) -> None:
    """Search far from the present design: first with its weights, and then with free ones if that is allowed."""
    for _ in range(_RENEWALS):
        search.improve(2, _EVALUATIONS)
        if not search.renew_candidates():
            break
    if search.freedom.edges is not None:
        for _ in range(_RENEWALS_WITH_WEIGHTS):
            search.improve(2, _EVALUATIONS, with_weights=True)
            search.renew_candidates()
    _meet_limits(search)


def _meet_limits(search: JointSearch) -> None:
    """Meet the limits closely, with the weights as they are."""
    search.improve(12, _EVALUATIONS, softness=FINE, until_met=True)


def _lower_step_limit(search: JointSearch) -> None:
    """Bound the steps below the largest present gain, as faults have made the design unstable."""
    free, choice = search.freedom, search.choice
    gains = choice.step * search.norms
    most_step = (0.7 * gains[choice.probability > 0].max() / search.norms.clip(1e-300)).clip(max=free.most_step)
    if (most_step < free.least_step)[choice.probability > 0].any():
        raise InputError("the step is unstable under the faults. Lower algorithm.step, or optimise the steps.")
    search.freedom = replace(free, most_step=most_step.clip(free.least_step))
    _meet_limits(search)


def _allow_for_faults(problem: DesignProblem, search: JointSearch) -> None:
    """Search again with the exact theory's corrections: first widely, and then ever nearer on its gradient."""
    for radius in (None, *_RADII):
        for _ in range(_MOST_CORRECTIONS):
            if correct(search, problem.regimes, _seconds(problem), with_slope=radius is not None):
                break
            _lower_step_limit(search)
        else:
            return
        if radius is None:
            _explore(search)
        else:
            search.improve(1, 2 * _EVALUATIONS, search.freedom.edges is not None, FINE, radius)


def _confirm(problem: DesignProblem, search: JointSearch) -> bool:
    """Correct the search by the exact theory until its design meets the targets. Return whether it does."""
    goal, margin = _goal(problem), _MARGIN
    if not all(regime.network.is_exact for regime in search.mean_regimes):
        _allow_for_faults(problem, search)
    for _ in range(_MOST_CORRECTIONS):
        if search.figures().shortfall(goal) > _HOPELESS:
            break
        if not correct(search, problem.regimes, _seconds(problem)):
            _lower_step_limit(search)
        elif search.figures().shortfall(goal) <= 0:
            return True
        else:
            search.goal, margin = _goal(problem, margin), 2 * margin  # or it might only creep up to the targets
            _meet_limits(search)
    return False


class _Outcome(NamedTuple):
    """A finished search, whether its design meets the targets, and whether the exact theory has confirmed that."""

    search: JointSearch
    is_met: bool
    is_exact: bool


def _seconds(problem: DesignProblem) -> float:
    return max(_LEAST_SECONDS, problem.theory_seconds) * (10 if any(each.faults for each in problem.regimes) else 1)


def _finished(problem: DesignProblem, search: JointSearch) -> _Outcome:
    """Bring the search to a design that meets the targets, if it can."""
    goal = _goal(problem)
    if search.figures().shortfall(goal) > _MARGIN:
        return _Outcome(search, is_met=False, is_exact=False)
    try:
        return _Outcome(search, _confirm(problem, search), is_exact=True)
    except TooCostly:
        search.goal = _goal(problem, _MARGIN_IF_UNCONFIRMED)
        for regime in search.mean_regimes:
            regime.correction = Correction(regime.correction.speed, regime.correction.on_mse(search.choice))
        _meet_limits(search)
        return _Outcome(search, search.figures().shortfall(goal) <= 0, is_exact=False)


def _best_found(problem: DesignProblem, one_step: float | None, plain: Design | None = None) -> _Outcome:
    """Run the whole search. The design `plain` is a second place to start from, if it is better than the result."""
    free, goal = _freedom(problem, one_step), _goal(problem)
    steps = Steps("Designing the network")
    passes = 2 * _RENEWALS + 6 + 2 * _RENEWALS_WITH_WEIGHTS * (free.edges is not None)
    steps.restart(_EVALUATIONS * passes * (2.5 if any(each.faults for each in problem.regimes) else 1))
    search = _new_search(problem, free, _goal(problem, _MARGIN), steps)
    given_weights = search.choice.weights
    _explore(search)
    best = _finished(problem, search)

    def is_better(other: JointSearch) -> bool:
        return not best.is_met or other.figures().cost(goal) < best.search.figures().cost(goal)

    if plain and (plain.step <= free.most_step * (1 + 1e-9))[plain.probability > 0].all():
        other = _new_search(problem, free, _goal(problem, _MARGIN), steps)
        other.choice, other.candidates = Choice(plain.probability, plain.step, given_weights), plain.probability > 0
        if is_better(other) and (second := _finished(problem, other)).is_met and is_better(other):
            best = second
    steps.finish()
    return best


def _nearest(problem: DesignProblem, one_step: float | None) -> _Outcome | None:
    """Search for the best rate within the target MSE, or else for the lowest MSE, with no target rate."""
    sampling = problem.sampling
    relaxations: list[dict[str, object]] = [{"objective": "rate"}] if sampling.target_rate else []
    relaxations += [{"objective": "mse", "target_mse": None}] if sampling.target_mse else []
    for changes in relaxations:
        relaxed = sampling.model_copy(update={"target_rate": None, **changes})
        if (found := _best_found(replace(problem, sampling=relaxed), one_step)).is_met:
            return found
    return None


def _out_of_reach(problem: DesignProblem, failed: Choice, nearest: _Outcome | None) -> InputError:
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
    rate = f"{1 - (1 - _MARGIN_IF_UNCONFIRMED) * best.speed:.{2 - math.floor(math.log10(best.speed))}f}"
    if nearest.search.goal.objective == "rate":
        within = f" that meets target_mse = {sampling.target_mse:g}" if sampling.target_mse else ""
        return OutOfReach(
            f"target_rate = {sampling.target_rate:g} cannot be met{capped}: the best rate found{within} is "
            f"{rate}. {advice}"
        )
    return InputError(
        f"target_mse = {sampling.target_mse:g} cannot be met{capped}: the lowest MSE found is "
        f"{(1 + _MARGIN_IF_UNCONFIRMED) * best.mse:.3g}, at a rate of {rate}. {advice}"
    )


def _meets_targets(problem: DesignProblem, other: _Outcome) -> bool:
    """Tell whether a design for another objective meets the targets. An unconfirmed rate needs a margin."""
    goal = _goal(problem)
    if not other.is_exact:
        goal = replace(goal, least_speed=_goal(problem, _MARGIN_IF_UNCONFIRMED).least_speed)
    return other.search.figures().shortfall(goal) <= 0


def _by_another_objective(problem: DesignProblem, one_step: float | None, first: Choice) -> _Outcome:
    """Find a design within the targets by another objective, after the search has ended on the design `first`.

    If the targets are not within reach, it raises `InputError` with the nearest that are.
    """
    other, goal = _nearest(problem, one_step), _goal(problem)
    if other is None or not _meets_targets(problem, other):
        raise _out_of_reach(problem, first, other)
    if other.is_exact and goal.objective == "samples":
        sample_less(other.search, problem.regimes, goal, _seconds(problem))
    return other


def _better_than(problem: DesignProblem, one_step: float | None, first: _Outcome) -> _Outcome | None:
    """Look for a better design than that of a `first` search, if the mean network may have misled it.

    Under a liar, for one, a search can miss targets that are within reach, or end far from the best.
    """
    if not first.is_met:
        return _by_another_objective(problem, one_step, first.search.choice)
    goal = _goal(problem)
    was_guided_well = all(each.correction.mse < _POOR_GUIDE for each in first.search.mean_regimes)
    if was_guided_well or goal.objective == "rate":  # the other search would seek the best rate too
        return None
    try:
        other = _by_another_objective(problem, one_step, first.search.choice)
    except InputError:
        return None
    return other if other.is_exact and other.search.figures().cost(goal) < first.search.figures().cost(goal) else None


def _with_spares(problem: DesignProblem, outcome: _Outcome) -> tuple[_Outcome, Spared | None]:
    """Go on with a search until its design keeps the targets after any `sampling.spare` crashes."""
    search = outcome.search

    def present() -> Design:
        return Design(*search.choice[:2], None, weights=None if search.freedom.edges is None else search.choice.weights)

    def solve(regimes: Sequence[System], new: Sequence[System]) -> Design:
        nonlocal outcome
        search.add_mean_regimes([MeanRegime(MeanNetwork.of(each)) for each in new])
        search.goal = _goal(problem, _MARGIN_FOR_SPARES)
        search.renew_candidates()
        _explore(search)
        outcome = _finished(replace(problem, regimes=regimes), search)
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
    one_step = _one_step(problem)
    outcome, spared = _best_found(problem, one_step, plain), None
    warnings = []
    if problem.only_feasibility:
        if not outcome.is_met:
            raise OutOfReach("not feasible.")
    elif better := _better_than(problem, one_step, outcome):
        outcome = better
        warnings.append("The search for the design did not settle, so a much better design may exist.")
    if problem.sampling.spare:
        (outcome, spared), plain = _with_spares(problem, outcome), None
    search, _, is_exact = outcome
    choice, figures = search.choice, search.figures()
    if problem.only_feasibility:
        return Design(choice.probability, choice.step, one_step)

    search.candidates = choice.probability > 0
    margins = margins_of(search, problem.regimes, _goal(problem), _seconds(problem) if is_exact else None)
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
    free = _freedom(problem, _one_step(problem))
    designs_steps = "steps" in problem.sampling.optimise
    if designs_steps:  # a node that seldom talks keeps the whole of its own update
        norms = abs2(problem.basis).sum(axis=1).clip(1e-300)
        free = replace(free, most_step=free.most_step.clip(max=LARGEST_GAIN / norms))
    steps = Steps("Designing the network")
    goal = Goal("rate", most_mse=problem.sampling.target_mse)
    search = _new_search(replace(problem, regimes=thinned), free, goal, steps)
    _explore(search)
    steps.finish()
    weights = None if free.edges is None else search.choice.weights
    probability = search.choice.probability
    shaped = replace(problem, probability=probability, regimes=[each.with_weights(weights) for each in problem.regimes])
    if designs_steps:
        shaped = replace(shaped, step=None, step_shape=np.where(probability > 0, search.choice.step, 0))
    return shaped, weights
