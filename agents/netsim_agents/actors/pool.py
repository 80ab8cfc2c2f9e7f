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
from netsim_agents.cluster import Cluster, pinned_to, ray_error_text
from netsim_agents.placement import Machine, least_loaded
from netsim_agents.starting.processes import end_if_frozen
from netsim_agents.transport.handshake import LinkError

_START_SECONDS = 60.0  # the longest wait for one more actor to come up


@dataclass
class Actor:
    """The driver's record of one actor.

    Attributes
    ----------
    role : type
        Its class, from which a replacement is made.
    pid : int
        Its process ID, or 0 until it has answered a ping.
    """

    handle: Any
    machine: Machine
    role: type
    pid: int = 0


def _cause(error: BaseException) -> BaseException:
    """Return the original exception if `error` is Ray's wrapper of one raised in a remote call, or else `error`."""
    return error.cause if isinstance(error, ray.exceptions.RayTaskError) else error


def _cannot_start(cause: BaseException) -> bool:
    """Tell whether the error `cause` says that an actor's environment or constructor failed, so a retry is futile."""
    return isinstance(cause, ray.exceptions.RuntimeEnvSetupError) or bool(getattr(cause, "actor_init_failed", False))


class ActorPool:
    """The actors of one run. The driver creates them all, as an actor dies with its creator.

    Attributes
    ----------
    actors : list of Actor
        The coordinator, and then the actors that hold nodes.
    remote : callable
        `ray.remote`, cached so that each class is wrapped once.
    """

    def __init__(self, cluster: Cluster) -> None:
        self.cluster = cluster
        self.actors: list[Actor] = []
        self.remote: Callable[[type], Any] = cache(ray.remote)

    def start(self, role: type, machine: Machine) -> Actor:
        """Start an actor of class `role` on a machine, without waiting for it or adding it to the pool."""
        return Actor(self.remote(role).options(**pinned_to(machine.id)).remote(), machine, role)

    def add(self, role: type, machines: Sequence[Machine]) -> None:
        """Start an actor of class `role` for each entry of `machines`, and add them to the pool."""
        self.actors += [self.start(role, machine) for machine in machines]

    def await_start(self, progress: Callable[[int], None], only: Sequence[Actor] = ()) -> None:
        """Wait until the actors have started, and record their process IDs.

        Parameters
        ----------
        progress : callable
            Takes the number of node actors that are up.
        only : sequence of Actor, optional
            The actors to wait for. By default, all.

        Raises
        ------
        Disruption
            If a minute passes in which no actor comes up.
        """
        waiting = {actor.handle.ping.remote(): actor for actor in only or self.actors if not actor.pid}
        total = len(waiting)
        began = time.monotonic()
        wakes_at = [0.0] * len(self.actors)
        while waiting:
            ready = self.cluster.wait(list(waiting), _START_SECONDS, count=1)
            if not ready:
                raise Disruption(f"An actor on {next(iter(waiting.values())).machine.host} did not start.")
            (waiting.pop(ready[0]).pid,) = self.results(ready, _START_SECONDS)
            progress(sum(bool(actor.pid) for actor in self.actors[1:]))
            now = time.monotonic()
            # Idle actors poll, which slows the others' start. So they sleep for up to half of the time that is left.
            seconds_left = (now - began) * len(waiting) / (total - len(waiting))
            sleep_seconds = min(10.0, seconds_left / 2, len(waiting) / 8)
            for index, actor in enumerate(self.actors):
                if actor.pid and sleep_seconds > 1 and wakes_at[index] < now:
                    actor.handle.sleep.remote(sleep_seconds)
                    wakes_at[index] = now + sleep_seconds

    def results(self, refs: Sequence[Any], seconds: float, watch: Sequence[Any] = ()) -> list[Any]:
        """Wait for calls on the actors, and return their results in order.

        Parameters
        ----------
        seconds : float
            The time limit.
        watch : sequence of ObjectRef, optional
            Other calls, whose failure also ends the wait.

        Raises
        ------
        Disruption
            If the time runs out. If a call fails, the exception that `explain` returns for it is raised.
        """
        deadline = time.monotonic() + seconds
        unchecked = [*refs, *watch]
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

    def next_unless_frozen(self, stream: Any, actor: Actor, patience: float, deadline: float) -> Any:
        """Wait for what a long call yields next. If its actor's process freezes, kill it, so that the call fails.

        Parameters
        ----------
        actor : Actor
            The actor that runs the call.
        patience : float
            How long its process may be stopped or stuck in the kernel, in seconds.
        deadline : float
            The monotonic time after which TimeoutError is raised.
        """
        watch = ray.remote(end_if_frozen).options(max_retries=0, **pinned_to(actor.machine.id))
        while not self.cluster.wait([stream], max(1.0, patience / 3)) and time.monotonic() <= deadline:
            self.cluster.wait([stream, watch.remote(actor.pid, patience)], 2 * patience + _START_SECONDS, count=1)
        if time.monotonic() > deadline:
            raise TimeoutError
        return self.results([next(stream)], _START_SECONDS)[0]

    def explain(self, error: BaseException) -> Exception:
        """Return the exception that netsim should raise for an `error` from a call on an actor.

        It is a `Disruption` if the run can recover, the actor's own `NetsimError` if it raised one, or else a
        `RunError`.
        """
        cause = _cause(error)
        if isinstance(cause, NetsimError):
            return cause
        if isinstance(cause, LinkError):
            return Disruption(str(cause))
        if _cannot_start(cause):
            return RunError(f"An actor cannot start. Ray says:\n{ray_error_text(error)}")
        if isinstance(cause, ray.exceptions.OutOfMemoryError):
            return Disruption("A machine ran out of memory, and Ray ended an actor.")
        if isinstance(cause, ray.exceptions.RayError) and not isinstance(cause, ray.exceptions.RaySystemError):
            return Disruption("An actor died, or its machine is out of reach.")
        return RunError(f"An actor raised an exception.\n{ray_error_text(error)}")

    def repair(self, seconds: float) -> list[Actor]:
        """Kill and replace the actors that do not answer a ping within `seconds`, and return the old, lost actors.

        A replacement starts on the same machine if that still answers, and otherwise on the least loaded one. It is not
        waited for. An error that a replacement would not mend, such as one in the user's code, is raised.
        """
        calls = [actor.handle.ping.remote() for actor in self.actors]
        starting = not all(actor.pid for actor in self.actors)
        self.cluster.wait(calls, seconds + (_START_SECONDS if starting else 0.0))
        lost = []
        answering = []
        for index, (actor, call) in enumerate(zip(self.actors, calls, strict=True)):
            try:
                actor.pid = ray.get(call, timeout=0)
                answering.append(actor.machine)
            except (ray.exceptions.RayError, TimeoutError) as error:
                cause = _cause(error)
                if isinstance(cause, NetsimError) or _cannot_start(cause):
                    raise self.explain(error) from None
                lost.append(index)
        gone = [self.actors[index] for index in lost]
        machines = self.cluster.machines(known_good=answering) if lost else []
        if lost and not machines:
            raise Disruption("No machine of the cluster answers.")
        self.kill(gone)
        for index, old in zip(lost, gone, strict=True):
            home = next((machine for machine in machines if machine.id == old.machine.id), None)
            machine = home or least_loaded(machines, [actor.machine for actor in self.actors])
            self.actors[index] = self.start(old.role, machine)
        return gone

    def kill(self, actors: Sequence[Actor]) -> None:
        """Kill these actors. They keep their entries in the pool."""
        if actors:
            self.cluster.ask_head(lambda: [ray.kill(actor.handle) for actor in actors])

    def stop(self) -> None:
        """Kill all the actors and empty the pool, even if the cluster is lost. Their cores are given up first."""
        self.cluster.withdraw_request()
        with contextlib.suppress(RunError, ray.exceptions.RayError):
            self.kill(self.actors)
        self.actors = []
