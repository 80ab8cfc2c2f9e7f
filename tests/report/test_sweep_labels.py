"""A sweep's figure and a recording's axis say what they show."""

import itertools
from datetime import datetime, timedelta

import networkx as nx
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import netsim
from netsim.report.time_axis import time_ticks
from tests.support.scenarios import small


def test_a_sweeps_line_runs_from_left_to_right():
    sweep = netsim.run(small(sweep={"algorithm.step": [0.2, 0.4, 0.8, 0.1]}))
    x, y = sweep.plot(Figure().subplots()).lines[0].get_data()
    assert x.tolist() == [0.1, 0.2, 0.4, 0.8] and 10 ** (y / 10) == pytest.approx(sweep.mse[[3, 0, 1, 2]])


def test_swept_objects_can_be_told_apart():
    path, star = nx.path_graph(14), nx.star_graph(13)
    scenario = small(graph=nx.cycle_graph(14), sweep={"network": [path, star], "algorithm.step": [0.1, 0.2]})
    expected = ["graph.json #1"] * 2 + ["graph.json #2"] * 2
    assert [point.settings["network"] for point in netsim.run(scenario).points] == expected
    assert [point["settings"]["network"] for point in netsim.plan(scenario).summary["points"]] == expected


@pytest.mark.parametrize(
    ("form", "minutes"),
    [
        ("%Y-%m-%d %H:%M:%S", 15),
        ("%Y-%m-%dT%H:%M:%S+05:30", 15),
        ("%d/%m/%Y %H:%M", 60),
        ("%Y-%m-%d", 1440),
        ("%H:%M:%S", 1),
        ("reading of %A, %d %B at %H hours and %M", 15),
    ],
)
def test_time_labels_are_round_and_do_not_overlap(form, minutes):
    moments = [datetime(2024, 1, 1, 3) + step * timedelta(minutes=minutes) for step in range(480)]
    readings, labels = time_ticks([moment.strftime(form) for moment in moments])
    figure = Figure((7, 2))
    axes = figure.subplots()
    axes.set_xlim(1, 480)
    axes.set_xticks(readings, labels)
    FigureCanvasAgg(figure).draw()
    boxes = [label.get_window_extent() for label in axes.get_xticklabels()]
    assert len(boxes) >= 2 and all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))
    if not form.startswith("reading"):
        assert all(moments[reading - 1].minute == 0 for reading in readings)
    if minutes == 15 and form.startswith("%Y"):
        assert all(moments[reading - 1].hour == 0 for reading in readings)
