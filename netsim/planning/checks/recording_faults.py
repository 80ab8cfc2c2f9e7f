"""What may be wrong with a recording's values: zeros for outages, spikes, and sensors that stick or fall silent."""

import warnings
from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array
from netsim.errors import counted, some_of
from netsim.graphs.graph import Labels

_FEWEST_VALUES = 20  # to judge what is usual at a node
_MOST_CELLS = 2**21  # to estimate the nodes' usual ranges from
_SHORTEST_STUCK = 12  # readings
_MOST_OUTAGE_SHARE = 0.6  # of a node's values. If more are 0, that is its normal value
_MOST_NODES_FOR_LEVEL = 200  # nodes used to find the typical value that the warning of outages quotes
_CLEARLY_STUCK_SHARE = 0.05  # of the readings


@dataclass(frozen=True)
class Suspect:
    """Some cells of a recording that may not be true readings.

    Parameters
    ----------
    finding : str
        What was seen, as a sentence.
    advice : str
        What to do about it, as a sentence.
    cells : ndarray of bool, of shape (readings, nodes)
        Mask of the suspect values.
    clear : bool
        Whether the evidence is strong enough to warn before the run. Otherwise there is a warning only afterwards, if
        these cells account for much of the held-out error.
    """

    finding: str
    advice: str
    cells: Array
    clear: bool = True


def find_suspects(values: Array, labels: Labels, sensors: Array, learn: int, has_prior: bool) -> list[Suspect]:
    """Search a recording for outages written as zeros, spikes, stuck nodes and sensors that fall silent.

    Parameters
    ----------
    values : ndarray of shape (readings, nodes)
        NaN in a gap.
    learn : int
        The number of training readings, or 0.
    has_prior : bool
        Whether a prior is learnt from those. Training it then gives its own warnings about them.

    Returns
    -------
    list of Suspect
        At most one of each kind.
    """
    found: list[Suspect | None] = []
    if len(values) >= _FEWEST_VALUES and not np.iscomplexobj(values):
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", RuntimeWarning)  # about nodes that have no value at all
            outages = _outages(values, labels)
            remaining = np.where(outages.cells, np.nan, values) if outages else values
            checked = learn if has_prior else 0
            found = [outages, _spikes(remaining, labels, checked), _stuck(remaining, labels, checked)]
    found.append(_silent_sensors(values, labels, sensors, learn))
    return [suspect for suspect in found if suspect]


def _drops_to_zero(series: Array) -> bool:
    """Tell whether the zeros in one node's `series` of values look like outages, and not like true values.

    They do if the series jumps to and from 0 by far more than it usually changes, and at most 60% of it is 0. True
    zeros, such as those of sunshine at night, are reached gradually.
    """
    is_zero = series == 0
    steps = np.abs(np.diff(series))
    jumps = steps[is_zero[1:] != is_zero[:-1]]
    usual = steps[~is_zero[1:] & ~is_zero[:-1] & (steps > 0)]
    abrupt = np.median(jumps) > max(4 * np.median(usual), 0.5 * np.median(np.abs(series[~is_zero])))
    return bool(abrupt and is_zero.mean() <= _MOST_OUTAGE_SHARE and len(usual) >= _FEWEST_VALUES / 2)


def _outages(values: Array, labels: Labels) -> Suspect | None:
    """Find exact zeros that seem to stand for missing values."""
    cells = values == 0
    for node in np.flatnonzero(cells.any(axis=0)).tolist():
        if not _drops_to_zero(values[~np.isnan(values[:, node]), node]):
            cells[:, node] = False
    if cells.sum() < 0.5 * (values == 0).sum() or not cells.any():  # most zeros are true ones, so these are too
        return None
    nodes = np.flatnonzero(cells.any(axis=0))
    some = nodes[:_MOST_NODES_FOR_LEVEL]
    level = np.nanmedian(np.where(cells[:, some], np.nan, values[:, some]))
    return Suspect(
        f"the values at {some_of(labels.at(nodes))} drop from about {level:.3g} to exactly 0, and these "
        f"{int(cells.sum()):,} zeros look like outages.",
        "If 0 marks a gap, set missing = [0] in [signal].",
        cells,
    )


def _spikes(values: Array, labels: Labels, learn: int) -> Suspect | None:
    """Find values that lie far outside their node's usual range, and describe the worst. Return None if there are none.

    The usual range is about that from the node's 1st to its 99th percentile. A spike lies outside it by more than three
    times its width. The result is marked `clear` if the worst lies outside by ten times the width, and comes after the
    first `learn` readings.
    """
    sample = values[:: 1 + values.size // _MOST_CELLS]
    trimmed = max(0.01, 2 / len(sample))
    low, high = np.nanquantile(sample, [trimmed, 1 - trimmed], axis=0, method="nearest")
    width = np.where((high > low) & ((~np.isnan(sample)).sum(axis=0) >= _FEWEST_VALUES), high - low, np.inf)
    cells = (values < low - 3 * width) | (values > high + 3 * width)
    if not cells.any():
        return None
    readings, nodes = np.nonzero(cells)
    found = values[readings, nodes]
    beyond = np.maximum(low[nodes] - found, found - high[nodes])
    scored = readings >= learn  # training a prior has its own warning for outliers in the training readings
    worst = int(np.argmax(np.where(scored | ~scored.any(), beyond, 0)))
    others = f", and {counted(len(found) - 1, 'more value')} far outside their nodes' range" if len(found) > 1 else ""
    return Suspect(
        f"there is a spike of {found[worst]:.6g} at {labels[nodes[worst]]} in reading {readings[worst] + 1:,}, where "
        f"values mostly lie between {low[nodes[worst]]:.3g} and {high[nodes[worst]]:.3g}{others}.",
        "If it is no true value, correct it, or make it a gap with signal.missing.",
        cells,
        clear=bool(scored[worst] and beyond[worst] > 10 * max(width[nodes[worst]], np.median(width))),
    )


def stuck_spans(values: Array) -> list[tuple[int, int, int]]:
    """List the stretches of readings in which a node repeats one value for suspiciously long, as (start, stop, node).

    `values` has the shape (readings, nodes), and `stop` is exclusive. A stretch must be far longer than the repeats
    that are usual at that node and at the others. Repeats of 0 do not count. Nor do repeats of the recording's minimum
    or maximum if several nodes reach it, as that is saturation.
    """
    same = (values[1:] == values[:-1]) & (values[1:] != 0)
    for limit in (np.nanmin(values), np.nanmax(values)):
        if (values == limit).any(axis=0).sum() > 1:
            same &= values[1:] != limit
    candidates = np.flatnonzero(same.sum(axis=0) >= _SHORTEST_STUCK - 1).tolist()
    runs = {node: repeats_in(same[:, node]) for node in candidates}
    longest = np.ones(values.shape[1])
    for node, (starts, stops) in runs.items():
        longest[node] = (stops - starts).max()
    shortest = max(_SHORTEST_STUCK, 4 * np.quantile(longest, 0.5, method="lower"))
    spans = []
    for node, (starts, stops) in runs.items():
        lengths = stops - starts
        ordinary = np.quantile(lengths, 0.9) if len(lengths) >= 10 else 0  # a coarse sensor repeats itself often
        for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
            if stop - start >= max(shortest, 10 * ordinary):
                spans.append((start, stop, node))
    return spans


def _stuck(values: Array, labels: Labels, learn: int) -> Suspect | None:
    """Find nodes that are stuck at one value, and describe the longest case. Return None if there is none.

    A node that is constant over exactly the first `learn` readings is not reported, as training a prior warns of that.
    """
    cells = np.zeros(values.shape, bool)
    reported = []
    for start, stop, node in stuck_spans(values):
        cells[start:stop, node] = True
        if (start, stop) != (0, learn):  # training a prior has its own warning for a node that is constant throughout
            reported.append((stop - start, start, stop, node))
    if not reported:
        return None
    length, start, stop, node = max(reported)
    others = [labels[each] for each in sorted({other for *_, other in reported} - {node})]
    elsewhere = f", and such runs occur at {some_of(others)} too" if others else ""
    return Suspect(
        f"{labels[node]} is stuck at {values[start, node]:.6g} in readings {start + 1:,} to {stop:,}{elsewhere}.",
        "If a sensor failed there, make those values gaps, or keep it out of the design with sampling.exclude."
        + (" If the node truly never changes, list it in signal.constant." if length == len(values) else ""),
        cells,
        clear=length >= _CLEARLY_STUCK_SHARE * len(values),
    )


def repeats_in(same_as_before: Array) -> tuple[Array, Array]:
    """Find the stretches of equal values in a series, and return the arrays of their starts and exclusive stops.

    `same_as_before` is `series[1:] == series[:-1]`. The series 5, 7, 7, 7, 2 gives ([1], [4]).
    """
    edges = np.flatnonzero(np.diff(same_as_before, prepend=False, append=False))
    return edges[::2], edges[1::2] + 1


def _silent_sensors(values: Array, labels: Labels, sensors: Array, learn: int) -> Suspect | None:
    """Find the sensors that stop reporting for a long time. Return None if none does, or if every node is a sensor.

    The gap must last at least ten readings, and a tenth of those that follow the `learn` training readings. It must
    also be ten times as long as that sensor's usual gap.
    """
    cells = np.zeros(values.shape, bool)
    spans = []
    gaps = np.isnan(values[:, sensors]) & ~np.isnan(values).all(axis=1, keepdims=True)
    shortest = max(10, 0.1 * (len(values) - learn))
    for place in np.flatnonzero((gaps[learn:].sum(axis=0) >= shortest) & ~gaps.all(axis=0)).tolist():
        edges = np.flatnonzero(np.diff(gaps[:, place], prepend=False, append=False))
        starts, stops = edges[::2], edges[1::2]
        longest = int(np.argmax(stops - np.maximum(starts, learn)))
        start, stop = int(starts[longest]), int(stops[longest])
        usual = np.median(np.delete(stops - starts, longest)) if len(starts) > 1 else 0
        if stop - max(start, learn) >= max(shortest, 10 * usual) and start > 0:
            cells[start:stop, sensors[place]] = True
            until = "on" if stop == len(values) else f"to {stop:,}"
            spans.append(f"{labels[sensors[place]]} from reading {start + 1:,} {until}")
    if not spans or len(sensors) == values.shape[1]:
        return None
    subject = "a sensor falls" if len(spans) == 1 else f"{len(spans)} sensors fall"
    return Suspect(
        f"{subject} silent: {some_of(spans, 4)}.",
        "The estimates then rest on the others. To place the sensors elsewhere, use sampling.exclude.",
        cells,
    )
