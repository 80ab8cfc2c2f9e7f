"""The private folder of a Ray that netsim starts. Ray's sockets live in it, so its path must be short."""

import contextlib
import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from netsim.errors import RunError

_PREFIX = "netsim-"
_LOCK = "in-use"  # the file that the folder's owner keeps locked
_RUN_MARKER = "of-one-run"  # the file that marks a Ray that ends with its run
_LEAST_FREE_BYTES = 16 * 2**20
_LONGEST_PARENT_PATH = 20  # characters


@contextlib.contextmanager
def private_folder(of_one_run: bool) -> Iterator[Path]:
    """Make a temporary folder that only this user can enter, and remove it after the block.

    It is locked while in use, so that a later run can recognise and remove a folder whose owner was killed.

    Parameters
    ----------
    of_one_run : bool
        Whether its Ray ends with a run. It is then marked, so that other runs do not join that Ray.

    Raises
    ------
    RunError
        If the folder cannot be made, or its disk is nearly full.
    """
    parent = Path(tempfile.gettempdir() if len(tempfile.gettempdir()) <= _LONGEST_PARENT_PATH else "/tmp")
    _remove_abandoned(parent)
    with contextlib.ExitStack() as stack:
        try:
            if (free := shutil.disk_usage(parent).free) < _LEAST_FREE_BYTES:
                raise OSError(0, f"it is full, with {free / 2**20:.0f} MiB free")
            folder = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=parent))
            stack.callback(shutil.rmtree, folder, ignore_errors=True)
            lock = stack.enter_context((folder / "new").open("w"))
            with contextlib.suppress(OSError):  # without locks, nobody else removes the folder
                fcntl.flock(lock, fcntl.LOCK_EX)
                (folder / "new").rename(folder / _LOCK)
            if of_one_run:
                (folder / _RUN_MARKER).touch()
        except OSError as error:
            advice = "Make room there, or set TMPDIR to another folder with a path of at most 20 characters."
            raise RunError(f"Ray cannot start in the temporary folder {parent}: {error.strerror}. {advice}") from None
        yield folder


def is_in_run_folder(path: Path) -> bool:
    """Tell whether `path` lies in the temporary folder of a Ray that netsim started for a single run."""
    return any(each.name.startswith(_PREFIX) and os.access(each / _RUN_MARKER, os.F_OK) for each in path.parents)


def _remove_abandoned(parent: Path) -> None:
    """Remove the netsim-* folders in `parent` that this user's killed runs left behind: those whose lock is free."""
    for folder in parent.glob(f"{_PREFIX}*"):
        with contextlib.suppress(OSError):
            if folder.lstat().st_uid == os.getuid():
                with (folder / _LOCK).open() as lock:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    shutil.rmtree(folder)
