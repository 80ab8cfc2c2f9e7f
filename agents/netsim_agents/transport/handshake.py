"""Opening the links between actors. Only a peer that holds the run's secret gets one.

Of two neighbours, the lower-numbered dials and sends its number with a proof, and the other answers with its own. A
proof is an HMAC of the attempt and both numbers, so it is of no use for another link or after a recovery. The port
is open only until every neighbour has come.
"""

import contextlib
import hmac
import selectors
import socket
import time
from collections.abc import Mapping
from dataclasses import dataclass

_GREETING = 4 + 32
_MOST_STRANGERS = 200


class LinkError(Exception):
    """A neighbour is gone or silent, or sent something that is not the expected frame."""


@dataclass(frozen=True)
class Invitation:
    secret: bytes
    attempt: int
    me: int
    peers: Mapping[int, tuple[str, int]]
    patience: float

    def greeting(self, sender: int, receiver: int) -> bytes:
        return sender.to_bytes(4) + hmac.digest(self.secret, f"{self.attempt}:{sender}>{receiver}".encode(), "sha256")


def listen(host: str) -> socket.socket:
    return socket.create_server((host, 0), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=4096)


def connect(listener: socket.socket, invitation: Invitation) -> dict[int, socket.socket]:
    """A socket for each peer. The listener is closed either way."""
    with listener, contextlib.closing(_Meeting(listener, invitation)) as meeting:
        return meeting.hold()


class _Meeting:
    def __init__(self, listener: socket.socket, invitation: Invitation) -> None:
        self._listener, self._invitation = listener, invitation
        self._selector = selectors.DefaultSelector()
        self._heard: dict[socket.socket, bytes] = {}  # from those that have yet to prove themselves
        self._dialled: dict[socket.socket, int] = {}
        self._links: dict[int, socket.socket] = {}

    def hold(self) -> dict[int, socket.socket]:
        invitation, deadline = self._invitation, time.monotonic() + self._invitation.patience
        self._listener.setblocking(False)
        self._selector.register(self._listener, selectors.EVENT_READ)
        for peer, address in invitation.peers.items():
            if peer > invitation.me:
                try:
                    link = socket.create_connection(address, max(0.01, deadline - time.monotonic()))
                    self._dialled[link] = peer
                    self._watch(link)
                    link.sendall(invitation.greeting(invitation.me, peer))
                except OSError as error:
                    raise LinkError(f"Actor {peer} cannot be reached at {address[0]}:{address[1]}: {error}.") from error
        while missing := invitation.peers.keys() - self._links.keys():
            if time.monotonic() > deadline:
                raise LinkError(f"Actor {min(missing)} on {invitation.peers[min(missing)][0]} did not open its link.")
            for key, _ in self._selector.select(0.5):
                if key.fileobj is self._listener:
                    self._accept()
                elif isinstance(key.fileobj, socket.socket) and key.fileobj in self._heard:
                    self._read(key.fileobj)
        links, self._links = self._links, {}
        return links

    def _watch(self, link: socket.socket) -> None:
        link.setblocking(False)
        self._heard[link] = b""
        self._selector.register(link, selectors.EVENT_READ)

    def _release(self, link: socket.socket) -> bytes:
        self._selector.unregister(link)
        return self._heard.pop(link)

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            self._watch(self._listener.accept()[0])
        strangers = [link for link in self._heard if link not in self._dialled]
        if len(strangers) > _MOST_STRANGERS + len(self._invitation.peers):  # idle connections must not crowd peers out
            self._release(strangers[0])
            strangers[0].close()

    def _read(self, link: socket.socket) -> None:
        try:
            piece = link.recv(_GREETING - len(self._heard[link]))
        except OSError:
            piece = b""
        self._heard[link] += piece
        if piece and len(self._heard[link]) < _GREETING:
            return
        greeting, invitation = self._release(link), self._invitation
        peer = self._dialled.get(link, int.from_bytes(greeting[:4]))
        awaited = (
            peer in invitation.peers and peer not in self._links and (link in self._dialled or peer < invitation.me)
        )
        if not (awaited and hmac.compare_digest(greeting, invitation.greeting(peer, invitation.me))):
            link.close()
            if link in self._dialled:
                raise LinkError(f"Actor {peer} on {invitation.peers[peer][0]} refused its link.")
            return
        self._links[peer] = link
        if link not in self._dialled:
            with contextlib.suppress(OSError):  # a peer that has died shows in the first round
                link.sendall(invitation.greeting(invitation.me, peer))

    def close(self) -> None:
        for link in (*self._heard, *self._links.values()):
            link.close()
        self._selector.close()
