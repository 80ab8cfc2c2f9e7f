"""The command's view of a live run's coordinator, which may die and be replaced."""

import pickle
import time
from collections.abc import Callable
from concurrent import futures
from typing import Any, cast

import ray

from netsim.planning.inputs.faults import StagedKill
from netsim.running.engine import Disruption
from netsim.running.live_run.gathering import Gathered, Request
from netsim_agents.actors.coordinator import Coordinator
from netsim_agents.placement import Machine
from netsim_agents.processes import RayProcesses

_WAIT_SECONDS = 0.05  # for an answer, before the command goes back to its polling
_START_SECONDS = 60.0  # more for the first answer, as the actor must start and import


class CoordinatorSlot:
    """A `netsim.running.engine.LiveCoordinator` on the coordinator actor.

    Parameters
    ----------
    processes : RayProcesses
        The run's, whose coordinator it replaces when need be.
    choose_machine : callable
        Gives the machine for a replacement.
    """

    _ping: futures.Future[int]  # gives the present coordinator's pid
    _call: futures.Future[bytes]  # the last request
    _asked_at: float
    _allowed_seconds: float

    def __init__(self, processes: RayProcesses, choose_machine: Callable[[], Machine]) -> None:
        self.host_and_pid: dict[str, object] = {}
        self._is_killed = False
        self._processes = processes
        self._pool = processes.pool
        self._choose_machine = choose_machine

    def ask(self, request: Request) -> None:
        handle = self._processes.coordinator
        self._allowed_seconds = self._processes.deadlines.for_segment(expected_seconds=0)
        if request.assignment:  # it is this coordinator's first request
            self._ping = handle.ping.remote().future()
            self._allowed_seconds += _START_SECONDS
        self._call = handle.gather_live.remote(ray.cloudpickle.dumps(request)).future()
        self._asked_at = time.monotonic()

    def answer(self) -> Gathered | None:
        actor = self._pool.actors[0]
        calls: list[futures.Future[Any]] = [self._ping, self._call]
        if futures.wait(calls, _WAIT_SECONDS).not_done:
            if time.monotonic() - self._asked_at < self._allowed_seconds:
                return None
            raise self._replace(f"gave no answer for {self._allowed_seconds:.0f} s")
        if error := self._ping.exception() or self._call.exception():
            cause = self._pool.explain(error)
            raise self._replace("has died") if isinstance(cause, Disruption) else cause
        self._processes.deadlines.succeeded(expected_seconds=0)
        actor.pid = self._ping.result()
        if not self._is_killed:  # the answer to an earlier request may still come
            self.host_and_pid = {"host": actor.machine.host, "pid": actor.pid}
        return cast(Gathered, pickle.loads(self._call.result()))

    def kill(self, kill: StagedKill) -> list[int]:
        """Carry out a scenario's `kill`, and return the pid in a list. That is empty if no coordinator is up."""
        if not self.host_and_pid:
            return []
        self.host_and_pid, self._is_killed = {}, True
        return self._processes.kill(kill)

    def _replace(self, what_happened: str) -> Disruption:
        """End the coordinator and start another, without waiting. Return the exception that says so."""
        old = self._pool.actors[0]
        self._processes.deadlines.failed()
        self._pool.kill([old])
        machine = self._choose_machine()
        self._pool.actors[0] = self._pool.cluster.ask_head(lambda: self._pool.start(Coordinator, machine))
        self.host_and_pid, self._is_killed = {}, False
        return Disruption(f"The coordinator on {old.machine.host} {what_happened}.")
