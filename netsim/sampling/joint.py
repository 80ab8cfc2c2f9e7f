"""The joint search for the probabilities, the steps and the weights of diffusion.

It is an augmented Lagrangian method around L-BFGS-B, on `ResolventTheory`. The problem is not convex, so it finds a
local optimum. Few nodes sample at the optimum, and the theory's cost grows with those that might. So the search keeps a
set of candidates, and now and then adds the nodes at which a first sample would help most.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
import scipy

from netsim.arrays import Array, abs2
from netsim.sampling.variables import Choice, Freedom, Variables
from netsim.theory.mean_network import MeanNetwork
from netsim.theory.mixing import Mixing
from netsim.theory.resolvent import ResolventTheory, SensorGradient

ROUGH, FINE = 1e-2, 2e-3  # how far `ResolventTheory` may overrate the rate, to keep it smooth: its `softness`
_TOLERANCE = 3e-4  # by which a constraint may be missed, as a share
_LARGEST_MEAN_GAIN = 1.8  # μ p ‖u‖². Near 2, a mode near −1 is slow, and the theory does not look there
_FIRST_PENALTY, _MOST_PENALTY = 10.0, 1e4
_MSE_CEILING = 1e3  # times the usual MSE: where the search's logarithm of it levels off
_SPEED_FLOOR = 0.03  # times the usual speed: below which the search's logarithm of it is linear
_TRIED_AT_ONCE = 150  # nodes, in finding what a first sample at each would bring
_MOST_WORK = 1.5e8  # candidates × nodes², beyond which each renewal adds only a few


@dataclass(frozen=True)
class Goal:
    """What to minimise, within which limits. A *speed* is 1 − the rate."""

    objective: Literal["samples", "rate", "mse"]
    least_speed: float | None = None
    most_mse: float | None = None
    most_samples: float | None = None


@dataclass(frozen=True)
class Correction:
    """How the exact theory differs from that of a `MeanNetwork`, near the design `at`.

    The exact speed is `speed` times the mean network's. The exact MSE is `mse` times its own, times the exponential of
    `slope` · (the design − `at`).
    """

    speed: float = 1.0
    mse: float = 1.0
    at: Choice | None = None
    slope: Choice | None = None

    def on_mse(self, choice: Choice) -> float:
        """Give the factor on the MSE of `choice`."""
        if self.at is None or self.slope is None:
            return self.mse
        change = sum(float(slope @ (now - at)) for slope, now, at in zip(self.slope, choice, self.at, strict=True))
        return self.mse * math.exp(min(max(change, -50), 50))


@dataclass
class MeanRegime:
    """The mean network of one regime, with what the search has kept from its last design.

    A *regime* is a set of faults that act together, under which the design must work: see `System.regimes`.
    """

    network: MeanNetwork
    correction: Correction = field(default_factory=Correction)
    _mixing: tuple[bytes, Mixing] | None = None
    _subspaces: list[Array] | None = None

    def theory(self, choice: Choice, candidates: Array, speed: float, softness: float) -> ResolventTheory:
        """Build the theory of `choice`, in which only the nodes in the mask `candidates` sample or might."""
        network = self.network
        if self._mixing is None or self._mixing[0] != choice.weights.tobytes():
            self._mixing = choice.weights.tobytes(), Mixing(network.of_round(choice.weights))
        sensors = np.flatnonzero(candidates[network.up])
        probability, step = (choice.probability[network.up] * network.awake)[sensors], choice.step[network.up][sensors]
        with np.errstate(all="ignore"):
            theory = ResolventTheory(
                network, self._mixing[1], sensors, probability, step, speed, softness, self._subspaces
            )
        self._subspaces = theory.modes.subspaces
        return theory

    def at_every_node(self, gradient: SensorGradient, candidates: Array) -> Array:
        """Give the sensors' part of a gradient in the shape (3, nodes), for p before a node's sleep is allowed for."""
        is_sensor = candidates[self.network.up]
        awake = self.network.awake[is_sensor]
        stacked = np.zeros((3, len(candidates)))
        stacked[:, self.network.up[is_sensor]] = np.array(gradient[:3]) * [awake, awake, awake**2]
        return stacked

    def log_mse_gradient(self, choice: Choice, candidates: Array, speed: float) -> Choice:
        """Differentiate the logarithm of the uncorrected MSE."""
        theory = self.theory(choice, candidates, speed, FINE)
        gradient = theory.gradient(1 / theory.mse, 0.0, with_weights=True)
        sensing = SensorGradient(*self.at_every_node(gradient, candidates))
        by_link = self.network.by_link(gradient.by_entry, choice.weights)
        return Choice(sensing.by_probability(*choice[:2]), sensing.by_step(*choice[:2]), by_link)


class Figures(NamedTuple):
    """A design's samples a round, and its speed and MSE in the worst regime."""

    samples: float
    speed: float
    mse: float

    def shortfall(self, goal: Goal) -> float:
        """Give the largest share by which a limit of `goal` is missed. It is 0 or less if all are met."""
        return max(
            1 - self.speed / goal.least_speed if goal.least_speed else -math.inf,
            1 - goal.most_mse / max(self.mse, 1e-300) if goal.most_mse else -math.inf,
            self.samples / goal.most_samples - 1 if goal.most_samples else -math.inf,
            -1.0 if self.speed > 0 else 1.0,
        )

    def cost(self, goal: Goal) -> float:
        """Give the figure that `goal` minimises."""
        return {"samples": self.samples, "rate": -self.speed, "mse": self.mse}[goal.objective]


def _log_ratio(mse: Array, reference: float) -> tuple[Array, Array]:
    """Give about log(`mse` / `reference`), and its derivative by log `mse`. It is finite even where `mse` is not."""
    inverse = reference / mse.clip(1e-9 * reference)
    floor = 1 / _MSE_CEILING
    return -np.log((inverse + floor) / (1 + floor)), inverse / (inverse + floor) * (mse > 1e-9 * reference)


class _Lagrangian(NamedTuple):
    """The augmented Lagrangian at one design, with its gradient.

    Attributes
    ----------
    constraints, multipliers : ndarray
        Each constraint, which is met if it is at most 0, and the next estimate of its multiplier.
    sensing : SensorGradient
        The part that comes through the theory, at every node.
    direct : Choice
        The rest, and all that comes through the weights.
    """

    value: float
    constraints: Array
    multipliers: Array
    sensing: SensorGradient
    direct: Choice


class JointSearch:
    """Improves a design, which it keeps in `choice`.

    Parameters
    ----------
    start : Choice
        The design to begin with.
    candidates : ndarray of shape (nodes,), of bool
        The nodes that may sample at first.
    speed : float
        The usual size of 1 − the rate.
    on_step : callable
        Is called for each design that is tried.

    Attributes
    ----------
    norms : ndarray of shape (nodes,)
        ‖u_i‖².
    """

    def __init__(
        self,
        mean_regimes: Sequence[MeanRegime],
        basis: Array,
        freedom: Freedom,
        goal: Goal,
        start: Choice,
        candidates: Array,
        speed: float,
        on_step: Callable[[], None] = lambda: None,
    ) -> None:
        self.mean_regimes, self.freedom, self.goal = mean_regimes, freedom, goal
        self.choice, self.candidates, self.speed = start, candidates, speed
        self.norms = abs2(basis).sum(axis=1)
        self._bandwidth = basis.shape[1]
        self._on_step = on_step
        self._softness = ROUGH
        self._penalty = _FIRST_PENALTY
        self._multipliers = np.zeros(2 * len(mean_regimes) + 1 + 2 * len(basis))
        self._scale = Figures(1.0, speed, 1.0)

    def add_mean_regimes(self, further: Sequence[MeanRegime]) -> None:
        """Have the design work in `further` regimes too."""
        self.mean_regimes = [*self.mean_regimes, *further]
        self._multipliers = np.zeros(2 * len(self.mean_regimes) + 1 + 2 * len(self.norms))

    def figures(self, softness: float = FINE) -> Figures:
        """Work out the figures of the present design, with each regime's correction."""
        theories = [regime.theory(self.choice, self.candidates, self.speed, softness) for regime in self.mean_regimes]
        return self._worst(self._corrected(theories, self.choice), self.choice)

    def _corrected(self, theories: list[ResolventTheory], choice: Choice) -> Array:
        """Give each regime's speed and MSE, in the shape (2, regimes)."""
        pairs = zip(theories, (regime.correction for regime in self.mean_regimes), strict=True)
        return np.array([(by.speed * (1 - each.rate), by.on_mse(choice) * each.mse) for each, by in pairs]).T

    def _worst(self, corrected: Array, choice: Choice) -> Figures:
        return Figures(float(choice.probability.sum()), float(corrected[0].min()), float(corrected[1].max()))

    @property
    def _most_row_sum(self) -> float:
        """Each node keeps a little weight for itself, or W could have an eigenvalue of −1."""
        return 1 - self.speed / 2

    def _lagrangian(self, choice: Choice, candidates: Array, with_weights: bool) -> _Lagrangian:
        self._on_step()
        goal, scale, nodes = self.goal, self._scale, len(candidates)
        theories = [regime.theory(choice, candidates, self.speed, self._softness) for regime in self.mean_regimes]
        speeds, mses = self._corrected(theories, choice)
        samples = choice.probability.sum()
        excess_mse, by_excess = _log_ratio(mses, goal.most_mse) if goal.most_mse else (-np.ones(len(mses)), 0.0)
        least_speed = goal.least_speed or self.speed / 100
        constraints = np.concatenate(
            [
                (least_speed - speeds) / self.speed,
                excess_mse,
                [samples / goal.most_samples - 1 if goal.most_samples else -1],
                choice.probability * choice.step * self.norms - _LARGEST_MEAN_GAIN,
                np.bincount(self.freedom.ends, choice.weights, nodes) - self._most_row_sum
                if with_weights
                else np.full(nodes, -1.0),
            ]
        )
        penalties = np.full(len(constraints), self._penalty)
        penalties[-nodes:] /= 10  # no single node's weights matter as much as a target
        prices = np.maximum(0, self._multipliers + penalties * constraints)
        value = float(((prices**2 - self._multipliers**2) / (2 * penalties)).sum())
        of_speed, of_mse, of_samples, of_gain, of_row = np.split(prices, np.cumsum([len(speeds)] * 2 + [1, nodes]))

        by_speed = -of_speed / self.speed
        by_log_mse = of_mse * by_excess
        by_samples = of_samples[0] / (goal.most_samples or 1)
        if goal.objective == "samples":
            value += samples / scale.samples
            by_samples += 1 / scale.samples
        elif goal.objective == "rate":
            least = _SPEED_FLOOR * self.speed
            value -= math.asinh(speeds.min() / least)
            by_speed[speeds.argmin()] -= 1 / math.hypot(speeds.min(), least)
        else:
            logarithms, slopes = _log_ratio(mses, scale.mse)
            value += logarithms.max()
            by_log_mse[mses.argmax()] += slopes[mses.argmax()]

        sensing = np.zeros((3, nodes))
        sensing[0] = of_gain * self.norms
        direct = [np.full(nodes, by_samples), np.zeros(nodes), of_row[self.freedom.ends]]
        for regime, theory, on_speed, on_mse in zip(self.mean_regimes, theories, by_speed, by_log_mse, strict=True):
            by_mse = on_mse / theory.mse if on_mse and theory.mse else 0.0
            gradient = theory.gradient(by_mse, -on_speed * regime.correction.speed, with_weights)
            sensing += regime.at_every_node(gradient, candidates)
            if with_weights:
                direct[2] += regime.network.by_link(gradient.by_entry, choice.weights)
            for part, slope in zip(direct, regime.correction.slope or (), strict=False):
                part += on_mse * slope
        return _Lagrangian(value, constraints, prices, SensorGradient(*sensing), Choice(*direct))

    def _minimise(self, evaluations: int, with_weights: bool, radius: float) -> Array:
        """Minimise the Lagrangian at fixed multipliers, within `radius` of the design. Return the constraints."""
        with_weights = with_weights and self.freedom.edges is not None
        variables = Variables(self.choice, self.freedom, self.candidates, self.norms, with_weights)
        tried: list[tuple[_Lagrangian, Choice]] = []

        def value_and_gradient(values: Array) -> tuple[float, Array]:
            choice = variables.choice(values)
            found = self._lagrangian(choice, self.candidates, with_weights)
            tried.append((found, choice))
            by_probability = found.direct.probability + found.sensing.by_probability(*choice[:2])
            by_step = found.direct.step + found.sensing.by_step(*choice[:2])
            return found.value, variables.gradient(choice, Choice(by_probability, by_step, found.direct.weights))

        options = {"maxfun": evaluations, "maxiter": evaluations, "maxcor": 40, "ftol": 1e-9, "gtol": 1e-5, "maxls": 12}
        bounds = scipy.optimize.Bounds(*variables.bounds(radius))
        scipy.optimize.minimize(
            value_and_gradient, variables.start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        best, self.choice = min(tried, key=lambda pair: pair[0].value)
        self._multipliers = best.multipliers
        return best.constraints

    def improve(
        self,
        passes: int,
        evaluations: int,
        with_weights: bool = False,
        softness: float = ROUGH,
        radius: float = 1e3,
        until_met: bool = False,
    ) -> None:
        """Minimise the Lagrangian and update its multipliers, up to so many `passes` of so many `evaluations`.

        It stops once the limits are met and the cost changes by under 0.03%, or with `until_met` by under 0.3%.
        `radius` bounds the change of each variable in a pass, as a share of its size.
        """
        self._softness, self._penalty = softness, _FIRST_PENALTY
        missed, cost = math.inf, math.inf
        for _ in range(passes):
            figures = self.figures(softness)
            if self.goal.objective == "rate" and figures.speed > 0:
                self.speed = figures.speed
            self._scale = Figures(figures.samples or 1.0, self.speed, figures.mse if 0 < figures.mse < math.inf else 1)
            if missed < _TOLERANCE and abs(figures.cost(self.goal) / cost - 1) < _TOLERANCE * (10 if until_met else 1):
                break
            cost = figures.cost(self.goal) or math.inf
            before, missed = missed, float(self._minimise(evaluations, with_weights, radius).max())
            if missed > max(_TOLERANCE, before / 3):
                self._penalty = min(_MOST_PENALTY, 3 * self._penalty)
        if with_weights:
            sums = np.bincount(self.freedom.ends, self.choice.weights, len(self.candidates)) / self._most_row_sum
            assert self.freedom.edges is not None
            excess = np.ones(self.freedom.edges.max(initial=0) + 1)
            np.maximum.at(excess, self.freedom.edges, sums[self.freedom.ends])
            self.choice = self.choice._replace(weights=self.choice.weights / excess[self.freedom.edges])

    def renew_candidates(self) -> int:
        """Drop the candidates that do not sample, and add the nodes at which a first sample would help most.

        Each gets the step at which it would. Returns how many were added.
        """
        free, choice = self.freedom, self.choice
        kept = choice.probability > 0
        others = np.flatnonzero(~kept & (free.most_probability > 0))
        step, benefit = choice.step.copy(), np.zeros(len(kept))
        for part in np.array_split(others, max(1, -(-len(others) // _TRIED_AT_ONCE))):
            tried = kept.copy()
            tried[part] = True
            found = self._lagrangian(choice, tried, with_weights=False)
            fixed, linear, quadratic = (each[part] for each in (found.direct.probability, *found.sensing[:2]))
            best = -linear / (2 * np.maximum(quadratic, 1e-300))
            step[part] = best.clip(free.least_step[part], free.most_step[part])
            benefit[part] = -(fixed + step[part] * (linear + step[part] * quadratic))
        room = int(_MOST_WORK / len(kept) ** 2) - kept.sum()
        count = max(self._bandwidth // 2, 1, min(room, max(2 * self._bandwidth, kept.sum() // 2)))
        ranked = np.argsort(-benefit, kind="stable")[:count]
        added = ranked[benefit[ranked] > _TOLERANCE / self._scale.samples]
        kept[added] = True
        if kept.any():
            self.candidates, self.choice = kept, choice._replace(step=np.where(kept, step, choice.step))
        return len(added)
