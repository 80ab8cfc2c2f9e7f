"""A request to stop may come at any moment, and the run keeps what it has."""

import io
import signal
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import netsim
from netsim.running import interrupts
from netsim.running.engine import Disruption, Watcher
from netsim.running.interrupts import StopRequest, debounced_handler
from netsim.running.local import LocalEngine
from netsim_agents.launcher import _preserving_handlers
from tests.support.interrupting import InterruptAt, InterruptAtStage, ctrl_c, run_until_interrupted
from tests.support.scenarios import assert_same_run, small

LOSSY = {"faults": [{"kind": "loss", "probability": 0.3}], "run.theory_seconds": 30}


def run(scenario, watcher=None, **options):
    return run_until_interrupted(scenario, out="out", report=False, watcher=watcher, **options)


def test_a_signal_as_the_rounds_are_announced_ends_the_run_at_a_checkpoint(here):
    cut = run(small(), watcher := InterruptAtStage("Rounds"))
    assert watcher.said == ["Stopping, with the results so far."]
    assert cut.status == "interrupted" and [event["event"] for event in cut.events][-2:] == ["checkpoint", "end"]


@pytest.mark.parametrize(
    ("watcher", "moment", "has_theory"),
    [
        (InterruptAt, 80, False),
        (InterruptAtStage, "Working out the theory", False),
        (InterruptAtStage, "Writing the results", True),
    ],
)
def test_a_signal_after_the_last_round_keeps_the_results_and_gives_up_any_theory_still_to_come(
    here, watcher, moment, has_theory
):
    scenario = small(LOSSY | {"run.checkpoint_every": 0})
    result = run(scenario, watcher(moment))
    assert result.status == "done" and bool(result.summary["theory"]) == has_theory
    assert_same_run(netsim.load("out"), netsim.run(scenario), tolerance=0)


def fail_in_round_35(monkeypatch, then):
    """Makes the engine fail once, and call `then` with "failing" just before that, and with "recovering" after it."""
    take, load, failures = LocalEngine.take, LocalEngine.load, []

    def failing(engine, seconds):
        segment = take(engine, seconds)
        if segment.batch.last >= 35 and not failures:
            failures.append(True)
            then("failing")
            raise Disruption("An actor has died.")
        return segment

    def recovering(*arguments):
        if failures:
            then("recovering")
        load(*arguments)

    monkeypatch.setattr(LocalEngine, "take", failing)
    monkeypatch.setattr(LocalEngine, "load", recovering)


@pytest.mark.parametrize("moment", ["failing", "recovering"])
def test_a_signal_beside_a_failure_ends_the_run_at_the_last_checkpoint(here, monkeypatch, moment):
    scenario = small(LOSSY | {"run.checkpoint_every": 10})
    whole = netsim.run(scenario)
    with monkeypatch.context() as patches:
        fail_in_round_35(patches, lambda now: now == moment and ctrl_c())
        cut = run(scenario)
    assert (cut.status, cut.summary["rounds"], cut.summary["restarts"]) == ("interrupted", 30, 1)
    np.testing.assert_array_equal(netsim.load("out").curves.mse, whole.curves.mse[:31])
    assert_same_run(run(scenario, resume=True), whole, tolerance=0)


def test_without_a_checkpoint_a_signal_in_a_recovery_leaves_no_results(here, monkeypatch):
    fail_in_round_35(monkeypatch, lambda now: now == "recovering" and ctrl_c())
    assert run(small({"run.checkpoint_every": 0})) is None and not (here / "out" / "summary.json").exists()


@pytest.mark.parametrize("checkpoint_every", [0, 2])
def test_a_signal_in_the_segment_that_diverges_still_finds_the_round(here, monkeypatch, checkpoint_every):
    scenario = small({"algorithm.step": 60, "run.checkpoint_every": checkpoint_every})
    whole, take, signals = netsim.run(scenario), LocalEngine.take, [ctrl_c]

    def interrupted(engine, seconds):
        segment = take(engine, seconds)
        if segment.batch.last >= whole.summary["rounds"] and signals:
            signals.pop()()
        return segment

    monkeypatch.setattr(LocalEngine, "take", interrupted)
    cut = run(scenario)
    assert not signals and cut.status == whole.status == "diverged"
    np.testing.assert_array_equal(cut.curves.mse, whole.curves.mse)


def test_a_signal_before_the_rounds_raises_the_plain_exception_by_which_python_exits_with_130(monkeypatch):
    monkeypatch.setattr(LocalEngine, "load", lambda *_: ctrl_c())
    with pytest.raises(KeyboardInterrupt) as raised:
        netsim.run(small())
    assert raised.type is KeyboardInterrupt


def test_a_second_signal_in_the_theory_stops_at_once(here):
    class Insists(InterruptAtStage):
        def stage(self, name, total=None):
            try:
                super().stage(name)
            except KeyboardInterrupt:
                ctrl_c()

    assert run(small(LOSSY), Insists("Working out the theory")) is None
    assert not (here / "out" / "summary.json").exists()


@pytest.mark.parametrize(
    ("moment", "status", "heard"), [("Rounds", "interrupted", []), ("Writing the results", "done", [True])]
)
def test_a_sigterm_that_the_status_does_not_show_reaches_the_program_once_the_results_are_written(
    here, monkeypatch, moment, status, heard
):
    class Terminates(Watcher):
        def stage(self, name, total=None):
            if name == moment:
                signal.raise_signal(signal.SIGTERM)

    had_results = []
    monkeypatch.setattr(interrupts, "_heeded_at", -np.inf)
    before = signal.signal(signal.SIGTERM, lambda *_: had_results.append((here / "out" / "summary.json").exists()))
    try:
        assert run(small(), Terminates()).status == status
    finally:
        signal.signal(signal.SIGTERM, before)
    assert had_results == heard


class InterruptedFile(io.BytesIO):
    """Gets Ctrl-C during its first write, when the buffer above it is locked."""

    def write(self, data):
        is_first = not self.tell()
        written = super().write(data)
        if is_first:
            ctrl_c()
        return written


def test_a_signal_in_the_middle_of_a_message_is_announced_after_it():
    stream = io.TextIOWrapper(io.BufferedWriter(file := InterruptedFile()))
    with (stop := StopRequest()).heeding_signals(lambda: print("Stopping.", file=stream, flush=True)):
        print("Rounds...", file=stream, flush=True)
    assert stop.is_made and file.getvalue() == b"Rounds...\nStopping.\n"


def test_a_second_ctrl_c_stops_at_once_and_the_handler_before_is_restored():
    before, said = signal.getsignal(signal.SIGINT), []
    with pytest.raises(KeyboardInterrupt), StopRequest().heeding_signals(lambda: said.append("Stopping.")):
        ctrl_c()
        said.append("The first is only a request.")
        ctrl_c()
    assert sorted(said) == ["Stopping.", "The first is only a request."] and signal.getsignal(signal.SIGINT) is before


def test_a_duplicate_that_comes_after_the_rounds_does_not_stop_the_writing_of_results(monkeypatch):
    now, stops = [60.0], []
    monkeypatch.setattr(interrupts, "time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(interrupts, "_heeded_at", 0.0)
    before = signal.signal(signal.SIGTERM, debounced_handler(lambda _: stops.append(now[0])))  # as the command does
    try:
        with (stop := StopRequest()).heeding_signals(lambda: None):
            signal.raise_signal(signal.SIGTERM)
        for seconds in (1.9, 0.2):
            now[0] += seconds
            signal.raise_signal(signal.SIGTERM)
    finally:
        signal.signal(signal.SIGTERM, before)
    assert stop.is_made and stops == [now[0]]


def test_a_sigterm_that_rays_handler_has_taken_is_passed_on():
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), _preserving_handlers():
            signal.signal(signal.SIGTERM, lambda number, _: sys.exit(number))  # as `ray.init` does
            signal.raise_signal(signal.SIGTERM)
    finally:
        signal.signal(signal.SIGTERM, before)


@pytest.mark.parametrize(
    "arranging",
    [
        "sys.addaudithook(lambda event, of: event == 'import' and of[0] == 'typer' and signal.raise_signal(2))",
        "atexit.register(signal.raise_signal, 15)",
    ],
    ids=["in the imports", "at the exit"],
)
def test_a_signal_at_either_end_of_the_command_shows_no_traceback(arranging):
    program = f"import atexit, signal, sys, netsim.cli; {arranging}; netsim.cli.main()"
    done = subprocess.run([sys.executable, "-c", program, "--version"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "")
