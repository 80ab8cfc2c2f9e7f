"""Designs with `cost`, `budget` and `min_distance`, against trying every set."""

from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

import netsim
from tests.support.fields import field, with_kernel
from tests.support.scenarios import small

NODES = 14


def costs(seed):
    return np.random.default_rng(seed).integers(1, 6, NODES).astype(float)


def every_set(cost, budget):
    every = (list(each) for size in range(1, NODES + 1) for each in combinations(range(NODES), size))
    return [each for each in every if cost[each].sum() <= budget]


def blue(plan, nodes):
    rows = plan.basis[nodes]
    return 0.01 * np.trace(np.linalg.inv(rows.T @ rows)) if np.linalg.matrix_rank(rows, 1e-8) == 3 else np.inf


def planned(**sampling):
    plan = netsim.plan(small(sampling=sampling, algorithm={"kind": "blue"}))
    return plan, np.flatnonzero(plan.probability)


@pytest.mark.parametrize("method", ["greedy", "convex"])
@pytest.mark.parametrize("seed", range(4))
def test_a_budget_buys_nearly_the_best_set_and_the_bound_holds(method, seed):
    cost = costs(seed)
    plan, chosen = planned(method=method, cost=cost, budget=10)
    best = min(blue(plan, each) for each in every_set(cost, 10))
    sampling = plan.summary["sampling"]
    assert sampling["cost"] == cost[chosen].sum() <= 10
    assert 0.7 * best < sampling["bound"] <= best * (1 + 1e-9) and blue(plan, chosen) <= 1.02 * best


def test_the_sparse_design_seeks_the_cheapest_set_that_meets_its_target():
    cost = costs(0)
    plan, chosen = planned(method="sparse", cost=cost, target_mse=0.07)
    assert blue(plan, chosen) <= 0.07
    assert not any(blue(plan, each) <= 0.07 for each in every_set(cost, cost[chosen].sum() - 1))


@pytest.mark.parametrize("method", ["greedy", "convex", "random"])
def test_the_least_distance_is_kept(method):
    points = np.random.default_rng(0).random((NODES, 2))
    scenario = small(graph={"points": points, "neighbours": 4}, algorithm={"kind": "blue"})
    keys = {"sampling": {"method": method, "size": 4, "min_distance": 0.4}}
    plan = netsim.plan(scenario, settings=keys)
    chosen = np.flatnonzero(plan.probability)
    assert len(chosen) == 4 and pdist(points[chosen]).min() >= 0.4
    allowed = [list(each) for each in combinations(range(NODES), 4) if pdist(points[list(each)]).min() >= 0.4]
    assert method == "random" or blue(plan, chosen) <= 1.02 * min(blue(plan, each) for each in allowed)


def test_the_distance_is_in_kilometres_on_the_globe_and_in_edges_without_positions():
    on_equator = {"name": list("abcdefg"), "lon": np.arange(7.0), "lat": np.zeros(7)}  # 111.2 km apart
    sampling = {"method": "greedy", "size": 3}
    for graph, kept, too_far in (
        ({"points": pd.DataFrame(on_equator), "neighbours": 2}, 333, 334),
        (nx.path_graph(7), 3, 3.1),
    ):
        scenario = small(graph=graph, sampling=sampling, algorithm={"kind": "blue"})
        plan = netsim.plan(scenario, settings={"sampling.min_distance": kept})
        assert np.flatnonzero(plan.probability).tolist() == [0, 3, 6]
        with pytest.raises(netsim.InputError, match="no set of 3 sensors was found that keeps min_distance"):
            netsim.plan(scenario, settings={"sampling.min_distance": too_far})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cost": 5, "budget": 4}, "budget of 4 is below every cost: the cheapest sensor costs 5"),
        ({"cost": 5, "budget": 11}, "takes at least 3 sensors"),
        ({"cost": 5, "budget": 9, "include": [1, 2]}, "include cost 10, more than the budget of 9"),
        ({"cost": [0] + [5] * 13, "budget": 4, "include": [1]}, "the cheapest further sensor costs 5"),
        ({"budget": 9, "size": 4}, "budget takes the place of size"),
    ],
)
def test_limits_that_cannot_be_met(keys, message):
    with pytest.raises(netsim.InputError, match=message):
        planned(method="greedy", **keys)


def test_the_next_sensors_go_where_they_lower_the_true_error_most():
    points, values, covariance = field(nodes=28, lasting=0)
    order = np.argsort(points[:, 0])  # so that the present sensors are all in the west
    points, values, covariance = points[order], values[:, order], covariance[np.ix_(order, order)]
    values[:, 16:] = np.nan
    present = list(range(16))
    cost = np.r_[np.zeros(16), np.random.default_rng(0).integers(1, 4, 12)]
    plan = netsim.plan(
        with_kernel(points, values, sampling={"method": "greedy", "include": present, "cost": cost, "budget": 5})
    )

    def left(further):
        sensors = [*present, *further]
        cross = covariance[sensors]
        return np.trace(covariance - cross.T @ np.linalg.solve(covariance[np.ix_(sensors, sensors)], cross))

    added = np.flatnonzero(plan.probability)[16:]
    sets = [each for size in range(1, 6) for each in combinations(range(16, 28), size) if cost[list(each)].sum() <= 5]
    assert cost[added].sum() <= 5 and left(added) < 1.1 * min(map(left, sets))
    sampling = plan.summary["sampling"]
    assert sampling["posterior_bound"] < sampling["posterior_variance"] == pytest.approx(left(added), rel=0.35)
    assert any("has no values at" in text for text in plan.warnings)
