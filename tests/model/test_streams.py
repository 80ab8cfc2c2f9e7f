"""A stream gives what the same text gives as a file, and loses nothing that was written before."""

import os
import signal
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netsim
from netsim.cli.models import estimate
from netsim.model.model import load_state
from tests.support.commands import NETSIM, command, wait_for
from tests.support.fields import field, with_kernel
from tests.support.properties import examples

POINTS, VALUES, _ = field(nodes=8, readings=108, memory=0.9)
HOURS = pd.date_range("2024-01-01", periods=108, freq="h", name="time")
FRAME = pd.DataFrame(VALUES.round(3), HOURS, [f"s{node}" for node in range(8)])
PLACES = pd.DataFrame(POINTS, pd.Index(FRAME.columns, name="node"), ["x", "y"])
NEW = FRAME.iloc[84:, :6]
HEADER, *ROWS = NEW.to_csv().splitlines(keepends=True)


def fitted(readings=FRAME, **keys):
    scenario = with_kernel(PLACES.reset_index(), readings, sampling={"method": "given", "nodes": list(NEW.columns)})
    return netsim.fit(scenario, settings={"basis.learn": 84} | keys)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "field.model"
    fitted().save(path)
    return path


def streamed(model, text, out, **options):
    """Run `netsim estimate MODEL -` in this process, and return the table."""
    source = out.with_name("input.txt")
    source.write_text(text)
    with source.open() as file, mock.patch.object(sys, "stdin", file):
        estimate(model, "-", out=out, **options)
    return pd.read_csv(out, index_col=0)


def as_file(model, text, out, **options):
    out.with_name("input.csv").write_text(text)
    estimate(model, str(out.with_name("input.csv")), out=out, **options)
    return pd.read_csv(out, index_col=0)


def as_long(readings):
    """The text of a long table, in which a gap has no row."""
    return readings.stack().dropna().rename_axis(["time", "node"]).rename("value").to_csv()


@pytest.mark.parametrize("spelling", [pd.DataFrame.to_csv, as_long], ids=["wide", "long"])
@examples(20)
@given(
    cuts=st.lists(st.floats(0, 1), max_size=3),
    left_out=st.sets(st.integers(0, 23), max_size=6),
    gaps=st.sets(st.tuples(st.integers(0, 23), st.integers(0, 5)), max_size=20),
    replayed=st.integers(0, 3),
    forms=st.lists(st.sampled_from([streamed, as_file]), min_size=4, max_size=4),
)
def test_a_stream_cut_and_resumed_anywhere_equals_the_file(
    model, tmp_path_factory, spelling, cuts, left_out, gaps, replayed, forms
):
    folder = tmp_path_factory.mktemp("cut")
    readings = NEW.copy()
    readings.iloc[8:, 2] = 10.0  # a sensor sticks, so that the flags have a memory too
    for place in gaps:
        readings.iloc[place] = np.nan
    header, *rows = spelling(readings.drop(NEW.index[list(left_out)])).splitlines(keepends=True)
    tables = {name: folder / f"{name}.csv" for name in ("std", "flags")}
    whole = {name: folder / f"whole-{name}.csv" for name in tables}
    expected = as_file(model, header + "".join(rows), folder / "whole.csv", **whole)
    ends = sorted({0, len(rows), *(round(cut * len(rows)) for cut in cuts)})
    for start, stop, form in zip(ends, ends[1:], forms, strict=False):
        text = header + "".join(rows[max(0, start - replayed) : stop])
        found = form(model, text, folder / "cut.csv", state=folder / "state", **tables)
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9)
    for name in tables:
        pd.testing.assert_frame_equal(pd.read_csv(tables[name]), pd.read_csv(whole[name]), rtol=1e-9)


LONG_HEADER, *LONG_ROWS = as_long(NEW).splitlines(keepends=True)


@pytest.mark.parametrize("form", [streamed, as_file])
@pytest.mark.parametrize("times", [NEW.index, pd.RangeIndex(100, 124)], ids=["dates", "numbers"])
def test_a_long_table_may_come_a_row_at_a_time(model, here, form, times):
    header, *rows = as_long(NEW.set_axis(times)[:3]).splitlines(keepends=True)
    for row in rows:
        found = form(model, header + row, here / "out.csv", state=here / "state")
    pd.testing.assert_frame_equal(found, as_file(model, header + "".join(rows), here / "whole.csv"), rtol=1e-9)


def test_a_header_within_one_time_leaves_it_one_reading(model, here):
    text = "".join([LONG_HEADER, *LONG_ROWS[:9], LONG_HEADER, *LONG_ROWS[9:]])
    expected = netsim.load_model(model).estimate(NEW).values
    assert streamed(model, text, here / "out.csv").to_numpy() == pytest.approx(expected)


def test_a_completed_row_is_not_written_twice_after_a_kill(model, here):
    streamed(model, "".join([LONG_HEADER, *LONG_ROWS[:9]]), here / "out.csv", state=here / "state")
    saved = (here / "state").read_bytes()
    for stop in (12, 30, None):  # each run is as if killed before it saved its state
        (here / "state").write_bytes(saved)
        found = streamed(model, "".join([LONG_HEADER, *LONG_ROWS[9:stop]]), here / "out.csv", state=here / "state")
    assert found.to_numpy() == pytest.approx(netsim.load_model(model).estimate(NEW).values)


def test_a_file_that_fails_puts_back_the_row_that_it_completed(model, here):
    as_file(model, "".join([LONG_HEADER, *LONG_ROWS[:9]]), here / "out.csv", state=here / "state")
    before = [(here / name).read_bytes() for name in ("out.csv", "state")]
    with pytest.raises(netsim.NetsimError, match="cannot be written"):
        rest = "".join([LONG_HEADER, *LONG_ROWS[9:]])
        as_file(model, rest, here / "out.csv", state=here / "state", map_=here / "out.csv/map.png")
    assert [(here / name).read_bytes() for name in ("out.csv", "state")] == before


def with_columns(**columns):
    return pd.concat([pd.DataFrame(columns), NEW.reset_index(drop=True)], axis=1).to_csv(index=False)


TIMES = NEW.index
SPELLINGS = {
    "date and hour": with_columns(date=TIMES.date, hour=TIMES.hour),
    "record numbers": with_columns(TIMESTAMP=TIMES, RECORD=range(24)),
    "another name for the time": with_columns(created_at=TIMES),
    "a row of units": "".join([HEADER, ",C,C,C,C,C,C\n", *ROWS]),
    "semicolons and decimal commas": NEW.to_csv(sep=";", decimal=","),
    "a long table": NEW.stack().rename_axis(["time", "node"]).rename("value").to_csv(),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_a_stream_reads_what_a_file_does(model, here, name):
    expected = netsim.load_model(model).estimate(NEW).values
    for form in (streamed, as_file):
        assert form(model, SPELLINGS[name], here / f"{form.__name__}.csv").to_numpy() == pytest.approx(expected)


def test_a_new_header_in_a_stream_is_followed(model, here):
    text = NEW[:10].to_csv() + NEW[10:].iloc[:, ::-1].to_csv()
    expected = netsim.load_model(model).estimate(NEW).values
    assert streamed(model, text, here / "out.csv").to_numpy() == pytest.approx(expected)


def test_one_bad_cell_is_a_gap(model, here, capsys):
    spoilt, with_gap = NEW.astype(object), NEW.copy()
    spoilt.iloc[3, 1], with_gap.iloc[3, 1] = "E42", np.nan
    expected = netsim.load_model(model).estimate(with_gap).values
    assert streamed(model, spoilt.to_csv(), here / "out.csv").to_numpy() == pytest.approx(expected)
    assert "E42" in capsys.readouterr().err


def test_a_new_stream_keeps_the_earlier_table(model, here):
    streamed(model, "".join([HEADER, *ROWS[:5]]), here / "out.csv")
    earlier = (here / "out.csv").read_bytes()
    assert len(streamed(model, "".join([HEADER, *ROWS[5:]]), here / "out.csv")) == 19
    assert (here / "out.1.csv").read_bytes() == earlier


def test_a_table_with_other_columns_is_not_added_to(model, here):
    streamed(model, "".join([HEADER, *ROWS[:5]]), here / "out.csv", state=here / "state")
    before = [(here / name).read_bytes() for name in ("out.csv", "state")]
    with pytest.raises(netsim.InputError, match=r"out\.csv"):
        streamed(model, "".join([HEADER, *ROWS[5:]]), here / "out.csv", state=here / "state", grid=2)
    assert [(here / name).read_bytes() for name in ("out.csv", "state")] == before


@pytest.mark.parametrize("link", [None, os.link, os.symlink])
def test_an_output_that_is_the_input_is_refused(model, here, link):
    log = here / "log.csv"
    log.write_text(NEW.to_csv())
    if link:
        link(log, here / "other.csv")
    with log.open() as file, mock.patch.object(sys, "stdin", file), pytest.raises(netsim.InputError, match="twice"):
        estimate(model, "-", out=here / "other.csv" if link else log)
    assert log.read_text() == NEW.to_csv()


def test_the_states_path_is_tried_before_the_first_row(model, here):
    (here / "file").touch()
    with pytest.raises(netsim.NetsimError, match="cannot be written"):
        streamed(model, NEW.to_csv(), here / "out.csv", state=here / "file/state")
    assert not (here / "out.csv").exists()


@pytest.mark.slow
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("readings", ["-", "new.csv"])
def test_a_full_disk_gets_one_line(model, here, readings):
    (here / "new.csv").write_text(NEW.to_csv())
    done = command("estimate", model, readings, "--out", "/dev/full", input=NEW.to_csv())
    assert (done.returncode, done.stderr) == (1, "error: /dev/full cannot be written: No space left on device.\n")


@pytest.mark.slow
def test_a_stream_that_is_killed_has_saved_its_state(model, here):
    loaded = netsim.load_model(model)
    arguments = ["estimate", model, "-", "--state", "state", "--out", "out.csv"]
    with subprocess.Popen([*NETSIM, *arguments], stdin=subprocess.PIPE, text=True, bufsize=1) as process:
        process.stdin.write("".join([HEADER, *ROWS[:10]]))
        last = TIMES[9].timestamp()
        wait_for(lambda: (here / "state").exists() and load_state(here / "state", loaded).seconds == last)
        process.send_signal(signal.SIGKILL)
    found = streamed(model, NEW.to_csv(), here / "out.csv", state=here / "state")
    assert found.to_numpy() == pytest.approx(loaded.estimate(NEW).values)


def test_a_log_that_begins_before_the_table_is_not_taken_again(model, here):
    streamed(model, "".join([HEADER, *ROWS[4:10]]), here / "out.csv", state=here / "state")
    found = streamed(model, NEW.to_csv(), here / "out.csv", state=here / "state")
    assert found.to_numpy() == pytest.approx(netsim.load_model(model).estimate(NEW[4:]).values)


def test_a_log_that_begins_again_at_its_midnight_gets_a_warning(model, here, capsys):
    day = NEW[12:18].to_csv()
    assert NEW.index[12].hour == 0
    for name in ("first.csv", "second.csv"):
        streamed(model, day, here / name, state=here / "state")
    assert "older than" in capsys.readouterr().err


@pytest.mark.parametrize("newline", [b"\r\n", b"\n"])
def test_a_row_that_was_cut_short_is_written_anew(model, here, newline):
    whole = streamed(model, NEW.to_csv(), here / "whole.csv")
    streamed(model, "".join([HEADER, *ROWS[:5]]), here / "out.csv", state=here / "state")
    cut = (here / "out.csv").read_bytes() + (here / "whole.csv").read_bytes().splitlines()[6][:30]
    (here / "out.csv").write_bytes(cut.replace(b"\r\n", newline))
    pd.testing.assert_frame_equal(streamed(model, NEW.to_csv(), here / "out.csv", state=here / "state"), whole)


def test_a_stream_says_what_it_may_have_lost(model, here, capsys):
    streamed(model, NEW.to_csv().rstrip()[:-2], here / "cut.csv")
    assert "may be cut short" in capsys.readouterr().err
    streamed(model, SPELLINGS["a long table"], here / "none.csv", settings=['signal.where={node="s9"}'])
    assert "no row meets signal.where" in capsys.readouterr().err


def test_a_model_does_not_take_the_place_of_a_pipe(model, here):
    os.mkfifo("pipe")
    with pytest.raises(netsim.InputError, match="device or a pipe"):
        netsim.load_model(model).save("pipe")
    assert (here / "pipe").is_fifo()
