"""Carrying what a user's code prints on an actor back to the user, within limits."""

import contextlib
import io
from collections.abc import Callable, Iterator

MOST_LINES = 200  # of a run
_MOST_KEPT = 20_000  # characters on one actor, between two segments
_LONGEST_LINE = 1000


class Printed(io.StringIO):
    """A buffer of bounded size for what is printed on an actor."""

    def write(self, text: str) -> int:
        """Keep as much of the text as fits, and report all of it as written."""
        super().write(text[: max(0, _MOST_KEPT - self.tell())])
        return len(text)

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        """Redirect standard output and standard error into this buffer for the duration of the block."""
        with contextlib.redirect_stdout(self), contextlib.redirect_stderr(self):
            yield

    def take(self) -> list[str]:
        """Empty the buffer and return its lines, with a last line that says so if it overflowed."""
        lines = [line[:_LONGEST_LINE] for line in self.getvalue().splitlines()[: MOST_LINES + 1]]
        cut = ["(and more, which is left out)"] if self.tell() >= _MOST_KEPT else []
        self.seek(0)
        self.truncate()
        return lines + cut


class Echo:
    """A callable that passes the first `MOST_LINES` lines it is given to `show`, then says that the rest are hidden."""

    def __init__(self, show: Callable[[str], None]) -> None:
        self._show = show
        self._lines = 0

    def __call__(self, line: str) -> None:
        self._lines += 1
        if self._lines <= MOST_LINES:
            self._show(line)
        elif self._lines == MOST_LINES + 1:
            self._show(f"(Only {MOST_LINES} printed lines are shown. With 0 actors you see them all.)")
