"""A recording as it is modelled: on the scale of `signal.transform`, and with the nodes of `signal.constant`."""

from dataclasses import replace

import numpy as np

from netsim.arrays import Array
from netsim.compatibility import Feature, Features, require_compatible
from netsim.errors import InputError, some_of
from netsim.planning.inputs.values import NodeValueReader
from netsim.readers.recordings.recorded import Recording
from netsim.scenario import Scenario
from netsim.scenario.signal_sections import SignalSection


def transformed(section: SignalSection, recording: Recording) -> Recording:
    """Return the recording on the scale that the rules work on, or raise `InputError` if a value has no place there."""
    if section.transform is None:
        return recording
    values = recording.values
    require_compatible(Features({"signal.transform": True, Feature.COMPLEX: np.iscomplexobj(values)}))
    if len(wrong := np.argwhere(values <= 0)):
        reading, node = wrong[0]
        raise InputError(
            f"signal.transform: a logarithm needs values above 0, and the recording has {len(wrong):,} that are not, "
            f"such as {values[reading, node]:g} at {recording.labels[node]} in reading {reading + 1:,}. To take them "
            "for gaps, set signal.missing = { at_most = 0 }."
        )
    return replace(recording, values=np.log(values))


def constant_values(scenario: Scenario, recording: Recording | None, reader: NodeValueReader) -> Array | None:
    """Give the value of each node in `signal.constant`, with NaN at the other nodes. None if there are none.

    It is the median of the node's training readings, or of all its readings if nothing is learnt.
    """
    nodes = np.unique(reader.places_if_kept(scenario.signal.constant, "signal.constant"))
    if recording is None or not len(nodes):
        return None
    labels = reader.graph.labels
    series = recording.values[:, nodes]
    training = series[: scenario.basis.training_count(len(series)) or None]
    if len(unknown := nodes[np.isnan(training).all(axis=0)]):
        raise InputError(f"signal.constant: no training reading gives the value at {some_of(labels.at(unknown))}.")
    constant = np.full(len(labels), np.nan, series.dtype)
    constant[nodes] = np.nanmedian(training.real, axis=0)
    if np.iscomplexobj(series):
        constant[nodes] += 1j * np.nanmedian(np.where(np.isnan(training), np.nan, training.imag), axis=0)
    strays = np.nanmax(np.abs(series - constant[nodes]), axis=0)
    if strays.any():
        worst = nodes[strays.argmax()]
        reader.notes.append(
            f"signal.constant: the recording does change at {some_of(labels.at(nodes[strays > 0]))}, by up to "
            f"{strays.max():.3g} from {constant[worst]:.6g} at {labels[worst]}. The estimates there keep one value."
        )
    return constant
