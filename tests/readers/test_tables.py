"""Recordings and per-node values, as people save them; and every reader on anything at all."""

import contextlib
import io

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import netsim
from netsim.graphs.graph import Labels
from netsim.readers.graphs import read_graph
from netsim.readers.points import read_points
from netsim.readers.recording import read_recording
from netsim.readers.source import InputFile, Source
from netsim.readers.values import read_node_rows, read_values
from tests.support.properties import examples
from tests.support.scenarios import CASES, small

pytestmark = pytest.mark.usefixtures("either_reader")

LABELS = Labels(["a", "é", "c"])
CLEAN = "time,c,a,é\n1,3.5,1000.5,\n2,-6,4,5\n"
VALUES = [[1000.5, np.nan, 3.5], [4, 5, -6]]


def source(content, name="r.csv", **options):
    return Source(InputFile(name, data=content.encode() if isinstance(content, str) else content), **options)


def workbook(*sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


SAVED_AS = {
    **{encoding: CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "old Mac": CLEAN.replace("\n", "\r"),
    "Windows": CLEAN.replace("\n", "\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "German": "sep=;\nZeit;c;a;é\n1;3,5;1.000,5;\n2;−6;4;5\n;;;\n",
    "titled": 'Hall 2, March\n\n"TIME" , "c" , "a" , "é",,\n1, 3.5, "1,000.5", n/a,,\n\n2, -6, 4, 5,,\n',
    "decomposed": CLEAN.replace("é", "e\u0301"),
    "with extras": "Time,C,A,É,Remarks\n,-,-,-,\n1,3.5,1000.5,,ok\n2,-6,4,5,\nTotal,-2.5,1004.5,5,\n",
    "savetxt": "# c a é\n3.5 1000.5 nan\n-6 4 5\n",
    "pandas": ",time,c,a,é\n0,1,3.5,1000.5,\n1,2,-6,4,5\n",
    "long": "Node,Value,Time\na,4,10\na,1000.5,9\nc,3.5,9\nc,-6,10\né,5,10\n",
    "long by dates": "Datum;Sensor;T1\n1.2.2024;a;4\n1.2.2024;é;5\n1.2.2024;c;-6\n31.1.2024;a;1000,5\n31.1.2024;c;3,5",
    "xlsx": workbook([["Hall 2"], [], [None, "time", "c", "a", "é"], [None, 1, 3.5, 1000.5], [None, 2, -6, 4, 5]]),
}


@pytest.mark.parametrize("how", SAVED_AS)
def test_a_recording_as_people_save_it(how):
    np.testing.assert_array_equal(read_recording(source(SAVED_AS[how]), LABELS).values, VALUES)


def test_recordings_in_arrays():
    savemat(file := io.BytesIO(), {"raw": np.array(VALUES).T, "other": np.ones((9, 3)), "rate": 400})
    np.testing.assert_array_equal(
        read_recording(source(file.getvalue(), "r.mat", variable="raw"), LABELS).values, VALUES
    )
    with pytest.raises(netsim.InputError, match=r"raw, other\. Set variable"):
        read_recording(source(file.getvalue(), "r.mat"), LABELS)


def test_columns_named_by_numbers():
    recording = read_recording(source("3,1,2\n1,2,3\n30,10,20\n"), Labels("123"))
    assert recording.values.tolist() == [[2, 3, 1], [10, 20, 30]] and recording.times is None
    with pytest.raises(netsim.InputError, match="no node '0'"):
        read_recording(source("0,1,2\n5,6,7\n"), Labels("123"))


@pytest.mark.slow
def test_the_readings_case_end_to_end(here):
    tables = {
        "graph": {"file": CASES / "both_directions.txt"},
        "signal": {"file": CASES / "readings.csv"},
        "run": {"actors": 0},
    }
    expected = [[np.nan, 20.1, 20.3, 20.5], [20.0, np.nan, 20.4, 20.6], [20.1, 20.3, np.nan, np.nan]]
    np.testing.assert_array_equal(netsim.plan(small(**tables)).setup.recording.values, expected)
    assert netsim.run(small(**tables), out="out").summary["signal"]["gaps"] == 4
    lines = (here / "out" / "estimates.csv").read_text().splitlines()
    assert lines[0] == "Zeit,a,b,c,d" and lines[3].startswith("01.03.2024 10:20,")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,a,é,d\n1,2,3,4", "no node 'd'"),
        ("aa,é,c\n1,2,3", "no node 'aa'"),
        ("A,a,c\n1,2,3", "same node"),
        ("node,t0,t1\na,1,2\nc,3,4", "Transpose"),
        (b"a,\xc3\xa9,c\n1,2,\xe9", "line 2: .*mixes UTF-8"),
        ("a,é,a\n1,2,3", "repeated"),
        ("a,é,c\n1,2,3\n1,2", "line 3"),
        ("a,é,c\n1,2,3\n1,2,x", "line 3: in column 3"),
        ("a,é,c\n1,2,inf", "line 2"),
        ("a\té\tc\n1,234\t2\t3", "decimal mark or a thousands mark"),
        ("time,node,value\n1,a,2\n1,a,3", "already has a value"),
        ("time,node,value\n01/02/2024,a,2\n02/01/2024,a,3\n01/02/2024,c,3", "order of times"),
        (workbook([["a"], [1]], [["a"], [2]]), "set sheet"),
        (workbook([["a", "c"], [1, "=A2"]]), "formula in B2"),
    ],
)
def test_an_unclear_recording_is_refused(content, message):
    with pytest.raises(netsim.InputError, match=f"^r.csv.*{message}"):
        read_recording(source(content), LABELS)


@pytest.mark.parametrize(
    "content", ["node,value\nc,3\na,1\né,2", "c;3,0\na;1\né;2", "Wert\tID\n3\tc\n1\ta\n2\té", "c,a,é\n3,1,2", "1\n2\n3"]
)
def test_per_node_values(content):
    assert read_values(source(content), LABELS).tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,1\nc,3", "no value for 1 node: é"),
        ("a,1\na,2\nc,3", "line 2: node 'a' is already"),
        ("a,1\né,2\nx,3", "line 3: .*no node 'x'"),
    ],
)
def test_wrong_per_node_values(content, message):
    with pytest.raises(netsim.InputError, match=message):
        read_values(source(content), LABELS)


def test_per_node_values_from_python():
    by_label = {str(bus): bus / 100 for bus in range(14, 0, -1)}
    for values in (by_label, np.arange(1, 15) / 100, sorted(by_label.values())):
        np.testing.assert_allclose(
            netsim.plan(small({"sampling.probability": values})).probability, np.arange(1, 15) / 100
        )


def read_in_every_way(content, name):
    readers = [
        read_graph,
        read_points,
        lambda file: read_recording(file, None),
        lambda file: read_recording(file, Labels(["a", "1", "2"])),
        lambda file: read_values(file, Labels(["a", "1", "2"])),
        lambda file: read_node_rows(file, None),
        lambda file: read_node_rows(file, Labels(["a", "1", "2"]), square=True),
    ]
    for reader in readers:
        with contextlib.suppress(netsim.InputError):
            reader(source(content, name, column="value" if len(content) % 3 == 0 else None))


WORDS = [
    "a",
    "1",
    "2",
    "",
    "0",
    "1,5",
    "-2.5",
    "1e999",
    "1+2j",
    "nan",
    "source",
    "target",
    "weight",
    "node",
    "time",
    "value",
    "x",
    "y",
    '"',
    "#",
    "lat",
    "lon",
]


@pytest.mark.slow
@examples(150)
@given(st.lists(st.lists(st.sampled_from(WORDS), max_size=4), max_size=5), st.sampled_from(",; \t"), st.integers(0, 4))
def test_any_table_gives_a_result_or_a_netsim_error(rows, delimiter, width):
    rows = [(row * 4)[:width] if width else row for row in rows]
    read_in_every_way("\n".join(delimiter.join(row) for row in rows), "t.csv")


def test_a_table_of_quoted_spaces_has_no_rows():
    with pytest.raises(netsim.InputError, match="there are no rows"):
        read_recording(source('" "\n', "t.csv"), None)


SAMPLES = {path.name: path.read_bytes()[:1500] for path in CASES.rglob("*.*")} | {
    "n.xml": b'<net><edge id="a"><lane shape="0,0 1,1"/></edge><edge id="b"/><connection from="a" to="b"/></net>',
    "d.xml": b'<meandata><interval begin="0"><edge id="a" value="1"/></interval></meandata>',
    "g.json": b'{"nodes": [{"id": 1, "pos": [0, 1]}, {"id": "b"}], '
    b'"edges": [{"source": 1, "target": "b", "weight": 2}]}',
    "g.gml": b'graph [ node [ id 0 label "a" ] node [ id 1 Latitude 2 Longitude 3 ] '
    b"edge [ source 0 target 1 weight 2 ] ]",
    "r.xlsx": SAVED_AS["xlsx"],
}


@pytest.mark.slow
@examples(100)
@given(
    st.sampled_from(sorted(SAMPLES)),
    st.lists(st.tuples(st.integers(0, 9999), st.integers(0, 9), st.binary(max_size=3)), max_size=3),
)
def test_any_damage_gives_a_result_or_a_netsim_error(name, edits):
    content = SAMPLES[name]
    for place, length, insert in edits:
        place %= len(content) + 1
        content = content[:place] + insert + content[place + length :]
    read_in_every_way(content, name)
