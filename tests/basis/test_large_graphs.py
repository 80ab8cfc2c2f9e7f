"""The sparse eigensolvers against the dense one, what they tell of their progress, and the cache of their results."""

import os

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netsim
from netsim.basis import chebyshev, eigen, fourier_basis
from netsim.machine import limited_cores
from netsim.planning.inputs import basis_cache
from netsim.progress import watching_steps
from netsim.running.engine import Watcher
from tests.support.scenarios import adjacency, small

RANDOM_GRAPHS = {
    "small-world": lambda nodes, seed: nx.connected_watts_strogatz_graph(nodes, 4, 0.1, seed=seed),
    "scale-free": lambda nodes, seed: nx.barabasi_albert_graph(nodes, 2, seed=seed),
    "regular": lambda nodes, seed: nx.random_regular_graph(6, nodes, seed=seed),
}


@pytest.fixture
def by_filter(monkeypatch):
    """Makes the filter the first choice, as on a large random graph, and lists whether each use of it succeeded."""
    outcomes, solve = [], chebyshev.filtered_eigenpairs

    def noting(*arguments):
        found = solve(*arguments)
        outcomes.append(found is not None)
        return found

    monkeypatch.setattr(eigen, "_WIDEST_SEPARATOR", 0)
    monkeypatch.setattr(chebyshev, "filtered_eigenpairs", noting)
    return outcomes


@settings(max_examples=12)
@given(
    kind=st.sampled_from(sorted(RANDOM_GRAPHS)),
    nodes=st.integers(150, 400),
    seed=st.integers(0, 99),
    copies=st.integers(1, 3),
    bandwidth=st.integers(1, 20),
    shift=st.sampled_from(["laplacian", "normalized-laplacian", "adjacency"]),
)
def test_the_filter_finds_the_dense_solvers_vectors_and_every_copy(
    by_filter, kind, nodes, seed, copies, bandwidth, shift
):
    matrix = adjacency(nx.disjoint_union_all([RANDOM_GRAPHS[kind](nodes, seed)] * copies))
    dense, sparse = (fourier_basis(matrix, bandwidth, shift, dense=choice) for choice in (True, False))
    assert by_filter[-1]
    np.testing.assert_allclose(sparse.vectors, dense.vectors, atol=1e-7)
    assert sparse.warnings == dense.warnings


def test_more_copies_than_the_block_holds_are_left_to_lanczos(by_filter):
    matrix = adjacency(nx.disjoint_union_all([nx.petersen_graph()] * 40))
    dense, sparse = (fourier_basis(matrix, 5, dense=choice) for choice in (True, False))
    assert by_filter == [False] and "0 to 39" in sparse.warnings[0]
    np.testing.assert_allclose(sparse.vectors, dense.vectors, atol=1e-7)


@pytest.mark.slow
def test_the_number_of_cores_changes_no_bit(by_filter, monkeypatch):
    monkeypatch.setattr("netsim.diffusion.kernels.threads._WORTH_A_THREAD", 1000)
    matrix, found = adjacency(RANDOM_GRAPHS["regular"](2000, 1)), []
    for cores in (1, 2, 8):  # with eight, threads also share each strip's rows
        monkeypatch.setattr(chebyshev, "usable_cores", lambda cores=cores: cores)
        found.append(fourier_basis(matrix, 4).vectors.tobytes())
    assert by_filter == [True] * 3 and len(set(found)) == 1


def test_a_grid_is_factorised_and_a_random_graph_is_not_even_with_a_lone_first_node():
    assert eigen._separator(adjacency(nx.grid_2d_graph(40, 40))) == 40
    random = nx.disjoint_union(nx.empty_graph(1), RANDOM_GRAPHS["regular"](1600, 0))
    assert eigen._separator(adjacency(random)) > 500


def test_the_solver_tells_its_progress_and_the_time_left(by_filter):
    heard = []
    with watching_steps(lambda name, share, seconds: heard.append((share, seconds))), limited_cores(1):
        fourier_basis(adjacency(RANDOM_GRAPHS["scale-free"](1600, 0)), 5)
    estimated = [(share, seconds) for share, seconds in heard[:-1] if seconds is not None]
    assert heard[0] == (0, None) and heard[-1] == (1, 0) and len(estimated) > 2
    assert all(0 < share < 1 and seconds > 0 for share, seconds in estimated) and estimated[-1][0] > 0.8


def test_a_run_shows_a_slow_basis_as_a_stage(monkeypatch):
    class Notes(Watcher):
        def __init__(self):
            self.seen = []

        def stage(self, name, total=None):
            self.seen.append(name)

        def progress(self, done, note=""):
            self.seen.append(note)

    monkeypatch.setattr("netsim.running.watching._QUIET_SECONDS", 0)
    netsim.run(small({"run.rounds": 2}, graph={"generator": "grid", "nodes": 1600}), watcher=(notes := Notes()))
    assert "Computing the basis" in notes.seen and "about 1 s left" in notes.seen


class Cache:
    """A cache of its own that keeps every basis, however quick, and counts those that are computed."""

    def __init__(self, folder, monkeypatch):
        self.folder, self.computed = folder / "netsim" / "bases", 0
        monkeypatch.setenv("XDG_CACHE_HOME", str(folder))
        monkeypatch.delenv(basis_cache.SIZE_VARIABLE)
        monkeypatch.setattr(basis_cache, "_WORTH_KEEPING", 0)
        monkeypatch.setattr(basis_cache, "fourier_basis", self._counting)

    def _counting(self, *arguments):
        self.computed += 1
        return fourier_basis(*arguments)

    def plan(self, settings=None):
        ring = {"graph": {"generator": "ring", "nodes": 400}, "basis": {"bandwidth": 4}, "algorithm": {"kind": "blue"}}
        return netsim.plan(ring, settings=settings)

    def files(self):
        return sorted(self.folder.glob("*"))


@pytest.fixture
def cache(tmp_path, monkeypatch):
    return Cache(tmp_path, monkeypatch)


def test_a_kept_basis_is_the_same_with_its_warnings_and_serves_only_the_same_request(cache):
    first, again = cache.plan(), cache.plan({"seed": 5})
    assert cache.computed == 1 and again.basis.tobytes() == first.basis.tobytes()
    assert again.warnings == first.warnings and "splits a repeated eigenvalue" in again.warnings[0]
    for other in ({"basis.bandwidth": 5}, {"basis.shift": "adjacency"}, {"graph.generator": "path"}):
        cache.plan(other)
    assert cache.computed == len(cache.files()) == 4


def test_a_damaged_or_misplaced_file_is_never_used(cache):
    cache.plan({"graph.generator": "path"})
    (of_another_graph,) = cache.files()
    right = cache.plan().basis
    (file,) = set(cache.files()) - {of_another_graph}
    whole = file.read_bytes()
    flipped = whole[:5000] + bytes([whole[5000] ^ 1]) + whole[5001:]
    for number, damaged in enumerate((b"", whole[:-9], flipped, of_another_graph.read_bytes()), 3):
        file.write_bytes(damaged)
        assert cache.plan().basis.tobytes() == right.tobytes() and cache.computed == number
    file.unlink()
    file.mkdir()  # which not even root can read or replace
    assert cache.plan().basis.tobytes() == right.tobytes() and len(cache.files()) == 2


def test_the_cache_keeps_to_its_size_by_dropping_what_was_used_longest_ago(cache, monkeypatch):
    monkeypatch.setenv(basis_cache.SIZE_VARIABLE, "0.03")  # two bases of 13 kB
    for nodes in (400, 401):
        cache.plan({"graph.nodes": nodes})
    for file in cache.files():
        os.utime(file, (1, 1))
    for nodes in (400, 402, 400):
        cache.plan({"graph.nodes": nodes})
    assert cache.computed == 3 and len(cache.files()) == 2
    cache.plan({"graph.nodes": 1200})  # too large to keep, so it drives nothing out
    cache.plan({"graph.nodes": 402})
    assert cache.computed == 4


def test_a_reduced_size_limit_applies_at_the_next_use(cache, monkeypatch):
    cache.plan({"graph.nodes": 401})
    os.utime(cache.files()[0], (1, 1))
    cache.plan()
    monkeypatch.setenv(basis_cache.SIZE_VARIABLE, "0.02")
    cache.plan()
    assert cache.computed == 2 and len(cache.files()) == 1


def test_the_cache_can_be_turned_off(cache, monkeypatch):
    monkeypatch.setenv(basis_cache.SIZE_VARIABLE, "0")
    cache.plan(), cache.plan()
    assert cache.computed == 2 and not cache.folder.exists()
    monkeypatch.setenv(basis_cache.SIZE_VARIABLE, "off")
    with pytest.raises(netsim.InputError, match="NETSIM_CACHE_MB must be a number of megabytes"):
        cache.plan()
