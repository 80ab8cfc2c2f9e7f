"""Random graphs, faults, shardings and failures, through a fake link."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netsim
from netsim.diffusion.kernels import Kernels
from netsim.diffusion.kernels.compiled import CompiledKernels
from netsim.diffusion.kernels.draws import Draws
from netsim.running.progress import MOST_ATTEMPTS
from tests.support.fake_link import run_by_trials, run_sharded
from tests.support.properties import examples
from tests.support.rounding import differs_by_rounding_through_a_singular_matrix
from tests.support.scenarios import EVERY_FAULT, assert_same_run, small, standard

pytestmark = pytest.mark.usefixtures("shared_planning")

ROUNDS = 24
chance = st.sampled_from([0.1, 0.3, 0.5])
HARMLESS = {
    "loss": {"probability": chance, "burst": st.sampled_from([None, 3])},
    "delay": {"rounds": st.sampled_from([1, 30, [0, 4]])},
    "partition": {},
    "sleep": {"probability": chance},
    "crash": {},
}
HARMFUL = HARMLESS | {
    "crash": {"state": st.sampled_from(["kept", "lost"])},
    "link-noise": {"variance": chance},
    "quantise": {"resolution": chance},
    "outliers": {"probability": chance, "scale": chance},
    "stuck": {"value": chance},
    "byzantine": {"mode": st.sampled_from(["bias", "noise", "flip"]), "scale": chance},
}


@st.composite
def cases(draw, kinds, rounds=ROUNDS, nodes=None):
    nodes, directed = nodes or draw(st.integers(3, 9)), draw(st.booleans())
    node = st.integers(0, nodes - 1)
    graph = nx.cycle_graph(nodes, nx.DiGraph) if directed else nx.path_graph(nodes)
    graph.add_edges_from(draw(st.lists(st.tuples(node, node), max_size=8)))
    faults = []
    for kind in draw(st.lists(st.sampled_from(list(kinds)), max_size=4)):
        first = draw(st.integers(1, rounds))
        scope = (
            {"nodes": draw(st.lists(node, min_size=1, max_size=3))}
            if kind == "partition" or draw(st.booleans())
            else {}
        )
        span = {"from": first, "until": first + draw(st.integers(0, rounds))}
        faults.append({"kind": kind, **span, **scope, **draw(st.fixed_dictionaries(kinds[kind]))})
    scenario = {
        "seed": draw(st.integers(0, 1000)),
        "graph": {"generator": "path", "nodes": nodes},
        "basis": {"bandwidth": draw(st.integers(1, 3))},
        "signal": {"complex": draw(st.booleans())},
        "sampling": {"probability": draw(chance)},
        "network": {
            "file": graph,
            "directed": directed,
            "combination": draw(
                st.sampled_from(["metropolis", "uniform", "median", "trimmed-mean", "geometric-median"])
            ),
            "availability": draw(st.sampled_from([1, 1, 0.7])),
        },
        "algorithm": {
            "kind": draw(st.sampled_from(["atc", "cta", "gossip", "exact-diffusion"])),
            "trigger": draw(st.sampled_from([None, None, 0.1])),
            "step": 0.5,
            "exchanges": draw(st.sampled_from([1, 1, 3])),
        },
        "run": {
            "rounds": rounds,
            "trials": draw(st.integers(1, 3)),
            "actors": 0,
            "checkpoint_every": 5,
            "theory_seconds": 0,
        },
        "faults": faults,
    }
    return scenario, draw(st.lists(st.lists(node, min_size=nodes, max_size=nodes), min_size=2, max_size=2))


@pytest.mark.slow
@examples(60)
@given(cases(HARMFUL), st.lists(st.integers(1, ROUNDS), max_size=2), st.booleans(), st.booleans())
def test_every_sharding_gives_one_result_whatever_fails(case, failures, drifts, adapts):
    scenario = netsim.load_scenario(
        case[0], {"signal.drift": 0.1 * drifts, "sampling.adaptive": adapts and {"hold": 3}}
    )
    sharded = run_sharded(scenario, *case[1], fail_at=failures)
    assert_same_run(netsim.run(scenario), sharded)
    assert sharded.summary["restarts"] == len(failures)


@pytest.mark.slow
@examples(60)
@given(cases(HARMLESS), st.sampled_from(["atc", "cta", "atc-rls"]))
def test_nodes_that_start_on_the_truth_stay_on_it(case, kind):
    linear = {"network.combination": "metropolis", "algorithm.trigger": None} if kind == "atc-rls" else {}
    exact = {"signal.noise_variance": 0, "algorithm.start": "truth", "algorithm.kind": kind, **linear}
    assert run_sharded(netsim.load_scenario(case[0], exact), case[1][0]).curves.nmse.max() < 1e-20


def test_one_placement_gives_the_same_bits_however_the_rounds_are_cut():
    runs = [
        run_sharded(small({"run.checkpoint_every": every}, faults=EVERY_FAULT), np.arange(14) % 3) for every in (0, 7)
    ]
    assert_same_run(*runs, tolerance=0)


def test_a_run_that_keeps_failing_stops_with_the_cause():
    with pytest.raises(netsim.RunError, match="The fake link broke"):
        run_sharded(small(), np.arange(14), fail_at=[1] * MOST_ATTEMPTS)


def test_a_shard_is_told_nothing_of_other_nodes():
    from netsim.planning.shards import shard_specs

    plan = netsim.plan(small(signal={"drift": 0.1}))
    spec = shard_specs(plan, plan.basis, np.arange(14), [1] * 14)[5]
    np.testing.assert_array_equal(spec.rows, plan.basis[[5]])
    assert spec.signal.rows.shape == (1, 3) and spec.signal.readings.shape == (1, 1) and spec.threads == 0


def test_compiled_draws_equal_numpys():
    keys = Draws(5, "test", np.arange(700), 33, Kernels()).keys().ravel()
    np.testing.assert_array_equal(CompiledKernels(2).uniform(keys, 9, 3), Kernels().uniform(keys, 9, 3))
    np.testing.assert_allclose(CompiledKernels(2).normal(keys, 9, 3), Kernels().normal(keys, 9, 3), rtol=0, atol=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "shards"),
    [
        ({"run.trials": 1}, 1),
        ({"run.trials": 70, "algorithm.clip": 0.2}, 1),
        ({"run.trials": 1, "faults": EVERY_FAULT}, 2),
        ({"run.trials": 40, "faults": EVERY_FAULT[:2], "signal.drift": 0.01}, 2),
        ({"run.trials": 3, "signal.complex": True, "algorithm.kind": "cta"}, 2),
    ],
)
def test_compiled_kernels_equal_numpys(change, shards, monkeypatch):
    plan, owner = netsim.plan(standard(change)), np.arange(118) % shards
    monkeypatch.setattr("netsim.planning.implementation._WORTH_COMPILING", 0)
    compiled = netsim.run(plan.setup.scenario) if shards == 1 else run_sharded(plan, owner, threads=2)
    assert_same_run(compiled, run_sharded(plan, owner))


def test_rounding_through_a_singular_matrix_is_told_from_a_real_difference():
    def comparison(kind, other_clip=0.5):
        settings = {"graph": {"generator": "ring", "nodes": 6}, "algorithm.kind": kind, "algorithm.exchanges": 3}
        settings |= {"network.combination": "geometric-median", "sampling.probability": 0.1, "run.rounds": 8}
        one, other = (small(settings | {"algorithm.clip": clip}) for clip in (0.5, other_clip))
        return lambda: assert_same_run(run_sharded(one, [0] * 6), run_by_trials(other, 3), 1e-8)

    assert differs_by_rounding_through_a_singular_matrix(comparison("atc-rls"))
    assert not differs_by_rounding_through_a_singular_matrix(comparison("atc-rls", 0.50001))
    assert not differs_by_rounding_through_a_singular_matrix(comparison("atc"))  # it has no matrix to blame
