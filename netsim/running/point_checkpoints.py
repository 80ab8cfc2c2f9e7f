"""The checkpoints of a sweep's running points. The command keeps them, so that they outlive a point's machine."""

import shutil
from collections.abc import Callable
from pathlib import Path

from netsim.running.checkpoints import Checkpoint, readable_checkpoints, save_checkpoint


def point_folder(number: int) -> str:
    """Name the folder of the point with this `number`, within the sweep's."""
    return f"points/{number:04d}"


class PointCheckpoints:
    """The last checkpoint of each unfinished point, by the point's number.

    Parameters
    ----------
    folder : Path or None
        The sweep's folder. With one, they are also on disk, for `--resume`.
    warn : callable
        Is told of each damaged file.
    """

    def __init__(self, folder: Path | None = None, warn: Callable[[str], None] = lambda message: None) -> None:
        self._folder = folder
        self._warn = warn
        self._latest: dict[int, Checkpoint] = {}

    def has_any(self, number: int) -> bool:
        """Tell, without reading it, whether the point may have a checkpoint."""
        on_disk = self._folder is not None and (self._folder / point_folder(number) / "checkpoints").exists()
        return on_disk or number in self._latest

    def latest(self, number: int) -> Checkpoint | None:
        """Return the point's last checkpoint, from this run of the sweep or an earlier one, or else None."""
        if number in self._latest or self._folder is None:
            return self._latest.get(number)
        return next(readable_checkpoints(self._folder / point_folder(number), self._warn), None)

    def keep(self, number: int, checkpoint: Checkpoint) -> None:
        """Keep a point's new `checkpoint`."""
        self._latest[number] = checkpoint
        if self._folder:
            saved = save_checkpoint(self._folder / point_folder(number), checkpoint)
            for path in saved.parent.glob(f"*{saved.suffix}"):
                if path > saved:  # the point could not use it and began again, and it would hide the new ones
                    path.unlink()

    def discard(self, number: int) -> None:
        """Forget the checkpoints of a point that has ended."""
        self._latest.pop(number, None)
        if self._folder:
            shutil.rmtree(self._folder / point_folder(number) / "checkpoints", ignore_errors=True)
