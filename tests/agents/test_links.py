"""The links, over real sockets."""

import contextlib
import socket
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import msgpack
import numpy as np
import pytest

from netsim.diffusion.messaging.wiring import Packet
from netsim_agents.transport.handshake import Invitation, LinkError, connect, listen
from netsim_agents.transport.links import TcpLinks

SMALL = Packet(np.ones((1, 2, 1)))


@pytest.fixture
def pool():
    with ThreadPoolExecutor(4) as threads:
        yield threads


def invite(count, patience=10):
    listeners = [listen("127.0.0.1") for _ in range(count)]
    everyone = dict(enumerate(listener.getsockname() for listener in listeners))
    return listeners, [
        Invitation(b"secret", 1, me, {p: everyone[p] for p in everyone if p != me}, patience) for me in everyone
    ]


@contextlib.contextmanager
def linked(pool, listeners, invitations):
    sockets = list(pool.map(connect, listeners, invitations))
    links = [TcpLinks(own, told, dict.fromkeys(told.peers, 1)) for own, told in zip(sockets, invitations, strict=True)]
    yield links, sockets
    for each in links:
        each.close()


@pytest.mark.slow
def test_messages_far_larger_than_a_sockets_buffer_do_not_deadlock(pool):
    packets = [
        Packet(np.full((1, 2000, 1000), float(me)), np.full((1, 1000), me == 1) if me else None) for me in range(3)
    ]
    with linked(pool, *invite(3)) as (links, _):

        def talk(me):
            return [links[me].exchange({peer: packets[me] for peer in range(3) if peer != me}) for _ in range(3)][-1]

        heard = list(pool.map(talk, range(3)))
    np.testing.assert_array_equal(heard[2].messages, np.concatenate([packets[0].messages, packets[1].messages]))
    assert heard[2].silent.all(axis=1).tolist() == [False, True]


def test_strangers_are_dropped_and_the_peer_gets_through(pool):
    listeners, invitations = invite(2)
    wrong = [replace(invitations[0], secret=b"guess"), replace(invitations[0], attempt=0)]
    strangers = []
    for data in [b"GET / HTTP/1.1\r\n" * 9, b"\xff" * 9000, *(each.greeting(0, 1) for each in wrong), *[b""] * 300]:
        strangers.append(socket.create_connection(listeners[1].getsockname(), 10))
        strangers[-1].sendall(data)
    with linked(pool, listeners, invitations) as (links, _):
        heard = list(pool.map(lambda me: links[me].exchange({1 - me: SMALL}), range(2)))
    assert heard[1].messages.tolist() == SMALL.messages.tolist()
    for stranger in strangers:
        with stranger, contextlib.suppress(ConnectionResetError):
            assert stranger.recv(99) == b""


def test_a_listener_without_the_secret_is_refused(pool):
    listeners, invitations = invite(2, patience=1)
    impostor = pool.submit(connect, listeners[1], replace(invitations[1], secret=b"guess"))
    with pytest.raises(LinkError, match="refused"):
        connect(listeners[0], invitations[0])
    assert "did not open" in str(impostor.exception())


def frame(*fields):
    body = msgpack.packb(fields)
    return len(body).to_bytes(4) + body


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ((2**31).to_bytes(4), "frame of 2,147,483,648 bytes"),
        (frame(0, 1, bytes(16), None), "stale"),
        (frame(1, 7, bytes(16), None), "stale"),
        (frame(1, 1, bytes(8), None), "malformed"),
        ((3).to_bytes(4) + b"\xc1\xc1\xc1", "malformed"),
        (b"\0\0", "silent"),
    ],
)
def test_a_bad_frame_is_never_used(pool, data, message):
    with linked(pool, *invite(2)) as (links, sockets):
        links[0].set_timeout(0.2)
        sockets[1][0].sendall(data)
        with pytest.raises(LinkError, match=message):
            links[0].exchange({1: SMALL})
