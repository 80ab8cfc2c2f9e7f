"""One machine of a live run, as the command sees it through its host agent.

The methods that are used during the rounds never block, so a silent machine cannot hold up the command.
"""

import time
from concurrent.futures import Future
from pathlib import Path
from typing import Any

import ray

from netsim_agents.actors.pool import ActorPool
from netsim_agents.cluster import pinned_to
from netsim_agents.live.host_agent import HostAgent, RecordChunk, RecordRequest
from netsim_agents.live.notices import Notices
from netsim_agents.placement import Machine

_CLOCK_READINGS = 8
_RESPONSIVE_SECONDS = 2.0  # a machine that has not answered for longer gets no new actor


class LiveMachine:
    """Starts a machine's host agent, and asks it for records.

    Parameters
    ----------
    folder : pathlib.Path
        Where the records lie on that machine.

    Attributes
    ----------
    clock_offset, clock_uncertainty : float
        How far its clock is ahead of the command's, and the most by which that may be wrong, in seconds.
    asked_at : float
        When it was last asked for records, by `time.monotonic`.
    """

    def __init__(self, machine: Machine, folder: Path, pool: ActorPool) -> None:
        self.machine = machine
        self.folder = folder
        self.clock_offset = 0.0
        self.clock_uncertainty = 0.0
        self.asked_at = 0.0
        self._pool = pool
        self._call: Future[dict[str, RecordChunk]] | None = None
        self._unanswered_since: float | None = None
        self._is_dead = False
        self.host_agent = self._start_host_agent()

    def _start_host_agent(self) -> Any:
        return self._pool.remote(HostAgent).options(**pinned_to(self.machine.id)).remote(self.folder)

    def compare_clocks(self, seconds: float) -> None:
        """Measure the machine's clock against this one, and set `clock_offset` and `clock_uncertainty`.

        This is Cristian's method: the clock is read several times, and the quickest answer is used, as half its round
        trip bounds the error. Each answer may take at most `seconds`.
        """
        self._pool.results([self.host_agent.clock.remote()], seconds)  # the first call waits for the agent to start
        readings = []
        for _ in range(_CLOCK_READINGS):
            before = time.monotonic()
            (theirs,) = self._pool.results([self.host_agent.clock.remote()], seconds)
            half_trip = (time.monotonic() - before) / 2
            readings.append((half_trip, theirs - before - half_trip))
        self.clock_uncertainty, self.clock_offset = min(readings)

    def ask(self, requests: dict[str, RecordRequest], notices: Notices) -> "Future[dict[str, RecordChunk]]":
        """Call the host agent's `fetch` without waiting, and return the call's future.

        If `answer` has not yet collected an earlier call, nothing is sent, and that call's future is returned.
        """
        if self._call is None:
            self._call = self.host_agent.fetch.remote(requests, notices).future()
            self.asked_at = time.monotonic()
            self._unanswered_since = self._unanswered_since or self.asked_at
        return self._call

    def answer(self) -> dict[str, RecordChunk]:
        """Return the data that `ask` requested, by record name, or {} if the call is unfinished or has failed.

        If the host agent has died, a new one is started.
        """
        call = self._call
        if call is None or not call.done():
            return {}
        self._call = None
        error = call.exception()
        if error is None:
            self._unanswered_since = None
            return call.result()
        if isinstance(error, ray.exceptions.ActorUnschedulableError):
            self._is_dead = True
        elif isinstance(error, ray.exceptions.ActorDiedError | ray.exceptions.OutOfMemoryError):
            self.host_agent = self._start_host_agent()
        return {}

    def _silent_seconds(self) -> float:
        return time.monotonic() - self._unanswered_since if self._unanswered_since else 0.0

    @property
    def is_responsive(self) -> bool:
        """Whether the machine keeps up: no request has gone unanswered for `_RESPONSIVE_SECONDS` or more."""
        return self._silent_seconds() < _RESPONSIVE_SECONDS

    def is_lost(self, patience: float) -> bool:
        """Tell whether Ray can no longer run the machine's host agent, or it has been silent for `patience` seconds."""
        return self._is_dead or self._silent_seconds() > patience
