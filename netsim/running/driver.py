"""Runs a plan's rounds to the end, whatever fails on the way.

The driver hands out segments of rounds and records their batches. Every shard ends a segment at the same round, so the
states there make a consistent checkpoint. After a failure it puts everyone back to the last one. As all draws are pure
functions of the round, running those rounds again gives the same numbers.
"""

import contextlib
import threading
import time
from collections import deque
from dataclasses import replace
from pathlib import Path

import numpy as np

from netsim.arrays import Array, decibels
from netsim.diffusion.snapshot import Snapshot
from netsim.diffusion.subspace import FoundRows
from netsim.errors import RunError
from netsim.planning import Plan
from netsim.results import Result
from netsim.running.checkpoints import Checkpoint, latest_checkpoint, save_checkpoint
from netsim.running.divergence import Divergence
from netsim.running.engine import Deployment, Disruption, Engine, Watcher
from netsim.running.interrupts import stop_requests
from netsim.running.journal import Journal
from netsim.running.outcome import Outcome, build_result
from netsim.running.pacing import Pacer
from netsim.running.recorder import Recorder

MOST_ATTEMPTS = 6  # in a row, without getting any further


class Driver:
    _stopping = "Stopping at a checkpoint."
    _deployment: Deployment

    def __init__(self, plan: Plan, engine: Engine, folder: Path | None = None, watcher: Watcher | None = None) -> None:
        self._plan, self._engine, self._folder, self._watcher = plan, engine, folder, watcher or Watcher()
        self._journal, self._warnings = Journal(plan, folder), list[str]()
        self._safe = latest_checkpoint(folder, plan.setup.rounds, plan.tail_from, self._warn) if folder else None
        self._restarts = self._safe.restarts if self._safe else 0
        self._recorder = Recorder(plan, self._safe.recorder if self._safe else None)
        self._kills = deque(kill for kill in plan.setup.kills if self._recorder.round < kill.at <= plan.setup.rounds)
        self._end, self._status, self._furthest = plan.setup.rounds, "done", self._recorder.round
        self._stop, self._divergence = threading.Event(), Divergence(plan)
        self._found: FoundRows | None = None
        self._round_seconds, self._attempts = 0.0, 0

    def _warn(self, message: str) -> None:
        self._warnings.append(message)
        self._watcher.warn(message)

    def _warn_once(self, messages: list[str]) -> None:
        for message in dict.fromkeys(each for each in messages if each not in self._warnings):
            self._warn(message)

    def run(self, began: float, heed_signals: bool = True) -> Result:
        """`began` is when the set-up began, by `time.monotonic`."""
        self._journal.note("resume" if self._journal.events else "start", max(0, self._recorder.round))
        failed_at = None
        while True:
            try:
                self._prepare(failed_at)
                self._watcher.stage("Rounds", self._plan.setup.rounds)
                with stop_requests(lambda: self._watcher.say(self._stopping), heed_signals) as self._stop:
                    snapshot = self._advance()
                if snapshot is not None:
                    break
            except Disruption as cause:
                failed_at = failed_at if self._attempts else time.monotonic()
                self._note_failure(cause)
        setup_seconds = time.monotonic() - began - self._round_seconds
        self._engine.close()  # idle actors would slow the theory
        plan = self._with_theory(heed_signals)
        self._watcher.stage("Writing the results")
        self._journal.note("end", self._recorder.round, status=self._status)
        seconds = {"setup": round(setup_seconds, 3), "rounds": round(self._round_seconds, 4)}
        outcome = Outcome(
            self._status, self._recorder, snapshot, self._deployment, self._found, self._restarts, seconds
        )
        return build_result(plan, outcome, self._journal.events, self._warnings)

    def _with_theory(self, heed_signals: bool) -> Plan:
        """Ctrl-C gives up the theory, and keeps the results."""
        if self._status != "interrupted":
            with contextlib.suppress(*[KeyboardInterrupt] * heed_signals):
                self._watcher.stage("Working out the theory")
                self._plan.theory_under_faults  # noqa: B018
                return self._plan
        return replace(self._plan, extent="interrupted")

    def _note_placement(self, round_: int) -> None:
        where = self._deployment
        self._journal.note("placed", round_, hosts=where.hosts, pids=where.pids, coordinator=where.coordinator)

    def _prepare(self, failed_at: float | None) -> None:
        self._deployment, safe = self._engine.place(self._plan), self._safe
        self._note_placement(round_ := safe.round if safe else 0)
        self._engine.load(self._plan, self._rows(), round_, safe.snapshot if safe else None)
        self._recorder = Recorder(self._plan, safe.recorder if safe else None)
        if failed_at and self._attempts:
            self._journal.note(
                "recovery", round_, seconds=round(time.monotonic() - failed_at, 2), restarts=self._restarts
            )

    def _rows(self) -> Array:
        if not self._plan.setup.scenario.basis.distributed:
            return self._plan.basis
        if self._found is None:
            self._watcher.stage("The nodes compute their rows of the basis")
            self._found = self._engine.find_rows(self._plan)
            if not self._found.converged:
                self._warn("The nodes' own basis did not converge: the gap at the band's edge is very small.")
        return self._found.rows

    def _note_failure(self, cause: Disruption) -> None:
        self._restarts, self._attempts = self._restarts + 1, self._attempts + 1
        self._journal.note("death", max(0, self._recorder.round), cause=str(cause))
        if self._stop.is_set():
            raise KeyboardInterrupt
        if self._attempts >= MOST_ATTEMPTS:
            raise RunError(
                f"The run failed {MOST_ATTEMPTS} times in a row without getting further. The last cause: {cause}"
            )
        retreat = f"Going back to round {self._safe.round:,}." if self._safe else "Starting again."
        self._watcher.say(f"{cause} {retreat}")

    def _advance(self) -> Snapshot | None:
        """The last state, or None if the rounds must be run again to end at an earlier one."""
        if self._safe and self._safe.round == self._end:
            return self._safe.snapshot
        pacer, pending = Pacer(self._plan, self._deployment.actors), deque[int]()
        submitted, clock = max(0, self._recorder.round), time.monotonic()
        while True:
            while len(pending) < self._engine.lookahead and submitted < self._end:
                if self._kills and self._kills[0].at <= submitted + 1:
                    if pending:
                        break
                    self._stage_kills(submitted + 1)
                if self._stop.is_set() and self._status == "done" and submitted + 1 < self._end:
                    self._end, self._status = submitted + 1, "interrupted"
                stop = min(self._end, self._kills[0].at - 1) if self._kills else self._end
                until, save = pacer.next_segment(submitted, stop)
                self._engine.submit(until, save or until == self._end)
                pending.append(until - submitted)
                submitted = until
            batch, snapshot = self._engine.take(pacer.expected_seconds(sum(pending)))
            pacer.segment_taken(pending.popleft())
            self._recorder.add(batch)
            self._warn_once(batch.warnings)
            if self._status != "diverged" and (diverged_at := self._first_diverged_round(batch.first)):
                self._end, self._status = (
                    diverged_at,
                    "diverged",
                )  # so the result is the same wherever the segment ended
                return None
            self._note_progress()
            if snapshot is not None:
                saving = time.monotonic()
                self._save(snapshot)
                pacer.checkpoint_took(time.monotonic() - saving)
            self._round_seconds += time.monotonic() - clock
            clock = time.monotonic()
            if batch.last == self._end:
                return snapshot

    def _stage_kills(self, round_: int) -> None:
        while self._kills and self._kills[0].at <= round_:
            kill, self._attempts = self._kills.popleft(), 0
            if pids := self._engine.kill(kill):
                self._journal.note("kill", kill.at, pids=pids)
            else:
                self._warn(f"The kill at round {kill.at:,} was left out, as no actor holds its target.")

    def _divergence_limit(self, energy: Array | float = 0.0) -> Array:
        """The MSE past which the run has diverged."""
        return self._divergence.limit(self._recorder.curves["mse"][: self._recorder.round + 1], energy)

    def _first_diverged_round(self, first: int) -> int | None:
        curves, span = self._recorder.curves, slice(first, self._recorder.round + 1)
        diverged_at = np.flatnonzero(~(curves["mse"][span] <= self._divergence_limit(curves["energy"][span])))
        return max(1, first + int(diverged_at[0])) if len(diverged_at) else None

    def _note_progress(self) -> None:
        reached = self._recorder.round
        if reached > self._furthest:
            self._furthest, self._attempts = reached, 0
        self._journal.note_faults(reached)
        self._watcher.progress(reached, f"MSE {decibels(self._recorder.curves['mse'][reached]):.1f} dB")

    def _save(self, snapshot: Snapshot) -> None:
        if self._status == "diverged":
            return
        self._safe = Checkpoint(
            self._recorder.round, self._plan.tail_from, self._restarts, snapshot, self._recorder.state()
        )
        if self._folder and (self._plan.setup.scenario.run.checkpoint_every != 0 or self._status == "interrupted"):
            path = save_checkpoint(self._folder, self._safe)
            self._journal.note("checkpoint", self._safe.round, file=f"checkpoints/{path.name}")
