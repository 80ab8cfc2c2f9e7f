"""`Model.estimate`, against a run and against the filter's formulas."""

import csv

import numpy as np
import pandas as pd
import pytest

import netsim
from tests.support.fields import field, with_kernel
from tests.support.recordings import drawn, with_prior
from tests.support.scenarios import data

POINTS, VALUES, _ = field(readings=120, memory=0.9)
VALUES[np.random.default_rng(0).random(VALUES.shape) < 0.05] = np.nan
HOURS = pd.date_range("2024-01-01", periods=120, freq="h", name="time")
FRAME = pd.DataFrame(VALUES, HOURS, list(map(str, range(40))))


@pytest.fixture(scope="module")
def model():
    return netsim.fit(with_kernel(POINTS, FRAME))


SCENARIOS = {
    "kernel": lambda: with_kernel(POINTS, VALUES),
    "kernel and every history": lambda: with_kernel(POINTS, VALUES, settings={"basis.learn_at": "all"}),
    "graph kernel": lambda: with_kernel(POINTS, VALUES, settings={"basis.kernel": "graph"}),
    "one training reading": lambda: with_kernel(POINTS, VALUES, settings={"basis.learn": 1}),
    "narrow kernel": lambda: with_kernel(POINTS, VALUES, settings={"basis.bandwidth": 6}),
    "bounds": lambda: with_kernel(POINTS, VALUES.clip(9), settings={"signal.bounds": {"lower": 9}}),
    "no kernel": lambda: with_prior(drawn(gaps=0.05), algorithm={"kind": "kalman"}),
    "complex": lambda: with_prior(drawn() + 1j * drawn(seed=1), algorithm={"kind": "kalman"}),
}


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_saved_model_gives_the_run_s_own_estimates(name, tmp_path):
    scenario = SCENARIOS[name]()
    run = netsim.run(scenario)
    netsim.fit(scenario).save(tmp_path / "m")
    plan = netsim.plan(scenario)
    found = netsim.load_model(tmp_path / "m").estimate(plan.setup.recording.values)
    assert found.values == pytest.approx(run.estimates.values, abs=1e-6)
    assert found.std == pytest.approx(run.estimates.std, rel=1e-5)
    assert found.labels == list(plan.labels)


def test_coordinates_give_what_a_node_there_gets(model):
    at_nodes = model.estimate(FRAME)
    at_points = model.estimate(FRAME, at=POINTS[::-1])
    assert at_points.values == pytest.approx(at_nodes.values[:, ::-1], abs=1e-7)
    assert at_points.std == pytest.approx(at_nodes.std[:, ::-1], rel=1e-6)
    only_sensors = netsim.fit(with_kernel(POINTS[:25], FRAME.iloc[:, :25]))
    elsewhere = only_sensors.estimate(FRAME.iloc[:, :25], at={"here": POINTS[30]})
    assert elsewhere.to_frame()["here"].to_numpy() == pytest.approx(at_nodes.values[:, 30], abs=0.05)


def test_a_grid_covers_the_nodes_and_is_drawn(model):
    found = model.estimate(FRAME[:2], grid=12)
    assert max(found.grid_shape) == 12 and found.values.shape == (2, np.prod(found.grid_shape))
    assert found.coordinates[[0, -1]] == pytest.approx(np.array([POINTS.min(axis=0), POINTS.max(axis=0)]))
    assert found.values == pytest.approx(model.estimate(FRAME[:2], at=found.coordinates).values)
    assert found.plot().collections[0].get_array().ravel().tolist() == found.values[-1].tolist()


def test_any_subset_of_the_sensors_in_any_order(model):
    some = ["7", "3", "11"]
    with_gaps = FRAME.copy()
    with_gaps.loc[:, ~FRAME.columns.isin(some)] = np.nan
    found = model.estimate(FRAME[some])
    assert np.array_equal(found.values, model.estimate(with_gaps).values)
    assert "no value for 22 sensors" in found.warnings[0]
    assert found.std[:, 25:].mean() > model.estimate(FRAME).std[:, 25:].mean()


def test_a_pause_is_as_many_empty_readings_and_widens_the_bands(model):
    paused, filled = FRAME.iloc[[0, 1, 2, 9]].copy(), FRAME[:10].copy()
    paused.iloc[3, 2:] = filled.iloc[9, 2:] = filled.iloc[3:9] = np.nan
    found, expected = model.estimate(paused), model.estimate(filled)
    assert found.values[-1] == pytest.approx(expected.values[-1]) and found.std[-1] == pytest.approx(expected.std[-1])
    at_once = model.estimate(paused.set_axis(HOURS[:4]))
    assert found.std[-1, 2:].mean() > 1.1 * at_once.std[-1, 2:].mean()


def test_the_state_is_kept_only_if_asked(model):
    whole, first = model.estimate(FRAME), model.estimate(FRAME[:50])
    rest = model.estimate(FRAME[50:], state=first.state)
    assert rest.values == pytest.approx(whole.values[50:]) and rest.std == pytest.approx(whole.std[50:])
    assert np.array_equal(model.estimate(FRAME[:50]).values, first.values)
    with pytest.raises(netsim.InputError, match="state is that of another model"):
        netsim.fit(with_kernel(POINTS, FRAME, 10)).estimate(FRAME, state=first.state)


def test_a_suspect_is_flagged_and_left_out_only_if_asked(model):
    faulty, without = FRAME[60:].copy(), FRAME[60:].copy()
    faulty["4"] += 12
    without["4"] = np.nan
    kept, dropped = model.estimate(faulty), model.estimate(faulty, drop_suspects=True)
    assert kept.suspect["4"].tolist() == faulty["4"].notna().tolist()
    assert not kept.suspect.drop(columns="4").any(axis=None)
    assert any("The sensor '4' disagrees" in text for text in kept.warnings)
    seen = faulty["4"].notna().to_numpy()
    assert kept.values[seen, 4] == pytest.approx(faulty["4"][seen].to_numpy(), abs=0.05)
    assert dropped.values == pytest.approx(model.estimate(without, drop_suspects=True).values)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [{}, {"kernel": "auto"}, {"kernel": "auto", "learn_at": "sensors"}])
def test_a_weather_station_that_gains_eight_degrees(kernel):
    folder = data("weather")
    with (folder / "stations.csv").open() as file:
        sensors = [row["station"] for row in csv.DictReader(file)][1::3][:10]
    model = netsim.fit(
        {
            "graph": {"points": folder / "stations.csv", "neighbours": 5},
            "signal": {"file": folder / "temperature.csv"},
            "basis": {"learn": 372, "prior": True, **kernel},
            "sampling": {"method": "given", "nodes": sensors},
        }
    )
    later = pd.read_csv(folder / "temperature.csv", index_col=0)[372:]
    for sensor in sensors:
        shares = model.estimate(later.assign(**{sensor: later[sensor] + 8})).suspect.mean()
        assert shares[sensor] > 0.9 and shares.drop(sensor).mean() < 0.02 and shares.drop(sensor).max() < 0.07


def test_a_change_that_all_sensors_share_blames_none(model):
    assert not model.estimate(FRAME[60:] + 30).flags.any()


def test_one_reading_or_one_sensor_in_python_s_usual_forms(model):
    row = FRAME.iloc[5].dropna()
    expected = model.estimate(row.to_frame().T, at=[[0.5, 0.5]]).values
    for reading in (row, row.to_dict()):
        assert np.array_equal(model.estimate(reading, at=(0.5, 0.5)).values, expected)
    assert np.array_equal(model.estimate(FRAME["3"]).values, model.estimate(FRAME[["3"]]).values)


def test_times_that_do_not_fit_are_warned_of(model):
    numbered = FRAME[:5].set_axis(pd.Index(range(5), name="time"))
    assert any("row numbers" in text for text in model.estimate(numbered).warnings)
    assert any("older than" in text for text in model.estimate(FRAME[:5], state=model.estimate(FRAME).state).warnings)


@pytest.mark.parametrize("kernel", [{}, {"kernel": "auto"}])
def test_a_model_has_the_sensors_of_the_plan_whatever_the_rule(kernel):
    tables = {"basis": {"learn": 60, "prior": True, **kernel}, "sampling": {"method": "greedy", "size": 8}}
    scenario = with_kernel(POINTS, VALUES, algorithm={}, **tables)
    assert netsim.fit(scenario).sensors == netsim.plan(scenario).summary["sampling"]["nodes"]


def test_what_a_model_refuses(model):
    with pytest.raises(netsim.InputError, match="no sensor or node 'stranger'"):
        model.estimate(FRAME.assign(stranger=1.0))
    with pytest.raises(netsim.InputError, match="no value of any of the model's sensors"):
        model.estimate(FRAME[["30", "31"]])
    with pytest.raises(netsim.InputError, match="a column for each of the model's 25 sensors"):
        model.estimate(np.zeros((3, 7)))
    with pytest.raises(netsim.InputError, match="longitudes and latitudes"):
        model.estimate(FRAME, at={"lon": [1.0], "lat": [2.0]})
    with pytest.raises(netsim.InputError, match="grid points"):
        model.estimate(FRAME, grid=10**6)
    with pytest.raises(netsim.InputError, match="only at its own nodes"):
        netsim.fit(SCENARIOS["no kernel"]()).estimate(drawn(), at=[[0, 0]])
    with pytest.raises(netsim.InputError, match="A model needs a prior"):
        netsim.fit("ieee118")
    assert "1 place (far) lies far outside" in model.estimate(FRAME, at={"far": (9, 9), "near": (0.5, 0.5)}).warnings[0]
