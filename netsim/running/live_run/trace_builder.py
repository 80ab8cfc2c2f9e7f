"""Puts the actors' records together, round by round, and keeps what the trace needs."""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.faults.trace import DOWN, HALTED, NODE_EVENTS, NOTHING, RESET
from netsim.diffusion.kernels.draws import link_receivers, link_senders
from netsim.diffusion.live.observer import Seen
from netsim.diffusion.live.record import Combined, Entry, Gone, Sent, Through
from netsim.diffusion.messaging.wiring import Wiring
from netsim.readers.trace import Events

Absence = Literal["overrun", "dead", "unknown"]
ABSENCES: tuple[Absence, ...] = ("overrun", "dead", "unknown")


class _Turn(NamedTuple):
    sent: Sent
    reset: bool
    combined: Combined | None = None


class _Log:
    """One actor's rounds that have yet to be observed."""

    def __init__(self, wiring: Wiring, links: Array) -> None:
        self.nodes, self.turns, self.through = wiring.nodes, deque[_Turn | Absence](), 0
        self.outgoing, incoming = np.searchsorted(links, wiring.outgoing), np.searchsorted(links, wiring.links)
        self.links_from = [
            incoming[wiring.slots == len(self.nodes) + each].tolist() for each in range(len(wiring.remote))
        ]
        self.absence: Absence = "overrun"
        self._open: _Turn | None = None

    def _extend(self, turn: _Turn | Absence, until: int) -> None:
        self.turns.extend([turn] * (until - self.through))
        self.through = max(self.through, until)

    def add(self, entry: Entry) -> None:
        turn = self._open
        if isinstance(entry, Sent):
            self._extend(self.absence, entry.round - 1)
            self._open, self.absence = _Turn(entry, self.absence == "dead"), "overrun"
        elif isinstance(entry, Combined) and turn:
            self._extend(_Turn(turn.sent, turn.reset, entry), turn.sent.round)
            self._open = None
        elif isinstance(entry, Through):
            self._extend(self.absence, entry.round)
        elif isinstance(entry, Gone):
            if turn and not entry.unknown_until:  # it has sent, and will never combine
                self._extend(turn, turn.sent.round)
            else:
                self._extend("unknown", entry.unknown_until)
            self._open, self.absence = None, "dead"


class TraceBuilder:
    """Links are places in `links`, the whole network's ids. A key is a round times their number, plus a link."""

    def __init__(self, wirings: Sequence[Wiring], owner: Array, links: Array, trials: int) -> None:
        self.logs, self.round, self._trials = [_Log(wiring, links) for wiring in wirings], 0, trials
        self._senders, self._receivers = link_senders(links), link_receivers(links)
        self.owner, self._crossing = owner, owner[self._senders] != owner[self._receivers]
        self.due = np.zeros(len(links), np.int64)  # the messages sent over the network to a node that was listening
        self._missing, self._late, self._node_events, self._absent = _Rows(1), _Rows(3), _Rows(3), _Rows(3)

    def add(self, actor: int, entries: Iterable[Entry]) -> None:
        for entry in entries:
            self.logs[actor].add(entry)

    @property
    def known(self) -> int:
        """The last round for which every actor's record is in."""
        return min(log.through for log in self.logs)

    def next_round(self) -> Seen:
        self.round += 1
        nodes, links, turns = len(self.owner), len(self.due), [log.turns.popleft() for log in self.logs]
        node_events, lags, missed = np.zeros(nodes, np.int64), np.zeros(links, np.int64), np.zeros(links, bool)
        seen = Seen(
            node_events, lags, np.zeros((nodes, self._trials), bool), np.ones((links, self._trials), np.int32), []
        )
        for actor, (log, turn) in enumerate(zip(self.logs, turns, strict=True)):
            if isinstance(turn, str):
                node_events[log.nodes] = DOWN
                self._absent.add([(self.round, actor, ABSENCES.index(turn))])
                continue
            seen.taken[log.nodes], seen.bits[log.outgoing] = turn.sent.taken, turn.sent.bits
            if turn.reset or not turn.combined:
                node_events[log.nodes] = RESET * turn.reset | HALTED * (not turn.combined)
            if turn.combined:
                seen.states.append((log.nodes, turn.combined.state))
                self._note_arrivals(log, turn.combined, lags, missed)
        listening = self._crossing & (node_events[self._receivers] & (DOWN | HALTED) == 0)
        for log, turn in zip(self.logs, turns, strict=True):
            if turn == "unknown" and (listening & ~missed)[log.outgoing].any():  # a neighbour has heard it
                node_events[log.nodes] = 0
        due = listening & (node_events[self._senders] & DOWN == 0)
        self.due += due
        self._missing.add((self.round * links + np.flatnonzero(missed & due)).tolist())
        self._node_events.add([(self.round, node, node_events[node]) for node in np.flatnonzero(node_events)])
        return seen

    def _note_arrivals(self, log: _Log, combined: Combined, lags: Array, missed: Array) -> None:
        for sender in combined.missing:
            lags[log.links_from[sender]], missed[log.links_from[sender]] = NOTHING, True
        for sender, sent_in, used in combined.late:
            links, lag = log.links_from[sender], self.round - sent_in
            self._late.add([(sent_in * len(lags) + link, lag, used) for link in links])
            if used:
                lags[links] = lag

    def absences(self) -> Array:
        """A row for each stretch that a node missed: the node, a place in `ABSENCES`, from and until."""
        rounds, actors, kinds = self._absent.columns()
        rows = zip(*_stretches(rounds, actors, kinds), strict=True)
        stretches = [(node, kind, first, last) for first, last, actor, kind in rows for node in self.logs[actor].nodes]
        return np.array(stretches, np.int64).reshape(-1, 4)

    def messages(self) -> tuple[Array, Array, Array]:
        """The round, link and lag of each that did not come in time. The lag of one that never came is 0.

        Of those that were sent to a node that was down, only the one that it went on with counts.
        """
        (missing,), (late, lags, used) = self._missing.columns(), self._late.columns()
        counts = (used > 0) | np.isin(late, missing)
        lost = missing[~np.isin(missing, late)]
        rounds, links = np.divmod(np.append(lost, late[counts]), max(1, len(self.due)))
        return rounds, links, np.append(np.zeros_like(lost), lags[counts])

    def events(self) -> Events:
        first, last, link, lag = _stretches(*self.messages())
        parts = [
            Events(np.where(lag > 0, "late", "lost"), first, last, self._receivers[link], self._senders[link], lag)
        ]
        rounds, nodes, node_events = self._node_events.columns()
        for event, state in NODE_EVENTS.items():
            parts.append(_of_nodes(event, *_stretches(rounds[node_events & state > 0], nodes[node_events & state > 0])))
        node, kind, first, last = self.absences().T
        parts.append(_of_nodes("unknown", first, last, node).where(kind == ABSENCES.index("unknown")))
        events = Events(*map(np.concatenate, zip(*parts, strict=True)))
        return events.where(np.lexsort((events.sender, events.node, events.first)))


class _Rows:
    """Whole numbers, at eight bytes each."""

    def __init__(self, width: int) -> None:
        self._width, self._numbers = width, bytearray()

    def add(self, rows: Sequence[object]) -> None:
        if rows:
            self._numbers += np.array(rows, np.int64).tobytes()

    def columns(self) -> Array:
        return np.frombuffer(bytes(self._numbers), np.int64).reshape(-1, self._width).T


def _of_nodes(event: str, first: Array, last: Array, node: Array) -> Events:
    return Events(np.full(len(node), event), first, last, node, np.full(len(node), -1), np.zeros_like(node))


def _stretches(rounds: Array, *keys: Array) -> tuple[Array, ...]:
    """The first and the last of each run of rounds with the same keys, and then those keys."""
    table = np.array([rounds, *keys])[:, np.lexsort((rounds, *keys))]
    begins = np.ones(len(rounds), bool)
    begins[1:] = (np.diff(table[0]) != 1) | np.diff(table[1:]).any(axis=0)
    return table[0, begins], table[0, np.roll(begins, -1)], *table[1:, begins]
