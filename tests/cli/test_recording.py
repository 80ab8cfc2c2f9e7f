"""`netsim init --recording`."""

import json
import tomllib

import networkx as nx
import numpy as np
import pytest

import netsim
from netsim.cli.recording import write_scenario_for
from tests.support.commands import command
from tests.support.recordings import GRAPH, NODES, drawn
from tests.support.scenarios import ROOT, assert_same_run, data


def save(path, values, names=None):
    np.savetxt(path, values, "%.3f", ",", header=",".join(names or (f"n{i}" for i in range(NODES))), comments="")
    return path


@pytest.mark.slow
def test_from_one_file_to_a_result(here):
    save(here / 'my "hall".csv', drawn())
    assert "Expected" in command("init", "--recording", 'my "hall".csv', "--sensors", 5).stdout
    later = json.loads(command("run", 'my "hall".toml', "--actors", 0, "--json").stdout)["recording"]["held_out"]
    assert later["rmse"] < 0.25 * later["mean_rmse"]
    again = command("init", "--recording", 'my "hall".csv', "--sensors", 5)
    assert again.returncode == 2 and "already exists" in again.stderr


def test_the_choices_for_a_matrix_in_parts_and_a_header_of_ids(here):
    adjacency = nx.to_numpy_array(GRAPH)
    adjacency[3] = adjacency[:, 3] = 0
    np.savetxt("g.csv", adjacency, "%g", ",")
    recording = save(here / "r.csv", drawn(), [str(770_000 + i) for i in range(NODES)])
    path, plan, _ = write_scenario_for(
        recording, 4, here / "g.csv", None, {"signal.missing": {"at_most": 0}, "seed": 2}
    )
    written = tomllib.loads(path.read_text())
    assert written["signal"]["match"] == "position" and written["graph"]["largest_component"] and written["seed"] == 2
    assert netsim.plan(path).summary == plan.summary and plan.summary["nodes"] == 23


@pytest.mark.slow
def test_the_cheapest_rule_that_comes_near_the_central_filter_is_chosen(here):
    path, _, costs = write_scenario_for(save(here / "r.csv", drawn()), 4, None, None, {})
    assert list(costs) == ["flood", "consensus-kalman", "diffusion-kalman"] and "chosen" in costs["flood"]
    assert all(text in path.read_text() for text in costs.values())
    chosen, central, diffusion = (
        netsim.run(path, actors=0, settings=settings).summary
        for settings in ({}, {"algorithm.kind": "kalman"}, {"algorithm": {"kind": "diffusion-kalman", "exchanges": 5}})
    )
    assert chosen["recording"]["held_out"]["rmse"] == pytest.approx(central["recording"]["held_out"]["rmse"])
    assert chosen["messages"]["bytes"] < diffusion["messages"]["bytes"] / 5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "kind"),
    [
        ({"network.generator": "complete", "basis.bandwidth": 2, "sampling.size": 20}, "consensus-kalman"),
        ({"algorithm.kind": "diffusion-kalman"}, "diffusion-kalman"),
        ({"algorithm.trigger": 0}, "diffusion-kalman"),
    ],
)
def test_the_choice_follows_the_users_settings(here, settings, kind):
    written = write_scenario_for(save(here / "r.csv", drawn()), 4, None, None, settings)
    assert netsim.load_scenario(written.path).algorithm.kind == kind


def test_points_get_enough_neighbours_to_be_connected(here):
    (here / "p.csv").write_text("name,x,y\n" + "".join(f"n{i},{i + 100 * (i > 7)},0\n" for i in range(NODES)))
    path, *_ = write_scenario_for(save(here / "r.csv", drawn()), 4, None, here / "p.csv", {})
    assert tomllib.loads(path.read_text())["graph"]["neighbours"] == 8


@pytest.mark.parametrize(
    ("values", "sensors", "message"),
    [(drawn(6), 3, "too few"), (np.ones((30, NODES)), 3, "constant"), (drawn(), 24, "none to estimate")],
)
def test_nothing_is_written_for_a_recording_that_will_not_do(here, values, sensors, message):
    with pytest.raises(netsim.InputError, match=message):
        write_scenario_for(save(here / "r.csv", values), sensors, None, None, {})
    assert not (here / "r.toml").exists()


@pytest.mark.ray
def test_the_weather_on_one_actor_a_node_with_a_kill(here):
    files = ["--recording", data("weather/temperature.csv"), "--points", data("weather/stations.csv")]
    assert (
        command("init", *files, "--sensors", 4, "--set", "algorithm.exchanges=2", "--set", "run.rounds=60").returncode
        == 0
    )
    kill = 'faults=[{ kind = "kill", count = 1, at = 30 }]'
    assert command("run", "temperature.toml", "--actors", "per-node", "--out", "out", "--set", kill).returncode == 0
    actors, alone = netsim.load("out"), netsim.run("temperature.toml", actors=0)
    assert actors.summary["actors"] == 37 and actors.summary["restarts"] == 1
    assert_same_run(actors, alone)
    np.testing.assert_allclose(actors.estimates.std, alone.estimates.std, atol=1e-10)


@pytest.mark.parametrize(
    ("sensors", "sampling", "scored"), [(None, "nodes", False), (5, "exclude", True), (11, "include", False)]
)
def test_points_that_have_no_column_get_a_kernel(here, sensors, sampling, scored):
    stored = ROOT / "tests/stored/model-1"  # nine of its twelve nodes have a column
    path, plan, _ = write_scenario_for(stored / "training.csv", sensors, None, stored / "nodes.csv", {})
    written = tomllib.loads(path.read_text())
    assert written["basis"]["kernel"] == "auto" and sampling in written["sampling"]
    assert np.count_nonzero(plan.probability[:9]) == min(9, sensors or 9)
    assert np.count_nonzero(plan.probability) == (sensors or 9)
    result = netsim.run(path, actors=0)
    assert np.isfinite(result.estimates.std).all() and result.summary["signal"]["expected_rmse"] < 1
    assert (result.summary["recording"]["held_out"]["rmse"] is not None) == scored
