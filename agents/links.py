"""One actor's links to its neighbours. A frame is a length, and then msgpack: [attempt, round, messages, silent]."""

import select
import socket
import struct
from collections.abc import Mapping

import msgpack
import numpy as np

from agents.handshake import Invitation, LinkError
from netsim.diffusion.wiring import Packet

_HEADER = 4
_ENVELOPE = 64  # bytes of msgpack around the arrays, at most


class Links:
    def __init__(
        self, sockets: Mapping[int, socket.socket], invitation: Invitation, imports: Mapping[int, int]
    ) -> None:
        """`imports` is the number of nodes in each peer's packets. It bounds the size of that peer's frames."""
        self._sockets, self._invitation, self._imports = dict(sockets), invitation, imports
        self._buffers = {peer: bytearray() for peer in sockets}
        self._round = 0
        for link in sockets.values():
            link.setblocking(True)
            if link.family != socket.AF_UNIX:
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.wait_at_most(invitation.patience)

    def wait_at_most(self, seconds: float) -> None:
        self._patience = seconds
        # The kernel's own time-out costs nothing, where Python's adds a poll to every call.
        limit = struct.pack("ll", int(seconds), int(seconds % 1 * 1e6))
        for link in self._sockets.values():
            link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, limit)

    def exchange(self, packets: Mapping[int, Packet]) -> dict[int, Packet]:
        """Send each peer its packet, and wait for one from each."""
        self._round += 1
        unsent, peer, encoded, frame = {}, -1, None, b""
        try:
            for peer, packet in packets.items():
                if packet is not encoded:
                    encoded, frame = packet, self._encode(packet)
                sent = self._send(peer, frame)
                if sent < len(frame):
                    unsent[peer] = memoryview(frame)[sent:]
            if unsent:
                self._finish_sending(unsent, packets)
            received = {}
            for peer, packet in packets.items():
                while missing := self._missing(peer, packet):
                    self._fill(peer, missing)
                received[peer] = self._decode(peer, packet)
        except OSError as error:
            raise self._failure(peer, f"broke ({error.strerror})") from error
        return received

    def _encode(self, packet: Packet) -> bytes:
        silent = None if packet.silent is None else packet.silent.tobytes()
        body: bytes = msgpack.packb((self._invitation.attempt, self._round, packet.messages.tobytes(), silent))
        return len(body).to_bytes(_HEADER) + body

    def _send(self, peer: int, data: bytes | memoryview) -> int:
        try:
            return self._sockets[peer].send(data, socket.MSG_DONTWAIT)
        except BlockingIOError:
            return 0

    def _finish_sending(self, unsent: dict[int, memoryview], packets: Mapping[int, Packet]) -> None:
        """Frames that do not fit a socket's buffer: go on reading meanwhile, or two senders would wait for each other."""
        peers = {link.fileno(): peer for peer, link in self._sockets.items()}
        while unsent:
            poll = select.poll()
            for number, peer in peers.items():
                wanted = select.POLLOUT * (peer in unsent) | select.POLLIN * bool(self._missing(peer, packets[peer]))
                if wanted:
                    poll.register(number, wanted)
            ready = poll.poll(self._patience * 1000)
            if not ready:
                raise self._failure(next(iter(unsent)), f"was silent for {self._patience:.0f} s")
            for number, events in ready:
                peer = peers[number]
                if events & ~select.POLLOUT:
                    self._fill(peer, self._missing(peer, packets[peer]))
                if events & select.POLLOUT:
                    unsent[peer] = unsent[peer][self._send(peer, unsent[peer]) :]
                    if not unsent[peer]:
                        del unsent[peer]

    def _missing(self, peer: int, like: Packet) -> int:
        """How many bytes of the peer's frame are still to come, at most."""
        _, width, trials = like.messages.shape
        largest = self._imports[peer] * trials * (width * like.messages.itemsize + 1) + _ENVELOPE
        buffer = self._buffers[peer]
        if len(buffer) < _HEADER:
            return _HEADER + largest
        size = int.from_bytes(buffer[:_HEADER])
        if size > largest:
            raise self._failure(peer, f"carried a frame of {size:,} bytes, where {largest:,} is the most")
        return max(0, _HEADER + size - len(buffer))

    def _fill(self, peer: int, most: int) -> None:
        try:
            piece = self._sockets[peer].recv(min(max(most, 1), 2**22))
        except BlockingIOError:
            raise self._failure(peer, f"was silent for {self._patience:.0f} s") from None
        if not piece:
            raise self._failure(peer, "was closed")
        self._buffers[peer] += piece

    def _decode(self, peer: int, like: Packet) -> Packet:
        buffer, count = self._buffers[peer], self._imports[peer]
        end = _HEADER + int.from_bytes(buffer[:_HEADER])
        try:
            attempt, round_, messages, silent = msgpack.unpackb(buffer[_HEADER:end])
            del buffer[:end]
            if attempt != self._invitation.attempt or round_ != self._round:
                raise self._failure(peer, "carried a stale frame")
            values = np.frombuffer(messages, like.messages.dtype).reshape(count, *like.messages.shape[1:])
            return Packet(values, None if silent is None else np.frombuffer(silent, bool).reshape(values.shape[::2]))
        except (ValueError, TypeError) as error:
            raise self._failure(peer, "carried a malformed frame") from error

    def _failure(self, peer: int, what: str) -> LinkError:
        return LinkError(f"The link to actor {peer} on {self._invitation.peers[peer][0]} {what}.")

    def close(self) -> None:
        for link in self._sockets.values():
            link.close()
