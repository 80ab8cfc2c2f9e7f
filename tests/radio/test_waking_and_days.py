"""A receiver's waking, the length of a round, and the troubles that a radio is blamed for."""

import numpy as np
import pandas as pd
import pytest

import netsim
from netsim.running.checkpoints import readable_checkpoints, save_checkpoint
from tests.support.recordings import drawn, with_prior
from tests.support.scenarios import small

ONLY_WAKING = {"bit_rate": 1e30, "payload": 100, "send_power": 0, "receive_power": 2, "wake_seconds": 0.001}
GRID_DEGREES = [2, 4, 2, 5, 4, 4, 3, 1, 4, 2, 2, 2, 3, 2]  # of IEEE 14


def dated(values, step="15min"):
    return pd.DataFrame(values, pd.date_range("2024-01-01", periods=len(values), freq=step, name="time"))


@pytest.mark.parametrize("kind", ["atc", "flood", "gossip"])
def test_a_node_wakes_on_each_link_in_each_exchange_whether_or_not_a_frame_comes(kind):
    exchanges = 1 if kind == "gossip" else 3
    scenario = small({"algorithm.kind": kind, "algorithm.exchanges": exchanges}, radio=ONLY_WAKING)
    expected = 2 * 0.001 * 80 * exchanges * np.array(GRID_DEGREES)
    np.testing.assert_allclose(netsim.run(scenario).nodes.energy, expected)
    np.testing.assert_allclose(netsim.plan(scenario).energy.by_node, expected)


def test_collect_wakes_for_a_nodes_children_alone():
    scenario = small({"algorithm.kind": "collect", "algorithm.exchanges": 4}, radio=ONLY_WAKING)
    plan = netsim.plan(scenario)
    children = np.array([list(plan.paths.parents).count(node) for node in range(14)])
    np.testing.assert_allclose(netsim.run(scenario).nodes.energy, 2 * 0.001 * 80 * 4 * children, atol=1e-12)
    np.testing.assert_allclose(plan.energy.by_node, 2 * 0.001 * 80 * 4 * children, atol=1e-12)


def test_a_node_that_is_down_does_not_wake_and_its_neighbours_still_do():
    scenario = small(radio=ONLY_WAKING, faults=[{"kind": "crash", "nodes": [2], "from": 21}])
    expected = 2 * 0.001 * np.array(GRID_DEGREES) * ([80, 20] + [80] * 12)
    np.testing.assert_allclose(netsim.run(scenario).nodes.energy, expected)
    np.testing.assert_allclose(netsim.plan(scenario).energy.by_node, expected)


def test_nobody_wakes_for_a_link_that_is_absent():
    scenario = small({"network.availability": 0.25, "run.trials": 20}, radio=ONLY_WAKING)
    expected = 2 * 0.001 * 80 * 40 * 0.25
    assert netsim.plan(scenario).summary["energy"]["total"] == pytest.approx(expected)
    assert netsim.run(scenario).summary["energy"]["total"] == pytest.approx(expected, rel=0.03)


def test_the_plan_says_what_is_not_billed():
    assert "not billed: waking to listen" in repr(netsim.plan(small(radio="cc2420")))
    assert "1 ms of listening" in repr(netsim.plan(small(radio=ONLY_WAKING)))


@pytest.mark.parametrize(
    ("settings", "seconds"), [({}, 900), ({"signal.hold": 3}, 300), ({"radio.round_seconds": 5}, 5)]
)
def test_a_round_is_as_long_as_a_recordings_times_say(settings, seconds):
    radio = {"profile": "cc2420", "send_power": 0, "receive_power": 0, "battery": 20_000}
    plan = netsim.plan(with_prior(dated(drawn(60)), {"algorithm.kind": "collect"} | settings, radio=radio))
    energy = plan.summary["energy"]
    assert energy["lifetime"] == np.ceil(20_000 / 0.0014 / seconds)
    assert energy["lifetime_days"] == pytest.approx(20_000 / 0.0014 / 86_400, rel=1e-3)
    assert "(165 days)" in repr(plan) and not any("round_seconds" in warning for warning in plan.warnings)


def test_a_recording_without_times_gets_a_warning():
    plan = netsim.plan(with_prior(drawn(60), {"algorithm.kind": "collect"}, radio="cc2420"))
    assert any("Set radio.round_seconds" in warning for warning in plan.warnings)


def test_empty_batteries_are_named_as_the_cause_of_poor_estimates():
    radio = {
        "profile": "cc2420",
        "send_power": 0,
        "receive_power": 0,
        "idle_power": 1,
        "round_seconds": 1,
        "battery": 62,
    }
    result = netsim.run(with_prior(drawn(120), {"algorithm.kind": "collect", "algorithm.exchanges": 9}, radio=radio))
    (warning,) = (each for each in result.summary["warnings"] if "plain mean" in each)
    assert "run out in round 62" in warning and "exchanges" not in warning


@pytest.mark.parametrize(
    ("kind", "unit", "bits", "is_lost"),
    [
        ("diffusion-kalman", 1e4, 16, True),
        ("diffusion-kalman", 1e4, 32, False),
        ("diffusion-kalman", 1, 16, False),
        ("flood", 1e-9, 16, True),
        ("flood", 1, 16, False),
    ],
)
def test_numbers_too_small_for_the_radio_are_named(kind, unit, bits, is_lost):
    radio = {"profile": "cc2420", "number_bits": bits}
    scenario = with_prior(unit * drawn(100), {"algorithm.kind": kind, "algorithm.exchanges": 5}, radio=radio)
    warnings = netsim.run(scenario).summary["warnings"]
    assert any("round to 0" in each and "radio.number_bits" in each for each in warnings) == is_lost


def test_a_checkpoint_that_billed_rounds_of_one_second_is_not_built_on(here):
    radio = {"profile": "cc2420", "battery": 50}
    scenario = with_prior(dated(drawn(60)), {"algorithm.kind": "collect"}, radio=radio)
    netsim.run(scenario, out="out", report=False, settings={"run.rounds": 20})
    for checkpoint in list(readable_checkpoints(here / "out", print)):
        del checkpoint.recorder["subsets"]  # as netsim 0.3 saved it
        save_checkpoint(here / "out", checkpoint)
    resumed = netsim.run(scenario, out="out", report=False, resume=True)
    assert any("begins again" in each for each in resumed.summary["warnings"])
    assert resumed.summary["energy"] == netsim.run(scenario).summary["energy"]
