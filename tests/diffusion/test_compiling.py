"""The cache of compiled kernels, and what the kernels do to their process. Each run is a fresh interpreter."""

import json
import os
import subprocess
import sys

import pytest

RUN = """
import hashlib, json, os, netsim
from netsim.running.engine import Watcher

class Stages(Watcher):
    seen = []
    def stage(self, name, total=None):
        self.seen.append(name)

def run():
    scenario = {"graph": "ieee118", "basis": {"bandwidth": 10}, "algorithm": {"kind": "cta", "step": 1.0}}
    scenario["network"] = {"generator": "random-regular", "degree": 6}  # it mixes fast, so its theory is quick
    result = netsim.run(scenario | {"run": {"trials": 64, "rounds": 500}}, actors=0, watcher=Stages())
    return hashlib.sha256(result.curves.mse.tobytes() + result.nodes.estimate.tobytes()).hexdigest()

digest = run()
if not (child := os.fork()):
    os._exit(run() != digest)
from netsim.diffusion.kernels import fused, loops
compiled = [name for module in (fused, loops) for name, loop in vars(module).items()
            if hasattr(loop, "stats") and loop.stats.cache_misses and loop.targetoptions.get("nogil")]
announced = any("Compiling" in name for name in Stages.seen)
print(json.dumps({"digest": digest, "announced": announced, "compiled": compiled, "child": os.waitpid(child, 0)[1]}))
"""
ONE_LOOP = """
import numpy as np
from netsim.diffusion.kernels import Kernels, kernels_for, loops
keys = np.arange(50, dtype=np.uint64)
assert (kernels_for(1).uniform(keys, 3, 2) == Kernels().uniform(keys, 3, 2)).all()
print(sum(loops.uniform.stats.cache_hits.values()))
"""


def python(program, cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    return json.loads(subprocess.check_output([sys.executable, "-c", program], env=environment))


@pytest.mark.slow
def test_a_first_run_compiles_aside_under_a_stage_repeats_to_the_bit_and_may_fork(tmp_path):
    first, second = python(RUN, tmp_path), python(RUN, tmp_path)
    assert first["announced"] and not second["announced"]
    assert first["compiled"] == second["compiled"] == [] and first["digest"] == second["digest"]
    assert first["child"] == second["child"] == 0


@pytest.mark.slow
def test_a_damaged_cache_is_built_again(tmp_path):
    assert [python(ONE_LOOP, tmp_path) for _ in range(2)] == [0, 1]
    (file,) = tmp_path.rglob("*.nbc")
    whole = file.read_bytes()
    middle = len(whole) // 3
    for damaged in (b"", whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]):
        file.write_bytes(damaged)
        assert python(ONE_LOOP, tmp_path) == 0
    assert python(ONE_LOOP, tmp_path) == 1
    file.unlink()
    file.mkdir()  # which not even root can read or replace
    assert python(ONE_LOOP, tmp_path) == 0 and not list(tmp_path.rglob("*.tmp"))


@pytest.mark.skipif(sys.platform != "linux", reason="needs a folder that root cannot write in")
def test_with_nowhere_to_write_the_kernels_still_run(monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_LOCATOR_CLASSES", "UserProvidedCacheLocator")
    assert python(ONE_LOOP, "/proc/cache") == 0
