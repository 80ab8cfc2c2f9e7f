"""Every example in the docs runs, in its page's order, and prints the lines of the "Output" block that follows it.

A block with any other title is a file for the later ones.
"""

import itertools
import json
import re
import shlex
import tomllib

import numpy as np
import pytest
from typer.testing import CliRunner

import netsim
from netsim.cli.commands import app
from tests.support.scenarios import ROOT, data, small
from tools.make_key_tables import key_tables

pytestmark = pytest.mark.usefixtures("shared_planning")

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
# These install, build or need other machines. The tests in agents/ run their netsim commands.
ELSEWHERE = re.compile(r"^(make|pip|docker|export|mkdir|python -m benchmarks)\b|netsim cluster|--address")


def run_command(line):
    program, *arguments = shlex.split(line, comments=True)
    assert program == "netsim"
    if "signal.file=PATH" in arguments:
        arguments[arguments.index("signal.file=PATH")] = f"signal.file={data('brain/seizure3_ictal.mat')}"
    if arguments[0] == "run":
        arguments += ["--actors", "0", *["--set", "run.theory_seconds=0.1"] * ("exits with" not in line)]
        if arguments[1].startswith("chapter/"):  # a part of a long sweep shows that the command works
            for key, values in netsim.load_scenario(arguments[1]).sweep.items():
                arguments += ["--set", f"{key}={json.dumps(values[0])}"] * (len(values) > 4)
    if arguments[:2] == ["run", "fair-comparison"]:  # a brief study shows that the command works
        arguments += ["--set", "study.seeds=2", "--set", "study.tuning_seeds=1", "--set", "study.evaluations=3"]
        arguments += ["--set", "run.rounds=240"]
    if arguments[:2] == ["stress", "weakest-node"]:  # the screen puts the worst first
        arguments += ["--set", "stress.max_evaluations=2"]
    outcome = CliRunner().invoke(app, arguments, catch_exceptions=False)
    stated = re.search(r"# exits with (\d)", line)
    assert outcome.exit_code == (int(stated[1]) if stated else 0), outcome.output
    return outcome.stdout


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if "```" in page.read_text()], ids=lambda page: page.name)
def test_the_examples(page, here, capsys):
    names, printed = {}, ""
    if page.name == "README.md":  # it speaks of the tutorial's two files
        exec(BLOCK.search((ROOT / "docs" / "tutorial.md").read_text())[3], {})
    for language, title, text in BLOCK.findall(page.read_text()):
        if title == "Output":
            assert [line for line in text.splitlines() if line not in printed] == [], printed
        elif title:
            (here / title).write_text(text)
        elif language == "python":
            exec(text, names)
            printed = capsys.readouterr().out
        elif language == "toml":
            assert netsim.run(small(**tomllib.loads(text))).status == "done"
        elif language != "text":  # recipes for other people's clusters
            assert language == "sh"
            printed = "".join(run_command(line) for line in text.splitlines() if not ELSEWHERE.search(line))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_an_example_that_prints_shows_its_output(page):
    blocks = BLOCK.findall(page.read_text())
    for (language, _, text), (_, title, _) in itertools.pairwise([*blocks, ("", "", "")]):
        assert title == "Output" or not (language == "python" and "print(f" in text), text


def table_after(words, page):
    """The cells of the first table after these words, without its header."""
    text = (ROOT / "docs" / page).read_text().replace("−", "-")
    rows = re.search(r"(^\|.*\n)+", text[text.index(words) :], re.MULTILINE)[0].splitlines()[2:]
    return [[cell.strip() for cell in row.split("|")[1:-1]] for row in rows]


@pytest.mark.slow
def test_the_table_of_road_traffic():
    scenarios = ["chapter/2-road-landmarks"] * 2 + ["chapter/2-road-traffic"] * 2
    for scenario, (_, bandwidth, *cells) in zip(scenarios, table_after("## 2. Road", "chapter.md"), strict=True):
        if "landmarks" in scenario and bandwidth == "40":  # three designs of five seconds each
            continue
        # With the size set, the sweep's map is that of one of its points, and needs no design of its own.
        settings = {"basis.bandwidth": int(bandwidth), "sampling.size": "bandwidth", "sampling.polish": True}
        nmse = netsim.run(scenario, actors=0, settings=settings).nmse
        assert [f"{10 * np.log10(each):.1f}" for each in nmse] == cells


@pytest.mark.slow
def test_the_chapters_rounding_cannot_recover_the_landmarks():
    for criterion in "ADE":
        settings = {"sweep": {}, "basis.bandwidth": 10, "sampling.size": 10, "sampling.criterion": criterion}
        plan = netsim.plan("chapter/2-road-landmarks", settings=settings)
        assert np.linalg.matrix_rank(plan.basis[plan.probability > 0], tol=1e-8) < 10
        with pytest.raises(netsim.InputError, match="cannot recover"):
            netsim.plan("chapter/2-road-landmarks", settings=settings | {"sampling.require_recovery": True})


@pytest.mark.slow
def test_the_table_of_joules():
    shipped = netsim.load_scenario("worth-it").sweep
    rules = {table["kind"]: table for table in shipped["algorithm"]}
    for sensors, *cells in table_after("the joules of", "radios.md"):
        for kind, cell in zip(("atc", "diffusion-kalman", "flood", "collect"), cells, strict=True):
            settings = {"sweep": {}, "faults": [], "algorithm": rules[kind], "sampling.size": int(sensors)}
            wakes = [settings | {"radio.wake_seconds": wake} for wake in (0, 0.0011, 0.0022)]
            joules = [netsim.plan("worth-it", settings=each).energy.by_node.sum() for each in wakes]
            assert ", ".join(f"{each:.0f}" for each in joules) == cell


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links(page):
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\((?!http)(\S+?)\)", page.read_text())):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


def test_the_tables_of_keys_are_those_of_the_schema():
    assert (ROOT / "docs" / "keys.md").read_text() == key_tables(), "Run tools/make_key_tables.py."
