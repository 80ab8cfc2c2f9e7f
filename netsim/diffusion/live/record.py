"""The schedule of a live run, and the entries that an actor appends to its record.

An actor was down in any round for which its record has no entry.
"""

import math
from typing import NamedTuple, TypeAlias

from netsim.arrays import Array


class Schedule(NamedTuple):
    """When each round begins."""

    start: float  # of round 1, in seconds by the monotonic clock of the machine that reads it
    tick: float  # the length of a round, in seconds
    rounds: int

    def begins(self, round_: int) -> float:
        """Give the moment at which a round begins."""
        return self.start + (round_ - 1) * self.tick

    def round_at(self, moment: float) -> int:
        """Give the round that a moment lies in: 0 before the start, and one more than `rounds` after the end."""
        return 1 + math.floor(min(max((moment - self.start) / self.tick, -1), self.rounds))


class Sent(NamedTuple):
    """The actor has adapted. This is written before its messages leave, so the record has all that a neighbour used."""

    round: int
    taken: Array  # (nodes, trials): which nodes took a sample
    bits: Array | int  # on each outgoing link


class Combined(NamedTuple):
    """The actor has ended the round of its last `Sent`. Senders are given as places in `wiring.remote`."""

    state: dict[str, Array]
    missing: list[int]  # the senders whose message of this round has not come
    late: list[tuple[int, int, bool]]  # each older message that has come: its sender, its round, whether it was used


class Status(NamedTuple):
    """How the actor is doing. It is written a few times a second, for the terminal and the warnings."""

    error: float  # squared, and summed over the actor's nodes
    busy: float  # the processor's seconds for one round
    dropped: dict[str, int]  # datagrams since the last status, by the reason
    warnings: list[str]
    printed: list[str]


class Through(NamedTuple):
    """The record is complete through this round: no further entry is of it or of an earlier one."""

    round: int


class Gone(NamedTuple):
    """The process has died. If its record is out of reach too, the rounds up to `unknown_until` are unknown."""

    unknown_until: int = 0


Entry: TypeAlias = Sent | Combined | Status | Through | Gone
