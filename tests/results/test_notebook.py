"""Plans and results in Python: how they show themselves, and what a saved run takes along."""

import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest
from matplotlib.figure import Figure

import netsim
from netsim.diffusion.faults.links import Loss
from tests.support import own_classes as own
from tests.support.commands import command, write
from tests.support.recordings import drawn, with_prior
from tests.support.scenarios import assert_same_run, decibels, small, standard


@pytest.mark.slow
def test_reprs_are_short_and_text_stays_text():
    title = {"report.title": "<script>alert(1)</script>"}
    sweep = small(title, sweep={"seed": list(range(40))})
    result = netsim.run(standard(title))
    for each in (result, netsim.plan(standard(title)), netsim.plan(sweep), netsim.run(sweep)):
        assert len(repr(each)) < 1500 and "<script>" in repr(each)
        assert "<script>" not in each._repr_html_() and "&lt;script&gt;" in each._repr_html_()
    assert all(len(repr(part)) < 200 for part in (result.curves, result.nodes, result.trials))


def test_frames():
    values = drawn(60)
    result, plan = netsim.run(with_prior(values)), netsim.plan(with_prior(values))
    assert result.to_frame().loc[7, "mse"] == result.curves.mse[7] and "msd" not in result.to_frame()
    assert result.nodes.to_frame().loc["3", "std"] == result.estimates.to_frame(std=True).loc[60, "3"]
    assert plan.to_frame().loc["3", "mean"] == pytest.approx(values[:30, 3].mean())
    sweep = netsim.run(small(sweep={"algorithm.step": [0.2, 0.4]}))
    assert sweep.to_frame().set_index("algorithm.step").loc[0.4, "mse"] == sweep.mse[1]


def test_plots_go_onto_the_callers_axes():
    axes, scenario = Figure().subplots(4), small({"algorithm.trigger": 0.05})
    result, sweep = netsim.run(scenario), netsim.run(small(sweep={"seed": [1, 2], "algorithm.step": [0.2, 0.4]}))
    assert result.plot(axes[0], "msd", against="bytes", color="red") is axes[0]
    (line,) = axes[0].lines
    np.testing.assert_allclose(line.get_ydata(), decibels(result.curves.msd))
    assert line.get_xdata()[-1] == result.summary["messages"]["bytes"] / 3 and axes[0].get_ylabel() == "MSD (dB)"
    np.testing.assert_allclose(
        netsim.plan(small()).plot(axes[1]).lines[0].get_ydata(), decibels(netsim.run(small()).curves.theory_mse)
    )
    np.testing.assert_allclose(
        sweep.plot(axes[2], against="algorithm.step").lines[1].get_ydata(), decibels(sweep.mse[2:])
    )
    assert np.diff(netsim.plan(with_prior(drawn())).plot(axes[3]).lines[0].get_ydata()).max() < 0


@dataclass
class Scaled(netsim.Rule):
    by: np.ndarray

    def send(self, nodes, state, sample):
        return state["estimate"] * self.by[:, None]


def test_instances_stand_for_their_classes_and_keys(here):
    by_keys = small(
        algorithm={"kind": own.TopK, "options": {"k": 2}, "step": 0.5}, faults=[{"kind": "loss", "probability": 0.1}]
    )
    instances = small({"algorithm.step": 0.5}, algorithm=own.TopK(2), faults=[{"kind": "loss", "probability": 0.1}])
    assert_same_run(netsim.run(by_keys), netsim.run(instances, out="out", report=False), 0)
    assert netsim.load_scenario("out").algorithm.build() == own.TopK(2)
    assert small(faults=[Loss(0.2)], network={"combination": own.Krum(2)}).network.build() == own.Krum(2)
    assert (
        netsim.run(small(sweep={"algorithm": [own.TopK(1), own.TopK(3)]}))
        .points[1]
        .settings["algorithm"]["options"]["k"]
        == 3
    )
    assert not netsim.run(
        small({"algorithm.kind": Scaled(np.zeros(3))}), out="opaque", report=False
    ).nodes.estimate.any()
    with pytest.raises(netsim.InputError, match="has changed"):
        netsim.run(small({"algorithm.kind": Scaled(np.ones(3))}), out="opaque", resume=True)
    with pytest.raises(netsim.InputError, match="given as an instance"):
        netsim.run("opaque/scenario.toml")


@pytest.mark.slow
def test_advice_is_in_the_callers_own_terms(here):
    scenario = small({"algorithm.step": 60})
    assert "in `settings`, algorithm.step=" in netsim.run(scenario, out="out", report=False).summary["warnings"][-1]
    with pytest.raises(netsim.InputError, match="Add resume=True or overwrite=True"):
        netsim.run(scenario, out="out")
    assert "--set algorithm.step=" in command("plan", write(scenario, here / "s.toml")).stderr
    assert "Add --resume or --overwrite" in command("run", "s.toml", "--out", "out").stderr


SCRIPT = """
import netsim, helper, unrelated, installed
class Mine(netsim.Rule):
    def send(self, nodes, state, sample):
        return helper.half(state["estimate"]) * installed.ONE
netsim.run({"graph": "ieee14", "basis": {"bandwidth": 2}, "algorithm": Mine()}, actors=0, out="out", report=False)
"""


@pytest.mark.slow
def test_a_saved_run_takes_only_the_users_own_modules(here):
    files = {
        "script.py": SCRIPT,
        "helper.py": "import deeper, installed\ndef half(x): return x / deeper.TWO",
        "deeper.py": "TWO = 2",
        "unrelated.py": "",
        "installed/__init__.py": "ONE = 1",
        "installed-1.0.dist-info/RECORD": "installed/__init__.py,,",
    }
    for name, text in files.items():
        (here / name).parent.mkdir(exist_ok=True)
        (here / name).write_text(text)
    subprocess.run([sys.executable, "script.py"], check=True)
    assert sorted(path.name for path in (here / "out").rglob("*.py")) == ["deeper.py", "helper.py"]


def test_a_sweeps_plan_has_a_frame():
    points = netsim.plan(small(sweep={"algorithm.step": [0.5, -1]})).to_frame()
    assert points["algorithm.step"].tolist() == [0.5, -1] and points.refusal.isna().tolist() == [True, False]
