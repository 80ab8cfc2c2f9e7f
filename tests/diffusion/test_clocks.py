"""Nodes on their own clocks, against a plain event loop and against the rounds without clocks."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netsim
from netsim.diffusion.clocks import ClockSpec
from netsim.diffusion.kernels import Kernels
from netsim.diffusion.kernels.draws import Draws
from netsim.planning.inputs.setup import Setup
from tests.support.event_loop import assert_equals_the_event_loop
from tests.support.fake_link import run_by_trials, run_sharded
from tests.support.properties import examples
from tests.support.scenarios import EVERY_FAULT, assert_same_run, decibels, predicted, small

PERIODS = [0.1, 0.3, 0.25, 0.1, 0.7, 0.1, 0.2, 0.1, 0.13, 0.1, 0.4, 0.1, 0.1, 0.6]
UNEVEN = {"resolution": 0.1, "period": PERIODS}
CLOCKS = {
    "periods": UNEVEN,
    "latency": {"resolution": 0.1, "latency": 0.3},
    "a latency for each link": UNEVEN | {"latency": {"links": [(1, 2, 0.25), (2, 1, 0.1), (7, 8, 3.0), (9, 14, 0.6)]}},
    "messages that overtake": UNEVEN | {"latency": [0.0, 0.55]},
    "jitter": UNEVEN | {"jitter": [1.0, 0.0] * 3 + [0.3] * 8, "latency": 0.1},
    "ages past a byte": {"resolution": 0.1, "period": 0.2, "latency": {"links": [(1, 2, 0.5), (2, 1, 13.0)]}},
}
THREE_SHARDS, EACH_NODE = [node % 3 for node in range(14)], list(range(14))


def clocked(clocks, settings=None, **tables):
    return small(
        {"algorithm.start": "zero", "run.rounds": 50, "run.trials": 2} | (settings or {}), clocks=clocks, **tables
    )


@pytest.mark.parametrize("name", CLOCKS)
def test_every_implementation_and_placement_equals_the_event_loop(name):
    is_long = name == "ages past a byte"
    settings = {"run.rounds": 140, "run.trials": 1} if is_long else {}
    plan = netsim.plan(clocked(CLOCKS[name], settings))
    whole = run_sharded(plan, [0] * 14)
    assert_equals_the_event_loop(whole, plan)
    compiled = netsim.run(clocked(CLOCKS[name], settings | {"run.implementation": "compiled"}))
    assert compiled.summary["implementation"] == ("compiled" if is_long else "fused")
    resharded = run_sharded(plan, THREE_SHARDS, EACH_NODE, fail_at=[plan.setup.rounds - 15])
    for other in (compiled, resharded, run_by_trials(plan, 2, 1, fail_at=[23])):
        assert_same_run(whole, other)
        assert whole.summary["message_ages"] == other.summary["message_ages"]


@pytest.mark.parametrize("implementation", ["reference", "compiled"])
@pytest.mark.parametrize("name", ["periods", "messages that overtake", "jitter"])
def test_with_loss_and_a_crash_too(name, implementation):
    faults = [{"kind": "loss", "probability": 0.4}, {"kind": "crash", "nodes": [2, 4], "from": 11, "until": 28}]
    scenario = clocked(CLOCKS[name], {"run.implementation": implementation, "run.trials": 5}, faults=faults)
    plan = netsim.plan(scenario)
    drops = Draws(scenario.seed, "fault/loss.0/link", plan.setup.network.ids, 5, Kernels())
    assert_equals_the_event_loop(
        netsim.run(scenario),
        plan,
        loses=lambda trial: lambda round_, link: drops.uniform(round_)[link, trial] < 0.4,
        is_down=lambda trial: lambda round_, node: node in (1, 3) and 11 <= round_ <= 28,
    )


@examples(25)
@given(
    st.lists(st.integers(10, 60), min_size=14, max_size=14),
    st.sampled_from([0.0, 0.2, 1.0]),
    st.lists(st.integers(0, 40), min_size=2, max_size=2).map(sorted),
    st.sampled_from([0.003, 0.1, 7.0]),
)
def test_random_clocks_equal_the_event_loop(tenths, jitter, latency, resolution):
    clocks = {"resolution": resolution, "jitter": jitter}
    clocks |= {
        key: [each * resolution / 10 for each in values] for key, values in (("period", tenths), ("latency", latency))
    }
    plan = netsim.plan(clocked(clocks, {"run.rounds": 24, "run.trials": 1}))
    if plan.setup.clock_spec:
        assert_equals_the_event_loop(run_sharded(plan, THREE_SHARDS), plan)


EVEN = {
    "nothing else": {},
    "every fault": {"faults": EVERY_FAULT},
    "a radio": {
        "faults": EVERY_FAULT[:5],
        "radio": {"profile": "cc2420", "retries": 1, "battery": 0.004, "round_seconds": 0.01},
    },
    "a trigger and exchanges": {"faults": EVERY_FAULT[:3], "algorithm": {"trigger": 0.02, "exchanges": 2}},
    "a defence": {"faults": EVERY_FAULT[3:], "network": {"combination": "relative-variance", "availability": 0.7}},
}


@pytest.mark.parametrize("name", EVEN)
def test_even_clocks_give_the_numbers_without_clocks(name, monkeypatch):
    without, even = (
        small({"run.rounds": 50}, **EVEN[name], **more)
        for more in ({}, {"clocks": {"resolution": 0.01, "period": 0.01}})
    )
    expected = netsim.run(without)
    assert_same_run(expected, netsim.run(even), 0)
    # Planning leaves such clocks out of the rounds. They change nothing if they are simulated, either.
    simulated = ClockSpec(np.ones(14), np.zeros(14), np.zeros(40), np.zeros(40), oldest=1)
    monkeypatch.setattr(Setup, "clock_spec", simulated)
    found = netsim.run(even)
    assert_same_run(expected, found)
    assert found.summary["message_ages"]["counts"][0] > 0


@pytest.mark.parametrize("name", EVEN)
def test_uneven_clocks_are_the_same_on_every_placement(name):
    tables = EVEN[name] | (
        {"radio": EVEN[name]["radio"] | {"round_seconds": 0.1, "battery": 0.01}} if "radio" in name else {}
    )
    plan = netsim.plan(small({"run.rounds": 50}, **tables, clocks=CLOCKS["jitter"] | {"latency": [0, 0.25]}))
    whole = run_sharded(plan, [0] * 14)
    assert_same_run(whole, run_sharded(plan, THREE_SHARDS, [node // 7 for node in EACH_NODE], fail_at=[17, 46]))
    assert_same_run(whole, run_by_trials(plan, 3, 2, fail_at=[30]))


def test_a_fused_run_resumes_in_the_reference_and_with_more_rounds(tmp_path):
    def scenario(rounds, implementation):
        settings = {"run.rounds": rounds, "run.implementation": implementation, "run.checkpoint_every": 10}
        return clocked(CLOCKS["jitter"] | {"latency": [0, 0.35]}, settings, faults=[EVERY_FAULT[4]])

    netsim.run(scenario(20, "compiled"), out=tmp_path, report=False)
    netsim.run(scenario(40, "reference"), out=tmp_path, resume=True, report=False)
    resumed, whole = (
        netsim.run(scenario(60, "compiled"), out=tmp_path, resume=True, report=False),
        netsim.run(scenario(60, "auto")),
    )
    assert_same_run(whole, resumed)
    assert whole.summary["message_ages"] == netsim.load(tmp_path).summary["message_ages"]


def test_a_slow_node_loses_no_messages_and_is_not_taken_for_dead():
    sampling = {"method": "probabilistic", "target_rate": 0.999, "target_mse": 10, "repair": {"every": 3}}
    result = netsim.run(small(clocks={"period": [1] * 13 + [8]}, sampling=sampling))
    assert result.summary["messages"]["lost"] == 0
    assert result.summary["repairs"] == []
    assert result.nodes.sent[-1] == 2 * 3 * 80 // 8


def test_a_delay_fault_adds_to_the_latency():
    delayed = netsim.run(clocked(UNEVEN | {"latency": 0.1}, faults=[{"kind": "delay", "rounds": 2}]))
    np.testing.assert_allclose(delayed.curves.mse, netsim.run(clocked(UNEVEN | {"latency": 0.3})).curves.mse, 1e-12)


def test_a_radio_bills_a_node_only_for_its_own_acts():
    radio = {"profile": "cc2420", "receive_power": 0, "idle_power": 0, "sample_energy": 1e-3}
    energy = [
        netsim.run(small({"sampling.probability": 1}, radio=radio, clocks={"period": each})).nodes.energy
        for each in (1, 4)
    ]
    np.testing.assert_allclose(energy[1], energy[0] / 4)


def test_a_centralised_rule_gets_the_samples_of_the_same_clocks():
    central, diffusing = (netsim.run(clocked(CLOCKS["jitter"], {"algorithm.kind": kind})) for kind in ("lms", "atc"))
    np.testing.assert_array_equal(central.nodes.samples, diffusing.nodes.samples)


def test_a_fixed_latency_has_an_exact_theory():
    latency = {"file": [0, 1, 2, 3, 0, 1, 2] * 2}
    result = netsim.run(predicted({"run.trials": 600}, clocks={"latency": latency}))
    assert np.abs(decibels(result.curves.mse / result.curves.theory_mse)).max() < 0.6
    assert decibels(result.curves.mse[40] / netsim.plan(predicted()).theory.curve[40]) > 2
