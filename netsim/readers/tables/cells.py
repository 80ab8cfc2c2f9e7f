"""A table's cells, whatever file they came from. A record is a row by its place among all those of the file."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from netsim import limits
from netsim.arrays import Array

_BLANKS = " \t\xa0\u200b\u202f\u3000"


class Text(NamedTuple):
    """Cells of text: each distinct one in the order of its first use, and for every cell which it is."""

    names: list[str]
    codes: Array

    @classmethod
    def of(cls, cells: Iterable[str]) -> "Text":
        seen: dict[str, int] = {}
        codes = np.fromiter((seen.setdefault(cell, len(seen)) for cell in cells), np.int32)
        return cls(list(seen), codes)

    def renamed(self, names: Iterable[str]) -> "Text":
        merged = Text.of(names)
        return Text(merged.names, merged.codes[self.codes])

    def beside(self, other: "Text") -> "Text":
        """Each row's cell here and in `other`, with a space between them."""
        size = len(other.names)
        pairs, first, codes = np.unique(
            self.codes.astype(np.int64) * size + other.codes, return_index=True, return_inverse=True
        )
        order = np.argsort(first)
        names = [f"{self.names[pair // size]} {other.names[pair % size]}" for pair in pairs[order].tolist()]
        return Text(names, np.argsort(order)[codes])

    def first_rows(self) -> Array:
        """The first row of each distinct cell."""
        return np.unique(self.codes, return_index=True)[1]

    def first_row(self, code: int) -> int:
        return int(np.argmax(self.codes == code))

    def cells(self) -> list[str]:
        return [self.names[code] for code in self.codes.tolist()]


class Cells(Protocol):
    lines: Array  # each record's number in the file
    widths: Array
    blank: Array

    def row(self, record: int) -> list[str]: ...

    def repeats(self, record: int) -> Array:
        """The records that are the same as this one."""

    def text(self, records: Array, columns: Sequence[int]) -> list[Text]: ...

    def numbers(self, records: Array, columns: Sequence[int], decimal: str | None) -> tuple[Array, Array, Text]:
        """Those that are typed as numbers or plain with this decimal mark; and the flat places and text of the rest."""


def clean(cell: Any) -> str:
    if not isinstance(cell, str):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 1e15 else repr(cell)
    cell = cell.strip(_BLANKS)
    return str(cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell)  # a spreadsheet's way to keep 007


class Grid:
    """`Cells` as Python objects, each text or a float: for a workbook, and for text that is short or oddly quoted."""

    def __init__(self, name: str, lines: Sequence[int], rows: Sequence[Sequence[str | float]]) -> None:
        self.lines, self.widths = np.array(lines, np.int64), np.array([len(row) for row in rows], np.int64)
        width = int(self.widths.max(initial=0))
        limits.require_within(len(rows) * width, limits.TABLE_CELLS, f"{name}: cells")
        self.cells = np.full((len(rows), width), "", object)
        self.cells[np.arange(width) < self.widths[:, None]] = [cell for row in rows for cell in row]
        self.blank = np.asarray((self.cells == "").all(axis=1))

    def row(self, record: int) -> list[str]:
        return [clean(cell) for cell in self.cells[record, : self.widths[record]]]

    def repeats(self, record: int) -> Array:
        return np.flatnonzero((self.cells == self.cells[record]).all(axis=1))

    def text(self, records: Array, columns: Sequence[int]) -> list[Text]:
        return [Text.of(map(clean, self.cells[records, column])) for column in columns]

    def numbers(self, records: Array, columns: Sequence[int], decimal: str | None) -> tuple[Array, Array, Text]:
        cells = self.cells[np.ix_(records, np.array(columns, np.int64))]
        is_text = np.array([isinstance(cell, str) for cell in cells.flat], bool).reshape(cells.shape)
        return np.where(is_text, np.nan, cells).astype(float), np.flatnonzero(is_text), Text.of(cells[is_text])
