"""A random graph or recording, written in each format and dialect, reads back the same."""

import csv
import datetime
import gzip
import io
import json

import networkx as nx
import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import io as scipy_io
from scipy import sparse

from netsim.graphs.graph import Labels
from netsim.readers.graphs import read_graph
from netsim.readers.recording import read_recording
from netsim.readers.recordings.recorded import RecordingOptions
from netsim.readers.source import InputFile, Source
from tests.support.properties import examples

NAMES = ["a", "007", "7", "Pump #1", "é", "x,y", "semi;colon", 'say "hi"', "NA", "1e3", "two words", "北"]
NUMBERS = st.one_of(st.floats(1e-12, 1e12), st.integers(1, 500).map(float), st.sampled_from([1e-05, 0.5, 1250.5, 3e22]))
DIALECTS = st.fixed_dictionaries(
    {
        "marks": st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|.", " .", ",,", "xlsx"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "ending": st.sampled_from(["\n", "\r\n", "\r"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
        "above": st.sampled_from(["", "# a comment, with marks; in it\n", "Survey\n\n"]),
        "packed": st.booleans(),
    }
)


def written(write):
    write(file := io.BytesIO())
    return file.getvalue()


def table(rows, marks, quoting, ending, encoding, above, packed):
    """The source, which is told the decimal mark only if a number leaves that open."""
    if marks == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([None if cell != cell else cell for cell in row])
        return Source(InputFile("t.xlsx", data=written(book.save)))
    (delimiter, decimal), text = marks, io.StringIO()
    if (
        quoting == csv.QUOTE_MINIMAL
        and delimiter in " ,"
        and (";" in str(rows) or (delimiter == " " and "x,y" in str(rows)))
    ):
        quoting = csv.QUOTE_ALL  # or a mark in a label could as well be the delimiter
    gap = "NaN" if delimiter == " " else ""
    cells = [
        [c if isinstance(c, str) else repr(c).replace(".", decimal) if c == c else gap for c in row] for row in rows
    ]
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator="\n").writerows(cells)
    data = (above + text.getvalue()).replace("\n", ending).encode(encoding)
    open_ = any(len(repr(c).partition(".")[2]) == 3 for row in rows for c in row if isinstance(c, float))
    return Source(
        InputFile("t.csv", data=gzip.compress(data, mtime=0) if packed else data), decimal=decimal if open_ else None
    )


@pytest.mark.slow
@pytest.mark.usefixtures("either_reader")
@examples(150)
@given(
    st.data(),
    DIALECTS,
    st.sampled_from(["wide", "long", "rows"]),
    st.sampled_from(["%Y-%m-%dT%H:%M", "%d.%m.%Y %H:%M", "%d %b %Y %I:%M %p"]),
)
def test_a_recording(data, dialect, layout, form):
    names = data.draw(st.lists(st.sampled_from(NAMES), min_size=2, max_size=4, unique=True))
    cell = st.one_of(NUMBERS, NUMBERS.map(lambda x: -x), st.just(np.nan))
    values = [
        [1.5] * len(names),
        *data.draw(st.lists(st.lists(cell, min_size=len(names), max_size=len(names)), max_size=4)),
    ]
    times = [
        (datetime.datetime(2024, 2, 29, 21) + datetime.timedelta(hours=n)).strftime(form) for n in range(len(values))
    ]
    rows = [["time", *names], *([time, *row] for time, row in zip(times, values, strict=True))]
    if layout == "long":
        body = [[name, row[0], value] for row in rows[1:] for name, value in zip(names, row[1:], strict=True)]
        rows = [["node", "time", "value"], *data.draw(st.permutations(body))]
    elif layout == "rows":
        rows, dialect = [list(column) for column in zip(*rows, strict=True)], dialect | {"above": ""}
    found = read_recording(
        table(rows, **dialect),
        Labels(names[::-1]),
        layout=RecordingOptions(nodes_in="rows" if layout == "rows" else None),
    )
    np.testing.assert_allclose(found.values[:, ::-1], values, rtol=1e-15 * (dialect["marks"] == "xlsx"))
    assert found.times == times


@st.composite
def graphs(draw, names):
    nodes = draw(st.lists(st.sampled_from(names), min_size=4, max_size=6, unique=True))
    graph = nx.path_graph(nodes)
    graph.add_edges_from(pair for pair in draw(st.lists(st.permutations(nodes).map(lambda p: p[:2]), max_size=3)))
    nx.set_edge_attributes(graph, {edge: draw(NUMBERS) for edge in graph.edges}, "weight")
    return graph


def assert_same(found, graph):
    matrix = nx.to_numpy_array(graph, found.labels)
    np.testing.assert_allclose(found.adjacency.toarray(), matrix, rtol=1e-14)
    assert len(found.labels) == len(graph)


@pytest.mark.slow
@pytest.mark.usefixtures("either_reader")
@examples(150)
@given(graphs(NAMES), DIALECTS, st.booleans())
def test_a_graph_in_a_table(graph, dialect, as_matrix):
    rows = [["weight", "target", "source"], *([weight, b, a] for a, b, weight in graph.edges(data="weight"))]
    if as_matrix:
        rows = [
            ["node", *graph],
            *([node, *row] for node, row in zip(graph, nx.to_numpy_array(graph).tolist(), strict=True)),
        ]
    assert_same(read_graph(table(rows, **dialect)), graph)


def gml(graph):
    """As igraph writes numbers."""
    ids = {node: number for number, node in enumerate(graph)}
    nodes = [f'node [ id {number} label "{node.replace(chr(34), "&quot;")}" ]' for node, number in ids.items()]
    edges = [f"edge [ source {ids[a]} target {ids[b]} weight {w!r} ]" for a, b, w in graph.edges(data="weight")]
    return "\n".join(["graph [", *nodes, *edges, "]"]).encode()


def epanet(graph):
    pipes = [f' p{n} "{a}" "{b}" 10 {w!r} 100 ;pipe' for n, (a, b, w) in enumerate(graph.edges(data="weight"))]
    return "\r\n".join(
        ["[TITLE]", "it's a test", "[PIPES]", *pipes, "[junctions]", *(f'"{n}" 0' for n in graph)]
    ).encode()


NAMED = {
    "graphml": lambda graph: written(lambda file: nx.write_graphml(graph, file)),
    "gexf": lambda graph: written(lambda file: nx.write_gexf(graph, file)),
    "gml": gml,
    "json": lambda graph: json.dumps(nx.node_link_data(graph, edges="edges")).encode(),
    "inp": epanet,
}


@examples(100)
@given(graphs([name for name in NAMES if '"' not in name and ";" not in name]), st.sampled_from(sorted(NAMED)))
def test_a_graph_in_a_format_with_labels(graph, suffix):
    source = Source(InputFile(f"g.{suffix}", data=NAMED[suffix](graph)))
    assert_same(read_graph(source, edge_weight="diameter" if suffix == "inp" else None), graph)


def case(matrix):
    bus, pairs = np.zeros((len(matrix), 13)), np.argwhere(np.triu(matrix))
    bus[:, 0], bus[:, 1], branch = np.arange(len(matrix)) + 1, 1, np.ones((len(pairs), 13))
    branch[:, :2], branch[:, 3] = pairs + 1, 1 / matrix[tuple(pairs.T)]
    return {"bus": bus, "branch": branch}


def matlab_text(matrix):
    rows = {name: ";\n".join(" ".join(map(repr, row)) for row in rows.tolist()) for name, rows in case(matrix).items()}
    return "".join(f"mpc.{name} = [\n{text}];\n" for name, text in rows.items()).encode()


def tntp(matrix):
    links = [f"\t{a + 1}\t{b + 1}\t{matrix[a, b].item()!r}\t;" for a, b in np.argwhere(matrix)]
    return "\n".join(
        [f"<NUMBER OF NODES> {len(matrix)}", "<END OF METADATA>", "~ Init node Term node Capacity ;", *links]
    ).encode()


NUMBERED = [
    ("npy", None, lambda matrix: written(lambda file: np.save(file, matrix))),
    ("npz", None, lambda matrix: written(lambda file: sparse.save_npz(file, sparse.csr_array(matrix)))),
    ("mtx", None, lambda matrix: written(lambda file: scipy_io.mmwrite(file, matrix))),
    (
        "mtx",
        None,
        lambda matrix: written(lambda file: scipy_io.mmwrite(file, sparse.coo_array(matrix))).replace(b"E", b"D"),
    ),
    ("mat", None, lambda matrix: written(lambda file: scipy_io.savemat(file, {"A": sparse.csc_array(matrix)}))),
    ("mat", "susceptance", lambda matrix: written(lambda file: scipy_io.savemat(file, {"mpc": case(matrix)}))),
    ("m", "susceptance", matlab_text),
    ("tntp", "capacity", tntp),
]


@examples(120)
@given(graphs(NAMES), st.sampled_from(NUMBERED))
def test_a_graph_in_a_format_that_numbers_its_nodes(graph, format_):
    (suffix, weight, write), matrix = format_, nx.to_numpy_array(graph)
    found = read_graph(Source(InputFile(f"g.{suffix}", data=write(matrix))), edge_weight=weight)
    np.testing.assert_allclose(found.adjacency.toarray(), matrix, rtol=1e-14)
