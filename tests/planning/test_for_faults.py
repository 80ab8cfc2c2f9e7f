"""What a plan and a run say of faults, and designs that allow for them."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netsim
from netsim.presentation.wording import overview
from netsim.recovery import blue_mse
from netsim.sampling import spare, spare_design, worst_case
from tests.support.properties import examples
from tests.support.scenarios import decibels, predicted

LOSS, SLEEP = {"kind": "loss", "probability": 0.6}, {"kind": "sleep", "probability": 0.2}
UNSTABLE = {"algorithm.step": 3.6, "run.rounds": 40, "run.trials": 20}


@pytest.mark.slow
def test_the_shipped_ieee118_misses_its_targets_under_faults_and_says_so():
    lossy = netsim.plan("ieee118", settings={"faults": [LOSS | {"probability": 0.3}]})
    assert lossy.theory.stable and lossy.theory.mse == pytest.approx(3.4e-3, rel=0.03)
    assert any("target_mse = 0.003 will be missed under the faults" in each for each in lossy.warnings)
    assert "run.theory_seconds" in lossy.summary["theory"]["curve_reason"]
    late = netsim.plan("ieee118", settings={"faults": [{"kind": "delay", "rounds": 2}], "run.theory_seconds": 3})
    assert late.theory is None and late.theory_under_faults.rate == pytest.approx(
        1 - 0.0104 / (1 + 2 * 0.8), abs=1e-4
    )  # 0.8 of the weight is late
    assert any("target_rate = 0.99 will be missed under the faults" in each for each in late.warnings)


def test_the_budget_changes_nothing_but_the_theory():
    faults = [LOSS | {"from": 30}]
    none, steady, whole = (
        netsim.run(predicted({"run.rounds": 3000, "run.theory_seconds": each}, faults=faults)) for each in (0, 0.15, 10)
    )
    assert none.fingerprint == whole.fingerprint and none.mse == whole.mse and none.summary["theory"] is None
    assert steady.summary["theory"]["mse"] == whole.summary["theory"]["mse"]
    assert [np.isfinite(each.curves.theory_mse).sum() for each in (none, steady, whole)] == [30, 30, 3001]
    assert steady.summary["settled"] and whole.summary["settled"]
    enough = float(steady.summary["theory"]["curve_reason"].rpartition("=")[2])
    assert (
        netsim.plan(
            predicted({"run.rounds": 3000, "run.theory_seconds": enough}, faults=faults)
        ).theory_under_faults.reason
        is None
    )


def test_the_theory_waits_for_the_rounds_and_ctrl_c_gives_up_only_the_theory():
    class Impatient(netsim.running.engine.Watcher):
        rounds = 0

        def progress(self, done, note=""):
            self.rounds = done

        def stage(self, name, total=None):
            if "theory" in name:
                assert self.rounds == 80
                raise KeyboardInterrupt

    result = netsim.run(predicted(faults=[LOSS]), watcher=Impatient())
    assert result.status == "done" and result.summary["theory_reason"] == "the run was interrupted"


def test_an_unstable_run_says_so_and_claims_no_interval(tmp_path):
    result = netsim.run(predicted(UNSTABLE, faults=[LOSS]), out=tmp_path)
    summary = result.summary
    assert result.status == "done" and summary["theory_without_faults"]["stable"] and summary["theory"]["grows"]
    assert summary["mse_ci95"] is None and np.isnan(result.curves.mse_ci95[1:]).all() and not summary["settled"]
    assert "unstable under the faults" in summary["warnings"][0]
    assert "±" not in overview(summary)[1]["Result"] and "unstable" in overview(summary)[1]["Result"]
    assert "confidence band" not in (tmp_path / "report.html").read_text()


def test_an_unstable_stretch_is_named_though_the_run_recovers():
    result = netsim.run(predicted(UNSTABLE | {"run.rounds": 200}, faults=[LOSS | {"from": 10, "until": 30}]))
    assert "in rounds 10 to 30" in result.summary["warnings"][0] and result.summary["mse_ci95"]
    assert np.flatnonzero(np.isnan(result.curves.mse_ci95)).tolist() == list(range(10, 31))


@pytest.mark.parametrize(
    ("changes", "fault", "warning"),
    [
        ({}, {"kind": "partition", "nodes": [8]}, "will not die out"),
        ({"signal.drift": 0.1}, {"kind": "stuck", "nodes": [8], "value": 1}, "drifts away"),
    ],
)
def test_an_error_that_does_not_settle_is_not_called_unstable(changes, fault, warning):
    summary = netsim.run(predicted(changes, faults=[fault])).summary
    assert warning in summary["warnings"][0] and summary["mse_ci95"]
    assert overview(summary)[1]["Theory"] == "no steady state"


def test_a_sweep_predicts_each_point_and_finds_the_edge(tmp_path):
    scenario = predicted({"run.rounds": 40}, faults=[LOSS], sweep={"algorithm.step": [1.0, 3.0, 3.6]})
    planned, sweep = netsim.plan(scenario).summary, netsim.run(scenario, out=tmp_path)
    assert [point["theory"]["mse"] for point in planned["points"]] == [point.theory_mse for point in sweep.points]
    assert any(each.startswith("Point 2: The step is unstable under the faults") for each in planned["warnings"])
    assert [point.unstable for point in netsim.load(tmp_path).points] == [False, False, True]
    (edge,) = sweep.summary["stability_edges"]
    ends = [
        netsim.plan(predicted({"algorithm.step": edge[end]}, faults=[LOSS])).theory for end in ("stable", "unstable")
    ]
    assert [end.stable for end in ends] == [True, False] and edge["unstable"] - edge["stable"] < 0.2
    page = (tmp_path / "report.html").read_text()
    assert "edge-of-stability" in page and "exact steady state" in page


TARGETS = {"method": "probabilistic", "target_rate": 0.97, "target_mse": 0.02, "under_faults": True}


@pytest.mark.slow
@pytest.mark.parametrize("faults", [[SLEEP], [LOSS | {"until": 40}], [{"kind": "delay", "rounds": 1}]])
@pytest.mark.parametrize("step", [1.0, "auto"])
def test_a_design_under_faults_meets_its_targets(faults, step):
    tables = {"sampling": TARGETS | {"target_rate": 0.985}, "faults": faults, "algorithm": {"step": step}}
    plan = netsim.plan(predicted(**tables))
    same = {"sampling": {"probability": plan.probability.tolist()}, "algorithm": {"step": plan.summary["step"]}}
    theory = netsim.plan(predicted(**same, faults=[fault | {"until": 999} for fault in faults])).theory
    assert theory.rate <= 0.985 and theory.mse <= 0.02
    assert theory.rate > 0.983 or theory.mse > 0.018
    blind = netsim.plan(predicted({"sampling.under_faults": False}, **tables))
    assert blind.probability.sum() < plan.probability.sum()


@pytest.mark.slow
def test_a_design_for_the_shipped_ieee118_under_sleep():
    changes = {"faults": [SLEEP], "sampling.under_faults": True, "run.trials": 200, "run.rounds": 1600}
    result = netsim.run("ieee118", settings=changes, actors=0)
    assert result.mse <= 3e-3 and abs(decibels(result.mse / result.summary["theory"]["mse"])) < 0.3
    excess = result.curves.mse - result.mse
    assert (excess[500] / excess[200]) ** (1 / 300) <= 0.99 and result.summary["theory"]["rate"] <= 0.99
    assert result.summary["sampling"]["rate"] < 45


def test_the_automatic_step_under_faults():
    faults = [{"kind": "byzantine", "mode": "flip", "scale": -1.02, "nodes": [4]}]
    with pytest.raises(netsim.InputError, match="no step gives a steady state"):
        netsim.plan(
            predicted({"algorithm.step": "auto", "sampling.under_faults": True}, faults=[faults[0] | {"scale": 30}])
        )
    blind, aware = (
        netsim.plan(predicted({"algorithm.step": "auto", "sampling.under_faults": each}, faults=[LOSS]))
        for each in (False, True)
    )
    assert aware.summary["step"] < blind.summary["step"]
    for factor, stable in ((2.6, True), (3.6, False)):
        assert (
            netsim.plan(predicted({"algorithm.step": factor * aware.summary["step"]}, faults=[LOSS])).theory.stable
            == stable
        )


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (SLEEP | {"probability": 0.9}, r"target_rate = 0.97 cannot be met: the best rate found.* is 0.99"),
        ({"kind": "link-noise", "variance": 0.1}, "target_mse = 0.02 cannot be met: the lowest MSE found"),
        ({"kind": "partition", "nodes": [8]}, "some nodes hear too few sensors"),
        (LOSS | {"burst": 4}, "needs the exact theory, but losses in bursts"),
    ],
)
def test_a_target_out_of_reach_under_faults_is_refused(fault, message):
    with pytest.raises(netsim.InputError, match=message):
        netsim.plan(predicted(sampling=TARGETS, faults=[fault]))


def worst_by_loop(basis, chosen, lost, noise):
    return max(blue_mse(basis, np.array(left), noise) for left in itertools.combinations(chosen, len(chosen) - lost))


@pytest.mark.slow
@pytest.mark.parametrize(("width", "size", "lost"), [(2, 3, 1), (3, 4, 1), (3, 11, 2), (6, 12, 2)])
def test_spare_agrees_with_exhaustive_search_on_ieee14(width, size, lost):
    changes = {"basis.bandwidth": width, "signal.noise_variance": {"uniform": [0.01, 0.05]}}
    plan = netsim.plan(predicted(changes, sampling={"method": "greedy", "size": size, "spare": lost}))
    noise, found = plan.setup.signal.noise_variance, plan.summary["sampling"]["spare"]
    best = min(worst_by_loop(plan.basis, each, lost, noise) for each in itertools.combinations(range(14), size))
    assert found["exact"] and found["worst_mse"] == pytest.approx(best, rel=1e-9)
    left = [plan.labels.index(each) for each in plan.summary["sampling"]["nodes"] if each not in found["worst_nodes"]]
    assert blue_mse(plan.basis, np.array(left), noise) == pytest.approx(best, rel=1e-9)
    assert "; exact" in overview(plan.summary)[1]["Worst loss"]


@examples(25)
@given(st.integers(0, 10**6), st.integers(1, 3), st.booleans())
def test_the_worst_case_is_that_of_a_plain_loop(seed, lost, imaginary):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(9, 3)) + (1j * rng.normal(size=(9, 3)) if imaginary else 0)
    basis, noise = np.linalg.qr(rows * (rng.random((9, 3)) < 0.7) + np.eye(9, 3))[0], rng.uniform(0.1, 1, 9)
    assert worst_case(basis, range(8), lost, noise).mse == pytest.approx(worst_by_loop(basis, range(8), lost, noise))


def test_the_search_comes_near_the_best_set_and_says_when_its_worst_case_is_searched(monkeypatch, ieee118):
    basis = netsim.plan(predicted({"basis.bandwidth": 4})).basis
    best, exact = (worst_case(basis, each, 2) for each in (spare_design(basis, 8, 2), np.arange(14)))
    monkeypatch.setattr(spare, "_MOST_FAILURES", 30)
    assert worst_case(basis, spare_design(basis, 8, 2), 2).mse <= 1.05 * best.mse
    searched = worst_case(basis, np.arange(14), 2)
    assert (searched.mse, searched.exact, exact.exact) == (exact.mse, False, True)


def test_sparse_sensing_with_spares_meets_its_target_in_the_worst_case():
    plan = netsim.plan(predicted(sampling={"method": "sparse", "target_mse": 0.2, "spare": 1}))
    assert worst_by_loop(plan.basis, np.flatnonzero(plan.probability), 1, 0.01) <= 0.2


@pytest.mark.parametrize(
    ("sampling", "message"),
    [
        ({"method": "greedy", "size": 4, "spare": 2}, "Set size = 5, or spare = 1"),
        ({"method": "greedy", "size": 14, "spare": 12}, r"even all the nodes that may be sampled allow spare = 11"),
        ({"method": "given", "nodes": [1, 8, 12, 14], "spare": 2}, "This set allows spare = 1"),
        (TARGETS | {"spare": 1}, "spare = 1 cannot be met, after such crashes as that of 7"),
    ],
)
def test_a_spare_that_cannot_be_had_is_refused(sampling, message):
    with pytest.raises(netsim.InputError, match=message):
        netsim.plan(predicted(sampling=sampling))


def test_what_can_be_reached_allows_for_the_spares_and_a_sleeping_network_is_told():
    with pytest.raises(netsim.InputError, match="with spare = 2: the best worst case"):
        netsim.plan(predicted(sampling={"method": "sparse", "target_mse": 1e-4, "spare": 2}))
    assert "Every node is down" in netsim.plan(predicted(faults=[{"kind": "sleep", "probability": 1}])).warnings[0]
