"""`basis.kernel`: estimates, bands and the error to expect at places without a history."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netsim
from benchmarks.new_places import scenarios
from netsim.priors.left_out import LeaveOneOut
from netsim.priors.spatial.kernels import DistanceCorrelation, Frame, Kernel, Sites
from netsim.priors.spatial.kriging import Kriging
from tests.support.fields import best_rmse, field, with_kernel
from tests.support.properties import examples
from tests.support.scenarios import data


def held_out(scenario):
    summary = netsim.run(scenario).summary
    return summary["recording"]["held_out"] | {"expected": summary["signal"]["expected_rmse"]}


def sites(points):
    nothing = np.zeros((len(points), 0))
    return Sites(np.column_stack([points, np.zeros(len(points))]), nothing, nothing)


@given(st.integers(0, 10_000), st.floats(0.3, 2), st.floats(-1, 1))
@examples(20)
def test_kriging_solves_the_system_with_a_lagrange_multiplier(seed, exponent, stretch):
    places = sites(np.random.default_rng(seed).random((9, 2)))
    kernel = Kernel(((2.0, DistanceCorrelation("power", 0.5, exponent, stretch)),), 0.1)
    covariance = kernel.among(places)
    system = np.block([[covariance[:8, :8], np.ones((8, 1))], [np.ones(8), 0]])
    solution = np.linalg.solve(system, [*covariance[:8, 8], 1])
    weights, variance = Kriging(kernel, places[:8]).weights(places[8:])
    assert weights[0] == pytest.approx(solution[:8])
    assert variance[0] == pytest.approx(2.1 - solution @ [*covariance[:8, 8], 1])
    precision = Kriging(kernel, places).precision  # which leaves each place out at once
    assert -precision[8, :8] / precision[8, 8] == pytest.approx(solution[:8])
    assert 1 / precision[8, 8] == pytest.approx(variance[0])


def test_leaving_out_with_gaps_equals_a_plain_loop():
    _, values, covariance = field(nodes=7, readings=20)
    values[np.random.default_rng(0).random(values.shape) < 0.3] = np.nan
    errors, variances = LeaveOneOut.of(np.full(7, 10.0), covariance).errors(values)
    assert (np.isnan(errors) == np.isnan(values)).all()
    for reading, node in np.argwhere(~np.isnan(values)):
        others = [other for other in range(7) if other != node and not np.isnan(values[reading, other])]
        weights = np.linalg.solve(covariance[np.ix_(others, others)], covariance[others, node])
        assert errors[reading, node] == pytest.approx(
            values[reading, node] - 10 - weights @ (values[reading, others] - 10)
        )
        assert variances[reading, node] == pytest.approx(covariance[node, node] - weights @ covariance[others, node])


def test_on_the_globe_distances_are_true_across_the_date_line_and_near_the_pole():
    coordinates = np.array([[179.5, 0], [-179.5, 0], [0, 89.5], [180, 89.5]])
    frame = Frame.about(coordinates, geographic=True)
    positions = frame.positions(coordinates) * frame.unit
    assert np.linalg.norm(positions[::2] - positions[1::2], axis=1) == pytest.approx(111.2, rel=1e-3)


@pytest.mark.parametrize(("exponent", "within"), [(1, 1.1), (2, 1.5)])
def test_the_error_is_near_that_of_the_true_kernel_and_is_foreseen(exponent, within):
    points, values, covariance = field(nodes=70, exponent=exponent, lasting=0)
    found = held_out(with_kernel(points, values, 45))
    assert found["rmse"] < within * best_rmse(covariance, 45)
    assert found["rmse"] < 1.02 * found["kriging_rmse"] < found["idw_rmse"] < found["mean_rmse"]
    assert 0.8 < found["coverage"] < 0.97 and 1 / 1.5 < found["expected"] / found["rmse"] < 1.5


def test_the_plain_alternatives_equal_a_plain_loop():
    points, values, _ = field(readings=20)
    values[15, :4] = np.nan
    nearby, mean = [], []
    for reading in values[10:]:
        seen = np.flatnonzero(~np.isnan(reading[:25]))
        for node in range(25, 40):
            weights = 1 / ((points[seen] - points[node]) ** 2).sum(axis=1)
            nearby.append(np.average(reading[seen], weights=weights) - reading[node])
            mean.append(reading[seen].mean() - reading[node])
    found = held_out(with_kernel(points, values))
    assert [found["idw_rmse"], found["mean_rmse"]] == pytest.approx(np.sqrt(np.mean(np.square([nearby, mean]), axis=1)))


@pytest.mark.parametrize("keys", [{}, {"basis.learn": "all"}, {"basis.kernel": "graph"}])
def test_a_hidden_node_s_readings_change_no_estimate(keys):
    points, values, _ = field(readings=40)
    changed = values.copy()
    changed[:, 25:] = np.random.default_rng(1).normal(500, 100, (40, 15))
    changed[::2, 30] = changed[:, 31] = np.nan
    one, other = (netsim.run(with_kernel(points, each, settings=keys)) for each in (values, changed))
    assert np.array_equal(one.estimates.values, other.estimates.values)
    assert np.array_equal(one.estimates.std, other.estimates.std)
    assert one.summary["signal"]["expected_rmse"] == other.summary["signal"]["expected_rmse"]


def test_without_a_kernel_too_only_the_sensors_are_learnt_from():
    points, values, _ = field(readings=60)
    basis = {"learn": 30, "prior": True, "learn_at": "sensors"}
    one, other = (netsim.run(with_kernel(points, values + (np.arange(40) >= 25) * by, basis=basis)) for by in (0, 99))
    assert np.array_equal(one.estimates.values, other.estimates.values)


def test_a_single_reading_is_enough():
    points, values, covariance = field(nodes=160, readings=1, lasting=0)
    found = held_out(with_kernel(points, values, 80, {"basis.learn": "all"}))
    assert found["rmse"] < 1.3 * best_rmse(covariance, 80) and 0.78 < found["coverage"] < 0.99


def test_a_history_helps_the_nodes_that_have_one():
    points, values, _ = field(lasting=0)
    values += np.random.default_rng(0).normal(0, 2, 40)  # each node has an offset that no kernel can tell
    partial = values.copy()
    partial[:100, 32:] = np.nan
    none, some, every = (
        netsim.run(with_kernel(points, each, settings={"basis.learn_at": at}))
        for each, at in ((values, "sensors"), (partial, "all"), (values, "all"))
    )
    assert [run.summary["kernel"]["histories"] for run in (none, some, every)] == [25, 32, 40]

    def rmse(run, nodes):
        return np.sqrt(np.mean((run.estimates.values - values)[100:, nodes] ** 2))

    assert rmse(some, slice(25, 32)) < 0.5 * rmse(none, slice(25, 32))
    assert rmse(every, slice(32, 40)) < 0.5 * rmse(some, slice(32, 40))
    std = some.estimates.std[100:].mean(axis=0)
    assert std[25:32].max() < std[32:].min()


def test_anisotropy_is_found_and_pays():
    points, values, covariance = field(nodes=70, scale=(4, 1), length=0.8, lasting=0)
    summary = netsim.run(with_kernel(points, values, 45)).summary
    found = summary["recording"]["held_out"]
    assert summary["kernel"]["anisotropy"] == pytest.approx(4, rel=0.25)
    assert found["rmse"] < min(1.07 * best_rmse(covariance, 45), 0.95 * found["kriging_rmse"])


def test_an_attribute_explains_the_mean_and_an_idle_one_is_left_out():
    points, values, _ = field(lasting=0.2)
    elevation, idle = np.random.default_rng(0).uniform(0, 2000, (2, 40))
    table = {"name": list(map(str, range(40))), "x": points[:, 0], "y": points[:, 1], "elev": elevation, "idle": idle}
    summary = netsim.run(with_kernel(pd.DataFrame(table), values - 0.0065 * elevation)).summary
    assert summary["kernel"]["trend"] == {"elev": pytest.approx(-0.0065, rel=0.05)}
    assert summary["recording"]["held_out"]["rmse"] < 0.25 * summary["recording"]["held_out"]["kriging_rmse"]


def test_a_kernel_over_the_graph_needs_no_positions():
    graph = nx.convert_node_labels_to_integers(nx.connected_watts_strogatz_graph(60, 4, 0.2, seed=1))
    order = np.random.default_rng(0).permutation(60)
    adjacency = nx.to_numpy_array(graph)[np.ix_(order, order)]
    covariance = np.linalg.matrix_power(np.linalg.inv(0.5 * np.eye(60) + np.diag(adjacency.sum(1)) - adjacency), 2)
    values = np.random.default_rng(1).multivariate_normal(np.zeros(60), covariance, 200)
    summary = netsim.run(with_kernel(None, values, 40, graph={"file": adjacency})).summary
    assert summary["kernel"]["over"] == ["graph"]
    assert summary["recording"]["held_out"]["rmse"] < 1.1 * best_rmse(covariance, 40)


def test_the_bands_and_the_expected_error_follow_errors_that_double_after_training():
    points, values, _ = field(nodes=60, readings=400, lasting=0)
    drifted = values.copy()
    drifted[200:] = 10 + 2 * (values[200:] - 10)
    before, after = (held_out(with_kernel(points, each, 40)) for each in (values, drifted))
    assert after["rmse"] == pytest.approx(2 * before["rmse"], rel=0.05)
    assert 0.84 < after["coverage"] < 0.95
    assert after["expected"] / after["rmse"] == pytest.approx(before["expected"] / before["rmse"], rel=0.05)


@pytest.mark.parametrize("kind", ["flood", "diffusion-kalman", "consensus-kalman"])
def test_the_network_s_filters_come_near_the_centre(kind):
    points, values, _ = field(nodes=24, readings=30, exponent=2, length=0.7)
    central = held_out(with_kernel(points, values, 16))
    in_network = held_out(with_kernel(points, values, 16, algorithm={"kind": kind, "exchanges": 30}))
    assert in_network["rmse"] < (1 + 1e-6 if kind == "flood" else 1.15) * central["rmse"]


def test_too_little_for_a_kernel_is_refused():
    points, values, _ = field(readings=20)
    with pytest.raises(netsim.InputError, match=r"at least three sensors.*are 2 such nodes"):
        netsim.plan(with_kernel(points, values, 2))
    with pytest.raises(netsim.InputError, match="every training value is 3"):
        netsim.plan(with_kernel(points, np.full_like(values, 3)))
    with pytest.raises(netsim.InputError, match="in no training reading do two sensors differ"):
        netsim.plan(with_kernel(points, values[:, :1].repeat(40, axis=1)))
    with pytest.raises(netsim.InputError, match='"distance" needs coordinates'):
        netsim.plan(with_kernel(None, values, graph={"file": 1 - np.eye(40)}, settings={"basis.kernel": "distance"}))
    with pytest.raises(netsim.InputError, match="sensors that are known before the design"):
        with_kernel(points, values, sampling={"method": "greedy", "size": 5})


def test_three_sensors_and_two_at_one_place_work():
    points, values, _ = field(readings=30)
    assert np.isfinite(held_out(with_kernel(points, values, 3))["rmse"])
    points[1] = points[0]
    assert held_out(with_kernel(points, values))["rmse"] < 1


@pytest.mark.parametrize("noise", [0, 0.05])
def test_sensors_in_pairs_do_not_vouch_for_each_other(noise):
    points, values, _ = field(nodes=60)
    alone = held_out(with_kernel(np.delete(points, np.s_[15:30], 0), np.delete(values, np.s_[15:30], 1), 15))
    points[15:30], values[:, 15:30] = points[:15], values[:, :15] + np.random.default_rng(0).normal(0, noise, (200, 15))
    found = held_out(with_kernel(points, values, 30))
    assert found["rmse"] < 1.02 * alone["rmse"] and 0.8 < found["coverage"] < 0.97
    assert found["expected"] == pytest.approx(alone["expected"], rel=0.05)


def test_the_bands_of_one_reading_of_few_sensors_hold_on_average():
    fields = [field(seed, readings=1, lasting=0) for seed in range(25)]
    found = [held_out(with_kernel(each.points, each.values, 14, {"basis.learn": "all"})) for each in fields]
    assert 0.83 < np.mean([each["coverage"] for each in found]) < 0.97
    assert 0.75 < np.median([each["rmse"] / each["expected"] for each in found]) < 1.2


def test_by_default_the_nodes_with_readings_are_the_sensors():
    points, values, _ = field(readings=20)
    values[:, 25:] = np.nan
    assert np.flatnonzero(netsim.plan(with_kernel(points, values, sampling={})).probability).tolist() == [*range(25)]


def test_a_place_far_outside_the_sensors_is_warned_of():
    points, values, _ = field(readings=20)
    points[39] = 9, 9
    assert any("1 place (39) lies far outside" in text for text in netsim.plan(with_kernel(points, values)).warnings)


@pytest.mark.slow
def test_the_public_recordings_against_ordinary_kriging():
    kriging = {"city-air": 23.1, "weather": 0.970, "air": 3.07, "traffic": 10.59}
    (folder,) = {data(name).parent for name in kriging}
    ratios = []
    for name, folds in scenarios(folder):
        found = [held_out(netsim.load_scenario(each, {"run.actors": 0})) for each in folds]
        rmse, coverage, expected = (np.mean([each[key] for each in found]) for key in ("rmse", "coverage", "expected"))
        assert 0.82 < coverage < 0.96 and 1 / 1.5 < expected / rmse < 1.5
        ratios.append(rmse / kriging[name])
    assert np.mean(ratios) < 1 and max(ratios) < 1.01
