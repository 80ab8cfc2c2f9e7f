"""The search for the worst fault and for margins, against brute force and against runs of the cases."""

import itertools
import json
import math
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

import netsim
from benchmarks.worst_faults import small_network
from netsim.presentation.stress import conclusion
from netsim.running.engine import Watcher
from netsim.sampling.worst_sets import Screen, shrunk, worst_sets
from netsim.searching import evaluation
from netsim.searching.fault_search import screen_for
from netsim.searching.margins import Outcome, Range, margin_of, search_range
from tests.support.commands import command, write
from tests.support.recordings import drawn, with_prior
from tests.support.scenarios import predicted

LOSS = [{"kind": "loss", "probability": 0.1}]
GREEDY = {"method": "greedy", "size": 5}


def dense_rate(plan, crashed=(), cut=()):
    weights = plan.setup.network.matrix.toarray()
    for one, other in cut:
        weights[one, other] = weights[other, one] = 0
    up = np.setdiff1d(range(len(weights)), crashed)
    weights = weights[np.ix_(up, up)]
    weights += np.diag(1 - weights.sum(axis=1))
    gains, width = plan.probability * plan.design.step, plan.basis.shape[1]
    adapt = block_diag(*(np.eye(width) - gains[i] * np.outer(plan.basis[i], plan.basis[i]) for i in up))
    return np.abs(np.linalg.eigvals(np.kron(weights, np.eye(width)) @ adapt)).max() ** 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("place", ["nodes", "links"])
def test_a_fifth_of_the_evaluations_finds_the_worst_triple(seed, place):
    scenario = small_network(seed)
    plan = netsim.plan(scenario)
    elements = range(len(plan.labels)) if place == "nodes" else plan.setup.network.graph.pairs().tolist()
    cases = list(itertools.combinations(elements, 3))
    worst = max(dense_rate(plan, **{"crashed" if place == "nodes" else "cut": case}) for case in cases)
    most = min(20, len(cases) // 5)
    summary = netsim.stress(scenario | {"stress": {place: 3, "max_evaluations": most}}).summary
    assert 1 - summary["worst"][0]["value"] == pytest.approx(1 - worst, rel=0.02, abs=1e-9)
    assert summary["evaluations"] <= most and not summary["exact"]


@pytest.mark.parametrize("metric", ["working_mse", "working_nmse"])
def test_the_screen_is_near_the_exact_error(metric):
    scenario = predicted({"algorithm.step": 0.3}, requirements={metric: {"at_most": 1}})
    plan = netsim.plan(scenario)
    crash = netsim.load_scenario(scenario, {"faults": [{"kind": "crash", "nodes": [4, 9]}]})
    screen = screen_for(plan, crash.faults[0].fault, None, 2, metric, plan.tail_from)
    exact = netsim.plan(crash).summary["requirements"][metric]["value"]
    assert screen.is_close and screen.harms([(3, 8)]) == pytest.approx([exact], rel=0.1)


@given(st.integers(0, 1000), st.integers(4, 9), st.integers(1, 3), st.integers(1, 90))
def test_a_search_keeps_to_its_evaluations_and_is_exact_if_they_suffice(seed, elements, size, most):
    cases = [case for length in range(1, 4) for case in itertools.combinations(range(elements), length)]
    harm = dict(zip(cases, np.random.default_rng(seed).random(len(cases)), strict=True))
    asked = []
    screen = Screen(lambda some: [0] * len(some), affordable=20)
    tried = worst_sets(elements, size, lambda some: asked.extend(some) or [harm[each] for each in some], screen, most)
    assert len(asked) == len(tried) <= most and any(len(case) == size for case in tried)
    assert len(tried) == min(most, math.comb(elements, size))


@given(st.sets(st.frozensets(st.integers(0, 4))))
def test_nothing_can_be_taken_from_a_shrunk_case(failing):
    least = shrunk((0, 1, 2, 3, 4), lambda cases: [case for case in cases if frozenset(case) in failing])
    assert len(least) == 5 or frozenset(least) in failing
    assert not any(frozenset(least) - {each} in failing for each in least)


@given(st.floats(0.01, 0.9), st.sampled_from([0, 0.08]))
def test_a_margin_is_narrow_but_for_what_is_undecided(edge, unsure):
    def outcomes(settings):
        return [
            Outcome(each, "holds" if each <= edge else "fails" if each > edge + unsure else "undecided")
            for each in settings
        ]

    tried = search_range(Range(0, 1), outcomes, 100)
    holds, fails = margin_of({each: outcome.verdict for each, outcome in tried.items()})
    assert edge - 1 / 32 <= holds <= edge and edge + unsure < fails <= edge + unsure + 1 / 32 + 1e-5


def test_the_most_harmful_size_is_found_over_decades():
    tried = search_range(
        Range(0.001, 10), lambda sizes: [Outcome(-abs(math.log(each / 0.02)), None) for each in sizes], 100
    )
    assert max(tried, key=lambda each: tried[each].harm) == pytest.approx(0.02, rel=0.1)


@pytest.mark.slow
def test_bus_10_is_the_flagships_worst_crash(shared_planning):
    summary = netsim.stress("ieee118", settings={"stress.max_evaluations": 8, "run.trials": 1}).summary
    assert summary["worst"][0]["nodes"] == ["10"] and summary["worst"][0]["value"] == pytest.approx(0.9991, abs=1e-4)


@dataclass(frozen=True)
class Drifts(netsim.Fault):
    file: str = "an option may have any name"

    def misread(self, round_, nodes, values):
        return values + 0.02 * round_


@pytest.mark.slow
def test_a_planted_weak_point_is_found_without_a_theory_and_shrunk(here):
    # Of the sensors, only bus 8 has a step that lets a drifting reading do much.
    steps = [0.1] * 7 + [0.9] + [0.1] * 6
    settings = {
        "algorithm": {"kind": "correntropy", "step": steps, "start": "truth"},
        "run.trials": 6,
        "run.rounds": 40,
    }
    stress = {"fault": {"kind": Drifts, "file": "no file"}, "nodes": 2, "max_evaluations": 30}
    scenario = predicted(settings, stress=stress, requirements={"working_mse": {"at_most": 0.2}})
    found = netsim.stress(scenario, out="out")
    summary, worst = found.summary, found.summary["worst"][0]
    assert "8" in worst["nodes"] and worst["by"] == "trials" and summary["smallest"]["nodes"] == ["8"]
    assert (summary["verdict"], summary["baseline"]["verdict"]) == ("fails", "holds")
    assert netsim.run("out/worst.toml").mse == pytest.approx(worst["value"], rel=1e-9)
    assert netsim.run("out/smallest.toml").summary["requirements"]["working_mse"]["verdict"] == "fails"
    later = netsim.run("out/worst.toml", settings={"run.trials": 12}).trials.mse[6:].mean()
    assert summary["fresh"]["value"] == pytest.approx(later, rel=1e-9)
    assert netsim.load("out").summary == json.loads(json.dumps(summary))
    page = (here / "out" / "report.html").read_text()
    assert "It takes only node 8 to break them." in page and "lower bound" in page and 'id="harm-map"' in page


@pytest.mark.slow
def test_on_a_recording_the_worst_crash_is_that_of_brute_force(shared_planning):
    scenario = with_prior(drawn(60))
    summary = netsim.stress(scenario).summary
    by_run = {
        label: netsim.run(scenario, settings={"faults": [{"kind": "crash", "nodes": [label]}]}).summary["working_nmse"]
        for label in netsim.plan(scenario).labels
    }
    assert summary["metric"] == "working_nmse" and summary["exact"]
    assert {each["nodes"][0]: each["value"] for each in summary["worst"]} == pytest.approx(by_run)
    assert summary["worst"][0]["nodes"] == [max(by_run, key=by_run.get)]


@pytest.mark.slow
@pytest.mark.parametrize("optimise", [[], ["steps"]])
def test_a_design_for_faults_does_not_foresee_the_fault_that_is_searched(optimise):
    sampling = {
        "method": "probabilistic",
        "target_rate": 0.98,
        "target_mse": 0.01,
        "under_faults": True,
        "optimise": optimise,
    }
    scenario = predicted(sampling=sampling, faults=LOSS, stress={"max_evaluations": 2})
    found = netsim.stress(scenario)
    worst = netsim.plan(found.scenarios["worst"])
    np.testing.assert_array_equal(worst.probability, netsim.plan(scenario).probability)
    assert worst.theory.rate == pytest.approx(found.summary["worst"][0]["value"]) and worst.theory.rate > 0.98


@pytest.mark.slow
@pytest.mark.parametrize("share", [None, 0.8])
def test_a_margin_holds_on_other_trials(share, here):
    requirements = {"nmse": {"at_most": 0.1, "from": 60, "share": share}}
    stress = {"key": "faults.0.probability", "between": [0, 1]}
    scenario = predicted({"run.trials": 200}, sampling=GREEDY, faults=LOSS, requirements=requirements, stress=stress)
    summary = netsim.stress(scenario, out="out", report=bool(share)).summary
    margin = summary["margin"]
    assert summary["worst"][0]["by"] == ("trials" if share else "theory") and margin["confirmed"]
    assert margin["undecided"] or margin["fails"] - margin["holds"] <= 1 / 32
    for side, opposite in (("holds", "fails"), ("fails", "holds")):
        other = {"faults.0.probability": margin[side], "run.first_trial": 1000, "run.theory_seconds": 0}
        verdict = netsim.run(scenario, settings=other).summary["requirements"]["nmse"]["verdict"]
        assert verdict == side if share else verdict != opposite


@pytest.mark.slow
def test_a_key_of_whole_numbers_and_an_outage():
    delay = {"faults": [{"kind": "delay", "rounds": 1}], "requirements": {"rate": {"at_most": 0.985}}}
    summary = netsim.stress(predicted(stress={"key": "faults.0.rounds", "between": [0, 4]}, **delay)).summary
    rates = [netsim.plan(predicted({"faults.0.rounds": each}, **delay)).theory.rate for each in range(5)]
    assert summary["exact"] and summary["margin"]["fails"] == np.argmax(np.array(rates) > 0.985) > 0
    outages = netsim.stress(predicted({"run.rounds": 20}, stress={"fault": {"kind": "outage", "from": 5}, "links": 1}))
    assert [list(pair) for pair in outages.scenarios["worst"].faults[0].fault.edges] == outages.summary["worst"][0][
        "links"
    ]


class Impatient(Watcher):
    heard = ""

    def progress(self, done, note=""):
        if done == 9:
            raise KeyboardInterrupt

    def warn(self, message):
        self.heard += message


def test_a_long_search_warns_first_and_resumes_from_its_scores(here, monkeypatch):
    scored, score_group = [], evaluation._score_group

    def slowly(question, scenarios, *rest):
        scored.extend(scenarios)
        return [each._replace(seconds=600) for each in score_group(question, scenarios, *rest)]

    monkeypatch.setattr(evaluation, "_score_group", slowly)
    with pytest.raises(KeyboardInterrupt):
        netsim.stress(predicted(), out="out", watcher=(watcher := Impatient()))
    assert "2.3 hours" in watcher.heard
    with pytest.raises(netsim.InputError, match=r"netsim\.stress\(.*resume=True"):
        netsim.load("out")
    with pytest.raises(netsim.InputError, match="cannot be resumed"):
        netsim.stress(predicted({"run.rounds": 90}), out="out", resume=True)
    scored.clear()
    resumed = netsim.stress("out/scenario.toml", out="out", resume=True, report=False)
    assert len(scored) == 14 - 9 + 2  # and the verdicts without the fault and with the worst
    assert resumed.summary["worst"] == netsim.stress(predicted()).summary["worst"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"stress.nodes": 15}, "only 14, not 15. Choose from 1 to 14"),
        ({"stress.links": 1, "algorithm.kind": "lms"}, "Search for nodes"),
        ({"stress": {"nodes": 1, "links": 1}}, "only one of nodes and links"),
        ({"stress": {"links": 1, "fault": {"kind": "crash"}}}, "stress.links: crash is a fault of nodes"),
        ({"stress.fault": {"kind": "los"}}, "stress.fault.kind.*Did you mean 'loss'"),
        ({"stress.fault": {"kind": "crash", "nodes": [1]}}, "leave fault.nodes out"),
        ({"stress.fault": {"kind": "kill", "at": 3}}, "no simulated fault"),
        ({"stress.metric": "energy"}, "no figure 'energy'.*Choose from"),
        ({"stress.metric": "rate", "algorithm.clip": 1}, "no theory: the error is clipped"),
        ({"stress": {"key": "algorithm.step", "between": [1, 1]}}, "is empty"),
        ({"stress": {"key": "algorithm.stepp", "between": [1, 2]}}, "Did you mean 'step'"),
        ({"stress": {"key": "faults.0.probability", "between": [0, 2]}, "faults": LOSS}, "at 2: .*between 0 and 1"),
        ({"sweep.seed": [1, 2]}, "this is a sweep"),
    ],
)
def test_bad_searches(settings, message, here):
    with pytest.raises(netsim.InputError, match=message):
        netsim.stress(predicted(settings), out="out")
    assert not (here / "out").exists()


@pytest.mark.slow
def test_the_command_exits_by_the_worst_case(here):
    path = write(predicted(stress={"links": 1}), here / "s.toml")
    assert command("stress", path, "--out", "none").returncode == 0
    outcome = command("stress", path, "--set", "requirements.rate.at_most=0.99", "--json", "--out", "rate")
    assert outcome.returncode == 3 and json.loads(outcome.stdout)["smallest"]["links"] == [["7", "8"]]
    assert command("plan", "rate/worst.toml").returncode == 3


def test_requirements_that_fail_at_the_low_end_are_said_to_hold_above_it():
    def rate_with(step):
        return dense_rate(netsim.plan(predicted({"algorithm.step": step})))

    stress = {"key": "algorithm.step", "between": [0.1, 1.7]}
    summary = netsim.stress(predicted(requirements={"rate": {"at_most": rate_with(1.2)}}, stress=stress)).summary
    assert max(map(rate_with, (1.3, 1.5, 1.7))) < rate_with(1.2) < rate_with(1.1)
    text = conclusion(summary)
    assert "fail at algorithm.step = 0.1, and were found to hold only above it, at 1.3, 1.5, 1.7." in text
    assert "algorithm.step = 0.1, which makes the rate" in text


@pytest.mark.parametrize("by_chance", ["holds", "fails"])
def test_one_settings_fresh_trials_do_not_decide_an_undecided_range(monkeypatch, by_chance):
    monkeypatch.setattr("netsim.searching.key_search.confirmed_verdict", lambda own, fresh: by_chance)
    settings = {"run.trials": 1, "run.theory_seconds": 0, "requirements": {"mse": {"at_most": 1}}, "faults": LOSS}
    found = netsim.stress(predicted(settings, stress={"key": "faults.0.probability", "between": [0.1, 0.2]}))
    assert found.summary["margin"]["holds"] is None and found.verdict == "undecided"


def test_with_every_node_down_nothing_is_learnt():
    found = netsim.stress(predicted(requirements={"rate": {"at_most": 0.99}}, stress={"nodes": 14}))
    assert found.summary["worst"][0]["value"] == 1 and found.verdict == "fails"
    assert netsim.plan(predicted(faults=[{"kind": "crash", "count": 14}])).summary["theory"]["rate"] == 1


STUCK = {"kind": "stuck", "value": 1.0}


@pytest.mark.parametrize("share_of_worst", [0.9, 1.1])
def test_a_later_requirement_is_searched_too(share_of_worst):
    errors = {bus: netsim.plan(predicted(faults=[STUCK | {"nodes": [bus]}])).theory.mse for bus in range(1, 15)}
    required = {"rate": {"at_most": 0.999}, "theory_mse": {"at_most": share_of_worst * max(errors.values())}}
    scenario = predicted(requirements=required, stress={"fault": STUCK})
    summary = netsim.stress(scenario).summary
    assert summary["searched_by"] == ["rate", "theory_mse"]
    if share_of_worst < 1:
        assert summary["verdict"] == "fails" and summary["metric"] == "theory_mse"
        assert summary["worst"][0]["nodes"] == [str(max(errors, key=errors.get))]
        by_rate = netsim.stress(scenario, settings={"stress.metric": "rate"}).summary
        assert any("Another case may break theory_mse" in each for each in by_rate["warnings"])
    else:
        assert summary["verdict"] == "holds" and "also hold in the worst case for the" in conclusion(summary)


def test_both_bounds_of_a_requirement_are_searched():
    rates = [dense_rate(netsim.plan(predicted()), crashed=[node]) for node in range(14)]
    required = {"rate": {"at_most": 1.001, "at_least": min(rates) + 1e-6}}
    summary = netsim.stress(predicted(requirements=required)).summary
    assert summary["verdict"] == "fails" and summary["worst"][0]["value"] == pytest.approx(min(rates))


def test_a_resumed_search_reads_its_faults_file_again(here):
    def searched(probability, **options):
        (here / "p.csv").write_text("node,p\n" + "".join(f"{bus},{probability}\n" for bus in range(1, 15)))
        scenario = predicted(stress={"fault": {"kind": "sleep", "probability": {"file": "p.csv"}}})
        return netsim.stress(scenario, report=False, **options).summary["worst"][0]["value"]

    assert searched(0.1, out="out") < searched(0.9, out="out", resume=True) == searched(0.9)


@pytest.mark.parametrize(("metric", "is_harmless"), [("rate", True), ("working_nmse", False)])
def test_a_fault_that_cannot_worsen_the_metric_is_not_passed_off_as_harmful(metric, is_harmless):
    stress = {"fault": {"kind": "link-noise", "variance": 0.1}, "metric": metric}  # it adds error, and slows nothing
    found = netsim.stress(predicted(graph={"generator": "ring", "nodes": 5}, stress=stress))
    assert ("None worsens" in conclusion(found.summary)) == is_harmless


def test_a_margin_that_no_number_of_trials_would_decide_says_why():
    stress = {"key": "faults.0.probability", "between": [0.1, 0.2], "max_evaluations": 2}
    requirements = {"messages.lost": {"at_most": 10**6}}
    found = netsim.stress(predicted(faults=LOSS, stress=stress, requirements=requirements))
    assert "undecided at 0.1, 0.2: random draws affect it, and netsim has no interval" in conclusion(found.summary)
