"""How plans and results show themselves in Python: as short text, as HTML, as pandas frames, and on Matplotlib axes."""

from collections.abc import Mapping
from html import escape
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from netsim.arrays import Array, decibels
from netsim.presentation.wording import aligned, overview

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

_MOST_FACTS = 20
_MOST_WARNINGS = 3
_LONGEST_FACT = 300  # characters


class Shown:
    """A mixin that shows an object's `summary` as text in a terminal, and as a table in a notebook."""

    def _overview(self) -> tuple[str, dict[str, str]]:
        """Return the title of `self.summary`, and its lines of text by heading, followed by its first warnings.

        The number of lines and the length of each are cut to fit a screen.
        """
        summary = self.summary  # type: ignore[attr-defined]
        title, facts = overview(summary)
        shown = dict(islice(facts.items(), _MOST_FACTS))
        if len(facts) > _MOST_FACTS:
            shown["…"] = f"{len(facts) - _MOST_FACTS:,} more"
        for number, text in enumerate(summary.get("warnings", ())[:_MOST_WARNINGS], 1):
            shown[f"Warning {number}"] = text
        return title, {name: _truncated(text) for name, text in shown.items()}

    def __repr__(self) -> str:
        title, facts = self._overview()
        return aligned(f"{type(self).__name__} of {title}", facts)

    def _repr_html_(self) -> str:
        title, facts = self._overview()
        left = 'style="text-align: left"'
        rows = "".join(
            f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(text)}</td></tr>" for name, text in facts.items()
        )
        return f"<table><caption {left}><b>{escape(title)}</b></caption>{rows}</table>"


def _truncated(text: str) -> str:
    return text if len(text) < _LONGEST_FACT else f"{text[: _LONGEST_FACT - 1]}…"


def frame(columns: Mapping[str, Any]) -> "pandas.DataFrame":
    """Build a pandas frame from named columns, with the first as its index."""
    import pandas

    return pandas.DataFrame(dict(columns)).set_index(next(iter(columns)))


def axes_or_new(axes: "Axes | None") -> "Axes":
    """Return the given Matplotlib axes, or those of a new pyplot figure."""
    if axes is not None:
        return axes
    from matplotlib import pyplot

    return pyplot.subplots()[1]


def in_db(values: Array) -> Array:
    """Convert powers to decibels for plotting. A value that is not finite and positive becomes NaN."""
    return np.asarray(decibels(np.where(np.isfinite(values) & (values > 0), values, np.nan)))


def as_text(label: str) -> str:
    """Escape a label's dollar signs, between which Matplotlib would otherwise set a formula."""
    return label.replace("$", r"\$")
