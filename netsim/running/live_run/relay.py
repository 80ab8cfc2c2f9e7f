"""Passing the actors' records to the coordinator, in such a way that its death loses nothing."""

import time
from collections import defaultdict

from netsim.diffusion.live.record import Entry, Sent
from netsim.running.engine import Disruption, LiveCoordinator
from netsim.running.live_run.gathering import Assignment, Gathered, GathererState, LocalCoordinator, Request

_STATE_BYTES_PER_SECOND = 1e7  # the larger the state, the longer a segment lasts


class Relay:
    """The command's side of its talk with the coordinator. No method waits for long.

    It keeps the state after the last segment, and the entries since. A new coordinator is given both, and measures
    those rounds again.

    Attributes
    ----------
    last_answer : Gathered or None
        The present coordinator's latest answer.
    """

    def __init__(self, coordinator: LiveCoordinator, assignment: Assignment) -> None:
        self._coordinator = coordinator
        self._assignment = assignment
        self._kept: defaultdict[int, list[Entry]] = defaultdict(list)
        self._is_local = False
        self._begin()

    def _begin(self) -> None:
        """Prepare for a coordinator that knows nothing."""
        self.last_answer: Gathered | None = None
        self._unsent = defaultdict(list, {actor: list(entries) for actor, entries in self._kept.items()})
        self._is_asked = False
        self._end_segment_at = 0.0

    @property
    def state(self) -> GathererState:
        """The state after the last segment."""
        assert self._assignment.state is not None
        return self._assignment.state

    @property
    def is_behind(self) -> bool:
        """Whether the coordinator last said that it has further rounds to measure."""
        return self.last_answer is not None and self.last_answer.is_behind

    @property
    def rounds_held_up(self) -> int:
        """By the last answer: how many rounds cannot be measured, only because some actor's record is late."""
        return max(self.last_answer.record_ends) - min(self.last_answer.record_ends) if self.last_answer else 0

    def add(self, actor: int, entries: list[Entry]) -> None:
        """Take further entries of an actor's record."""
        self._kept[actor] += entries
        self._unsent[actor] += entries

    def take_over(self) -> None:
        """Do the coordinator's measuring in this process from now on, and repair no more."""
        if not self._is_local:
            self._is_local = True
            self._coordinator = LocalCoordinator()
            self._assignment = self._assignment._replace(repairs=None)
            self._begin()

    def exchange(self, last_round: int, limit: float) -> Gathered | None:
        """Send the coordinator a `Request` with the new entries, unless it is at work. Return any answer.

        Raises `Disruption` if it has failed. The next call then goes to its replacement.
        """
        if not self._is_asked:
            end_segment = self._is_local or time.monotonic() >= self._end_segment_at
            assignment = None if self.last_answer else self._assignment
            self._coordinator.ask(Request(dict(self._unsent), last_round, limit, end_segment, assignment))
            self._unsent = defaultdict(list)
            self._is_asked = True
        try:
            gathered = self._coordinator.answer()
        except Disruption:
            self._begin()
            raise
        if gathered:
            self._note(gathered)
        return gathered

    def _note(self, gathered: Gathered) -> None:
        self.last_answer = gathered
        self._is_asked = False
        if gathered.decision and (repairs := self._assignment.repairs):
            self._assignment = self._assignment._replace(repairs=repairs._replace(decided=gathered.decision.round))
        if gathered.segment:
            state = gathered.segment.state
            self._assignment = self._assignment._replace(state=state)
            size = sum(rows.values.nbytes for rows in state.observer.snapshot.values())
            self._end_segment_at = time.monotonic() + size / _STATE_BYTES_PER_SECOND
            for entries in self._kept.values():
                _drop_measured(entries, state.observer.round)


def _drop_measured(entries: list[Entry], round_: int) -> None:
    """Drop the `entries` before the last `Sent` one up to `round_`, which is where a `TraceBuilder` can begin."""
    starts = (place for place, entry in enumerate(entries) if isinstance(entry, Sent) and entry.round <= round_)
    del entries[: max(starts, default=0)]
