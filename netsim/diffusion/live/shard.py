"""A shard that takes what has come in time, and may miss rounds. It leaves all measuring to the observer."""

from typing import NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.live.inbox import Delivery
from netsim.diffusion.live.record import Combined, Sent
from netsim.diffusion.messaging.wiring import Packet, join, whole_bits
from netsim.diffusion.shard import Shard
from netsim.diffusion.spec import ShardSpec
from netsim.errors import ProtocolError


class Letter(NamedTuple):
    """One node's message, for its neighbours in one other shard."""

    peer: int
    sender: int
    packet: Packet


class LiveShard(Shard):
    """A round is `open_round` and then `close_round`. A `successor` takes over from a process that has died."""

    def __init__(self, spec: ShardSpec, successor: bool = False) -> None:
        super().__init__(spec)
        assert spec.network is not None
        self._absent, self._to_reset, self._delay = False, successor, spec.network.longest_delay
        self._first_state, wiring = dict(self.state), self.wiring
        self._silent = np.ones((1, spec.trials), bool)
        origins = wiring.holders[len(wiring.nodes) :]
        remote = wiring.slots[wiring.slots >= len(wiring.nodes)] - len(wiring.nodes)
        self.links_from = np.bincount(remote, minlength=len(wiring.remote)).tolist()
        self._bits_order = np.argsort(np.argsort(remote[np.argsort(origins[remote], kind="stable")], kind="stable"))
        self._routes = {
            peer: [
                (int(wiring.nodes[place]), wiring.speakers[wiring.destinations == peer] == place) for place in places
            ]
            for peer, places in wiring.exports.items()
        }

    def open_round(self) -> tuple[Sent, list[Letter]]:
        letters = [
            Letter(peer, sender, packet if len(packet.messages) == 1 else _one_node(packet, row, links))
            for peer, packet in self.send().items()
            for row, (sender, links) in enumerate(self._routes[peer])
        ]
        bits = whole_bits(self._sent.messages) if self._sent.bits is None else self._sent.bits
        return Sent(self.round, self._sample.taken, bits), letters

    def close_round(self, delivery: Delivery) -> Combined:
        self.receive(self._as_one(delivery.packets))
        self._rule.require_kept(self.state, self._first_state)
        return Combined(self.state, delivery.missing, delivery.late)

    def sit_out(self, until: int) -> None:
        """Be down up to this round. A node that is behind must catch up, so only rounds that leave a mark are run."""
        self._absent = True
        while self.round < until:
            if 0 < self.round < until - self._delay and self._faults.can_skip(self.round + 1):
                self._move_to(self.round + 1)
                self._sensors.move(self.round)
            else:
                self.send()
                self.receive(self._as_one([None] * len(self.links_from)))
        self._absent = False

    @property
    def message_bytes(self) -> int:
        """Of one node's last message, in all trials."""
        return int(self._sent.messages[0].nbytes)

    def _begin_round(self) -> None:
        super()._begin_round()
        if self._absent:
            self._down = np.ones((len(self.spec.nodes), self.spec.trials), bool)
        elif self._to_reset:
            self._to_reset = False
            self._reset(np.ones(len(self.spec.nodes), bool))

    def _as_one(self, packets: list[Packet | None]) -> Packet | None:
        """A sender from which nothing has come looks like one that is down."""
        own = self._sent.messages[:1]
        if any(packet and packet.messages.shape != own.shape for packet in packets):
            raise ProtocolError(
                "In a live run, the rule's send must keep one width. Pad its message, and give its bits."
            )
        if not packets:
            return None
        nothing = Packet(np.zeros(own.shape, own.dtype), self._silent)
        whole = join([packet or nothing for packet in packets], self.links_from)
        return whole if whole.bits is None else whole._replace(bits=whole.bits[self._bits_order])

    def _record(self, taken: Array | None = None) -> None:
        self._channel.traffic.clear()


def _one_node(packet: Packet, row: int, links: Array) -> Packet:
    messages, silent, bits = packet
    return Packet(
        messages[row, None], None if silent is None else silent[row, None], None if bits is None else bits[links]
    )
