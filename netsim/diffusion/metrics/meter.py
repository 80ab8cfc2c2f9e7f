"""Measures a shard's errors. A small shard buffers its rounds, and measures many in one call."""

from collections import defaultdict
from typing import Any

import numpy as np

from netsim.arrays import Array, abs2
from netsim.diffusion.kernels import Kernels, Measured
from netsim.diffusion.kernels.draws import Draws, fold_rounds
from netsim.diffusion.metrics.bands import within_band
from netsim.diffusion.metrics.batch import Batch
from netsim.diffusion.metrics.subsets import SUMS
from netsim.diffusion.snapshot import OverTrials, Rows, Snapshot, from_snapshot, to_snapshot
from netsim.diffusion.spec import ShardSpec

_BUFFERED_NUMBERS = 2**16  # at most, unless one round has more
_MOST_BUFFERED_ROUNDS = 256
_MOST_NODES_FOR_CUMSUM = 500  # with more, a loop over the rounds is used

_TOTALS: dict[OverTrials, tuple[str, ...]] = {
    "sum": ("samples",),
    "mean": ("last_error", "tail_error", "tail_energy", "tail_variance", "tail_within_band"),
    "first": ("tail_rounds", "value", "truth", "variance"),
}
OVER_TRIALS = {f"node/meter/{name}": how for how, names in _TOTALS.items() for name in names}


def _stacked(rounds: tuple[Any, ...]) -> Any:
    """Stack `rounds`, which holds one array for each round, along a new first axis.

    If there is only one array, the result is a view of it. If `rounds` holds None instead of arrays, return None.
    """
    if rounds[0] is None:
        return None
    if len(rounds) == 1:
        return rounds[0][None]
    return np.array(rounds)


def _add_in_order(total: Array, rows: Array) -> None:
    """Add each of `rows`, one for each round, to `total` in place, strictly from the first to the last.

    The sum's rounding then does not depend on how many rounds are added in one call.
    """
    if len(rows) <= 1 or len(total) > _MOST_NODES_FOR_CUMSUM:
        for row in rows:
            total += row
    else:
        total[:] = np.cumsum(np.concatenate([total[None], rows]), axis=0)[-1]


class Meter:
    """Accumulates a shard's errors by round, for the curves, and by node, for the summary.

    The *tail* is the rounds from `spec.meter.tail_from` on, over which the steady state is averaged.

    Parameters
    ----------
    first : int
        The first round that will be recorded.

    Attributes
    ----------
    keys : ndarray of uint64, of shape (nodes, trials)
        What each sample adds to the fingerprint.
    """

    def __init__(self, spec: ShardSpec, kernels: Kernels, first: int) -> None:
        self._spec = spec
        self._kernels = kernels
        self._first = self._next = first
        count, width = spec.rows.shape
        self._buffer_rounds = min(_MOST_BUFFERED_ROUNDS, max(1, _BUFFERED_NUMBERS // (count * width * spec.trials)))
        self._buffer: list[tuple[Any, ...]] = []
        self._measures: dict[str, list[Array]] = defaultdict(list)
        self._subset_sums: dict[str, list[Array]] = defaultdict(list)
        self._parts: dict[str, list[Array]] = defaultdict(list)
        self.keys = Draws(spec.seed, "taken", spec.nodes, spec.trials, kernels, spec.first_trial).keys()
        self._keeps_mean = spec.network is not None and bool(spec.network.wiring.imports)
        self._fixed_energy = None  # each node's |x_i|², if the signal never changes
        if spec.signal.is_fixed:
            self._fixed_energy = abs2(spec.signal.readings[0])
        self._node_totals = {
            name: np.zeros(count) for name in ("tail_error", "tail_energy", "tail_rounds", "last_error")
        }
        self._node_totals["samples"] = np.zeros(count, np.int64)
        if spec.rule.traits.gives_variance:
            self._node_totals |= {"tail_variance": np.zeros(count), "tail_within_band": np.zeros(count)}

    def record(
        self,
        estimate: Array,
        truth: Array,
        taken: Array,
        coefficients: Array | None,
        variance: Array | None,
        values: Array | None = None,
        empty: Array | None = None,
    ) -> None:
        """Record the next round.

        Parameters
        ----------
        estimate : ndarray of shape (nodes, bandwidth, trials)
            The coefficients s_i. A centralised rule's have no axis for the nodes.
        truth : ndarray of shape (nodes, 1) or (nodes, trials)
            x_i, with NaN in a gap.
        taken : ndarray of bool, of shape (nodes, trials)
            Which nodes took a sample.
        coefficients : ndarray of shape (nodes, bandwidth, trials), or None
            The true s, if the signal has one. An axis of length 1 stands for all the nodes, or all the trials.
        variance : ndarray of shape (nodes, trials), or None
            The variance that the rule reports for its errors.
        values : ndarray of shape (nodes, trials), optional
            x̂_i, if the rows change during the run.
        empty : ndarray of bool, of shape (nodes, trials), optional
            With a radio: the nodes that an empty battery has kept down in this round.
        """
        if self._buffer_rounds != 1:
            estimate = estimate.copy()  # a user's rule may go on to change it in place
        if variance is not None:
            variance = variance.copy()
        self._buffer.append((estimate, truth, taken, coefficients, variance, values, empty))
        if len(self._buffer) == self._buffer_rounds:
            self._flush()

    def record_measure(self, name: str, values: Array) -> None:
        """Record one round of a user's measure, whose `values` have the shape (nodes, trials)."""
        self._measures[name].append(values.real.sum(axis=0, keepdims=True, dtype=float))

    def record_measured(self, measured: Measured, truth: Array) -> None:
        """Record rounds whose errors a fused kernel has already computed, as `measured`.

        `truth` holds the true values in those rounds, with the shape (rounds, nodes, 1) or (rounds, nodes, trials).
        """
        self._flush()
        if measured.squared is not None:
            self._add_subsets(measured.squared, truth, None)
        self._add(measured, truth)

    def _flush(self) -> None:
        """Compute the errors of the rounds that `record` has buffered, add them to the totals, and empty the buffer."""
        if not self._buffer:
            return
        by_kind = zip(*self._buffer, strict=True)
        estimates, truth, taken, coefficients, variance, given_values, empty = map(_stacked, by_kind)
        self._buffer = []
        if self._spec.network is None:
            values = self._spec.rows @ estimates
            mean = estimates
            scatter = np.zeros(estimates.shape[::2])
        else:
            values, mean, scatter = self._kernels.measure(self._spec.rows, estimates)
        if given_values is not None:
            values = given_values
        if self._spec.signal.mean is not None:
            values = values + self._spec.signal.mean[:, None]
        readout = self._spec.signal.readout
        values = readout.limited(values, node_axis=-2)
        if variance is not None:
            self._add_bands(values, truth, readout.limited_variance(variance, node_axis=-2))
        values, truth = readout.in_recorded_unit(values), readout.in_recorded_unit(truth)
        if self._spec.meter.subsets:
            self._add_subsets(abs2(values - truth), truth, empty)
        errors = self._kernels.errors(values, truth)
        tally = self._kernels.tally(taken, self.keys)
        if coefficients is None or coefficients.shape[1] == 1:
            distance = 0.0 if coefficients is None else abs2(mean - coefficients[:, 0]).sum(axis=1)
            deviation = scatter + len(self._spec.nodes) * distance
        else:  # each node has its own
            deviation = abs2((estimates if self._spec.network else estimates[:, None]) - coefficients).sum(axis=(1, 2))
        self._add(Measured(values[:, :, 0], *errors, mean, scatter, deviation, *tally), truth)

    def _tail_and_reading_ends(self) -> tuple[slice, slice]:
        """Return two slices into an array of rounds whose row 0 is the next round to be accumulated.

        The first selects the rounds that count towards the steady state. The second selects the last round of each
        reading, which lasts `spec.signal.hold` rounds.
        """
        first = self._next
        hold = self._spec.signal.hold
        tail_start = max(0, self._spec.meter.tail_from - first)
        first_end = -first % hold if first else hold  # round 0 ends no reading
        return slice(tail_start, None), slice(first_end, None, hold)

    def _add_bands(self, values: Array, truth: Array, variance: Array) -> None:
        """Add some rounds to each node's totals for the error bands: its reported `variance`, and its coverage.

        `values` are the estimates x̂_i and `truth` the true x_i, on the rule's scale and with the round first. Call
        this before `_add` for the same rounds, as `_add` advances the count of rounds.
        """
        tail, reading_ends = self._tail_and_reading_ends()
        nodes = self._node_totals
        _add_in_order(nodes["tail_within_band"], within_band(values - truth, variance)[tail].mean(axis=2))
        variance = self._spec.signal.readout.variance_in_recorded_unit(variance, values)
        nodes["variance"] = variance[-1, :, 0]
        _add_in_order(nodes["tail_variance"], np.where(np.isnan(truth), 0, variance)[tail].mean(axis=2))
        if self._spec.signal.recorded:
            self._parts["deviations"].append(np.sqrt(variance[reading_ends, :, 0]))

    def _add_subsets(self, squared: Array, truth: Array, empty: Array | None) -> None:
        """Sum the `squared` errors, the energy and the nodes over each subset, for each of some rounds and trials.

        Call this before `_add` for the same rounds, as `_add` advances the count of rounds.
        """
        rounds, nodes, trials = squared.shape
        is_known = ~np.isnan(truth)
        signal_energy = abs2(truth)
        for name, subset in self._spec.meter.subsets.items():
            is_member = subset.members(self._next + np.arange(rounds), nodes)[:, :, None]
            if subset.needs_battery and empty is not None:
                is_member = is_member & ~empty
            is_scored = is_member & is_known
            sums = (
                squared.sum(axis=1, where=is_scored),
                np.broadcast_to(signal_energy, is_scored.shape).sum(axis=1, where=is_scored),
                is_member.sum(axis=1, dtype=float),
                is_scored.sum(axis=1, dtype=float),
            )
            for kind, total in zip(SUMS, sums, strict=True):
                self._subset_sums[f"{name}/{kind}"].append(np.broadcast_to(total, (rounds, trials)))

    def _add(self, measured: Measured, truth: Array) -> None:
        """Add the `measured` rounds to the curves and to each node's totals, and advance the count of rounds.

        `truth` holds the true values x_i in those rounds. `measured.by_node` is divided in place by the number of
        trials.
        """
        spec = self._spec
        parts = self._parts
        nodes = self._node_totals
        first = self._next
        tail, reading_ends = self._tail_and_reading_ends()
        by_node = measured.by_node
        self._next += len(by_node)
        by_node /= spec.trials
        parts["error"].append(measured.by_trial)
        parts["scatter"].append(measured.scatter.sum(axis=1))
        parts["keys"].append(measured.keys)
        if self._keeps_mean and measured.mean is not None:
            parts["mean"].append(measured.mean)
        if spec.signal.coefficients is not None:
            self._measures["msd"].append(measured.deviation)
        nodes["samples"] += measured.samples
        nodes["last_error"] = by_node[-1]
        nodes["value"] = measured.values[-1]
        nodes["truth"] = truth[-1, :, 0]

        _add_in_order(nodes["tail_error"], by_node[tail])
        if self._fixed_energy is None:
            signal_energy = np.nan_to_num(abs2(truth).mean(axis=2))
            parts["energy"].append(signal_energy.sum(axis=1))
            _add_in_order(nodes["tail_energy"], signal_energy[tail])
            nodes["tail_rounds"] += (~np.isnan(truth[tail, :, 0])).sum(axis=0)

        frames = by_node[-first % spec.meter.frame_every :: spec.meter.frame_every]
        if len(frames):
            parts["frames"].append(frames[:, spec.meter.watched].astype(np.float32))
        if spec.signal.recorded:
            parts["estimates"].append(measured.values[reading_ends].copy())

    def collect(self) -> Batch:
        """Return all that was recorded since the last call. The counts of messages are left at zero."""
        self._flush()
        parts = {name: np.concatenate(pieces) for name, pieces in self._parts.items()}
        measures = {name: np.concatenate(pieces) for name, pieces in self._measures.items()}
        subsets = {name: np.concatenate(pieces) for name, pieces in self._subset_sums.items()}
        self._measures.clear()
        self._subset_sums.clear()
        first = self._first
        rounds = self._next - self._first
        self._parts = defaultdict(list)
        self._first = self._next
        nodes = self._spec.nodes
        ids = {"estimates": nodes, "deviations": nodes, "frames": nodes[self._spec.meter.watched]}
        return Batch(
            first=first,
            nodes=len(self._spec.nodes),
            error=parts["error"],
            signal_energy=parts["energy"] if self._fixed_energy is None else np.full(rounds, self._fixed_energy.sum()),
            scatter=parts["scatter"],
            mean=parts.get("mean"),
            sent=np.zeros(rounds, np.int64),
            lost=np.zeros(rounds, np.int64),
            fingerprint=fold_rounds(parts["keys"], first),
            bits=np.zeros(rounds, np.int64),
            measures=measures,
            subsets=subsets,
            traces={name: Rows(ids[name], parts[name].T) for name in ids if name in parts},
        )

    def snapshot(self) -> Snapshot:
        """Return each node's totals for a checkpoint."""
        self._flush()
        if self._fixed_energy is not None:
            rounds = max(0, self._next - self._spec.meter.tail_from)
            self._node_totals["tail_rounds"][:] = rounds
            self._node_totals["tail_energy"] = rounds * self._fixed_energy
        return to_snapshot("node/meter", self._spec.nodes, self._node_totals)

    def restore(self, snapshot: Snapshot) -> None:
        """Take each node's totals from a checkpoint.

        The steady-state totals are zeroed if the rounds that they cover still lie ahead, as when a run is extended.
        """
        self._node_totals = from_snapshot("node/meter", snapshot)
        if self._next <= self._spec.meter.tail_from:  # the run has been given more rounds, so its tail lies ahead
            for name, values in self._node_totals.items():
                if name.startswith("tail_"):
                    values[:] = 0
