"""The compiled loops behind `CompiledKernels`. Importing this module imports Numba.

Most loops have the name, and the parameters, of the method of `Kernels` that they implement. `plain.py` gives those
parameters' shapes. A loop writes its results into arrays that the caller allocates. One that threads can share takes
the range of its items first, as `begin` and `end`.

Trials are innermost, so that the compiler turns them into vector instructions. A single trial has a loop order of its
own. Work is split into pieces that depend on the sizes alone, so the number of threads never changes a sum. Inner loops
take no views of arrays: each would count a reference, which costs more than the arithmetic.

The indices are r for a round, i for a node or link, f for a coefficient, t for a trial, and k for a flat position.
"""

import math
from typing import Any

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.kernels.compiling import compile_loop, inline
from netsim.diffusion.kernels.lanes import abs2, fill, load, store
from netsim.diffusion.kernels.plain import FIRST_FACTOR, SECOND_FACTOR, STRIDE

# The Taylor coefficients of atanh(x) / x and sin(x) / x in powers of x², from the highest.
_ATANH_SERIES = tuple(1 / (2 * k + 1) for k in reversed(range(11)))
_SINE_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(11)))
_MATRIX_LANES = (0,) * 8
_WIDEST_IN_LANES = 24  # a wider matrix has rows long enough to fill the SIMD vectors
_TRIMMED_AT_ONCE = 512  # numbers of each message, so that a neighbourhood's stay in the nearest cache
_TWO_TO_52_BITS = np.float64(2.0**52).view(np.uint64)
_ROOT_TWO_BITS = np.float64(math.sqrt(2)).view(np.uint64)


@inline
def span(begin: int, end: Any) -> Any:
    """Return `range(begin, end)` with unsigned indices.

    Numba checks a signed index for being negative, which would keep it from vectorising the loop.
    """
    return range(np.uint64(begin), np.uint64(end))


@inline
def bits_of(key: Any, round_: int) -> Any:
    """Return the 64 random bits of the stream `key` in round `round_`, as `plain.scramble` hashes them."""
    bits = key + np.uint64(round_) * STRIDE
    bits = (bits ^ (bits >> np.uint64(30))) * FIRST_FACTOR
    bits = (bits ^ (bits >> np.uint64(27))) * SECOND_FACTOR
    return bits ^ (bits >> np.uint64(31))


@inline
def _as_float(whole: Any) -> Any:
    """Convert an unsigned integer below 2⁵² exactly, by its bits. Before AVX-512, no SIMD instruction converts one."""
    return np.uint64(whole | _TWO_TO_52_BITS).view(np.float64) - 2.0**52


@inline
def unit(bits: Any) -> Any:
    """Turn 64 random `bits` into a uniform value in [0, 1), from the highest 53."""
    return np.int64(bits >> np.uint64(11)) * 2.0**-53


@inline
def happens(bits: Any, threshold: Any) -> Any:
    """Tell whether `unit(bits)` is below the probability that has this `threshold`, without leaving the integers."""
    return np.int64(bits >> np.uint64(11)) < threshold


def thresholds(probability: Array) -> Array:
    """Convert each probability to the threshold that `happens` takes."""
    return np.asarray(np.ceil(np.multiply(probability, 2.0**53)), np.int64)


@inline
def _series(terms: Any, x: float) -> Any:
    """Evaluate at `x` the polynomial whose 11 coefficients are `terms`, from the highest power.

    Even and odd terms are summed apart, which halves the chain of operations that must wait for each other.
    """
    y = x * x
    even = ((((terms[0] * y + terms[2]) * y + terms[4]) * y + terms[6]) * y + terms[8]) * y + terms[10]
    return even + x * ((((terms[1] * y + terms[3]) * y + terms[5]) * y + terms[7]) * y + terms[9])


@inline
def gaussian(bits: Any) -> Any:
    """Turn 64 random `bits` into a standard normal value, as `Kernels.normal` does."""
    # The C library's log and sin cannot be vectorised. These series agree with them to 1e-15.
    word = np.float64((_as_float(bits >> np.uint64(24)) + 0.5) * 2.0**-40).view(np.uint64)
    halvings = (_ROOT_TWO_BITS - np.uint64(1) - word) >> np.uint64(52)  # leaves a mantissa between 1/√2 and √2
    mantissa = np.uint64(word + (halvings << np.uint64(52))).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    logarithm = _as_float(halvings) * -math.log(2) + 2 * ratio * _series(_ATANH_SERIES, ratio * ratio)
    angle = math.pi * ((_as_float(bits & np.uint64(0xFFFFFF)) + 0.5) * 2.0**-24 - 0.5)
    return math.sqrt(-2 * logarithm) * angle * _series(_SINE_SERIES, angle * angle)


@compile_loop
def uniform(begin: int, end: int, keys: Array, first: int, out: Array) -> None:
    """Draw uniform values in [0, 1).

    Parameters
    ----------
    begin, end : int
        The range of the keys.
    keys : ndarray of uint64, of shape (keys,)
    first : int
        The first round.
    out : ndarray of shape (rounds, keys)
    """
    for r in range(len(out)):
        for k in span(begin, end):
            out[r, k] = unit(bits_of(keys[k], first + r))


@compile_loop
def normal(begin: int, end: int, keys: Array, first: int, out: Array) -> None:
    """Draw standard normal values. The parameters are those of `uniform`."""
    for r in range(len(out)):
        for k in span(begin, end):
            out[r, k] = gaussian(bits_of(keys[k], first + r))


@compile_loop
def chance(begin: int, end: int, keys: Array, first: int, threshold: Array, out: Array) -> None:
    """Draw values that are true with each entity's probability.

    Parameters
    ----------
    begin, end : int
        The range of the entities.
    keys, first
        As for `Kernels.chance`.
    threshold : ndarray of shape (entities,)
        The probabilities, from `thresholds`.
    out : ndarray of bool, of shape (rounds, entities, trials)
    """
    for r in range(len(out)):
        for i in range(begin, end):
            limit = threshold[i]
            for t in range(keys.shape[1]):
                out[r, i, t] = happens(bits_of(keys[i, t], first + r), limit)


@compile_loop
def noisy(begin: int, end: int, keys: Array, first: int, clean: Array, spread: Array, out: Array) -> None:
    """Add Gaussian noise to real values.

    Parameters
    ----------
    begin, end : int
        The range of the entities.
    keys, first, clean, spread
        As for `Kernels.noisy`.
    out : ndarray of shape (rounds, entities, trials)
    """
    for r in range(len(out)):
        for i in range(begin, end):
            clean_value = clean[r, i, 0]
            scale = spread[i]
            for t in range(keys.shape[1]):
                out[r, i, t] = clean_value + scale * gaussian(bits_of(keys[i, t], first + r))


@compile_loop
def error(begin: int, end: int, taken: Array, value: Array, predicted: Array, clip: float, out: Array) -> None:
    """Compute d_i (y_i − x̂_i), with its magnitude limited to `clip`.

    Parameters
    ----------
    begin, end : int
        The range of the entries of the flattened arrays.
    taken, value, predicted : ndarray of shape (nodes, trials)
        d_i, y_i and x̂_i.
    clip : float
        Infinite for no limit.
    out : ndarray of shape (nodes, trials)
    """
    flat_taken = taken.ravel()
    flat_value = value.ravel()
    flat_predicted = predicted.ravel()
    flat_out = out.ravel()
    for k in span(begin, end):
        flat_out[k] = (flat_value[k] - flat_predicted[k]) * flat_taken[k]
    if clip < np.inf:
        for k in span(begin, end):
            flat_out[k] *= clip / max(abs(flat_out[k]), clip)


@compile_loop
def predict(begin: int, end: int, rows: Array, estimate: Array, out: Array) -> None:
    """Compute x̂_i = u_iᴴ s_i.

    Parameters
    ----------
    begin, end : int
        The range of the nodes.
    rows : ndarray of shape (nodes, bandwidth)
    estimate : ndarray of shape (nodes, bandwidth, trials)
    out : ndarray of shape (nodes, trials)
    """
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
    """Compute s_i + u_i gain_i.

    Parameters
    ----------
    begin, end : int
        The range of the nodes.
    rows : ndarray of shape (nodes, bandwidth)
    estimate : ndarray of shape (nodes, bandwidth, trials)
    gain : ndarray of shape (nodes, trials)
    out : ndarray of shape (nodes, bandwidth, trials)
    """
    nodes, width, trials = estimate.shape
    flat = estimate.reshape(nodes, width * trials)
    flat_out = out.reshape(nodes, width * trials)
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
    """Compute s_i = Σ_j w_ij ψ_j when every message arrives.

    Parameters
    ----------
    begin, end : int
        The range of the nodes.
    own, local, remote : ndarray of shape (any, width × trials)
        As for `Kernels.combine`, but flat, as all of a message's numbers share one weight.
    starts, slots, weights : ndarray
        The fields of `Incoming`.
    out : ndarray of shape (nodes, width × trials)
    """
    size = own.shape[1]
    for i in range(begin, end):
        own_weight = 1.0
        link = starts[i]
        last = starts[i + 1]
        for each in range(link, last):
            own_weight -= weights[each]
        if last - link >= 2 and max(slots[link], slots[link + 1]) < len(local):  # saves two passes over `out`
            a = np.uint64(slots[link])
            b = np.uint64(slots[link + 1])
            weight_a = weights[link]
            weight_b = weights[link + 1]
            for k in range(size):
                out[i, k] = own_weight * own[i, k] + weight_a * local[a, k] + weight_b * local[b, k]
            link += 2
        else:
            for k in range(size):
                out[i, k] = own_weight * own[i, k]
        for each in range(link, last):
            weight = weights[each]
            slot = slots[each]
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
    """Compute s_i = Σ_j w_ij ψ_j when some messages are missed. Their weight goes to the node's own.

    Parameters
    ----------
    begin, end : int
        The range of the nodes.
    own, local, remote, missed
        As for `Kernels.combine`.
    starts, slots, weights : ndarray
        The fields of `Incoming`.
    out : ndarray of shape (nodes, width, trials)
    """
    _, width, trials = own.shape
    trial_weights = np.empty(trials)
    for i in range(begin, end):
        for t in range(trials):
            trial_weights[t] = 1.0
        for link in range(starts[i], starts[i + 1]):
            weight = weights[link]
            for t in range(trials):
                trial_weights[t] -= 0.0 if missed[link, t] else weight
        for f in range(width):
            for t in range(trials):
                out[i, f, t] = trial_weights[t] * own[i, f, t]
        for link in range(starts[i], starts[i + 1]):
            weight = weights[link]
            slot = slots[link]
            for t in range(trials):
                trial_weights[t] = 0.0 if missed[link, t] else weight
            for f in range(width):
                if slot < len(local):
                    for t in range(trials):
                        out[i, f, t] += trial_weights[t] * local[slot, f, t]
                else:
                    for t in range(trials):
                        out[i, f, t] += trial_weights[t] * remote[slot - len(local), f, t]


@inline
def _order(values: Array, low: int, high: int, count: int) -> None:
    """Put the lesser of each pair of entries in the row `low` of `values`, and the other in `high`. NaN is greatest."""
    for k in span(0, count):
        a, b = values[np.uint64(low), k], values[np.uint64(high), k]
        swaps = (a > b) | np.isnan(a)
        values[np.uint64(low), k] = b if swaps else a
        values[np.uint64(high), k] = a if swaps else b


@compile_loop
def trimmed_mean(
    begin: int, end: int, own: Array, sent: Array, starts: Array, slots: Array, missed: Array, trim: int, out: Array
) -> None:
    """Compute each node's trimmed mean, as `CompiledKernels.trimmed_mean` describes it.

    It does not sort, but only moves the `trim` lowest and highest values to the ends, as a selection sort begins to.

    Parameters
    ----------
    begin, end : int
        The range of the nodes.
    own, sent, out : ndarray of shape (any, width × trials)
    starts, slots : ndarray
        The fields of `Incoming`.
    missed : ndarray of bool, of shape (links, trials), or without rows if all messages arrive
    """
    size, trials = own.shape[1], missed.shape[1]
    block = trials * max(1, _TRIMMED_AT_ONCE // trials)
    values = np.empty((1 + np.max(starts[1:] - starts[:-1]), block))
    for i in range(begin, end):
        members = 1 + starts[i + 1] - starts[i]
        cut = min(trim, (members - 1) // 2)
        for first in span(0, -(-size // block)):
            start = first * np.uint64(block)
            count = min(block, size - np.int64(start))
            for k in span(0, count):
                values[0, k] = own[i, start + k]
            for member in range(1, members):
                link = starts[i] + member - 1
                slot = slots[link]
                for k in span(0, count):
                    values[member, k] = sent[slot, start + k]
                for at in range(0, count if len(missed) else 0, trials):
                    for t in span(0, trials):
                        k = np.uint64(at) + t
                        values[member, k] = values[0, k] if missed[link, t] else values[member, k]
            for done in range(cut):
                for member in range(done, members - 1 - done):
                    _order(values, member, members - 1 - done, count)
                for member in range(done + 1, members - 1 - done):
                    _order(values, done, member, count)
            for member in range(cut + 1, members - cut):
                for k in span(0, count):
                    values[cut, k] += values[member, k]
            share = 1 / (members - 2 * cut)
            for k in span(0, count):
                out[i, start + k] = share * values[cut, k]


@inline
def _invert_in_lanes(begin: int, end: int, matrices: Array, width: Any) -> None:
    """Do as `invert` for small, flattened `matrices`, with one of them in each SIMD lane."""
    lanes = _MATRIX_LANES
    group = np.empty((width * width, len(lanes)))
    for first in range(begin, end, len(lanes)):
        for lane in span(0, len(lanes)):
            m = np.uint64(np.minimum(first + np.int64(lane), end - 1))  # spare lanes repeat the last matrix
            for k in span(0, len(group)):
                group[k, lane] = matrices[m, k]
        for k in span(0, width):
            scale = 1.0 / load(group, (k * width + k, 0), lanes)
            store(group, (k * width + k, 0), fill(1.0, lanes))
            for j in span(0, width):
                store(group, (k * width + j, 0), scale * load(group, (k * width + j, 0), lanes))
            for i in span(0, width):
                if i != k:
                    factor = load(group, (i * width + k, 0), lanes)
                    store(group, (i * width + k, 0), fill(0.0, lanes))
                    for j in span(0, width):
                        change = factor * load(group, (k * width + j, 0), lanes)
                        store(group, (i * width + j, 0), load(group, (i * width + j, 0), lanes) - change)
        for lane in span(0, min(len(lanes), end - first)):
            for k in span(0, len(group)):
                matrices[np.uint64(first) + lane, k] = group[k, lane]


@compile_loop
def rounded_up(begin: int, end: int, keys: Array, round_: int, low: Array, high: Array, out: Array) -> None:
    """Draw whole numbers for the links from `begin` to `end`, as `Kernels.rounded_up` does, into `out`."""
    for i in span(begin, end):
        start, width = low[i], high[i] - low[i]
        for t in span(0, keys.shape[1]):
            out[i, t] = np.int32(np.ceil(start + width * unit(bits_of(keys[i, t], round_))))


@compile_loop
def advance_clocks(begin: int, end: int, keys: Array, due: Array, now: Array, jitter: Array, out: Array) -> None:
    """Do as `Kernels.advance_clocks` for the nodes from `begin` to `end`, with its result in `out`."""
    trials = keys.shape[1]
    for i in span(begin, end):
        time, spread, still_due = now[i], jitter[i], 0
        for t in span(0, trials):
            out[i, t] = due[i, t] <= time
            still_due += out[i, t]
        while still_due:
            still_due = 0
            for t in span(0, trials):
                is_due = due[i, t] <= time
                key = keys[i, t] + np.uint64(is_due) * STRIDE
                later = due[i, t] + is_due * (1 + spread * (2 * unit(bits_of(key, 0)) - 1))
                keys[i, t], due[i, t] = key, later
                still_due += later <= time


@compile_loop
def pick(begin: int, end: int, history: Array, senders: Array, columns: Array, out: Array) -> None:
    """Take one past message for each of the links from `begin` to `end`, as `Kernels.pick` does, into `out`."""
    _, width, trials = out.shape
    for i in span(begin, end):
        sender = np.uint64(senders[i])
        for f in span(0, width):
            for t in span(0, trials):
                out[i, f, t] = history[sender, np.uint64(columns[i, t]), f, t]


@compile_loop
def invert(begin: int, end: int, matrices: Array) -> None:
    """Invert matrices in place, by Gauss–Jordan elimination. A positive definite matrix needs no pivoting.

    Parameters
    ----------
    begin, end : int
        The range of the matrices.
    matrices : ndarray of shape (count, width, width)
    """
    width = matrices.shape[1]
    if width <= _WIDEST_IN_LANES:
        _invert_in_lanes(begin, end, matrices.reshape(len(matrices), width * width), np.uint64(width))
        return
    row = np.empty(width)
    for m in range(begin, end):
        for k in range(width):
            scale = 1 / matrices[m, k, k]
            matrices[m, k, k] = 1
            for j in range(width):
                row[j] = scale * matrices[m, k, j]
            for i in range(width):
                factor = matrices[m, i, k]
                matrices[m, i, k] = 0
                for j in range(width):
                    matrices[m, i, j] -= factor * row[j]
            for j in range(width):
                matrices[m, k, j] = row[j]


@compile_loop
def measure(begin: int, end: int, rows: Array, estimates: Array, values: Array, sums: Array, squares: Array) -> None:
    """Compute each node's x̂_i = u_iᴴ s_i, and the partial sums from which `finish_measure` finds the mean of the s_i.

    The nodes are split into equal ranges, or *pieces*, each with its own sums. What is summed is each estimate's offset
    from the first node's, and its square, so that a tiny spread is not lost to cancellation.

    Parameters
    ----------
    begin, end : int
        The range of the pieces, which split the nodes evenly.
    rows, estimates
        As for `Kernels.measure`.
    values : ndarray of shape (rounds, nodes, trials)
        Receives x̂_i.
    sums, squares : ndarray of shape (pieces, rounds, bandwidth × trials)
        Zeros, to which the offsets and their squared magnitudes are added.
    """
    rounds, nodes, width, trials = estimates.shape
    flat = estimates.reshape(rounds, nodes, width * trials)
    pieces = len(sums)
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
    """Compute the nodes' `mean` estimate, and their `scatter` about it, from the partial sums that `measure` made.

    Parameters
    ----------
    estimates, sums, squares
        As `measure` leaves them. The first piece's sums are overwritten.
    mean : ndarray of shape (rounds, bandwidth, trials)
        Receives the mean of s_i.
    scatter : ndarray of shape (rounds, trials)
        Receives Σ_i ‖s_i − mean‖².
    """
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
    """Sum the squared errors over the trials, and over the nodes.

    Parameters
    ----------
    values, truth
        As for `Kernels.errors`. Only a truth with one column can have gaps.
    by_node : ndarray of shape (rounds, nodes)
        Receives the sums over the trials.
    by_trial : ndarray of shape (rounds, trials)
        Zeros, to which the nodes' errors are added.
    """
    rounds, nodes, trials = values.shape
    for r in range(rounds):
        for i in range(nodes):
            total = 0.0
            target = truth[r, i, 0]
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
def tally(begin: int, end: int, happened: Array, keys: Array, counts: Array, sums: Array) -> None:
    """Count each node's or link's events, such as samples or losses, and sum each round's keys for the fingerprint.

    Parameters
    ----------
    begin, end : int
        The range of the pieces, which split the rounds evenly.
    happened, keys
        As for `Kernels.tally`.
    counts : ndarray of shape (pieces, entities)
        Zeros, to which each entity's events are added.
    sums : ndarray of uint64, of shape (rounds,)
        Receives the sum of each round's keys.
    """
    rounds, entities, trials = happened.shape
    flat = happened.reshape(rounds, entities * trials)
    flat_keys = keys.ravel()
    pieces = len(counts)
    for piece in range(begin, end):
        for r in range(piece * rounds // pieces, (piece + 1) * rounds // pieces):
            total = np.uint64(0)
            for k in range(len(flat_keys)):
                total += flat_keys[k] if flat[r, k] else np.uint64(0)
            sums[r] = total
            if trials == 1:
                for i in range(entities):
                    counts[piece, i] += flat[r, i]
            else:
                for i in range(entities):
                    count = 0
                    for t in range(trials):
                        count += happened[r, i, t]
                    counts[piece, i] += count
