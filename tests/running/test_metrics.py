"""The MSD and users' measures as equals of the MSE; and figures that would be untrue without a word."""

import csv
import re
from dataclasses import dataclass

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import netsim
from netsim.planning.predicting.mixing import fastest_decay
from netsim.presentation.quantities import margin
from tests.support.scenarios import assert_same_run, decibels, predicted, small


def first_coefficient(nodes, state, truth):
    return state["estimate"][:, 0] - 5


def clock(nodes, state, truth):
    return -float(nodes.round)


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def half_width(values):
    return np.ptp(stats.t.interval(0.95, len(values) - 1, scale=stats.sem(values))) / 2


def test_intervals_of_the_msd_and_of_measures(here):
    scenario = small({"run.measures": {"first": first_coefficient}, "run.rounds": 1, "run.trials": 7})
    netsim.run(scenario, out="out", report=False)
    result, last = netsim.load("out"), rows_of(here / "out/curves.csv")[-1]
    for name, values in (("msd", result.trials.msd), ("first", result.trials.measures["first"])):
        assert result.summary[f"{name}_ci95"] == pytest.approx(half_width(values))
        assert float(last[f"{name}_ci95"]) == pytest.approx(half_width(values))
    assert result.curves.msd_ci95[-1] == pytest.approx(half_width(result.trials.msd))


def test_a_measure_keeps_a_name_that_an_interval_wants(here):
    netsim.run(small({"run.measures": {"msd_ci95": clock}}), out="out", report=False)
    assert netsim.load("out").curves.measures["msd_ci95"][-1] == -80


def test_an_unequal_interval_is_printed_as_such():
    assert margin({"mse": 0.01814, "mse_ci95": 0.01743}) == "+2.92/−14.07 dB"
    assert margin({"mse": 1.0, "mse_ci95": 1.5}) == f"± {decibels(np.exp(1.5)):.2f} dB"  # on the log scale
    assert margin({"mse": 1.0, "mse_ci95": 0.01}) == "± 0.04 dB"


def test_an_msd_that_settles_later_than_the_mse():
    settings = {"graph.name": "ieee30", "basis.bandwidth": 4, "network.hops": 2, "algorithm.step": 1.0, "seed": 1}
    settings |= {"sampling.probability": 0.5, "run.rounds": 600}
    scenario = predicted(settings, faults=[{"kind": "loss", "probability": 0.7}])
    result = netsim.run(scenario)
    assert decibels(result.curves.theory_msd[451:].mean() / result.summary["theory"]["msd"]) > 2
    assert result.summary["unsettled"] == ["msd"] and not result.summary["settled"]
    assert re.search("MSD .* not settled", repr(result)) and result.summary["warnings"] == []
    (warning,) = netsim.run(scenario, settings={"report.metric": "msd"}).summary["warnings"]
    assert "too few to settle: the MSD" in warning


@pytest.mark.parametrize("metric", ["mse", "msd"])
def test_too_few_rounds_get_one_warning_about_the_reported_figure(metric):
    (warning,) = netsim.run(predicted({"report.metric": metric})).summary["warnings"]
    assert f"too few to settle: the {metric.upper()}" in warning


def test_a_level_mse_without_a_theory_is_in_doubt_while_the_msd_moves():
    graph = {"generator": "random-geometric", "nodes": 30, "radius": 0.45}
    settings = {"seed": 1, "basis.bandwidth": 4, "sampling.probability": 0.5, "algorithm.step": 1.0, "run.trials": 8}
    scenario = small(settings, graph=graph, network={"combination": "relative-variance"}, sweep={"run.rounds": [800]})
    sweep = netsim.run(scenario)
    assert sweep.points[0].unsettled == ["msd"] and not sweep.points[0].metric("mse").settled
    (warning,) = sweep.summary["warnings"]
    assert "The MSE is level so far" in warning


def test_a_measure_that_has_not_settled():
    measures = {"first": first_coefficient, "clock": clock}
    summary = netsim.run(small({"run.measures": measures, "run.rounds": 900, "report.metric": "clock"})).summary
    assert summary["unsettled"] == ["clock"] and "clock had not settled" in summary["warnings"][-1]


def test_a_sweep_marks_what_has_not_settled(here):
    settings = {"run.rounds": 900, "report.metric": "msd", "run.measures": {"first": first_coefficient}}
    sweep = netsim.run(predicted(settings, sweep={"algorithm.step": [0.05, 0.8]}), out="out", report=False)
    rows, points = rows_of(here / "out/sweep.csv"), [netsim.load(f"out/points/000{n}") for n in (0, 1)]
    assert [row["settled"] for row in rows] == ["False", "True"]
    assert [float(row["msd_ci95"]) for row in rows] == pytest.approx([half_width(p.trials.msd) for p in points])
    assert float(rows[1]["first_ci95"]) == pytest.approx(half_width(points[1].trials.measures["first"]))
    slow, fast = repr(sweep).splitlines()[1:3]
    assert "MSD" in slow and "not settled" in slow and "not settled" not in fast
    axes = netsim.load("out").plot(Figure().subplots(), "msd")
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["theory", "not settled"]
    (bar,) = axes.collections[0].get_segments()[1:]
    assert bar[1, 1] == pytest.approx(decibels(points[1].msd + half_width(points[1].trials.msd)))
    assert sweep.plot(Figure().subplots(), "first").lines[0].get_ydata()[1] == points[1].summary["measures"]["first"]
    legend = points[1].plot(Figure().subplots(), "msd", label="ATC").get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["ATC", "ATC, theory"]


def test_a_sweep_is_resumed_with_more_rounds(here):
    def scenario(rounds):
        return small({"run.rounds": rounds}, sweep={"algorithm.step": [0.5, 1]})

    netsim.run(scenario(30), out="out", report=False)
    longer = netsim.run(scenario(60), out="out", resume=True, report=False)
    np.testing.assert_array_equal(longer.mse, netsim.run(scenario(60)).mse)
    with pytest.raises(netsim.InputError, match="has run 60 rounds"):
        netsim.run(scenario(40), out="out", resume=True)


def test_a_run_that_has_blown_up_says_so():
    faults = [{"kind": "delay", "rounds": 2}]
    result = netsim.run(small({"algorithm.kind": "exact-diffusion", "run.rounds": 400}, faults=faults))
    said = "\n".join(result.summary["warnings"])
    assert result.mse > 1e6 and result.summary["blown_up"] and "has blown up" in said and "does not tolerate" in said
    assert result.summary["mse_ci95"] is result.summary["msd_ci95"] is None and "±" not in repr(result)


@pytest.mark.parametrize(
    ("fault", "settings"),
    [
        ({"kind": "stable-noise", "alpha": 0.2}, {}),
        ({"kind": "link-noise", "variance": 1e40}, {}),
        ({"kind": "outliers", "scale": 1e20, "probability": 0.001}, {}),
        (
            {"kind": "quantise", "resolution": 0.1},
            {"signal.noise_variance": 0, "signal.coefficients": [0, 0, 1e-30], "algorithm.start": "zero"},
        ),
    ],
)
def test_noise_alone_is_no_divergence(fault, settings):
    summary = netsim.run(small(settings | {"run.rounds": 300}, faults=[fault])).summary
    assert summary["status"] == "done" and not summary["blown_up"]


@pytest.mark.parametrize("settings", [{}, {"algorithm.clip": 1}, {"algorithm.kind": "sign-error"}])
def test_there_is_no_interval_where_the_noise_has_no_variance(settings):
    result = netsim.run(small(settings, faults=[{"kind": "stable-noise", "from": 20}]))
    assert (result.summary["mse_ci95"] is None) == (result.summary["msd_ci95"] is None) == (not settings)
    assert np.isfinite(result.curves.mse_ci95[:20]).all() and np.isnan(result.curves.msd_ci95[20:]).all() == (
        not settings
    )
    assert any("without a variance" in warning for warning in result.summary["warnings"]) == (not settings)


def test_the_baseline_is_atc_on_a_complete_network():
    settings = {"network.generator": "complete", "report.centralised": True, "run.measures": {"a": first_coefficient}}
    curves = netsim.run(small(settings)).curves
    np.testing.assert_allclose(curves.centralised_mse[20:], curves.mse[20:], rtol=0.2)
    scenario = small(settings | {"run.trials": 200, "run.rounds": 30})
    assert abs(decibels(netsim.run(scenario).curves.centralised_mse / netsim.run(scenario).curves.mse)[2:]).max() < 0.3


def test_a_fault_of_the_whole_run_is_not_blamed_for_the_first_error():
    result = netsim.run(small(faults=[{"kind": "link-noise", "variance": 1e-20}]))
    assert result.summary["faults"][0]["mse_during"] == pytest.approx(result.mse)


def test_more_exchanges_of_gossip_are_warned_of():
    assert (
        "exchanges has no effect"
        in netsim.plan(small({"algorithm.kind": "gossip", "algorithm.exchanges": 3})).warnings[0]
    )


def test_reusing_the_last_message_is_apart_from_the_trigger():
    def run(**settings):
        keys = {"algorithm.trigger": settings.get("trigger"), "network.reuse_last": settings.get("reuse")}
        given = {key: value for key, value in keys.items() if value is not None}
        return netsim.run(small(given | {"sampling.probability": 1}, faults=[{"kind": "loss", "probability": 0.4}]))

    plain, triggered = run(), run(trigger=0)
    assert "reuse_last" in triggered.summary["warnings"][0] and abs(triggered.mse / plain.mse - 1) > 0.01
    assert_same_run(run(reuse=True), triggered)
    assert_same_run(run(trigger=0, reuse=False), plain)


@dataclass
class ByLink(netsim.Fault):
    shape: tuple[int, ...] = (-1, 1)

    def drop(self, round_, links):
        return links.chance(round_, (links.senders / 20).reshape(self.shape))


@pytest.mark.parametrize("shape", [(-1, 1), (-1,)])
def test_a_chance_for_each_link(shape):
    scenario = small({"run.rounds": 300}, faults=[ByLink(shape)])
    messages = netsim.run(scenario).summary["messages"]
    expected = netsim.plan(scenario).setup.network.sources.mean() / 20
    assert messages["lost"] / messages["sent"] == pytest.approx(expected, abs=0.01)
    with pytest.raises(netsim.InputError, match="chance takes one probability"):
        netsim.run(small(faults=[ByLink((2, -1))]))


@pytest.mark.parametrize("sampling", [{"probability": 0.5}, {"method": "greedy", "size": 5}])
@pytest.mark.parametrize("graph", [{"name": "ieee57"}, {"generator": "ring", "nodes": 40}])
def test_the_bound_on_learning_against_the_mean_recursion(graph, sampling):
    plan = netsim.plan(small({"algorithm.step": "auto"}, graph=graph, sampling=sampling))
    gains = np.einsum("i,ij,ik->ijk", plan.design.step * plan.probability, plan.basis, plan.basis)
    adapt = np.eye(plan.basis.size) - np.einsum("ijk,il->ijlk", gains, np.eye(len(gains))).reshape(plan.basis.size, -1)
    true = 1 - abs(np.linalg.eigvals(np.kron(plan.setup.network.matrix.toarray(), np.eye(3)) @ adapt)).max()
    assert 0.8 * true < fastest_decay(plan.setup, plan.design)[0] < 2 * true


def test_slow_mixing_is_warned_of_without_a_theory():
    def warnings(rounds):
        tables = {"graph": {"generator": "grid", "nodes": 900}, "sampling": {"method": "greedy", "size": 6}}
        plan = netsim.plan(small({"algorithm": {"kind": "sign-error"}, "run.rounds": rounds}, **tables))
        return " ".join(plan.warnings)

    assert "too few to learn the signal, as the network mixes slowly" in warnings(500)
    assert "too few" not in warnings(50_000)
