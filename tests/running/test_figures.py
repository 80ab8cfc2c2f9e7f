"""Figures and flags of the summary, in the cases that tempt them to be untrue."""

import numpy as np
import pytest

import netsim
from netsim.diffusion.rules.atc import AdaptThenCombine
from netsim.presentation.runs import steadiness
from tests.support.fake_link import run_sharded
from tests.support.scenarios import CASES, small

pytestmark = pytest.mark.usefixtures("shared_planning")

LOSS = [{"kind": "loss", "probability": 0.1}]


class Unknown(AdaptThenCombine):
    """netsim has no theory for it."""


def on_four_nodes(file, **settings):
    tables = {"graph": CASES / "recordings/four-nodes.csv", "signal": {"file": file}, "basis": {"bandwidth": 1}}
    return netsim.run(tables | {"algorithm": {"kind": "least-squares"}}, settings=settings, actors=0)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["atc", "cta", Unknown])
@pytest.mark.parametrize("change", [{}, {"faults": []}], ids=["loss", "no fault"])
def test_a_curve_that_still_falls_has_not_settled(kind, change):
    result = netsim.run(
        CASES / "figures/still-falling.toml",
        actors=0,
        settings=change | {"algorithm.kind": kind, "run.theory_seconds": 0.5},
    )
    assert result.summary["settled"] is False


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"algorithm.kind": "nlms"},
        {"faults": [{"kind": "outliers", "scale": 0.1}]},
        {"algorithm.start": "truth", "algorithm.step": 1e-4},
        {"algorithm.step": 1e-4, "signal.drift": 0.1, "algorithm.start": "truth", "run.trials": 50},
    ],
    ids=str,
)
def test_a_curve_that_grows_has_not_settled(change):
    assert netsim.run(CASES / "figures/growing.toml", actors=0, settings=change).summary["settled"] is False


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["atc", "cta", "atc-rls", "rls", Unknown])
@pytest.mark.parametrize(
    "faults", [[], [{"kind": "sleep", "probability": 0.1}], [{"kind": "stuck", "value": 1, "nodes": [3]}]], ids=str
)
@pytest.mark.parametrize("trials", [1, 8])
def test_a_level_curve_has(kind, faults, trials):
    algorithm = {"kind": kind} | ({"forgetting": 0.9} if "rls" in str(kind) else {"step": 0.8})
    assert netsim.run(small({"run.rounds": 1200, "run.trials": trials}, algorithm=algorithm, faults=faults)).summary[
        "settled"
    ]


def test_a_reading_without_a_value_counts_for_nothing(here):
    result = on_four_nodes(CASES / "recordings/empty-readings.csv", **{"run.trials": 2})
    assert result.mse == pytest.approx(4) and np.isnan(result.curves.mse[2::2]).all() and not result.summary["warnings"]
    values = np.vstack([np.ones((5, 4)), np.full((3, 4), np.nan)])
    scenario = small(
        {"run.rounds": 8},
        graph=CASES / "recordings/four-nodes.csv",
        signal={"file": values},
        faults=[LOSS[0] | {"from": 7}],
    )
    summary = netsim.run(scenario, out="out").summary
    assert summary["mse"] is summary["nmse"] is summary["faults"][0]["mse_during"] is None and not summary["settled"]


def test_rounds_that_cannot_be_recovered_are_counted():
    result = on_four_nodes(CASES / "recordings/dead-sensor.csv", **{"sampling.method": "greedy"})
    assert sum("In 7 of 8 rounds" in each and "missing: A." in each for each in result.summary["warnings"]) == 1
    assert result.summary["unrecoverable_rounds"] == 7
    sampling = {"method": "greedy", "probability": 0.9}
    summary = netsim.run(small({"run.trials": 50}, sampling=sampling, algorithm={"kind": "blue"})).summary
    assert summary["unrecoverable_rounds"] == pytest.approx(80 * (1 - 0.9**3), rel=0.06)
    assert "cannot recover" in summary["warnings"][0]
    crash = {"kind": "crash", "nodes": summary["sampling"]["nodes"][:1], "from": 50}
    assert any("rounds 50 to 80" in each for each in netsim.plan(small(sampling=sampling, faults=[crash])).warnings)


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, -1])
def test_a_swept_table_keeps_the_other_swept_keys(order):
    sweep = netsim.load_scenario(CASES / "figures/overlapping-sweep.toml").sweep
    scenario = netsim.load_scenario(CASES / "figures/overlapping-sweep.toml").as_given()
    points = netsim.run(scenario | {"sweep": dict(list(sweep.items())[::order])}, actors=0).points
    found = {(p.settings["algorithm"]["kind"], p.settings["algorithm.step"]): round(p.mse, 5) for p in points}
    assert found == {("atc", 0.1): 0.00032, ("atc", 0.5): 0.00227, ("cta", 0.1): 0.0004, ("cta", 0.5): 0.0038}


def test_a_key_cannot_be_swept_twice_and_one_that_is_set_survives_a_swept_table():
    with pytest.raises(netsim.InputError, match=r"both algorithm and algorithm\.step"):
        netsim.plan(small(sweep={"algorithm": [{"step": 1}], "algorithm.step": [2, 3]}))
    points = netsim.plan(small({"algorithm.step": 0.3}, sweep={"algorithm": [{"kind": "cta"}, {"step": 2}]})).points
    assert [point.scenario.algorithm.step for point in points] == [0.3, 0.3]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "value", "kind"),
    [
        ("algorithm.forgetting", 0.9, "atc"),
        ("algorithm.step", 0.3, "rls"),
        ("algorithm.normalise", True, "atc-rls"),
        ("algorithm.exchanges", 2, "lms"),
        ("network.hops", 2, "lms"),
        ("network.trim", 2, "atc"),
        ("network.period", 3, "atc"),
        ("signal.jump", 3, "atc"),
        ("sampling.size", 5, "atc"),
        ("algorithm.start", "zero", "blue"),
    ],
)
def test_a_key_without_effect_is_a_warning(key, value, kind):
    plain, changed = (netsim.run(small(each, algorithm={"kind": kind})) for each in ({}, {key: value}))
    assert plain.mse == changed.mse and not any("no effect" in each for each in plain.summary["warnings"])
    swept = small(algorithm={"kind": kind}, sweep={key: [value]})
    for result in (changed, netsim.plan(swept), netsim.run(swept)):
        assert sum(f"{key} has no effect" in each for each in result.summary["warnings"]) == 1


class Careless(netsim.Rule):
    """It forgets `sample.taken`, and its message is wider in every other round."""

    def send(self, nodes, state, sample):
        assert not sample.value[~sample.taken].any() and sample.value[sample.taken].all()
        return np.tile(state["estimate"], (1, 1 + nodes.round % 2, 1))

    def receive(self, nodes, state, sample, mixed):
        return state


def test_a_rule_sees_no_value_that_was_not_sampled_and_pays_for_what_it_sends():
    scenario = small(algorithm={"kind": Careless}, faults=[{"kind": "stuck", "value": 3, "nodes": [1]}])
    for result in (netsim.run(scenario), run_sharded(scenario, np.arange(14) % 3, fail_at=[70])):
        assert result.summary["messages"]["bytes"] == 40 * 3 * 40 * (3 + 6) * 8


@pytest.mark.parametrize("seed", range(3))
def test_rls_that_never_forgets_never_settles(seed):
    scenario = small({"run.rounds": 200, "run.trials": 1, "seed": seed}, algorithm={"kind": "rls", "forgetting": 1})
    assert netsim.run(scenario).summary["settled"] is False


def test_only_a_theory_can_call_a_run_settled():
    exact, unknown = (netsim.run(small({"run.rounds": 1200, "algorithm.kind": kind})) for kind in ("atc", Unknown))
    assert (steadiness(exact.summary), steadiness(unknown.summary)) == ("settled", "level so far")
    assert exact.summary["theory"]["msd"] is None and steadiness(exact.summary, "msd") == "level so far"
