"""Signals, frozen processes, a Ray that cannot start, and what a run does to the program that called it."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import psutil
import pytest

import netsim
from netsim.machine import usable_cores
from netsim.running.engine import Watcher
from netsim_agents.actors.echo import MOST_LINES
from netsim_agents.starting.folders import private_folder
from tests.support.commands import NETSIM, Running, wait_for, write
from tests.support.interrupting import InterruptAt, run_until_interrupted
from tests.support.scenarios import ROOT, assert_same_run, small


class Heard(Watcher):
    def __init__(self):
        self.said, self.lines = [], []
        self.say, self.printed = self.said.append, self.lines.append


def freeze_once(marker):
    if not Path(marker).exists():
        Path(marker).touch()
        os.kill(os.getpid(), signal.SIGSTOP)


class Struggles(netsim.Fault):
    """It is slow enough for a checkpoint, has its mishap once at round 40, and logs each round that it runs."""

    def __init__(self, mishap: str, log: str):
        self.mishap, self.log = mishap, log

    def drop(self, round_, links):
        with Path(self.log).open("a") as log:
            print(round_, os.getpid(), time.monotonic(), file=log)
        if self.mishap != "none" and round_ < 40:
            time.sleep(0.035)
        if round_ == 40 and not (marker := Path(f"{self.log}.done")).exists():
            marker.touch()
            if self.mishap in ("freezes", "dies"):
                os.kill(os.getpid(), signal.SIGSTOP if self.mishap == "freezes" else signal.SIGKILL)
            time.sleep(600 if self.mishap == "hangs" else 0)
            until = time.monotonic() + 4 * (self.mishap == "is busy")
            while time.monotonic() < until:
                pass
        return links.chance(round_, 0.2)


class DiesOnce(netsim.Fault):
    """Takes its nodes down, and kills the first process in which it does that to the third node."""

    def __init__(self, marker: str):
        self.marker = marker

    def silence(self, round_, nodes):
        if 2 in nodes.ids and not Path(self.marker).exists():
            Path(self.marker).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return True


def times_by_process(log):
    return [[float(at) for _, pid, at in log if pid == process] for process in {pid for _, pid, _ in log}]


class Chatty(netsim.Rule):
    def send(self, nodes, state, sample):
        print(f"round {nodes.round} at node {nodes.ids[0]}")
        return state["estimate"]


class Unimportable:
    def __init__(self):
        import no_such_package  # noqa: F401


@pytest.mark.ray
@pytest.mark.usefixtures("own_ray")
class TestOnActors:
    def test_what_a_rule_prints_is_shown_within_a_limit(self):
        netsim.run(small({"algorithm.kind": Chatty, "run.rounds": 400}), actors=2, watcher=(heard := Heard()))
        assert "round 1 at node 0" in heard.lines[:2]
        assert len(heard.lines) == MOST_LINES + 1 and "Only 200" in heard.lines[-1]
        sweep = small({"algorithm.kind": Chatty, "run.rounds": 2}, sweep={"seed": [1]})
        netsim.run(sweep, actors=1, watcher=(heard := Heard()))
        assert heard.lines == ["round 1 at node 0", "round 2 at node 0"]

    def test_a_signal_while_ray_waits_for_a_recovery_keeps_the_results(self, monkeypatch):
        import ray

        class Signals(Watcher):
            def stage(self, name, total=None):
                if name == "Recovering":
                    monkeypatch.setattr(ray, "wait", wait_until_signalled)

        def wait_until_signalled(*_, **__):
            monkeypatch.undo()
            never_ready = ray.remote(resources={"no such resource": 1})(lambda: None).remote()
            threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
            try:
                ray.wait([never_ready])
            finally:
                ray.cancel(never_ready)

        scenario = small({"run.checkpoint_every": 10}, faults=[{"kind": "kill", "nodes": [3], "at": 35}])
        result = run_until_interrupted(scenario, actors=2, watcher=Signals())
        assert (result.status, result.summary["rounds"], result.summary["restarts"]) == ("interrupted", 30, 1)

    def test_no_kill_is_carried_out_after_a_signal(self):
        scenario = small({"run.checkpoint_every": 0}, faults=[{"kind": "kill", "nodes": [3], "at": 35}])
        result = run_until_interrupted(scenario, actors=2, watcher=InterruptAt(34))
        assert (result.status, result.summary["rounds"], result.summary["restarts"]) == ("interrupted", 35, 0)
        assert "The kill at round 35 was left out, as the run was stopping." in result.summary["warnings"]

    def test_an_import_error_is_told_at_once(self, monkeypatch):
        from netsim_agents import processes

        class Coordinator(Unimportable, processes.Coordinator):
            pass

        monkeypatch.setattr(processes, "Coordinator", Coordinator)
        with pytest.raises(netsim.RunError, match=r"(?s)cannot start.*No module named 'no_such_package'"):
            netsim.run(small(), actors=2, watcher=(heard := Heard()))
        assert not any("again" in message for message in heard.said)

    def test_a_coordinator_that_freezes_during_the_design_is_replaced(self, here, monkeypatch):
        from netsim_agents import processes

        marker = str(here / "frozen")

        class Coordinator(processes.Coordinator):
            def design(self, problem):
                freeze_once(marker)
                return super().design(problem)

        monkeypatch.setattr(processes, "Coordinator", Coordinator)
        result = netsim.run(small({"run.patience": 2}), actors=2, watcher=(heard := Heard()))
        assert_same_run(result, netsim.run(small()))
        assert sum("Designing again" in message for message in heard.said) == 1

    def test_a_design_that_never_ends_is_given_up(self, monkeypatch):
        from netsim_agents import processes

        class Coordinator(processes.Coordinator):
            def design(self, problem):
                time.sleep(600)

        monkeypatch.setattr(processes, "Coordinator", Coordinator)
        monkeypatch.setattr(processes, "_DESIGN_SECONDS", 1)
        with pytest.raises(netsim.RunError, match="did not end in 1 s"):
            netsim.run(small({"run.patience": 2}), actors=1)

    def test_a_search_outlives_a_worker_and_its_worst_case_runs_on_actors(self, here):
        fault = {"kind": DiesOnce, "marker": str(here / "died")}
        stress = {"fault": fault, "metric": "mse"}
        scenario = small({"run.rounds": 20}, graph={"generator": "path", "nodes": 5}, stress=stress)
        found = netsim.stress(scenario, actors=2, out="out", report=False, watcher=(heard := Heard()))
        assert sum("lost its process" in message for message in heard.said) == 1
        assert [each["value"] for each in found.summary["worst"]] == pytest.approx(
            netsim.stress(scenario).to_frame().value
        )
        assert netsim.run("out/worst.toml", actors="per-node").mse == pytest.approx(found.summary["worst"][0]["value"])

    def test_only_a_stalled_point_is_started_again_from_its_checkpoint_and_within_the_cores(self, here):
        def point(mishap):
            return {"kind": Struggles, "mishap": mishap, "log": str(here / mishap)}

        mishaps = ["freezes", "hangs", "is busy", "dies"]
        settings = {"run.patience": 1.5, "run.checkpoint_every": 5}
        scenario = small(settings, faults=[point("none")], sweep={"faults.0": [point(each) for each in mishaps]})
        result = netsim.run(scenario, actors="auto", watcher=(heard := Heard()))
        calm = netsim.run(small(settings, faults=[point("none")]))
        assert [each.mse for each in result.points] == [calm.mse] * 4
        said = [message.rpartition(" ")[0] for message in sorted(heard.said) if message.startswith("Point")]
        stalled, died = "made no progress. Going back to round", "lost its process or its machine. Going back to round"
        assert said == [f"Point 0 {stalled}", f"Point 1 {stalled}", f"Point 3 {died}"]
        logs = [[line.split() for line in (here / each).read_text().splitlines()] for each in mishaps]
        assert [[round_ for round_, _, _ in log].count("1") for log in logs] == [1] * 4
        spans = [(min(times), max(times)) for log in logs for times in times_by_process(log)]
        assert max(sum(start <= moment <= end for start, end in spans) for moment, _ in spans) <= usable_cores()

    def test_a_point_whose_worker_freezes_before_it_starts_goes_to_another(self, here, monkeypatch):
        from netsim_agents import sweep

        marker, run_and_report = str(here / "frozen"), sweep.run_and_report

        def freeze_first(*arguments):
            freeze_once(marker)
            yield from run_and_report(*arguments)

        monkeypatch.setattr(sweep, "run_and_report", freeze_first)
        result = netsim.run(small({"run.patience": 1.5}, sweep={"seed": [1]}), actors=1)
        assert Path(marker).exists()
        assert result.points[0].mse == netsim.run(small({"seed": 1})).mse


@pytest.mark.ray
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_to_every_process_acts_as_ctrl_c_does(here, number):
    endless = small({"run.rounds": 10**6, "run.implementation": "reference"})
    scenario, heeding = write(endless, here / "s.toml"), ["env", "--default-signal=HUP"]
    with Running(scenario, here / "out", "--actors", 2, prefix=heeding) as run:
        wait_for(lambda: "Rounds" in run.log.read_text())
        everyone = run.processes()  # listed first, as a signal counts as a duplicate for two seconds only
        os.kill(run.process.pid, number)  # as `timeout` does
        wait_for(lambda: "Stopping" in run.log.read_text() or run.process.poll() is not None)
        for process in everyone:  # as SLURM does
            with contextlib.suppress(psutil.NoSuchProcess):
                process.send_signal(number)
        status, output = run.finish()
    assert status == 130 and "Stopping" in output and "--resume" in output and not run.survivors()
    result = netsim.load("out")
    assert result.summary["restarts"] == 0 and [event["event"] for event in result.events][-2:] == ["checkpoint", "end"]


@pytest.mark.slow
def test_a_closed_progress_stream_does_not_end_a_run(here):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*NETSIM, "run", write(small(), here / "s.toml"), "--out", "out"], stderr=writer)
    os.close(writer)
    assert done.returncode == 0 and netsim.load("out").status == "done"


CALLER = """
import os, signal, netsim
from concurrent.futures import ThreadPoolExecutor
from tests.support.scenarios import assert_same_run, small

heard = []
signal.signal(signal.SIGTERM, lambda *_: heard.append(1))
before = dict(os.environ)
with ThreadPoolExecutor(2) as threads:
    runs = list(threads.map(lambda seed: netsim.run(small({"seed": seed}), actors=2), (1, 2)))
os.kill(os.getpid(), signal.SIGTERM)
runs.append(netsim.run(small({"seed": 3}), actors=2))
os.kill(os.getpid(), signal.SIGTERM)
for seed, run in enumerate(runs, 1):
    assert_same_run(run, netsim.run(small({"seed": seed})))
assert all(os.environ.get(name) == value for name, value in before.items()) and "RAY_AUTH_TOKEN" not in os.environ
print(len(heard))
"""


@pytest.mark.ray
def test_runs_in_threads_take_turns_and_the_callers_handler_survives():
    assert subprocess.check_output([sys.executable, "-c", CALLER], cwd=ROOT, timeout=200).split() == [b"2"]


BROKEN = """
import os, netsim.cli, netsim_agents.starting.environment
with netsim_agents.starting.environment.quiet_environment(None):
    from ray._private import services
services.GCS_SERVER_EXECUTABLE = os.path.abspath("broken")
netsim.cli.main()
"""


@pytest.mark.ray
def test_a_ray_that_cannot_start_names_the_cause_and_keeps_its_log(here):
    (here / "broken").write_text("#!/bin/sh\necho libstdc++ is too old >&2\nexit 1\n")
    (here / "broken").chmod(0o755)
    line = [sys.executable, "-c", BROKEN, "run", write(small(), here / "s.toml"), "--actors", "2"]
    briefly = os.environ | {"RAY_gcs_server_port_wait_time_s": "2"}  # or Ray waits 30 s for the server that has ended
    done = subprocess.run(line, capture_output=True, text=True, timeout=100, env=briefly)
    assert done.returncode == 1 and "Ray could not start" in done.stderr and "Traceback" not in done.stderr
    kept = Path(done.stderr.rpartition("kept in ")[2].strip().removesuffix("."))
    assert "libstdc++ is too old" in done.stderr and list(kept.glob("gcs_server*"))
    shutil.rmtree(kept)


HANGING = """
import time, netsim.cli, netsim_agents.starting.environment
with netsim_agents.starting.environment.quiet_environment(None):
    from netsim_agents.starting.ray_internals import RayProcesses
RayProcesses.start = lambda _: print("!", flush=True) or time.sleep(999)
netsim.cli.main()
"""


@pytest.mark.ray
def test_ctrl_c_is_obeyed_while_ray_hangs_in_its_start(here):
    line = [sys.executable, "-c", HANGING, "run", write(small(), here / "s.toml"), "--actors", "2"]
    with subprocess.Popen(line, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"!\n"
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130


def test_a_full_temporary_folder_is_named(monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path, real=shutil.disk_usage: real(path)._replace(free=0))
    with pytest.raises(netsim.RunError, match=r"temporary folder /.*: it is full.*TMPDIR"), private_folder(True):
        pass


def test_the_next_run_removes_a_killed_ones_folder_and_no_other(monkeypatch):
    with tempfile.TemporaryDirectory(dir="/tmp") as parent:
        monkeypatch.setattr(tempfile, "tempdir", parent)
        killed = "import os, netsim_agents.starting.folders as f\nwith f.private_folder(True): os.kill(os.getpid(), 9)"
        (stranger := Path(parent, "netsim-results")).mkdir()
        with private_folder(True) as alive:
            subprocess.run([sys.executable, "-c", killed], env=os.environ | {"TMPDIR": parent})
            assert len(list(Path(parent).iterdir())) == 3
            with private_folder(True) as latest:
                assert set(Path(parent).iterdir()) == {stranger, alive, latest}


@pytest.mark.parametrize("address", ["ray://head:10001", "http://head:8265"])
def test_ray_clients_address_gets_advice(address):
    with pytest.raises(netsim.InputError, match="ray job submit"):
        netsim.run(small(), actors=2, address=address)


def test_the_released_name_of_the_package_still_imports(here):
    program = "import netsim, agents.placement as old, netsim_agents.placement as new; print(old.place is new.place)"
    assert subprocess.check_output([sys.executable, "-I", "-c", program]) == b"True\n"
