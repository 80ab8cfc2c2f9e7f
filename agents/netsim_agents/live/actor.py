"""The node actor of a live run. It keeps the pace by its own clock, and waits for nobody."""

import copy
import math
import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from netsim.diffusion.live.inbox import Delivery, Inbox
from netsim.diffusion.live.record import Schedule, Status, Through
from netsim.diffusion.live.shard import LiveShard
from netsim.diffusion.spec import ShardSpec
from netsim_agents.actors.node import LinkedActor
from netsim_agents.live.datagrams import DatagramSocket
from netsim_agents.live.notices import NoticeFile
from netsim_agents.live.records import Writer

_STATUS_SECONDS = 0.25


class Ready(NamedTuple):
    """An actor's answer to `LiveActor.prepare`: its process ID, and the UDP port that it listens on."""

    pid: int
    port: int


class LiveActor(LinkedActor):
    """Runs one shard live. The ordinary links serve only to compute the basis beforehand; the rounds use datagrams."""

    _live: LiveShard
    _socket: DatagramSocket

    def prepare(
        self, spec: ShardSpec, host: str, secret: bytes, actor: int, generation: int, missed: int, most_senders: int
    ) -> Ready:
        """Build the shard, and open its socket.

        Parameters
        ----------
        host, secret, actor, generation, most_senders
            As for `DatagramSocket`.
        missed : int
            The number of rounds that are over already.
        """
        with self.working():
            self._busy = _dry_run(copy.deepcopy(spec))
            self.printed.take()
            self._live = LiveShard(copy.deepcopy(spec), successor=generation > 0)
            self._live.miss_rounds(missed)
            self._socket = DatagramSocket(host, secret, actor, generation, self._live, most_senders)
            return Ready(os.getpid(), self._socket.port)

    def run_rounds(self, schedule: Schedule, first: int, record: Path, kills: Sequence[int]) -> None:
        """Run each round at its scheduled time, and skip any round whose time has already passed.

        Parameters
        ----------
        schedule : Schedule
            By this machine's clock.
        first : int
            The first round of this process.
        record : pathlib.Path
            The path of its record, to which it appends what it sent and received, and its state.
        kills : sequence of int
            The rounds in which the scenario kills this shard's process.
        """
        live = self._live
        writer = Writer(record)
        notice_file = NoticeFile(record.parent)
        inbox = Inbox(len(live.links_from), first)
        killed_at = min((at for at in kills if at >= first), default=math.inf)
        with self.working():
            writer.write(self._status(inbox))
            time.sleep(max(0.0, schedule.begins(first) - time.monotonic()))
            reported_at = time.monotonic()
            round_ = max(first, schedule.round_at(time.monotonic()))
            while round_ <= schedule.rounds:
                if round_ >= killed_at:
                    self.die()
                live.miss_rounds(round_ - 1)
                began = time.thread_time()
                notices = notice_file.read()
                self._socket.addresses = list(notices.addresses)
                if redesigned := live.redesign(notices.design_in(round_)):
                    writer.write(redesigned)
                sent, messages = live.open_round()
                writer.write(sent)
                self._socket.send(round_, messages, live.message_bytes, schedule.begins(round_ + 1), inbox)
                self._socket.listen(schedule.begins(round_ + 1), inbox, round_)
                writer.write(live.close_round(inbox.take(round_)))
                self._busy = time.thread_time() - began
                if time.monotonic() - reported_at > _STATUS_SECONDS:
                    writer.write(self._status(inbox))
                    reported_at = time.monotonic()
                round_ = max(round_ + 1, schedule.round_at(time.monotonic()))
            writer.write(self._status(inbox))
            writer.write(Through(schedule.rounds))
            writer.close()

    def _status(self, inbox: Inbox) -> Status:
        shard = self._live.shard
        if overflows := self._socket.new_overflows():
            inbox.dropped["overflowed"] += overflows
        status = Status(shard.error(), self._busy, dict(inbox.dropped), shard.warnings, self.printed.take())
        inbox.dropped.clear()
        return status


def _dry_run(spec: ShardSpec) -> float:
    """Run one round on a throwaway shard, and return the processor time that it took, in seconds.

    This warms up the code, so that the first real round is no slower than the rest.
    """
    shard = LiveShard(spec)
    began = time.thread_time()
    shard.open_round()
    shard.close_round(Delivery([None] * len(shard.links_from), [], []))
    return time.thread_time() - began
