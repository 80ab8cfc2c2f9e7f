"""The result files, resuming, and sweeps, all in this process."""

import csv
import json
import shutil
import subprocess

import networkx as nx
import numpy as np
import pytest

import netsim
from netsim.running.engine import Watcher
from tests.support.commands import NETSIM, command, write
from tests.support.interrupting import InterruptAt
from tests.support.scenarios import EVERY_FAULT, ROOT, assert_same_run, small

STORED = ROOT / "tests" / "stored"


def faulty(**settings):
    return small(
        {"run.checkpoint_every": 10} | {key.replace("_", ".", 1): value for key, value in settings.items()},
        faults=EVERY_FAULT,
    )


def run(scenario, out="out", **options):
    return netsim.run(scenario, out=out, report=False, **options)


@pytest.mark.parametrize("is_complex", [False, True])
def test_results_read_back_exactly(here, is_complex):
    result, loaded = run(faulty(signal_complex=is_complex)), netsim.load("out")
    assert loaded.summary == result.summary and loaded.events == result.events
    for table in ("curves", "nodes"):
        for name, values in vars(getattr(result, table)).items():
            np.testing.assert_array_equal(vars(getattr(loaded, table))[name], values)


def test_the_summary_follows_from_the_curves(here):
    result = run(small())
    assert result.mse == pytest.approx(result.curves.mse[61:].mean()) == result.nodes.mse.sum()
    assert result.nmse == pytest.approx(result.mse / (result.nodes.truth**2).sum())
    assert not result.summary["settled"]
    assert run(small({"algorithm.kind": "cta", "run.rounds": 2000}), None).summary["settled"]
    assert not run(small({"algorithm.kind": "cta"}), None).summary["settled"]


@pytest.mark.slow
def test_the_confidence_interval_covers_the_theory_as_often_as_it_should():
    signal_ = {"coefficients": [1, 1, 1]}
    runs = [
        netsim.run(small({"seed": seed, "run.trials": 10, "algorithm.kind": "lms"}, signal=signal_))
        for seed in range(150)
    ]
    covered = np.mean([abs(each.mse - each.summary["theory"]["mse"]) <= each.summary["mse_ci95"] for each in runs])
    assert 0.88 <= covered <= 0.99


def test_disagreement_is_the_nodes_variance():
    assert netsim.run(small({"run.trials": 2000})).curves.disagreement[0] == pytest.approx(3 * 13 / 14, rel=0.02)


def test_the_saved_scenario_repeats_the_run_elsewhere(here):
    graph = nx.relabel_nodes(nx.cycle_graph(5), dict(enumerate("vwxyz")))
    first = run(small(graph=graph, signal={"values": np.arange(5.0), "noise_variance": {"uniform": [0, 1]}}))
    shutil.move("out", "moved")
    assert_same_run(first, run("moved/scenario.toml", "again"), tolerance=0)


def test_labels_stay_text_in_a_spreadsheet_and_come_back_unchanged(here):
    labels = ["=1+1", "+x", "-2+3", "@SUM(A1)", "'quoted", "007", "-5", 'a,"b"\nc', "\tτ"]
    graph = nx.relabel_nodes(nx.path_graph(len(labels)), dict(enumerate(labels)))
    run(small(graph=graph, signal={"file": np.ones((80, len(labels)))}))
    assert netsim.load("out").nodes.node == labels
    for name in ("nodes.csv", "estimates.csv"):
        with (here / "out" / name).open(newline="", encoding="utf-8") as file:
            cells = [cell for row in csv.reader(file) for cell in row]
        assert "'=1+1" in cells and not [cell for cell in cells if cell.startswith(("=", "+", "@", "\t", "-2+"))]


def test_a_diverged_run_keeps_its_results_and_suggests_a_step_that_works(here):
    result = run(small({"algorithm.step": 40, "run.rounds": 5000}))
    assert result.status == "diverged" and len(netsim.load("out").curves.mse) == result.summary["rounds"] + 1 < 100
    json.loads((here / "out" / "summary.json").read_text(), parse_constant=pytest.fail)
    step = float(result.summary["warnings"][-1].rpartition("=")[2])
    assert netsim.run(small({"algorithm.step": step, "run.rounds": 500})).mse < 0.1


def test_nothing_is_overwritten_unasked(here):
    run(small())
    (here / "out" / "notes.txt").write_text("mine")
    with pytest.raises(netsim.InputError, match="already holds a run"):
        run(small())
    with pytest.raises(netsim.InputError, match="cannot recover"):
        run(small(sampling={"method": "given", "nodes": [1]}), overwrite=True)
    assert netsim.load("out").summary["seed"] == 3
    assert run(small({"seed": 9}), overwrite=True).summary["seed"] == 9 and (here / "out" / "notes.txt").exists()
    (here / "scenario.toml").write_text("mine")
    with pytest.raises(netsim.InputError, match="would be replaced"):
        run(small(), ".", overwrite=True)


@pytest.mark.parametrize("kind", ["atc", "atc-rls", "rls"])
def test_resuming_after_ctrl_c(here, kind):
    faults = EVERY_FAULT if kind != "rls" else EVERY_FAULT[4:6]
    scenario = small({"algorithm.kind": kind, "run.checkpoint_every": 10, "signal.drift": 0.01}, faults=faults)
    stopped = run(scenario, watcher=InterruptAt(65))
    assert stopped.status == "interrupted" and 65 < stopped.summary["rounds"] < 80
    assert_same_run(run("out/scenario.toml", resume=True), run(scenario, None), tolerance=0)


@pytest.mark.parametrize(("rounds", "resumed_from"), [(200, 80), (100, 70), (84, 60)])
def test_resuming_with_more_rounds(here, rounds, resumed_from):
    run(faulty())
    longer = run(faulty(run_rounds=rounds), resume=True)
    assert_same_run(longer, run(faulty(run_rounds=rounds), None), tolerance=0)
    assert [event["round"] for event in longer.events if event["event"] == "resume"] == [resumed_from]


def test_resuming_refuses_any_other_change(here):
    (here / "g.csv").write_text("a,b\nb,c\nc,d\n")
    run(small(graph={"file": "g.csv"}))
    with pytest.raises(netsim.InputError, match=r"algorithm.step was 0.8, and is now 0.9"):
        run(small({"algorithm.step": 0.9}, graph={"file": "g.csv"}), resume=True)
    (here / "g.csv").write_text("a,b\nb,c\nb,d\n")
    with pytest.raises(netsim.InputError, match=r"graph\.file was"):
        run(small(graph={"file": "g.csv"}), resume=True)


def test_a_finished_run_cannot_be_cut_short(here):
    run(small({"run.checkpoint_every": 0}))
    with pytest.raises(netsim.InputError, match="has run 80 rounds"):
        run(small({"run.rounds": 10}), resume=True)
    assert netsim.load("out").summary["rounds"] == 80


def test_a_run_that_finishes_meanwhile_is_not_replaced(here):
    class Rival(Watcher):
        def stage(self, name, total=None):
            if name.startswith("Designing"):
                run(small({"seed": 7}))

    with pytest.raises(netsim.InputError, match="already holds a run"):
        run(small(), watcher=Rival())
    assert netsim.load("out").summary["seed"] == 7


def test_a_sweep_over_graphs_repeats_from_its_folder(here):
    first = run(small(sweep={"graph": [nx.path_graph(6), nx.path_graph(7)]}))
    np.testing.assert_array_equal(run("out/scenario.toml", None).mse, first.mse)


def test_a_damaged_checkpoint_is_passed_over(here):
    whole = run(faulty())
    _, before, last = sorted((here / "out" / "checkpoints").iterdir())
    damaged = bytearray(last.read_bytes())
    damaged[len(damaged) // 2] ^= 1
    last.write_bytes(damaged)
    resumed = run(faulty(), resume=True)
    assert_same_run(resumed, whole, tolerance=0)
    assert f"{last.name} is damaged" in resumed.summary["warnings"][-1] and before.name == "round-000000070.ckpt"


@pytest.mark.slow
def test_resuming_after_a_full_disk(here):
    if not shutil.which("unshare") or subprocess.run(["unshare", "-m", "true"], capture_output=True).returncode:
        pytest.skip("a small disk needs the privilege to mount one")
    scenario = small({"run.rounds": 6000, "run.checkpoint_every": 1000})
    write(scenario, here / "s.toml")
    script = 'mkdir d && mount -t tmpfs -o size=600k none d && "$@" run s.toml --out d/out; echo $?; cp -r d/out out'
    full = subprocess.run(["unshare", "-m", "sh", "-c", script, "-", *NETSIM], capture_output=True, text=True)
    assert (
        full.stdout == "1\n"
        and "No space left" in full.stderr
        and "--resume" in full.stderr
        and "Traceback" not in full.stderr
    )
    resumed = run("s.toml", resume=True)
    assert_same_run(resumed, run(scenario, None), tolerance=0)
    assert next(event["round"] for event in resumed.events if event["event"] == "resume") >= 1000


@pytest.mark.slow
@pytest.mark.parametrize("name", ["format-1", "format-2"])
def test_what_each_format_stored_still_opens_and_resumes(here, name):
    shutil.copytree(STORED / name, "out")
    stored = netsim.load("out")
    assert netsim.write_report("out").stat().st_size > 10_000
    assert_same_run(stored, run("out/scenario.toml", None))
    longer = {"run.rounds": 60}
    assert_same_run(
        run("out/scenario.toml", resume=True, settings=longer), run("out/scenario.toml", None, settings=longer)
    )


SWEEP = {"algorithm.step": [0.5, 60, -1], "faults.0.probability": [0.0, 0.3]}


def swept():
    return small(sweep=SWEEP, faults=[{"kind": "loss", "probability": 0.1}])


def test_a_sweep_records_every_point(here):
    assert [point.settings for point in netsim.plan(swept()).points][1] == {
        "algorithm.step": 0.5,
        "faults.0.probability": 0.3,
    }
    sweep = run(swept())
    with (here / "out" / "sweep.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["status"] for row in rows] == ["done"] * 2 + ["diverged"] * 2 + ["refused"] * 2
    assert "stable step" in rows[2]["reason"] and "greater than 0" in rows[4]["reason"]
    alone = netsim.run(small({"algorithm.step": 0.5}, faults=[{"kind": "loss", "probability": 0.3}]))
    assert float(rows[1]["mse"]) == alone.mse == sweep.mse[1] == netsim.load("out").mse[1]
    assert_same_run(run(here / "out" / rows[1]["folder"] / "scenario.toml", None), alone, tolerance=0)


def test_a_resumed_sweep_skips_its_finished_points(here):
    assert [point.status for point in run(swept(), watcher=InterruptAt(3)).points[:2]] == ["done", "pending"]
    first = here / "out" / "points" / "0000" / "summary.json"
    written = first.stat().st_mtime_ns
    assert run("out/scenario.toml", resume=True).points == run(swept(), None).points
    assert first.stat().st_mtime_ns == written


@pytest.mark.slow
@pytest.mark.parametrize("use", ["from helper import gain\nGAIN = gain()", "from helper import GAIN"])
def test_a_changed_helper_module_is_no_longer_the_same_run(here, use):
    (here / "helper.py").write_text("GAIN = 1.0\ndef gain():\n    return GAIN\n")
    (here / "own.py").write_text(f"{use}\ndef scaled(nodes, state, truth):\n    return GAIN\n")
    scenario = 'graph = "ieee14"\nbasis.bandwidth = 3\nrun = { rounds = 20, measures = { scaled = "own:scaled" } }\n'
    (here / "s.toml").write_text(scenario)
    arguments = ["run", "s.toml", "--actors", 0, "--out", "out"]
    assert command(*arguments).returncode == 0
    assert (here / "out/helper.py").read_text() == (here / "helper.py").read_text()
    (here / "helper.py").write_text("GAIN = 0.25\ndef gain():\n    return GAIN\n")
    refused = command(*arguments, "--resume")
    assert refused.returncode == 2 and "helper" in refused.stderr
