"""How time and memory grow with ten times the nodes, rounds or trials, and large graphs."""

import json
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Iterator
from functools import partial
from typing import Any

import netsim
from benchmarks.common import Row, grid, medians, plan_of
from benchmarks.in_process import round_seconds
from benchmarks.released import CURRENT, python_with, released_source


def _peak_megabytes(plan: netsim.Plan) -> float:
    tracemalloc.start()
    round_seconds(plan)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def tenfold() -> Iterator[Row]:
    small = plan_of(grid(10_000, 20, 300))
    larger = {"nodes": grid(100_000, 20, 300), "rounds": grid(10_000, 20, 3000), "trials": grid(10_000, 20, 300, 10)}
    for name, scenario in larger.items():
        large = plan_of(scenario)
        slow, quick = medians(lambda large=large: round_seconds(large), lambda: round_seconds(small), repeats=3)
        yield Row(f"10 times the {name}: time", f"{slow:.2f} s", f"{quick:.2f} s", slow / quick)
        most, least = _peak_megabytes(large), _peak_megabytes(small)
        yield Row(f"10 times the {name}: memory", f"{most:.0f} MB", f"{least:.0f} MB", most / least)


_MEASURED_RUN = """
import json, pathlib, resource, sys, tempfile, netsim
with tempfile.TemporaryDirectory() as out:
    summary = netsim.run(json.loads(sys.argv[1]), out=out).summary
    report = (pathlib.Path(out) / "report.html").stat().st_size
print(json.dumps([summary["seconds"]["rounds"], resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20, report]))
"""


def _whole_run(case: str, scenario: dict[str, Any]) -> Row:
    began = time.monotonic()
    output = subprocess.check_output([sys.executable, "-c", _MEASURED_RUN, json.dumps(scenario)])
    rounds, peak, report = json.loads(output)
    measured = (
        f"{peak:.1f} GiB; {time.monotonic() - began:.0f} s, {rounds:.1f} s of it rounds; report {report / 1e6:.1f} MB"
    )
    return Row(case, measured, "12 GiB", peak / 12)


def million() -> Iterator[Row]:
    yield _whole_run("A million nodes, F = 10, 100 rounds", grid(1_000_000, 10, 100))


_TIMED_ROUNDS = """
import json, sys
from benchmarks.common import plan_of
from benchmarks.in_process import round_seconds
plan = plan_of(json.loads(sys.argv[1]))
for _ in sys.stdin:
    print(round_seconds(plan), flush=True)
"""


def _ask(process: subprocess.Popen[str]) -> float:
    print(file=process.stdin, flush=True)
    return float(process.stdout.readline())


def large() -> Iterator[Row]:
    for case, faults in (
        ("100,000 nodes, F = 20", []),
        ("The same with 20% loss", [{"kind": "loss", "probability": 0.2}]),
    ):
        rounds, pipes = 200, {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        program = ("-c", _TIMED_ROUNDS, json.dumps(grid(100_000, 20, rounds) | {"faults": faults}))
        with (
            released_source() as released,
            python_with(CURRENT, *program, **pipes) as new,
            python_with(released, *program, **pipes) as old,
        ):
            ours, theirs = (1000 * each / rounds for each in medians(partial(_ask, new), partial(_ask, old)))
        yield Row(case, f"{ours:.1f} ms a round", f"Released: {theirs:.1f} ms", ours / theirs)


_MEASURED_MODEL = """
import json, resource, tempfile, time, numpy as np, netsim
from scipy.spatial.distance import cdist
rng = np.random.default_rng(0)
points = rng.random((11_000, 2))
waves = np.cos(points @ rng.standard_t(2, (2, 2000)) * 6 + rng.uniform(0, 7, 2000))
values = rng.normal(size=(500, 2000)) @ waves.T / 30
values[:, :1000][rng.random((500, 1000)) < 0.02] = np.nan
truth, values[:, 1000:] = values[-1, 1000:].copy(), np.nan
del waves
began = time.perf_counter()
model = netsim.fit({
    "graph": {"points": points, "neighbours": 6},
    "signal": {"file": values[:-1], "nodes_in": "columns"},
    "basis": {"learn": "all", "prior": True, "kernel": "auto"},
    "sampling": {"method": "given", "nodes": list(range(1000))},
})
with tempfile.NamedTemporaryFile() as file:
    model.save(file.name)
    size = len(open(file.name, "rb").read())
seconds = time.perf_counter() - began
rmse = np.sqrt(np.mean((model.estimate(values[-1:]).values[0, 1000:] - truth) ** 2))
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
began = time.perf_counter()
np.linalg.solve(np.exp(-cdist(points[:1000], points[:1000])), np.exp(-cdist(points[:1000], points[1000:])))
print(json.dumps([seconds, peak, size, rmse, model.summary["signal"]["expected_rmse"], time.perf_counter() - began]))
"""


def large_model() -> Iterator[Row]:
    """Fit a model to 499 readings of 1,000 sensors, with 2% gaps, for 10,000 further places."""
    seconds, peak, size, rmse, expected, solving = json.loads(
        subprocess.check_output([sys.executable, "-c", _MEASURED_MODEL])
    )
    measured = (
        f"{seconds:.0f} s, {peak:.2f} GiB, a file of {size / 1e6:.0f} MB, RMSE {rmse:.3f} ({expected:.3f} expected)"
    )
    baseline = f"{solving:.2f} s for the kriging weights of one known kernel"
    yield Row("a model for 1,000 sensors and 10,000 places", measured, baseline, seconds / solving)
