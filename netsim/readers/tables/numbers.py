"""Parsing numbers that may have a decimal comma, thousands marks or an imaginary part.

A cell such as 1,234 is ambiguous. The other cells then decide on the decimal mark, or the table is refused.
"""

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
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_TO_ASCII = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})


def _parse(cell: str, decimal: str) -> complex | float | None:
    """Parse a cell with the given decimal mark. Return None if it is not a number with that mark."""
    text = cell.translate(_TO_ASCII).lower()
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
    """Tell whether a cell is a real or complex number, with either decimal mark."""
    return _parse(cell, ".") is not None or _parse(cell, ",") is not None


def is_gap(cell: str) -> bool:
    """Tell whether a cell marks a missing value, as an empty cell and "NaN" do."""
    return cell.lower() in GAPS


def is_word(cell: str) -> bool:
    """Tell whether a cell is neither a number nor a mark for a missing value."""
    return not is_gap(cell) and not is_number(cell)


def clear_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks, "." or ",", that `cells` show beyond doubt.

    "1,5" shows a decimal comma. "1,500" shows nothing, as its comma could be a thousands mark.
    """
    found = set()
    for cell in cells:
        if ("," in cell or "." in cell) and not _AMBIGUOUS.fullmatch(cell.translate(_TO_ASCII)):
            fitting = [mark for mark in ".," if _parse(cell, mark) is not None]
            if len(fitting) == 1:
                found.add(fitting[0])
    return found


def usual_mark(delimiter: str) -> str:
    """Give the decimal mark that tables with this delimiter usually have."""
    return "," if delimiter == ";" else "."


def mark_of(cells: Sequence[str], usual: str) -> str | None:
    """Give the decimal mark of `cells`: the first that one shows clearly, or else the `usual` one if any has that."""
    shown = (mark for cell in cells for mark in clear_marks([cell]))
    return next(shown, usual if any(usual in cell and is_number(cell) for cell in cells) else None)


def parse_numbers(
    cells: Sequence[str], usual: str, decimal: str | None, fail: Callable[[int, str], InputError]
) -> Array:
    """Parse cells as numbers.

    Parameters
    ----------
    usual : {".", ","}
        The decimal mark to assume if no cell shows which it is.
    decimal : {".", ","} or None
        The decimal mark that the user has set, if any.
    fail : callable
        Given a cell's index and a cause, it returns the error to raise.

    Returns
    -------
    ndarray of shape (cells,)
        Real or complex numbers, with NaN for a gap.

    Raises
    ------
    InputError
        If a cell is not a number, or its mark could be either a decimal or a thousands mark.
    """
    if (decimal or usual) == "." and not any("_" in cell for cell in cells):  # float() would accept 1_000
        with contextlib.suppress(ValueError):
            return np.array([float(cell or "nan") for cell in cells])
    marks = _marks_to_try(cells, usual, decimal, fail)
    values: list[complex | float] = []
    for index, cell in enumerate(cells):
        if is_gap(cell):
            values.append(np.nan)
            continue
        for mark in marks:
            value = _parse(cell, mark)
            if value is not None:
                values.append(value)
                break
        else:
            raise fail(index, f"{cell[:60]!r} is not a number.")
    return np.array(values)


def _marks_to_try(
    cells: Sequence[str], usual: str, decimal: str | None, fail: Callable[[int, str], InputError]
) -> list[str]:
    """List the decimal marks with which to try parsing `cells`: `decimal` if set, or else those that they show.

    A cell such as "1,234" is ambiguous unless the others show exactly one mark. If they show none and its mark is
    `usual`, that is taken as the decimal mark. Otherwise the error `fail(index, cause)` is raised.
    """
    marks = {decimal} if decimal else clear_marks(cells)
    ambiguous = [index for index, cell in enumerate(cells) if _AMBIGUOUS.fullmatch(cell.translate(_TO_ASCII))]
    if len(marks) != 1 and ambiguous:
        unusual = [index for index in ambiguous if usual not in cells[index]]
        if marks or unusual:
            first = (unusual or ambiguous)[0]
            advice = 'could have a decimal mark or a thousands mark. Set decimal = "." or decimal = ",".'
            raise fail(first, f"{cells[first]!r} {advice}")
        return [usual]
    return sorted(marks) or [".", ","]
