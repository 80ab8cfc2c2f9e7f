"""The links, over real sockets."""

import contextlib
import math
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import msgpack
import numpy as np
import pytest

from netsim.diffusion.messaging.wiring import Packet
from netsim_agents.transport import handshake
from netsim_agents.transport.handshake import Invitation, LinkError, connect, listen, listen_nearby
from netsim_agents.transport.links import SocketLinks

SMALL = Packet(np.ones((1, 2, 1)))


@pytest.fixture
def pool():
    with ThreadPoolExecutor(4) as threads:
        yield threads


@pytest.fixture(params=[socket.AF_INET, socket.AF_UNIX], ids=["tcp", "unix"])
def family(request):
    if request.param == socket.AF_UNIX and sys.platform != "linux":
        pytest.skip("needs Linux's abstract sockets")
    return request.param


def invite(family, count):
    """Each actor's arguments for `connect`: its listener, its invitation, and its Unix listener or None."""
    listeners = [listen("127.0.0.1") for _ in range(count)]
    nearby = [listen_nearby() if family == socket.AF_UNIX else None for _ in range(count)]
    names = {peer: each.getsockname() for peer, each in enumerate(nearby) if each}
    everyone = dict(enumerate(listener.getsockname() for listener in listeners))
    invitations = [
        Invitation(b"secret", 1, me, {p: everyone[p] for p in everyone if p != me}, 100, names) for me in everyone
    ]
    return listeners, invitations, nearby


@contextlib.contextmanager
def linked(pool, listeners, invitations, nearby):
    sockets = list(pool.map(connect, listeners, invitations, nearby))
    assert {link.family for own in sockets for link in own.values()} == {(nearby[-1] or listeners[-1]).family}
    links = [
        SocketLinks(own, told, dict.fromkeys(told.peers, 1)) for own, told in zip(sockets, invitations, strict=True)
    ]
    yield links, sockets
    for each in links:
        each.close()


@pytest.mark.slow
def test_messages_far_larger_than_a_sockets_buffer_do_not_deadlock(pool, family):
    packets = [
        Packet(np.full((1, 2000, 1000), float(me)), np.full((1, 1000), me == 1) if me else None) for me in range(3)
    ]
    with linked(pool, *invite(family, 3)) as (links, _):

        def talk(me):
            return [links[me].exchange({peer: packets[me] for peer in range(3) if peer != me}) for _ in range(3)][-1]

        heard = list(pool.map(talk, range(3)))
    np.testing.assert_array_equal(heard[2].messages, np.concatenate([packets[0].messages, packets[1].messages]))
    assert heard[2].silent.all(axis=1).tolist() == [False, True]


def test_strangers_are_dropped_and_the_peer_gets_through(pool, family):
    listeners, invitations, nearby = invite(family, 2)
    wrong = [replace(invitations[0], secret=b"guess"), replace(invitations[0], attempt=0)]
    strangers = []
    for data in [b"GET / HTTP/1.1\r\n" * 9, b"\xff" * 9000, *(each.greeting(0, 1) for each in wrong), *[b""] * 300]:
        strangers.append(socket.socket(family))
        strangers[-1].settimeout(100)
        strangers[-1].connect((nearby[1] or listeners[1]).getsockname())
        strangers[-1].sendall(data)
    with linked(pool, listeners, invitations, nearby) as (links, _):
        heard = list(pool.map(lambda me: links[me].exchange({1 - me: SMALL}), range(2)))
    assert heard[1].messages.tolist() == SMALL.messages.tolist()
    for stranger in strangers:
        with stranger, contextlib.suppress(ConnectionResetError):
            assert stranger.recv(99) == b""


def test_a_listener_without_the_secret_is_refused(pool, family, monkeypatch):
    listeners, invitations, nearby = invite(family, 2)
    impostor = pool.submit(connect, listeners[1], replace(invitations[1], secret=b"guess"), nearby[1])
    with pytest.raises(LinkError, match="refused"):
        connect(listeners[0], invitations[0], nearby[0])
    monkeypatch.setattr(handshake, "time", SimpleNamespace(monotonic=lambda: math.inf))  # its patience is over
    assert "did not open" in str(impostor.exception())


def test_a_unix_socket_that_is_out_of_reach_gives_way_to_tcp(pool):
    listeners, invitations, nearby = invite(socket.AF_UNIX, 2)
    for listener in filter(None, nearby):
        listener.close()
    with linked(pool, listeners, invitations, [None, None]) as (links, _):
        heard = list(pool.map(lambda me: links[me].exchange({1 - me: SMALL}), range(2)))
    assert heard[0].messages.tolist() == SMALL.messages.tolist()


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
def test_a_bad_frame_is_never_used(pool, family, data, message):
    with linked(pool, *invite(family, 2)) as (links, sockets):
        links[0].set_timeout(0.2)
        sockets[1][0].sendall(data)
        with pytest.raises(LinkError, match=message):
            links[0].exchange({1: SMALL})
    with linked(pool, *invite(family, 2)) as (links, sockets):
        links[0].set_timeout(0.2)
        sockets[1][0].sendall(data)
        with pytest.raises(LinkError, match=message):
            links[0].in_place(SMALL.messages, np.zeros((1, 2, 1)))()


@pytest.mark.parametrize("dtype", [float, complex])
def test_exchanging_in_place_works_with_peers_of_either_kind(pool, family, dtype):
    sent = np.random.default_rng(0).normal(size=(300, 3, 1, 2, 4)).astype(dtype)  # past msgpack's one-byte integers
    with linked(pool, *invite(family, 3)) as (links, sockets):

        def talk(me):
            own, heard, log = np.zeros((1, 2, 4), dtype), np.zeros((2, 2, 4), dtype), []
            exchange = links[me].in_place(own, heard)
            for messages in sent[:, me]:
                own[:] = messages
                if me < 2:
                    exchange()
                log.append(heard.copy() if me < 2 else links[me].exchange({0: Packet(own), 1: Packet(own)}).messages)
            return log

        for me, log in enumerate(pool.map(talk, range(3))):
            np.testing.assert_array_equal(log, np.delete(sent, me, axis=1)[:, :, 0])
        assert links[0].in_place(np.zeros((1, 100, 100)), np.zeros((2, 100, 100))) is None
        sockets[1][0].shutdown(socket.SHUT_WR)
        with pytest.raises(LinkError, match=r"actor 1 .* was closed"):
            links[0].in_place(np.zeros((1, 2, 4)), np.zeros((2, 2, 4)))()
