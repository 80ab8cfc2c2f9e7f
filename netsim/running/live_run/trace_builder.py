"""Joining the records of a live run's actors round by round, to find late and lost messages and absent nodes."""

from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.faults.trace import DOWN, HALTED, NOTHING, RESET, TracedRepair
from netsim.diffusion.kernels.draws import link_receivers, link_senders
from netsim.diffusion.live.observer import ObservedRound
from netsim.diffusion.live.record import Combined, Entry, Gone, Redesigned, Sent, Through
from netsim.diffusion.messaging.wiring import Wiring
from netsim.running.live_run.live_trace import ABSENCES, Absence, LiveTrace


class _ActorRound(NamedTuple):
    """What one actor did in a round in which it was up."""

    sent: Sent
    reset: bool  # it is the first round of a new process
    combined: Combined | None = None  # None if it died before it combined


class _ActorLog:
    """One actor's record, turned into a queue with an item for each round that has not been measured yet.

    An item says what the actor did, or why it was absent. `links` holds the sorted ids of all the network's links, and
    the attributes `outgoing` and `links_from` give the actor's own links as indices into it. The rounds up to
    `measured` are passed over, so the record may be given again from any `Sent` entry of those.
    """

    def __init__(self, wiring: Wiring, links: Array, measured: int) -> None:
        self.nodes = wiring.nodes
        self.rounds: deque[_ActorRound | Absence] = deque()
        self.through = measured  # the last round that is known
        self.outgoing = np.searchsorted(links, wiring.outgoing)
        incoming = np.searchsorted(links, wiring.links)
        self.links_from = [
            incoming[wiring.slots == len(self.nodes) + sender].tolist() for sender in range(len(wiring.remote))
        ]
        self._absence: Absence = "overrun"  # the reason for any rounds that the next entry passes over
        self._open: _ActorRound | None = None

    def _extend(self, round_: _ActorRound | Absence, until: int) -> None:
        self.rounds.extend([round_] * (until - self.through))
        self.through = max(self.through, until)

    def add(self, entry: Entry) -> None:
        opened = self._open
        if isinstance(entry, Sent):
            self._extend(self._absence, entry.round - 1)
            self._open = _ActorRound(entry, reset=self._absence == "dead")
            self._absence = "overrun"
        elif isinstance(entry, Combined) and opened:
            self._extend(_ActorRound(opened.sent, opened.reset, entry), opened.sent.round)
            self._open = None
        elif isinstance(entry, Through):
            self._extend(self._absence, entry.round)
        elif isinstance(entry, Gone):
            if opened and not entry.unknown_until:  # it has sent, and will never combine
                self._extend(opened, opened.sent.round)
            else:
                self._extend("unknown", entry.unknown_until)
            self._open = None
            self._absence = "dead"


class TraceBuilder:
    """Turns the actors' records into whole rounds for the observer, and notes their faults for the trace.

    Parameters
    ----------
    wirings : sequence of Wiring
        Each actor's.
    owner, links : ndarray
        As for `LiveTrace`.
    measured : int
        The round after which it begins.
    """

    def __init__(self, wirings: Sequence[Wiring], owner: Array, links: Array, trials: int, measured: int) -> None:
        self.logs = [_ActorLog(wiring, links, measured) for wiring in wirings]
        self._trace = LiveTrace(owner, links, measured)
        self._trials = trials
        self._senders = link_senders(links)
        self._receivers = link_receivers(links)
        self._between_actors = owner[self._senders] != owner[self._receivers]
        self._repairs: defaultdict[int, list[TracedRepair]] = defaultdict(list)  # by their first round

    def add(self, actor: int, entries: Iterable[Entry]) -> None:
        """Take in further entries of an actor's record."""
        for entry in entries:
            self.logs[actor].add(entry)
            if isinstance(entry, Redesigned):
                steps = np.full(len(entry.probability), np.nan) if entry.step is None else entry.step
                columns = (each.tolist() for each in (self.logs[actor].nodes, entry.probability, steps))
                self._repairs[entry.round] += [TracedRepair(entry.round, *row) for row in zip(*columns, strict=True)]

    def collect(self) -> LiveTrace:
        """Hand over the trace of the rounds since the last call."""
        trace = self._trace
        self._trace = LiveTrace(trace.owner, trace.links, self.round)
        return trace

    @property
    def round(self) -> int:
        """The last round that `next_round` has given out."""
        return self._trace.round

    @property
    def known(self) -> int:
        """The last round for which every actor's record is in."""
        return min(log.through for log in self.logs)

    def next_round(self) -> ObservedRound:
        """Merge all the actors' records of the next round into one `ObservedRound`, and note its faults for the trace.

        Call it only while `round` is less than `known`, so that every record is in.
        """
        trace = self._trace
        trace.round += 1
        trace.repairs += sorted(self._repairs.pop(self.round, ()))
        nodes, links = len(trace.owner), len(trace.links)
        node_events = np.zeros(nodes, np.int64)
        lags = np.zeros(links, np.int64)
        missed = np.zeros(links, bool)
        taken = np.zeros((nodes, self._trials), bool)
        bits = np.ones((links, self._trials), np.int32)
        states = []
        actor_rounds = [log.rounds.popleft() for log in self.logs]
        for actor, (log, done) in enumerate(zip(self.logs, actor_rounds, strict=True)):
            if isinstance(done, str):
                node_events[log.nodes] = DOWN
                trace.absent.add([(self.round, actor, ABSENCES.index(done))])
                continue
            taken[log.nodes] = done.sent.taken
            bits[log.outgoing] = done.sent.bits
            if done.reset:
                node_events[log.nodes] |= RESET
            if done.combined:
                states.append((log.nodes, done.combined.state))
                self._note_arrivals(log, done.combined, lags, missed)
            else:
                node_events[log.nodes] |= HALTED

        listening = self._between_actors & (node_events[self._receivers] & (DOWN | HALTED) == 0)
        for log, done in zip(self.logs, actor_rounds, strict=True):
            if done == "unknown" and (listening & ~missed)[log.outgoing].any():  # a neighbour heard it, so it was up
                node_events[log.nodes] = 0
        due = listening & (node_events[self._senders] & DOWN == 0)
        trace.due += due
        trace.missing.add((self.round * links + np.flatnonzero(missed & due)).tolist())
        trace.node_events.add([(self.round, node, node_events[node]) for node in np.flatnonzero(node_events)])
        return ObservedRound(node_events, lags, taken, bits, states)

    def _note_arrivals(self, log: _ActorLog, combined: Combined, lags: Array, missed: Array) -> None:
        """Note which messages one actor missed or got late in this round, from its record entry `combined`.

        `missed` and `lags` have an entry for each link of the network, and are changed in place. A link whose message
        of this round has not come is marked in `missed`. Its lag is `NOTHING`, or the age of an older message that was
        used instead. Every late arrival is also kept for the trace.
        """
        for sender in combined.missing:
            lags[log.links_from[sender]] = NOTHING
            missed[log.links_from[sender]] = True
        for sender, sent_in, used in combined.late:
            links = log.links_from[sender]
            lag = self.round - sent_in
            self._trace.late.add([(sent_in * len(lags) + link, lag, used) for link in links])
            if used:
                lags[links] = lag
