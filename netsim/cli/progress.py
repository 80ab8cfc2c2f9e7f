"""Progress on standard error: bars on a terminal, and a line now and then in a log."""

import time
from types import TracebackType
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TaskID, TextColumn, TimeElapsedColumn

from netsim.cli.terminal import complain
from netsim.running.engine import Watcher

_LOG_SECONDS = 10


class TerminalWatcher(Watcher):
    """Shows a run's progress. Use it as a context manager.

    Attributes
    ----------
    warned : list of str
        The warnings that it has shown, so that the command need not repeat them.
    """

    def __init__(self) -> None:
        console = Console(stderr=True)
        self._on_terminal = console.is_terminal
        stage = TextColumn("{task.description}", markup=False)
        note = TextColumn("{task.fields[note]}", markup=False)
        columns = (SpinnerColumn(), stage, BarColumn(), note, TimeElapsedColumn())
        self._bars = Progress(*columns, console=console, transient=True, refresh_per_second=4)
        self._task: TaskID | None = None
        self._name = ""
        self._total = 0
        self._logged_at = 0.0
        self.warned: list[str] = []

    def __enter__(self) -> Self:
        if self._on_terminal:
            self._bars.start()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._on_terminal:
            self._bars.stop()

    def stage(self, name: str, total: int | None = None) -> None:
        self._name = name
        self._total = total or 0
        self._logged_at = time.monotonic()
        if self._task is not None:
            self._bars.remove_task(self._task)
        self._task = self._bars.add_task(name, total=total or None, note="")
        if total and not self._on_terminal:
            complain("", f"{name}...")

    def progress(self, done: int, note: str = "") -> None:
        text = f"{done:,}/{self._total:,}  {note}".strip()
        if self._task is not None:
            self._bars.update(self._task, completed=done, note=text)
        if not self._on_terminal and time.monotonic() - self._logged_at > _LOG_SECONDS:
            self._logged_at = time.monotonic()
            complain("", f"{self._name}: {text}")

    def say(self, message: str) -> None:
        complain("", message)

    def printed(self, line: str) -> None:
        complain("", line)

    def warn(self, message: str) -> None:
        self.warned.append(message)
        complain("warning", message)
