"""`flood` and `collect`, against the centralised estimators and a plain loop."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netsim
from netsim.diffusion.rules.overview import Routes
from netsim.diffusion.rules.tree import best_parents
from tests.diffusion.test_sharding import HARMFUL, ROUNDS, cases
from tests.support.fake_link import run_sharded
from tests.support.properties import examples
from tests.support.scenarios import assert_same_run, small

SOME_SENSORS = {"method": "greedy", "size": 5, "probability": 0.7}


def recording(hold):
    rng = np.random.default_rng(1)
    values = np.cumsum(rng.normal(size=(60, 3)), axis=0) @ rng.normal(size=(3, 14)) + rng.normal(size=(60, 14))
    values[rng.uniform(size=values.shape) < 0.1] = np.nan
    return {"signal": {"file": values, "hold": hold}, "basis": {"learn": 40, "prior": True}, "run.rounds": 60 * hold}


@pytest.mark.parametrize("kind", ["flood", "collect"])
@pytest.mark.parametrize(
    ("central", "change"),
    [
        ("lms", {"algorithm.step": "auto"}),
        ("lms", {"signal.complex": True, "algorithm.clip": 0.3}),
        ("kalman", {"signal.drift": 0.05, "signal.complex": True}),
        ("kalman", recording(hold=1)),
        ("kalman", recording(hold=3)),
    ],
)
def test_with_enough_exchanges_they_are_the_central_estimator(kind, central, change):
    network = netsim.run(small(change | {"algorithm.kind": kind, "algorithm.exchanges": 5}, sampling=SOME_SENSORS))
    expected = netsim.run(small(change | {"algorithm.kind": central}, sampling=SOME_SENSORS))
    np.testing.assert_allclose(network.curves.mse, expected.curves.mse, rtol=1e-9)
    np.testing.assert_allclose(network.nodes.estimate, expected.nodes.estimate, rtol=1e-9)
    if central == "kalman":
        np.testing.assert_allclose(network.nodes.std, expected.nodes.std, rtol=1e-6)


@pytest.mark.parametrize(("exchanges", "delay"), [(1, 0), (2, 0), (1, 2), (7, 1)])
@pytest.mark.parametrize("kind", ["flood", "collect"])
def test_a_late_sample_is_used_for_the_round_in_which_it_was_taken(kind, exchanges, delay):
    nodes, rounds, sensors, step = 6, 30, [0, 2, 5], 0.6
    values = np.random.default_rng(2).normal(size=(rounds, nodes))
    scenario = small(
        {"run.rounds": rounds, "basis.bandwidth": 2},
        graph=nx.path_graph(nodes),
        signal={"file": values},
        sampling={"method": "given", "nodes": sensors},
        algorithm={"kind": kind, "exchanges": exchanges, "step": step, "start": "zero", "sink": 1},
        faults=[{"kind": "delay", "rounds": delay}] if delay else [],
    )
    basis = netsim.plan(scenario).basis

    def estimate(node, now):
        coefficients = np.zeros(2)
        for taken in range(now + 1):
            hops = {sensor: abs(sensor - node) for sensor in sensors}
            heard = [s for s in sensors if taken + max(0, hops[s] - 1) // exchanges + hops[s] * delay <= now]
            coefficients += step * basis[heard].T @ (values[taken, heard] - basis[heard] @ coefficients)
        return coefficients

    expected = [[basis[i] @ estimate(i if kind == "flood" else 1, now) for i in range(nodes)] for now in range(rounds)]
    np.testing.assert_allclose(netsim.run(scenario).estimates.values, expected, atol=1e-12)


def test_each_sample_crosses_each_link_once_at_twelve_bytes():
    result = netsim.run(small({"algorithm.kind": "flood", "algorithm.exchanges": 6}, sampling=SOME_SENSORS))
    assert result.summary["messages"]["bytes"] == 12 * 40 * result.summary["samples"]
    assert result.summary["messages"]["sent"] < 40 * result.summary["samples"]  # some share a message

    scenario = small({"algorithm": {"kind": "collect", "exchanges": 6, "sink": 1}}, sampling=SOME_SENSORS)
    result = netsim.run(scenario)
    hops = nx.shortest_path_length(nx.from_scipy_sparse_array(netsim.plan(scenario).setup.graph.adjacency), 0)
    assert result.summary["messages"]["bytes"] == 12 * sum(result.nodes.samples[i] * hops[i] for i in hops)


def on_a_ring(**tables):
    sampling = {"method": "given", "nodes": [2]}
    algorithm = {"kind": "collect", "exchanges": 6, "sink": 0}
    usual = {"graph": nx.cycle_graph(7), "sampling": sampling, "algorithm": algorithm}
    return netsim.run(small({"basis.bandwidth": 1, "run.trials": 1, "run.rounds": 40}, **usual | tables))


def test_the_tree_is_mended_some_rounds_after_a_node_dies_and_again_when_it_is_back():
    result = on_a_ring(faults=[{"kind": "crash", "nodes": [1], "from": 10, "until": 25}])
    assert result.curves.sent[1:].tolist() == [2] * 9 + [1] * 5 + [5] * 12 + [2] * 14
    assert np.flatnonzero(result.curves.lost).tolist() == [10, 11, 12, 13, 14]


def test_the_tree_follows_the_best_links(here):
    rows = [f"{a},{b},{0.5 if (a, b) == (2, 1) else 1}" for a, b in nx.cycle_graph(7).to_directed().edges]
    Path("links.csv").write_text("\n".join(["sender,receiver,prr", *rows]))
    result = on_a_ring(network={"file": "links.csv", "delivery": "prr"})
    assert result.nodes.sent.tolist() == [0, 0, 40, 40, 40, 40, 40] and not result.curves.lost.any()


@given(st.integers(0, 999))
@examples(20)
def test_the_paths_are_the_cheapest(seed):
    rng = np.random.default_rng(seed)
    graph = nx.gnp_random_graph(12, 0.3, seed, directed=True)
    targets, sources = np.array(sorted(graph.reverse().edges)).T
    cost, dead = rng.uniform(size=len(sources)), np.append(False, rng.uniform(size=11) < 0.2)
    graph.add_weighted_edges_from(zip(sources, targets, cost, strict=True))
    graph.remove_nodes_from(np.flatnonzero(dead))
    paths = nx.shortest_path(graph, target=0, weight="weight")
    parents = best_parents(Routes(0, sources, targets, cost), dead)
    assert {node: parents[node] for node in graph} == {node: [*paths.get(node, [node]), -1][1] for node in graph}


def test_a_node_that_is_down_keeps_its_estimate_and_then_catches_up():
    change = {"algorithm": {"kind": "flood", "exchanges": 14}, "signal.drift": 0.1}

    def estimates(rounds, faults):
        return netsim.run(small(change | {"run.rounds": rounds}, sampling=SOME_SENSORS, faults=faults)).nodes.estimate

    leaf = int(np.flatnonzero(netsim.plan(small(change, sampling=SOME_SENSORS)).probability == 0)[0])
    crash = [{"kind": "crash", "nodes": [leaf + 1], "from": 11, "until": 20}]
    assert estimates(20, crash)[leaf] == pytest.approx(estimates(10, [])[leaf])
    assert estimates(60, crash)[leaf] == pytest.approx(estimates(60, [])[leaf], rel=1e-6)


@pytest.mark.slow
@examples(40)
@given(
    cases(HARMFUL | {"byzantine": {"mode": st.sampled_from(["bias", "collude"])}}),
    st.sampled_from([("flood", 0), ("flood", 0.1), ("collect", 0), ("collect", 0.1), ("consensus-kalman", 0.1)]),
    st.lists(st.integers(1, ROUNDS), max_size=1),
)
def test_every_sharding_gives_one_finite_result_whatever_fails(case, rule, failures):
    change = {"algorithm.kind": rule[0], "signal.drift": rule[1], "algorithm.trigger": None}
    scenario = netsim.load_scenario(case[0], change)
    whole = netsim.run(scenario)
    assert np.isfinite(whole.curves.mse).all()
    assert_same_run(whole, run_sharded(scenario, *case[1], fail_at=failures), tolerance=1e-8)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"algorithm.sink": 99}, "algorithm.sink: the graph has no node '99'.*leave sink out"),
        ({"algorithm.trigger": 0.1}, "trigger does not apply to collect"),
        ({"sampling.adaptive": True}, "only the sink has one"),
        ({"algorithm.options.horizon": 0}, "horizon must be at least 1"),
        ({"algorithm.options.horizon": 10**9}, "past netsim's limit"),
        ({"run.tick": 0.1}, "cannot run collect"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(netsim.InputError, match=message):
        netsim.plan(small({"algorithm.kind": "collect"} | change))
