"""Many rounds of ATC in one compiled call, for a small network that is all in one shard.

There, a round at a time spends more on Python and on memory traffic than on arithmetic. So each thread takes a tile of
trials through all the rounds, with the tile's state in its core's cache. The rule is not written again: Numba compiles
`AdaptThenCombine`'s own methods, against a tuple that stands in for `Nodes`.
"""

import zlib
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import prange
from numba.extending import overload_method, register_jitable

from netsim.arrays import Array
from netsim.diffusion.kernels import loops
from netsim.diffusion.kernels.plain import Incoming
from netsim.diffusion.rules import atc
from netsim.diffusion.rules.base import Nodes, Sample

TILE = 32  # trials

_send, _receive = numba.njit(atc.AdaptThenCombine.send), numba.njit(atc.AdaptThenCombine.receive)
_error, _correct = loops.error.serial, loops.correct.serial
_combine, _measure, _finish_measure = loops.combine.serial, loops.measure.serial, loops.finish_measure.serial


class _Nodes(NamedTuple):
    rows: Array
    step: Array
    clip: float
    values: Array  # of the current estimate: the measurement at the end of the round before has left them here
    errors: Array
    messages: Array


def _method(function: Callable[..., Array]) -> Callable[..., Array]:
    @wraps(function)
    def choose(nodes: Any, *_: Any) -> Any:
        return function if nodes.instance_class is _Nodes else None

    overload_method(numba.types.BaseNamedTuple, function.__name__, strict=False)(choose)
    return function


@_method
def predict(nodes: _Nodes, estimate: Array) -> Array:
    return nodes.values


@_method
def error(nodes: _Nodes, sample: Sample, predicted: Array) -> Array:
    _error(sample.taken, sample.value, predicted, nodes.clip, nodes.errors)
    return nodes.errors


@_method
def correct(nodes: _Nodes, estimate: Array, gain: Array) -> Array:
    _correct(nodes.rows, estimate, gain, nodes.messages)
    return nodes.messages


def _aligned(size: int, like: Array) -> Array:
    """A vector that straddles two cache lines takes half as long again."""
    spare = np.zeros(size + 8, like.dtype)
    skip = (64 - np.int64(spare.ctypes.data) % 64) % 64 // spare.itemsize
    return spare[skip : skip + size]


def _tile(inputs: Any, estimate: Array, first: int, end: int, values: Array, spreads: Array) -> None:
    rows, step, clip, taken, readings, starts, slots, weights, true = inputs
    count, width, trials = len(estimate), estimate.shape[1], end - first
    shape = (count, width, trials)
    mixed, messages = (
        _aligned(rows.size * trials, rows).reshape(shape),
        _aligned(rows.size * trials, rows).reshape(shape),
    )
    shown, errors = _aligned(count * trials, rows).reshape(1, count, trials), np.empty((count, trials), rows.dtype)
    sums, squares = _aligned(width * trials, rows).reshape(1, 1, -1), _aligned(width * trials, step).reshape(1, 1, -1)
    scatter = np.empty((1, trials))
    flat, measured, mean = mixed.reshape(count, -1), mixed.reshape(1, count, width, trials), np.empty_like(mixed[:1])
    nodes = _Nodes(rows, step[:, first:end].copy(), clip, shown[0], errors, messages)
    sample, state = Sample(np.empty((count, trials), np.bool_), np.empty_like(errors)), {"estimate": mixed}
    for i, f, t in np.ndindex(shape):
        mixed[i, f, t] = estimate[i, f, first + t]
    _measure(rows, measured, shown, sums, squares)
    own_taken, own_readings = sample
    for r in range(len(values)):
        for i in range(count):
            for t in range(trials):
                own_taken[i, t] = taken[r, i, np.uint64(first + t)]
            for t in range(trials):
                own_readings[i, t] = readings[r, i, np.uint64(first + t)]
        own = _send(None, nodes, state, sample).reshape(flat.shape)
        _combine(own, own, own, starts, slots, weights, flat)
        state = _receive(None, nodes, state, sample, mixed)
        sums.fill(0)
        squares.fill(0)
        _measure(rows, measured, shown, sums, squares)
        _finish_measure(measured, sums, squares, mean, scatter)
        for t in range(trials):
            offset = 0.0
            for f in range(width):
                offset += (mean[0, f, t] - true[f]).real ** 2 + (mean[0, f, t] - true[f]).imag ** 2
            spreads[0, r, first + t], spreads[1, r, first + t] = scatter[0, t], scatter[0, t] + count * offset
        for i in range(count):
            for t in range(trials):
                values[r, i, np.uint64(first + t)] = shown[0, i, t]
    for i, f, t in np.ndindex(shape):
        estimate[i, f, first + t] = mixed[i, f, t]


def _tiles(inputs: Any, estimate: Array, threads: int, values: Array, spreads: Array) -> None:
    for thread in prange(threads):
        for tile in range(np.int64(thread), -(-estimate.shape[2] // TILE), threads):
            _tile(inputs, estimate, tile * TILE, min(tile * TILE + TILE, estimate.shape[2]), values, spreads)


register_jitable(_aligned)
register_jitable(_tile)
# Numba's cache only notices a change to this file, but the compiled code holds parts of two others.
_tiles.__qualname__ += f"_{zlib.crc32(b''.join(Path(each.__file__ or '').read_bytes() for each in (loops, atc))):x}"
_LOOP = loops.compile_loop(_tiles)


def run_rounds(
    nodes: Nodes, estimate: Array, samples: Sample, links: Incoming, true: Array | None, threads: int
) -> tuple[Array, Array, Array | None]:
    """Advances `estimate` in place. Returns each round's values, Σ‖s_i − mean‖², and Σ‖s_i − s‖² if s is given."""
    rounds, _, trials = samples.value.shape
    values, spreads = np.empty_like(samples.value), np.empty((2, rounds, trials))
    threads = min(threads, -(-trials // TILE))
    target = np.array(estimate[0, :, 0] if true is None else true[:, 0], estimate.dtype)
    inputs = (nodes.rows, nodes.step, nodes.clip or np.inf, *samples, *links, target)
    (_LOOP.threaded if threads > 1 else _LOOP.serial)(inputs, estimate, threads, values, spreads)
    return values, spreads[0], None if true is None else spreads[1]
