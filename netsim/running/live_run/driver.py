"""Follows a live run to its end. The actors keep the pace, and nothing is rolled back."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from netsim.diffusion.contract import guarded
from netsim.diffusion.live.observer import Observer
from netsim.diffusion.live.record import Gone, Schedule
from netsim.diffusion.snapshot import Snapshot
from netsim.errors import ClusterLost, some_of
from netsim.planning import Plan
from netsim.planning.inputs.traces import as_fault
from netsim.planning.shards import shard_specs
from netsim.readers.trace import Events
from netsim.results import Result
from netsim.running.driver import Driver
from netsim.running.engine import LiveEngine, Watcher
from netsim.running.live_run.outcome import add_live_figures
from netsim.running.live_run.status import LiveStatus
from netsim.running.live_run.trace_builder import TraceBuilder

_LAST_NEWS_SECONDS = 3.0  # to wait for the records after Ctrl-C
_SAME_SECONDS = 1.0  # records that end this near to each other were fetched together
_DIVERGENCE_MARGIN = 1e6  # the actors' own errors are of different rounds, so they must show divergence beyond doubt
_OBSERVING_SECONDS = 0.2  # at a time, so that a death is still noticed


class LiveDriver(Driver):
    _stopping = "Stopping."
    _engine: LiveEngine
    _events: Events

    def __init__(self, plan: Plan, engine: LiveEngine, folder: Path | None, watcher: Watcher) -> None:
        super().__init__(plan, engine, folder, watcher)
        assert plan.setup.scenario.run.tick is not None
        self._tick = plan.setup.scenario.run.tick

    def run(self, began: float, heed_signals: bool = True) -> Result:
        result = super().run(began, heed_signals)
        add_live_figures(result, self._plan, self._trace_builder, self._events, self._live_status)
        return result

    def _advance(self) -> Snapshot:
        self._watch()
        schedule, details = self._engine.start(self._tick, self._end)
        self._journal.note("live", 0, **details)
        try:
            while self._recorder.round < self._end and self._status == "done":
                self._poll(schedule, hurry=schedule.round_at(time.monotonic()) > self._end or self._is_behind)
                held_up = not self._is_behind and self._status == "done" and self._recorder.round < self._end
                if self._stop.is_set() or (
                    held_up and not self._live_status.error <= _DIVERGENCE_MARGIN * self._divergence_limit()
                ):
                    self._stop_early(schedule)
        except ClusterLost as error:
            if not self._trace_builder.round:
                raise
            self._status = "failed"
            self._warn(f"{error} The results end where every node's record does.")
        self._round_seconds = max(0.0, time.monotonic() - schedule.start)
        self._engine.close()
        while self._status != "diverged" and self._is_behind:
            self._observe()
        if not self._trace_builder.round:
            raise KeyboardInterrupt
        self._warn_of_kills_left_out()
        self._events = self._trace_builder.events()
        self._plan = _under(self._plan, self._events, self._trace_builder.round)
        return self._observer.snapshot()

    def _watch(self) -> None:
        plan, rows, owner = self._plan, self._rows(), self._deployment.owner
        (whole,) = shard_specs(plan, rows, np.zeros_like(owner), [0])
        parts = shard_specs(plan, rows, owner, [0] * self._deployment.actors)
        with guarded():
            self._observer = Observer(whole)
            self._recorder.add(self._observer.collect())
        wirings = [part.network.wiring for part in parts if part.network]
        self._trace_builder = TraceBuilder(wirings, owner, self._observer.wiring.links, whole.trials)
        self._live_status = LiveStatus(wirings, plan.labels, self._tick, self._deployment.hosts, self._engine.cores())

    @property
    def _is_behind(self) -> bool:
        return self._trace_builder.round < min(self._trace_builder.known, self._end)

    def _poll(self, schedule: Schedule, hurry: bool) -> None:
        news, now = self._engine.poll(hurry), min(schedule.round_at(time.monotonic()), schedule.rounds)
        for actor, entries in news.entries.items():
            self._trace_builder.add(actor, entries)
            for status in self._live_status.add(actor, entries):
                self._warn_once(status.warnings)
                for line in status.printed:
                    self._engine.show(line)
        for event, round_, details in news.events:
            self._note(event, round_, details)
        if self._is_behind:
            self._observe()
        self._journal.note_faults(now)
        waiting = time.monotonic() > schedule.begins(self._end + 1) + _SAME_SECONDS
        self._watcher.progress(now, "waiting for the last records" if waiting else self._live_status.glance(now))

    def _note(self, event: str, round_: int, details: dict[str, Any]) -> None:
        self._journal.note(event, round_, **details)
        if event == "death":
            nodes = self._plan.labels.at(np.flatnonzero(np.isin(self._deployment.owner, details["actors"])))
            self._watcher.say(f"{details['cause']} Down since round {round_:,}: {some_of(nodes)}.")
        elif event == "recovery":
            hosts, pids, actor = list(self._deployment.hosts), list(self._deployment.pids), details["actor"]
            hosts[actor], pids[actor] = details["host"], details["pid"]
            self._deployment = replace(self._deployment, hosts=hosts, pids=pids)
            self._restarts += 1
            self._note_placement(round_)

    def _observe(self) -> None:
        """Nothing can be run again, so a batch ends at any round that may be the one that diverged."""
        deadline, divergence_limit = time.monotonic() + _OBSERVING_SECONDS, self._divergence_limit()
        with guarded():
            self._observer.observe(self._trace_builder.next_round())
            while self._is_behind and time.monotonic() < deadline and self._observer.error() <= divergence_limit:
                self._observer.observe(self._trace_builder.next_round())
            self._recorder.add(batch := self._observer.collect())
        if self._first_diverged_round(batch.first):
            self._status = "diverged"

    def _stop_early(self, schedule: Schedule) -> None:
        """At the last round that is over. A record that is then a little short shortens the run, and one that lacks
        more leaves rounds unknown."""
        asked, logs = time.monotonic(), self._trace_builder.logs
        self._end = max(0, min(self._end, schedule.round_at(asked) - 1))
        self._engine.end_at(self._end)
        while self._trace_builder.known < self._end and time.monotonic() < asked + _LAST_NEWS_SECONDS:
            self._poll(schedule, hurry=True)
        longest = min(self._end, max(log.through for log in logs))
        reached = min(log.through for log in logs if (longest - log.through - 1) * self._tick < _SAME_SECONDS)
        self._end = max(min(longest, reached), self._trace_builder.round)
        for actor in (number for number, log in enumerate(logs) if log.through < self._end):
            self._trace_builder.add(actor, [Gone(self._end)])
        if self._status == "done" and self._end < schedule.rounds:
            self._status = "interrupted"

    def _warn_of_kills_left_out(self) -> None:
        staged = {event["round"] for event in self._journal.events if event["event"] == "kill"}
        for kill in self._plan.setup.kills:
            if kill.at <= self._trace_builder.round and kill.at not in staged and self._status == "done":
                self._warn(f"The kill at round {kill.at:,} was left out, as its target was already down.")


def _under(plan: Plan, events: Events, rounds: int) -> Plan:
    """The plan of the run's replay, so that the results speak of the real network as of any fault."""
    setup = plan.setup
    if not len(events.event) or setup.network is None:
        return plan
    name = f"trace.{sum(fault.name.startswith('trace.') for fault in setup.faults)}"
    real = as_fault(events, rounds).everywhere(name, len(plan.labels), len(setup.network.ids))
    return replace(plan, setup=replace(setup, faults=[*setup.faults, real]))
