"""Clocks in a plan: waiting, figures in seconds, warnings, bad input, and the clocks of a live run."""

import csv
import re
import tomllib

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import netsim
from netsim.diffusion.kernels import Kernels
from netsim.diffusion.kernels.draws import Draws
from netsim.results.types import LinkTable
from netsim.running.live_run.measured_clocks import measured_clocks
from tests.support.commands import command
from tests.support.fake_live import run_live
from tests.support.scenarios import EVERY_FAULT, assert_same_run, decibels, predicted, small

PERIODS = [1.0] * 7 + [4.0] + [1.5] * 6
HALF = [1] * 7 + [3] * 7


def warnings_of(scenario, about):
    return [each for each in netsim.plan(scenario).warnings if about in each]


def plain_recursion(plan, trial):
    setup, scenario = plan.setup, plan.setup.scenario
    clocks, network = setup.clocks, setup.network
    intervals, latencies = (
        Draws(scenario.seed, purpose, ids, trial + 1, Kernels())
        for purpose, ids in (("clock", np.arange(14)), ("latency", network.ids))
    )
    ended, last = [0.0] * 14, [0.0]
    for n in range(1, setup.rounds + 1):
        period = clocks.period * (1 + clocks.jitter * (2 * intervals.uniform(n)[:, trial] - 1))
        latency = clocks.least_latency + (clocks.most_latency - clocks.least_latency) * latencies.uniform(n)[:, trial]
        times = [[ended[i] + period[i]] for i in range(14)]
        for link, (j, i) in enumerate(zip(network.sources, network.targets, strict=True)):
            times[i].append(ended[j] + period[j] + latency[link])
        ended = [max(each) for each in times]
        last.append(max(ended))
    return last


@pytest.mark.parametrize(
    "clocks",
    [
        {"period": PERIODS},
        {"period": PERIODS, "latency": {"links": [(1, 2, 7.0), (2, 1, 0.5), (8, 7, 0.25)]}},
        {"period": PERIODS, "jitter": 0.5, "latency": [0.1, 3.0]},
    ],
)
def test_waiting_changes_only_the_seconds_which_follow_the_recursion(clocks):
    scenario = small({"run.rounds": 30}, clocks=clocks | {"wait": True}, faults=EVERY_FAULT)
    result = netsim.run(scenario)
    assert_same_run(result, netsim.run(small({"run.rounds": 30}, faults=EVERY_FAULT)), 0)
    expected = np.mean([plain_recursion(netsim.plan(scenario), trial) for trial in range(3)], axis=0)
    np.testing.assert_allclose(result.curves.simulated_seconds, expected, rtol=1e-12)
    assert result.summary["simulated_seconds"] == pytest.approx(expected[-1], rel=1e-12)


def test_waiting_keeps_the_theory_and_suits_multi_hop_rules():
    waiting = {"period": PERIODS, "latency": 0.5, "wait": True}
    assert netsim.plan(predicted(clocks=waiting)).theory.mse == netsim.plan(predicted()).theory.mse
    even = {"period": 2, "latency": 0.5, "wait": True}
    result = netsim.run(small({"algorithm.kind": "flood", "algorithm.exchanges": 3, "run.rounds": 4}, clocks=even))
    assert result.curves.simulated_seconds.tolist() == [0, 3.5, 7, 10.5, 14]


def test_files_and_the_report_have_the_seconds(tmp_path):
    result = netsim.run(small(clocks={"resolution": 0.5, "period": PERIODS, "latency": 1}), out=tmp_path)
    rows = list(csv.DictReader((tmp_path / "curves.csv").read_text().splitlines()))
    assert [float(row["simulated_seconds"]) for row in rows] == [0.5 * n for n in range(81)]
    assert result.summary["simulated_seconds"] == 40
    assert netsim.load(tmp_path).plot(against="seconds").lines[0].get_xdata()[-1] == 40
    page = (tmp_path / "report.html").read_text()
    assert 'id="error-by-seconds"' in page and 'id="message-ages"' in page
    assert_same_run(result, netsim.run(tmp_path / "scenario.toml"), 0)
    assert netsim.run(small()).curves.simulated_seconds is None


@pytest.mark.parametrize(
    ("clocks", "seconds", "first"), [({"resolution": 0.1}, 5.7, 57), ({"period": 4, "wait": True}, 201, 51)]
)
def test_a_requirement_from_a_time_is_one_from_its_round(clocks, seconds, first):
    timed, counted = (
        netsim.run(predicted(clocks=clocks, requirements={"mse": {"at_most": 1, key: value}})).summary["requirements"][
            "mse"
        ]
        for key, value in (("from_seconds", seconds), ("from", first))
    )
    assert timed == counted | {"from_seconds": seconds}


def test_lifetimes_are_in_seconds_and_the_radio_shares_the_resolution():
    radio = {"profile": "cc2420", "battery": 0.1}
    by_radio, by_clocks = (
        netsim.run(small(**tables)).summary
        for tables in (
            {"radio": radio | {"round_seconds": 2}, "clocks": {}},
            {"radio": radio, "clocks": {"resolution": 2}},
        )
    )
    assert by_radio["energy"] == by_clocks["energy"] and by_radio["simulated_seconds"] == 160
    rounds = by_radio["energy"]["lifetime"]
    assert by_radio["energy"]["lifetime_seconds"] == 2 * rounds
    for length in (10, 80):  # the first is projected
        scenario = small(
            {"run.rounds": length},
            radio=radio,
            clocks={"resolution": 2, "period": 6, "wait": True},
            requirements={"lifetime_seconds": {"at_least": 5 * rounds}},
        )
        summary = netsim.run(scenario).summary
        assert summary["energy"]["lifetime_seconds"] == pytest.approx(6 * summary["energy"]["lifetime"])
        assert summary["requirements"]["lifetime_seconds"]["verdict"] == "holds"
    assert warnings_of(scenario, "set radio.idle_power = 0.0042")


def test_a_study_reaches_its_level_in_seconds(tmp_path):
    variants = [
        {
            "label": "slow",
            "set": {"clocks.period": 4, "clocks.wait": True},
            "tune": {"algorithm.step": [0.3, 0.6, 2.0]},
        },
        {"label": "fast", "set": {"clocks.resolution": 2}, "tune": {"algorithm.step": [0.3, 0.6, 2.0]}},
    ]
    study = {"seeds": 2, "tuning_seeds": 1, "reach": {"mse": 0.05}, "within_seconds": 300}
    result = netsim.run(predicted({"run.rounds": 200}, variants=variants, study=study), out=tmp_path)
    frame = result.to_frame()
    assert (frame["seconds_to_reach"] / frame["rounds_to_reach"]).tolist() == [4, 2]
    assert frame["algorithm.step"].tolist() == [2.0, 0.6]  # the smallest step that is in time
    assert result.drawing["curves_0"][0, -1] == 800
    assert "seconds to MSE 0.05" in (tmp_path / "report.html").read_text()


def test_a_sweep_has_a_column_of_seconds():
    sweep = netsim.run(small({"run.rounds": 10}, clocks={"period": HALF}, sweep={"clocks.wait": [False, True]}))
    assert sweep.to_frame()["simulated_seconds"].tolist() == [10, 30]


def test_fast_nodes_bias_a_signal_outside_the_band_and_the_advice_mends_it():
    values = [0.0] * 7 + [1.0] * 7

    def scenario(clocks, step=0.004):
        settings = {
            "basis.bandwidth": 1,
            "signal.values": values,
            "signal.noise_variance": 0,
            "algorithm.start": "zero",
        }
        settings |= {"sampling.probability": 1, "algorithm.step": step, "run.rounds": 4000, "run.trials": 1}
        return small(settings | {"run.implementation": "compiled"}, clocks=clocks)

    uneven, mended = scenario({"period": HALF}, 0.05), scenario({"period": HALF}, [0.03 * each for each in HALF])
    assert warnings_of(uneven, "the fastest sensor acts 3 times as often")
    assert netsim.run(uneven).nodes.estimate.mean() == pytest.approx(0.25, abs=0.03)  # weights of 3 to 1
    assert not warnings_of(mended, "Fast nodes")
    assert netsim.run(mended).nodes.estimate.mean() == pytest.approx(0.5, abs=0.03)
    for harmless in (scenario({"period": HALF, "wait": True}), scenario({"period": 3}), small(clocks={"period": HALF})):
        assert not warnings_of(harmless, "Fast nodes")


@pytest.mark.parametrize(
    ("clocks", "warning"),
    [
        ({"period": 1.5}, "one of 1.5 s becomes intervals of 1 and 2 s"),
        ({"jitter": 0.5}, "two acts in one round count as one"),
        ({"latency": 0.1}, "one of 0.1 s becomes 1 s"),
        ({"latency": [0, 2]}, "a mean of 1 s becomes 1.5 s"),
        ({"resolution": 0.1, "period": 0.3, "latency": 0.7, "jitter": 0.2}, None),
        ({"resolution": 0.1, "period": 1.55, "latency": [0.5, 1]}, None),
        ({"period": 1.5, "latency": 0.1, "wait": True}, None),
    ],
)
def test_a_coarse_resolution_gets_a_warning(clocks, warning):
    found = warnings_of(small(clocks=clocks), "distorts")
    assert [warning in each for each in found] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        ({"clocks": {"period": HALF}}, "their own clocks"),
        ({"clocks": {"latency": [0, 2]}}, "the latency is random"),
        ({"clocks": {"latency": 1}, "faults": EVERY_FAULT[:1]}, "only on fixed links without faults"),
    ],
)
def test_where_no_theory_is_exact_there_is_the_reason(tables, reason):
    summary = netsim.plan(predicted(**tables)).summary
    assert summary["theory"] is None and summary["theory_without_faults"] is None and reason in summary["theory_reason"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("clocks.period = 0.5", "0.5 s is below the resolution, which is 1 s, by default"),
        ("clocks.period = 0", "0 s is below the resolution"),
        ("clocks.period.uniform = [0.999, 9]", "0.999 s is below the resolution"),
        (f"clocks.period = {[2] * 13 + [1]}\nclocks.resolution = 2", "1 s at node '14' is below the resolution"),
        ("clocks.period = 1e9", "past netsim's limit"),
        ("clocks.latency = -1", "clocks.latency: it should be greater than or equal to 0"),
        ("clocks.latency = [-1, 2]", "clocks.latency.0: it should be greater than or equal to 0"),
        ("clocks.latency = [2, 1]", "needs low ≤ high"),
        ("clocks.latency = [1, 2, 3]", "a list must be [low, high]"),
        ("clocks.latency.links = [[1, 2, -3]]", "the latency is -3, but it must be 0 or more"),
        (
            'clocks.latency.file = "links.csv"',
            "links.csv, line 2: the communication network has no link from '1' to '9'",
        ),
        ("clocks.jitter = 1.5", "clocks.jitter: it should be less than or equal to 1"),
        ("clocks.latency = 1\nrun.tick = 0.1", "a live run, which has real clocks"),
        ('clocks.period = 2\nalgorithm.kind = "flood"', "needs clocks.wait = true"),
        ('clocks.wait = true\nalgorithm.kind = "lms"', "clocks.wait is for nodes with neighbours"),
        ('clocks.resolution = 2\nradio = { profile = "cc2420", round_seconds = 3 }', "both are the length of a round"),
        ("clocks.resolution = 0.1\nrequirements.mse = { at_most = 1, from_seconds = 101 }", "last only 100 s, not 101"),
        ("requirements.mse = { at_most = 1, from = 2, from_seconds = 2 }", "only one of from and from_seconds"),
        ('variants = [{ label = "a" }]\nstudy = { reach.mse = 1, within_seconds = 1001 }', "last only 1000 s"),
        ('variants = [{ label = "a" }]\nstudy.within_seconds = 5', "within_seconds needs a level to reach"),
    ],
)
def test_bad_input_is_refused_with_its_cause(tmp_path, text, message):
    (tmp_path / "links.csv").write_text("sender,receiver,value\n1,9,0.1\n")
    (tmp_path / "a.toml").write_text(f'graph = "ieee14"\nbasis.bandwidth = 3\n{text}\n')
    with pytest.raises(netsim.InputError, match=re.escape(message)):
        netsim.plan(tmp_path / "a.toml")


@pytest.mark.slow
def test_bad_clocks_exit_with_2():
    done = command("plan", "ieee118", "--set", "clocks.period=0.5")
    assert done.returncode == 2 and "below the resolution" in " ".join(done.stderr.split())


def test_the_clocks_of_one_live_run_predict_another():
    tables = {"signal": {"drift": 0.05}, "run": {"rounds": 240, "trials": 40, "theory_seconds": 0}}
    first, second = (run_live(small(**tables), list(range(14)), seed=seed, lost=0.3, late=1.0) for seed in (0, 1))
    fitted = tomllib.loads(first.summary["live"]["clocks"])
    assert fitted["clocks"] == {"resolution": 1, "period": 1, "latency": [0, 3]}
    assert fitted["faults"][0]["probability"] == pytest.approx(0.3, abs=0.02)
    simulated, plain = (decibels(netsim.run(small(**tables, **each)).mse / second.mse) for each in (fitted, {}))
    assert abs(simulated) < 0.3 and abs(plain) > 1


def test_measured_clocks_tell_slow_nodes_and_slow_links_apart():
    labels, hundred = ['a"\n', "b", "ç"], np.full(4, 100)
    links = LinkTable([labels[0], "b", "b", "ç"], ["b", labels[0], "ç", "b"], hundred, 0 * hundred, *[hundred] * 3)
    text = measured_clocks(0.05, np.array([100, 50, 99]), np.array([0, 50, 1]), links, np.full(90, 2), np.full(90, 3))
    assert tomllib.loads(text)["clocks"] == {
        "resolution": 0.05,
        "period": [0.05, 0.1, 0.05],
        "latency": {"links": [[labels[0], "b", 0], ["b", labels[0], 0], ["b", "ç", 0.15], ["ç", "b", 0]]},
    }


def test_a_message_whose_link_has_switched_off_is_not_counted_as_used():
    halves = [{"file": nx.Graph([(node, (node + 1) % 6) for node in range(first, 6, 2)])} for first in (0, 1)]
    settings = {"graph": {"generator": "ring", "nodes": 6}, "network.switch": halves, "run.rounds": 20}
    never, always = (netsim.run(small(settings, clocks={"latency": each})).summary for each in (1, 2))
    assert "message_ages" not in never and any("few or none may be" in each for each in never["warnings"])
    assert always["message_ages"]["counts"] == [0, 0, 18 * 6 * 3]


def test_times_that_were_left_at_their_default_get_a_warning():
    times = pd.date_range("2024-01-01", periods=30, freq="10min")
    recording = {"signal.file": pd.DataFrame(np.eye(30, 14), times, range(1, 15)), "run.rounds": None}
    assert warnings_of(small(recording, clocks={"period": 1200}), "set clocks.resolution = 600")
    assert warnings_of(small(recording, clocks={"period": 1200}), "Those nodes never act")
    assert not warnings_of(small(recording, clocks={"period": 1200, "resolution": 600}), "clocks.resolution")
    variants = [{"label": "plain"}, {"label": "timed", "set": {"clocks.resolution": 0.01}}]
    study = netsim.run(small({"run.rounds": 4}, variants=variants, study={"seeds": 1}))
    assert "A round is taken to last 1 s for plain. Set clocks.resolution." in study.summary["warnings"]
