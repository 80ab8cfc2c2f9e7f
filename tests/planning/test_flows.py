"""`graph.signal_on = "edges"`: the line graph, its Laplacians, files of flows, and the kernel."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netsim
from benchmarks import flows as benchmark
from netsim.graphs import Graph
from netsim.graphs.flows import Flows
from netsim.graphs.graph import numbered
from tests.support.scenarios import adjacency, data, small

pytestmark = pytest.mark.usefixtures("shared_planning")

EDGES = "source,target\n1,2\n3,1\n2,3\n3,4\n"  # a triangle with a tail


def read(here, name, text, **signal):
    (here / "g.csv").write_text(EDGES)
    (here / name).write_text(text)
    scenario = {"graph": {"file": "g.csv", "signal_on": "edges"}, "basis": {"bandwidth": 1}}
    return netsim.plan(scenario | {"signal": {"file": name, **signal}})


@given(st.integers(0, 1000))
@settings(max_examples=15)
def test_the_laplacians_and_the_line_graph_equal_networkx_and_plain_loops(seed):
    graph = nx.gnm_random_graph(8, 14, seed=seed)
    edges = sorted(map(sorted, graph.edges))
    incidence = nx.incidence_matrix(graph, edgelist=edges, oriented=True).toarray()
    triangles = [sorted(each) for each in nx.enumerate_all_cliques(graph) if len(each) == 3]
    curl = np.zeros((len(triangles), 14))
    for row, (a, b, c) in zip(curl, triangles, strict=True):
        row[[edges.index(side) for side in ([a, b], [b, c], [a, c])]] = 1, 1, -1
    plain, filled = (Flows(Graph(numbered(8), adjacency(graph)), fill) for fill in (False, True))
    assert np.array_equal(plain.laplacian.toarray(), incidence.T @ incidence)
    assert np.array_equal(filled.laplacian.toarray(), incidence.T @ incidence + curl.T @ curl)
    assert plain.cycles == len(nx.cycle_basis(graph))
    assert list(plain.line_graph().labels) == [f"{a}>{b}" for a, b in edges]
    meeting = [[len({*one, *other}) == 3 for other in edges] for one in edges]
    assert np.array_equal(plain.line_graph().adjacency.toarray(), meeting)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("f.csv", "source,target,value\n1,2,5\n2,1,1.5\n3,1,2\n2,3,-1\n3,4,0\n"),
        ("f.csv", "cost;To;From;Flow\n9;2;1;3,5\n9;1;3;2\n9;2;3;1\n9;4;3;0\n"),
        ("f.txt", "1 2 3.5\n3 1 2\n3 2 1\n4 3 0\n"),
        ("f.tntp", "From \tTo \tVolume \tCost \n1 \t2 \t3.5 \t1 \n3 \t1 \t2 \t1 \n3 \t2 \t1 \t1\n4 3 0 1\n"),
        (
            "f.tntp",
            "<NUMBER OF NODES> 4\r\n<END OF METADATA>\r\n\r\n~ Tail Head : Volume Cost ;\r\n"
            "\t1\t2\t:\t3.5\t1\t;\r\n\t3\t1\t:\t2\t1\t;\r\n\t3\t2\t:\t1\t1;\r\n\t3\t4\t:\t0\t1\t;\r\n",
        ),
        ("f.csv", "u,v,q\n1,2,3.5\n3,1,2\n3,2,1\n4,3,0\n"),
        ("f.tntp", "From To Cost Volume\n1 2 9 3.5\n3 1 9 2\n3 2 9 1\n4 3 9 0\n"),
        ("f.txt", "<NUMBER OF NODES> 4\n1 2 : 3.5 ;\n3 1 : 2 ;\n3 2 : 1 ;\n4 3 : 0 ;\n"),
        ("f.csv", "time,3>4,1>2,1>3,2>3\n2024-01-01,0,3.5,-2,-1\n"),
    ],
)
def test_a_flow_is_that_forward_less_that_back(here, name, text):
    plan = read(here, name, text)
    assert list(plan.labels) == ["1>2", "1>3", "2>3", "3>4"]
    assert plan.setup.recording.values.tolist() == [[3.5, -2, -1, 0]]


def test_where_ignore_and_a_component_choose_the_rows(here):
    rows = "from,to,flow,period\n1,2,10,am\n2,1,3,pm\n1,3,1,am\n3,2,1,am\n3,4,1,am\n"
    values = read(here, "f.csv", rows, where={"period": "am"}, ignore=["3>4"]).setup.recording.values
    np.testing.assert_array_equal(values, [[10, 1, -1, np.nan]])
    (here / "two.csv").write_text(EDGES + "8,9\n")
    (here / "f.csv").write_text(rows + "9,8,5,am\n")
    graph = {"file": "two.csv", "signal_on": "edges", "largest_component": True}
    plan = netsim.plan({"graph": graph, "basis": {"bandwidth": 1}, "signal": {"file": "f.csv"}})
    assert plan.setup.recording.values.tolist() == [[7, 1, -1, 1]]


def test_per_node_values_are_matched_by_their_ends_and_only_a_flow_has_a_sign(here):
    (here / "g.csv").write_text(EDGES)
    (here / "v.csv").write_text("source,target,value\n4,3,4\n1,2,1\n3,1,2\n2,3,3\n")
    signal = {"values": {"file": "v.csv"}, "noise_variance": {"file": "v.csv"}}
    found = netsim.plan({"graph": {"file": "g.csv", "signal_on": "edges"}, "basis": {"bandwidth": 1}, "signal": signal})
    assert found.setup.signal.spec.readings.tolist() == [[1, -2, 3, -4]]
    assert found.setup.signal.noise_variance.tolist() == [1, 2, 3, 4]


def test_a_saved_model_of_a_flow_reads_a_table_of_flows(here):
    scenario = read(here, "f.csv", "from,to,flow\n1,2,5\n3,1,4\n2,3,6\n3,4,1\n").setup.scenario
    keys = {"basis": {"learn": "all", "prior": True, "kernel": "graph"}, "algorithm.kind": "kalman"}
    netsim.fit(scenario, settings=keys).save("m")
    assert netsim.load_model("m").estimate("f.csv").values[0] == pytest.approx([5, -4, 6, 1], abs=0.01)


def test_an_edge_without_a_row_or_with_a_code_is_a_gap(here):
    plan = read(here, "f.csv", "from,to,flow\n1,2,5\n2,1,-999\n1,3,1\n2,3,2\n", missing=-999)
    assert np.isnan(plan.setup.recording.values).tolist() == [[True, False, False, True]]
    assert any("no flow for 2 edges" in warning for warning in plan.warnings)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("f.csv", "from,to,flow\n1,2,5\n1,4,1\n", "f.csv, line 3: the graph has no edge between '1' and '4'"),
        ("f.csv", "from,to,flow\n1,2,5\n1,9,1\n", "no edge between '1' and '9'"),
        ("f.csv", "from,to,flow\n1,2,5\n1,2,6\n", "line 3: the flow from '1' to '2' is given twice"),
        ("f.csv", "time,from,to,flow\n2020-01-01,1,2,5\n2020-01-02,2,1,1\n", "'time' has several times"),
        ("f.csv", "time,2>1\n2020-01-01,5\n", "called '1>2', and a flow on it has the opposite sign"),
        ("f.csv", "from,to,cars,buses\n1,2,5,1\n", "which of .* is the flow"),
        ("f.tntp", "From To Volume\n1 2 3\n1 3 many\n", "line 3: from, to and a volume"),
        ("f.tntp", "<NUMBER OF NODES> 4\n1 2 1 1 1 1 1 ;\n", "Is this the network's file"),
    ],
)
def test_bad_files_of_flows(here, name, text, message):
    with pytest.raises(netsim.InputError, match=message):
        read(here, name, text)


def test_the_band_of_the_cycles_balances_at_every_node_and_is_learnt_in_the_network(tmp_path):
    scenario = small({"graph.signal_on": "edges", "basis.bandwidth": 7, "run.rounds": 1000})
    result = netsim.run(scenario, out=tmp_path)
    inflow = {}
    for label, flow in zip(result.nodes.node, result.nodes.truth, strict=True):
        for end, sign in zip(label.split(">"), (-1, 1), strict=True):
            inflow[end] = inflow.get(end, 0) + sign * flow
    assert list(inflow.values()) == pytest.approx(np.zeros(14), abs=1e-9) and result.nmse < 0.01
    assert 'id="edges"' in (tmp_path / "report.html").read_text().replace("processing-graph-", "")
    assert any("7 cycles" in text for text in netsim.plan(scenario, settings={"basis.bandwidth": 4}).warnings)


def test_the_kernel_comes_near_the_true_one_whichever_way_the_edges_point():
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(9, 9))
    values, vectors = np.linalg.eigh(Flows(Graph(numbered(81), adjacency(graph))).laplacian.toarray())
    covariance = (vectors * np.where(values < 1e-9, 1, 0.02 / (values + 0.1))) @ vectors.T
    flows = np.random.default_rng(0).multivariate_normal(np.zeros(144), covariance, 5)
    scenario = small(
        graph={"file": adjacency(graph), "signal_on": "edges"},
        signal={"file": flows},
        basis={"learn": "all", "prior": True, "kernel": "graph", "learn_at": "sensors"},
        sampling={"method": "random", "size": 80},
        algorithm={"kind": "kalman"},
        run={"actors": 0},
    )
    result = netsim.run(scenario)
    seen = result.nodes.probability > 0
    best = flows[:, seen] @ np.linalg.solve(covariance[seen][:, seen], covariance[seen][:, ~seen])
    held_out = result.summary["recording"]["held_out"]
    assert held_out["rmse"] < 1.05 * np.sqrt(np.mean((best - flows[:, ~seen]) ** 2)) < 0.6 * held_out["mean_rmse"]
    assert 0.82 < held_out["coverage"] < 0.97


@pytest.mark.slow
def test_a_run_on_a_road_network_is_exactly_kriging_with_its_kernel():
    scenario = benchmark.scenario(data("flows"), "Winnipeg", 0, {"method": "random", "size": 420})
    setup, result = netsim.plan(scenario).setup, netsim.run(scenario, actors=0)
    covariance = setup.kernel.fit.field.kernel.among(setup.kernel.fit.sites)
    seen = result.nodes.probability > 0
    kriged = covariance[:, seen] @ np.linalg.solve(covariance[seen][:, seen], result.nodes.truth[seen])
    assert result.estimates.values[0] == pytest.approx(kriged, abs=0.002 * np.abs(kriged).max())


@pytest.mark.slow
def test_chicago_from_two_fifths_of_its_roads():
    scenario = benchmark.scenario(data("flows"), "ChicagoSketch", 0, {"method": "random", "size": 590})
    assert benchmark.scores(scenario)[0] > 0.82
