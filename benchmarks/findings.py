"""The figures that docs/faults.md and docs/algorithms.md quote. Run with `python -m benchmarks.findings`."""

from typing import Any

import numpy as np

import netsim
from benchmarks.common import ieee118
from netsim.arrays import decibels

LIAR = {"kind": "byzantine", "nodes": [50], "scale": 10}
SITUATIONS: dict[str, list[dict[str, Any]]] = {
    "no fault": [],
    "one liar, bias 10": [LIAR],
    "twelve liars": [{"kind": "byzantine", "count": 12, "scale": 10}],
    "twelve collude, 1 deviation": [{"kind": "byzantine", "mode": "collude", "count": 12, "scale": 1}],
    "twelve collude, 3 deviations": [{"kind": "byzantine", "mode": "collude", "count": 12, "scale": 3}],
    "2% outliers of size 10": [{"kind": "outliers", "probability": 0.02, "scale": 10}],
    "stable noise": [{"kind": "stable-noise", "alpha": 1.2, "scale": 0.1}],
    "one sensor stuck at 5": [{"kind": "stuck", "nodes": [50], "value": 5}],
}
DEFENCES: dict[str, dict[str, Any]] = {
    "none": {},
    "trimmed mean": {"network.combination": "trimmed-mean"},
    "median": {"network.combination": "median"},
    "geometric median": {"network.combination": "geometric-median"},
    "relative variance": {"network.combination": "relative-variance"},
    "clip 0.3": {"algorithm.clip": 0.3},
    "sign-error, step 0.5": {"algorithm.kind": "sign-error", "algorithm.step": 0.5},
    "correntropy": {"algorithm.kind": "correntropy"},
}


def defences() -> None:
    print("| |", " | ".join(DEFENCES), "|\n" + "|---" * (1 + len(DEFENCES)) + "|")
    for name, faults in SITUATIONS.items():
        settings = [{"sweep": {}, "faults": faults, "run.theory_seconds": 0} | defence for defence in DEFENCES.values()]
        summaries = [netsim.run("byzantine", actors=0, settings=each).summary for each in settings]
        cells = [
            f"{decibels(s.get('honest_nmse', s['nmse'])):.1f}" if s["status"] == "done" else s["status"]
            for s in summaries
        ]
        print(f"| {name} |", " | ".join(cells), "|", flush=True)


def liars_by_seed() -> None:
    settings = {"sweep": {}, "faults": SITUATIONS["twelve liars"]} | DEFENCES["relative variance"]
    runs = [netsim.run("byzantine", actors=0, settings=settings | {"seed": seed}) for seed in range(1, 6)]
    print("relative variance, seeds 1 to 5:", *(f"{decibels(run.summary['honest_nmse']):.1f}" for run in runs))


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
    defences()
    liars_by_seed()
    sending_less()
    rounds_to_20_db()
    adaptive_sampling()
