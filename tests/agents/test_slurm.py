"""`netsim run --slurm` under a real slurmctld, on two hosts that have no route out."""

import contextlib
import re
import shutil
import signal
import sys
import threading
import time
from functools import partial

import pytest

import netsim
from netsim.cli import _interrupt
from netsim.cli.scheduling import in_slurm_job
from netsim.running.engine import Watcher
from netsim.running.interrupts import debounced_handler
from netsim_agents.slurm import Allocation, cores_by_node, seconds_in
from tests.support.commands import command, wait_for, write
from tests.support.hosts import make_hosts
from tests.support.scenarios import EVERY_FAULT, ROOT, assert_same_run, small

CONFIGURATION = """
ClusterName=test
SlurmctldHost={controller}(192.0.2.1)
SlurmUser=root
AuthType=auth/none
CredType=cred/none
MpiDefault=none
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/%n.pid
NodeName=one NodeAddr=192.0.2.1 CPUs=1 RealMemory=2000
NodeName=two NodeAddr=192.0.2.2 CPUs=1 RealMemory=2000
PartitionName=all Nodes=one,two Default=YES
"""


class Slurm:
    def __init__(self, hosts):
        self.hosts, self.folder = hosts, hosts[0].folder
        (self.folder / "slurm.conf").write_text(CONFIGURATION.format(controller="one", folder=self.folder))
        # No cgroup is used, but slurmd would look for their file system to tell the version, and a host has none.
        (self.folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
        for name, host in zip(("one", "two"), hosts, strict=True):
            (self.folder / f"spool-{name}").mkdir()
            host.env = {
                "SLURM_CONF": str(self.folder / "slurm.conf"),
                "PATH": f"{sys.prefix}/bin:/usr/sbin:/usr/bin:/bin",
            }
            host.prefix += ["unshare", "--uts", "sh", "-c", f'hostname {name} && exec "$@"', "-"]
        hosts[0].start("-D", program=["slurmctld"], until="Running as primary")
        for name, host in zip(("one", "two"), hosts, strict=True):
            host.start("-D", "-N", name, program=["slurmd"], until="slurmd started")
        wait_for(lambda: self.ask("sinfo", "--noheader", "--format=%T %D") == "idle 2")

    def ask(self, program, *arguments):
        return self.hosts[0].run(*arguments, program=[program], check=True).stdout.strip()

    def submit(self, name, scenario):
        """Submit the manual's own script, for two machines of one core and one minute."""
        script = re.search(r"```text\n(#!/bin/bash\n.*?)```", (ROOT / "docs/clusters.md").read_text(), re.DOTALL)[1]
        write(scenario, self.folder / f"{name}.toml")
        script = script.replace("mine.toml", f"{name}.toml").replace("results", name)
        (self.folder / f"{name}.sh").write_text(script)
        size = ("--nodes=2", "--cpus-per-task=1", "--time=1", f"--output={name}.log")
        return self.ask("sbatch", "--parsable", *size, f"{name}.sh")

    def state(self, job):
        return self.ask("squeue", "--noheader", "--states=all", f"--jobs={job}", "--format=%T")

    def finish(self, job):
        """Wait for the job's end. After a requeue, cut SLURM's hold of two minutes short, and give it ample time.

        Some hold must stay: slurmd refuses a job whose credential is from the second in which it revoked the last.
        """
        released = False

        def has_ended():
            nonlocal released
            state = self.state(job)
            if not released and state == "PENDING" and "Restarts=0" not in self.ask("scontrol", "show", "job", job):
                released = self.ask("scontrol", "update", f"job={job}", "TimeLimit=10", "StartTime=now+3") == ""
            return state not in ("PENDING", "RUNNING", "COMPLETING") and state

        return wait_for(has_ended, 360, pause=0.5)


@contextlib.contextmanager
def started_slurm(folder):
    if not all(map(shutil.which, ("slurmctld", "slurmd", "sbatch"))):
        pytest.skip("SLURM is not installed")
    with make_hosts(["one", "two"], folder) as hosts:
        yield Slurm(hosts)


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    with started_slurm(tmp_path_factory.mktemp("slurm")) as started:
        yield started


SLOW_RULE = """
import os, time, netsim

class SlowAtFirst(netsim.Rule):
    def send(self, nodes, state, sample):
        if os.environ.get("SLURM_JOB_ID") and not os.environ.get("SLURM_RESTART_COUNT"):
            time.sleep(0.2)
        error = nodes.error(sample, nodes.predict(state["estimate"]))
        return nodes.correct(state["estimate"], nodes.step * error)
"""


def lasting_past_the_limit(slurm, monkeypatch):
    (slurm.folder / "slow_at_first.py").write_text(SLOW_RULE)
    monkeypatch.syspath_prepend(slurm.folder)
    rule = {"kind": __import__("slow_at_first").SlowAtFirst, "step": 0.8}
    return small({"run.rounds": 1000, "run.actors": "auto", "run.split": "trials"}, algorithm=rule, faults=EVERY_FAULT)


@pytest.mark.ray
@pytest.mark.hosts
def test_a_job_stops_before_its_limit_is_requeued_and_ends_with_the_right_numbers(slurm, monkeypatch):
    scenario = lasting_past_the_limit(slurm, monkeypatch)
    job = slurm.submit("long", scenario)
    state, log = slurm.finish(job), (slurm.folder / "long.log").read_text()
    assert state == "COMPLETED" and log.count("Requeueing job") == 1 and "Traceback" not in log, log
    assert "Unauthenticated" not in log
    result = netsim.load(slurm.folder / "long")
    assert_same_run(result, netsim.run(scenario, actors=0))
    assert result.summary["hosts"] == 2 and result.summary["restarts"] == 0
    stopped, _ = (event for event in result.events if event["event"] == "end")
    assert [event["round"] for event in result.events if event["event"] == "resume"] == [stopped["round"]]
    assert 0 < stopped["round"] < 1000
    first, second = slurm.hosts
    wait_for(lambda: len(first.pids()) <= 3 and len(second.pids()) <= 1)  # SLURM's own daemons


@pytest.mark.slow
def test_outside_a_job_the_flag_says_so(here, monkeypatch):
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)
    done = command("run", "ieee118", "--slurm", "--out", "out")
    assert done.returncode == 2 and "must be given in a script of sbatch" in done.stderr and not list(here.iterdir())


@pytest.fixture
def short_job(here, monkeypatch):
    """A job of one machine with a second to run, in which SLURM's commands are only recorded."""
    asked = []
    job = {"_JOB_ID": "7", "D_NODENAME": "one", "_JOB_NODELIST": "one", "_JOB_CPUS_PER_NODE": "1"}
    for name, value in job.items():
        monkeypatch.setenv(f"SLURM{name}", value)
    monkeypatch.setattr("netsim_agents.slurm._ask", lambda *words: asked.append(words) or "one")
    monkeypatch.setattr("netsim_agents.slurm.Allocation._seconds_left", lambda self: 2.0)
    before = signal.signal(signal.SIGTERM, debounced_handler(_interrupt))  # as the command does
    yield asked
    signal.signal(signal.SIGTERM, before)


def test_a_job_that_is_stopped_in_its_theory_is_requeued(short_job, here, monkeypatch):
    in_theory = threading.Event()

    class Waiting(Watcher):
        def stage(self, name, total=0):
            if name == "Working out the theory":
                in_theory.set()
                time.sleep(60)  # until the job's signal

    # The job's clock runs out only once the rounds are over.
    stop = Allocation._stop_in_time
    monkeypatch.setattr(Allocation, "_stop_in_time", lambda *arguments: in_theory.wait() and stop(*arguments))
    scenario = write(small({"run.actors": "per-node"}), here / "mine.toml")
    options = {"settings": {"run.split": "trials"}, "actors": 0, "out": here / "out", "report": False}
    result = in_slurm_job(partial(netsim.run, scenario, watcher=Waiting(), **options), margin=1.0)
    assert result.status == "done" and short_job[-1] == ("scontrol", "requeue", "7")


@pytest.mark.parametrize(
    ("answer", "is_read"), [("0:30", True), ("UNLIMITED", True), ("0:30\n0:30", False), ("", False)]
)
def test_the_last_task_of_an_array_asks_about_itself_alone(here, monkeypatch, answer, is_read):
    asked, warnings = [], []
    job = {"_JOB_ID": "36", "_ARRAY_JOB_ID": "36", "_ARRAY_TASK_ID": "3", "_JOB_CPUS_PER_NODE": "1"}
    for name, value in (job | {"D_NODENAME": "one", "_JOB_NODELIST": "one"}).items():
        monkeypatch.setenv(f"SLURM{name}", value)

    def ask(*words):
        asked.append(words)
        return answer if words[0] == "squeue" else "one"

    monkeypatch.setattr("netsim_agents.slurm._ask", ask)
    watcher = Watcher()
    watcher.warn = warnings.append
    Allocation(here, None, watcher)
    assert "--jobs=36_3" in asked[-1]
    assert ["cannot be read" in each for each in warnings] == ([] if is_read else [True])


def test_slurms_notations():
    assert cores_by_node("8(x2),4,16(x1)") == [8, 8, 4, 16]
    durations = ("0:59", "1:02:03", "2-01:00:00", "INVALID", "UNLIMITED", "NOT_SET")
    assert list(map(seconds_in, durations)) == [59, 3723, 176400, 0, None, None]
