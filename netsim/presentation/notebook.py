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


class Shown:
    """For a class that has a `summary`."""

    def _overview(self) -> tuple[str, dict[str, str]]:
        summary = self.summary  # type: ignore[attr-defined]
        title, facts = overview(summary)
        shown = dict(islice(facts.items(), _MOST_FACTS)) | (
            {"…": f"{len(facts) - _MOST_FACTS:,} more"} if len(facts) > _MOST_FACTS else {}
        )
        shown |= {f"Warning {number}": text for number, text in enumerate(summary.get("warnings", ())[:3], 1)}
        return title, {name: text if len(text) < 300 else f"{text[:299]}…" for name, text in shown.items()}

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


def frame(columns: Mapping[str, Any]) -> "pandas.DataFrame":
    """The first column is the index."""
    import pandas

    return pandas.DataFrame(dict(columns)).set_index(next(iter(columns)))


def axes_or_new(axes: "Axes | None") -> "Axes":
    if axes is not None:
        return axes
    from matplotlib import pyplot

    return pyplot.subplots()[1]


def in_db(values: Array) -> Array:
    return np.asarray(decibels(np.where(np.isfinite(values) & (values > 0), values, np.nan)))


def as_text(label: str) -> str:
    """Matplotlib would set what stands between two dollars as a formula."""
    return label.replace("$", r"\$")
