"""A small scenario for each kind of signal."""

from dataclasses import dataclass

import netsim
from tests.support.scenarios import small

CLUSTERS = list("aaabbb")
OUTAGE = {"kind": "outage", "edges": [[5, 6], [4, 9]], "from": 20, "until": 50, "update_after": 10}
_LOSS = {"kind": "loss", "probability": 0.2}
_SHORT = {"run.rounds": 80, "run.theory_seconds": 0.02}


@dataclass(frozen=True)
class Autoregressive(netsim.Process):
    memory: float = 0.99

    def advance(self, nodes, state):
        before = state["coefficients"]
        fresh = nodes.common_draws.normal(nodes.round, width=before.shape[1])
        return {"coefficients": self.memory * before + (1 - self.memory**2) ** 0.5 * fresh}


def regression(settings=None, **tables):
    scenario = {
        "seed": 3,
        "signal": {"regressors": {"length": 3}},
        "network": {"generator": "ring", "nodes": 6},
        "algorithm": {"step": 0.05},
        "run": {"rounds": 400, "trials": 3, "actors": 0},
    }
    return netsim.load_scenario(scenario | tables, settings)


SIGNALS = {
    "regressors": lambda: regression(
        _SHORT,
        signal={"regressors": {"variance": {"uniform": [0.5, 2]}, "correlation": 0.5}, "complex": True, "drift": 0.01},
        faults=[_LOSS],
    ),
    "clusters": lambda: regression(
        _SHORT | {"signal.clusters": CLUSTERS, "algorithm.kind": "multitask", "algorithm.start": "truth"}
    ),
    "normalised regressors": lambda: regression(_SHORT | {"algorithm.normalise": True, "algorithm.step": "auto"}),
    "defended clusters": lambda: regression(
        _SHORT | {"signal.clusters": CLUSTERS, "algorithm.kind": "multitask"},
        graph={"generator": "ring", "nodes": 6},
        network={"hops": 2, "combination": "relative-variance"},
        faults=[_LOSS, {"kind": "crash", "nodes": [2], "from": 10, "until": 20, "state": "lost"}],
    ),
    "outage on values": lambda: small({"signal.values": [node / 10 for node in range(14)]}, faults=[OUTAGE]),
    "own process": lambda: small({"signal.kind": Autoregressive(0.9)}),
    "outage": lambda: small({"signal.drift": 0.01}, faults=[OUTAGE, _LOSS]),
    "flow": lambda: small({"graph.signal_on": "edges", "basis.bandwidth": 7}),
}
