"""The loops behind `CompiledKernels`. Importing this module imports Numba.

Trials are innermost, so that the compiler turns them into vector instructions. A single trial has a loop order of its
own. Work is cut into pieces that depend on the sizes alone, so the number of threads never changes a sum.
Inner loops take no views of arrays: each would count a reference, which costs more than the arithmetic.
"""

import math
import types
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numba import prange

from netsim.arrays import Array
from netsim.diffusion.kernels.plain import FIRST_FACTOR, SECOND_FACTOR, STRIDE

Function = TypeVar("Function", bound=Callable[..., Any])

# NaN marks a gap and infinity a diverged run, so the compiler may not assume either away.
_OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
_PIECE = 2048
_ATANH_SERIES = tuple(1 / (2 * k + 1) for k in reversed(range(11)))
_SINE_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(11)))


class Loop(NamedTuple):
    serial: Callable[..., None]
    threaded: Callable[..., None]


def compile_loop(function: Callable[..., None]) -> Loop:
    twin = types.FunctionType(function.__code__, function.__globals__)
    twin.__qualname__ = f"{function.__qualname__}_threaded"  # Numba's cache tells functions apart by name alone
    return Loop(numba.njit(**_OPTIONS)(function), numba.njit(parallel=True, **_OPTIONS)(twin))


def _inline(function: Function) -> Function:
    return cast(Function, numba.njit(forceinline=True, error_model="numpy", fastmath={"contract"})(function))


@_inline
def _bits(key: Any, round_: int) -> Any:
    bits = key + np.uint64(round_) * STRIDE
    bits = (bits ^ (bits >> np.uint64(30))) * FIRST_FACTOR
    bits = (bits ^ (bits >> np.uint64(27))) * SECOND_FACTOR
    return bits ^ (bits >> np.uint64(31))


@_inline
def _unit(bits: Any) -> Any:
    return np.int64(bits >> np.uint64(11)) * 2.0**-53


@_inline
def _series(terms: Any, x: float) -> Any:
    low = (((terms[0] * x + terms[1]) * x + terms[2]) * x + terms[3]) * x + terms[4]
    return (((((low * x + terms[5]) * x + terms[6]) * x + terms[7]) * x + terms[8]) * x + terms[9]) * x + terms[10]


@_inline
def _gaussian(bits: Any) -> Any:
    # The C library's log and sin cannot be vectorised. These series agree with them to 1e-15.
    word = np.float64((np.int64(bits >> np.uint64(24)) + 0.5) * 2.0**-40).view(np.int64)
    exponent = (word - 0x3FE6A09E667F3BCD) >> 52  # leaves a mantissa between 1/√2 and √2
    mantissa = np.int64(word - (exponent << 52)).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    logarithm = exponent * math.log(2) + 2 * ratio * _series(_ATANH_SERIES, ratio * ratio)
    angle = math.pi * ((np.int64(bits & np.uint64(0xFFFFFF)) + 0.5) * 2.0**-24 - 0.5)
    return math.sqrt(-2 * logarithm) * angle * _series(_SINE_SERIES, angle * angle)


@_inline
def _power(value: Any) -> Any:
    return (value * np.conj(value)).real


@compile_loop
def uniform(keys: Array, first: int, out: Array) -> None:
    for piece in prange((len(keys) + _PIECE - 1) // _PIECE):
        some = keys[piece * _PIECE : (piece + 1) * _PIECE]
        for r in range(len(out)):
            values = out[r, piece * _PIECE : (piece + 1) * _PIECE]
            for k in range(len(some)):
                values[k] = _unit(_bits(some[k], first + r))


@compile_loop
def normal(keys: Array, first: int, out: Array) -> None:
    for piece in prange((len(keys) + _PIECE - 1) // _PIECE):
        some = keys[piece * _PIECE : (piece + 1) * _PIECE]
        for r in range(len(out)):
            values = out[r, piece * _PIECE : (piece + 1) * _PIECE]
            for k in range(len(some)):
                values[k] = _gaussian(_bits(some[k], first + r))


@compile_loop
def chance(keys: Array, first: int, probability: Array, out: Array) -> None:
    for i in prange(len(keys)):
        limit = probability[i]
        for r in range(len(out)):
            for t in range(keys.shape[1]):
                out[r, i, t] = _unit(_bits(keys[i, t], first + r)) < limit


@compile_loop
def noisy(keys: Array, first: int, clean: Array, spread: Array, out: Array) -> None:
    for i in prange(len(keys)):
        for r in range(len(out)):
            middle, scale = clean[r, i, 0], spread[i]
            for t in range(keys.shape[1]):
                out[r, i, t] = middle + scale * _gaussian(_bits(keys[i, t], first + r))


@compile_loop
def error(taken: Array, value: Array, predicted: Array, clip: float, out: Array) -> None:
    flat_taken, flat_value, flat_predicted, flat_out = taken.ravel(), value.ravel(), predicted.ravel(), out.ravel()
    for k in prange(len(flat_out)):
        flat_out[k] = (flat_value[k] - flat_predicted[k]) * flat_taken[k]
    if clip < np.inf:
        for k in range(len(flat_out)):
            flat_out[k] *= clip / max(abs(flat_out[k]), clip)


@compile_loop
def predict(rows: Array, estimate: Array, out: Array) -> None:
    nodes, width, trials = estimate.shape
    flat = estimate.reshape(nodes, width * trials)
    for i in prange(nodes):
        if trials == 1:
            total = rows[i, 0] * 0
            for f in range(width):
                total += rows[i, f] * flat[i, f]
            out[i, 0] = total
        else:
            for t in range(trials):
                out[i, t] = 0
            for f in range(width):
                entry = rows[i, f]
                for t in range(trials):
                    out[i, t] += entry * estimate[i, f, t]


@compile_loop
def correct(rows: Array, estimate: Array, gain: Array, out: Array) -> None:
    nodes, width, trials = estimate.shape
    flat, flat_out = estimate.reshape(nodes, width * trials), out.reshape(nodes, width * trials)
    for i in prange(nodes):
        if trials == 1:
            amount = gain[i, 0]
            for f in range(width):
                flat_out[i, f] = flat[i, f] + np.conj(rows[i, f]) * amount
        else:
            for f in range(width):
                entry = np.conj(rows[i, f])
                for t in range(trials):
                    out[i, f, t] = estimate[i, f, t] + entry * gain[i, t]


@compile_loop
def combine(own: Array, local: Array, remote: Array, starts: Array, slots: Array, weights: Array, out: Array) -> None:
    """Messages are flat here: with nothing missed, all of a message's numbers share one weight."""
    nodes, size = own.shape
    for i in prange(nodes):
        kept, link, end = 1.0, starts[i], starts[i + 1]
        for each in range(link, end):
            kept -= weights[each]
        if end - link >= 2 and max(slots[link], slots[link + 1]) < len(local):  # saves two passes over `out`
            a, b, weight, other = np.uint64(slots[link]), np.uint64(slots[link + 1]), weights[link], weights[link + 1]
            for k in range(size):
                out[i, k] = kept * own[i, k] + weight * local[a, k] + other * local[b, k]
            link += 2
        else:
            for k in range(size):
                out[i, k] = kept * own[i, k]
        for each in range(link, end):
            weight, slot = weights[each], slots[each]
            if slot < len(local):
                for k in range(size):
                    out[i, k] += weight * local[np.uint64(slot), k]
            else:
                for k in range(size):
                    out[i, k] += weight * remote[slot - len(local), k]


@compile_loop
def combine_some(
    own: Array, local: Array, remote: Array, starts: Array, slots: Array, weights: Array, missed: Array, out: Array
) -> None:
    nodes, width, trials = own.shape
    for piece in prange((nodes + 7) // 8):
        share = np.empty(trials)
        for i in range(piece * 8, min(nodes, piece * 8 + 8)):
            for t in range(trials):
                share[t] = 1.0
            for link in range(starts[i], starts[i + 1]):
                weight = weights[link]
                for t in range(trials):
                    share[t] -= 0.0 if missed[link, t] else weight
            for f in range(width):
                for t in range(trials):
                    out[i, f, t] = share[t] * own[i, f, t]
            for link in range(starts[i], starts[i + 1]):
                weight, slot = weights[link], slots[link]
                for t in range(trials):
                    share[t] = 0.0 if missed[link, t] else weight
                for f in range(width):
                    if slot < len(local):
                        for t in range(trials):
                            out[i, f, t] += share[t] * local[slot, f, t]
                    else:
                        for t in range(trials):
                            out[i, f, t] += share[t] * remote[slot - len(local), f, t]


@compile_loop
def invert(matrices: Array) -> None:
    """Gauss–Jordan elimination in place. A positive definite matrix needs no pivoting."""
    count, width, _ = matrices.shape
    for m in prange(count):
        row = np.empty(width)
        for k in range(width):
            scale = 1 / matrices[m, k, k]
            matrices[m, k, k] = 1
            for j in range(width):
                row[j] = scale * matrices[m, k, j]
            for i in range(width):
                factor, matrices[m, i, k] = matrices[m, i, k], 0
                for j in range(width):
                    matrices[m, i, j] -= factor * row[j]
            for j in range(width):
                matrices[m, k, j] = row[j]


@compile_loop
def measure(rows: Array, estimates: Array, values: Array, sums: Array, squares: Array) -> None:
    """Sums are of the offsets from the first node's estimate, which keeps a tiny scatter from cancelling out."""
    rounds, nodes, width, trials = estimates.shape
    flat, pieces = estimates.reshape(rounds, nodes, width * trials), len(sums)
    for piece in prange(pieces):
        for r in range(rounds):
            total = 0.0
            for i in range(piece * nodes // pieces, (piece + 1) * nodes // pieces):
                if trials == 1:
                    value = rows[i, 0] * 0
                    for f in range(width):
                        offset = flat[r, i, f] - flat[r, 0, f]
                        value += rows[i, f] * flat[r, i, f]
                        sums[piece, r, f] += offset
                        total += _power(offset)
                    values[r, i, 0] = value
                else:
                    for t in range(trials):
                        values[r, i, t] = 0
                    for f in range(width):
                        entry = rows[i, f]
                        for t in range(trials):
                            values[r, i, t] += entry * estimates[r, i, f, t]
                    for k in range(width * trials):
                        offset = flat[r, i, k] - flat[r, 0, k]
                        sums[piece, r, k] += offset
                        squares[piece, r, k] += _power(offset)
            squares[piece, r, 0] += total


@compile_loop
def finish_measure(estimates: Array, sums: Array, squares: Array, mean: Array, scatter: Array) -> None:
    rounds, nodes, width, trials = estimates.shape
    for r in range(rounds):
        for piece in range(1, len(sums)):
            for k in range(width * trials):
                sums[0, r, k] += sums[piece, r, k]
                squares[0, r, k] += squares[piece, r, k]
        for t in range(trials):
            scatter[r, t] = 0
        for f in range(width):
            for t in range(trials):
                at = np.uint64(f * trials + t)
                mean[r, f, t] = estimates[r, 0, f, t] + sums[0, r, at] * (1 / nodes)
                scatter[r, t] += squares[0, r, at] - _power(sums[0, r, at]) * (1 / nodes)
        for t in range(trials):
            scatter[r, t] = max(scatter[r, t], 0.0)


@compile_loop
def errors(values: Array, truth: Array, by_node: Array, by_trial: Array) -> None:
    rounds, nodes, trials = values.shape
    for r in range(rounds):
        for i in range(nodes):
            total, target = 0.0, truth[r, i, 0]
            if truth.shape[2] > 1:
                for t in range(trials):
                    squared = _power(values[r, i, t] - truth[r, i, t])
                    by_trial[r, t] += squared
                    total += squared
            elif not np.isnan(target):
                for t in range(trials):
                    squared = _power(values[r, i, t] - target)
                    by_trial[r, t] += squared
                    total += squared
            by_node[r, i] = total


@compile_loop
def tally(happened: Array, keys: Array, counts: Array, sums: Array) -> None:
    rounds, entities, trials = happened.shape
    flat, flat_keys = happened.reshape(rounds, entities * trials), keys.ravel()
    for r in range(rounds):
        total = np.uint64(0)
        for k in range(len(flat_keys)):
            total += flat_keys[k] if flat[r, k] else np.uint64(0)
        sums[r] = total
        if trials == 1:
            for i in range(entities):
                counts[i] += flat[r, i]
        else:
            for i in range(entities):
                count = 0
                for t in range(trials):
                    count += happened[r, i, t]
                counts[i] += count
