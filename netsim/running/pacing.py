"""How many rounds go in a segment, and when a checkpoint is due. Neither changes any result."""

import time

from netsim.planning import Plan

CHECKPOINT_SECONDS = 10.0
_CHECKPOINT_SHARE = 0.02  # of the time, at most


class Pacer:
    def __init__(self, plan: Plan, actors: int) -> None:
        self._every = plan.setup.scenario.run.checkpoint_every
        self._before_tail = plan.tail_from - 1  # a checkpoint there serves a run that is given any more rounds
        self._target = min(6.0, 0.25 + 0.05 * actors)  # seconds; a call to every actor must stay a small part of it
        numbers_a_round = plan.setup.scenario.run.trials * (1 + plan.basis.shape[1] * actors * (actors > 1))
        self._longest = max(1, 2**23 // numbers_a_round)
        self._length, self._seconds_a_round = min(self._longest, 4 if actors > 8 else 1), 0.0
        self._taken_at = self._saved_at = time.monotonic()
        self._spacing = CHECKPOINT_SECONDS

    def next_segment(self, after: int, stop: int) -> tuple[int, bool]:
        """Its last round, and whether to save the state there."""
        until = min(stop, after + self._length)
        if self._every == 0:
            return until, False
        if after < self._before_tail:
            until = min(until, self._before_tail)
        if self._every:
            until = min(until, (after // self._every + 1) * self._every)
        due = until % self._every == 0 if self._every else time.monotonic() - self._saved_at >= self._spacing
        save = due or until == self._before_tail
        if save:
            self._saved_at = time.monotonic()
        return until, save

    def expected_seconds(self, rounds: int) -> float:
        return rounds * self._seconds_a_round

    def segment_taken(self, rounds: int) -> None:
        """With segments in flight, one can seem to take no time. So the length grows by bounded steps."""
        now = time.monotonic()
        self._seconds_a_round = max((now - self._taken_at) / rounds, self._seconds_a_round / 4, 1e-7)
        self._length = max(1, min(self._longest, 8 * self._length, int(self._target / self._seconds_a_round)))
        self._taken_at = now

    def checkpoint_took(self, seconds: float) -> None:
        self._spacing = max(CHECKPOINT_SECONDS, seconds / _CHECKPOINT_SHARE)
