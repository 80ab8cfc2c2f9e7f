import gzip
import io
import json
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import io as scipy_io
from scipy import sparse

import netsim
from netsim import limits
from netsim.graphs.graph import Labels
from netsim.graphs.points import Points, connect
from netsim.readers.graphs import read_graph
from netsim.readers.points import read_points
from netsim.readers.source import InputFile, Source
from tests.support.scenarios import CASES, data, small


def read(file, text=None, directed=False, edge_weight=None, **options):
    content = text.encode() if isinstance(text, str) else text
    source = Source(InputFile.at(file) if text is None else InputFile(file, data=content), **options)
    return read_graph(source, directed, edge_weight), " ".join(source.notes)


def edges(graph):
    return {tuple(sorted(graph.labels.at(pair))): graph.adjacency[tuple(pair)] for pair in graph.pairs()}


def test_labels_keep_their_characters():
    graph, notes = read(CASES / "labels.csv")
    assert set(graph.labels) == {"Pump #1", "Pump #2", "Tank north", "Château d'eau", "Valve, east"}
    assert sorted(edges(graph).values()) == [0.5, 1, 1, 1.5, 2] and not notes


def test_labels_that_look_like_numbers():
    graph, _ = read(CASES / "labels_like_numbers.csv")
    assert set(graph.labels) == {"7", "007", "7.0", "1e3", "NA"} and graph.edges == 5


def test_both_directions_and_a_loop():
    graph, notes = read(CASES / "both_directions.txt")
    assert edges(graph) == {("a", "b"): 1, ("b", "c"): 1, ("c", "d"): 1}
    assert "1 self-loop (c–c)" in notes and "3 edges listed in both directions" in notes


def test_two_islands():
    islands = {"file": CASES / "two_islands.txt"}
    tables = {"graph": islands, "basis": {"bandwidth": 2}, "sampling": {"method": "given", "nodes": ["n1", "n2"]}}
    with pytest.raises(netsim.InputError, match=r"cannot recover.*m1, m2, m3, m4"):
        netsim.plan(small(**tables, network={"generator": "ring"}))
    with pytest.raises(netsim.InputError, match=r"disconnected.*m1.*n1"):
        netsim.plan(small(graph=islands))


def test_a_ring():
    ring = {"file": CASES / "ring12.txt"}
    plans = [netsim.plan(small({"basis.bandwidth": 2}, graph=ring)) for _ in range(2)]
    assert "1 or 3" in plans[0].warnings[0]
    np.testing.assert_array_equal(plans[0].basis, plans[1].basis)
    exact = {
        "basis.bandwidth": 2,
        "graph.directed": True,
        "signal.noise_variance": 0,
        "algorithm.kind": "least-squares",
    }
    scenario = small(exact, graph=ring, sampling={"method": "greedy"})
    assert np.abs(netsim.plan(scenario).basis.imag).max() > 0.1 and netsim.run(scenario).nmse < 1e-25


@pytest.mark.parametrize("factor", [1e-9, 1e-24])
def test_the_scale_of_the_weights_does_not_matter(factor):
    heavy = read(CASES / "heavy_weights.txt")[0].adjacency
    one, other = (netsim.basis.fourier_basis(matrix, 4) for matrix in (heavy, heavy * factor))
    np.testing.assert_allclose(one.vectors, other.vectors, atol=1e-10)
    assert not one.warnings and not other.warnings


def test_graphml_without_a_namespace_and_with_a_default():
    assert edges(read(CASES / "default_weight.graphml")[0]) == {("a", "b"): 1, ("b", "c"): 3}


def test_a_matpower_case():
    graph, notes = read(CASES / "feeder.m")
    assert graph.labels == ("10", "20", "30", "40", "55") and list(edges(graph).values()) == [1] * 4
    assert graph.attributes["voltage_angle"].tolist() == [0, -1.5, -2.5, -3, -4]
    assert "ignored: line 23" in notes
    with pytest.raises(netsim.InputError, match="20–30, 30–40"):
        read(CASES / "feeder.m", edge_weight="susceptance")
    mended = (CASES / "feeder.m").read_text().replace("-0.05", "1/2^2").replace("0.1\t0\t", "0.1\tsqrt(4)\t")
    assert list(edges(read("case.m", mended, edge_weight="susceptance")[0]).values()) == [10, 4, 0.5, 2.5]


PUBLIC = {
    "grids/pglib_opf_case14_ieee.m": (14, 20),
    "grids/pglib_opf_case30_ieee.m": (30, 41),
    "grids/pglib_opf_case118_ieee.m": (118, 179),
    "grids/pglib_opf_case300_ieee.m": (300, 409),
    "grids/pglib_opf_case1354_pegase.m": (1354, 1710),
    "grids/case13659pegase.m": (13659, 18625),
    "grids/case533mt_hi.m": (533, 532),
    "grids/case_RTS_GMLC.m": (73, 108),
    "roads/bologna.net.xml": (178, 260),
    "roads/minnesota.mat": (2642, 3303),
    "formats/Garr201201.gml": (61, 75),
    "formats/Geant2012.graphml": (40, 61),
    "formats/chesapeake.mtx": (39, 170),
    "formats/germany50.json": (50, 88),
    "formats/as20graph.txt": (6474, 12572),
}


@pytest.mark.parametrize("name", PUBLIC)
def test_public_graphs(name):
    graph, _ = read(data(name))
    assert (graph.nodes, graph.edges) == PUBLIC[name]
    assert (graph.positions is not None) == name.endswith((".xml", ".mat", "ml", ".json"))


def test_an_admittance_matrix_says_how_to_read_it():
    with pytest.raises(netsim.InputError, match=r'admittance.*"magnitude"'):
        read(data("formats/1138_bus.mtx"))
    assert read(data("formats/1138_bus.mtx"), edge_weight="magnitude")[0].edges == 1458


EXAMPLE = nx.Graph(
    [
        ("0", "1", {"weight": 1.5}),
        ("1", "2", {"weight": 2.0}),
        ("2", "3", {"weight": 0.25}),
        ("3", "4", {"weight": 3.0}),
    ]
)
MATRIX = nx.to_numpy_array(EXAMPLE)
WRITERS = {
    "graphml": lambda file: nx.write_graphml(EXAMPLE, file),
    "gexf": lambda file: nx.write_gexf(EXAMPLE, file),
    "gml": lambda file: nx.write_gml(EXAMPLE, file),
    "json": lambda file: file.write(json.dumps(nx.node_link_data(EXAMPLE, edges="links")).encode()),
    "txt": lambda file: nx.write_weighted_edgelist(EXAMPLE, file),
    "edgelist": lambda file: nx.write_edgelist(EXAMPLE, file),
    "tsv": lambda file: np.savetxt(file, MATRIX, delimiter="\t"),
    "csv": lambda file: np.savetxt(file, np.c_[range(5), MATRIX], "%g", ",", header=",0,1,2,3,4", comments=""),
    "npy": lambda file: np.save(file, MATRIX),
    "npz": lambda file: sparse.save_npz(file, sparse.csr_array(MATRIX)),
    "mtx": lambda file: scipy_io.mmwrite(file, sparse.coo_array(MATRIX)),
    "mat": lambda file: scipy_io.savemat(file, {"G": {"W": sparse.csc_array(MATRIX), "N": 5}}),
}


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("packed", [False, True])
def test_every_format_gives_the_same_graph(suffix, packed):
    WRITERS[suffix](file := io.BytesIO())
    graph, _ = read(
        f"g.{suffix}" + ".gz" * packed, gzip.compress(file.getvalue(), mtime=0) if packed else file.getvalue()
    )
    np.testing.assert_array_equal(graph.adjacency.toarray(), MATRIX)


def test_python_objects():
    from pygsp import graphs

    for graph in (EXAMPLE, MATRIX, sparse.csr_matrix(MATRIX), graphs.Graph(MATRIX, coords=MATRIX[:, :2])):
        found = netsim.plan(small(graph=graph)).setup.graph
        np.testing.assert_array_equal(found.adjacency.toarray(), MATRIX)
    np.testing.assert_array_equal(found.positions, MATRIX[:, :2])


@pytest.mark.parametrize(
    ("text", "expected", "note"),
    [
        ("a,b,1\na,b,2\nb,c,1", {"ab": 3, "bc": 1}, "weights are added"),
        ("a,b\na,b\nb,c", {"ab": 1, "bc": 1}, "each counts once"),
        ("a,b,2\nb,a,2\nb,c,0", {"ab": 2}, "1 node with no edge (c)"),
        ("a b 1,5\nb c 2", {"ab": 1.5, "bc": 2}, ""),
        ("Weight;To;From\n1,5;a;b\n2;c;b", {"ab": 1.5, "bc": 2}, ""),
        ("source,target,flow\na,b,7", {"ab": 1}, "name it in edge_weight"),
        ("source,target,km\na,b,7", {"ab": 1}, "set edge_kernel"),
        ("Quelle,Ziel\n1,2\n2,3", {"12": 1, "23": 1}, "as the header"),
        ("node1,node2\nnode2,node3", None, ""),
        (",p,q\n0,5,6\n1,6,7", {"56": 1, "67": 1}, "as the ends"),
        ("1,2.0\n2,1", {"12.0": 1, "12": 1}, "'2' and '2.0'"),
        ("a b,c\na\xa0b,d\nc,d", {"a bc": 1, "a bd": 1, "cd": 1}, "invisible"),
        (",b,a\na,2,\nb,,2", {"ab": 2}, ""),
        ("0,1,1\n1,0,0\n1,0,0", {"01": 1, "02": 1}, ""),
        ("0,1,5\n1,2,6\n2,0,7", {"01": 5, "12": 6, "02": 7}, ""),
    ],
)
@pytest.mark.usefixtures("either_reader")
def test_the_policy_for_odd_edges(text, expected, note):
    if expected is None:
        assert read("g.csv", text, header=False)[0].edges == 2
    else:
        graph, notes = read("g.csv", text)
        assert {"".join(pair): weight for pair, weight in edges(graph).items()} == expected and note in notes


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("malformed.txt", (CASES / "malformed.txt").read_text(), "line 2 has 2 cells, line 4 has 1 cell"),
        ("g.txt", "a b 1\nb c one", "line 2: in column 3, 'one' is not a number"),
        ("g.csv", "a,b,1\nb,c,-1", "negative.*b–c"),
        ("g.csv", "a,b,1\nb,a,2", "different weights on a–b"),
        ("g.csv", "0,1,0,0\n2,0,1,0\n0,1,0,1\n0,0,1,0", "different weights on 0–1"),
        ("g.csv", "Quelle,Ziel\na,b\nb,c", "could be a header"),
        ("g.csv", "node1,node2\nnode2,node3", "looked like the header"),
        ("g.csv", 'a,b\n"b,c\nc,d', "line 2: a quotation mark"),
        ("g.csv", "a;b;1.234\nb;c;2", "line 1: .*decimal"),
        ("g.csv", "", "empty"),
        ("g.csv", "nr,p,q\n1,5,6\n2,6,7", "which of nr, p, q are the ends"),
        ("g.csv.gz", gzip.compress(b"a,b\n" * 99, mtime=0)[:-9], "cut short"),
        ("g.npy", pickle.dumps([1]), "Pickles are never read"),
        ("g.json", "[" * 5000, "nesting"),
        ("g.gml", "graph [ " * 5000, "nesting"),
        ("g.graphml", "<a>" * 5000, "nesting"),
        ("g.graphml", '<!DOCTYPE g [<!ENTITY a "aa">]><graphml>&a;</graphml>', "entities"),
        ("g.mtx", "%%MatrixMarket matrix coordinate real general\n999999999 999999999 0\n", "limit"),
        ("g.m", "mpc.bus = [1 1 0 0 0 0 1 1 system('ls')];\nmpc.branch = [];", "line 1: .*not a number"),
    ],
)
@pytest.mark.usefixtures("either_reader")
def test_refusals_name_the_file_and_the_cause(name, content, message):
    with pytest.raises(netsim.InputError, match=f"^{name}.*{message}"):
        read(name, content)


@pytest.mark.parametrize(
    ("name", "nodes", "count", "note"),
    [
        ("isolated-bus.m", 3, 2, "type 4"),
        ("matpower.mat", 13, 12, ""),
        ("nested.graphml", 4, 3, "groups"),
        ("dangling.graphml", 3, 2, "typo"),
        ("total-row.csv", 5, 6, "sums up"),
        ("distances.csv", 4, 3, "edge_kernel"),
        ("metres-as-degrees.json", 3, 2, "planar"),
        ("roads.tntp", 3, 2, ""),
        ("water.inp", 3, 2, ""),
    ],
)
def test_what_parsers_drop_or_invent(name, nodes, count, note):
    graph, notes = read(CASES / "graphs" / name)
    assert (graph.nodes, graph.edges) == (nodes, count) and note in notes


def test_numbers_that_parsers_cut_short():
    assert sorted(edges(read(CASES / "graphs/exponents.gml")[0]).values()) == [3e-07, 1e-05, 2.5e-05]
    assert np.ptp(read(CASES / "graphs/metres-as-degrees.json")[0].positions[:, 0]) == 400
    text = "%%MatrixMarket matrix coordinate integer symmetric\n% 1 2\n3 3 2\n2 1 1.5\n3 2 2.0D+03\n"
    assert edges(read("g.mtx", text)[0]) == {("1", "2"): 1.5, ("2", "3"): 2000}
    for wrong, message in (("2 1 1,5", "1,5"), ("2 1 1 5", "columns"), ("2 3 1", "lists both")):
        with pytest.raises(netsim.InputError, match=message):
            read("g.mtx", text.replace("2 1 1.5", wrong))


def test_a_dc_line_is_noted():
    assert "DC lines" in read(data("grids/case_RTS_GMLC.m"))[1]


def test_a_water_network_with_a_tank_a_pump_and_a_map():
    text = "[JUNCTIONS]\nj 5 2\n[TANKS]\nt 9 1 0 2 3 0\n[RESERVOIRS]\nr 7\n[PIPES]\np j t 30 1 1 0 Closed\n[PUMPS]\n"
    graph, _ = read("w.inp", text + "q r j HEAD 1\n[COORDINATES]\nt 3 4\n[END]\n[PIPES]\nx r t 1 1 1")
    assert set(edges(graph)) == {("j", "t"), ("j", "r")} and graph.positions[1].tolist() == [3, 4]
    assert graph.attributes["elevation"].tolist() == [5, 9, 7] and graph.attributes["demand"].tolist() == [2, 0, 0]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("g.json", '{"type": "FeatureCollection", "features": []}', "GeoJSON"),
        ("g.net", "*Vertices 2\n1 a\n2 b\n*Edges\n1 2\n", "Pajek"),
        ("g.dot", "digraph G {\n a -> b;\n}", "DOT"),
        ("g.col", "c comment\np edge 2 1\ne 1 2\n", "DIMACS"),
        ("g.h5", b"\x89HDF\r\n", "HDF5"),
        ("g.m", "function [baseMVA, bus, gen, branch] = c\nbus = [1 1];\n", "version 1"),
        ("g.mat", b"MATLAB 7.3 MAT-file", "7.3"),
        ("g.inp", "[JUNCTIONS]\na 1\n[CONDUITS]\n", "SWMM"),
        ("g.tntp", "<NUMBER OF ZONES> 2\nOrigin 1\n", "not a TNTP network"),
    ],
)
def test_a_format_that_is_not_read_is_refused_by_its_name(name, content, message):
    with pytest.raises(netsim.InputError, match=f"^{name}.*{message}"):
        read(name, content)


@pytest.mark.parametrize("offset", [0, 6_151_987.3])
def test_points_depend_neither_on_rounding_nor_on_their_order(offset):
    points = read_points(Source(InputFile.at(CASES / "graphs/spacing.csv")))
    steps = np.round(points.coordinates / 1.2)
    apart = ((steps[:, None] - steps) ** 2).sum(axis=2)
    near = apart <= np.sort(apart)[:, [5]]
    for seed in range(3):
        order = np.random.default_rng(seed).permutation(30)
        moved = Points(Labels(points.labels.at(order)), points.coordinates[order] + offset)
        assert connect(moved, None, 1.2).edges == 49
        np.testing.assert_array_equal(
            connect(moved, 5, None).adjacency.toarray(), ((near | near.T) & (apart > 0))[order][:, order]
        )


def test_limits_on_size(here, monkeypatch):
    with (here / "huge.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(netsim.InputError, match="bytes in the file"):
        read(here / "huge.csv")
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1000)
    with pytest.raises(netsim.InputError, match="once unpacked"):
        read("g.csv.gz", gzip.compress(b"a,b\n" * 999, mtime=0))


def test_points_on_the_globe():
    text = b"Name,Latitude,Longitude,height\nwest,0,179.9,1\neast,0,-179.9,2\nfar,0,178,3\npole,89,0,4\n"
    points = read_points(Source(InputFile("p.csv", data=text)))
    assert set(edges(connect(points, None, 23))) == {("east", "west")}  # 0.2° is 22.2 km
    assert not edges(connect(points, None, 22))
    assert points.attributes["height"].tolist() == [1, 2, 3, 4]


def test_the_weather_stations():
    graph = connect(read_points(Source(InputFile.at(data("weather/stations.csv")))), 5, None)
    assert (graph.nodes, graph.edges) == (37, 113)


def test_the_demands_section_replaces_a_junctions_demand():
    graph, _ = read(
        "w.inp", "[JUNCTIONS]\na 1 0\nb 1 5\nc 1 3\n[PIPES]\np a b 1 1 1\nq b c 1 1 1\n[DEMANDS]\na 20\na 30 day\nb 7\n"
    )
    assert graph.attributes["demand"].tolist() == [50, 7, 3]


def test_gml_with_a_label_of_zero_and_numbers_that_are_none():
    text = 'graph [ node [ id 5 label 0 a NaN ] node [ id 6 label "Inf" a -Inf ] edge [ source 5 target 6 ] ]'
    assert list(read("g.gml", text)[0].labels) == ["0", "Inf"]


def test_edges_in_a_frame_without_column_names():
    frame = pd.DataFrame([(1, 2, 0.5), (2, 3, 2), (3, 4, 1), (4, 5, 1)])
    assert edges(netsim.plan({"graph": {"file": frame}, "basis": {"bandwidth": 1}}).setup.graph)["1", "2"] == 0.5
