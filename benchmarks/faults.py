"""What faults cost: against the fault-free round, plain NumPy loops, and the release."""

import json
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import netsim
from benchmarks.common import Row, ieee118, medians, plan_of, seconds
from benchmarks.in_process import loop_arrays, round_seconds
from benchmarks.numpy_loop import numpy_loop
from benchmarks.released import CURRENT, python_with, released_source
from netsim.machine import limited_cores

_NETWORK = {"generator": "random-regular", "degree": 6}
_LIAR = {"kind": "byzantine", "nodes": [5]}
# Each with its tables, and the arguments of the NumPy loop that does the same
_FAULTS: dict[str, tuple[dict[str, Any], dict[str, Any] | None]] = {
    "Three nodes down": ({"faults": [{"kind": "crash", "nodes": [5, 50, 100]}]}, {"down": (4, 49, 99)}),
    "Sleep of 0.2": ({"faults": [{"kind": "sleep", "probability": 0.2}]}, None),
    "Two liars": ({"faults": [_LIAR | {"nodes": [5, 50]}]}, None),
    "Drift of 0.01": ({"signal": {"drift": 0.01}}, None),
    "Delay of 0 to 2": ({"faults": [{"kind": "delay", "rounds": [0, 2]}]}, {"longest_delay": 2}),
    "A liar, and the trimmed mean": (
        {"faults": [_LIAR], "network": _NETWORK | {"combination": "trimmed-mean"}},
        {"trimmed_liar": 4},
    ),
}
_PERIODS = {"period": {"uniform": [1, 3]}, "latency": 1}
_CLOCKS = {
    "Periods of 1 to 3 rounds, and a latency of 1": _PERIODS,
    "The same with a jitter of 0.2": _PERIODS | {"jitter": 0.2},
    "And a latency of 0 to 2 for each message": _PERIODS | {"jitter": 0.2, "latency": [0, 2]},
    "The last at a five times finer resolution": _PERIODS | {"jitter": 0.2, "latency": [0, 2], "resolution": 0.2},
}
# Reads a scenario, and prints the seconds of `timed` and some figures. It runs under this netsim and the released one.
_PROGRAM = """
import json, sys, time, netsim
from netsim.machine import limited_cores
scenario = json.loads(sys.argv[1])
with limited_cores({cores}):
    {before}
    began = time.perf_counter()
    found = {timed}
    print(json.dumps([time.perf_counter() - began, {figures}]))
"""


def _scenario(trials: int, rounds: int, theory_seconds: float = 0, **tables: Any) -> dict[str, Any]:
    scenario = ieee118(trials, rounds, network=_NETWORK) | tables
    return scenario | {"run": scenario["run"] | {"theory_seconds": theory_seconds}}


def rounds() -> Iterator[Row]:
    """On one thread, with 200 trials."""
    plain = plan_of(_scenario(200, 1000))
    with limited_cores(1):
        for case, (tables, by_hand) in _FAULTS.items():
            plan = plan_of(_scenario(200, 1000, **tables))
            ours, fault_free = medians(partial(round_seconds, plan), partial(round_seconds, plain), repeats=7)
            yield Row(case, f"{ours:.2f} ms a round", f"Without: {fault_free:.2f} ms", ours / fault_free)
            if by_hand:
                loop = partial(numpy_loop, loop_arrays(plan), 200, 100, **by_hand)
                ours, theirs = medians(partial(round_seconds, plan), lambda loop=loop: 10 * seconds(loop), repeats=3)
                yield Row(case, f"{ours:.2f} ms a round", f"NumPy: {theirs:.2f} ms", ours / theirs)


def clocks() -> Iterator[Row]:
    """On one thread, with 200 trials."""
    plain = plan_of(_scenario(200, 1000))
    with limited_cores(1):
        for case, table in _CLOCKS.items():
            plan = plan_of(_scenario(200, 1000, clocks=table))
            ours, fault_free = medians(partial(round_seconds, plan), partial(round_seconds, plain), repeats=7)
            yield Row(case, f"{ours:.2f} ms a round", f"Without: {fault_free:.2f} ms", ours / fault_free)


def _against_release(
    case: str, scenario: dict[str, Any], repeats: int, cold: bool = False, use_figure: bool = False, **parts: str
) -> Row:
    """Time the `parts` of `_PROGRAM` under both versions, whose figures must agree. `cold` has nothing compiled."""
    program = _PROGRAM.format_map({"cores": None, "before": "pass", "timed": "netsim.run(scenario)"} | parts)
    figures = {}

    def timed(source: Path, kept: str) -> float:
        with tempfile.TemporaryDirectory() as fresh:
            options = {"cache": Path(fresh) if cold else Path(kept, source.name), "stdout": subprocess.PIPE}
            output = python_with(source, "-c", program, json.dumps(scenario), **options).communicate()[0]
        whole, (own, *figures[source]) = json.loads(output)
        return float(own if use_figure else whole)

    with released_source() as released, tempfile.TemporaryDirectory() as kept:
        timers = [partial(timed, source, kept) for source in (CURRENT, released)]
        ours, theirs = medians(*timers, repeats=repeats) if repeats else [timer() for timer in timers]
    np.testing.assert_allclose(*figures.values(), rtol=1e-7)
    return Row(case, f"{ours:.3g} s", f"Released: {theirs:.3g} s", ours / theirs)


def without_faults() -> Iterator[Row]:
    figures = "[found.summary['seconds']['rounds'], found.mse]"
    yield _against_release(
        "4,000 fault-free rounds", _scenario(200, 4000), 5, use_figure=True, cores="1", figures=figures
    )
    yield _against_release("A first run, which compiles", _scenario(200, 1000), 3, cold=True, figures=figures)


def crash_sweep() -> Iterator[Row]:
    """The release takes minutes, so each runs once, from a cold start."""
    crashes = {
        "faults": [{"kind": "crash", "nodes": [1]}],
        "sweep": {"faults.0.nodes": [[bus] for bus in range(1, 119)]},
    }
    figures = "[0, *found.mse, *(point.theory_mse for point in found.points)]"
    yield _against_release("All 118 single crashes", _scenario(8, 500, 10, **crashes), 0, figures=figures)


def theory_curve() -> Iterator[Row]:
    lossy = _scenario(1, 1000, 1000, faults=[{"kind": "loss", "probability": 0.2}])
    common = {"cores": "1", "figures": "[0, *found]"}
    whole_plan = {"timed": "netsim.plan(scenario).theory.curve"}
    curve_alone = {
        "before": "from netsim.planning.predicting.system import system_of; plan = netsim.plan(scenario); "
        "exact = netsim.theory.FaultyTheory(system_of(plan.setup), plan.probability, plan.design.step); exact.rate",
        "timed": "exact.curves()[0]",
    }
    yield _against_release("The theory's curve, 1,000 rounds under 20% loss", lossy, 1, **common, **curve_alone)
    yield _against_release("The whole plan with that curve", lossy, 1, **common, **whole_plan)


def central_nlms() -> Iterator[Row]:
    fixed_set = {"method": "greedy", "size": 20}
    plans = [
        plan_of(ieee118(200, 2000, sampling=fixed_set, algorithm={"kind": kind, "step": 0.5}))
        for kind in ("nlms", "lms")
    ]
    nlms, lms = medians(*(partial(round_seconds, plan) for plan in plans))
    yield Row("Centralised NLMS on a fixed set", f"{nlms:.2f} s", f"LMS: {lms:.2f} s", nlms / lms)


def one_pass() -> Iterator[Row]:
    """Each single crash under a defence, at 8 trials of 500 rounds: as a sweep, and as runs of their own."""
    for nodes, bandwidth in ((30, 4), (118, 10)):
        tables = {"graph": f"ieee{nodes}", "basis": {"bandwidth": bandwidth}, "algorithm": {"step": 0.5}}
        scenario = _scenario(8, 500, network=_NETWORK | {"combination": "relative-variance"}, **tables)
        scenario["run"]["implementation"] = "compiled"
        crashes = [[{"kind": "crash", "nodes": [bus]}] for bus in range(1, 27)]
        together, apart = medians(
            partial(seconds, partial(netsim.run, scenario | {"sweep": {"faults": crashes}})),
            partial(seconds, lambda own=scenario, each=crashes: [netsim.run(own | {"faults": one}) for one in each]),
            repeats=1,
        )
        yield Row(
            f"26 crashes on IEEE {nodes}, in passes",
            f"{together:.1f} s",
            f"One by one: {apart:.1f} s",
            together / apart,
        )
