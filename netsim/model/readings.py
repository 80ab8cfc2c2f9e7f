"""New readings for a model, from a file or from an object such as a frame."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from netsim.errors import InputError, UnknownNodeError, counted, some_of
from netsim.graphs.flows import Flows
from netsim.graphs.graph import Labels, from_pairs
from netsim.model.contents import Contents
from netsim.model.places import input_file
from netsim.planning.inputs.signals import recording_options
from netsim.readers import arrays
from netsim.readers.flows import read_flows
from netsim.readers.recording import read_recording
from netsim.readers.recordings.recorded import Recording, RecordingOptions
from netsim.readers.source import InputFile, Source
from netsim.scenario import load_scenario
from netsim.scenario.signal_sections import SignalSection


class Reader(NamedTuple):
    """How to read new readings: their file with its options, the keys of `[signal]`, and the options made of those."""

    source: Source
    section: SignalSection
    options: RecordingOptions


def checked_keys(keys: Mapping[str, Any]) -> SignalSection:
    """Check keys of `[signal]` that say how to read new readings."""
    return load_scenario({"signal": {**keys, "file": np.zeros(1)}, "basis": {"learn": 1}}).signal


def reader_for(contents: Contents, file: InputFile, keys: Mapping[str, Any], notes: list[str]) -> Reader:
    """Find how to read `file`: by the user's `keys`, and then by as much of the model's own layout as fits it."""
    fit = contents.readings_layout.keys_for(checked_keys(keys).source(file, notes), Labels(contents.labels))
    section = checked_keys(fit.keys | dict(keys))
    if "ignore" in keys:
        section = section.model_copy(update={"ignore": [*fit.keys.get("ignore", ()), *section.ignore]})
    options = replace(
        recording_options(section),
        warns_of_absent=False,  # only the sensors are missed
        earlier_style=contents.time_style if fit.is_same else replace(contents.time_style, clock=None),
        earlier_step=contents.period,
    )
    return Reader(replace(section.source(file, notes), gaps=section.gap_words), section, options)


def unknown_sensor_error(name: str, where: str, sensors: Sequence[str]) -> InputError:
    """Build the error for the column `name`, in the file `where`, that is none of the model's nodes."""
    return InputError(
        f"{where}: the model has no sensor or node {name!r}. Its sensors are {some_of(sensors, 12)}. To leave a column "
        "out, list it in signal.ignore. If it is the time, name it in signal.time_column."
    )


def _as_table(readings: Any, contents: Contents) -> Any:
    """Turn one reading by label, or one sensor's pandas series, into a table with a column for each sensor."""
    is_series = hasattr(readings, "to_frame") and getattr(getattr(readings, "index", None), "nlevels", 0) == 1
    if is_series and readings.name is not None and str(readings.name) in contents.labels:
        return readings.to_frame()
    if is_series or (isinstance(readings, Mapping) and not any(map(np.ndim, readings.values()))):
        return {label: [value] for label, value in readings.items()}
    return readings


def read_new(contents: Contents, readings: Any, keys: dict[str, Any], notes: list[str]) -> Recording:
    """Read new readings, with a column for each of the model's sensors. Those of its other nodes are left out.

    Parameters
    ----------
    readings : path or object
        As for `signal.file`.
    keys : dict
        Further keys of `[signal]`.
    notes : list of str
        Receives the warnings.

    Raises
    ------
    InputError
        If the file cannot be read, names a node that the model does not have, or has none of its sensors.
    """
    found: list[str] = []
    source, section, options = reader_for(contents, input_file(_as_table(readings, contents), "readings"), keys, found)
    notes += found
    found.clear()
    nodes = Labels(contents.labels)
    sensors = Labels(nodes.at(contents.sensors))

    def read(labels: Labels, by_position: bool) -> Recording:
        found.clear()
        return read_recording(
            source, labels, section.ignore, replace(options, by_position=by_position), may_be_empty=True
        )

    flows = None
    if contents.junctions and contents.edge_ends is not None:
        flows = Flows(from_pairs(Labels(contents.junctions), contents.edge_ends))
    if flows and (listed := read_flows(source, flows, nodes, options)):
        recording = listed
    elif source.suffix in arrays.SUFFIXES:
        recording = _from_array(source, keys.get("nodes_in"), _array_orientation(contents), nodes, sensors)
        recording = replace(recording, values=options.with_gaps(recording.values))
    else:
        try:
            recording = read(nodes, by_position=False)
        except UnknownNodeError as error:
            if not options.by_position:
                raise unknown_sensor_error(error.label, source.file.shown_as, sensors) from None
            recording = read(nodes, by_position=True)
    values = recording.values if recording.labels is sensors else recording.values[:, contents.sensors]
    if np.iscomplexobj(values) and not np.iscomplexobj(contents.nodes.mean):
        raise source.error("the readings are complex, and the model's were real.")
    notes += found
    silent = np.flatnonzero(np.isnan(values).all(axis=0))
    if len(silent) == len(sensors) and not np.isnan(recording.values).all():
        raise source.error(f"it has no value of any of the model's sensors, which are {some_of(sensors, 12)}.")
    if len(silent):
        which = f"{counted(len(silent), 'sensor')} ({some_of(sensors.at(silent))})"
        notes.append(f"{source.file.shown_as}: there is no value for {which}.")
    return replace(recording, labels=sensors, values=values)


def _array_orientation(contents: Contents) -> str:
    """Say whether the nodes were in the "rows" or the "columns" of the array that the model was fitted with, if any."""
    fitted = contents.readings_layout
    return "columns" if fitted.width else str(fitted.given.get("nodes_in", "columns"))


def _from_array(source: Source, nodes_in: str | None, likely: str, nodes: Labels, sensors: Labels) -> Recording:
    """Read an array that has a column or a row for each sensor, or for each node.

    `nodes_in` says which. Without it, its shape does, and where both fit, it lies in the `likely` way.
    """
    try:
        values = np.atleast_2d(arrays.read_array(source))
    except InputError:  # it is one number, or the file holds several arrays, of which the sensors' count may pick one
        values = np.atleast_2d(arrays.read_array(source, len(sensors)))
    widths = (len(sensors), len(nodes))
    fitting = [way for way, length in zip(("rows", "columns"), values.shape, strict=True) if length in widths]
    if (nodes_in or (fitting[0] if len(fitting) == 1 else likely)) == "rows":
        values = values.T
    if values.shape[1] not in widths:
        raise source.error(
            f"an array needs a column for each of the model's {counted(len(sensors), 'sensor')}, or for each of its "
            f"{counted(len(nodes), 'node')}. Write NaN for a sensor without a value."
        )
    return Recording(sensors if values.shape[1] == len(sensors) else nodes, np.array(values))
