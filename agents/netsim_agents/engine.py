"""Running the rounds on Ray actors, in segments."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.sensing.repairs import Redesign
from netsim.diffusion.snapshot import Snapshot
from netsim.machine import return_free_memory
from netsim.planning import Plan
from netsim.planning.shards import centre_spec, shard_specs
from netsim.running.engine import Segment, Watcher, part_for
from netsim_agents.actors.node import LinkedActor, NodeActor
from netsim_agents.cluster import Cluster
from netsim_agents.placement import threads_of
from netsim_agents.processes import RayProcesses


class RayEngine(RayProcesses):
    """The engine that runs segments on Ray actors. `netsim.running.engine.Engine` documents its methods.

    The node actors run each segment among themselves, and the coordinator merges their metrics. A centralised rule runs
    on the coordinator.

    Parameters
    ----------
    cluster, actors, patience, watcher
        As for `RayProcesses`.
    threads : int, optional
        For the compiled kernels of each large shard. By default a machine's actors share its cores.
    """

    lookahead = 2
    actor_class: type[LinkedActor] = NodeActor

    def __init__(
        self, cluster: Cluster, actors: int | str, patience: float, watcher: Watcher, threads: int | None = None
    ) -> None:
        super().__init__(cluster, self.actor_class, actors, patience, watcher)
        self._threads = threads
        self._pending: deque[tuple[Any, list[Any]]] = deque()  # each segment's merging call, and the actors' calls

    def load(self, plan: Plan, rows: Array, round_: int, snapshot: Snapshot | None) -> None:
        self._pending.clear()
        if self.node_actors:
            self._load_shards(plan, rows, round_, snapshot)
        else:
            self.deadlines.loaded(may_compile=True)  # importing a solver takes as long
            call = self.coordinator.load.remote(centre_spec(plan), round_, snapshot)
            self.pool.results([call], self.deadlines.silence)

    def _load_shards(self, plan: Plan, rows: Array, round_: int, snapshot: Snapshot | None) -> None:
        actors = self.node_actors
        threads = [self._threads or share for share in threads_of([actor.machine for actor in actors])]
        specs = shard_specs(plan, rows, self.owner, threads)
        self.deadlines.loaded(may_compile=any(spec.threads for spec in specs))
        invitations = self.invitations([spec.network.wiring for spec in specs if spec.network])
        calls = []
        for actor, invitation, spec in zip(actors, invitations, specs, strict=True):
            probability = self.coordinator.probability_of.remote(spec.nodes)  # the coordinator hands these out
            rest = replace(spec, probability=np.empty(0))
            calls.append(actor.handle.load.remote(invitation, rest, probability, round_, part_for(spec, snapshot)))
        self.pool.results(calls, self.deadlines.for_segment(0))
        self.note_connected()
        return_free_memory()

    def redesign(self, redesigns: Sequence[Redesign]) -> None:
        calls = [(self.coordinator.hold if self.node_actors else self.coordinator.redesign).remote(redesigns)]
        for number, actor in enumerate(self.node_actors):
            own = self.coordinator.redesigns_of.remote(*self._share_of(number))
            calls.append(actor.handle.redesign.remote(own))
        self.pool.results(calls, self.deadlines.for_segment(0))

    def _share_of(self, actor: int) -> tuple[Array | slice, range | None]:
        """Give the nodes that an actor holds, and its trials unless it has all."""
        return np.flatnonzero(self.owner == actor), None

    def submit(self, until: int, keep_state: bool) -> None:
        parts = [actor.handle.advance.remote(until, keep_state, self.deadlines.silence) for actor in self.node_actors]
        whole = self._gather(parts) if parts else self.coordinator.advance.remote(until, keep_state)
        self._pending.append((whole, parts))

    def _gather(self, parts: list[Any]) -> Any:
        return self.coordinator.gather.remote(*parts)

    def take(self, expected_seconds: float) -> Segment:
        whole, parts = self._pending.popleft()
        ((batch, snapshot),) = self.pool.results([whole], self.deadlines.for_segment(expected_seconds), watch=parts)
        self.deadlines.succeeded(expected_seconds)
        for line in batch.printed:
            self.show(line)
        return Segment(batch, snapshot)
