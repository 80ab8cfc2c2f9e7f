import json
import os
import pty
import signal
import subprocess
import sys
from functools import partial

import networkx as nx
import pytest

import netsim
from tests.support.commands import NETSIM, command, write
from tests.support.scenarios import small

PLAN_KEYS = {"format", "version", "nodes", "edges", "links", "bandwidth", "warnings", "sampling", "theory"}
RUN_KEYS = {"status", "rounds", "trials", "seed", "mse", "mse_db", "mse_ci95", "nmse", "settled", "actors", "hosts"}


def modules_after(code):
    probe = f"import sys\ntry:\n    {code}\nfinally:\n    print(*sys.modules, file=sys.stderr)"
    return set(subprocess.run([sys.executable, "-c", probe], capture_output=True, text=True, check=True).stderr.split())


@pytest.mark.slow
def test_nothing_heavy_is_imported_before_it_is_needed():
    heavy = {"ray", "cvxpy", "numba", "matplotlib", "networkx"}
    assert not modules_after("from netsim.cli import main; sys.argv[1:] = ['--help']; main()") & {
        *heavy,
        "numpy",
        "pydantic",
    }
    assert not modules_after("import netsim; netsim.plan({'graph': 'ieee14', 'basis': {'bandwidth': 3}})") & heavy
    assert modules_after("import netsim_agents.actors.node") & {*heavy, "scipy", "pydantic", "numpy"} == {"numpy"}


@pytest.mark.slow
def test_the_command_may_be_started_with_sigchld_ignored(tmp_path):
    ignoring = partial(signal.signal, signal.SIGCHLD, signal.SIG_IGN)
    done = command("run", write(small(), tmp_path / "s.toml"), "--out", tmp_path / "out", preexec_fn=ignoring)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_what_a_users_module_prints_appears_once(tmp_path):
    (tmp_path / "own.py").write_text("print('imported')\n\ndef first(basis, size, **_):\n    return range(size)\n")
    design = ("--set", "sampling={method='own:first', size=5}")
    scenario, buffered = write(small(), tmp_path / "s.toml"), os.environ | {"PYTHONUNBUFFERED": ""}
    done = command("run", scenario, *design, "--out", tmp_path / "out", env=buffered)
    assert done.returncode == 0 and done.stdout.count("imported") == 1


@pytest.mark.slow
def test_init_plan_run_report(here):
    assert "chapter/2-road-traffic" in command("init").stdout
    assert "own_classes.py" in command("init", "own-rule").stdout
    assert command("init", "own-rule").returncode == 2
    planned = json.loads(command("plan", "own-rule.toml", "--json", "--set", "basis.bandwidth=4").stdout)
    assert planned.keys() >= PLAN_KEYS and planned["bandwidth"] == 4
    ran = command("run", "own-rule.toml", "--actors", "0", "--json", "--set", "run.theory_seconds=0")
    (folder,) = (here / "runs").iterdir()
    assert json.loads(ran.stdout) == json.loads((folder / "summary.json").read_text())
    assert json.loads(ran.stdout).keys() >= PLAN_KEYS | RUN_KEYS | {"restarts", "messages", "fingerprint", "seconds"}
    (here / "own_classes.py").unlink()
    assert command("run", folder / "scenario.toml", "--resume", "--set", "run.rounds=1400").returncode == 0
    assert command("report", folder, "--figures", "pdf").returncode == 0
    assert (folder / "figures" / "learning-curve.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
def test_exit_statuses(here):
    write(small(), here / "s.toml")
    for arguments, status, text in [
        (["run", "missing.toml"], 2, "no such file"),
        (["run", "s.toml", "--actors", "many"], 2, "'auto' or 'per-node'"),
        (["run", "s.toml", "--set", "algorithm.step=99"], 1, "stable step"),
        (["report", "nowhere"], 2, "no summary.json"),
        (["run", "s.toml", "--actors", "1", "--address", "127.0.0.1"], 2, "HOST:PORT"),
    ]:
        done = command(*arguments)
        assert (done.returncode, text in done.stderr, "Traceback" in done.stderr) == (status, True, False), done.stderr


@pytest.mark.slow
def test_on_a_terminal_there_are_bars_and_labels_stay_text(here):
    graph = nx.relabel_nodes(nx.path_graph(4), {0: "[bold]x[/red]", 1: "\x1b[31my"})
    netsim.run(small(graph=graph, sampling={"method": "given", "nodes": list(graph)[:3]}), out="first", report=False)
    ours, theirs = pty.openpty()
    line = [*NETSIM, "run", "first/scenario.toml"]
    with (
        subprocess.Popen(line, stdout=theirs, stderr=theirs, env=os.environ | {"TERM": "xterm"}),
        os.fdopen(ours, "rb", 0) as screen,
    ):
        os.close(theirs)
        shown = b""
        try:
            while piece := screen.read(9999):
                shown += piece
        except OSError:  # Linux's way to say that the other end has closed
            pass
    assert "━".encode() in shown and b"[bold]x[/red], \\x1b[31my" in shown
