"""How a live run is doing, from each actor's latest entries. The curves wait for the slowest, and this does not."""

from collections import Counter, deque
from collections.abc import Mapping, Sequence

import numpy as np

from netsim.arrays import decibels
from netsim.diffusion.live.record import Combined, Entry, Gone, Sent, Status
from netsim.diffusion.messaging.wiring import Wiring
from netsim.errors import some_of
from netsim.graphs.graph import Labels

_RECENT = 8  # glances that the loss is taken over
_SILENT_SECONDS = 1.0


class LiveStatus:
    def __init__(
        self, wirings: Sequence[Wiring], labels: Labels, tick: float, hosts: Sequence[str], cores: Mapping[str, int]
    ) -> None:
        self._wirings, self._labels, self.tick, self.hosts, self._cores = wirings, labels, tick, hosts, cores
        self.dropped = Counter[str]()
        self._errors, self._rounds = np.zeros(len(wirings)), np.zeros(len(wirings))
        self._dead = np.zeros(len(wirings), bool)
        self._busy = [deque[float](maxlen=200) for _ in wirings]
        self._arrivals = deque([np.zeros(2)], _RECENT)  # messages that were due, and that were missing

    def add(self, actor: int, entries: Sequence[Entry]) -> list[Status]:
        statuses, due, missing = [], 0, 0
        for entry in entries:
            if isinstance(entry, Sent):
                self._rounds[actor], self._dead[actor] = entry.round, False
            elif isinstance(entry, Combined):
                due, missing = due + len(self._wirings[actor].remote), missing + len(entry.missing)
            elif isinstance(entry, Gone):
                self._dead[actor] = True
            elif isinstance(entry, Status):
                self._errors[actor] = entry.error
                self._busy[actor].append(entry.busy)
                self.dropped.update(entry.dropped)
                statuses.append(entry)
        self._arrivals[-1] += due, missing
        return statuses

    @property
    def error(self) -> float:
        return float(self._errors.sum())

    def glance(self, now: int) -> str:
        due, missing = np.sum(self._arrivals, axis=0)
        if self._arrivals[-1][0]:
            self._arrivals.append(np.zeros(2))
        silent = self._dead | ((now - 2 - self._rounds) * self.tick > _SILENT_SECONDS)
        down = [
            label for actor in np.flatnonzero(silent).tolist() for label in self._labels.at(self._wirings[actor].nodes)
        ]
        with np.errstate(all="ignore"):
            error = f"MSE {decibels(self.error):.1f} dB"
        return f"{error}, {missing / max(due, 1):.0%} of messages missing, " + (
            f"down: {some_of(down, 4)}" if down else "none down"
        )

    def work(self, host: str) -> float:
        """The seconds that one round of all its actors takes a machine."""
        each = [float(np.median(busy)) for busy, at in zip(self._busy, self.hosts, strict=True) if busy and at == host]
        return max([sum(each) / self._cores.get(host, 1), *each])
