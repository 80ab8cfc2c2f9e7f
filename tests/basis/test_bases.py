import networkx as nx
import numpy as np
import pytest

import netsim
from netsim import basis as bases
from netsim.graphs.generators import GENERATORS
from tests.support.scenarios import adjacency, small


def test_ieee118_eigenvalues(ieee118):
    assert bases.fourier_basis(ieee118[0].adjacency, [1, 9]).eigenvalues == pytest.approx(
        [0.027132, 0.395135], abs=1e-6
    )


@pytest.mark.parametrize(("nodes", "edges"), [(14, 20), (30, 41), (57, 78), (118, 179), (300, 409)])
def test_the_ieee_grids(nodes, edges):
    plan = netsim.plan(small(graph=f"ieee{nodes}", signal={"values": {"attribute": "voltage_angle"}}))
    assert (plan.summary["nodes"], plan.summary["edges"]) == (nodes, edges)
    assert np.ptp(plan.setup.signal.spec.readings) > 1  # solved, and not flat


@pytest.mark.parametrize("name", GENERATORS)
def test_generators_give_connected_graphs_from_the_seed(name):
    graphs = [netsim.plan(small(graph={"generator": name, "nodes": 30})).setup.graph for _ in range(2)]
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
    monkeypatch.setattr("netsim.basis.eigen._WIDEST_SEPARATOR", 4000 if factorise else 0)
    dense, sparse = (bases.fourier_basis(adjacency(graph), bandwidth, dense=choice) for choice in (True, False))
    np.testing.assert_allclose(sparse.vectors, dense.vectors, atol=1e-6)
    assert sparse.warnings == dense.warnings


def test_the_sparse_solver_for_directed_graphs(monkeypatch):
    matrix = adjacency(nx.gnp_random_graph(80, 0.1, seed=1, directed=True))
    dense = [bases.fourier_basis(matrix, 4, shift).vectors for shift in ("laplacian", "adjacency")]
    monkeypatch.setattr("netsim.basis.eigen.DENSE_UP_TO", 0)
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
