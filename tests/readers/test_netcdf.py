"""NetCDF by the CF conventions. The files are written with the netCDF4 library, which is also the judge of the gaps."""

import netCDF4
import numpy as np
import pytest

import netsim
from netsim.graphs.graph import Labels
from netsim.readers.recording import read_recording
from netsim.readers.source import InputFile, Source

VALUES = 10.0 * np.arange(1, 5) + np.arange(6)[:, None] / 4  # (times, stations)
NAMES = np.array(list("abcd"), object)
HOURS = {"units": "hours since 2024-01-01", "standard_name": "time"}
TIME = (("time",), np.arange(6.0), HOURS)
NAMED = (("station",), NAMES, {"cf_role": "timeseries_id"})
STATION_OF, HOUR_OF = np.repeat(np.arange(4), 6), np.tile(np.arange(6.0), 4)


def write(path, variables, group=None, **attributes):
    """Each variable is its dimensions, its values and its attributes."""
    with netCDF4.Dataset(path, "w") as root:
        root.setncatts(attributes)
        target = root.createGroup(group) if group else root
        for name, (dimensions, values, own) in variables.items():
            for dimension, size in zip(dimensions, values.shape, strict=True):
                if dimension not in target.dimensions:
                    target.createDimension(dimension, size)
            kind = own.get("kind", str if values.dtype == object else values.dtype)
            variable = target.createVariable(name, kind, dimensions)
            variable.setncatts({key: value for key, value in own.items() if key != "kind"})
            variable[:] = values
    return path


def read(path, nodes="abcd", variable=None):
    return read_recording(Source(InputFile.at(path), variable=variable), Labels(list(nodes)) if nodes else None)


@pytest.mark.parametrize(
    "attributes",
    [
        {},
        {"kind": "f4"},
        {"kind": "i2", "scale_factor": 0.01, "add_offset": 15.0},
        {"valid_range": [10.1, 41.0]},
        {"valid_min": 20.3},
        {"kind": "i2", "scale_factor": 0.01, "valid_max": np.int16(4060)},
        {"missing_value": 30.5},
    ],
    ids=str,
)
def test_the_gaps_are_those_that_the_library_masks(tmp_path, attributes):
    values = np.ma.masked_array(VALUES, np.eye(6, 4))
    path = write(tmp_path / "a.nc", {"time": TIME, "name": NAMED, "temp": (("time", "station"), values, attributes)})
    with netCDF4.Dataset(path) as dataset:
        expected = dataset["temp"][:].astype(float).filled(np.nan)
    np.testing.assert_allclose(read(path).values, expected, rtol=1e-6)


@pytest.mark.parametrize("ids", [[3, 2, 1, 0], [2, 4, 1, 3]])
def test_stations_are_known_by_their_ids(tmp_path, ids):
    station = (("station",), np.array(ids), {"cf_role": "timeseries_id"})
    path = write(tmp_path / "a.nc", {"time": TIME, "id": station, "temp": (("station", "time"), VALUES.T, {})})
    assert np.array_equal(read(path, map(str, sorted(ids))).values, VALUES[:, np.argsort(ids)])


LAYOUTS = {
    "contiguous ragged": {
        "row_size": (("station",), np.full(4, 6), {"sample_dimension": "obs"}),
        "time": (("obs",), HOUR_OF, HOURS),
        "temp": (("obs",), VALUES.T.ravel(), {}),
    },
    "indexed ragged": {
        "which": (("obs",), STATION_OF[::-1], {"instance_dimension": "station"}),
        "time": (("obs",), HOUR_OF[::-1], HOURS),
        "temp": (("obs",), VALUES.T.ravel()[::-1], {}),
    },
    "incomplete": {
        "time": (("station", "obs"), np.array([np.roll(np.arange(6.0), each) for each in range(4)]), HOURS),
        "temp": (("station", "obs"), np.array([np.roll(VALUES[:, each], each) for each in range(4)]), {}),
    },
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_of_time_series_gives_the_same_recording(tmp_path, layout):
    found = read(write(tmp_path / "a.nc", {"name": NAMED, **LAYOUTS[layout]}, featureType="timeSeries"))
    assert np.array_equal(found.values, VALUES) and np.array_equal(np.diff(found.seconds), [3600] * 5)


@pytest.mark.parametrize("kind", ["trajectory", "profile", "timeSeriesProfile"])
def test_another_layout_is_refused_by_its_name(tmp_path, kind):
    with pytest.raises(netsim.InputError, match=f"(?i){kind}"):
        read(write(tmp_path / "a.nc", {"name": NAMED, **LAYOUTS["contiguous ragged"]}, featureType=kind))


def test_a_group_is_named_and_read(tmp_path):
    path = write(tmp_path / "a.nc", {"time": TIME, "name": NAMED, "temp": (("time", "station"), VALUES, {})}, "obs")
    with pytest.raises(netsim.InputError, match="groups obs"):
        read(path)
    assert np.array_equal(read(path, variable="obs/temp").values, VALUES)


def test_a_grid_has_short_labels_and_months_stay_numbers(tmp_path):
    variables = {
        "time": (("time",), np.arange(6.0), {"units": "months since 2024-01-01"}),
        "lat": (("lat",), np.float32([48.1, 48.2]), {}),
        "lon": (("lon",), np.float32([2.3, 2.4]), {}),
        "temp": (("time", "lat", "lon"), VALUES.reshape(6, 2, 2), {}),
    }
    found = read(write(tmp_path / "a.nc", variables), nodes=None)
    assert found.labels[0] == "(48.1, 2.3)" and found.seconds.tolist() == list(range(6))


FIELD = (("time", "station"), VALUES, {})


def test_a_stations_own_date_is_neither_its_name_nor_the_time(tmp_path):
    opened = (("station",), np.arange(4.0), {"units": "days since 2000-01-01"})
    words = {"country": (("station",), NAMES[[0, 0, 1, 1]], {}), "name": (("station",), NAMES, {})}
    rain = (*FIELD[:2], {"units": "mm since midnight"})
    path = write(tmp_path / "a.nc", {"time": TIME, "opened": opened, **words, "rain": rain})
    assert list(read(path, None).labels) == list("abcd")


def test_times_along_a_numbered_dimension(tmp_path):
    variables = {"obs": (("obs",), np.arange(6), {}), "time": (("obs",), *TIME[1:]), "name": NAMED}
    found = read(write(tmp_path / "a.nc", variables | {"temp": (("station", "obs"), VALUES.T, {})}))
    assert np.array_equal(found.values, VALUES) and np.array_equal(np.diff(found.seconds), [3600] * 5)


def test_a_range_in_the_unpacked_unit_and_a_code_with_more_digits(tmp_path):
    packed = {"kind": "i2", "scale_factor": 0.01, "valid_range": np.int16([0, 41])}
    found = read(write(tmp_path / "a.nc", {"time": TIME, "name": NAMED, "temp": (*FIELD[:2], packed)}))
    np.testing.assert_allclose(found.values, np.where(VALUES > 41, np.nan, VALUES))
    coded = (FIELD[0], np.where(VALUES > 41, -999.9, VALUES), {"kind": "f4", "missing_value": -999.9})
    found = read(write(tmp_path / "b.nc", {"time": TIME, "name": NAMED, "temp": coded}))
    np.testing.assert_allclose(found.values, np.where(VALUES > 41, np.nan, VALUES))


def test_points_without_a_station_are_refused(tmp_path):
    variables = {name: (("obs",), np.arange(6.0), {}) for name in ("lat", "lon", "temp")}
    with pytest.raises(netsim.InputError, match="'point'"):
        read(write(tmp_path / "a.nc", variables, featureType="point"), None)
