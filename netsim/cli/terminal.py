"""Writing to the terminal. Text is printed literally, with no markup, and with its control codes escaped."""

import errno
import os
import re
import sys
from pathlib import Path
from typing import Any, TextIO

from netsim.errors import RunError

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def _discard(stream: TextIO) -> None:
    """Send what is still in a stream's buffer, and all that follows, to the null device."""
    with Path(os.devnull).open("w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


class DetachableStream:
    """A text stream that discards its output once its reader has gone, so that the run goes on."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream or Path(os.devnull).open("w")  # noqa: SIM115

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
        except OSError:
            _discard(self._stream)
        return len(text)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except OSError:
            _discard(self._stream)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def escape_controls(text: str) -> str:
    """Return `text` with control codes and Unicode's text-direction controls turned into backslash escapes.

    Tabs and newlines are kept.
    """
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def show(text: str) -> None:
    """Print a command's result on standard output."""
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(escape_controls(text).encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except OSError as error:
        if error.errno == errno.EPIPE:
            raise
        _discard(sys.stdout)
        if error.errno != errno.EIO:  # with which the terminal has hung up
            raise RunError(f"Standard output cannot be written: {error.strerror}.") from None


def complain(kind: str, text: str) -> None:
    """Print a message on standard error, after its kind ("error" or "warning") unless that is empty."""
    line = escape_controls(f"{kind}: {text}" if kind else text) + "\n"
    print(line, end="", file=sys.stderr, flush=True)  # in one write, so that another thread's cannot split it
