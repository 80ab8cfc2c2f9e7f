"""The reports, in a real browser."""

import shutil
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import netsim
from netsim.results.writing import write_result, write_scenario
from netsim.scenario.saving import save_scenario
from tests.support.fake_live import run_live
from tests.support.recordings import drawn, with_prior
from tests.support.scenarios import decibels, small

OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        pytest.skip("there is no Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=OFFLINE)


@pytest.fixture
def visit(browser, here):
    page, trouble = browser.new_page(), []
    page.on("pageerror", trouble.append)
    page.on("dialog", trouble.append)
    page.on("request", lambda request: request.url.startswith(("file:", "data:")) or trouble.append(request.url))
    yield lambda path: page.goto((here / path).as_uri()) and page
    page.close()
    assert not trouble


@pytest.mark.slow
def test_a_runs_report(visit):
    crash = {"kind": "crash", "nodes": [1, 8, 12], "state": "lost", "from": 500, "until": 600}
    result = netsim.run(small({"run.rounds": 1000, "report.centralised": True}, faults=[crash]), out="out")
    page = visit("out/report.html")
    assert f"{decibels(result.mse):.2f} dB".replace("-", "−") in page.inner_text("#headlines")
    for part in (
        "measured",
        "theory",
        "centralised",
        "confidence-band",
        "processing-graph svg",
        "communication-graph svg",
        "node-errors svg",
    ):
        assert page.locator(f"#{part}").bounding_box()["width"] > 200
    (impact,) = result.summary["faults"]
    assert impact["mse_before"] == pytest.approx(result.curves.mse[450:500].mean())
    assert result.curves.mse[601 : 601 + impact["recovery_rounds"]].max() > 2 * impact["mse_before"]
    assert f"recovered in {impact['recovery_rounds']} rounds" in page.inner_text("#faults")
    assert 'name = "ieee14"' in page.inner_text("#scenario")


@pytest.mark.slow
def test_the_reports_of_a_run_and_a_sweep_with_a_radio(visit):
    scenario = small({"signal.drift": 0.02}, radio={"profile": "cc2420", "battery": 0.3})
    result = netsim.run(scenario, out="run")
    page = visit("run/report.html")
    assert f"{result.summary['energy']['lifetime']:.0f} rounds" in page.inner_text("#headlines")
    for part in ("energy-map svg", "alive", "error-by-energy svg"):
        assert page.locator(f"#{part}").bounding_box()["width"] > 200

    sweep = {"algorithm.kind": ["atc", "collect"], "radio.idle_power": [0, 0.1]}
    netsim.run(scenario, out="sweep", settings={"sweep": sweep, "radio.battery": 100})
    page = visit("sweep/report.html")
    assert "energy (J)" in page.text_content("#error-by-total-energy svg") and "lifetime" in page.inner_text("#points")
    assert "mathdefault" not in page.content()  # as in the default labels of a logarithmic axis


@pytest.mark.slow
def test_a_live_runs_report(visit, here):
    scenario = small({"run.tick": 1}, graph=nx.cycle_graph(["<script>alert(1)</script>", "$a_$", *"bcdef"]))
    result = run_live(scenario, np.arange(7), lost=0.2, late=0.2, stalls=0.05, dies=0.01)
    write_scenario(here, save_scenario(scenario))
    write_result(here, result)
    page, links = visit(netsim.write_report(here)), netsim.load(here).links
    worst = np.argmax((links.lost + links.late) / links.sent)
    assert page.locator("#worst-links td").all_inner_texts()[:4] == [
        links.sender[worst],
        links.receiver[worst],
        str(links.sent[worst]),
        f"{links.lost[worst] / links.sent[worst]:.1%}",
    ]
    assert all(page.locator(f"#{part} svg").bounding_box()["width"] > 200 for part in ("links", "overruns"))
    assert f"{result.summary['live']['overrun']} by overruns" in page.inner_text("#facts")


@pytest.mark.slow
def test_a_recordings_report_leads_with_the_held_out_error(visit):
    later = netsim.run(with_prior(drawn()), out="out").summary["recording"]["held_out"]
    page = visit("out/report.html")
    figures = page.locator("#headlines .figure").all_inner_texts()
    assert (
        figures[:2] == [f"{later['rmse']:.3g}", f"{later['mean_rmse']:.3g}"] and f"{later['coverage']:.1%}" in figures
    )
    assert page.locator("#recording #error-band").count() == 4
    assert all(page.locator(f"#{name} svg").is_visible() for name in ("error-map", "error-by-sensors", "coverage"))


def test_a_sweeps_figures_are_fit_for_a_paper(here):
    from netsim.report.sweep_page import sweep_page

    sweep = {"faults.0.probability": [0.1, 0.3], "algorithm.step": [0.5, 60]}
    page = sweep_page(
        netsim.run(small(faults=[{"kind": "loss", "probability": 0}], sweep=sweep), out="out", report=False)
    )
    figures = {panel.name: panel.figure for panel in page.panels}
    assert figures["sweep-1"].axes[0].get_xlabel() == "loss probability"
    (axes,), (legend,) = figures["learning-curves"].axes, figures["learning-curves"].legends
    assert axes.get_ylim()[1] < 40 and not axes.patches
    assert legend.get_texts()[1].get_text() == "loss probability 0.1, step size 60 (diverged)"


@pytest.mark.slow
def test_the_error_is_drawn_against_what_was_sent_where_that_varies(visit):
    netsim.run(small(sweep={"algorithm.trigger": [0.01, 0.1]}), out="out")
    page = visit("out/report.html")
    assert (
        "bytes sent in a trial" in page.text_content("#error-by-bytes")
        and page.locator("#error-by-messages svg").is_visible()
    )


@pytest.mark.slow
def test_the_slider_changes_the_map(visit):
    netsim.run(small({"run.rounds": 100}, faults=[{"kind": "crash", "nodes": [3], "from": 40, "until": 60}]), out="out")
    page, pictures = visit("out/report.html"), set()
    for place, text in [("0", "Round 0 "), ("50", "crash"), ("100", "Round 100 ")]:
        page.fill("#replay input", place)
        assert text in page.inner_text("#replay output")
        pictures.add(page.evaluate("document.querySelector('canvas').toDataURL()"))
    assert len(pictures) == 3 and "crash" not in page.inner_text("#replay output")


@pytest.mark.slow
def test_labels_stay_text(visit, here):
    labels = ["</script><script>alert(1)</script>", "$x^$ & $", "<img src=//x>", "_\x07", "東京"]
    graph = nx.relabel_nodes(nx.path_graph(5), dict(enumerate(labels)))
    tables = {"signal": {"file": np.ones((80, 5))}, "sampling": {"method": "given", "nodes": labels[2:]}}
    netsim.run(small({"report.title": "<b>mine</b>"}, graph=graph, **tables), out="out")
    page = visit("out/report.html")
    assert page.inner_text("h1") == "<b>mine</b>" and page.locator("img").count() == 0
    assert all(label in page.text_content("#recording") for label in labels[:2])
    netsim.write_report("out", figures="svg")
    assert "$x^$ & $" in "".join(ElementTree.parse(here / "out/figures/node-errors.svg").getroot().itertext())


@pytest.mark.slow
def test_a_sweep_and_a_comparison(visit):
    netsim.run(small(sweep={"algorithm.step": [0.2, 0.8, 99], "network.combination": ["uniform", "median"]}), out="out")
    page = visit("out/report.html")
    assert "combination median" in page.text_content("#sweep-1") and "diverged" in page.inner_text("#points")
    page = visit(netsim.write_report("out/points/0000", "out/points/0003"))
    assert page.inner_text("#differences table").split()[3:] == [
        "network.combination",
        "uniform",
        "median",
        "algorithm.step",
        "0.2",
        "0.8",
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        {"algorithm.step": 1e100},
        {"signal.noise_variance": 0, "signal.coefficients": [0, 0, 0], "algorithm.start": "zero"},
        {"graph": {"generator": "path", "nodes": 1}, "basis.bandwidth": 1, "run.rounds": 1, "run.trials": 1},
        {"signal.complex": True, "algorithm.kind": "l1", "run.rounds": 2},
    ],
)
def test_odd_runs_still_get_a_report(visit, change):
    status = netsim.run(small(change), out="out").status
    assert visit("out/report.html").inner_text("header p").endswith(status)
