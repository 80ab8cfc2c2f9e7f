"""Each column's role: detected from the cells and the names, stated, and overruled by keys."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import netsim
from netsim.graphs.graph import Labels
from netsim.readers.graphs import read_graph
from netsim.readers.points import read_points
from netsim.readers.recording import read_recording
from netsim.readers.recordings.recorded import RecordingOptions
from netsim.readers.source import InputFile, Source
from netsim.readers.tables.layout import Notes

pytestmark = pytest.mark.usefixtures("either_reader")

NODES = ["A", "B", "C"]
VALUES = np.random.default_rng(0).uniform(10, 30, (40, 3)).round(2)
HOURS = [datetime(2023, 12, 31) + timedelta(hours=n) for n in range(40)]
DAYS = [datetime(1968, 12, 10) + timedelta(days=n) for n in range(40)]


def text_of(header, rows):
    return "".join(",".join(map(str, row)) + "\n" for row in [header.split(","), *rows])


def wide(header, cells, times=HOURS):
    return text_of(f"{header},A,B,C", [[*cells(t), *row] for t, row in zip(times, VALUES, strict=True)])


def long(header, cells, times=HOURS, nodes=NODES, by_node=False):
    places = [(n, node) for n in range(len(times)) for node in range(3)]
    places.sort(key=lambda place: place[by_node])
    return text_of(header, [cells(times[n], nodes[node], VALUES[n, node]) for n, node in places])


def read(text, nodes=None, options=None, **keys):
    source = Source(InputFile("r.csv", data=text.encode()), Notes(), **keys)
    found = read_recording(source, nodes and Labels(nodes), layout=RecordingOptions(**options or {}))
    return found, " ".join(source.notes), source.notes.layouts["r.csv"].keys()


def assert_right(found, nodes=NODES, values=VALUES):
    assert list(found.labels) == list(nodes)
    np.testing.assert_array_equal(found.values, values)


def unix(time):
    return int(time.replace(tzinfo=UTC).timestamp())


NO_NODES = {
    "short calendar": wide("Yr,Mo,Dy", lambda t: (t.year % 100, t.month, t.day), DAYS),
    "foreign calendar": wide("Tag,Monat,Jahr", lambda t: (t.day, t.month, t.year), DAYS),
    "buoy": wide("YY,MM,DD,hh,mm", lambda t: (t.year, t.month, t.day, t.hour, 50)),
    "day of the year": wide("YEAR,DOY", lambda t: (t.year, t.timetuple().tm_yday), DAYS),
    "calendar and clock": wide("Year,Month,Day,Time", lambda t: (t.year, t.month, t.day, f"{t:%H:%M}")),
    "date and hour": wide("Fecha,hr", lambda t: (t.date(), t.hour)),
    "parts beside the date": wide("when,p,q,r", lambda t: (t.date(), t.year, t.day, t.isoweekday()), DAYS),
    "weekday's name": wide("date,weekday", lambda t: (t.date(), f"{t:%a}"), DAYS),
    "second time": wide("time,epoch", lambda t: (t, unix(t) * 1000)),
    "elapsed time": wide("elapsed", lambda t: [(t - HOURS[0]).total_seconds() / 7]),
    "uneven time": wide("elapsed", lambda t: [(t - HOURS[0]).total_seconds() + t.hour % 3 * 150]),
    "decimal year": wide("date,when", lambda t: (t.date(), f"{1968 + (t - DAYS[0]).days / 365:.4f}"), DAYS),
    "pandas index": wide("Unnamed: 0,time", lambda t: (HOURS.index(t) ** 2, t)),
    "weekday and clock": wide("Weekday,Time", lambda t: (f"{t:%a}", f"{t:%H:%M}")),
    "name of the table": wide("name,time", lambda t: ("cpu", t)),
    "end of each day": wide("date,time", lambda t: (t.date(), f"{(t.hour + 1) % 24:02}:00")),
    "month's name": wide(
        "Year,Month", lambda t: (2000 + DAYS.index(t) // 12, f"{datetime(2000, DAYS.index(t) % 12 + 1, 1):%b}"), DAYS
    ),
    "shifts": wide(
        "date,shift", lambda t: (DAYS[DAYS.index(t) // 2].date(), ["early", "late"][DAYS.index(t) % 2]), DAYS
    ),
    "across 1968": wide("date", lambda t: [f"{t:%m/%d/%y}"], DAYS),
    "counter": wide("time,seq", lambda t: (t, 7000 + HOURS.index(t))),
    "row id": wide("id,time", lambda t: (HOURS.index(t) + 1, t)),
    "code and place": wide("time,COUNTY_CODE,lat,lon", lambda t: (t, 37, 34.1, -118.2)),
    "flag": wide("time,qc_flag", lambda t: (t, int(t.hour == 3))),
}


@pytest.mark.parametrize("graph", [None, NODES], ids=["no graph", "graph"])
@pytest.mark.parametrize("kind", NO_NODES)
def test_a_time_counter_calendar_part_or_id_is_no_node(kind, graph):
    found, notes, keys = read(NO_NODES[kind], graph)
    assert_right(found)
    assert keys["layout"] == "wide" and "sorted" not in notes
    assert all(name in notes for name in keys.get("ignore", ()))


def test_such_a_column_is_a_node_when_asked():
    text = NO_NODES["counter"]
    assert read(text, layout="wide", node_column=["seq", "A"])[0].labels == ("seq", "A")
    assert read(text, ["seq", *NODES])[0].values[0, 0] == 7000


def test_sensors_that_count_or_are_named_like_a_time_stay_nodes():
    counts = np.random.default_rng(1).integers(1, 13, (40, 4))
    text = text_of("date,Y,M,D,T", [[t.date(), *row] for t, row in zip(DAYS, counts, strict=True)])
    found, notes, _ = read(text)
    assert_right(found, "YMDT", counts)
    assert not notes
    assert_right(read(text_of("T,P,RH", VALUES))[0], ["T", "P", "RH"])


LONG = {
    "unknown names": long("wann,wo,wieviel", lambda *row: row),
    "any order": long("wieviel,wo,wann", lambda *row: row[::-1], by_node=True),
    "no header": long("x,y,z", lambda *row: row).partition("\n")[2],
    "value named T": long("date,station,T", lambda *row: row),
    "value named reading": long("timestamp,sensor,reading", lambda *row: row),
    "two times": long("time,timestamp,site_id,value", lambda t, *rest: (t, unix(t), *rest)),
    "calendar": long("Yr,Mo,Dy,where,pm", lambda t, *rest: (t.year % 100, t.month, t.day, *rest), DAYS, by_node=True),
    "facts of the station": long("t,place,height,pm", lambda t, node, value: (unix(t), node, ord(node) / 4, value)),
    "periods": long("Meter,Date,Period,kWh", lambda t, n, v: (n, t.date(), t.hour + 1, v), by_node=True),
    "hour and minute": long(
        "date,hour,minute,site,value", lambda t, *rest: (t.date(), t.hour // 2, t.hour % 2 * 30, *rest)
    ),
    "a counter named like a value": long("time,site,measurement,result", lambda t, n, v: (t, n, HOURS.index(t) + 1, v)),
    "a constant name": long("name,time,host,value", lambda *row: ("cpu", *row)),
    "station's date": long(
        "t,node,value,installed", lambda t, n, v: (t.day * 24 * (t.month == 1) + t.hour, n, v, DAYS[ord(n) - 65])
    ),
}


@pytest.mark.parametrize("graph", [None, NODES], ids=["no graph", "graph"])
@pytest.mark.parametrize("kind", LONG)
def test_a_long_table_whatever_its_columns_are_called(kind, graph):
    found, notes, keys = read(LONG[kind], graph)
    assert_right(found)
    assert keys["layout"] == "long" and not notes


@pytest.mark.slow
@pytest.mark.parametrize("text", [*NO_NODES.values(), *LONG.values()], ids=[*NO_NODES, *LONG])
def test_the_stated_layout_gives_the_same_reading(text):
    keys = read(text)[2]
    stated = {
        key: [value] if key.endswith("_column") and isinstance(value, str) else value for key, value in keys.items()
    }
    ignore = stated.pop("ignore", ())
    source = Source(InputFile("r.csv", data=text.encode()), **stated)
    assert_right(read_recording(source, None, ignore))
    assert all("do not ascend" in note for note in source.notes)


def test_the_node_column_is_the_one_that_matches_the_graph():
    text = long("time,id,name,value", lambda t, node, value: (t, ord(node), node, value))
    assert_right(read(text, NODES)[0])
    assert_right(read(text, ["65", "66", "67"])[0], ["65", "66", "67"])


def test_counts_under_names_that_end_like_an_id_stay_nodes():
    counts = np.random.default_rng(2).integers(15, 30, (40, 3))
    names = ["Central Station", "air_quality", "Harbour"]
    found, notes, _ = read(
        text_of(",".join(["date", *names]), [[t, *row] for t, row in zip(DAYS, counts, strict=True)])
    )
    assert_right(found, names, counts)
    assert not notes


@pytest.mark.parametrize(
    "cells", [lambda t: [t], lambda t: (t.date(), f"{t:%H:%M}"), lambda t: (t.year, t.month, t.day)]
)
def test_a_wide_table_without_a_header(cells):
    text = wide("x", cells, DAYS).partition("\n")[2]
    found, _, keys = read(text)
    assert_right(found, "012")
    assert_right(read(text, NODES)[0])
    assert_right(read(text, time_column=np.atleast_1d(keys["time_column"]).tolist())[0], "012")


def test_ids_that_are_numbers_are_no_nodes_and_no_times():
    meters = ["1200012345678", "1200012345679", "1200098765432"]
    text = long("MPAN,Day,Period,kWh", lambda t, n, v: (n, t.date(), t.hour + 1, v), nodes=meters, by_node=True)
    assert_right(read(text)[0], meters)
    motes = np.random.default_rng(3).choice([101, 205, 422], 120)
    rows = [[HOURS[0] + timedelta(seconds=7 * n), mote, n + 0.5 * (n % 3)] for n, mote in enumerate(motes)]
    assert sorted(read(text_of("time,mote,temp", rows))[0].labels) == ["101", "205", "422"]
    text = long("time,depth,temp", lambda *row: row, nodes=[0.5, 1.5, 2.5])
    with pytest.raises(netsim.InputError, match=r'(?s)two layouts.*node_column = "depth"'):
        read(text)
    assert_right(read(text, node_column=["depth"])[0], ["0.5", "1.5", "2.5"])


def test_devices_that_report_one_after_another():
    text = long(
        "timestamp,device_id,heat,damp",
        lambda t, node, value: (t + timedelta(seconds=node), 100 + node, value, 99.5 - value),
        nodes=[1, 2, 3],
    )
    with pytest.raises(netsim.InputError, match=r"long table.*'device_id'.*heat, damp"):
        read(text)
    assert "interval = 3600" in read(text, column="heat")[1]
    assert_right(read(text, column="heat", options={"interval": 3600})[0], ["101", "102", "103"])


def test_two_layouts_that_fit_are_both_shown():
    text = long("date,period,load,price", lambda t, node, value: (t.date(), node, value, value + 0.5), DAYS, [1, 2, 3])
    with pytest.raises(netsim.InputError, match=r'(?s)Set layout.*layout = "long".*"period".*layout = "wide"'):
        read(text)
    assert_right(read(text, column="load")[0], "123")
    found = read(text, layout="wide", time_column=["date", "period"])[0]
    assert found.labels == ("load", "price") and found.values[:, 0].tolist() == VALUES.ravel().tolist()
    text = long("p,q,r", lambda *row: row, range(40), [7, 8, 9])
    with pytest.raises(netsim.InputError, match=r'(?s)Set node_column.*node_column = "p".*node_column = "q"'):
        read(text)
    assert_right(read(text, node_column=["q"])[0], "789")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["parameter", "Messgröße"])
def test_several_quantities(name):
    rows = [
        [t, node, kind, VALUES[n, place] + shift]
        for n, t in enumerate(HOURS)
        for place, node in enumerate(NODES)
        for kind, shift in (("o3", 50), ("no2", 0))
    ]
    text = text_of(f"time,station,{name},value", rows)
    with pytest.raises(netsim.InputError, match=f"{name}.*o3, no2.*where = "):
        read(text)
    assert_right(read(text, options={"where": {name: ["NO2"]}})[0])
    assert read(text, node_column=["station", name])[0].labels[:2] == ("A o3", "A no2")
    with pytest.raises(netsim.InputError, match="has 'o3', 'no2', but not 'so2'"):
        read(text, options={"where": {name: ["so2"]}})


@pytest.mark.slow
@pytest.mark.parametrize(("name", "good", "bad"), [("quality", "good", "invalid"), ("Q", 0, 9), ("note", "", "drift")])
def test_flags_are_named_with_their_counts(name, good, bad):
    text = long(f"time,station,value,{name}", lambda t, node, value: (t, node, value, bad if value > 28 else good))
    assert f"{name!r} may rate" in read(text)[1] and f"'{bad}' in {(VALUES > 28).sum()} rows" in read(text)[1]
    found, notes, _ = read(text, NODES, {"where": {name: [str(good)]}})
    assert_right(found, values=np.where(VALUES > 28, np.nan, VALUES))
    assert not notes


@pytest.mark.slow
@pytest.mark.parametrize(
    "zones",
    [
        {"A": ("EST", -5), "B": ("CST", -6), "C": ("UTC", 0)},
        {"A": ("+05:30", 5.5), "B": ("-3", -3), "C": ("UTC+1", 1)},
        {"A": ("Europe/Paris", 1), "B": ("America/Denver", -7), "C": ("Asia/Tokyo", 9)},
    ],
)
def test_a_column_of_zones(zones):
    def cells(time, node, value):
        return node, time + timedelta(hours=zones[node][1]), zones[node][0], value

    text = long("site,datetime,tz_cd,value", cells)
    found, _, keys = read(text)
    assert_right(found)
    assert keys["zone_column"] == "tz_cd"
    assert len(read(text, zone_column=[])[0].values) > len(VALUES)
    with pytest.raises(netsim.InputError, match="line 3: the time zone 'Mars' is not known"):
        read(text.replace(f",{zones['B'][0]},", ",Mars,"))


@pytest.mark.parametrize(
    "stamp", [unix, lambda t: unix(t) * 1000, lambda t: f"{t:%Y%m%d%H%M}", lambda t: f"{t:%Y%m%d%H%M%S}"]
)
def test_numbers_that_are_moments_are_gathered_by_seconds(stamp):
    found = read(wide("stamp", lambda t: [stamp(t)]), options={"interval": 4 * 3600})[0]
    np.testing.assert_allclose(found.values, VALUES.reshape(10, 4, 3).mean(axis=1))


def test_an_interval_in_milliseconds_keeps_its_meaning():
    text = wide("time", lambda t: [unix(t) * 1000])
    found, notes, _ = read(text, options={"interval": 4 * 3600_000})
    assert len(found.values) == 10 and "time_format" in notes
    assert len(read(text, options={"interval": 5 * 3600, "time_format": "milliseconds"})[0].values) in (8, 9)


def test_a_key_picks_the_column_that_is_spelt_so():
    text = long("time,node,pm (raw),pm (corrected)", lambda t, node, value: (t, node, 0.5, value))
    assert_right(read(text, column="pm (corrected)")[0])
    with pytest.raises(netsim.InputError, match=r"could be the column 'pm \(raw\)' or"):
        read(text, column="pm")
    with pytest.raises(netsim.InputError, match=r"time_column: there is no column 'tme'\. Did you mean 'time'"):
        read(text, time_column=["tme"])


def test_keys_for_the_dialect_and_the_header():
    text = "site,Hall 2,x,y\n1,2,3,4\n" + wide("time", lambda t: [t])
    assert_right(read(text, header_line=3)[0])
    assert read("a;b,c;d\n1.5,2.5\n", delimiter=",")[0].labels == ("a;b", "c;d")


def source(text, **keys):
    return Source(InputFile("t.csv", data=text.encode()), **keys)


def test_keys_for_points_and_edges():
    table = "Nr,Ost,Nord,Ort\n1,8.5,47.5,Baden\n2,9.5,47.0,Chur\n"
    with pytest.raises(netsim.InputError, match="x_column"):
        read_points(source(table))
    points = read_points(source(table, x_column="Ost", y_column="Nord", node_column=["Nr"]), geographic=True)
    assert points.labels == ("1", "2") and points.coordinates.tolist() == [[8.5, 47.5], [9.5, 47]] and points.geographic
    graph = read_graph(source("line,here,there\n1,1,2\n2,2,3\n", node_column=["here", "there"]))
    assert graph.labels == ("1", "2", "3") and graph.pairs().tolist() == [[0, 1], [1, 2]]
