"""The noisy samples that the sensors at a shard's nodes take of the signal."""

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.faults.injector import Injector
from netsim.diffusion.kernels import Kernels
from netsim.diffusion.kernels.draws import Draws, block_rounds
from netsim.diffusion.rules.base import Sample
from netsim.diffusion.sensing.adaptive import AdaptiveSampling
from netsim.diffusion.sensing.signal import TrueSignal
from netsim.diffusion.snapshot import Snapshot, from_snapshot, to_snapshot
from netsim.diffusion.spec import ShardSpec

_ADAPTIVE = "node/vigilance"  # its name in checkpoints of format 1


class Sensors:
    """Produces each round's samples. The random values are drawn for a block of rounds at a time."""

    def __init__(self, spec: ShardSpec, kernels: Kernels, faults: Injector, signal: TrueSignal) -> None:
        self._spec = spec
        self._signal = spec.signal
        self._true_signal = signal
        self._kernels = kernels
        self._faults = faults
        self._complex = np.iscomplexobj(spec.rows)
        self._draws = Draws(spec.seed, "sensor", spec.nodes, spec.trials, kernels, spec.first_trial)
        # The part of the signal that is drawn with the noise. Any other signal is added to that round by round.
        known = spec.signal.readings if spec.signal.is_known_ahead else 0 * spec.signal.readings
        self._readings = known.astype(spec.rows.dtype, copy=False)[:, :, None]
        self._probability = spec.probability  # of shape (nodes,), or after a repair (nodes, trials)
        self._block_start = 0
        self._taken: Array = np.empty(0, bool)  # this and `_values` have a row for each round of the block
        self._values = np.empty(0)
        zeros = np.zeros((len(spec.nodes), spec.trials), spec.rows.dtype)
        # Whether the drawn block holds the samples themselves, as nothing alters them round by round.
        self._block_is_final = spec.signal.is_known_ahead and not (spec.adaptive or faults.touches_sensors)
        self.adaptive = AdaptiveSampling(spec.adaptive, spec.noise_variance, zeros) if spec.adaptive else None

    def use_probability(self, probability: Array) -> None:
        """Sample with a new `probability` from the next round on. Its shape is (nodes, trials) or (nodes, 1)."""
        self._probability = np.array(probability[:, 0] if probability.shape[1] == 1 else probability)
        self._taken = np.empty(0, bool)

    def sample(self, round_: int, silent: Array | None) -> Sample:
        """Move the signal on to this round, and return its noisy samples, after any sensor faults.

        Call this once for each round, in order.

        Parameters
        ----------
        silent : ndarray of bool, of shape (nodes, trials), or None
            The nodes that are down, and so take no sample.

        Returns
        -------
        Sample
            Its values are departures from the signal's mean, if it has one.
        """
        if not 0 <= round_ - self._block_start < len(self._taken):
            self._draw_block(round_, block_rounds(self._draws.keys("taken").size))
            if self._block_is_final:
                self._values = self._centred(self._values) * self._taken
        taken = self._taken[round_ - self._block_start]
        value = self._values[round_ - self._block_start]
        if self._block_is_final:  # no fault acts here, but a node may be down with an empty battery
            return Sample(taken, value) if silent is None else Sample(taken & ~silent, value * ~silent)
        if not self._signal.is_known_ahead:
            self._true_signal.move(round_)
            value = value + self._true_signal.observed(round_)
        if self.adaptive:
            limit = self._probability.reshape(len(taken), -1) * self.adaptive.share(round_)
            taken = taken & (self._draws.uniform(round_, "taken") < limit)
        if silent is not None:
            taken = taken & ~silent
        value = self._faults.alter("misread", round_, value)
        return Sample(taken, np.where(taken, self._centred(value), 0.0))

    def truths(self, rounds: range) -> Array:
        """Return x_i for some rounds, of shape (rounds, nodes, 1), if the signal is known ahead. Otherwise zeros."""
        if not self._signal.recorded:
            return np.broadcast_to(self._readings, (len(rounds), *self._readings.shape[1:]))
        readings = (np.arange(rounds.start, rounds.stop) - 1) // self._signal.hold
        return self._readings[np.minimum(readings, len(self._readings) - 1)]

    def keys(self) -> list[Array]:
        """Return the keys of the random streams from which a fused kernel draws the same samples as `sample` would.

        They are the keys for whether a sample is taken, for its noise and, if the signal is complex, for the noise's
        imaginary part. Each array has the shape (nodes, trials).
        """
        names = ("taken", "noise", "imaginary noise") if self._complex else ("taken", "noise")
        return [self._draws.keys(name) for name in names]

    def _centred(self, values: Array) -> Array:
        return values if self._signal.mean is None else values - self._signal.mean[:, None]

    def _draw_block(self, first: int, rounds: int) -> None:
        """Draw which nodes sample, and their noisy values, for `rounds` rounds from round `first`."""
        keys = self._draws.keys("taken")
        signal = self._signal
        self._block_start = first
        if self._probability.ndim == 1:
            self._taken = self._kernels.chance(keys, first, rounds, self._probability)
        else:  # the same draws
            self._taken = (
                self._kernels.uniform(keys.ravel(), first, rounds).reshape(-1, *keys.shape) < self._probability
            )
        clean = np.ascontiguousarray(self.truths(range(first, first + rounds)))
        if signal.recorded:
            self._taken &= ~np.isnan(clean)
            clean = np.nan_to_num(clean)
        if signal.noise_factor is None:
            self._values = self._with_noise(clean, signal.noise)
        else:
            self._values = clean + signal.noise_factor @ self._with_noise(0 * clean, np.ones(len(keys)))

    def _with_noise(self, clean: Array, deviation: Array) -> Array:
        """Return `clean` plus Gaussian noise with each node's standard `deviation`. Complex noise is circular.

        `clean` has the shape (rounds, nodes, 1), for the block of rounds being drawn. The result has a column for each
        trial.
        """
        if not self._complex:
            return self._kernels.noisy(self._draws.keys("noise"), self._block_start, clean, deviation)
        real, imaginary = (
            self._kernels.noisy(self._draws.keys(name), self._block_start, part.copy(), deviation * 0.5**0.5)
            for name, part in (("noise", clean.real), ("imaginary noise", clean.imag))
        )
        return real + 1j * imaginary

    def snapshot(self) -> Snapshot:
        """Return the state of the signal and of adaptive sampling, for a checkpoint."""
        adaptive = to_snapshot(_ADAPTIVE, self._spec.nodes, self.adaptive.state if self.adaptive else {})
        return self._true_signal.snapshot() | adaptive

    def restore(self, snapshot: Snapshot) -> None:
        """Take the state of adaptive sampling from a checkpoint. The signal's is restored by `TrueSignal.restore`."""
        if self.adaptive:
            self.adaptive.state = from_snapshot(_ADAPTIVE, snapshot)
