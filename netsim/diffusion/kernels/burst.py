"""The state of diffusion LMS, laid out for the `fused` kernel.

The trials are cut into tiles, and a large shard's nodes into pieces. A tile of a small network stays in its core's
cache for many rounds. The cuts depend on the sizes alone, so the number of threads never changes a sum.
"""

import math
from collections.abc import Callable
from functools import reduce

import numpy as np

from netsim.arrays import Array, abs2
from netsim.diffusion.kernels import fused
from netsim.diffusion.kernels.lms import BurstSetup, Keys, Measured
from netsim.diffusion.kernels.plain import Incoming
from netsim.diffusion.kernels.threads import Threads

_PIECE = 2**17  # numbers of one tile
_FINDINGS = 2**20  # numbers that one burst measures
_FEWEST_ROUNDS = 16  # in a burst, which takes ATC a step more


def _lanes(rows: Array, trials: int) -> tuple[int, int]:
    """For coefficients and for trials. Each choice is compiled on its own, so there are few."""
    if np.iscomplexobj(rows):
        return 1, 1
    if trials < 4:
        return 4, 1
    return 1, 8 if trials <= 8 or 16 < trials <= 24 else 16  # 16 would be mostly padding


def _cut(rows: Array, trials: int) -> fused.Cut:
    across, together = _lanes(rows, trials)
    pieces = 1 if rows.size * together <= _PIECE else min(64, len(rows), 2 * (rows.size * together // _PIECE))
    return fused.Cut(
        across=(0,) * across,
        trials=(0,) * together,
        lanes=(0,) * across * together,
        bounds=np.arange(pieces + 1) * len(rows) // pieces,
        real=np.arange(trials + -trials % together).reshape(-1, together) < trials,
    )


def _in_groups(links: Incoming) -> fused.Groups:
    degrees = np.diff(links.starts)
    room = fused.GROUP * np.maximum(1, -(-degrees // fused.GROUP))
    starts = np.concatenate([[0], np.cumsum(room)])
    places = np.arange(len(links.slots)) + np.repeat(starts[:-1] - links.starts[:-1], degrees)
    slots, weights = np.repeat(np.arange(len(room), dtype=np.int32), room), np.zeros(starts[-1])
    real = np.zeros(starts[-1], np.int64)
    slots[places], weights[places], real[places] = links.slots, links.weights, np.arange(len(places))
    return fused.Groups(starts, slots, weights, real)


def _aligned_zeros(shape: tuple[int, ...], like: Array) -> Array:
    """A vector that straddles two cache lines takes half as long again."""
    size = math.prod(shape) * like.itemsize
    spare = np.zeros(size + 64, np.uint8)
    skip = -spare.ctypes.data % 64
    return spare[skip : skip + size].view(like.dtype).reshape(shape)


class CompiledBurst:
    def __init__(self, lms: BurstSetup, links: Incoming, remote: int, keys: Keys, threads: int) -> None:
        (self._nodes, self._width), self._trials, self._threads = lms.rows.shape, keys.taken.shape[1], Threads(threads)
        cut = self._cut = _cut(lms.rows, self._trials)
        spare, tiles = -self._width % len(cut.across), len(cut.real)
        rows = np.pad(lms.rows, ((0, 0), (0, spare))) if spare else lms.rows
        self._lms, self._groups = (
            lms._replace(rows=rows, coefficients=np.pad(lms.coefficients, (0, spare))),
            _in_groups(links),
        )
        probability = np.broadcast_to(lms.probability[:, None], keys.taken.shape)
        self._streams = fused.Streams(*map(self._in_tiles, (keys.taken, keys.noise, keys.marks, probability)))
        self._imaginary = None if keys.imaginary_noise is None else self._in_tiles(keys.imaginary_noise)
        shape = (2, tiles, self._nodes + remote, rows.shape[1] * len(cut.trials))
        self._messages, self._current = _aligned_zeros(shape, rows), 0
        findings = (tiles + 1) * self._nodes + len(cut.bounds) * rows.shape[1] * cut.real.size
        self.most_rounds = max(_FEWEST_ROUNDS, _FINDINGS // findings)

    def write(self, places: slice, vectors: Array) -> None:
        whole, rest = divmod(self._trials, len(self._cut.trials))
        tiles = np.moveaxis(self._by_trial(self._messages[self._current, :, places]), 0, 2)
        tiles[:, :, :whole] = vectors[:, :, : self._trials - rest].reshape(tiles[:, :, :whole].shape)
        if rest:
            tiles[:, :, whole, :rest] = vectors[:, :, -rest:]

    def read(self, places: Array | slice) -> Array:
        return self._joined(self._messages[self._current][:, places])

    def run(self, first: int, truths: Array, missed: Array | None, exchange: Callable[[], None] | None) -> Measured:
        found, pieces = self._findings(truths), len(self._cut.bounds) - 1
        if missed is not None and self._trials < self._cut.real.size:
            missed = np.pad(missed, ((0, 0), (0, 0), (0, self._cut.real.size - self._trials)))
        # A still signal needs one row. A copy, as the compiler would take a read-only array for another type.
        rounds = fused.Rounds(first, len(truths), np.array(truths if self._lms.recorded else truths[:1]))
        start = -1 if self._lms.adapts_first else 0
        stretch = len(truths) - start if pieces == 1 and exchange is None else 1  # or they need each other's messages
        for begin in range(start, len(truths), stretch):
            mixes = begin + stretch - max(begin, 0)
            if exchange and mixes:
                exchange()
            self._threads.share(
                pieces * len(self._cut.real),
                self._messages[0].size * stretch,
                fused.passes,
                (begin, begin + stretch),
                rounds,
                self._lms,
                self._groups,
                self._streams,
                self._imaginary,
                missed,
                self._messages,
                self._current,
                self._cut,
                found,
            )
            self._current = (self._current + mixes) % 2
        return self._merged(found, with_mean=pieces > 1 or exchange is not None)

    def _findings(self, truths: Array) -> fused.Findings:
        each = (len(self._cut.bounds) - 1, len(truths), len(self._cut.real))
        return fused.Findings(
            values=np.empty(truths.shape, truths.dtype),
            by_node=np.empty((each[2], *truths.shape)),
            by_trial=np.empty((*each, len(self._cut.trials))),
            scatters=np.empty((*each, len(self._cut.trials))),
            deviations=np.empty((*each, len(self._cut.trials))),
            means=np.empty((*each, *self._messages.shape[3:]), truths.dtype),
            counts=np.zeros(self._streams.taken.shape, np.int32),
            keys=np.empty(each, np.uint64),
        )

    def _merged(self, found: fused.Findings, with_mean: bool) -> Measured:
        """Parts are added one by one: the order in which NumPy sums an axis depends on the number of rounds."""
        by_trial, scatter, deviation = (
            reduce(np.add, parts).reshape(len(found.values), -1)[:, : self._trials]
            for parts in (found.by_trial, found.scatters, found.deviations)
        )
        means = [self._joined(piece.swapaxes(0, 1)) for piece in found.means if with_mean]
        mean = next(iter(means), None)
        if mean is not None and len(means) > 1:
            sized = list(zip(np.diff(self._cut.bounds), means, strict=True))
            mean = mean + sum(size * (own - mean) for size, own in sized) / self._nodes
            scatter = scatter + sum(size * abs2(own - mean).sum(axis=1) for size, own in sized)
        samples = found.counts.reshape(len(found.counts), self._nodes, -1).sum(axis=(0, 2))
        by_node, keys = reduce(np.add, found.by_node), found.keys.sum(axis=(0, 2), dtype=np.uint64)
        return Measured(found.values, by_node, by_trial, mean, scatter, deviation, samples, keys)

    def _in_tiles(self, values: Array) -> Array:
        """From (nodes, trials) to (tiles, nodes × a tile's trials), filled up with zeros."""
        padded = np.pad(values, ((0, 0), (0, self._cut.real.size - self._trials)))
        tiled = np.ascontiguousarray(padded.reshape(-1, *self._cut.real.shape).swapaxes(0, 1))
        return tiled.reshape(len(tiled), -1)

    def _by_trial(self, tiles: Array) -> Array:
        """A view of (tiles, any, flat) as (tiles, any, bandwidth, a tile's trials)."""
        together = len(self._cut.trials)
        padded = tiles.shape[2] // together
        return tiles.reshape(*tiles.shape[:2], padded, together)[:, :, : self._width]

    def _joined(self, tiles: Array) -> Array:
        """From (tiles, any, flat) to (any, bandwidth, trials). One tile is not copied."""
        joined = np.moveaxis(self._by_trial(tiles), 0, 2).reshape(tiles.shape[1], self._width, self._cut.real.size)
        return joined[:, :, : self._trials]
