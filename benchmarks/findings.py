"""The figures that docs/faults.md and docs/algorithms.md quote. Run with `python -m benchmarks.findings`."""

from collections.abc import Iterable
from typing import Any

import numpy as np

import netsim
from benchmarks.common import ieee118
from netsim.arrays import decibels
from netsim.diffusion.combinations import COMBINATIONS

ATTACKS = {
    "mimic": (0.03, 0.003, 0.3),
    "bias": (10, 0.1, 1),
    "noise": (1, 0.1, 10),
    "flip": (1, 0.3, 10),
    "collude": (1, 0.3, 3),
}  # the first size of each has a column of its own
AGAINST_LIARS: dict[str, dict[str, Any]] = {
    "none": {},
    **{name: {"network.combination": name} for name in COMBINATIONS},
    "clipped-gossip, strict": {
        "network.combination": "clipped-gossip",
        "network.trim": 4,
        "network.options.falloff": 2,
    },
}
SITUATIONS: dict[str, list[dict[str, Any]]] = {
    "no fault": [],
    "2% outliers of size 10": [{"kind": "outliers", "probability": 0.02, "scale": 10}],
    "stable noise": [{"kind": "stable-noise", "alpha": 1.2, "scale": 0.1}],
    "one sensor stuck at 5": [{"kind": "stuck", "nodes": [50], "value": 5}],
}
DEFENCES: dict[str, dict[str, Any]] = {
    "none": {},
    "trimmed mean": {"network.combination": "trimmed-mean"},
    "relative variance": {"network.combination": "relative-variance"},
    "clip 0.3": {"algorithm.clip": 0.3},
    "sign-error, step 0.5": {"algorithm.kind": "sign-error", "algorithm.step": 0.5},
    "correntropy": {"algorithm.kind": "correntropy"},
}


def against_outliers() -> None:
    print("| |", " | ".join(DEFENCES), "|\n" + "|---" * (1 + len(DEFENCES)) + "|")
    for name, faults in SITUATIONS.items():
        settings = [{"sweep": {}, "faults": faults, "run.theory_seconds": 0} | defence for defence in DEFENCES.values()]
        summaries = [netsim.run("byzantine", actors=0, settings=each).summary for each in settings]
        cells = [
            f"{decibels(s.get('honest_nmse', s['nmse'])):.1f}" if s["status"] == "done" else s["status"]
            for s in summaries
        ]
        print(f"| {name} |", " | ".join(cells), "|", flush=True)


def against_liars(names: Iterable[str] = AGAINST_LIARS) -> None:
    """The median over seven seeds without a liar, under each attack and under twelve, and the worst of all runs."""
    one = [{"mode": mode, "scale": size, "nodes": [50]} for mode, sizes in ATTACKS.items() for size in sizes]
    faults = [[], *([{"kind": "byzantine"} | each] for each in (*one, {"count": 12, "scale": 10}))]
    settings = {"sweep": {"seed": list(range(1, 8)), "faults": faults}, "run.theory_seconds": 0, "run.trials": 2}
    for name in names:
        points = netsim.run("byzantine", actors=0, settings=settings | AGAINST_LIARS[name]).points
        errors = decibels(np.array([point.honest_nmse or np.inf for point in points])).reshape(7, -1)
        medians = np.median(errors, axis=0)
        worst = one[errors[:, 1:-1].max(axis=0).argmax()]
        cells = [
            medians[0],
            errors[:, 0].max(),
            *medians[1:-1:3],
            errors[:, 1:-1].max(),
            medians[-1],
            errors[:, -1].max(),
        ]
        print(f"| {name} |", " | ".join(f"{each:.0f}" for each in cells), "|", worst, flush=True)


def sending_less() -> None:
    for algorithm in ({}, {"trigger": 0.1}, {"kind": "gossip"}):
        settings = {"sweep": {}, "faults": [], "algorithm": {"step": 3.0} | algorithm}
        summary = netsim.run("byzantine", actors=0, settings=settings).summary
        print(algorithm, f"{summary['messages']['sent']:,} messages, MSE {summary['mse_db']:.1f} dB")


def rounds_to_20_db() -> None:
    for algorithm in [*({"step": step} for step in (1, 1.25, 1.5, 1.75, 2, 2.5)), {"kind": "atc-rls"}]:
        rounds = 300 if "kind" in algorithm else 2000
        reached = netsim.run(ieee118(50, rounds, algorithm=algorithm, seed=1)).curves.nmse <= 0.01
        print(algorithm, np.argmax(reached) if reached.any() else "never")


def adaptive_sampling() -> None:
    for flag in (False, True):
        result = netsim.run("adaptive-sampling", actors=0, settings={"sampling.adaptive": flag})
        steady, whole = decibels(result.curves.mse[-1000:].mean()), decibels(result.mse)
        print(f"adaptive = {flag}: {result.summary['samples']:,} samples, {steady:.1f} dB steady, {whole:.1f} dB whole")


if __name__ == "__main__":
    against_liars()
    against_outliers()
    sending_less()
    rounds_to_20_db()
    adaptive_sampling()
