"""How near `netsim stress` comes to brute force, on seeded small networks. Run `python -m benchmarks.worst_faults`."""

import math
import sys
from typing import Any

import networkx as nx
import numpy as np

import netsim


def small_network(seed: int) -> dict[str, Any]:
    """Every third has a bridge. They differ in their size, band, sampling and step."""
    rng = np.random.default_rng(seed)
    nodes = int(rng.integers(9, 13))
    if seed % 3:
        graph = nx.connected_watts_strogatz_graph(nodes, 4, 0.5, seed=seed)
        graph = nx.compose(nx.minimum_spanning_tree(graph), nx.gnm_random_graph(nodes, 6, seed=seed))
    else:
        graph = nx.barbell_graph(3, 1)
        graph.add_edges_from((node, int(end)) for node in range(7, nodes) for end in rng.choice(3, 2, replace=False))
    sampling = {"probability": rng.uniform(0.1, 1, nodes).tolist()} if seed % 2 else {"method": "greedy", "size": 7}
    return {
        "seed": seed,
        "graph": {"file": graph},
        "basis": {"bandwidth": int(rng.integers(2, 5))},
        "sampling": sampling,
        "algorithm": {"step": float(rng.uniform(0.3, 1.2))},
        "run": {"rounds": 120, "actors": 0},
    }


def share_of_worst(scenario: dict[str, Any], place: str, size: int, metric: str) -> float:
    """The harm that a fifth of the evaluations finds, over that of all: of the error, or of 1 / (1 − rate)."""
    stress = {place: size, "metric": metric}
    whole = netsim.stress(scenario | {"stress": stress | {"max_evaluations": 10**6}}).summary
    found = netsim.stress(
        scenario | {"stress": stress | {"max_evaluations": math.ceil(whole["evaluations"] / 5)}}
    ).summary
    ours, best = (each["worst"][0]["value"] for each in (found, whole))
    return float(max(1 - best, 1e-9) / max(1 - ours, 1e-9) if metric == "rate" else ours / best)


if __name__ == "__main__":
    first, last = map(int, sys.argv[1:] or (0, 20))
    for metric in ("rate", "working_mse"):
        for place in ("nodes", "links"):
            shares = [share_of_worst(small_network(seed), place, 3, metric) for seed in range(first, last)]
            near = f"within 2% on {sum(each > 0.98 for each in shares)} of {len(shares)}"
            print(f"Triples of {place}, by {metric}: {near}; least {min(shares):.3f}", flush=True)
