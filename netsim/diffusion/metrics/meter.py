"""Measures a shard's errors. Small shards set rounds aside and measure many in one go."""

from collections import defaultdict
from typing import Any

import numpy as np

from netsim.arrays import Array, abs2
from netsim.diffusion.kernels import Kernels, Measured
from netsim.diffusion.kernels.draws import Draws, fold_rounds
from netsim.diffusion.metrics.bands import within_band
from netsim.diffusion.metrics.batch import Batch
from netsim.diffusion.snapshot import Rows, Snapshot, file_under, read_under
from netsim.diffusion.spec import ShardSpec

_BLOCK = 2**16  # numbers set aside at most


def _stacked(rounds: tuple[Any, ...]) -> Any:
    """With a first axis for the rounds."""
    if rounds[0] is None or len(rounds) == 1:
        return None if rounds[0] is None else rounds[0][None]
    return np.array(rounds)


def _add_in_order(total: Array, rows: Array) -> None:
    """Where a block of rounds begins must not change the sum's last bits."""
    if len(rows) <= 1 or len(total) > 500:
        for row in rows:
            total += row
    else:
        total[:] = np.cumsum(np.concatenate([total[None], rows]), axis=0)[-1]


class Meter:
    def __init__(self, spec: ShardSpec, kernels: Kernels, first: int) -> None:
        self._spec, self._kernels = spec, kernels
        self._first = self._next = first
        count, width = spec.rows.shape
        self._block = min(256, max(1, _BLOCK // (count * width * spec.trials)))
        self._waiting: list[tuple[Any, ...]] = []
        self._measures: dict[str, list[Array]] = defaultdict(list)
        self._parts: dict[str, list[Array]] = defaultdict(list)
        self.keys = Draws(spec.seed, "taken", spec.nodes, spec.trials, kernels).keys()
        self._keeps_mean = spec.network is not None and bool(spec.network.wiring.imports)
        self._fixed_energy = None
        if not spec.signal.recorded and spec.signal.rows is None:
            self._fixed_energy = abs2(spec.signal.readings[0])
        self._nodes = {name: np.zeros(count) for name in ("tail_error", "tail_energy", "tail_rounds", "last_error")}
        self._nodes["samples"] = np.zeros(count, np.int64)
        if spec.rule.traits.gives_variance:
            self._nodes |= {"tail_variance": np.zeros(count), "tail_within_band": np.zeros(count)}

    def record(
        self, estimate: Array, truth: Array, taken: Array, coefficients: Array | None, variance: Array | None
    ) -> None:
        """`coefficients` are the true ones, and `variance` is that which the rule gives its values."""
        kept = estimate if self._block == 1 else estimate.copy()  # a user's rule may go on to change it in place
        self._waiting.append((kept, truth, taken, coefficients, variance if variance is None else variance.copy()))
        if len(self._waiting) == self._block:
            self._flush()

    def record_measure(self, name: str, values: Array) -> None:
        """One round of a user's measure: (nodes, trials)."""
        self._measures[name].append(values.real.sum(axis=0, keepdims=True, dtype=float))

    def record_measured(self, measured: Measured, truth: Array) -> None:
        """Several rounds, which the kernels have measured as they ran."""
        self._flush()
        self._add(measured, truth)

    def _flush(self) -> None:
        if not self._waiting:
            return
        estimates, truth, taken, coefficients, variance = map(_stacked, zip(*self._waiting, strict=True))
        self._waiting = []
        if self._spec.network is None:
            values, mean, scatter = self._spec.rows @ estimates, estimates, np.zeros(estimates.shape[::2])
        else:
            values, mean, scatter = self._kernels.measure(self._spec.rows, estimates)
        if self._spec.signal.mean is not None:
            values = values + self._spec.signal.mean[:, None]
        if self._spec.signal.bounds:
            values = np.clip(values, *self._spec.signal.bounds)
        errors, tally = self._kernels.errors(values, truth), self._kernels.tally(taken, self.keys)
        if variance is not None:
            self._add_bands(values, truth, variance)
        distance = 0.0 if coefficients is None else abs2(mean - coefficients).sum(axis=1)
        deviation = scatter + len(self._spec.nodes) * distance
        self._add(Measured(values[:, :, 0], *errors, mean, scatter, deviation, *tally), truth)

    def _spans(self) -> tuple[slice, slice]:
        """Of the rounds from the next one on: those in the tail, and those that end a reading."""
        first, hold = self._next, self._spec.signal.hold
        return slice(max(0, self._spec.meter.tail_from - first), None), slice(
            -first % hold if first else hold, None, hold
        )

    def _add_bands(self, values: Array, truth: Array, variance: Array) -> None:
        (tail, ends_a_reading), nodes = self._spans(), self._nodes
        nodes["variance"] = variance[-1, :, 0]
        _add_in_order(nodes["tail_variance"], np.where(np.isnan(truth), 0, variance)[tail].mean(axis=2))
        _add_in_order(nodes["tail_within_band"], within_band(values - truth, variance)[tail].mean(axis=2))
        if self._spec.signal.recorded:
            self._parts["deviations"].append(np.sqrt(variance[ends_a_reading, :, 0]))

    def _add(self, measured: Measured, truth: Array) -> None:
        spec, parts, nodes, first = self._spec, self._parts, self._nodes, self._next
        (tail, ends_a_reading), by_node = self._spans(), measured.by_node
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
        nodes["last_error"], nodes["value"], nodes["truth"] = by_node[-1], measured.values[-1], truth[-1, :, 0]

        _add_in_order(nodes["tail_error"], by_node[tail])
        if self._fixed_energy is None:
            energy = np.nan_to_num(abs2(truth).mean(axis=2))
            parts["energy"].append(energy.sum(axis=1))
            _add_in_order(nodes["tail_energy"], energy[tail])
            nodes["tail_rounds"] += (~np.isnan(truth[tail, :, 0])).sum(axis=0)

        frames = by_node[-first % spec.meter.frame_every :: spec.meter.frame_every]
        if len(frames):
            parts["frames"].append(frames[:, spec.meter.watched].astype(np.float32))
        if spec.signal.recorded:
            parts["estimates"].append(measured.values[ends_a_reading].copy())

    def collect(self) -> Batch:
        """All that was recorded since the last call."""
        self._flush()
        parts = {name: np.concatenate(pieces) for name, pieces in self._parts.items()}
        measures = {name: np.concatenate(pieces) for name, pieces in self._measures.items()}
        self._measures.clear()
        first, rounds = self._first, self._next - self._first
        self._parts, self._first = defaultdict(list), self._next
        nodes = self._spec.nodes
        ids = {"estimates": nodes, "deviations": nodes, "frames": nodes[self._spec.meter.watched]}
        return Batch(
            first=first,
            nodes=len(self._spec.nodes),
            error=parts["error"],
            energy=parts["energy"] if self._fixed_energy is None else np.full(rounds, self._fixed_energy.sum()),
            scatter=parts["scatter"],
            mean=parts.get("mean"),
            sent=np.zeros(rounds, np.int64),
            lost=np.zeros(rounds, np.int64),
            fingerprint=fold_rounds(parts["keys"], first),
            bits=np.zeros(rounds, np.int64),
            measures=measures,
            traces={name: Rows(ids[name], parts[name].T) for name in ids if name in parts},
        )

    def snapshot(self) -> Snapshot:
        self._flush()
        if self._fixed_energy is not None:
            rounds = max(0, self._next - self._spec.meter.tail_from)
            self._nodes["tail_rounds"][:], self._nodes["tail_energy"] = rounds, rounds * self._fixed_energy
        return file_under("node/meter", self._spec.nodes, self._nodes)

    def restore(self, snapshot: Snapshot) -> None:
        self._nodes = read_under("node/meter", snapshot)
        if self._next <= self._spec.meter.tail_from:  # the run has been given more rounds, so its tail lies ahead
            for name, values in self._nodes.items():
                if name.startswith("tail_"):
                    values[:] = 0
