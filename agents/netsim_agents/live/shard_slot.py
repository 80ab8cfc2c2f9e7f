"""One shard's place in a live run, and the process that holds it now."""

import time
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any, Literal

from netsim.diffusion.live.record import Entry, Schedule, Sent, Through
from netsim.diffusion.spec import ShardSpec
from netsim_agents.actors.pool import Actor
from netsim_agents.live.actor import Ready
from netsim_agents.live.datagrams import Address
from netsim_agents.live.host_agent import Piece, Wanted
from netsim_agents.live.records import Cursor, Decoder
from netsim_agents.live.site import Site


class ShardSlot:
    actor: Actor
    site: Site
    call: Future[Any]  # the one that the actor is in
    address: Address

    def __init__(self, number: int, spec: ShardSpec, secret: bytes, kills: Sequence[int]) -> None:
        self.number, self.spec, self._secret, self._kills = number, spec, secret, kills
        self.state: Literal["vacant", "starting", "running", "done"] = "vacant"
        self.life, self.round = -1, 0  # the last round that anything is known of
        self.heard_at = self.vacant_since = 0.0

    @property
    def name(self) -> str:
        return f"{self.number}-{self.life}"

    def prepare(self, actor: Actor, site: Site, passed: int) -> Any:
        self.actor, self.site, self.state, self.life = actor, site, "starting", self.life + 1
        call = actor.handle.prepare.remote(self.spec, site.machine.host, self._secret, self.number, self.life, passed)
        self.call, self.heard_at = call.future(), time.monotonic()
        return call

    def note_ready(self, ready: Ready) -> None:
        self.actor.pid, self.address = ready.pid, Address(self.site.machine.host, ready.port, self.life)

    def launch(self, schedule: Schedule, first: int) -> None:
        theirs, record = schedule._replace(start=schedule.start + self.site.offset), self.site.folder / self.name
        self.call = self.actor.handle.keep_pace.remote(theirs, first, record, self._kills).future()
        self.state, self.first, self.heard_at = "running", first, schedule.begins(first)
        self._cursor, self._decoder, self.condemned = Cursor(), Decoder(), False

    def wanted(self, patience: float) -> Wanted:
        """Silence counts up to the last question, so that a command that was itself held up kills nobody."""
        self.condemned |= self.site.asked_at - self.heard_at > patience
        return Wanted(self.actor.pid, self._cursor, self.condemned)

    def hear(self, piece: Piece) -> list[Entry]:
        entries, self._cursor = list(self._decoder.feed(piece.data)), piece.cursor
        self.round = next((each.round for each in reversed(entries) if isinstance(each, Sent | Through)), self.round)
        if piece.data:
            self.heard_at = max(self.heard_at, time.monotonic())
        if entries and isinstance(entries[-1], Through):
            self.state = "done"
        return entries

    def staged_kill(self, now: int) -> int | None:
        """The round of the first that this process has lived to see."""
        return next((at for at in self._kills if self.first <= at <= now + 1), None)

    def is_stuck(self, patience: float) -> bool:
        """While it starts. It may have many rounds to catch up with, so each try gets longer than all before it."""
        return time.monotonic() - self.heard_at > patience + (self.heard_at - self.vacant_since)
