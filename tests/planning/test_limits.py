"""Time and memory below the stated limits, and advice that fits the cause."""

import resource
import shlex
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import toeplitz

import netsim
from netsim.diffusion.spec import Regressors
from netsim.presentation.advice import for_command_line, resume_command
from netsim.running import local
from netsim.running.engine import Watcher
from netsim.theory.regression import largest_eigenvalue
from tests.support.commands import command
from tests.support.scenarios import small


@pytest.mark.parametrize("correlation", [0.0, 0.5, -0.95])
def test_long_regressors_have_the_figures_of_a_dense_solver(correlation, monkeypatch):
    covariance = toeplitz(correlation ** np.arange(300))
    regressors = Regressors(np.ones(1), np.linalg.cholesky(covariance), correlation)
    assert largest_eigenvalue(regressors) == pytest.approx(np.linalg.eigvalsh(covariance)[-1])
    scenario = {
        "signal": {"regressors": {"length": 300, "correlation": correlation}},
        "network": {"generator": "ring", "nodes": 30},
        "run": {"rounds": 20},
    }
    quick = netsim.plan(scenario).regression.alone
    monkeypatch.setattr("netsim.theory.regression._SHORTEST_TRIDIAGONAL", 10**6)
    dense = netsim.plan(scenario).regression.alone
    assert quick.msd == pytest.approx(dense.msd) and quick.curve == pytest.approx(dense.curve)


def test_the_warning_on_memory_counts_the_tables_of_flooding(monkeypatch):
    class Listener(Watcher):
        heard = ""

        def warn(self, message):
            self.heard += message

    scenario = small({"algorithm.kind": "flood", "run.rounds": 3, "run.trials": 20, "graph.name": "ieee118"})
    plan, listener = netsim.plan(scenario), Listener()
    monkeypatch.setattr(local, "free_memory", lambda: 10 * plan.setup.memory)
    tracemalloc.start()
    netsim.run(scenario, watcher=listener)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "may be killed" in listener.heard and "horizon" in listener.heard
    assert peak / 4 < plan.memory < 4 * peak


def out_of_memory(nodes, state, truth):
    if nodes.round == 50:
        raise MemoryError
    return 0.0


@pytest.mark.parametrize(("every", "has_advice"), [(0, False), (10, True)])
def test_only_a_run_with_a_checkpoint_is_told_to_resume(every, has_advice, here):
    scenario = small({"run.measures": {"fails": out_of_memory}, "run.checkpoint_every": every})
    with pytest.raises(netsim.RunError, match=r"run\.rounds") as raised:
        netsim.run(scenario, out="out", report=False)
    assert ("To go on" in str(raised.value)) == has_advice


@pytest.mark.slow
def test_a_plan_whose_curve_does_not_fit_in_memory_names_the_rounds(here):
    Path("long.toml").write_text('graph = "ieee14"\nbasis.bandwidth = 3\nrun.rounds = 100_000_000\n')
    limit = 2**29  # the curve alone takes 800 MB
    done = command("plan", "long.toml", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (limit, limit)))
    assert done.returncode == 1 and "run.rounds" in done.stderr and "Traceback" not in done.stderr


def test_weights_that_join_no_nodes_are_blamed_and_not_the_step():
    (warning,) = netsim.plan(small(network={"combination": np.eye(14)})).warnings
    assert "join no nodes" in warning and "step" not in warning


def test_the_advice_to_resume_keeps_the_clusters_address():
    folder = Path("my runs")
    with for_command_line():
        assert shlex.split(resume_command(folder, "[::1]:6379"))[-4:] == [
            "my runs",
            "--resume",
            "--address",
            "[::1]:6379",
        ]
    assert resume_command(folder, "head:6379").endswith('resume=True, address="head:6379")')
