"""One machine of a live run, as the command sees it through its host agent. Once the rounds run, nothing here waits."""

import time
from collections.abc import Sequence
from concurrent.futures import Future
from pathlib import Path
from typing import Any

import ray

from netsim_agents.actors.pool import ActorPool
from netsim_agents.cluster import pinned_to
from netsim_agents.live.datagrams import Address
from netsim_agents.live.host_agent import HostAgent, Piece, Wanted
from netsim_agents.placement import Machine

_CLOCK_READINGS = 8
_ANSWERS_WITHIN = 2.0  # seconds, on a machine that is fit for a successor


class Site:
    def __init__(self, machine: Machine, folder: Path, pool: ActorPool) -> None:
        self.machine, self.folder, self._pool = machine, folder, pool
        self.host_agent = self._start_host_agent()
        self.offset = self.uncertainty = 0.0  # of its clock from the command's
        self.asked_at = 0.0
        self._call: Future[dict[str, Piece]] | None = None
        self._unanswered_since: float | None = None
        self._is_dead = False

    def _start_host_agent(self) -> Any:
        return self._pool.remote(HostAgent).options(**pinned_to(self.machine.id)).remote(self.folder)

    def compare_clocks(self, seconds: float) -> None:
        """Cristian's method: the quickest exchange bounds the error by half its round trip."""
        self._pool.results([self.host_agent.clock.remote()], seconds)
        readings = []
        for _ in range(_CLOCK_READINGS):
            before = time.monotonic()
            (theirs,) = self._pool.results([self.host_agent.clock.remote()], seconds)
            half = (time.monotonic() - before) / 2
            readings.append((half, theirs - before - half))
        self.uncertainty, self.offset = min(readings)

    def ask(self, wanted: dict[str, Wanted], addresses: Sequence[Address]) -> "Future[dict[str, Piece]]":
        if self._call is None:
            self._call, self.asked_at = self.host_agent.fetch.remote(wanted, addresses).future(), time.monotonic()
            self._unanswered_since = self._unanswered_since or self.asked_at
        return self._call

    def answer(self) -> dict[str, Piece]:
        """Nothing, unless one has come."""
        if self._call is None or not self._call.done():
            return {}
        call, self._call = self._call, None
        error = call.exception()
        if error is None:
            self._unanswered_since = None
            return call.result()
        if isinstance(error, ray.exceptions.ActorUnschedulableError):
            self._is_dead = True
        elif isinstance(error, ray.exceptions.ActorDiedError | ray.exceptions.OutOfMemoryError):
            self.host_agent = self._start_host_agent()
        return {}

    def _silence(self) -> float:
        return time.monotonic() - self._unanswered_since if self._unanswered_since else 0.0

    @property
    def answers(self) -> bool:
        return self._silence() < _ANSWERS_WITHIN

    def is_lost(self, patience: float) -> bool:
        return self._is_dead or self._silence() > patience
