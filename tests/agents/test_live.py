"""Live runs on real actors. Whatever the machine's speed, the replay must give the same results."""

import contextlib
import csv
import os
import signal
import socket
import time

import numpy as np
import pytest

import netsim
from tests.support.commands import Running, wait_for, write
from tests.support.hosts import SharedCluster, make_hosts
from tests.support.scenarios import EVERY_FAULT, assert_same_run, designed, small

pytestmark = pytest.mark.ray

HEAD = "192.0.2.1:6379"


def live(tick, rounds, settings=None, **tables):
    return small({"run.tick": tick, "run.rounds": rounds, "run.actors": "per-node"} | (settings or {}), **tables)


def trace_of(folder):
    return list(csv.DictReader((folder / "trace.csv").read_text().splitlines()[1:]))


def nodes_with(event, folder):
    return {row["node"] for row in trace_of(folder) if row["event"] == event}


def coordinators(events):
    return {event["coordinator"]["pid"] for event in events if event.get("coordinator")}


def assert_replays(folder):
    result, replay = netsim.load(folder), netsim.run(folder / "replay.toml", actors=0)
    if result.status == "interrupted":  # its nodes' errors are those of the last round
        result.summary |= {"status": "done", "mse_ci95": replay.summary["mse_ci95"]}
        result.nodes.mse = replay.nodes.mse
    assert_same_run(result, replay)
    return result


def process_id(nodes, state, truth):
    return float(os.getpid())


@pytest.mark.usefixtures("own_ray")
class TestOnTheProgramsOwnRay:
    def test_a_long_tick_gives_the_ordinary_run(self, here):
        faults = [*EVERY_FAULT[:3], EVERY_FAULT[5]]
        for tick in (0.2, 2.0):  # the second is for a machine that stalls
            result = netsim.run(
                live(tick, 12, {"algorithm.kind": "gossip"}, faults=faults), actors=5, out="out", overwrite=True
            )
            if not trace_of(here / "out"):
                break
        assert not trace_of(here / "out")
        assert_same_run(result, netsim.run(small({"run.rounds": 12, "algorithm.kind": "gossip"}, faults=faults)))
        assert_replays(here / "out")
        assert (
            f"<pre>[clocks]\nresolution = {tick:g}\nperiod = {tick:g}\nlatency = 0\n"
            in (here / "out/report.html").read_text()
        )
        with pytest.raises(netsim.InputError, match="cannot be made again"):
            netsim.run(here / "out" / "replay.toml", out="out", overwrite=True)

    def test_the_coordinator_measures_even_a_tick_that_cannot_be_kept_and_a_warning_has_a_better_one(self, here):
        result = netsim.run(live(2e-5, 3000, {"run.measures": {"pid": process_id}}), actors=4, out="out", report=False)
        assert set(result.curves.to_frame()["pid"]) == coordinators(result.events)
        assert result.summary["live"]["suggested_tick"] > 2e-4 and result.summary["live"]["overrun"] > 14 * 1500
        assert any("was not kept" in warning and "run.tick=" in warning for warning in result.summary["warnings"])
        assert_replays(here / "out")

    def test_an_exception_in_a_rule_ends_the_run(self):
        class Breaks(netsim.Rule):
            def send(self, nodes, state, sample):
                if nodes.round > 3:
                    raise OverflowError("too much")
                return state["estimate"]

        with pytest.raises(netsim.RunError, match="too much"):
            netsim.run(live(0.02, 10**6, {"algorithm.kind": Breaks}), actors=2)


def test_kills_strangers_and_ctrl_c(here):
    kills = [{"kind": "kill", "at": 10, "target": "coordinator"}, {"kind": "kill", "at": 20, "nodes": [1]}]
    kills.append(kills[0] | {"at": 11})  # too soon for a new coordinator
    scenario = write(live(0.02, 10**6, {"run.patience": 6}, faults=kills), here / "s.toml")
    with Running(scenario, here / "out", "--actors", 4) as run, socket.socket(type=socket.SOCK_DGRAM) as stranger:
        pids, ports = run.next("placed")["pids"], run.next("live")["ports"]
        killed = run.next("recovery")["actor"]
        frozen, spared = [actor for actor in range(4) if actor != killed][:2]
        wait_for(lambda: len(coordinators(run.events())) == 2)
        os.kill(run.placement()["coordinator"]["pid"], signal.SIGSTOP)
        os.kill(pids[frozen], signal.SIGSTOP)
        for _ in range(7):
            stranger.sendto(os.urandom(200), ("127.0.0.1", ports[spared]))
        (host_agent,) = [each for each in run.processes() if "HostAgent" in " ".join(each.cmdline())]
        host_agent.kill()
        assert run.next("recovery")["actor"] == frozen
        wait_for(lambda: len(coordinators(run.events())) == 3)
        os.kill(pids[spared], signal.SIGSTOP)
        time.sleep(0.5)
        os.killpg(run.process.pid, signal.SIGINT)
        status, output = run.finish()
        wait_for(lambda: not run.survivors())
    assert status == 130 and "--resume" not in output and "replay.toml" in output and "Traceback" not in output
    result = assert_replays(here / "out")
    assert result.summary["live"]["dropped"]["forged"] == 7 and result.summary["restarts"] == 2
    assert not result.summary["live"]["unknown"] and "was silent, and has been ended" in output
    assert all(f"The coordinator on 127.0.0.1 {cause}" in output for cause in ("has died", "gave no answer"))
    assert "1" in nodes_with("reset", here / "out") and len(set(result.nodes.pid) & set(pids)) == 2
    assert sorted(event["round"] for event in result.events if event["event"] == "kill") == [10, 20]


def test_the_main_sensor_is_frozen_and_a_new_coordinator_repairs_that(here):
    settings = {"run.tick": 0.03, "run.rounds": 10**6, "run.patience": 100, "sampling.repair": True}
    kill = {"kind": "kill", "at": 2, "target": "coordinator"}
    with Running(write(designed(settings, faults=[kill]), here / "s.toml"), here / "out", "--actors", 14) as run:
        run.next("kill")
        frozen = run.placement()["pids"][7]
        os.kill(frozen, signal.SIGSTOP)
        run.next("repair")
        time.sleep(1)
        os.kill(frozen, signal.SIGCONT)
        run.next("repair")
        time.sleep(1)
        os.killpg(run.process.pid, signal.SIGINT)
        assert run.finish()[0] == 130
    repairs = assert_replays(here / "out").summary["repairs"]
    assert "8" in repairs[0]["dead"] and "8" not in repairs[0]["probabilities"] and nodes_with("repair", here / "out")
    assert (
        min(int(row["from"]) for row in trace_of(here / "out") if row["event"] == "repair") >= repairs[0]["holds_from"]
    )


def test_a_killed_command_leaves_the_trace_and_the_results_so_far(here):
    scenario = write(live(0.02, 10**6, faults=[{"kind": "kill", "at": 20, "nodes": [1]}]), here / "s.toml")
    with Running(scenario, here / "out", "--actors", 3) as run:
        wait_for((here / "out/summary.json").exists)
        run.process.kill()
    wait_for(lambda: not run.survivors())
    result = netsim.load("out")
    assert result.status == "interrupted" and "written during the run" in result.summary["warnings"][-1]
    assert result.summary["rounds"] > 20 and "1" in nodes_with("down", here / "out")
    assert netsim.write_report("out").exists()
    assert_replays(here / "out")
    curves = here / "out/curves.csv"  # as a kill leaves it between the curves of a save and its summary
    curves.write_bytes(curves.read_bytes() + curves.read_bytes().splitlines(keepends=True)[-1])
    assert netsim.load("out").curves.mse.tolist() == result.curves.mse.tolist()


@contextlib.contextmanager
def started_cluster(tmp_path_factory):
    with make_hosts(["head", "one", "two"], tmp_path_factory.mktemp("hosts")) as hosts:
        hosts[0].start("cluster", "head", "--host", hosts[0].address, until="--address")
        for worker in hosts[1:]:
            worker.start("cluster", "join", HEAD, until="Joined")
        yield hosts


@pytest.fixture(scope="class")
def shared(tmp_path_factory):
    with contextlib.closing(SharedCluster(lambda: started_cluster(tmp_path_factory))) as shared:
        yield shared


@pytest.fixture
def cluster(shared, request):
    yield from shared.lend(request)


@pytest.mark.hosts
class TestOnHosts:
    def start(self, head, scenario, name):
        path = write(scenario, head.folder / f"{name}.toml")
        return Running(path, head.folder / name, "--address", HEAD, prefix=head.prefix, env=head.env)

    def test_loss_a_cut_a_stop_and_a_kill(self, cluster):
        scenario = live(0.05, 400, {"algorithm.step": 2})
        with contextlib.ExitStack() as stack:
            for host in cluster:
                stack.enter_context(host.dropping_datagrams(25))
            run = stack.enter_context(self.start(cluster[0], scenario, "rough"))
            run.next("live")
            pids = run.placement()["pids"]
            time.sleep(1.5)
            os.kill(pids[3], signal.SIGKILL)
            os.kill(pids[8], signal.SIGSTOP)
            time.sleep(1)
            os.kill(pids[8], signal.SIGCONT)
            run.next("recovery")
            with cluster[1].cut_off():
                time.sleep(3)
            status, output = run.finish()
        assert status == 0 and "of messages missing" in output
        result = assert_replays(run.out)
        assert result.summary["rounds"] == 400 and result.summary["hosts"] == 3 and result.nmse < 0.02
        assert nodes_with("reset", run.out) == {"4"} and "9" in nodes_with("down", run.out)
        links, away = (
            result.links,
            dict(zip(result.nodes.node, np.equal(result.nodes.host, cluster[1].address), strict=True)),
        )
        cut = np.array([away[one] != away[other] for one, other in zip(links.sender, links.receiver, strict=True)])
        uncut = links.lost[~cut].sum() / links.sent[~cut].sum()
        assert 0.2 < uncut < 0.35 and links.lost[cut].sum() / links.sent[cut].sum() > uncut

    @pytest.mark.spoils_cluster
    def test_a_lost_machine_and_then_a_lost_head(self, cluster):
        scenario = live(0.025, 10**6, {"run.patience": 6, "run.actors": 3})
        path = write(scenario, cluster[1].folder / "lost.toml")
        with Running(
            path, path.with_suffix(""), "--address", HEAD, prefix=cluster[1].prefix, env=cluster[1].env
        ) as run:
            run.next("live")
            time.sleep(1.5)
            cluster[2].unplug()
            cluster[2].crash()
            assert "is lost" in run.next("death")["cause"] and run.next("recovery")["host"] != cluster[2].address
            time.sleep(2)
            cluster[0].crash()
            status, output = run.finish()
        assert status == 1 and "head" in output and "Traceback" not in output and "--resume" not in output
        assert nodes_with("unknown", run.out) == nodes_with("reset", run.out) != set()
        replay = netsim.run(run.out / "replay.toml")
        assert any("may differ" in warning for warning in replay.summary["warnings"])
