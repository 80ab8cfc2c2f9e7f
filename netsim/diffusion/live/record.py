"""The entries of an actor's record. It was down in any round that has none."""

import math
from typing import NamedTuple, TypeAlias

from netsim.arrays import Array


class Sent(NamedTuple):
    """It is written before the messages leave, so that no neighbour can use one that the record lacks."""

    round: int
    taken: Array
    bits: Array | int  # on each outgoing link


class Combined(NamedTuple):
    """Senders are given as places in `wiring.remote`."""

    state: dict[str, Array]
    missing: list[int]  # the senders whose message of this round has not come
    late: list[tuple[int, int, bool]]  # each older one that has: its sender, its round, and whether it was used


class Status(NamedTuple):
    """Now and then, for the terminal and the warnings."""

    error: float  # summed over the nodes
    busy: float  # the processor's seconds for one round
    dropped: dict[str, int]  # datagrams since the last status, by the reason
    warnings: list[str]
    printed: list[str]


class Through(NamedTuple):
    """No further entry is of this round or an earlier one."""

    round: int


class Gone(NamedTuple):
    """The process has died. If its record is out of reach too, the rounds up to `unknown_until` are unknown."""

    unknown_until: int = 0


Entry: TypeAlias = Sent | Combined | Status | Through | Gone


class Schedule(NamedTuple):
    start: float  # of round 1, by the monotonic clock of the machine that reads it
    tick: float
    rounds: int

    def begins(self, round_: int) -> float:
        return self.start + (round_ - 1) * self.tick

    def round_at(self, moment: float) -> int:
        """0 before the start, and one more than `rounds` after the end."""
        return 1 + math.floor(min(max((moment - self.start) / self.tick, -1), self.rounds))
