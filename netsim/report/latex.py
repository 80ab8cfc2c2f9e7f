"""The figures of runs or of a sweep as a LaTeX table, which needs no package."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from netsim.presentation.metrics import axis_label, metric_of
from netsim.presentation.wording import margin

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
    """What tells a run from the others, and its summary or the fields of its sweep's point."""

    names: list[str]
    record: Mapping[str, Any]


def escaped(text: str) -> str:
    """Text that LaTeX sets as it stands."""
    return "".join(_SPECIAL.get(character, character) for character in re.sub(r"[\x00-\x1f\x7f]", " ", text))


def latex_table(header: Sequence[str], rows: Sequence[TableRow]) -> str:
    """A `tabular` with a row for each run: its figures, their 95% intervals, and their theory.

    Parameters
    ----------
    header : sequence of str
        What each of a row's names is.
    rows : sequence of TableRow
    """
    measures = dict.fromkeys(name for row in rows for name in row.record.get("measures", ()))
    columns: dict[str, list[str]] = {}
    for name in ("held_out_rmse", "mean_rmse", "mse", "msd", *measures):
        found = [metric_of(row.record, name) for row in rows]
        if any(each.value is not None for each in found):
            columns[escaped(axis_label(name))] = [_cell(row.record, name) for row in rows]
        if any(each.theory for each in found):
            columns[escaped(axis_label(f"theory_{name}"))] = [_number(each.theory, True) for each in found]
    lines = [
        [*map(escaped, header), *columns],
        *([*map(escaped, row.names), *cells] for row, *cells in zip(rows, *columns.values(), strict=True)),
    ]
    head, *body = (" & ".join(cells) + r" \\" for cells in lines)
    note = []
    if any("dagger" in cell for cells in columns.values() for cell in cells):
        note = [rf"\multicolumn{{{len(lines[0])}}}{{l}}{{$\dagger$ Not settled.}} \\"]
    return "\n".join(
        [
            "% Means over the trials, with their 95% confidence intervals. Predictions are the exact steady state.",
            rf"\begin{{tabular}}{{{'l' * len(header)}{'r' * len(columns)}}}",
            *(r"\hline", head, r"\hline", *body, r"\hline", *note),
            "\\end{tabular}\n",
        ]
    )


def _cell(record: Mapping[str, Any], name: str) -> str:
    if record["status"] != "done":
        return escaped(record["status"])
    if record.get("blown_up") or record.get("unstable") or (record.get("theory") or {}).get("grows"):
        return "blown up" if record.get("blown_up") else "unstable"
    found = metric_of(record, name)
    if found.value is None:
        return "--"
    interval = margin(record, name).removesuffix(" dB").replace("−", "-").replace("∞", r"\infty")
    interval = re.sub(r"(\+.*)/(-.*)", r"^{\1}_{\2}", _powers_of_ten(interval)).replace("±", r" \pm")
    is_recording = bool(record.get("signal", {}).get("readings"))
    mark = "" if found.settled or is_recording else r"\,\dagger"
    return f"{_number(found.value, found.in_db)[:-1]}{interval}{mark}$"


def _number(value: float | None, in_db: bool) -> str:
    if value is None:
        return "--"
    if in_db:
        return r"$-\infty$" if value <= 0 else f"${10 * math.log10(value):.2f}$"
    return f"${_powers_of_ten(f'{value:.4g}')}$"


def _powers_of_ten(text: str) -> str:
    return re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", text)
