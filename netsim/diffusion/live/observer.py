"""Measures a live run's errors from the states that its actors recorded, with the same `Meter` as any other run.

The learning is not repeated here.
"""

from dataclasses import replace
from typing import NamedTuple

from netsim.arrays import Array
from netsim.diffusion.faults.trace import Trace
from netsim.diffusion.live.inbox import OLDEST
from netsim.diffusion.rules.base import State
from netsim.diffusion.shard import Shard
from netsim.diffusion.snapshot import Snapshot
from netsim.diffusion.spec import ShardSpec


class ObservedRound(NamedTuple):
    """One round of the whole network, as the actors recorded it."""

    node_events: Array  # (nodes,): what happened to each, coded as in a trace
    lags: Array  # (links,): the age of the message that each delivered, coded as in a trace
    taken: Array  # (nodes, trials): which nodes took a sample
    bits: Array  # (links, trials)
    states: list[tuple[Array, State]]  # the groups of nodes that combined, with their state


class ObserverState(NamedTuple):
    """All that an `Observer` needs to go on after a `round`."""

    round: int
    snapshot: Snapshot
    node_events: dict[int, Array]  # of the last few rounds, which a simulated delay may still look up
    lags: dict[int, Array]


class _RecentRounds(dict[int, Array]):
    """The last few rounds of a live run's trace: for each round, an array with a value for every node or link.

    It serves as a `Timetable`. Its `at` ignores `ids`, as the one shard that reads it holds the whole network.
    """

    def at(self, round_: int, ids: Array) -> Array:
        return self[round_]


class Observer:
    """Measures a live run, by passing the states that the actors recorded to a shard that holds every node.

    The real outages, losses and delays are given to that shard as a `Trace` fault, so that it counts the traffic as in
    a simulated run. A node that is down counts with the last estimate that it had, as in a simulated crash.

    Parameters
    ----------
    spec : ShardSpec
        Of a shard that holds every node.
    state : ObserverState, optional
        Another observer's, to go on from there.

    Attributes
    ----------
    shard : Shard
        Its `collect` and `error` give the run's metrics.
    """

    def __init__(self, spec: ShardSpec, state: ObserverState | None = None) -> None:
        assert spec.network is not None
        self._node_events = _RecentRounds(state.node_events if state else {})
        self._lags = _RecentRounds(state.lags if state else {})
        self._rounds_kept = spec.network.longest_delay + 1
        trace = Trace(self._node_events, self._lags, OLDEST)
        real_network = trace.everywhere("live", len(spec.nodes), len(spec.network.wiring.links))
        network = replace(spec.network, longest_delay=spec.network.longest_delay + OLDEST)
        spec = replace(spec, faults=(*spec.faults, real_network), network=network)
        self.shard = Shard(spec, state.round, state.snapshot) if state else Shard(spec)

    def state(self) -> ObserverState:
        """Give the state after the last round that was measured."""
        return ObserverState(self.shard.round, self.shard.snapshot(), dict(self._node_events), dict(self._lags))

    def observe(self, observed: ObservedRound) -> None:
        """Measure the next round."""
        last = self.shard.round
        for recent, values in ((self._node_events, observed.node_events), (self._lags, observed.lags)):
            recent[last + 1] = values
            recent.pop(last - self._rounds_kept, None)
        self.shard.adopt_round(observed.states, observed.taken, observed.bits)
