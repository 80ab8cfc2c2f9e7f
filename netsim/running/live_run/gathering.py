"""The coordinator's work in a live run: it joins the actors' records, measures them, and repairs."""

import time
from collections.abc import Sequence
from concurrent.futures import Future
from typing import NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.contract import guarded
from netsim.diffusion.live.observer import Observer, ObserverState
from netsim.diffusion.live.record import Entry
from netsim.diffusion.messaging.wiring import Wiring
from netsim.diffusion.metrics.batch import Batch
from netsim.diffusion.spec import ShardSpec
from netsim.planning import Design, DesignProblem, design
from netsim.running.live_run.live_trace import LiveTrace
from netsim.running.live_run.repairing import Decision, Repairer, RepairTask, StartDesign
from netsim.running.live_run.trace_builder import TraceBuilder

_MEASURING_SECONDS = 0.2  # for one request, so that silence is still noticed soon


class GathererState(NamedTuple):
    """Where a `Gatherer` stood at the end of a segment."""

    observer: ObserverState
    last_up: Array | None  # with repairs: the last round in which each node is known to have been up


class Assignment(NamedTuple):
    """What a new coordinator is told of the run."""

    whole: ShardSpec  # of a shard that holds every node
    wirings: Sequence[Wiring]  # each actor's
    owner: Array  # each node's actor
    repairs: RepairTask | None
    state: GathererState | None = None  # its predecessor's


class Request(NamedTuple):
    """The actors' further entries, and how far to measure them."""

    entries: dict[int, list[Entry]]
    last_round: int
    limit: float  # an MSE past which the run may have diverged
    end_segment: bool
    assignment: Assignment | None  # in the first request to a coordinator


class LiveSegment(NamedTuple):
    """The metrics and the trace of some consecutive rounds, and the state after them."""

    batch: Batch
    trace: LiveTrace
    state: GathererState


class Gathered(NamedTuple):
    """The coordinator's answer to a `Request`."""

    segment: LiveSegment | None
    decision: Decision | None
    designing_for: int | None  # the round after which a repair is due whose design is not ready
    record_ends: list[int]  # the last round that is known of each actor
    is_behind: bool  # it has all the records of a round that it has not measured yet
    printed: Sequence[str] = ()  # by the user's code


class Gatherer:
    """Measures a live run from its actors' records, and decides on repairs.

    Parameters
    ----------
    start_design : callable
        Begins to solve the design of a repair.
    """

    def __init__(self, assignment: Assignment, start_design: StartDesign) -> None:
        whole, wirings, owner, repairs, state = assignment
        with guarded():
            self._observer = Observer(whole, state.observer if state else None)
        shard = self._observer.shard
        self._builder = TraceBuilder(wirings, owner, shard.wiring.links, whole.trials, shard.round)
        self._handed_over = shard.round if state else -1  # the first segment has round 0
        last_up = state.last_up if state and state.last_up is not None else np.zeros(len(owner), np.int64)
        self._repairer = Repairer(repairs, owner, last_up, start_design) if repairs else None

    def answer(self, request: Request) -> Gathered:
        """Take in the entries, and measure for up to 0.2 s the rounds of which all records are in.

        A segment ends if that is asked for, in the last round, and in any round whose error is past the limit. So a
        diverged run ends exactly there.
        """
        builder = self._builder
        for actor, entries in request.entries.items():
            builder.add(actor, entries)
            if self._repairer:
                self._repairer.hear(actor, entries)
        until = min(builder.known, request.last_round)
        with guarded():
            within_limit = self._measure(until, request.limit)
            must_end = request.end_segment or not within_limit or builder.round >= request.last_round
            segment = self._end_segment() if must_end and builder.round > self._handed_over else None
        decision = self._repairer.decide() if self._repairer else None
        designing_for = self._repairer.designing_for if self._repairer else None
        record_ends = [log.through for log in builder.logs]
        return Gathered(segment, decision, designing_for, record_ends, is_behind=builder.round < until)

    def _measure(self, until: int, limit: float) -> bool:
        """Measure rounds up to `until`. Stop and return False after one whose error is past the `limit`, or NaN."""
        deadline = time.monotonic() + _MEASURING_SECONDS
        while self._builder.round < until and time.monotonic() < deadline:
            self._observer.observe(self._builder.next_round())
            if not self._observer.shard.error() <= limit:
                return False
        return True

    def _end_segment(self) -> LiveSegment:
        self._handed_over = self._builder.round
        batch = self._observer.shard.collect()
        state = GathererState(self._observer.state(), self._repairer.last_up.copy() if self._repairer else None)
        return LiveSegment(batch, self._builder.collect(), state)


class LocalCoordinator:
    """A `LiveCoordinator` in the calling process, for the rounds that are left when a run is cut short."""

    def __init__(self) -> None:
        self.host_and_pid: dict[str, object] = {}

    def ask(self, request: Request) -> None:
        """Do the work of a `request` at once."""
        if request.assignment:
            self._gatherer = Gatherer(request.assignment, _design_at_once)
        self._answer = self._gatherer.answer(request)

    def answer(self) -> Gathered | None:
        """Give the answer to the last request."""
        return self._answer


def _design_at_once(problem: DesignProblem) -> Future[Design]:
    found = Future[Design]()
    found.set_result(design(problem))
    return found
