"""How often each node's 90% band holds on stationary Gaussian readings. Run with `python -m benchmarks.bands`.

There are 20 stations and 3 sensors, with 1,000 readings to learn from and 1,000 to score, for each of 20 seeds.
"""

import itertools

import numpy as np

import netsim
from tests.support.recordings import gaussian_field, with_prior

SEEDS = range(20)
RULES = {
    "`kalman`": {"kind": "kalman"},
    "5 exchanges": {"kind": "diffusion-kalman", "exchanges": 5},
    "1 exchange": {"kind": "diffusion-kalman"},
}


def coverage(seed: int, memory: float, spread: float, algorithm: dict[str, object]) -> np.ndarray:
    values, places = gaussian_field(seed, memory, spread)
    graph = {"points": places, "neighbours": 5}
    return netsim.run(with_prior(values, {"sampling.size": 3}, graph=graph, algorithm=algorithm)).nodes.coverage


if __name__ == "__main__":
    print(
        "| rule | memory | scales differ by | any node and seed | any node's mean over the seeds |\n" + "|---" * 5 + "|"
    )
    for rule, memory, spread in itertools.product(RULES, (0.0, 0.85), (1, 100)):
        held = np.array([coverage(seed, memory, spread, RULES[rule]) for seed in SEEDS])
        spans = (f"{each.min():.1%} to {each.max():.1%}" for each in (held, held.mean(axis=0)))
        print(f"| {rule} | {memory:g} | {spread} |", " | ".join(spans), "|", flush=True)
