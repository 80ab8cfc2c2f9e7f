"""The look of every figure, and the parts that a page is made of."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, RED, GREEN, ORANGE, PINK, SKY = COLOURS = ("#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9")
INK, GREY = "#1c2430", "#9aa4b2"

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


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser sets the text, in its own fonts
        yield


def canvas(width: float = 10, height: float = 3.8, rows: int = 1) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, list(figure.subplots(rows, sharex=True, squeeze=False)[:, 0])


def short(text: str, most: int = 40) -> str:
    """A label that fits a figure, without the control characters that XML forbids."""
    clean = re.sub("[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]", " ", text)
    return clean if len(clean) <= most else clean[: most - 1] + "…"


def encode(figure: Figure, kind: str) -> bytes:
    undated: dict[str, dict[str, Any]] = {
        "svg": dict.fromkeys(("Date", "Creator", "Format", "Type")),
        "pdf": {"CreationDate": None},
    }
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, metadata=undated.get(kind))
    return buffer.getvalue()


@dataclass
class Panel:
    name: str  # of the element, and of the file that the figure is saved in
    title: str
    caption: str = ""
    figure: Figure | None = None
    half: bool = False
    header: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)

    @property
    def svg(self) -> str:
        text = encode(self.figure, "svg").decode() if self.figure else "<svg"
        return text[text.index("<svg") :]


@dataclass
class Page:
    title: str
    subtitle: str
    panels: list[Panel]
    headlines: list[tuple[str, str, str]] = field(default_factory=list)  # name, figure, remark
    warnings: list[str] = field(default_factory=list)
    replay: dict[str, Any] | None = None
    scenario: str = ""
    repeating: str = "Running it repeats the run."
