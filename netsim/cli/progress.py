"""Progress on standard error: bars on a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from types import TracebackType
from typing import TYPE_CHECKING, Self

from netsim.cli.terminal import complain
from netsim.running.engine import Watcher
from netsim.running.watching import showing_slow_steps

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

_LOG_SECONDS = 10


class TerminalWatcher(Watcher):
    """Shows a run's progress. Use it as a context manager.

    Attributes
    ----------
    warned : list of str
        The warnings that it has shown, so that the command need not repeat them.
    """

    def __init__(self) -> None:
        self._task: TaskID | None = None
        self._name = ""
        self._total = 0
        self._logged_at = 0.0
        self.warned: list[str] = []

    @cached_property
    def _bars(self) -> "Progress":
        """The display, which is started by the first stage, as a short command may have none."""
        from rich.console import Console
        from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

        stage = TextColumn("{task.description}", markup=False)
        note = TextColumn("{task.fields[note]}", markup=False)
        columns = (SpinnerColumn(), stage, BarColumn(), note, TimeElapsedColumn())
        bars = Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4)
        if bars.console.is_terminal:
            bars.start()
        return bars

    @property
    def _on_terminal(self) -> bool:
        return sys.stderr.isatty() and self._bars.console.is_terminal

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._task is not None:
            self._bars.stop()

    def stage(self, name: str, total: int | None = None) -> None:
        self._name = name
        self._total = total or 0
        self._logged_at = time.monotonic()
        if self._on_terminal:
            if self._task is not None:
                self._bars.remove_task(self._task)
            self._task = self._bars.add_task(name, total=total or None, note="")
        elif total:
            complain("", f"{name}...")

    def progress(self, done: int, note: str = "") -> None:
        text = f"{done:,}/{self._total:,}  {note}".strip()
        if self._task is not None:
            self._bars.update(self._task, completed=done, note=text)
        elif time.monotonic() - self._logged_at > _LOG_SECONDS:
            self._logged_at = time.monotonic()
            complain("", f"{self._name}: {text}")

    def say(self, message: str) -> None:
        complain("", message)

    def printed(self, line: str) -> None:
        complain("", line)

    def warn(self, message: str) -> None:
        self.warned.append(message)
        complain("warning", message)


@contextmanager
def showing_slow_planning() -> Iterator[None]:
    """Show the progress of a slow eigensolver or design, in a command that otherwise has none to show."""
    with TerminalWatcher() as watcher, showing_slow_steps(watcher):
        yield
