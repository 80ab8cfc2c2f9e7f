"""The log `events.jsonl`, which gains a line of JSON for each event of a run."""

import contextlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from netsim.errors import RunError
from netsim.results.safe_files import inside

EVENTS = "events.jsonl"


def read_events(folder: Path) -> list[dict[str, Any]]:
    """Read a result folder's events in order, skipping damaged lines. A folder without the log has none."""
    path = inside(folder, EVENTS)
    if not path.exists():
        return []
    events = []
    for line in path.read_bytes().splitlines():
        with contextlib.suppress(ValueError):  # a line cut short by a kill or a full disk
            events.append(json.loads(line))
    return events


def append_event(folder: Path, event: Mapping[str, Any]) -> None:
    """Add an event to a result folder's log. It starts a new line even if the last one was cut short.

    Raises
    ------
    RunError
        If the log cannot be written.
    """
    try:
        with inside(folder, EVENTS).open("ab+") as file:
            file.seek(max(0, file.tell() - 1))
            separator = b"" if file.read(1) in (b"", b"\n") else b"\n"
            file.write(separator + json.dumps(event).encode() + b"\n")
    except OSError as error:
        raise RunError(f"{folder / EVENTS} cannot be written: {error.strerror}.") from error
