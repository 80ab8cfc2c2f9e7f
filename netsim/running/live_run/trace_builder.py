"""Joining the records of a live run's actors round by round, to find late and lost messages and absent nodes."""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.faults.trace import DOWN, HALTED, NODE_EVENTS, NOTHING, RESET, TracedRepair
from netsim.diffusion.kernels.draws import link_receivers, link_senders
from netsim.diffusion.live.observer import ObservedRound
from netsim.diffusion.live.record import Combined, Entry, Gone, Redesigned, Sent, Through
from netsim.diffusion.messaging.wiring import Wiring
from netsim.readers.trace import Events

Absence = Literal["overrun", "dead", "unknown"]  # why an actor has no entry for a round
ABSENCES: tuple[Absence, ...] = ("overrun", "dead", "unknown")


class _ActorRound(NamedTuple):
    """What one actor did in a round in which it was up."""

    sent: Sent
    reset: bool  # it is the first round of a new process
    combined: Combined | None = None  # None if it died before it combined


class _ActorLog:
    """One actor's record, turned into a queue with an item for each round that has not been measured yet.

    An item says what the actor did, or why it was absent. `links` holds the sorted ids of all the network's links, and
    the attributes `outgoing` and `links_from` give the actor's own links as indices into it.
    """

    def __init__(self, wiring: Wiring, links: Array) -> None:
        self.nodes = wiring.nodes
        self.rounds: deque[_ActorRound | Absence] = deque()
        self.through = 0  # the last round that is known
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
    """Turns the actors' records into whole rounds for the observer, and in the end into the trace.

    Parameters
    ----------
    wirings : sequence of Wiring
        Each actor's.
    owner : ndarray of shape (nodes,)
        Each node's actor.
    links : ndarray
        The ids of the whole network's links, sorted. Everywhere else here, a link is a place in this array.

    Attributes
    ----------
    round : int
        The last round that `next_round` has given out.
    due : ndarray of shape (links,)
        The number of messages that were sent over the real network to a node that was listening.
    """

    def __init__(self, wirings: Sequence[Wiring], owner: Array, links: Array, trials: int) -> None:
        self.logs = [_ActorLog(wiring, links) for wiring in wirings]
        self.round = 0
        self.owner = owner
        self.due = np.zeros(len(links), np.int64)
        self._trials = trials
        self._senders = link_senders(links)
        self._receivers = link_receivers(links)
        self._between_actors = owner[self._senders] != owner[self._receivers]
        # A message is known by one number: its round times the number of links, plus its link.
        self._missing = _IntegerTable(1)  # message
        self._late = _IntegerTable(3)  # message, lag, whether it was used
        self._node_events = _IntegerTable(3)  # round, node, events
        self._absent = _IntegerTable(3)  # round, actor, place in ABSENCES
        self._repairs: list[TracedRepair] = []

    def add(self, actor: int, entries: Iterable[Entry]) -> None:
        """Take in further entries of an actor's record."""
        for entry in entries:
            self.logs[actor].add(entry)
            if isinstance(entry, Redesigned):
                steps = np.full(len(entry.probability), np.nan) if entry.step is None else entry.step
                columns = (each.tolist() for each in (self.logs[actor].nodes, entry.probability, steps))
                self._repairs += [TracedRepair(entry.round, *row) for row in zip(*columns, strict=True)]

    @property
    def repairs(self) -> list[TracedRepair]:
        """What each node was given by a repair, in the rounds so far."""
        return sorted(each for each in self._repairs if each.first <= self.round)

    @property
    def known(self) -> int:
        """The last round for which every actor's record is in."""
        return min(log.through for log in self.logs)

    def next_round(self) -> ObservedRound:
        """Merge all the actors' records of the next round into one `ObservedRound`, and note its faults for the trace.

        Call it only while `round` is less than `known`, so that every record is in.
        """
        self.round += 1
        nodes, links = len(self.owner), len(self.due)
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
                self._absent.add([(self.round, actor, ABSENCES.index(done))])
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
        self.due += due
        self._missing.add((self.round * links + np.flatnonzero(missed & due)).tolist())
        self._node_events.add([(self.round, node, node_events[node]) for node in np.flatnonzero(node_events)])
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
            self._late.add([(sent_in * len(lags) + link, lag, used) for link in links])
            if used:
                lags[links] = lag

    def absences(self) -> Array:
        """List the spans of rounds in which nodes were absent, as rows of (node, reason, first round, last round).

        The reason is an index into `ABSENCES`: "overrun", "dead" or "unknown".
        """
        rounds, actors, kinds = self._absent.columns()
        rows = zip(*_stretches(rounds, actors, kinds), strict=True)
        stretches = [(node, kind, first, last) for first, last, actor, kind in rows for node in self.logs[actor].nodes]
        return np.array(stretches, np.int64).reshape(-1, 4)

    def messages(self) -> tuple[Array, Array, Array]:
        """Return three arrays on the late and lost messages: the round in which each was sent, its link, and its lag.

        The lag is in rounds, and is 0 for a lost message. A message that was sent while its receiver was down is listed
        only if the receiver used it on coming back.
        """
        (missing,) = self._missing.columns()
        late, lags, used = self._late.columns()
        counts = (used > 0) | np.isin(late, missing)
        lost = missing[~np.isin(missing, late)]
        rounds, links = np.divmod(np.append(lost, late[counts]), max(1, len(self.due)))
        return rounds, links, np.append(np.zeros_like(lost), lags[counts])

    def events(self) -> Events:
        """Give the rows of the trace, sorted by their first round."""
        first, last, link, lag = _stretches(*self.messages())
        parts = [
            Events(np.where(lag > 0, "late", "lost"), first, last, self._receivers[link], self._senders[link], lag)
        ]
        rounds, nodes, node_events = self._node_events.columns()
        for event, flag in NODE_EVENTS.items():
            happened = node_events & flag > 0
            parts.append(_events_of_nodes(event, *_stretches(rounds[happened], nodes[happened])))
        node, kind, first, last = self.absences().T
        parts.append(_events_of_nodes("unknown", first, last, node).where(kind == ABSENCES.index("unknown")))
        events = Events(*map(np.concatenate, zip(*parts, strict=True)))
        return events.where(np.lexsort((events.sender, events.node, events.first)))


class _IntegerTable:
    """Rows of whole numbers that can be appended to, at eight bytes a number."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._numbers = bytearray()

    def add(self, rows: Sequence[object]) -> None:
        if rows:
            self._numbers += np.array(rows, np.int64).tobytes()

    def columns(self) -> Array:
        return np.frombuffer(bytes(self._numbers), np.int64).reshape(-1, self._width).T


def _events_of_nodes(event: str, first: Array, last: Array, node: Array) -> Events:
    return Events(np.full(len(node), event), first, last, node, np.full(len(node), -1), np.zeros_like(node))


def _stretches(rounds: Array, *keys: Array) -> tuple[Array, ...]:
    """Merge consecutive `rounds` with equal `keys` into spans. Return arrays of first rounds, last rounds and keys.

    The rounds [1, 2, 3, 7] with the one key [5, 5, 5, 5] give ([1, 7], [3, 7], [5, 5]).
    """
    table = np.array([rounds, *keys])[:, np.lexsort((rounds, *keys))]
    begins = np.ones(len(rounds), bool)
    begins[1:] = (np.diff(table[0]) != 1) | np.diff(table[1:]).any(axis=0)
    return table[0, begins], table[0, np.roll(begins, -1)], *table[1:, begins]
