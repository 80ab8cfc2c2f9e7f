"""The signal at a shard's nodes, and what their sensors make of it."""

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.faults.injector import Injector
from netsim.diffusion.kernels import Kernels
from netsim.diffusion.kernels.draws import Draws, block_rounds
from netsim.diffusion.rules.base import Sample
from netsim.diffusion.sensing.adaptive import AdaptiveSampling
from netsim.diffusion.snapshot import Snapshot, file_under, read_under
from netsim.diffusion.spec import ShardSpec

_ADAPTIVE = "node/vigilance"  # its name in checkpoints of format 1


class Sensors:
    def __init__(self, spec: ShardSpec, kernels: Kernels, faults: Injector) -> None:
        self._spec, self._signal, self._kernels, self._faults = spec, spec.signal, kernels, faults
        self._complex = np.iscomplexobj(spec.rows)
        self._draws = Draws(spec.seed, "sensor", spec.nodes, spec.trials, kernels)
        self._moves = Draws(spec.seed, "signal", np.arange(spec.rows.shape[1]), spec.trials, kernels)
        self._readings = spec.signal.readings.astype(spec.rows.dtype, copy=False)[:, :, None]
        self._first = 0
        self._taken: Array = np.empty(0, bool)  # of the block of rounds from `_first`, as is the next
        self._values = np.empty(0)
        blank = np.zeros((len(spec.nodes), spec.trials), spec.rows.dtype)
        self._moved = None if spec.signal.rows is None else blank
        # The true s, with a column a trial only if the signal moves. None for a recording.
        self.coefficients = None if spec.signal.coefficients is None else spec.signal.coefficients[:, None]
        if self._moved is not None and self.coefficients is not None:
            self.coefficients = self.coefficients.repeat(spec.trials, axis=1)
        self._undisturbed = not (self._moved is not None or spec.adaptive or faults.touches_sensors)
        self.adaptive = AdaptiveSampling(spec.adaptive, spec.noise_variance, blank) if spec.adaptive else None

    def catch_up(self, round_: int) -> None:
        """The coefficients' walk is the same in every shard, so it is drawn again and not saved."""
        for past in range(1, round_ + 1) if self._moved is not None else ():
            self._walk(past)

    def truth(self, round_: int) -> Array:
        """x_i, NaN in a recording's gaps. It has a column a trial only if the signal moves."""
        truth: Array = self._readings[max(round_ - 1, 0) // self._signal.hold if self._signal.recorded else 0]
        return truth if self._moved is None else truth + self._moved

    def sample(self, round_: int, silent: Array | None) -> Sample:
        """Call once a round, in order."""
        if not 0 <= round_ - self._first < len(self._taken):
            self._draw_block(round_, block_rounds(self._draws.keys("taken").size))
            if self._undisturbed:
                self._values = self._centred(self._values) * self._taken
        taken, value = self._taken[round_ - self._first], self._values[round_ - self._first]
        if self._undisturbed:
            return Sample(taken, value)
        if self._moved is not None:
            self.move(round_)
            value = value + self._moved
        if self.adaptive:
            limit = self._spec.probability[:, None] * self.adaptive.share(round_)
            taken = taken & (self._draws.uniform(round_, "taken") < limit)
        if silent is not None:
            taken = taken & ~silent
        return Sample(taken, np.where(taken, self._centred(self._faults.alter("misread", round_, value)), 0.0))

    def move(self, round_: int) -> None:
        """In place of `sample`, for a round in which none is taken here."""
        if self._moved is not None and self._signal.rows is not None:
            self._moved = self._moved + self._signal.rows @ self._walk(round_)

    def truths(self, rounds: range) -> Array:
        """`truth` for each of some rounds, of a signal that does not move."""
        if not self._signal.recorded:
            return np.broadcast_to(self._readings, (len(rounds), *self._readings.shape[1:]))
        which = (np.arange(rounds.start, rounds.stop) - 1) // self._signal.hold
        return self._readings[np.minimum(which, len(self._readings) - 1)]

    def keys(self) -> list[Array]:
        """For kernels that draw the samples themselves: whether each is taken, and the parts of its noise."""
        return [self._draws.keys(name) for name in ("taken", "noise", "imaginary noise")[: 2 + self._complex]]

    def _centred(self, values: Array) -> Array:
        return values if self._signal.mean is None else values - self._signal.mean[:, None]

    def _draw_block(self, first: int, rounds: int) -> None:
        keys, signal = self._draws.keys("taken"), self._signal
        self._first, self._taken = first, self._kernels.chance(keys, first, rounds, self._spec.probability)
        clean = np.ascontiguousarray(self.truths(range(first, first + rounds)))
        if signal.recorded:
            self._taken &= ~np.isnan(clean)
            clean = np.nan_to_num(clean)
        if signal.noise_factor is None:
            self._values = self._with_noise(clean, signal.noise)
        else:
            self._values = clean + signal.noise_factor @ self._with_noise(0 * clean, np.ones(len(keys)))

    def _with_noise(self, clean: Array, spread: Array) -> Array:
        if not self._complex:
            return self._kernels.noisy(self._draws.keys("noise"), self._first, clean, spread)
        real, imaginary = (
            self._kernels.noisy(self._draws.keys(name), self._first, part.copy(), spread * 0.5**0.5)
            for name, part in (("noise", clean.real), ("imaginary noise", clean.imag))
        )
        return real + 1j * imaginary

    def _walk(self, round_: int) -> Array:
        """Moves the coefficients, and returns their step. Every shard draws the same."""
        signal = self._signal
        step = signal.drift * self._moves.normal(round_, "drift", complex_=self._complex)
        if signal.jump_every and round_ > 1 and (round_ - 1) % signal.jump_every == 0:
            step += signal.jump * self._moves.normal(round_, "jump", complex_=self._complex)
        assert self.coefficients is not None
        self.coefficients = self.coefficients + (step if signal.rotation is None else signal.rotation @ step)
        return step

    def snapshot(self) -> Snapshot:
        state = file_under("node/signal", self._spec.nodes, {} if self._moved is None else {"moved": self._moved})
        return state | file_under(_ADAPTIVE, self._spec.nodes, self.adaptive.state if self.adaptive else {})

    def restore(self, snapshot: Snapshot) -> None:
        self._moved = read_under("node/signal", snapshot).get("moved")
        if self.adaptive:
            self.adaptive.state = read_under(_ADAPTIVE, snapshot)
