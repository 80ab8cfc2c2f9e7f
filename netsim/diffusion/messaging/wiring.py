"""Describes how one shard's nodes are linked, to each other and to other shards, and what travels between shards."""

from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.kernels import Incoming
from netsim.diffusion.kernels.draws import link_ids, link_senders

HERE = -1  # in place of a shard's number: this shard itself


class Packet(NamedTuple):
    """All that one shard sends to another in one exchange."""

    messages: Array  # (nodes, width, trials)
    silent: Array | None = None  # (nodes, trials): the nodes that are down. None if no fault takes any down.
    bits: Array | None = None  # (links, trials): 0 where nothing is sent. None if every link carries a whole message.


Outcome = TypeVar("Outcome")
# A distributed computation: it yields packets, is sent the neighbours' packets, and returns its outcome.
DistributedTask: TypeAlias = Generator[dict[int, Packet], Packet | None, Outcome]


def run_distributed(task: DistributedTask[Outcome], exchange: Callable[[dict[int, Packet]], Packet | None]) -> Outcome:
    """Run a distributed computation to its end, and return its outcome.

    Parameters
    ----------
    task : generator
        Such as `subspace.find_rows` returns.
    exchange : callable
        Carries a packet to each neighbouring shard. It returns theirs joined into one, or None if there are none.
    """
    try:
        packets = next(task)
        while True:
            packets = task.send(exchange(packets))
    except StopIteration as end:
        outcome: Outcome = end.value
        return outcome


@dataclass(frozen=True)
class Wiring:
    """The links into and out of one shard's nodes.

    The links into the shard are sorted by receiver, as the entries of a CSR matrix are by row: `starts` is its index
    pointer and `slots` its column indices. "Each link" means each of those, unless it is called outgoing.
    """

    nodes: Array  # the shard's own, ascending
    remote: Array  # the nodes of other shards that send to them, by shard and then ascending
    starts: Array  # node i receives over the links from starts[i] to starts[i + 1]
    slots: Array  # each link's sender, as an index into `senders`
    exports: dict[int, Array]  # for each neighbouring shard, the nodes that send to it, as indices into `nodes`
    imports: dict[int, int]  # for each neighbouring shard, ascending, how many of `remote` it holds
    outgoing: Array  # the links out of the shard's nodes, ascending
    destinations: Array  # the shard that each of them leads to, or HERE

    @cached_property
    def senders(self) -> Array:
        """The nodes whose messages the shard holds: its own, and then the remote ones."""
        return np.concatenate([self.nodes, self.remote])

    @cached_property
    def receivers(self) -> Array:
        """Each link's receiver, as an index into `nodes`."""
        return np.repeat(np.arange(len(self.nodes)), np.diff(self.starts))

    @cached_property
    def links(self) -> Array:
        """Each link's id, as `link_ids` gives it."""
        return link_ids(self.senders[self.slots], self.nodes[self.receivers])

    @cached_property
    def outgoing_senders(self) -> Array:
        """Each outgoing link's sender, as an index into `nodes`."""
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
        """The number of links that come from each neighbouring shard."""
        return {peer: int(np.count_nonzero(self._origins == peer)) for peer in self.imports}

    @cached_property
    def _arrival_order(self) -> Array:
        """The indices that put values for the incoming links into the wiring's order, which is by receiver.

        The values must be listed as packets bring them: first the links from this shard's own nodes, and then those
        from each neighbouring shard in turn.
        """
        return np.argsort(np.argsort(self._origins, kind="stable"))

    def pack(self, sent: Packet) -> dict[int, Packet]:
        """Split what the shard's nodes send into a packet for each neighbouring shard, keyed by that shard's number."""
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
        """Return the bits sent on each link into the shard, of shape (links, trials), with 0 where nothing is sent.

        `local` is what the shard's own nodes sent, and `remote` is the neighbouring shards' packets, joined.
        """
        local_bits = bits_of(local, len(self.outgoing))[self.destinations == HERE]
        return np.concatenate([local_bits, bits_of(remote, len(self.slots) - len(local_bits))])[self._arrival_order]

    @cached_property
    def sends_all_alike(self) -> bool:
        """Whether every neighbouring shard gets the messages of all this shard's nodes."""
        return all(len(places) == len(self.nodes) for places in self.exports.values())


class Arrivals(NamedTuple):
    """The messages that reach a shard's nodes in one exchange, in the form that `Kernels.combine` takes."""

    local: Array  # (senders, width, trials): ψ_j of the shard's own nodes
    remote: Array  # the same for the other shards' nodes
    links: Incoming  # each link's sender and weight w_ij
    missed: Array | None  # (links, trials): the links that deliver nothing; None if all deliver


def silence_of(packet: Packet) -> Array:
    """Return the mask of a packet's nodes that are down, of shape (nodes, trials)."""
    return np.zeros(packet.messages.shape[::2], bool) if packet.silent is None else packet.silent


def whole_bits(messages: Array) -> int:
    """Return the size in bits of one node's uncompressed message. Axis 1 of `messages` is its width."""
    return int(8 * messages.shape[1] * messages.itemsize)


def bits_of(packet: Packet, links: int) -> Array:
    """Return the bits that `packet` sends on each link, of shape (links, trials).

    If the packet does not state them, each link carries an uncompressed message. `links` is the number of links.
    """
    if packet.bits is not None:
        return packet.bits
    return np.full((links, packet.messages.shape[2]), whole_bits(packet.messages), np.int32)


def join(packets: Sequence[Packet], links: Iterable[int]) -> Packet:
    """Join the neighbouring shards' packets into one, with a row for each of `Wiring.remote`.

    Parameters
    ----------
    packets : sequence of Packet
        In the order of `Wiring.imports`.
    links : iterable of int
        The number of links that come from each of those shards.
    """
    silent = bits = None
    if any(packet.silent is not None for packet in packets):
        silent = np.concatenate([silence_of(packet) for packet in packets])
    if any(packet.bits is not None for packet in packets):
        bits = np.concatenate([bits_of(packet, count) for packet, count in zip(packets, links, strict=True)])
    return Packet(np.concatenate([packet.messages for packet in packets]), silent, bits)


def wire(sources: Array, targets: Array, owner: Array) -> list[tuple[Wiring, Array]]:
    """Divide a network's links among the shards.

    Parameters
    ----------
    sources, targets : ndarray of int, of shape (links,)
        The ends of each directed link, sorted by target and then by source.
    owner : ndarray of int, of shape (nodes,)
        The shard that holds each node.

    Returns
    -------
    list of (Wiring, ndarray of int)
        For each shard, its wiring and the indices of the links into it.
    """
    shards = int(owner.max()) + 1
    members = _group(owner, shards)
    links_in = _group(owner[targets], shards)
    index_in_shard = np.empty(len(owner), np.int64)
    for nodes in members:
        index_in_shard[nodes] = np.arange(len(nodes))

    # The links into each shard. They tell the other shards what to export, so all come before any `Wiring`.
    exports: list[dict[int, Array]] = [{} for _ in members]
    imports: list[dict[int, int]] = [{} for _ in members]
    incoming = []
    for shard, (nodes, links) in enumerate(zip(members, links_in, strict=True)):
        senders = sources[links]
        crossing = owner[senders] != shard
        # A link id packs two numbers into one key. Here it sorts the remote senders by shard and then by node.
        keys, order = np.unique(link_ids(senders[crossing], owner[senders[crossing]]), return_inverse=True)
        remote = link_senders(keys)
        slots = index_in_shard[senders]
        slots[crossing] = len(nodes) + order
        for peer in np.unique(owner[remote]).tolist():
            exports[peer][shard] = index_in_shard[remote[owner[remote] == peer]]
            imports[shard][peer] = len(exports[peer][shard])
        starts = np.searchsorted(index_in_shard[targets[links]], np.arange(len(nodes) + 1))
        incoming.append((nodes, remote, starts, slots))

    wirings = []
    no_nodes = np.empty(0, np.int64)
    for shard, links_out in enumerate(_group(owner[sources], shards)):
        # Packets go both ways, if need be empty, to keep the shards of a directed network in step.
        peers = sorted({*exports[shard], *imports[shard]})
        destinations = owner[targets[links_out]]
        wiring = Wiring(
            *incoming[shard],
            exports={peer: exports[shard].get(peer, no_nodes) for peer in peers},
            imports={peer: imports[shard].get(peer, 0) for peer in peers},
            outgoing=link_ids(sources[links_out], targets[links_out]),
            destinations=np.where(destinations == shard, HERE, destinations).astype(np.int32),
        )
        wirings.append(wiring)
    return list(zip(wirings, links_in, strict=True))


def _group(owner: Array, shards: int) -> list[Array]:
    """List, for each shard k, the indices i with `owner[i] == k`."""
    order = np.argsort(owner, kind="stable")
    return np.split(order, np.searchsorted(owner[order], np.arange(1, shards)))
