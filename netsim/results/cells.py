"""CSV cells that read back exactly, and that a spreadsheet never takes for a formula."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from netsim.arrays import Array

# Text that starts like a formula, or with the escape itself, unless it is a plain negative number
_NEEDS_ESCAPE = re.compile(r"(?!-\d+(\.\d+)?\Z)(\s*[=+\-@]|['\t\r])")


def escape(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet might take for a formula."""
    return f"'{text}" if _NEEDS_ESCAPE.match(text) else text


def unescape(cell: str) -> str:
    """Undo `escape`."""
    return cell.removeprefix("'")


def cells_of(column: Array | Sequence[Any]) -> list[str]:
    """Format a column as cells: text escaped, numbers with all their digits, and None and NaN empty."""
    values = column.tolist() if isinstance(column, np.ndarray) else column
    cells = []
    for value in values:
        if isinstance(value, str):
            cells.append(escape(value))
        elif value is None or value != value:  # only NaN differs from itself
            cells.append("")
        else:
            cells.append(repr(value))
    return cells


def numbers_of(cells: Sequence[str]) -> Array:
    """Parse cells as integers if they all are, and otherwise as real or complex numbers. An empty cell is NaN."""
    if all(cell.lstrip("-").isdigit() for cell in cells):
        return np.array(cells, np.int64)
    kind = complex if any("j" in cell for cell in cells) else float
    return np.array([kind(cell or "nan") for cell in cells])


def csv_bytes(header: Sequence[str], columns: Iterable[Array | Sequence[Any]]) -> bytes:
    """Format columns of equal length as a CSV file in UTF-8, under a header row."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\r\n")  # only then is a lone \r in a label quoted
    writer.writerow(cells_of(header))
    writer.writerows(zip(*map(cells_of, columns), strict=True))
    return text.getvalue().encode("utf-8", "backslashreplace")


def csv_row(cells: Sequence[Any]) -> bytes:
    """Format one row as `csv_bytes` would."""
    return csv_bytes(cells, ())


def read_columns(path: Path) -> list[tuple[str, Sequence[str]]]:
    """Read a CSV file as a list of (name, cells), one for each column.

    The names lose the leading apostrophe that `escape` may have added. The cells stay as raw text.
    """
    with path.open(encoding="utf-8-sig", newline="") as file:
        return [(unescape(name), cells) for name, *cells in zip(*csv.reader(file), strict=True)]
