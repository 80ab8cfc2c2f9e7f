"""How one shard's nodes are linked, to each other and to other shards."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.kernels.draws import link_ids


class Packet(NamedTuple):
    """All that one shard tells another in a round."""

    messages: Array  # (nodes, width, trials)
    silent: Array | None = None  # (nodes, trials): who sent nothing


@dataclass(frozen=True)
class Wiring:
    nodes: Array  # the shard's own, ascending
    remote: Array  # the nodes of other shards that send to them, by shard and then ascending
    starts: Array  # node i receives over the links from starts[i] to starts[i + 1]
    slots: Array  # each link's sender, as a place in `senders`
    exports: dict[int, Array]  # for each neighbouring shard, the places of the nodes that send to it
    imports: dict[int, int]  # for each neighbouring shard, ascending, how many of `remote` it holds

    @cached_property
    def senders(self) -> Array:
        return np.concatenate([self.nodes, self.remote])

    @cached_property
    def receivers(self) -> Array:
        """Each link's receiver, as a place in `nodes`."""
        return np.repeat(np.arange(len(self.nodes)), np.diff(self.starts))

    @cached_property
    def links(self) -> Array:
        return link_ids(self.senders[self.slots], self.nodes[self.receivers])

    def pack(self, sent: Packet) -> dict[int, Packet]:
        """A packet for each neighbouring shard. Their packets come back as one, with a row for each of `remote`."""
        if self._sends_all_alike:
            return dict.fromkeys(self.exports, sent)  # the links then encode it once
        return {
            peer: Packet(sent.messages[places], None if sent.silent is None else sent.silent[places])
            for peer, places in self.exports.items()
        }

    @cached_property
    def _sends_all_alike(self) -> bool:
        return all(len(places) == len(self.nodes) for places in self.exports.values())


def silence_of(packet: Packet) -> Array:
    return np.zeros(packet.messages.shape[::2], bool) if packet.silent is None else packet.silent


def wire(sources: Array, targets: Array, owner: Array) -> list[tuple[Wiring, Array]]:
    """Each shard's wiring, and the places of its links among those given. Links come sorted by target, then source."""
    shards = int(owner.max()) + 1
    members, links_in = _group(owner, shards), _group(owner[targets], shards)
    place = np.empty(len(owner), np.int64)
    for nodes in members:
        place[nodes] = np.arange(len(nodes))
    exports: list[dict[int, Array]] = [{} for _ in members]
    imports: list[dict[int, int]] = [{} for _ in members]
    layouts = []
    for shard, (nodes, links) in enumerate(zip(members, links_in, strict=True)):
        senders = sources[links]
        crossing = owner[senders] != shard
        keys, order = np.unique(link_ids(senders[crossing], owner[senders[crossing]]), return_inverse=True)
        remote = keys & 0xFFFFFFFF
        slots = place[senders]
        slots[crossing] = len(nodes) + order
        for peer in np.unique(owner[remote]).tolist():
            exports[peer][shard] = place[remote[owner[remote] == peer]]
            imports[shard][peer] = len(exports[peer][shard])
        starts = np.searchsorted(place[targets[links]], np.arange(len(nodes) + 1))
        layouts.append((nodes, remote, starts, slots))
    wirings = []
    for layout, sent, received in zip(layouts, exports, imports, strict=True):
        peers = sorted({*sent, *received})  # packets go both ways, if need be empty, to keep directed links in step
        nobody = np.empty(0, np.int64)
        wirings.append(Wiring(*layout, {p: sent.get(p, nobody) for p in peers}, {p: received.get(p, 0) for p in peers}))
    return list(zip(wirings, links_in, strict=True))


def _group(owner: Array, shards: int) -> list[Array]:
    order = np.argsort(owner, kind="stable")
    return np.split(order, np.searchsorted(owner[order], np.arange(1, shards)))
