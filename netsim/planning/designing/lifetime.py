"""The design for the longest lifetime: the sampling probabilities, the step, and how often neighbours talk.

Two neighbours talk in a round with one probability t, by a schedule that both know, so that neither sends or listens
in vain. That is the network's `availability`, which the exact theory covers. For each of a few shapes of the sampling
probabilities, the search finds the least t at which some step meets both targets, and keeps the longest lifetime.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy
from scipy.linalg import block_diag, null_space

from netsim.arrays import Array, abs2
from netsim.errors import InputError
from netsim.planning.designing.problem import DesignProblem
from netsim.planning.predicting.energy import awake_and_dropped
from netsim.theory.base import Worst

# The targets are met with this much to spare, so that a measured run meets them too.
_AIMED_SPEED = 1.04  # (1 − the rate) / (1 − the target rate)
_AIMED_MSE = 0.97  # of the target
_LEAST_TALK = 1e-3
_TALK_TOLERANCE = 1.03  # the ratio of two values of t that are not told apart
LARGEST_GAIN = 1.5  # μ_i ‖u_i‖² at any sensor. At 2, a sample no longer shrinks the error
_STEP_FACTOR = 1.3  # from one step that is tried to the next
_MOST_HALVINGS = 8  # of the probabilities, if samples cost energy
_MOST_UNKNOWNS_FOR_BOUND = 1500  # nodes × bandwidth


class LifetimeDesign(NamedTuple):
    """A design that meets both targets, and how long it lasts."""

    probability: Array
    step: float  # the factor on `DesignProblem.step_shape`, and on `DesignProblem.step` if that is given
    talk: float
    lifetime: float  # in rounds. Without batteries, each node is taken to have one joule


class _Search:
    """Evaluates candidate designs by the exact theory."""

    def __init__(self, problem: DesignProblem) -> None:
        assert problem.traffic is not None
        self.problem = problem
        self.traffic = problem.traffic
        self.steps = problem.step_shape * (1 if problem.step is None else problem.step)
        self._target_rate = problem.sampling.target_rate or 0.0
        self._target_mse = problem.sampling.target_mse or 0.0
        self._awake, self._dropped = awake_and_dropped(self.traffic, list(problem.regimes[-1].faults))
        self._larger_steps_may_help = problem.step is None and any(s.drift or s.faults for s in problem.regimes)
        battery = self.traffic.radio.battery
        self._battery = battery if np.isfinite(battery).any() else np.ones(len(battery))

    def lifetime(self, probability: Array, talk: float) -> float:
        """Compute the rounds that the first battery to run out lasts."""
        traffic = replace(self.traffic, samples=probability, availability=talk * self.traffic.availability)
        with np.errstate(divide="ignore"):
            return float((self._battery / traffic.joules_a_round(self._awake, self._dropped)).min())

    def _theory(self, probability: Array, step: float, talk: float) -> Worst:
        regimes = [
            replace(each, links=replace(each.links, availability=talk * each.links.availability))
            for each in self.problem.regimes
            if each.links
        ]
        return Worst(replace(self.problem, regimes=regimes).under_faults(probability, step * self.steps))

    def meeting_targets(self, probability: Array, talk: float) -> LifetimeDesign | None:
        """Return the design with these probabilities and t, or None if no step lets it meet both targets.

        The least step that is fast enough lets in the least noise. But the error from a drift, or from noise on the
        links, falls as the step grows, so larger ones are tried for as long as they help.
        """
        step = self._least_fast_step(probability, talk)
        previous_mse = math.inf
        while step is not None and self._is_allowed(probability, step):
            theory = self._theory(probability, step, talk)
            if not theory.mse < previous_mse or theory.rate > self._target_rate:
                break
            if theory.mse <= _AIMED_MSE * self._target_mse:
                return LifetimeDesign(probability, step, talk, self.lifetime(probability, talk))
            previous_mse = theory.mse
            step = float(f"{_STEP_FACTOR * step:.3g}") if self._larger_steps_may_help else None
        return None

    def _is_allowed(self, probability: Array, step: float) -> bool:
        largest = step * self.steps[probability > 0].max()
        return bool("steps" not in self.problem.sampling.optimise or largest <= self.problem.max_step)

    def confirmed(self, design: LifetimeDesign) -> LifetimeDesign | None:
        """Return `design` with its lifetime filled in, or None if it misses a target."""
        theory = self._theory(design.probability, design.step, design.talk)
        meets = theory.rate <= self._target_rate and theory.mse <= self._target_mse
        meets = meets and self._is_allowed(design.probability, design.step)
        return design._replace(lifetime=self.lifetime(design.probability, design.talk)) if meets else None

    def _least_fast_step(self, probability: Array, talk: float) -> float | None:
        @cache
        def spare_speed(log_step: float) -> float:
            rate = self._theory(probability, math.exp(log_step), talk).rate
            return (1 - rate) / (1 - self._target_rate) - _AIMED_SPEED

        if self.problem.step is not None:
            return 1.0 if spare_speed(0.0) >= 0 else None
        basis = self.problem.basis
        slowest = np.linalg.eigvalsh((basis.conj().T * (probability * self.steps)) @ basis)[0] / len(basis)
        highest = math.log(LARGEST_GAIN / (self.steps * abs2(basis).sum(axis=1))[probability > 0].max())
        if "steps" in self.problem.sampling.optimise:
            highest = min(highest, math.log(0.99 * self.problem.max_step / self.steps[probability > 0].max()))
        if slowest <= 0:
            return None
        # Start from a quarter of the step that a network which mixed perfectly would need.
        low = min(highest, math.log((1 - self._target_rate) / (8 * slowest)))
        if spare_speed(highest) < 0:
            return None
        found = low if spare_speed(low) >= 0 else scipy.optimize.brentq(spare_speed, low, highest, xtol=0.005)
        return float(f"{math.exp(found):.3g}")

    def improved(self, probability: Array, best: LifetimeDesign | None) -> LifetimeDesign | None:
        """Return the design with these probabilities and the least t, if it outlasts `best`, and otherwise `best`."""

        def gain(log_talk: float) -> float:
            return self.lifetime(probability, math.exp(log_talk)) / best.lifetime - 1.001 if best else 1.0

        if not gain(math.log(_LEAST_TALK)) > 0:
            return best
        high = 1.0 if gain(0.0) >= 0 else math.exp(scipy.optimize.brentq(gain, math.log(_LEAST_TALK), 0.0))
        found = self.meeting_targets(probability, high)
        if found is None:
            return best
        low = _LEAST_TALK
        while found.talk / low > _TALK_TOLERANCE:
            talk = float(f"{max(found.talk / 2, math.sqrt(low * found.talk)):.3g}")
            if lower := self.meeting_targets(probability, talk):
                found = lower
            else:
                low = talk
        return found


def _shapes(problem: DesignProblem, fewest_samples: Array | None) -> Iterator[Array]:
    """Yield the sampling probabilities to try, each as high as `max_probability` allows."""
    ceiling = problem.probability
    yield ceiling
    noise = problem.noise_variance
    if noise.all() and np.ptp(noise) > 0:  # as least squares weighs the samples
        yield ceiling * noise[ceiling > 0].min() / noise
    if fewest_samples is not None:
        sampled = fewest_samples > 0
        scaled = np.minimum(ceiling, fewest_samples * (ceiling[sampled] / fewest_samples[sampled]).min())
        yield (scaled + ceiling) / 2
        yield scaled


def design_for_lifetime(problem: DesignProblem, fewest_samples: LifetimeDesign | None) -> LifetimeDesign:
    """Find a design that meets both targets by the exact theory, and whose first battery lasts long.

    Parameters
    ----------
    problem : DesignProblem
        With `traffic` and `regimes`.
    fewest_samples : LifetimeDesign or None
        The design for the fewest samples, if there is one, with any `lifetime`. The result lasts at least as long.

    Raises
    ------
    InputError
        If no design is found.
    """
    search = _Search(problem)
    best = fewest_samples and search.confirmed(fewest_samples)
    halvings = _MOST_HALVINGS if search.traffic.radio.sample_energy else 0
    for shape in _shapes(problem, fewest_samples.probability if fewest_samples else None):
        for halved in range(halvings + 1):
            best = search.improved(shape / 2**halved, best)
    if best is None:
        raise InputError(
            "no design meets both target_rate and target_mse, even if neighbours talk in every round. "
            'Raise a target, add links, or set algorithm.step = "auto".'
        )
    return best


def share_of_best(problem: DesignProblem, found: LifetimeDesign) -> float | None:
    """Bound from below how long `found` lasts, as a share of the best of all designs with one t for every link.

    No sample corrects an error e with e_i ⊥ u_i at every node, so only talking can shrink it. For the mean weights
    W(t) = I − t (I − W), the mean error then shrinks by no factor below 1 / min eᴴ W(t)⁻¹ e, whatever the probabilities
    and the steps. That gives a least t, and nothing lasts longer than that t with no samples at all.

    Returns None under faults, for weights that are not symmetric, or for a large network.
    """
    system = problem.regimes[-1]
    nodes, width = problem.basis.shape
    if problem.weights is None or any(each.faults for each in problem.regimes) or system.recursion != "atc":
        return None
    if nodes * width > _MOST_UNKNOWNS_FOR_BOUND or abs(problem.weights - problem.weights.T).max() > 1e-12:
        return None
    gaps, modes = np.linalg.eigh(np.eye(nodes) - problem.weights.toarray())
    unseen = block_diag(*(null_space(row[None]) for row in problem.basis))
    in_modes = np.kron(modes.T, np.eye(width)) @ unseen

    def spare_speed(talk: float) -> float:
        inverse = np.repeat(1 / (1 - talk * gaps), width)
        least = np.linalg.eigvalsh((in_modes.conj().T * inverse) @ in_modes)[0]
        return float(least**2 * (problem.sampling.target_rate or 0.0) - 1)

    highest = min(found.talk, 0.99 / gaps[-1]) if gaps[-1] > 0 else 0.0  # up to which W(t) is positive definite
    if not unseen.size or not highest:
        least_talk = 0.0
    else:
        least_talk = (
            highest if spare_speed(highest) <= 0 else scipy.optimize.brentq(spare_speed, 0.0, highest, rtol=1e-3)
        )
    longest = _Search(problem).lifetime(0 * found.probability, least_talk)
    return found.lifetime / longest if math.isfinite(longest) else None
