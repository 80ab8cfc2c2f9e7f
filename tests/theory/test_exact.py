import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

import netsim
from netsim.graphs.weights import combination_matrix
from netsim.theory import AtcTheory, LmsTheory, largest_stable_step, small_step_lms
from tests.support.scenarios import decibels, small, standard


def full_recursion(basis, weights, p, r, mu, offset, rounds):
    """The NF × NF covariance of the stacked errors, from a random start."""
    nodes, width = basis.shape
    mix, views = np.kron(weights, np.eye(width)), block_diag(*basis[:, None, :])
    adapt = np.eye(nodes * width) - views.conj().T @ np.diag(mu * p) @ views
    start = np.tile(offset, nodes)
    covariance, curve = np.outer(start, start.conj()) + np.eye(nodes * width), []
    for _ in range(rounds + 1):
        errors = np.diag(views @ covariance @ views.conj().T).real
        curve.append(errors.sum())
        kicks = views.conj().T @ np.diag(mu**2 * p * ((1 - p) * errors + r)) @ views
        covariance = mix @ (adapt @ covariance @ adapt.conj().T + kicks) @ mix.T
    return np.array(curve), np.abs(np.linalg.eigvals(mix @ adapt)).max() ** 2


@pytest.mark.slow
@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([(4, 2), (9, 9), (25, 4)]), st.booleans(), st.booleans())
def test_atc_theory_equals_the_full_covariance_recursion(seed, shape, is_complex, directed):
    rng, nodes = np.random.default_rng(seed), shape[0]
    basis = np.linalg.qr(rng.normal(size=shape) + (1j * rng.normal(size=shape) if is_complex else 0))[0]
    links = np.roll(np.eye(nodes), 1, axis=1) + np.triu(rng.random((nodes, nodes)) < 0.2, 1)
    weights = combination_matrix(links if directed else links + links.T, "uniform")
    p, r, mu, offset = rng.uniform(0.2, 1, nodes), rng.random(nodes), rng.uniform(0.5, 1.2, nodes), basis[0] * 3
    theory = AtcTheory(basis, weights, p, r, mu)
    curve, rate = full_recursion(basis, weights.toarray(), p, r, mu, offset, 300)
    np.testing.assert_allclose(theory.curve(300, offset, True), curve, rtol=1e-6)
    assert theory.rate == pytest.approx(rate, rel=1e-6)
    assert theory.curve(int(-25 / np.log(rate)), offset, True)[-1] == pytest.approx(theory.mse, rel=1e-5)


@pytest.mark.slow
def test_atc_reference_values_and_200_trials():
    result = netsim.run(standard({"network.hops": 2, "algorithm.step": 2, "run.trials": 200, "run.rounds": 4000}))
    assert result.summary["links"] == 576
    figures = [result.summary["theory"][name] for name in ("mse", "rate", "stable")]
    assert figures == pytest.approx([0.017595, 0.996218, True], abs=6e-7)
    assert abs(decibels(result.mse / 0.017595)) < 0.2
    stretches = [curve[1:].reshape(40, 100).mean(axis=1) for curve in (result.curves.mse, result.curves.theory_mse)]
    assert np.abs(decibels(stretches[0] / stretches[1])).max() < 0.2
    assert result.summary["settled"]


@pytest.mark.parametrize(
    ("network", "rounds", "within"),
    [({}, 1730, 0.003), ({"hops": 2}, 610, 0.005), ({"generator": "random-regular"}, 180, 0.2)],
)
def test_rounds_for_each_10_db(network, rounds, within):
    rate = netsim.plan(standard({"algorithm.step": 2}, network=network)).theory.rate
    assert -1 / np.log10(rate) == pytest.approx(rounds, rel=within)


def test_lms_reference_values(ieee118):
    basis = ieee118[1][:, :10]
    assert LmsTheory(basis, 0.5, 0.01, 0.5).mse == pytest.approx(0.0292085, abs=1e-7)
    assert small_step_lms(basis, 0.5, 0.01, 0.5)[0] == pytest.approx(0.025)
    limits = [largest_stable_step(lambda step, p=p: LmsTheory(basis, p, 0.01, step), 1.0) for p in (0.02, 0.1, 0.5)]
    assert limits == pytest.approx([4.515, 4.095, 2.794], abs=1e-3)


def test_a_plan_for_lms_has_the_formulas_and_the_limit():
    figures = netsim.plan(standard(algorithm={"kind": "lms", "step": 0.5})).summary["lms"]
    assert figures == pytest.approx({"small_step_mse": 0.025, "small_step_rate": 0.5, "step_limit": 2.794}, abs=1e-3)


def test_the_chapters_bound_on_the_step_does_not_ensure_stability():
    """It allows any step below 20 here."""
    result = netsim.run(
        standard({"sampling.probability": 0.1, "run.rounds": 2000}, algorithm={"kind": "lms", "step": 15})
    )
    assert result.status == "diverged" and not result.summary["theory"]["stable"]


def test_the_lms_formula_is_too_hopeful_for_diffusion(ieee118):
    assert decibels(0.017595 / small_step_lms(ieee118[1][:, :10], 0.5, 0.01, 2 / 118)[0]) > 6


@pytest.mark.parametrize("kind", ["atc", "lms", "blue", "least-squares"])
@pytest.mark.parametrize("start", ["random", "zero"])
def test_runs_follow_the_theory_on_a_complex_basis(kind, start):
    probability = 0.6 if kind in ("atc", "lms") else 1
    tables = {
        "graph": {"generator": "ring", "nodes": 8, "directed": True},
        "signal": {"noise_variance": {"uniform": [0.01, 0.2]}},
    }
    change = {"run.trials": 1500, "run.rounds": 40, "sampling.probability": probability}
    curves = netsim.run(small(change | {"algorithm.kind": kind, "algorithm.start": start}, **tables)).curves
    assert np.abs(decibels(curves.mse / curves.theory_mse)[1:]).max() < 0.5


def test_several_exchanges_follow_the_theory():
    once, thrice = (netsim.run(small({"run.trials": 1500, "algorithm.exchanges": k})).curves for k in (1, 3))
    assert np.abs(decibels(thrice.mse / thrice.theory_mse)).max() < 0.4 < decibels(once.mse / thrice.mse).max()


@pytest.mark.parametrize("kind", ["atc", "cta", "atc-rls", "lms", "nlms", "rls"])
@pytest.mark.parametrize("normalise", [False, True])
def test_the_auto_step_learns(kind, normalise):
    result = netsim.run(small({"run.rounds": 600}, algorithm={"kind": kind, "normalise": normalise}))
    assert result.status == "done" and result.mse < 0.1 < result.curves.mse[0]


def test_the_plan_warns():
    assert "unstable" in netsim.plan(small({"algorithm.step": 30})).warnings[0]
    assert "too few to settle" in netsim.plan(small()).warnings[0]
    assert netsim.plan(small({"run.rounds": 2000})).warnings == []
    chapter = {"method": "probabilistic", "target_rate": 0.995, "target_mse": 1e-2, "polish": False}
    assert (
        "target_mse = 0.01 will be missed" in netsim.plan(standard({"algorithm.step": 2}, sampling=chapter)).warnings[0]
    )


def test_a_costly_theory_is_skipped_with_a_reason():
    summary = netsim.plan(small(graph={"generator": "grid", "nodes": 2000})).summary
    assert summary["theory"] is None and "too slow" in summary["theory_reason"]
