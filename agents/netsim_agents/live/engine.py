"""Running live on Ray actors: starting them together, fetching their records, and replacing those that die."""

import contextlib
import secrets
import time
from concurrent import futures
from pathlib import Path

import ray

from netsim.arrays import Array
from netsim.diffusion.live.record import Gone, Schedule, Through
from netsim.diffusion.sensing.repairs import Redesign
from netsim.errors import ClusterLost, RunError
from netsim.planning import Plan
from netsim.planning.shards import shard_specs
from netsim.running.engine import Disruption, LiveUpdate, Watcher
from netsim_agents.actors.pool import Actor
from netsim_agents.cluster import Cluster
from netsim_agents.live.actor import LiveActor
from netsim_agents.live.coordinator_slot import CoordinatorSlot
from netsim_agents.live.datagrams import Address
from netsim_agents.live.host_agent import HostAgent
from netsim_agents.live.machine import LiveMachine
from netsim_agents.live.notices import Notices
from netsim_agents.live.shard_slot import ShardSlot
from netsim_agents.placement import Machine, least_loaded
from netsim_agents.processes import RayProcesses

_POLL_SECONDS = 0.25
_START_SECONDS = 60.0  # for a host agent
_LEAST_START_SECONDS = 5.0  # for a successor, however short the patience
_LAST_SECONDS = 1.0  # how long an actor may stay silent once the rounds are over


class RayLiveEngine:
    """The engine of a live run on Ray actors. `netsim.running.engine.LiveEngine` documents its methods.

    Parameters
    ----------
    cluster, actors, patience, watcher
        As for `RayProcesses`.
    """

    _schedule: Schedule

    def __init__(self, cluster: Cluster, actors: int | str, patience: float, watcher: Watcher) -> None:
        self.processes = RayProcesses(cluster, LiveActor, actors, patience, watcher)
        self._pool = self.processes.pool
        self._patience = patience
        self._hosts: list[LiveMachine] = []
        self._slots: list[ShardSlot] = []
        self._redesigns: list[Redesign] = []
        self.coordinator = CoordinatorSlot(self.processes, self._machine_for_coordinator)

    def load(self, plan: Plan, rows: Array) -> None:
        processes = self.processes
        kills = plan.setup.kills
        self._start_host_agents()
        self._coordinator_kills = sorted((kill for kill in kills if kill.nodes is None), key=lambda kill: kill.at)
        self._slots = []
        specs = shard_specs(plan, rows, processes.owner, [0] * len(processes.node_actors))
        most_senders = max(len(spec.network.wiring.remote) for spec in specs if spec.network)
        for number, spec in enumerate(specs):
            own_kills = [kill.at for kill in kills if kill.nodes is not None and number in processes.owner[kill.nodes]]
            self._slots.append(ShardSlot(number, spec, processes.secret, own_kills, most_senders))
        hosts = {host.machine.id: host for host in self._hosts}
        calls = [
            slot.prepare(actor, hosts[actor.machine.id], 0)
            for slot, actor in zip(self._slots, processes.node_actors, strict=True)
        ]
        answers = self._pool.results(calls, processes.deadlines.for_segment(0))
        for slot, ready in zip(self._slots, answers, strict=True):
            slot.note_ready(ready)
        for host in self._hosts:
            host.compare_clocks(_START_SECONDS)
        calls = [host.host_agent.post.remote(self._notices) for host in self._hosts]
        self._pool.results(calls, _START_SECONDS)

    def _start_host_agents(self) -> None:
        """Start a `HostAgent` on each machine. Raise `Disruption` if a machine with node actors is gone.

        The actors' records are put inside Ray's temporary folder, so that they are removed with it even if the command
        is killed.
        """
        in_use = [actor.machine for actor in self.processes.node_actors]
        machines = {machine.id: machine for machine in [*self.processes.machines, *in_use]}
        name = f"netsim-live-{secrets.token_hex(4)}"
        self._hosts = [
            LiveMachine(machines[node["NodeID"]], Path(node["RayletSocketName"]).parent.parent / name, self._pool)
            for node in self._pool.cluster.ask_head(ray.nodes)
            if node["Alive"] and node["NodeID"] in machines
        ]
        if {machine.id for machine in in_use} - {host.machine.id for host in self._hosts}:
            raise Disruption("A machine was lost before the start.")

    @property
    def _addresses(self) -> list[Address]:
        return [slot.address for slot in self._slots]

    @property
    def _notices(self) -> Notices:
        return Notices(self._addresses, self._redesigns)

    def _machine_for_coordinator(self) -> Machine:
        responsive = (host.machine for host in self._hosts if host.is_responsive)
        return next(responsive, self.processes.machines[0])

    def soonest_round(self) -> int:
        # The notices travel with the next poll, and a second one allows for their way.
        return 1 + self._schedule.round_at(time.monotonic() + 2 * _POLL_SECONDS)

    def redesign(self, redesign: Redesign) -> None:
        are_over = sum(each.first <= self._now for each in self._redesigns[1:])
        self._redesigns = [*self._redesigns[are_over:], redesign]

    @property
    def _now(self) -> int:
        return min(self._schedule.round_at(time.monotonic()), self._schedule.rounds)

    def start(self, tick: float, rounds: int) -> tuple[Schedule, dict[str, object]]:
        notice = 0.5 + 0.01 * len(self._slots)  # seconds, for the call to reach every actor
        self._schedule = Schedule(time.monotonic() + notice, tick, rounds)
        for slot in self._slots:
            slot.launch(self._schedule, 1)
        return self._schedule, {
            "ports": [address.port for address in self._addresses],
            "clocks_within": round(max(host.clock_uncertainty for host in self._hosts), 6),
        }

    def show(self, line: str) -> None:
        self.processes.show(line)

    def cores(self) -> dict[str, int]:
        return {machine.host: machine.cores for machine in self.processes.machines}

    def end_at(self, round_: int) -> None:
        self._schedule = self._schedule._replace(rounds=round_)

    def poll(self, hurry: bool) -> LiveUpdate:
        if not self._hosts:
            raise ClusterLost("No machine of the run answers.")
        update = LiveUpdate()
        self._fetch_records(hurry, update)
        self._pool.cluster.require_head()
        kills = self._coordinator_kills
        while kills and kills[0].at <= self._now:
            kill = kills.pop(0)
            if pids := self.coordinator.kill(kill):
                update.events.append(("kill", kill.at, {"pids": pids}))
        for slot in self._slots:
            if slot.state in ("vacant", "starting"):
                self._advance_successor(slot, update)
            else:
                self._raise_if_fatal(slot)
        return update

    def _fetch_records(self, hurry: bool, update: LiveUpdate) -> None:
        schedule = self._schedule
        rounds_are_over = time.monotonic() > schedule.begins(schedule.rounds + 1) + _LAST_SECONDS
        patience = _LAST_SECONDS if rounds_are_over else self._patience + 2 * schedule.tick
        time.sleep(0.01 if hurry else _POLL_SECONDS)
        running = {
            host: [slot for slot in self._slots if slot.host is host and slot.state == "running"]
            for host in self._hosts
        }
        calls = [
            host.ask({slot.record_name: slot.request(patience) for slot in slots}, self._notices)
            for host, slots in running.items()
        ]
        futures.wait(calls, _POLL_SECONDS)
        for host, slots in running.items():
            self._take_answer(host, slots, update)

    def _raise_if_fatal(self, slot: ShardSlot) -> None:
        """Raise the error of the call on `slot`'s actor, if a new actor would not mend it, as with the user's code.

        Ray's reports of a dead actor are ignored, as Ray also loses touch with one that is only cut off. The host agent
        decides whether a process is dead.
        """
        error = slot.call.exception() if slot.call.done() else None
        if error and not isinstance(cause := self._pool.explain(error), Disruption):
            raise cause

    def _take_answer(self, host: LiveMachine, slots: list[ShardSlot], update: LiveUpdate) -> None:
        """Add to `update` the new record entries that the machine `host` has sent for `slots`, the shards it runs.

        A shard whose process has died, or whose machine is lost, is marked as needing a new actor, and the death is
        added to the update's events.
        """
        chunks = host.answer()
        for slot in slots:
            chunk = chunks.get(slot.record_name)
            if chunk is None:
                continue
            update.entries[slot.number] += slot.read(chunk)
            if chunk.is_last and slot.state == "running":
                if killed_at := slot.staged_kill(self._now):
                    update.events.append(("kill", killed_at, {"pids": [slot.actor.pid]}))
                cause = "was silent, and has been ended" if slot.timed_out else "has died"
                self._vacate([slot], Gone(), f"Process {slot.actor.pid} on {host.machine.host} {cause}.", update)
        if host.is_lost(self._patience):
            self._hosts.remove(host)
            if lost := [slot for slot in slots if slot.state == "running"]:
                self._vacate(lost, Gone(max(1, self._now)), f"The machine {host.machine.host} is lost.", update)
                self._pool.kill([slot.actor for slot in lost])

    def _vacate(self, slots: list[ShardSlot], gone: Gone, cause: str, update: LiveUpdate) -> None:
        for slot in slots:
            slot.state = "vacant"
            slot.vacant_since = time.monotonic()
            update.entries[slot.number].append(gone)
        since = min(min(slot.round for slot in slots) + 1, self._schedule.rounds)
        update.events.append(("death", since, {"cause": cause, "actors": [slot.number for slot in slots]}))

    def _advance_successor(self, slot: ShardSlot, update: LiveUpdate) -> None:
        """Take the next step in replacing the dead actor of `slot`'s shard, without waiting.

        The step is to start a new actor, to let one that is ready join the rounds, or to kill one that failed or is
        stuck. None is taken if the run would end first. Either way, `update` records that the shard has missed the
        rounds so far.
        """
        schedule = self._schedule
        slot.round = max(slot.round, self._now)
        update.entries[slot.number].append(Through(slot.round))
        first = max(slot.round + 1, self.soonest_round())  # its neighbours must learn its address
        if first > schedule.rounds:
            return
        if slot.state == "vacant":
            self._start_successor(slot)
            return
        has_answered = slot.call.done()
        has_host = slot.host in self._hosts
        if has_answered and has_host and not slot.call.exception():
            slot.note_ready(slot.call.result())
            slot.launch(schedule, first)
            where = {"actor": slot.number, "host": slot.address.host, "port": slot.address.port, "pid": slot.actor.pid}
            update.events.append(("recovery", first, where | {"seconds": round(slot.heard_at - slot.vacant_since, 2)}))
        elif has_answered or not has_host or slot.is_stuck(max(self._patience, _LEAST_START_SECONDS)):
            self._raise_if_fatal(slot)
            self._pool.kill([slot.actor])
            slot.state = "vacant"

    def _start_successor(self, slot: ShardSlot) -> None:
        """Start a new actor for `slot`'s shard: on the same machine if that answers, or else on the least loaded one.

        If no machine answers, do nothing.
        """
        responsive = {host.machine: host for host in self._hosts if host.is_responsive}
        if not responsive:
            return
        host = slot.host
        if host not in responsive.values():
            host = responsive[least_loaded(list(responsive), [each.host.machine for each in self._slots])]
        actor = self._pool.start(LiveActor, host.machine)
        self._pool.actors[1 + slot.number] = actor
        slot.prepare(actor, host, slot.round)

    def close(self) -> None:
        hosts = self._hosts
        self._hosts = []
        self.processes.close()
        with contextlib.suppress(RunError, ray.exceptions.RayError):
            self._pool.cluster.wait([host.host_agent.clear.remote() for host in hosts if host.is_responsive], 2.0)
            self._pool.kill([Actor(host.host_agent, host.machine, HostAgent) for host in hosts])
