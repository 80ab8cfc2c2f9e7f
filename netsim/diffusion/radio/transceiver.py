"""The nodes' radios in one shard: they round the messages, lose their frames, and bill both ends of each link.

A sender is billed in its own shard, as its battery is there. Frames are lost in the receiver's shard, as all else on a
link is. So the sender learns of its retries only from the acknowledgements, which travel back after each round.
"""

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.faults.injector import Injector
from netsim.diffusion.kernels.draws import link_ids, link_receivers, link_senders
from netsim.diffusion.messaging.topology import Topology
from netsim.diffusion.messaging.wiring import Packet, Wiring, silence_of
from netsim.diffusion.radio.energy import EnergyAccount
from netsim.diffusion.radio.rounding import Rounding
from netsim.diffusion.radio.spec import whole_bytes


class _LinksByNode:
    """Groups some links by the node at one of their ends, which `rows` gives for each link."""

    def __init__(self, rows: Array, nodes: int) -> None:
        self._order = np.argsort(rows, kind="stable")
        self._starts = np.searchsorted(rows[self._order], np.arange(nodes))

    def reduce(self, operation: np.ufunc, values: Array) -> Array | int:
        """Reduce `values` of shape (links, trials) over each node's links, by an `operation` such as `np.add`."""
        if not len(values):  # a network of one node. In any other, every node has links both in and out
            return 0
        return np.asarray(operation.reduceat(values[self._order], self._starts))


class Transceiver:
    """Sends and receives the frames of a shard's nodes, and bills them to `account`."""

    def __init__(self, account: EnergyAccount, wiring: Wiring, topology: Topology, faults: Injector) -> None:
        self._account = account
        self._radio = account.radio
        self._wiring = wiring
        self._topology = topology
        self._faults = faults
        self._outgoing = _LinksByNode(wiring.outgoing_senders, len(wiring.nodes))
        self._incoming = _LinksByNode(wiring.receivers, len(wiring.nodes))
        # The bytes that were sent again on each link into the shard, in this round.
        self._repeated = np.zeros((len(wiring.slots), account.counts["sent"].shape[1]), np.int64)
        self.rounding = Rounding(self._radio.number_bits, len(wiring.nodes))

    def transmit(self, round_: int, sent: Packet, share_of_numbers: float) -> Packet:
        """Bill the senders for one transmission of their messages, and return `sent` as it goes on the air.

        Its numbers are then rounded to the radio's width, and its `bits` allow for any fault that compresses them.
        `share_of_numbers` is the share of those bits that the numbers take.
        """
        assert sent.bits is not None
        senders = self._wiring.outgoing_senders
        bits = self._faults.compressed(round_, sent.messages, sent.bits, self._radio.number_bits, share_of_numbers)
        on_air = ~silence_of(sent)[senders]
        if not self._topology.steady:
            on_air &= ~self._topology.absent_outgoing(round_)
        once_or_each = np.maximum if self._radio.broadcast else np.add
        self._account.counts["sent"] += self._outgoing.reduce(once_or_each, self._radio.bytes_on_air(bits) * on_air)
        return Packet(self.rounding.rounded(sent.messages), sent.silent, bits)

    def receive(self, round_: int, bits: Array, unsent: Array, receiver_down: Array) -> Array:
        """Carry each message's frames over the links into the shard, with any retries, and bill the receivers.

        Parameters
        ----------
        bits : ndarray of int, of shape (links, trials)
            The size of each message.
        unsent, receiver_down : ndarray of bool, of shape (links, trials)
            The links on which nothing is on the air, and those whose receiver cannot acknowledge a frame.

        Returns
        -------
        ndarray of bool, of shape (links, trials)
            The messages with a frame that was dropped in every attempt.
        """
        radio = self._radio
        size = whole_bytes(bits)
        frames = radio.frames(bits)
        lost = np.zeros(bits.shape, bool)
        repeated = np.zeros_like(size)
        may_fail = self._faults.acts("drop", round_) or (radio.retries and receiver_down.any())
        for frame in range(int(frames.max(initial=1)) if may_fail else 0):
            in_message = frame < frames
            missing = in_message & self._faults.drop_frame(round_, frame, 0, in_message)
            for attempt in range(1, radio.retries + 1):
                again = in_message & (missing | receiver_down)
                if not again.any():
                    break
                repeated += again * (np.minimum(size - frame * radio.payload, radio.payload) + radio.overhead)
                missing &= self._faults.drop_frame(round_, frame, attempt, again)
            lost |= missing
        self._repeated += repeated * ~unsent
        heard = (radio.bytes_on_air(bits) + repeated) * ~(unsent | receiver_down)
        self._account.counts["received"] += self._incoming.reduce(np.add, heard)
        return lost

    def listen(self, round_: int, exchanges: int, down: Array | None, links: Array | None) -> None:
        """Bill the nodes that are up for waking to listen, in each of a round's `exchanges`.

        Parameters
        ----------
        down : ndarray of bool, of shape (nodes, trials), or None
        links : ndarray of int, of shape (nodes, trials), or None
            On how many links each node expects frames. None for all those that exist in this round.
        """
        if links is None:
            exist = np.ones(self._repeated.shape, np.int64) if self._topology.steady else ~self._topology.absent(round_)
            links = np.asarray(self._incoming.reduce(np.add, exist.astype(np.int64)))
        self._account.counts["wakes"] += exchanges * links * (1 if down is None else ~down)

    def acknowledgements(self) -> Packet:
        """Make the packet that tells each neighbour how many bytes it had to send again in this round.

        The counts travel in its `bits`, each on the link opposite to the one that it is about.
        """
        wiring = self._wiring
        opposite = link_ids(link_receivers(wiring.outgoing), link_senders(wiring.outgoing))
        repeated = self._repeated[np.searchsorted(wiring.links, opposite)].astype(np.int32)
        self._repeated[:] = 0
        return Packet(np.zeros((len(wiring.nodes), 1, repeated.shape[1])), None, repeated)

    def bill_retries(self, local: Packet, remote: Packet) -> None:
        """Bill the senders for their retries, from the `acknowledgements` of this shard and of its neighbours."""
        repeated = self._wiring.arriving_bits(local, remote).astype(np.int64)
        self._account.counts["sent"] += self._incoming.reduce(np.add, repeated)
