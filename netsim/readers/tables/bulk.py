"""Fast access to the cells of a large delimited file.

The text is indexed by line and kept as bytes. pandas parses only the columns that are asked for, in blocks and in
several threads.
"""

import io
import re
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise, starmap
from typing import Any

import numpy as np
import pandas

from netsim.arrays import Array
from netsim.machine import usable_cores
from netsim.readers.tables.cells import Text, clean
from netsim.readers.tables.delimited import SPACES, split_line

_BLOCK = 2**22  # bytes
_GAPS = ["", "NaN", "nan", "NAN", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "-", "?"]
_PANDAS_VERSION = tuple(map(int, pandas.__version__.split(".")[:2]))
_EXACT_FLOATS = {} if _PANDAS_VERSION >= (3, 1) else {"float_precision": "round_trip"}
_MAX_THREADS = 4
_MANY_COLUMNS = 20  # with more, cutting out the first column is quicker than parsing whole rows
_MANY_CANDIDATES = 1000  # rows; more than these are narrowed down before each is split and compared
_PADDING_STARTS = b' \t"=\xc2'  # first bytes of a padded or quoted cell; 0xC2 begins a no-break space


def _index_lines(text: Array, delimiter: str) -> tuple[Array, Array] | None:
    """Find the offset of each line's newline, and each line's number of cells, in the array of bytes `text`.

    Returns None if a quoted cell spans lines, or a quotation mark stands in the middle of a cell.
    """
    ends = np.flatnonzero(text == ord("\n"))
    quotes = np.flatnonzero(text == ord('"'))
    is_delimiter = text == ord(delimiter)
    if delimiter == SPACES:
        is_delimiter |= text == ord("\t")
    if len(quotes):
        if (np.searchsorted(quotes, ends) % 2).any():  # a line ends inside quotes
            return None
        outside = np.concatenate([quotes[::2] - 1, quotes[1::2] + 1])
        if not (is_delimiter[outside] | np.isin(text[outside], list(b'\n"'))).all():
            return None
        is_delimiter &= ~np.logical_xor.accumulate(text == ord('"'))
    if delimiter == SPACES:
        is_delimiter[ends] = True
        cell_starts = np.flatnonzero(~is_delimiter & np.roll(is_delimiter, 1))
        return ends, np.diff(np.searchsorted(cell_starts, ends), prepend=0)
    delimiters = np.diff(np.searchsorted(np.flatnonzero(is_delimiter), ends), prepend=0)
    has_text = np.diff(ends, prepend=-1) > 1  # an empty line has no cell
    return ends, delimiters + has_text


class Bulk:
    """Fast access to the cells of a large delimited file, through the `Cells` protocol. Build it with `Bulk.of`.

    Each line of the file is one row, or *record*. Records are numbered from 0, blank ones included.

    Parameters
    ----------
    data : bytes
        The text in UTF-8, with a newline at the end of every line.
    starts : ndarray of int, of shape (records + 1,)
        Record n occupies the bytes from `starts[n]` up to `starts[n + 1]`.
    widths : ndarray of int, of shape (records,)
        The number of cells in each record.
    """

    def __init__(self, data: bytes, starts: Array, widths: Array, delimiter: str) -> None:
        self._data = data
        self._starts = starts
        self._delimiter = delimiter
        self._widest = int(widths.max())
        self.lines = np.arange(1, len(widths) + 1, dtype=np.int32)
        self.widths = widths
        self.blank = self._find_blank_records()

    def _find_blank_records(self) -> Array:
        """Return a mask of the lines that hold only delimiters, quotes and white space."""
        filler = b' \t"\n' + self._delimiter.encode()
        is_filler = np.isin(np.arange(256), list(filler))
        text = np.frombuffer(self._data, np.uint8)
        starts = self._starts
        candidates = np.arange(len(self.widths), dtype=np.int32)
        # A line's first byte and its last two rule out nearly every line, so few are read in full.
        for anchors, offset in ((starts[:-1], 0), (starts[1:], -2), (starts[1:], -3)):
            positions = np.maximum(anchors[candidates] + offset, starts[candidates])
            candidates = candidates[is_filler[text[positions]]]
        blank = np.zeros(len(self.widths), bool)
        blank[candidates] = [not self._line(record).strip(filler) for record in candidates.tolist()]
        return blank

    @classmethod
    def of(cls, data: bytes, delimiter: str) -> "Bulk | None":
        """Build a `Bulk` from the UTF-8 text `data`, by finding where its lines end and counting their cells.

        Returns None if a quoted cell spans lines or a quote stands inside a cell, as such text needs the `csv` module.
        """
        text = np.frombuffer(data, np.uint8)
        cuts = [0]
        while cuts[-1] < len(data):
            newline = data.find(b"\n", cuts[-1] + _BLOCK)
            cuts.append(newline + 1 if newline >= 0 else len(data))
        blocks = _in_threads(lambda span: _index_lines(text[span[0] : span[1]], delimiter), list(pairwise(cuts)))
        if any(block is None for block in blocks):
            return None
        starts = np.concatenate([[0], *(ends + (cut + 1) for (ends, _), cut in zip(blocks, cuts, strict=False))])
        return cls(data, starts, np.concatenate([widths for _, widths in blocks], dtype=np.int32), delimiter)

    def _line(self, record: int) -> bytes:
        return self._data[self._starts[record] : self._starts[record + 1] - 1]

    def row(self, record: int) -> list[str]:
        """Return the cells of the file's row number `record`, from 0, as text."""
        return split_line(self._line(record).decode(), self._delimiter)

    def repeats(self, record: int) -> Array:
        """Return the indices of all rows whose cells equal those of row `record`, itself included.

        Empty cells at the end of a row are ignored. For speed, only lines that begin with the same bytes, or with a
        quote or padding, are split and compared.
        """
        cells = _without_trailing_empties(self.row(record))
        text = np.frombuffer(self._data, np.uint8)
        prefix = cells[0].encode()[:8] if cells and cells[0] else self._delimiter.encode()
        first_bytes = text[self._starts[:-1]]
        padded = np.flatnonzero(np.isin(first_bytes, list(_PADDING_STARTS)))
        alike = np.flatnonzero(first_bytes == prefix[0])
        for offset, byte in enumerate(prefix[1:], 1):
            alike = alike[text[np.minimum(self._starts[alike] + offset, len(text) - 1)] == byte]
        candidates = np.union1d(alike, padded)
        longest = max((cell.partition('"')[0] for cell in cells), key=len, default="").encode()
        if len(candidates) > _MANY_CANDIDATES and longest:
            # Most lines are quoted or padded, so keep only those that contain the row's longest cell.
            found = [match.start() for match in re.finditer(re.escape(longest), self._data)]
            candidates = np.intersect1d(candidates, np.searchsorted(self._starts, found, side="right") - 1)
        same = [other for other in candidates.tolist() if _without_trailing_empties(self.row(other)) == cells]
        return np.array(same, np.int64)

    def _blocks(self, records: Array) -> list[slice]:
        """Cut the sorted row indices `records` into slices that each cover about `_BLOCK` bytes of the file."""
        count = 1 + int(self._starts[records[-1]] - self._starts[records[0]]) // _BLOCK
        return list(starmap(slice, pairwise(np.unique(np.linspace(0, len(records), count + 1).astype(int)).tolist())))

    def _read(self, records: Array, columns: Sequence[int], **options: Any) -> Any:
        """Parse `columns` of the rows with the indices `records` into a frame. `options` go to `pandas.read_csv`."""
        runs = np.split(records, np.flatnonzero(np.diff(records) > 1) + 1)
        data = memoryview(self._data)
        # A row of empty names goes first, which tells pandas how wide the rows may be.
        names = self._delimiter.join(['""'] * self._widest).encode() + b"\n"
        block = b"".join([names, *(data[self._starts[run[0]] : self._starts[run[-1] + 1]] for run in runs)])
        options |= {"header": 0, "names": range(self._widest), "index_col": False, "keep_default_na": False}
        separator = r"\s+" if self._delimiter == SPACES else self._delimiter
        frame = pandas.read_csv(
            io.BytesIO(block), sep=separator, usecols=sorted(set(columns)), low_memory=False, **options
        )
        return frame if list(frame.columns) == list(columns) else frame[list(columns)]

    def text(self, records: Array, columns: Sequence[int]) -> list[Text]:
        """Return the cells of the rows with the indices `records`, as one `Text` for each of `columns`."""
        if list(columns) == [0] and self.widths[records].min() > _MANY_COLUMNS and self._delimiter != SPACES:
            find = self._data.index
            delimiter = self._delimiter.encode()
            cells = [self._data[start : find(delimiter, start)].decode() for start in self._starts[records].tolist()]
            if not any('"' in cell for cell in cells):
                return [Text.of(map(clean, cells))]

        def read(block: slice) -> list[Text]:
            frame = self._read(records[block], columns, dtype=object, na_filter=False)
            return [_factorised(frame.iloc[:, place].to_numpy()) for place in range(len(columns))]

        return [_concatenated(pieces) for pieces in zip(*_in_threads(read, self._blocks(records)), strict=True)]

    def numbers(self, records: Array, columns: Sequence[int], decimal: str | None) -> tuple[Array, Array, Text]:
        """Parse `columns` of the rows with the indices `records` as numbers, as far as pandas can.

        Returns the array of numbers, the flat indices in it of the cells that were not parsed, and the text of those
        cells. `decimal` is the decimal mark; with None, no cell is parsed.
        """
        values = np.empty((len(records), len(columns)))

        def read(block: slice) -> tuple[Array, Text]:
            frame = self._read(records[block], columns, decimal=decimal or ".", na_values=_GAPS, **_EXACT_FLOATS)
            is_numeric = np.array([bool(decimal) and kind.kind in "iuf" for kind in frame.dtypes])
            if is_numeric.all():
                values[block] = frame.to_numpy(float)
                return np.empty(0, np.int64), Text.of(())
            values[block, is_numeric] = frame.loc[:, is_numeric].to_numpy(float)
            rest = self._read(records[block], np.array(columns)[~is_numeric].tolist(), dtype=object, na_filter=False)
            places = np.arange(block.start, block.stop)[:, None] * len(columns) + np.flatnonzero(~is_numeric)
            return places.ravel(), _factorised(rest.to_numpy().ravel())

        places, texts = zip(*_in_threads(read, self._blocks(records)), strict=True)
        return values, np.concatenate(places), _concatenated(texts)


def _without_trailing_empties(cells: list[str]) -> list[str]:
    return cells[: max((place + 1 for place, cell in enumerate(cells) if cell), default=0)]


def _in_threads(work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    if len(items) == 1:
        return [work(items[0])]
    with ThreadPoolExecutor(min(_MAX_THREADS, usable_cores())) as pool:
        return list(pool.map(work, items))


def _factorised(cells: Array) -> Text:
    codes, names = pandas.factorize(cells)
    return Text(names.tolist(), codes.astype(np.int32))


def _concatenated(pieces: Sequence[Text]) -> Text:
    """Concatenate the cells of `pieces`, which were read from consecutive parts of a file, and strip their padding."""
    known = _factorised(np.array([name for piece in pieces for name in piece.names], object))
    known = known.renamed(map(clean, known.names))
    offsets = np.cumsum([0, *(len(piece.names) for piece in pieces)])
    codes = [known.codes[offset:][piece.codes] for offset, piece in zip(offsets, pieces, strict=False)]
    return Text(known.names, np.concatenate(codes))
