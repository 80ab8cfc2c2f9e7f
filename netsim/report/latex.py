"""The metrics of runs or of a sweep as a LaTeX table, which needs no LaTeX package."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from netsim.presentation.figures import figure_of
from netsim.presentation.metrics import axis_label, batteries_ran_out, metric_of, tabled_figures
from netsim.presentation.quantities import margin

UNSETTLED = r"\,\dagger"
_SPECIAL = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after \\ it would begin an optional argument, as would *
    "*": "{*}",
}


class TableRow(NamedTuple):
    """One run in the table.

    Attributes
    ----------
    names : list of str
        The first cells, which tell the run from the others.
    record : mapping
        The run's summary, or the fields of its point in a sweep.
    """

    names: list[str]
    record: Mapping[str, Any]


def escaped(text: str) -> str:
    """Escape LaTeX's special characters, and replace control characters with spaces."""
    return "".join(_SPECIAL.get(character, character) for character in re.sub(r"[\x00-\x1f\x7f]", " ", text))


def latex_table(header: Sequence[str], rows: Sequence[TableRow]) -> str:
    """Return a `tabular` with a row for each run: its metrics, their 95% intervals, and their theory.

    Parameters
    ----------
    header : sequence of str
        The headings of the columns that hold the rows' names.
    """
    measures = {name for row in rows for name in row.record.get("measures", ())}
    columns: dict[str, list[str]] = {}
    for name in tabled_figures([row.record for row in rows]):
        found = [metric_of(row.record, name) for row in rows]
        if any(each.value is not None for each in found):
            columns[escaped(name if name in measures else axis_label(name))] = [_cell(row.record, name) for row in rows]
        if any(each.theory for each in found) and figure_of(name).has_theory:
            columns[escaped(axis_label(f"theory_{name}"))] = [
                _number(None if batteries_ran_out(row.record) else each.theory, each.in_db)
                for row, each in zip(rows, found, strict=True)
            ]
    lines = [[*map(escaped, header), *columns]]
    for row, *row_cells in zip(rows, *columns.values(), strict=True):
        lines.append([*map(escaped, row.names), *row_cells])
    comment = "Means over the trials, with their 95% confidence intervals. Predictions are the exact steady state."
    return tabular(lines, len(header), comment)


def tabular(lines: Sequence[Sequence[str]], names: int, comment: str) -> str:
    """Lay out `lines` of LaTeX cells, of which the first is the head. The first so many `names` are set to the left."""
    head, *body = (" & ".join(cells) + r" \\" for cells in lines)
    note = []
    if any(UNSETTLED in cell for cells in lines for cell in cells):
        note = [rf"\multicolumn{{{len(lines[0])}}}{{l}}{{$\dagger$ Not settled.}} \\"]
    return "\n".join(
        [
            f"% {' '.join(comment.split())}",
            rf"\begin{{tabular}}{{{'l' * names}{'r' * (len(lines[0]) - names)}}}",
            r"\hline",
            head,
            r"\hline",
            *body,
            r"\hline",
            *note,
            "\\end{tabular}\n",
        ]
    )


def in_math(text: str) -> str:
    """Set a number with its interval, such as "−3.20 ± 0.41", in math mode. Any other text is only escaped."""
    if not re.fullmatch(r"[-+−±\d.,e ]+", text):
        return escaped(text).replace("–", "--")
    return "$" + _powers_of_ten(text).replace("−", "-").replace("±", r"\pm").replace(",", "{,}") + "$"


def _cell(record: Mapping[str, Any], name: str) -> str:
    """Return the LaTeX cell for the metric `name` of a run's summary or a sweep's point.

    It holds the value and its 95% interval, with a dagger if it has not settled (but never for a recording). If there
    is no meaningful value, it holds a dash or a reason, such as "unstable".
    """
    if record["status"] != "done":
        return escaped(record["status"])
    if record.get("blown_up"):
        return "blown up"
    if record.get("unstable") or (record.get("theory") or {}).get("grows"):
        return "unstable"
    found = metric_of(record, name)
    if found.value is None:
        return "--"
    interval = margin(record, name).removesuffix(" dB").replace("−", "-")
    # An asymmetric interval, "+a/-b", becomes a superscript and a subscript.
    interval = re.sub(r"(\+.*)/(-.*)", r"^{\1}_{\2}", _powers_of_ten(interval)).replace("±", r" \pm")
    is_recording = bool(record.get("signal", {}).get("readings"))
    mark = "" if found.settled or is_recording else UNSETTLED
    number = _number(found.value, found.in_db).removesuffix("$")
    return f"{number}{interval}{mark}$"


def _number(value: float | None, in_db: bool) -> str:
    """Format `value` in LaTeX's math mode, converted to decibels if `in_db`. None gives a dash."""
    if value is None:
        return "--"
    if in_db:
        return r"$-\infty$" if value <= 0 else f"${10 * math.log10(value):.2f}$"
    return f"${_powers_of_ten(f'{value:.4g}')}$"


def _powers_of_ten(text: str) -> str:
    """Rewrite exponents such as "e-05" as LaTeX powers of ten."""
    return re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", text)
