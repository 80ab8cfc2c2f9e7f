"""How many rounds go in a segment, and when a checkpoint is due. Neither changes any result."""

import time

from netsim.planning import Plan
from netsim.planning.implementation import can_fuse

CHECKPOINT_SECONDS = 10.0
_CHECKPOINT_SHARE = 0.02  # of the time, at most
_MOST_NUMBERS = 2**23  # in the metrics of one segment
_MOST_GROWTH = 8  # of a segment's length, from one to the next
_FEW_ACTORS = 8
_FIRST_FUSED_ROUNDS = 128
_FIRST_FUSED_NUMBERS = 10**7  # that the first segment passes over


def _first_length(plan: Plan, actors: int) -> int:
    """Choose the rounds of a segment before any has been timed.

    With many actors, a segment costs as much as 50 fused rounds. Other rounds may run the user's code, however slow.
    """
    if actors <= _FEW_ACTORS:
        return 1
    numbers = plan.basis.size * plan.setup.scenario.run.trials
    return max(4, min(_FIRST_FUSED_ROUNDS, _FIRST_FUSED_NUMBERS // numbers)) if can_fuse(plan.setup) else 4


class Pacer:
    """Adapts the length of the segments to the measured speed, and spaces the checkpoints.

    Parameters
    ----------
    actors : int
        The number of actors, which sets the overhead of a segment.
    """

    def __init__(self, plan: Plan, actors: int) -> None:
        run = plan.setup.scenario.run
        self._every = run.checkpoint_every  # rounds; 0 for no checkpoints, and None to go by the clock
        self._before_tail = plan.tail_from - 1  # any longer run can resume from a checkpoint at this round
        self._target_seconds = min(6.0, 0.25 + 0.05 * actors)  # a call to every actor must stay a small part of it
        shard_means = plan.basis.shape[1] * actors if actors > 1 else 0  # each of several shards reports its mean
        numbers_a_round = run.trials * (1 + shard_means)
        self._longest = max(1, _MOST_NUMBERS // numbers_a_round)
        self._length = min(self._longest, _first_length(plan, actors))
        self._seconds_a_round = 0.0
        self._taken_at = self._saved_at = time.monotonic()
        self._spacing = CHECKPOINT_SECONDS

    def next_segment(self, after: int, stop: int) -> tuple[int, bool]:
        """Choose the next segment.

        Parameters
        ----------
        after : int
            The last round of the previous segment.
        stop : int
            The last round that this one may reach.

        Returns
        -------
        until : int
            Its last round.
        save : bool
            Whether to save a checkpoint there.
        """
        until = min(stop, after + self._length)
        if self._every == 0:
            return until, False
        if after < self._before_tail:
            until = min(until, self._before_tail)
        if self._every:
            until = min(until, (after // self._every + 1) * self._every)
            due = until % self._every == 0
        else:
            due = time.monotonic() - self._saved_at >= self._spacing
        save = due or until == self._before_tail
        if save:
            self._saved_at = time.monotonic()
        return until, save

    def expected_seconds(self, rounds: int) -> float:
        """Estimate how long so many rounds will take. It is 0 until a segment has been timed."""
        return rounds * self._seconds_a_round

    def segment_taken(self, rounds: int) -> None:
        """Note that a segment of `rounds` rounds has just come back, and set the next one's length from its speed.

        With several segments queued, one can seem to take no time. So the length grows at most eightfold at once.
        """
        now = time.monotonic()
        self._seconds_a_round = max((now - self._taken_at) / rounds, self._seconds_a_round / 4, 1e-7)
        on_target = int(self._target_seconds / self._seconds_a_round)
        self._length = max(1, min(self._longest, _MOST_GROWTH * self._length, on_target))
        self._taken_at = now

    def checkpoint_took(self, seconds: float) -> None:
        """Space the checkpoints so that saving takes at most 2% of the time, given that the last one took `seconds`."""
        self._spacing = max(CHECKPOINT_SECONDS, seconds / _CHECKPOINT_SHARE)
