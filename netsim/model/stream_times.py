"""The times of a stream's rows, read by the code that reads a file's, from each row and the few before it."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.errors import InputError
from netsim.model.contents import ReadingTime
from netsim.readers.recordings.recorded import RecordingOptions
from netsim.readers.recordings.timeline import Timeline, read_timeline
from netsim.readers.recordings.times import DAY
from netsim.readers.source import Source
from netsim.readers.tables.cells import Grid
from netsim.readers.tables.columns import Columns
from netsim.readers.tables.layout import TableLayout
from netsim.readers.tables.table import Table

_RECENT_ROWS = 6  # enough to see the clocks go back, between readings that are 15 minutes apart


class RowTime(NamedTuple):
    """A row's time: its `seconds` if it could be read, and those of the `last` row as the two are read together."""

    written: ReadingTime
    seconds: float | None = None
    last: float | None = None


class StreamTimes:
    """Reads one row's time after another.

    Parameters
    ----------
    layout : TableLayout
        Of the stream.
    before : ReadingTime or None
        The time of the reading before the first.
    report : callable
        Is told of what reading the times has assumed, once for each kind of assumption.
    """

    def __init__(
        self,
        source: Source,
        layout: TableLayout,
        options: RecordingOptions,
        before: ReadingTime | None,
        report: Callable[[str], None],
    ) -> None:
        self._source = source
        self._options = replace(options, interval=None)
        self._report = report
        self._reported: set[str] = set()
        self._time_columns = len(layout.columns("time_column"))
        names = [*layout.names("time_column"), *layout.names("zone_column")]
        columns = list(range(len(names)))
        roles = {"time_column": columns[: self._time_columns], "zone_column": columns[self._time_columns :]}
        self._layout = replace(layout, header=names, roles=roles)
        self._recent = [cells for cells in before.recent if len(cells) == len(names)] if before else []

    def read(self, cells: list[str]) -> RowTime:
        """Read the next row's time from the `cells` of its time and its zone."""
        text = " ".join(cells[: self._time_columns])
        for rows in ([*self._recent, cells], [cells]) if self._recent else ([cells],):  # alone, if its form is new
            if (timeline := self._timeline(rows)) and timeline.seconds is not None:
                if timeline.style.kind == "dates" and _leaps_to_midnight(timeline.seconds):
                    continue
                self._recent = rows[1 - _RECENT_ROWS :]
                last = float(timeline.seconds[-2]) if len(rows) > 1 else None
                return RowTime(ReadingTime(text, timeline.style.kind, self._recent), float(timeline.seconds[-1]), last)
        return RowTime(ReadingTime(text))

    def forget(self) -> None:
        """Go on after a reading without a time, from which the next one cannot be counted."""
        self._recent = []

    def _timeline(self, rows: list[list[str]]) -> Timeline | None:
        if not all(rows[-1]):
            return None
        notes: list[str] = []
        grid = Grid(self._source.file.shown_as, range(1, len(rows) + 1), rows)
        table = Table(replace(self._source, notes=notes), grid, np.arange(len(rows)))
        try:
            timeline = read_timeline(Columns(table, self._layout.header), self._layout, self._options, None)
        except InputError:
            return None
        for note in set(notes) - self._reported if timeline.seconds is not None else ():
            self._report(note)
            self._reported.add(note)
        return timeline


def _leaps_to_midnight(seconds: Array) -> bool:
    """Tell whether the last time is a midnight long after the others.

    A 00:00 that follows its own date's times is read as that day's end. After a leap, it is rather a log that begins
    again from its top, so the row must be read alone.
    """
    steps = np.diff(seconds)
    return bool(len(steps) > 1 and seconds[-1] % DAY == 0 and steps[-1] > 2 * steps[:-1].max())
