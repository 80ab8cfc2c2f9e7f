"""An example of every shipped rule, combination and fault, derived from the registries, and one of each other feature.

A new rule, combination or fault is tested through these without being listed.
"""

import re

import numpy as np

from netsim.compatibility import Effect, Feature
from netsim.compatibility.table import ROWS
from netsim.diffusion.combinations import COMBINATIONS
from netsim.graphs.weights import WEIGHTS
from netsim.scenario.features import rule_features
from netsim.scenario.method_sections import ALGORITHMS, AlgorithmSection
from tests.support.signals import Autoregressive
from tools.make_combinations_page import fault_examples

NODES = 6
RING = {"generator": "ring", "nodes": NODES}
_READINGS = 5 + np.random.default_rng(0).normal(size=(24, NODES)).cumsum(axis=0)

RULES = {name: {"algorithm.kind": name} for name in ALGORITHMS}
MIXINGS = {name: {"network.combination": name} for name in (*WEIGHTS, *COMBINATIONS)}
EXAMPLE_FAULTS = {name: {"faults": [table]} for name, table in fault_examples().items()}
SIGNALS = {
    "values": {"signal.values": list(range(NODES))},
    "complex": {"signal.complex": True},
    "drift": {"signal.drift": 0.1},
    "jumps": {"signal.jump_every": 3},
    "own process": {"signal.kind": Autoregressive},
    "regressors": {"signal.regressors.length": 2, "basis": {}},
    "clusters": {"signal.clusters": list("aaabbb")},
    "flow": {"graph.signal_on": "edges"},
    "recording": {"signal.file": _READINGS},
    "bounded recording": {"signal.file": _READINGS, "signal.bounds.lower": 4},
    "prior": {"signal.file": _READINGS, "basis.learn": 20, "basis.prior": True},
}
EXTRAS = {
    "radio": {"radio.profile": "cc2420"},
    "trigger": {"algorithm.trigger": 0.1},
    "exchanges": {"algorithm.exchanges": 2},
    "clip": {"algorithm.clip": 0.5},
    "decay": {"algorithm.decay.after": 2},
    "normalise": {"algorithm.normalise": True},
    "adaptive": {"sampling.adaptive": {"hold": 2}},
    "availability": {"network.availability": 0.7},
    "switch": {"network.switch": [RING, {"generator": "path", "nodes": NODES}]},
    "clocks": {"clocks": {"period": {"uniform": [1, 3]}, "jitter": 0.2, "latency": [0, 2]}},
    "waiting": {"clocks": {"period": 2, "latency": [0, 2], "wait": True}},
    "reuse_last": {"network.reuse_last": True},
}
GROUPS = [RULES, MIXINGS, SIGNALS, EXAMPLE_FAULTS, EXTRAS]


def row_of(error):
    """The row that refuses with this message, or None."""
    for row in ROWS:
        pattern = ".+".join(map(re.escape, re.split(r"\{.*?\}", row.message)))
        if row.effect is Effect.REFUSED and re.search(pattern, error):
            return row
    return None


def with_what_the_rule_needs(settings):
    """Add the drift that a filter needs, or the clusters, unless the signal is one that rules them out."""
    features = rule_features(AlgorithmSection(kind=settings.get("algorithm.kind", "atc")))
    is_given = any(key in settings for key in ("signal.file", "signal.kind"))
    needed = {"signal.drift": 0.1} if features[Feature.FILTER] and not is_given else {}
    if features[Feature.COUPLES_CLUSTERS]:
        needed["signal.clusters"] = list("aaabbb")
    return needed | settings
