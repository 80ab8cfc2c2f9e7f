"""The file on each machine from which a live run's actors learn each other's addresses, and any repairs.

An actor runs all its rounds inside one Ray call, so no other call could tell it.
"""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from netsim.diffusion.sensing.repairs import Redesign
from netsim_agents.live.datagrams import Address


class Notices(NamedTuple):
    """Every actor's address, and the latest designs of the whole network in the order of their rounds."""

    addresses: Sequence[Address]
    redesigns: Sequence[Redesign] = ()

    def design_in(self, round_: int) -> Redesign | None:
        """Give the latest design that holds in a round."""
        return next((each for each in reversed(self.redesigns) if each.first <= round_), None)


class NoticeFile:
    """The file of `Notices` in a machine's folder. The host agent writes it, and the actors read it."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "notices"
        self._version = (0, 0)  # the inode and the time of the file that was last read
        self._notices = Notices([])
        self._written = ""

    def read(self) -> Notices:
        """Give the notices. The file is parsed only if it has changed, so each round can ask."""
        found = self._path.stat()
        version = found.st_ino, found.st_mtime_ns
        if version != self._version:
            addresses, redesigns = json.loads(self._path.read_bytes())
            self._notices = Notices(
                [Address(*each) for each in addresses],
                [
                    Redesign(first, np.array(probability), step and np.array(step))
                    for first, probability, step in redesigns
                ],
            )
            self._version = version
        return self._notices

    def write(self, notices: Notices) -> None:
        """Replace the file if the notices have changed, in one step, so that no reader sees half of it."""
        text = json.dumps(notices, default=np.ndarray.tolist)
        if text != self._written:
            draft = self._path.with_suffix(".new")
            draft.write_text(text)
            draft.replace(self._path)
            self._written = text
