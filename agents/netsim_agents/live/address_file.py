"""The file on each machine that lists the address of every actor in a live run.

An actor runs all its rounds inside one Ray call, so no other call could tell it of a neighbour's new address.
"""

import json
from collections.abc import Sequence
from pathlib import Path

from netsim_agents.live.datagrams import Address


class AddressFile:
    """The file of addresses in a machine's folder. The host agent writes it, and the actors read it."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "addresses"
        self._version = (0, 0)  # the inode and the time of the file that was last read
        self._addresses: list[Address] = []

    def read(self) -> list[Address]:
        """Give every actor's address. The file is parsed only if it has changed, so each round can ask."""
        found = self._path.stat()
        version = found.st_ino, found.st_mtime_ns
        if version != self._version:
            self._addresses = [Address(*each) for each in json.loads(self._path.read_bytes())]
            self._version = version
        return self._addresses

    def write(self, addresses: Sequence[Address]) -> None:
        """Replace the file in one step, so that no reader sees half of it."""
        draft = self._path.with_suffix(".new")
        draft.write_text(json.dumps(addresses))
        draft.replace(self._path)
