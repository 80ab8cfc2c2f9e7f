"""A request to stop may come at any moment of the rounds, and is heeded and announced."""

import io
import signal
from types import SimpleNamespace

import numpy as np
import pytest

import netsim
from netsim.running import interrupts
from netsim.running.engine import Watcher
from netsim.running.interrupts import debounced_handler, stop_requests
from tests.support.fake_live import run_live
from tests.support.scenarios import small


class InterruptsAtTheRounds(Watcher):
    """Sends Ctrl-C in the very moment that the rounds are announced."""

    def __init__(self):
        self.said = []
        self.say = self.said.append

    def stage(self, name, total=None):
        if name == "Rounds":
            signal.raise_signal(signal.SIGINT)


def without_escape(run):
    """Or a `KeyboardInterrupt` would end pytest itself."""
    try:
        return run()
    except KeyboardInterrupt:
        return None


def test_a_signal_as_the_rounds_are_announced_ends_the_run_at_a_checkpoint(here):
    watcher = InterruptsAtTheRounds()
    cut = without_escape(lambda: netsim.run(small(), out="out", report=False, watcher=watcher))
    assert watcher.said == ["Stopping at a checkpoint."]
    assert cut.status == "interrupted" and [event["event"] for event in cut.events][-2:] == ["checkpoint", "end"]


def test_a_signal_as_live_rounds_are_announced_is_a_request_to_stop():
    watcher = InterruptsAtTheRounds()
    without_escape(lambda: run_live(small(), np.arange(14) // 2, watcher=watcher))
    assert watcher.said == ["Stopping."]


class InterruptedFile(io.BytesIO):
    """Gets Ctrl-C during its first write, when the buffer above it is locked."""

    def write(self, data):
        is_first = not self.tell()
        written = super().write(data)
        if is_first:
            signal.raise_signal(signal.SIGINT)
        return written


def test_a_signal_in_the_middle_of_a_message_is_announced_after_it():
    stream = io.TextIOWrapper(io.BufferedWriter(file := InterruptedFile()))
    with stop_requests(lambda: print("Stopping.", file=stream, flush=True)) as requested:
        print("Rounds...", file=stream, flush=True)
    assert requested.is_set() and file.getvalue() == b"Rounds...\nStopping.\n"


def test_a_second_ctrl_c_stops_at_once_and_the_handler_before_is_restored():
    before, said = signal.getsignal(signal.SIGINT), []
    with pytest.raises(KeyboardInterrupt), stop_requests(lambda: said.append("Stopping.")):
        signal.raise_signal(signal.SIGINT)
        said.append("The first is only a request.")
        signal.raise_signal(signal.SIGINT)
    assert sorted(said) == ["Stopping.", "The first is only a request."] and signal.getsignal(signal.SIGINT) is before


def test_a_duplicate_that_comes_after_the_rounds_does_not_stop_the_writing_of_results(monkeypatch):
    now, stops = [60.0], []
    monkeypatch.setattr(interrupts, "time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(interrupts, "_heeded_at", 0.0)
    before = signal.signal(signal.SIGTERM, debounced_handler(lambda: stops.append(now[0])))  # as the command does
    try:
        with stop_requests(lambda: None) as requested:
            signal.raise_signal(signal.SIGTERM)
        for seconds in (1.9, 0.2):
            now[0] += seconds
            signal.raise_signal(signal.SIGTERM)
    finally:
        signal.signal(signal.SIGTERM, before)
    assert requested.is_set() and stops == [now[0]]
