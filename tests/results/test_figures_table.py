"""A row in the table of figures is all that a sweep needs to show one."""

import csv

import pytest

import netsim
from netsim.presentation.figures import FIGURES, Figure
from netsim.presentation.wording import overview
from tests.support.scenarios import small


@pytest.mark.slow
def test_a_new_row_reaches_the_terminal_the_files_and_the_report(here, monkeypatch):
    monkeypatch.setitem(FIGURES, "lost", Figure("lost messages", place="messages.lost"))
    scenario = small(
        {"report.metric": "lost", "run.rounds": 5, "run.trials": 1},
        faults=[{"kind": "loss", "probability": 0}],
        sweep={"faults.0.probability": [0, 1]},
    )
    sweep = netsim.run(scenario, out=here)
    assert [point.lost for point in netsim.load(here).points] == [0, 200]  # 5 rounds on 40 links
    assert [row["lost"] for row in csv.DictReader((here / "sweep.csv").read_text().splitlines())] == ["0", "200"]
    assert "lost messages 200" in overview(sweep.summary)[1]["1"]
    assert "lost messages against" in (here / "report.html").read_text()
    assert sweep.plot(metric="lost").lines[0].get_ydata().tolist() == [0, 200]
