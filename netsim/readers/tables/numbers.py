"""Numbers as people write them. Where a separator could mean two things, the whole table decides, or it is refused."""

import contextlib
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from netsim.arrays import Array
from netsim.errors import InputError

GAPS = frozenset({"", "nan", "na", "n/a", "#n/a", "#nv", "n.a.", "null", "none", "-", "--", "–", "—", "?", "\\n"})
_PLAIN = r"(\d+\.?\d*|\.\d+)(e[+-]?\d+)?"
_REAL = re.compile(rf"[+-]?{_PLAIN}", re.ASCII)
_COMPLEX = re.compile(rf"\(?([+-]?{_PLAIN}[+-]|[+-]?){_PLAIN}[ij]\)?", re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+([.,]\d*)?", re.ASCII) for mark in (".", ",", " '")
}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_TIDY = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})


def _parse(cell: str, decimal: str) -> complex | float | None:
    text = cell.translate(_TIDY).lower()
    for marks in (" '", "," if decimal == "." else "."):
        if _GROUPED[marks].fullmatch(text):
            text = re.sub(f"[{marks}]", "", text)
    if decimal == "," and "." in text:
        return None
    text = text.replace(decimal, ".")
    if _REAL.fullmatch(text):
        return float(text)
    return complex(text.strip("()").replace("i", "j")) if _COMPLEX.fullmatch(text) else None


def is_number(cell: str) -> bool:
    return _parse(cell, ".") is not None or _parse(cell, ",") is not None


def is_gap(cell: str) -> bool:
    return cell.lower() in GAPS


def is_word(cell: str) -> bool:
    return not is_gap(cell) and not is_number(cell)


def clear_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks of those cells that can be read in only one way."""
    clear = (
        cell for cell in cells if ("," in cell or "." in cell) and not _EITHER_WAY.fullmatch(cell.translate(_TIDY))
    )
    fitting = ([mark for mark in ".," if _parse(cell, mark) is not None] for cell in clear)
    return {marks[0] for marks in fitting if len(marks) == 1}


def parse_numbers(
    cells: Sequence[str], usual: str, decimal: str | None, fail: Callable[[int, str], InputError]
) -> Array:
    """NaN for a gap. `usual` is the decimal mark to expect, and `fail` makes the error for the cell at a place."""
    if (decimal or usual) == "." and not any("_" in cell for cell in cells):
        with contextlib.suppress(ValueError):
            return np.array([float(cell or "nan") for cell in cells])
    marks = {decimal} if decimal else clear_marks(cells)
    doubtful = [place for place, cell in enumerate(cells) if _EITHER_WAY.fullmatch(cell.translate(_TIDY))]
    if len(marks) != 1 and doubtful:
        odd = [place for place in doubtful if usual not in cells[place]]
        if marks or odd:
            advice = 'could have a decimal mark or a thousands mark. Set decimal = "." or decimal = ",".'
            raise fail((odd or doubtful)[0], f"{cells[(odd or doubtful)[0]]!r} {advice}")
        marks = {usual}
    values = [
        np.nan if is_gap(cell) else next((v for m in sorted(marks) or ".," if (v := _parse(cell, m)) is not None), None)
        for cell in cells
    ]
    if None in values:
        raise fail(values.index(None), f"{cells[values.index(None)][:60]!r} is not a number.")
    return np.array(values)
