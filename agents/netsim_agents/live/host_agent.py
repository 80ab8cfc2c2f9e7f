"""The helper actor on each machine of a live run, which reads the node actors' record files for the command.

It keeps no state that a replacement would need.
"""

import contextlib
import shutil
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import psutil

from netsim_agents.live.address_file import AddressFile
from netsim_agents.live.datagrams import Address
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
    """Reads the records on one machine for the command, and tells that machine's actors the others' addresses.

    Parameters
    ----------
    folder : pathlib.Path
        Where the records and the addresses lie. It is made if need be.
    """

    def __init__(self, folder: Path) -> None:
        folder.mkdir(mode=0o700, exist_ok=True)
        self._folder = folder
        self._addresses: list[Address] = []
        self._processes: dict[str, psutil.Process] = {}  # kept, as each notices if its id has gone to another process

    def clock(self) -> float:
        """Read this machine's monotonic clock."""
        return time.monotonic()

    def write_addresses(self, addresses: Sequence[Address]) -> None:
        """Write the address file, if the addresses have changed."""
        if list(addresses) != self._addresses:
            AddressFile(self._folder).write(addresses)
            self._addresses = list(addresses)

    def fetch(self, requests: dict[str, RecordRequest], addresses: Sequence[Address]) -> dict[str, RecordChunk]:
        """Return the unread part of each record in `requests`. Both dicts are keyed by the record's name.

        A process is killed first if its request says so. The actors' `addresses` are also written to the address file,
        which saves a separate call.
        """
        self.write_addresses(addresses)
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
        """Remove this machine's folder of records and addresses."""
        shutil.rmtree(self._folder, ignore_errors=True)
