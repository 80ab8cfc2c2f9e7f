"""Which of the nodes' attributes may explain a kernel prior's mean."""

from collections.abc import Sequence

import numpy as np

from netsim.arrays import Array
from netsim.errors import InputError, some_of, suggestion
from netsim.graphs import Graph
from netsim.priors.replay import mean_of_nodes
from netsim.readers.recordings.recorded import Recording
from netsim.readers.tables.names import find_named

_FEWEST_COMPARED = 3  # nodes that have both an attribute and a value
_ROUNDING = 0.02  # of an attribute's spread, by which a copy of the readings may differ from them
_EXACT = 1e-9  # the share of the variance that a line may leave unexplained, for a copy in another unit


def trend_attributes(
    named: Sequence[str] | None, graph: Graph, recording: Recording, notes: list[str]
) -> dict[str, Array]:
    """Give the attributes that may explain the mean, with NaN at a node that lacks one.

    Parameters
    ----------
    named : sequence of str, or None
        `basis.trend`. By default they are all that every node has, but for the coordinates.
    recording : Recording
        An attribute that only repeats its values is left out.
    notes : list of str
        Receives a warning of each of those.

    Raises
    ------
    InputError
        If one that is `named` is no attribute.
    """
    real = {name: values for name, values in graph.attributes.items() if np.isrealobj(values)}
    if named is None:
        coordinates = [] if graph.coordinates is None else list(graph.coordinates.T[:2])
        chosen = [
            name
            for name, values in real.items()
            if np.isfinite(values).all() and not any(np.array_equal(values, each) for each in coordinates)
        ]
    else:
        chosen = [_attribute_called(name, list(real)) for name in named]
    readings = np.vstack([recording.values.real, mean_of_nodes(recording.values).real])
    readings[-1, np.isnan(recording.values).all(axis=0)] = np.nan
    copies = [name for name in chosen if _repeats_a_reading(real[name], readings)]
    if copies:
        notes.append(
            f"basis.kernel: the attribute {some_of([repr(name) for name in copies])} holds the measured values "
            "themselves, so it was not used to explain them. basis.trend names the attributes that may."
        )
    return {name: real[name] for name in chosen if name not in copies}


def _attribute_called(name: str, attributes: list[str]) -> str:
    found = find_named(attributes, name)
    if found is None:
        hint = suggestion(name, attributes) or f" They have {some_of(attributes, 12) or 'none'}."
        raise InputError(f"basis.trend: the nodes have no attribute {name!r} that holds numbers.{hint}")
    return attributes[found]


def _repeats_a_reading(attribute: Array, readings: Array) -> bool:
    """Tell whether `attribute` equals one of `readings` (readings, nodes) but for rounding, or for its unit."""
    shared = ~np.isnan(readings) & ~np.isnan(attribute)
    enough = shared.sum(axis=1) >= _FEWEST_COMPARED
    own, recorded = (np.where(shared, each, np.nan)[enough] for each in (attribute, readings))
    spread = np.nanstd(own, axis=1)
    if (np.sqrt(np.nanmean((own - recorded) ** 2, axis=1)) < _ROUNDING * spread).any():
        return True
    own, recorded = (each - np.nanmean(each, axis=1, keepdims=True) for each in (own, recorded))
    explained = np.nansum(own * recorded, axis=1) ** 2
    total = np.nansum(own**2, axis=1) * np.nansum(recorded**2, axis=1)
    return bool(((explained > (1 - _EXACT) * total) & (shared[enough].sum(axis=1) > _FEWEST_COMPARED + 1)).any())
