"""Every example in the docs runs, in its page's order. A block with a title is a file for the later ones."""

import json
import re
import shlex
import tomllib

import pytest
from typer.testing import CliRunner

import netsim
from netsim.cli.commands import app
from tests.support.scenarios import ROOT, data, small
from tools.make_key_tables import key_tables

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
        arguments += ["--actors", "0", "--set", "run.theory_seconds=0.1"]
        if arguments[1].startswith("chapter/"):  # a part of a long sweep shows that the command works
            for key, values in netsim.load_scenario(arguments[1]).sweep.items():
                arguments += ["--set", f"{key}={json.dumps(values[0])}"] * (len(values) > 4)
    outcome = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.output


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if "```" in page.read_text()], ids=lambda page: page.name)
def test_the_examples(page, here):
    names = {}
    if page.name == "README.md":  # it speaks of the tutorial's two files
        exec(BLOCK.search((ROOT / "docs" / "tutorial.md").read_text())[3], {})
    for language, title, text in BLOCK.findall(page.read_text()):
        if title:
            (here / title).write_text(text)
        elif language == "python":
            exec(text, names)
        elif language == "toml":
            assert netsim.run(small(**tomllib.loads(text))).status == "done"
        elif language != "text":  # recipes for other people's clusters
            assert language == "sh"
            for line in text.splitlines():
                if not ELSEWHERE.search(line):
                    run_command(line)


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
