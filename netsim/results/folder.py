"""The folder that a run writes to: the checks that protect what is already there, and the lock on it."""

import contextlib
import fcntl
import json
import os
import shutil
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from netsim.errors import InputError, some_of
from netsim.presentation import advice
from netsim.presentation.advice import option
from netsim.readers.source import InputFile
from netsim.results.events import EVENTS
from netsim.results.safe_files import inside, json_bytes, write_atomically
from netsim.results.stress import STRESS_FILES
from netsim.results.study import VARIANTS
from netsim.results.trace import LIVE_FILES, TRACE
from netsim.scenario.saving import changed_keys

IDENTITY = "identity.json"
COMMAND = "the command"  # a key of the identity, for any other than `run`
_OF_A_STUDY = "variants.0.label"  # a key that only the identity of a study has
_PREVIOUS_SUMMARY = "summary.before.json"
# The files and folders that any run or sweep may write
_RUN_FILES = (
    "summary.json",
    "curves.csv",
    "nodes.csv",
    "estimates.csv",
    "sweep.csv",
    "drawing.npz",
    "report.html",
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
    _PREVIOUS_SUMMARY,
)


def _stored_identity(path: Path) -> Mapping[str, Any]:
    """Read the keys that decided the results in a folder. There are none if it holds no run, or they are damaged."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        return dict(json.loads(inside(path, IDENTITY).read_bytes())["scenario"])
    return {}


def _holds_live_run(path: Path) -> bool:
    return "run.tick" in _stored_identity(path)


def resume_command(folder: Path, address: str | None = None) -> str:
    """Return the command, or the Python call, that resumes what a folder holds, on the cluster at `address`."""
    return advice.resume_command(folder, address, _stored_identity(folder).get(COMMAND, "run"))


def can_resume(path: Path) -> bool:
    """Test whether a folder holds a run that can be resumed, which a live run cannot."""
    return (path / IDENTITY).exists() and not _holds_live_run(path)


def saved_progress(path: Path) -> list[Path]:
    """List the files in a run's folder that save a resumed run work: checkpoints, and a sweep's finished points."""
    patterns = ("checkpoints/*.ckpt", "points/*/checkpoints/*.ckpt", "points/*/summary.json")
    return [file for pattern in patterns for file in path.glob(pattern)]


def has_progress(path: Path) -> bool:
    """Test whether the run in a folder can be resumed, and that would save any work."""
    has_scores = bool({COMMAND, _OF_A_STUDY} & {*_stored_identity(path)}) and (path / EVENTS).exists()
    return can_resume(path) and (has_scores or bool(saved_progress(path)))


def stored_design_in(path: Path) -> InputFile | None:
    """Find the design that the run in a folder has stored, if any."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        name = tomllib.loads(inside(path, "scenario.toml").read_text("utf-8"))["sampling"]["stored_design"]
        return InputFile.at(inside(path, name).absolute())
    return None


def _run_files(identity: Mapping[str, Any]) -> tuple[str, ...]:
    """List the names of the files and subfolders that a run with this `identity` may write."""
    of_searches = STRESS_FILES * (identity.get(COMMAND) == "stress") + (VARIANTS,) * (_OF_A_STUDY in identity)
    return _RUN_FILES + LIVE_FILES * ("run.tick" in identity) + of_searches


def _files_of_existing_run(path: Path) -> tuple[str, ...]:
    """List the files and subfolders that the run already in `path` may have written. Empty if it holds no run."""
    return _run_files(_stored_identity(path)) if (path / IDENTITY).exists() else ()


def check_folder(path: Path, identity: Mapping[str, Any], resume: bool, overwrite: bool) -> bool:
    """Check that a run may write to a folder. This changes nothing, so it can come before the slow checks.

    Parameters
    ----------
    path : Path
        The folder, which need not exist.
    identity : mapping
        The scenario keys that decide the new run's results, from `netsim.scenario.saving.identity`.
    resume, overwrite : bool
        Whether a run that is already there may be continued, or replaced. If both are set, it is continued.

    Returns
    -------
    bool
        Whether there is a run to resume.

    Raises
    ------
    InputError
        If the run would replace the user's files or, unasked, another run; or would resume a different scenario.
    """
    if path.exists() and not path.is_dir():
        raise InputError(f"{option('out')} {path} is a file, not a folder.")
    to_write = _run_files(identity)
    existing = _files_of_existing_run(path)
    kind = "netsim" if not existing else "live" if "run.tick" in identity else identity.get(COMMAND, "study")
    if clashes := [name for name in to_write if name not in existing and (path / name).exists()]:
        raise InputError(
            f"{path} holds no {kind} run, but its {some_of(clashes)} would be replaced. "
            f"Choose another folder for {option('out')}."
        )
    if not existing:
        return False
    if not resume and not overwrite:
        raise InputError(
            f"{path} already holds a run. Add {option('resume', True)} or {option('overwrite', True)}, "
            f"or choose another folder for {option('out')}."
        )
    if resume:
        _require_same_scenario(path, identity)
    return resume


def _require_same_scenario(path: Path, identity: Mapping[str, Any]) -> None:
    try:
        before = json.loads((path / IDENTITY).read_bytes())["scenario"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path / IDENTITY} is damaged, so the run cannot be resumed: {error}") from None
    if changed := changed_keys(before, identity):
        changes = [
            f"{key} was {before.get(key, 'the default')}, and is now {identity.get(key, 'the default')}"
            for key in changed
        ]
        raise InputError(f"{path} cannot be resumed, as the scenario has changed: {'; '.join(changes[:4])}.")


def require_trace_kept(path: Path, inputs: Iterable[InputFile]) -> None:
    """Stop a replay from overwriting the live run that it replays.

    Raises `InputError` if the output folder `path` holds a live run, and that run's `trace.csv` is among the new run's
    `inputs`.
    """
    if not _holds_live_run(path):
        return
    for file in inputs:
        if file.path and file.path.resolve().parent == path.resolve() and file.path.name == TRACE:
            raise InputError(
                f"{path} holds the live run that this replays, which cannot be made again. "
                f"Choose another folder for {option('out')}."
            )


class RunFolder:
    """A run's output folder, locked against other runs until it is closed.

    The folder is made if need be. Unless a run is being resumed, an earlier run's files are removed, and the scenario
    keys that decide the results (`identity`) are saved, for `--resume` to compare. The parameters are those of
    `check_folder`.

    Raises
    ------
    InputError
        If the folder cannot be made, is in use by another run, or fails `check_folder`.
    """

    def __init__(self, path: Path, identity: Mapping[str, Any], resume: bool, overwrite: bool) -> None:
        self.path = path
        self._acquire_lock()
        try:
            resuming = check_folder(path, identity, resume, overwrite)  # again, as another run may have come first
        except InputError:
            self.close()
            raise
        if not resuming:
            self.remove(_files_of_existing_run(path))
            write_atomically(path / IDENTITY, json_bytes({"format": 1, "scenario": identity}), durable=True)

    def _acquire_lock(self) -> None:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(self.path, os.O_RDONLY)
        except OSError as error:
            raise InputError(f"{option('out')} {self.path} cannot be made: {error.strerror}.") from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.close()
            raise InputError(f"{self.path} is in use by another run.") from None
        except OSError:
            pass  # some network file systems have no locks

    def reopen(self, rounds: int) -> None:
        """Mark a finished run as unfinished, so that it can be resumed up to a total of `rounds`.

        This renames `summary.json` to `summary.before.json`. Without a readable summary, it does nothing.

        Raises
        ------
        InputError
            If the run has already done more than `rounds`.
        """
        summary = self.path / "summary.json"
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            done = json.loads(summary.read_bytes())["rounds"]
            if done > rounds:
                raise InputError(f"{self.path} has run {done:,} rounds, so it cannot be resumed with {rounds:,}.")
            summary.replace(self.path / _PREVIOUS_SUMMARY)

    def remove(self, names: Iterable[str]) -> None:
        """Delete the files and subfolders in `names`, if the folder has them. A symbolic link is not followed."""
        for name in names:
            entry = self.path / name
            if entry.is_dir() and not entry.is_symlink():
                shutil.rmtree(entry)
            else:
                entry.unlink(missing_ok=True)

    def close(self) -> None:
        """Release the lock."""
        os.close(self._lock)
