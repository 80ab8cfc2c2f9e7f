"""The status line of a live run, from each actor's latest record entries.

Unlike the curves, it does not wait until every actor has reported a round.
"""

from collections import Counter, deque
from collections.abc import Mapping, Sequence

import numpy as np

from netsim.arrays import decibels
from netsim.diffusion.live.record import Combined, Entry, Gone, Sent, Status
from netsim.diffusion.messaging.wiring import Wiring
from netsim.errors import some_of
from netsim.graphs.graph import Labels

_LOSS_WINDOW = 8  # the share of missing messages is taken over so many status lines
_BUSY_WINDOW = 200  # statuses
_SILENT_SECONDS = 1.0  # after which an actor is shown as down


class LiveStatus:
    """The latest error, loss, deaths and load of a live run.

    Parameters
    ----------
    wirings : sequence of Wiring
        Each actor's.
    tick : float
        The length of a round, in seconds.
    hosts : sequence of str
        Each actor's host.
    cores : mapping of str to int
        Each host's number of cores.

    Attributes
    ----------
    dropped : Counter of str
        The number of datagrams that the actors have dropped, by the reason.
    """

    def __init__(
        self, wirings: Sequence[Wiring], labels: Labels, tick: float, hosts: Sequence[str], cores: Mapping[str, int]
    ) -> None:
        self.tick = tick
        self.hosts = hosts
        self.dropped = Counter[str]()
        self._wirings = wirings
        self._labels = labels
        self._cores = cores
        self._errors = np.zeros(len(wirings))
        self._last_sent = np.zeros(len(wirings))  # each actor's round
        self._dead = np.zeros(len(wirings), bool)
        self._busy = [deque[float](maxlen=_BUSY_WINDOW) for _ in wirings]
        self._arrivals = deque([np.zeros(2)], _LOSS_WINDOW)  # the messages that were due, and that were missing

    def add(self, actor: int, entries: Sequence[Entry]) -> list[Status]:
        """Update the status with new `entries` of an actor's record, and return those of the type `Status`."""
        statuses = []
        due = missing = 0
        for entry in entries:
            if isinstance(entry, Sent):
                self._last_sent[actor] = entry.round
                self._dead[actor] = False
            elif isinstance(entry, Combined):
                due += len(self._wirings[actor].remote)
                missing += len(entry.missing)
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
        """The network's MSE, from the error that each actor last reported."""
        return float(self._errors.sum())

    def line(self, now: int) -> str:
        """Word the state in the round `now` as one line for the terminal."""
        due, missing = np.sum(self._arrivals, axis=0)
        if self._arrivals[-1][0]:
            self._arrivals.append(np.zeros(2))
        silent = self._dead | ((now - 2 - self._last_sent) * self.tick > _SILENT_SECONDS)
        down = [
            label for actor in np.flatnonzero(silent).tolist() for label in self._labels.at(self._wirings[actor].nodes)
        ]
        with np.errstate(all="ignore"):
            error = f"MSE {decibels(self.error):.1f} dB"
        who_is_down = f"down: {some_of(down, 4)}" if down else "none down"
        return f"{error}, {missing / max(due, 1):.0%} of messages missing, {who_is_down}"

    def round_seconds(self, host: str) -> float:
        """Estimate how long a machine needs for one round of all its actors."""
        each = [float(np.median(busy)) for busy, at in zip(self._busy, self.hosts, strict=True) if busy and at == host]
        return max([sum(each) / self._cores.get(host, 1), *each])
