import sys

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netsim
from netsim.graphs.partition import partition
from netsim_agents.placement import Computer, Machine, least_loaded, place, place_trials, threads_of, total_cores

GRID = nx.to_scipy_sparse_array(nx.grid_2d_graph(12, 12))
GIB = 2**30


def machines(*sizes):
    return [
        Machine(str(number), f"host{number}", cores, gib * GIB, computer=Computer(f"boot{number}", cores, gib * GIB))
        for number, (cores, gib) in enumerate(sizes)
    ]


def hosts_of(placement):
    return np.array([int(placement.machines[actor].id) for actor in placement.owner])


@pytest.mark.parametrize("actors", ["per-node", 8])
def test_few_links_cross_and_shares_follow_the_machines(actors):
    host = hosts_of(place(GRID, actors, 0, machines((8, 32), (4, 16), (4, 16))))
    np.testing.assert_allclose(np.bincount(host), [72, 36, 36], atol=3)
    sources, targets = GRID.nonzero()
    assert (host[sources] != host[targets]).mean() < 0.12  # at random it would be 0.62


def test_a_machine_short_of_memory_gets_less():
    assert np.bincount(hosts_of(place(GRID, "per-node", 0, machines((4, 30), (4, 6)))))[1] < 45


def test_auto_looks_at_memory_and_cores():
    assert len(place(GRID, "auto", 0, machines((4, 32))).machines) == 144
    for small, reason in (((4, 8), "memory"), ((1, 32), "1 core")):
        placement = place(GRID, "auto", 0, machines(small))
        assert len(placement.machines) == small[0] and reason in placement.explanation
    with pytest.raises(netsim.InputError, match="actors=4"):
        place(GRID, "per-node", 0, machines((4, 8)))


@given(
    st.integers(1, 30), st.integers(1, 40), st.lists(st.tuples(st.integers(1, 64), st.just(64)), min_size=1, max_size=5)
)
def test_every_actor_holds_a_node(nodes, actors, sizes):
    placement = place(nx.to_scipy_sparse_array(nx.path_graph(nodes)), actors, 0, machines(*sizes))
    assert sorted(set(placement.owner)) == list(range(min(nodes, actors))) == list(range(len(placement.machines)))


def test_a_replacement_goes_where_there_is_room():
    big, small = machines((8, 32), (2, 8))
    assert least_loaded([big, small], [big] * 2) is big and least_loaded([big, small], [big] * 6) is small


def test_forked_actors_fit_where_others_would_not():
    assert len(place(GRID, "per-node", 0, [Machine("0", "host", 4, 8 * GIB, forks=True)]).machines) == 144
    with pytest.raises(netsim.InputError, match=r"144 actors need about 4\.5 GiB"):
        place(GRID, "per-node", 0, [Machine("0", "host", 4, 4 * GIB, forks=True)])


@pytest.mark.parametrize("parts", [2, 3, 8])
@pytest.mark.parametrize(
    "graph", [nx.grid_2d_graph(30, 40), nx.random_geometric_graph(800, 0.07, seed=1)], ids=["grid", "geometric"]
)
def test_without_metis_the_cut_is_still_small(graph, parts, monkeypatch):
    pytest.importorskip("pymetis")
    shuffle = np.random.default_rng(0).permutation(len(graph))
    adjacency = nx.to_scipy_sparse_array(graph)[shuffle][:, shuffle]
    sources, targets = adjacency.nonzero()
    best = partition(adjacency, [1] * parts)
    monkeypatch.setitem(sys.modules, "pymetis", None)
    owner = partition(adjacency, [1] * parts)
    np.testing.assert_allclose(np.bincount(owner), len(graph) / parts, atol=1)
    assert (owner[sources] != owner[targets]).sum() < 2 * (best[sources] != best[targets]).sum()


@pytest.mark.parametrize("containers", [2, 4, 16])
@pytest.mark.parametrize("computer", [Computer("boot", 8, 7 * GIB), None], ids=["named", "not named"])
def test_containers_on_one_computer_get_the_actors_of_that_computer(containers, computer):
    alone, *_ = seen = [Machine(str(n), f"host{n}", 8, 0.7 * 7 * GIB, True, computer) for n in range(containers)]
    for wanted in (GRID, GRID[:50, :50]):
        assert len(place(wanted, "auto", 0, seen).machines) == len(place(wanted, "auto", 0, [alone]).machines)
    holders = place_trials(118, 2000, "auto", 0, seen).machines
    assert len(holders) == total_cores(seen) == 8 and threads_of(holders) == [1] * 8


def test_containers_with_limits_and_other_computers_keep_what_they_have():
    limited = [Machine(str(n), f"host{n}", 2, GIB, True, Computer("boot", 64, 100 * GIB)) for n in range(3)]
    others = [Machine(f"other{n}", f"far{n}", 8, GIB, True, Computer(f"boot{n}", 8, 2 * GIB)) for n in range(2)]
    assert total_cores(limited + others) == 22 and threads_of(limited + others) == [2, 2, 2, 8, 8]
