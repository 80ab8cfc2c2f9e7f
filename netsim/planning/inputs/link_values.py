"""A scenario's values for each link, or for each link's sender, as arrays."""

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.kernels.draws import link_ids
from netsim.errors import InputError, counted, some_of
from netsim.planning.inputs.graphs import Network
from netsim.planning.inputs.values import NodeValueReader
from netsim.readers.link_values import LinkRow, read_link_values
from netsim.scenario.fields import LinkValues


def link_name(network: Network, link: int) -> str:
    """Word the link with this index, as in "the link from '1' to '2'"."""
    labels = network.graph.labels
    return f"the link from {labels[network.sources[link]]!r} to {labels[network.targets[link]]!r}"


def listed_links(value: LinkValues, key: str, reader: NodeValueReader) -> list[LinkRow] | None:
    """Give the links that the setting `value` of the scenario's `key` lists, or None if it is one for each node."""
    if value.links:
        return [LinkRow(*row, f"{key}.links.{number}") for number, row in enumerate(value.links)]
    if value.file is None or (reader.flows and not value.node_column and not _names_two_edges(value, reader)):
        return None
    return read_link_values(value.source(value.file, reader.notes))


def _names_two_edges(value: LinkValues, reader: NodeValueReader) -> bool:
    """Tell a table of links from one of edges, which with a flow are the nodes, and also have two ends."""
    assert value.file is not None
    rows = read_link_values(value.source(value.file, []))
    return bool(rows and reader.graph.labels.find(rows[0].sender) is not None)


def on_links(rows: list[LinkRow], network: Network, reader: NodeValueReader) -> Array:
    """Put the `rows` in the order of the network's links, with NaN at a link that they do not list.

    Raises
    ------
    InputError
        If a row names a link that does not exist, or one that an earlier row has.
    """
    index_of = {link: index for index, link in enumerate(network.ids.tolist())}
    values = np.full(len(index_of), np.nan)
    listed_at: dict[int, str] = {}
    for row in rows:
        sender, receiver = (reader.places_if_kept([end], row.place) for end in (row.sender, row.receiver))
        if not (len(sender) and len(receiver)):  # outside the largest component
            continue
        index = index_of.get(int(link_ids(sender, receiver)[0]))
        if index is None:
            raise InputError(
                f"{row.place}: the communication network has no link from {row.sender!r} to {row.receiver!r}."
            )
        if index in listed_at:
            raise InputError(f"{row.place}: {link_name(network, index)} is already at {listed_at[index]}.")
        values[index], listed_at[index] = row.value, row.place
    return values


def unlisted_warning(network: Network, unlisted: Array, key: str, consequence: str) -> list[str]:
    """Warn that the scenario's `key` has no value for the links of the mask `unlisted`, if there are any."""
    if not unlisted.any():
        return []
    senders, receivers = (network.graph.labels.at(ends[unlisted]) for ends in (network.sources, network.targets))
    names = some_of([f"{sender}→{receiver}" for sender, receiver in zip(senders, receivers, strict=True)])
    return [
        f"{key} has no value for {counted(int(unlisted.sum()), 'link')} ({names}), so {consequence}. "
        "Each direction needs a row of its own."
    ]
