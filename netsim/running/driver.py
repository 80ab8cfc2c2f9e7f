"""Running a plan's rounds to the end, whatever fails on the way.

The driver hands out segments of rounds and records their metrics. Every shard ends a segment at the same round, so the
states there make a consistent checkpoint. After a failure the driver puts every shard back to the last checkpoint. As
all draws are pure functions of the round, running those rounds again gives the same numbers.
"""

import time
from collections import deque
from functools import partial
from pathlib import Path

from netsim.arrays import decibels
from netsim.diffusion.metrics.batch import Batch
from netsim.diffusion.snapshot import Snapshot
from netsim.planning import Plan
from netsim.results import Result
from netsim.running.checkpoints import Checkpoint, Relay, corrected_since, latest_checkpoint, save_checkpoint
from netsim.running.engine import Disruption, Engine, Watcher
from netsim.running.interrupts import StopRequest
from netsim.running.pacing import Pacer
from netsim.running.progress import RunProgress
from netsim.running.recorder import Recorder


class Driver:
    """Drives one run on an engine.

    Parameters
    ----------
    folder : pathlib.Path, optional
        Where events and checkpoints go. If it holds a checkpoint, the run goes on from there.
    relay : Relay, optional
        In place of a folder, for the checkpoints.
    """

    def __init__(
        self,
        plan: Plan,
        engine: Engine,
        folder: Path | None = None,
        watcher: Watcher | None = None,
        relay: Relay | None = None,
    ) -> None:
        self._relay = relay
        self._plan = plan
        self._engine = engine
        self._folder = folder
        self._watcher = watcher or Watcher()
        self._progress = progress = RunProgress(plan, engine, folder, self._watcher)
        self._last_round = plan.setup.rounds  # an interruption or divergence brings it forward
        self._checkpoint: Checkpoint | None = None
        if folder:
            self._checkpoint = latest_checkpoint(folder, plan.setup.rounds, plan.tail_from, progress.warn)
        elif relay and relay.start and relay.start.serves(plan.setup.rounds, plan.tail_from):
            self._checkpoint = relay.start
        if self._checkpoint and (correction := corrected_since(self._checkpoint, plan.setup)):
            progress.warn(f"The checkpoint is from before netsim 0.4, and {correction}. So the run begins again.")
            self._checkpoint = None
        if self._checkpoint:
            progress.restarts = self._checkpoint.restarts
            progress.recorder = Recorder(plan, self._checkpoint.recorder)
        self._furthest = progress.recorder.round
        self._kills = deque(kill for kill in plan.setup.kills if self._furthest < kill.at <= self._last_round)
        self._has_begun = False  # whether the processes have once been ready for the rounds

    def run(self, began: float, stop: StopRequest | None = None) -> Result:
        """Run the rounds, and return the result.

        Parameters
        ----------
        began : float
            When the set-up began, by `time.monotonic`.
        stop : StopRequest, optional
            Ends the run at a checkpoint, with the results so far. If there are none, `KeyboardInterrupt` is raised.
        """
        progress = self._progress
        stop = stop or StopRequest()
        progress.note_start()
        snapshot = None
        failed_at = 0.0
        while snapshot is None:
            try:
                if stop.lets_finish(partial(self._get_ready, failed_at)):
                    snapshot = self._run_rounds(stop)
                else:
                    snapshot = self._end_at_checkpoint()
            except Disruption as cause:
                if not progress.attempts:
                    failed_at = time.monotonic()
                progress.note_failure(cause)
                if not stop.is_made:  # if it is, `lets_finish` will not try again, and the run ends at its checkpoint
                    progress.announce_retry(cause, self._checkpoint.round if self._checkpoint else None)
        return progress.finish(snapshot, began, stop)

    def _get_ready(self, failed_at: float) -> None:
        """Load the checkpoint. After a failure, log the recovery, timed from `failed_at` by `time.monotonic`."""
        round_ = self._load_checkpoint()
        self._has_begun = True
        if self._progress.attempts:
            self._progress.note_recovery(round_, failed_at)

    def _end_at_checkpoint(self) -> Snapshot:
        """Give up the rounds since the last checkpoint, as the run must stop while its processes are not ready."""
        checkpoint = self._checkpoint
        if not (checkpoint and self._has_begun):  # a resumed run that has not begun leaves its folder's results alone
            raise KeyboardInterrupt
        self._progress.recorder = Recorder(self._plan, checkpoint.recorder)
        self._progress.status = "interrupted"
        self._save(checkpoint.snapshot)
        return checkpoint.snapshot

    def _load_checkpoint(self) -> int:
        """Start or replace the processes, and put them and the curves back to the last checkpoint.

        Returns its round, which is 0 if there is none.
        """
        progress = self._progress
        checkpoint = self._checkpoint
        round_ = checkpoint.round if checkpoint else 0
        progress.place(round_)
        self._engine.load(self._plan, progress.basis_rows(), round_, checkpoint.snapshot if checkpoint else None)
        progress.recorder = Recorder(self._plan, checkpoint.recorder if checkpoint else None)
        if (repairs := progress.recorder.repairs) and (redesigns := repairs.redesigns(round_)):
            self._engine.redesign(redesigns)
        return round_

    def _run_rounds(self, stop: StopRequest) -> Snapshot:
        """Run to the last round, and return the state there.

        A run that diverges is run again from the checkpoint to the round in which it did, so that the result does not
        depend on where a segment happened to end.
        """
        while (snapshot := self._run_segments(stop)) is None:
            self._load_checkpoint()
        return snapshot

    def _run_segments(self, stop: StopRequest) -> Snapshot | None:
        """Run to the last round, recording the metrics and saving checkpoints, and return the state there.

        If the run diverges, the round in which it did becomes the last round, and None is returned.
        """
        self._watcher.stage("Rounds", self._plan.setup.rounds)
        if self._checkpoint and self._checkpoint.round == self._last_round:
            return self._checkpoint.snapshot
        progress = self._progress
        pacer = Pacer(self._plan, progress.deployment.actors)
        pending: deque[int] = deque()  # the lengths of the segments that are submitted and not yet taken
        clock = time.monotonic()
        while True:
            self._submit_segments(pacer, pending, stop)
            batch, snapshot = self._engine.take(pacer.expected_seconds(sum(pending)))
            pacer.segment_taken(pending.popleft())
            progress.recorder.add(batch)
            progress.warn_once(batch.warnings)
            if progress.status != "diverged" and (diverged_at := progress.first_diverged_round(batch.first)):
                self._last_round = diverged_at
                progress.status = "diverged"
                return None
            self._repair(batch)
            self._report_progress()
            if snapshot is not None:
                saving_began = time.monotonic()
                self._save(snapshot)
                pacer.checkpoint_took(time.monotonic() - saving_began)
            progress.round_seconds += time.monotonic() - clock
            clock = time.monotonic()
            if batch.last == self._last_round:
                return snapshot

    def _submit_segments(self, pacer: Pacer, pending: deque[int], stop: StopRequest) -> None:
        """Submit segments until `engine.lookahead` of them are queued, and append their lengths to `pending`.

        A segment ends at each round after which a repair may be due, and just before a `kill` fault, which is carried
        out here once the queue is empty. After a request to `stop`, only one more round is submitted.
        """
        progress = self._progress
        submitted = max(0, progress.recorder.round) + sum(pending)
        every = progress.recorder.repairs.every if progress.recorder.repairs else self._last_round
        while len(pending) < self._engine.lookahead and submitted < self._last_round:
            if pending and submitted % every == 0:  # a repair may be due
                return
            if self._kills and self._kills[0].at <= submitted + 1:
                if pending:  # the rounds before a kill must be over first
                    return
                self._carry_out_kills(submitted + 1, stop)
            if stop.is_made and progress.status == "done" and submitted + 1 < self._last_round:
                self._last_round = submitted + 1
                progress.status = "interrupted"
            limit = min(self._last_round, self._kills[0].at - 1) if self._kills else self._last_round
            until, checkpoint_due = pacer.next_segment(submitted, min(limit, (submitted // every + 1) * every))
            self._engine.submit(until, checkpoint_due or until == self._last_round)
            pending.append(until - submitted)
            submitted = until

    def _repair(self, batch: Batch) -> None:
        """Decide on a repair if one is due after this `batch`, and send it to the nodes."""
        progress, repairs = self._progress, self._progress.recorder.repairs
        if repairs and batch.rounds_down and batch.last % repairs.every == 0:
            is_dead = batch.rounds_down.values >= repairs.every
            if redesigns := repairs.decide(batch.last, is_dead, self._engine.design_repair):
                progress.note_repair(batch.last)
                self._engine.redesign(redesigns)

    def _carry_out_kills(self, round_: int, stop: StopRequest) -> None:
        while self._kills and self._kills[0].at <= round_:
            kill = self._kills.popleft()
            if stop.is_made:  # a kill now would lose the rounds since the checkpoint
                self._progress.warn(f"The kill at round {kill.at:,} was left out, as the run was stopping.")
                continue
            self._progress.attempts = 0  # a failure that was asked for is no sign that the run cannot go on
            if pids := self._engine.kill(kill):
                self._progress.journal.note("kill", kill.at, pids=pids)
            else:
                self._progress.warn(f"The kill at round {kill.at:,} was left out, as no actor holds its target.")

    def _report_progress(self) -> None:
        progress = self._progress
        reached = progress.recorder.round
        if reached > self._furthest:
            self._furthest = reached
            progress.attempts = 0
        progress.journal.note_faults(reached)
        self._watcher.progress(reached, f"MSE {decibels(progress.recorder.curves['mse'][reached]):.1f} dB")

    def _save(self, snapshot: Snapshot) -> None:
        """Keep a checkpoint of `snapshot` and the curves in memory, and write it to the result folder if there is one.

        With `run.checkpoint_every = 0` it is written only for an interrupted run. A diverged run saves nothing.
        """
        progress = self._progress
        if progress.status == "diverged":
            return
        recorder = progress.recorder
        checkpoint = Checkpoint(recorder.round, self._plan.tail_from, progress.restarts, snapshot, recorder.state())
        self._checkpoint = checkpoint
        if self._relay:
            self._relay.keep(checkpoint)
        if self._folder and (self._plan.setup.scenario.run.checkpoint_every != 0 or progress.status == "interrupted"):
            path = save_checkpoint(self._folder, checkpoint)
            progress.journal.note("checkpoint", checkpoint.round, file=f"checkpoints/{path.name}")
