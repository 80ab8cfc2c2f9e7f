"""Access to a table's cells, whatever kind of file they came from.

A *record* is the index of a row among all the rows of the file, blank ones and comments included.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from netsim import limits
from netsim.arrays import Array

_BLANKS = " \t\xa0\u200b\u202f\u3000"


class Text(NamedTuple):
    """A sequence of text cells in categorical form: `names[codes[i]]` is cell i.

    Attributes
    ----------
    names : list of str
        The distinct cells, in the order in which they first occur.
    codes : ndarray of int, of shape (cells,)
        Each cell's index in `names`.
    """

    names: list[str]
    codes: Array

    @classmethod
    def of(cls, cells: Iterable[str]) -> "Text":
        """Build a `Text` from strings: "a", "b", "a" give the names ["a", "b"] and the codes [0, 1, 0]."""
        seen: dict[str, int] = {}
        codes = np.fromiter((seen.setdefault(cell, len(seen)) for cell in cells), np.int32)
        return cls(list(seen), codes)

    def renamed(self, names: Iterable[str]) -> "Text":
        """Return a copy in which `names[i]` replaces the i-th distinct cell. Cells with equal names are merged."""
        merged = Text.of(names)
        return Text(merged.names, merged.codes[self.codes])

    def beside(self, other: "Text") -> "Text":
        """Join each row's cell to that row's cell in `other`, with a space between them."""
        size = len(other.names)
        pairs, first, codes = np.unique(
            self.codes.astype(np.int64) * size + other.codes, return_index=True, return_inverse=True
        )
        order = np.argsort(first)
        names = [f"{self.names[pair // size]} {other.names[pair % size]}" for pair in pairs[order].tolist()]
        return Text(names, np.argsort(order)[codes])

    def first_rows(self) -> Array:
        """Return, for each distinct cell in `names`, the index of the first row that holds it."""
        return np.unique(self.codes, return_index=True)[1]

    def first_row(self, code: int) -> int:
        """Find the first row that holds `names[code]`."""
        return int(np.argmax(self.codes == code))

    def cells(self) -> list[str]:
        """Decode the cells into one string for each row."""
        return [self.names[code] for code in self.codes.tolist()]


class Cells(Protocol):
    """The interface through which `Table` reads a file's cells. `Grid` and `Bulk` implement it.

    A *record* is a row of the file. Records are numbered from 0, blank ones and comments included.

    Attributes
    ----------
    lines : ndarray of int, of shape (records,)
        The line of the file on which each record begins, from 1.
    widths : ndarray of int, of shape (records,)
        The number of cells in each record.
    blank : ndarray of bool, of shape (records,)
        Whether all of a record's cells are empty.
    """

    lines: Array
    widths: Array
    blank: Array

    def row(self, record: int) -> list[str]:
        """Return the cells of the file's row number `record`, from 0, as text."""

    def repeats(self, record: int) -> Array:
        """Return the indices of all rows whose cells equal those of row `record`, itself included."""

    def text(self, records: Array, columns: Sequence[int]) -> list[Text]:
        """Return the cells of the rows with the indices `records`, as one `Text` for each of `columns`."""

    def numbers(self, records: Array, columns: Sequence[int], decimal: str | None) -> tuple[Array, Array, Text]:
        """Read `columns` of the rows `records` as numbers where that is simple, and return the other cells as text.

        Parameters
        ----------
        decimal : {".", ","} or None
            The decimal mark with which text may be parsed. With None, all text is left to the caller.

        Returns
        -------
        values : ndarray of shape (len(records), len(columns))
            The numbers. The entries at `places` are undefined.
        places : ndarray of int
            The flat indices in `values` of the cells that were not read.
        rest : Text
            Those cells, in the same order.
        """


def clean(cell: Any) -> str:
    """Turn a cell, which is text or a float, into text without padding: 3.0 gives "3".

    The wrapper with which spreadsheets keep leading zeros is removed too, so `="007"` gives "007".
    """
    if not isinstance(cell, str):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 1e15 else repr(cell)
    cell = cell.strip(_BLANKS)
    if cell.startswith('="') and cell.endswith('"'):  # spreadsheets write ="007" to keep the leading zeros
        return str(cell[2:-1])
    return str(cell)


class Grid:
    """A file's cells, all held as Python objects and read through the `Cells` protocol.

    It serves for a workbook, and for text that is short or whose quoting needs the `csv` module.

    Parameters
    ----------
    name : str
        The file's name, for errors.
    lines : sequence of int
        The line on which each row begins.
    rows : sequence of sequence of str or float
        The cells. Rows may differ in length.
    """

    def __init__(self, name: str, lines: Sequence[int], rows: Sequence[Sequence[str | float]]) -> None:
        self.lines = np.array(lines, np.int64)
        self.widths = np.array([len(row) for row in rows], np.int64)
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
        """Read `columns` of the rows with the indices `records`, taking only the cells stored as floats for numbers.

        Returns the array of numbers, the flat indices in it of the text cells, and those cells. `decimal` is not used.
        """
        cells = self.cells[np.ix_(records, np.array(columns, np.int64))]
        is_text = np.array([isinstance(cell, str) for cell in cells.flat], bool).reshape(cells.shape)
        return np.where(is_text, np.nan, cells).astype(float), np.flatnonzero(is_text), Text.of(cells[is_text])
