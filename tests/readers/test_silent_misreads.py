"""Files that could be read in a wrong way without a word."""

import networkx as nx
import numpy as np
import pytest

import netsim
from netsim.readers.graph_formats.k7 import read_k7
from netsim.readers.source import InputFile, Source

K7_HEADER = '{"node_count": 4, "channels": [11]}\ndatetime,src,dst,channel,mean_rssi,pdr,tx_count\n'


@pytest.mark.parametrize("channel", ["11", ""])
def test_a_k7_trace_that_measures_one_link_at_a_time(channel):
    pairs = [(one, other) for one in range(4) for other in range(4) if one != other]
    rows = [f"2018-01-11 16:{n:02}:00,{one},{other},{channel},-50,0.9,100\n" for n, (one, other) in enumerate(pairs)]
    source = Source(InputFile("a.k7", data=(K7_HEADER + "".join(rows)).encode()))
    assert read_k7(source).columns["delivery"] == pytest.approx([0.9] * 12)


def test_a_no_break_space_parts_no_columns(here, either_reader):
    rows = [
        f"{1700000000 + 60 * n} {node} 1\xa0{n:03} 50.{n} 2{node}.{n % 7}\n" for n in range(12) for node in (1, 2, 3)
    ]
    (here / "a.txt").write_bytes("".join(rows).encode("cp1252"))
    columns = {"time_column": "column 1", "node_column": "column 2", "column": "column 5"}
    signal = {"file": "a.txt", "layout": "long", **columns}
    plan = netsim.plan({"signal": signal, "basis": {"learn": 6, "bandwidth": 1}, "algorithm": {"kind": "blue"}})
    assert plan.setup.recording.values[1].tolist() == [21.1, 22.1, 23.1]


def test_a_column_of_repeated_words_labels_no_points(here):
    (here / "a.csv").write_text("x,y,landuse\n0,0,grass\n10,2,grass\n3,9,forest\n12,11,field\n6,5,forest\n")
    plan = netsim.plan({"graph": {"points": "a.csv", "neighbours": 2}, "basis": {"bandwidth": 2}})
    assert list(plan.labels) == list("01234")


@pytest.mark.parametrize("keys", [{"column": "temp"}, {"ignore": ["x", "y"]}])
def test_a_table_of_samples_is_one_reading(here, keys):
    table = np.random.default_rng(0).random((8, 3)).round(3)
    (here / "a.csv").write_text("name,x,y,temp\n" + "".join(f"s{n},{x},{y},{t}\n" for n, (x, y, t) in enumerate(table)))
    scenario = {"graph": {"points": "a.csv", "neighbours": 4}, "signal": {"file": "a.csv", "nodes_in": "rows", **keys}}
    plan = netsim.plan(scenario | {"basis": {"bandwidth": 2}})
    assert plan.setup.recording.values.tolist() == [table[:, 2].tolist()]


@pytest.mark.parametrize("separator", [";", ",", ";\n"])
def test_a_matpower_statement_that_is_not_executed_is_named_wherever_it_stands(here, separator):
    buses = "".join(f"{bus} 1 0 0 0 0 1 1 0 1 1 1 1;\n" for bus in (1, 2, 3))
    branches = "".join(f"{ends} 0 0.1 0 0 0 0 0 0 1 0 0;\n" for ends in ("1 2", "2 3", "1 3"))
    tables = f"function mpc = c\nmpc.version = '2';\nmpc.bus = [\n{buses}];\nmpc.branch = [\n{branches}];\n"
    (here / "c.m").write_text(f"{tables}mpc.baseMVA = 100{separator} mpc.branch(1,11) = 0;\n")
    plan = netsim.plan({"graph": "c.m", "basis": {"bandwidth": 2}})
    assert any("ignored" in each and "mpc.branch(1,11) = 0" in each for each in plan.warnings)


def test_a_setting_keeps_the_object_that_its_table_stands_for():
    ring = nx.relabel_nodes(nx.cycle_graph(14), lambda node: node + 1)
    scenario = {"graph": "ieee14", "basis": {"bandwidth": 3}, "network": ring}
    assert netsim.plan(scenario, settings={"network.combination": "metropolis"}).summary["links"] == 14
    assert netsim.plan(scenario | {"graph": ring}, settings={"graph.edge_weight": "none"}).summary["edges"] == 14
