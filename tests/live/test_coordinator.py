"""The coordinator of a live run may be late, die or be out of reach, and the results stay what they are."""

import itertools
import os
import signal
from concurrent.futures import Future

import numpy as np
import pytest

import netsim
from netsim.diffusion.live.record import Status
from netsim.errors import ClusterLost
from netsim.running.engine import Disruption, LiveUpdate
from netsim.running.live_run.relay import Relay
from tests.live.test_replay import ROUGH, rows_of
from tests.support.fake_live import FakeCoordinator, FakeLiveEngine, run_live
from tests.support.scenarios import EVERY_FAULT, assert_same_run, designed, small

pytestmark = pytest.mark.usefixtures("shared_planning")

OWNER = np.arange(14) // 2
CALM = ROUGH | {"coordinator": (0, 0)}


def deaths(result):
    return sum(event["event"] == "death" for event in result.events)


@pytest.fixture(params=[1e-9, 1e99], ids=["one segment", "many segments"])
def any_segments(request, monkeypatch):
    monkeypatch.setattr("netsim.running.live_run.relay._STATE_BYTES_PER_SECOND", request.param)


@pytest.mark.usefixtures("any_segments")
@pytest.mark.parametrize("seed", range(3))
def test_its_deaths_change_no_bit_and_the_command_measures_nothing(seed, monkeypatch):
    monkeypatch.setattr(Relay, "take_over", lambda self: pytest.fail("The command has measured."))
    scenario = small({"signal.drift": 0.01, "run.rounds": 60}, faults=EVERY_FAULT)
    calm = run_live(scenario, OWNER, seed=seed, vanishes=0.003, **CALM)
    troubled = run_live(scenario, OWNER, seed=seed, vanishes=0.003, **ROUGH | {"coordinator": (0.2, 0.5)})
    assert deaths(troubled) > 1 and troubled.trace.read() == calm.trace.read()
    assert troubled.summary["live"] == calm.summary["live"]
    assert_same_run(calm, troubled, tolerance=0)


@pytest.mark.usefixtures("any_segments")
def test_a_new_one_knows_who_is_dead_and_decides_no_window_again():
    crashes = [{"kind": "crash", "nodes": [8], "from": 15}, {"kind": "crash", "nodes": [7], "from": 41, "until": 110}]
    scenario = designed({"sampling.repair": {"every": 30}, "run.rounds": 200}, faults=crashes)
    live, in_step = run_live(scenario, OWNER, coordinator=(0, 0.4)), netsim.run(scenario)
    decided = [[(each["round"], each["dead"]) for each in run.summary["repairs"]] for run in (live, in_step)]
    assert deaths(live) > 5 and decided[0] == decided[1] == [(60, ["8"]), (90, ["7", "8"]), (120, ["8"])]
    assert live.summary["repair_messages"]["reports"] == in_step.summary["repair_messages"]["reports"] // 3


def lose_the_cluster():
    raise ClusterLost("The head is gone.")


@pytest.mark.parametrize(
    ("mishap", "status"), [(lose_the_cluster, "failed"), (lambda: os.kill(os.getpid(), signal.SIGINT), "interrupted")]
)
def test_the_rounds_that_it_has_not_measured_are_kept_when_the_run_is_cut_short(mishap, status, monkeypatch):
    whole = run_live(small(), OWNER, lost=0.2)
    answers, answer, poll = itertools.count(), FakeCoordinator.answer, FakeLiveEngine.poll

    def poll_until_round_50(engine, hurry):
        if engine.round < 50:
            return poll(engine, hurry)
        if engine.rounds > 50:
            engine.rounds, engine.end_at = 50, lambda round_: None
            mishap()
        return LiveUpdate()

    monkeypatch.setattr("netsim.running.live_run.driver._LAST_RECORDS_SECONDS", 0.01)
    monkeypatch.setattr(FakeCoordinator, "answer", lambda self: answer(self) if next(answers) < 4 else None)
    monkeypatch.setattr(FakeLiveEngine, "poll", poll_until_round_50)
    cut = run_live(small(), OWNER, lost=0.2)
    assert (cut.status, cut.summary["rounds"]) == (status, 50)
    np.testing.assert_array_equal(cut.curves.mse, whole.curves.mse[:51])


def test_coordinators_that_always_die_end_the_run(monkeypatch):
    def die(self):
        raise Disruption("It is out of memory.")

    monkeypatch.setattr(FakeCoordinator, "answer", die)
    with pytest.raises(netsim.RunError, match=r"6 coordinators in a row have failed.*out of memory"):
        run_live(small(), OWNER)


def test_a_late_repair_is_reported_with_the_round_in_which_the_nodes_took_it():
    scenario = designed({"sampling.repair": {"every": 10, "delay": 0}}, faults=[{"kind": "crash", "nodes": [8]}])
    live = run_live(scenario, OWNER, coordinator=(0.5, 0.3))
    (repair,) = live.summary["repairs"]
    assert {int(row["from"]) for row in rows_of(live)} == {repair["holds_from"]}
    assert repair["holds_from"] > repair["round"] + 1
    assert live.summary["theory"] is None and "no fixed round" in live.summary["theory_reason"]


@pytest.mark.parametrize("is_designed", [False, True])
def test_a_repair_that_the_run_does_not_live_to_see_is_a_warning(is_designed, monkeypatch):
    if not is_designed:
        monkeypatch.setattr("netsim.running.live_run.gathering._design_at_once", lambda problem: Future())
    scenario = designed({"sampling.repair": {"every": 39}}, faults=[{"kind": "crash", "nodes": [8], "from": 30}])
    live = run_live(scenario, OWNER)
    assert not rows_of(live) and any("due after round 78 could take" in each for each in live.summary["warnings"])


def test_divergence_is_noticed_while_a_record_is_missing_and_the_coordinator_is_slow(monkeypatch):
    poll = FakeLiveEngine.poll

    def poll_without_the_first_record(engine, hurry):
        update = poll(engine, hurry)
        if engine.round > 5:
            del update.entries[0]
            update.entries[1].append(Status(np.inf, 0.0, {}, [], []))
        return update

    monkeypatch.setattr(FakeLiveEngine, "poll", poll_without_the_first_record)
    monkeypatch.setattr("netsim.running.live_run.driver._LAST_RECORDS_SECONDS", 0.05)
    answers, answer = itertools.count(), FakeCoordinator.answer
    monkeypatch.setattr(FakeCoordinator, "answer", lambda self: answer(self) if next(answers) % 2 else None)
    assert run_live(small({"algorithm.step": 200}), OWNER).status == "diverged"
