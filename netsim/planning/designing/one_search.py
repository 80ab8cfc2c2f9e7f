"""One search for a joint design, from the first design to the check by the exact theory.

The search runs on the mean network, whose theory is quick, and exact where no fault acts. The exact theory then
corrects that for the faults, and confirms the result. Where it would take too long, the design keeps a wider margin
instead.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netsim import limits
from netsim.arrays import Array, abs2
from netsim.diffusion.kernels.draws import link_ids, pair_ids
from netsim.errors import InputError
from netsim.planning.designing.confirming import correct
from netsim.planning.designing.problem import DesignProblem
from netsim.planning.designing.record import Design
from netsim.planning.designing.steps import auto_step, auto_step_for_target
from netsim.progress import Steps
from netsim.recovery import is_recoverable
from netsim.sampling import greedy_design
from netsim.sampling.joint import FINE, Correction, Goal, JointSearch, MeanRegime
from netsim.sampling.variables import Choice, Freedom
from netsim.theory import TooCostly
from netsim.theory.mean_network import MeanNetwork

_MARGIN = 0.002  # the share by which the search aims inside each target
MARGIN_IF_UNCONFIRMED = 0.03
_LEAST_GAIN = 1e-7  # μ ‖u‖²
_EVALUATIONS = 25  # of the theory, in one pass of the search
_RENEWALS, _RENEWALS_WITH_WEIGHTS = 4, 3  # of the candidates
_RADII = (0.5, 0.25)  # how far the design may move on each corrected gradient
_MOST_CORRECTIONS = 8
_HOPELESS = 0.1  # the share by which a target is missed, beyond which no correction will meet it
_LEAST_SECONDS = 10.0  # for one exact theory. Under faults, it may take ten times as long
_USUAL_SPEED = 0.01  # without a target


def goal_of(problem: DesignProblem, margin: float = 0.0) -> Goal:
    """Give the problem's objective and limits, with each target made stricter by the share `margin`."""
    sampling = problem.sampling
    assert sampling.objective != "lifetime"
    return Goal(
        sampling.objective,
        sampling.target_rate and (1 - sampling.target_rate) * (1 + margin),
        sampling.target_mse and sampling.target_mse * (1 - margin),
        sampling.max_samples and sampling.max_samples * (1 - margin / 2),
    )


def common_step(problem: DesignProblem) -> float | None:
    """Choose the value of `algorithm.step = "auto"`, unless the step is given or each node's is designed."""
    if problem.step is not None or "steps" in problem.sampling.optimise:
        return None
    plain, target = problem.for_plain_design(), problem.sampling.target_mse
    return auto_step_for_target(plain, target) if target else auto_step(plain, problem.probability)


def freedom_of(problem: DesignProblem, one_step: float | None) -> Freedom:
    """Give the bounds on each node's probability and step, and the edges whose weights may change."""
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


def new_search(problem: DesignProblem, free: Freedom, goal: Goal, steps: Steps) -> JointSearch:
    """Set up a search on each regime's mean network, from a first design. It reports its progress to `steps`."""
    limits.require_within(len(problem.basis), limits.DESIGNED_NODES, "the nodes of a joint design")
    mean_regimes = [MeanRegime(MeanNetwork.of(system)) for system in problem.regimes]
    speed = 1 - problem.sampling.target_rate if problem.sampling.target_rate else _USUAL_SPEED
    start, sensors = _first_design(problem, mean_regimes, free, speed)
    return JointSearch(mean_regimes, problem.basis, free, goal, start, sensors, speed, steps.advance)


def explore(search: JointSearch) -> None:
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
            if correct(search, problem.regimes, seconds_for_theory(problem), with_slope=radius is not None):
                break
            _lower_step_limit(search)
        else:
            return
        if radius is None:
            explore(search)
        else:
            search.improve(1, 2 * _EVALUATIONS, search.freedom.edges is not None, FINE, radius)


def _confirm(problem: DesignProblem, search: JointSearch) -> bool:
    """Correct the search by the exact theory until its design meets the targets. Return whether it does."""
    goal, margin = goal_of(problem), _MARGIN
    if not all(regime.network.is_exact for regime in search.mean_regimes):
        _allow_for_faults(problem, search)
    for _ in range(_MOST_CORRECTIONS):
        if search.figures().shortfall(goal) > _HOPELESS:
            break
        if not correct(search, problem.regimes, seconds_for_theory(problem)):
            _lower_step_limit(search)
        elif search.figures().shortfall(goal) <= 0:
            return True
        else:
            search.goal, margin = goal_of(problem, margin), 2 * margin  # or it might only creep up to the targets
            _meet_limits(search)
    return False


class Outcome(NamedTuple):
    """A finished search, whether its design meets the targets, and whether the exact theory has confirmed that."""

    search: JointSearch
    is_met: bool
    is_exact: bool


def seconds_for_theory(problem: DesignProblem) -> float:
    """Give the time that one exact theory may take in a search."""
    return max(_LEAST_SECONDS, problem.theory_seconds) * (10 if any(each.faults for each in problem.regimes) else 1)


def finished(problem: DesignProblem, search: JointSearch) -> Outcome:
    """Bring the search to a design that meets the targets, if it can."""
    goal = goal_of(problem)
    if search.figures().shortfall(goal) > _MARGIN:
        return Outcome(search, is_met=False, is_exact=False)
    try:
        return Outcome(search, _confirm(problem, search), is_exact=True)
    except TooCostly:
        search.goal = goal_of(problem, MARGIN_IF_UNCONFIRMED)
        for regime in search.mean_regimes:
            regime.correction = Correction(regime.correction.speed, regime.correction.on_mse(search.choice))
        _meet_limits(search)
        return Outcome(search, search.figures().shortfall(goal) <= 0, is_exact=False)


def best_found(problem: DesignProblem, one_step: float | None, plain: Design | None = None) -> Outcome:
    """Run the whole search. The design `plain` is a second place to start from, if it is better than the result."""
    free, goal = freedom_of(problem, one_step), goal_of(problem)
    steps = Steps("Designing the network")
    passes = 2 * _RENEWALS + 6 + 2 * _RENEWALS_WITH_WEIGHTS * (free.edges is not None)
    steps.restart(_EVALUATIONS * passes * (2.5 if any(each.faults for each in problem.regimes) else 1))
    search = new_search(problem, free, goal_of(problem, _MARGIN), steps)
    given_weights = search.choice.weights
    explore(search)
    best = finished(problem, search)

    def is_better(other: JointSearch) -> bool:
        return not best.is_met or other.figures().cost(goal) < best.search.figures().cost(goal)

    if plain and (plain.step <= free.most_step * (1 + 1e-9))[plain.probability > 0].all():
        other = new_search(problem, free, goal_of(problem, _MARGIN), steps)
        other.choice, other.candidates = Choice(plain.probability, plain.step, given_weights), plain.probability > 0
        if is_better(other) and (second := finished(problem, other)).is_met and is_better(other):
            best = second
    steps.finish()
    return best
