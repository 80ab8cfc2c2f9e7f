"""The bookkeeping that `Driver` and `LiveDriver` share: a run's curves, events, warnings and failures so far."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.snapshot import Snapshot
from netsim.diffusion.subspace import FoundRows
from netsim.errors import RunError
from netsim.planning import Plan
from netsim.results import Result
from netsim.running.divergence import Divergence
from netsim.running.engine import Deployment, Disruption, Processes, Watcher
from netsim.running.interrupts import StopRequest
from netsim.running.journal import Journal
from netsim.running.outcome import Outcome, build_result
from netsim.running.recorder import SIGNAL_ENERGY, Recorder

MOST_ATTEMPTS = 6  # in a row, without getting any further


class RunProgress:
    """The curves, events, warnings and failures of one run, from which its result is made.

    Parameters
    ----------
    processes : Processes
        The processes that the run is on.
    folder : pathlib.Path or None
        Where the events are written as they happen.

    Attributes
    ----------
    status : str
        What the result will say: "done", unless the run has "diverged", "failed" or been "interrupted".
    restarts : int
        The recoveries from real failures so far.
    attempts : int
        The failures since the run last got further than before.
    round_seconds : float
        The time spent in the rounds.
    """

    deployment: Deployment

    def __init__(self, plan: Plan, processes: Processes, folder: Path | None, watcher: Watcher) -> None:
        self.plan = plan
        self.watcher = watcher
        self.journal = Journal(plan, folder)
        self.recorder = Recorder(plan, None)
        self.status = "done"
        self.restarts = 0
        self.attempts = 0
        self.round_seconds = 0.0
        self._processes = processes
        self._warnings: list[str] = []
        self._divergence = Divergence(plan)
        self._found_rows: FoundRows | None = None

    def warn(self, message: str) -> None:
        """Show a warning, and keep it for the summary."""
        self._warnings.append(message)
        self.watcher.warn(message)

    def warn_once(self, messages: list[str]) -> None:
        """Show and keep each of `messages`, unless the same warning has been given before."""
        for message in messages:
            if message not in self._warnings:
                self.warn(message)

    def note_start(self) -> None:
        """Log a "start" event, or a "resume" event if the journal already has events of an earlier run."""
        self.journal.note("resume" if self.journal.events else "start", max(0, self.recorder.round))

    def place(self, round_: int) -> None:
        """Start the processes, or replace those that have died, and log their hosts and pids at `round_`."""
        self.note_placement(self._processes.place(self.plan), round_)

    def note_placement(self, deployment: Deployment, round_: int) -> None:
        """Keep `deployment` as the run's processes, and log their hosts and pids as a "placed" event at `round_`."""
        self.deployment = deployment
        self.journal.note(
            "placed", round_, hosts=deployment.hosts, pids=deployment.pids, coordinator=deployment.coordinator
        )

    def basis_rows(self) -> Array:
        """Return the basis that the nodes use, of shape (nodes, bandwidth).

        It is the plan's, unless `basis.distributed` is set. Then the first call has the nodes compute it, and warns if
        that does not converge.
        """
        if not self.plan.setup.scenario.basis.distributed:
            return self.plan.basis
        if self._found_rows is None:
            self.watcher.stage("The nodes compute their rows of the basis")
            self._found_rows = self._processes.find_rows(self.plan)
            if not self._found_rows.converged:
                self.warn("The nodes' own basis did not converge: the gap at the band's edge is very small.")
        return self._found_rows.rows

    def note_repair(self, round_: int) -> None:
        """Log the repair that was decided after a round, unless that was run before, and show any new warning."""
        assert self.recorder.repairs is not None
        if not any(event["event"] == "repair" and event["round"] == round_ for event in reversed(self.journal.events)):
            self.journal.note("repair", round_)
        self.warn_once(self.recorder.repairs.warnings)

    def note_failure(self, cause: Disruption) -> None:
        """Count a real failure, and write its event."""
        self.restarts += 1
        self.attempts += 1
        self.journal.note("death", max(0, self.recorder.round), cause=str(cause))

    def announce_retry(self, cause: Disruption, checkpoint_round: int | None) -> None:
        """Say where the run goes on from after a failure, or raise `RunError` if it has failed too often."""
        if self.attempts >= MOST_ATTEMPTS:
            raise RunError(
                f"The run failed {MOST_ATTEMPTS} times in a row without getting further. The last cause: {cause}"
            )
        next_step = "Starting again." if checkpoint_round is None else f"Going back to round {checkpoint_round:,}."
        self.watcher.say(f"{cause} {next_step}")

    def note_recovery(self, round_: int, failed_at: float) -> None:
        """Log a recovery to `round_`, with the seconds since the failure. `failed_at` is by `time.monotonic`."""
        self.journal.note("recovery", round_, seconds=round(time.monotonic() - failed_at, 2), restarts=self.restarts)

    def divergence_limit(self, signal_energy: Array | float = 0.0) -> Array:
        """Give the MSE past which the run has diverged, for a signal of this energy."""
        return self._divergence.limit(self.recorder.curves["mse"][: self.recorder.round + 1], signal_energy)

    def first_diverged_round(self, first: int) -> int | None:
        """Return the first round, from `first` on, whose MSE is NaN or above `divergence_limit`, or else None."""
        curves = self.recorder.curves
        span = slice(first, self.recorder.round + 1)
        diverged = np.flatnonzero(~(curves["mse"][span] <= self.divergence_limit(curves[SIGNAL_ENERGY][span])))
        return max(1, first + int(diverged[0])) if len(diverged) else None

    def finish(self, snapshot: Snapshot, began: float, stop: StopRequest) -> Result:
        """End the processes, work out the theory, and make the result.

        Parameters
        ----------
        snapshot : Snapshot
            The state after the last round.
        began : float
            When the set-up began, by `time.monotonic`.
        stop : StopRequest
            If it is made, the theory under faults is given up. The result is still returned.
        """
        setup_seconds = time.monotonic() - began - self.round_seconds
        self._processes.close()  # idle actors would slow the theory
        plan = self._plan_with_theory(stop)
        self.watcher.stage("Writing the results")
        self.journal.note("end", self.recorder.round, status=self.status)
        return self.result(plan, self.status, snapshot, setup_seconds)

    def result(self, plan: Plan, status: str, snapshot: Snapshot, setup_seconds: float) -> Result:
        """Make the result of the rounds so far, which end in the state `snapshot`, with the theory of `plan`."""
        seconds = {"setup": round(setup_seconds, 3), "rounds": round(self.round_seconds, 4)}
        outcome = Outcome(status, self.recorder, snapshot, self.deployment, self._found_rows, self.restarts, seconds)
        return build_result(plan, outcome, self.journal.events, self._warnings)

    def _plan_with_theory(self, stop: StopRequest) -> Plan:
        def work_out_theory() -> None:
            self.watcher.stage("Working out the theory")
            self.plan.theory_under_faults  # noqa: B018 (the plan keeps it)

        if self.status != "interrupted" and stop.lets_finish(work_out_theory):
            return self.plan
        return replace(self.plan, extent="interrupted")
