"""Running the rounds on Ray actors."""

import secrets
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from agents.coordinator import Coordinator
from agents.crew import Actor, Crew
from agents.handshake import Invitation
from agents.machines import Cluster
from agents.node import NodeActor
from agents.placement import Placement, place
from netsim.arrays import Array
from netsim.diffusion.snapshot import Snapshot
from netsim.diffusion.subspace import FoundRows
from netsim.diffusion.wiring import Wiring
from netsim.errors import InputError, RunError, counted
from netsim.planning import Design, DesignProblem, Plan
from netsim.planning.faults import StagedKill
from netsim.planning.shards import centre_spec, shard_specs, subspace_specs
from netsim.running.engine import Disruption, Segment, Watcher, Whereabouts, part_for

_COMPILE_SECONDS = 120.0  # a large shard's first round may include compiling its kernels
_DESIGN_SECONDS = 3600.0
_DESIGN_ATTEMPTS = 3


class RayEngine:
    lookahead = 2

    def __init__(
        self, cluster: Cluster, actors: int | str, patience: float, watcher: Watcher, threads: int | None = None
    ) -> None:
        """`threads` is for each large shard; by default a machine's actors share its cores."""
        self._wanted, self._patience, self._watcher, self._threads = actors, patience, watcher, threads
        self._machines = cluster.machines()
        if not self._machines:
            raise InputError(
                "No machine of the cluster has cores to offer and answers. Add one with `netsim cluster join`."
            )
        self.crew = Crew(cluster)
        self.crew.hire(Coordinator, self._machines[:1])
        self._placement: Placement | None = None
        self._secret, self._attempt = secrets.token_bytes(32), 0
        self._pending: deque[tuple[Any, list[Any], float]] = deque()
        self._grace = self._busy_seconds = 0.0

    @property
    def _coordinator(self) -> Any:
        return self.crew.actors[0].handle

    @property
    def _holders(self) -> list[Actor]:
        return self.crew.actors[1:]

    def design(self, problem: DesignProblem) -> Design:
        for _ in range(_DESIGN_ATTEMPTS):
            try:
                self.crew.await_start(lambda started: None)
                chosen: Design = self.crew.results([self._coordinator.design.remote(problem)], _DESIGN_SECONDS)[0]
                return chosen
            except Disruption as cause:
                self._watcher.say(f"{cause} Designing again.")
                self.crew.repair(0)
        raise RunError(f"The coordinator failed {_DESIGN_ATTEMPTS} times while it designed the sampling.")

    def place(self, plan: Plan) -> Whereabouts:
        network = plan.model.network
        if self._placement is None:
            self._placement = Placement(np.zeros(len(plan.labels), np.int64), [], "")
            if network:
                self._placement = place(network.graph.adjacency, self._wanted, plan.model.memory, self._machines)
            if self._placement.explanation:
                self._watcher.say(f"Placement: {self._placement.explanation}.")
            self.crew.hire(NodeActor, self._placement.machines)
        else:
            self._watcher.stage("Recovering")
            self._pending.clear()
            if gone := self.crew.repair(self._busy_seconds):
                hosts = ", ".join(sorted({actor.machine.host for actor in gone}))
                self._watcher.say(f"Replacing {counted(len(gone), 'actor')} lost on {hosts}.")
            self._coordinator.inherit.remote(plan.probability)
        self._watcher.stage(
            f"Starting {counted(len(self._holders), 'node actor')}" if network else "Starting", len(self._holders)
        )
        self.crew.await_start(self._watcher.progress)
        coordinator, processes = self.crew.actors[0], self._holders or self.crew.actors
        return Whereabouts(
            actors=len(self._holders),
            owner=self._placement.owner,
            hosts=[actor.machine.host for actor in processes],
            pids=[actor.pid for actor in processes],
            coordinator={"host": coordinator.machine.host, "pid": coordinator.pid},
            explanation=self._placement.explanation,
        )

    def _invitations(self, wirings: Sequence[Wiring]) -> list[Invitation]:
        """Fresh ports and a new attempt number, so that nothing from before a failure can be mistaken for new."""
        self._attempt += 1
        hosts = [actor.machine.host for actor in self._holders]
        calls = [actor.handle.open_port.remote(actor.machine.host) for actor in self._holders]
        addresses = list(zip(hosts, self.crew.results(calls, self._patience + len(hosts) / 10), strict=True))
        patience = self._patience + len(hosts) / 20
        return [
            Invitation(self._secret, self._attempt, me, {peer: addresses[peer] for peer in wiring.imports}, patience)
            for me, wiring in enumerate(wirings)
        ]

    def find_rows(self, plan: Plan) -> FoundRows:
        assert self._placement is not None
        specs = subspace_specs(plan.model, self._placement.owner)
        invitations = self._invitations([spec.wiring for spec in specs])
        calls = [
            actor.handle.find_rows.remote(*told) for actor, *told in zip(self._holders, invitations, specs, strict=True)
        ]
        parts: list[FoundRows] = self.crew.results(calls, _DESIGN_SECONDS)
        order = np.argsort(np.concatenate([spec.wiring.nodes for spec in specs]))
        return parts[0]._replace(rows=np.concatenate([part.rows for part in parts])[order])

    def load(self, plan: Plan, rows: Array, round_: int, snapshot: Snapshot | None) -> None:
        assert self._placement is not None
        moving = plan.model.memory / 5e6  # seconds for the state to cross a slow network
        if not self._holders:
            self._grace = _COMPILE_SECONDS
            self.crew.results(
                [self._coordinator.load.remote(centre_spec(plan), round_, snapshot)], self._grace + moving
            )
            return
        machines = [actor.machine.id for actor in self._holders]
        threads = [
            self._threads or max(1, actor.machine.cores // machines.count(actor.machine.id)) for actor in self._holders
        ]
        specs = shard_specs(plan, rows, self._placement.owner, threads)
        self._grace = moving + _COMPILE_SECONDS * any(spec.threads for spec in specs)
        calls = []
        invitations = self._invitations([spec.network.wiring for spec in specs if spec.network])
        for actor, invitation, spec in zip(self._holders, invitations, specs, strict=True):
            probability = self._coordinator.probability_of.remote(spec.nodes)
            told = replace(invitation, patience=invitation.patience + moving), replace(spec, probability=np.empty(0))
            calls.append(actor.handle.load.remote(*told, probability, round_, part_for(spec, snapshot)))
        self.crew.results(calls, 2 * invitations[0].patience + self._grace)

    def submit(self, until: int, keep_state: bool) -> None:
        if self._holders:
            parts = [actor.handle.advance.remote(until, keep_state, self._grace) for actor in self._holders]
            self._pending.append((self._coordinator.gather.remote(*parts), parts, self._grace))
        else:
            self._pending.append((self._coordinator.advance.remote(until, keep_state), [], self._grace))

    def take(self, expected_seconds: float) -> Segment:
        whole, parts, grace = self._pending.popleft()
        self._busy_seconds = 2 * expected_seconds
        (segment,) = self.crew.results([whole], 1.5 * self._patience + grace + 5 * expected_seconds, watch=parts)
        self._grace = 2 * expected_seconds if expected_seconds else self._grace
        return Segment(*segment)

    def kill(self, kill: StagedKill) -> list[int]:
        assert self._placement is not None
        victims = self.crew.actors[:1]
        if kill.nodes is not None:
            victims = [
                self._holders[number] for number in np.unique(self._placement.owner[kill.nodes]) if self._holders
            ]
        for actor in victims:
            actor.handle.die.remote()
        return [actor.pid for actor in victims]
