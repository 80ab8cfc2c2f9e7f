"""What may be wrong with a recording's values: zeros for outages, spikes, and sensors that stick or fall silent."""

import warnings
from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array
from netsim.errors import counted, some_of
from netsim.graphs.graph import Labels

_FEWEST_VALUES = 20
_MOST_CELLS = 2**21  # to take a node's usual range and step from
_SHORTEST_STUCK = 12  # readings


@dataclass(frozen=True)
class Suspect:
    """Some cells of a recording that may not be true readings.

    Parameters
    ----------
    finding : str
        What was seen, as a sentence.
    advice : str
    cells : ndarray of bool, of shape (readings, nodes)
    clear : bool
        Whether to say so before the run. Otherwise it is only said if the held-out error comes from there.
    """

    finding: str
    advice: str
    cells: Array
    clear: bool = True


def find_suspects(values: Array, labels: Labels, sensors: Array, learn: int) -> list[Suspect]:
    """Look a recording over.

    Parameters
    ----------
    values : ndarray of shape (readings, nodes)
    labels : Labels
    sensors : ndarray of int
    learn : int
        The number of training readings, or 0.
    """
    if len(values) < _FEWEST_VALUES or np.iscomplexobj(values):
        return list(filter(None, [_silent_sensors(values, labels, sensors, learn)]))
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # of nodes that have no value at all
        zeros = _outages(values, labels)
        real = np.where(zeros.cells, np.nan, values) if zeros else values
        found = [zeros, _spikes(real, labels, learn), _stuck(real, labels, learn)]
    return list(filter(None, [*found, _silent_sensors(values, labels, sensors, learn)]))


def _outages(values: Array, labels: Labels) -> Suspect | None:
    """Exact zeros that a node reaches by a jump of many of its usual steps. Rain and sunshine come down to 0 gently."""
    cells = values == 0
    for node in np.flatnonzero(cells.any(axis=0)).tolist():
        series = values[~np.isnan(values[:, node]), node]
        is_zero, steps = series == 0, np.abs(np.diff(series))
        jumps, usual = steps[is_zero[1:] != is_zero[:-1]], steps[~is_zero[1:] & ~is_zero[:-1] & (steps > 0)]
        abrupt = np.median(jumps) > max(4 * np.median(usual), 0.5 * np.median(np.abs(series[~is_zero])))
        if not abrupt or is_zero.mean() > 0.6 or len(usual) < _FEWEST_VALUES / 2:
            cells[:, node] = False
    if cells.sum() < 0.5 * (values == 0).sum() or not cells.any():  # most zeros are true ones, so these are too
        return None
    nodes = np.flatnonzero(cells.any(axis=0))
    level = np.nanmedian(np.where(cells[:, nodes[:200]], np.nan, values[:, nodes[:200]]))
    return Suspect(
        f"the values at {some_of(labels.at(nodes))} drop from about {level:.3g} to exactly 0, and these "
        f"{int(cells.sum()):,} zeros look like outages.",
        "If 0 marks a gap, set missing = [0] in [signal].",
        cells,
    )


def _spikes(values: Array, labels: Labels, learn: int) -> Suspect | None:
    """Values outside their node's trimmed range by over three times its width. By ten times, they are clear."""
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
    scored = readings >= learn  # the prior has warned of those in its training readings
    worst = int(np.argmax(np.where(scored | ~scored.any(), beyond, 0)))
    others = f", and {counted(len(found) - 1, 'more value')} far outside their nodes' range" if len(found) > 1 else ""
    return Suspect(
        f"there is a spike of {found[worst]:.6g} at {labels[nodes[worst]]} in reading {readings[worst] + 1:,}, where "
        f"values mostly lie between {low[nodes[worst]]:.3g} and {high[nodes[worst]]:.3g}{others}.",
        "If it is no true value, correct it, or make it a gap with signal.missing.",
        cells,
        clear=bool(scored[worst] and beyond[worst] > 10 * max(width[nodes[worst]], np.median(width))),
    )


def _stuck(values: Array, labels: Labels, learn: int) -> Suspect | None:
    """Runs of one value that are far longer than other nodes' runs. 0, and a limit that nodes share, do not count."""
    same = (values[1:] == values[:-1]) & (values[1:] != 0)
    for limit in (np.nanmin(values), np.nanmax(values)):
        if (values == limit).any(axis=0).sum() > 1:
            same &= values[1:] != limit
    runs = {node: _runs(same[:, node]) for node in np.flatnonzero(same.sum(axis=0) >= _SHORTEST_STUCK - 1).tolist()}
    longest = np.ones(values.shape[1])
    for node, (starts, stops) in runs.items():
        longest[node] = (stops - starts).max()
    shortest, cells = max(_SHORTEST_STUCK, 4 * np.quantile(longest, 0.5, method="lower")), np.zeros(values.shape, bool)
    spans = []
    for node, (starts, stops) in runs.items():
        lengths = stops - starts
        ordinary = np.quantile(lengths, 0.9) if len(lengths) >= 10 else 0  # a coarse sensor repeats itself often
        for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
            if stop - start >= max(shortest, 10 * ordinary):
                cells[start:stop, node] = True
                spans.append((stop - start, start, stop, node))
    spans = [span for span in spans if not (span[1] == 0 and span[2] == learn)]  # the prior has warned of these
    if not spans:
        return None
    length, start, stop, node = max(spans)
    others = [labels[each] for each in sorted({span[3] for span in spans} - {node})]
    return Suspect(
        f"{labels[node]} is stuck at {values[start, node]:.6g} in readings {start + 1:,} to {stop:,}"
        + (f", and such runs occur at {some_of(others)} too." if others else "."),
        "If a sensor failed there, make those values gaps, or keep it out of the design with sampling.exclude.",
        cells,
        clear=length >= 0.05 * len(values),
    )


def _runs(same_as_before: Array) -> tuple[Array, Array]:
    """Where each run of equal values starts, and where it has stopped."""
    edges = np.flatnonzero(np.diff(same_as_before, prepend=False, append=False))
    return edges[::2], edges[1::2] + 1


def _silent_sensors(values: Array, labels: Labels, sensors: Array, learn: int) -> Suspect | None:
    """Sensors with a gap that takes a tenth or more of the scored readings, and is far longer than their usual ones."""
    cells, spans = np.zeros(values.shape, bool), []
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
    return Suspect(
        f"{'a sensor falls' if len(spans) == 1 else f'{len(spans)} sensors fall'} silent: {some_of(spans, 4)}.",
        "The estimates then rest on the others. To place the sensors elsewhere, use sampling.exclude.",
        cells,
    )
