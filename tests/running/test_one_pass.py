"""Many candidates in one pass, against a run of each by itself."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netsim
from netsim.compatibility import Effect, matches
from netsim.diffusion.combinations import COMBINATIONS
from netsim.running import one_pass
from netsim.running.one_pass import results_of_passes
from netsim.scenario.method_sections import ALGORITHMS
from tests.support.properties import examples
from tests.support.scenarios import assert_same_run, small
from tools.make_combinations_page import fault_examples

FAULTS = [
    *(
        table | {"until": 9}
        for name, table in fault_examples().items()
        if name != "crash, lost" and "outage" not in name
    ),
    {"kind": "delay", "rounds": [0, 3]},
    {"kind": "loss", "probability": 0.3, "burst": 3, "links": [[1, 2], [9, 10]]},
]
SETTINGS = [
    {},
    {"algorithm.exchanges": 2},
    {"algorithm.trigger": 0.01},
    {"network.reuse_last": True},
    {"network.availability": 0.7},
    {"signal.complex": True},
    {"signal.jump_every": 5},
    {"sampling.adaptive": {}},
    {"signal.clusters": 2},
    {"run.trials": 1},
    {"basis": {}, "signal.regressors": {"length": 3}, "algorithm.normalise": True},
    *({"network.combination": name} for name in COMBINATIONS),
]
SHORT = {"run.rounds": 12, "run.theory_seconds": 0, "signal.drift": 0.01}


@pytest.mark.slow
@examples(120)
@given(
    st.sampled_from(list(ALGORITHMS)),
    st.sampled_from(SETTINGS),
    st.lists(
        st.tuples(st.lists(st.sampled_from(FAULTS), max_size=2), st.sampled_from([0.1, 0.3])), min_size=2, max_size=4
    ),
)
def test_each_candidate_gives_what_its_own_run_gives(kind, settings, candidates):
    try:
        scenarios = [
            small(SHORT | settings | {"algorithm.kind": kind, "algorithm.step": step}, faults=faults)
            for faults, step in candidates
        ]
        plans = dict(enumerate(map(netsim.plan, scenarios)))
    except netsim.InputError:
        return
    results = results_of_passes(plans)
    weights_follow_the_step = plans[0].problem.traits.couples_clusters
    if not weights_follow_the_step:
        assert len(results) == (0 if matches(Effect.OWN_PASS, plans[0].setup.features) else len(plans))
    for place, result in results.items():
        own = netsim.run(scenarios[place])
        assert_same_run(result, own)
        assert result.summary.keys() == own.summary.keys()
        assert [event["event"] for event in result.events] == [event["event"] for event in own.events]


@pytest.fixture
def pass_sizes(monkeypatch):
    sizes, run_pass = [], one_pass._run_pass
    monkeypatch.setattr(one_pass, "_run_pass", lambda plans, *rest: sizes.append(len(plans)) or run_pass(plans, *rest))
    return sizes


def test_a_sweep_shares_passes_among_the_points_that_are_alike(pass_sizes):
    sweep = {"faults.0.nodes": [[1], [4], [9]], "seed": [1, 2], "algorithm.step": [0.3, 0.6]}
    scenario = small({"run.rounds": 20}, faults=[{"kind": "crash", "nodes": [1]}], sweep=sweep)
    points = netsim.run(scenario).points
    assert pass_sizes == [6, 6]
    alone = [netsim.run(scenario, settings={"sweep": {}} | point.settings).summary["working_mse"] for point in points]
    np.testing.assert_allclose([point.working_mse for point in points], alone, rtol=1e-10)


@dataclass(frozen=True)
class Breaks(netsim.Fault):
    really: bool

    def drop(self, round_, links):
        return 1 // (not self.really) == 0


def test_a_point_that_diverges_or_fails_leaves_the_others_alone(pass_sizes):
    steps = netsim.run(small(sweep={"algorithm.step": [0.5, 500.0]})).points
    faults = small(faults=[{"kind": Breaks, "really": False}], sweep={"faults.0.really": [False, True]})
    first, second = netsim.run(faults).points
    assert pass_sizes == [2, 2]
    assert [point.status for point in (*steps, first, second)] == ["done", "diverged", "done", "failed"]
    assert steps[1].reason == netsim.run(small({"algorithm.step": 500.0})).summary["warnings"][-1]
    assert "ZeroDivisionError" in second.reason
