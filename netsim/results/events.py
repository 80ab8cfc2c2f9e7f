"""`events.jsonl`, which is added to as a run goes on."""

import contextlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from netsim.errors import RunError
from netsim.results.safe_files import inside

EVENTS = "events.jsonl"


def read_events(folder: Path) -> list[dict[str, Any]]:
    events, path = [], inside(folder, EVENTS)
    for line in path.read_bytes().splitlines() if path.exists() else ():
        with contextlib.suppress(ValueError):  # a line cut short by a kill or a full disk
            events.append(json.loads(line))
    return events


def append_event(folder: Path, event: Mapping[str, Any]) -> None:
    try:
        with inside(folder, EVENTS).open("ab+") as file:
            file.seek(max(0, file.tell() - 1))
            fresh_line = b"" if file.read(1) in (b"", b"\n") else b"\n"
            file.write(fresh_line + json.dumps(event).encode() + b"\n")
    except OSError as error:
        raise RunError(f"{folder / EVENTS} cannot be written: {error.strerror}.") from error
