"""Rounds of diffusion LMS in one compiled pass over the state each: draw, mix, adapt and measure, node by node.

`messages[buffer, tile, node]` is flat: the tile's trials of one coefficient after another. The lanes of a vector are
those trials, or else some coefficients of the tile's one trial. A round reads one buffer and writes the other.
"""

from typing import Any, NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.kernels.compiling import compile_loop, inline
from netsim.diffusion.kernels.lanes import abs2, fill, first_lane, load, prefetch, store, total
from netsim.diffusion.kernels.lms import BurstSetup
from netsim.diffusion.kernels.loops import bits_of, gaussian, span, unit

GROUP = 4  # links that are mixed at a time, with their weights in registers
_AHEAD = 16  # nodes or links. The processor foresees neither a tile's losses, nor a large shard's rows soon enough.


class Cut(NamedTuple):
    """How the work is divided. The tuples give numbers of lanes, by their lengths."""

    across: tuple[int, ...]  # for coefficients
    trials: tuple[int, ...]
    lanes: tuple[int, ...]  # the larger of the two
    bounds: Array  # each piece's first node, and the last one's end
    real: Array  # (tiles, trials): false for those that only fill up the last tile


class Groups(NamedTuple):
    """As `Incoming`, with each node's links filled up to whole groups by links of no weight."""

    starts: Array
    slots: Array
    weights: Array
    links: Array  # places among the real ones


class Streams(NamedTuple):
    """The sensors' draws, each (tiles, nodes × trials)."""

    taken: Array  # keys
    noise: Array  # keys
    marks: Array  # what a sample adds to the fingerprint
    probability: Array


class Rounds(NamedTuple):
    first: int
    number: int
    truths: Array  # (rounds, nodes), or one row for a signal that is not a recording


class Findings(NamedTuple):
    values: Array  # (rounds, nodes): of the first trial
    by_node: Array  # (tiles, rounds, nodes): squared errors
    by_trial: Array  # (pieces, rounds, tiles, trials)
    scatters: Array  # the same
    deviations: Array  # the same
    means: Array  # (pieces, rounds, tiles, bandwidth × trials)
    counts: Array  # (tiles, nodes × trials): of samples
    keys: Array  # (pieces, rounds, tiles): the sum of the samples' marks


@inline
def _draw(
    streams: Streams, imaginary: Array | None, tile: int, start: int, round_: int, taken: Any, noise: Any
) -> None:
    for k in span(0, len(taken)):
        at = np.uint64(start) + k
        taken[k] = unit(bits_of(streams.taken[tile, at], round_)) < streams.probability[tile, at]
    for k in span(0, len(taken)):
        at = np.uint64(start) + k
        noise[k] = gaussian(bits_of(streams.noise[tile, at], round_))
        if imaginary is not None:
            noise[k] = 0.5**0.5 * (noise[k] + 1j * gaussian(bits_of(imaginary[tile, at], round_)))


@inline
def _skip_gaps(truths: Array, row: int, low: int, together: int, taken: Array) -> None:
    for k in range(len(taken)):
        taken[k] &= not np.isnan(truths[row, low + k // together])


@inline
def _tally(streams: Streams, tile: int, start: int, taken: Array, counts: Array) -> Any:
    keys = np.uint64(0)
    for k in span(0, len(taken)):
        at = np.uint64(start) + k
        keys += streams.marks[tile, at] * np.uint64(taken[k])
        counts[tile, at] += taken[k]
    return keys


@inline
def _vectors(messages: Array, cut: Cut) -> Any:
    return range(np.uint64(0), np.uint64(messages.shape[3]), np.uint64(len(cut.lanes)))


@inline
def _share(groups: Groups, missed: Array | None, r: int, k: int, t: int, cut: Cut) -> Any:
    weight = groups.weights[np.uint64(k)]
    if missed is None:
        return fill(weight, cut.trials)
    link = groups.links[np.uint64(k)]
    prefetch(missed, (r, link + _AHEAD, t))
    return weight * (1.0 - load(missed, (r, link, t), cut.trials))


@inline
def _mix(messages: Array, own: Any, groups: Groups, missed: Array | None, r: int, t: int, cut: Cut) -> None:
    """s_i = Σ_j w_ij ψ_j. What is left of the weight, a missed message's included, stays with the node."""
    (new, tile, i), lanes = own, cut.lanes
    old = source = 1 - new
    kept = fill(1.0, cut.trials)
    for k in range(groups.starts[i], groups.starts[i + 1]):
        kept -= _share(groups, missed, r, k, t, cut)
    for k in range(groups.starts[i], groups.starts[i + 1], GROUP):
        a, wa = groups.slots[np.uint64(k)], _share(groups, missed, r, k, t, cut)
        b, wb = groups.slots[np.uint64(k + 1)], _share(groups, missed, r, k + 1, t, cut)
        c, wc = groups.slots[np.uint64(k + 2)], _share(groups, missed, r, k + 2, t, cut)
        d, wd = groups.slots[np.uint64(k + 3)], _share(groups, missed, r, k + 3, t, cut)
        for f in _vectors(messages, cut):
            mixed = kept * load(messages, (source, tile, i, f), lanes)
            mixed += wa * load(messages, (old, tile, a, f), lanes)
            mixed += wb * load(messages, (old, tile, b, f), lanes)
            mixed += wc * load(messages, (old, tile, c, f), lanes)
            mixed += wd * load(messages, (old, tile, d, f), lanes)
            store(messages, (new, tile, i, f), mixed)
            if len(cut.trials) == 1:
                prefetch(messages, (new, tile, i + _AHEAD, f))
                prefetch(messages, (old, tile, d + _AHEAD, f))
        kept, source = fill(1.0, cut.trials), new


@inline
def _entry(rows: Array, i: int, f: Any, cut: Cut) -> Any:
    if len(cut.trials) == 1:
        prefetch(rows, (i + _AHEAD, f))
    return load(rows, (i, f // np.uint64(len(cut.trials))), cut.across)


@inline
def _predict(messages: Array, own: Any, rows: Array, cut: Cut) -> Any:
    """u_iᴴ s_i"""
    (new, tile, i), products = own, fill(0.0, cut.lanes)
    for f in _vectors(messages, cut):
        products += _entry(rows, i, f, cut) * load(messages, (new, tile, i, f), cut.lanes)
    return total(products, cut.across)


@inline
def _correct(messages: Array, own: Any, rows: Array, gain: Any, cut: Cut) -> None:
    """s_i + u_i gain"""
    new, tile, i = own
    for f in _vectors(messages, cut):
        change = _entry(rows, i, f, cut).conjugate() * gain
        store(messages, (new, tile, i, f), load(messages, (new, tile, i, f), cut.lanes) + change)


@inline
def _measure(messages: Array, own: Any, rows: Array, first: bool, origin: Array, sums: Array, cut: Cut) -> Any:
    """u_iᴴ s_i, and the squared offset from the piece's first estimate. Offsets keep a tiny scatter from cancelling."""
    (new, tile, i), products, squares = own, fill(0.0, cut.lanes), fill(0.0, cut.lanes)
    if first:
        for f in _vectors(messages, cut):
            store(origin, (f,), load(messages, (new, tile, i, f), cut.lanes))
            store(sums, (f,), squares)
    for f in _vectors(messages, cut):
        estimate = load(messages, (new, tile, i, f), cut.lanes)
        offset = estimate - load(origin, (f,), cut.lanes)
        store(sums, (f,), load(sums, (f,), cut.lanes) + offset)
        products += _entry(rows, i, f, cut) * estimate
        squares += abs2(offset)
    return total(products, cut.across), squares


@inline
def _close_round(
    origin: Array, sums: Array, squares: Any, count: float, lms: BurstSetup, at: Any, cut: Cut, found: Findings
) -> None:
    """From the sums of a piece's offsets to its mean, Σ‖s_i − mean‖² and Σ‖s_i − s‖²."""
    (piece, r, tile), distance = at, fill(0.0, cut.lanes)
    for f in range(0, len(origin), len(cut.lanes)):
        shift = load(sums, (f,), cut.lanes) * (1 / count)
        mean = load(origin, (f,), cut.lanes) + shift
        store(found.means, (piece, r, tile, f), mean)
        squares -= count * abs2(shift)
        distance += abs2(mean - load(lms.coefficients, (f // len(cut.trials),), cut.across))
    scatter = max(total(squares, cut.across), 0.0)
    store(found.scatters, (piece, r, tile, 0), scatter)
    store(found.deviations, (piece, r, tile, 0), scatter + count * total(distance, cut.across))


@compile_loop
def passes(
    begin: int,
    end: int,
    ending: tuple[int, int],
    rounds: Rounds,
    lms: BurstSetup,
    groups: Groups,
    streams: Streams,
    imaginary: Array | None,
    missed: Array | None,
    messages: Array,
    current: int,
    cut: Cut,
    found: Findings,
) -> None:
    """Takes some pairs of a piece and a tile through the passes that end a range of the rounds, counted from 0.

    A pass of CTA is a round: mix, adapt, measure. One of ATC ends a round and begins the next: mix, measure, adapt.
    So ATC starts with a pass for round −1, which only adapts, and its last pass does not.
    """
    rows, trials, together = lms.rows, cut.trials, len(cut.trials)
    truths = rounds.truths
    origin, sums = np.empty(messages.shape[3:], rows.dtype), np.empty(messages.shape[3:], rows.dtype)
    for item in range(begin, end):
        piece, tile = divmod(item, len(cut.real))
        low, high, real, buffer = cut.bounds[piece], cut.bounds[piece + 1], load(cut.real, (tile, 0), trials), current
        taken, noise = np.empty((high - low) * together, np.bool_), np.empty((high - low) * together, rows.dtype)
        for r in range(ending[0], ending[1]):
            sampled = r + 1 if lms.adapts_first else r
            adapts = sampled < rounds.number
            sampled_row, scored_row = (sampled, r) if lms.recorded else (0, 0)
            if adapts:
                _draw(streams, imaginary, tile, low * together, rounds.first + sampled, taken, noise)
                if lms.recorded:
                    _skip_gaps(truths, sampled_row, low, together, taken)
                found.keys[piece, sampled, tile] = _tally(streams, tile, low * together, taken, found.counts)
            if r >= 0:
                buffer = 1 - buffer

            squares, errors = fill(0.0, cut.lanes), fill(0.0, trials)
            for i in range(low, high):
                own = buffer, tile, i
                if r >= 0:
                    _mix(messages, own, groups, missed, r, tile * together, cut)
                if lms.adapts_first:
                    value, offset = _measure(messages, own, rows, i == low, origin, sums, cut)
                else:
                    value, offset = _predict(messages, own, rows, cut), fill(0.0, cut.lanes)
                if adapts and lms.probability[i] > 0 and not np.isnan(truths[sampled_row, i]):
                    at = ((i - low) * together,)
                    reading = truths[sampled_row, i] - lms.mean[i] + lms.noise[i] * load(noise, at, trials)
                    error = (reading - value) * load(taken, at, trials)
                    if lms.clip < np.inf:
                        error *= lms.clip / max(abs(error), lms.clip)
                    _correct(messages, own, rows, lms.step[i] * error, cut)
                if not lms.adapts_first:
                    value, offset = _measure(messages, own, rows, i == low, origin, sums, cut)
                if r >= 0:
                    value, squares = value + lms.mean[i], squares + offset
                    squared = (
                        fill(0.0, trials)
                        if np.isnan(truths[scored_row, i])
                        else real * abs2(value - truths[scored_row, i])
                    )
                    found.by_node[tile, r, i], errors = total(squared, trials), errors + squared
                    if not tile:
                        found.values[r, i] = first_lane(value, trials)

            if r >= 0:
                _close_round(origin, sums, squares, float(high - low), lms, (piece, r, tile), cut, found)
                store(found.by_trial, (piece, r, tile, 0), errors)
