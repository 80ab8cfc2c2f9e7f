"""Saving a stream's state as it goes, so that a kill or a power cut loses next to nothing."""

import threading
import time
from pathlib import Path
from typing import Any

from netsim.errors import NetsimError
from netsim.model.contents import ModelState
from netsim.model.model import save_state

_LEAST_PAUSE = 0.02  # seconds between two saves
_PAUSE_PER_SAVE = 10  # times as long as the last save took, so that saving takes at most a tenth of the time


class StateSaver:
    """Within a `with` block, keeps a file at the latest state that it was given.

    It saves on entering, which shows that the file can be written, and on leaving. In between a thread saves, as the
    stream may wait for hours for its next row.

    Parameters
    ----------
    path : Path or None
        With None, nothing is saved.
    state : ModelState
        The one to begin with.
    """

    def __init__(self, path: Path | None, state: ModelState) -> None:
        self._path = path
        self._latest = state
        self._changed = threading.Event()
        self._over = threading.Event()
        self._error: NetsimError | None = None
        self._thread = threading.Thread(target=self._keep_saving, daemon=True, name="netsim-state")

    def __enter__(self) -> "StateSaver":
        self._save()
        self._thread.start()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: Any) -> None:
        self._over.set()
        self._changed.set()
        self._thread.join()
        try:
            self._save()
        except NetsimError:
            if kind is None or not issubclass(kind, NetsimError):  # the first error is the one to show
                raise

    def update(self, state: ModelState) -> None:
        """Have `state` saved soon. Raises the error of an earlier save that failed."""
        self._latest = state
        self._changed.set()
        if self._error:
            raise self._error

    def _save(self) -> None:
        if self._path:
            save_state(self._path, self._latest)

    def _keep_saving(self) -> None:
        while self._path and self._changed.wait() and not self._over.is_set():
            self._changed.clear()
            started = time.monotonic()
            try:
                self._save()
            except NetsimError as error:
                self._error = error
                return
            if self._over.wait(max(_LEAST_PAUSE, _PAUSE_PER_SAVE * (time.monotonic() - started))):
                return
