"""The fused kernel: each round of diffusion LMS in one compiled pass that draws, combines, adapts and measures.

Start at `passes`. `burst.py` prepares its arguments, and explains tiles and pieces. `lanes.py` has the SIMD operations.

`messages[buffer, tile, node]` is flat: the tile's trials of one coefficient after another. The lanes of a vector are
those trials, or else some coefficients of the tile's one trial. A round reads one buffer and writes the next, in a ring
that has two buffers, and one more for each round of the longest delay.

The helpers' parameters are those of `passes` with the same names, and these:

    own     (buffer, tile, node): the index in `messages` of the vector that is being computed
    rows    `lms.rows`, the u_iᴴ
    r       the round, counted from 0 within the burst
    tile    the tile's index, and t that of its first trial
    i       a node
    k       a link, as an index into `groups`
    f       an offset into a node's flat vector
    start   the offset of the piece's first node in a row of `streams`
    taken   d_i for the piece and tile, flat as (nodes × a tile's trials); `noise` has the same layout
"""

from typing import Any, NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.kernels.compiling import compile_loop, inline
from netsim.diffusion.kernels.lanes import (
    abs2,
    as_bits,
    equal,
    fill,
    first_lane,
    load,
    lowest_bit,
    prefetch,
    store,
    total,
)
from netsim.diffusion.kernels.lms import NO_MESSAGE, BurstSetup
from netsim.diffusion.kernels.loops import bits_of, gaussian, happens, span

GROUP = 4  # links that are combined at a time, with their weights in registers
_PREFETCH_AHEAD = 16  # nodes. The hardware does not prefetch a large shard's rows soon enough
_DRAWN_TOGETHER = 32  # normal values, so that no draw falls to a loop's scalar tail, which may round differently


class Tiling(NamedTuple):
    """How the fused kernel splits its work: the trials into *tiles*, and the nodes into *pieces*.

    A tile is a group of trials that are computed together in one SIMD vector. A piece is a range of nodes that one
    thread takes. Only the lengths of the three tuples matter: each is a number of SIMD lanes, given so because Numba
    knows a tuple's length at compile time.
    """

    coefficients: tuple[int, ...]
    trials: tuple[int, ...]
    lanes: tuple[int, ...]  # the longer of `coefficients` and `trials`
    bounds: Array  # each piece's first node, and the last one's end
    real: Array  # (tiles, trials): false for the trials that only pad the last tile


class LinkGroups(NamedTuple):
    """The links into a shard's nodes, laid out as in `Incoming`, for combining `GROUP` (four) at a time.

    Each node's links are padded to a multiple of `GROUP` with links of weight 0.
    """

    starts: Array
    slots: Array
    weights: Array
    links: Array  # each link's row in `missed` or `ages`


class Streams(NamedTuple):
    """The random keys and the sampling probabilities from which the fused kernel draws the sensors' samples.

    Each array has a row for each tile, which is a group of trials computed together. A row is flat: the tile's trials
    of one node after another.
    """

    taken: Array  # keys
    noise: Array  # keys
    marks: Array  # what a sample adds to the fingerprint
    threshold: Array  # the probability, as `loops.happens` takes it
    are_sparse: bool  # so few samples are taken that it pays to draw noise for those alone


class Rounds(NamedTuple):
    """The rounds of one kernel call: the first round, how many there are, and the true values x_i."""

    first: int
    number: int
    truths: Array  # (rounds, nodes), or one row for a signal that is not a recording


class TrialArrays(NamedTuple):
    """`ByTrial` for the fused kernel. An array that is not needed has the length 0."""

    down: Array  # (tiles, rounds, nodes × a tile's trials)
    truths: Array  # (tiles, rounds, nodes, a tile's trials)
    squared: Array  # (rounds, nodes, padded trials): receives the squared errors


class Measurements(NamedTuple):
    """The arrays into which the fused kernel, `passes`, writes its errors and its counts of samples.

    They are kept apart by tile (a group of trials) and by piece (a range of nodes), and are added up afterwards. In the
    shapes below, "trials" are those of one tile.
    """

    values: Array  # (rounds, nodes): x̂_i in the first trial
    by_node: Array  # (tiles, rounds, nodes): squared errors
    by_trial: Array  # (pieces, rounds, tiles, trials): squared errors
    scatters: Array  # (pieces, rounds, tiles, trials): Σ‖s_i − the piece's mean‖²
    deviations: Array  # (pieces, rounds, tiles, trials): Σ‖s_i − s‖²
    means: Array  # (pieces, rounds, tiles, bandwidth × trials)
    counts: Array  # (tiles, nodes × trials): of samples
    keys: Array  # (pieces, rounds, tiles): the sum of the samples' marks


@inline
def _draw_samples(streams: Streams, tile: int, start: int, round_: int, taken: Array) -> None:
    """Draw which nodes sample in `round_` into `taken`, from the keys in row `tile` of `streams`, column `start` on."""
    for k in span(0, len(taken)):
        at = np.uint64(start) + k
        taken[k] = happens(bits_of(streams.taken[tile, at], round_), streams.threshold[tile, at])


@inline
def _draw_noise(streams: Streams, imaginary: Array | None, tile: int, start: int, round_: int, noise: Any) -> None:
    """Draw noise of unit variance for every node and trial into `noise`, with keys as in `_draw_samples`.

    `imaginary` holds the keys of the noise's imaginary part, or is None for a real signal.
    """
    for k in span(0, len(noise)):
        at = np.uint64(start) + k
        noise[k] = gaussian(bits_of(streams.noise[tile, at], round_))
        if imaginary is not None:
            noise[k] = 0.5**0.5 * (noise[k] + 1j * gaussian(bits_of(imaginary[tile, at], round_)))


@inline
def _skip_gaps(truths: Array, row: int, low: int, tile_trials: int, taken: Array) -> None:
    """Mark as not sampled the nodes whose true value in `truths[row]` is NaN.

    `taken` is flat: `tile_trials` entries for each node, from node `low`.
    """
    for k in range(len(taken)):
        taken[k] &= not np.isnan(truths[row, low + k // tile_trials])


@inline
def _skip_down(down: Array, tile: int, r: int, start: int, taken: Array) -> None:
    """Mark as not sampled the nodes that are `down` in the burst's round `r`."""
    for k in span(0, len(taken)):
        taken[k] &= not down[tile, r, np.uint64(start) + k]


@inline
def _true_value(common: Any, by_trial: TrialArrays | None, r: int, i: int, tile: int, tiling: Tiling) -> Any:
    """Return x_i for the trials of a `tile`: their own if `by_trial` has them, and otherwise `common`."""
    if by_trial is None:
        return fill(common, tiling.trials)
    truths = by_trial.truths
    return load(truths, (tile, r, i, 0), tiling.trials) if len(truths) else fill(common, tiling.trials)


@inline
def _tally(streams: Streams, tile: int, start: int, taken: Array, counts: Array) -> Any:
    """Count one round's samples in `counts`, and return the sum of their keys, `streams.marks`, for the fingerprint.

    `taken` is the flat mask of the samples. It corresponds to row `tile` of `counts` and `streams`, from column
    `start`.
    """
    keys = np.uint64(0)
    for k in span(0, len(taken)):
        at = np.uint64(start) + k
        keys += streams.marks[tile, at] & (np.uint64(0) - np.uint64(taken[k]))
        counts[tile, at] += taken[k]
    return keys


@inline
def _draw_noise_and_tally_few(
    streams: Streams, tile: int, start: int, round_: int, taken: Array, noise: Any, counts: Array, scratch: Any
) -> Any:
    """Do the work of `_draw_noise` for a real signal and that of `_tally`, but visit only the samples in `taken`.

    `scratch` is two arrays, in which the samples' indices are listed and their keys gathered, so that the arithmetic
    still runs on whole SIMD vectors.
    """
    places, packed = scratch
    samples = keys = np.uint64(0)
    for k in span(0, len(taken)):  # without a branch, which would be mispredicted
        places[samples] = k
        samples += np.uint64(taken[k])
    for k in span(0, samples):
        at = np.uint64(start) + places[k]
        packed[k] = streams.noise[tile, at]
        keys += streams.marks[tile, at]
        counts[tile, at] += 1
    for k in span(0, (np.int64(samples) // _DRAWN_TOGETHER + 1) * _DRAWN_TOGETHER):
        packed[k] = np.float64(gaussian(bits_of(packed[k], round_))).view(np.uint64)
    for k in span(0, samples):
        noise[places[k]] = np.uint64(packed[k]).view(np.float64)
    return keys


@inline
def _vector_offsets(messages: Array, tiling: Tiling) -> Any:
    """Return the offsets that step through one node's entries in `messages`, one SIMD vector at a time.

    With 8 lanes, they are 0, 8, 16, … along the last axis.
    """
    return range(np.uint64(0), np.uint64(messages.shape[3]), np.uint64(len(tiling.lanes)))


@inline
def _link_weight(groups: LinkGroups, missed: Array | None, r: int, k: int, tile: int, tiling: Tiling) -> Any:
    """Return the weight w_ij of link `k` of `groups`, as a SIMD vector over the trials of a `tile`.

    It is 0 in a trial in which `missed` marks the link's message as not arriving in the burst's round `r`.
    """
    weight = groups.weights[np.uint64(k)]
    if missed is None:
        return fill(weight, tiling.trials)
    return weight * (1.0 - load(missed, (tile, r, groups.links[np.uint64(k)], 0), tiling.trials))


@inline
def _add_group(messages: Array, source: int, own: Any, own_weight: Any, group: Any, tiling: Tiling) -> None:
    """Store in `messages[own]` the node's vector in the buffer `source` times `own_weight`, plus four messages.

    `group` has a (buffer, sender, weight) for each of those.
    """
    new, tile, i = own
    (in_a, a, weight_a), (in_b, b, weight_b), (in_c, c, weight_c), (in_d, d, weight_d) = group
    lanes = tiling.lanes
    for f in _vector_offsets(messages, tiling):
        mixed = own_weight * load(messages, (source, tile, i, f), lanes)
        mixed += weight_a * load(messages, (in_a, tile, a, f), lanes)
        mixed += weight_b * load(messages, (in_b, tile, b, f), lanes)
        mixed += weight_c * load(messages, (in_c, tile, c, f), lanes)
        mixed += weight_d * load(messages, (in_d, tile, d, f), lanes)
        store(messages, (new, tile, i, f), mixed)
        if len(tiling.trials) == 1:
            prefetch(messages, (new, tile, i + _PREFETCH_AHEAD, f))
            prefetch(messages, (in_d, tile, d + _PREFETCH_AHEAD, f))


@inline
def _combine(
    messages: Array, old: int, own: Any, groups: LinkGroups, missed: Array | None, r: int, tiling: Tiling
) -> None:
    """Compute s_i = Σ_j w_ij ψ_j for one node and one group of trials, and store it in `messages[own]`.

    `own` is (buffer, group of trials, node), and the latest ψ_j are in the buffer `old`. The weight of a message that
    `missed` marks goes to the node itself.
    """
    new, tile, i = own
    source = old
    own_weight = fill(1.0, tiling.trials)
    for k in range(groups.starts[i], groups.starts[i + 1]):
        own_weight -= _link_weight(groups, missed, r, k, tile, tiling)
    for k in range(groups.starts[i], groups.starts[i + 1], GROUP):
        group = (
            (old, groups.slots[np.uint64(k)], _link_weight(groups, missed, r, k, tile, tiling)),
            (old, groups.slots[np.uint64(k + 1)], _link_weight(groups, missed, r, k + 1, tile, tiling)),
            (old, groups.slots[np.uint64(k + 2)], _link_weight(groups, missed, r, k + 2, tile, tiling)),
            (old, groups.slots[np.uint64(k + 3)], _link_weight(groups, missed, r, k + 3, tile, tiling)),
        )
        _add_group(messages, source, own, own_weight, group, tiling)
        # Further groups add to the sum so far.
        own_weight = fill(1.0, tiling.trials)
        source = new


@inline
def _list_late(
    ages: Array, old: int, own: Any, groups: LinkGroups, r: int, listed: Any, buffers: int, tiling: Tiling
) -> Any:
    """List the messages that one node uses in any trial of a tile, and return how many there are.

    A link has an entry for each age that occurs. `listed` receives their places in `messages`, as (buffer, sender), and
    their weights, which are 0 in the trials with another age. It is padded to a multiple of `GROUP`.
    """
    _, tile, i = own
    places, weights = listed
    count = 0
    for k in span(groups.starts[i], groups.starts[i + 1]):
        weight, link = groups.weights[k], np.uint64(groups.links[k])
        occurring = as_bits(ages, (tile, r, link, 0), tiling.trials) & ~(np.uint64(1) << np.uint64(NO_MESSAGE))
        while occurring and weight:
            age = lowest_bit(occurring)
            occurring &= occurring - np.uint64(1)
            places[count, 0], places[count, 1] = old - age + buffers * (old < age), groups.slots[k]
            store(weights, (count, 0), weight * equal(ages, (tile, r, link, 0), age, tiling.trials))
            count += 1
    while count % GROUP or not count:
        places[count, 0], places[count, 1] = old, i
        store(weights, (count, 0), fill(0.0, tiling.trials))
        count += 1
    return count


@inline
def _combine_late(
    messages: Array, old: int, own: Any, groups: LinkGroups, ages: Array, r: int, listed: Any, tiling: Tiling
) -> None:
    """Do as `_combine`, with messages of the `ages` that each trial has. `listed` is scratch space."""
    new = own[0]
    places, weights = listed
    count = _list_late(ages, old, own, groups, r, listed, len(messages), tiling)
    trials = tiling.trials
    source = old
    own_weight = fill(1.0, trials)
    for k in range(count):
        own_weight -= load(weights, (k, 0), trials)
    for k in range(0, count, GROUP):
        group = (
            (places[k, 0], places[k, 1], load(weights, (k, 0), trials)),
            (places[k + 1, 0], places[k + 1, 1], load(weights, (k + 1, 0), trials)),
            (places[k + 2, 0], places[k + 2, 1], load(weights, (k + 2, 0), trials)),
            (places[k + 3, 0], places[k + 3, 1], load(weights, (k + 3, 0), trials)),
        )
        _add_group(messages, source, own, own_weight, group, tiling)
        own_weight = fill(1.0, trials)
        source = new


@inline
def _basis_entry(rows: Array, i: int, f: Any, tiling: Tiling) -> Any:
    """Return the entries of the basis row `rows[i]` that multiply the SIMD vector at offset `f` of node i's estimate.

    That is one entry if the vector holds several trials of one coefficient, and several if it holds several
    coefficients of one trial.
    """
    if len(tiling.trials) == 1:
        prefetch(rows, (i + _PREFETCH_AHEAD, f))
    return load(rows, (i, f // np.uint64(len(tiling.trials))), tiling.coefficients)


@inline
def _predict(messages: Array, own: Any, rows: Array, tiling: Tiling) -> Any:
    """Return x̂_i = u_iᴴ s_i for the estimate s_i in `messages[own]`, with a SIMD lane for each of its trials.

    `own` is (buffer, group of trials, node i), and `rows[i]` is u_iᴴ.
    """
    new, tile, i = own
    products = fill(0.0, tiling.lanes)
    for f in _vector_offsets(messages, tiling):
        products += _basis_entry(rows, i, f, tiling) * load(messages, (new, tile, i, f), tiling.lanes)
    return total(products, tiling.coefficients)


@inline
def _correct(messages: Array, own: Any, rows: Array, gain: Any, tiling: Tiling) -> None:
    """Add u_i · `gain` in place to the estimate s_i in `messages[own]`.

    `own` is (buffer, group of trials, node i), `rows[i]` is u_iᴴ, and `gain` has a SIMD lane for each trial.
    """
    new, tile, i = own
    for f in _vector_offsets(messages, tiling):
        change = _basis_entry(rows, i, f, tiling).conjugate() * gain
        store(messages, (new, tile, i, f), load(messages, (new, tile, i, f), tiling.lanes) + change)


@inline
def _measure(messages: Array, own: Any, rows: Array, first: bool, origin: Array, sums: Array, tiling: Tiling) -> Any:
    """Return x̂_i = u_iᴴ s_i and |s_i − `origin`|² for the estimate s_i in `messages[own]`, as SIMD vectors.

    It also adds s_i − `origin` to `sums`. From these, `_close_round` finds the mean of a range of nodes' estimates, and
    their spread about it. For the range's first node, pass `first` as true: `origin` is then set to that node's
    estimate, and `sums` to zero. Differences from `origin` keep a tiny spread from being lost to cancellation.
    """
    new, tile, i = own
    products = fill(0.0, tiling.lanes)
    squares = fill(0.0, tiling.lanes)
    if first:
        for f in _vector_offsets(messages, tiling):
            store(origin, (f,), load(messages, (new, tile, i, f), tiling.lanes))
            store(sums, (f,), squares)
    for f in _vector_offsets(messages, tiling):
        estimate = load(messages, (new, tile, i, f), tiling.lanes)
        offset = estimate - load(origin, (f,), tiling.lanes)
        store(sums, (f,), load(sums, (f,), tiling.lanes) + offset)
        products += _basis_entry(rows, i, f, tiling) * estimate
        squares += abs2(offset)
    return total(products, tiling.coefficients), squares


@inline
def _close_round(
    origin: Array,
    sums: Array,
    squares: Any,
    count: float,
    lms: BurstSetup,
    at: Any,
    tiling: Tiling,
    measured: Measurements,
) -> None:
    """Store in `measured` the mean of `count` nodes' estimates s_i, with Σ‖s_i − mean‖² and Σ‖s_i − s‖².

    `sums` is Σ (s_i − `origin`) and `squares` is Σ |s_i − `origin`|², both gathered through `_measure`. The true s is
    `lms.coefficients`. `at` is the index to store at: (range of nodes, round, group of trials).
    """
    piece, r, tile = at
    distance = fill(0.0, tiling.lanes)
    for f in range(0, len(origin), len(tiling.lanes)):
        shift = load(sums, (f,), tiling.lanes) * (1 / count)
        mean = load(origin, (f,), tiling.lanes) + shift
        store(measured.means, (piece, r, tile, f), mean)
        squares -= count * abs2(shift)
        distance += abs2(mean - load(lms.coefficients, (f // len(tiling.trials),), tiling.coefficients))
    scatter = max(total(squares, tiling.coefficients), 0.0)
    store(measured.scatters, (piece, r, tile, 0), scatter)
    store(measured.deviations, (piece, r, tile, 0), scatter + count * total(distance, tiling.coefficients))


@compile_loop
def passes(
    begin: int,
    end: int,
    ending: tuple[int, int],
    rounds: Rounds,
    lms: BurstSetup,
    groups: LinkGroups,
    streams: Streams,
    imaginary: Array | None,
    missed: Array | None,
    ages: Array | None,
    by_trial: TrialArrays | None,
    messages: Array,
    current: int,
    tiling: Tiling,
    measured: Measurements,
) -> None:
    """Run rounds of ATC or CTA on the estimates in `messages`, in place, and write their errors into `measured`.

    The work is split by *piece*, a range of nodes, and by *tile*, a group of trials. One call does the (piece, tile)
    pairs from `begin` to `end`, so that threads can share them.

    A *pass* visits each node of a piece once. In CTA, it is a round: combine, adapt, measure. In ATC, it ends one round
    and begins the next: combine, measure, adapt. So ATC starts with a pass for round −1, which only adapts, and its
    last pass does not adapt.

    Parameters
    ----------
    begin, end : int
        The range of the pairs, each numbered piece × tiles + tile.
    ending : (int, int)
        The range of the rounds that the passes end, counted from 0 within the burst.
    rounds : Rounds
        All the rounds of the burst.
    lms : BurstSetup
        Its rows and coefficients are padded to whole SIMD vectors.
    groups : LinkGroups
        The links into the shard's nodes.
    streams : Streams
        The keys of the sensors' draws.
    imaginary : ndarray or None
        The keys of the noise's imaginary part, laid out as in `streams`. None for a real signal.
    missed : ndarray of bool, of shape (tiles, rounds, links, a tile's trials), or None
        The links that deliver nothing.
    ages : ndarray of int8, of the same shape, or None
        With delays, in place of `missed`: how many rounds old each link's message is, or `NO_MESSAGE`.
    by_trial : TrialArrays or None
        None compiles a kernel without them. A node that is down must also miss all its links, which
        leaves its estimate as it is.
    messages : ndarray of shape (buffers, tiles, nodes + other senders, bandwidth × a tile's trials)
        The ring of the state's buffers, which are updated in place.
    current : int
        The buffer that holds the state at the start.
    tiling : Tiling
        The tiles, the pieces and the numbers of lanes.
    measured : Measurements
        Receives the results.
    """
    rows = lms.rows
    trials = tiling.trials
    tile_trials = len(tiling.trials)
    truths = rounds.truths
    counts = measured.counts
    origin = np.empty(messages.shape[3:], rows.dtype)
    sums = np.empty(messages.shape[3:], rows.dtype)
    most_listed = GROUP
    if ages is not None:
        for i in range(len(rows)):
            most_listed = max(most_listed, GROUP + (groups.starts[i + 1] - groups.starts[i]) * tile_trials)
    listed = np.empty((most_listed, 2), np.int64), np.empty((most_listed, tile_trials))
    for item in range(begin, end):
        piece, tile = divmod(item, len(tiling.real))
        low = tiling.bounds[piece]
        high = tiling.bounds[piece + 1]
        real = load(tiling.real, (tile, 0), trials)
        buffer = old = current
        taken = np.empty((high - low) * tile_trials, np.bool_)
        noise = np.zeros(len(taken), rows.dtype)
        scratch = np.empty(len(taken), np.uint32), np.empty(len(taken) + _DRAWN_TOGETHER, np.uint64)
        start = low * tile_trials
        for r in range(ending[0], ending[1]):
            sampled = r + 1 if lms.adapts_first else r
            adapts = sampled < rounds.number
            sampled_row, scored_row = (sampled, r) if lms.recorded else (0, 0)
            if adapts:
                round_ = rounds.first + sampled
                _draw_samples(streams, tile, start, round_, taken)
                if lms.recorded:
                    _skip_gaps(truths, sampled_row, low, tile_trials, taken)
                if by_trial is not None:  # noqa: SIM102  (Numba drops the branch only if it stands alone)
                    if len(by_trial.down):
                        _skip_down(by_trial.down, tile, sampled, start, taken)
                if imaginary is None and streams.are_sparse:
                    keys = _draw_noise_and_tally_few(streams, tile, start, round_, taken, noise, counts, scratch)
                else:
                    _draw_noise(streams, imaginary, tile, start, round_, noise)
                    keys = _tally(streams, tile, start, taken, counts)
                measured.keys[piece, sampled, tile] = keys
            if r >= 0:
                old, buffer = buffer, (buffer + 1) % len(messages)

            squares = fill(0.0, tiling.lanes)
            errors = fill(0.0, trials)
            for i in range(low, high):
                own = buffer, tile, i
                if r >= 0:
                    if ages is None:
                        _combine(messages, old, own, groups, missed, r, tiling)
                    else:
                        _combine_late(messages, old, own, groups, ages, r, listed, tiling)
                if lms.adapts_first:
                    value, offset = _measure(messages, own, rows, i == low, origin, sums, tiling)
                else:
                    value = _predict(messages, own, rows, tiling)
                    offset = fill(0.0, tiling.lanes)
                if adapts and lms.probability[i] > 0 and not np.isnan(truths[sampled_row, i]):
                    # ψ_i = s_i + μ_i d_i u_i (y_i − u_iᴴ s_i)
                    at = ((i - low) * tile_trials,)
                    truth = _true_value(truths[sampled_row, i], by_trial, sampled, i, tile, tiling)
                    reading = truth - lms.mean[i] + lms.noise[i] * load(noise, at, trials)
                    error = (reading - value) * load(taken, at, trials)
                    if lms.clip < np.inf:
                        error *= lms.clip / max(abs(error), lms.clip)
                    _correct(messages, own, rows, lms.step[i] * error, tiling)
                if not lms.adapts_first:
                    value, offset = _measure(messages, own, rows, i == low, origin, sums, tiling)
                if r >= 0:
                    value = value + lms.mean[i]
                    squares = squares + offset
                    truth = _true_value(truths[scored_row, i], by_trial, r, i, tile, tiling)
                    squared = fill(0.0, trials) if np.isnan(truths[scored_row, i]) else real * abs2(value - truth)
                    if by_trial is not None:  # noqa: SIM102
                        if len(by_trial.squared):
                            store(by_trial.squared, (r, i, tile * tile_trials), squared)
                    measured.by_node[tile, r, i] = total(squared, trials)
                    errors = errors + squared
                    if not tile:
                        measured.values[r, i] = first_lane(value, trials)

            if r >= 0:
                _close_round(origin, sums, squares, float(high - low), lms, (piece, r, tile), tiling, measured)
                store(measured.by_trial, (piece, r, tile, 0), errors)
