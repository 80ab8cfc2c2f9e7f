"""Runs bursts on the compiled kernel `fused.passes`: lays out its arrays, and adds up the errors that it measures.

The trials are split into *tiles*, each of which fits a SIMD vector, and a large shard's nodes into *pieces*, which
threads can share. A tile of a small network stays in its core's cache for many rounds. The split depends on the sizes
and the processor alone, so the number of threads never changes a sum.
"""

import math
from collections.abc import Callable
from functools import reduce

import numpy as np
from numpy.typing import DTypeLike

from netsim.arrays import Array, abs2
from netsim.diffusion.kernels import fused
from netsim.diffusion.kernels.compiling import has_avx512
from netsim.diffusion.kernels.lanes import aligned_zeros
from netsim.diffusion.kernels.lms import BurstSetup, ByTrial, Keys, Measured
from netsim.diffusion.kernels.loops import thresholds
from netsim.diffusion.kernels.plain import Incoming
from netsim.diffusion.kernels.threads import Threads

_PIECE = 2**17  # numbers in one tile of the state, above which the nodes are split into pieces
_MOST_PIECES = 64
_SPARSE_BELOW = 0.6  # of the nodes' mean probability: see `Streams.are_sparse`
_MOST_MEASURED = 2**20  # numbers that one burst measures
_FEWEST_ROUNDS = 16  # in a burst, as each burst costs ATC one extra pass


def _lanes(rows: Array, trials: int) -> tuple[int, int]:
    """Return how many (coefficients, trials) one SIMD vector holds, for the basis `rows` and this number of `trials`.

    It is (1, 1) for a complex basis, (4, 1) for fewer than 4 trials, and otherwise (1, 8) or (1, 16). The choices are
    few because each needs its own compilation. Without AVX-512, the weights of 16 trials do not fit in the registers.
    """
    if np.iscomplexobj(rows):
        return 1, 1
    if trials < 4:
        return 4, 1
    is_half_padding = trials <= 8 or 16 < trials <= 24  # a last tile of 16
    return 1, 16 if has_avx512() and not is_half_padding else 8


def _tiling(rows: Array, trials: int) -> fused.Tiling:
    """Decide how the fused kernel splits its work, for a shard with the basis `rows` and this number of `trials`.

    The trials go in groups that fit a SIMD vector (tiles), with the last one padded. The nodes of a large shard go in
    ranges that threads can share (pieces).
    """
    coefficient_lanes, tile_trials = _lanes(rows, trials)
    tile_size = rows.size * tile_trials
    pieces = 1 if tile_size <= _PIECE else min(_MOST_PIECES, len(rows), 2 * (tile_size // _PIECE))
    padded_trials = trials + -trials % tile_trials
    return fused.Tiling(
        coefficients=(0,) * coefficient_lanes,
        trials=(0,) * tile_trials,
        lanes=(0,) * coefficient_lanes * tile_trials,
        bounds=np.arange(pieces + 1) * len(rows) // pieces,
        real=np.arange(padded_trials).reshape(-1, tile_trials) < trials,
    )


def _in_groups(links: Incoming) -> fused.LinkGroups:
    """Pad each node's links to a multiple of `fused.GROUP`, with links of no weight from the node itself."""
    degrees = np.diff(links.starts)
    padded_degrees = fused.GROUP * np.maximum(1, -(-degrees // fused.GROUP))
    starts = np.concatenate([[0], np.cumsum(padded_degrees)])
    each_link = np.arange(len(links.slots))
    places = each_link + np.repeat(starts[:-1] - links.starts[:-1], degrees)
    slots = np.repeat(np.arange(len(padded_degrees), dtype=np.int32), padded_degrees)
    weights, rows = np.zeros(starts[-1]), np.zeros(starts[-1], np.int64)
    slots[places], weights[places], rows[places] = links.slots, links.weights, each_link
    return fused.LinkGroups(starts, slots, weights, rows)


class CompiledBurst:
    """A `Burst` for a large shard: it runs many rounds of ATC or CTA in the compiled kernel `fused.passes`.

    `burst_for` describes its parameters. With a `longest_delay`, it keeps the messages of so many rounds and one more,
    which `read` and `write` reach by their `age`. `missed` is then no mask, but holds the age of each link's message,
    or `NO_MESSAGE`.
    """

    def __init__(
        self, lms: BurstSetup, links: Incoming, remote: int, keys: Keys, threads: int, longest_delay: int = 0
    ) -> None:
        self._nodes, self._width = lms.rows.shape
        self._trials = keys.taken.shape[1]
        self._threads = Threads(threads)
        tiling = self._tiling = _tiling(lms.rows, self._trials)
        spare = -self._width % len(tiling.coefficients)
        tiles = len(tiling.real)
        rows = np.pad(lms.rows, ((0, 0), (0, spare))) if spare else lms.rows
        self._lms = lms._replace(rows=rows, coefficients=np.pad(lms.coefficients, (0, spare)))
        self._groups = _in_groups(links)
        threshold = np.broadcast_to(thresholds(lms.probability)[:, None], keys.taken.shape)
        taken, noise, marks, threshold = map(self._in_tiles, (keys.taken, keys.noise, keys.marks, threshold))
        self._streams = fused.Streams(taken, noise, marks, threshold, bool(lms.probability.mean() < _SPARSE_BELOW))
        self._imaginary = None if keys.imaginary_noise is None else self._in_tiles(keys.imaginary_noise)
        shape = (2 + longest_delay, tiles, self._nodes + remote, rows.shape[1] * len(tiling.trials))
        self._messages = aligned_zeros(shape, rows)
        self._current = 0
        self._scratches: dict[str, Array] = {}
        measured_per_round = (tiles + 1) * self._nodes + len(tiling.bounds) * rows.shape[1] * tiling.real.size
        self.most_rounds = max(_FEWEST_ROUNDS, _MOST_MEASURED // measured_per_round)

    def write(self, places: slice, vectors: Array, age: int = 0) -> None:
        whole, rest = divmod(self._trials, len(self._tiling.trials))
        tiles = self._by_trial(self._messages[self._current - age, :, places]).transpose(1, 2, 0, 3)
        tiles[:, :, :whole] = vectors[:, :, : self._trials - rest].reshape(tiles[:, :, :whole].shape)
        if rest:
            tiles[:, :, whole, :rest] = vectors[:, :, -rest:]

    def read(self, places: Array | slice, age: int = 0) -> Array:
        return self._joined(self._messages[self._current - age][:, places])

    def run(
        self,
        first: int,
        truths: Array,
        missed: Array | None,
        exchange: Callable[[], None] | None,
        by_trial: ByTrial | None = None,
    ) -> Measured:
        """Do as `Burst.run`. With `by_trial.truths`, the result's deviation is still from `BurstSetup.coefficients`."""
        measured = self._empty_measurements(truths)
        pieces = len(self._tiling.bounds) - 1
        missed = None if missed is None else self._tiled("missed", missed)
        missed, ages = (None, missed) if len(self._messages) > 2 else (missed, None)
        arrays = self._trial_arrays(by_trial, truths) if by_trial else None
        # A constant signal needs one row. It is copied, as Numba would compile again for a read-only array.
        rounds = fused.Rounds(first, len(truths), np.array(truths if self._lms.recorded else truths[:1]))
        start = -1 if self._lms.adapts_first else 0
        # Several pieces or shards need each other's messages after every pass.
        passes_per_call = len(truths) - start if pieces == 1 and exchange is None else 1
        for begin in range(start, len(truths), passes_per_call):
            combine_steps = begin + passes_per_call - max(begin, 0)
            if exchange and combine_steps:
                exchange()
            self._threads.share(
                pieces * len(self._tiling.real),
                self._messages[0].size * passes_per_call,
                fused.passes,
                (begin, begin + passes_per_call),
                rounds,
                self._lms,
                self._groups,
                self._streams,
                self._imaginary,
                missed,
                ages,
                arrays,
                self._messages,
                self._current,
                self._tiling,
                measured,
            )
            self._current = (self._current + combine_steps) % len(self._messages)
        is_moving = arrays is not None and len(arrays.truths) > 0
        merged = self._merged(measured, with_mean=pieces > 1 or exchange is not None or is_moving)
        return merged._replace(squared=arrays.squared[:, :, : self._trials] if arrays and len(arrays.squared) else None)

    def _scratch(self, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        """Give an array that lasts until the next burst. Fresh memory would cost more than filling it does."""
        size = math.prod(shape)
        if name not in self._scratches or len(self._scratches[name]) < size:
            self._scratches[name] = np.zeros(size, dtype)
        return self._scratches[name][:size].reshape(shape)

    def _tiled(self, name: str, values: Array) -> Array:
        """Rearrange `values`, of shape (rounds, any, trials), as (tiles, rounds, any, a tile's trials)."""
        tiles, tile_trials = self._tiling.real.shape
        whole, rest = divmod(self._trials, tile_trials)
        tiled = self._scratch(name, (tiles, *values.shape[:2], tile_trials), values.dtype)
        tile = np.dtype((np.void, tile_trials * values.itemsize))  # NumPy copies these far faster than short rows
        tiled[:whole].view(tile)[..., 0] = values[:, :, : self._trials - rest].view(tile).transpose(2, 0, 1)
        if rest:
            part = np.dtype((np.void, rest * values.itemsize))
            tiled[whole] = 0  # what an earlier burst left would change which ages occur, and so the order of a sum
            tiled[whole, :, :, :rest].view(part)[:] = values[:, :, -rest:].view(part)
        return tiled

    def _trial_arrays(self, by_trial: ByTrial, truths: Array) -> fused.TrialArrays:
        down, moved = np.empty((0, 0, 0), bool), np.empty((0, 0, 0, 0), truths.dtype)
        if by_trial.down is not None:
            down = self._tiled("down", by_trial.down).reshape(len(self._tiling.real), len(truths), -1)
        if by_trial.truths is not None:
            moved = self._tiled("truths", by_trial.truths)
        shape = (len(truths) * by_trial.keeps_errors, self._nodes, self._tiling.real.size)
        return fused.TrialArrays(down, moved, self._scratch("squared", shape, float))

    def _empty_measurements(self, truths: Array) -> fused.Measurements:
        tiles = len(self._tiling.real)
        leading = (len(self._tiling.bounds) - 1, len(truths), tiles)  # (pieces, rounds, tiles)
        return fused.Measurements(
            values=np.empty(truths.shape, truths.dtype),
            by_node=np.empty((tiles, *truths.shape)),
            by_trial=np.empty((*leading, len(self._tiling.trials))),
            scatters=np.empty((*leading, len(self._tiling.trials))),
            deviations=np.empty((*leading, len(self._tiling.trials))),
            means=np.empty((*leading, *self._messages.shape[3:]), truths.dtype),
            counts=np.zeros(self._streams.taken.shape, np.int32),
            keys=np.empty(leading, np.uint64),
        )

    def _merged(self, measured: fused.Measurements, with_mean: bool) -> Measured:
        """Add up `measured`, which is split by range of nodes and group of trials, into one `Measured` for the shard.

        The nodes' mean estimate is None unless `with_mean`, which must be true if there are several ranges of nodes.
        The parts are added one by one, as the rounding of NumPy's own sum would depend on the number of rounds.
        """
        by_trial, scatter, deviation = (
            reduce(np.add, parts).reshape(len(measured.values), -1)[:, : self._trials]
            for parts in (measured.by_trial, measured.scatters, measured.deviations)
        )
        means = [self._joined(piece.swapaxes(0, 1)) for piece in measured.means] if with_mean else []
        mean = means[0] if means else None
        if mean is not None and len(means) > 1:
            sized = list(zip(np.diff(self._tiling.bounds), means, strict=True))
            mean = mean + sum(size * (piece_mean - mean) for size, piece_mean in sized) / self._nodes
            scatter = scatter + sum(size * abs2(piece_mean - mean).sum(axis=1) for size, piece_mean in sized)
        samples = measured.counts.reshape(len(measured.counts), self._nodes, -1).sum(axis=(0, 2))
        by_node = reduce(np.add, measured.by_node)
        keys = measured.keys.sum(axis=(0, 2), dtype=np.uint64)
        return Measured(measured.values, by_node, by_trial, mean, scatter, deviation, samples, keys)

    def _in_tiles(self, values: Array) -> Array:
        """Rearrange `values`, of shape (nodes, trials), into a row for each tile: a group of trials computed together.

        A row is flat: the tile's trials of one node after another. The last tile is padded with zeros.
        """
        padded = np.pad(values, ((0, 0), (0, self._tiling.real.size - self._trials)))
        tiled = np.ascontiguousarray(padded.reshape(-1, *self._tiling.real.shape).swapaxes(0, 1))
        return tiled.reshape(len(tiled), -1)

    def _by_trial(self, tiles: Array) -> Array:
        """Return a view of `tiles` with its flat last axis split into (bandwidth, trials of one tile).

        A tile is a group of trials computed together, and the first axis counts the tiles. The second, of nodes or
        rounds, is kept too. Coefficients that are only padding are left out.
        """
        tile_trials = len(self._tiling.trials)
        padded = tiles.shape[2] // tile_trials
        return tiles.reshape(*tiles.shape[:2], padded, tile_trials)[:, :, : self._width]

    def _joined(self, tiles: Array) -> Array:
        """Convert `tiles` from the fused kernel's layout to the usual (n, bandwidth, trials), without the padding.

        The kernel's layout is (groups of trials, n, bandwidth × a group's trials), where n counts nodes or rounds. With
        only one group, the result is a view.
        """
        joined = self._by_trial(tiles).transpose(1, 2, 0, 3)
        return joined.reshape(tiles.shape[1], self._width, self._tiling.real.size)[:, :, : self._trials]
