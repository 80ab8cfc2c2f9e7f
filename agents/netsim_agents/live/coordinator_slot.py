"""The command's view of a live run's coordinator, which may die and be replaced."""

import pickle
import time
from collections.abc import Callable
from concurrent import futures
from typing import cast

import ray

from netsim.running.engine import Disruption
from netsim.running.live_run.gathering import Gathered, Request
from netsim_agents.actors.coordinator import Coordinator
from netsim_agents.placement import Machine
from netsim_agents.processes import RayProcesses

_MOMENT_SECONDS = 0.05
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

    def __init__(self, processes: RayProcesses, choose_machine: Callable[[], Machine]) -> None:
        self.where: dict[str, object] = {}
        self._processes = processes
        self._pool = processes.pool
        self._choose_machine = choose_machine

    def ask(self, request: Request) -> None:
        handle = self._processes.coordinator
        if request.assignment:
            self._ping = handle.ping.remote().future()
        self._call = handle.gather_live.remote(ray.cloudpickle.dumps(request)).future()
        self._asked_at = time.monotonic()
        self._seconds = self._processes.deadlines.for_segment(0) + (_START_SECONDS if request.assignment else 0)

    def answer(self) -> Gathered | None:
        actor = self._pool.actors[0]
        if futures.wait([self._ping, self._call], _MOMENT_SECONDS).not_done:
            if time.monotonic() - self._asked_at < self._seconds:
                return None
            raise self._replace(f"gave no answer for {self._seconds:.0f} s")
        if error := self._ping.exception() or self._call.exception():
            cause = self._pool.explain(error)
            raise self._replace("has died") if isinstance(cause, Disruption) else cause
        self._processes.deadlines.succeeded(0)
        actor.pid = self._ping.result()
        self.where = {"host": actor.machine.host, "pid": actor.pid}
        return cast(Gathered, pickle.loads(self._call.result()))

    def _replace(self, what_happened: str) -> Disruption:
        """End the coordinator and start another, without waiting. Return the exception that says so."""
        old = self._pool.actors[0]
        self._processes.deadlines.failed()
        self._pool.kill([old])
        machine = self._choose_machine()
        self._pool.actors[0] = self._pool.cluster.ask_head(lambda: self._pool.start(Coordinator, machine))
        self.where = {}
        return Disruption(f"The coordinator on {old.machine.host} {what_happened}.")
