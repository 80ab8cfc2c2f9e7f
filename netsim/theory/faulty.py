"""The exact theory under faults: the second moment of all the nodes' errors, carried from round to round."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from netsim.arrays import Array
from netsim.theory.base import Budget, NoTheory, TooCostly
from netsim.theory.cycle import MARGIN, Cycle
from netsim.theory.rounds import Round, StateLayout
from netsim.theory.system import Conditions, System

MOST_ENTRIES = 6000  # of the state; a dozen matrices of that size take 3.5 GB
_LONGEST_CYCLE = 100_000
_SETTLED = 1e-11


class FaultyTheory:
    """The exact mean-square behaviour of a rule under faults, drift or a changing network.

    It carries the second moment of all the nodes' errors from round to round. Each figure is computed when it is
    first asked for, and may then raise `TooCostly`. The rate and the steady state are those of the faults in the
    last round, as if they lasted for ever. Nodes that are down then keep the error that they had, and do not count
    in the rate.

    Parameters
    ----------
    system : System
        The rule, the network, the signal and the faults.
    probability : ndarray of shape (nodes,)
        Each node's probability of sampling in a round.
    step : ndarray of shape (nodes,)
        Each node's step size.
    seconds : float
        Roughly how long the computation may take. It is counted in operations, so the outcome is repeatable.

    Raises
    ------
    NoTheory
        If the faults' effects on the messages are not independent.
    TooCostly
        If the network is too large.

    Examples
    --------
    >>> system = System("lms", np.eye(1), signal=np.ones(1), noise_variance=np.full(1, 3.0), rounds=10)
    >>> round(FaultyTheory(system, probability=np.ones(1), step=np.full(1, 0.5)).mse, 9)  # μ r / (2 − μ)
    1.0
    """

    def __init__(self, system: System, probability: Array, step: Array, seconds: float = math.inf) -> None:
        self.system, self._probability, self._step, self._budget = system, probability, step, Budget(seconds)
        self._layout = StateLayout(system)
        links = system.links
        self._graphs, self._period = (len(links.weights), links.period) if links and len(links.weights) > 1 else (1, 1)
        if self._layout.size + len(system.basis) > MOST_ENTRIES:
            raise TooCostly(f"the network is too large: nodes × (1 + bandwidth × (1 + delay)) is over {MOST_ENTRIES:,}")
        if self._graphs * self._period > _LONGEST_CYCLE:
            raise TooCostly(f"the network's cycle is longer than {_LONGEST_CYCLE:,} rounds")
        self._budget.spend(1e5 * len(system.faults) ** 2)
        for span in system.spans:
            system.conditions(span.start)  # refuses what is not exact
        if system.recursion in ("nlms", "rls") and not np.isin(probability, (0, 1)).all():
            raise NoTheory("the set of samples is random")
        self._last = system.conditions(system.rounds, lasting=True)

    def _round(self, conditions: Conditions, graph: int) -> Round:
        self._budget.spend(2e7 + 1000 * len(conditions.delay) * self._layout.width)
        return Round(self._layout, conditions, graph, self._probability, self._step)

    def _down(self, conditions: Conditions) -> Array:
        return conditions.awake == 0 if self.system.links else np.zeros(1, bool)

    def _cycle(self, conditions: Conditions) -> Cycle:
        layout, live = self._layout, np.zeros(self._layout.size, bool)
        live[layout.errors], live[layout.held] = np.repeat(~self._down(conditions), layout.width), True
        rounds = [self._round(conditions, graph) for graph in range(self._graphs)]
        return Cycle([each for each in rounds for _ in range(self._period)], live, self._budget)

    @cached_property
    def cycle(self) -> Cycle:
        return self._cycle(self._last)

    @property
    def rate(self) -> float:
        """The factor by which the mean error's energy shrinks in a round, in the long run."""
        return self.cycle.rate

    def tangent(self) -> tuple[Array, Array]:
        """A cycle's mean matrix within its F slowest modes, and its derivative by each node's probability."""
        cycle, width = self.cycle, self._layout.width
        right, left = (cycle.slow_space(width, back, repeats=25) for back in (False, True))
        left = left @ np.linalg.pinv(right.conj().T @ left)
        stages = [(stage, each) for each in cycle.rounds for stage in each.stages]
        kicks, shows, dynamics = [], [], left.conj().T @ cycle.carry(right)
        for stage, each in stages:
            if stage is each.sampling and stage.gated:
                kicks.append(each.share[:, None] * (stage.gated.forms[:, : len(right)] @ right))
            right = stage.mean @ right
        for stage, each in reversed(stages):
            if stage is each.sampling and stage.gated:
                shows.append(left[stage.gated.targets].conj())
            left = stage.mean.conj().T @ left
        return dynamics, np.einsum("rif,rig->ifg", shows[::-1], kicks)

    @cached_property
    def left_behind(self) -> bool:
        """Whether the signal drifts away from something that stands still, such as a stuck sensor."""
        moved = np.eye(self._layout.size)[:, self._layout.walk]
        return bool(self.system.drift and (self._down(self._last).any() or self.cycle.carry(moved).any()))

    @property
    def stable(self) -> bool:
        """Whether the mean-square error settles at a finite value."""
        return not self.left_behind and self.cycle.stable

    def blows_up(self, round_: int) -> bool:
        """Test whether the faults of one round would make the error grow geometrically, if they lasted.

        Parameters
        ----------
        round_ : int

        Returns
        -------
        bool
        """
        last = round_ in self.system.fault_spans[-1]
        cycle = self.cycle if last else self._cycle(self.system.conditions(round_, lasting=True))
        return abs(cycle.rate - 1) > MARGIN and not cycle.stable

    @cached_property
    def _steady(self) -> Array:
        if not self.stable:
            return np.full(2, np.inf)
        moment, down = self.cycle.steady_moment(), self._down(self._last)
        errors = np.mean([self._layout.measure(moment := each(moment)) for each in self.cycle.rounds], axis=0)
        if down.any():
            since = max(spec.first for spec, said in self.system.acting(self.system.rounds) if said.silence == 1)
            wiped = [spec.last + 1 for spec, _ in self.system.faults if spec.fault.wipes_state]
            until = max([since - 1, *(each for each in wiped if each <= self.system.rounds)])
            self._budget.require(until * self._round_cost)
            errors[:, down] = [each for _, each in zip(range(until + 1), self._errors(), strict=False)][-1][:, down]
        return np.asarray(errors.sum(axis=1).clip(0))

    @property
    def mse(self) -> float:
        """The steady-state MSE, summed over the nodes. Infinite if the error is not stable."""
        return float(self._steady[0])

    @property
    def msd(self) -> float:
        """The steady-state mean-square deviation of a node's coefficients, averaged over the nodes."""
        return float(self._steady[1])

    @property
    def _round_cost(self) -> float:
        return self.cycle.cost / len(self.cycle.rounds) + 5e4

    def _errors(self) -> Iterator[Array]:
        """As `StateLayout.measure` gives them, from round 0."""
        moment = self._layout.first_moment()
        yield self._layout.measure(moment)
        for span in self.system.spans:
            conditions, rounds = self.system.conditions(span.start), dict[int, Round]()
            for round_ in span:
                if (graph := (round_ - 1) // self._period % self._graphs) not in rounds:
                    rounds[graph] = self._round(conditions, graph)
                    self._budget.spend(rounds[graph].building_cost)
                self._budget.spend(rounds[graph].cost + 5e4)
                moment = rounds[graph](moment)
                yield self._layout.measure(moment)

    def curves(self) -> Array:
        """Compute the expected learning curves.

        Returns
        -------
        ndarray of shape (2, rounds + 1)
            The MSE and the MSD of each round from 0. They are NaN once they have passed 10¹⁰⁰.
        """
        rounds, last, cycle = self.system.rounds, self.system.spans[-1], len(self.cycle.rounds)
        fading = 0 < self.rate < 1 - MARGIN and not self.left_behind
        calm = last.start + 2 * cycle + (math.log(_SETTLED) / math.log(self.rate) if fading else 0)
        likely = min(rounds, 2 * calm) if fading else rounds
        self._budget.require(min(likely, calm if fading else rounds) * self._round_cost, likely * self._round_cost)
        curves = np.full((rounds + 1, 2), np.nan)
        for round_, errors in enumerate(self._errors()):
            curves[round_] = errors.sum(axis=1).clip(0)
            if not curves[round_, 0] < 1e100:
                break
            if fading and round_ > calm and round_ % 16 == 0:
                now, before = curves[round_], curves[round_ - cycle]
                if (np.abs(now - before) <= _SETTLED * now * max(1e-3, 1 - self.rate**cycle) + 1e-200).all():
                    curves[round_:] = np.resize(curves[round_ - cycle : round_], curves[round_:].shape)
                    break
        return curves.T
