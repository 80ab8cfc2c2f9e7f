"""Repairs, against their rule as a plain loop, the dense mean recursion, and one another on every placement."""

import numpy as np
import pytest

import netsim
from tests.searching.test_stress import dense_rate
from tests.support.commands import command, write
from tests.support.fake_link import run_by_trials, run_sharded
from tests.support.interrupting import InterruptAt
from tests.support.scenarios import assert_same_run, decibels, designed

pytestmark = pytest.mark.usefixtures("shared_planning")

REPAIR = {"sampling.repair": {"every": 10, "delay": 2}}
CRASH = [{"kind": "crash", "nodes": [8], "from": 15}]
CASES = {
    "a crash and a return": {"faults": [*CRASH, {"kind": "crash", "nodes": [1, 7], "from": 21, "until": 52}]},
    "each trial its own": {"faults": [{"kind": "sleep", "nodes": [1, 8], "probability": 0.93}]},
    "empty batteries": {"radio": {"profile": "cc2420", "battery": {"uniform": [0.01, 0.1]}}},
    "steps": {"faults": CRASH, "sampling.optimise": ["steps"]},
    "adaptive": {"faults": CRASH, "sampling.adaptive": True, "algorithm.kind": "cta"},
}


def decided(result):
    return [(each["round"], each["holds_from"], each["dead"]) for each in result.summary["repairs"]]


def test_a_node_is_dead_after_a_whole_window_and_taken_in_when_it_returns():
    scenario = designed(REPAIR | CASES["a crash and a return"])
    result = netsim.run(scenario)
    assert decided(result) == [(30, 33, ["1", "7", "8"]), (60, 63, ["8"])]
    assert result.summary["repairs"] == netsim.plan(scenario).summary["repairs"]
    down = [0, 0, 3, 3, 3, 1, 1, 1]  # in the eight windows
    assert result.summary["repair_messages"]["reports"] == 3 * (8 * 14 - sum(down))
    assert 0 < result.summary["repair_messages"]["designs"] <= 3 * (11 + 13)
    assert [event["round"] for event in result.events if event["event"] == "repair"] == [30, 60]


def test_the_nodes_sample_by_the_new_design_from_its_first_round(tmp_path):
    """A node samples if its draw is below its probability, so a run with that design throughout samples alike."""
    result = netsim.run(designed(REPAIR, faults=CRASH), out=tmp_path / "repaired", report=False)
    (repair,) = result.summary["repairs"]
    after = [repair["probabilities"].get(str(node), 0) for node in range(1, 15)]
    netsim.run(designed(faults=CRASH), out=tmp_path / "before", report=False)
    netsim.run(designed(faults=CRASH, sampling={"probability": after}), out=tmp_path / "after", report=False)
    rows = {name: netsim.inspect(tmp_path / name, 1) for name in ("repaired", "before", "after")}
    expected = np.where(rows["before"]["round"] < 33, rows["before"].sampled, rows["after"].sampled)
    assert (rows["repaired"].sampled == expected).all() and (rows["before"].sampled != expected).any()


def test_without_a_death_it_changes_nothing():
    with_repair = netsim.run(designed(REPAIR))
    assert with_repair.summary["repairs"] == []
    assert_same_run(with_repair, netsim.run(designed()))


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_one_result_on_every_placement_and_after_a_resume(name, here):
    scenario = designed(REPAIR | CASES[name] | {"run.checkpoint_every": 7})
    plan = netsim.plan(scenario)
    whole = netsim.run(scenario)
    assert whole.summary["repairs"]
    netsim.run(scenario, out="out", report=False, watcher=InterruptAt(30))
    for other in (
        run_sharded(plan, np.arange(14), np.arange(14) % 3, fail_at=[32, 61]),
        run_by_trials(plan, 2, 3, fail_at=[40]),
        netsim.run(scenario, out="out", resume=True, report=False),
    ):
        assert_same_run(whole, other)
        assert all(other.summary[key] == whole.summary[key] for key in ("repairs", "repair_messages"))


def test_each_trial_has_the_repairs_that_it_would_have_alone():
    scenario = designed(REPAIR | CASES["each trial its own"])
    alone = [netsim.run(scenario, settings={"run.trials": 1, "run.first_trial": each}) for each in range(3)]
    assert netsim.run(scenario).trials.mse == pytest.approx([each.trials.mse[0] for each in alone], rel=1e-10)
    assert decided(alone[0]) != decided(alone[1])


@pytest.mark.parametrize("algorithm", [{"kind": "atc", "step": 1.0}, {"kind": "lms", "step": 0.1}])
def test_the_theory_follows_the_trials_piece_by_piece(algorithm):
    settings = {"run.trials": 600, "run.rounds": 300, "run.theory_seconds": 20, "algorithm": algorithm}
    result = netsim.run(designed(REPAIR | CASES["a crash and a return"] | settings))
    assert np.abs(decibels(result.curves.working_mse / result.curves.theory_working_mse)).max() < 0.8


@pytest.mark.slow
def test_the_shipped_ieee118_meets_its_targets_again():
    settings = {"sampling.repair": True, "run.theory_seconds": 3, "run.actors": 0, "run.rounds": 2000}
    result = netsim.run("ieee118", settings=settings | {"faults": [{"kind": "crash", "nodes": [10], "from": 30}]})
    theory, (repair,) = result.summary["theory"], result.summary["repairs"]
    assert theory["rate"] <= 0.99 and max(theory["working_mse"], result.summary["working_mse"]) <= 3e-3
    assert (result.curves.working_mse[400] / result.curves.working_mse[200]) ** (1 / 200) <= 0.99
    assert sum(repair["probabilities"].values()) <= 1.25 * result.summary["sampling"]["rate"]
    assert repair["took_over"][0] == "9" and not result.summary["warnings"]

    plan = netsim.plan("ieee118", settings=settings | {"faults": [{"kind": "crash", "nodes": [9, 10], "from": 30}]})
    best = dense_rate(netsim.plan("ieee118", settings={"sampling": {"probability": 1.0}}), crashed=[8, 9])
    assert 1 - plan.summary["theory"]["rate"] >= 0.95 * (1 - best)
    assert any("round 60, without 9, 10" in each and "cannot meet target_rate" in each for each in plan.warnings)


def test_a_node_that_never_sampled_is_recruited():
    scenario = netsim.load_scenario("ieee118", {"algorithm": {"kind": "lms", "step": 0.1}, "run.rounds": 200})
    was_idle = netsim.plan(scenario).probability == 0
    crash = {"faults": [{"kind": "crash", "nodes": [10]}], "run.theory_seconds": 0}
    assert netsim.run(scenario, actors=0, settings=REPAIR | crash).nodes.samples[was_idle].any()


def test_a_network_that_is_cut_goes_on_and_warns():
    cut = {"graph": {"generator": "ring", "nodes": 12}, "network": {}, "sampling.target_rate": 0.98}
    result = netsim.run(designed(REPAIR | cut, faults=[{"kind": "crash", "nodes": [0, 6], "from": 15}]))
    assert result.status == "done"
    assert any("after round 30" in each and "cut into 2 parts" in each for each in result.summary["warnings"])


def test_a_run_goes_on_when_every_node_is_dead():
    result = netsim.run(designed(REPAIR, faults=[{"kind": "crash", "from": 11, "until": 40}]))
    assert [(round_, len(dead)) for round_, _, dead in decided(result)] == [(20, 14), (50, 0)]


def test_stress_shows_what_a_repair_buys():
    settings = {"requirements": {"rate": {"at_most": 0.97}}, "stress": {"nodes": 1}, "run.theory_seconds": 5}
    without, repaired = (netsim.stress(designed(settings | each)).summary["worst"][0] for each in ({}, REPAIR))
    assert repaired["value"] <= 0.97 < 0.985 < without["value"]


def test_it_needs_a_design_with_targets(here):
    path = write(designed(), here / "s.toml")
    done = command("run", path, "--set", "sampling={repair=true}")
    assert done.returncode == 2 and "needs a design that has targets" in done.stderr


def test_the_report_marks_the_repair_and_names_who_took_over(tmp_path):
    result = netsim.run(designed(REPAIR, faults=CRASH), out=tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "Repairs" in page and ", ".join(result.summary["repairs"][0]["took_over"][:2]) in page
