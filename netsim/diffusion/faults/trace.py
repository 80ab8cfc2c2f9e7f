"""What a real network did, as a fault."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.faults.base import FOREVER, Fault, FaultSpec, Scope
from netsim.diffusion.faults.moments import Moments
from netsim.diffusion.messaging.wiring import Wiring

# What befalls a node in a round, as bits. One that is halted sends, and does not combine.
DOWN, HALTED, RESET = 1, 2, 4
NODE_EVENTS = {"down": DOWN, "halted": HALTED, "reset": RESET}  # by their names in a file
NOTHING = -1  # the lag of a link that delivers no message


class Timetable(Protocol):
    def at(self, round_: int, ids: Array) -> Array:
        """A number for each of these nodes or links: 0 where all is well."""


class Marks(NamedTuple):
    """A timetable that lists only what is not 0, by round and then by id."""

    rounds: Array
    ids: Array
    values: Array

    def at(self, round_: int, ids: Array) -> Array:
        low, high = np.searchsorted(self.rounds, (round_, round_ + 1))
        if low == high:
            return np.zeros(len(ids), np.int64)
        places = low + np.searchsorted(self.ids[low : high - 1], ids)
        return np.where(self.ids[places] == ids, self.values[places], 0)

    def of(self, ids: Array) -> "Marks":
        kept = np.isin(self.ids, ids)
        return Marks(*(column[kept] for column in self))


@dataclass(frozen=True, eq=False)
class Trace(Fault):
    """`Traces` applies all but its silence, as no hook can say it."""

    states: Timetable
    lags: Timetable  # how many rounds old the message is that each link delivers
    longest_lag: int

    @property
    def longest_delay(self) -> int:
        return self.longest_lag

    def moments(self) -> Moments | str:
        empty = all(isinstance(table, Marks) and not len(table.ids) for table in (self.states, self.lags))
        return Moments() if empty else "it does not cover what a real network did"

    def silence(self, round_: int, nodes: Scope) -> Array:
        return (self.states.at(round_, nodes.ids) & DOWN).astype(bool)[:, None]

    def everywhere(self, name: str, nodes: int, links: int) -> FaultSpec:
        """On a whole network of this size, for the whole run."""
        return FaultSpec(self, name, 1, FOREVER, np.ones(nodes, bool), np.ones(links, bool), np.zeros(links, bool))

    def part(self, nodes: Array, links: Array) -> "Trace":
        assert isinstance(self.states, Marks) and isinstance(self.lags, Marks)
        return Trace(self.states.of(nodes), self.lags.of(links), self.longest_lag)


class Traces:
    def __init__(self, traces: list[tuple[FaultSpec, Trace]], wiring: Wiring, trials: int) -> None:
        self._traces, self._wiring = traces, wiring
        self._prompt = np.zeros((len(wiring.links), trials), np.int64)

    def _states(self, spec: FaultSpec, trace: Trace, round_: int) -> Array:
        acts = spec.nodes & (spec.first <= round_ <= spec.last)
        return np.asarray(trace.states.at(round_, self._wiring.nodes) * acts)

    def marked(self, round_: int, state: int) -> Array | None:
        """The nodes that are `HALTED` or `RESET` in this round, if any are."""
        marks = np.any([self._states(*each, round_) & state for each in self._traces], axis=0)
        return np.asarray(marks) if marks.any() else None

    def carry(self, round_: int, delay: Array | None) -> tuple[Array, Array]:
        """Each link's whole lag, and whether it delivers nothing.

        A simulated `delay` holds a message at its receiver, after the real network has brought it. So it gives out what
        came that many rounds ago, unless the receiver has been reset since.
        """
        lag, lost = self._prompt if delay is None else delay, self._prompt.astype(bool)
        for spec, trace in self._traces:
            more = self._prompt
            for back in range(min(int(lag.max(initial=0)) + 1, round_)):
                then = round_ - back
                receiver = self._states(spec, trace, then)[self._wiring.receivers]
                lags = trace.lags.at(then, self._wiring.links) * (spec.links & (spec.first <= then <= spec.last))
                more = np.where(lag == back, np.where(receiver & (DOWN | HALTED), NOTHING, lags)[:, None], more)
                lost |= (lag > back) & (receiver & RESET).astype(bool)[:, None]
            lag, lost = lag + np.maximum(more, 0), lost | (more == NOTHING)
        return lag, lost
