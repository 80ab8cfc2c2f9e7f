"""The look of every figure, on a screen or in a paper, and the helpers that create and save figures."""

import io
import re
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.rcsetup import cycler
from matplotlib.ticker import EngFormatter, NullFormatter

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, RED, GREEN, ORANGE, PINK, SKY = COLOURS = ("#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9")
INK = "#1c2430"
GREY = "#9aa4b2"

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a $ in a label is a dollar
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "netsim",
    "pdf.fonttype": 42,
    "font.family": "sans-serif",
    "font.size": 10,
    "axes.prop_cycle": cycler(linestyle=["-", "--", ":", "-."]) * cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "grid.color": "#e8ebf0",
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "savefig.dpi": 150,
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.labelcolor", "ytick.labelcolor"), INK),
    **dict.fromkeys(("xtick.color", "ytick.color"), GREY),
}


_PAPER_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
    "legend.handlelength": 2.6,
    "legend.columnspacing": 1.0,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "lines.linewidth": 1.0,
    "lines.markersize": 3.5,
    "axes.edgecolor": INK,
    "savefig.dpi": 300,
    **dict.fromkeys(("xtick.color", "ytick.color"), INK),
}
_MARKERS = "os^Dv<>ph*"
_DASHES = ("-", "-.", ":")  # "--" is kept for the theory
_CHARACTERS_PER_INCH = 14  # in a paper's legend
_paper_width: ContextVar[float | None] = ContextVar("paper_width", default=None)


@contextmanager
def styled(paper_width: float | None = None) -> Iterator[None]:
    """Apply netsim's style to the figures that are made and saved in this block.

    Parameters
    ----------
    paper_width : float, optional
        In inches. Every figure is then this wide, with type for print, and its lines can be told apart in grey.
    """
    token = _paper_width.set(paper_width)
    try:
        with matplotlib.rc_context(_STYLE | (_PAPER_STYLE if paper_width else {})), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser sets the text, in its own fonts
            yield
    finally:
        _paper_width.reset(token)


def canvas(width: float = 10, height: float = 3.8, rows: int = 1) -> tuple[Figure, list[Axes]]:
    """Create a figure with rows of axes that share their x axis.

    Parameters
    ----------
    width, height : float, optional
        The size on a screen, in inches. For a paper, only their ratio counts.

    Returns
    -------
    figure : Figure
    axes : list of Axes
        From the top down.
    """
    if paper := _paper_width.get():
        aspect = float(np.clip(height / width, 0.66 if paper < 5 else 0.4, 0.95))
        width = paper
        height = max(min(paper * aspect, 5), 1.1 * rows)
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, list(figure.subplots(rows, sharex=True, squeeze=False)[:, 0])


def series(number: int, of_points: bool = False) -> dict[str, Any]:
    """Return Matplotlib's options, such as the colour, that set one line of a plot apart from the others.

    In a figure for a paper (see `styled`), the lines differ in marker and dashes too.

    Parameters
    ----------
    number : int
        The line's index, from 0.
    of_points : bool
        Whether it joins a few points that are each marked. Otherwise it is a curve, which a paper marks at intervals.
    """
    colour = COLOURS[number % len(COLOURS)]
    if not _paper_width.get():
        dashes = _DASHES[number // len(COLOURS) % len(_DASHES)]
        return {"color": colour, "linestyle": dashes} | ({"marker": "o", "markersize": 4} if of_points else {})
    look = {"color": colour, "linestyle": _DASHES[number % len(_DASHES)], "marker": _MARKERS[number % len(_MARKERS)]}
    return look if of_points else look | {"markevery": (0.05 + 0.03 * (number % 5), 0.15)}


def theory_of(line: Line2D) -> dict[str, Any]:
    """Return Matplotlib's options for the theory of a measured `line`: dashed, in its colour, with a white edge."""
    edge = withStroke(linewidth=2, foreground="white")  # or a noisy curve of that colour would hide it
    return {"color": line.get_color(), "linestyle": "--", "linewidth": 0.9, "path_effects": [edge], "zorder": 3}


def theory_key(**style: Any) -> Line2D:
    """Make the legend's one key for the theories of all lines."""
    line = Line2D([], [], color=INK, linestyle="--", linewidth=0.9)
    line.set(**style)
    return line


def add_legend(figure: Figure, columns: int, entries: Sequence[tuple[Any, str]] | None = None) -> None:
    """Put a legend of `columns` columns above the axes.

    In a figure for a paper (see `styled`), fewer columns are used if they do not fit, and the figure grows taller to
    hold the legend.

    Parameters
    ----------
    entries : sequence of (artist, str), optional
        By default, all that has a label on the first axes.
    """
    if entries is None:
        entries = list(zip(*figure.axes[0].get_legend_handles_labels(), strict=True))
    if not entries:
        return
    paper = _paper_width.get()
    handles = [handle for handle, _ in entries]
    labels = [
        textwrap.fill(label, int(_CHARACTERS_PER_INCH * (paper - 0.6))) if paper else label for _, label in entries
    ]
    for count in range(columns, 0, -1):
        legend = figure.legend(handles, [" "] * len(labels), loc="outside upper right", ncols=count)
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)  # Matplotlib would leave out one that begins with an underscore
        if not paper:
            return
        box = legend.get_window_extent()
        if count == 1 or box.width / figure.dpi <= paper - 0.15:
            figure.set_figheight(figure.get_figheight() + box.height / figure.dpi)
            return
        legend.remove()


def logarithmic_x(axes: Axes) -> None:
    """Make the x axis logarithmic, with plain labels such as "10 k". The default ones need math text, which is off."""
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter(EngFormatter(sep=" "))
    axes.xaxis.set_minor_formatter(NullFormatter())


def short(text: str, most: int = 40) -> str:
    """Cut a label to `most` characters, ending in "…" if cut. Control and invalid characters become spaces."""
    clean = re.sub("[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]", " ", text)
    return clean if len(clean) <= most else clean[: most - 1] + "…"


def encode(figure: Figure, kind: str) -> bytes:
    """Render a figure as "svg", "pdf" or "png". No date is stored, so the same figure gives the same bytes."""
    undated: dict[str, dict[str, Any]] = {
        "svg": dict.fromkeys(("Date", "Creator", "Format", "Type")),
        "pdf": {"CreationDate": None},
    }
    buffer = io.BytesIO()
    if kind == "svg" and (layout := figure.get_layout_engine()):
        # Laid out here, the figure is drawn once. `savefig` would draw it a second time, only to lay it out.
        layout.execute(figure)
        figure.set_layout_engine(None)
    figure.savefig(buffer, format=kind, metadata=undated.get(kind))
    return buffer.getvalue()
