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
    """An entry in an actor's record: the actor has taken a round's samples, and is about to send its messages.

    It is written before the messages leave, so that every message that a neighbour used is on record.
    """

    round: int
    taken: Array  # (nodes, trials): which nodes took a sample
    bits: Array | int  # on each outgoing link
    down: Array | None = None  # (nodes,): which a simulated fault keeps down in every trial, if any


class Combined(NamedTuple):
    """An entry in an actor's record: the state after the combine step, and which messages were missing or late.

    Its round is that of the `Sent` entry before it. Senders are given as indices into `wiring.remote`.
    """

    state: dict[str, Array]
    missing: list[int]  # the senders whose message of this round has not come
    late: list[tuple[int, int, bool]]  # each older message that has come: its sender, its round, whether it was used


class Status(NamedTuple):
    """An entry in an actor's record with its present error, processor time, dropped datagrams and warnings.

    It is written a few times a second, for the terminal and the run's warnings.
    """

    error: float  # squared, and summed over the actor's nodes
    busy: float  # the processor's seconds for one round
    dropped: dict[str, int]  # datagrams since the last status, by the reason
    warnings: list[str]
    printed: list[str]


class Through(NamedTuple):
    """An entry which says that an actor's record is complete up to and including `round`.

    All the entries after it are about later rounds.
    """

    round: int


class Gone(NamedTuple):
    """An entry which says that an actor's process has died.

    If the actor's record can no longer be read either, what it did in the rounds up to `unknown_until` is unknown.
    """

    unknown_until: int = 0


class Redesigned(NamedTuple):
    """An entry: the actor's nodes use a repair's design from `round` on. `step` is None if the steps stay."""

    round: int
    probability: Array
    step: Array | None


Entry: TypeAlias = Sent | Combined | Status | Through | Gone | Redesigned
