"""One actor's links to its neighbours, over which it sends and receives one frame on each in every exchange.

A frame is a four-byte length, and then the msgpack array [attempt, round, messages, silent]. `attempt` changes whenever
the links are opened anew, and `silent` flags the nodes that are down. If the rule counts the bits that it sends on each
link, those counts are a fifth entry.

With many actors to a core, every round starts on cold caches, and each call costs ten times what it does in a loop. So
the usual round, in which each frame arrives whole, takes as few calls as it can. `in_place` goes furthest in that.
"""

import select
import socket
import struct
from collections.abc import Callable, Mapping

import msgpack
import numpy as np

from netsim.arrays import Array
from netsim.diffusion.messaging.wiring import Packet, join
from netsim_agents.transport.handshake import Invitation, LinkError

_HEADER_BYTES = 4
_MSGPACK_NIL = 0xC0
_NO_WAIT = int(socket.MSG_DONTWAIT)
_ENVELOPE_BYTES = 64  # the most that a frame holds besides its arrays
_LARGEST_READ = 2**22
_NEVER_BLOCKS = 2**14  # bytes in a frame, of which a link holds at most two
# The start of a frame, with msgpack's integers at a fixed width: the length, an array of four, `attempt`, `round`, and
# the size of `messages`.
_FIXED_START = struct.Struct(">I B BI BI BI")
_MSGPACK_ARRAY_OF_4, _MSGPACK_UINT32, _MSGPACK_BIN32 = 0x94, 0xCE, 0xC6


class SocketLinks:
    """The open connections from one actor to its neighbouring actors.

    Parameters
    ----------
    sockets : mapping of int to socket
        The connection to each peer, by the peer's number.
    invitation : Invitation
        Gives the attempt that tags each frame, the peers' hosts, and the first time-out.
    imports : mapping of int to int
        The number of nodes in each peer's packets.
    links : mapping of int to int, optional
        The number of graph links from each peer's nodes. With `imports`, it bounds the size of that peer's frames.
    """

    def __init__(
        self,
        sockets: Mapping[int, socket.socket],
        invitation: Invitation,
        imports: Mapping[int, int],
        links: Mapping[int, int] | None = None,
    ) -> None:
        self._link_counts = links or dict.fromkeys(imports, 0)
        self._sockets = dict(sockets)
        self._invitation = invitation
        self._imports = imports
        self._imported_nodes = sum(imports.values())
        self._buffers = {peer: bytearray() for peer in sockets}
        self._pack = msgpack.Packer().pack
        self._round = 0
        self._node_bytes = 0  # one node's messages and silence flags, over all the trials
        self._trials = 0
        for link in sockets.values():
            link.setblocking(True)
            if link.family != socket.AF_UNIX:
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.set_timeout(invitation.patience)

    def set_timeout(self, seconds: float) -> None:
        """Set how long a link may be silent before `exchange` fails."""
        self._timeout = seconds
        # The kernel's own time-out costs nothing, where Python's adds a poll to every call.
        limit = struct.pack("ll", int(seconds), int(seconds % 1 * 1e6))
        for link in self._sockets.values():
            link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, limit)

    def exchange(self, packets: Mapping[int, Packet]) -> Packet | None:
        """Send each peer its packet, and wait for one from each.

        Parameters
        ----------
        packets : mapping of int to Packet
            The packet for each peer. Consecutive peers that get the same object share one encoding of it.

        Returns
        -------
        Packet or None
            The peers' packets joined in the order of `imports`, or None if there was nothing to send.

        Raises
        ------
        LinkError
            If a link breaks, times out, or carries a stale, malformed or oversized frame.
        """
        if not packets:
            return None
        self._round += 1
        tag = (self._invitation.attempt, self._round)
        unsent = {}
        encoded = None
        for peer, packet in packets.items():
            if packet is not encoded:
                encoded = packet
                outgoing, silent, bits = packet
                fields = (*tag, outgoing.tobytes(), None if silent is None else silent.tobytes())
                body = self._pack(fields if bits is None else (*fields, bits.tobytes()))
                frame = len(body).to_bytes(_HEADER_BYTES) + body
                # The frame of a peer with as many nodes, and no extras, differs from ours in the messages alone.
                prefix = frame[: -outgoing.nbytes - 1] if silent is None and bits is None else None
            sent = self._send(peer, frame)
            if sent < len(frame):
                unsent[peer] = memoryview(frame)[sent:]
        own_count, width, trials = outgoing.shape
        self._node_bytes = trials * (width * outgoing.itemsize + 1)
        self._trials = trials
        if unsent:
            self._finish_sending(unsent)

        parts = []
        extras = {}  # the silence flags and the bits of the peers that sent any
        for peer, count in self._imports.items():
            # The fast path: a frame that begins and ends as ours does needs no decoding.
            if prefix and count == own_count and not self._buffers[peer]:
                piece = self._read(peer, len(frame))
                if len(piece) == len(frame) and piece.startswith(prefix) and piece[-1] == _MSGPACK_NIL:
                    parts.append(piece[len(prefix) : -1])
                    continue
                self._buffers[peer] += piece
            messages, silent, bits = self._decode_next(peer)
            parts.append(messages)
            if silent is not None or bits is not None:
                extras[peer] = silent, bits
        if not extras:
            return Packet(np.ndarray((self._imported_nodes, width, trials), outgoing.dtype, bytearray().join(parts)))
        arrays = (np.frombuffer(part, outgoing.dtype).reshape(-1, width, trials) for part in parts)
        return join(
            [Packet(each, *extras.get(peer, ())) for peer, each in zip(self._imports, arrays, strict=True)],
            self._link_counts.values(),
        )

    def in_place(self, own: Array, heard: Array) -> Callable[[], None] | None:
        """Make a function that does the work of `exchange` for a lone node, with no array or packet made on the way.

        Parameters
        ----------
        own : ndarray of shape (1, width, trials)
            Each call sends what this then holds to every peer.
        heard : ndarray of shape (imported nodes, width, trials)
            Each call fills it with the peers' messages. Both arrays must be contiguous.

        Returns
        -------
        callable or None
            None if a peer has several nodes, or the messages are so large that sending might block.
        """
        start, size = _FIXED_START.size, _FIXED_START.size + own.nbytes + 1
        if size > _NEVER_BLOCKS or self._imported_nodes != len(self._imports):
            return None
        self._trials = own.shape[2]
        self._node_bytes = own.nbytes + self._trials
        outgoing, incoming = (bytearray(size - 1) + bytes([_MSGPACK_NIL]) for _ in range(2))
        own_start, own_messages, their_messages = (
            memoryview(outgoing)[:start],
            memoryview(outgoing)[start:-1],
            memoryview(incoming)[start:-1],
        )
        own_bytes = own.view(np.uint8).ravel().data
        rows = heard.view(np.uint8).reshape(len(heard), -1)
        senders = [(peer, link.sendall) for peer, link in self._sockets.items()]
        receivers = [
            (peer, self._sockets[peer].recv_into, self._buffers[peer], row.data)
            for peer, row in zip(self._imports, rows, strict=True)
        ]
        before_round = (size - _HEADER_BYTES, _MSGPACK_ARRAY_OF_4, _MSGPACK_UINT32, self._invitation.attempt)
        _FIXED_START.pack_into(outgoing, 0, *before_round, _MSGPACK_UINT32, 0, _MSGPACK_BIN32, own.nbytes)
        round_field = own_start[-9:-5]

        def exchange() -> None:
            self._round += 1
            round_field[:] = self._round.to_bytes(4)
            own_messages[:] = own_bytes
            try:
                for peer, send in senders:  # noqa: B007 (an error names the peer)
                    send(outgoing)
                for peer, receive, read_ahead, row in receivers:
                    count = 0 if read_ahead else receive(incoming)
                    if count == size and incoming.startswith(own_start) and incoming[-1] == _MSGPACK_NIL:
                        row[:] = their_messages
                    else:
                        read_ahead += incoming[:count]
                        row[:] = self._decode_next(peer)[0]
            except OSError as error:
                raise self._socket_error(peer, error) from error

        return exchange

    def _decode_next(self, peer: int) -> tuple[bytes, Array | None, Array | None]:
        """Wait for the next frame from `peer`, check it, and return its messages, its silence flags and its bits."""
        count, trials = self._imports[peer], self._trials
        try:
            attempt, round_, messages, silence, *sizes = msgpack.unpackb(self._next_frame(peer))
            well_formed = isinstance(messages, bytes) and len(messages) == count * (self._node_bytes - trials)
            silent = None if silence is None else np.frombuffer(silence, bool).reshape(count, trials)
            bits = np.frombuffer(sizes[0], np.int32).reshape(self._link_counts[peer], trials) if sizes else None
        except (ValueError, TypeError):
            well_formed = False
        if not well_formed or (attempt, round_) != (self._invitation.attempt, self._round):
            raise self._link_error(peer, "carried a stale frame" if well_formed else "carried a malformed frame")
        return messages, silent, bits

    def _send(self, peer: int, data: bytes | memoryview) -> int:
        """Send as much as fits without blocking, and return the number of bytes sent."""
        try:
            return self._sockets[peer].send(data, _NO_WAIT)
        except BlockingIOError:
            return 0
        except OSError as error:
            raise self._socket_error(peer, error) from error

    def _read(self, peer: int, most: int) -> bytes:
        """Wait for data from a peer, and return between 1 and `most` bytes."""
        try:
            piece = self._sockets[peer].recv(most if most < _LARGEST_READ else _LARGEST_READ)
        except OSError as error:
            raise self._socket_error(peer, error) from error
        if not piece:
            raise self._link_error(peer, "was closed")
        return piece

    def _next_frame(self, peer: int) -> bytes | bytearray:
        """Wait for the next frame from `peer`, and return it without the four bytes that give its length.

        Any bytes that were read beyond its end are kept for the next call.
        """
        buffer = self._buffers[peer]
        if not buffer:
            piece = self._read(peer, self._largest_frame(peer))
            if len(piece) == _HEADER_BYTES + int.from_bytes(piece[:_HEADER_BYTES]):
                return piece[_HEADER_BYTES:]
            buffer += piece
        while missing := self._missing_bytes(peer):
            buffer += self._read(peer, missing)
        end = _HEADER_BYTES + int.from_bytes(buffer[:_HEADER_BYTES])
        frame = buffer[_HEADER_BYTES:end]
        del buffer[:end]
        return frame

    def _largest_frame(self, peer: int) -> int:
        return self._imports[peer] * self._node_bytes + 4 * self._link_counts[peer] * self._trials + _ENVELOPE_BYTES

    def _missing_bytes(self, peer: int) -> int:
        """Return how many bytes of the frame from `peer` have yet to be read: 0 if it is all in the buffer.

        Until the frame's length has arrived, return the largest size allowed. A longer frame raises `LinkError`.
        """
        buffer = self._buffers[peer]
        largest = self._largest_frame(peer)
        if len(buffer) < _HEADER_BYTES:
            return largest
        size = int.from_bytes(buffer[:_HEADER_BYTES])
        if size > largest:
            raise self._link_error(peer, f"carried a frame of {size:,} bytes, where {largest:,} is the most")
        return max(0, _HEADER_BYTES + size - len(buffer))

    def _finish_sending(self, unsent: dict[int, memoryview]) -> None:
        """Send `unsent`, the bytes for each peer that did not fit in its socket's buffer at the first try.

        Incoming frames are read meanwhile, as two actors that only sent to each other would wait for ever.
        """
        peers = {link.fileno(): peer for peer, link in self._sockets.items()}
        while unsent:
            poll = select.poll()
            for number, peer in peers.items():
                wanted = select.POLLOUT if peer in unsent else 0
                if self._missing_bytes(peer):
                    wanted |= select.POLLIN
                if wanted:
                    poll.register(number, wanted)
            ready = poll.poll(self._timeout * 1000)
            if not ready:
                raise self._timeout_error(next(iter(unsent)))
            for number, events in ready:
                peer = peers[number]
                if events & ~select.POLLOUT:
                    self._buffers[peer] += self._read(peer, self._missing_bytes(peer) or 1)
                if events & select.POLLOUT:
                    unsent[peer] = unsent[peer][self._send(peer, unsent[peer]) :]
                    if not unsent[peer]:
                        del unsent[peer]

    def _socket_error(self, peer: int, error: OSError) -> LinkError:
        if isinstance(error, BlockingIOError):  # which is how the kernel's time-out shows
            return self._timeout_error(peer)
        return self._link_error(peer, f"broke ({error.strerror})")

    def _timeout_error(self, peer: int) -> LinkError:
        return self._link_error(peer, f"was silent for {self._timeout:.0f} s")

    def _link_error(self, peer: int, what: str) -> LinkError:
        return LinkError(f"The link to actor {peer} on {self._invitation.peers[peer][0]} {what}.")

    def close(self) -> None:
        """Close every connection, which the peers notice at once."""
        for link in self._sockets.values():
            link.close()
