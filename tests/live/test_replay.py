"""A live run and the replay of its trace, and a trace against a plain loop."""

import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netsim
from netsim.graphs import combination_matrix
from netsim.scenario.method_sections import ALGORITHMS
from tests.campaign import IN_NETWORK, extra_faults, rule_settings
from tests.diffusion.test_sharding import HARMFUL, cases
from tests.support.fake_link import run_sharded
from tests.support.fake_live import run_live, with_trace
from tests.support.properties import examples
from tests.support.recordings import drawn, with_prior
from tests.support.registries import NODES, with_what_the_rule_needs
from tests.support.scenarios import EVERY_FAULT, assert_same_run, small
from tests.support.signals import SIGNALS

pytestmark = pytest.mark.usefixtures("shared_planning")

LIVE_RULES = [kind for kind in IN_NETWORK if not ALGORITHMS[kind].traits.multi_hop]
ROUGH = {"lost": 0.2, "late": 0.3, "stalls": 0.04, "dies": 0.02, "coordinator": (0.2, 0.1)}
TITLE = "# netsim-trace format=1\nevent,from,until,node,sender,lag\n"


def rows_of(result):
    return list(csv.DictReader(result.trace.read().decode().splitlines()[1:]))


@pytest.mark.slow
@examples(80)
@given(
    cases(HARMFUL, nodes=NODES),
    extra_faults,
    st.sampled_from(LIVE_RULES).flatmap(rule_settings),
    st.sampled_from([0, 0, 0.1]),
    st.integers(0, 10**6),
)
def test_a_replay_gives_the_live_runs_results_whatever_is_simulated_on_top(case, faults, rule, drift, seed):
    brief = {"algorithm.exchanges": 1, "run.theory_seconds": 0, "run.checkpoint_every": None}
    brief["faults"] = case[0]["faults"] + faults
    scenario = netsim.load_scenario(case[0], {"signal.drift": drift} | with_what_the_rule_needs(rule) | brief)
    live = run_live(scenario, case[1][0], seed=seed, **ROUGH)
    if live.status == "done":
        assert_same_run(live, netsim.run(with_trace(scenario, live.trace)), 1e-8)


@pytest.mark.parametrize("name", SIGNALS)
def test_every_kind_of_signal_runs_live_and_is_replayed(name):
    scenario = SIGNALS[name]()
    live = run_live(scenario, np.arange(len(netsim.plan(scenario).labels)), seed=1, **ROUGH)
    replay = netsim.run(with_trace(scenario, live.trace))
    assert_same_run(live, replay, 1e-8)
    assert live.curves.msd == pytest.approx(replay.curves.msd, rel=1e-8)


def test_a_network_that_loses_nothing_gives_the_ordinary_run():
    scenario = small(faults=EVERY_FAULT)
    live = run_live(scenario, np.arange(14))
    assert rows_of(live) == [] and live.summary["live"]["sent"] == 40 * 80
    assert_same_run(live, netsim.run(scenario))
    assert_same_run(live, netsim.run(with_trace(scenario, live.trace)))


def test_a_live_run_diverges_in_the_round_in_which_any_other_does():
    wild = small({"algorithm.step": 200})
    live, ordinary = run_live(wild, np.arange(14)), netsim.run(wild)
    assert (live.status, live.summary["rounds"]) == ("diverged", ordinary.summary["rounds"])
    np.testing.assert_allclose(live.nodes.estimate, ordinary.nodes.estimate, rtol=1e-9)


@pytest.mark.slow
def test_a_trace_on_top_of_a_live_run_and_a_recording_with_its_bands():
    base = netsim.load_scenario(with_prior(drawn()), {"algorithm.kind": "diffusion-kalman", "run.rounds": 150})
    owner = np.arange(len(netsim.plan(base).labels)) % 5
    scenario = with_trace(base, run_live(base, owner, seed=1, **ROUGH).trace)
    live = run_live(scenario, owner, seed=2, **ROUGH)
    replay = netsim.run(with_trace(scenario, live.trace))
    assert_same_run(live, replay, 1e-8)
    np.testing.assert_allclose(live.estimates.values, replay.estimates.values, atol=1e-8)
    np.testing.assert_allclose(live.estimates.std, replay.estimates.std, atol=1e-8)


@pytest.mark.slow
def test_the_figures_count_what_the_trace_lists():
    live = run_live(small({"run.rounds": 400}), np.arange(14), **ROUGH)
    counts = dict.fromkeys(("lost", "late", "down", "halted", "reset"), 0)
    for row in rows_of(live):
        counts[row["event"]] += int(row["until"]) - int(row["from"]) + 1
    figures = live.summary["live"]
    assert all(counts.values()) and counts["down"] == figures["overrun"] + figures["dead"]
    assert (counts["lost"], counts["late"]) == (figures["lost"], figures["late"]) and live.links.longest_lag.max() >= 3
    assert "real network" in live.summary["theory_reason"]
    lossy = run_live(small({"run.rounds": 400}), np.arange(14), lost=0.2, late=0.25).summary["live"]
    assert (lossy["lost"] / lossy["sent"], lossy["late"] / lossy["sent"]) == pytest.approx((0.2, 0.2), abs=0.015)


def test_rounds_without_a_record_are_marked_and_the_replay_warns():
    live = run_live(small(), np.arange(14), vanishes=0.005)
    assert live.summary["live"]["unknown"] == sum(row["event"] == "unknown" for row in rows_of(live)) > 0
    for result in (live, netsim.run(with_trace(small(), live.trace))):
        assert any("unknown" in warning and "may differ" in warning for warning in result.summary["warnings"])


def test_a_replay_on_other_shards_rules_and_trials():
    live = run_live(small(), np.arange(14), **ROUGH)
    assert_same_run(live, run_sharded(with_trace(small(), live.trace), np.arange(14) % 3, np.arange(14), fail_at=[50]))
    more = netsim.run(with_trace(small(), live.trace, {"run.trials": 7}))
    np.testing.assert_allclose(more.trials.mse[:3], live.trials.mse, rtol=1e-9)
    other = netsim.run(
        with_trace(small(), live.trace, {"algorithm.kind": "cta", "algorithm.exchanges": 2, "run.rounds": 90})
    )
    assert other.summary["samples"] > live.summary["samples"] and "ends after 80 rounds" in other.summary["warnings"][0]


@pytest.mark.parametrize("seed", range(5))
def test_a_testbeds_trace_against_a_plain_loop(here, seed):
    rounds, rng = 60, np.random.default_rng(seed)
    exact = {"signal.noise_variance": 0, "sampling.probability": 1, "algorithm.start": "zero", "run.rounds": rounds}
    plan = netsim.plan(scenario := small(exact))
    basis, truth, labels = plan.basis, plan.setup.signal.spec.readings[0], plan.labels
    weights = combination_matrix(plan.setup.graph.adjacency, "metropolis").toarray()
    links = [(j, i) for i in range(14) for j in range(14) if i != j and weights[i, j]]
    down, reset = rng.random((2, rounds + 1, 14)) < [[[0.1]], [[0.01]]]
    lags = {(n, *link): rng.choice([0, 0, 1, 2, 5, -1]) for n in range(1, rounds + 1) for link in links}
    lines = [
        f"{'lost' if lag < 0 else 'late'},{n},,{labels[i]},{labels[j]},{lag if lag > 0 else ''}"
        for (n, j, i), lag in lags.items()
        if lag
    ]
    for event, marks in (("down", down), ("reset", reset)):
        lines += [f"{event},{n},{n},{labels[i]},," for n, i in np.argwhere(marks) if n]
    (here / "t.csv").write_text(TITLE + "\n".join(rng.permutation(lines)))

    state, sent, used = np.zeros((14, 3)), {}, dict.fromkeys(links, 0)
    for n in range(1, rounds + 1):
        state[reset[n]] = 0
        sent[n] = state + 0.8 * basis * (truth - (basis * state).sum(axis=1))[:, None]
        state[~down[n]] = sent[n][~down[n]]
        for j, i in links:
            come = [m for m in range(used[j, i] + 1, n + 1) if lags[m, j, i] == n - m and not down[m, j]]
            if come and not down[n, i]:
                used[j, i] = max(come)
                state[i] += weights[i, j] * (sent[max(come)][j] - sent[n][i])
    result = netsim.run(with_trace(scenario, "t.csv"))
    np.testing.assert_allclose(result.nodes.estimate, (basis * state).sum(axis=1), atol=1e-12)
