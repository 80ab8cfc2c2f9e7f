"""`Cells` for long delimited text. They stay bytes until pandas reads the columns that are asked for, in blocks."""

import io
import re
from collections.abc import Callable, Iterable, Sequence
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
_EXACT = {} if tuple(map(int, pandas.__version__.split(".")[:2])) >= (3, 1) else {"float_precision": "round_trip"}


def _lines(text: Array, delimiter: str) -> tuple[Array, Array] | None:
    """Where each line ends, and its number of cells; None if a quotation mark does more than enclose a cell."""
    ends, quotes = np.flatnonzero(text == ord("\n")), np.flatnonzero(text == ord('"'))
    parting = (text == ord(delimiter)) | (text == ord("\t")) if delimiter == SPACES else text == ord(delimiter)
    if len(quotes):
        beside = np.concatenate([quotes[::2] - 1, quotes[1::2] + 1])
        if (np.searchsorted(quotes, ends) % 2).any() or not (
            parting[beside] | np.isin(text[beside], list(b'\n"'))
        ).all():
            return None
        parting &= ~np.logical_xor.accumulate(text == ord('"'))
    if delimiter == SPACES:
        parting[ends] = True
        return ends, np.diff(np.searchsorted(np.flatnonzero(~parting & np.roll(parting, 1)), ends), prepend=0)
    return ends, np.diff(np.searchsorted(np.flatnonzero(parting), ends), prepend=0) + (np.diff(ends, prepend=-1) > 1)


class Bulk:
    def __init__(self, data: bytes, starts: Array, widths: Array, delimiter: str) -> None:
        """Line n + 1 runs from `starts[n]` to `starts[n + 1]`."""
        self._data, self._starts, self._delimiter = data, starts, delimiter
        self.lines, self.widths = np.arange(1, len(widths) + 1, dtype=np.int32), widths
        self._widest, self.blank = int(widths.max()), np.zeros(len(widths), bool)
        filler, suspects = b' \t"\n' + delimiter.encode(), np.arange(len(widths), dtype=np.int32)
        for ends, offset in ((starts[:-1], 0), (starts[1:], -2), (starts[1:], -3)):
            places = np.maximum(ends[suspects] + offset, starts[suspects])
            suspects = suspects[np.isin(np.arange(256), list(filler))[np.frombuffer(data, np.uint8)[places]]]
        self.blank[suspects] = [not self._line(record).strip(filler) for record in suspects.tolist()]

    @classmethod
    def of(cls, data: bytes, delimiter: str) -> "Bulk | None":
        text, cuts = np.frombuffer(data, np.uint8), [0]
        while cuts[-1] < len(data):
            cuts.append(data.find(b"\n", cuts[-1] + _BLOCK) + 1 or len(data))
        found = _in_threads(lambda span: _lines(text[span[0] : span[1]], delimiter), pairwise(cuts))
        if any(each is None for each in found):
            return None
        starts = np.concatenate([[0], *(ends + (cut + 1) for (ends, _), cut in zip(found, cuts, strict=False))])
        return cls(data, starts, np.concatenate([widths for _, widths in found], dtype=np.int32), delimiter)

    def _line(self, record: int) -> bytes:
        return self._data[self._starts[record] : self._starts[record + 1] - 1]

    def row(self, record: int) -> list[str]:
        return split_line(self._line(record).decode(), self._delimiter)

    def repeats(self, record: int) -> Array:
        """Only lines that begin with the same cell are split and compared, however that cell is quoted or padded."""
        cells, text = _filled(self.row(record)), np.frombuffer(self._data, np.uint8)
        first = cells[0].encode()[:8] if cells and cells[0] else self._delimiter.encode()
        opening = text[self._starts[:-1]]
        padded = np.flatnonzero(np.isin(opening, list(b' \t"=\xc2')))
        alike = np.flatnonzero(opening == first[0])
        for offset, byte in enumerate(first[1:], 1):
            alike = alike[text[np.minimum(self._starts[alike] + offset, len(text) - 1)] == byte]
        mark = max((cell.partition('"')[0] for cell in cells), key=len, default="").encode()
        suspects = np.union1d(alike, padded)
        if len(suspects) > 1000 and mark:  # every cell is quoted or padded: look for the row's longest cell instead
            found = [match.start() for match in re.finditer(re.escape(mark), self._data)]
            suspects = np.intersect1d(suspects, np.searchsorted(self._starts, found, side="right") - 1)
        return np.array([other for other in suspects.tolist() if _filled(self.row(other)) == cells], np.int64)

    def _blocks(self, records: Array) -> list[slice]:
        count = 1 + int(self._starts[records[-1]] - self._starts[records[0]]) // _BLOCK
        return list(starmap(slice, pairwise(np.unique(np.linspace(0, len(records), count + 1).astype(int)).tolist())))

    def _read(self, records: Array, columns: Sequence[int], **options: Any) -> Any:
        """A row of empty names goes first, which tells pandas how wide the rows may be."""
        runs, data = np.split(records, np.flatnonzero(np.diff(records) > 1) + 1), memoryview(self._data)
        names = self._delimiter.join(['""'] * self._widest).encode() + b"\n"
        block = b"".join([names, *(data[self._starts[run[0]] : self._starts[run[-1] + 1]] for run in runs)])
        options |= {"header": 0, "names": range(self._widest), "index_col": False, "keep_default_na": False}
        separator = r"\s+" if self._delimiter == SPACES else self._delimiter
        frame = pandas.read_csv(
            io.BytesIO(block), sep=separator, usecols=sorted(set(columns)), low_memory=False, **options
        )
        return frame if list(frame.columns) == list(columns) else frame[list(columns)]

    def text(self, records: Array, columns: Sequence[int]) -> list[Text]:
        if list(columns) == [0] and self.widths[records].min() > 20 and self._delimiter != SPACES:  # spares the rest
            find, mark = self._data.index, self._delimiter.encode()
            cells = [self._data[start : find(mark, start)].decode() for start in self._starts[records].tolist()]
            if not any('"' in cell for cell in cells):
                return [Text.of(map(clean, cells))]

        def read(block: slice) -> list[Text]:
            frame = self._read(records[block], columns, dtype=object, na_filter=False)
            return [_factorised(frame.iloc[:, place].to_numpy()) for place in range(len(columns))]

        return [_joined(pieces) for pieces in zip(*_in_threads(read, self._blocks(records)), strict=True)]

    def numbers(self, records: Array, columns: Sequence[int], decimal: str | None) -> tuple[Array, Array, Text]:
        values = np.empty((len(records), len(columns)))

        def read(block: slice) -> tuple[Array, Text]:
            frame = self._read(records[block], columns, decimal=decimal or ".", na_values=_GAPS, **_EXACT)
            typed = np.array([bool(decimal) and kind.kind in "iuf" for kind in frame.dtypes])
            if typed.all():
                values[block] = frame.to_numpy(float)
                return np.empty(0, np.int64), Text.of(())
            values[block, typed] = frame.loc[:, typed].to_numpy(float)
            rest = self._read(records[block], np.array(columns)[~typed].tolist(), dtype=object, na_filter=False)
            places = np.arange(block.start, block.stop)[:, None] * len(columns) + np.flatnonzero(~typed)
            return places.ravel(), _factorised(rest.to_numpy().ravel())

        places, texts = zip(*_in_threads(read, self._blocks(records)), strict=True)
        return values, np.concatenate(places), _joined(texts)


def _filled(cells: list[str]) -> list[str]:
    """Without the empty cells at its end."""
    return cells[: max((place + 1 for place, cell in enumerate(cells) if cell), default=0)]


def _in_threads(work: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    with ThreadPoolExecutor(min(4, usable_cores())) as pool:
        return list(pool.map(work, items))


def _factorised(cells: Array) -> Text:
    codes, names = pandas.factorize(cells)
    return Text(names.tolist(), codes.astype(np.int32))


def _joined(pieces: Sequence[Text]) -> Text:
    known = _factorised(np.array([name for piece in pieces for name in piece.names], object))
    known = known.renamed(map(clean, known.names))
    firsts = np.cumsum([0, *(len(piece.names) for piece in pieces)])
    return Text(
        known.names,
        np.concatenate([known.codes[first:][piece.codes] for first, piece in zip(firsts, pieces, strict=False)]),
    )
