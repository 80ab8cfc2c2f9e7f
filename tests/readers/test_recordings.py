"""Times, loggers' headers, codes for gaps, workbooks and Python's own tables."""

import datetime
import io

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest

import netsim
from netsim.graphs.graph import Labels
from netsim.readers.recording import read_recording
from netsim.readers.recordings.recorded import RecordingOptions
from netsim.readers.source import InputFile, Source
from tests.support.scenarios import CASES

pytestmark = pytest.mark.usefixtures("either_reader")


def read(file, nodes="ABCD", sheet=None, column=None, **layout):
    named = isinstance(file, str) and "\n" not in file
    data = file.encode() if isinstance(file, str) else file
    file = InputFile.at(CASES / "recordings" / file) if named else InputFile("r.csv", data=data)
    source = Source(file, sheet=sheet, column=column)
    return read_recording(source, nodes and Labels(nodes), layout=RecordingOptions(**layout)), " ".join(source.notes)


IN_ORDER = [
    ["22:00", "23:00", "00:00", "01:00"],
    ["11:30 PM", "12:30 AM", "1:30 am", "2:30 a.m."],
    ["2024-03-01 23:00", "2024-03-01 24:00", "2024-03-02 01:00", "2024-03-02 02:00"],
    ["2024-10-27T02:15+02:00", "2024-10-27T02:45+02:00", "2024-10-27T02:10+01:00", "2024-10-27T01:40Z"],
    ["27.10.2024 02:15 CEST", "27.10.2024 02:45 CEST", "27.10.2024 02:10 CET", "27.10.2024 02:40 CET"],
    ["2024-03-01 10:00 NZDT", "2024-03-02 09:00 NZDT", "2024-03-03 08:00 NZDT", "2024-03-04 07:00 NZDT"],
    ["30-Dec-23", "02-Jan-24", "01-Feb-24", "01-Apr-24"],
    [
        "Fri Mar 1 10:00:00 UTC 2024",
        "Mon Apr 1 09:00:00 UTC 2024",
        "Wed May 1 08:00:00 UTC 2024",
        "Thu Aug 1 07:00:00 UTC 2024",
    ],
    ["30. März 2024 10:00", "2. Mai 2024 10:00", "1. Okt 2024 10:00", "1. Dez 2024 10:00"],
    ["November 2023", "December 2023", "January 2024", "February 2024"],
    ["12/31/2023 11:00:00 PM", "1/1/2024 12:00:00 AM", "1/1/2024 1:00:00 AM", "1/1/2024 1:00:00 PM"],
    ["30-12-2023 10:00:00.5", "31-12-2023 10:00:00.25", "31-12-2023 10:00:00.5", "01-01-2024 10:00:00.1"],
    ["8", "9", "10", "11"],
]


@pytest.mark.parametrize("times", IN_ORDER, ids=lambda times: times[0])
@pytest.mark.parametrize("order", [[0, 1, 2, 3], [3, 2, 1, 0], [2, 0, 3, 1]], ids=str)
@pytest.mark.parametrize("wide", [False, True])
def test_times_are_put_in_order(times, order, wide):
    rows = [f"{times[n]},{n}.5,{n}.25\n" if wide else f"{times[n]},A,{n}.5\n{times[n]},B,{n}.25\n" for n in order]
    found, notes = read(("time,A,B\n" if wide else "time,node,value\n") + "".join(rows), "AB")
    if wide and order[0] == 2 and len(times[0]) < 9:  # rows of bare numbers or times of day may span several days
        assert found.times != times or "sorted" in notes
    else:
        assert found.values[:, 0].tolist() == [0.5, 1.5, 2.5, 3.5] and found.times == times
        assert ("sorted" in notes) == (order != [0, 1, 2, 3]) and bool(notes) == ("sorted" in notes)


def test_the_cases_of_times():
    assert read("midnight.csv")[0].times == ["22:00", "23:00", "00:00", "01:00"]
    assert read("newest-first.csv")[0].values[:, 0].tolist() == [1.5, 2.5, 3.5]
    assert read("date-and-time.xlsx", "ab")[0].values[:, 0].tolist() == [3, 2]


def test_one_moment_in_two_zones_is_one_reading():
    assert read("time,node,value\n2024-03-01T10:00Z,A,1\n2024-03-01T11:00+01:00,B,2\n", "AB")[0].values.tolist() == [
        [1, 2]
    ]


def test_times_that_are_unclear_or_unreadable():
    text = "time,node,value\n01/02/2024,A,1\n02/01/2024,A,2\n01/02/2024,B,3\n"
    with pytest.raises(netsim.InputError, match="time_format"):
        read(text)
    assert read(text, time_format="%d/%m/%Y")[0].values[:, 0].tolist() == [2, 1]
    assert read(text, time_format="%m/%d/%Y")[0].values[:, 0].tolist() == [1, 2]
    with pytest.raises(netsim.InputError, match=r"time_format does not fit.*01/02/2024"):
        read(text, time_format="%Y")
    for text in ("time,node,value\nlate,A,1\nearly,A,2\n", "time,A\nlate,1\nearly,2\n"):
        found, notes = read(text, "A")
        assert found.values.tolist() == [[1], [2]] and "could not be read" in notes


def test_sensors_that_report_seconds_apart():
    assert "interval = 60" in read("staggered.csv")[1]
    found, notes = read("staggered.csv", interval=60)
    assert found.values.tolist() == (20 + np.arange(4) / 2 + np.arange(6)[:, None] / 4).tolist() and not notes
    straddling = "time,node,value\n59,A,1\n61,B,2\n119,B,4\n121,A,3\n122,A,5\n122.5,B,-9999\n"
    found, notes = read(straddling, "AB", interval=60, missing=[-9999])
    assert found.values.tolist() == [[1, 2], [4, 4]] and "took the mean" in notes
    assert read("time,A,B\n0,1,\n1,,2\n60,3,\n61,,4\n", "AB", interval=60)[0].values.tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("share", [0.3, 0.6, 0.9])
def test_random_gaps_are_not_taken_for_staggering(share):
    kept = np.argwhere(np.random.default_rng(0).random((200, 4)) > share)
    assert not read("time,node,value\n" + "".join(f"{t},{'ABCD'[n]},1.5\n" for t, n in kept))[1]


@pytest.mark.parametrize(
    ("times", "note"),
    [
        (["23-12-30 10:00", "23-12-31 10:00", "24-01-01 10:00", "24-01-02 10:00"], ""),
        (["30/12/23 10:00", "31/12/23 10:00", "01/01/24 10:00", "02/01/24 10:00"], ""),
        ([f"2024-10-27 {clock}" for clock in ("02:10:01", "02:40:02", "02:10:03", "02:40:04")], "summer time"),
    ],
)
@pytest.mark.parametrize("interval", [None, 60])
def test_a_file_that_is_in_order_stays_so(times, note, interval):
    if interval and times[0] == "23-12-30 10:00":
        with pytest.raises(netsim.InputError, match="time_format"):
            read("time,A\n" + "".join(f"{time},1.5\n" for time in times), "A", interval=interval)
        return
    for header, node in (("time,A", ""), ("time,node,value", "A,")):
        rows = "".join(f"{time},{node}{n}.5\n" for n, time in enumerate(times))
        found, notes = read(f"{header}\n{rows}", "A", interval=interval)
        assert found.values[:, 0].tolist() == [0.5, 1.5, 2.5, 3.5] and note in notes and bool(notes) == bool(note)


def test_the_columns_of_long_files_as_databases_write_them():
    days = ["2023,12,30", "2023,12,31", "2024,1,1", "2024,2,1"]
    rows = "".join(f"{day},{node},{n}\n" for node in "AB" for n, day in enumerate(days))
    for text in (
        "year,month,day,station,value\n" + rows,
        "year,month,day,A,B\n" + "".join(f"{day},{n},{n}\n" for n, day in enumerate(days)),
    ):
        found, notes = read(text, "AB")
        assert found.values.T.tolist() == [[0, 1, 2, 3]] * 2 and not notes
    assert "sorted" in read("hour,station,value\n23,A,1\n0,A,2\n23,B,1\n0,B,2\n", "AB")[1]
    counted = "id,time,sensor_id,value\n1,0,1,5\n2,0,2,6\n3,1,1,7\n4,1,2,8\n"
    assert read(counted, "1234")[0].values[:, :2].tolist() == [[5, 6], [7, 8]]
    with pytest.raises(netsim.InputError, match="'parameter', a node has values of several kinds"):
        read("time,station,parameter,value\n0,A,heat,20\n1,A,pressure,1000\n", interval=60)


def test_closing_rows_of_statistics_and_an_odd_time():
    found, notes = read("time,A\n10:00,1\n11:00,2\nMin,1\nMax,2\n", "A")
    assert found.values.tolist() == [[1], [2]] and "'Min'" in notes
    assert "'noon' could not be read" in read("time,A\n10:00,1\nnoon,2\n", "A")[1]


def test_infinity_as_a_loggers_gap(here):
    (here / "r.csv").write_text('time,0,1\n1,1.5,"INF"\n2,2.5,3.5\n')
    scenario = {"graph": {"file": np.ones((2, 2)) - np.eye(2)}, "basis": {"bandwidth": 1}, "signal": {"file": "r.csv"}}
    with pytest.raises(netsim.InputError, match=r"signal\.missing"):
        netsim.plan(scenario)
    assert netsim.plan(scenario, settings={"signal.missing": ["INF"]}).summary["signal"]["gaps"] == 1


def test_a_series_of_a_grids_nodes_is_matched_by_label():
    noise = pd.Series({(1, 1): 4.0, (0, 0): 1, (0, 1): 2, (1, 0): 3})
    plan = netsim.plan(
        {"graph": nx.grid_2d_graph(2, 2), "basis": {"bandwidth": 1}, "signal": {"noise_variance": noise}}
    )
    assert plan.to_frame().noise_variance.to_dict() == {str(node): value for node, value in noise.items()}


@pytest.mark.parametrize(
    "code",
    [
        "-999.25",
        "99999.99",
        "-1e9",
        "2147483647",
        "6553.5",
        "-9999",
        "-999.9",
        "9999",
        "-99",
        "32767",
        "1e+20",
        "9.96921e+36",
        "-200",
    ],
)
def test_a_code_for_a_gap_is_pointed_out(code):
    text = (CASES / "recordings/missing-code.csv").read_text().replace("-9999", code)
    notes = read(text)[1]
    assert f"{float(code):.15g} lies far" in notes and "missing = [" in notes
    found, notes = read(text, missing=[float(code)])
    assert np.isnan(found.values).sum() == 1 and not notes


def test_a_true_value_that_looks_like_a_code_is_not():
    assert not read("A,B\n99,55\n20,-1\n70,3\n", "AB")[1]


LOGGER = """"TOA5","hall","CR1000","1234","CR1000.Std.32","CPU:hall.CR1","5678","Hourly"
"TIMESTAMP","RECORD","A","B"
"TS","RN","Deg C","W/m^2"
"","","Avg","Smp"
"2024-03-01 10:00:00",7,1.5,"NAN"
"2024-03-01 11:00:00",8,2.5,4
"""


@pytest.mark.parametrize("nodes", ["AB", None])
def test_a_loggers_header(nodes):
    found, notes = read(LOGGER, nodes)
    np.testing.assert_array_equal(found.values, [[1.5, np.nan], [2.5, 4]])
    assert found.labels == ("A", "B") and "2 units rows" in notes and "RECORD" in notes


def test_rows_of_units_and_totals():
    assert read("units-row.csv")[0].values[:, 0].tolist() == [1.5, 2.5]
    assert read("time,node,value\ns,,m/s\n1,A,2\n2,A,3\nTotal,,5\n", "A")[0].values.tolist() == [[2], [3]]
    assert read("node,time,value\nA,1,2\nTotal,1,3\n", None)[0].labels == ("A", "Total")
    assert (
        len(read("time,A,B\n1,NA,NA\n2,3,4\n", "AB")[0].values) == len(read("A,B\nNA,NA\n3,4\n", "AB")[0].values) == 2
    )


def test_headers_of_numbers():
    assert read("numbered-columns.csv", None)[0].labels == ("0", "1", "2")
    with pytest.raises(netsim.InputError, match='match = "position"'):
        read("id-header.csv", "0123")
    assert len(read("id-header.csv", "0123", by_position=True)[0].values) == 2
    assert len(read("61,58,64,60\n62.7,68.6,45.4,62.4\n", "0123")[0].values) == 2


def test_a_typed_number_has_no_locale():
    assert read("typed-and-text.xlsx", "ab")[0].values.tolist() == [[1.234, 2.5], [1.125, 3.5]]


def test_formulas_that_were_never_calculated():
    with pytest.raises(netsim.InputError, match=r"C2.*never calculated"):
        read("uncomputed-formula.xlsx", "ab")
    book = openpyxl.Workbook()
    for row in (["time", "a"], [datetime.time(23), 1], [datetime.time(0), 2]):
        book.active.append(row)
    book.create_sheet("sums")["A1"] = "=1+1"
    book.save(file := io.BytesIO())
    assert read(file.getvalue(), "a", sheet="Sheet")[0].values.tolist() == [[1], [2]]
    assert read(file.getvalue(), "a")[0].values.tolist() == [[1], [2]]


def test_roads_that_sumo_leaves_out(here):
    found, notes = read("unused-roads.xml", "abc", column="entered")
    np.testing.assert_array_equal(found.values, [[4, 0, np.nan], [2, 9, np.nan]])
    assert "unused roads" in notes
    (here / "s.xml").write_text((CASES / "recordings/unused-roads.xml").read_text().replace("entered", "speed"))
    assert np.isnan(read(str(here / "s.xml"), "ab", column="speed")[0].values[0, 1])


def setup(**signal):
    return netsim.plan({"graph": {"generator": "path", "nodes": 3}, "basis": {"bandwidth": 1}, "signal": signal}).setup


@pytest.mark.parametrize(
    "values",
    [
        pd.DataFrame({"id": [2, 0, 1], "variance": [3.0, 1.0, 2.0]}),
        pd.DataFrame({"which": [1, 2, 0], "variance": [2.0, 3.0, 1.0]}).sort_values("variance", ascending=False),
        pd.DataFrame({"variance": [3.0, 1.0, 2.0], "bus": [2, 0, 1]}),
        pd.DataFrame({"variance": [3.0, 1.0, 2.0]}, [2, 0, 1]),
        pd.Series([3.0, 1.0, 2.0], [2, 0, 1]),
    ],
)
def test_values_from_pandas_are_matched_by_their_ids(values):
    assert setup(noise_variance=values).signal.noise_variance.tolist() == [1, 2, 3]


GAPPY = [[1, 2, np.nan], [np.nan, np.nan, np.nan], [4, 5, 6]]
MASKED = np.ma.masked_equal(np.nan_to_num(GAPPY, nan=-7).astype(int), -7)


@pytest.mark.parametrize(
    "recording",
    [
        MASKED,
        list(MASKED),
        {str(node): MASKED[:, node] for node in (2, 0, 1)},
        {
            "2": pd.Series([6.0, None], [30, 20]),
            "0": pd.Series([4.0, 1.0], [30, 10]),
            "1": pd.Series([2.0, 5.0], [10, 30]),
        },
        [pd.Series({1: 2.0, 0: 1.0}), pd.Series({0: np.nan}), pd.Series({2: 6.0, 1: 5.0, 0: 4.0})],
        pd.DataFrame(GAPPY)[[2, 0, 1]],
        pd.DataFrame(GAPPY, columns=list("012")).astype("Int64"),
        pd.DataFrame(GAPPY).rename_axis(index="time", columns="node").stack(future_stack=True),
        pd.DataFrame(GAPPY).rename_axis(index="time", columns="node").reset_index().melt("time").iloc[::-1],
    ],
)
def test_recordings_from_python_keep_their_gaps_and_labels(recording):
    np.testing.assert_array_equal(setup(file=recording).recording.values, GAPPY)


def test_graphs_and_points_from_data_frames():
    edges = pd.DataFrame({"a": [7, 8], "b": [8, 9]}, [5, 3])
    points = pd.DataFrame({"x": [0.0, 1.0, 2.5], "y": 0.0, "number": [7, 8, 9]}).rename(columns={"number": "station"})
    for graph in (
        {"file": edges},
        {"points": points, "neighbours": 1},
        {"points": points.iloc[:, [2, 0, 1]].rename(columns={"station": "no"}), "neighbours": 1},
    ):
        found = netsim.plan({"graph": graph, "basis": {"bandwidth": 1}}).setup.graph
        assert found.labels == ("7", "8", "9") and found.pairs().tolist() == [[0, 1], [1, 2]]
