"""The radio and the batteries that a scenario describes."""

import numpy as np

from netsim.compatibility import Feature, Features, require_compatible
from netsim.diffusion.radio.spec import RadioSpec
from netsim.errors import InputError, some_of
from netsim.planning.inputs.graphs import Network
from netsim.planning.inputs.values import NodeValueReader
from netsim.readers.recordings.recorded import Recording
from netsim.scenario import Scenario
from netsim.scenario.radio_section import RadioSection


def build_radio(
    section: RadioSection, network: Network, values: NodeValueReader, round_seconds: float | None = None
) -> RadioSpec:
    """Fill in a radio's figures, and read each node's battery. `round_seconds` is from `seconds_of_round`.

    Raises
    ------
    InputError
        If a battery is empty from the start, or retries have no link on which to be acknowledged.
    """
    labels = network.graph.labels
    has_link = network.graph.adjacency.astype(bool)
    require_compatible(
        Features({"radio.retries": section.retries, Feature.ONE_WAY_LINKS: (has_link != has_link.T).nnz})
    )
    battery = np.full(len(labels), np.inf)
    if section.battery is not None:
        try:
            battery = values.within(section.battery, "radio.battery")
        except InputError as error:
            advice = "radio.battery needs a number for every node. For one on the mains, give a huge one, such as 1e12."
            raise type(error)(f"{error}\n{advice}") from None
        if not battery.all():
            empty = some_of(labels.at(np.flatnonzero(battery == 0)))
            raise InputError(f"radio.battery: it is 0 at {empty}. To start without a node, use a crash fault.")
    figures = section.figures()
    figures["round_seconds"] = round_seconds or figures["round_seconds"]
    return RadioSpec(**figures, battery=battery)


def seconds_of_recorded_round(scenario: Scenario, recording: Recording | None) -> float | None:
    """Give the length of a round by the usual step of a recording's times, or None if they do not tell it."""
    is_dated = recording is not None and recording.time_style.kind not in (None, "plain numbers")
    step = recording.usual_step() if recording and is_dated else None
    return step / scenario.signal.hold if step else None


def seconds_of_round(scenario: Scenario, recording: Recording | None, notes: list[str]) -> float | None:
    """Take the length of a round from a recording's times, unless the scenario gives it. Warn if they cannot tell."""
    assert scenario.radio is not None
    if recording is None or scenario.round_seconds:
        return scenario.round_seconds
    if seconds := seconds_of_recorded_round(scenario, recording):
        return seconds
    if scenario.radio.figures()["idle_power"] or scenario.radio.battery is not None:
        notes.append(
            "The recording's times do not say how long a round is, so the idling and the lifetime in days are for "
            "rounds of 1 s. Set radio.round_seconds."
        )
    return None
