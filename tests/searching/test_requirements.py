"""Verdicts by the theory and by trials, against plain statistics on the curves."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import netsim
from netsim.running.verdicts import judge_mean, judge_share
from netsim.scenario.search_sections import Requirement
from tests.support.commands import command, write
from tests.support.recordings import drawn, with_prior
from tests.support.scenarios import predicted, small

CRASH = [{"kind": "crash", "nodes": [4], "from": 10}]
LIAR = [{"kind": "byzantine", "nodes": [4], "scale": 0.1}]


def squared_error(nodes, state, truth):
    return (nodes.predict(state["estimate"]) - truth) ** 2


@given(st.integers(0, 1000), st.integers(2, 40), st.floats(0.5, 1.5))
def test_a_mean_is_judged_by_students_interval(seed, trials, bound):
    values = np.random.default_rng(seed).normal(1, 0.3, trials)
    found = judge_mean(values, Requirement(at_most=bound), is_positive=False)
    test = stats.ttest_1samp(values, bound)
    assert found["verdict"] == ("undecided" if test.pvalue > 0.05 else "holds" if test.statistic < 0 else "fails")
    if needed := found["trials_needed"]:
        ratio = stats.t.ppf(0.975, needed - 1) * values.std(ddof=1) / needed**0.5 / abs(values.mean() - bound)
        assert needed > trials and 0.5 * (needed > 5) < ratio <= 1


@given(st.integers(0, 60), st.integers(0, 8), st.sampled_from([0.5, 0.9, 0.95]))
def test_a_share_is_judged_by_the_binomial_interval(good, bad, share):
    values = np.append(np.zeros(good + 2), np.ones(bad))
    found = judge_share(values, Requirement(at_most=0.5, share=share))
    low, high = stats.binomtest(good + 2, len(values)).proportion_ci()
    assert found["interval"] == pytest.approx([low, high])
    assert found["verdict"] == ("holds" if low >= share else "fails" if high < share else "undecided")
    assert (found["value"] <= 0.5) == ((good + 2) / len(values) >= share - 1e-12)


def test_72_trials_that_all_hold_show_a_share_of_95_percent():
    assert judge_share(np.zeros(10), Requirement(at_most=1, share=0.95))["trials_needed"] == 72  # 0.95⁷² < 0.025


@pytest.mark.parametrize("faults", [[], CRASH, LIAR], ids=["none", "crash", "liar"])
def test_each_error_is_its_curves_mean_from_that_round(faults):
    names = ["mse", "nmse", "working_mse", "working_nmse", "honest_nmse", "msd", "own"]
    settings = {"run.measures": {"own": squared_error}, "run.trials": 5}
    result = netsim.run(
        small(settings, faults=faults, requirements={name: {"at_most": 1, "from": 30} for name in names})
    )
    for name, found in result.summary["requirements"].items():
        curve = {"honest_nmse": "working_nmse" if faults == LIAR else "nmse"}.get(name, name)
        assert found["value"] == pytest.approx(result.curves.with_interval(curve)[0][30:].mean())
    usual = netsim.run(
        small(settings, faults=faults, requirements={"mse": {"at_most": 1}, "mse_db": {"at_most": 0}})
    ).summary
    assert usual["requirements"]["mse"]["interval"] == pytest.approx(
        usual["mse"] + np.array([-1, 1]) * usual["mse_ci95"], rel=0.5
    )
    assert usual["requirements"]["mse_db"]["verdict"] == usual["requirements"]["mse"]["verdict"]


@pytest.mark.parametrize("signal", [{}, {"drift": 0.1}])
@pytest.mark.parametrize("faults", [CRASH, LIAR], ids=["crash", "liar"])
def test_the_theory_judges_the_rounds_that_a_run_does(faults, signal):
    names = ["mse", "working_mse", "working_nmse", "honest_nmse", "msd"]
    requirements = {name: {"at_most": 1, "from": 20} for name in names}
    scenario = predicted(
        {"run.rounds": 40, "run.trials": 2000}, faults=faults, signal=signal, requirements=requirements
    )
    planned, measured = netsim.plan(scenario).summary["requirements"], netsim.run(scenario).summary["requirements"]
    for name in names:
        assert planned[name]["value"] == pytest.approx(measured[name]["value"], rel=0.08)


def test_sums_from_a_round_survive_a_resume_with_other_bounds(here):
    asked = {"nmse": {"at_most": 1, "from": 15}}
    netsim.run(small({"run.rounds": 40}, requirements=asked), out="out", report=False)
    stricter = small({"requirements.nmse.at_most": 1e-9}, requirements=asked)
    resumed = netsim.run(stricter, out="out", resume=True, report=False).summary["requirements"]["nmse"]
    assert resumed == netsim.run(stricter).summary["requirements"]["nmse"]
    with pytest.raises(netsim.InputError, match=r"requirements\.nmse\.from was 15"):
        netsim.run(small({"requirements.nmse.from": 5}, requirements=asked), out="out", resume=True)


def test_one_trial_decides_only_what_no_draw_affects():
    def verdicts(settings, names=("mse", "messages.sent", "rate")):
        requirements = {name: {"at_most": 1e9} for name in names}
        judged = netsim.run(predicted({"run.trials": 1} | settings, requirements=requirements)).summary["requirements"]
        return [each["verdict"] for each in judged.values()]

    assert verdicts({}) == ["undecided", "undecided", "holds"]
    assert verdicts({"sampling.probability": 1}) == ["undecided", "holds", "holds"]
    certain = {"sampling.probability": 1, "signal.noise_variance": 0, "algorithm.start": "zero"}
    assert verdicts(certain | {"faults": CRASH}) == ["holds"] * 3
    assert verdicts(certain | {"faults": [{"kind": "loss", "probability": 0.1}]})[0] == "undecided"
    recorded = netsim.run(
        with_prior(drawn(), requirements={"held_out_rmse": {"at_most": 1e-9}}), settings={"run.trials": 1}
    )
    assert recorded.summary["requirements"]["held_out_rmse"]["verdict"] == "fails"


def test_an_unstable_or_heavy_tailed_error_never_holds():
    asked = {"mse": {"at_most": 1e30}}
    heavy = small(faults=[{"kind": "stable-noise", "alpha": 1.2, "scale": 0.1}], requirements=asked)
    assert netsim.run(heavy).summary["requirements"]["mse"]["verdict"] == "undecided"
    unstable = predicted({"algorithm.step": 50.0}, requirements=asked | {"rate": {"at_most": 1e9}})
    for summary in (netsim.run(unstable).summary, netsim.plan(unstable).summary):
        assert [each["verdict"] for each in summary["requirements"].values()] == ["fails", "fails"]


def test_a_radios_figures_are_judged_for_each_trial():
    radio = {"profile": "cc2420", "battery": 0.02, "retries": 2}
    asked = {"energy": {"lifetime": {"at_least": 5}, "total": {"at_most": 1e-6, "share": 0.5}}}
    summary = netsim.run(
        small({"run.trials": 8}, radio=radio, faults=[{"kind": "loss", "probability": 0.3}], requirements=asked)
    ).summary
    lifetime, total = summary["requirements"].values()
    assert (lifetime["verdict"], total["verdict"]) == ("holds", "fails")
    assert lifetime["value"] == pytest.approx(summary["energy"]["lifetime"])


@pytest.mark.parametrize(
    ("requirements", "message"),
    [
        ({"lifetime": {"at_least": 1}}, "no figure 'lifetime'.*Choose from mse, nmse"),
        ({"working_mes": {"at_most": 1}}, "Did you mean 'working_mse'"),
        ({"mse": 0.1}, "write mse as a table"),
        ({"mse": {}}, "give at_most or at_least"),
        ({"mse": {"at_most": -20}}, "linear scale"),
        ({"mse": {"at_most": 1, "at_least": 2}}, "nothing can meet both"),
        ({"mse": {"at_most": 1, "from": 81}}, "only 80 rounds"),
        ({"rate": {"at_most": 1, "share": 0.5}}, "no value for each trial"),
    ],
)
def test_bad_requirements(requirements, message):
    with pytest.raises(netsim.InputError, match=message):
        netsim.plan(small(requirements=requirements))


@pytest.mark.slow
def test_the_commands_exit_by_the_verdicts_and_a_sweep_only_reports_them(here):
    path = write(predicted({"run.trials": 8}, requirements={"mse": {"at_most": 100}}), here / "s.toml")
    measured = netsim.run(path).mse
    for bound, of_plan, of_run in ((100, 0, 0), (1e-9, 3, 3), (measured, None, 4)):
        words = (path, "--set", f"requirements.mse.at_most={bound}")
        assert of_plan in (None, command("plan", *words).returncode)
        assert (outcome := command("run", *words, "--out", f"out{of_run}")).returncode == of_run
    assert "UNDECIDED" in outcome.stdout
    assert 'id="requirements"' in (here / "out3" / "report.html").read_text()
    assert command("plan", path, "--set", "algorithm.clip=1").returncode == 4
    assert command("run", path, "--set", "algorithm.step=500").returncode == 1
    swept = command(
        "run",
        path,
        "--set",
        "sweep.algorithm.step=[0.001, 0.8]",
        "--set",
        "requirements.mse.at_most=1",
        "--json",
        "--out",
        "sweep",
    )
    assert swept.returncode == 0
    assert [each["requirements"]["mse"]["verdict"] for each in json.loads(swept.stdout)["points"]] == ["fails", "holds"]
    assert netsim.load("sweep").to_frame()["verdict_mse"].tolist() == ["fails", "holds"]
