"""Crashes that cut the communication network, so that some working nodes no longer hear the others."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from netsim.arrays import Array
from netsim.errors import counted, some_of
from netsim.planning.inputs.graphs import Network
from netsim.planning.inputs.setup import Setup

_MOST_WARNINGS = 3
_MOST_CHANGES_EXAMINED = 200  # rounds in which a crash begins or ends


def parts_of(network: Network, up: Array) -> Array:
    """Number each node's part of the network, where only the nodes in the mask `up` pass messages on."""
    usable = up[network.sources] & up[network.targets]
    ends = network.sources[usable], network.targets[usable]
    links = sparse.csr_array((np.ones(usable.sum()), ends), (len(up),) * 2)
    return np.asarray(connected_components(links, connection="strong")[1])


def cut_off(network: Network, down: Array) -> Array:
    """Give the mask of the nodes that are up, but that those in the mask `down` cut off from most of their part."""
    before, after = parts_of(network, np.ones_like(down)), parts_of(network, ~down)
    sizes = np.bincount(after, ~down)
    main_piece = np.zeros(before.max() + 1, int)
    by_size = np.lexsort((-np.arange(len(down)), sizes[after]))  # so that each part's largest piece is assigned last
    main_piece[before[by_size]] = after[by_size]
    return np.asarray(~down & (after != main_piece[before]))


def cut_warnings(setup: Setup) -> list[str]:
    """Warn of each set of crashed nodes that cuts others off, and name both."""
    if setup.network is None:
        return []
    labels = setup.graph.labels
    crashes = [spec for spec in setup.faults if spec.fault.is_crash and spec.first <= min(spec.last, setup.rounds)]
    changes = {edge for spec in crashes for edge in (spec.first, spec.last + 1) if edge <= setup.rounds}
    warnings: dict[bytes, str] = {}  # by the nodes that are cut off
    for round_ in sorted(changes)[:_MOST_CHANGES_EXAMINED]:
        down = np.logical_or.reduce([spec.nodes & (spec.first <= round_ <= spec.last) for spec in crashes])
        apart = np.flatnonzero(cut_off(setup.network, down))
        if len(apart):
            warnings.setdefault(
                apart.tobytes(),
                f"From round {round_:,}, the crash of {some_of(labels.at(np.flatnonzero(down)))} splits the network: "
                f"it cuts off {counted(len(apart), 'node')} from the rest, {some_of(labels.at(apart))}.",
            )
    return list(warnings.values())[:_MOST_WARNINGS]
