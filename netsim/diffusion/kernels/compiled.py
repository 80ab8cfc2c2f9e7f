"""`Kernels` for large shards: compiled by Numba, cached on disk, and threaded where there is enough work."""

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.kernels import loops
from netsim.diffusion.kernels.plain import Incoming, Kernels
from netsim.diffusion.kernels.threads import Threads

_NORMAL_DRAW_COST = 4  # a normal draw costs as much as passing over this many numbers
_MOST_IN_ONE_PIECE = 20_000  # numbers in a round's estimates; `measure` splits more into pieces of nodes
_MOST_PIECES = 64
# With fewer trials than these, a loop cannot fill its vector instructions, and NumPy's kernel is used.
_FEWEST_TRIALS_FOR_CHANCE = 8
_FEWEST_TRIALS_FOR_NOISE = 16
_MOST_TALLY_PIECES = 8


class CompiledKernels(Kernels):
    """The methods of `Kernels`, each of which allocates its result and has a loop of `loops.py` fill it."""

    chances_at_once = 2**20  # enough to be worth sharing among threads

    def __init__(self, threads: int) -> None:
        self._share = Threads(threads).share

    def uniform(self, keys: Array, first: int, rounds: int) -> Array:
        out = np.empty((rounds, len(keys)))
        self._share(len(keys), out.size, loops.uniform, keys, first, out)
        return out

    def normal(self, keys: Array, first: int, rounds: int) -> Array:
        out = np.empty((rounds, len(keys)))
        self._share(len(keys), _NORMAL_DRAW_COST * out.size, loops.normal, keys, first, out)
        return out

    def chance(self, keys: Array, first: int, rounds: int, probability: Array) -> Array:
        if keys.shape[1] < _FEWEST_TRIALS_FOR_CHANCE:
            return super().chance(keys, first, rounds, probability)
        out = np.empty((rounds, *keys.shape), bool)
        self._share(len(keys), out.size, loops.chance, keys, first, loops.thresholds(probability), out)
        return out

    def noisy(self, keys: Array, first: int, clean: Array, spread: Array) -> Array:
        if keys.shape[1] < _FEWEST_TRIALS_FOR_NOISE:
            return super().noisy(keys, first, clean, spread)
        out = np.empty((len(clean), *keys.shape))
        self._share(len(keys), _NORMAL_DRAW_COST * out.size, loops.noisy, keys, first, clean, spread, out)
        return out

    def rounded_up(self, keys: Array, round_: int, low: Array, high: Array, dtype: type) -> Array:
        out: Array = np.empty(keys.shape, dtype)
        self._share(len(keys), out.size, loops.rounded_up, keys, round_, low, high, out)
        return out

    def advance_clocks(self, keys: Array, due: Array, now: Array, jitter: Array) -> Array:
        out = np.empty(keys.shape, bool)
        self._share(len(keys), out.size, loops.advance_clocks, keys, due, now, jitter, out)
        return out

    def error(self, taken: Array, value: Array, predicted: Array, clip: float | None) -> Array:
        out = np.empty_like(value)
        self._share(out.size, out.size, loops.error, taken, value, predicted, clip or np.inf, out)
        return out

    def predict(self, rows: Array, estimate: Array) -> Array:
        out = np.empty((len(rows), estimate.shape[2]), rows.dtype)
        self._share(len(rows), estimate.size, loops.predict, rows, np.ascontiguousarray(estimate), out)
        return out

    def correct(self, rows: Array, estimate: Array, gain: Array) -> Array:
        out = np.empty(estimate.shape, rows.dtype)
        self._share(len(rows), out.size, loops.correct, rows, np.ascontiguousarray(estimate), gain, out)
        return out

    def combine(self, own: Array, local: Array, remote: Array, links: Incoming, missed: Array | None) -> Array:
        out = np.empty(own.shape, own.dtype)
        if missed is None:
            flat = (-1, own.shape[1] * own.shape[2])
            messages = (each.reshape(flat) for each in (own, local, remote))
            self._share(len(own), 2 * out.size, loops.combine, *messages, *links, out.reshape(flat))
        else:
            work = own.size + missed.size * own.shape[1]
            self._share(len(own), work, loops.combine_some, own, local, remote, *links, missed, out)
        return out

    def trimmed_mean(
        self, own: Array, local: Array, remote: Array, links: Incoming, missed: Array | None, trim: int
    ) -> Array:
        """Do as `TrimmedMean` (`combinations/trimming.py`) for all the nodes. The rest is as for `combine`."""
        sent = np.concatenate([local, remote]) if len(local) and len(remote) else local if len(local) else remote
        missed = np.empty((0, own.shape[2]), bool) if missed is None else missed
        if np.iscomplexobj(own):  # each trial's real and imaginary parts count as two trials
            missed = missed.repeat(2, axis=1)
        out = np.empty(own.shape, own.dtype)
        own, sent, flat = (
            np.ascontiguousarray(each, out.dtype).view(float).reshape(len(each), -1) for each in (own, sent, out)
        )
        self._share(
            len(own), 8 * out.size, loops.trimmed_mean, own, sent, links.starts, links.slots, missed, trim, flat
        )
        return out

    def pick(self, history: Array, senders: Array, columns: Array) -> Array:
        out = np.empty((len(senders), *history.shape[2:]), history.dtype)
        self._share(len(senders), out.size, loops.pick, history, senders, np.ascontiguousarray(columns), out)
        return out

    def invert(self, matrices: Array) -> Array:
        if np.iscomplexobj(matrices):
            return super().invert(matrices)
        out = np.array(matrices, order="C")
        self._share(out[..., 0, 0].size, out.size * out.shape[-1], loops.invert, out.reshape(-1, *out.shape[-2:]))
        return out

    def measure(self, rows: Array, estimates: Array) -> tuple[Array, Array, Array]:
        rounds, nodes, width, trials = estimates.shape
        pieces = min(_MOST_PIECES, 2 + 2 * (nodes // 1024)) if nodes * width * trials > _MOST_IN_ONE_PIECE else 1
        values = np.empty((rounds, nodes, trials), rows.dtype)
        sums = np.zeros((pieces, rounds, width * trials), rows.dtype)
        squares = np.zeros((pieces, rounds, width * trials))
        self._share(pieces, estimates.size, loops.measure, rows, estimates, values, sums, squares)
        mean = np.empty((rounds, width, trials), rows.dtype)
        scatter = np.empty((rounds, trials))
        loops.finish_measure(estimates, sums, squares, mean, scatter)
        return values, mean, scatter

    def errors(self, values: Array, truth: Array) -> tuple[Array, Array]:
        by_node = np.empty(values.shape[:2])
        by_trial = np.zeros((len(values), values.shape[2]))
        loops.errors(values, truth, by_node, by_trial)
        return by_node, by_trial

    def tally(self, happened: Array, keys: Array) -> tuple[Array, Array]:
        counts = np.zeros((min(len(happened), _MOST_TALLY_PIECES), len(keys)), np.int64)
        sums = np.empty(len(happened), np.uint64)
        self._share(len(counts), happened.size, loops.tally, happened, keys, counts, sums)
        return counts[0] if len(counts) == 1 else counts.sum(axis=0), sums
