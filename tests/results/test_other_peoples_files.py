"""What a result folder or a scenario from someone else can and cannot do."""

import json
import os
import shutil
import sys

import pytest

import netsim
from netsim.planning import prepare
from netsim.readers.source import InputFile
from netsim.scenario.references import find_all
from netsim.scenario.saving import files_to_read
from tests.support.recordings import drawn, with_prior
from tests.support.scenarios import small


@pytest.fixture
def theirs(here):
    netsim.run(small({"run.rounds": 10}), out="theirs", report=False)
    (here / "mine").mkdir()
    (here / "mine/notes.txt").write_text("mine")
    yield here / "theirs"
    assert [(each.name, each.read_text()) for each in (here / "mine").iterdir()] == [("notes.txt", "mine")]


def test_links_are_not_written_through(theirs):
    (theirs / ".report.html.partial").symlink_to("../mine/notes.txt")
    (theirs / "report.html").symlink_to("../mine")
    assert netsim.write_report("theirs").read_text().startswith("<!")
    (theirs / "figures").symlink_to("../mine")
    for options in ({"figures": "svg"}, {"table": "latex", "out": "theirs/other.html"}):
        with pytest.raises(netsim.InputError, match="figures is a link"):
            netsim.write_report("theirs", **options)


@pytest.mark.parametrize("name", ["summary.json", "curves.csv", "drawing.npz", "events.jsonl", "scenario.toml"])
def test_links_and_pipes_are_not_read(theirs, name):
    shutil.move(theirs / name, "outside")
    (theirs / name).symlink_to("../outside")
    with pytest.raises(netsim.InputError, match=f"{name} is a link"):
        netsim.write_report("theirs")
    (theirs / name).unlink()
    os.mkfifo(theirs / name)
    with pytest.raises(netsim.InputError, match="not an ordinary file"):
        netsim.write_report("theirs")


def test_a_measures_name_is_no_path(theirs):
    summary, curves = json.loads((theirs / "summary.json").read_text()), (theirs / "curves.csv").read_text()
    (theirs / "summary.json").write_text(json.dumps(summary | {"measures": {"/../../../mine/x": 1}}))
    (theirs / "curves.csv").write_text(curves.replace("msd_ci95", "/../../../mine/x"))
    with pytest.raises(netsim.InputError, match="cannot be the name of a measure"):
        netsim.write_report("theirs", figures="svg")


@pytest.mark.parametrize("folder", ["../theirs", "absolute", "link"])
def test_a_sweeps_points_lie_inside_it(theirs, here, folder):
    netsim.run(small({"run.rounds": 10}, sweep={"seed": [1]}), out="sweep", report=False)
    (here / "sweep/link").symlink_to(theirs)
    summary = json.loads((here / "sweep/summary.json").read_text())
    summary["points"][0]["folder"] = str(theirs) if folder == "absolute" else folder
    (here / "sweep/summary.json").write_text(json.dumps(summary))
    with pytest.raises(netsim.InputError, match="outside"):
        netsim.load("sweep")


@pytest.mark.parametrize(("name", "content"), [("scenario.toml", "oops oops"), ("scenario.toml", "basis = 3")])
def test_a_damaged_file_is_called_so(theirs, name, content):
    (theirs / name).write_text(content)
    with pytest.raises(netsim.InputError, match="missing or damaged"):
        netsim.write_report("theirs")


@pytest.mark.slow
def test_a_report_imports_nothing(theirs):
    (theirs / "planted.py").write_text("raise SystemExit")
    (theirs / "scenario.toml").write_text('[algorithm]\nkind = "planted:Rule"\n')
    netsim.write_report("theirs")
    assert "planted" not in sys.modules


@pytest.mark.parametrize(
    "name", ["os:mkdir", "os.path:join", "helper:mkdir", "helper:Path", "netsim.api:Path", "this:s"]
)
def test_a_scenario_cannot_call_the_standard_library(here, name):
    (here / "helper.py").write_text("from os import mkdir\nfrom pathlib import Path\n")
    (here / "os.py").write_text("")
    (here / "s.toml").write_text(
        f'graph = "ieee14"\nbasis.bandwidth = 3\nsampling = {{ method = "{name}", options.path = "made" }}\n'
    )
    with pytest.raises(netsim.InputError, match="standard library"):
        netsim.plan("s.toml")
    assert not (here / "made").exists() and "this" not in sys.modules


@pytest.mark.parametrize("sweep", [{}, {"algorithm.step": [0.1, 0.2]}])
def test_a_run_copies_only_what_it_read(here, sweep):
    (here / "private.txt").write_text("secret")
    (here / "edges.csv").write_text("source,target\na,b\nb,c\n")
    tables = {"graph": {"file": "edges.csv"}, "network": {"file": "private.txt"}, "algorithm": {"kind": "lms"}}
    netsim.run(small({"basis.bandwidth": 1}, sweep=sweep, **tables), out="out", report=False)
    assert [each.name for each in (here / "out").glob("**/inputs/*")] == ["edges.csv"]
    (here / "private.txt").unlink()
    assert netsim.run("out", out="out", resume=True, report=False).status == "done"


@pytest.mark.parametrize("method", ["all", "probabilistic"])
@pytest.mark.parametrize(("kind", "prior"), [("lms", False), ("atc", False), ("atc", True)])
def test_the_files_to_read_are_those_that_planning_opens(here, method, kind, prior):
    (here / "v.csv").write_text("".join(f"{node},0.5\n" for node in range(24)))
    (here / "e.csv").write_text("".join(f"{node},{node + 1}\n" for node in range(23)))
    keys = ("signal.noise_variance", "sampling.probability", "sampling.max_probability", "algorithm.step")
    settings = {key: {"file": "v.csv"} for key in keys} | {"network.file": "e.csv", "algorithm.kind": kind}
    sampling = {"method": method, "target_rate": 0.9, "target_mse": 1}
    scenario = with_prior(drawn(40), settings | {"basis.prior": prior, "basis.bandwidth": 2}, sampling=sampling)
    netsim.planning.design_problem(prepare(scenario))
    assert files_to_read(scenario) == {file for file in find_all(scenario.document(), InputFile) if file._data}
