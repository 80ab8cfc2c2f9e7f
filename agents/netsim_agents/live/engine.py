"""Running live on Ray actors: starting them together, fetching their records, and replacing those that die."""

import contextlib
import secrets
import time
from concurrent import futures
from pathlib import Path

import ray

from netsim.arrays import Array
from netsim.diffusion.live.record import Gone, Through
from netsim.diffusion.live.schedule import Schedule
from netsim.diffusion.snapshot import Snapshot
from netsim.errors import ClusterLost, RunError
from netsim.planning import Plan
from netsim.planning.shards import shard_specs
from netsim.running.engine import Disruption, News
from netsim_agents.actors.pool import Actor
from netsim_agents.engine import RayEngine
from netsim_agents.live.actor import LiveActor
from netsim_agents.live.datagrams import Address
from netsim_agents.live.host_agent import Keeper
from netsim_agents.live.shard_slot import Seat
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
        owner, kills = self._placement.owner, plan.model.kills
        self._open_sites()
        sites = {site.machine.id: site for site in self._sites}
        self._seats = [
            Seat(
                number,
                spec,
                self._secret,
                [kill.at for kill in kills if kill.nodes is not None and number in owner[kill.nodes]],
            )
            for number, spec in enumerate(shard_specs(plan, rows, owner, [0] * len(self._holders)))
        ]
        self._coordinator_kill = next((kill for kill in kills if kill.nodes is None), None)  # it dies once
        pairs = zip(self._seats, self._holders, strict=True)
        calls = [seat.prepare(actor, sites[actor.machine.id], 0) for seat, actor in pairs]
        for seat, ready in zip(self._seats, self.pool.results(calls, self._deadlines.for_segment(0)), strict=True):
            seat.note_ready(ready)
        for site in self._sites:
            site.compare_clocks(_START_SECONDS)
        self.pool.results([site.keeper.post.remote(self._addresses) for site in self._sites], _START_SECONDS)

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
        return [seat.address for seat in self._seats]

    def start(self, tick: float, rounds: int) -> tuple[Schedule, dict[str, object]]:
        self._schedule = Schedule(time.monotonic() + 0.5 + 0.01 * len(self._seats), tick, rounds)
        for seat in self._seats:
            seat.launch(self._schedule, 1)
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
        running = {site: [s for s in self._seats if s.site is site and s.state == "running"] for site in self._sites}
        calls = [
            site.ask({seat.name: seat.wanted(patience) for seat in seats}, self._addresses)
            for site, seats in running.items()
        ]
        futures.wait(calls, _POLL_SECONDS)
        for site, seats in running.items():
            self._hear(site, seats, news)
        self.pool.cluster.require_head()
        if (kill := self._coordinator_kill) and kill.at <= self._now:
            self._coordinator_kill = None
            news.events.append(("kill", kill.at, {"pids": self.kill(kill)}))
        for seat in self._seats:
            if seat.state in ("vacant", "starting"):
                self._fill(seat, news)
            else:
                self._raise_if_fatal(seat)
        return news

    @property
    def _now(self) -> int:
        return min(self._schedule.round_at(time.monotonic()), self._schedule.rounds)

    def _raise_if_fatal(self, seat: Seat) -> None:
        """Whether the process is dead is for its keeper to say: Ray loses touch with one that is only cut off, too."""
        error = seat.call.exception() if seat.call.done() else None
        if error and not isinstance(cause := self.pool.explain(error), Disruption):
            raise cause

    def _hear(self, site: Site, seats: list[Seat], news: News) -> None:
        pieces = site.answer()
        for seat in (each for each in seats if each.name in pieces):
            news.entries[seat.number] += seat.hear(pieces[seat.name])
            if pieces[seat.name].is_last and seat.state == "running":
                if at := seat.staged_kill(self._now):
                    news.events.append(("kill", at, {"pids": [seat.actor.pid]}))
                fate = "was silent, and has been ended" if seat.condemned else "has died"
                self._vacate([seat], Gone(), f"Process {seat.actor.pid} on {site.machine.host} {fate}.", news)
        if site.is_lost(self._patience):
            self._sites = tuple(each for each in self._sites if each is not site)
            if held := [seat for seat in seats if seat.state == "running"]:
                self._vacate(held, Gone(max(1, self._now)), f"The machine {site.machine.host} is lost.", news)
                self.pool.kill([seat.actor for seat in held])

    def _vacate(self, seats: list[Seat], gone: Gone, cause: str, news: News) -> None:
        for seat in seats:
            seat.state, seat.vacant_since = "vacant", time.monotonic()
            news.entries[seat.number].append(gone)
        since = min(min(seat.round for seat in seats) + 1, self._schedule.rounds)
        news.events.append(("death", since, {"cause": cause, "actors": [seat.number for seat in seats]}))

    def _fill(self, seat: Seat, news: News) -> None:
        """One step toward a successor. Its neighbours learn its address while it waits for its first round."""
        schedule, seat.round = self._schedule, max(seat.round, self._now)
        news.entries[seat.number].append(Through(seat.round))
        first = 1 + max(seat.round, schedule.round_at(time.monotonic() + 2 * _POLL_SECONDS))
        if first > schedule.rounds:
            return
        if seat.state == "vacant":
            self._start_successor(seat)
        elif seat.call.done() and not seat.call.exception() and seat.site in self._sites:
            seat.note_ready(seat.call.result())
            seat.launch(schedule, first)
            where = {"actor": seat.number, "host": seat.address.host, "port": seat.address.port, "pid": seat.actor.pid}
            news.events.append(("recovery", first, where | {"seconds": round(seat.heard_at - seat.vacant_since, 2)}))
        elif (
            seat.call.done() or seat.site not in self._sites or seat.is_stuck(max(self._patience, _LEAST_START_SECONDS))
        ):
            self._raise_if_fatal(seat)
            self.pool.kill([seat.actor])
            seat.state = "vacant"

    def _start_successor(self, seat: Seat) -> None:
        if fit := {site.machine: site for site in self._sites if site.answers}:
            home = seat.site in fit.values()
            site = seat.site if home else fit[least_loaded(list(fit), [each.site.machine for each in self._seats])]
            self.pool.actors[1 + seat.number] = actor = self.pool.start(LiveActor, site.machine)
            seat.prepare(actor, site, seat.round)

    def close(self) -> None:
        sites, self._sites = self._sites, ()
        super().close()
        with contextlib.suppress(RunError, ray.exceptions.RayError):
            self.pool.cluster.wait([site.keeper.clear.remote() for site in sites if site.answers], 2.0)
            self.pool.kill([Actor(site.keeper, site.machine, Keeper) for site in sites])
