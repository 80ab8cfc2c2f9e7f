"""Scaling out over hosts that are network namespaces, each held to one core. It needs root, and two cores."""

import os
import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import netsim
from benchmarks.common import Row
from tests.support.hosts import make_hosts

_HEAD = "192.0.2.1:6379"
_SETTINGS = ("run.split=trials", "run.trials=2000", "run.rounds=6000")


def trials_on_two_hosts() -> Iterator[Row]:
    """The head has no cores of its own, so it and the command take their share of the workers'."""
    with tempfile.TemporaryDirectory() as name, make_hosts(["head", "one", "two"], Path(name)) as (head, *workers):
        head.start("cluster", "head", "--host", head.address, "--cores", "0", until="--address")
        for core, worker in zip(sorted(os.sched_getaffinity(0)), workers, strict=False):
            worker.prefix += ["taskset", "--cpu-list", str(core)]
            worker.start("cluster", "join", _HEAD, "--cores", "1", until="Joined")

        def run(actors: int) -> netsim.Result:
            settings = (word for setting in _SETTINGS for word in ("--set", setting))
            where = ("--address", _HEAD, "--actors", actors, "--out", "out", "--overwrite")
            head.run("run", "ieee118", *settings, *where, check=True)
            return netsim.load(Path(name, "out"))

        turns = [(run(1), run(2)) for _ in range(3)]
    one, two = (
        statistics.median(each.summary["seconds"]["rounds"] for each in runs) for runs in zip(*turns, strict=True)
    )
    alone, split = turns[0]
    assert split.summary["hosts"] == 2 and split.fingerprint == alone.fingerprint
    apart = np.abs(split.curves.mse / alone.curves.mse - 1).max()
    measured = f"{two:.1f} s, curves within {apart:.0e}"
    yield Row("2,000 trials × 6,000 rounds on two hosts", measured, f"On one: {one:.1f} s", one / two)
