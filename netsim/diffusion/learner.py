"""What in-network and centralised learning share: a rule, sensors, faults, a meter, and state that can be saved."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from netsim.arrays import Array, either
from netsim.diffusion.clocks import Clocks
from netsim.diffusion.contract import spread_over
from netsim.diffusion.faults.injector import Injector
from netsim.diffusion.kernels import Kernels, kernels_for
from netsim.diffusion.kernels.draws import Draws
from netsim.diffusion.metrics.batch import Batch
from netsim.diffusion.metrics.meter import Meter
from netsim.diffusion.radio.energy import EnergyAccount
from netsim.diffusion.rules.base import Nodes, Sample, State
from netsim.diffusion.rules.checked import CheckedRule
from netsim.diffusion.sensing.repairs import Downtime, Redesign
from netsim.diffusion.sensing.sensors import Sensors
from netsim.diffusion.sensing.signal import TrueSignal
from netsim.diffusion.snapshot import Snapshot, from_snapshot
from netsim.diffusion.spec import ShardSpec

CENTRE_ID = np.zeros(1, np.int64)  # stands where a node's id would, in draws and in checkpoints
_SMALL_STATE = 2**22  # the most numbers in a shard's estimates for which NumPy measures a fused run's round 0


def copy_of(state: State) -> State:
    """Copy a rule's state with its arrays."""
    return {name: np.copy(values) for name, values in state.items()}


def _nodes_for(spec: ShardSpec, kernels: Kernels, round_: int) -> Nodes:
    """Build the `Nodes` object that a rule's methods are given: the basis rows, steps and so on, taken from `spec`."""
    residual_variance = spec.signal.residual_variance
    return Nodes(
        rows=spec.rows,
        step=spec.step_by_trial.copy(),  # NumPy multiplies like shapes twice as fast
        noise_variance=spec.noise_variance[:, None],
        clip=spec.clip,
        kernels=kernels,
        round=round_,
        network_size=spec.network_size,
        prior=spec.prior,
        ids=spec.nodes,
        seed=spec.seed,
        wiring=spec.network.wiring if spec.network else None,
        residual_variance=0.0 if residual_variance is None else residual_variance[:, None],
        bands=spec.bands,
        noise_covariance=spec.noise_covariance,
        overview=spec.overview,
        first_trial=spec.first_trial,
        cluster=np.zeros(len(spec.nodes), np.int64) if spec.signal.cluster is None else spec.signal.cluster,
        number_bits=spec.network.radio.number_bits if spec.network and spec.network.radio else 64,
    )


class Learner:
    """The parts that `Shard` and `Centre` have in common.

    Parameters
    ----------
    spec : ShardSpec
        The nodes' own data.
    round_ : int
        The last round that has been run.
    snapshot : Snapshot or None
        The state after that round. None begins the run.

    Attributes
    ----------
    state : dict of str to ndarray
        The rule's state.
    down : ndarray of shape (nodes, trials), of bool, or None
        The nodes that are down in this round. None if all are up.
    idle : ndarray of shape (nodes, trials), of bool, or None
        The nodes whose own clocks do not have them act in this round. None without such clocks.
    sample : Sample
        The measurements of this round.
    """

    state: State
    down: Array | None
    idle: Array | None = None
    sample: Sample

    def __init__(self, spec: ShardSpec, round_: int, snapshot: Snapshot | None) -> None:
        self.spec = spec
        self.round = round_
        self._kernels = kernels_for(spec.threads)
        # A fused kernel draws and measures by itself, which leaves only round 0 to the meter. That one round is worth
        # compiling for only where NumPy would need much memory.
        small = spec.rows.size * spec.trials <= _SMALL_STATE
        self._meter_kernels = kernels_for(0) if spec.fused and small else self._kernels
        self._nodes = _nodes_for(spec, self._kernels, round_)
        self._full_step = self._nodes.step  # before any decay
        self._rule = CheckedRule(spec.rule, self._nodes, central=spec.network is None)
        radio = spec.network.radio if spec.network else None
        self._account = EnergyAccount(radio, spec.nodes, spec.trials) if radio else None
        self._faults = self._new_injector()
        self._signal = TrueSignal(spec, self._kernels)
        self._watches = [self._rule.watch, self._signal.watch, *self._faults.watches.values()]
        self._sensors = Sensors(spec, self._kernels, self._faults, self._signal)
        self._meter = self._new_meter(0 if snapshot is None else round_ + 1)
        self._downtime = Downtime(spec.nodes, spec.trials) if spec.counts_downtime else None
        self._redesigns = deque(spec.redesigns)  # that do not hold yet
        self._clocks = None
        if spec.clocks:
            self._clocks = Clocks(spec.clocks, spec.nodes, spec.seed, spec.trials, self._kernels, spec.first_trial)
        parts = self._faults, self._sensors, self._meter, self._account, self._downtime, self._clocks
        self._stateful_parts = [part for part in parts if part]
        if snapshot is not None:
            for part in self._stateful_parts:
                part.restore(snapshot)
            self._signal.restore(snapshot, round_)
        self._move_to(round_)

    def _new_injector(self) -> Injector:
        return Injector(self.spec, self._kernels, self._account)

    def _new_meter(self, first: int) -> Meter:
        return Meter(self.spec, self._meter_kernels, first)

    def redesign(self, redesigns: Sequence[Redesign]) -> None:
        """Take new probabilities and steps, in the order of the rounds from which they hold."""
        self._redesigns.extend(redesigns)

    def _move_to(self, round_: int) -> None:
        self.round = self._nodes.round = round_
        while self._redesigns and self._redesigns[0].first <= round_:
            _, probability, step = self._redesigns.popleft()
            self._sensors.use_probability(probability)
            if step is not None:
                self._full_step = np.broadcast_to(step, self._nodes.step.shape).copy()
        if self.spec.signal.rows_change:
            self._nodes.use_rows(rows := self._signal.rows(round_))
            if (regressors := self.spec.signal.regressors) and regressors.normalised:
                self._full_step = self.spec.step_by_trial / regressors.squared_norms(rows)
        self._nodes.step = self._full_step * self.spec.decay.factor(round_) if self.spec.decay else self._full_step

    def _find_down_and_idle(self) -> None:
        """Find the nodes that do nothing in the round that has just begun."""
        self.down = self._faults.total("silence", self.round, len(self.spec.nodes), bool)
        if self._account:
            self.down = self._account.with_empty_batteries(self.down)
        self.idle = self._clocks.idle(self.round) if self._clocks else None

    @property
    def _inactive(self) -> Array | None:
        """The mask of the nodes that are down or idle, or None for no node."""
        return either(self.down, self.idle)

    def _first_estimates(self, ids: Array) -> Array:
        """Return the starting coefficients of the nodes `ids`, of shape (nodes, bandwidth, trials).

        They are `spec.start` at every node if that is set, and otherwise seeded standard normal draws.
        """
        spec = self.spec
        if spec.start is not None:
            start = np.atleast_2d(spec.start).astype(spec.rows.dtype)
            start = start if spec.network else start.mean(axis=0, keepdims=True)
            return np.broadcast_to(start[:, :, None], (len(ids), start.shape[1], spec.trials)).copy()
        draws = Draws(spec.seed, "start", ids, spec.trials, self._meter_kernels, spec.first_trial)
        return draws.normal(0, width=spec.rows.shape[1], complex_=np.iscomplexobj(spec.rows)).copy()

    def measure(self, taken: Array | None = None) -> None:
        """Reconstruct each node's value, x̂_i = u_iᴴ s_i, and record its error in this round.

        Parameters
        ----------
        taken : ndarray of shape (nodes, trials), of bool, optional
            Which nodes took a sample. By default none did, as in round 0.
        """
        if taken is None:
            taken = np.zeros((len(self.spec.nodes), self.spec.trials), bool)
        elif self._downtime:
            self._downtime.count(self.down)
        rule = self.spec.rule
        variance = rule.error_variance(self._nodes, self.state, taken) if rule.traits.gives_variance else None
        truth = self._signal.values(self.round)
        estimate = self.state["estimate"]
        predicted = None  # with fixed rows, the meter computes it for many rounds at once
        if self.spec.signal.rows_change:
            self._nodes.use_rows(self._signal.scoring_rows(self.round))
            predicted = self._nodes.predict(estimate)
        empty = self._account.empty_before(self.round) if self._account and self.spec.meter.subsets else None
        self._meter.record(estimate, truth, taken, self._signal.coefficients(self.round), variance, predicted, empty)
        for name, measure in self.spec.meter.measures.items():
            values = measure(self._nodes, copy_of(self.state), truth.copy())  # copies, so it cannot disturb the run
            values = spread_over(measure, "", "return", values, taken.shape, "(nodes, trials)")
            self._meter.record_measure(name, values)

    def last_values(self) -> tuple[Array, Array]:
        """Give each node's estimate and true value in the first trial, as they were last measured."""
        totals = from_snapshot("node/meter", self._meter.snapshot())
        return totals["value"], totals["truth"]

    def collect(self) -> Batch:
        """Hand over the metrics of the rounds since the last call."""
        batch = self._meter.collect()
        batch.warnings = self.warnings
        batch.rounds_down = self._downtime.rows() if self._downtime else None
        if self._account:
            batch.radio = self._account.collect()
        return batch

    @property
    def warnings(self) -> list[str]:
        """The warnings about the user's own classes so far."""
        return [warning for watch in self._watches for warning in watch.warnings]

    def snapshot(self) -> Snapshot:
        """Give all the state that later rounds depend on, for a checkpoint."""
        return {name: rows for part in self._stateful_parts for name, rows in part.snapshot().items()}
