"""The error of the nodes that work, what a fault hit, and what it cost."""

import csv
import re

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netsim
from netsim.planning.checks.cuts import cut_off
from tests.running.test_metrics import half_width
from tests.support.properties import examples
from tests.support.recordings import drawn, with_prior
from tests.support.scenarios import assert_same_run, decibels, predicted, small

CRASH = {"kind": "crash", "nodes": [8], "from": 30}
FAULTS = [
    {"kind": "crash", "nodes": [3, 4], "from": 20, "until": 70},
    {"kind": "byzantine", "mode": "collude", "scale": 0.1, "links": [[9, 10]], "from": 65},
    {"kind": "sleep", "probability": 0.3, "nodes": [1]},
]


def errors_seen(scenario):
    """Run it with a measure that keeps each node's squared error and energy, of shape (rounds, nodes, trials)."""
    seen = []

    def keep(nodes, state, truth):
        error = np.abs(nodes.predict(state["estimate"]) - truth) ** 2
        seen.append((error, np.broadcast_to(np.abs(truth) ** 2, error.shape)))
        return 0.0

    result = netsim.run(scenario, settings={"run.measures": {"keep": keep}})
    return result, *np.array(seen).swapaxes(0, 1)


def test_the_working_errors_equal_a_plain_loop():
    result, errors, energies = errors_seen(small({"signal.drift": 0.01}, faults=FAULTS))
    for round_ in range(81):
        out = [2, 3] * (20 <= round_ <= 70) + [8, 9] * (round_ >= 65)  # both ends of the link lie; a sleeper counts
        errors[round_, out] = energies[round_, out] = 0
    by_round, energy = errors.sum(axis=1), energies.sum(axis=1).mean(axis=1)
    np.testing.assert_allclose(result.curves.working_mse, by_round.mean(axis=1))
    np.testing.assert_allclose(result.curves.working_nmse, by_round.mean(axis=1) / energy)
    np.testing.assert_allclose(result.trials.working_mse, by_round[61:].mean(axis=0))
    assert result.working_mse == pytest.approx(by_round[61:].mean())
    assert result.working_nmse == pytest.approx(by_round[61:].mean() / energy[61:].mean())
    assert result.summary["working_mse_ci95"] == pytest.approx(half_width(by_round[61:].mean(axis=0)))


def test_a_node_counts_until_the_round_in_which_its_battery_runs_out():
    battery = {"profile": "cc2420", "send_power": 0, "receive_power": 0, "idle_power": 1, "battery": [50] + [1e6] * 13}
    result, errors, _ = errors_seen(small(radio=battery))
    errors[51:, 0] = 0
    np.testing.assert_allclose(result.curves.working_mse, errors.sum(axis=1).mean(axis=1))


def test_without_a_failure_they_are_the_mse_and_add_no_column():
    result = netsim.run(small(faults=[{"kind": "sleep", "probability": 0.5}, CRASH | {"from": 500}]))
    assert "working_mse" not in result.summary and "working_mse" not in result.to_frame()
    assert (result.working_mse, result.working_nmse) == (result.mse, result.nmse)


def test_with_no_node_left_there_is_no_figure():
    result = netsim.run(small(faults=[{"kind": "crash", "from": 10}]))
    assert result.summary["working_mse"] is None and np.isnan(result.curves.working_mse[10:]).all()
    assert "no node works" in repr(result)
    late = netsim.run(small(faults=[{"kind": "crash", "from": 70}]))
    assert late.working_mse == pytest.approx(late.curves.mse[61:70].mean()) == late.trials.working_mse.mean()


def test_an_older_result_with_a_crash_has_no_working_error():
    result = netsim.run(small(faults=[CRASH]))
    for name in ("working_mse", "working_nmse", "working_mse_ci95"):
        del result.summary[name]
    result.summary["version"] = "0.3.0"
    assert np.isnan(result.working_mse) and np.isnan(result.working_nmse)


def test_a_users_measure_keeps_the_name(here):
    scenario = small({"run.measures": {"working_mse": minus_one}}, faults=[CRASH])
    netsim.run(scenario, out="out", report=False)
    assert (netsim.load("out").curves.measures["working_mse"] == -1).all()


def minus_one(nodes, state, truth):
    return -1.0


def test_they_survive_the_files_and_a_resume(here):
    scenario = small(faults=FAULTS)
    netsim.run(scenario, out="out", report=False, settings={"run.rounds": 40})
    netsim.run(scenario, out="out", report=False, resume=True)
    resumed, whole = netsim.load("out"), netsim.run(scenario)
    assert_same_run(resumed, whole)
    np.testing.assert_array_equal(resumed.curves.working_mse, whole.curves.working_mse)
    np.testing.assert_array_equal(resumed.trials.working_nmse, whole.trials.working_nmse)
    assert resumed.summary["honest_nmse_ci95"] == whole.summary["honest_nmse_ci95"] > 0


@pytest.mark.parametrize("kind", ["atc", "lms"])
def test_the_theory_of_the_working_nodes(kind):
    liar = [{"kind": "byzantine", "nodes": [2], "scale": 0.02, "from": 100}] if kind == "atc" else []
    changes = {"algorithm.kind": kind, "run.rounds": 600, "run.trials": 200, "signal.drift": 0.01}
    result = netsim.run(predicted(changes, faults=[CRASH, *liar]))
    theory = result.summary["theory"]
    assert (theory["mse"] is None) == (kind == "atc")  # the signal drifts away from the dead node's own estimate
    assert abs(decibels(result.working_mse / theory["working_mse"])) < 0.4
    assert result.curves.theory_working_mse[-1] == pytest.approx(theory["working_mse"], rel=0.01)
    assert np.abs(decibels(result.curves.working_mse / result.curves.theory_working_mse)).mean() < 0.4
    assert not any("steady state" in warning for warning in result.summary["warnings"])


def test_they_lead_the_summary_and_judge_the_targets():
    sampling = {"method": "probabilistic", "target_rate": 0.99, "target_mse": 0.01}
    scenario = predicted({"run.rounds": 1500}, sampling=sampling, faults=[CRASH | {"from": 1}])
    result = netsim.run(scenario)
    assert result.summary["theory"]["working_mse"] < 0.01 < result.summary["theory"]["mse"]
    assert not any("target_mse" in warning for warning in result.summary["warnings"])
    assert re.search(r"Result +working MSE .*\n +All nodes +MSE", repr(result))


def test_a_sweep_has_them_for_every_point(here):
    sweep = {"faults": [[], [CRASH], [{"kind": "byzantine", "nodes": [2]}]]}
    result = netsim.run(small({"report.metric": "honest_nmse"}, sweep=sweep), out="out")
    with (here / "out/sweep.csv").open() as file:
        plain, crash, attack = csv.DictReader(file)
    assert plain["working_mse"] == plain["mse"] and float(crash["working_mse"]) < float(crash["mse"])
    alone = netsim.load(here / "out" / result.points[2].folder)
    assert float(attack["honest_nmse"]) == pytest.approx(alone.working_nmse)  # the liar lies in every round
    assert float(attack["honest_nmse_ci95"]) == pytest.approx(half_width(alone.trials.working_nmse))


def test_the_nodes_that_a_fault_hit_are_named():
    result = netsim.run(small(faults=[{"kind": "crash", "count": 3}, {"kind": "loss", "probability": 0.1}]))
    crash, loss = result.summary["faults"]
    assert crash["labels"] == [
        node for node, sent in zip(result.nodes.node, result.nodes.sent, strict=True) if not sent
    ]
    assert loss["labels"] is None and f"crash at {', '.join(crash['labels'])}" in repr(result)


def test_a_crash_that_cuts_the_network_is_named():
    def cuts(*faults):
        return [each for each in netsim.plan(small(faults=list(faults))).warnings if "splits" in each]

    assert cuts(CRASH) == []
    (warning,) = cuts(CRASH | {"nodes": [7]})
    assert warning.startswith("From round 30, the crash of 7") and warning.endswith("1 node from the rest, 8.")
    assert cuts(CRASH | {"nodes": [7]}, CRASH | {"from": 10, "until": 50})[0].startswith("From round 51")
    assert len(cuts(CRASH | {"nodes": [2], "until": 40}, CRASH | {"nodes": [5], "from": 40})) == 1
    assert cuts(CRASH | {"nodes": [2], "until": 39}, CRASH | {"nodes": [5], "from": 40}) == []


@examples(40)
@given(st.sets(st.integers(0, 13), min_size=1, max_size=8))
def test_the_nodes_that_are_cut_off_are_those_outside_the_largest_piece(down):
    network = netsim.plan(small({"algorithm.kind": "atc-rls"}, algorithm={})).setup.network
    graph = nx.Graph(zip(network.sources.tolist(), network.targets.tolist(), strict=True))
    graph.remove_nodes_from(down)
    kept = set(graph) - set(np.flatnonzero(cut_off(network, np.isin(np.arange(14), list(down)))))
    pieces = list(nx.connected_components(graph))
    assert kept in pieces and len(kept) == max(map(len, pieces))


class TestTheCostOnARecording:
    SENSORS = {"method": "given", "nodes": [0, 5, 8, 15, 18, 23]}  # noqa: RUF012

    def test_a_harmless_fault_costs_nothing_though_the_readings_get_rougher(self):
        values = drawn(120)
        values[60:] = 20 + 3 * (values[60:] - 20)
        result = netsim.run(with_prior(values, sampling=self.SENSORS, faults=[CRASH | {"nodes": [1], "from": 61}]))
        cost = result.summary["faults"][0]["cost"]
        assert cost["rmse"] == pytest.approx(cost["rmse_without"]) and cost["held_out"] and cost["nodes"] == 17
        assert "before" not in repr(result) and "without it" in repr(result)

    @pytest.mark.parametrize("kind", ["kalman", "diffusion-kalman"])
    def test_it_is_that_against_the_run_without_the_fault(self, kind):
        values = drawn(120, gaps=0.05)
        noise = {"kind": "outliers", "probability": 0.2, "scale": 1}
        stuck = {"kind": "stuck", "nodes": [5], "value": 30, "from": 141, "until": 200}
        changes = {"algorithm.kind": kind, "signal.hold": 2, "run.trials": 2}
        faulty, without = (
            netsim.run(with_prior(values, changes, sampling=self.SENSORS, faults=faults))
            for faults in ([noise, stuck], [noise])
        )
        cost = faulty.summary["faults"][1]["cost"]
        for key, result in (("rmse", faulty), ("rmse_without", without)):
            errors = np.delete(result.estimates.values - values, self.SENSORS["nodes"], axis=1)[70:100]
            assert cost[key] == pytest.approx(np.sqrt(np.nanmean(errors**2)))
        assert cost["rmse"] > 2 * cost["rmse_without"]
