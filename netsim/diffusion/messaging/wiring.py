"""How one shard's nodes are linked, to each other and to other shards."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.kernels.draws import link_ids, link_senders

HERE = -1


class Packet(NamedTuple):
    """All that one shard tells another in a round."""

    messages: Array  # (nodes, width, trials)
    silent: Array | None = None  # (nodes, trials): who is down
    bits: Array | None = None  # (links, trials): 0 where nothing is sent. None if every link carries a whole message.


@dataclass(frozen=True)
class Wiring:
    nodes: Array  # the shard's own, ascending
    remote: Array  # the nodes of other shards that send to them, by shard and then ascending
    starts: Array  # node i receives over the links from starts[i] to starts[i + 1]
    slots: Array  # each link's sender, as a place in `senders`
    exports: dict[int, Array]  # for each neighbouring shard, the places of the nodes that send to it
    imports: dict[int, int]  # for each neighbouring shard, ascending, how many of `remote` it holds
    outgoing: Array  # the links out of the shard's nodes, ascending
    destinations: Array  # the shard that each of them leads to, or HERE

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

    @cached_property
    def speakers(self) -> Array:
        """Each outgoing link's sender, as a place in `nodes`."""
        return np.searchsorted(self.nodes, link_senders(self.outgoing))

    @cached_property
    def holders(self) -> Array:
        """The shard that holds each of `senders`, or HERE."""
        return np.repeat([HERE, *self.imports], [len(self.nodes), *self.imports.values()])

    @cached_property
    def _origins(self) -> Array:
        """The shard that each link comes from, or HERE."""
        return np.asarray(self.holders[self.slots])

    @cached_property
    def link_imports(self) -> dict[int, int]:
        """For each neighbouring shard, how many links come from it."""
        return {peer: int(np.count_nonzero(self._origins == peer)) for peer in self.imports}

    @cached_property
    def _arrival_order(self) -> Array:
        return np.argsort(np.argsort(self._origins, kind="stable"))

    def pack(self, sent: Packet) -> dict[int, Packet]:
        """A packet for each neighbouring shard. Their packets come back as one, with a row for each of `remote`."""
        if self.sends_all_alike and sent.bits is None:
            return dict.fromkeys(self.exports, sent)  # the links then encode it once
        return {
            peer: Packet(
                messages=sent.messages[places],
                silent=None if sent.silent is None else sent.silent[places],
                bits=None if sent.bits is None else sent.bits[self.destinations == peer],
            )
            for peer, places in self.exports.items()
        }

    def arriving_bits(self, local: Packet, remote: Packet) -> Array:
        """For each link into the shard."""
        near = bits_of(local, len(self.outgoing))[self.destinations == HERE]
        return np.concatenate([near, bits_of(remote, len(self.slots) - len(near))])[self._arrival_order]

    @cached_property
    def sends_all_alike(self) -> bool:
        return all(len(places) == len(self.nodes) for places in self.exports.values())


def silence_of(packet: Packet) -> Array:
    return np.zeros(packet.messages.shape[::2], bool) if packet.silent is None else packet.silent


def whole_bits(messages: Array) -> int:
    return int(8 * messages.shape[1] * messages.itemsize)


def bits_of(packet: Packet, links: int) -> Array:
    if packet.bits is not None:
        return packet.bits
    return np.full((links, packet.messages.shape[2]), whole_bits(packet.messages), np.int32)


def join(packets: Sequence[Packet], links: Iterable[int]) -> Packet:
    """The neighbouring shards' packets as one. `links` counts those that come from each."""
    silent = bits = None
    if any(packet.silent is not None for packet in packets):
        silent = np.concatenate([silence_of(packet) for packet in packets])
    if any(packet.bits is not None for packet in packets):
        bits = np.concatenate([bits_of(packet, count) for packet, count in zip(packets, links, strict=True)])
    return Packet(np.concatenate([packet.messages for packet in packets]), silent, bits)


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
        remote = link_senders(keys)
        slots = place[senders]
        slots[crossing] = len(nodes) + order
        for peer in np.unique(owner[remote]).tolist():
            exports[peer][shard] = place[remote[owner[remote] == peer]]
            imports[shard][peer] = len(exports[peer][shard])
        starts = np.searchsorted(place[targets[links]], np.arange(len(nodes) + 1))
        layouts.append((nodes, remote, starts, slots))
    wirings = []
    for shard, out in enumerate(_group(owner[sources], shards)):
        sent, received, nobody = exports[shard], imports[shard], np.empty(0, np.int64)
        peers = sorted({*sent, *received})  # packets go both ways, if need be empty, to keep directed links in step
        wiring = Wiring(
            *layouts[shard],
            exports={peer: sent.get(peer, nobody) for peer in peers},
            imports={peer: received.get(peer, 0) for peer in peers},
            outgoing=link_ids(sources[out], targets[out]),
            destinations=np.where(owner[targets[out]] == shard, HERE, owner[targets[out]]).astype(np.int32),
        )
        wirings.append(wiring)
    return list(zip(wirings, links_in, strict=True))


def _group(owner: Array, shards: int) -> list[Array]:
    order = np.argsort(owner, kind="stable")
    return np.split(order, np.searchsorted(owner[order], np.arange(1, shards)))
