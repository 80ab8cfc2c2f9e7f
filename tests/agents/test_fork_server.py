import os
import signal
import sys
from pathlib import Path

import psutil
import pytest

import netsim
from netsim_agents.launcher import ray_session
from netsim_agents.starting.fork_server import CAN_FORK
from tests.support.commands import Running, wait_for, write
from tests.support.scenarios import assert_same_run, small

pytestmark = [
    pytest.mark.ray,
    pytest.mark.skipif(not CAN_FORK, reason="workers are forked on Linux only, from Ray 2.61"),
]


def is_server(process):
    return "netsim_agents.starting.fork_server" in " ".join(process.cmdline())


def test_workers_are_forked_and_start_the_usual_way_once_the_server_is_gone():
    with ray_session():
        import ray

        @ray.remote(num_cpus=0)
        class Witness:
            def tell(self):
                import numpy as np

                return os.getpid(), np.random.random(), os.environ.get("OWN")  # noqa: NPY002

        actors = [Witness.remote(), Witness.remote(), Witness.options(runtime_env={"env_vars": {"OWN": "1"}}).remote()]
        pids, draws, variables = zip(*ray.get([actor.tell.remote() for actor in actors]), strict=True)
        server, same, raylet = (psutil.Process(pid).parent() for pid in pids)
        assert is_server(server) and same == server and raylet.name() == "raylet"
        assert len(set(draws)) == 3 and variables == (None, None, "1")

        server.kill()
        assert ray.get(actors[0].tell.remote())[0] == pids[0]
        late = Witness.remote()
        assert psutil.Process(ray.get(late.tell.remote())[0]).parent() == raylet
        assert_same_run(netsim.run(small(), actors=2), netsim.run(small()))
        orphan = psutil.Process(pids[0])
        orphan.suspend()  # so that it cannot end by itself
    assert not orphan.is_running() or orphan.status() == psutil.STATUS_ZOMBIE


def test_a_server_that_cannot_start_costs_only_time(monkeypatch):
    monkeypatch.setattr(
        "netsim_agents.starting.fork_server.python_command", lambda *_: [sys.executable, "-c", "import no_such_thing"]
    )
    assert_same_run(netsim.run(small(), actors=2), netsim.run(small()))


def test_a_killed_command_leaves_no_process_and_no_folder(here):
    with Running(write(small({"run.rounds": 10**6}), here / "s.toml"), here / "out", "--actors", 3) as run:
        worker = psutil.Process(run.next("placed")["pids"][0])
        assert is_server(worker.parent())
        folder = Path(worker.parent().cmdline()[-1])
        assert (folder / "fork").is_socket() and folder.stat().st_mode & 0o077 == 0
        os.kill(run.process.pid, signal.SIGKILL)
        wait_for(lambda: not run.survivors() and not folder.exists(), 30)
