"""Opening the links between actors. Only a peer that holds the run's secret gets one.

Of two neighbours, the lower-numbered connects and sends a greeting, and the other answers with its own. A greeting is
the sender's number and an HMAC of the attempt and both numbers, so it is of no use for another link or after a
recovery. The port is open only until every neighbour has connected.

On Linux, actors on one machine use a Unix socket in place of TCP, which halves the kernel's work for a message. The
greetings and frames are the same.
"""

import contextlib
import hmac
import selectors
import socket
import sys
import time
from collections.abc import Mapping
from dataclasses import dataclass, field

_GREETING_BYTES = 4 + 32  # the sender's number, and an HMAC-SHA256
_BACKLOG = 4096
_MOST_UNVERIFIED = 200  # incoming connections, beyond one for each peer


class LinkError(Exception):
    """A neighbour is gone or silent, or sent something that is not the expected frame."""


@dataclass(frozen=True)
class Invitation:
    """What one actor needs in order to open its links.

    Attributes
    ----------
    secret : bytes
        The key that all the actors of the run share.
    attempt : int
        A number that changes whenever the links are opened anew, so that older traffic is rejected.
    me : int
        This actor's number.
    peers : mapping of int to (str, int)
        The host and port of each neighbouring actor, by its number.
    patience : float
        How long to wait for the peers, in seconds.
    nearby : mapping of int to bytes
        For each peer on this machine that has one, the name of its socket from `listen_nearby`.
    """

    secret: bytes
    attempt: int
    me: int
    peers: Mapping[int, tuple[str, int]]
    patience: float
    nearby: Mapping[int, bytes] = field(default_factory=dict)

    def greeting(self, sender: int, receiver: int) -> bytes:
        """Return the bytes with which actor `sender` authenticates itself to actor `receiver`."""
        return sender.to_bytes(4) + hmac.digest(self.secret, f"{self.attempt}:{sender}>{receiver}".encode(), "sha256")


def listen(host: str) -> socket.socket:
    """Open a TCP socket that listens on a free port at this IP address."""
    return socket.create_server((host, 0), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=_BACKLOG)


def listen_nearby() -> socket.socket | None:
    """Open a Unix socket that listens under a free name, or return None if the system has no such names.

    The name is in Linux's abstract namespace, so that a killed actor leaves no file behind.
    """
    if sys.platform == "linux":
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
            listener.bind("")
            listener.listen(_BACKLOG)
            return listener.dup()
    return None


def _dial(invitation: Invitation, peer: int, seconds: float) -> socket.socket:
    """Connect to a peer by its Unix socket, or by TCP if it has none or a sandbox keeps that out of reach."""
    if name := invitation.nearby.get(peer):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX) as link:
            link.settimeout(seconds)
            link.connect(name)
            return link.dup()
    return socket.create_connection(invitation.peers[peer], seconds)


def connect(
    listener: socket.socket, invitation: Invitation, nearby: socket.socket | None = None
) -> dict[int, socket.socket]:
    """Open an authenticated connection to each peer, and close the listeners whether or not that succeeds.

    Parameters
    ----------
    listener : socket
        From `listen`.
    nearby : socket, optional
        From `listen_nearby`.

    Returns
    -------
    dict of int to socket
        A non-blocking socket for each peer, by its number.

    Raises
    ------
    LinkError
        If a peer cannot be reached, fails the handshake, or does not connect in time.
    """
    with contextlib.closing(_Handshakes([listener, nearby] if nearby else [listener], invitation)) as handshakes:
        return handshakes.complete()


class _Handshakes:
    """One actor's handshakes with all its peers, which proceed concurrently."""

    def __init__(self, listeners: list[socket.socket], invitation: Invitation) -> None:
        self._listeners = listeners
        self._invitation = invitation
        self._selector = selectors.DefaultSelector()
        self._unverified: dict[socket.socket, bytes] = {}  # the part of each connection's greeting that has arrived
        self._outgoing: dict[socket.socket, int] = {}  # the peer of each connection that this actor opened
        self._links: dict[int, socket.socket] = {}

    def complete(self) -> dict[int, socket.socket]:
        """Connect to the higher-numbered peers, accept the lower-numbered, and return the sockets by peer number.

        Raises `LinkError` if a peer cannot be reached, refuses its link, or does not connect in time.
        """
        invitation = self._invitation
        deadline = time.monotonic() + invitation.patience
        for listener in self._listeners:
            listener.setblocking(False)
            self._selector.register(listener, selectors.EVENT_READ)
        for peer, address in invitation.peers.items():
            if peer > invitation.me:
                try:
                    link = _dial(invitation, peer, max(0.01, deadline - time.monotonic()))
                    self._outgoing[link] = peer
                    self._watch(link)
                    link.sendall(invitation.greeting(invitation.me, peer))
                except OSError as error:
                    raise LinkError(f"Actor {peer} cannot be reached at {address[0]}:{address[1]}: {error}.") from error
        while missing := invitation.peers.keys() - self._links.keys():
            if time.monotonic() > deadline:
                raise LinkError(f"Actor {min(missing)} on {invitation.peers[min(missing)][0]} did not open its link.")
            for key, _ in self._selector.select(0.5):
                assert isinstance(key.fileobj, socket.socket)
                if key.fileobj in self._listeners:
                    self._accept(key.fileobj)
                elif key.fileobj in self._unverified:
                    self._read_greeting(key.fileobj)
        links = self._links
        self._links = {}  # so that `close` leaves them open
        return links

    def _watch(self, link: socket.socket) -> None:
        link.setblocking(False)
        self._unverified[link] = b""
        self._selector.register(link, selectors.EVENT_READ)

    def _unwatch(self, link: socket.socket) -> bytes:
        self._selector.unregister(link)
        return self._unverified.pop(link)

    def _accept(self, listener: socket.socket) -> None:
        with contextlib.suppress(OSError):
            self._watch(listener.accept()[0])
        incoming = [link for link in self._unverified if link not in self._outgoing]
        # Drop the oldest, so that idle connections cannot crowd the peers out.
        if len(incoming) > _MOST_UNVERIFIED + len(self._invitation.peers):
            self._unwatch(incoming[0])
            incoming[0].close()

    def _read_greeting(self, link: socket.socket) -> None:
        """Read what has arrived on `link` of the greeting, the bytes with which a peer proves who it is.

        Once the greeting is whole or the connection ends, keep the link if it is an expected peer's, and greet back if
        that peer opened it. Otherwise close it, and raise `LinkError` if this actor opened it.
        """
        try:
            piece = link.recv(_GREETING_BYTES - len(self._unverified[link]))
        except OSError:
            piece = b""
        self._unverified[link] += piece
        if piece and len(self._unverified[link]) < _GREETING_BYTES:
            return
        greeting = self._unwatch(link)
        invitation = self._invitation
        peer = self._outgoing.get(link, int.from_bytes(greeting[:4]))
        awaited = (
            peer in invitation.peers and peer not in self._links and (link in self._outgoing or peer < invitation.me)
        )
        if not (awaited and hmac.compare_digest(greeting, invitation.greeting(peer, invitation.me))):
            link.close()
            if link in self._outgoing:
                raise LinkError(f"Actor {peer} on {invitation.peers[peer][0]} refused its link.")
            return
        self._links[peer] = link
        if link not in self._outgoing:
            with contextlib.suppress(OSError):  # a peer that has died shows in the first round
                link.sendall(invitation.greeting(invitation.me, peer))

    def close(self) -> None:
        """Close every socket that has not been handed to the caller."""
        for link in (*self._listeners, *self._unverified, *self._links.values()):
            link.close()
        self._selector.close()
