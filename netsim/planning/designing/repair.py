"""The design for the nodes that are left when some have died. It depends only on which those are, and never fails."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from netsim.arrays import Array, abs2
from netsim.errors import InputError, counted
from netsim.planning.checks.cuts import parts_of
from netsim.planning.designing.problem import Damage, DesignProblem
from netsim.planning.designing.record import Design
from netsim.recovery import is_recoverable
from netsim.theory import NoTheory, Steady, TooCostly, small_step_lms
from netsim.theory.base import Worst

_LEAST_SECONDS = 10.0  # for the theory, however little the scenario allows for its predictions
_SHARE_OF_BEST = 0.96  # of the best speed: what a repair aims at if the target is out of reach
_NO_TARGET = 1e100
_HALVINGS = 4  # of the highest probabilities, if those are unstable


class _Figures(NamedTuple):
    """A design's speed, which is 1 − its rate or 0 if it is unstable, and its MSE."""

    speed: float
    mse: float


def _as_repaired(problem: DesignProblem, intact: Design) -> DesignProblem:
    """Fix all that a repair leaves as it is, and take out the crashes that the first design allowed for."""
    sampling, talk = problem.sampling, intact.talk_probability or 1.0
    optimise = [each for each in sampling.optimise if each == "steps"]
    objective = "samples" if sampling.for_lifetime else sampling.objective
    regimes = []
    for system in problem.regimes if sampling.is_joint or sampling.for_lifetime else problem.for_plain_design().regimes:
        system = replace(system, faults=[each for each in system.faults if not each[0].fault.is_crash])
        if links := system.links:
            system = replace(system, links=replace(links, availability=talk * links.availability)).with_weights(
                intact.weights
            )
        regimes.append(system)
    return replace(
        problem,
        sampling=sampling.model_copy(update={"optimise": optimise, "objective": objective, "spare": 0}),
        step=None if optimise else intact.step / problem.step_shape,
        regimes=regimes,
        theory_seconds=max(_LEAST_SECONDS, problem.theory_seconds),
        traffic=None,
        only_feasibility=True,
        damage=None,
    )


class _Part:
    """The nodes of the mask `members`, which still hang together, as a design problem of their own."""

    def __init__(self, problem: DesignProblem, members: Array, share: float) -> None:
        sampling = problem.sampling
        self.target = _Figures(1 - (sampling.target_rate or 1), share * (sampling.target_mse or _NO_TARGET))
        self._members = members
        self._kept: Array | slice = slice(None)  # the nodes that the problem has
        ceiling = problem.probability * members
        if problem.regimes:
            regimes = [each.with_crash(np.flatnonzero(~members).tolist()) for each in problem.regimes]
            self._problem = replace(problem, probability=ceiling, regimes=regimes)
        elif not problem.in_network:
            self._problem = replace(problem, probability=ceiling)
        else:  # the fault-free theory of a smaller network is the quicker one
            self._kept = kept = np.flatnonzero(members)
            weights = None if problem.weights is None else problem.weights[kept][:, kept]
            assert problem.step is not None
            self._problem = replace(
                problem,
                basis=problem.basis[kept],
                noise_variance=problem.noise_variance[kept],
                probability=ceiling[kept],
                step=problem.step[kept],
                step_shape=problem.step_shape[kept],
                weights=None
                if weights is None
                else sparse.csr_array(weights + sparse.diags_array(1 - weights.sum(axis=1))),
            )

    def figures(self, probability: Array, step: Array) -> _Figures:
        """Judge a design of the whole network by the exact theory, or without one by that for small steps."""
        problem, probability, step = self._problem, (probability * self._members)[self._kept], step[self._kept]
        if not is_recoverable(problem.basis, probability * step):
            return _Figures(0.0, np.inf)
        with contextlib.suppress(TooCostly, NoTheory):
            if problem.regimes or problem.traits.exact_theory:
                exact: Steady = (
                    Worst(problem.under_faults(probability, step))
                    if problem.regimes
                    else problem.theory(probability, step)
                )
                return _Figures(1 - exact.rate, exact.mse) if exact.stable else _Figures(0.0, np.inf)
        mse, rate = small_step_lms(
            problem.basis, probability, problem.noise_variance, step.mean() / (len(step) if problem.in_network else 1)
        )
        return _Figures(1 - rate, mse)

    def solved(
        self, solve: Callable[[DesignProblem], Design], step: Array, **targets: object
    ) -> tuple[Array, Array] | None:
        """Design for some `targets`, and give the whole network's probabilities and steps. None if that fails."""
        problem = self._problem
        if most_samples := problem.sampling.max_samples:
            targets.setdefault("max_samples", most_samples)
        try:
            found = solve(replace(problem, sampling=problem.sampling.model_copy(update=targets)))
        except InputError:
            return None
        probability, step = np.zeros(len(step)), step.copy()
        probability[self._kept], step[self._kept] = found.probability, found.step
        return probability, step


def _repair_part(
    problem: DesignProblem, part: _Part, intact: Design, solve: Callable[[DesignProblem], Design]
) -> tuple[tuple[Array, Array], str]:
    """Give one part's probabilities and steps, and what it cannot achieve, or ""."""
    sampling, target, before = problem.sampling, part.target, (intact.probability, intact.step)
    now = part.figures(*before)
    if sampling.objective == "samples" and now.speed >= target.speed and now.mse <= target.mse:
        return before, ""
    mse = sampling.target_mse and target.mse
    if found := part.solved(solve, intact.step, target_mse=mse):
        return found, ""
    if sampling.optimise:
        found = part.solved(solve, intact.step, objective="rate", target_rate=None, target_mse=mse)
    else:
        fuller = [(problem.probability / 2**each, intact.step) for each in range(_HALVINGS)]
        speed, fastest = max(
            ((part.figures(*each).speed, each) for each in [before, *fuller]), key=lambda pair: pair[0]
        )
        rate = 1 - min(target.speed or 1, _SHARE_OF_BEST * speed)
        relaxed = {"objective": "samples", "target_rate": rate, "max_samples": None}
        for most in (target.mse, _NO_TARGET) if speed > 0 else ():
            if found := part.solved(solve, intact.step, **relaxed, target_mse=most):
                break
        found = found or fastest
    best = part.figures(*(found or before))
    if not best.speed:
        return found or before, "no stable design was found for the nodes that are left"
    missed = []
    if best.speed < target.speed:
        missed.append(f"target_rate = {sampling.target_rate:g}")
    if best.mse > target.mse:
        missed.append(f"target_mse = {sampling.target_mse:g}")
    they = "They" if sampling.under_faults else "Without other faults, they"
    reached = f"{they} go on with a rate of {1 - best.speed:.6g} and an MSE of {best.mse:.3g}"
    return found or before, f"the nodes that are left cannot meet {' or '.join(missed)}. {reached}" if missed else ""


def repaired(problem: DesignProblem, solve: Callable[[DesignProblem], Design]) -> Design:
    """Design for the nodes that `problem.damage` leaves, with `solve` for each part that still hangs together.

    A part that still meets the targets keeps its design. One that cannot meet them gets the best that is found, and the
    result's `warnings` give the cause.
    """
    assert isinstance(problem.damage, Damage)
    intact, dead, network = problem.damage
    up = ~np.isin(np.arange(len(problem.basis)), dead)
    problem = _as_repaired(problem, intact)
    parts = parts_of(network, up) if network else np.zeros(len(up), int)
    masks = sorted((up & (parts == each) for each in np.unique(parts[up])), key=lambda mask: -mask.sum())
    causes = [f"the network is cut into {len(masks)} parts, which each learn alone"] * (len(masks) > 1)
    probability, step = np.zeros(len(up)), intact.step.copy()
    for members in masks:
        if is_recoverable(problem.basis, problem.probability * members):
            found, cause = _repair_part(problem, _Part(problem, members, members.sum() / up.sum()), intact, solve)
        else:  # they can still learn their own values, where the step is stable
            is_stable = intact.step * abs2(problem.basis).sum(axis=1) <= 1
            found = np.where(is_stable, problem.probability, intact.probability), intact.step
            cause = f"a part of {counted(int(members.sum()), 'node')} cannot recover the signal"
        probability[members], step[members] = (each[members] for each in found)
        causes += [cause] * bool(cause)
    return Design(probability, step, intact.chosen_step, warnings=list(dict.fromkeys(causes)))
