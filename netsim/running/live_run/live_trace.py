"""What the real network did in some rounds of a live run: its late and lost messages, absent nodes and repairs."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.faults.trace import NODE_EVENTS, TracedRepair
from netsim.diffusion.kernels.draws import link_receivers, link_senders
from netsim.readers.trace import Events

Absence = Literal["overrun", "dead", "unknown"]  # why an actor has no entry for a round
ABSENCES: tuple[Absence, ...] = ("overrun", "dead", "unknown")


class LiveTrace:
    """The tables that a `TraceBuilder` fills, from which the rows of the trace are made.

    Parameters
    ----------
    owner : ndarray of shape (nodes,)
        Each node's actor.
    links : ndarray
        The ids of the whole network's links, sorted. Everywhere else here, a link is a place in this array.

    Attributes
    ----------
    round : int
        The last round that it covers.
    due : ndarray of shape (links,)
        The number of messages that were sent over the real network to a node that was listening.
    repairs : list of TracedRepair
        What each node was given by a repair.
    """

    def __init__(self, owner: Array, links: Array, round_: int = 0) -> None:
        self.owner = owner
        self.links = links
        self.round = round_
        self.due = np.zeros(len(links), np.int64)
        # A message is known by one number: its round times the number of links, plus its link.
        self.missing = _IntegerTable(1)  # message
        self.late = _IntegerTable(3)  # message, lag, whether it was used
        self.node_events = _IntegerTable(3)  # round, node, events
        self.absent = _IntegerTable(3)  # round, actor, place in ABSENCES
        self.repairs: list[TracedRepair] = []

    def extend(self, later: "LiveTrace") -> None:
        """Add the rounds that directly follow."""
        self.round = later.round
        self.due += later.due
        self.missing.extend(later.missing)
        self.late.extend(later.late)
        self.node_events.extend(later.node_events)
        self.absent.extend(later.absent)
        self.repairs += later.repairs

    def absences(self) -> Array:
        """List the spans of rounds in which nodes were absent, as rows of (node, reason, first round, last round).

        The reason is an index into `ABSENCES`: "overrun", "dead" or "unknown".
        """
        rounds, actors, kinds = self.absent.columns()
        rows = zip(*_stretches(rounds, actors, kinds), strict=True)
        nodes_of = {actor: np.flatnonzero(self.owner == actor) for actor in np.unique(actors)}
        stretches = [(node, kind, first, last) for first, last, actor, kind in rows for node in nodes_of[actor]]
        return np.array(stretches, np.int64).reshape(-1, 4)

    def messages(self) -> tuple[Array, Array, Array]:
        """Return three arrays on the late and lost messages: the round in which each was sent, its link, and its lag.

        The lag is in rounds, and is 0 for a lost message. A message that was sent while its receiver was down is listed
        only if the receiver used it on coming back.
        """
        (missing,) = self.missing.columns()
        late, lags, used = self.late.columns()
        counts = (used > 0) | np.isin(late, missing)
        lost = missing[~np.isin(missing, late)]
        rounds, links = np.divmod(np.append(lost, late[counts]), max(1, len(self.due)))
        return rounds, links, np.append(np.zeros_like(lost), lags[counts])

    def events(self) -> Events:
        """Give the rows of the trace, sorted by their first round."""
        first, last, link, lag = _stretches(*self.messages())
        ids = self.links[link]
        parts = [Events(np.where(lag > 0, "late", "lost"), first, last, link_receivers(ids), link_senders(ids), lag)]
        rounds, nodes, node_events = self.node_events.columns()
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

    def extend(self, other: "_IntegerTable") -> None:
        self._numbers += other._numbers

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
