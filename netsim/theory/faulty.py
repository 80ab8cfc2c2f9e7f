"""The exact theory under faults: the second moment of all the nodes' errors, carried from round to round."""

import math
from collections.abc import Iterator
from functools import cached_property, partial
from itertools import islice

import numpy as np

from netsim.arrays import Array
from netsim.compatibility import Feature
from netsim.diffusion.kernels.threads import Threads
from netsim.diffusion.metrics.subsets import working_nodes
from netsim.machine import usable_cores
from netsim.theory import powers
from netsim.theory.base import DIVERGED, Budget, TooCostly, require_theory
from netsim.theory.cycle import RATE_TOLERANCE, Cycle
from netsim.theory.rounds import Round
from netsim.theory.state import StateLayout
from netsim.theory.survivors import Survivors, survivors_theory
from netsim.theory.system import Conditions, System

MOST_ENTRIES = 6000  # of the state; a dozen matrices of that size take 3.5 GB
_LONGEST_CYCLE = 100_000
_SETTLED = 1e-11  # a curve within this share of its steady state has settled
_MEASURING_COST = 5e4  # the operations of reading the errors from one round's moment
_WORTH_EXPANDING = 1e6  # operations in a round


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
        If the faults' effects on the messages are not independent, or NLMS or RLS has a random set of samples.
    TooCostly
        If the network is too large, or its cycle too long.

    Examples
    --------
    >>> system = System("lms", np.eye(1), signal=np.ones(1), noise_variance=np.full(1, 3.0), rounds=10)
    >>> round(FaultyTheory(system, probability=np.ones(1), step=np.full(1, 0.5)).mse, 9)  # μ r / (2 − μ)
    1.0
    """

    def __init__(self, system: System, probability: Array, step: Array, seconds: float = math.inf) -> None:
        self.system = system
        self._first_design = probability, step
        self._budget = Budget(seconds)
        self._threads = Threads(usable_cores())
        self._layout = StateLayout(system)
        self._graphs = 1
        self._period = 1
        if system.links and len(system.links.weights) > 1:
            self._graphs = len(system.links.weights)
            self._period = system.links.period
        if self._layout.size + len(system.basis) > MOST_ENTRIES:
            raise TooCostly(f"the network is too large: nodes × (1 + bandwidth × (1 + delay)) is over {MOST_ENTRIES:,}")
        if self._graphs * self._period > _LONGEST_CYCLE:
            raise TooCostly(f"the network's cycle is longer than {_LONGEST_CYCLE:,} rounds")
        self._budget.spend(1e5 * len(system.faults) ** 2)
        for span in system.spans:
            system.conditions(span.start)  # raises NoTheory for what the theory does not cover
        require_theory(system.features | {Feature.RANDOM_SET: not np.isin(probability, (0, 1)).all()})
        self._final_conditions = system.conditions(system.rounds, lasting=True)
        senders = system.links.sources if system.links else None
        self._working = working_nodes([spec for spec, _ in system.faults], senders)

    def _working_in(self, round_: int) -> Array:
        """Return the mask of the nodes that neither lie nor have crashed in a round."""
        return np.asarray(self._working.members(np.array([round_]), len(self.system.basis))[0])

    def _design_in(self, round_: int) -> tuple[Array, Array]:
        """Give the probabilities and the steps that hold in a round."""
        probability, step = self._first_design
        for each in self.system.redesigns:
            if each.first <= round_:
                probability, step = each.probability[:, 0], step if each.step is None else each.step[:, 0]
        return probability, step

    def _build_round(self, conditions: Conditions, graph: int, round_: int) -> Round:
        self._budget.spend(2e7 + 1000 * len(conditions.delay) * self._layout.bandwidth)
        return Round(self._layout, conditions, graph, *self._design_in(round_))

    def _down(self, conditions: Conditions) -> Array:
        """Return a mask of the nodes that are down with probability 1. For a centralised rule it is a single False."""
        return conditions.awake == 0 if self.system.links else np.zeros(1, bool)

    def _build_cycle(self, conditions: Conditions, round_: int) -> Cycle:
        layout = self._layout
        active = np.zeros(layout.size, bool)
        active[layout.errors] = np.repeat(~self._down(conditions), layout.bandwidth)
        active[layout.delayed] = True
        rounds = []
        for graph in range(self._graphs):
            rounds += [self._build_round(conditions, graph, round_)] * self._period
        return Cycle(rounds, active, self._budget, self._threads)

    @cached_property
    def cycle(self) -> Cycle:
        """The rounds that repeat in the steady state: one period of the network, with the last round's faults."""
        return self._build_cycle(self._final_conditions, self.system.rounds)

    @cached_property
    def _survivors(self) -> Survivors | None:
        """The steady state by a quicker way than `cycle`, if the last round's faults are only crashes and cuts."""
        probability, step = self._design_in(self.system.rounds)
        return survivors_theory(self._layout, self._final_conditions, probability, step, self._budget)

    @property
    def rate(self) -> float:
        """The factor by which the mean error's energy shrinks in a round, in the long run."""
        return self._survivors.theory.rate if self._survivors else self.cycle.rate

    def tangent(self) -> tuple[Array, Array]:
        """Compute how the slowest modes of the mean error depend on the sampling probabilities, to first order.

        The *mean matrix* takes the mean error through one `cycle` of rounds. A design uses its derivatives to see at
        which nodes more samples would speed up the convergence.

        Returns
        -------
        transition : ndarray of shape (bandwidth, bandwidth)
            The mean matrix, projected onto as many of its slowest modes as the bandwidth.
        derivatives : ndarray of shape (nodes, bandwidth, bandwidth)
            Its derivative by each node's probability.
        """
        cycle = self.cycle
        right = cycle.slow_subspace(self._layout.bandwidth, iterations=25)
        left = cycle.slow_subspace(self._layout.bandwidth, adjoint=True, iterations=25)
        left = left @ np.linalg.pinv(right.conj().T @ left)
        transition = left.conj().T @ cycle.apply_mean(right)

        # The product rule gives a term for each sampling stage. A forward pass finds the innovations that each mode
        # causes there, and a backward pass the effect of each innovation on the modes at the cycle's end.
        stages = [(stage, round_) for round_ in cycle.rounds for stage in round_.stages]
        innovations = []
        for stage, round_ in stages:
            if stage is round_.sampling and stage.gated:
                innovations.append(round_.probability_factor[:, None] * (stage.gated.forms[:, : len(right)] @ right))
            right = stage.mean @ right
        effects = []
        for stage, round_ in reversed(stages):
            if stage is round_.sampling and stage.gated:
                effects.append(left[stage.gated.targets].conj())
            left = stage.mean.conj().T @ left
        return transition, np.einsum("rif,rig->ifg", effects[::-1], innovations)

    @cached_property
    def left_behind(self) -> bool:
        """Whether the error grows for ever because the signal drifts while a fault holds something still.

        Examples are a stuck sensor, and the estimate of a node that stays down. Only the last round's faults count.
        """
        return bool(self.system.drift and (self._down(self._final_conditions).any() or self._drift_leaks_in))

    @cached_property
    def _drift_leaks_in(self) -> bool:
        """Whether the signal's whole drift so far enters the errors of the nodes that are up, as by a stuck sensor."""
        drift_directions = np.eye(self._layout.size)[:, self._layout.drift]
        return bool(self.system.drift and self.cycle.apply_mean(drift_directions).any())

    @property
    def stable(self) -> bool:
        """Whether the mean-square error settles at a finite value."""
        return bool(self._survivors) or (not self.left_behind and self.cycle.stable)

    def blows_up(self, round_: int) -> bool:
        """Test whether the faults of one round would make the error grow geometrically, if they lasted.

        Parameters
        ----------
        round_ : int
            The round, counted from 1.

        Returns
        -------
        bool
            False also at a rate of 1, where the error neither shrinks nor grows geometrically.
        """
        if round_ in self.system.fault_spans[-1]:
            if self._survivors:
                return False
            cycle = self.cycle
        else:
            cycle = self._build_cycle(self.system.conditions(round_, lasting=True), round_)
        return abs(cycle.rate - 1) > RATE_TOLERANCE and not cycle.stable

    @cached_property
    def _steady_by_estimate(self) -> Array:
        """Each estimate's part of the steady errors, as `StateLayout.measure` gives them, for the nodes that are up."""
        working = self._working_in(self.system.rounds)
        if self._survivors:
            return np.vstack([self._survivors.errors, working * self._survivors.errors[0]])
        moment = self.cycle.steady_moment
        by_round = []
        for round_ in self.cycle.rounds:
            moment = round_(moment, self._threads)
            by_round.append(self._layout.measure(moment, working))
        return np.asarray(np.mean(by_round, axis=0))

    def mse_weighting(self) -> Array:
        """Give the matrix Q with which `working_mse` is ⟨Q, X⟩ for the steady moment X, but for frozen errors."""
        up = self._working_in(self.system.rounds) & ~self._down(self._final_conditions)
        return self._layout.mse_weighting(up)

    @cached_property
    def _steady_errors(self) -> Array:
        """The steady-state [MSE, MSD], each averaged over the rounds of `cycle`. Both are infinite unless `stable`.

        A node that stays down counts with the error that it was left with.
        """
        if not self.stable:
            return np.full(2, np.inf)
        errors = self._steady_by_estimate[:2].copy()
        down = self._down(self._final_conditions)
        if down.any():
            errors[:, down] = self._frozen_errors[:2, down]
        return np.asarray(errors.sum(axis=1).clip(0))

    @cached_property
    def _frozen_errors(self) -> Array:
        """Predict the errors that are left at the nodes which stay down until the run ends.

        It follows the learning curve to the round after which none of their estimates changes. Returns each node's part
        of the errors in that round, with the shape (3, nodes). Only the columns of the nodes that are down are final.
        """
        system = self.system
        acting = system.acting(system.rounds)
        last_outage = max(spec.first for spec, moments in acting if np.any(moments.silence == 1))
        resets = [spec.last + 1 for spec, _ in system.faults if spec.fault.wipes_state and spec.last < system.rounds]
        frozen_from = max([last_outage - 1, *resets])
        if frozen_from:
            self._budget.require(self._cost_of(frozen_from))
        return list(islice(self._errors_by_round(), frozen_from + 1))[-1]

    @property
    def mse(self) -> float:
        """The steady-state MSE, summed over the nodes. Infinite if the error is not stable."""
        return float(self._steady_errors[0])

    @property
    def msd(self) -> float:
        """The steady-state mean-square deviation of a node's coefficients, averaged over the nodes."""
        return float(self._steady_errors[1])

    @cached_property
    def working_mse(self) -> float:
        """The steady-state MSE of the nodes that neither lie nor have crashed in the last round. NaN if none is left.

        It is finite even if the signal drifts away from a crashed node, which makes `mse` infinite.
        """
        working = self._working_in(self.system.rounds)
        down = self._down(self._final_conditions)
        asleep = down & working  # for good, and so with a frozen error that counts
        if not working.any():
            return math.nan
        if self._drift_leaks_in or (self.system.drift and asleep.any()) or not (self._survivors or self.cycle.stable):
            return math.inf
        frozen = self._frozen_errors[0, asleep].sum() if asleep.any() else 0.0
        return max(0.0, float(self._steady_by_estimate[2, ~down].sum() + frozen))

    def _cost_of(self, rounds: float) -> float:
        """Give the operations of the curve over so many `rounds`, if they must be taken one by one."""
        return rounds * (self.cycle.cost / len(self.cycle.rounds) + _MEASURING_COST)

    def _advance(self, round_: Round, moment: Array) -> Array:
        self._budget.spend(round_.cost + _MEASURING_COST)
        return round_(moment, self._threads)

    def _errors_by_round(self) -> Iterator[Array]:
        """Yield, for each round from 0, each estimate's part of the errors, as `StateLayout.measure` gives it."""
        moment = self._layout.initial_moment()
        yield self._layout.measure(moment, self._working_in(0))
        for span in self.system.spans:
            measure = partial(self._layout.measure, working=self._working_in(span.start))
            conditions = self.system.conditions(span.start)
            by_graph: dict[int, Round] = {}
            for round_ in span:
                graph = (round_ - 1) // self._period % self._graphs
                if graph not in by_graph:
                    by_graph[graph] = self._build_round(conditions, graph, round_)
                    self._budget.spend(by_graph[graph].building_cost)
                advance = partial(self._advance, by_graph[graph])
                if self._graphs == 1 and by_graph[graph].cost > _WORTH_EXPANDING:
                    moment = yield from powers.follow(advance, measure, moment, len(span))
                    break
                moment = advance(moment)
                yield measure(moment)

    def curves(self) -> Array:
        """Compute the expected learning curves.

        Returns
        -------
        ndarray of shape (2, rounds + 1)
            The MSE and the MSD of each round from 0. They are NaN once they have passed 10¹⁰⁰.
        """
        return self._curves[:2].copy()

    def working_curve(self) -> Array:
        """Compute the expected MSE of the nodes that neither lie nor have crashed, in each round from 0."""
        return np.array(self._curves[2])

    def mse_curves(self) -> Array:
        """Compute the MSE's learning curves alone.

        It is far quicker than `curves`, which gives the MSD too, if the only faults are crashes and cuts that last the
        whole run.

        Returns
        -------
        ndarray of shape (2, rounds + 1)
            The MSE of all the nodes, as in `curves`, and that of the working ones, as in `working_curve`.
        """
        down, working = self._down(self._final_conditions), self._working_in(1)
        if len(self.system.spans) == 1 and self._survivors and working[~down].all():
            of_survivors = self._survivors.curve(self._layout)
            if not np.isnan(of_survivors).any():
                at_start = next(self._errors_by_round())
                frozen = at_start[0] * down  # a node that is down keeps its first error
                curves = np.array([of_survivors + frozen.sum(), of_survivors + frozen[working].sum()])
                curves[1, 0] = at_start[2].sum()  # no node has failed in round 0
                return curves
        return self._curves[[0, 2]]

    @cached_property
    def _curves(self) -> Array:
        rounds = self.system.rounds
        cycle_length = len(self.cycle.rounds)
        converges = 0 < self.rate < 1 - RATE_TOLERANCE and not self.left_behind
        if converges:
            transient = math.log(_SETTLED) / math.log(self.rate)
            may_settle_after = self.system.spans[-1].start + 2 * cycle_length + transient
        else:
            may_settle_after = math.inf
        fewest_rounds = min(rounds, may_settle_after)
        likely_rounds = min(rounds, 2 * may_settle_after)
        self._budget.require(self._cost_of(fewest_rounds), self._cost_of(likely_rounds))

        curves = np.full((rounds + 1, 3), np.nan)
        for round_, errors in enumerate(self._errors_by_round()):
            curves[round_] = errors.sum(axis=1).clip(0)
            if not curves[round_, 0] < DIVERGED:
                break
            if round_ > may_settle_after and round_ % 16 == 0:
                change = np.abs(curves[round_] - curves[round_ - cycle_length])
                tolerance = _SETTLED * curves[round_] * max(1e-3, 1 - self.rate**cycle_length) + 1e-200
                if (change <= tolerance).all():  # from here on, the last cycle repeats
                    curves[round_:] = np.resize(curves[round_ - cycle_length : round_], curves[round_:].shape)
                    break
        return curves.T
