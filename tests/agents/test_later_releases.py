"""A Ray or a Numba that lacks one of the private names that netsim uses, or a switch that keeps Ray quiet.

The libraries use those names themselves. So a name is hidden from netsim alone, as a renamed one would be.
"""

import json
import os
import re
import subprocess
import sys

import pytest

import netsim
from netsim_agents.starting import vetting
from tests.support.scenarios import ROOT, small

SOURCE = {path: path.read_text() for folder in ("netsim", "agents") for path in (ROOT / folder).rglob("*.py")}
LOOKED_UP = re.compile(r'(?:find|replaced|_required)\(\s*"((?:ray|numba)\b[^"]*)"')
NAMES = sorted({name for text in SOURCE.values() for name in LOOKED_UP.findall(text)})
OF_RAY = [name for name in NAMES if name.startswith("ray")] + ["ray._private.node:Node.start_api_server"]
OF_NUMBA = [name for name in NAMES if name.startswith("numba")] + ["numba.core.caching:FunctionCache.save_overload"]

HIDING = """
import gc, json, sys, netsim.private_names
gc.set_threshold(500_000)  # as the command does
hidden, find = [], netsim.private_names.find
netsim.private_names.find = lambda name: None if name.startswith(tuple(hidden)) else find(name)
"""
ON_RAY = """
import netsim
from netsim_agents.launcher import ray_session
from tests.support.scenarios import assert_same_run, small

for name in sys.argv[1:]:
    hidden[:] = [name]
    with ray_session():
        import ray
        if "_private.node" in name or "_private.parameter" in name:  # a whole run, on the public way in
            assert_same_run(netsim.run(small(), actors=1), netsim.run(small()))
        assert ray.get(ray.remote(num_cpus=0)(lambda: 6 * 7).remote()) == 42
        print(name, ray.nodes()[0]["NodeManagerAddress"], flush=True)
"""
ONE_LOOP = """
hidden[:] = sys.argv[1:]
import numpy as np
from netsim.diffusion.kernels import Kernels, kernels_for, loops
keys = np.arange(50, dtype=np.uint64)
assert (kernels_for(1).uniform(keys, 3, 2) == Kernels().uniform(keys, 3, 2)).all()
print(sum(loops.uniform.stats.cache_hits.values()))
"""
RENAMING = """
from numba.core import caching
initialise = caching.FunctionCache.__init__
def without_the_attribute(self, function):
    initialise(self, function)
    if sys._getframe(1).f_globals["__name__"].startswith("netsim"):
        del self._cache_file
caching.FunctionCache.__init__ = without_the_attribute
"""


def python(program, *arguments, **variables):
    line = [sys.executable, "-c", HIDING + program, *arguments]
    done = subprocess.run(line, cwd=ROOT, env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_no_private_name_is_imported_outright():
    outright = re.compile(
        r"^\s*(?:from|import) (?:ray\._|numba\.core)|^\s*from ray import _|[ (]ray\._\w", re.MULTILINE
    )
    assert not [path.name for path, text in SOURCE.items() if outright.search(text)]
    assert len(OF_RAY) > 10 and len(OF_NUMBA) > 3


@pytest.mark.slow
def test_the_tested_releases_have_every_name():
    """A misspelt one would otherwise pass for gone, and its fallback would always run."""
    program = """
from netsim_agents.starting.environment import quiet_environment
with quiet_environment(None):
    print([name for name in sys.argv[1:] if find(name) is None])
"""
    assert python(program, *OF_RAY, *OF_NUMBA) == "[]\n"


@pytest.mark.ray
def test_each_private_name_of_ray_may_be_gone():
    assert python(ON_RAY, *OF_RAY).splitlines() == [f"{name} 127.0.0.1" for name in OF_RAY]


@pytest.mark.slow
@pytest.mark.parametrize("name", [*OF_NUMBA, "the cache's file"])
def test_each_private_name_of_numba_may_be_gone_and_the_kernels_are_still_cached(name, tmp_path):
    program = ONE_LOOP if name in OF_NUMBA else RENAMING + ONE_LOOP
    assert [json.loads(python(program, name, NUMBA_CACHE_DIR=str(tmp_path))) for _ in range(2)] == [0, 1]


@pytest.mark.parametrize("switch", vetting.SWITCHES)
def test_without_a_switch_ray_is_not_started_but_one_process_still_runs(switch, tmp_path, monkeypatch):
    (tmp_path / "_private").mkdir()
    (tmp_path / "_private" / "moved.py").write_text(" ".join(vetting.SWITCHES))
    monkeypatch.setattr(vetting, "_source_folder", lambda: tmp_path)
    vetting.require_switches()
    (tmp_path / "_private" / "moved.py").write_text(" ".join(set(vetting.SWITCHES) - {switch}))
    with pytest.raises(netsim.RunError, match=f"will not start Ray .* no longer knows {switch}, without which"):
        netsim.run(small(), actors=2)
    assert netsim.run(small(), actors=0).status == "done"


def test_an_untested_ray_is_warned_of(monkeypatch):
    vetting.warn_if_untested(pytest.fail)
    monkeypatch.setattr(vetting, "version", lambda name: "3.0.0.dev0")
    with pytest.warns(UserWarning, match=r"Ray 3\.0\.0\.dev0, so it cannot vouch for whom"):
        vetting.warn_if_untested(pytest.fail)


def test_the_extra_installs_the_newest_tested_ray():
    major, minor = vetting.NEWEST_TESTED
    assert f'tested-ray = ["ray<{major}.{minor + 1}"]' in (ROOT / "pyproject.toml").read_text()
