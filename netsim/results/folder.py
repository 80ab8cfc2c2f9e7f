"""The folder that a run writes to, and who may write there."""

import contextlib
import fcntl
import json
import os
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from netsim.errors import InputError, some_of
from netsim.presentation.advice import option
from netsim.presentation.advice import resume_command as resume_command
from netsim.readers.source import InputFile
from netsim.results.events import EVENTS
from netsim.results.safe_files import inside, json_bytes, write_atomically
from netsim.results.trace import LIVE_FILES, TRACE
from netsim.scenario.saving import changed_keys

IDENTITY = "identity.json"
_SET_ASIDE = "summary.before.json"
_OURS = (
    *("summary.json", "curves.csv", "nodes.csv", "estimates.csv", "sweep.csv", "drawing.npz", "report.html"),
    *(
        "scenario.toml",
        "inputs",
        "checkpoints",
        "points",
        "figures",
        "estimates_std.csv",
        "estimates_lower.csv",
        "estimates_upper.csv",
        "trials.csv",
        IDENTITY,
        EVENTS,
        _SET_ASIDE,
    ),
)


def _is_live(path: Path) -> bool:
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        return "run.tick" in json.loads(inside(path, IDENTITY).read_bytes())["scenario"]
    return False


def can_resume(path: Path) -> bool:
    return (path / IDENTITY).exists() and not _is_live(path)


def _written_by_its_run(path: Path) -> tuple[str, ...]:
    """Beside any other run, a file with the name of a live run's is the user's own."""
    return () if not (path / IDENTITY).exists() else _OURS + LIVE_FILES * _is_live(path)


def check_folder(path: Path, identity: Mapping[str, Any], resume: bool, overwrite: bool) -> bool:
    """Whether there is a run to resume. This changes nothing, so it can come before the slow checks."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{option('out')} {path} is a file, not a folder.")
    wanted, ours = _OURS + LIVE_FILES * ("run.tick" in identity), _written_by_its_run(path)
    if clashes := [name for name in wanted if name not in ours and (path / name).exists()]:
        raise InputError(
            f"{path} holds no {'live' if ours else 'netsim'} run, but its {some_of(clashes)} would be replaced. "
            f"Choose another folder for {option('out')}."
        )
    if not ours:
        return False
    if not resume and not overwrite:
        raise InputError(
            f"{path} already holds a run. Add {option('resume', True)} or {option('overwrite', True)}, "
            f"or choose another folder for {option('out')}."
        )
    if resume:
        try:
            before = json.loads((path / IDENTITY).read_bytes())["scenario"]
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{path / IDENTITY} is damaged, so the run cannot be resumed: {error}") from None
        if changed := changed_keys(before, identity):
            shown = [
                f"{key} was {before.get(key, 'the default')}, and is now {identity.get(key, 'the default')}"
                for key in changed
            ]
            raise InputError(f"{path} cannot be resumed, as the scenario has changed: {'; '.join(shown[:4])}.")
    return resume


def require_trace_kept(path: Path, inputs: Iterable[InputFile]) -> None:
    if _is_live(path) and any(
        each.path and each.path.resolve().parent == path.resolve() and each.path.name == TRACE for each in inputs
    ):
        raise InputError(
            f"{path} holds the live run that this replays, which cannot be made again. "
            f"Choose another folder for {option('out')}."
        )


class RunFolder:
    """Held, and locked against other runs, until it is closed."""

    def __init__(self, path: Path, identity: Mapping[str, Any], resume: bool, overwrite: bool) -> None:
        self.path = path
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(path, os.O_RDONLY)
        except OSError as error:
            raise InputError(f"{option('out')} {path} cannot be made: {error.strerror}.") from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.close()
            raise InputError(f"{path} is in use by another run.") from None
        except OSError:
            pass  # some network file systems have no locks
        try:
            resuming = check_folder(path, identity, resume, overwrite)  # again, as another run may have come first
        except InputError:
            self.close()
            raise
        if not resuming:
            self.remove(_written_by_its_run(path))
            write_atomically(path / IDENTITY, json_bytes({"format": 1, "scenario": identity}), durable=True)

    def reopen(self, rounds: int) -> None:
        """A finished run may be given more rounds, but not fewer. Its summary goes aside until there is a new one."""
        summary = self.path / "summary.json"
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            if (before := json.loads(summary.read_bytes())["rounds"]) > rounds:
                raise InputError(f"{self.path} has run {before:,} rounds, so it cannot be resumed with {rounds:,}.")
            summary.replace(self.path / _SET_ASIDE)

    def remove(self, names: Iterable[str]) -> None:
        for old in (self.path / name for name in names):
            if old.is_dir() and not old.is_symlink():
                shutil.rmtree(old)
            else:
                old.unlink(missing_ok=True)

    def close(self) -> None:
        os.close(self._lock)
