"""Studies, against fine grids, sweeps over the same seeds, and SciPy's paired test."""

import csv
import shutil
import subprocess
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

import netsim
from netsim.running.engine import Watcher
from netsim.searching.margins import Range
from netsim.searching.tuning import Axis, Tuner
from tests.support.commands import command, write
from tests.support.properties import examples
from tests.support.scenarios import decibels, predicted, small

STEP = {"algorithm.step": {"between": [0.05, 4], "log": True}}
ATC, CTA = {"label": "ATC"}, {"label": "CTA", "set": {"algorithm.kind": "cta"}}
BRIEF = {"seeds": 3, "tuning_seeds": 1, "evaluations": 6}


@dataclass
class Scaled(netsim.Rule):
    gain: float = 1.0

    def send(self, nodes, state, sample):
        error = nodes.error(sample, nodes.predict(state["estimate"]))
        return nodes.correct(state["estimate"], self.gain * nodes.step * error)


def tuned(axes, cost, most):
    tuner = Tuner(axes, most)
    while positions := tuner.propose():
        tuner.costs |= {each: (cost(**tuner.settings(each)),) for each in positions}
    assert len(tuner.costs) <= most
    return tuner


@examples(40)
@given(st.floats(-2, 2), st.integers(1, 40))
def test_the_tuner_finds_a_minimum_within_its_evaluations(best, most):
    tuner = tuned({"x": Axis((), Range(0.01, 100), log=True)}, lambda x: abs(np.log10(x) - best), most)
    assert most < 24 or min(tuner.costs.values())[0] < 0.005


def test_the_tuner_takes_ranges_lists_and_whole_numbers_together():
    axes = {"x": Axis((), Range(0, 1)), "n": Axis((), Range(1, 9, whole=True)), "name": Axis(["a", "b", "c"])}
    tuner = tuned(axes, lambda x, n, name: (x - 0.3) ** 2 + abs(n - 7) + (name != "c"), 72)
    assert tuner.settings(tuner.best) == {"x": pytest.approx(0.3, abs=0.02), "n": 7, "name": "c"}
    assert not tuner.is_exact and tuned({"name": axes["name"]}, lambda name: 0, 3).is_exact


@examples(40)
@given(st.integers(2, 40), st.integers(1, 40), st.booleans())
def test_the_tuner_finds_the_best_whole_number(high, best, log):
    axes = {"n": Axis((), Range(1, high, whole=True), log)}
    tuner = tuned(axes, lambda n: abs(n - best), min(high, 16))
    assert tuner.settings(tuner.best) == {"n": min(best, high)} and tuner.is_exact == (high <= 16)


def test_the_tuner_looks_elsewhere_while_nothing_works():
    tuner = tuned({"x": Axis((), Range(0.1, 100))}, lambda x: x if x < 3 else np.inf, 4)
    assert tuner.settings(tuner.best)["x"] < 3


def test_impossible_settings_are_named_and_one_seed_compares_nothing():
    tune = {"basis": {"bandwidth": [3, 20, 30]}}
    result = netsim.run(small(variants=[ATC, CTA | {"tune": tune}], study=BRIEF | {"seeds": 1}))
    row = result.summary["variants"][1]
    assert row["tuned"] == {"basis.bandwidth": 3} and row["comparison"] is None and row["difference_db"]
    assert "CTA: 2 settings had no value, such as basis.bandwidth = 20" in result.summary["warnings"][0]


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "by"), [("atc", "theory"), (Scaled, "trials")])
def test_on_a_drifting_signal_the_tuned_step_is_as_good_as_a_fine_grids_best(kind, by):
    settings = {"signal.drift": 0.01, "algorithm.kind": kind, "run.rounds": 200, "run.trials": 24}
    settings["signal.coefficients"] = [1, 1, 1]  # so that all seeds have the same best step
    study = predicted(settings, variants=[{"label": "A", "tune": STEP}], study={"seeds": 1, "tuning_seeds": 1})
    (row,) = netsim.run(study).summary["variants"]
    grid = netsim.run(small(settings, sweep={"algorithm.step": np.geomspace(0.4, 2, 16).tolist()}))
    assert decibels(row["value"] / np.nanmin(grid.mse)) < 0.1
    assert row["evaluations"] <= 25 and row["tuned_by"] == by and not row["at_edge"]


def test_the_figures_are_those_of_a_sweep_over_the_seeds():
    tables = {"graph": {"generator": "small-world", "nodes": 12}, "report": {"metric": "nmse"}}
    frame = netsim.run(small(variants=[CTA, ATC], study={"seeds": 5, "baseline": "ATC"}, **tables)).to_frame()
    sweep = netsim.run(small(sweep={"algorithm.kind": ["cta", "atc"], "seed": [3, 4, 5, 6, 7]}, **tables))
    cta, atc = decibels(sweep.nmse.reshape(2, 5))
    assert decibels(frame.nmse.to_numpy()) == pytest.approx([cta.mean(), atc.mean()])
    low, high = scipy.stats.ttest_rel(cta, atc).confidence_interval()
    row = frame.loc["CTA"]
    assert (row.difference_db, row.difference_low, row.difference_high) == pytest.approx(((low + high) / 2, low, high))
    assert row.comparison == ("worse" if low > 0 else "better" if high < 0 else "not told apart")


def test_equal_variants_are_not_told_apart():
    same = {"label": "own", "set": {"algorithm": {"kind": Scaled}}}
    assert netsim.run(small(variants=[ATC, same], study={"seeds": 3})).to_frame().comparison["own"] == "not told apart"


@pytest.mark.parametrize("kind", ["atc", Scaled])
def test_at_equal_speed_the_smallest_step_that_is_in_time_wins(kind):
    steps = [0.45, 0.7, 1.5]
    settings = {"algorithm.kind": kind, "run.rounds": 300, "run.trials": 16, "signal.coefficients": [1, 1, 1]}
    study = {"seeds": 2, "tuning_seeds": 1, "reach": {"mse": 0.1}, "within": 80}
    variants = [{"label": "A", "tune": {"algorithm.step": steps}}]
    (row,) = netsim.run(predicted(settings, variants=variants, study=study)).summary["variants"]
    curves = [netsim.run(small(settings | {"algorithm.step": each})).curves.mse for each in steps]
    in_time = [step for step, curve in zip(steps, curves, strict=True) if curve[:81].min() <= 0.1]
    assert row["tuned"] == {"algorithm.step": in_time[0]} and in_time[0] > steps[0] and row["exact"]
    assert row["rounds_to_reach"] == pytest.approx(np.argmax(curves[steps.index(in_time[0])] <= 0.1), rel=0.15)


def test_an_option_of_a_users_class_is_tuned_and_its_edge_is_named():
    own = {"label": "own", "set": {"algorithm.kind": Scaled}, "tune": {"algorithm": {"options": {"gain": [0.1, 0.2]}}}}
    result = netsim.run(small(variants=[own], study=BRIEF))
    assert result.to_frame()["algorithm.options.gain"].tolist() == [0.2]
    assert "own: the best algorithm.options.gain = 0.2 is at the upper edge" in result.summary["warnings"][0]


def test_a_variant_that_diverges_on_some_seeds_has_no_mean():
    scenario = small({"algorithm.step": 11}, graph={"generator": "small-world", "nodes": 12})
    safe = {"label": "safe", "set": {"algorithm.step": 1}}
    sweep = netsim.run(scenario, settings={"sweep.seed": list(range(3, 11))})
    diverged = sum(each.status != "done" or each.blown_up or bool(each.unstable) for each in sweep.points)
    result = netsim.run(scenario, settings={"variants": [safe, ATC]})
    row = result.summary["variants"][1]
    assert 0 < row["diverged"] == diverged < 8 and row["value"] is row["difference_db"] is None
    assert f"diverged on {diverged} of 8 seeds" in repr(result) and result.status == "done"


def test_each_variant_is_tuned_at_each_point_and_judged(tmp_path):
    tables = {"sweep": {"signal.drift": [0.001, 0.1]}, "requirements": {"mse": {"at_most": 0.02}}, "study": BRIEF}
    scenario = small({"run.rounds": 300}, variants=[ATC | {"tune": STEP}, CTA | {"tune": STEP}], **tables)
    netsim.run(scenario, out=tmp_path)
    rows = list(csv.DictReader((tmp_path / "variants.csv").open()))
    assert [(row["label"], row["signal.drift"]) for row in rows[1:3]] == [("CTA", "0.001"), ("ATC", "0.1")]
    assert float(rows[0]["algorithm.step"]) < float(rows[2]["algorithm.step"])
    assert (rows[0]["verdict_mse"], rows[2]["verdict_mse"]) == ("holds", "fails")
    assert netsim.plan(scenario).to_frame().variant.tolist() == ["ATC", "CTA"] * 2


@pytest.mark.parametrize("stage", ["Tuning", "Running"])
def test_an_interrupted_study_goes_on_to_the_same_result(stage, tmp_path):
    class Interrupt(Watcher):
        def stage(self, name, total=None):
            self.name = name

        def progress(self, done, *_):
            if self.name.startswith(stage) and done == 3:
                raise KeyboardInterrupt

    scenario = small(variants=[ATC | {"tune": STEP}, CTA], study=BRIEF)
    with pytest.raises(KeyboardInterrupt):
        netsim.run(scenario, out=tmp_path, watcher=Interrupt())
    with pytest.raises(netsim.InputError, match=r"report\.metric was mse"):
        netsim.run(scenario, out=tmp_path, resume=True, settings={"report.metric": "msd"})
    netsim.run(scenario, out=tmp_path, resume=True, report=False)
    assert netsim.load(tmp_path).summary["variants"] == netsim.run(scenario).summary["variants"]
    assert (tmp_path / "events.jsonl").read_text().count("\n") <= 1 + BRIEF["evaluations"]


@pytest.mark.slow
def test_a_copy_of_the_folder_repeats_the_table_and_the_figures(here):
    variants = netsim.load_scenario("fair-comparison").document()["variants"]
    variants[0]["label"] = "=50% & $x_1"
    settings = {"study": BRIEF | {"evaluations": 2}, "run.rounds": 60, "run.theory_seconds": 0, "report.figures": "svg"}
    netsim.run("fair-comparison", out="first", actors=0, settings=settings | {"variants": variants[::4]})
    shutil.copytree("first", "copy")
    assert command("run", "copy", "--out", "second").returncode == 0
    for name in ("variants.csv", "figures/table.tex", "figures/learning-curves.svg"):
        assert (here / "first" / name).read_bytes() == (here / "second" / name).read_bytes()
    figure = (here / "first/figures/learning-curves.svg").read_text()
    assert 'width="252pt"' in figure and ">Cauchy loss<" in figure
    assert r"=50\% \& \$x\_1 & step" in (here / "first/figures/table.tex").read_text()
    if shutil.which("pdflatex"):
        (here / "p.tex").write_text(r"\documentclass{article}\begin{document}\input{first/figures/table}\end{document}")
        subprocess.run(["pdflatex", "-halt-on-error", "-draftmode", "p.tex"], check=True, capture_output=True)


def test_a_level_out_of_reach_is_a_warning_and_the_others_still_run(here):
    slow = {"label": "slow", "tune": {"algorithm.step": [0.001, 0.002]}}
    scenario = small(variants=[ATC, slow], study=BRIEF | {"reach": {"mse": 1}, "within": 70})
    done = command("run", write(scenario, here / "s.toml"), "--out", "out")
    assert done.returncode == 0 and "slow: no setting that was tried reaches MSE 1 by round 70" in done.stderr
    assert netsim.load("out").to_frame().status.tolist() == ["done", "too slow"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"variants": [ATC, ATC]}, "two variants have the label 'ATC'"),
        ({"variants": [ATC | {"tune": {"algorithm.stepp": [1]}}]}, "variant 'ATC': algorithm.stepp: unknown key"),
        ({"variants": [ATC | {"tune": {"algorithm.options.gain": [1]}}]}, "variant 'ATC'.*unknown key 'gain'"),
        ({"variants": [ATC | {"tune": {"algorithm.forgetting": [0.9, 0.99]}}]}, "'ATC' cannot tune algorithm.forg"),
        ({"variants": [CTA | {"tune": STEP}], "variants.0.set": {"algorithm.kind": "rls"}}, "'CTA' cannot tune"),
        ({"variants": [ATC | {"tune": {"faults.0.probability": [1]}}]}, "variant 'ATC': faults.0.probability"),
        ({"variants": [ATC | {"tune": {"sampling.probability": {"between": [0.5, 2]}}}]}, "'ATC': sampling.prob"),
        ({"variants": [ATC | {"tune": {"algorithm.step": 3}}]}, "give a list of values, or a range"),
        ({"variants": [ATC | {"tune": {"algorithm.step": {"between": [0, 1], "log": True}}}]}, "above 0"),
        ({"variants": [ATC | {"set": {"seed": 1}}]}, "cannot have its own seed"),
        ({"variants": [ATC | {"tune": STEP}], "sweep": {"algorithm.step": [1]}}, "which is also swept"),
        ({"variants": [ATC], "study.baseline": "LMS"}, "no variant has the label 'LMS'"),
        ({"variants": [ATC], "study.within": 5}, "within needs a level"),
        ({"variants": [ATC], "study.reach": {"speed": 1}}, "there is no curve 'speed'"),
        ({"variants": [ATC], "study": {"reach": {"mse": 1}, "within": 81}}, "only 80 rounds"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(settings, message, tmp_path):
    with pytest.raises(netsim.InputError, match=message):
        netsim.run(small(), settings=settings, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def every(stride):
    return lambda basis, size: np.arange(0, 10, stride)


@pytest.mark.parametrize(
    "settings",
    [
        [{"network": nx.path_graph(10)}, {"network": nx.complete_graph(10)}],
        [{"sampling.method": every(stride), "sampling.size": 10} for stride in (1, 3)],
        [{}, {"algorithm.clip": None}],
    ],
    ids=["graphs", "lambdas", "none"],
)
def test_variants_that_differ_only_in_an_object_are_each_tuned_as_they_are_alone(settings):
    def tried(*settings):
        tune = {"algorithm.step": [0.5, 2]}
        variants = [{"label": str(place), "set": each, "tune": tune} for place, each in enumerate(settings)]
        scenario = small({"graph": nx.path_graph(10), "algorithm.clip": 0.1}, variants=variants, study=BRIEF)
        return [[each["value"] for each in row["tried"]] for row in netsim.run(scenario).summary["variants"]]

    together = tried(*settings)
    assert together[0] != pytest.approx(together[1]) and together[1] == pytest.approx(tried(settings[1])[0])
