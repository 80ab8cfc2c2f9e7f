"""A run that is split by trials, against the same run in one piece."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netsim
from netsim_agents.placement import Machine, place_trials
from tests.diffusion.test_sharding import HARMFUL, ROUNDS, cases
from tests.support import own_classes
from tests.support.fake_link import run_by_trials, run_sharded
from tests.support.properties import examples
from tests.support.scenarios import EVERY_FAULT, assert_same_run, small
from tests.support.signals import SIGNALS

RADIO = {"profile": "cc2420", "payload": 8, "retries": 1, "battery": {"uniform": [0.1, 0.4]}}
LOSS = [{"kind": "loss", "probability": 0.3}]
READINGS = np.where(
    np.random.default_rng(0).random((80, 14)) < 0.1, np.nan, np.random.default_rng(1).normal(size=(80, 1))
)
RECORDING = {"signal": {"file": READINGS, "nodes_in": "columns", "noise_variance": 0.01}}


def assert_same_in_every_figure(one, other):
    assert_same_run(one, other)
    for table in ("curves", "nodes", "trials", "estimates"):
        for name, values in vars(getattr(one, table)).items() if getattr(one, table) else ():
            if isinstance(values, np.ndarray) and name != "pid":
                np.testing.assert_allclose(getattr(getattr(other, table), name), values, 1e-9, 1e-12, err_msg=name)
    np.testing.assert_allclose(one.drawing["frames"], other.drawing["frames"], rtol=1e-5)
    for key in ("bands", "measures", "unrecoverable_rounds", "honest_nmse"):
        assert other.summary.get(key) == pytest.approx(one.summary.get(key))


@pytest.mark.slow
@examples(40)
@given(
    cases(HARMFUL),
    st.integers(2, 7),
    st.lists(st.integers(1, 4), min_size=2),
    st.lists(st.integers(1, ROUNDS), max_size=2),
)
def test_every_split_gives_one_result_whatever_fails(case, trials, parts, failures):
    scenario = netsim.load_scenario(case[0], {"run.trials": trials, "sampling.adaptive": trials > 4 and {"hold": 3}})
    assert_same_in_every_figure(netsim.run(scenario), run_by_trials(scenario, *parts, fail_at=failures))


KINDS = {
    **SIGNALS,
    **{name: lambda change=change: small(change) for name, change in own_classes.SETTINGS.items()},
    **{
        f"{kind} by radio": lambda kind=kind: small(
            {"signal.drift": 0.01, "algorithm.kind": kind, "algorithm.exchanges": 2}, radio=RADIO, faults=LOSS
        )
        for kind in ("atc", "flood", "collect", "consensus-kalman", "diffusion-kalman")
    },
    **{
        kind: lambda kind=kind: small({"signal.drift": 0.01}, algorithm={"kind": kind}, faults=EVERY_FAULT[-3:-1])
        for kind in ("lms", "rls", "kalman")
    },
    "l1": lambda: small({"run.rounds": 80}, algorithm={"kind": "l1"}),
    "blue": lambda: small(algorithm={"kind": "blue"}, sampling={"probability": 0.3}),
    "recording": lambda: small(RECORDING | {"basis": {"learn": 40, "prior": True}, "algorithm": {"kind": "kalman"}}),
}


@pytest.mark.parametrize("name", KINDS)
def test_each_kind_of_rule_and_signal_keeps_its_numbers_through_a_failure(name):
    scenario = netsim.load_scenario(KINDS[name](), {"run.trials": 5, "run.checkpoint_every": 35})
    assert_same_in_every_figure(netsim.run(scenario), run_by_trials(scenario, 2, 3, fail_at=[75]))


def test_a_run_resumes_under_the_other_split(tmp_path):
    def lasting(rounds):
        return small({"run.rounds": rounds, "run.trials": 4}, faults=EVERY_FAULT)

    by_nodes = np.arange(14) % 3
    run_sharded(lasting(25), by_nodes, folder=tmp_path)
    run_by_trials(lasting(50), 3, folder=tmp_path)
    result = run_sharded(lasting(80), by_nodes, folder=tmp_path)
    assert [event["round"] for event in result.events if event["event"] == "resume"] == [25, 50]
    assert_same_in_every_figure(netsim.run(lasting(80)), result)


@dataclass(frozen=True)
class Remembers(netsim.Fault):
    over_trials: bool

    def drop(self, round_, links):
        lost = links.chance(round_, 0.2)
        links.memory["count"] = links.memory.get("count", 0) + (lost.sum(axis=1) if self.over_trials else links.ids % 2)
        return lost


def test_memory_without_an_axis_for_the_trials_must_not_depend_on_them():
    alike, mixed = (small(faults=[{"kind": Remembers, "over_trials": each}]) for each in (False, True))
    assert_same_run(netsim.run(alike), run_by_trials(alike, 2, 3, fail_at=[70]))
    with pytest.raises(netsim.NetsimError, match=r"'link/fault/.*/count' must be kept for every trial"):
        run_by_trials(mixed, 2)


class KeepsThree(netsim.Fault):
    def drop(self, round_, links):
        links.memory["three"] = links.ids[:, None] + np.arange(3)
        return links.chance(round_, 0.2)


def test_an_axis_that_happens_to_be_as_long_as_the_trials_is_not_taken_for_them():
    with pytest.raises(netsim.NetsimError, match="/three' must be kept for every trial"):
        run_by_trials(small({"run.trials": 3}, faults=[{"kind": KeepsThree}]), 3, fail_at=[70])


def test_actors_follow_the_cores_and_are_no_more_than_the_trials():
    machines = [Machine("a", "192.0.2.1", 1, 2**33), Machine("b", "192.0.2.2", 3, 2**35)]
    assert sorted(each.id for each in place_trials(14, 100, "auto", 0, machines).machines) == list("abbb")
    few = place_trials(14, 3, 8, 0, machines)
    assert len(few.machines) == 3 and "3 actors and not 8, as there are no more trials" in few.explanation


@pytest.mark.parametrize("change", [{"run.tick": 0.1, "run.actors": 2}, {"run.actors": "per-node"}])
def test_what_needs_the_nodes_apart_is_refused(change):
    with pytest.raises(netsim.InputError, match="split"):
        small({"run.split": "trials"} | change)


def test_the_actors_of_a_call_replace_the_scenarios_before_the_split_is_checked():
    result = netsim.run(small({"run.actors": "per-node"}), actors=0, settings={"run.split": "trials"})
    assert_same_run(result, netsim.run(small()))
