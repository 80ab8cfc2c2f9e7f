"""Running the rounds on Ray actors."""

import secrets
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.messaging.wiring import Wiring
from netsim.diffusion.snapshot import Snapshot
from netsim.diffusion.subspace import FoundRows
from netsim.errors import RunError, counted
from netsim.machine import return_free_memory
from netsim.planning import Design, DesignProblem, Plan
from netsim.planning.implementation import kernel_needs
from netsim.planning.inputs.faults import StagedKill
from netsim.planning.inputs.setup import Setup
from netsim.planning.shards import centre_spec, shard_specs, subspace_specs
from netsim.running.engine import COMPILING, Deployment, Disruption, Segment, Watcher, part_for
from netsim_agents.actors.coordinator import Coordinator
from netsim_agents.actors.deadlines import COMPILE_SECONDS, Deadlines
from netsim_agents.actors.echo import Echo
from netsim_agents.actors.node import NodeActor
from netsim_agents.actors.pool import Actor, ActorPool
from netsim_agents.cluster import Cluster
from netsim_agents.placement import Placement, place
from netsim_agents.transport.handshake import Invitation

_DESIGN_SECONDS = 3600.0
_DESIGN_ATTEMPTS = 3
_EARLY_ACTORS_A_CORE = 64  # more would slow the design by more than their early start saves


class RayEngine:
    lookahead = 2
    _role = NodeActor

    def __init__(
        self, cluster: Cluster, actors: int | str, patience: float, watcher: Watcher, threads: int | None = None
    ) -> None:
        """`threads` is for each large shard; by default a machine's actors share its cores."""
        self._wanted, self._deadlines, self._watcher, self._threads = actors, Deadlines(patience), watcher, threads
        self._patience = patience
        self._machines = cluster.working_machines()
        self.pool = ActorPool(cluster)
        self.pool.add(Coordinator, self._machines[:1])
        self._placement: Placement | None = None
        self.show = Echo(watcher.printed)
        self._placed, self._compiling = False, list[Any]()
        self._secret, self._attempt = secrets.token_bytes(32), 0
        self._pending: deque[tuple[Any, list[Any]]] = deque()
        self._meeting = False  # whether actors may be waiting for a neighbour that will never come

    @property
    def _coordinator(self) -> Any:
        return self.pool.actors[0].handle

    @property
    def _holders(self) -> list[Actor]:
        return self.pool.actors[1:]

    def expect(self, setup: Setup) -> None:
        """The node actors start while the coordinator designs, and the first on each machine compiles."""
        self._placement = Placement(np.zeros(len(setup.basis), np.int64), [], "")
        if setup.network:
            self._placement = place(setup.network.graph.adjacency, self._wanted, setup.memory, self._machines)
        if self._placement.explanation:
            self._watcher.say(f"Placement: {self._placement.explanation}.")
        self._deadlines.size_up(len(self._placement.machines), setup.memory)
        if len(self._placement.machines) <= _EARLY_ACTORS_A_CORE * sum(machine.cores for machine in self._machines):
            self.pool.add(self._role, self._placement.machines)
        if needs := kernel_needs(setup, int(np.bincount(self._placement.owner).max())):
            firsts = {actor.machine.id: actor for actor in reversed(self._holders)}
            self._compiling = [actor.handle.warm_up.remote(needs) for actor in firsts.values()]

    def design(self, problem: DesignProblem) -> Design:
        for attempt in range(_DESIGN_ATTEMPTS):
            try:
                if attempt:
                    self.pool.repair(self._deadlines.roll_call)
                self.pool.await_start(lambda started: None, self.pool.actors[:1])
                design, designed = self._coordinator.design.remote(problem), self._coordinator.ping.remote()
                for actor in self._holders:
                    actor.handle.doze_until.remote([designed])
                chosen: Design = self.pool.await_unless_frozen(
                    design, self.pool.actors[0], self._patience, _DESIGN_SECONDS
                )
                return chosen
            except TimeoutError:
                raise RunError(f"The design of the sampling did not end in {_DESIGN_SECONDS:,.0f} s.") from None
            except Disruption as cause:
                self._watcher.say(f"{cause} Designing again.")
        raise RunError(f"The coordinator failed {_DESIGN_ATTEMPTS} times while it designed the sampling.")

    def _recover(self, plan: Plan) -> None:
        self._watcher.stage("Recovering")
        self._pending.clear()
        waiting = self._deadlines.roll_call + self._deadlines.meeting * self._meeting
        self._deadlines.failed()
        if gone := self.pool.repair(waiting):
            hosts = ", ".join(sorted({actor.machine.host for actor in gone}))
            self._watcher.say(f"Replacing {counted(len(gone), 'actor')} lost on {hosts}.")
        self._coordinator.inherit.remote(plan.probability)

    def _await_kernels(self) -> None:
        """Loading them from the disk takes a second or so. A failure here shows when the actor is next called."""
        compiling, self._compiling = self._compiling, []
        if len(self.pool.cluster.wait(compiling, 2.0)) < len(compiling):
            self._watcher.stage(COMPILING, 1)
            self.pool.cluster.wait(compiling, COMPILE_SECONDS)

    def place(self, plan: Plan) -> Deployment:
        if self._placement is None:
            self.expect(plan.setup)
        assert self._placement is not None
        if self._placed:
            self._recover(plan)
        elif not self._holders:
            self.pool.add(self._role, self._placement.machines)
        self._placed = True
        self._await_kernels()
        holders = len(self._holders)
        self._watcher.stage(f"Starting {counted(holders, 'node actor')}" if holders else "Starting", holders)
        self.pool.await_start(self._watcher.progress)
        coordinator, processes = self.pool.actors[0], self._holders or self.pool.actors
        return Deployment(
            actors=len(self._holders),
            owner=self._placement.owner,
            hosts=[actor.machine.host for actor in processes],
            pids=[actor.pid for actor in processes],
            coordinator={"host": coordinator.machine.host, "pid": coordinator.pid},
            explanation=self._placement.explanation,
        )

    def _invitations(self, wirings: Sequence[Wiring]) -> list[Invitation]:
        """Fresh ports and a new attempt number, so that nothing from before a failure can be mistaken for new."""
        self._attempt, self._meeting, patience = self._attempt + 1, True, self._deadlines.meeting
        hosts = [actor.machine.host for actor in self._holders]
        calls = [actor.handle.open_port.remote(actor.machine.host) for actor in self._holders]
        addresses = list(zip(hosts, self.pool.results(calls, patience), strict=True))
        return [
            Invitation(self._secret, self._attempt, me, {peer: addresses[peer] for peer in wiring.imports}, patience)
            for me, wiring in enumerate(wirings)
        ]

    def find_rows(self, plan: Plan) -> FoundRows:
        assert self._placement is not None
        specs = subspace_specs(plan.setup, self._placement.owner)
        invitations = self._invitations([spec.wiring for spec in specs])
        calls = [
            actor.handle.find_rows.remote(*arguments)
            for actor, *arguments in zip(self._holders, invitations, specs, strict=True)
        ]
        parts: list[FoundRows] = self.pool.results(calls, _DESIGN_SECONDS)
        order = np.argsort(np.concatenate([spec.wiring.nodes for spec in specs]))
        return parts[0]._replace(rows=np.concatenate([part.rows for part in parts])[order])

    def load(self, plan: Plan, rows: Array, round_: int, snapshot: Snapshot | None) -> None:
        assert self._placement is not None
        if not self._holders:
            self._deadlines.loaded(may_compile=True)  # or import a solver
            self.pool.results(
                [self._coordinator.load.remote(centre_spec(plan), round_, snapshot)], self._deadlines.silence
            )
            return
        machines = [actor.machine.id for actor in self._holders]
        threads = [
            self._threads or max(1, actor.machine.cores // machines.count(actor.machine.id)) for actor in self._holders
        ]
        specs = shard_specs(plan, rows, self._placement.owner, threads)
        self._deadlines.loaded(may_compile=any(spec.threads for spec in specs))
        calls = []
        invitations = self._invitations([spec.network.wiring for spec in specs if spec.network])
        for actor, invitation, spec in zip(self._holders, invitations, specs, strict=True):
            probability, own = (
                self._coordinator.probability_of.remote(spec.nodes),
                replace(spec, probability=np.empty(0)),
            )
            calls.append(actor.handle.load.remote(invitation, own, probability, round_, part_for(spec, snapshot)))
        self.pool.results(calls, self._deadlines.for_segment(0))
        self._meeting = False
        return_free_memory()

    def submit(self, until: int, keep_state: bool) -> None:
        parts = [actor.handle.advance.remote(until, keep_state, self._deadlines.silence) for actor in self._holders]
        whole = (
            self._coordinator.gather.remote(*parts) if parts else self._coordinator.advance.remote(until, keep_state)
        )
        self._pending.append((whole, parts))

    def take(self, expected_seconds: float) -> Segment:
        whole, parts = self._pending.popleft()
        (segment,) = self.pool.results([whole], self._deadlines.for_segment(expected_seconds), watch=parts)
        self._deadlines.succeeded(expected_seconds)
        for line in segment[0].printed:
            self.show(line)
        return Segment(*segment)

    def kill(self, kill: StagedKill) -> list[int]:
        assert self._placement is not None
        victims = self.pool.actors[:1]
        if kill.nodes is not None:
            victims = [
                self._holders[number] for number in np.unique(self._placement.owner[kill.nodes]) if self._holders
            ]
        for actor in victims:
            actor.handle.die.remote()
        return [actor.pid for actor in victims]

    def close(self) -> None:
        self.pool.stop()
