"""Tables of deliveries and k7 traces."""

import gzip
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import netsim
from netsim.readers.measured_links import read_measured_links
from netsim.readers.source import InputFile, Source
from tests.support.fake_link import run_sharded
from tests.support.scenarios import COMPILED, assert_same_run, data, decibels, predicted, small

LINKS = {("a", "b"): 0.9, ("b", "a"): 0.5, ("b", "c"): 1.0, ("c", "b"): 0.7, ("a", "c"): 0.2}
K7 = """{"location": "a hall", "channels": [11, 12], "node_count": 3}
datetime,src,dst,channel,mean_rssi,pdr,tx_count
2018-01-11T16:00:00.0,0,1,11,-70.0,1.0,100
2018-01-11T16:00:04.0,0,2,11,-85.0,0.5,100
2018-01-11T16:00:09.0,0,1,12,-70.0,0.8,100
2018-01-11T16:00:20.0,1,0,11,-70.0,0.6,100
2018-01-11T16:00:30.0,2,0,11,-70.0,0.3,100
"""


def table(links=LINKS, header="sender,receiver,prr", row="{},{},{}"):
    Path("links.csv").write_text("\n".join([header, *(row.format(*ends, value) for ends, value in links.items())]))
    return {"file": "links.csv", "delivery": "prr"}


def deliveries(**tables):
    plan = netsim.plan(small({"basis.bandwidth": 1}, **tables))
    network = plan.setup.network
    ends = zip(plan.labels.at(network.sources), plan.labels.at(network.targets), strict=True)
    return dict(zip(ends, network.delivery.tolist(), strict=True))


@pytest.mark.parametrize(
    "spelling",
    [
        {},
        {"header": "receiver,rssi,PRR,sender", "row": "{1},-70,{2},{0}"},
        {"header": "channel,rx_id,tx_id,prr", "row": "26,{1},{0},{2}"},
        {"header": "a,b,prr"},
        {"header": "src;dst;prr", "row": "{};{};{}"},
    ],
)
def test_a_table_gives_the_links_and_their_deliveries(here, spelling):
    expected = LINKS | {("c", "a"): 0.0}
    assert deliveries(graph=nx.path_graph("cab"), network=table(**spelling)) == expected
    assert deliveries(graph=table(**spelling)) == expected
    assert deliveries(graph={"file": table()["file"]}, network={"delivery": "prr"}) == expected


def test_links_that_are_poor_in_either_direction_are_left_out(here):
    kept = {ends: value for ends, value in LINKS.items() if ends != ("a", "c")}
    assert deliveries(graph=table(), network={"min_delivery": 0.1}) == kept
    assert deliveries(graph=table() | {"min_delivery": 0.5}) == kept
    assert deliveries(graph=table(), network={"directed": True}) == LINKS
    assert deliveries(graph=table() | {"directed": True}, network={"hops": 1}) == LINKS
    assert any("were not measured" in each for each in netsim.plan(small(graph=table(), network={"hops": 2})).warnings)


def test_the_direction_is_not_guessed_among_several_columns(here):
    with pytest.raises(netsim.InputError, match="which of run, a, b are the sender and the receiver"):
        deliveries(graph=table(header="run,a,b,prr", row="1,{},{},{}"))


def test_a_table_that_lists_each_link_once_means_both_directions(here):
    graph = table({("a", "b"): 0.9, ("c", "b"): 0.4})
    assert deliveries(graph=graph) == {("a", "b"): 0.9, ("b", "a"): 0.9, ("b", "c"): 0.4, ("c", "b"): 0.4}
    assert any("taken to hold for both" in each for each in netsim.plan(small(graph=graph)).warnings)


@pytest.mark.parametrize("text", [K7, "\ufeff" + K7.replace("\n", "\r\n"), K7.partition("\n")[2]])
def test_a_burst_without_a_row_counts_as_lost(here, text):
    Path("hall.k7.gz").write_bytes(gzip.compress(text.encode()))
    expected = {("0", "1"): 0.9, ("0", "2"): 0.25, ("1", "0"): 0.6, ("2", "0"): 0.3}
    assert deliveries(graph={"file": "hall.k7.gz"}) == pytest.approx(expected)


def test_the_grenoble_trace():
    source = Source(InputFile.at(data("radio/grenoble.k7.gz")))
    links = read_measured_links(source, None, 0.5, False)
    assert (links.nodes, links.adjacency.nnz // 2, links.components().max() + 1, source.notes) == (50, 147, 3, [])


def test_each_link_loses_its_own_share_on_every_sharding(here):
    scenario = small({"run.trials": 100, "basis.bandwidth": 1}, graph=table())
    result = netsim.run(scenario)
    np.testing.assert_allclose(result.nodes.received / 8000, [0.5, 0.9 + 0.7, 1.2], atol=0.02)
    assert_same_run(result, run_sharded(scenario, np.arange(3)))


def random_links():
    rng = np.random.default_rng(0)
    pairs = nx.connected_watts_strogatz_graph(12, 4, 0.3, seed=1).to_directed().edges
    return table({pair: round(rng.uniform(0.1, 1), 2) for pair in pairs})


@pytest.mark.slow
@pytest.mark.parametrize("radio", [None, {"profile": "cc2420", "payload": 8, "retries": 1}])
def test_the_theory_is_within_a_tenth_of_a_decibel(here, radio):
    result = netsim.run(
        predicted(COMPILED | {"run.trials": 1000, "run.rounds": 400}, graph=random_links(), radio=radio)
    )
    theory = result.summary["theory"]["mse"]
    assert abs(decibels(result.mse / theory)) < 0.1 < decibels(theory / result.summary["theory_without_faults"]["mse"])


@pytest.mark.slow
def test_the_probabilistic_design_allows_for_measured_loss(here):
    sampling = {"method": "probabilistic", "target_rate": 0.97, "target_mse": 0.02}
    theory = netsim.plan(predicted(graph=random_links(), sampling=sampling)).theory
    assert 0.96 < theory.rate <= 0.97 and theory.mse <= 0.02


@pytest.mark.parametrize(
    ("links", "keys", "message"),
    [
        (LINKS | {("b", "c"): 1.2}, {}, r"links.csv: the delivery from 'b' to 'c' is 1.2, .* between 0 and 1\. Mend"),
        (LINKS | {("b", "c"): -0.1}, {}, "is -0.1"),
        ({ends: 100 * value for ends, value in LINKS.items()}, {}, "divide them by 100"),
        (LINKS | {("b", "c"): ""}, {}, "links.csv, line 4"),
        (LINKS, {"delivery": "pdr"}, "no number called 'pdr'.*prr"),
        (LINKS, {"min_delivery": 0.6}, r"disconnected.*2 parts.*Lower min_delivery"),
        (LINKS, {"min_delivery": 2}, "network.min_delivery"),
        (LINKS | {("b", "a"): 0}, {}, "not strongly connected"),
        (LINKS, {"delivery": None, "min_delivery": 0.1}, "needs measured links"),
        (LINKS, {"file": None, "generator": "ring"}, "needs a file of measured links"),
    ],
)
def test_bad_input(here, links, keys, message):
    with pytest.raises(netsim.InputError, match=message):
        deliveries(graph=nx.path_graph("abc"), network=table(links) | keys)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (K7.replace("0.8,", "80,"), "line 5: the pdr is 80"),
        (K7 + K7.splitlines()[2], "line 8: this row repeats"),
        (K7.replace("2018-01-11T16:00:20.0", "noon"), "line 6: 'noon' is not a time"),
        (K7.replace(",pdr", ",prr"), "a header with"),
        (K7.replace(",0,2,", ",0,,"), "line 4"),
        (K7[: K7.index("2018")], "nothing below the header"),
    ],
)
def test_a_bad_k7_trace(here, text, message):
    Path("hall.k7").write_text(text)
    with pytest.raises(netsim.InputError, match=message):
        deliveries(graph={"file": "hall.k7"})
