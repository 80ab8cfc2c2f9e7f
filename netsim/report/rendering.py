"""Drawing a page's figures as SVG, which takes most of a report's time, on several cores."""

import multiprocessing
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor

from netsim.report.parts import Panel
from netsim.report.style import add_legend, canvas, encode, styled

_MOST_PROCESSES = 4

_inherited: list[Panel] = []  # in a forked process: the panels, which would take too long to pickle


def rehearse() -> None:
    """Draw a small figure and discard it, so that the first real one finds the fonts and the backend loaded."""
    with styled():
        figure, (axes,) = canvas()
        axes.plot([0, 1], label="line")
        axes.fill_between([0, 1], [0, 1])
        figure.colorbar(axes.scatter([0, 1], [0, 1], c=[0, 1]))
        add_legend(figure, 1)
        encode(figure, "svg")


def _svg_of(number: int) -> str:
    return _inherited[number].svg


def render_in_parallel(panels: Sequence[Panel], processes: int) -> None:
    """Fill in the `svg` of the `panels` in up to so many forked `processes`. This process must have no other thread."""
    drawn = [panel for panel in panels if panel.draw][::-1]  # the last are usually the slowest
    processes = min(processes, len(drawn), _MOST_PROCESSES)
    if processes > 1:
        with ProcessPoolExecutor(processes, multiprocessing.get_context("fork"), _inherited.extend, (drawn,)) as pool:
            for panel, svg in zip(drawn, pool.map(_svg_of, range(len(drawn))), strict=True):
                panel.svg = svg
    else:
        for panel in drawn:
            _ = panel.svg  # here, as the template would hide the cause of an error
