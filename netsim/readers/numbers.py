"""Numbers as people write them. Where a separator could mean two things, the whole table decides, or it is refused."""

import re
from collections.abc import Callable, Sequence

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


def _decimal_mark(cells: Sequence[str], delimiter: str, fail: Callable[[int, str], InputError]) -> str | None:
    """The mark that the table's clear cases use, or None when they use both."""
    seen, doubtful = set[str](), None
    for place, cell in enumerate(cells):
        if _EITHER_WAY.fullmatch(cell.translate(_TIDY)):
            doubtful = place if doubtful is None or "," in cell else doubtful
        elif "," in cell or "." in cell:
            fits = [mark for mark in ".," if _parse(cell, mark) is not None]
            seen.update(fits if len(fits) == 1 else ())
    if len(seen) == 1:
        return seen.pop()
    if doubtful is None:
        return None
    usual, cell = "," if delimiter == ";" else ".", cells[doubtful]
    marks = {mark for each in cells if _EITHER_WAY.fullmatch(each.translate(_TIDY)) for mark in ".," if mark in each}
    if not seen and marks == {usual}:
        return usual
    raise fail(doubtful, f'{cell!r} could have a decimal mark or a thousands mark. Set decimal = "." or decimal = ",".')


def parse_numbers(
    cells: Sequence[str], delimiter: str, decimal: str | None, fail: Callable[[int, str], InputError]
) -> Array:
    """NaN for a gap. `fail` makes the error for the cell at a place."""
    values = _parse_plain(cells) if delimiter != ";" and decimal != "," else None
    if values is None:
        marks = decimal or _decimal_mark(cells, delimiter, fail) or ".,"
        parsed = []
        for place, cell in enumerate(cells):
            value = np.nan if is_gap(cell) else next((v for m in marks if (v := _parse(cell, m)) is not None), None)
            if value is None:
                raise fail(place, f"{cell[:60]!r} is not a number.")
            parsed.append(value)
        values = np.array(parsed)
    huge = np.flatnonzero(np.abs(values) > 1e150)
    if len(huge):
        raise fail(int(huge[0]), f"{cells[huge[0]][:60]!r} is too large to compute with.")
    return values


def _parse_plain(cells: Sequence[str]) -> Array | None:
    """The quick way, for clean files."""
    try:
        return None if any("_" in cell for cell in cells) else np.array([float(cell or "nan") for cell in cells])
    except ValueError:
        return None
