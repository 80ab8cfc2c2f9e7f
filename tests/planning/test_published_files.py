"""The keys that take benchmark files as they are published."""

import numpy as np
import pytest

import netsim

VALUES = np.array([[1.5, 2, 3, 4], [5, -9999, 7, 0], [9, 10, 11, 999]])
PATH = "source,target\nA,B\nB,C\nC,D\n"


def setup(here, graph=PATH, recording=VALUES, settings=None, **signal):
    (here / "g.csv").write_text(graph)
    if isinstance(recording, str):
        (here / "r.csv").write_text(recording)
    file = "r.csv" if isinstance(recording, str) else recording
    scenario = {"graph": "g.csv", "basis": {"bandwidth": 1}, "signal": {"file": file, **signal}}
    return netsim.plan(scenario, settings=settings).setup


@pytest.mark.parametrize(
    ("missing", "gaps"),
    [
        ([-9999, 0], [-9999, 0]),
        (-9999, [-9999]),
        ({"at_most": 0}, [-9999, 0]),
        ({"at_most": -1, "at_least": 999}, [-9999, 999]),
    ],
)
def test_values_that_mean_a_gap(here, missing, gaps):
    assert VALUES[np.isnan(setup(here, missing=missing).recording.values)].tolist() == gaps


def test_a_code_in_single_precision(here):
    assert np.isnan(setup(here, recording=np.float32([[1, 2, 3, -999.9]]), missing=[-999.9]).recording.values[0, 3])


@pytest.mark.parametrize("header", ["", "773869,767541,767542,717447\n", "D,C,B,A\n", "w,x,y,z\n"])
def test_columns_by_position(here, header):
    found = setup(here, recording=header + "1,2.5,3,4\n5,6,7,8\n", match="position").recording
    assert found.values.tolist() == [[1, 2.5, 3, 4], [5, 6, 7, 8]]
    with pytest.raises(netsim.InputError, match="each of 4 nodes, not 3"):
        setup(here, recording="x,y,z\n1,2,3\n", match="position")


def test_which_way_the_nodes_lie(here):
    square = np.arange(16.0).reshape(4, 4)
    for guessed in (square, VALUES.T):
        assert any("nodes_in" in warning for warning in setup(here, recording=guessed).warnings)
    told = setup(here, recording=square, nodes_in="rows")
    assert told.recording.values.tolist() == square.T.tolist() and not told.warnings
    table = setup(here, recording="node,10:00,11:00\nB,3,4\nA,1,2\nC,5,6\nD,7,8\n", nodes_in="rows").recording
    assert table.values.tolist() == [[1, 3, 5, 7], [2, 4, 6, 8]] and table.times == ["10:00", "11:00"]
    with pytest.raises(netsim.InputError, match='nodes_in = "rows", but there are 3 for 4 nodes'):
        setup(here, nodes_in="rows")


def test_the_largest_component_keeps_its_own_data(here):
    graph, keep = "source,target\nA,C\nB,D\nD,E\n", {"graph.largest_component": True}
    with pytest.raises(netsim.InputError, match=r"disconnected.*largest_component.*\[network\]"):
        setup(here, graph, np.ones((2, 5)))
    for recording in (np.array([[1.0, 2, 3, 4, 5]]), np.array([[2.0, 4, 5]]), "E,A,D,B\n5,1,4,2\n"):
        assert setup(here, graph, recording, keep).recording.values.tolist() == [[2, 4, 5]]
    everything = keep | {"network.file": "g.csv", "basis.file": np.arange(5.0)[:, None], "sampling.exclude": ["A"]}
    found = setup(here, graph, np.ones((2, 5)), everything, noise_variance=[1, 2, 3, 4, 5])
    assert found.graph.labels == ("B", "D", "E") and found.signal.noise_variance.tolist() == [2, 4, 5]
    np.testing.assert_allclose(found.basis[:, 0], np.array([1, 3, 4]) / 26**0.5)
    assert found.network.graph.edges == 2


@pytest.mark.parametrize(
    "graph",
    ["from,to,cost\nA,B,1\nB,C,2\nC,B,5\nC,D,3\nD,D,0\n", ",A,B,C,D\nA,0,1,0,0\nB,1,0,2,0\nC,0,2,0,3\nD,0,0,3,0"],
)
def test_distances_become_weights(here, graph):
    for kernel, weights in (("inverse", [1, 1 / 2, 1 / 3]), ("gaussian", np.exp([-1 / 4, -1, -9 / 4]))):
        adjacency = setup(here, graph, settings={"graph.edge_kernel": kernel}).graph.adjacency
        np.testing.assert_allclose(adjacency.toarray(), np.diag(weights, 1) + np.diag(weights, -1))


def test_nodes_at_one_place_are_tied_closest(here):
    graph = "from,to,km\nA,B,0\nB,C,2\nC,D,1\n"
    assert setup(here, graph, settings={"graph.edge_kernel": "gaussian"}).graph.adjacency[0, 1] == 1
    with pytest.raises(netsim.InputError, match="distance is 0 on A–B"):
        setup(here, graph, settings={"graph.edge_kernel": "inverse"})
    assert "edge_kernel" in setup(here, graph.replace(",0", ",1"), settings={"graph.edge_weight": "km"}).warnings[0]


def test_points_are_weighted_by_their_distances():
    graph = {"points": {"a": (0, 0), "b": (3, 4), "c": (3, 6)}, "neighbours": 1, "edge_kernel": "inverse"}
    adjacency = netsim.plan({"graph": graph, "basis": {"bandwidth": 1}}).setup.graph.adjacency
    assert adjacency.toarray().tolist() == [[0, 0.2, 0], [0.2, 0, 0.5], [0, 0.5, 0]]
