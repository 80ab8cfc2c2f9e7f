"""Placing, starting and replacing a run's actors, and their work before the rounds, in ordinary and live runs."""

import secrets
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from netsim import progress
from netsim.arrays import Array
from netsim.diffusion.kernels.warming import Needs
from netsim.diffusion.messaging.wiring import Wiring
from netsim.diffusion.subspace import FoundRows
from netsim.errors import RunError, counted
from netsim.planning import Design, DesignProblem, Plan
from netsim.planning.implementation import kernel_needs
from netsim.planning.inputs.faults import StagedKill
from netsim.planning.inputs.setup import Setup
from netsim.planning.shards import subspace_specs
from netsim.running.engine import COMPILING, Deployment, Disruption, Watcher
from netsim_agents.actors.coordinator import Coordinator
from netsim_agents.actors.deadlines import COMPILE_SECONDS, Deadlines
from netsim_agents.actors.echo import Echo
from netsim_agents.actors.node import LinkedActor
from netsim_agents.actors.pool import Actor, ActorPool
from netsim_agents.cluster import Cluster
from netsim_agents.placement import Placement, place, total_cores
from netsim_agents.transport.handshake import Invitation

_DESIGN_SECONDS = 3600.0
_DESIGN_ATTEMPTS = 3
_EARLY_ACTORS_A_CORE = 64  # more would slow the design by more than their early start saves
_CACHED_KERNELS_SECONDS = 2.0  # kernels that are compiled already load from the disk within this time


class RayProcesses:
    """Places, starts and replaces a run's actors. It implements `netsim.running.engine.Processes`.

    Parameters
    ----------
    role : type
        The class of the node actors.
    actors : int, "auto" or "per-node"
        As `run.actors`.
    patience : float
        As `run.patience`: the seconds of silence after which an actor counts as failed.

    Attributes
    ----------
    secret : bytes
        The key with which this run's actors recognise each other.
    show : callable
        Passes on a line that the user's code has printed on an actor.
    """

    def __init__(
        self, cluster: Cluster, role: type[LinkedActor], actors: int | str, patience: float, watcher: Watcher
    ) -> None:
        self.patience = patience
        self.deadlines = Deadlines(patience)
        self.machines = cluster.working_machines()
        self.secret = secrets.token_bytes(32)
        self.show = Echo(watcher.printed)
        self.pool = ActorPool(cluster)
        self.pool.add(Coordinator, self.machines[:1])
        self._role = role
        self._wanted = actors
        self._watcher = watcher
        self._placement: Placement | None = None
        self._has_started = False
        self._compiling: list[Any] = []
        self._connection_attempt = 0
        self._connecting = False  # whether actors may be waiting for a neighbour that will never come

    @property
    def coordinator(self) -> Any:
        """The handle of the coordinator actor."""
        return self.pool.actors[0].handle

    @property
    def node_actors(self) -> list[Actor]:
        """The actors that hold nodes. A centralised run has none."""
        return self.pool.actors[1:]

    @property
    def owner(self) -> Array:
        """For each node, the index in `node_actors` of the actor that holds it."""
        assert self._placement is not None
        return self._placement.owner

    def expect(self, setup: Setup) -> None:
        """Assign the nodes to actors, and start the actors early, so that they come up during the sampling design.

        If there are very many for the cores, their start is left to `place`. Of those started here, the first on each
        machine compiles any kernels that the run needs.
        """
        self._placement = placement = self._place(setup)
        if placement.explanation:
            self._watcher.say(f"Placement: {placement.explanation}.")
        self.deadlines.set_size(len(placement.machines), setup.memory)
        if len(placement.machines) <= _EARLY_ACTORS_A_CORE * total_cores(self.machines):
            self.pool.add(self._role, placement.machines)
        if needs := self._kernel_needs(setup, placement):
            first_on_machine = {actor.machine.id: actor for actor in reversed(self.node_actors)}
            self._compiling = [actor.handle.warm_up.remote(needs) for actor in first_on_machine.values()]

    def _place(self, setup: Setup) -> Placement:
        if setup.network is None:
            return Placement(np.zeros(len(setup.basis), np.int64), [], "")
        return place(setup.network.graph.adjacency, self._wanted, setup.memory, self.machines)

    def _kernel_needs(self, setup: Setup, placement: Placement) -> Needs | None:
        return kernel_needs(setup, int(np.bincount(placement.owner).max()))

    def design(self, problem: DesignProblem) -> Design:
        """Solve the sampling design on the coordinator, and return it.

        If the coordinator dies, a new one tries again. `RunError` is raised after three failures, or if a try takes
        over an hour.
        """
        for attempt in range(_DESIGN_ATTEMPTS):
            try:
                if attempt:
                    self.pool.repair(self.deadlines.ping_seconds)
                return self._design_once(problem)
            except TimeoutError:
                raise RunError(f"The design of the sampling did not end in {_DESIGN_SECONDS:,.0f} s.") from None
            except Disruption as cause:
                self._watcher.say(f"{cause} Designing again.")
        raise RunError(f"The coordinator failed {_DESIGN_ATTEMPTS} times while it designed the sampling.")

    def design_repair(self, problem: DesignProblem) -> Design:
        """Have the coordinator design for the nodes that are left. Raise `Disruption` if it fails."""
        try:
            return self._design_once(problem)
        except TimeoutError:
            raise RunError(f"The design of a repair did not end in {_DESIGN_SECONDS:,.0f} s.") from None

    def _design_once(self, problem: DesignProblem) -> Design:
        self.pool.await_start(lambda started: None, self.pool.actors[:1])
        stream = self.coordinator.design_with_progress.remote(problem)
        call_after = self.coordinator.ping.remote()  # it ends when the design has, and has no large result to fetch
        for actor in self.node_actors:
            actor.handle.sleep_until.remote([call_after])
        deadline = time.monotonic() + _DESIGN_SECONDS
        while True:
            item = self.pool.next_unless_frozen(stream, self.pool.actors[0], self.patience, deadline)
            if isinstance(item, Design):
                return item
            progress.report(*item)

    def place(self, plan: Plan) -> Deployment:
        """Start any actors that are not yet running, wait until all are up, and return their hosts and process IDs.

        A second call, which follows a failure, first replaces the actors that no longer answer.
        """
        if self._placement is None:
            self.expect(plan.setup)
        assert self._placement is not None
        if self._has_started:
            self._replace_lost_actors(plan)
        elif not self.node_actors:
            self.pool.add(self._role, self._placement.machines)
        self._has_started = True
        self._await_kernels()
        count = len(self.node_actors)
        self._watcher.stage(f"Starting {counted(count, 'node actor')}" if count else "Starting", count)
        self.pool.await_start(self._watcher.progress)
        coordinator = self.pool.actors[0]
        holders = self.node_actors or [coordinator]
        return Deployment(
            actors=count,
            owner=self.owner,
            hosts=[actor.machine.host for actor in holders],
            pids=[actor.pid for actor in holders],
            coordinator={"host": coordinator.machine.host, "pid": coordinator.pid},
            explanation=self._placement.explanation,
        )

    def _replace_lost_actors(self, plan: Plan) -> None:
        self._watcher.stage("Recovering")
        seconds = self.deadlines.ping_seconds
        if self._connecting:
            seconds += self.deadlines.connect_seconds
        self.deadlines.failed()
        if lost := self.pool.repair(seconds):
            hosts = ", ".join(sorted({actor.machine.host for actor in lost}))
            self._watcher.say(f"Replacing {counted(len(lost), 'actor')} lost on {hosts}.")
        self.coordinator.set_probability.remote(plan.probability)

    def _await_kernels(self) -> None:
        """Wait for the actors that are compiling kernels, and tell the user if that takes more than two seconds.

        A failure or a time-out raises nothing here. It shows when the actor is next called.
        """
        calls = self._compiling
        self._compiling = []
        if len(self.pool.cluster.wait(calls, _CACHED_KERNELS_SECONDS)) < len(calls):
            self._watcher.stage(COMPILING, 1)
            self.pool.cluster.wait(calls, COMPILE_SECONDS)

    def invitations(self, wirings: Sequence[Wiring]) -> list[Invitation]:
        """Make every node actor listen on a new port, and return for each an `Invitation`: where its neighbours are.

        `wirings` describes the links of each actor's shard. The invitations carry a new attempt number, so that traffic
        from before a failure is rejected. Call `note_connected` once the links are up.
        """
        self._connection_attempt += 1
        self._connecting = True
        seconds = self.deadlines.connect_seconds
        machines = [actor.machine for actor in self.node_actors]
        calls = [actor.handle.open_port.remote(actor.machine.host) for actor in self.node_actors]
        ports, names = zip(*self.pool.results(calls, seconds), strict=True)
        invitations = []
        for number, wiring in enumerate(wirings):
            neighbours = {peer: (machines[peer].host, ports[peer]) for peer in wiring.imports}
            nearby = {peer: names[peer] for peer in wiring.imports if machines[peer].id == machines[number].id}
            invitations.append(Invitation(self.secret, self._connection_attempt, number, neighbours, seconds, nearby))
        return invitations

    def note_connected(self) -> None:
        """Record that the actors' links are open, so that a later recovery allows no extra time for opening them."""
        self._connecting = False

    def find_rows(self, plan: Plan) -> FoundRows:
        """Let the nodes compute their own rows of the basis, and gather those in the nodes' order."""
        specs = subspace_specs(plan.setup, self.owner)
        invitations = self.invitations([spec.wiring for spec in specs])
        calls = [
            actor.handle.find_rows.remote(invitation, spec)
            for actor, invitation, spec in zip(self.node_actors[: len(specs)], invitations, specs, strict=True)
        ]
        parts: list[FoundRows] = self.pool.results(calls, _DESIGN_SECONDS)
        order = np.argsort(np.concatenate([spec.wiring.nodes for spec in specs]))
        return parts[0]._replace(rows=np.concatenate([part.rows for part in parts])[order])

    def kill(self, kill: StagedKill) -> list[int]:
        """Kill the actors that hold `kill.nodes`, or the coordinator if that is None. Return their process IDs."""
        if kill.nodes is None:
            targets = self.pool.actors[:1]
        elif self.node_actors:
            targets = [self.node_actors[number] for number in np.unique(self.owner[kill.nodes])]
        else:
            targets = []
        for actor in targets:
            actor.handle.die.remote()
        return [actor.pid for actor in targets]

    def close(self) -> None:
        """End all the actors."""
        self.pool.stop()
