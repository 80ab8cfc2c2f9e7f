"""One actor's links to its neighbours. A frame is a length, and then msgpack: [attempt, round, messages, silent],
and the bits on each link if the rule gave them.

With many actors to a core, every round starts on cold caches, and each call costs ten times what it does in a loop.
So the usual round, in which each frame arrives whole, takes as few calls as it can.
"""

import select
import socket
import struct
from collections.abc import Mapping

import msgpack
import numpy as np

from netsim.diffusion.messaging.wiring import Packet, join
from netsim_agents.transport.handshake import Invitation, LinkError

_HEADER = 4
_NIL = 0xC0
_NO_WAIT = int(socket.MSG_DONTWAIT)
_ENVELOPE = 64  # bytes around the arrays, at most
_LARGEST_READ = 2**22


class TcpLinks:
    def __init__(
        self,
        sockets: Mapping[int, socket.socket],
        invitation: Invitation,
        imports: Mapping[int, int],
        links: Mapping[int, int] | None = None,
    ) -> None:
        """`imports` is the number of nodes in each peer's packets, and `links` that of the links from them. They
        bound the size of that peer's frames."""
        self._links = links or dict.fromkeys(imports, 0)
        self._sockets, self._invitation, self._imports = dict(sockets), invitation, imports
        self._arriving = sum(imports.values())
        self._buffers = {peer: bytearray() for peer in sockets}
        self._pack, self._round, self._node_bytes, self._trials = msgpack.Packer().pack, 0, 0, 0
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

    def exchange(self, packets: Mapping[int, Packet]) -> Packet | None:
        """Send each peer its packet, and wait for one from each. Returns those as one, in the order of `imports`."""
        if not packets:
            return None
        self._round += 1
        tag, unsent, encoded = (self._invitation.attempt, self._round), {}, None
        for peer, packet in packets.items():
            if packet is not encoded:
                encoded, (like, silent, bits) = packet, packet
                fields = (*tag, like.tobytes(), None if silent is None else silent.tobytes())
                body = self._pack(fields if bits is None else (*fields, bits.tobytes()))
                frame = len(body).to_bytes(_HEADER) + body
                # The frame of a peer with as many nodes, and no extras, differs from ours in the messages alone.
                head = frame[: -like.nbytes - 1] if silent is None and bits is None else None
            sent = self._send(peer, frame)
            if sent < len(frame):
                unsent[peer] = memoryview(frame)[sent:]
        alike, width, trials = like.shape
        self._node_bytes, self._trials = trials * (width * like.itemsize + 1), trials
        if unsent:
            self._finish_sending(unsent)

        parts, extras = [], {}
        for peer, count in self._imports.items():
            if head and count == alike and not self._buffers[peer]:
                piece = self._read(peer, len(frame))
                if len(piece) == len(frame) and piece.startswith(head) and piece[-1] == _NIL:
                    parts.append(piece[len(head) : -1])
                    continue
                self._buffers[peer] += piece
            try:
                attempt, round_, messages, silence, *sizes = msgpack.unpackb(self._next_frame(peer))
                whole = isinstance(messages, bytes) and len(messages) == count * (self._node_bytes - trials)
                if silence is not None or sizes:
                    extras[peer] = (
                        None if silence is None else np.frombuffer(silence, bool).reshape(count, trials),
                        np.frombuffer(sizes[0], np.int32).reshape(self._links[peer], trials) if sizes else None,
                    )
            except (ValueError, TypeError):
                whole = False
            if not whole or (attempt, round_) != tag:
                raise self._failure(peer, "carried a stale frame" if whole else "carried a malformed frame")
            parts.append(messages)
        if not extras:
            return Packet(np.ndarray((self._arriving, width, trials), like.dtype, bytearray().join(parts)))
        arrays = (np.frombuffer(part, like.dtype).reshape(-1, width, trials) for part in parts)
        return join(
            [Packet(each, *extras.get(peer, ())) for peer, each in zip(self._imports, arrays, strict=True)],
            self._links.values(),
        )

    def _send(self, peer: int, data: bytes | memoryview) -> int:
        try:
            return self._sockets[peer].send(data, _NO_WAIT)
        except BlockingIOError:
            return 0
        except OSError as error:
            raise self._failure(peer, f"broke ({error.strerror})") from error

    def _read(self, peer: int, most: int) -> bytes:
        try:
            piece = self._sockets[peer].recv(most if most < _LARGEST_READ else _LARGEST_READ)
        except BlockingIOError:
            raise self._silent(peer) from None
        except OSError as error:
            raise self._failure(peer, f"broke ({error.strerror})") from error
        if not piece:
            raise self._failure(peer, "was closed")
        return piece

    def _next_frame(self, peer: int) -> bytes | bytearray:
        buffer = self._buffers[peer]
        if not buffer:
            piece = self._read(peer, self._largest(peer))
            if len(piece) == _HEADER + int.from_bytes(piece[:_HEADER]):
                return piece[_HEADER:]
            buffer += piece
        while missing := self._missing(peer):
            buffer += self._read(peer, missing)
        end = _HEADER + int.from_bytes(buffer[:_HEADER])
        frame = buffer[_HEADER:end]
        del buffer[:end]
        return frame

    def _largest(self, peer: int) -> int:
        return self._imports[peer] * self._node_bytes + 4 * self._links[peer] * self._trials + _ENVELOPE

    def _missing(self, peer: int) -> int:
        """How many bytes of the peer's frame are still to come, at most."""
        buffer, largest = self._buffers[peer], self._largest(peer)
        if len(buffer) < _HEADER:
            return largest
        size = int.from_bytes(buffer[:_HEADER])
        if size > largest:
            raise self._failure(peer, f"carried a frame of {size:,} bytes, where {largest:,} is the most")
        return max(0, _HEADER + size - len(buffer))

    def _finish_sending(self, unsent: dict[int, memoryview]) -> None:
        """Frames that do not fit a socket's buffer: go on reading, or two senders would wait for each other."""
        peers = {link.fileno(): peer for peer, link in self._sockets.items()}
        while unsent:
            poll = select.poll()
            for number, peer in peers.items():
                if wanted := select.POLLOUT * (peer in unsent) | select.POLLIN * bool(self._missing(peer)):
                    poll.register(number, wanted)
            ready = poll.poll(self._patience * 1000)
            if not ready:
                raise self._silent(next(iter(unsent)))
            for number, events in ready:
                peer = peers[number]
                if events & ~select.POLLOUT:
                    self._buffers[peer] += self._read(peer, self._missing(peer) or 1)
                if events & select.POLLOUT:
                    unsent[peer] = unsent[peer][self._send(peer, unsent[peer]) :]
                    if not unsent[peer]:
                        del unsent[peer]

    def _silent(self, peer: int) -> LinkError:
        return self._failure(peer, f"was silent for {self._patience:.0f} s")

    def _failure(self, peer: int, what: str) -> LinkError:
        return LinkError(f"The link to actor {peer} on {self._invitation.peers[peer][0]} {what}.")

    def close(self) -> None:
        for link in self._sockets.values():
            link.close()
