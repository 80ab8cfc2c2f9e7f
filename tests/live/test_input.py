"""Traces as people save them, and what a live run refuses."""

import gzip

import networkx as nx
import numpy as np
import openpyxl
import pytest

import netsim
from tests.support.commands import command, write
from tests.support.fake_live import run_live, with_trace
from tests.support.scenarios import assert_same_run, small

TOP = "# netsim-trace format=1 rounds=80 nodes=14\nevent,from,until,node,sender,lag\n"
CLEAN = TOP + "lost,5,30,2,1,\ndown,10,20,4,,\nreset,21,,4,,\n"
AS_FAULTS = [{"kind": "crash", "nodes": [4], "from": 10, "until": 20, "state": "lost"}]


def replayed(here, content, name="t.csv", **keys):
    (here / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return netsim.run(with_trace(small(), name, **keys))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN + "lost,5,30,1,2,\n",
        (text := CLEAN + "lost,5,30,1,2,\n").replace(",", ";").replace("=14", "=14;;;;;").replace("\n", "\r\n"),
        text.replace(",", "\t").encode("utf-16"),
        "\ufeff" + text.replace("# netsim-trace format=1 rounds=80 nodes=14", '"# netsim-trace format=1",,,,,'),
        text.replace("lost", " Lost ").replace("event,from", "Event, From").replace(",30,", ",30.0,") + "\n,,,,,\n",
        "From the testbed\n" + text,
        gzip.compress(text.encode()),
        "# netsim-trace format=1\n,event,from,until,node,sender,lag,remark\n0,lost,5,3e+01,2,1.0,NA,a\n"
        "1,lost,5,30.0,1,2.0,NA,b\n2,down,10,20.0,4,NA,NA,\n3,reset,21,,4,,,\n",
        "# netsim-trace format=1\nnode,sender,event,from,until\n"
        "2,1,lost,5,30\n1,2,lost,5,30\n4,,down,10,20\n4,,reset,21,\n",
    ],
    ids=range(9),
)
def test_a_trace_equals_the_faults_that_it_spells_out(here, content):
    loss = {"kind": "loss", "probability": 1, "links": [[1, 2]], "from": 5, "until": 30}
    assert_same_run(replayed(here, content), netsim.run(small(faults=[*AS_FAULTS, loss])))


def test_a_workbook_and_a_narrowed_trace(here):
    book = openpyxl.Workbook()
    for line in CLEAN.splitlines():
        book.active.append([int(cell) if cell.isdigit() else cell or None for cell in line.split(",")])
    book.save("t.xlsx")
    assert_same_run(netsim.run(with_trace(small(), "t.xlsx")), replayed(here, CLEAN))
    assert_same_run(replayed(here, CLEAN, nodes=[4]), netsim.run(small(faults=AS_FAULTS)))
    assert_same_run(replayed(here, CLEAN, until=4), netsim.run(small()))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.partition("\n")[2], "line 1: a trace begins with"),
        (CLEAN.replace("format=1", "format=3"), "Upgrade netsim"),
        (CLEAN.replace("nodes=14", "nodes=30"), "another network, which has 30 nodes"),
        (CLEAN.replace("nodes=14", "network=abc"), "another network"),
        (CLEAN.replace("nodes=", "node="), "unknown key 'node'"),
        (CLEAN.replace("lag\n", "delay\n"), "line 2: the columns are"),
        (CLEAN + "down,1,2,15,,", "line 6: this is the trace of another network: this one has no node '15'"),
        (CLEAN + "lost,1,2,14,1,", "line 6: .* no link from '1' to '14'"),
        (CLEAN + "late,30,31,2,1,1", "line 6: the message of round 30 is on line 3 too"),
        (CLEAN + "late,40,,2,1,", "line 6: a late message has a lag"),
        (CLEAN + "lost,40,,2,,", "line 6: a message needs its sender"),
        (CLEAN + "down,40,,2,1,", "line 6: only a message"),
        (CLEAN + "down,40,39,2,,", "line 6: until is before from"),
        (CLEAN + "down,0,3,2,,", "line 6: from must be a whole number from 1"),
        (CLEAN + "down,1.000,,2,,", "line 6: from must be a whole number"),
        (CLEAN + "down,70,90,2,,", "line 6: .* has 80 rounds"),
        (CLEAN + "dropped,4,,2,1,", "line 6: 'dropped' is not an event"),
        (CLEAN + "down,4", "line 6"),
    ],
    ids=range(18),
)
def test_a_bad_trace_is_refused_with_its_place(here, content, message):
    with pytest.raises(netsim.InputError, match=f"t.csv.*{message}"):
        replayed(here, content)


def test_a_vast_trace_is_refused_before_it_is_spelt_out(here):
    (here / "t.csv").write_text(TOP.replace("rounds=80", "") + "down,1,99000000,1,,\ndown,1,99000000,2,,\n")
    with pytest.raises(netsim.InputError, match="past netsim's limit"):
        netsim.plan(with_trace(small({"run.rounds": 10**8}), "t.csv"))
    assert netsim.run(with_trace(small(), "t.csv")).nodes.samples[0] == 0


def test_odd_labels_come_back_and_a_like_network_is_told_apart():
    labels = ["=1+1", "'a", "#b", "c,d", "007", "7", 'say "e"', "é;f", "NA", "event", "-3", " g"]
    scenario = small(graph=nx.cycle_graph(labels))
    live = run_live(scenario, np.arange(len(labels)), lost=0.2, late=0.2, dies=0.02)
    assert b",=1" not in live.trace.read()
    assert_same_run(live, netsim.run(with_trace(scenario, live.trace)))
    calm = run_live(scenario, np.arange(len(labels)))
    with pytest.raises(netsim.InputError, match="another network"):
        netsim.plan(with_trace(small(graph=nx.cycle_graph(sorted(labels))), calm.trace))


def test_a_trace_is_found_beside_its_scenario_and_saved_with_the_results(here):
    (here / "sub").mkdir()
    for name, text in (("a.csv", CLEAN), ("b.csv", TOP)):
        (here / "sub" / name).write_text(text)
    path = write(small(), here / "sub" / "s.toml")
    path.write_text(path.read_text() + '[[faults]]\nkind = "trace"\nfile = "a.csv"\n')
    result = netsim.run(path, out="one", report=False)
    (here / "sub" / "two.toml").write_text(path.read_text() + '[sweep]\n"faults.0.file" = ["a.csv", "b.csv"]\n')
    assert netsim.run("sub/two.toml").mse.tolist() == pytest.approx([result.mse, netsim.run(small()).mse])
    (here / "sub" / "a.csv").unlink()
    assert_same_run(netsim.run("one"), result)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"actors": 0}, "needs real processes"),
        ({}, {"resume": True, "out": "out"}, "keeps no checkpoints"),
        ({"algorithm.exchanges": 2}, {}, "one exchange a round"),
        ({"sweep": {"seed": [1, 2]}}, {}, "cannot be a sweep"),
        ({"run": {}, "sweep": {"run.tick": [1, 2]}}, {}, "cannot be a sweep"),
        ({"algorithm.kind": "lms"}, {}, "in-network"),
        ({"run.trials": 5000}, {"out": "out"}, "a datagram holds 65,507. Run at most 2,617 trials"),
        ({"run.trials": 900, "algorithm.kind": "atc-rls"}, {}, "a datagram holds"),
        ({"run.tick": 0}, {}, "run.tick"),
    ],
)
def test_what_a_live_run_cannot_be(here, change, options, message):
    with pytest.raises(netsim.InputError, match=message):
        netsim.run("live", settings=change, **options)
    assert not list(here.iterdir())


def test_the_command_exits_with_2_and_leaves_the_users_files(here):
    assert (done := command("run", "live", "--actors", 0)).returncode == 2 and "0 actors" in done.stderr
    (here / "out").mkdir()
    (here / "out" / "links.csv").write_text("mine")
    for _ in range(2):
        netsim.run(small(), out="out", overwrite=True, report=False)
    with pytest.raises(netsim.InputError, match=r"links.csv.* would be replaced"):
        netsim.run("live", out="out", overwrite=True)
    assert (here / "out" / "links.csv").read_text() == "mine"
