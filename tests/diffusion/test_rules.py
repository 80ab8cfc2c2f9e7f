"""Defences, faster rules, the nodes' own basis, and adaptive sampling."""

import numpy as np
import pytest

import netsim
from netsim.diffusion.rules.information import solve_observed
from tests.support.scenarios import EVERY_FAULT, decibels, small, standard


@pytest.mark.slow
def test_a_trimmed_mean_withstands_the_lying_node_that_ruins_plain_atc():
    def honest_nmse(combination):
        settings = {"sweep": {}, "network.combination": combination, "run.trials": 4, "run.theory_seconds": 0}
        return decibels(netsim.run("byzantine", actors=0, settings=settings).summary["honest_nmse"])

    assert honest_nmse("metropolis") > 10
    assert honest_nmse("trimmed-mean") < -20


@pytest.mark.slow
def test_clipping_withstands_outliers():
    mse = netsim.run("outliers", actors=0, settings={"run.trials": 4}).mse
    assert decibels(mse[0] / mse[-1]) > 15


@pytest.mark.slow
def test_diffusion_rls_needs_a_tenth_of_the_rounds_of_atc_at_its_best_step():
    plan = netsim.plan(standard())
    goal, start = 0.01 * (plan.setup.signal.coefficients**2).sum(), -plan.setup.signal.coefficients

    steps = (1, 1.5, 2, 2.5)  # below these ATC is slower, and above them it never gets there
    curves = [plan.problem.theory(plan.probability, np.full(118, step)).curve(1500, start, True) for step in steps]
    atc = min(np.argmax(curve <= goal) for curve in curves if curve.min() <= goal)
    rls = netsim.run(standard({"algorithm.kind": "atc-rls", "run.rounds": int(atc // 10), "run.trials": 8})).curves.nmse
    assert rls[-1] <= 0.01


@pytest.mark.parametrize("algorithm", [{"kind": "atc-rls", "forgetting": 0.5}, {"normalise": True, "step": 0.5}])
def test_nodes_that_never_sample_do_not_blow_up(algorithm):
    cut_off = [{"kind": "partition", "nodes": [7, 9], "from": 50}]
    tables = {"sampling": {"method": "given", "nodes": [1, 8, 12]}, "algorithm": algorithm, "faults": cut_off}
    result = netsim.run(small({"run.rounds": 1500}, **tables))
    assert result.status == "done" and result.mse < result.curves.mse[0]


def test_nlms_on_a_fixed_set_inverts_its_rows_once_for_each_set(monkeypatch):
    calls, pinv = [], np.linalg.pinv
    crash = [{"kind": "crash", "nodes": [1], "from": 4}]
    settings = {
        "signal.noise_variance": 0,
        "run.rounds": 6,
        "algorithm": {"kind": "nlms", "step": 0.5, "start": "zero"},
    }
    scenario = small(settings | {"run.theory_seconds": 0}, sampling={"method": "all"}, faults=crash)
    monkeypatch.setattr(
        "netsim.diffusion.rules.central.np.linalg.pinv", lambda *a, **k: calls.append(k) or pinv(*a, **k)
    )
    curve = netsim.run(scenario).curves.mse
    np.testing.assert_allclose(curve, curve[0] * 0.25 ** np.arange(7))
    assert calls.count({"rtol": 1e-8}) == 2


@pytest.mark.parametrize("kind", ["nlms", "rls"])
def test_without_noise_one_round_is_exact_however_poor_the_set(kind):
    change = {"signal.noise_variance": 0, "run.rounds": 1, "algorithm.kind": kind, "algorithm.step": 1}
    assert netsim.run(standard(change, sampling={"method": "random", "size": 14})).nmse < 1e-16


@pytest.mark.parametrize("kind", ["nlms", "rls", "atc-rls"])
def test_directions_that_nobody_sees_are_left_alone(kind):
    sampling = {"method": "given", "nodes": [1, 8], "require_recovery": False}
    scenario = small({"signal.noise_variance": 0}, sampling=sampling, algorithm={"kind": kind, "start": "zero"})
    nodes, basis = netsim.run(scenario).nodes, netsim.plan(scenario).basis
    np.testing.assert_allclose(nodes.estimate, basis @ np.linalg.pinv(basis[[0, 7]]) @ nodes.truth[[0, 7]], atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["rls", "atc-rls"])
@pytest.mark.parametrize("variance", [1e-10, 1e-20, 0])
def test_a_sensor_that_is_nearly_exact_does_no_harm(kind, variance):
    usual, better = (
        netsim.run(
            small({"run.rounds": 400, "run.trials": 20, "signal.noise_variance": noise}, algorithm={"kind": kind})
        )
        for noise in (0.01, [variance] + [0.01] * 13)
    )
    assert better.mse < 1.05 * usual.mse < 1e-3


def test_diffusion_rls_runs_under_every_fault():
    assert netsim.run(small({"algorithm.kind": "atc-rls"}, faults=EVERY_FAULT)).summary["rounds"] == 80


@pytest.mark.parametrize("shift", ["laplacian", "normalized-laplacian", "adjacency"])
def test_the_nodes_own_basis_gives_the_central_ones_estimates(shift):
    change = {
        "graph.name": "ieee30",
        "basis.bandwidth": 5,
        "basis.shift": shift,
        "algorithm.start": "zero",
        "signal.drift": 0.01,
    }
    central, own = (netsim.run(small(change | {"basis.distributed": flag})) for flag in (False, True))
    np.testing.assert_allclose(own.nodes.estimate, central.nodes.estimate, atol=1e-6)
    found = own.summary["distributed_basis"]
    assert found["angle"] < 1e-8 and found["messages"] == found["exchanges"] * 82 > 0


@pytest.mark.parametrize("bandwidth", [1, 12, 14])
def test_the_nodes_own_basis_at_the_ends_of_the_spectrum(bandwidth):
    result = netsim.run(small(basis={"bandwidth": bandwidth, "distributed": True}))
    assert result.summary["distributed_basis"]["angle"] < 1e-7


@pytest.mark.slow
def test_adaptive_sampling_halves_the_samples_within_1_db():
    always, adaptive = (
        netsim.run("adaptive-sampling", actors=0, settings={"sweep": {}, "sampling.adaptive": flag})
        for flag in (False, True)
    )
    assert adaptive.summary["samples"] <= always.summary["samples"] / 2
    assert decibels(adaptive.curves.mse[-1000:].mean() / always.curves.mse[-1000:].mean()) < 1
    assert decibels(adaptive.mse / always.mse) < 1  # with a jump and the recovery from it


def test_centralised_lms_beside_diffusion_uses_the_same_draws():
    beside = netsim.run(small({"report.centralised": True, "algorithm.start": "zero"})).curves.centralised_mse
    alone = small(algorithm={"kind": "lms", "step": 0.8 / 14, "start": "zero"})
    np.testing.assert_allclose(beside, netsim.run(alone).curves.mse)


class Broken(netsim.Rule):
    def send(self, nodes, state, sample):
        raise ZeroDivisionError("my own mistake")


def test_a_users_exception_arrives_with_its_traceback():
    with pytest.raises(netsim.RunError, match=r'(?s)test_rules.py", line \d+, in send.*my own mistake'):
        netsim.run(small({"algorithm.kind": Broken}))


def test_a_users_rule_runs_under_every_fault():
    result = netsim.run("own-rule", actors=0, settings={"faults": EVERY_FAULT, "run.rounds": 200})
    assert result.status == "done" and result.mse < result.curves.mse[0]
    without_momentum = netsim.run("own-rule", actors=0, settings={"algorithm.options.momentum": 0})
    plain = netsim.run("own-rule", actors=0, settings={"algorithm.kind": "atc", "algorithm.options": {}})
    np.testing.assert_allclose(without_momentum.curves.mse, plain.curves.mse)


@pytest.mark.parametrize("rank", [1, 2])
def test_an_information_matrix_that_a_link_has_distorted_is_solved_by_its_pseudo_inverse(rank):
    rng = np.random.default_rng(rank)
    information = rng.normal(size=(5, 3, rank)) @ rng.normal(size=(5, rank, 3))
    evidence, estimate = rng.normal(size=(2, 5, 3, 1))
    expected = estimate + np.linalg.pinv(information, 1e-12) @ (evidence - information @ estimate)
    np.testing.assert_allclose(solve_observed(information, evidence[..., 0], estimate[..., 0]), expected[..., 0], 1e-9)
