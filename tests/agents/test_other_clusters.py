"""A cluster that Ray's own command started, with its job server and no authentication, on hosts with no route out."""

import contextlib
import json
import os
import shutil
import signal
import sys

import pytest

import netsim
from tests.support.commands import NETSIM, WITH_RAYS_EXTRAS, Running, wait_for, write
from tests.support.hosts import SharedCluster, make_hosts
from tests.support.scenarios import ROOT, assert_same_run, small

pytestmark = [pytest.mark.ray, pytest.mark.hosts]

HEAD, JOBS = "192.0.2.1:6379", "http://192.0.2.1:8265"
RAY, COMMAND = f"{sys.prefix}/bin/ray", f"{sys.prefix}/bin/netsim"
QUIET = ROOT.parent / "shared" / "bin" / "quiet"
REQUESTED = f"""
import json, ray._raylet as r
from ray.core.generated.autoscaler_pb2 import GetClusterResourceStateReply as Reply
client = r.GcsClient(address="{HEAD}")
old = json.loads(client.internal_kv_get(b"autoscaler_resource_request", None) or "[]")
state = Reply.FromString(client.get_cluster_resource_state()).cluster_resource_state
print(len(old) + sum(each.count for asked in state.cluster_resource_constraints for each in asked.resource_requests))
"""


def quietly(host):
    """The settings of `quiet_environment` and a home of its own, for Ray's own commands."""
    (host.folder / "home").mkdir(exist_ok=True)
    (host.folder / "home" / "ray_bootstrap_config.yaml").write_text("{}\n")
    settings = {
        "HOME": str(host.folder / "home"),
        "RAY_AUTH_MODE": "disabled",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "disabled",
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    }
    return {"env": settings, "program": [str(QUIET), RAY] if QUIET.exists() else [RAY]}


@contextlib.contextmanager
def started_cluster(tmp_path_factory):
    """The head has no cores, as under KubeRay."""
    with make_hosts(["head", "worker", "desk"], tmp_path_factory.mktemp("hosts")) as hosts:
        for host in hosts:
            host.env = {"RAY_AUTH_TOKEN": ""} | WITH_RAYS_EXTRAS
        temporary = f"/tmp/ray-{hosts[0].namespace[7:13]}"
        where = ["--node-ip-address", hosts[0].address, "--dashboard-host", hosts[0].address, "--temp-dir", temporary]
        size = ["--num-cpus", "0", "--object-store-memory", str(10**8)]
        hosts[0].start("start", "--head", "--block", *where, *size, until="--block", **quietly(hosts[0]))
        write(small({"run.actors": 2}), hosts[0].folder / "s.toml")
        yield hosts
    shutil.rmtree(temporary)


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with contextlib.closing(SharedCluster(lambda: started_cluster(tmp_path_factory))) as shared:
        yield shared


def join(worker):
    worker.start("cluster", "join", HEAD, "--cores", "2", until="Joined")


@pytest.fixture
def without_worker(shared, request):
    if shared.hosts()[1].started:
        shared.close()
    yield from shared.lend(request)


@pytest.fixture
def hosts(shared, request):
    if not (worker := shared.hosts()[1]).started:
        join(worker)
    yield from shared.lend(request)


def cores_requested(head):
    return int(head.run("-c", REQUESTED, program=[sys.executable], env=quietly(head)["env"], check=True).stdout)


def raylets(host):
    return sum(os.path.realpath(f"/proc/{pid}/exe").endswith("/raylet") for pid in host.pids())


def assert_right(folder, worker):
    result = netsim.load(folder)
    assert_same_run(result, netsim.run(small()))
    assert set(result.nodes.host) == {worker.address}


def submit(head, runtime_env, *words):
    job = ["job", "submit", "--address", JOBS, "--runtime-env-json", json.dumps(runtime_env), "--"]
    return head.run(*job, *words, **quietly(head))


def test_auto_without_a_cluster_says_so(shared):
    done = shared.hosts()[2].run("run", "s.toml", "--address", "auto")
    assert done.returncode == 2 and "auto found no Ray cluster" in done.stderr


def test_a_cluster_that_never_grows_ends_the_run_at_its_limit(without_worker):
    done = without_worker[0].run("run", "s.toml", "--address", "auto", "--set", "run.cluster_wait=1")
    assert done.returncode == 2 and "none came in 1 s" in done.stderr and "Traceback" not in done.stderr


def test_the_only_worker_joins_after_the_run_has_asked_for_it(without_worker):
    head, worker, _ = without_worker
    with Running(head.folder / "s.toml", head.folder / "late", "--address", "auto", prefix=head.prefix) as run:
        wait_for(lambda: "Waiting up to 180 s for the cluster to offer 2 cores" in run.log.read_text())
        assert cores_requested(head) == 2 and raylets(head) == 1
        join(worker)
        assert run.finish()[0] == 0
    assert_right(run.out, worker)
    assert cores_requested(head) == 0


def test_the_request_is_withdrawn_on_a_signal_before_the_checkpoint(hosts):
    """`ray job stop` kills three seconds after its SIGTERM. Frozen actors make the checkpoint take longer."""
    head = hosts[0]
    scenario = write(small({"run.rounds": 10**6, "run.actors": 3}), head.folder / "long.toml")
    with Running(scenario, head.folder / "stopped", "--address", "auto", prefix=head.prefix) as run:
        wait_for(lambda: "Rounds" in run.log.read_text())
        assert cores_requested(head) == 3
        os.kill(frozen := run.placement()["pids"][0], signal.SIGSTOP)
        run.process.terminate()
        wait_for(lambda: "Stopping" in run.log.read_text(), 10)
    with contextlib.suppress(ProcessLookupError):  # Ray may have ended it with its driver
        os.kill(frozen, signal.SIGKILL)
    assert cores_requested(head) == 0


LATER_RAY = """
import sys, netsim.private_names
find = netsim.private_names.find
netsim.private_names.find = lambda name: None if name.startswith(sys.argv[1]) else find(name)
import netsim.cli.commands, netsim_agents.starting.vetting as vetting
vetting.SWITCHES["A_LOST_SWITCH"] = "gone.py", "do harm"
netsim.cli.commands.app(sys.argv[2:])
"""


def test_the_users_own_cluster_works_with_a_ray_that_lacks_a_switch_and_private_names(hosts):
    _, worker, desk = hosts
    program = [sys.executable, "-c", LATER_RAY]
    for host, hidden in ((worker, "ray"), (desk, "ray._raylet:GcsClient")):
        out = host.folder / f"later-{host.address}"
        done = host.run(hidden, "run", "s.toml", "--address", HEAD, "--out", out, program=program)
        assert done.returncode == 0, done.stderr
        assert_right(out, worker)
    assert worker.address in worker.run("ray", "cluster", "status", HEAD, program=program).stdout


@pytest.mark.parametrize(("place", "address"), [(1, "auto"), (2, HEAD)])
def test_a_token_left_from_elsewhere_does_not_lock_the_user_out(hosts, place, address):
    host, home = hosts[place], hosts[place].folder / "user"
    (home / ".ray").mkdir(parents=True, exist_ok=True)
    (home / ".ray" / "auth_token").write_text("of another cluster")
    (host.folder / "agents.py").write_text("raise SystemExit('this is the user\\'s own file')")
    env = {"HOME": str(home)}
    done = host.run("run", "s.toml", "--address", address, "--out", f"token-{place}", env=env)
    assert done.returncode == 0, done.stderr
    assert_right(host.folder / f"token-{place}", hosts[1])


def test_a_job_that_brings_its_own_netsim(hosts):
    """The copy has another version than the machines', so the run can only be the copy's."""
    head, worker, _ = hosts
    brought, out = head.folder / "brought", head.folder / "job"
    for package in (ROOT / "netsim", ROOT / "agents" / "netsim_agents"):
        shutil.copytree(package, brought / package.name, ignore=shutil.ignore_patterns("__pycache__"))
    (brought / "netsim" / "version.py").write_text("__version__ = '9.9'")
    done = submit(head, {"working_dir": "brought"}, *NETSIM, "run", head.folder / "s.toml", "--out", out)
    assert done.returncode == 0, done.stdout + done.stderr
    assert_right(out, worker)
    assert netsim.load(out).summary["version"] == "9.9"


def test_a_job_with_netsim_installed(hosts):
    head, worker, _ = hosts
    done = submit(head, {}, COMMAND, "run", head.folder / "s.toml", "--out", head.folder / "installed")
    assert done.returncode == 0 and "from RAY_ADDRESS" in done.stdout, done.stdout + done.stderr
    assert_right(head.folder / "installed", worker)


def test_a_runtime_env_that_fails_is_told_in_rays_words(hosts):
    broken = {"runtime_env": {"working_dir": "file:///no/such/code.zip"}, "metadata": {}}
    done = hosts[1].run("run", "s.toml", "--address", "auto", env={"RAY_JOB_CONFIG_JSON_ENV_VAR": json.dumps(broken)})
    assert done.returncode == 2 and f"{hosts[1].address} is left out" in done.stderr, done.stderr
    assert "/no/such/code.zip" in done.stderr and "died" not in done.stderr


@pytest.mark.spoils_cluster
def test_a_machine_that_starts_no_worker_is_left_out_with_a_warning(hosts):
    head, worker, desk = hosts
    desk.start("cluster", "join", HEAD, "--cores", "1", until="Joined")
    for pid in desk.pids():
        os.kill(pid, signal.SIGSTOP)
    done = head.run("run", "s.toml", "--address", "auto", "--out", "without")
    desk.crash()
    assert done.returncode == 0 and f"warning: The machine {desk.address} is left out: " in done.stderr, done.stderr
    assert_right(head.folder / "without", worker)
