"""The tables that `netsim estimate` writes. None of them destroys an input, or the estimates of an earlier day."""

import contextlib
import csv
import itertools
import os
import stat
import sys
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO, Literal, NamedTuple, TextIO

import numpy as np

from netsim.cli.terminal import complain, escape_controls
from netsim.errors import InputError, RunError, counted
from netsim.model.contents import ModelState
from netsim.model.estimator import ReadingEstimate
from netsim.readers.recordings.clocks import HOUR, on_an_autumn_sunday_night
from netsim.results.cells import csv_row, unescape
from netsim.results.safe_files import replacing, unwritable

_BLOCK_BYTES = 2**16

# What becomes of a table that is there already
Existing = Literal["replace", "append", "rename"]


class TablePaths(NamedTuple):
    """Where the tables go. The estimates go to standard output if they have no file, and the others nowhere."""

    estimates: Path | None
    std: Path | None
    flags: Path | None


def require_distinct(inputs: Sequence[Path | TextIO | None], outputs: Sequence[Path | TextIO | None]) -> None:
    """Refuse to write over one of the `inputs`, or to write two of the `outputs` to one file.

    Each is a path or an open file. Files are compared by what they are, so a link to one counts as that file.
    """
    taken = set(map(_identity, inputs))
    for output in outputs:
        if (identity := _identity(output)) is not None and identity in taken:
            name = output if isinstance(output, Path) else "The file on standard output"
            raise InputError(f"{name} is named twice, and would be written over. Give the output another name.")
        taken.add(identity)


def _identity(file: Path | TextIO | None) -> object:
    """Give what tells an ordinary file from all others, or None for a terminal, a pipe or a device."""
    if file is None:
        return None
    try:
        found = file.stat() if isinstance(file, Path) else os.fstat(file.fileno())
    except OSError:
        return os.path.realpath(file) if isinstance(file, Path) else None
    return (found.st_dev, found.st_ino) if stat.S_ISREG(found.st_mode) else None


def _has_content(path: Path | None) -> bool:
    return path is not None and os.path.isfile(path) and path.stat().st_size > 0  # noqa: PTH113 (it never raises)


def _time_of(row: bytes) -> str:
    cell = next(csv.reader([row[:1000].decode(errors="replace").rstrip()]), [""])
    return unescape(cell[0] if cell else "")


def _times_in(path: Path, size: int) -> Iterator[str]:
    """Yield the time of each row in the first `size` bytes of a table."""
    with path.open("rb") as file:
        lines = itertools.takewhile(lambda _: file.tell() <= size, iter(file.readline, b""))
        yield from map(_time_of, itertools.islice(lines, 1, None))


class _Table:
    """One open table.

    If it `is_continued` from a state, `earlier` yields the times of its rows that the state has taken in, and `unsaved`
    has those of the rows after them.
    """

    def __init__(self, file: BinaryIO, name: object) -> None:
        self._file = file
        self._name = name
        self._is_terminal = file.isatty()
        self.earlier: Iterator[str] = iter(())
        self.unsaved: deque[str] = deque()
        self.is_continued = False
        self.last_row = b""

    def take_back(self, time: str) -> bool:
        """Make room for a new row for `time`, the last that the state has taken in. Tell whether an old one stays."""
        if self.unsaved:  # a run that was killed has replaced it, and gone on
            self.unsaved.appendleft(time)
        elif _time_of(self.last_row) == time:
            if not isinstance(self._name, Path) or not self._name.is_file():
                return True
            self._file.truncate(self._file.seek(-len(self.last_row), os.SEEK_END))
        return False

    def write(self, cells: Sequence[Any]) -> None:
        """Add a row, wholly or not at all."""
        if self._is_terminal:
            cells = [escape_controls(cell) if isinstance(cell, str) else cell for cell in cells]
        data = csv_row(cells)
        written = 0
        try:
            while written < len(data):
                written += self._file.write(data[written:]) or 0
            self._file.flush()
        except BrokenPipeError:
            raise
        except OSError as error:
            if written:  # a number that is cut short would pass for another
                with contextlib.suppress(OSError):
                    self._file.truncate(self._file.tell() - written)
            raise unwritable(self._name, error) from None
        self.last_row = data


class Tables:
    """The tables of estimates, standard deviations and flags, open within a `with` block.

    Parameters
    ----------
    time_name : str or None
        None for tables without a column of times.
    columns : sequence of three sequences of str
        Each table's other columns.
    existing : {"replace", "append", "rename"}
        What to do with a table that is there. To append to it or rename it, it must have the same header.
    state : ModelState
        From which the estimates go on.
    is_stream : bool
        Whether each row is to stay as soon as it is written. Otherwise a failure leaves every table as it was.
    """

    def __init__(
        self,
        paths: TablePaths,
        time_name: str | None,
        columns: Sequence[Sequence[str]],
        existing: Existing,
        state: ModelState,
        is_stream: bool,
    ) -> None:
        self._paths = paths
        self._has_times = time_name is not None
        self._headers = [list(names) if time_name is None else [time_name, *names] for names in columns]
        self._existing = existing
        self._state = state
        self._is_stream = is_stream
        self._stack = contextlib.ExitStack()
        self._tables: list[_Table | None] = []
        self._repeated = 0
        self._has_caught_up = False

    def __enter__(self) -> "Tables":
        for path, header in zip(self._paths, self._headers, strict=True):
            if path and self._existing != "replace" and _has_content(path):
                _require_header(path, header)
        with contextlib.ExitStack() as stack:
            self._tables = [
                stack.enter_context(self._opened(path, header)) if path or not place else None
                for place, (path, header) in enumerate(zip(self._paths, self._headers, strict=True))
            ]
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error: Any) -> None:
        self._stack.__exit__(*error)

    @contextlib.contextmanager
    def _opened(self, path: Path | None, header: list[str]) -> Iterator[_Table]:
        if path and self._existing == "append" and _has_content(path):
            with self._appending(path) as table:
                yield table
            return
        if path and self._existing == "rename" and _has_content(path):
            _set_aside(path)
        unbuffered = getattr(sys.stdout.buffer, "raw", sys.stdout.buffer)  # so that nothing is left to fail at the exit
        with output(path, self._is_stream) if path else contextlib.nullcontext(unbuffered) as file:
            table = _Table(file, path or "Standard output")
            table.write(header)
            yield table

    @contextlib.contextmanager
    def _appending(self, path: Path) -> Iterator[_Table]:
        with _open(path, "ab+") as file:
            table = _Table(file, path)
            size = _without_cut_row(file, path)
            table.is_continued = True
            start = file.seek(_start_of_row(file, size - 1))
            table.last_row = last_row = file.read()
            if self._has_times and self._state.time and self._state.time.text:
                saved, table.unsaved = _split_after(self._state.time.text, _times_in(path, size))
                table.earlier = itertools.islice(_times_in(path, size), saved)
            try:
                yield table
            except BaseException:
                if not self._is_stream:
                    file.truncate(start)
                    file.write(last_row)  # it may have been taken back
                raise

    def was_answered(self, time: str | None, seconds: float | None) -> bool:
        """Tell whether a table that goes on is past a dated reading already, as when a log is read again from its top.

        Ask for the readings in their order. After the first for which it is not so, it is not so for any.
        """
        table = next((each for each in self._tables if each and each.is_continued), None)
        last = self._state.seconds
        is_dated = self._state.time is not None and self._state.time.kind == "dates"
        if seconds and last and 0 < seconds - last <= HOUR and on_an_autumn_sunday_night(np.array(last)):
            is_dated = False  # the clocks may have gone back, and show a time again
        is_older = seconds is not None and last is not None and seconds <= last
        # The text counts too, as the seconds of a local time depend on whether the clocks were seen to go back.
        if table and is_dated and not self._has_caught_up and (is_older or (time and time in table.earlier)):
            self._repeated += 1
            return True
        self._has_caught_up = True
        self.warn_of_repeats()
        return False

    def warn_of_repeats(self) -> None:
        """Say how many readings were skipped as answered, if any were since this was last called."""
        if self._repeated and self._state.time:
            skipped = counted(self._repeated, "reading")
            complain("warning", f"Skipped {skipped}, as the state has come as far as {self._state.time.text} already.")
        self._repeated = 0

    def write(self, time: str | None, step: ReadingEstimate) -> None:
        """Add one reading's row to each table, unless a run that was killed before it saved its state has done so."""
        # The estimates are written last, as a reader of the stream waits for them.
        for table, row in zip(self._tables[::-1], step[::-1], strict=True):
            if table and table.unsaved and table.unsaved[0] == time:
                table.unsaved.popleft()
            elif table:
                cells = (row * 1).tolist()
                table.write([time or "", *cells] if self._has_times else cells)

    def rewrite(self, time: str, step: ReadingEstimate) -> None:
        """Replace each table's row for the last reading, of which more values have come."""
        self.warn_of_repeats()
        staying = [table.take_back(time) for table in self._tables if table]
        if any(staying):
            complain("warning", f"More values have come for {time}, so its row is given again. The later one holds.")
        self.write(time, step)


def _start_of_row(file: BinaryIO, end: int) -> int:
    """Find the place after the last newline in the first `end` bytes of a table, or 0."""
    while end:
        start = file.seek(max(0, end - _BLOCK_BYTES))
        found = file.read(end - start).rfind(b"\n")
        end = start + found + 1
        if found >= 0:
            break
    return end


def _without_cut_row(file: BinaryIO, path: Path) -> int:
    """Make an open table end with a whole row, and return its size.

    netsim ends every row with a newline. So one without it was cut short, and its last number would pass for another.
    """
    size = file.seek(0, os.SEEK_END)
    end = _start_of_row(file, size)
    if end < size:
        file.truncate(end)
        complain("warning", f"The last row of {path} was cut short, and has been removed.")
    return end


def _split_after(last: str, times: Iterator[str]) -> tuple[int, deque[str]]:
    """Count the `times` up to the last occurrence of `last`, and list those after it. Without one, there are none."""
    count = 0
    after: deque[str] = deque()
    for number, time in enumerate(times, 1):
        if time == last:
            count = number
            after.clear()
        elif count:
            after.append(time)
    return count, after


def _require_header(path: Path, header: list[str]) -> None:
    expected = csv_row(header).removesuffix(b"\r\n")
    with _open(path, "rb") as file:
        if not file.read(len(expected) + 2).startswith((expected + b"\r\n", expected + b"\n")):
            raise InputError(
                f"{path} is no table of these estimates, as its header differs, and would be written over. Give the "
                "output another name, or add --overwrite."
            )


def _set_aside(path: Path) -> None:
    """Rename an earlier table, such as est.csv, to the first free one of est.1.csv, est.2.csv and so on."""
    path = Path(os.path.realpath(path))
    names = (path.with_suffix(f".{number}{path.suffix}") for number in itertools.count(1))
    free = next(name for name in names if not os.path.lexists(name))
    try:
        path.rename(free)
    except OSError as error:
        raise InputError(str(unwritable(path, error))) from None
    complain("warning", f"{path.name} held earlier estimates, which are now in {free.name}. With --state, it goes on.")


def _open(path: Path, mode: str) -> BinaryIO:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        return path.open(mode, buffering=0)  # type: ignore[return-value]
    except OSError as error:
        raise InputError(str(unwritable(path, error))) from None


@contextlib.contextmanager
def output(path: Path, in_place: bool = False) -> Iterator[BinaryIO]:
    """Open an output. Unless it is written `in_place` or is a device, it replaces `path` only once it is whole."""
    with contextlib.ExitStack() as stack:
        if in_place or (os.path.exists(path) and not os.path.isfile(path)):  # noqa: PTH110, PTH113 (they never raise)
            yield stack.enter_context(_open(path, "wb"))
            return
        try:
            file = stack.enter_context(replacing(Path(os.path.realpath(path)) if path.is_symlink() else path))
        except RunError as error:  # the name is wrong, rather than the disk full
            raise InputError(str(error)) from None
        yield file
