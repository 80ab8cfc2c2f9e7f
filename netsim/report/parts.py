"""The parts of a report's page, which `templates/report.html` renders."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from matplotlib.figure import Figure

from netsim.report.latex import TableRow
from netsim.report.style import encode

Headline = tuple[str, str, str]  # a name, a value and a remark


@dataclass
class Panel:
    """One section of a page: a figure, or else some text to copy, or else a table.

    Attributes
    ----------
    name : str
        The ID of its HTML element, and the name of the file that its figure is saved in.
    draw : callable or None
        Makes the figure. It is called only when that is needed.
    half : bool
        Whether it takes half of the page's width.
    header : list of str
        The table's column headings, if any.
    rows : list of list of str
        The table's cells.
    text : str
        Is shown as it is, in a fixed width.
    """

    name: str
    title: str
    caption: str = ""
    draw: Callable[[], Figure] | None = None
    half: bool = False
    header: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    text: str = ""

    @cached_property
    def figure(self) -> Figure | None:
        """The figure, in the style that is in force when it is first asked for."""
        return self.draw() if self.draw else None

    @cached_property
    def svg(self) -> str:
        """The figure as an `<svg>` element, without the XML prologue."""
        text = encode(self.figure, "svg").decode() if self.figure else "<svg"
        return text[text.index("<svg") :]


@dataclass
class Page:
    """The content of a report.

    Attributes
    ----------
    headlines : list of (str, str, str)
        The cards at the top, each with a name, a value and a remark.
    replay : dict or None
        The data for the animated map, from `replay_data`.
    scenario : str
        The scenario as TOML, which is shown at the end.
    repeating : str
        The sentence above the scenario that says how to repeat the run.
    row_header : list of str
        The headings of the LaTeX table's first columns, which name its rows.
    rows : list of TableRow
        The rows of the LaTeX table.
    latex : str
        Or that table itself, if its rows are not runs.
    """

    title: str
    subtitle: str
    panels: list[Panel]
    headlines: list[Headline] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    replay: dict[str, Any] | None = None
    scenario: str = ""
    repeating: str = "Running it repeats the run."
    row_header: list[str] = field(default_factory=list)
    rows: list[TableRow] = field(default_factory=list)
    latex: str = ""
