"""The report that a command draws in a second process."""

import os
import signal
from functools import partial

import psutil
import pytest

import netsim
from netsim.report_process import ReportProcess
from tests.support.commands import Running, command, wait_for, write
from tests.support.scenarios import small

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(len(getattr(os, "sched_getaffinity", lambda _: ())(0)) < 2, reason="needs Linux and two cores"),
]


def test_it_is_the_report_that_one_process_draws(tmp_path):
    assert command("run", write(small(), tmp_path / "s.toml"), "--out", tmp_path / "out").returncode == 0
    again = netsim.write_report(tmp_path / "out", out=tmp_path / "again.html")
    assert (tmp_path / "out/report.html").read_text() == again.read_text()


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_failure_is_left_to_the_caller(tmp_path):
    process = ReportProcess(tmp_path)  # which holds no results
    assert not process.draw()
    process.close()


@pytest.mark.parametrize("killed", ["command", "second process"])
def test_either_process_may_be_killed(tmp_path, killed):
    scenario = write(small({"run.rounds": 1_000_000, "run.implementation": "reference"}), tmp_path / "s.toml")
    with Running(scenario, tmp_path / "out") as run:
        wait_for(run.events)
        (second,) = psutil.Process(run.process.pid).children()
        assert second.pid in run.survivors()
        if killed == "command":
            run.process.kill()
            wait_for(lambda: not run.survivors())
        else:
            second.kill()
            wait_for(lambda: "Rounds" in run.log.read_text())
            run.process.send_signal(signal.SIGINT)
            assert run.process.wait(60) == 130 and (tmp_path / "out/report.html").exists()


def test_the_command_draws_the_report_if_the_second_process_dies_and_leaves_its_forks(tmp_path):
    with Running(write(small(), tmp_path / "s.toml"), tmp_path / "out") as run:
        wait_for(run.events)
        (second,) = psutil.Process(run.process.pid).children()
        wait_for(lambda: any(each.name() == second.name() for each in second.children()))  # it has forked to draw
        second.kill()
        assert run.process.wait(100) == 0 and (tmp_path / "out/report.html").exists()
        wait_for(lambda: not run.survivors())


def test_the_command_may_be_started_with_sigchld_ignored(tmp_path):
    ignoring = partial(signal.signal, signal.SIGCHLD, signal.SIG_IGN)
    done = command("run", write(small(), tmp_path / "s.toml"), "--out", tmp_path / "out", preexec_fn=ignoring)
    assert done.returncode == 0, done.stderr


def test_what_a_users_module_prints_appears_once(tmp_path):
    (tmp_path / "own.py").write_text("print('imported')\n\ndef first(basis, size, **_):\n    return range(size)\n")
    design = ("--set", "sampling={method='own:first', size=5}")
    scenario, buffered = write(small(), tmp_path / "s.toml"), os.environ | {"PYTHONUNBUFFERED": ""}
    done = command("run", scenario, *design, "--out", tmp_path / "out", env=buffered)
    assert done.returncode == 0 and done.stdout.count("imported") == 1
