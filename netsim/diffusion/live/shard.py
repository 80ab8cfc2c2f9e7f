"""A shard in a live run: it combines whatever has arrived in time, and may miss rounds."""

from typing import NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.live.inbox import Delivery
from netsim.diffusion.live.record import Combined, Redesigned, Sent
from netsim.diffusion.messaging.wiring import Packet, join, whole_bits
from netsim.diffusion.sensing.repairs import Redesign
from netsim.diffusion.shard import Shard
from netsim.diffusion.spec import ShardSpec
from netsim.errors import ProtocolError


class Outgoing(NamedTuple):
    """One node's message for its neighbours in one other shard. It travels as one datagram."""

    peer: int  # the other shard
    sender: int
    packet: Packet


class LiveShard:
    """Steps a `Shard` through rounds that a clock opens and closes. The `Observer` does the measuring, later.

    Parameters
    ----------
    successor : bool
        Whether it takes over from a process that has died. Its nodes then start again from zero.

    Attributes
    ----------
    links_from : list of int
        For each remote neighbour, the number of its links into this shard.
    """

    def __init__(self, spec: ShardSpec, successor: bool = False) -> None:
        assert spec.network is not None
        self.spec = spec
        self.shard = Shard(spec)
        self.wiring = wiring = self.shard.wiring
        self._must_reset = successor
        self._design_from = 0
        self._longest_delay = spec.network.longest_delay
        self._first_state = dict(self.shard.state)
        self._silent = np.ones((1, spec.trials), bool)

        own = len(wiring.nodes)
        senders = wiring.slots[wiring.slots >= own] - own  # of the links from other shards, as places in wiring.remote
        self.links_from: list[int] = np.bincount(senders, minlength=len(wiring.remote)).tolist()
        # Datagrams bring the links' bits grouped by sending node, and the channel expects them grouped by shard.
        by_shard = np.argsort(wiring.holders[own:][senders], kind="stable")
        self._bits_order = np.argsort(np.argsort(senders[by_shard], kind="stable"))
        # For each neighbouring shard: the nodes that send to it, each with the mask of its own links among those.
        self._routes = {
            peer: [
                (int(wiring.nodes[place]), wiring.outgoing_senders[wiring.destinations == peer] == place)
                for place in places
            ]
            for peer, places in wiring.exports.items()
        }

    def redesign(self, whole: Redesign | None) -> Redesigned | None:
        """Use the `whole` network's latest design in the next round, if it is due and new. Give the entry for that.

        A successor records its first design too, as that may be older than its predecessor's.
        """
        next_round = self.shard.round + 1
        if whole and self._design_from < whole.first <= next_round:
            self._design_from, own = whole.first, whole.part(self.spec.nodes)
        elif self._must_reset and self.spec.counts_downtime:
            own = Redesign(next_round, self.spec.probability[:, None], self.spec.step[:, None])
        else:
            return None
        self.shard.redesign([own])
        return Redesigned(next_round, own.probability[:, 0], None if own.step is None else own.step[:, 0])

    def open_round(self) -> tuple[Sent, list[Outgoing]]:
        """Begin the next round and adapt. Returns the entry for the record, and the messages to send."""
        shard = self.shard
        shard.begin_round()
        if self._must_reset:
            self._must_reset = False
            shard.reset(np.ones(len(self.spec.nodes), bool))
        messages = [
            Outgoing(peer, sender, packet if len(packet.messages) == 1 else _one_node(packet, row, links))
            for peer, packet in shard.adapt().items()
            for row, (sender, links) in enumerate(self._routes[peer])
        ]
        bits = whole_bits(shard.sent.messages) if shard.sent.bits is None else shard.sent.bits
        down = None if shard.down is None or not self.spec.counts_downtime else np.all(shard.down, axis=1).ravel()
        return Sent(shard.round, shard.sample.taken, bits, down), messages

    def close_round(self, delivery: Delivery) -> Combined:
        """Combine the messages that have arrived. Returns the entry for the record."""
        self._combine(delivery.packets)
        self.shard.require_state_like(self._first_state)
        return Combined(self.shard.state, delivery.missing, delivery.late)

    def miss_rounds(self, until: int) -> None:
        """Advance to the round `until` with all the shard's nodes down, as when its process has fallen behind.

        To catch up quickly, most of those rounds are skipped. A round is run, with the nodes down, only if skipping it
        would change what a fault does later, or if a simulated delay may still look it up.
        """
        shard = self.shard
        while shard.round < until:
            if 0 < shard.round < until - self._longest_delay and shard.skip_round():
                continue
            shard.begin_round()
            shard.down = np.ones((len(self.spec.nodes), self.spec.trials), bool)
            shard.adapt()
            self._combine([None] * len(self.links_from))

    @property
    def message_bytes(self) -> int:
        """The size of one node's last message, with all its trials."""
        return int(self.shard.sent.messages[0].nbytes)

    def _combine(self, packets: list[Packet | None]) -> None:
        self.shard.combine(self._joined(packets))
        self.shard.discard_traffic()

    def _joined(self, packets: list[Packet | None]) -> Packet | None:
        """Join `packets`, one for each remote neighbour, into the single packet that `Shard.combine` takes.

        A neighbour whose packet is None, as nothing has come from it, is marked as down. Returns None if there are no
        remote neighbours. A message of another width than this shard's raises a `ProtocolError`.
        """
        own = self.shard.sent.messages[:1]
        if any(packet and packet.messages.shape != own.shape for packet in packets):
            raise ProtocolError(
                "In a live run, the rule's send must keep one width. Pad its message, and give its bits."
            )
        if not packets:
            return None
        nothing = Packet(np.zeros(own.shape, own.dtype), self._silent)
        whole = join([packet or nothing for packet in packets], self.links_from)
        return whole if whole.bits is None else whole._replace(bits=whole.bits[self._bits_order])


def _one_node(packet: Packet, row: int, links: Array) -> Packet:
    """Return a packet with only the message in `row` of `packet`. `links` is the mask of that sender's links in it."""
    messages, silent, bits = packet
    return Packet(
        messages[row, None], None if silent is None else silent[row, None], None if bits is None else bits[links]
    )
