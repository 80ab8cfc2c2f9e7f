"""An actor's UDP socket. A datagram is a tag, and then msgpack: [life, receiver, sender, round, values, silent, bits].

The tag is BLAKE2b of the rest, keyed with the run's secret, and nothing is unpacked before it has been checked. The
receiver is an actor's number and the sender a node's. `life` counts the processes that have held the sender before.
"""

import contextlib
import hashlib
import hmac
import select
import socket
import time
from collections.abc import Sequence
from typing import NamedTuple

import msgpack
import numpy as np

from netsim.diffusion.live.inbox import Inbox
from netsim.diffusion.live.shard import Letter, LiveShard
from netsim.diffusion.messaging.wiring import Packet
from netsim.limits import DATAGRAM_BYTES

_TAG = 16
_BUFFER = 2**22  # the system may give less
_KERNEL_BYTES = 2000  # that a small datagram takes of it
_MOST_AT_ONCE = 10_000  # so that a flood cannot hold a round up for ever


class Address(NamedTuple):
    host: str
    port: int
    life: int


def _tag(secret: bytes, body: bytes) -> bytes:
    return hashlib.blake2b(body, key=secret, digest_size=_TAG).digest()


def seal(secret: bytes, body: bytes) -> bytes:
    return _tag(secret, body) + body


class Post:
    def __init__(self, host: str, secret: bytes, me: int, life: int, shard: LiveShard) -> None:
        self._secret, self._me, self._life, wiring = secret, me, life, shard.wiring
        self._dtype, self._trials = shard.spec.rows.dtype, shard.spec.trials
        actors = wiring.holders[len(wiring.nodes) :].tolist()
        self._senders = {
            node: (place, actors[place], shard.links_from[place]) for place, node in enumerate(wiring.remote.tolist())
        }
        self.addresses: Sequence[Address] = ()  # of all the actors
        self._socket = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
        for option in (socket.SO_RCVBUF, socket.SO_SNDBUF):
            self._socket.setsockopt(socket.SOL_SOCKET, option, _BUFFER)
        self._socket.bind((host, 0))
        self._socket.setblocking(False)
        self.port: int = self._socket.getsockname()[1]
        self._room, self._crowded = self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF), False
        self._poll = select.poll()
        self._poll.register(self._socket, select.POLLIN)

    def send(self, round_: int, letters: Sequence[Letter], size: int) -> None:
        """`size` is that of a message, as this node's neighbours will send them too."""
        self._crowded |= 4 * len(self._senders) * (size + _KERNEL_BYTES) > self._room
        for peer, sender, packet in letters:
            arrays = (None if each is None else each.tobytes() for each in packet)
            datagram = seal(self._secret, msgpack.packb((self._life, peer, sender, round_, *arrays)))
            with contextlib.suppress(OSError):  # no route, a firewall, a full buffer: all are losses
                self._socket.sendto(datagram, self.addresses[peer][:2])

    def listen(self, until: float, inbox: Inbox, round_: int) -> None:
        """Waking for each datagram costs more than a round does, so they wait in the buffer if it has the room."""
        while (left := until - time.monotonic()) > 0:
            if not self._crowded or left < 0.002:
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
                self._crowded = True
            else:
                inbox.put(*opened, now)

    def _open(self, datagram: bytes) -> tuple[int, int, Packet] | str:
        """The sender's place, the round and the message. Or else why it is dropped."""
        body = datagram[_TAG:]
        if not body:
            return "malformed"
        if not hmac.compare_digest(datagram[:_TAG], _tag(self._secret, body)):
            return "forged"
        try:
            life, receiver, sender, round_, values, silent, bits = msgpack.unpackb(body)
            if receiver != self._me:
                return "forged"  # a true one, sent on to another actor
            place, actor, links = self._senders[sender]
            packet = Packet(
                np.frombuffer(values, self._dtype).reshape(1, -1, self._trials),
                None if silent is None else np.frombuffer(silent, bool).reshape(1, self._trials),
                None if bits is None else np.frombuffer(bits, np.int32).reshape(links, self._trials),
            )
            if type(round_) is not int:
                return "malformed"
            return "stale" if life < self.addresses[actor].life else (place, round_, packet)
        except (ValueError, TypeError, KeyError):
            return "malformed"

    def close(self) -> None:
        self._socket.close()
