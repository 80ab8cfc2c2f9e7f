"""The command's view of one shard in a live run, and of the process that holds it at present."""

import time
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any, Literal

from netsim.diffusion.live.record import Entry, Schedule, Sent, Through
from netsim.diffusion.spec import ShardSpec
from netsim_agents.actors.pool import Actor
from netsim_agents.live.actor import Ready
from netsim_agents.live.datagrams import Address
from netsim_agents.live.host_agent import RecordChunk, RecordRequest
from netsim_agents.live.machine import LiveMachine
from netsim_agents.live.records import Cursor, Decoder


class ShardSlot:
    """Tracks one shard of a live run, whose actor may die and be replaced.

    Its `state` goes from "vacant" (no actor) to "starting" and "running", and then to "done", or back to "vacant" if
    the actor dies.

    Parameters
    ----------
    number : int
        The number of its actor.
    secret : bytes
        The run's key.
    kills : sequence of int
        The rounds in which the scenario kills its process.
    most_senders : int
        As for `DatagramSocket`.

    Attributes
    ----------
    generation : int
        How many processes have held it before the present one.
    round : int
        The last round that the shard is known to have run or missed.
    call : Future
        The latest Ray call on its actor: `prepare` or `run_rounds`.
    timed_out : bool
        Whether its process has been silent for so long that it is being killed.
    """

    actor: Actor
    host: LiveMachine
    call: Future[Any]
    address: Address

    def __init__(self, number: int, spec: ShardSpec, secret: bytes, kills: Sequence[int], most_senders: int) -> None:
        self.number = number
        self.spec = spec
        self.state: Literal["vacant", "starting", "running", "done"] = "vacant"
        self.generation = -1
        self.round = 0
        self.heard_at = 0.0
        self.vacant_since = 0.0
        self.timed_out = False
        self._secret = secret
        self._kills = kills
        self._most_senders = most_senders

    @property
    def record_name(self) -> str:
        """The name of the present process's record."""
        return f"{self.number}-{self.generation}"

    def prepare(self, actor: Actor, host: LiveMachine, missed: int) -> Any:
        """Ask the new `actor` on `host` to build the shard, and return Ray's reference to that call.

        `missed` is the number of rounds that are over already.
        """
        self.actor = actor
        self.host = host
        self.state = "starting"
        self.generation += 1
        call = actor.handle.prepare.remote(
            self.spec, host.machine.host, self._secret, self.number, self.generation, missed, self._most_senders
        )
        self.call = call.future()
        self.heard_at = time.monotonic()
        return call

    def note_ready(self, ready: Ready) -> None:
        """Store the process ID and the UDP address that the actor reported in answer to `prepare`."""
        self.actor.pid = ready.pid
        self.address = Address(self.host.machine.host, ready.port, self.generation)

    def launch(self, schedule: Schedule, first: int) -> None:
        """Let the actor run the rounds from `first` on. The schedule is by the command's clock."""
        by_its_clock = schedule._replace(start=schedule.start + self.host.clock_offset)
        record = self.host.folder / self.record_name
        self.call = self.actor.handle.run_rounds.remote(by_its_clock, first, record, self._kills).future()
        self.state = "running"
        self.heard_at = schedule.begins(first)
        self.timed_out = False
        self._first_round = first
        self._cursor = Cursor()
        self._decoder = Decoder()

    def request(self, patience: float) -> RecordRequest:
        """Build the request to the host agent for the unread part of this actor's record.

        If the record has not grown for `patience` seconds, set `timed_out` and ask for the process to be killed too.
        That time is counted up to the last request and not up to now, so that a delay in the command itself kills no
        actor.
        """
        if self.host.asked_at - self.heard_at > patience:
            self.timed_out = True
        return RecordRequest(self.actor.pid, self._cursor, self.timed_out)

    def read(self, chunk: RecordChunk) -> list[Entry]:
        """Decode `chunk`, the next part of the actor's record, and return its entries.

        This also updates `round` and the time when the actor was last heard from, and sets `state` to "done" if the
        actor has finished its rounds.
        """
        entries = list(self._decoder.feed(chunk.data))
        self._cursor = chunk.cursor
        self.round = next((each.round for each in reversed(entries) if isinstance(each, Sent | Through)), self.round)
        if chunk.data:
            self.heard_at = max(self.heard_at, time.monotonic())
        if entries and isinstance(entries[-1], Through):
            self.state = "done"
        return entries

    def staged_kill(self, now: int) -> int | None:
        """Return the round in which the scenario asked for this process to be killed, or None if no kill was due.

        A kill counts if it falls between the process's first round and the round after `now`, the current one.
        """
        return next((at for at in self._kills if self._first_round <= at <= now + 1), None)

    def is_stuck(self, patience: float) -> bool:
        """Tell whether the new actor has been starting for over `patience` seconds plus the time of earlier tries.

        The limit grows with each try because a replacement may have many missed rounds to catch up with.
        """
        earlier_tries = self.heard_at - self.vacant_since
        return time.monotonic() - self.heard_at > patience + earlier_tries
