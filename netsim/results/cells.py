"""CSV cells that read back exactly, and that a spreadsheet never takes for a formula."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from netsim.arrays import Array

_NEEDS_GUARD = re.compile(r"(?!-\d+(\.\d+)?\Z)(\s*[=+\-@]|['\t\r])")


def guard(text: str) -> str:
    return f"'{text}" if _NEEDS_GUARD.match(text) else text


def unguard(cell: str) -> str:
    return cell.removeprefix("'")


def cells_of(column: Array | Sequence[Any]) -> list[str]:
    values = column.tolist() if isinstance(column, np.ndarray) else column
    return [guard(v) if isinstance(v, str) else "" if v is None or v != v else repr(v) for v in values]


def numbers_of(cells: Sequence[str]) -> Array:
    if all(cell.lstrip("-").isdigit() for cell in cells):
        return np.array(cells, np.int64)
    kind = complex if any("j" in cell for cell in cells) else float
    return np.array([kind(cell or "nan") for cell in cells])


def csv_bytes(header: Sequence[str], columns: Iterable[Array | Sequence[Any]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\r\n")  # only then is a lone \r in a label quoted
    writer.writerow(cells_of(header))
    writer.writerows(zip(*map(cells_of, columns), strict=True))
    return text.getvalue().encode("utf-8", "backslashreplace")


def read_columns(path: Path) -> list[tuple[str, Sequence[str]]]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        return [(unguard(name), cells) for name, *cells in zip(*csv.reader(file), strict=True)]
