"""The actor on each machine that looks after the records there. It holds nothing, so another can take its place."""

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


class Wanted(NamedTuple):
    pid: int
    cursor: Cursor
    end_it: bool = False  # kill the process, which has long been silent


class Piece(NamedTuple):
    data: bytes
    cursor: Cursor
    is_last: bool  # the process is dead, and its record ends here


class HostAgent:
    def __init__(self, folder: Path) -> None:
        folder.mkdir(mode=0o700, exist_ok=True)
        self._folder, self._posted = folder, list[Address]()
        self._processes: dict[str, psutil.Process] = {}  # each knows if its id has gone to another

    def clock(self) -> float:
        return time.monotonic()

    def post(self, addresses: Sequence[Address]) -> None:
        if list(addresses) != self._posted:
            AddressFile(self._folder).write(addresses)
            self._posted = list(addresses)

    def fetch(self, wanted: dict[str, Wanted], addresses: Sequence[Address]) -> dict[str, Piece]:
        self.post(addresses)
        pieces = {}
        for name, each in wanted.items():
            alive = self._lives(name, each)  # asked first, so that a dead process's record is read to its end
            data, cursor, is_all = read_from(self._folder / name, each.cursor)
            pieces[name] = Piece(data, cursor, is_all and not alive)
        return pieces

    def _lives(self, name: str, wanted: Wanted) -> bool:
        with contextlib.suppress(psutil.NoSuchProcess):
            if name not in self._processes:
                self._processes[name] = psutil.Process(wanted.pid)
            if wanted.end_it:
                self._processes[name].kill()
            return bool(self._processes[name].status() != psutil.STATUS_ZOMBIE)
        return False

    def clear(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)
