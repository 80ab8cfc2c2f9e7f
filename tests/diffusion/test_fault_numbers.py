"""A fault's numbers for each node or link."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import netsim
from netsim.diffusion.faults import Loss
from tests.support.fake_link import run_by_trials, run_sharded
from tests.support.scenarios import assert_same_run, decibels, predicted, small

NODES = list(range(1, 15))
HALVES = NODES[:6], NODES[6:]
# For each kind: its fixed keys, and the keys that have one value in the first half of the nodes and another in the rest
CASES = {
    "loss": ({}, {"probability": (0.1, 0.6)}),
    "loss in bursts": ({}, {"probability": (1.0, 0.3), "burst": (2.0, 5.0)}),
    "delay": ({}, {"rounds": (0, 3)}),
    "sleep": ({}, {"probability": (0.0, 0.4)}),
    "link-noise": ({}, {"variance": (1e-4, 1e-2)}),
    "quantise": ({}, {"resolution": (1e-3, 0.1)}),
    "outliers": ({}, {"scale": (0.5, 2.0), "probability": (0.3, 0.1)}),
    "stable-noise": ({}, {"alpha": (2.0, 1.5), "scale": (0.1, 0.01)}),
    "stuck": ({"nodes": [2, 9]}, {"value": (0.3, -1.0)}),
    "byzantine bias": ({"nodes": [2, 9], "mode": "bias"}, {"scale": (0.1, 0.3)}),
    "byzantine flip": ({"nodes": [2, 9], "mode": "flip"}, {"scale": (0.1, 0.3)}),
    "byzantine noise": ({"nodes": [2, 9], "mode": "noise"}, {"scale": (0.1, 0.3)}),
    "byzantine collude": ({"nodes": [2, 9], "mode": "collude"}, {"scale": (0.1, 0.3)}),
    "byzantine mimic": ({"nodes": [2, 9], "mode": "mimic"}, {"scale": (0.1, 0.3)}),
}


def table_of(case, kind=None):
    fixed, halves = CASES[case]
    by_node = {key: [low] * len(HALVES[0]) + [high] * len(HALVES[1]) for key, (low, high) in halves.items()}
    return {"kind": kind or case.split()[0], **fixed, **by_node}


def as_users_class(name):
    """The shipped fault as a class that takes no arrays, under the same name, and so with the same draws."""
    return type(name, (netsim.diffusion.faults.FAULTS[name],), {})


def links_of(scenario):
    network = netsim.plan(scenario).setup.network
    return list(zip((network.sources + 1).tolist(), (network.targets + 1).tolist(), strict=True))


def run(*faults, **settings):
    return netsim.run(small({"run.rounds": 30} | settings, faults=list(faults)))


@pytest.mark.parametrize("case", CASES)
def test_one_call_with_arrays_equals_a_call_for_each_plain_number_on_every_placement(case):
    settings = {"run.rounds": 24} | ({"radio": "cc2420"} if case == "quantise" else {})
    ours = small(settings, faults=[table_of(case)])
    plain = small(settings, faults=[table_of(case, as_users_class(case.split()[0]))])
    whole = netsim.run(ours)
    owners = [node % 3 for node in NODES], [node // 7 for node in NODES]
    assert_same_run(whole, netsim.run(plain))
    assert_same_run(whole, run_sharded(ours, *owners, fail_at=[11]))
    assert_same_run(whole, run_sharded(plain, *owners, fail_at=[11]))
    assert_same_run(whole, run_by_trials(plain, 2, 3, fail_at=[11]))
    uniform = {key: values[1] for key, values in CASES[case][1].items()}
    assert netsim.run(small(settings, faults=[table_of(case) | uniform])).mse != whole.mse


@pytest.mark.parametrize("case", ["loss", "delay", "sleep", "byzantine bias"])
def test_the_fused_kernel_takes_them(case):
    fused = run(table_of(case), **{"run.implementation": "compiled"})
    assert fused.summary["implementation"] == "fused"
    assert_same_run(fused, run(table_of(case)))


def test_a_number_that_is_the_same_everywhere_is_that_number():
    assert_same_run(run({"kind": "loss", "probability": [0.3] * 14}), run({"kind": "loss", "probability": 0.3}), 0)


def test_on_a_fault_of_links_it_is_the_senders():
    result = run({"kind": "loss", "probability": {node: float(node == 8) for node in NODES}})
    # Bus 8 hangs on bus 7 alone.
    assert (result.nodes.sent - result.nodes.received).tolist() == [30 * 3 * (node == 7) for node in NODES]


@pytest.mark.parametrize(
    "text",
    [
        "sender,receiver,value\n8,7,1\n7,8,0\n",
        "\ufeffReceiver;Sender;Value\r\n7;8;1,0\r\n8;7;0,0\r\n",
        ",src,dst,loss\n0,8,7,1.0\n1,7,8,0.0\n",
        "Measured in May\n\nsender\treceiver\tnote\tvalue\n8\t7\tbad\t1\n",
    ],
)
def test_a_file_gives_each_direction_of_a_link(tmp_path, text):
    (tmp_path / "links.csv").write_text(text, newline="")
    (tmp_path / "a.toml").write_text(
        'graph = "ieee14"\nbasis.bandwidth = 3\nrun.rounds = 9\n'
        '[[faults]]\nkind = "loss"\nprobability = { file = "links.csv" }\n'
    )
    result = netsim.run(tmp_path / "a.toml", actors=0, out=tmp_path / "out", report=False)
    assert (result.nodes.sent - result.nodes.received).tolist() == [9 * (node == 7) for node in NODES]
    assert any(re.search("probability has no value for 3[89] links", each) for each in result.summary["warnings"])
    (tmp_path / "links.csv").unlink()
    assert_same_run(result, netsim.run(tmp_path / "out" / "scenario.toml", actors=0), 0)


def test_a_frame_and_a_list_of_triples_do_too(tmp_path):
    rows = [(sender, receiver, sender / 20) for sender, receiver in links_of(small())]
    by_sender = run({"kind": "loss", "probability": pd.Series({node: node / 20 for node in NODES})})
    for form in (pd.DataFrame(rows, columns=["sender", "receiver", "value"]), {"links": rows}):
        scenario = small({"run.rounds": 30}, faults=[{"kind": "loss", "probability": form}])
        assert_same_run(by_sender, netsim.run(scenario, out=tmp_path, overwrite=True), 0)
        assert_same_run(by_sender, netsim.run(tmp_path / "scenario.toml"), 0)


def test_a_pair_of_rounds_keeps_its_meaning_and_a_uniform_one_is_whole():
    assert netsim.plan(small(faults=[{"kind": "delay", "rounds": [0, 2]}])).no_theory == "the delay is random"
    (spec,) = netsim.plan(small(faults=[{"kind": "delay", "rounds": {"uniform": [0, 2]}}])).setup.faults
    assert set(spec.moments().delay.tolist()) == {0, 1, 2}


@pytest.mark.parametrize("case", ["sleep", "outliers", "stuck", "byzantine bias", "byzantine flip", "byzantine noise"])
def test_the_theory_of_nodes_is_that_of_a_fault_for_each_half(case):
    fixed, halves = CASES[case]
    apart = [
        table_of(case)
        | {"nodes": [node for node in nodes if node in fixed.get("nodes", NODES)]}
        | {key: values[half] for key, values in halves.items()}
        for half, nodes in enumerate(HALVES)
    ]
    together, separate = (netsim.plan(predicted(faults=each)).theory for each in ([table_of(case)], apart))
    np.testing.assert_allclose(together.curve, separate.curve, rtol=1e-9)


def test_the_theory_of_links_agrees_with_trials():
    noise = {"links": [(*link, 1e-3 * (link[1] < 4)) for link in links_of(small())]}
    faults = [table_of("loss"), table_of("delay"), {"kind": "link-noise", "variance": noise}]
    result = netsim.run(predicted({"run.trials": 600, "run.rounds": 120}, faults=faults))
    assert np.abs(decibels(result.curves.mse / result.curves.theory_mse)).max() < 0.6


@dataclass(frozen=True)
class Fading(netsim.Fault):
    """It branches on its number, which an array would break, and only some instances keep a memory."""

    strength: float
    table: dict | None = None

    def __post_init__(self):
        if self.strength > 1:
            raise ValueError("strength is too high")

    @property
    def is_crash(self):
        return self.strength < 0

    def drop(self, round_, links):
        if self.strength < 0.5:
            return False
        links.memory["rounds"] = links.memory.get("rounds", np.zeros(len(links.ids))) + 1
        return (links.memory["rounds"] % 2 == 0)[:, None]


class Untyped(netsim.Fault):
    def __init__(self, chance):
        self.chance = chance

    def moments(self):
        return netsim.Moments(drop=self.chance)

    def drop(self, round_, links):
        return links.chance(round_, self.chance)


def test_a_users_fault_needs_no_more_code():
    scenario = small({"run.rounds": 30}, faults=[{"kind": Fading, "strength": [0.9 * (node == 8) for node in NODES]}])
    whole = netsim.run(scenario)
    assert whole.summary["messages"]["lost"] == 15 * 3
    assert_same_run(whole, run_sharded(scenario, [node % 2 for node in NODES], [0] * 14, fail_at=[12]))
    chances = {"file": [node / 20 for node in NODES]}
    own, shipped = ({"kind": Untyped, "chance": chances}, {"kind": Loss, "probability": chances})
    theories = [netsim.plan(predicted(faults=[each])).theory.mse for each in (own, shipped)]
    assert theories[0] == theories[1] != netsim.plan(predicted()).theory.mse


def test_a_users_own_table_is_passed_on_as_it_is():
    (section,) = small(faults=[{"kind": Fading, "strength": 0.1, "table": {"file": "mine.csv"}}]).faults
    assert section.fault.table == {"file": "mine.csv"}
    (section,) = small(faults=[{"kind": Untyped, "chance": {"file": "mine.csv", "rate": 2}}]).faults
    assert section.fault.chance == {"file": "mine.csv", "rate": 2}


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"kind": "loss", "probability": [0.1] * 13 + [1.5]}, "faults.0: node '14' has .* between 0 and 1, not 1.5"),
        ({"kind": "loss", "probability": [0.1] * 3}, "faults.0.probability: .* the 14 nodes"),
        ({"kind": "loss", "probability": {"uniform": [1, 0]}}, "faults.0.probability: uniform"),
        (
            {"kind": "loss", "probability": {"unifrom": [0, 1]}},
            "probability.unifrom: unknown key. Did you mean .uniform",
        ),
        ({"kind": "loss", "probability": {"uniform": [0, 1]}, "brust": 2}, "Did you mean 'burst'"),
        ({"kind": "loss", "probability": {"links": [[1, 14, 0.1]]}}, "links.0: .* no link from '1' to '14'"),
        ({"kind": "loss", "probability": {"links": [[1, 99, 0.1]]}}, "links.0: .*'99'"),
        ({"kind": "loss", "probability": {"links": [[1, 2, 0.1]] * 2}}, "links.1: .* already at .*links.0"),
        ({"kind": "loss", "probability": {"links": [[1, 2, -1]]}}, "the link from '1' to '2' has probability = -1"),
        ({"kind": "sleep", "probability": {"links": [[1, 2, 0.1]]}}, "sleep is a fault of nodes"),
        ({"kind": "delay", "rounds": [0.5] * 14}, "node '1' has rounds = 0.5.* integer"),
        ({"kind": "loss", "probability": {"uniform": [0, 1.0001]}}, "at the end 1.0001 of uniform"),
        ({"kind": "kill", "at": [3] * 14, "count": 1}, "faults.0.at"),
        ({"kind": Fading, "strength": [2.0] * 14}, "strength is too high"),
        ({"kind": Fading, "strength": [-1.0, 1.0] * 7}, "different kinds of fault"),
    ],
)
def test_bad_numbers_are_refused(fault, message):
    with pytest.raises(netsim.InputError, match=message):
        netsim.plan(small(faults=[fault]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sender,receiver,value\n1,2,0.1\n1,14,0.1\n", "links.csv, line 3: .* no link from '1' to '14'"),
        ("sender,receiver,value\n1,2,0.1\n2,1,\n", "links.csv, line 3"),
        ("sender,receiver,a,b\n1,2,0.1,0.2\n", "Set column to one of"),
        ("1,2,0.1\n2,1,0.2\n", "links.csv"),
    ],
)
def test_bad_files_are_refused(tmp_path, text, message):
    (tmp_path / "links.csv").write_text(text)
    with pytest.raises(netsim.InputError, match=message):
        netsim.plan(small(faults=[{"kind": "loss", "probability": {"file": tmp_path / "links.csv"}}]))


def test_a_list_of_the_wrong_length_is_told_both_lengths():
    with pytest.raises(
        netsim.InputError,
        match=r"faults\.0\.probability: the given numbers: .* 14 nodes, but this has the shape \(3,\)",
    ):
        netsim.plan(small(faults=[{"kind": "sleep", "probability": [0.1, 0.2, 0.3]}]))
