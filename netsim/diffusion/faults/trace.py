"""What a real network did, as a fault."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.faults.base import FOREVER, Fault, FaultSpec, Scope
from netsim.diffusion.faults.moments import Moments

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
