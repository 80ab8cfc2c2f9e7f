"""`netsim fit` and `netsim estimate`, on files and on a stream."""

import gc
import io
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import netsim
from netsim.model.stream import RowReader
from tests.model.test_files import STORED
from tests.support.commands import NETSIM, command

MODEL = STORED / "field.model"
LINES = (STORED / "readings.csv").read_text().splitlines(keepends=True)


def table(source):
    return pd.read_csv(io.StringIO(source) if isinstance(source, str) else source, index_col=0)


def rows_of(text, **keys):
    contents = netsim.load_model(MODEL).contents
    reports = []
    rows = list(RowReader(io.BytesIO(text.encode()), contents, keys, reports.append))
    return rows, reports


@pytest.mark.slow
def test_from_a_recording_to_a_model_and_a_map(here):
    assert command("init", "--recording", STORED / "training.csv", "--points", STORED / "nodes.csv").returncode == 0
    assert "netsim estimate my.model" in command("fit", "training.toml", "--out", "my.model").stdout
    assert (
        command("run", "training.toml", "--set", "algorithm.kind=kalman", "--actors", 0, "--out", "run").returncode == 0
    )
    done = command("estimate", "my.model", STORED / "training.csv", "--std", "s.csv", "--flags", "f.csv")
    pd.testing.assert_frame_equal(table(done.stdout), table(here / "run/estimates.csv"), atol=1e-6)
    assert (table(here / "s.csv") > 0).all(axis=None) and table(here / "f.csv").shape == (60, 9)
    command("estimate", "my.model", STORED / "readings.csv", "--grid", 9, "--out", "grid.csv", "--map", "map.png")
    assert table(here / "grid.csv").shape[1] > 45 and (here / "map.png").read_bytes().startswith(b"\x89PNG")
    for arguments in (
        ["estimate", "my.model", "s.csv", "--out", "./my.model"],
        ["fit", "training.toml", "--out", "s.csv"],
    ):
        refused = command(*arguments)
        assert refused.returncode == 2 and "would be written over" in refused.stderr


def test_a_stream_warns_of_a_wild_value_in_its_row():
    time, _, rest = LINES[2].split(",", 2)
    done = command("estimate", MODEL, "-", input="".join([*LINES[:2], f"{time},-9999,{rest}"]))
    assert f"{time}: -9999 at 's0' is suspect" in done.stderr


def test_each_row_of_a_stream_is_answered_at_once_and_the_state_is_kept(here):
    expected = netsim.load_model(MODEL).estimate(STORED / "readings.csv").values
    arguments = ["estimate", MODEL, "-", "--state", "state"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*NETSIM, *arguments], text=True, bufsize=1, **pipes) as process:
        answers = []
        for line in LINES[:4]:
            process.stdin.write(line)
            answers.append(process.stdout.readline())
            process.stdin.write("not, a row\n")
        _, errors = process.communicate()
    assert process.returncode == 0 and errors.count("The row was skipped") == 4 and "line 4" in errors
    assert table("".join(answers)).to_numpy() == pytest.approx(expected[:3])
    rest = command(*arguments, input="".join([LINES[0], *LINES[4:]]))
    assert table(rest.stdout).to_numpy() == pytest.approx(expected[3:])


def test_estimating_imports_no_ray():
    program = f"import netsim, sys; netsim.load_model({str(MODEL)!r}).estimate({{'s0': [1]}}); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    assert "netsim.model" in modules and "ray" not in modules


def test_a_stream_takes_no_more_memory_as_it_goes():
    model = netsim.load_model(MODEL)
    times = pd.date_range("2025-01-01", periods=1400, freq="61min")
    values = np.random.default_rng(0).normal(10, 1, 1400)
    text = "time,s0,s1\n" + "".join(f"{time},{value},10\n" for time, value in zip(times, values, strict=True))
    estimator = model.estimator()
    sizes = []
    rows = RowReader(io.BytesIO(text.encode()), model.contents, {}, print)
    for number, row in enumerate(rows, 1):
        estimator.step(row.values, row.seconds)
        if number == 600:  # tracing is slow, and need only begin before the first measurement
            tracemalloc.start()
        if number in (700, 1400):
            sys._clear_type_cache()  # it keeps up to 4,096 attribute names alive, and fills at its own pace
            gc.collect()
            sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[1] - sizes[0] < 700 * 60  # keeping each row's time or values would take more


@pytest.mark.parametrize(
    "text",
    [
        "time,s1,s0\n2024-05-01 10:00,1.5,\n",
        '\ufeff"time";"s1";"s0"\r\n\r\n01.05.2024 10:00;1,5;NA\r\n',
        "s0\ts1\tnew0\ttime\n-999\t1.5\t7\t2024-05-01T10:00:00Z\n",
    ],
)
def test_streams_as_people_write_them(text):
    (row,), reports = rows_of(text, missing=-999)
    assert not reports and row.seconds == pd.Timestamp("2024-05-01 10:00").timestamp()
    assert row.values[1] == 1.5 and np.isnan(np.delete(row.values, 1)).all()


@pytest.mark.parametrize(
    ("row", "cause", "values"),
    [
        ("2024-05-01 11:00,broken", "at 's0', 'broken' is not a number", [1, np.nan, 3]),
        ("2024-05-01 11:00,1e200", "of a size to compute with", [1, np.nan, 3]),
        ("2024-05-01 11:00,1,2", "it has 3 cells", [1, 3]),
        ("soon,1", "'soon' is not a time", [1, 3]),
        ("2024-55-01 11:00,2", "counts as the next reading", [1, 2, 3]),
        ('2024-05-01 11:00,"1\0', "line 3", [1, 3]),
    ],
)
def test_a_bad_row_is_reported_and_the_stream_goes_on(row, cause, values):
    rows, (report,) = rows_of(f"time,s0\n2024-05-01 10:00,1\n{row}\n2024-05-01 12:00,3\n")
    assert [each.values[0] for each in rows] == pytest.approx(values, nan_ok=True)
    assert cause in report and "line 3" in report


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "it is empty"),
        ("time,s0,s99\n1,2,3\n", "no sensor or node 's99'.*signal.ignore"),
        ("time,new0\n", "none of the model's sensors"),
    ],
)
def test_a_bad_header_ends_the_stream(text, message):
    with pytest.raises(netsim.InputError, match=message):
        rows_of(text)
