"""The inner loops, in NumPy. `compiled` offers the same ones for large shards."""

from typing import NamedTuple

import numpy as np

from netsim.arrays import Array, abs2

# The constants of the SplitMix64 generator.
STRIDE = np.uint64(0x9E3779B97F4A7C15)
FIRST_FACTOR = np.uint64(0xBF58476D1CE4E5B9)
SECOND_FACTOR = np.uint64(0x94D049BB133111EB)


def scramble(bits: Array) -> Array:
    """A bijection on 64-bit words under which every input bit affects every output bit."""
    bits = (bits ^ (bits >> 30)) * FIRST_FACTOR
    bits = (bits ^ (bits >> 27)) * SECOND_FACTOR
    scrambled: Array = bits ^ (bits >> 31)
    return scrambled


class Incoming(NamedTuple):
    """The links into a shard's nodes. Node i owns the links from `starts[i]` to `starts[i + 1]`."""

    starts: Array
    slots: Array  # each link's sender, counted through the shard's own nodes and then its remote neighbours
    weights: Array


class Kernels:
    def uniform(self, keys: Array, first: int, rounds: int) -> Array:
        """Values in [0, 1), shaped (rounds, keys)."""
        values: Array = (self._bits(keys, first, rounds) >> 11) * 2.0**-53
        return values

    def chance(self, keys: Array, first: int, rounds: int, probability: Array) -> Array:
        """Whether `uniform` falls below each entity's probability. Keys are (entities, trials)."""
        return self.uniform(keys.ravel(), first, rounds).reshape(rounds, *keys.shape) < probability[:, None]

    def normal(self, keys: Array, first: int, rounds: int) -> Array:
        """Standard normal values by Box–Muller: 40 bits give the radius and 24 the angle."""
        bits = self._bits(keys, first, rounds)
        radius = np.sqrt(-2 * np.log(((bits >> 24) + 0.5) * 2.0**-40))
        values: Array = radius * np.sin(np.pi * (((bits & 0xFFFFFF) + 0.5) * 2.0**-24 - 0.5))
        return values

    def noisy(self, keys: Array, first: int, clean: Array, spread: Array) -> Array:
        """clean + spread · `normal`. Keys are (entities, trials), and `clean` is (rounds, entities, 1)."""
        noise = self.normal(keys.ravel(), first, len(clean)).reshape(len(clean), *keys.shape)
        values: Array = clean + spread[:, None] * noise
        return values

    def _bits(self, keys: Array, first: int, rounds: int) -> Array:
        return scramble(keys + np.arange(first, first + rounds, dtype=np.uint64)[:, None] * STRIDE)

    def predict(self, rows: Array, estimate: Array) -> Array:
        """u_iᴴ s_i"""
        values: Array = (rows[:, None, :] @ estimate)[:, 0]
        return values

    def error(self, taken: Array, value: Array, predicted: Array, clip: float | None) -> Array:
        """d_i (y_i − x̂_i), cut back to the size `clip`."""
        error: Array = (value - predicted) * taken
        return error if clip is None else error * (clip / np.maximum(np.abs(error), clip))

    def correct(self, rows: Array, estimate: Array, gain: Array) -> Array:
        """s_i + u_i gain_i"""
        corrected: Array = estimate + rows.conj()[:, :, None] * gain[:, None, :]
        return corrected

    def combine(self, own: Array, local: Array, remote: Array, links: Incoming, missed: Array | None) -> Array:
        """Σ_j w_ij ψ_j, where a node's own message takes what is left of the weight, a missed message's included."""
        if len(own) == 1 and missed is None and len(local) == 1:  # a node actor's usual round, in few calls
            alone: Array = own + links.weights.dot(
                remote.take(links.slots - 1, 0).reshape(-1, own.size) - own.ravel()
            ).reshape(own.shape)
            return alone
        if not len(links.slots):
            return own
        weights = links.weights[:, None] if missed is None else links.weights[:, None] * ~missed
        weighted = (np.concatenate([local, remote]) if len(remote) else local)[links.slots]
        weighted *= weights[:, None, :]
        kept = 1 - np.add.reduceat(weights, links.starts[:-1])
        mixed: Array = kept[:, None, :] * own + np.add.reduceat(weighted, links.starts[:-1])
        return mixed

    def invert(self, matrices: Array) -> Array:
        """A stack of positive definite matrices. A singular one, as a falsified message can make, gives NaN."""
        try:
            return np.linalg.inv(matrices)
        except np.linalg.LinAlgError:
            singular = np.linalg.slogdet(matrices).sign[..., None, None] == 0
            return np.where(singular, np.nan, np.linalg.inv(np.where(singular, np.eye(matrices.shape[-1]), matrices)))

    def measure(self, rows: Array, estimates: Array) -> tuple[Array, Array, Array]:
        """For each of some rounds: the nodes' values, their mean estimate, and Σ‖s_i − mean‖² in each trial."""
        mean = estimates.mean(axis=1)
        scatter = abs2(estimates - mean[:, None]).sum(axis=(1, 2))
        return (rows[:, None, :] @ estimates)[:, :, 0], mean, scatter

    def survey(self, rows: Array, estimates: Array) -> tuple[Array, Array, Array]:
        """`measure` as it was released, with the scatter summed over the trials."""
        values, mean, scatter = self.measure(rows, estimates)
        return values, mean, scatter.sum(axis=1)

    def errors(self, values: Array, truth: Array) -> tuple[Array, Array]:
        """Squared errors summed over trials, and summed over nodes. Where the truth is NaN there is no error."""
        squared = np.where(np.isnan(truth), 0.0, abs2(values - truth))
        return squared.sum(axis=2), squared.sum(axis=1)

    def tally(self, happened: Array, keys: Array) -> tuple[Array, Array]:
        """How often it happened to each entity, and for each round the sum of the keys that it happened to."""
        return happened.sum(axis=(0, 2)), (happened * keys).sum(axis=(1, 2), dtype=np.uint64)
