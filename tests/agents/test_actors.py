"""Real Ray actors on this machine."""

import os
import re
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest

import netsim
from netsim_agents.starting.processes import end_processes
from tests.diffusion.test_rules import Broken
from tests.support import own_classes
from tests.support.commands import NETSIM, WITH_RAYS_EXTRAS, Running, wait_for, write
from tests.support.event_loop import assert_equals_the_event_loop
from tests.support.scenarios import EVERY_FAULT, ROOT, assert_same_run, data, designed, small
from tests.support.signals import SIGNALS

pytestmark = pytest.mark.ray

STRACE_FAILED = "strace: ptrace("


@pytest.mark.usefixtures("own_ray")
class TestOnTheProgramsOwnRay:
    def test_every_placement_gives_one_result_under_every_fault(self):
        scenario = small(faults=EVERY_FAULT, sampling={"method": "greedy", "size": 6, "probability": 0.7})
        here, three, each = (netsim.run(scenario, actors=actors) for actors in (0, 3, "per-node"))
        assert_same_run(here, three)
        assert_same_run(here, each)
        assert [len(set(run.nodes.pid)) for run in (three, each)] == [3, 14] and os.getpid() not in each.nodes.pid

    @pytest.mark.parametrize("name", own_classes.SETTINGS)
    def test_the_fields_methods_on_one_actor_a_node(self, name):
        graph = {"graph": {"generator": "small-world", "nodes": 6}, "run.rounds": 40}
        scenario = small(graph | own_classes.SETTINGS[name])
        assert_same_run(netsim.run(scenario), netsim.run(scenario, actors="per-node"))

    @pytest.mark.parametrize("kind", ["atc", "flood", "collect", "consensus-kalman"])
    def test_radios_and_multi_hop_rules_keep_their_numbers_through_a_kill(self, kind):
        change = {"graph": {"generator": "ring", "nodes": 5}, "signal.drift": 0.01, "run.checkpoint_every": 20}
        change |= {"algorithm.kind": kind, "algorithm.exchanges": 2}
        radio = {"profile": "cc2420", "payload": 8, "retries": 1, "battery": {"uniform": [0.1, 0.4]}}
        faults = [{"kind": "loss", "probability": 0.3}]
        kill = {"kind": "kill", "nodes": [2], "at": 45}
        here = netsim.run(small(change, radio=radio, faults=faults))
        killed = netsim.run(small(change, radio=radio, faults=[*faults, kill]), actors="per-node")
        assert_same_run(here, killed)
        np.testing.assert_array_equal(here.nodes.energy, killed.nodes.energy)
        assert killed.summary["restarts"] == 1 and killed.curves.alive[-1] < 5

    @pytest.mark.parametrize("name", SIGNALS)
    def test_each_kind_of_signal_keeps_its_numbers_on_one_actor_a_node_through_a_kill(self, name):
        scenario = SIGNALS[name]()
        faults = [*scenario.as_given().get("faults", ()), {"kind": "kill", "count": 1, "at": 45}]
        here = netsim.run(scenario)
        killed = netsim.run(scenario, actors="per-node", settings={"faults": faults, "run.checkpoint_every": 20})
        assert_same_run(here, killed)
        assert killed.summary["restarts"] == 1 and killed.curves.msd == pytest.approx(here.curves.msd, rel=1e-9)

    @pytest.mark.parametrize("change", [{"basis.distributed": True}, {"algorithm": {"kind": "lms", "step": 0.2}}])
    def test_a_split_by_trials_keeps_its_numbers_through_kills(self, change):
        kills = [{"kind": "kill", "nodes": [2], "at": 45}, {"kind": "kill", "target": "coordinator", "at": 70}]
        change = change | {"run.split": "trials", "run.checkpoint_every": 20}
        split = netsim.run(small(change, faults=[*EVERY_FAULT[-3:-1], *kills]), actors=5)
        assert_same_run(netsim.run(small(change, faults=EVERY_FAULT[-3:-1])), split)
        assert (split.summary["actors"], split.summary["restarts"]) == (3, 2)
        assert "3 actors and not 5" in split.summary["placement"]

    @pytest.mark.parametrize(("actors", "split"), [("per-node", "nodes"), (2, "trials")])
    def test_repairs_keep_their_numbers_through_a_kill_of_the_coordinator(self, actors, split):
        faults = [{"kind": "crash", "nodes": [8], "from": 15}, {"kind": "sleep", "nodes": [1], "probability": 0.93}]
        settings = {"sampling.repair": {"every": 10}, "run.checkpoint_every": 15}
        kill = {"kind": "kill", "target": "coordinator", "at": 32}
        killed = netsim.run(designed(settings | {"run.split": split}, faults=[*faults, kill]), actors=actors)
        here = netsim.run(designed(settings, faults=faults))
        assert_same_run(here, killed)
        assert killed.summary["restarts"] == 1 and killed.summary["repairs"] == here.summary["repairs"] != []

    def test_uneven_clocks_equal_the_event_loop_on_one_actor_a_node_through_a_kill(self):
        clocks = {"resolution": 0.1, "period": {"uniform": [0.1, 0.4]}, "jitter": 0.3, "latency": [0, 0.3]}
        settings = {"graph": {"generator": "small-world", "nodes": 6}, "algorithm.start": "zero"}
        kill = {"kind": "kill", "nodes": [2], "at": 45}
        killed = netsim.run(
            small(settings | {"run.checkpoint_every": 20}, clocks=clocks, faults=[kill]), actors="per-node"
        )
        assert killed.summary["restarts"] == 1
        assert_equals_the_event_loop(killed, netsim.plan(small(settings, clocks=clocks)))

    def test_a_study_on_tasks_gives_the_same_result(self):
        variants = [{"label": "ATC", "tune": {"algorithm.step": [0.5, 1, 2]}}, {"label": "as it is"}]
        scenario = small(variants=variants, study={"seeds": 2, "tuning_seeds": 2})
        assert netsim.run(scenario, actors=2).summary["variants"] == netsim.run(scenario).summary["variants"]

    def test_a_users_rule_survives_staged_kills(self):
        kills = [{"kind": "kill", "nodes": [5], "at": 45}, {"kind": "kill", "target": "coordinator", "at": 70}]
        graph = {"generator": "path", "nodes": 7}
        settings = {
            "graph": graph,
            "run.rounds": 100,
            "run.checkpoint_every": 20,
            "basis.distributed": True,
        }
        faults = netsim.load_scenario("own-rule", {"faults.0.from": 30}).document()["faults"]
        killed = netsim.run("own-rule", actors="per-node", settings=settings | {"faults": faults + kills})
        assert_same_run(killed, netsim.run("own-rule", actors=0, settings=settings | {"faults": faults}), 1e-8)
        assert killed.summary["restarts"] == 2
        assert [event["round"] for event in killed.events if event["event"] == "recovery"] == [40, 60]

    def test_a_users_exception_arrives_with_its_traceback(self):
        with pytest.raises(netsim.RunError, match=r'(?s)test_rules.py", line \d+, in send.*my own mistake'):
            netsim.run(small({"algorithm.kind": Broken}), actors=2)

    def test_the_coordinator_runs_centralised_lms(self):
        scenario = small({"algorithm.kind": "lms"}, faults=[{"kind": "kill", "target": "coordinator", "at": 30}])
        result = netsim.run(scenario, actors="auto")
        assert_same_run(result, netsim.run(scenario), tolerance=0)
        assert result.summary["restarts"] == 1 and os.getpid() not in result.nodes.pid

    def test_a_diverging_run_ends_at_the_same_round(self):
        runs = [netsim.run(small({"algorithm.step": 30}), actors=actors) for actors in (0, 2)]
        assert runs[0].status == runs[1].status == "diverged" and runs[0].fingerprint == runs[1].fingerprint

    def test_a_sweep_runs_as_tasks(self, here):
        scenario = small(sweep={"algorithm.step": [0.5, 60], "basis.bandwidth": [2, 99]})
        assert netsim.run(scenario, actors="auto", out="out", report=False).points == netsim.run(scenario).points
        assert os.getpid() not in netsim.load("out/points/0000").nodes.pid

    def test_the_weather_data_on_one_actor_a_station(self, here):
        (here / "weather.toml").write_text(f"""
            [graph]
            points = "{data("weather/stations.csv")}"
            neighbours = 5
            [basis]
            bandwidth = 5
            [signal]
            file = "{data("weather/temperature.csv")}"
            [sampling]
            method = "greedy"
            size = 20
            [algorithm]
            kind = "atc-rls"
            forgetting = 0.5
            [run]
            rounds = 200
        """)
        result = netsim.run("weather.toml", actors="per-node", out="out")
        assert result.summary["actors"] == 37 and result.estimates.times[0] == "2014-01-01 00:00"
        assert result.summary["recording"]["unsampled_nmse"] < 0.05
        alone = netsim.run("weather.toml", actors=0)
        assert_same_run(result, alone, 1e-6)  # in round 2, the information is nearly singular
        np.testing.assert_allclose(result.estimates.values[4:], alone.estimates.values[4:], atol=1e-10)


def traced_run(folder, environment):
    """Run on three actors under strace, and return the run when it has ended.

    strace gives up if a stopped process is killed just as it handles the stop. netsim ends Ray's processes in that way,
    so the run is repeated if that happens.
    """
    trace = "strace -f --seccomp-bpf -qq -e trace=connect,sendto,bind -e signal=none -o trace".split()
    scenario = write(small(), folder / "s.toml")
    for attempt in range(3):
        with Running(scenario, folder / f"out-{attempt}", "--actors", 3, prefix=trace, env=environment) as run:
            wait_for(lambda run=run: run.process.poll() is not None or STRACE_FAILED in run.log.read_text(), 200)
            if STRACE_FAILED not in run.log.read_text():
                return run
            end_processes(run.processes())
    pytest.fail("strace failed three times")


@pytest.mark.parametrize("extras", [{}, WITH_RAYS_EXTRAS], ids=["plain", "with extras"])
def test_ray_contacts_nobody_says_nothing_and_leaves_nothing(here, extras):
    if not shutil.which("strace"):
        pytest.skip("there is no strace")
    (here / "home").mkdir()
    run = traced_run(here, {"HOME": str(here / "home"), "MPLCONFIGDIR": str(here / "fonts")} | extras)
    status, output = run.finish()
    assert status == 0 and not re.search("raylet|WARNING|INFO", output) and not run.survivors()
    addresses = set(re.findall(r'inet_addr\("(.*?)"\)|inet_pton\(AF_INET6, "(.*?)"', (here / "trace").read_text()))
    assert {"".join(address) for address in addresses} - {"::1", "::ffff:127.0.0.1"} == {"127.0.0.1"}
    assert not list((here / "home").iterdir())


def test_ctrl_c_leaves_nothing_and_the_run_resumes_elsewhere(here):
    scenario = small({"run.rounds": 10**6, "run.checkpoint_every": 100}, faults=EVERY_FAULT)
    with Running(write(scenario, here / "s.toml"), here / "out", "--actors", 2) as run:
        run.next("checkpoint")
        assert len(run.survivors()) > 4
        os.killpg(run.process.pid, signal.SIGINT)
        status, output = run.finish()
    assert status == 130 and "--resume" in output and "Traceback" not in output and not run.survivors()
    rounds = {"run.rounds": 2 * netsim.load("out").summary["rounds"]}
    resumed = netsim.run(scenario, out="out", resume=True, settings=rounds, report=False)
    assert_same_run(resumed, netsim.run(scenario, settings=rounds))


def test_ctrl_c_while_the_actors_start_leaves_nothing(here):
    with Running(write(small({"run.rounds": 10**6}), here / "s.toml"), here / "out", "--actors", "per-node") as run:
        run.next("start")
        wait_for(lambda: len(run.survivors()) > 9)
        os.killpg(run.process.pid, signal.SIGINT)
        status, output = run.finish()
    assert status == 130 and "Traceback" not in output and not run.survivors()


def test_a_refused_design_starts_no_node_and_leaves_nothing(here):
    scenario = small(sampling={"method": "sparse", "target_mse": 1e-9})
    with Running(write(scenario, here / "s.toml"), here / "out", "--actors", "per-node") as run:
        status, output = run.finish()
    assert status == 2 and "cannot be met" in output and "node actors" not in output
    assert not run.survivors() and not (here / "out").exists()


def test_the_wheel_works_beside_an_agents_py_and_without_pymetis(here):
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--outdir", here, ROOT], check=True, capture_output=True)
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--target", "site", *here.glob("*.whl")]
    subprocess.run(install, check=True, capture_output=True)
    (here / "agents.py").write_text("raise SystemExit('this is the user\\'s own file')")
    (here / "site" / "pymetis.py").write_text("raise ImportError('as on Linux on ARM')")
    assert not (here / "site" / "agents").exists()
    options = {"env": os.environ | {"PYTHONPATH": str(here / "site")}, "capture_output": True, "text": True}
    where = subprocess.run([sys.executable, "-c", "import netsim.scenario.loading as s; print(s.FOLDER)"], **options)
    assert where.stdout.strip() == str(here / "site" / "netsim" / "shipped")
    ran = subprocess.run(
        [*NETSIM, "run", "ieee118", "--actors", "2", "--out", "out", "--set", "run.trials=4"], **options
    )
    assert ran.returncode == 0, ran.stderr
    assert netsim.load("out").mse < 3e-3 and (here / "out" / "report.html").exists()
