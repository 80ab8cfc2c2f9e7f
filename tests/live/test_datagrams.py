"""Real sockets on loopback, and real files."""

import socket
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netsim
from netsim import limits
from netsim.diffusion.live.inbox import OLDEST, Inbox
from netsim.diffusion.live.record import Combined, Through
from netsim.diffusion.live.shard import LiveShard
from netsim.planning.shards import shard_specs
from netsim_agents.live import records
from netsim_agents.live.datagrams import Address, DatagramSocket, seal
from tests.support.scenarios import small

SECRET, VALUES = b"s" * 32, np.arange(9.0).tobytes()


def shards(scenario):
    plan = netsim.plan(scenario)
    return [LiveShard(spec) for spec in shard_specs(plan, plan.basis, np.arange(14), [0] * 14)]


@pytest.fixture
def door():
    """Node 7 has one neighbour, node 6."""
    with (
        closing(DatagramSocket("127.0.0.1", SECRET, 7, 0, shards(small())[7])) as post,
        socket.socket(type=socket.SOCK_DGRAM) as out,
    ):
        post.addresses = [Address("127.0.0.1", 0, 1)] * 14

        def deliver(inbox, now, *datagrams):
            for datagram in datagrams:
                out.sendto(datagram, ("127.0.0.1", post.port))
            post.listen(time.monotonic() + 0.01, inbox, now)
            return inbox.take(now)

        yield deliver


def letter(round_, generation=1, receiver=7, sender=6, values=VALUES, silent=None, secret=SECRET):
    return seal(secret, msgpack.packb((generation, receiver, sender, round_, values, silent, None)))


def test_only_a_true_fresh_message_is_taken(door):
    inbox, good = Inbox(1, 1), letter(300)
    bad = {
        "forged": [
            letter(300, secret=b"t" * 32),
            good[:-1] + b"\x01",
            good[:40],
            letter(300, receiver=3),
            bytes(60_000),
        ],
        "malformed": [
            *(
                b"",
                b"hello",
                seal(SECRET, b"\xc1"),
                seal(SECRET, msgpack.packb(5)),
                letter("300"),
                letter(300, sender=2),
            ),
            *(letter(300, values=VALUES[:-8]), letter(300, values=7), letter(300, silent=b"x"), letter(300, sender=[])),
        ],
        "stale": [letter(300, generation=0), letter(299 - OLDEST)],
        "repeated": [good],
    }
    (packet,) = door(inbox, 300, good, *(datagram for group in bad.values() for datagram in group)).packets
    assert packet.messages.tolist() == [[[0, 1, 2], [3, 4, 5], [6, 7, 8]]]
    assert inbox.dropped == {why: len(group) for why, group in bad.items()}
    assert door(inbox, 301, good).packets == [None] and inbox.dropped["repeated"] == 2


def test_the_largest_message_that_is_allowed_arrives():
    sender, receiver = shards(
        small({"run.tick": 1, "run.trials": 2617}, faults=[{"kind": "sleep", "probability": 0.5}])
    )[6:8]
    with (
        closing(DatagramSocket("127.0.0.1", SECRET, 6, 9, sender)) as one,
        closing(DatagramSocket("127.0.0.1", SECRET, 7, 0, receiver)) as other,
    ):
        one.addresses = other.addresses = [Address("127.0.0.1", other.port, 0)] * 14
        (letter,) = [each for each in sender.open_round()[1] if each.peer == 7]
        one.send(limits.ROUNDS, [letter], sender.message_bytes, time.monotonic(), Inbox(1, 1))
        other.listen(time.monotonic() + 0.01, inbox := Inbox(1, 1), limits.ROUNDS)
    (packet,) = inbox.take(limits.ROUNDS).packets
    np.testing.assert_array_equal(packet.messages, letter.packet.messages)
    np.testing.assert_array_equal(packet.silent, letter.packet.silent)


class ClockWithoutStalls:
    """Stands in for the module `time`. It counts little of a pause in which no thread has read it."""

    sleep = staticmethod(time.sleep)

    def __init__(self):
        self._lock, self._read_at, self._now = threading.Lock(), time.monotonic(), 0.0

    def monotonic(self):
        with self._lock:
            before, self._read_at = self._read_at, time.monotonic()
            self._now += min(self._read_at - before, 0.25)
            return self._now


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts a socket's drops")
@pytest.mark.parametrize("paced", [False, True])
def test_under_linuxs_usual_cap_a_burst_overflows_unless_it_is_paced_and_each_overflow_is_counted(paced, monkeypatch):
    monkeypatch.setattr("netsim_agents.live.datagrams._BUFFER_BYTES", 212_992)
    nodes = shards(small({"run.tick": 1, "run.trials": 2000}, network={"generator": "complete"}))
    posts = [DatagramSocket("127.0.0.1", SECRET, me, 0, shard, 13) for me, shard in enumerate(nodes)]
    letters, inboxes = [shard.open_round()[1] for shard in nodes], [Inbox(13, 1) for _ in nodes]
    monkeypatch.setattr("netsim_agents.live.datagrams.time", clock := ClockWithoutStalls())
    until = clock.monotonic() + 3

    def one_round(me):
        posts[me].addresses = [Address("127.0.0.1", post.port, 0) for post in posts]
        posts[me].send(1, letters[me], nodes[me].message_bytes if paced else 0, until, inboxes[me])
        if paced:
            posts[me].listen(until, inboxes[me], 1)

    with ThreadPoolExecutor(14) as threads:
        list(threads.map(one_round, range(14)))
    for post, inbox in zip(posts, inboxes, strict=True):
        post.listen(0, inbox, 1)
        missing = sum(packet is None for packet in inbox.take(1).packets)
        assert post.new_overflows() == missing and (missing == 0) == paced and post.new_overflows() == 0
        post.close()


@given(st.lists(st.lists(st.integers(1, 12), max_size=3), min_size=12, max_size=12))
def test_each_round_uses_the_newest_unused_message_that_is_not_early(arrivals):
    inbox, come, used = Inbox(1, 1), set(), 0
    for now, rounds in enumerate(arrivals, 1):
        for round_ in rounds:
            inbox.put(0, round_, (round_,), now)
        come |= set(rounds)
        newest = max((each for each in come if used < each <= now), default=None)
        assert inbox.take(now).packets == [newest and (newest,)]
        used = newest or used


def test_a_record_is_read_whole_across_its_files_and_then_removed(tmp_path):
    writer, cursor, decoder, read = records.Writer(tmp_path / "r"), records.Cursor(), records.Decoder(), []
    for number in range(60):
        writer.write(Combined({"estimate": np.full((1, 9, 2000), number * 1j)}, [number], []))
        if number % 25 == 9:
            data, cursor, is_all = records.read_from(tmp_path / "r", cursor)
            read += decoder.feed(data)
    assert is_all and [(each.missing, each.state["estimate"].mean()) for each in read] == [
        ([n], n * 1j) for n in range(60)
    ]
    writer.write(Through(60))
    writer.write(Through(61))
    writer.close()
    assert list(decoder.feed(records.read_from(tmp_path / "r", cursor)[0][:-1])) == [Through(60)]
    assert len(list(tmp_path.iterdir())) <= 2
