"""netsim in one process, against what a researcher would write by hand."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import netsim
from benchmarks.common import Row, grid, ieee118, medians, plan_of, seconds
from benchmarks.numpy_loop import numpy_loop
from netsim.running.driver import Driver
from netsim.running.local import LocalEngine


def round_seconds(plan: netsim.Plan, folder: Path | None = None) -> float:
    return float(Driver(plan, LocalEngine(), folder).run(time.monotonic()).summary["seconds"]["rounds"])


def loop_arrays(plan: netsim.Plan) -> dict[str, np.ndarray]:
    network = plan.setup.network
    links = {"sources": network.sources, "targets": network.targets, "weights": network.weights[0]}
    return {"basis": plan.basis, "truth": plan.setup.signal.spec.readings.T} | links


def tvopt_loop(plan: netsim.Plan, rounds: int) -> None:
    from tvopt.networks import Network

    network, basis = Network(plan.setup.network.graph.adjacency.toarray()), plan.basis.T
    truth, rng = plan.setup.signal.spec.readings[0], np.random.default_rng(0)
    estimate = rng.standard_normal(basis.shape)
    for _ in range(rounds):
        error = truth + 0.1 * rng.standard_normal(len(truth)) - (basis * estimate).sum(axis=0)
        estimate = network.consensus(estimate + 2.0 * (rng.random(len(truth)) < 0.5) * error * basis)


def _speed_row(case: str, ours: float, theirs: float) -> Row:
    return Row(case, f"{ours / 1e6:.3g} M node-rounds/s", f"{theirs / 1e6:.3g} M", ours / theirs)


def many_trials() -> Iterator[Row]:
    for case, kind, loss in (("200 trials × 2,000 rounds", "atc", 0), ("CTA", "cta", 0), ("20% loss", "atc", 0.2)):
        faults = [{"kind": "loss", "probability": loss}] if loss else []
        plan = plan_of(ieee118(200, 2000, algorithm={"kind": kind, "step": 2.0}, faults=faults))
        by_hand = partial(numpy_loop, loop_arrays(plan), 200, 500, loss, kind == "atc")
        ours, theirs = medians(
            lambda plan=plan: round_seconds(plan) / 2000, lambda loop=by_hand: seconds(loop) / 500, repeats=11
        )
        yield _speed_row(f"IEEE 118, {case}", 118 * 200 / ours, 118 * 200 / theirs)


def without_avx512() -> Iterator[Row]:
    """`many_trials` in a process in which neither Numba nor NumPy uses anything newer than AVX2."""
    avx2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi2"}
    avx2["NPY_DISABLE_CPU_FEATURES"] = "X86_V4 AVX512F AVX512CD AVX512_SKX AVX512_CLX AVX512_CNL AVX512_ICL AVX512_SPR"
    program = "import json, benchmarks.in_process as cases; print(json.dumps(list(cases.many_trials())))"
    for case, *figures in json.loads(subprocess.check_output([sys.executable, "-c", program], env=os.environ | avx2)):
        yield Row(f"{case}, without AVX-512", *figures)


def one_trial() -> Iterator[Row]:
    plan = plan_of(ieee118(1, 50_000))
    ours, theirs = medians(lambda: round_seconds(plan) / 50_000, lambda: seconds(lambda: tvopt_loop(plan, 300)) / 300)
    yield _speed_row("IEEE 118, one trial, against tvopt", 118 / ours, 118 / theirs)


def checkpoints() -> Iterator[Row]:
    """Long enough for checkpoints on the way, as well as the last one."""
    saving = grid(100_000, 20, 3000)
    plans = plan_of(saving), plan_of(saving | {"run": saving["run"] | {"checkpoint_every": 0}})

    def timed(plan: netsim.Plan) -> float:
        with tempfile.TemporaryDirectory() as folder:
            return round_seconds(plan, Path(folder))

    with_them, without = medians(lambda: timed(plans[0]), lambda: timed(plans[1]), repeats=2)
    yield Row("Checkpoints, 100,000 nodes", f"{with_them:.1f} s", f"{without:.1f} s", with_them / without)
