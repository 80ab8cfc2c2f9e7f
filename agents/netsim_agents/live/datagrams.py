"""An actor's UDP socket, and the format of its datagrams.

A datagram is a tag, and then msgpack: [generation, receiver, sender, round, values, silent, bits]. The tag is BLAKE2b
of the rest, keyed with the run's secret, and nothing is unpacked before it has been checked. The receiver is an actor's
number, and the sender a node's. The generation counts the processes that have held the sender before.
"""

import contextlib
import errno
import hashlib
import hmac
import select
import socket
import sys
import time
from collections.abc import Sequence
from typing import NamedTuple

import msgpack
import numpy as np

from netsim.diffusion.live.inbox import Inbox
from netsim.diffusion.live.shard import LiveShard, Outgoing
from netsim.diffusion.messaging.wiring import Packet
from netsim.limits import DATAGRAM_BYTES

_TAG_BYTES = 16
_BUFFER_BYTES = 2**22  # asked for; the system may give less
_KERNEL_BYTES = 2000  # the room that even a small datagram takes in the socket's buffer
_MOST_AT_ONCE = 10_000  # datagrams, so that a flood cannot hold a round up for ever
_SHORTEST_POLL = 0.002  # seconds; poll counts in whole milliseconds
_PACED_SHARE = 0.6  # of what is left of a round, over which a burst is spread
_GOLDEN_RATIO = (5**0.5 - 1) / 2  # its multiples, modulo 1, are spread evenly however many there are
_SO_MEMINFO, _DROPS_AT = 55, 32  # Linux's socket option, and the offset in it of the count of datagrams without room


class Address(NamedTuple):
    """An actor's UDP address. `generation` counts the processes that held its shard before it."""

    host: str
    port: int
    generation: int


def _tag(secret: bytes, body: bytes) -> bytes:
    return hashlib.blake2b(body, key=secret, digest_size=_TAG_BYTES).digest()


def seal(secret: bytes, body: bytes) -> bytes:
    """Return the datagram for `body`: a hash of it, keyed with `secret` to prove its origin, followed by `body`."""
    return _tag(secret, body) + body


class DatagramSocket:
    """Sends a shard's messages over UDP, and puts those that arrive with a valid keyed hash into its inbox.

    Parameters
    ----------
    host : str
        The address to listen on.
    secret : bytes
        The run's key.
    actor : int
        This actor's number.
    generation : int
        How many processes have held this shard before.
    most_senders : int
        The most remote neighbours that any shard of the run has.

    Attributes
    ----------
    addresses : sequence of Address
        Of all the actors. The caller keeps them up to date.
    buffer_bytes : int
        The size of the receive buffer that the system has given.
    """

    def __init__(
        self, host: str, secret: bytes, actor: int, generation: int, shard: LiveShard, most_senders: int = 0
    ) -> None:
        self.addresses: Sequence[Address] = ()
        self._secret = secret
        self._actor = actor
        self._generation = generation
        self._dtype = shard.spec.rows.dtype
        self._trials = shard.spec.trials
        wiring = shard.wiring
        holders = wiring.holders[len(wiring.nodes) :].tolist()
        # For each remote neighbour: its place in the inbox, its actor, and the number of its links into this shard.
        self._senders = {
            node: (place, holders[place], shard.links_from[place]) for place, node in enumerate(wiring.remote.tolist())
        }
        self._socket = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
        for option in (socket.SO_RCVBUF, socket.SO_SNDBUF):
            self._socket.setsockopt(socket.SOL_SOCKET, option, _BUFFER_BYTES)
        self._socket.bind((host, 0))
        self._socket.setblocking(False)
        self.port: int = self._socket.getsockname()[1]
        self._most_senders = most_senders
        self._unsent = 0
        self._overflows_told = 0
        self.buffer_bytes: int = self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)
        self._may_overflow = False
        self._poll = select.poll()
        self._poll.register(self._socket, select.POLLIN)

    def send(self, round_: int, messages: Sequence[Outgoing], message_bytes: int, until: float, inbox: Inbox) -> None:
        """Send each of `messages` as one datagram of round `round_`. One that cannot be sent is lost.

        If a whole round's datagrams might not fit in a socket's buffer, each is sent at a moment of its own, so that
        every receiver gets them evenly spread. Meanwhile this socket is read.

        Parameters
        ----------
        message_bytes : int
            The size of a message.
        until : float
            The end of the round, by `time.monotonic`.
        inbox : Inbox
            As for `listen`.
        """
        room = 2 * message_bytes + _KERNEL_BYTES  # the kernel rounds an allocation up to a power of two
        if 4 * len(self._senders) * room > self.buffer_bytes:  # so that `listen` reads them as they come
            self._may_overflow = True
        if max(self._most_senders, len(messages)) * room <= self.buffer_bytes:
            for message in messages:
                self._send_one(round_, message)
            return

        def moment(message: Outgoing) -> float:
            peer, sender, _ = message
            return (peer + sender) * _GOLDEN_RATIO % 1

        began = time.monotonic()
        for message in sorted(messages, key=moment):
            self.listen(began + _PACED_SHARE * moment(message) * (until - began), inbox, round_)
            self._send_one(round_, message)

    def _send_one(self, round_: int, message: Outgoing) -> None:
        peer, sender, packet = message
        arrays = (None if each is None else each.tobytes() for each in packet)
        datagram = seal(self._secret, msgpack.packb((self._generation, peer, sender, round_, *arrays)))
        try:
            self._socket.sendto(datagram, self.addresses[peer][:2])
        except OSError as error:  # any other, such as no route or a firewall, is the network's loss
            self._unsent += error.errno in (errno.EAGAIN, errno.ENOBUFS)

    def new_overflows(self) -> int:
        """Count the datagrams that have found no room in this socket's own buffers since the last call.

        Only Linux tells those of the receive buffer.
        """
        total = self._unsent
        if sys.platform == "linux":
            with contextlib.suppress(OSError):
                counters = self._socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _DROPS_AT + 4)
                total += int.from_bytes(counters[_DROPS_AT:], sys.byteorder)
        new, self._overflows_told = total - self._overflows_told, total
        return new

    def listen(self, until: float, inbox: Inbox, round_: int) -> None:
        """Wait until `time.monotonic` reaches `until`, and put the datagrams into `inbox` as received in `round_`.

        Waking for each datagram costs more than a round does, so they are read at the end, unless the socket's buffer
        may overflow.
        """
        while (left := until - time.monotonic()) > 0:
            if not self._may_overflow or left < _SHORTEST_POLL:
                time.sleep(left)
            elif self._poll.poll(min(int(1000 * left), 1000)):
                self._drain(inbox, round_)
        self._drain(inbox, round_)

    def _drain(self, inbox: Inbox, now: int) -> None:
        for _ in range(_MOST_AT_ONCE + len(self._senders)):
            try:
                datagram = self._socket.recv(DATAGRAM_BYTES)
            except OSError:
                return
            opened = self._open(datagram)
            if isinstance(opened, str):
                inbox.dropped[opened] += 1
                self._may_overflow = True  # someone else is sending here
            else:
                inbox.put(*opened, now)

    def _open(self, datagram: bytes) -> tuple[int, int, Packet] | str:
        """Check and decode a datagram, and return its sender's index in the inbox, its round and its packet.

        If it must be dropped, return the reason instead: "malformed", "forged", or "stale" for one from a process that
        has since been replaced.
        """
        body = datagram[_TAG_BYTES:]
        if not body:
            return "malformed"
        if not hmac.compare_digest(datagram[:_TAG_BYTES], _tag(self._secret, body)):
            return "forged"
        try:
            generation, receiver, sender, round_, values, silent, bits = msgpack.unpackb(body)
            if receiver != self._actor:
                return "forged"  # a genuine one, sent on to another actor
            place, actor, links = self._senders[sender]
            packet = Packet(
                np.frombuffer(values, self._dtype).reshape(1, -1, self._trials),
                None if silent is None else np.frombuffer(silent, bool).reshape(1, self._trials),
                None if bits is None else np.frombuffer(bits, np.int32).reshape(links, self._trials),
            )
            if type(round_) is not int:
                return "malformed"
            return "stale" if generation < self.addresses[actor].generation else (place, round_, packet)
        except (ValueError, TypeError, KeyError):
            return "malformed"

    def close(self) -> None:
        """Close the socket."""
        self._socket.close()
