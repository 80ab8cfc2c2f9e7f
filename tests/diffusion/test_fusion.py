"""Bursts against the round-by-round path, which runs the rules' own code."""

import time
from dataclasses import dataclass, replace
from unittest.mock import patch

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netsim
from netsim.diffusion.kernels import Incoming, kernels_for
from netsim.diffusion.rules.atc import AdaptThenCombine
from netsim.running.driver import Driver
from tests.support.fake_link import run_sharded
from tests.support.properties import examples
from tests.support.recordings import NODES, drawn, with_prior
from tests.support.scenarios import EVERY_FAULT, assert_same_run, small, standard
from tests.support.threaded_link import ThreadedEngine

pytestmark = pytest.mark.usefixtures("shared_planning")

ROUNDS = 30
LOSSES = [
    {"kind": "loss", "probability": 0.3},
    {"kind": "loss", "probability": 0.4, "burst": 3, "from": 4, "until": 20},
    {"kind": "partition", "nodes": [1, 2], "from": 8, "until": 15},
]


@dataclass(frozen=True)
class Echo(netsim.Fault):
    """A user's liar with a memory: it sends its message of the round before."""

    def falsify(self, round_, nodes, messages):
        earlier, nodes.memory["sent"] = nodes.memory.get("sent", messages), messages.copy()
        return earlier


@dataclass(frozen=True)
class LateAfterLoss(netsim.Fault):
    """A user's fault whose two hooks share their memory, so that the order of their calls matters."""

    longest_delay = 2

    def drop(self, round_, links):
        links.memory["lost"] = links.chance(round_, 0.3)
        return links.memory["lost"] & links.chance(round_, 0.5, "again")

    def delay(self, round_, links):
        return 2 * links.memory["lost"]


MORE_THAN_LOSS = [
    {"kind": "crash", "nodes": [1], "from": 3},
    {"kind": "crash", "nodes": [1, 2], "from": 5, "until": 11, "state": "lost"},
    {"kind": "sleep", "probability": 0.3, "until": 25},
    {"kind": "delay", "rounds": [0, 2], "from": 2, "until": 27},
    {"kind": "delay", "rounds": 1, "nodes": [2]},
    {"kind": "byzantine", "nodes": [2], "mode": "noise", "scale": 0.3, "from": 6},
    {"kind": "byzantine", "nodes": [1, 2], "mode": "flip", "until": 9},
    {"kind": Echo, "nodes": [1]},
]


def in_bursts(scenario, owner, threads):
    engine = ThreadedEngine([owner], threads=threads)
    result = Driver(netsim.plan(scenario), engine).run(time.monotonic())
    assert any(shard._fusion for shard in engine.shards)
    return result


def round_by_round(scenario):
    plan = netsim.plan(scenario)
    return run_sharded(plan, np.zeros(len(plan.labels), int))


@st.composite
def cases(draw):
    nodes, directed, complex_ = draw(st.integers(3, 12)), draw(st.booleans()), draw(st.integers(0, 3)) == 0
    node = st.integers(0, nodes - 1)
    graph = nx.cycle_graph(nodes, nx.DiGraph) if directed else nx.path_graph(nodes)
    graph.add_edges_from(draw(st.lists(st.tuples(node, node), max_size=40)))
    scenario = {
        "seed": draw(st.integers(0, 1000)),
        "graph": {"generator": "path", "nodes": nodes},
        "basis": {"bandwidth": draw(st.integers(1, min(6, nodes)))},
        "signal": {"complex": complex_},
        "sampling": {"probability": draw(st.sampled_from([0.1, 0.6, 1]))},
        "network": {"file": graph, "directed": directed, "availability": draw(st.sampled_from([1, 1, 0.7]))},
        "algorithm": {
            "kind": draw(st.sampled_from(["atc", "cta"])),
            "step": 0.5,
            "clip": draw(st.sampled_from([None, 0.2])),
        },
        "run": {
            "rounds": ROUNDS,
            "trials": draw(st.sampled_from([1, 3, 5, 16, 19, 37])),
            "checkpoint_every": draw(st.sampled_from([0, 1, 7])),
        },
        "faults": draw(st.lists(st.sampled_from(LOSSES), max_size=2)),
    }
    return scenario, draw(st.lists(st.integers(0, 2), min_size=nodes, max_size=nodes))


@pytest.mark.slow
@examples(60)
@given(cases(), st.sampled_from([4, 2**17]))
def test_compiled_bursts_equal_the_rules_own_code(case, piece):
    with patch("netsim.diffusion.kernels.burst._PIECE", piece):
        assert_same_run(in_bursts(*case, threads=2), round_by_round(case[0]))


@pytest.mark.slow
@examples(150)
@given(
    cases(),
    st.lists(st.sampled_from(MORE_THAN_LOSS), min_size=1, max_size=4, unique_by=id),
    st.sampled_from([{}, {}, {"drift": 0.05}, {"jump_every": 7}]),
    st.sampled_from([4, 2**17]),
    st.lists(st.integers(2, ROUNDS), max_size=2),
)
def test_one_shard_fuses_crashes_liars_delays_and_drift_through_restarts(case, faults, moving, piece, fail_at):
    scenario = case[0] | {"faults": case[0]["faults"] + faults, "signal": case[0]["signal"] | moving}
    scenario["run"]["theory_seconds"] = 0
    engine = ThreadedEngine([[0] * len(case[1])], fail_at, threads=2)
    with patch("netsim.diffusion.kernels.burst._PIECE", piece):
        fused = Driver(netsim.plan(scenario), engine).run(time.monotonic())
    assert engine.shards[0].spec.fused_whole
    assert_same_run(fused, round_by_round(scenario))


@pytest.mark.slow
def test_a_users_hooks_are_called_in_their_order():
    scenario = small({"run.trials": 16}, faults=[{"kind": LateAfterLoss}, MORE_THAN_LOSS[2]])
    assert_same_run(in_bursts(scenario, [0] * 14, 1), round_by_round(scenario))


@pytest.mark.slow
def test_a_fused_checkpoint_serves_other_placements():
    plan = netsim.plan(small({"run.trials": 16, "run.checkpoint_every": 10}, faults=MORE_THAN_LOSS))
    whole, split = [0] * 14, np.arange(14) % 3
    moved = Driver(plan, ThreadedEngine([whole, split, whole], [25, 55], threads=1)).run(time.monotonic())
    assert_same_run(moved, round_by_round(plan.setup.scenario))


@pytest.mark.slow
@examples(60)
@given(cases(), st.sampled_from(["trimmed-mean", "median"]), st.integers(0, 3), st.sampled_from([1e200, np.nan]))
def test_the_compiled_trimmed_mean_equals_sorting(case, combination, trim, lie):
    scenario, owner = case
    scenario["network"] |= {"combination": combination} | ({"trim": trim + 1} if combination != "median" else {})
    scenario["faults"] = [*scenario["faults"], *MORE_THAN_LOSS[trim : trim + 3]]
    compiled = Driver(netsim.plan(scenario), ThreadedEngine([owner], threads=1)).run(time.monotonic())
    assert_same_run(compiled, round_by_round(scenario))

    messages = np.random.default_rng(trim).normal(size=(5, 3, 4))
    messages[trim + 1] = lie
    star = Incoming(np.array([0, 4]), np.arange(1, 5), np.zeros(4))
    trimmed = kernels_for(1).trimmed_mean(messages[:1], messages, messages[:0], star, None, 1)
    np.testing.assert_allclose(trimmed[0], np.sort(messages, axis=0)[1:4].mean(axis=0))


@pytest.mark.slow
@examples(40)
@given(cases(), st.booleans())
def test_a_lone_nodes_bursts_equal_the_rules_own_code(case, all_alone):
    scenario, owner = case
    owner = np.arange(len(owner)) if all_alone else [3, *owner[1:]]
    assert_same_run(in_bursts(scenario, owner, threads=0), round_by_round(scenario))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["atc", "cta"])
@pytest.mark.parametrize(("shards", "threads"), [(1, 2), (NODES, 0)])
def test_a_recording_with_gaps_and_a_mean(kind, shards, threads):
    scenario = with_prior(drawn(80, gaps=0.2), {"algorithm.kind": kind, "signal.hold": 3, "run.trials": 2})
    fused, plain = in_bursts(scenario, np.arange(NODES) % shards, threads), round_by_round(scenario)
    assert_same_run(fused, plain)
    np.testing.assert_allclose(fused.estimates.values, plain.estimates.values, rtol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("trials", [1, 40])
@pytest.mark.parametrize("piece", [100, 2**17])
@pytest.mark.parametrize("faults", [LOSSES, MORE_THAN_LOSS[2:6]], ids=["losses", "more"])
def test_neither_threads_nor_segments_change_a_bit(trials, piece, faults, monkeypatch):
    monkeypatch.setattr("netsim.diffusion.kernels.burst._PIECE", piece)
    monkeypatch.setattr("netsim.diffusion.kernels.threads._WORTH_A_THREAD", 1)
    runs = [
        in_bursts(standard({"run.trials": trials, "run.checkpoint_every": every}, faults=faults), [0] * 118, threads)
        for every, threads in ((0, 1), (1, 2), (13, 2))
    ]
    for run in runs[1:]:
        assert_same_run(runs[0], run, tolerance=0)


@pytest.mark.slow
@pytest.mark.parametrize("avx512", [False, True])
def test_the_tiles_of_either_kind_of_processor_give_the_reference(avx512, monkeypatch):
    monkeypatch.setattr("netsim.diffusion.kernels.burst.has_avx512", lambda: avx512)
    scenario = standard({"run.trials": 37, "run.rounds": ROUNDS, "network.availability": 0.8}, faults=LOSSES)
    assert_same_run(in_bursts(scenario, [0] * 118, 2), round_by_round(scenario))


@pytest.mark.slow
@pytest.mark.parametrize("fault", EVERY_FAULT, ids=lambda fault: fault["kind"])
def test_other_faults_are_not_left_out(fault):
    plan = netsim.plan(small(faults=[fault]))
    lone = Driver(plan, ThreadedEngine([np.arange(14)])).run(time.monotonic())
    assert_same_run(lone, round_by_round(plan.setup.scenario))


class Idle(AdaptThenCombine):
    traits = replace(AdaptThenCombine.traits, exact_theory=False)

    def send(self, nodes, state, sample):
        return state["estimate"]


def test_a_rule_that_copies_the_traits_still_runs_its_own_code():
    plan = netsim.plan(small({"algorithm.kind": Idle, "algorithm.start": "zero"}))
    assert not Driver(plan, ThreadedEngine([np.arange(14)])).run(time.monotonic()).nodes.estimate.any()
