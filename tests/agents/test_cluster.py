"""Clusters of test hosts, and real failures on them."""

import contextlib
import json
import os
import re
import signal
import subprocess
import sys
import time

import pytest
import yaml

import netsim
from tests.support.commands import Running, wait_for, write
from tests.support.hosts import SharedCluster, ip, make_hosts
from tests.support.pacing import SlowUntil
from tests.support.scenarios import EVERY_FAULT, ROOT, assert_same_run, small

pytestmark = [pytest.mark.ray, pytest.mark.hosts]

COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
HEAD = "192.0.2.1:6379"


def arguments(words, **variables):
    """A command of the Compose file, as Compose would fill it in."""
    assert words[0] == "netsim"
    return [re.sub(r"\$\{(\w+):-(.*)\}", lambda match: variables.get(match[1], match[2]), word) for word in words[1:]]


def test_the_compose_file_follows_the_specification():
    check = [
        sys.executable,
        "-m",
        "check_jsonschema",
        "--builtin-schema",
        "vendor.compose-spec",
        ROOT / "docker-compose.yml",
    ]
    subprocess.run(check, check=True)
    assert [name for name, service in COMPOSE.items() if "build" in service] == ["head"]
    assert not any("ports" in service for service in COMPOSE.values())


@pytest.mark.parametrize("name", COMPOSE)
def test_a_container_starts_only_with_a_token_which_compose_itself_does_not_ask_for(name):
    assert COMPOSE[name]["environment"]["RAY_AUTH_TOKEN"] == "${RAY_AUTH_TOKEN:-}"
    command = [word.replace("$$", "$") for word in COMPOSE[name]["entrypoint"]] + ["echo", "started"]
    for token, printed in (("", ""), ("secret", "started\n")):
        done = subprocess.run(command, env={"RAY_AUTH_TOKEN": token}, capture_output=True, text=True)
        assert (done.stdout, "RAY_AUTH_TOKEN" in done.stderr) == (printed, not token)


@contextlib.contextmanager
def started_cluster(tmp_path_factory):
    """A head and two workers, started by the Compose file's own commands, and a fourth host to drive from."""
    with make_hosts(["head", "one", "two", "desk"], tmp_path_factory.mktemp("hosts")) as hosts:
        assert f"netsim cluster join {HEAD}" in hosts[0].start(
            *arguments(COMPOSE["head"]["command"]), until="--address"
        )
        for worker in hosts[1:3]:
            worker.start(*arguments(COMPOSE["worker"]["command"]), until="Joined")
        yield hosts


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with contextlib.closing(SharedCluster(lambda: started_cluster(tmp_path_factory))) as shared:
        yield shared


@pytest.fixture
def cluster(shared, request):
    yield from shared.lend(request)


def start(desk, scenario, name, *more):
    path = write(scenario, desk.folder / f"{name}.toml")
    return Running(path, desk.folder / name, "--address", HEAD, *more, prefix=desk.prefix, env=desk.env)


def assert_resumes_to_the_right_end(scenario, run):
    """In this process, and for just long enough that the last checkpoint serves."""
    reached = [event["round"] for event in run.events() if event["event"] == "checkpoint"][-1]
    rounds = {"run.rounds": reached * 3 // 2 + 200}
    resumed = netsim.run(scenario, out=run.out, resume=True, settings=rounds, report=False)
    assert [event["round"] for event in resumed.events if event["event"] == "resume"][-1] >= reached > 0
    assert_same_run(resumed, netsim.run(scenario, settings=rounds))


class TestAHealthyCluster:
    def test_the_health_checks(self, cluster):
        check = arguments(COMPOSE["worker"]["healthcheck"]["test"][1:])
        assert [host.run(*check).returncode for host in cluster] == [0, 0, 0, 1]
        machines = json.loads(cluster[3].run("cluster", "status", HEAD, "--json").stdout)
        assert [machine["host"] for machine in machines if machine["alive"]] == [host.address for host in cluster[:3]]

    def test_ieee30_on_three_hosts(self, cluster):
        desk, scenario = cluster[3], small({"graph.name": "ieee30", "run.actors": "per-node"})
        done = desk.run(*arguments(COMPOSE["run"]["command"], SCENARIO=str(write(scenario, desk.folder / "s.toml"))))
        assert done.returncode == 0, done.stderr
        assert "token" not in done.stderr.lower()
        (folder,) = (desk.folder / "runs").iterdir()
        result = netsim.load(folder)
        assert_same_run(result, netsim.run(scenario, actors=0))
        assert set(result.nodes.host) == {host.address for host in cluster[:3]}
        assert all(address in (folder / "report.html").read_text() for address in result.nodes.host)

    def test_files_and_code_need_only_be_where_the_command_runs(self, cluster):
        desk = cluster[3]
        script = """mkdir private && mount -t tmpfs none private && cd private && "$@" init own-rule &&
            printf 'a,b\\nb,c\\nc,d\\n' > g.csv &&
            "$@" run own-rule.toml --json --set graph.file=g.csv --set 'sweep.seed=[1]'"""
        done = desk.run(program=["sh", "-c", script, "-", sys.executable, "-m", "netsim"], env={"RAY_ADDRESS": HEAD})
        assert "from RAY_ADDRESS" in done.stderr and not list((desk.folder / "private").iterdir())
        assert [point["status"] for point in json.loads(done.stdout.partition("\n")[2])["points"]] == ["done"]

    @pytest.mark.parametrize(
        ("address", "token", "message"),
        [
            ("192.0.2.9:6379", None, "No Ray cluster answers"),
            (HEAD, "wrong", "refused the token"),
            (HEAD, "", "needs a token"),
        ],
    )
    def test_a_cluster_that_cannot_be_used_says_why(self, cluster, address, token, message):
        env = {"HOME": str(cluster[3].folder)} | ({} if token is None else {"RAY_AUTH_TOKEN": token})
        done = cluster[3].run("run", "kills", "--address", address, env=env)
        assert done.returncode == 2 and message in done.stderr and "Traceback" not in done.stderr

    @pytest.mark.parametrize(("version", "message"), [("0.0.1", "has netsim 0.0.1"), (None, "does not have netsim")])
    def test_a_worker_with_the_wrong_netsim_is_named(self, cluster, version, message):
        desk = cluster[3]
        shadow = desk.folder / f"shadow-{version}" / "netsim"
        shadow.mkdir(parents=True)
        (shadow / "__init__.py").write_text("" if version else "raise ModuleNotFoundError")
        (shadow / "version.py").write_text(f"__version__ = {version!r}")
        path = os.pathsep.join([str(shadow.parent), os.environ["PYTHONPATH"]])
        join = f"import os, netsim.cli; os.environ['PYTHONPATH'] = {path!r}; netsim.cli.main()"
        desk.start("cluster", "join", HEAD, program=[sys.executable, "-c", join], until="Joined")
        done = cluster[0].run("run", "kills", "--address", HEAD, program=[f"{sys.prefix}/bin/netsim"])
        desk.stop()
        wait_for(lambda: desk.run("cluster", "status", HEAD, "--member").returncode == 1, pause=4)
        assert done.returncode == 2 and f"{desk.address} {message}" in done.stderr


@pytest.mark.spoils_cluster
class TestFailures:
    def scenario(self):
        return small({"run.rounds": 10**6, "run.checkpoint_every": 50, "run.patience": 5}, faults=EVERY_FAULT[:6])

    def test_the_results_outlive_every_failure(self, cluster):
        with start(cluster[3], self.scenario(), "deaths", "--actors", 6) as run:

            def recovered():
                run.next("death")
                run.next("recovery")
                run.next("checkpoint")

            run.next("checkpoint")
            os.kill(run.placement()["pids"][0], signal.SIGKILL)
            recovered()

            os.kill(run.placement()["coordinator"]["pid"], signal.SIGKILL)
            recovered()

            first, second = run.placement()["pids"][1:3]
            os.kill(first, signal.SIGKILL)
            run.next("death")
            time.sleep(0.3)
            os.kill(second, signal.SIGKILL)
            while {first, second} & set(run.next("placed")["pids"]):
                pass
            run.next("checkpoint")
            assert not {first, second} & set(run.placement()["pids"])

            os.kill(frozen := run.placement()["pids"][3], signal.SIGSTOP)
            recovered()
            assert frozen not in run.placement()["pids"]

            with cluster[1].cut_off():
                time.sleep(20)
            recovered()

            assert cluster[2].address in run.placement()["hosts"]
            cluster[2].unplug()
            cluster[2].crash()
            recovered()
            assert cluster[2].address not in run.placement()["hosts"]

            run.process.kill()
        wait_for(lambda: not cluster[3].pids())
        assert_resumes_to_the_right_end(self.scenario(), run)

    def test_a_lost_head_ends_the_run_with_the_command_that_resumes_it(self, cluster):
        with start(cluster[3], self.scenario(), "headless", "--actors", 2) as run:
            run.next("checkpoint")
            cluster[0].crash()
            status, output = run.finish()
        assert status == 1 and "head" in output and "--resume" in output and "Traceback" not in output
        assert not cluster[3].pids()
        assert_resumes_to_the_right_end(self.scenario(), run)


def test_on_ipv6_trials_and_a_sweeps_point_outlive_their_machine(tmp_path):
    with make_hosts(["head", "one", "two"], tmp_path) as (head, *workers):
        for number, host in enumerate((head, *workers), 1):
            host.address = f"fd00::{number}"
            ip("-n", host.namespace, "address", "add", f"{host.address}/64", "dev", "eth0", "nodad")
            host.env |= {"RAY_health_check_period_ms": "500", "RAY_health_check_timeout_ms": "2000"}
        address = "[fd00::1]:6379"
        assert f"join '{address}'" in head.start(
            "cluster", "head", "--host", "fd00::1", "--cores", "0", until="--address"
        )
        for worker in workers:
            worker.start("cluster", "join", address, "--cores", "1", until="Joined")

        settings = {"run.rounds": 1500, "run.checkpoint_every": 50, "run.actors": 2}
        point = small(settings, faults=[*EVERY_FAULT[:3], {"kind": SlowUntil, "marker": str(tmp_path / "crashed")}])
        sweep = write(netsim.load_scenario(point, {"sweep": {"seed": [3, 4]}}), tmp_path / "sweep.toml")
        trials = write(netsim.load_scenario(point, {"run.split": "trials"}), tmp_path / "trials.toml")
        where = {"prefix": head.prefix, "env": head.env}
        with (
            Running(sweep, tmp_path / "sweep", "--address", address, **where) as swept,
            Running(trials, tmp_path / "trials", "--address", address, **where) as split,
        ):
            split.next("checkpoint")
            wait_for(lambda: len({path.parent for path in swept.out.glob("points/*/checkpoints/*.ckpt")}) == 2)
            assert sorted(split.placement()["hosts"]) == ["fd00::2", "fd00::3"]
            workers[1].crash()
            (tmp_path / "crashed").touch()
            assert (split.finish()[0], swept.finish()[0]) == (0, 0)
            assert swept.log.read_text().count("lost its process or its machine. Going back to round") == 1
    calm = netsim.run(point, actors=0)
    assert netsim.load(split.out).summary["restarts"] == 1
    for folder in (split.out, swept.out / "points/0000"):
        assert_same_run(netsim.load(folder), calm)
