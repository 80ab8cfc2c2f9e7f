"""The rows of a stream below one header, read by the layout that was detected at the first of them."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.errors import InputError, UnknownNodeError, counted, some_of
from netsim.graphs.graph import Labels
from netsim.model.contents import Contents, ReadingTime
from netsim.model.readings import Reader, unknown_sensor_error
from netsim.model.stream_times import RowTime, StreamTimes
from netsim.readers.recording import detect_layout
from netsim.readers.tables.columns import cells_like
from netsim.readers.tables.delimited import SPACES, split_line
from netsim.readers.tables.numbers import clear_marks, parse_numbers, usual_mark
from netsim.readers.tables.table import LARGEST_NUMBER

_REMEMBERED_ROWS = 256  # among which a row that comes twice is noticed


class Row(NamedTuple):
    """One reading: each sensor's value, its time, and whether it was gathered from the rows of a long table."""

    values: Array
    when: RowTime
    is_gathered: bool = False

    @property
    def time(self) -> str | None:
        """The time as it was written, or None if the stream has no times."""
        return self.when.written.text

    @property
    def seconds(self) -> float | None:
        """The time in seconds, or None if it could not be read."""
        return self.when.seconds


class StreamRows:
    """Turns the lines below one header into readings.

    Parameters
    ----------
    reader : Reader
        Of the stream's text from that header to its first row of values.
    before : ReadingTime or None
        The time of the reading before the first.
    report : callable
        Is told of each row or cell that cannot be used.

    Attributes
    ----------
    time_name : str or None
        None if there is no column of times.

    Raises
    ------
    InputError
        If that text has no layout, names a node that the model does not have, or has none of its sensors.
    """

    def __init__(
        self, reader: Reader, contents: Contents, before: ReadingTime | None, report: Callable[[str], None]
    ) -> None:
        self._source, section, self._options = reader
        self._report = report
        self._nodes = Labels(contents.labels)
        self._sensor_at = {node: sensor for sensor, node in enumerate(contents.sensors.tolist())}
        self._ignored = set(section.ignore)
        self._dtype = complex if np.iscomplexobj(contents.nodes.mean) else float
        if self._options.nodes_in == "rows":
            raise self._source.error("a table with a row for each node cannot be a stream. Give it as a file.")
        where = self._options.where
        try:  # `where` is left for later, as this first row need not meet it
            columns, layout = detect_layout(
                self._source, self._nodes, [*section.ignore, *where], replace(self._options, where={})
            )
        except UnknownNodeError as error:
            if not error.label:
                raise
            raise unknown_sensor_error(error.label, self._source.file.shown_as, self._sensor_labels) from None
        table = columns.table
        self._layout = layout
        self._width = table.places_in_line([len(layout.header) - 1])[0] + 1
        self._in_role = {role: table.places_in_line(layout.columns(role)) for role in layout.roles}
        self._time_columns = [*self._in_role["time_column"], *self._in_role.get("zone_column", ())]
        filtered = table.places_in_line(table.columns_named(layout.header, list(where), "signal.where"))
        self._conditions = list(zip(filtered, where.values(), strict=True))
        self._sensor_columns = self._columns_of_sensors() if layout.shape == "wide" else {}
        self.time_name = " ".join(layout.names("time_column")) if self._time_columns else None
        self._times = StreamTimes(self._source, layout, self._options, before, report)
        self._has_read_a_time = bool(before and before.kind)
        self._has_kept_a_row = False
        self._marks: set[str] = set()
        self._troubles: set[object] = set()  # those that have been reported, and go on
        self._seen: deque[int] = deque(maxlen=_REMEMBERED_ROWS)
        self._gathered: tuple[list[str], Row] | None = None  # in a long table: the last time, and its reading so far
        self._awaited: set[int] = set()  # the sensors that it lacks. It is answered as soon as there are none

    @property
    def _sensor_labels(self) -> list[str]:
        return [self._nodes[node] for node in self._sensor_at]

    def _columns_of_sensors(self) -> dict[int, int]:
        """Find a wide table's column for each of the sensors that it has."""
        names = self._layout.names("node_column")
        if self._options.by_position and len(names) == len(self._nodes):
            nodes = list(range(len(names)))
        elif unknown := [name for name in names if self._nodes.find(name) is None]:
            raise unknown_sensor_error(unknown[0], self._source.file.shown_as, self._sensor_labels)
        else:
            nodes = self._nodes.places(names, self._source.file.shown_as).tolist()
        if len(set(nodes)) < len(nodes):
            raise self._source.error("two columns name the same node.")
        in_line = zip(nodes, self._in_role["node_column"], strict=True)
        columns = {self._sensor_at[node]: column for node, column in in_line if node in self._sensor_at}
        if not columns:
            raise self._source.error(
                f"the header has none of the model's sensors, which are {some_of(self._sensor_labels, 12)}."
            )
        return columns

    def _warn(self, number: int, cause: str, trouble: object = None) -> None:
        """Report a fault in line `number`, unless it is a lasting `trouble` that has been reported."""
        if trouble not in self._troubles:
            self._report(str(self._source.error(cause, number)))
        if trouble is not None:
            self._troubles.add(trouble)

    def read(self, number: int, line: str, is_whole: bool) -> Iterator[Row]:
        """Yield any readings that line `number` completes. It `is_whole` unless the stream broke off within it."""
        cells = split_line(line, self._layout.delimiter)
        if not any(cells):
            return
        may_be_short = len(cells) > 1 and is_whole and self._layout.has_header and self._layout.delimiter != SPACES
        if any(cells[self._width :]) or (len(cells) < self._width and not may_be_short):
            cause = f"it has {counted(len(cells), 'cell')}, and the header has {self._width:,}."
            self._warn(number, f"{cause} The row was skipped.")
            return
        left_off = self._width - len(cells)
        cells += [""] * left_off
        if not all(any(cells_like(each, [cells[column]]) for each in wanted) for column, wanted in self._conditions):
            return
        self._has_kept_a_row = True
        if not is_whole:
            self._warn(number, "the stream ends without a newline, so this row's last value may be cut short.")
        for row in self._wide(number, cells) if self._layout.shape == "wide" else self._long(number, cells):
            if left_off > 0:
                self._warn(number, "its last cells are left off, and were read as empty.", "short")
            yield row

    def finish(self) -> Iterator[Row]:
        """Yield the last reading of a long table if it was waiting for more values, and warn if no row was kept."""
        if self._conditions and not self._has_kept_a_row:
            self._report(str(self._source.error("no row meets signal.where.")))
        yield from self._unanswered()

    def _unanswered(self) -> Iterator[Row]:
        if self._gathered and self._awaited:
            self._awaited = set()
            yield self._gathered[1]

    def _wide(self, number: int, cells: list[str]) -> Iterator[Row]:
        if hash(tuple(cells)) in self._seen:
            self._warn(number, "an earlier row has the same time and values. Such rows are skipped.", "twice")
        elif when := self._time_of(number, cells):
            if when.written.kind == "dates":  # other times come round again
                self._seen.append(hash(tuple(cells)))
            values = np.full(len(self._sensor_at), np.nan, self._dtype)
            texts = {sensor: cells[column] for sensor, column in self._sensor_columns.items()}
            values[list(texts)] = self._numbers(number, texts)
            yield Row(values, when)

    def _long(self, number: int, cells: list[str]) -> Iterator[Row]:
        time = [cells[column] for column in self._time_columns]
        if self._gathered is None or self._gathered[0] != time:
            if (when := self._time_of(number, cells)) is None:
                return
            yield from self._unanswered()
            self._gathered = time, Row(np.full(len(self._sensor_at), np.nan, self._dtype), when, is_gathered=True)
            self._awaited = set(self._sensor_at.values())
        name = " ".join(cells[column] for column in self._in_role["node_column"])
        node = self._nodes.find(name)
        if name in self._ignored or node not in self._sensor_at:
            if node is None and name not in self._ignored:
                self._warn(number, f"the model has no node {name!r}. Rows of unknown nodes are skipped.", "unknown")
            return
        sensor = self._sensor_at[node]
        if sensor not in self._awaited:
            self._warn(number, f"{name!r} already has a value for this time. The row was skipped.")
            return
        reading = self._gathered[1]
        reading.values[sensor] = self._numbers(number, {sensor: cells[self._in_role["column"][0]]})[0]
        self._awaited.remove(sensor)
        if not self._awaited:
            yield reading

    def _time_of(self, number: int, cells: list[str]) -> RowTime | None:
        """Read a row's time. Return None for a row that has a word in its place, such as "Total"."""
        if not self._time_columns:
            return RowTime(ReadingTime())
        when = self._times.read([cells[column] for column in self._time_columns])
        if when.seconds is not None:
            self._has_read_a_time = True
            self._troubles.discard("time")
            return when
        text = (when.written.text or "").strip()
        if self._has_read_a_time and text and not any(map(str.isdigit, text)):
            self._warn(number, f"{text[:60]!r} is not a time. The row was skipped.")
            return None
        cause = f"the time {text[:60]!r} cannot be read, so the row counts as the next reading."
        self._warn(number, f"{cause} If it is a time, say how it is written with signal.time_format.", "time")
        self._times.forget()
        return when

    def _numbers(self, number: int, cells: dict[int, str]) -> Array:
        """Parse the `cells` of some sensors. One that is no number becomes a gap, with a warning when that begins."""
        texts = ["" if cell in self._source.gaps else cell for cell in cells.values()]
        if not self._source.decimal and not self._marks:
            self._marks = clear_marks(texts)
        try:
            numbers = self._parsed(texts)
        except InputError:
            numbers = np.full(len(texts), np.nan, self._dtype)
            for place, sensor in enumerate(cells):
                try:
                    numbers[place] = self._parsed(texts[place : place + 1])[0]
                    self._troubles.discard(sensor)
                except InputError as error:
                    self._warn(number, f"at {self._sensor_labels[sensor]!r}, {error} It is taken as a gap.", sensor)
            return numbers
        self._troubles -= cells.keys()
        return numbers

    def _parsed(self, texts: list[str]) -> Array:
        """Parse numbers as in a file, where a cell that shows its decimal mark decides for those that do not."""
        marks = clear_marks(texts) if len(self._marks) == 1 else set()
        decimal = self._source.decimal or (next(iter(self._marks)) if len(self._marks | marks) == 1 else None)
        numbers = parse_numbers(texts, usual_mark(self._layout.delimiter), decimal, lambda _, cause: InputError(cause))
        numbers = self._options.with_gaps(numbers)
        if (np.abs(numbers) > LARGEST_NUMBER).any() or (self._dtype is float and np.iscomplex(numbers).any()):
            raise InputError(f"{texts[0][:60]!r} is not a real number of a size to compute with.")
        return numbers if self._dtype is complex else numbers.real
