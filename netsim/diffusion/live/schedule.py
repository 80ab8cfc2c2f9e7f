"""When each round of a live run begins."""

import math
from typing import NamedTuple


class Schedule(NamedTuple):
    start: float  # of round 1, by the monotonic clock of the machine that reads it
    tick: float
    rounds: int

    def begins(self, round_: int) -> float:
        return self.start + (round_ - 1) * self.tick

    def round_at(self, moment: float) -> int:
        """0 before the start, and one more than `rounds` after the end."""
        return 1 + math.floor(min(max((moment - self.start) / self.tick, -1), self.rounds))
