"""Bands that hold at each node, bounds, and the true cause of a poor score."""

import csv

import numpy as np
import pytest

import netsim
from tests.support.recordings import drawn, gaussian_field, with_prior

pytestmark = pytest.mark.usefixtures("shared_planning")


def on_field(values, places, settings=None, **tables):
    settings = {"sampling.size": 3, "basis.bandwidth": 6} | (settings or {})
    return with_prior(values, settings, graph={"points": places, "neighbours": 5}, **tables)


def coverage_by_hand(result, values):
    half = len(values) // 2
    return (np.abs(result.estimates.values - values) <= 1.6448536 * result.estimates.std)[half:].mean(axis=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spread", "algorithm"), [(1, {"kind": "kalman"}), (100, {"kind": "kalman"}), (100, {"kind": "diffusion-kalman"})]
)
def test_every_nodes_band_holds(spread, algorithm):
    values, places = gaussian_field(seed=50, spread=spread)
    result = netsim.run(on_field(values, places, algorithm=algorithm))
    held = coverage_by_hand(result, values)
    assert held.min() >= 0.85 and held.max() <= 0.95 and not result.summary["warnings"]
    np.testing.assert_allclose(result.nodes.coverage, held)
    scored = held[result.nodes.probability == 0]
    assert result.summary["recording"]["held_out"]["coverage_range"] == pytest.approx([scored.min(), scored.max()])


def test_the_worst_node_is_named(here):
    values, places = gaussian_field(seed=1, readings=600)
    node = int(np.flatnonzero(netsim.plan(on_field(values, places)).probability == 0)[2])
    values[300:, node] += np.random.default_rng(0).normal(0, 2, 300)
    result = netsim.run(on_field(values, places), out="out", report=False)
    assert any(f"held least often at {node} (" in warning for warning in result.summary["warnings"])
    with (here / "out/nodes.csv").open() as file:
        assert float(list(csv.DictReader(file))[node]["coverage"]) == coverage_by_hand(result, values)[node] < 0.7


def test_a_node_that_is_constant_in_training_counts_as_unseen():
    stuck, unseen = drawn(), drawn()
    stuck[:150, 7], unseen[:150, 7] = stuck[0, 7], np.nan
    result = netsim.run(with_prior(stuck))
    np.testing.assert_array_equal(result.estimates.values, netsim.run(with_prior(unseen)).estimates.values)
    assert "constant at 1 node (7)" in result.summary["warnings"][0] and result.nodes.coverage[7] > 0.8


def warnings_of(values, settings=None):
    return "\n".join(netsim.run(with_prior(values, settings)).summary["warnings"])


SENSORS = {"sampling.method": "given", "sampling.nodes": [0, 5, 9, 18, 23], "sampling.size": "bandwidth"}


@pytest.mark.parametrize("node", [7, 9], ids=["elsewhere", "at a sensor"])
@pytest.mark.parametrize(
    ("readings", "value", "said"),
    [
        (np.s_[200:215], 0, "zeros look like outages"),
        (np.s_[220], 850, "spike of 850 at {} in reading 221"),
        (np.s_[220], 65, "spike of 65 at {} in reading 221"),
        (np.s_[180:], 29.5, "{} is stuck at 29.5 in readings 181 to 300"),
    ],
)
def test_a_fault_of_the_data_is_named_as_the_cause(node, readings, value, said):
    values = drawn()
    values[readings, node] = value
    found = warnings_of(values, SENSORS)
    assert said.format(node) in found and "apart from what this touches" in found and "Try " not in found


def test_a_spike_in_the_readings_that_a_basis_is_learnt_from():
    values = drawn()
    values[20, 7] = 850
    plan = netsim.plan({"signal": {"file": values}, "basis": {"learn": 150}, "algorithm": {"kind": "blue"}})
    assert "spike of 850 at 7 in reading 21" in " ".join(plan.warnings)


def test_a_sensor_that_falls_silent():
    values = drawn()
    values[200:, 9] = np.nan
    assert "a sensor falls silent: 9 from reading 201 on" in warnings_of(values, SENSORS)


def test_ordinary_recordings_are_not_suspected():
    assert not warnings_of(drawn(gaps=0.3)) and not warnings_of(drawn().round())
    assert "outage" not in warnings_of((drawn() - 20).round(1))


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["kalman", "diffusion-kalman", "atc"])
def test_bounds(here, algorithm):
    rain = np.maximum(drawn() - 20.5, 0)
    free = netsim.run(with_prior(rain, {"algorithm.kind": algorithm}))
    found = "\n".join(free.summary["warnings"])
    assert "never below 0" in found and "bounds = { lower = 0 }" in found and "outage" not in found
    bounded = with_prior(rain, {"algorithm.kind": algorithm, "signal.bounds": {"lower": 0, "upper": 9}})
    netsim.run(bounded, out="out", report=False)
    result = netsim.load("out")
    np.testing.assert_allclose(result.estimates.values, np.clip(free.estimates.values, 0, 9), atol=1e-12)
    np.testing.assert_allclose(result.curves.mse[1:], ((result.estimates.values - rain) ** 2).sum(axis=1))
    if algorithm != "atc":
        lower, upper = result.estimates.band()
        assert lower.min() == 0 and (upper - lower > 0).all()
        np.testing.assert_array_equal(np.loadtxt("out/estimates_lower.csv", delimiter=",", skiprows=1), lower)
