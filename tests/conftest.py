import gc
import os
import signal
import sys
from unittest.mock import patch

import pytest
import scipy.linalg  # noqa: F401 (its BLAS must be loaded to be limited)
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

import netsim
from netsim.diffusion.kernels.warming import warm_up
from netsim.planning.sharing import sharing
from tests.support.commands import PLAIN_RAY

threadpool_limits(1)  # two test processes with two spinning BLAS threads each are many times slower
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
os.environ["OPENBLAS_THREAD_TIMEOUT"] = "4"  # or in each new process, BLAS's idle threads spin for a tenth of a second
os.environ["MPLBACKEND"] = "agg"
os.environ["NETSIM_CACHE_MB"] = "0"  # a basis from an earlier run would hide a fault in the solver
# Only the job server needs Ray's extras, and they make each start of Ray a second slower. See `WITH_RAYS_EXTRAS`.
sys.path.insert(0, PLAIN_RAY)
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [PLAIN_RAY, os.environ.get("PYTHONPATH")]))
signal.signal(
    signal.SIGINT, signal.default_int_handler
)  # nohup and background jobs ignore it, and children inherit that
collect_ignore = [PLAIN_RAY]


def pytest_collection_finish():
    gc.freeze()  # or every full collection would visit all the modules and the thousands of tests
    gc.set_threshold(50_000)  # at the default of 700, collecting takes 3% of the time


@pytest.fixture(scope="session", autouse=True)
def compiling_in_this_process():
    """A new process for each kernel would load the compiler and compile its helpers again.

    test_compiling.py covers those processes.
    """
    with patch("netsim.running.local.warm_up_in_subprocess", warm_up):
        yield


@pytest.fixture(scope="session")
def ieee118():
    """The grid, and its first 20 Laplacian eigenvectors."""
    plan = netsim.plan({"graph": "ieee118", "basis": {"bandwidth": 20}, "algorithm": {"kind": "blue"}})
    return plan.setup.graph, plan.basis


@pytest.fixture(scope="module")
def shared_planning():
    """Lets a module's tests share their graphs, priors and designs, as the points of a sweep do."""
    with sharing():
        yield


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path
