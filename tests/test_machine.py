import os
import subprocess
import sys

import psutil
import pytest

import netsim
from netsim.machine import free_memory, usable_cores
from netsim.running.engine import Watcher
from tests.support.scenarios import small

MIB = 2**20


def machine(root, membership, files):
    for name, text in {"proc/self/cgroup": membership, **{f"sys/fs/cgroup/{k}": v for k, v in files.items()}}.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")
    return root


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "10000 100000"}, 1),
        ("0::/job/step", {"job/cpu.max": "400000 100000", "job/step/cpu.max": "max 100000"}, 4),
        ("3:cpu,cpuacct:/docker/f00", {"cpu/cpu.cfs_quota_us": 200000, "cpu/cpu.cfs_period_us": 100000}, 2),
        ("3:cpu:/\n0::/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 64),
        ("0::/", {"cpu.max": "9900000 100000"}, 64),
    ],
)
def test_cores_follow_the_tightest_quota(tmp_path, monkeypatch, membership, files, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(64)), raising=False)
    assert usable_cores(machine(tmp_path, membership, files)) == cores


@pytest.mark.skipif(sys.platform != "linux", reason="needs CPU affinity")
def test_cores_follow_the_affinity():
    pin = "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])"
    program = f"{pin}; from netsim.machine import usable_cores; print(usable_cores())"
    assert subprocess.check_output([sys.executable, "-c", program]) == b"1\n"


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/", {"memory.max": 100 * MIB, "memory.current": 60 * MIB}),
        ("0::/a/b", {"a/memory.max": 100 * MIB, "a/memory.current": 60 * MIB, "a/b/memory.max": "max"}),
        ("0::/", {"memory.max": 100 * MIB, "memory.current": 90 * MIB, "memory.stat": f"inactive_file {30 * MIB}"}),
        (
            "4:memory:/slurm/job",
            {
                "memory/slurm/job/memory.limit_in_bytes": 100 * MIB,
                "memory/slurm/job/memory.usage_in_bytes": 70 * MIB,
                "memory/slurm/job/memory.stat": f"active_file 5\ntotal_active_file {10 * MIB}",
            },
        ),
    ],
)
def test_free_memory_is_what_the_limit_leaves(tmp_path, membership, files):
    assert free_memory(machine(tmp_path, membership, files)) == 40 * MIB


def test_without_a_limit_the_machines_own_memory_counts(tmp_path):
    assert free_memory(tmp_path) == pytest.approx(psutil.virtual_memory().available, rel=0.2)


def test_a_run_that_will_not_fit_is_warned_of(monkeypatch):
    class Warnings(Watcher, list):
        warn = list.append

    monkeypatch.setattr("netsim.running.local.free_memory", lambda: 1000)
    netsim.run(small(), watcher=(heard := Warnings(["begun"])))
    assert "may be killed" in heard[-1]
