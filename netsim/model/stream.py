"""New readings row by row, from a table that is still being written, in constant memory.

The text from a header to the first row of values below it goes through the detection that a file does. The further
rows are read by the layout that this finds, until another header comes.
"""

import codecs
import io
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, BinaryIO, NamedTuple

from netsim.errors import InputError, some_of
from netsim.graphs.graph import Labels
from netsim.model.contents import Contents, ReadingTime
from netsim.model.readings import checked_keys, reader_for
from netsim.model.stream_rows import Row, StreamRows
from netsim.readers.source import InputFile
from netsim.readers.tables.delimited import SPACES, find_delimiter, split_line
from netsim.readers.tables.names import TIME_NAMES, plain
from netsim.readers.tables.numbers import is_gap, is_number
from netsim.readers.tables.table import TITLE_ROWS, begins_with_digit, holds_units

NAME = "standard input"
_LONGEST_LINE = 2**24  # characters
_COMMENT = re.compile(r"[ \t]*(#+|%+|//)([ \t]|$)")


class _Line(NamedTuple):
    """A line's `number` from 1, its `text`, and whether it ends with a newline."""

    number: int
    text: str
    is_whole: bool


class RowReader:
    """Iterates over a stream's readings, each as soon as its row has come.

    Making it waits for the header, and for the first row too if the header alone does not show which is the time.

    Parameters
    ----------
    keys : mapping
        Keys of `[signal]` that overrule the model's layout.
    report : callable
        Is told of each row or cell that cannot be used, and of what reading the others has assumed.
    before : ReadingTime, optional
        The time of the reading before the first, if there was one.

    Attributes
    ----------
    time_name : str or None
        None if there is no column of times.

    Raises
    ------
    InputError
        If no layout fits, or a header names a node that the model does not have, or none of its sensors.
    """

    def __init__(
        self,
        stream: BinaryIO,
        contents: Contents,
        keys: Mapping[str, Any],
        report: Callable[[str], None],
        before: ReadingTime | None = None,
    ) -> None:
        self._contents = contents
        self._keys = keys
        self._report = report
        self._before = before
        self._nodes = Labels(contents.labels)
        self._section = checked_keys(contents.readings_layout.given | dict(keys))
        named = [*(self._section.time_column or ()), *(self._section.node_column or ()), *self._section.ignore]
        self._names = {*TIME_NAMES, *map(plain, [*named, *contents.readings_layout.columns])} - {""}
        if self._section.interval:
            report("signal.interval needs the whole file. In a stream, each time is a reading of its own.")
        self._lines = _lines(stream, checked_keys(keys).encoding, self._section.encoding, report)
        self._top: list[_Line] = []  # the lines that wait for a first row of values
        self._header: list[str] | None = None
        self._delimiter: str | None = None
        self._rows: StreamRows | None = None
        self._has_detected = False
        self.time_name: str | None = None
        self._first_rows = self._read_until_time_is_named()

    def __iter__(self) -> Iterator[Row]:
        yield from self._first_rows
        for line in self._lines:
            yield from self._take(line)
        if self._rows:
            yield from self._rows.finish()

    def _read_until_time_is_named(self) -> list[Row]:
        for line in self._lines:
            rows = list(self._take(line))
            if self._rows:
                self.time_name = self._rows.time_name
                return rows
            if self._header and (time := self._time_columns_by_name(self._header)) is not None:
                self.time_name = " ".join(time) if time else None
                return rows
        if not self._top:
            raise InputError(f"{NAME}: it is empty. The first line must be a header, with the sensors' labels.")
        if not self._header:
            raise InputError(f"{NAME}: no line names the model's sensors, which are {self._sensors}.")
        self.time_name = self._contents.time_name
        return []

    @property
    def _sensors(self) -> str:
        return some_of(self._nodes.at(self._contents.sensors), 12)

    def _time_columns_by_name(self, header: list[str]) -> list[str] | None:
        """List the time's columns in a wide `header`, or return None if it takes a row of values to tell."""
        others = [name for name in header if self._nodes.find(name) is None and name not in self._section.ignore]
        asked = self._section.time_column or ()
        if len(others) == len(header) or not all(plain(name) in TIME_NAMES or name in asked for name in others):
            return None
        if {self._nodes.find(name) for name in header}.isdisjoint(self._contents.sensors.tolist()):
            raise InputError(f"{NAME}: the header has none of the model's sensors, which are {self._sensors}.")
        return others if len(others) <= 2 and self._section.time_column != [] else None

    def _take(self, line: _Line) -> Iterator[Row]:
        """Yield the readings that one more line completes."""
        comment = _COMMENT.match(line.text)
        if header := self._as_header(line.text[comment.end() :] if comment else line.text, bool(comment)):
            if self._rows:  # a logger has restarted, or files were joined
                yield from self._rows.finish()
                self._top = []
            self._rows = None
            self._header = header
            self._top.append(line)
        elif self._rows is None and not comment:
            self._top.append(line)
            self._rows = self._detected(line)
        if self._rows and not comment:
            for row in self._rows.read(*line):
                self._before = row.when.written
                yield row

    def _as_header(self, text: str, in_comment: bool) -> list[str] | None:
        """Return the cells of `text` if they name columns, as the model's nodes or a time, and hold no values."""
        if in_comment and self._header:
            return None
        delimiter = self._delimiter or self._delimiter_of(text)
        cells = split_line(text, delimiter)
        if len(cells) == 1 and self._delimiter:
            delimiter = self._delimiter_of(text)
            cells = split_line(text, delimiter)
        known = []
        for cell in cells:
            if self._nodes.find(cell) is not None or (plain(cell) in self._names and not is_gap(cell)):
                known.append(cell)
            elif begins_with_digit(cell):
                return None
        # Where the labels are numbers, only the first line or a repeat of it can be told from a row of values.
        may_be_numbers = cells == self._header or not (self._header or self._rows)
        is_mostly_known = len(set(known)) == len(known) and 2 * len(known) > sum(map(bool, cells))
        names_a_column = any(not is_number(cell) for cell in known) and (delimiter != SPACES and not in_comment)
        if not (names_a_column or (is_mostly_known and (may_be_numbers or not all(map(is_number, known))))):
            return None
        self._delimiter = delimiter
        return cells

    def _delimiter_of(self, text: str) -> str:
        """Find the delimiter from one line alone. A label may hold spaces."""
        found = self._keys.get("delimiter") or find_delimiter(text.encode() + b"\n")
        return "," if found == SPACES and self._nodes.find(text) is not None else str(found)

    def _detected(self, line: _Line) -> StreamRows | None:
        """Detect the layout, if the last of the waiting lines is the first row of values."""
        cells = split_line(line.text, self._delimiter or self._delimiter_of(line.text))
        may_be_title = not self._header and len(self._top) < TITLE_ROWS
        if self._header and (not any(cells) or holds_units(cells, range(len(cells))) or len(cells) < 2 <= self._width):
            self._top.pop()
            if any(cells):
                self._report(f"{NAME}, line {line.number}: it has units or words, and no values. The row was skipped.")
            return None
        if may_be_title and not any(map(begins_with_digit, cells)):
            return None
        if self._header and any(cells[self._width + 1 :]):  # it would be blamed on the header
            self._top.pop()
            self._report(f"{NAME}, line {line.number}: it has more cells than the header. The row was skipped.")
            return None
        notes: list[str] = []
        keys = {key: value for key, value in self._keys.items() if key != "encoding"}  # the lines are decoded already
        if self._has_detected:
            keys.pop("header_line", None)
        try:
            reader = reader_for(self._contents, InputFile(NAME, data=self._top_text()), keys, notes)
            rows = StreamRows(reader, self._contents, self._before, self._report)
        except InputError:
            if may_be_title:
                return None
            raise
        for note in () if self._has_detected else notes:
            self._report(note)
        self._has_detected = True
        return rows

    @property
    def _width(self) -> int:
        return len(self._header or ())

    def _top_text(self) -> bytes:
        """Join the waiting lines into a file. At the start of the stream they keep their numbers."""
        offset = self._top[0].number - 1 if self._has_detected else 0
        lines = {line.number - offset: line.text for line in self._top}
        return "".join(lines.get(number, "") + "\n" for number in range(1, max(lines) + 1)).encode()


def _lines(
    stream: BinaryIO, encoding: str | None, fitted_encoding: str | None, report: Callable[[str], None]
) -> Iterator[_Line]:
    """Yield each line that is not empty, as soon as it has come.

    Without an `encoding` or a byte order mark, a line that is not UTF-8 has the `fitted_encoding`, or Windows-1252.
    """
    buffered = stream if isinstance(stream, io.BufferedReader) else io.BufferedReader(stream)  # type: ignore[type-var]
    if buffered.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        encoding = "utf-16"
    try:
        text = io.TextIOWrapper(buffered, encoding or "utf-8", "replace" if encoding else "surrogateescape")
    except LookupError:
        raise InputError(f"{NAME}: the encoding {encoding!r} is not known.") from None
    for number, line in enumerate(iter(lambda: text.readline(_LONGEST_LINE), ""), 1):
        if len(line) == _LONGEST_LINE and not line.endswith("\n"):
            while (rest := text.readline(_LONGEST_LINE)) and not rest.endswith("\n"):
                pass
            report(f"{NAME}, line {number}: it is longer than {_LONGEST_LINE:,} characters. The row was skipped.")
            continue
        if re.search("[\udc80-\udcff]", line):
            line = line.encode(errors="surrogateescape").decode(fitted_encoding or "cp1252", "replace")
        content = re.sub("[\ufeff\0\x1a\n]", "", line)  # a power cut leaves zeros in a log
        if content.strip(" "):
            yield _Line(number, content, line.endswith("\n"))
