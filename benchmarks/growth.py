"""How time and memory grow with ten times the nodes, rounds or trials."""

import json
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Iterator
from typing import Any

import netsim
from benchmarks.common import Row, grid, medians, plan_of
from benchmarks.in_process import round_seconds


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
        yield Row(f"10 times the {name}: time", f"{slow:.2f} s", f"{quick:.2f} s", slow / quick, "≤ 12")
        most, least = _peak_megabytes(large), _peak_megabytes(small)
        target = "about 1" if name == "rounds" else "≤ 10"
        yield Row(f"10 times the {name}: memory", f"{most:.0f} MB", f"{least:.0f} MB", most / least, target)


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
    return Row(case, measured, "12 GiB", peak / 12, "≤ 1")


def million() -> Iterator[Row]:
    yield _whole_run("A million nodes, F = 10, 100 rounds", grid(1_000_000, 10, 100))
