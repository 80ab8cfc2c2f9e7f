"""Figures and a table for a paper."""

import re

import pytest

import netsim
from netsim.report.style import styled
from netsim.report.sweep_page import sweep_page
from tests.support.scenarios import decibels, predicted, small


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    swept = {"algorithm.step": [0.05, 0.8], "algorithm.kind": ["atc", "cta"]}
    scenario = predicted({"run.rounds": 900, "report.metric": "msd"}, sweep=swept)
    return netsim.run(scenario, out=tmp_path_factory.mktemp("sweep"), report=False)


@pytest.mark.slow
def test_figures_have_the_width_and_name_the_theory(sweep):
    netsim.write_report(sweep.folder, width=3.5, figures="svg")
    for name, theory in (("sweep-1", "steady state"), ("learning-curves", "theory")):
        text = (sweep.folder / f"figures/{name}.svg").read_text()
        assert 'width="252pt"' in text and f">exact {theory}<" in text and "MSD (dB)" in text


def test_lines_differ_without_their_colours_and_legends_fit(sweep):
    with styled(3.5):
        panels = {panel.name: panel.figure for panel in sweep_page(sweep).panels}
        for name, count in (("sweep-1", 2), ("learning-curves", 4)):
            figure = panels[name]
            figure.draw_without_rendering()
            lines = [line for line in figure.axes[0].lines if not line.get_gid() and line.get_linestyle() != "None"]
            assert len({(line.get_linestyle(), line.get_marker()) for line in lines}) == count
            assert figure.legends[0].get_window_extent().x0 >= 0


def test_the_table_has_the_figures_and_marks_what_has_not_settled(sweep):
    netsim.write_report(sweep.folder, table="latex")
    rows = [line.split(" & ") for line in (sweep.folder / "figures/table.tex").read_text().splitlines() if "&" in line]
    assert rows[0] == ["step size", "algorithm", "MSE (dB)", "predicted MSE (dB)", "MSD (dB)", r"predicted MSD (dB) \\"]
    for row, point in zip(rows[1:], sweep.points, strict=True):
        assert row[4].startswith(f"${decibels(point.msd):.2f}") and ("dagger" in row[4]) == (row[0] == "0.05")
        assert f"{decibels(1 + point.msd_ci95 / point.msd):.2f}" in row[4]


def test_a_title_stays_text_in_the_table(here):
    netsim.run(small({"report.title": r"[50%] \input{a_b} & $x"}), out="out", report=False)
    netsim.write_report("out", "out", table="latex", out="both.html")
    assert len(re.findall(r"^out", (here / "figures/table.tex").read_text(), re.MULTILINE)) == 2
    netsim.write_report("out", table="latex")
    assert r"{[}50\%] \textbackslash{}input\{a\_b\} \& \$x & atc" in (here / "out/figures/table.tex").read_text()


@pytest.mark.parametrize("options", [{"width": 0}, {"width": 252}, {"width": float("nan")}, {"table": "html"}])
def test_wrong_options_are_refused(sweep, options):
    with pytest.raises(netsim.InputError, match=next(iter(options))):
        netsim.write_report(sweep.folder, **options)
