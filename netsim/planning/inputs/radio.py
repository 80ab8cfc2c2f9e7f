"""The radio and the batteries that a scenario describes."""

import numpy as np

from netsim.diffusion.radio.spec import RadioSpec
from netsim.errors import InputError, some_of
from netsim.planning.inputs.graphs import Network
from netsim.planning.inputs.values import NodeValueReader
from netsim.scenario.radio_section import RadioSection


def build_radio(section: RadioSection, network: Network, values: NodeValueReader) -> RadioSpec:
    """Fill in a radio's figures, and read each node's battery.

    Raises
    ------
    InputError
        If a battery is empty from the start, or retries have no link on which to be acknowledged.
    """
    labels = network.graph.labels
    if section.retries and (network.graph.adjacency.astype(bool) != network.graph.adjacency.T.astype(bool)).nnz:
        raise InputError(
            "radio.retries needs every link in both directions, for the acknowledgements. "
            "Set retries = 0, or network.directed = false."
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
    return RadioSpec(**section.figures(), battery=battery)
