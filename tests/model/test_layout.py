"""A model reads new readings as it read its own, and notices those that do not fit."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netsim
from tests.model.test_streams import FRAME, NEW, PLACES, as_file, fitted, streamed
from tests.support.fields import field, with_kernel

DAYS = pd.date_range("2025-10-10", periods=108, freq="D", name="time")  # the new readings begin on 2 January
LARGE = (100 * FRAME).round().astype(int)


def long_table(frame):
    table = frame.stack().rename_axis(["time", "node"]).rename("corrected").reset_index()
    table = table.assign(value=table.corrected + 5, kind="air")
    return (
        pd.concat([table, table.assign(kind="soil", corrected=-1)])
        .sort_values("time", kind="stable")
        .to_csv(index=False)
    )


# Each writes a frame so that its first rows alone would be read in another way.
LAYOUTS = {
    "month first": (FRAME.set_axis(DAYS), lambda frame: frame.to_csv(date_format="%m/%d/%Y"), {}),
    "day first": (FRAME.set_axis(DAYS), lambda frame: frame.to_csv(date_format="%d/%m/%Y"), {}),
    "thousands": (LARGE, lambda frame: frame.map("{:,}".format).to_csv(sep=";"), {"signal.decimal": "."}),
    "decimal comma": (FRAME, lambda frame: frame.to_csv(sep=";", decimal=",", float_format="%.3f"), {}),
    "long": (FRAME, long_table, {"signal.column": "corrected", "signal.where": {"kind": "air"}}),
    "ignored column": (FRAME, lambda frame: frame.assign(volts=3.3).to_csv(), {"signal.ignore": ["volts"]}),
}


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    folder = tmp_path_factory.mktemp("layouts")
    for name, (frame, write, keys) in LAYOUTS.items():
        (folder / f"{name}.csv").write_text(write(frame))
        fitted(**{"signal": {"file": str(folder / f"{name}.csv")}} | keys).save(folder / name)
    return folder


@cache
def fitted_to_the_frame_of(name):
    return fitted(LAYOUTS[name][0])


@pytest.mark.parametrize("name", LAYOUTS)
@settings(max_examples=6)
@given(rows=st.integers(1, 24), form=st.sampled_from([as_file, streamed]))
def test_a_files_first_rows_read_as_they_do_in_the_whole_file(models, tmp_path_factory, name, rows, form):
    frame, write, _ = LAYOUTS[name]
    new = frame.iloc[84:, :6]
    expected = fitted_to_the_frame_of(name).estimate(new).values[:rows]  # which has read no text at all
    found = form(models / name, write(new[:rows]), tmp_path_factory.mktemp("first") / "out.csv")
    assert found.to_numpy() == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("times", "words"),
    [(pd.RangeIndex(24, name="time"), "plain numbers"), (DAYS[:24], "far more than"), (NEW.index, None)],
    ids=["another kind", "far longer steps", "as in training"],
)
def test_times_that_are_unlike_the_models_get_a_warning(times, words):
    warnings = [each for each in fitted().estimate(NEW.set_axis(times).reset_index()).warnings if "time" in each]
    assert any(words in each for each in warnings) if words else not warnings


def test_points_may_be_a_dict_of_the_models_own_axes():
    places = PLACES.rename(columns={"x": "easting", "y": "northing"}).reset_index()
    model = fitted(**{"graph.points": places})
    at = {"easting": [0.2, 0.8], "northing": [0.3, 0.4]}
    assert model.estimate(NEW, at=at).values == pytest.approx(model.estimate(NEW, at=[[0.2, 0.3], [0.8, 0.4]]).values)


def test_a_label_that_was_escaped_for_a_spreadsheet_is_read_back(here):
    labels = [f"+49 {node}" for node in range(8)]
    changes = {"graph.points": PLACES.set_axis(pd.Index(labels, name="node")).reset_index(), "sampling.nodes": labels}
    fitted(FRAME.set_axis(labels, axis=1), **changes).save("model")
    as_file(here / "model", FRAME.set_axis(labels, axis=1).to_csv(), here / "out.csv")
    assert "'+49 0" in (here / "out.csv").read_text()
    assert netsim.load_model("model").estimate("out.csv").values.shape == (108, 8)


@pytest.fixture(scope="module")
def readings():
    points, values, _ = field(nodes=25, readings=800, memory=0.9, length=1.0, exponent=1.5)
    return netsim.fit(with_kernel(points, values)), pd.DataFrame(values[400:], columns=list(map(str, range(25))))


class TestSensorsThatFail:
    def test_a_stuck_sensor_is_flagged_within_a_dozen_readings_and_can_be_dropped(self, readings):
        model, new = readings
        stuck, without = new[:60].copy(), new[:60].copy()
        stuck.iloc[20:, 3] = stuck.iloc[20, 3]
        found = model.estimate(stuck, drop_suspects=True)
        assert found.flags[31:, 3].all() and not found.flags[:21, 3].any()
        without.iloc[:] = np.where(found.flags, np.nan, stuck)
        assert found.values == pytest.approx(model.estimate(without).values)

    def test_a_slow_drift_is_flagged_before_any_one_reading_would_be(self, readings):
        model, new = readings
        error = np.nanstd(model.estimate(new.assign(**{"3": np.nan})).values[:, 3] - new["3"])
        drifting = new.assign(**{"3": new["3"] + error * np.minimum(np.arange(400) / 60, 3.2)})
        assert model.estimate(drifting).flags[300:, 3].mean() > 0.9 > 0.05 > model.estimate(new).flags.mean()

    def test_one_drifting_sensor_does_not_hide_another(self, readings):
        model, new = readings
        drifting = new.copy()
        for sensor, size in ((3, 3.0), (12, 3.6)):
            error = np.nanstd(model.estimate(new.assign(**{str(sensor): np.nan})).values[:, sensor] - new[str(sensor)])
            drifting[str(sensor)] += error * np.minimum(np.arange(400) / 60, size)
        flagged = model.estimate(drifting).flags[330:].mean(axis=0)
        assert np.flatnonzero(flagged > 0.8).tolist() == [3, 12]


def test_a_stated_decimal_mark_outlasts_the_delimiter(models, here):
    text = LARGE.iloc[84:, :6].map("{:,}".format).to_csv(sep="\t")
    expected = fitted(LARGE).estimate(LARGE.iloc[84:, :6]).values
    assert as_file(models / "thousands", text, here / "out.csv").to_numpy() == pytest.approx(expected, rel=1e-4)


def test_a_trend_along_a_coordinate_needs_no_further_column():
    sloping = FRAME + 30 * PLACES.x
    found = fitted(sloping, **{"basis.trend": ["x"]}).estimate(sloping.iloc[84:, :6], at=[[0.2, 0.5], [0.8, 0.5]])
    assert np.diff(found.values).mean() == pytest.approx(18, abs=2) and not any(
        "lack" in each for each in found.warnings
    )
