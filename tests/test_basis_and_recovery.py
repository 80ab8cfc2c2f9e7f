import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netsim
from netsim import basis as bases
from netsim import recovery
from netsim.graphs.generators import GENERATORS
from tests.support.scenarios import data, decibels, small


def adjacency(graph):
    return nx.to_scipy_sparse_array(graph, dtype=float)


def test_ieee118_eigenvalues(ieee118):
    assert bases.fourier_basis(ieee118[0].adjacency, [1, 9]).eigenvalues == pytest.approx(
        [0.027132, 0.395135], abs=1e-6
    )


@pytest.mark.parametrize(("nodes", "edges"), [(14, 20), (30, 41), (57, 78), (118, 179), (300, 409)])
def test_the_ieee_grids(nodes, edges):
    plan = netsim.plan(small(graph=f"ieee{nodes}", signal={"values": {"attribute": "voltage_angle"}}))
    assert (plan.summary["nodes"], plan.summary["edges"]) == (nodes, edges)
    assert np.ptp(plan.model.signal.spec.readings) > 1  # solved, and not flat


@pytest.mark.parametrize("name", GENERATORS)
def test_generators_give_connected_graphs_from_the_seed(name):
    graphs = [netsim.plan(small(graph={"generator": name, "nodes": 30})).model.graph for _ in range(2)]
    assert graphs[0].labels == tuple(map(str, range(30))) and nx.is_connected(nx.Graph(graphs[0].adjacency))
    assert (graphs[0].adjacency != graphs[1].adjacency).nnz == 0
    known = {
        "ring": 30,
        "path": 29,
        "grid": 49,
        "complete": 435,
        "random-regular": 60,
        "small-world": 60,
        "scale-free": 56,
    }
    assert graphs[0].edges == known.get(name, graphs[0].edges)


@pytest.mark.parametrize("shift", bases.SHIFTS)
@pytest.mark.parametrize("directed", [False, True])
def test_a_band_is_invariant_under_its_shift(shift, directed):
    matrix = adjacency(nx.gnp_random_graph(20, 0.3, seed=1, directed=directed)).toarray()
    degrees = matrix.sum(axis=1)
    laplacian = np.diag(degrees) - matrix
    operator = {
        "laplacian": laplacian,
        "normalized-laplacian": laplacian / np.sqrt(np.outer(degrees, degrees)),
        "random-walk": laplacian / degrees[:, None],
        "adjacency": matrix,
    }[shift]
    found, spectrum = bases.fourier_basis(matrix, [0, 2, 5], shift), np.linalg.eigvals(operator)
    vectors, origin = found.vectors, np.abs(spectrum).max() * (shift == "adjacency")
    np.testing.assert_allclose(vectors.conj().T @ vectors, np.eye(3), atol=1e-12)
    np.testing.assert_allclose(bases.band_projector(vectors) @ operator @ vectors, operator @ vectors, atol=1e-9)
    np.testing.assert_allclose(
        np.abs(found.eigenvalues - origin), np.sort(np.abs(spectrum - origin))[[0, 2, 5]], atol=1e-9
    )


@pytest.mark.parametrize(
    "graph",
    [
        nx.grid_2d_graph(12, 12),
        nx.cycle_graph(60),
        nx.hypercube_graph(6),
        nx.disjoint_union_all([nx.path_graph(9)] * 6),
        nx.star_graph(30),
    ],
)
@pytest.mark.parametrize("bandwidth", [2, 10])
@pytest.mark.parametrize("factorise", [True, False])
def test_both_solvers_treat_repeated_eigenvalues_alike(graph, bandwidth, factorise, monkeypatch):
    monkeypatch.setattr("netsim.basis.eigen._factorises_well", lambda matrix: factorise)
    dense, sparse = (bases.fourier_basis(adjacency(graph), bandwidth, dense=choice) for choice in (True, False))
    np.testing.assert_allclose(sparse.vectors, dense.vectors, atol=1e-6)
    assert sparse.warnings == dense.warnings


def test_the_sparse_solver_for_directed_graphs(monkeypatch):
    matrix = adjacency(nx.gnp_random_graph(80, 0.1, seed=1, directed=True))
    dense = [bases.fourier_basis(matrix, 4, shift).vectors for shift in ("laplacian", "adjacency")]
    monkeypatch.setattr("netsim.basis.directed.DENSE_UP_TO", 0)
    np.testing.assert_allclose(
        [bases.fourier_basis(matrix, 4, shift).vectors for shift in ("laplacian", "adjacency")], dense, atol=1e-6
    )


def test_a_learnt_basis_finds_a_planted_band():
    rng = np.random.default_rng(0)
    planted = np.linalg.qr(rng.normal(size=(30, 4)) + 1j * rng.normal(size=(30, 4)))[0]
    readings = rng.normal(size=(300, 4)) @ planted.T + 0.01 * rng.normal(size=(300, 30))
    learnt = netsim.plan(
        {"basis": {"learn": 200, "bandwidth": "auto"}, "signal": {"file": readings}, "algorithm": {"kind": "lms"}}
    ).basis
    assert learnt.shape == (30, 4) and bases.subspace_angle(planted, learnt) < 0.02


def test_a_basis_from_a_file_is_matched_by_label(here):
    vectors = np.random.default_rng(0).normal(size=(14, 2))
    (here / "basis.csv").write_text(
        "node,a,b\n" + "".join(f"{i + 1},{vectors[i, 0]},{vectors[i, 1]}\n" for i in reversed(range(14)))
    )
    plan = netsim.plan(small(basis={"file": "basis.csv"}))
    np.testing.assert_allclose(plan.basis @ plan.basis.T @ vectors, vectors)
    assert "not orthonormal" in plan.warnings[0]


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
