"""Ordinary untidiness is read with a warning, and no guess drops or reorders the rows of a file that makes sense."""

import io
import zipfile
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import netsim
from netsim.planning import prepare
from netsim.readers.graphs import read_graph
from netsim.readers.points import read_points
from netsim.readers.recording import read_recording
from netsim.readers.source import InputFile, Source
from tests.readers.test_layouts import HOURS, NODES, VALUES, assert_right, long, read, source, text_of, wide
from tests.support.spellings import differences, write_study

pytestmark = pytest.mark.usefixtures("either_reader")

WIDE, LONG = wide("time", lambda t: [t]), long("time,node,value", lambda *row: row)


@pytest.mark.slow
@pytest.mark.parametrize("seeds", [range(start, start + 30) for start in (0, 30, 60)], ids=str)
def test_a_study_in_any_spelling_reads_as_what_was_written(seeds, tmp_path):
    for seed in seeds:
        (folder := tmp_path / str(seed)).mkdir()
        study = write_study(seed, folder)
        assert not differences(study, prepare(netsim.load_scenario(folder / "study.toml"))), (seed, study.ways)


@pytest.mark.parametrize("text", [WIDE, LONG], ids=["wide", "long"])
def test_downloads_that_overlap_and_are_joined_in_the_wrong_order(text):
    header, *rows = text.splitlines()
    half, units = len(rows) // 2, ",".join(["", *["m"] * header.count(",")])
    quoted = ",".join(f'"{name}"' for name in header.split(","))
    lines = ["Export of Monday", header, units, *rows[half - 3 :], "Export of Sunday", quoted, units, *rows[:half]]
    found, notes, _ = read("\n".join(lines) + "\n")
    assert_right(found)
    assert "3 rows that an earlier one has" in notes and "1 repeat of the header" in notes


def test_joined_downloads_with_their_columns_in_another_order_are_refused():
    with pytest.raises(netsim.InputError, match="line 3: this is another header"):
        read("time,1,2\n10:00,1.5,2.5\ntime,2,1\n11:00,2.5,1.5\n", "12")
    with pytest.raises(netsim.InputError, match="line 3: this is another header"):
        read(",1,2\n10:00,1.5,2.5\n,2,1\n11:00,2.5,1.5\n", "12")


def test_rows_above_and_below_the_readings():
    header, *rows = WIDE.splitlines()
    for above, below in (
        (["20d,14n,14n,14n"], []),
        (["lat,51.1,51.2,51.3"], ["Minimum,1,1,1", "Data capture,99,98,97"]),
    ):
        found, notes, _ = read("\n".join([header, *above, *rows, *below]))
        assert_right(found)
        assert "skipped" in notes
    assert_right(read("\n".join([f"# {header}", "#", *rows]))[0])
    assert_right(read("\n".join(["A B C", *(row.replace(" ", "T").replace(",", " ") for row in rows)]))[0])


def test_units_and_totals_around_a_long_table_of_unknown_names():
    _, *rows = LONG.splitlines()
    assert_right(read("\n".join(["when,where,level", ",,m", *rows, "Total,,99"]))[0])
    assert read_points(source("name,x,y\n,-,-\nA,0,1\nB,3,2\nC,6,6\nMax,1,1\nTotal,10,10\n")).labels == (
        "A",
        "B",
        "C",
        "Max",
    )


def test_equal_rows_stay_where_the_times_go_round():
    rows = [[hour, 0, day * hour] for day in (1, 2) for hour in (0, 1, 2)]
    assert len(read(text_of("hour,A,B", rows))[0].values) == 6


@pytest.mark.parametrize(("minutes", "saturday"), [(60, "2023-10-28"), (30, "2023-10-28"), (60, "1994-09-24")])
@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("shape", ["wide", "by time", "by node", "with a zone's name"])
def test_the_hour_that_repeats_in_autumn(shape, newest_first, minutes, saturday):
    moments = pd.date_range(f"{saturday} 20:00", periods=40, freq=f"{minutes}min", tz="Europe/Paris")
    times = [f"{moment:%Y-%m-%d %H:%M}" for moment in moments]
    if shape == "wide":
        text = wide("time", lambda t: [t], times)
    elif shape == "with a zone's name":
        text = long("time,node,value,tz", lambda *row: (*row, "Europe/Paris"), times)
    else:
        text = long("time,node,value", lambda *row: row, times, by_node=shape == "by node")
    header, *rows = text.splitlines()
    found, notes, _ = read("\n".join([header, *rows[:: -1 if newest_first else 1]]), NODES)
    assert_right(found)
    assert found.times == times and ("summer time" in notes) == (shape != "with a zone's name")


@pytest.mark.parametrize(
    ("offset", "minutes"), [("+530", 330), ("+0530", 330), ("+5:30", 330), ("-930", -570), ("+11", 660), ("-3", -180)]
)
def test_an_offset_from_utc_in_any_spelling(offset, minutes):
    local = pd.Timestamp("2024-03-13 10:00") + pd.Timedelta(minutes=minutes)
    rows = ["13.03.2024 09:59Z,1,2", f"{local:%d.%m.%Y %H:%M}{offset},3,4", "13.03.2024 10:01Z,5,6"]
    assert read("\n".join(["time,A,B", rows[1], rows[2], rows[0]]))[0].values[:, 0].tolist() == [1, 3, 5]


def test_two_values_for_one_time_are_refused_on_any_other_night():
    with pytest.raises(netsim.InputError, match=r"line 122: node 'A' already has a value .* on line 2"):
        read(f"{LONG}{HOURS[0]},A,99\n")


def test_a_last_empty_cell_that_is_left_off():
    lines = WIDE.splitlines()
    found, notes, _ = read("\n".join([*lines[:11], *(line.rpartition(",")[0] for line in lines[11:])]) + "\n")
    assert_right(found, values=np.where((np.arange(40) >= 10)[:, None] & [False, False, True], np.nan, VALUES))
    assert "left off in 30 rows, from line 12" in notes
    with pytest.raises(netsim.InputError, match="line 3 has 2 cells"):
        read("A B C\n1 2 3\n4 6\n7 8 9\n")


@pytest.mark.parametrize("graph", [None, ["Site 1", "B", "C"]])
@pytest.mark.parametrize("other", ["Site\xa01", "SITE 1", "Site  1"])
def test_two_spellings_of_one_label(other, graph):
    text = LONG.replace(",A,", f",{other},", 1).replace(",A,", ",Site 1,")
    found, notes, _ = read(text, graph)
    assert_right(found, ["Site 1", "B", "C"])
    assert ascii(other) in notes


def test_labels_that_report_together_are_different_nodes():
    found, notes, _ = read(LONG.replace(",B,", ",a,"))
    assert_right(found, "AaC")
    assert "stay apart" in notes


@pytest.mark.parametrize("name", ["Total", "Mean", "Max", "Sum"])
def test_a_station_may_have_the_name_of_a_total(name):
    places = "name,x,y\nA,0,1\nB,3,2\nC,6,6\n"
    assert read_points(source(f"{places}{name},1,4\n")).labels[-1] == name
    statistic = {"Total": "9,9", "Sum": "9,9", "Mean": "3,3", "Max": "6,6"}[name]
    assert read_points(source(f"{places}{name},{statistic}\n")).labels == ("A", "B", "C")
    assert name in read_graph(source(f"note,from,to\n,A,B\n,{name},A\n")).labels
    for header, cells in (("node,time,value", "{0},{1},2.5"), ("note,node,time,value", ",{0},{1},2.5")):
        rows = [cells.format(node, time) for node in ("A", name) for time in (1, 2)]
        assert not np.isnan(read("\n".join([header, *rows]), ["A", name])[0].values).any()


def test_the_first_edge_is_no_row_of_units():
    assert read_graph(source("note,from,to\n,Oslo,Bergen\nferry,Bergen,Tromso\n")).edges == 2
    assert read_graph(source("from,to,length\n,,km\nOslo,Bergen,4\n")).edges == 1


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("start", [0, 6, 22])
def test_a_day_of_clock_times_starts_where_its_nodes_do(start, newest_first):
    times = [f"{(start + n) % 24:02}:00" for n in range(24)]
    rows = [[time, node, n] for node in "AB" for n, time in enumerate(times) if node == "B" or n >= 6]
    found = read(text_of("time,node,value", rows[:: -1 if newest_first else 1]), "AB")[0]
    assert found.times == times and found.values[:, 1].tolist() == list(range(24))


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("month", ["Oct", "Nov", "Dec", "Jan", "Feb"]),
        ("month", ["11", "12", "1", "2", "3"]),
        ("month,day", ["12,30", "12,31", "1,1", "1,2", "1,3"]),
        ("date", ["30 Dec", "31 Dec", "1 Jan", "2 Jan", "3 Jan"]),
    ],
)
def test_times_without_a_year_keep_the_files_order(header, times):
    for columns, cells in (("A,B", ["{0}.5,1.5"]), ("node,value", ["A,{0}.5", "B,1.5"])):
        rows = [[time, each.format(n)] for n, time in enumerate(times) for each in cells]
        found, notes, _ = read(text_of(f"{header},{columns}", rows), "AB")
        assert found.values[:, 0].tolist() == [0.5, 1.5, 2.5, 3.5, 4.5] and "sorted" not in notes


def zipped(members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return InputFile("r.zip", data=packed.getvalue())


def test_a_zip():
    one = Source(zipped({"data/r.csv": WIDE, "__MACOSX/data/._r.csv": "x", "README.txt": "x"}))
    assert_right(read_recording(one, None))
    assert "'data/r.csv' was read" in one.notes[0]
    several = zipped({"r.csv": WIDE, "g.json": '{"nodes": [{"id": 1}, {"id": 2}], "edges": []}'})
    with pytest.raises(netsim.InputError, match=r"r\.csv, g\.json\. Set member"):
        read_recording(Source(several), None)
    assert read_graph(Source(several, member="g.json")).labels == ("1", "2")


FRAME = pd.DataFrame(VALUES, pd.DatetimeIndex(HOURS, name="valid"), pd.Index(NODES, name="place"))
ARRAY = xr.DataArray(FRAME, name="heat")
STATIONS = xr.Dataset(
    {"heat": (("n", "time"), VALUES.T), "lat": ("n", [1.0, 2, 3]), "code": ("n", np.array(NODES, "S"))}, {"time": HOURS}
)


def recorded(file, **keys):
    scenario = {"signal": {"file": file, **keys}, "basis": {"learn": 10, "bandwidth": 1}, "algorithm": {"kind": "lms"}}
    return prepare(netsim.load_scenario(scenario)).recording


@pytest.mark.parametrize(
    "recording",
    [
        FRAME,
        FRAME.stack().rename("heat").reset_index().iloc[:, ::-1],
        pd.concat({"heat": FRAME}, axis=1),
        ARRAY,
        ARRAY.T,
        ARRAY.expand_dims(level=[2]),
        ARRAY.to_dataset(),
        STATIONS,
    ],
    ids=range(8),
)
def test_pandas_and_xarray(recording):
    assert_right(recorded(recording))


def test_the_cells_of_a_grid_are_nodes():
    grid = xr.DataArray(VALUES[:, None, :], {"time": HOURS, "y": [5.0], "x": [1, 2, 3]}).reindex(
        y=[5.0, 6.5], method="pad"
    )
    labels = [f"({y}, {x})" for y in (5.0, 6.5) for x in (1, 2, 3)]
    assert_right(recorded(grid.transpose("y", "time", "x")), labels, np.tile(VALUES, 2))


def test_parquet_and_netcdf(here, monkeypatch):
    FRAME.to_parquet("wide.parquet")
    FRAME.stack().rename("heat").reset_index().to_parquet("long.parquet")
    STATIONS.to_netcdf("classic.nc", format="NETCDF3_CLASSIC")
    xr.Dataset({"heat": ARRAY, "damp": ARRAY + 1}).to_netcdf("two.nc")
    for name in ("wide.parquet", "long.parquet", "classic.nc"):
        assert_right(recorded(name))
    assert_right(recorded("two.nc", variable="heat"))
    with pytest.raises(netsim.InputError, match=r"two\.nc: .*heat, damp\. Set variable"):
        recorded("two.nc")
    monkeypatch.setattr("netsim.readers.tables.frames.find_spec", lambda name: None)
    with pytest.raises(netsim.InputError, match=r"Parquet.*graph-netsim\[parquet\]"):
        recorded("wide.parquet")


@pytest.mark.parametrize("used_by", ["recording", "sampling"])
@pytest.mark.parametrize("labels", [["A", "B", "C"], ["11", "12", "13"], ["7", "5", "6"]])
def test_points_are_labelled_by_the_column_that_the_scenario_uses(here, labels, used_by):
    (here / "p.csv").write_text("station_id,name,x,y,code\n11,A,0,0,7\n12,B,1,0,5\n13,C,3,1,6\n")
    times = [datetime(2024, 1, 1) + timedelta(days=n) for n in range(40)]
    (here / "r.csv").write_text(
        text_of(",".join(["time", *labels]), [[t, *row] for t, row in zip(times, VALUES, strict=True)])
    )
    uses = {"recording": {"signal": {"file": "r.csv"}}, "sampling": {"sampling": {"method": "given", "nodes": labels}}}
    plan = netsim.plan({"graph": {"points": "p.csv", "neighbours": 1}, "basis": {"bandwidth": 1}} | uses[used_by])
    assert list(plan.labels) == labels
