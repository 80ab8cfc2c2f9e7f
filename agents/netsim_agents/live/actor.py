"""The node actor of a live run. It keeps the pace by its own clock, and waits for nobody."""

import copy
import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from netsim.diffusion.live.inbox import Delivery, Inbox
from netsim.diffusion.live.record import Schedule, Status, Through
from netsim.diffusion.live.shard import LiveShard
from netsim.diffusion.spec import ShardSpec
from netsim_agents.actors.node import NodeActor
from netsim_agents.live.address_file import AddressFile
from netsim_agents.live.datagrams import Post
from netsim_agents.live.records import Writer

_STATUS_SECONDS = 0.25


class Ready(NamedTuple):
    pid: int
    port: int


class LiveActor(NodeActor):
    _live: LiveShard
    _post: Post

    def prepare(self, spec: ShardSpec, host: str, secret: bytes, me: int, life: int, passed: int) -> Ready:
        """`passed` is the number of rounds that are over."""
        with self.working():
            self._busy = _rehearse(copy.deepcopy(spec))
            self.printed.take()
            self._live = LiveShard(copy.deepcopy(spec), successor=life > 0)
            self._live.sit_out(passed)
            self._post = Post(host, secret, me, life, self._live)
            return Ready(os.getpid(), self._post.port)

    def keep_pace(self, schedule: Schedule, first: int, record: Path, kills: Sequence[int]) -> None:
        """All the rounds from `first`. In any of `kills`, the process dies."""
        shard, post, writer, address_file = self._live, self._post, Writer(record), AddressFile(record.parent)
        inbox, doom = Inbox(len(shard.links_from), first), min((at for at in kills if at >= first), default=2**63)
        with self.working():
            writer.write(self._status(inbox))
            time.sleep(max(0.0, schedule.begins(first) - time.monotonic()))
            round_, reported = first - 1, time.monotonic()
            while (round_ := max(round_ + 1, schedule.round_at(time.monotonic()))) <= schedule.rounds:
                if round_ >= doom:
                    self.die()
                shard.sit_out(round_ - 1)
                began, post.addresses = time.thread_time(), address_file.read()
                sent, letters = shard.open_round()
                writer.write(sent)
                post.send(round_, letters, shard.message_bytes)
                post.listen(schedule.begins(round_ + 1), inbox, round_)
                writer.write(shard.close_round(inbox.take(round_)))
                self._busy = time.thread_time() - began
                if time.monotonic() - reported > _STATUS_SECONDS:
                    writer.write(self._status(inbox))
                    reported = time.monotonic()
            writer.write(self._status(inbox))
            writer.write(Through(schedule.rounds))
            writer.close()

    def _status(self, inbox: Inbox) -> Status:
        status = Status(self._live.error(), self._busy, dict(inbox.dropped), self._live.warnings, self.printed.take())
        inbox.dropped.clear()
        return status


def _rehearse(spec: ShardSpec) -> float:
    """A round that counts for nothing, so that the first true one is no slower than the rest. Returns its seconds."""
    shard, began = LiveShard(spec), time.thread_time()
    shard.open_round()
    shard.close_round(Delivery([None] * len(shard.links_from), [], []))
    return time.thread_time() - began
