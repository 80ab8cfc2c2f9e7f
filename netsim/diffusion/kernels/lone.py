"""Bursts for a shard of one node, in NumPy.

With many actors to a core, every round starts on cold caches, and each call costs ten times what it does in a loop. So
the samples are drawn before the rounds and the errors measured after them, and a round makes as few calls as it can.
"""

from collections.abc import Callable

import numpy as np

from netsim.arrays import Array, abs2
from netsim.diffusion.kernels.lms import BurstSetup, Keys, Measured
from netsim.diffusion.kernels.plain import Incoming, Kernels

_KEPT = 2**15  # numbers in a burst's estimates


class LoneBurst:
    def __init__(self, lms: BurstSetup, links: Incoming, remote: int, keys: Keys) -> None:
        self._lms, self._links, self._keys, self._kernels = lms, links, keys, Kernels()
        self._vectors = np.zeros((1 + remote, lms.rows.shape[1], keys.taken.shape[1]), lms.rows.dtype)
        self.most_rounds = min(512, max(1, _KEPT // self._vectors[0].size))

    def read(self, places: Array | slice) -> Array:
        return self._vectors[places]

    def write(self, places: slice, vectors: Array) -> None:
        self._vectors[places] = vectors

    def run(self, first: int, truths: Array, missed: Array | None, exchange: Callable[[], None] | None) -> Measured:
        lms, kernels, vectors, truths = self._lms, self._kernels, self._vectors, truths[:, :, None]
        taken = kernels.chance(self._keys.taken, first, len(truths), lms.probability) & ~np.isnan(truths)
        readings, steps = self._readings(first, truths)[:, 0], lms.step * taken[:, 0]
        own, row, column, weights = vectors[0], lms.rows[0], lms.rows.conj().T, self._weights(len(truths), missed)
        flat, estimates = vectors.reshape(len(vectors), -1), np.empty((len(truths), *vectors[:1].shape), own.dtype)

        def adapt(r: int) -> None:
            error = readings[r] - row.dot(own)
            if lms.clip < np.inf:
                error *= lms.clip / np.maximum(np.abs(error), lms.clip)
            np.add(own, column * (steps[r] * error), own)

        for r, sampled in enumerate((np.count_nonzero(taken, axis=(1, 2)) > 0).tolist()):
            if sampled and lms.adapts_first:
                adapt(r)
            if exchange:
                exchange()
            if missed is None:
                flat[0] = weights.dot(flat)
            else:
                vectors[0] = (weights[r] * vectors).sum(axis=0)
            if sampled and not lms.adapts_first:
                adapt(r)
            estimates[r] = own

        values = lms.rows @ estimates[:, 0] + lms.mean
        errors, tally = kernels.errors(values, truths), kernels.tally(taken, self._keys.marks)
        deviation = abs2(estimates[:, 0] - lms.coefficients[:, None]).sum(axis=1)
        return Measured(values[:, :, 0], *errors, estimates[:, 0], np.zeros(steps.shape), deviation, *tally)

    def _readings(self, first: int, truths: Array) -> Array:
        keys, clean, spread = self._keys, np.nan_to_num(truths), self._lms.noise
        if keys.imaginary_noise is None:
            return np.asarray(self._kernels.noisy(keys.noise, first, clean, spread) - self._lms.mean)
        real = self._kernels.noisy(keys.noise, first, clean.real, spread * 0.5**0.5)
        imaginary = self._kernels.noisy(keys.imaginary_noise, first, clean.imag, spread * 0.5**0.5)
        return np.asarray(real + 1j * imaginary - self._lms.mean)

    def _weights(self, rounds: int, missed: Array | None) -> Array:
        """One for each vector. With losses they are (rounds, vectors, 1, trials)."""
        links, count = self._links, len(self._vectors)
        if missed is None:
            weights = np.zeros(count, self._vectors.dtype)
            weights[0], weights[links.slots] = 1 - links.weights.sum(), links.weights
            return weights
        weights = np.zeros((rounds, count, missed.shape[2]))
        weights[:, links.slots] = links.weights[:, None] * ~missed
        weights[:, 0] = 1 - weights.sum(axis=1)
        return weights[:, :, None]
