"""Replays the outages, losses and delays of a real network as a fault."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.faults.base import FOREVER, Fault, FaultSpec, Scope
from netsim.diffusion.faults.moments import Moments
from netsim.diffusion.messaging.wiring import Wiring

# The events of a node in a round, as bit flags.
DOWN = 1  # it neither samples, sends nor combines
HALTED = 2  # it sends, but does not combine
RESET = 4  # it begins the round without its state
NODE_EVENTS = {"down": DOWN, "halted": HALTED, "reset": RESET}  # by their names in a file
NOTHING = -1  # the lag of a link that delivers no message


class Timetable(Protocol):
    """A table of what went wrong in a real network, with an integer for each round and each node or link.

    A node's integer is a sum of the flags `DOWN`, `HALTED` and `RESET`. A link's is the age in rounds of the message
    that it delivered, or `NOTHING`.
    """

    def at(self, round_: int, ids: Array) -> Array:
        """Return this round's value for each of these nodes or links. It is 0 where nothing went wrong."""


class Marks(NamedTuple):
    """A sparse `Timetable`, which lists only the values that are not 0, sorted by round and then by id."""

    rounds: Array
    ids: Array
    values: Array

    def at(self, round_: int, ids: Array) -> Array:
        """Return this round's value for each of these nodes or links, with 0 for those that are not listed."""
        low, high = np.searchsorted(self.rounds, (round_, round_ + 1))
        if low == high:
            return np.zeros(len(ids), np.int64)
        places = low + np.searchsorted(self.ids[low : high - 1], ids)
        return np.where(self.ids[places] == ids, self.values[places], 0)

    def of(self, ids: Array) -> "Marks":
        """Return the entries of these nodes or links alone."""
        kept = np.isin(self.ids, ids)
        return Marks(*(column[kept] for column in self))


class TracedRepair(NamedTuple):
    """The `probability` and the `step` that a `node` used from the round `first` on. The step is NaN if it stayed."""

    first: int
    node: int
    probability: float
    step: float


@dataclass(frozen=True, eq=False)
class Trace(Fault):
    """A record of what a real network did, as a fault.

    Only its `DOWN` events go through a hook. No hook can express the rest, which `Traces` applies.

    Parameters
    ----------
    states : Timetable
        Each node's flags `DOWN`, `HALTED` and `RESET`.
    lags : Timetable
        How many rounds old the message is that each link delivers, or `NOTHING`.
    longest_lag : int
    repairs : tuple of TracedRepair
        What a repair gave each node. Planning turns them into the shards' `redesigns`.
    """

    states: Timetable
    lags: Timetable
    longest_lag: int
    repairs: tuple[TracedRepair, ...] = ()

    @property
    def longest_delay(self) -> int:
        return self.longest_lag

    def moments(self) -> Moments | str:
        empty = all(isinstance(table, Marks) and not len(table.ids) for table in (self.states, self.lags))
        return Moments() if empty and not self.repairs else "it does not cover what a real network did"

    def silence(self, round_: int, nodes: Scope) -> Array:
        return (self.states.at(round_, nodes.ids) & DOWN).astype(bool)[:, None]

    def everywhere(self, name: str, nodes: int, links: int) -> FaultSpec:
        """Return a `FaultSpec` called `name` that applies this trace in every round, to every node and link.

        `nodes` and `links` are how many of each the network has.
        """
        return FaultSpec(self, name, 1, FOREVER, np.ones(nodes, bool), np.ones(links, bool), np.zeros(links, bool))

    def part(self, nodes: Array, links: Array) -> "Trace":
        """Return the trace of the nodes and links with these ids alone."""
        assert isinstance(self.states, Marks) and isinstance(self.lags, Marks)
        return Trace(self.states.of(nodes), self.lags.of(links), self.longest_lag)


class Traces:
    """Replays recorded live runs in one shard: the deaths and restarts of nodes, and late or lost messages."""

    def __init__(self, traces: list[tuple[FaultSpec, Trace]], wiring: Wiring, trials: int) -> None:
        self._traces = traces
        self._wiring = wiring
        self._no_lag = np.zeros((len(wiring.links), trials), np.int64)

    def _states(self, spec: FaultSpec, trace: Trace, round_: int) -> Array:
        """Return the flags (`DOWN`, `HALTED`, `RESET`) that `trace` gives each of the shard's nodes in `round_`.

        They are 0 outside the nodes and rounds to which `spec` applies the trace.
        """
        active = spec.nodes & (spec.first <= round_ <= spec.last)
        return np.asarray(trace.states.at(round_, self._wiring.nodes) * active)

    def marked(self, round_: int, state: int) -> Array | None:
        """Return the mask of the nodes that any trace marks with `state` in `round_`, or None if there are none.

        `state` is one of the flags `DOWN`, `HALTED` and `RESET`.
        """
        marks = np.any([self._states(*each, round_) & state for each in self._traces], axis=0)
        return np.asarray(marks) if marks.any() else None

    def carry(self, round_: int, delay: Array | None) -> tuple[Array, Array]:
        """Return the age of each link's message in `round_`, and which are lost, under the traces and a `delay`.

        A simulated delay holds a message at its receiver, after the real network has brought it. So a link with a
        `delay` of 2 delivers what really arrived 2 rounds ago, which may itself have been late. It delivers nothing if
        nothing arrived then, or if the receiver has been reset since.

        Parameters
        ----------
        round_ : int
        delay : ndarray of int, of shape (links, trials), or None
            The simulated delay, in rounds.

        Returns
        -------
        lag : ndarray of int, of shape (links, trials)
            The whole age of each link's message, in rounds.
        lost : ndarray of bool, of shape (links, trials)
            The links that deliver nothing.
        """
        lag = self._no_lag if delay is None else delay
        lost = self._no_lag.astype(bool)
        for spec, trace in self._traces:
            trace_lag = self._no_lag
            for age in range(min(int(lag.max(initial=0)) + 1, round_)):
                arrival = round_ - age
                receiver_events = self._states(spec, trace, arrival)[self._wiring.receivers]
                active = spec.links & (spec.first <= arrival <= spec.last)
                lags = trace.lags.at(arrival, self._wiring.links) * active
                lags = np.where(receiver_events & (DOWN | HALTED), NOTHING, lags)
                trace_lag = np.where(lag == age, lags[:, None], trace_lag)
                lost |= (lag > age) & (receiver_events & RESET).astype(bool)[:, None]
            lag = lag + np.maximum(trace_lag, 0)
            lost = lost | (trace_lag == NOTHING)
        return lag, lost
