"""Bursts for a shard of one node, in NumPy.

With many actors to a core, every round starts on cold caches, and each call costs ten times what it does in a loop. So
the samples are drawn before the rounds and the errors measured after them, and a round makes as few calls as it can.
"""

from collections.abc import Callable

import numpy as np

from netsim.arrays import Array, abs2
from netsim.diffusion.kernels.lms import BurstSetup, Keys, Measured
from netsim.diffusion.kernels.plain import Incoming, Kernels

_MOST_NUMBERS = 2**15  # numbers in a burst's estimates
_MOST_ROUNDS = 512


class LoneBurst:
    """A `Burst` for a shard of one node: it runs many rounds of ATC or CTA in one call, in NumPy.

    For `read` and `write`, index 0 is the node itself, and the others are its neighbours.
    """

    def __init__(self, lms: BurstSetup, links: Incoming, remote: int, keys: Keys) -> None:
        self._lms = lms
        self._links = links
        self._keys = keys
        self._kernels = Kernels()
        self._vectors = np.zeros((1 + remote, lms.rows.shape[1], keys.taken.shape[1]), lms.rows.dtype)
        self.most_rounds = min(_MOST_ROUNDS, max(1, _MOST_NUMBERS // self._vectors[0].size))

    def read(self, places: Array | slice) -> Array:
        return self._vectors[places]

    def write(self, places: slice, vectors: Array) -> None:
        self._vectors[places] = vectors

    def run(self, first: int, truths: Array, missed: Array | None, exchange: Callable[[], None] | None) -> Measured:
        lms = self._lms
        kernels = self._kernels
        vectors = self._vectors
        truths = truths[:, :, None]
        taken = kernels.chance(self._keys.taken, first, len(truths), lms.probability) & ~np.isnan(truths)
        readings = self._readings(first, truths)[:, 0]  # y_i
        steps = lms.step * taken[:, 0]  # μ_i d_i
        own = vectors[0]  # a view, which the rounds update in place
        row = lms.rows[0]  # u_iᴴ
        column = lms.rows.conj().T  # u_i
        weights = self._weights(len(truths), missed)
        flat = vectors.reshape(len(vectors), -1)
        estimates = np.empty((len(truths), *vectors[:1].shape), own.dtype)

        def adapt(r: int) -> None:
            """Apply ψ_i = s_i + μ_i d_i u_i (y_i − u_iᴴ s_i), with the sample of the burst's round r."""
            error = readings[r] - row.dot(own)
            if lms.clip < np.inf:
                error *= lms.clip / np.maximum(np.abs(error), lms.clip)
            np.add(own, column * (steps[r] * error), own)

        sampled_in_any_trial = (np.count_nonzero(taken, axis=(1, 2)) > 0).tolist()
        for r, sampled in enumerate(sampled_in_any_trial):
            if sampled and lms.adapts_first:
                adapt(r)
            if exchange:
                exchange()
            # s_i = Σ_j w_ij ψ_j
            if missed is None:
                flat[0] = weights.dot(flat)
            else:
                vectors[0] = (weights[r] * vectors).sum(axis=0)
            if sampled and not lms.adapts_first:
                adapt(r)
            estimates[r] = own

        values = lms.rows @ estimates[:, 0] + lms.mean
        errors = kernels.errors(values, truths)
        tally = kernels.tally(taken, self._keys.marks)
        deviation = abs2(estimates[:, 0] - lms.coefficients[:, None]).sum(axis=1)
        return Measured(values[:, :, 0], *errors, estimates[:, 0], np.zeros(steps.shape), deviation, *tally)

    def _readings(self, first: int, truths: Array) -> Array:
        """Return the noisy samples y_i of the true values `truths`, less the signal's mean, in the rounds from `first`.

        `truths` has the shape (rounds, 1, 1), and the result (rounds, 1, trials). A NaN in `truths` is taken as 0.
        """
        keys = self._keys
        clean = np.nan_to_num(truths)
        noise_deviation = self._lms.noise
        if keys.imaginary_noise is None:
            return np.asarray(self._kernels.noisy(keys.noise, first, clean, noise_deviation) - self._lms.mean)
        real = self._kernels.noisy(keys.noise, first, clean.real, noise_deviation * 0.5**0.5)
        imaginary = self._kernels.noisy(keys.imaginary_noise, first, clean.imag, noise_deviation * 0.5**0.5)
        return np.asarray(real + 1j * imaginary - self._lms.mean)

    def _weights(self, rounds: int, missed: Array | None) -> Array:
        """Return the combination weights w_ij: first the node's own, and then one for each neighbour.

        If `missed` is None, that is one vector for all rounds. Otherwise `missed` marks the messages that do not
        arrive, whose weight goes to the node itself, and the shape is (rounds, 1 + neighbours, 1, trials).
        """
        links = self._links
        count = len(self._vectors)
        if missed is None:
            weights = np.zeros(count, self._vectors.dtype)
            weights[0] = 1 - links.weights.sum()
            weights[links.slots] = links.weights
            return weights
        weights = np.zeros((rounds, count, missed.shape[2]))
        weights[:, links.slots] = links.weights[:, None] * ~missed
        weights[:, 0] = 1 - weights.sum(axis=1)
        return weights[:, :, None]
