"""New readings row by row, from a table that is still being written. Nothing of an earlier row is kept."""

from collections.abc import Callable, Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.errors import InputError, some_of
from netsim.graphs.graph import Labels
from netsim.model.contents import Contents
from netsim.model.readings import unknown_sensor_error
from netsim.planning.inputs.signals import recording_options
from netsim.readers.recordings.times import numeric_stamps, parse_times
from netsim.readers.source import InputFile, Source
from netsim.readers.tables.delimited import find_delimiter, split_line
from netsim.readers.tables.names import TIME_NAMES, plain
from netsim.readers.tables.numbers import parse_numbers
from netsim.scenario.signal_sections import SignalSection

NAME = "standard input"
_LONGEST_LINE = 2**24  # bytes
_LARGEST_VALUE = 1e150


class Row(NamedTuple):
    """One reading: its `time` as written, the same in `seconds` if it could be parsed, and each sensor's value."""

    time: str | None
    seconds: float | None
    values: Array


class RowReader:
    """Reads a wide table: a header with any time and the nodes' labels, and then a row for each reading.

    It reads the header at once, and then each row only when that is asked for.

    Parameters
    ----------
    stream : binary file
    contents : Contents
    section : SignalSection
        Says what stands for a gap, and how the times and numbers are written.
    report : callable
        Is told of each row that cannot be read, which is then skipped.
    last_seconds : float or None
        The time of the reading before the first, if there was one.

    Attributes
    ----------
    time_name : str or None
        None if there is no column of times.

    Raises
    ------
    InputError
        If there is no header, or it names a node that the model does not have, or none of its sensors.
    """

    def __init__(
        self,
        stream: BinaryIO,
        contents: Contents,
        section: SignalSection,
        report: Callable[[str], None],
        last_seconds: float | None = None,
    ) -> None:
        self._section = section
        self._options = recording_options(section)
        self._report = report
        self._last_seconds = last_seconds
        self._source = Source(InputFile(NAME, data=b""))
        self._lines = _lines(stream, section.encoding, report)
        self._sensor_count = len(contents.sensors)
        self._is_complex = np.iscomplexobj(contents.nodes.mean)
        _, first = next(self._lines, (0, None))
        if first is None:
            raise InputError(f"{NAME}: it is empty. The first line must be a header, with the sensors' labels.")
        self._delimiter = section.delimiter or _delimiter_of(first)
        self._header = split_line(first, self._delimiter)
        self._time, self._columns, self._sensors = _roles(self._header, contents, section)
        self.time_name = " ".join(self._header[column] for column in self._time) if self._time else None

    def __iter__(self) -> Iterator[Row]:
        for number, line in self._lines:
            cells = split_line(line, self._delimiter)
            if cells == self._header:  # where two files were joined
                continue
            try:
                yield self._row(number, cells)
            except InputError as error:
                self._report(f"{error} The row was skipped.")

    def _row(self, number: int, cells: list[str]) -> Row:
        if len(cells) < len(self._header) or any(cells[len(self._header) :]):
            raise self._source.error(f"it has {len(cells):,} cells, and the header has {len(self._header):,}.", number)

        def fail(index: int, cause: str) -> InputError:
            return self._source.error(f"in the column {self._header[self._columns[index]]!r}, {cause}", number)

        words = self._section.gap_words
        texts = ["" if cells[column] in words else cells[column] for column in self._columns]
        numbers = parse_numbers(texts, "," if self._delimiter == ";" else ".", self._section.decimal, fail)
        numbers = self._options.with_gaps(numbers)
        is_wrong = (np.abs(numbers) > _LARGEST_VALUE) | (np.iscomplex(numbers) & (not self._is_complex))
        if len(wrong := np.flatnonzero(is_wrong)):
            raise fail(int(wrong[0]), f"{texts[wrong[0]][:60]!r} is not a real number of a size to compute with.")
        values = np.full(self._sensor_count, np.nan, complex if self._is_complex else float)
        values[self._sensors] = numbers if self._is_complex else numbers.real
        if not self._time:
            return Row(None, None, values)
        time = " ".join(cells[column] for column in self._time)
        return Row(time, self._seconds(time, number), values)

    def _seconds(self, time: str, number: int) -> float | None:
        """Parse a row's time. Of two meanings, as 01/02 has, take the one that follows the last row soonest."""
        try:
            meanings = [float(each[0]) for each in parse_times(self._source, [time], self._options.time_format)[0]]
        except InputError:
            raise self._source.error(f"the time {time[:60]!r} does not fit time_format.", number) from None
        if meanings and not self._options.time_format and (stamps := numeric_stamps([time])):
            meanings = [float(stamps.seconds[0])]
        last = self._last_seconds
        if not meanings and last is not None:
            raise self._source.error(f"{time[:60]!r} is not a time.", number)
        if meanings:
            self._last_seconds = (
                meanings[0] if last is None else min(meanings, key=lambda each: (each < last, abs(each - last)))
            )
        return self._last_seconds


def _lines(stream: BinaryIO, encoding: str | None, report: Callable[[str], None]) -> Iterator[tuple[int, str]]:
    """Yield each line that is neither empty nor a comment, with its number, as soon as it has come."""
    for number, data in enumerate(iter(lambda: stream.readline(_LONGEST_LINE), b""), 1):
        if len(data) == _LONGEST_LINE and not data.endswith(b"\n"):
            while (rest := stream.readline(_LONGEST_LINE)) and not rest.endswith(b"\n"):
                pass
            report(f"{NAME}, line {number}: it is longer than {_LONGEST_LINE:,} bytes. The row was skipped.")
            continue
        try:
            line = data.decode(encoding or "utf-8-sig")
        except UnicodeDecodeError:
            line = data.decode("cp1252", "replace")
        except LookupError:
            raise InputError(f"{NAME}: the encoding {encoding!r} is not known.") from None
        if line.strip(" \r\n") and not line.startswith("# "):
            yield number, line.rstrip("\r\n")


def _delimiter_of(header: str) -> str:
    """Find the delimiter from the header alone. A label may hold spaces, so they never part the cells."""
    found = find_delimiter(header.encode() + b"\n")
    return found if found in header and found in ",;\t|" else ","


def _roles(header: list[str], contents: Contents, section: SignalSection) -> tuple[list[int], list[int], list[int]]:
    """Find the columns of the time and those of the sensors, and say which of the model's sensors each of those is."""
    nodes = Labels(contents.labels)
    sensors = nodes.at(contents.sensors)
    named = {column: nodes.find(name) for column, name in enumerate(header) if name not in section.ignore}
    if section.time_column is None:
        others = [column for column, node in named.items() if node is None]
        time = [column for column in others if plain(header[column]) in TIME_NAMES or (column == 0 and not header[0])]
        if not time and others == [0] and plain(header[0]) == plain(contents.time_name):
            time = [0]
    elif missing := [name for name in section.time_column if name not in header]:
        raise InputError(f"{NAME}, line 1: time_column: there is no column {missing[0]!r}.")
    else:
        time = [header.index(name) for name in section.time_column]
    named = {
        column: node for column, node in named.items() if column not in time and (header[column] or node is not None)
    }
    if unknown := [header[column] for column, node in named.items() if node is None]:
        if section.match != "position" or len(named) != len(nodes):
            error = unknown_sensor_error(unknown[0], f"{NAME}, line 1", sensors)
            raise InputError(f"{error} A stream has a column for each sensor; for any other table, give a file.")
        named = dict(zip(named, range(len(nodes)), strict=True))
    if len(set(named.values())) < len(named):
        raise InputError(f"{NAME}, line 1: two columns name the same node.")
    place = {node: number for number, node in enumerate(contents.sensors.tolist())}
    columns = {column: place[node] for column, node in named.items() if node in place}
    if not columns:
        raise InputError(
            f"{NAME}, line 1: the header has none of the model's sensors, which are {some_of(sensors, 12)}."
        )
    return time, list(columns), list(columns.values())
