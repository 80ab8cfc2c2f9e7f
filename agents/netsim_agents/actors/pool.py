"""The actors of one run: starting them, waiting for them, and replacing those that are gone."""

import contextlib
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import ray

from netsim.errors import NetsimError, RunError
from netsim.running.engine import Disruption
from netsim_agents.cluster import Cluster, in_rays_words, pinned_to
from netsim_agents.placement import Machine, least_loaded
from netsim_agents.starting.processes import end_if_frozen
from netsim_agents.transport.handshake import LinkError

_START_SECONDS = 60.0  # without one more actor coming up


@dataclass
class Actor:
    handle: Any
    machine: Machine
    role: type
    pid: int = 0


def _cause(error: BaseException) -> BaseException:
    return error.cause if isinstance(error, ray.exceptions.RayTaskError) else error


def _cannot_start(cause: BaseException) -> bool:
    """Another try would end in the same way."""
    return isinstance(cause, ray.exceptions.RuntimeEnvSetupError) or bool(getattr(cause, "actor_init_failed", False))


class ActorPool:
    """The driver creates every actor, as an actor dies with its creator."""

    def __init__(self, cluster: Cluster) -> None:
        self.cluster = cluster
        self.actors: list[Actor] = []  # the coordinator, and then those that hold nodes
        self.remote: Callable[[type], Any] = cache(ray.remote)

    def start(self, role: type, machine: Machine) -> Actor:
        return Actor(self.remote(role).options(**pinned_to(machine.id)).remote(), machine, role)

    def add(self, role: type, machines: Sequence[Machine]) -> None:
        self.actors += [self.start(role, machine) for machine in machines]

    def await_start(self, progress: Callable[[int], None], only: Sequence[Actor] = ()) -> None:
        waiting = {actor.handle.ping.remote(): actor for actor in only or self.actors if not actor.pid}
        total, began = len(waiting), time.monotonic()
        wakes_at = [0.0] * len(self.actors)
        while waiting:
            ready = self.cluster.wait(list(waiting), _START_SECONDS, count=1)
            if not ready:
                raise Disruption(f"An actor on {next(iter(waiting.values())).machine.host} did not start.")
            (waiting.pop(ready[0]).pid,) = self.results(ready, _START_SECONDS)
            progress(sum(bool(actor.pid) for actor in self.actors[1:]))
            now = time.monotonic()
            nap = min(10.0, (now - began) * len(waiting) / (total - len(waiting)) / 2, len(waiting) / 8)
            for place, actor in enumerate(self.actors):
                if actor.pid and nap > 1 and wakes_at[place] < now:
                    actor.handle.doze.remote(nap)
                    wakes_at[place] = now + nap

    def results(self, refs: Sequence[Any], seconds: float, watch: Sequence[Any] = ()) -> list[Any]:
        """The calls' results. The first failure among them, or among those to `watch`, ends the wait."""
        deadline, unchecked = time.monotonic() + seconds, [*refs, *watch]
        try:
            while len(self.cluster.wait(refs, 0.4)) < len(refs):
                ready = self.cluster.wait(unchecked, 0)
                ray.get(ready, timeout=max(1.0, deadline - time.monotonic()))
                unchecked = list(set(unchecked) - set(ready))
                if time.monotonic() > deadline:
                    raise TimeoutError
            return list(ray.get(list(refs), timeout=max(_START_SECONDS, seconds)))
        except TimeoutError:
            raise Disruption(f"An actor gave no answer for {seconds:.0f} s.") from None
        except ray.exceptions.RayError as error:
            raise self.explain(error) from None

    def await_unless_frozen(self, call: Any, actor: Actor, patience: float, limit: float) -> Any:
        """The result of a call that may rightly take up to `limit`. A frozen actor is killed, so that it fails."""
        watch = ray.remote(end_if_frozen).options(max_retries=0, **pinned_to(actor.machine.id))
        deadline = time.monotonic() + limit
        while not self.cluster.wait([call], max(1.0, patience / 3)):
            if time.monotonic() > deadline:
                raise TimeoutError
            self.cluster.wait([call, watch.remote(actor.pid, patience)], 2 * patience + _START_SECONDS, count=1)
        return self.results([call], _START_SECONDS)[0]

    def explain(self, error: BaseException) -> Exception:
        cause = _cause(error)
        if isinstance(cause, NetsimError):
            return cause
        if isinstance(cause, LinkError):
            return Disruption(str(cause))
        if _cannot_start(cause):
            return RunError(f"An actor cannot start. Ray says:\n{in_rays_words(error)}")
        if isinstance(cause, ray.exceptions.OutOfMemoryError):
            return Disruption("A machine ran out of memory, and Ray ended an actor.")
        if isinstance(cause, ray.exceptions.RayError) and not isinstance(cause, ray.exceptions.RaySystemError):
            return Disruption("An actor died, or its machine is out of reach.")
        return RunError(f"An actor raised an exception.\n{in_rays_words(error)}")

    def repair(self, seconds: float) -> list[Actor]:
        """Keep the actors that answer within the time, and start others in place of the rest, which are returned."""
        calls = [actor.handle.ping.remote() for actor in self.actors]
        starting = not all(actor.pid for actor in self.actors)
        self.cluster.wait(calls, seconds + _START_SECONDS * starting)
        lost, answering = [], []
        for place, (actor, call) in enumerate(zip(self.actors, calls, strict=True)):
            try:
                actor.pid = ray.get(call, timeout=0)
                answering.append(actor.machine)
            except (ray.exceptions.RayError, TimeoutError) as error:
                if isinstance(cause := _cause(error), NetsimError) or _cannot_start(cause):
                    raise self.explain(error) from None
                lost.append(place)
        gone = [self.actors[place] for place in lost]
        machines = self.cluster.machines(known_good=answering) if lost else []
        if lost and not machines:
            raise Disruption("No machine of the cluster answers.")
        self.kill(gone)
        for place, old in zip(lost, gone, strict=True):
            home = next((machine for machine in machines if machine.id == old.machine.id), None)
            machine = home or least_loaded(machines, [actor.machine for actor in self.actors])
            self.actors[place] = self.start(old.role, machine)
        return gone

    def kill(self, actors: Sequence[Actor]) -> None:
        if actors:
            self.cluster.ask_head(lambda: [ray.kill(actor.handle) for actor in actors])

    def stop(self) -> None:
        with contextlib.suppress(RunError, ray.exceptions.RayError):
            self.kill(self.actors)
        self.actors = []
