"""Running live on Ray actors: starting them together, fetching their records, and replacing those that die."""

import contextlib
import secrets
import time
from concurrent import futures
from pathlib import Path

import ray

from netsim.arrays import Array
from netsim.diffusion.live.record import Gone, Schedule, Through
from netsim.diffusion.snapshot import Snapshot
from netsim.errors import ClusterLost, RunError
from netsim.planning import Plan
from netsim.planning.shards import shard_specs
from netsim.running.engine import Disruption, News
from netsim_agents.actors.pool import Actor
from netsim_agents.engine import RayEngine
from netsim_agents.live.actor import LiveActor
from netsim_agents.live.datagrams import Address
from netsim_agents.live.host_agent import HostAgent
from netsim_agents.live.shard_slot import ShardSlot
from netsim_agents.live.site import Site
from netsim_agents.placement import least_loaded

_POLL_SECONDS = 0.25
_START_SECONDS = 60.0
_LEAST_START_SECONDS = 5.0
_LAST_SECONDS = 1.0  # that a silent actor gets once the rounds are over


class RayLiveEngine(RayEngine):
    _role = LiveActor
    _sites: tuple[Site, ...] = ()
    _schedule: Schedule

    def load(self, plan: Plan, rows: Array, round_: int, snapshot: Snapshot | None) -> None:
        assert self._placement is not None
        owner, kills = self._placement.owner, plan.setup.kills
        self._open_sites()
        sites = {site.machine.id: site for site in self._sites}
        self._slots = [
            ShardSlot(
                number,
                spec,
                self._secret,
                [kill.at for kill in kills if kill.nodes is not None and number in owner[kill.nodes]],
            )
            for number, spec in enumerate(shard_specs(plan, rows, owner, [0] * len(self._holders)))
        ]
        self._coordinator_kill = next((kill for kill in kills if kill.nodes is None), None)  # it dies once
        pairs = zip(self._slots, self._holders, strict=True)
        calls = [slot.prepare(actor, sites[actor.machine.id], 0) for slot, actor in pairs]
        for slot, ready in zip(self._slots, self.pool.results(calls, self._deadlines.for_segment(0)), strict=True):
            slot.note_ready(ready)
        for site in self._sites:
            site.compare_clocks(_START_SECONDS)
        self.pool.results([site.host_agent.post.remote(self._addresses) for site in self._sites], _START_SECONDS)

    def _open_sites(self) -> None:
        """The records lie in each machine's own folder of Ray's, so they go with it even if the command is killed."""
        machines = {machine.id: machine for machine in [*self._machines, *(each.machine for each in self._holders)]}
        name = f"netsim-live-{secrets.token_hex(4)}"
        self._sites = tuple(
            Site(machines[node["NodeID"]], Path(node["RayletSocketName"]).parent.parent / name, self.pool)
            for node in self.pool.cluster.ask_head(ray.nodes)
            if node["Alive"] and node["NodeID"] in machines
        )
        if {each.machine.id for each in self._holders} - {site.machine.id for site in self._sites}:
            raise Disruption("A machine was lost before the start.")

    @property
    def _addresses(self) -> list[Address]:
        return [slot.address for slot in self._slots]

    def start(self, tick: float, rounds: int) -> tuple[Schedule, dict[str, object]]:
        self._schedule = Schedule(time.monotonic() + 0.5 + 0.01 * len(self._slots), tick, rounds)
        for slot in self._slots:
            slot.launch(self._schedule, 1)
        ports = [address.port for address in self._addresses]
        return self._schedule, {"ports": ports, "clocks_within": round(max(s.uncertainty for s in self._sites), 6)}

    def cores(self) -> dict[str, int]:
        return {machine.host: machine.cores for machine in self._machines}

    def end_at(self, round_: int) -> None:
        self._schedule = self._schedule._replace(rounds=round_)

    def poll(self, hurry: bool) -> News:
        if not self._sites:
            raise ClusterLost("No machine of the run answers.")
        over = time.monotonic() > self._schedule.begins(self._schedule.rounds + 1) + _LAST_SECONDS
        news, patience = News(), _LAST_SECONDS if over else self._patience + 2 * self._schedule.tick
        time.sleep(0.01 if hurry else _POLL_SECONDS)
        running = {site: [s for s in self._slots if s.site is site and s.state == "running"] for site in self._sites}
        calls = [
            site.ask({slot.name: slot.wanted(patience) for slot in slots}, self._addresses)
            for site, slots in running.items()
        ]
        futures.wait(calls, _POLL_SECONDS)
        for site, slots in running.items():
            self._hear(site, slots, news)
        self.pool.cluster.require_head()
        if (kill := self._coordinator_kill) and kill.at <= self._now:
            self._coordinator_kill = None
            news.events.append(("kill", kill.at, {"pids": self.kill(kill)}))
        for slot in self._slots:
            if slot.state in ("vacant", "starting"):
                self._fill(slot, news)
            else:
                self._raise_if_fatal(slot)
        return news

    @property
    def _now(self) -> int:
        return min(self._schedule.round_at(time.monotonic()), self._schedule.rounds)

    def _raise_if_fatal(self, slot: ShardSlot) -> None:
        """The host agent says whether the process is dead, as Ray also loses touch with one that is only cut off."""
        error = slot.call.exception() if slot.call.done() else None
        if error and not isinstance(cause := self.pool.explain(error), Disruption):
            raise cause

    def _hear(self, site: Site, slots: list[ShardSlot], news: News) -> None:
        pieces = site.answer()
        for slot in (each for each in slots if each.name in pieces):
            news.entries[slot.number] += slot.hear(pieces[slot.name])
            if pieces[slot.name].is_last and slot.state == "running":
                if at := slot.staged_kill(self._now):
                    news.events.append(("kill", at, {"pids": [slot.actor.pid]}))
                cause = "was silent, and has been ended" if slot.condemned else "has died"
                self._vacate([slot], Gone(), f"Process {slot.actor.pid} on {site.machine.host} {cause}.", news)
        if site.is_lost(self._patience):
            self._sites = tuple(each for each in self._sites if each is not site)
            if held := [slot for slot in slots if slot.state == "running"]:
                self._vacate(held, Gone(max(1, self._now)), f"The machine {site.machine.host} is lost.", news)
                self.pool.kill([slot.actor for slot in held])

    def _vacate(self, slots: list[ShardSlot], gone: Gone, cause: str, news: News) -> None:
        for slot in slots:
            slot.state, slot.vacant_since = "vacant", time.monotonic()
            news.entries[slot.number].append(gone)
        since = min(min(slot.round for slot in slots) + 1, self._schedule.rounds)
        news.events.append(("death", since, {"cause": cause, "actors": [slot.number for slot in slots]}))

    def _fill(self, slot: ShardSlot, news: News) -> None:
        """One step toward a successor. Its neighbours learn its address while it waits for its first round."""
        schedule, slot.round = self._schedule, max(slot.round, self._now)
        news.entries[slot.number].append(Through(slot.round))
        first = 1 + max(slot.round, schedule.round_at(time.monotonic() + 2 * _POLL_SECONDS))
        if first > schedule.rounds:
            return
        if slot.state == "vacant":
            self._start_successor(slot)
        elif slot.call.done() and not slot.call.exception() and slot.site in self._sites:
            slot.note_ready(slot.call.result())
            slot.launch(schedule, first)
            where = {"actor": slot.number, "host": slot.address.host, "port": slot.address.port, "pid": slot.actor.pid}
            news.events.append(("recovery", first, where | {"seconds": round(slot.heard_at - slot.vacant_since, 2)}))
        elif (
            slot.call.done() or slot.site not in self._sites or slot.is_stuck(max(self._patience, _LEAST_START_SECONDS))
        ):
            self._raise_if_fatal(slot)
            self.pool.kill([slot.actor])
            slot.state = "vacant"

    def _start_successor(self, slot: ShardSlot) -> None:
        if fit := {site.machine: site for site in self._sites if site.answers}:
            home = slot.site in fit.values()
            site = slot.site if home else fit[least_loaded(list(fit), [each.site.machine for each in self._slots])]
            self.pool.actors[1 + slot.number] = actor = self.pool.start(LiveActor, site.machine)
            slot.prepare(actor, site, slot.round)

    def close(self) -> None:
        sites, self._sites = self._sites, ()
        super().close()
        with contextlib.suppress(RunError, ray.exceptions.RayError):
            self.pool.cluster.wait([site.host_agent.clear.remote() for site in sites if site.answers], 2.0)
            self.pool.kill([Actor(site.host_agent, site.machine, HostAgent) for site in sites])
