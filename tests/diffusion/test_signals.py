"""Clusters, the user's own process and outages, and every kind of signal on shards and after a resume."""

import networkx as nx
import numpy as np
import pytest

import netsim
from netsim.errors import ProtocolError
from tests.support.fake_link import run_sharded
from tests.support.scenarios import EVERY_FAULT, assert_same_run, decibels, predicted, small
from tests.support.signals import CLUSTERS, OUTAGE, SIGNALS, Autoregressive, regression


@pytest.mark.parametrize("name", SIGNALS)
def test_shards_and_a_resumed_run_give_the_same_numbers(name, tmp_path):
    scenario = SIGNALS[name]()
    whole = netsim.run(scenario)
    nodes = whole.summary["nodes"]
    for owner in (np.arange(nodes) % 3, np.arange(nodes)):
        sharded = run_sharded(scenario, owner)
        assert_same_run(whole, sharded)
        assert sharded.curves.msd == pytest.approx(whole.curves.msd, rel=1e-9)
    netsim.run(scenario, out=tmp_path, settings={"run.rounds": 35, "run.checkpoint_every": 5}, report=False)
    resumed = netsim.run(scenario, out=tmp_path, resume=True, report=False)
    assert_same_run(whole, resumed)
    assert resumed.curves.msd == pytest.approx(whole.curves.msd, rel=1e-9)


@pytest.mark.parametrize("name", SIGNALS)
def test_the_saved_scenario_repeats_the_run_and_has_a_report(name, tmp_path):
    first = netsim.run(SIGNALS[name](), out=tmp_path)
    assert_same_run(first, netsim.run(tmp_path))
    assert "Mean-square deviation" in (tmp_path / "report.html").read_text()


def test_regressors_under_every_fault_on_shards():
    scenario = regression({"run.rounds": 80}, network={"name": "ieee14"}, faults=EVERY_FAULT)
    assert_same_run(netsim.run(scenario), run_sharded(scenario, np.arange(14) % 4))


def test_the_error_is_about_each_node_s_own_target():
    targets = {"a": [1, 2, 3], "b": [-1, 0, 1]}
    keys = {"signal.clusters": CLUSTERS, "signal.cluster_targets": targets, "algorithm.start": "zero"}
    result = netsim.run(regression(keys | {"algorithm.kind": "multitask", "algorithm.options.regulariser": 0}))
    assert result.curves.msd[0] == pytest.approx((14 + 2) / 2)
    assert result.msd < 0.002 and netsim.run(regression(keys)).msd > 0.5
    assert netsim.run(regression(keys | {"algorithm.start": "truth"})).curves.msd[0] == 0
    central = netsim.run(regression(keys | {"algorithm.kind": "lms", "algorithm.step": 0.005}))
    assert central.msd == pytest.approx(12 / 4, rel=0.05)  # midway between the two


def test_multitask_weights_equal_its_equation():
    plan = netsim.plan(regression({"signal.clusters": CLUSTERS, "algorithm.kind": "multitask"}))
    network = plan.setup.network
    weights = dict(zip(zip(network.sources, network.targets, strict=True), network.weights[0], strict=True))
    pull = 0.05 * 0.1  # on the ring of 6, Metropolis's weights are 1/3
    assert [weights[3, 2], weights[1, 2], weights[2, 1]] == pytest.approx([pull, (1 - pull) / 3, 1 / 3])
    with pytest.raises(netsim.InputError, match="would overshoot"):
        netsim.plan(plan.setup.scenario, settings={"algorithm.options.regulariser": 30})


def test_multitask_with_a_defence_equals_a_plain_loop():
    clusters = np.arange(14) // 5
    keys = {"signal.clusters": clusters, "signal.noise_variance": 0, "sampling.probability": 1, "run.rounds": 20}
    keys |= {"algorithm": {"kind": "multitask", "step": 0.8, "start": "zero", "options": {"regulariser": 0.5}}}
    scenario = small(keys, network={"combination": "median"})
    plan = netsim.plan(scenario)
    rows, truth = plan.basis, (plan.basis * plan.setup.signal.targets).sum(axis=1)
    heard = plan.setup.graph.adjacency.toarray().astype(bool) | np.eye(14, dtype=bool)
    estimates = np.zeros((14, 3))
    for _ in range(20):
        adapted = estimates + 0.8 * rows * (truth - (rows * estimates).sum(axis=1))[:, None]
        for node in range(14):
            own, everyone = (adapted[heard[node] & among] for among in (clusters == clusters[node], True))
            estimates[node] = 0.6 * np.median(own, axis=0) + 0.4 * np.median(everyone, axis=0)
    assert netsim.run(scenario).nodes.estimate == pytest.approx((rows * estimates).sum(axis=1), rel=1e-10)


def test_a_defence_keeps_a_liar_out_of_both_clusters():
    keys = {"signal.clusters": list(8 * "a" + 8 * "b"), "algorithm.kind": "multitask", "run.theory_seconds": 0}
    keys |= {"graph": {"generator": "ring", "nodes": 16}}
    liar = [{"kind": "byzantine", "nodes": [7], "scale": 10}]
    plain, defended = (
        netsim.run(regression(keys, network={"hops": 3, "combination": each}, faults=liar)).working_mse
        for each in ("metropolis", "trimmed-mean")
    )
    assert defended < 0.05 < 100 < plain


class WrittenOutNlms(netsim.Rule):
    def send(self, nodes, state, sample):
        rows, estimate = nodes.regressors, state["estimate"]
        error = sample.taken * (sample.value - (rows * estimate).sum(axis=1))
        return estimate + 0.5 * rows.conj() * (error / (np.abs(rows) ** 2).sum(axis=1))[:, None]


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_normalised_step_on_regressors_is_nlms(is_complex):
    keys = {"signal.complex": is_complex, "signal.regressors.variance": [1e-4, 1, 1, 1, 1, 1e4], "run.rounds": 60}
    result = netsim.run(regression(keys | {"algorithm.normalise": True, "algorithm.step": 0.5}))
    assert_same_run(result, netsim.run(regression(keys | {"algorithm.kind": WrittenOutNlms})))
    assert "normalised step" in result.summary["theory_reason"] and result.summary["regression"]["alone"] is None


@pytest.mark.parametrize("kind", ["atc", "lms"])
def test_the_automatic_normalised_step_is_stable(kind):
    keys = {"algorithm": {"kind": kind, "normalise": True}, "signal.regressors": {"length": 8, "correlation": 0.9}}
    result = netsim.run(regression(keys | {"network.nodes": 40, "run.rounds": 300}))
    assert result.curves.mse[-1] < 1e-2 * result.curves.mse[0]


def test_an_outage_moves_the_part_of_given_values_that_is_in_the_band():
    coefficients = [1.0, -2.0, 0.5]
    by_coefficients = small({"signal.coefficients": coefficients}, faults=[OUTAGE | {"until": 80}])
    basis = netsim.plan(by_coefficients).basis
    outside = np.eye(14)[3] - basis @ basis[3]
    expected, in_band, beyond = (
        netsim.run(by_coefficients, settings={"signal": signal})
        for signal in ({"coefficients": coefficients}, *({"values": basis @ coefficients + c} for c in (0, outside)))
    )
    assert_same_run(expected, in_band)
    assert beyond.nodes.truth == pytest.approx(expected.nodes.truth + outside)


class KnowsItsCluster(netsim.Rule):
    def send(self, nodes, state, sample):
        return state["estimate"]

    def receive(self, nodes, state, sample, mixed):
        return {"estimate": 0 * mixed + nodes.cluster[:, None, None]}


def test_a_rule_sees_its_nodes_cluster_on_every_placement():
    scenario = small({"algorithm.kind": KnowsItsCluster, "signal.clusters": list("ccaab" * 3)[:14], "run.rounds": 2})
    expected = netsim.plan(scenario).basis.sum(axis=1) * ([2, 2, 0, 0, 1] * 3)[:14]
    for result in (netsim.run(scenario), run_sharded(scenario, np.arange(14))):
        assert result.nodes.estimate == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["atc", "multitask"])
@pytest.mark.parametrize("with_regressors", [True, False])
def test_the_theory_covers_clusters(kind, with_regressors):
    keys = {"algorithm.kind": kind, "run.trials": 200, "run.rounds": 300, "signal.cluster_spread": 0.1}
    faults = [{"kind": "loss", "probability": 0.2}, {"kind": "crash", "nodes": [1], "from": 50, "until": 60}]
    if with_regressors:
        result = netsim.run(regression(keys | {"signal.clusters": CLUSTERS}, faults=faults))
    else:
        result = netsim.run(predicted(keys | {"signal.clusters": np.arange(14) // 7}, faults=faults))
    for name in ("mse", "msd"):
        measured, theory = (getattr(result.curves, each)[1:].reshape(6, -1) for each in (name, f"theory_{name}"))
        assert decibels(measured.mean(axis=1)) == pytest.approx(decibels(theory.mean(axis=1)), abs=0.4)


def test_the_plan_says_when_cooperation_hurts():
    def hurts(spread):
        plan = netsim.plan(regression({"signal.clusters": CLUSTERS, "signal.cluster_spread": spread}))
        return any("Cooperation hurts" in warning for warning in plan.warnings)

    assert hurts(0.3) and not hurts(0.001)


def test_an_autoregressive_signal_has_its_variance_and_memory():
    seen = []

    def spy(nodes, state, truth):
        seen.append(truth)
        return 0

    keys = {"signal.kind": Autoregressive(0.8), "run.trials": 100, "run.measures": {"spy": spy}}
    netsim.run(small(keys))
    values = np.array(seen[30:])
    assert (values**2).sum(axis=1).mean() == pytest.approx(3, rel=0.1)  # the bandwidth
    assert (values[1:] * values[:-1]).mean() / (values**2).mean() == pytest.approx(0.8, abs=0.02)


def test_a_process_that_stands_still_is_the_fixed_signal():
    own, fixed = netsim.run(small({"signal.kind": netsim.Process})), netsim.run(small())
    assert_same_run(own, fixed)
    assert own.curves.msd == pytest.approx(fixed.curves.msd)


def test_a_process_may_say_what_the_nodes_observe():
    class Saturating(netsim.Process):
        def truth(self, nodes, state):
            return netsim.Truth(state["coefficients"], np.tanh(nodes.predict(state["coefficients"])))

    assert netsim.run(small({"signal.kind": Saturating})).nodes.truth == pytest.approx(
        np.tanh(netsim.run(small()).nodes.truth)
    )


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"advance": lambda self, nodes, state: None}, "advance must return the state"),
        ({"advance": lambda self, nodes, state: {"coefficients": np.ones(3)}}, r"\(nodes, ..., trials\)"),
        ({"truth": lambda self, nodes, state: state["coefficients"]}, "return a netsim.Truth"),
        ({"truth": lambda self, nodes, state: netsim.Truth(np.ones((1, 2, 1)))}, "as coefficients"),
        ({"advance": lambda self, nodes, state: {"coefficients": state["coefficients"] * np.nan}}, "finite.*round 1"),
        ({"truth": lambda self, nodes, state: netsim.Truth(1j * state["coefficients"])}, "signal.complex"),
    ],
)
def test_a_process_of_the_wrong_form_is_told_what_to_change(methods, message):
    with pytest.raises(ProtocolError, match=message):
        netsim.run(small({"signal.kind": type("Mine", (netsim.Process,), methods)}))


def test_during_an_outage_the_signal_lies_in_the_new_band():
    graph = nx.connected_watts_strogatz_graph(14, 4, 0.3, seed=1)
    gone = list(graph.edges)[::9]
    faults = [{"kind": "outage", "edges": gone, "from": 10}]
    result = netsim.run(
        small({"algorithm.kind": "least-squares", "signal.noise_variance": 0}, graph=graph, faults=faults, sampling={})
    )
    old = np.linalg.eigh(nx.laplacian_matrix(graph).toarray())[1][:, :3]
    graph.remove_edges_from(gone)
    new = np.linalg.eigh(nx.laplacian_matrix(graph).toarray())[1][:, :3]
    truth = result.nodes.truth
    assert new @ new.T @ truth == pytest.approx(truth)
    outside = ((truth - old @ old.T @ truth) ** 2).sum()
    assert result.curves.mse[9] < 1e-20 and result.curves.mse[10:] == pytest.approx(outside)
    assert result.summary["outages"][0]["out_of_band"] == pytest.approx(outside)


@pytest.mark.parametrize("kind", ["least-squares", "lms"])
def test_new_rows_come_after_their_delay_at_both_ends_of_the_outage(kind):
    keys = {"algorithm.kind": kind, "algorithm.step": 1, "signal.noise_variance": 0}
    result = netsim.run(small(keys, sampling={}, faults=[OUTAGE]))
    assert np.flatnonzero(result.curves.mse[1:] > 1e-12).tolist() == [*range(19, 29), *range(50, 60)]


@pytest.mark.parametrize(("update_after", "key"), [(None, "stale_mse"), (0, "updated_mse")])
def test_the_plan_says_what_stale_rows_cost(update_after, key):
    fault = OUTAGE | {"until": None, "update_after": update_after}
    result = netsim.run(predicted({"run.rounds": 800, "run.trials": 100}, faults=[fault]))
    (outage,) = result.summary["outages"]
    assert decibels(result.mse) == pytest.approx(decibels(outage[key]), abs=0.15)
    assert outage["stale_mse"] > 2 * outage["updated_mse"]


def test_the_plan_warns_of_new_rows_for_which_the_step_is_unstable():
    plan = netsim.plan(predicted({"algorithm.step": 2.5}, sampling={}, faults=[OUTAGE | {"edges": [[7, 8], [8, 7]]}]))
    assert any("With the new rows of the outage from round 20" in warning for warning in plan.warnings)
    assert plan.summary["outages"][0]["edges"] == 1 and plan.summary["outages"][0]["stale_mse"] > 0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: regression(basis={"bandwidth": 3}), r"\[basis\] has no meaning with signal.regressors"),
        (lambda: regression(sampling={"method": "greedy"}), '"greedy" needs fixed rows'),
        (lambda: regression({"algorithm.kind": "blue"}), "blue needs fixed rows"),
        (lambda: regression({"signal.values": 1}), "values gives the signal's values"),
        (lambda: regression(network={}), r"needs a \[network\] that gives the nodes"),
        (lambda: regression(network={"generator": "ring"}), "Give a generator nodes"),
        (lambda: regression({"signal.regressors.correlation": 1}), "correlation"),
        (lambda: regression(faults=[OUTAGE]), "no meaning with signal.regressors"),
        (lambda: regression({"algorithm.kind": "multitask"}), "multitask needs signal.clusters"),
        (lambda: regression({"signal.clusters": [1, 2]}), "6 nodes, but 2 are listed"),
        (lambda: regression({"signal.clusters": CLUSTERS, "signal.cluster_targets": {"c": [1]}}), "cluster 'c'"),
        (
            lambda: small(faults=[OUTAGE | {"edges": [[1, 14]]}]),
            "faults.0.edges: the graph has no edge from '1' to '14'",
        ),
        (lambda: small(faults=[OUTAGE | {"edges": [[1, 99]]}]), "no node '99'"),
        (lambda: small({"signal.kind": "wavy"}), 'as "module:Class"'),
        (lambda: small({"signal.kind": Autoregressive, "signal.drift": 0.1}), "moves by itself"),
    ],
)
def test_keys_without_a_meaning_are_refused(make, message):
    with pytest.raises(netsim.InputError, match=message):
        netsim.plan(make())
