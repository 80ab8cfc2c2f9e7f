import cvxpy
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netsim
from netsim import basis as bases
from netsim import recovery
from tests.support.scenarios import adjacency, data, decibels, small


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.booleans())
def test_recovery_against_the_formulas(seed, is_complex):
    rng = np.random.default_rng(seed)

    def normal(*shape):
        return rng.normal(size=shape) + (1j * rng.normal(size=shape) if is_complex else 0)

    basis, signal, root, chosen = np.linalg.qr(normal(12, 3))[0], normal(12), normal(12, 20), rng.permutation(12)[:5]
    covariance, rows = root @ root.conj().T, basis[chosen]
    precision = np.linalg.inv(covariance[np.ix_(chosen, chosen)])
    spread = np.linalg.inv(rows.conj().T @ precision @ rows)
    expected = basis @ spread @ rows.conj().T @ precision @ signal[chosen]
    np.testing.assert_allclose(recovery.blue(basis, chosen, signal[chosen], covariance), expected, atol=1e-9)
    assert recovery.blue_mse(basis, chosen, covariance) == pytest.approx(np.trace(spread).real)

    in_band = bases.inverse_gft(basis, bases.gft(basis, signal))
    np.testing.assert_allclose(recovery.least_squares(basis, chosen, in_band[chosen]), in_band, atol=1e-9)
    error = np.linalg.norm(recovery.least_squares(basis, chosen, signal[chosen]) - signal)
    assert error <= recovery.out_of_band_bound(basis, chosen) * np.linalg.norm(signal - in_band) + 1e-9


def test_localisation_and_recoverability_against_their_definitions():
    basis = bases.fourier_basis(adjacency(nx.disjoint_union(nx.path_graph(3), nx.path_graph(3))), 2).vectors
    band, outcomes = bases.band_projector(basis), set()
    for marks in np.ndindex(*[2] * 6):
        chosen = np.flatnonzero(marks)
        vertex = bases.vertex_projector(6, chosen).toarray()
        assert recovery.is_localised(basis, chosen) == (np.linalg.eigvalsh(band @ vertex @ band)[-1] > 1 - 1e-9)
        outcomes.add(recoverable := np.linalg.norm((np.eye(6) - vertex) @ basis, 2) < 1 - 1e-9)
        assert (
            recovery.is_recoverable(basis, chosen)
            == recovery.is_recoverable(basis, 0.3 * np.array(marks))
            == recoverable
        )
    assert len(outcomes) == 2


def exact_share(basis, corrupted, draws=100):
    rng, exact = np.random.default_rng(0), 0
    for _ in range(draws):
        signal = basis @ rng.normal(size=basis.shape[1])
        values = signal + np.isin(np.arange(len(basis)), rng.permutation(len(basis))[:corrupted]) * rng.normal(
            0, 10, len(basis)
        )
        exact += np.abs(recovery.l1_recovery(basis, values) - signal).max() < 1e-5
    return exact / draws


def test_l1_reference_values(ieee118):
    assert exact_share(ieee118[1][:, :5], 40) >= 0.95
    assert 0.35 <= exact_share(ieee118[1], 40) <= 0.65


def test_l1_is_exact_below_its_bound_on_a_complex_basis():
    basis = np.exp(2j * np.pi * np.outer(np.arange(40), [0, 1]) / 40) / np.sqrt(40)
    assert recovery.l1_bound(basis) == pytest.approx(10)
    assert exact_share(basis, 9, draws=5) == 1


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("basis_is_complex", [True, False])
def test_complex_l1_equals_that_of_a_modelling_layer(seed, basis_is_complex):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, 30, 5))
    basis = np.linalg.qr(real[:, :4] + 1j * imaginary[:, :4] if basis_is_complex else real[:, :4])[0]
    values = real[:, 4] + 1j * imaginary[:, 4] ** 3
    unknown = cvxpy.Variable(4, complex=True)
    least = cvxpy.Problem(cvxpy.Minimize(cvxpy.norm1(values - basis @ unknown))).solve(solver=cvxpy.CLARABEL)
    found = recovery.l1_recovery(basis, values)
    assert np.abs(values - found).sum() == pytest.approx(least, rel=1e-7)
    np.testing.assert_allclose(found, basis @ unknown.value, atol=1e-3)


@pytest.mark.parametrize("mean", [1e4, 1e7, 1e10])
@pytest.mark.parametrize("noise", [0, 0.01])
def test_l1_does_not_depend_on_the_mean(ieee118, mean, noise):
    rng, basis = np.random.default_rng(0), ieee118[1][:, :5]
    values = basis @ rng.normal(size=5) + noise * rng.normal(size=118) + 3 * (rng.random(118) < 0.1)
    shifted = recovery.l1_recovery(basis, values + mean) - mean
    np.testing.assert_allclose(shifted, recovery.l1_recovery(basis, values), atol=1e-9 + 1e-12 * mean)


def test_blue_with_a_full_covariance_in_a_run():
    covariance = 0.1 * 0.8 ** np.abs(np.subtract.outer(np.arange(14), np.arange(14)))
    tables = {"signal": {"noise_covariance": covariance}, "sampling": {}, "algorithm": {"kind": "blue"}}
    scenario = small({"run.trials": 100}, **tables)
    basis = netsim.plan(scenario).basis
    assert netsim.run(scenario).mse == pytest.approx(
        np.trace(np.linalg.inv(basis.T @ np.linalg.solve(covariance, basis))), rel=0.05
    )
    with pytest.raises(netsim.InputError, match="not positive definite"):
        netsim.plan(small(**tables | {"signal": {"noise_covariance": covariance - 0.05 * np.eye(14)}}))


@pytest.mark.parametrize(("criterion", "expected"), [("A", -2.64), ("D", -2.36), ("E", -3.59), (None, -4.58)])
def test_bologna(criterion, expected):
    scenario = {
        "graph": {"file": data("roads/bologna.net.xml")},
        "basis": {"bandwidth": 30},
        "signal": {"file": data("roads/bologna.edgedata.xml"), "column": "entered"},
        "sampling": {"method": "greedy", "criterion": criterion, "size": 40, "polish": False} if criterion else {},
        "algorithm": {"kind": "least-squares"},
    }
    assert decibels(netsim.run(scenario, actors=0).nmse) == pytest.approx(expected, abs=0.006)


def test_the_brain_recording():
    result = netsim.run(
        "chapter/5-brain-activity", actors=0, settings={"signal.file": data("brain/seizure3_ictal.mat")}
    )
    errors = result.summary["recording"]
    assert decibels([errors["unsampled_nmse"], errors["unsampled_nmse_after_learning"]]) == pytest.approx(
        [-1.52, 0.81], abs=0.006
    )
    with pytest.raises(netsim.InputError, match="published at: https"):
        netsim.plan("chapter/5-brain-activity")
