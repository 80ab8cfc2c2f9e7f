"""The private folder of a Ray that netsim starts. Ray's sockets live in it, so its path must be short."""

import contextlib
import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from netsim.errors import RunError

_PREFIX, _LOCK, _RUNS = "netsim-", "in-use", "of-one-run"
_LEAST_ROOM = 16 * 2**20


@contextlib.contextmanager
def private_folder(of_one_run: bool) -> Iterator[Path]:
    """It is locked while in use, so that a later run can tell one whose owner was killed."""
    parent = Path(tempfile.gettempdir() if len(tempfile.gettempdir()) <= 20 else "/tmp")
    _remove_abandoned(parent)
    with contextlib.ExitStack() as stack:
        try:
            if (free := shutil.disk_usage(parent).free) < _LEAST_ROOM:
                raise OSError(0, f"it is full, with {free / 2**20:.0f} MiB free")
            folder = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=parent))
            stack.callback(shutil.rmtree, folder, ignore_errors=True)
            lock = stack.enter_context((folder / "new").open("w"))
            with contextlib.suppress(OSError):  # without locks, nobody else removes the folder
                fcntl.flock(lock, fcntl.LOCK_EX)
                (folder / "new").rename(folder / _LOCK)
            if of_one_run:
                (folder / _RUNS).touch()
        except OSError as error:
            advice = "Make room there, or set TMPDIR to another folder with a path of at most 20 characters."
            raise RunError(f"Ray cannot start in the temporary folder {parent}: {error.strerror}. {advice}") from None
        yield folder


def is_a_runs(path: Path) -> bool:
    """Whether it lies in the folder of a Ray that ends with a run."""
    return any(each.name.startswith(_PREFIX) and os.access(each / _RUNS, os.F_OK) for each in path.parents)


def _remove_abandoned(parent: Path) -> None:
    for folder in parent.glob(f"{_PREFIX}*"):
        with contextlib.suppress(OSError):
            if folder.lstat().st_uid == os.getuid():
                with (folder / _LOCK).open() as lock:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    shutil.rmtree(folder)
