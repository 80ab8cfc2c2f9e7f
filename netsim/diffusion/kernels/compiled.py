"""`Kernels` for large shards: compiled by Numba, cached on disk, and threaded where there is enough work."""

import os
from collections.abc import Callable

import numba
import numpy as np

from netsim.arrays import Array
from netsim.diffusion.kernels import loops
from netsim.diffusion.kernels.plain import Incoming, Kernels

_WORTH_THREADS = 20_000  # numbers in one call; below this, waking a thread costs more than it saves


class CompiledKernels(Kernels):
    def __init__(self, threads: int) -> None:
        self._threads = min(threads, numba.config.NUMBA_NUM_THREADS)
        if self._threads > 1:
            # By default OpenMP's threads spin for milliseconds, which is ruinous when another program wants a core.
            os.environ.setdefault("GOMP_SPINCOUNT", "3000")
            numba.set_num_threads(self._threads)

    def _pick(self, loop: loops.Loop, size: int) -> Callable[..., None]:
        return loop.threaded if size > _WORTH_THREADS and self._threads > 1 else loop.serial

    def uniform(self, keys: Array, first: int, rounds: int) -> Array:
        out = np.empty((rounds, len(keys)))
        self._pick(loops.uniform, keys.size)(keys, first, out)
        return out

    def normal(self, keys: Array, first: int, rounds: int) -> Array:
        out = np.empty((rounds, len(keys)))
        self._pick(loops.normal, keys.size)(keys, first, out)
        return out

    def chance(self, keys: Array, first: int, rounds: int, probability: Array) -> Array:
        if keys.shape[1] < 8:  # too few trials to fill a vector instruction
            return super().chance(keys, first, rounds, probability)
        out = np.empty((rounds, *keys.shape), bool)
        self._pick(loops.chance, keys.size)(keys, first, probability, out)
        return out

    def noisy(self, keys: Array, first: int, clean: Array, spread: Array) -> Array:
        if keys.shape[1] < 16:
            return super().noisy(keys, first, clean, spread)
        out = np.empty((len(clean), *keys.shape))
        self._pick(loops.noisy, keys.size)(keys, first, clean, spread, out)
        return out

    def error(self, taken: Array, value: Array, predicted: Array, clip: float | None) -> Array:
        out = np.empty_like(value)
        self._pick(loops.error, out.size)(taken, value, predicted, clip or np.inf, out)
        return out

    def predict(self, rows: Array, estimate: Array) -> Array:
        out = np.empty((len(rows), estimate.shape[2]), rows.dtype)
        self._pick(loops.predict, estimate.size)(rows, np.ascontiguousarray(estimate), out)
        return out

    def correct(self, rows: Array, estimate: Array, gain: Array) -> Array:
        out = np.empty(estimate.shape, rows.dtype)
        self._pick(loops.correct, out.size)(rows, np.ascontiguousarray(estimate), gain, out)
        return out

    def combine(self, own: Array, local: Array, remote: Array, links: Incoming, missed: Array | None) -> Array:
        out = np.empty(own.shape, own.dtype)
        if missed is None:
            flat = (-1, own.shape[1] * own.shape[2])
            loop = self._pick(loops.combine, out.size)
            loop(own.reshape(flat), local.reshape(flat), remote.reshape(flat), *links, out.reshape(flat))
        else:
            self._pick(loops.combine_some, out.size)(own, local, remote, *links, missed, out)
        return out

    def invert(self, matrices: Array) -> Array:
        if np.iscomplexobj(matrices):
            return super().invert(matrices)
        out = np.array(matrices, order="C")
        self._pick(loops.invert, out.size)(out.reshape(-1, *out.shape[-2:]))
        return out

    def measure(self, rows: Array, estimates: Array) -> tuple[Array, Array, Array]:
        rounds, nodes, width, trials = estimates.shape
        pieces = min(64, 2 + 2 * (nodes // 1024)) if nodes * width * trials > _WORTH_THREADS else 1
        values = np.empty((rounds, nodes, trials), rows.dtype)
        sums, squares = (np.zeros((pieces, rounds, width * trials), kind) for kind in (rows.dtype, float))
        self._pick(loops.measure, nodes * width * trials)(rows, estimates, values, sums, squares)
        mean, scatter = np.empty((rounds, width, trials), rows.dtype), np.empty((rounds, trials))
        loops.finish_measure.serial(estimates, sums, squares, mean, scatter)
        return values, mean, scatter

    def errors(self, values: Array, truth: Array) -> tuple[Array, Array]:
        by_node, by_trial = np.empty(values.shape[:2]), np.zeros((len(values), values.shape[2]))
        loops.errors.serial(values, truth, by_node, by_trial)
        return by_node, by_trial

    def tally(self, happened: Array, keys: Array) -> tuple[Array, Array]:
        counts, sums = np.zeros(len(keys), np.int64), np.empty(len(happened), np.uint64)
        loops.tally.serial(happened, keys, counts, sums)
        return counts, sums
