"""Repairs in a live run, and in its trace."""

import numpy as np
import pytest

import netsim
from netsim.results.writing import write_result
from tests.live.test_replay import ROUGH, rows_of
from tests.support.commands import write
from tests.support.fake_live import run_live, with_trace
from tests.support.scenarios import assert_same_run, designed

pytestmark = pytest.mark.usefixtures("shared_planning")

TITLE = "# netsim-trace format=2\nevent,from,until,node,sender,lag,probability,step\n"


@pytest.mark.parametrize(("seed", "optimise"), [(0, []), (1, []), (2, []), (3, ["steps"])])
def test_the_replay_of_repairs_is_exact_however_late_they_come(seed, optimise, tmp_path):
    settings = {"sampling.repair": {"every": 5, "delay": 0}, "sampling.optimise": optimise, "run.rounds": 40}
    scenario = designed(settings, faults=[{"kind": "crash", "nodes": [8], "from": 8}])
    live = run_live(scenario, np.arange(14) // (7 if optimise else 2), seed=seed, **ROUGH)
    write(netsim.load_scenario(scenario, {"run.tick": 1.0}), tmp_path / "scenario.toml")
    write_result(tmp_path, live)
    assert any("8" in each["dead"] for each in live.summary["repairs"])
    assert any(row["event"] == "repair" for row in rows_of(live))
    assert_same_run(live, netsim.run(tmp_path / "replay.toml"), 1e-8)


def test_a_trace_without_repairs_keeps_format_1():
    assert (
        run_live(designed({"sampling.repair": True}), np.arange(14)).trace.read().startswith(b"# netsim-trace format=1")
    )


def test_a_written_repair_sets_a_nodes_probability_from_its_round(tmp_path):
    (tmp_path / "t.csv").write_text(TITLE + "repair,1,,3,,,0,\nrepair,71,,3,,,1,\n")
    assert netsim.run(with_trace(designed(), str(tmp_path / "t.csv"))).nodes.samples[2] == 3 * 10


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("repair,5,,3,,,1.5,", "between 0 and 1"),
        ("repair,5,,3,,,,", "between 0 and 1"),
        ("repair,5,9,3,,,0.5,", "leave until out"),
        ("repair,5,,3,,,0.5,fast", "step must be a number"),
    ],
)
def test_a_bad_repair_names_its_line(row, message, tmp_path):
    (tmp_path / "t.csv").write_text(TITLE + row + "\n")
    with pytest.raises(netsim.InputError, match=f"line 3.*{message}"):
        netsim.plan(with_trace(designed(), str(tmp_path / "t.csv")))
