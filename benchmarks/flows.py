"""Traffic flows from 40% of a road network's edges. Run with `python -m benchmarks.flows FOLDER [SEEDS]`.

The folder holds NAME_net.tntp.gz and NAME_flow.tntp.gz for each of `NETWORKS`.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np

import netsim
from netsim.graphs.flows import Flows
from netsim.readers.graphs import read_graph
from netsim.readers.source import InputFile, Source

NETWORKS = ("Barcelona", "Winnipeg", "ChicagoSketch")
SAMPLED = 0.4
PILOT = 0.1  # the share of the edges that is drawn at random, to fit the kernel that the design needs
DESIGNED_SEEDS = 3


def scenario(folder: Path, name: str, seed: int, sampling: dict[str, Any]) -> dict[str, Any]:
    return {
        "seed": seed,
        "graph": {"file": folder / f"{name}_net.tntp.gz", "signal_on": "edges"},
        "signal": {"file": folder / f"{name}_flow.tntp.gz"},
        "basis": {"learn": "all", "prior": True, "kernel": "graph", "learn_at": "sensors"},
        "sampling": sampling,
        "algorithm": {"kind": "kalman"},
    }


def edges_of(folder: Path, name: str) -> list[str]:
    return list(Flows(read_graph(Source(InputFile.at(folder / f"{name}_net.tntp.gz")))).line_graph().labels)


def scores(document: dict[str, Any]) -> tuple[float, float]:
    """Return the correlation with the true net flows over all the edges, and the RMSE at those without a sensor."""
    result = netsim.run(document, actors=0)
    correlation = np.corrcoef(result.estimates.values[0], result.nodes.truth)[0, 1]
    return correlation, result.summary["recording"]["held_out"]["rmse"]


def designed_set(folder: Path, name: str, seed: int, edges: list[str]) -> list[str]:
    pilot = np.random.default_rng(seed).choice(edges, round(PILOT * len(edges)), replace=False).tolist()
    sampling = {"method": "greedy", "include": pilot, "size": round(SAMPLED * len(edges)), "polish": False}
    return netsim.plan(scenario(folder, name, seed, sampling)).summary["sampling"]["nodes"]


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    folder, seeds = Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 20
    print("| network | edges | random: correlation | RMSE | designed: correlation | RMSE |\n" + "|---" * 6 + "|")
    for name in NETWORKS:
        edges = edges_of(folder, name)
        at_random = {"method": "random", "size": round(SAMPLED * len(edges))}
        random = np.mean([scores(scenario(folder, name, seed, at_random)) for seed in range(seeds)], axis=0)
        sets = (designed_set(folder, name, seed, edges) for seed in range(min(seeds, DESIGNED_SEEDS)))
        designed = np.mean([scores(scenario(folder, name, 0, {"method": "given", "nodes": each})) for each in sets], 0)
        print(
            f"| {name} | {len(edges):,} | {random[0]:.3f} | {random[1]:.0f} | {designed[0]:.3f} | {designed[1]:.0f} |",
            flush=True,
        )
