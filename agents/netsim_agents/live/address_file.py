"""Where every actor is, as a file on each machine. An actor that is inside its one long call can hear no other."""

import json
from collections.abc import Sequence
from pathlib import Path

from netsim_agents.live.datagrams import Address


class AddressFile:
    def __init__(self, folder: Path) -> None:
        self._path, self._stamp, self._addresses = folder / "addresses", (0, 0), list[Address]()

    def read(self) -> list[Address]:
        """Cheap enough for every round."""
        found = self._path.stat()
        if (stamp := (found.st_ino, found.st_mtime_ns)) != self._stamp:
            self._stamp, self._addresses = stamp, [Address(*each) for each in json.loads(self._path.read_bytes())]
        return self._addresses

    def write(self, addresses: Sequence[Address]) -> None:
        draft = self._path.with_suffix(".new")
        draft.write_text(json.dumps(addresses))
        draft.replace(self._path)
