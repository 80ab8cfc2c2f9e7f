"""Runs on hosts that are network namespaces: scaling out, and a real delay. They need root, and two cores."""

import os
import statistics
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tomli_w

import netsim
from benchmarks.common import Row
from tests.support.hosts import make_hosts

_HEAD = "192.0.2.1:6379"
_SETTINGS = ("run.split=trials", "run.trials=2000", "run.rounds=6000")
_LIVE = {
    "graph": "ieee14",
    "basis": {"bandwidth": 3},
    "sampling": {"probability": 0.5},
    "algorithm": {"step": 1.5},
    "run": {"rounds": 800, "trials": 100},
}
_LIVE_CASES = {
    "still learning": _LIVE | {"algorithm": {"step": 0.08}},
    "a drifting signal": _LIVE | {"signal": {"drift": 0.05}},
}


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


def fitted_clocks() -> Iterator[Row]:
    """Fit clocks to one live run behind a real delay, and predict another. It needs vde-switch and vde-wirefilter."""
    with (
        tempfile.TemporaryDirectory() as name,
        make_hosts(["head", "one", "two"], Path(name)) as (head, *workers),
        workers[0].delaying(120, 10),
        workers[1].delaying(300, 40),
    ):
        head.start("cluster", "head", "--host", head.address, until="--address")
        for worker in workers:
            worker.start("cluster", "join", _HEAD, until="Joined")

        def run_live(scenario: dict, first_trial: int) -> netsim.Result:
            live = {"tick": 0.04, "actors": "per-node", "first_trial": first_trial}
            Path(name, "live.toml").write_text(tomli_w.dumps(scenario | {"run": scenario["run"] | live}))
            head.run("run", "live.toml", "--address", _HEAD, "--out", "out", "--overwrite", check=True)
            return netsim.load(Path(name, "out"))

        runs = {case: (run_live(each, 0), run_live(each, 1000)) for case, each in _LIVE_CASES.items()}
        for host in (*workers, head):
            host.stop()
    for case, (first, second) in runs.items():
        assert second.summary["hosts"] == 3 and second.summary["live"]["late"]
        fitted, plain = (
            netsim.run(_LIVE_CASES[case] | tables, actors=0, settings={"run.first_trial": 2000, "run.trials": 500})
            for tables in (tomllib.loads(first.summary["live"]["clocks"]), {})
        )
        off, plain_off = (10 * np.log10(each.mse / second.mse) for each in (fitted, plain))
        measured = f"{off:+.2f} dB from the second live run"
        yield Row(f"Fitted clocks, {case}", measured, f"Without clocks: {plain_off:+.2f} dB", abs(off / plain_off))
