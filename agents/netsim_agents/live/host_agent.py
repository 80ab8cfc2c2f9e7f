"""The helper actor on each machine of a live run, which reads the node actors' record files for the command.

It keeps no state that a replacement would need.
"""

import contextlib
import shutil
import time
from pathlib import Path
from typing import NamedTuple

import psutil

from netsim_agents.live.notices import NoticeFile, Notices
from netsim_agents.live.records import Cursor, read_from


class RecordRequest(NamedTuple):
    """A request to a host agent for the unread part of the record that the process `pid` writes."""

    pid: int
    cursor: Cursor  # how far the record has been read
    kill: bool = False  # the process has long been silent, and is to be killed


class RecordChunk(NamedTuple):
    """The bytes of an actor's record that a host agent has read in answer to a `RecordRequest`."""

    data: bytes
    cursor: Cursor  # where the data ends
    is_last: bool  # the process is dead, and its record ends here


class HostAgent:
    """Reads the records on one machine for the command, and posts the notices for that machine's actors.

    Parameters
    ----------
    folder : pathlib.Path
        Where the records and the notices lie. It is made if need be.
    """

    def __init__(self, folder: Path) -> None:
        folder.mkdir(mode=0o700, exist_ok=True)
        self._folder = folder
        self._notice_file = NoticeFile(folder)
        self._processes: dict[str, psutil.Process] = {}  # kept, as each notices if its id has gone to another process

    def clock(self) -> float:
        """Read this machine's monotonic clock."""
        return time.monotonic()

    def post(self, notices: Notices) -> None:
        """Write the file of notices, if they have changed."""
        self._notice_file.write(notices)

    def fetch(self, requests: dict[str, RecordRequest], notices: Notices) -> dict[str, RecordChunk]:
        """Return the unread part of each record in `requests`. Both dicts are keyed by the record's name.

        A process is killed first if its request says so. The `notices` are posted too, which saves a separate call.
        """
        self.post(notices)
        chunks = {}
        for name, request in requests.items():
            alive = self._is_alive(name, request)  # asked first, so that a dead process's record is read to its end
            data, cursor, is_all = read_from(self._folder / name, request.cursor)
            chunks[name] = RecordChunk(data, cursor, is_all and not alive)
        return chunks

    def _is_alive(self, name: str, request: RecordRequest) -> bool:
        """Tell whether the process that writes the record `name` is alive. With `request.kill`, kill it first."""
        with contextlib.suppress(psutil.NoSuchProcess):
            if name not in self._processes:
                self._processes[name] = psutil.Process(request.pid)
            if request.kill:
                self._processes[name].kill()
            return bool(self._processes[name].status() != psutil.STATUS_ZOMBIE)
        return False

    def clear(self) -> None:
        """Remove this machine's folder of records and notices."""
        shutil.rmtree(self._folder, ignore_errors=True)
