"""The folder that a run writes to: claiming it, and writing so that no file is ever left half done."""

import contextlib
import fcntl
import json
import os
import shlex
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from netsim.errors import InputError, RunError, some_of

IDENTITY = "identity.json"
EVENTS = "events.jsonl"
_OURS = (
    *("summary.json", "curves.csv", "nodes.csv", "estimates.csv", "sweep.csv", "drawing.npz", "report.html"),
    *("scenario.toml", "inputs", "checkpoints", "points", "figures", IDENTITY, EVENTS),
)


def write_atomically(path: Path, *pieces: bytes, durable: bool = False) -> None:
    temporary = path.with_name(f".{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("wb") as file:
            file.writelines(pieces)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        temporary.replace(path)
        if durable:
            directory = os.open(path.parent, os.O_RDONLY)
            os.fsync(directory)
            os.close(directory)
    except OSError as error:
        with contextlib.suppress(OSError):
            temporary.unlink()
        raise RunError(f"{path} cannot be written: {error.strerror}.") from error


def json_bytes(document: Any) -> bytes:
    return json.dumps(document, indent=2, allow_nan=False).encode() + b"\n"


def resume_command(folder: Path) -> str:
    return f"netsim run {shlex.quote(str(folder / 'scenario.toml'))} --out {shlex.quote(str(folder))} --resume"


def check_folder(path: Path, identity: Mapping[str, Any], resume: bool, overwrite: bool) -> bool:
    """Whether there is a run to resume. This changes nothing, so it can come before the slow checks."""
    if path.exists() and not path.is_dir():
        raise InputError(f"--out: {path} is a file, not a folder.")
    if not (path / IDENTITY).exists():
        if clashes := [name for name in _OURS if (path / name).exists()]:
            raise InputError(
                f"{path} holds no netsim run, but its {some_of(clashes)} would be replaced. Choose another --out."
            )
        return False
    if not resume and not overwrite:
        raise InputError(f"{path} already holds a run. Add --resume or --overwrite, or choose another --out.")
    if resume:
        try:
            before = json.loads((path / IDENTITY).read_bytes())["scenario"]
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{path / IDENTITY} is damaged, so the run cannot be resumed: {error}") from None
        changed = [key for key in sorted({*before, *identity}) if before.get(key) != identity.get(key)]
        if changed:
            shown = [
                f"{key} was {before.get(key, 'the default')}, and is now {identity.get(key, 'the default')}"
                for key in changed
            ]
            raise InputError(f"{path} cannot be resumed, as the scenario has changed: {'; '.join(shown[:4])}.")
    return resume


class RunFolder:
    """Held, and locked against other runs, until it is closed."""

    def __init__(self, path: Path, identity: Mapping[str, Any], resuming: bool) -> None:
        self.path = path
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(path, os.O_RDONLY)
        except OSError as error:
            raise InputError(f"--out: {path} cannot be made: {error.strerror}.") from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.close()
            raise InputError(f"{path} is in use by another run.") from None
        except OSError:
            pass  # some network file systems have no locks
        if not resuming:
            self.remove(_OURS)
            write_atomically(path / IDENTITY, json_bytes({"format": 1, "scenario": identity}), durable=True)

    def remove(self, names: Iterable[str]) -> None:
        for old in (self.path / name for name in names):
            if old.is_dir() and not old.is_symlink():
                shutil.rmtree(old)
            else:
                old.unlink(missing_ok=True)

    def close(self) -> None:
        os.close(self._lock)


def read_events(folder: Path) -> list[dict[str, Any]]:
    events = []
    for line in (folder / EVENTS).read_bytes().splitlines() if (folder / EVENTS).exists() else ():
        with contextlib.suppress(ValueError):  # a line cut short by a kill or a full disk
            events.append(json.loads(line))
    return events


def append_event(folder: Path, event: Mapping[str, Any]) -> None:
    try:
        with (folder / EVENTS).open("ab+") as file:
            file.seek(max(0, file.tell() - 1))
            fresh_line = b"" if file.read(1) in (b"", b"\n") else b"\n"
            file.write(fresh_line + json.dumps(event).encode() + b"\n")
    except OSError as error:
        raise RunError(f"{folder / EVENTS} cannot be written: {error.strerror}.") from error
