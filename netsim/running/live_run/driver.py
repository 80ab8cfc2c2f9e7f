"""Following a live run to its end. The actors keep the pace by their own clocks, and no round is ever run again."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from netsim.diffusion.live.record import Gone, Schedule
from netsim.errors import ClusterLost, RunError, some_of
from netsim.planning import Plan
from netsim.planning.inputs.traces import as_fault
from netsim.planning.repairs import repair_problem
from netsim.planning.shards import shard_specs
from netsim.readers.trace import Events
from netsim.results import Result
from netsim.results.writing import write_result
from netsim.running.engine import Disruption, LiveEngine, Watcher
from netsim.running.interrupts import StopRequest
from netsim.running.live_run.gathering import Assignment
from netsim.running.live_run.live_trace import LiveTrace
from netsim.running.live_run.outcome import add_live_figures
from netsim.running.live_run.relay import Relay
from netsim.running.live_run.repairing import Decision, RepairTask
from netsim.running.live_run.status import LiveStatus
from netsim.running.progress import MOST_ATTEMPTS, RunProgress

_LAST_RECORDS_SECONDS = 3.0  # to wait for the records after Ctrl-C
_SAME_FETCH_SECONDS = 1.0  # records that end this near to each other were fetched together
_DIVERGENCE_MARGIN = 1e6  # the actors' own errors are of different rounds, so they must show divergence beyond doubt
_SAVE_SECONDS = 3.0  # between two writings of the results so far, at least
_SAVE_SHARE = 0.02  # of the time, at most


class LiveDriver:
    """Starts a live run, passes the actors' records to the coordinator, and keeps what that gathers from them.

    Parameters
    ----------
    plan : Plan
        Of a scenario with `run.tick`.
    folder : pathlib.Path or None
        Where the events are written as they happen, and the results so far every few seconds.
    """

    def __init__(self, plan: Plan, engine: LiveEngine, folder: Path | None, watcher: Watcher) -> None:
        assert plan.setup.scenario.run.tick is not None
        self._plan = plan
        self._engine = engine
        self._folder = folder
        self._watcher = watcher
        self._progress = RunProgress(plan, engine.processes, folder, watcher)
        self._tick = plan.setup.scenario.run.tick
        self._last_round = plan.setup.rounds  # Ctrl-C or divergence brings it forward
        self._coordinator_failures = 0  # in a row
        self._now = 0  # the round by the clock, at the last poll

    def run(self, began: float, stop: StopRequest | None = None) -> Result:
        """Run the rounds, and return the result with its trace. The parameters are those of `Driver.run`."""
        progress = self._progress
        stop = stop or StopRequest()
        progress.note_start()
        if not (stop.lets_finish(self._load) and stop.lets_finish(self._assign_coordinator)):
            raise KeyboardInterrupt
        self._watcher.stage("Rounds", self._last_round)
        self._follow(stop, began)
        self._engine.close()
        if (last := self._relay.last_answer) and last.designing_for and progress.status == "done":
            self._warn_of_late_repair(last.designing_for)
        self._measure_the_rest()
        if not self._trace.round:  # it was stopped before any round was over
            raise KeyboardInterrupt
        self._warn_of_kills_left_out()
        events = self._trace.events()
        progress.plan = _with_trace_as_fault(self._plan, events, self._trace.round)
        result = progress.finish(self._relay.state.observer.snapshot, began, stop)
        add_live_figures(result, progress.plan, self._trace, events, self._status)
        return result

    def _load(self) -> None:
        """Start the actors and give them their shards. Until the rounds begin, a failure means another try."""
        progress = self._progress
        failed_at = 0.0
        while True:
            try:
                progress.place(0)
                self._engine.load(self._plan, progress.basis_rows())
                break
            except Disruption as cause:
                failed_at = failed_at or time.monotonic()
                progress.note_failure(cause)
                progress.announce_retry(cause, None)
        if progress.attempts:
            progress.note_recovery(0, failed_at)

    def _assign_coordinator(self) -> None:
        """Tell the coordinator of the run, and wait until it has measured round 0."""
        plan, progress = self._plan, self._progress
        deployment = progress.deployment
        rows = progress.basis_rows()
        (whole,) = shard_specs(plan, rows, np.zeros_like(deployment.owner), [0])
        assert whole.network is not None
        parts = shard_specs(plan, rows, deployment.owner, [0] * deployment.actors)
        wirings = [part.network.wiring for part in parts if part.network]
        repairs = progress.recorder.repairs
        task = RepairTask(repairs.every, repair_problem(plan, ()), plan.solved_repairs) if repairs else None
        self._relay = Relay(self._engine.coordinator, Assignment(whole, wirings, deployment.owner, task))
        self._trace = LiveTrace(deployment.owner, whole.network.wiring.links)
        self._status = LiveStatus(wirings, plan.labels, self._tick, deployment.hosts, self._engine.cores())
        while progress.recorder.round < 0:
            self._gather()

    def _follow(self, stop: StopRequest, began: float) -> None:
        """Start the rounds, and fetch the actors' records until the coordinator has measured the last round.

        It ends early on a request to `stop`, or if the run diverges or the cluster is lost.
        """
        progress = self._progress
        schedule, details = self._engine.start(self._tick, self._last_round)
        progress.journal.note("live", 0, **details)
        save_at = schedule.start + _SAVE_SECONDS
        try:
            while self._is_unfinished:
                rounds_are_over = schedule.round_at(time.monotonic()) > self._last_round
                self._poll(schedule, hurry=rounds_are_over or self._relay.is_behind)
                if stop.is_made or self._diverges_unobserved():
                    self._stop_early(schedule)
                    break
                if self._folder and self._is_unfinished and self._trace.round and time.monotonic() > save_at:
                    saving_began = time.monotonic()
                    progress.round_seconds = saving_began - schedule.start
                    self._save_so_far(self._folder, setup_seconds=schedule.start - began)
                    save_at = saving_began + max(_SAVE_SECONDS, (time.monotonic() - saving_began) / _SAVE_SHARE)
        except ClusterLost as error:
            progress.status = "failed"
            self._measure_the_rest()
            if not self._trace.round:
                raise
            progress.warn(f"{error} The results end where every node's record does.")
        progress.round_seconds = max(0.0, time.monotonic() - schedule.start)

    def _save_so_far(self, folder: Path, setup_seconds: float) -> None:
        """Write what an interruption would now leave, as a command that is killed has no chance to."""
        events = self._trace.events()
        plan = replace(_with_trace_as_fault(self._plan, events, self._trace.round), extent="interrupted")
        result = self._progress.result(plan, "interrupted", self._relay.state.observer.snapshot, setup_seconds)
        add_live_figures(result, plan, self._trace, events, self._status)
        result.summary["warnings"].append("These results were written during the run, which had not ended.")
        try:
            write_result(folder, result)
        except RunError as error:  # the disk may have room again by the end
            self._progress.warn_once([str(error)])

    @property
    def _is_unfinished(self) -> bool:
        return self._progress.recorder.round < self._last_round and self._progress.status == "done"

    def _diverges_unobserved(self) -> bool:
        """Say whether the errors that the actors report themselves show divergence, while a record is late.

        A round is measured only once every actor's record of it is in, so one late record could hide a divergence.
        """
        if not self._is_unfinished or self._relay.rounds_held_up * self._tick < _SAME_FETCH_SECONDS:
            return False
        return not self._status.error <= _DIVERGENCE_MARGIN * self._progress.divergence_limit()  # also if it is NaN

    def _poll(self, schedule: Schedule, hurry: bool) -> None:
        update = self._engine.poll(hurry)
        now = self._now = min(schedule.round_at(time.monotonic()), schedule.rounds)
        for actor, entries in update.entries.items():
            self._relay.add(actor, entries)
            for status in self._status.add(actor, entries):
                self._progress.warn_once(status.warnings)
                for line in status.printed:
                    self._engine.show(line)
        for event, round_, details in update.events:
            self._note_event(event, round_, details)
        self._gather()
        self._progress.journal.note_faults(now)
        overdue = time.monotonic() > schedule.begins(self._last_round + 1) + _SAME_FETCH_SECONDS
        self._watcher.progress(now, "waiting for the last records" if overdue else self._status.line(now))

    def _note_event(self, event: str, round_: int, details: dict[str, Any]) -> None:
        progress = self._progress
        deployment = progress.deployment
        progress.journal.note(event, round_, **details)
        if event == "death":
            nodes = self._plan.labels.at(np.flatnonzero(np.isin(deployment.owner, details["actors"])))
            self._watcher.say(f"{details['cause']} Down since round {round_:,}: {some_of(nodes)}.")
        elif event == "recovery":
            hosts = list(deployment.hosts)
            pids = list(deployment.pids)
            hosts[details["actor"]] = details["host"]
            pids[details["actor"]] = details["pid"]
            progress.restarts += 1
            progress.note_placement(replace(deployment, hosts=hosts, pids=pids), round_)

    def _gather(self) -> None:
        """Pass the new entries to the coordinator, and act on its answer if there is one.

        The status becomes "diverged" if the rounds that it has measured show that.
        """
        progress = self._progress
        limit = float(progress.divergence_limit()) if progress.recorder.round >= 0 else np.inf
        try:
            gathered = self._relay.exchange(self._last_round, limit)
        except Disruption as cause:
            self._note_coordinator_failure(cause)
            return
        if gathered is None:
            return
        self._coordinator_failures = 0
        if (where := self._engine.coordinator.host_and_pid) and where != progress.deployment.coordinator:
            progress.note_placement(replace(progress.deployment, coordinator=where), self._now)
        for line in gathered.printed:
            self._engine.show(line)
        if gathered.decision:
            self._send_repair(gathered.decision)
        if segment := gathered.segment:
            self._trace.extend(segment.trace)
            progress.recorder.add(segment.batch)
            if self._trace.round and progress.first_diverged_round(segment.batch.first):
                progress.status = "diverged"

    def _note_coordinator_failure(self, cause: Disruption) -> None:
        self._coordinator_failures += 1
        self._progress.journal.note("death", self._now, cause=str(cause), actors=[])
        self._progress.deployment = replace(self._progress.deployment, coordinator={})
        if self._coordinator_failures >= MOST_ATTEMPTS:
            raise RunError(f"{MOST_ATTEMPTS} coordinators in a row have failed. The last cause: {cause}")
        self._watcher.say(f"{cause} A new one measures on from round {self._trace.round:,}.")

    def _send_repair(self, decision: Decision) -> None:
        """Keep the coordinator's decision for the result, and send the nodes its design if the dead have changed."""
        repairs = self._progress.recorder.repairs
        assert repairs is not None
        is_dead, soonest = decision.is_dead[:, None], self._engine.soonest_round()
        for redesign in repairs.decide(decision.round, is_dead, lambda _: decision.design, not_before=soonest):
            self._engine.redesign(redesign)
            self._progress.note_repair(decision.round)
            if redesign.first > self._last_round:
                self._warn_of_late_repair(decision.round)

    def _warn_of_late_repair(self, round_: int) -> None:
        self._progress.warn(f"The run ended before the repair that was due after round {round_:,} could take effect.")

    def _measure_the_rest(self) -> None:
        """Measure in this process what the coordinator has left, as after Ctrl-C or the loss of the cluster."""
        began = time.monotonic()
        while self._progress.status != "diverged" and self._trace.round < self._last_round:
            self._relay.take_over()
            self._gather()
            self._watcher.progress(self._trace.round, "measuring the last rounds")
            if not self._relay.is_behind:
                break
        self._progress.round_seconds += time.monotonic() - began

    def _stop_early(self, schedule: Schedule) -> None:
        """End the run at the last round that is over by the clock, and wait up to 3 s until it is measured.

        A run that ends before its planned last round is marked "interrupted", unless it has diverged.
        """
        asked_at = time.monotonic()
        self._last_round = max(0, min(self._last_round, schedule.round_at(asked_at) - 1))
        self._engine.end_at(self._last_round)
        while self._is_unfinished and time.monotonic() < asked_at + _LAST_RECORDS_SECONDS:
            self._poll(schedule, hurry=True)
        if self._is_unfinished:
            self._cut_to_records()
        self._last_round = max(self._last_round, self._trace.round)
        if self._progress.status == "done" and self._last_round < schedule.rounds:
            self._progress.status = "interrupted"

    def _cut_to_records(self) -> None:
        """Make do with the records that are in.

        If one is short by about a second or less, the run is cut back to its end. If it is short by more, that actor's
        missing rounds are marked "unknown".
        """
        self._relay.take_over()
        self._gather()
        assert self._relay.last_answer is not None
        record_ends = self._relay.last_answer.record_ends
        longest = min(self._last_round, max(record_ends))
        reached = min(end for end in record_ends if (longest - end - 1) * self._tick < _SAME_FETCH_SECONDS)
        self._last_round = min(longest, reached)
        for actor, end in enumerate(record_ends):
            if end < self._last_round:
                self._relay.add(actor, [Gone(self._last_round)])

    def _warn_of_kills_left_out(self) -> None:
        progress = self._progress
        carried_out = {event["round"] for event in progress.journal.events if event["event"] == "kill"}
        for kill in self._plan.setup.kills:
            if kill.at <= self._trace.round and kill.at not in carried_out and progress.status == "done":
                progress.warn(f"The kill at round {kill.at:,} was left out, as its target was already down.")


def _with_trace_as_fault(plan: Plan, events: Events, rounds: int) -> Plan:
    """Copy `plan` with one more fault, which replays the losses, delays and outages in a live run's `events`.

    The results can then treat what the real network did like any simulated fault. Without events, `plan` is returned.
    """
    setup = plan.setup
    if not len(events.event) or setup.network is None:
        return plan
    earlier_traces = sum(fault.name.startswith("trace.") for fault in setup.faults)
    fault = as_fault(events, rounds).everywhere(f"trace.{earlier_traces}", len(plan.labels), len(setup.network.ids))
    return replace(plan, model=replace(setup, faults=[*setup.faults, fault]))
