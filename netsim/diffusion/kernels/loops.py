"""The loops behind `CompiledKernels`. Importing this module imports Numba.

Trials are innermost, so that the compiler turns them into vector instructions. A single trial has a loop order of its
own. Work is cut into pieces that depend on the sizes alone, so the number of threads never changes a sum.
A loop that threads can share takes the range of its items first.
Inner loops take no views of arrays: each would count a reference, which costs more than the arithmetic.
"""

import math
from typing import Any

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.kernels.compiling import compile_loop, inline
from netsim.diffusion.kernels.lanes import abs2
from netsim.diffusion.kernels.plain import FIRST_FACTOR, SECOND_FACTOR, STRIDE

_ATANH_SERIES = tuple(1 / (2 * k + 1) for k in reversed(range(11)))
_SINE_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(11)))


@inline
def span(begin: int, end: int) -> Any:
    """Unsigned, as the test for a negative index would keep a loop from being vectorised."""
    return range(np.uint64(begin), np.uint64(end))


@inline
def bits_of(key: Any, round_: int) -> Any:
    bits = key + np.uint64(round_) * STRIDE
    bits = (bits ^ (bits >> np.uint64(30))) * FIRST_FACTOR
    bits = (bits ^ (bits >> np.uint64(27))) * SECOND_FACTOR
    return bits ^ (bits >> np.uint64(31))


@inline
def unit(bits: Any) -> Any:
    return np.int64(bits >> np.uint64(11)) * 2.0**-53


@inline
def _series(terms: Any, x: float) -> Any:
    """Even and odd terms apart, which halves the chain of steps that must wait for each other."""
    y = x * x
    even = ((((terms[0] * y + terms[2]) * y + terms[4]) * y + terms[6]) * y + terms[8]) * y + terms[10]
    return even + x * ((((terms[1] * y + terms[3]) * y + terms[5]) * y + terms[7]) * y + terms[9])


@inline
def gaussian(bits: Any) -> Any:
    # The C library's log and sin cannot be vectorised. These series agree with them to 1e-15.
    word = np.float64((np.int64(bits >> np.uint64(24)) + 0.5) * 2.0**-40).view(np.int64)
    exponent = (word - 0x3FE6A09E667F3BCD) >> 52  # leaves a mantissa between 1/√2 and √2
    mantissa = np.int64(word - (exponent << 52)).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    logarithm = exponent * math.log(2) + 2 * ratio * _series(_ATANH_SERIES, ratio * ratio)
    angle = math.pi * ((np.int64(bits & np.uint64(0xFFFFFF)) + 0.5) * 2.0**-24 - 0.5)
    return math.sqrt(-2 * logarithm) * angle * _series(_SINE_SERIES, angle * angle)


@compile_loop
def uniform(begin: int, end: int, keys: Array, first: int, out: Array) -> None:
    for r in range(len(out)):
        for k in span(begin, end):
            out[r, k] = unit(bits_of(keys[k], first + r))


@compile_loop
def normal(begin: int, end: int, keys: Array, first: int, out: Array) -> None:
    for r in range(len(out)):
        for k in span(begin, end):
            out[r, k] = gaussian(bits_of(keys[k], first + r))


@compile_loop
def chance(begin: int, end: int, keys: Array, first: int, probability: Array, out: Array) -> None:
    for r in range(len(out)):
        for i in range(begin, end):
            limit = probability[i]
            for t in range(keys.shape[1]):
                out[r, i, t] = unit(bits_of(keys[i, t], first + r)) < limit


@compile_loop
def noisy(begin: int, end: int, keys: Array, first: int, clean: Array, spread: Array, out: Array) -> None:
    for r in range(len(out)):
        for i in range(begin, end):
            middle, scale = clean[r, i, 0], spread[i]
            for t in range(keys.shape[1]):
                out[r, i, t] = middle + scale * gaussian(bits_of(keys[i, t], first + r))


@compile_loop
def error(begin: int, end: int, taken: Array, value: Array, predicted: Array, clip: float, out: Array) -> None:
    flat_taken, flat_value, flat_predicted, flat_out = taken.ravel(), value.ravel(), predicted.ravel(), out.ravel()
    for k in span(begin, end):
        flat_out[k] = (flat_value[k] - flat_predicted[k]) * flat_taken[k]
    if clip < np.inf:
        for k in span(begin, end):
            flat_out[k] *= clip / max(abs(flat_out[k]), clip)


@compile_loop
def predict(begin: int, end: int, rows: Array, estimate: Array, out: Array) -> None:
    nodes, width, trials = estimate.shape
    flat = estimate.reshape(nodes, width * trials)
    for i in range(begin, end):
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
def correct(begin: int, end: int, rows: Array, estimate: Array, gain: Array, out: Array) -> None:
    nodes, width, trials = estimate.shape
    flat, flat_out = estimate.reshape(nodes, width * trials), out.reshape(nodes, width * trials)
    for i in range(begin, end):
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
def combine(
    begin: int,
    end: int,
    own: Array,
    local: Array,
    remote: Array,
    starts: Array,
    slots: Array,
    weights: Array,
    out: Array,
) -> None:
    """Messages are flat here: with nothing missed, all of a message's numbers share one weight."""
    size = own.shape[1]
    for i in range(begin, end):
        kept, link, last = 1.0, starts[i], starts[i + 1]
        for each in range(link, last):
            kept -= weights[each]
        if last - link >= 2 and max(slots[link], slots[link + 1]) < len(local):  # saves two passes over `out`
            a, b, weight, other = np.uint64(slots[link]), np.uint64(slots[link + 1]), weights[link], weights[link + 1]
            for k in range(size):
                out[i, k] = kept * own[i, k] + weight * local[a, k] + other * local[b, k]
            link += 2
        else:
            for k in range(size):
                out[i, k] = kept * own[i, k]
        for each in range(link, last):
            weight, slot = weights[each], slots[each]
            if slot < len(local):
                for k in range(size):
                    out[i, k] += weight * local[np.uint64(slot), k]
            else:
                for k in range(size):
                    out[i, k] += weight * remote[slot - len(local), k]


@compile_loop
def combine_some(
    begin: int,
    end: int,
    own: Array,
    local: Array,
    remote: Array,
    starts: Array,
    slots: Array,
    weights: Array,
    missed: Array,
    out: Array,
) -> None:
    _, width, trials = own.shape
    share = np.empty(trials)
    for i in range(begin, end):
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
def invert(begin: int, end: int, matrices: Array) -> None:
    """Gauss–Jordan elimination in place. A positive definite matrix needs no pivoting."""
    width = matrices.shape[1]
    row = np.empty(width)
    for m in range(begin, end):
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
def measure(begin: int, end: int, rows: Array, estimates: Array, values: Array, sums: Array, squares: Array) -> None:
    """Sums are of the offsets from the first node's estimate, which keeps a tiny scatter from cancelling out."""
    rounds, nodes, width, trials = estimates.shape
    flat, pieces = estimates.reshape(rounds, nodes, width * trials), len(sums)
    for piece in range(begin, end):
        for r in range(rounds):
            total = 0.0
            for i in range(piece * nodes // pieces, (piece + 1) * nodes // pieces):
                if trials == 1:
                    value = rows[i, 0] * 0
                    for f in range(width):
                        offset = flat[r, i, f] - flat[r, 0, f]
                        value += rows[i, f] * flat[r, i, f]
                        sums[piece, r, f] += offset
                        total += abs2(offset)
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
                        squares[piece, r, k] += abs2(offset)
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
                scatter[r, t] += squares[0, r, at] - abs2(sums[0, r, at]) * (1 / nodes)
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
                    squared = abs2(values[r, i, t] - truth[r, i, t])
                    by_trial[r, t] += squared
                    total += squared
            elif not np.isnan(target):
                for t in range(trials):
                    squared = abs2(values[r, i, t] - target)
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
