"""Commands in one process, from the prompt to the prompt, against the release and a NumPy script."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import tomli_w

import netsim
from benchmarks import numpy_loop
from benchmarks.common import Row, ieee118, medians, plan_of
from benchmarks.in_process import loop_arrays
from benchmarks.released import CURRENT, process_seconds, released_source

_LOSSY_SWEEP = (
    "faults=[{kind='loss', probability=0.1}]",
    "sweep={'faults.0.probability'=[0, 0.1, 0.2, 0.3, 0.4], 'algorithm.step'=[0.5, 1, 2, 3]}",
)


def _run_seconds(source: Path, *arguments: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        return process_seconds(source, "-m", "netsim", "run", *arguments, "--actors", "0", "--out", f"{folder}/run")


def plan() -> Iterator[Row]:
    with released_source() as released:
        timers = (partial(process_seconds, each, "-m", "netsim", "plan", "ieee118") for each in (CURRENT, released))
        ours, theirs = medians(*timers, repeats=9)
    yield Row("`netsim plan ieee118`", f"{ours:.2f} s", f"Released: {theirs:.2f} s", ours / theirs)


def against_numpy() -> Iterator[Row]:
    """The script does the rounds of the plain scenario, and has no design, theory, files or report."""
    with tempfile.TemporaryDirectory() as folder:
        plain, arrays = Path(folder, "plain.toml"), Path(folder, "arrays.npz")
        plain.write_text(tomli_w.dumps(ieee118(200, 2000)))
        np.savez(arrays, **loop_arrays(plan_of(netsim.load_scenario(plain))))
        of_plain, of_shipped, script = medians(
            partial(_run_seconds, CURRENT, str(plain)),
            partial(_run_seconds, CURRENT, "ieee118", "--set", "run.trials=200", "--set", "run.rounds=2000"),
            partial(process_seconds, CURRENT, "-P", numpy_loop.__file__, str(arrays), "200", "2000"),
            repeats=9,
        )
    for case, ours in (("the script's scenario", of_plain), ("`ieee118`, with its design", of_shipped)):
        yield Row(f"200 trials × 2,000 rounds: {case}", f"{ours:.2f} s", f"NumPy: {script:.2f} s", ours / script)


def sweep() -> Iterator[Row]:
    arguments = ("lossy-links", *(word for setting in _LOSSY_SWEEP for word in ("--set", setting)))
    with released_source() as released:
        ours, theirs = medians(*(partial(_run_seconds, each, *arguments) for each in (CURRENT, released)), repeats=1)
    yield Row("A sweep of 5 losses × 4 steps", f"{ours:.1f} s", f"Released: {theirs:.1f} s", ours / theirs)
