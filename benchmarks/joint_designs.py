"""The design of the whole network: how long it takes, what it saves, and whether trials bear it out."""

import json
import os
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import netsim
from benchmarks.commands import run_command
from benchmarks.common import Row
from benchmarks.released import CURRENT, process_seconds, python_with

# The variable names MATPOWER's or PGLib's case1354pegase. Without it, that grid is left out.
_LARGE_GRID = os.environ.get("NETSIM_CASE_1354")
_GRIDS = [
    ("IEEE 118, steps alone", {"sampling.optimise": ["steps"]}),
    ("IEEE 118", {}),
    ("IEEE 300", {"graph.name": "ieee300", "sampling.target_rate": 0.997, "run.rounds": 7000}),
    (
        "1,354 buses",
        {"graph.file": _LARGE_GRID, "sampling.target_rate": 0.9995, "run.rounds": 40_000, "run.trials": 16},
    ),
]


def against_a_run() -> Iterator[Row]:
    planning = process_seconds(CURRENT, "-m", "netsim", "plan", "ieee118-designed")
    running = run_command(CURRENT, "ieee118").whole
    yield Row(
        "`netsim plan ieee118-designed`", f"{planning:.0f} s", f"`run ieee118`: {running:.0f} s", planning / running
    )


def _run(settings: dict[str, object]) -> tuple[netsim.Result, float]:
    """Run the command, and give its result and its peak gigabytes."""
    words = [word for key, value in settings.items() for word in ("--set", f"{key}={json.dumps(value)}")]
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "run")
        silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        process = python_with(CURRENT, "-m", "netsim", "run", "ieee118-designed", *words, "--out", str(out), **silent)
        usage = os.wait4(process.pid, 0)[2]
        result = netsim.load(out)
    assert isinstance(result, netsim.Result)
    return result, usage.ru_maxrss / 1e6


def on_grids() -> Iterator[Row]:
    for name, settings in _GRIDS:
        if None in settings.values():
            continue
        result, gigabytes = _run(settings)
        summary, design = result.summary, result.summary["design"]
        samples, chapters = summary["sampling"]["rate"], design["chapter_samples"]
        measured = f"{samples:.3g} samples, in {summary['seconds']['setup']:.0f} s and {gigabytes:.1f} GB"
        yield Row(name, measured, f"The chapter's design: {chapters:.3g}", samples / chapters)
        yield Row(
            f"{name}: MSE of the trials",
            f"{result.mse:.4g}",
            f"Designed: {design['mse']:.4g}",
            result.mse / design["mse"],
        )
        first, last = summary["rounds"] // 16, summary["rounds"] // 4
        excess = result.curves.mse - result.mse
        speed, target = 1 - np.power(excess[last] / excess[first], 1 / (last - first)), 1 - design["rate"]
        yield Row(f"{name}: 1 − their rate", f"{speed:.4g}", f"Designed: {target:.4g}", speed / target)


def all_cases() -> Iterator[Row]:
    yield from against_a_run()
    yield from on_grids()
