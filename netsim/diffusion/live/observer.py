"""Measures a live run from its actors' records, with the meter of every other run. It runs no rule."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.faults.trace import Trace
from netsim.diffusion.live.inbox import OLDEST
from netsim.diffusion.messaging.wiring import Packet
from netsim.diffusion.rules.base import State
from netsim.diffusion.shard import Shard
from netsim.diffusion.spec import ShardSpec


class Seen(NamedTuple):
    """One round of the whole network."""

    node_events: Array  # each node, as in a trace
    lags: Array
    taken: Array
    bits: Array
    states: list[tuple[Array, State]]  # of the nodes that have combined


class _Recent(dict[int, Array]):
    def at(self, round_: int, ids: Array) -> Array:
        return self[round_]


class Observer(Shard):
    """A node that is down counts with the last estimate that it had, as in a simulated crash."""

    def __init__(self, spec: ShardSpec) -> None:
        assert spec.network is not None
        self._node_events, self._lags, self._kept = _Recent(), _Recent(), spec.network.longest_delay + 1
        real = Trace(self._node_events, self._lags, OLDEST).everywhere(
            "live", len(spec.nodes), len(spec.network.wiring.links)
        )
        network = replace(spec.network, longest_delay=spec.network.longest_delay + OLDEST)
        super().__init__(replace(spec, faults=(*spec.faults, real), network=network))

    def observe(self, seen: Seen) -> None:
        for recent, values in ((self._node_events, seen.node_events), (self._lags, seen.lags)):
            recent[self.round + 1] = values
            recent.pop(self.round - self._kept, None)
        self._begin_round()
        self._sensors.move(self.round)
        self._channel.count(Packet(np.empty((len(seen.node_events), 0, self.spec.trials)), self._down, seen.bits))
        for name, before in self.state.items():
            kinds = {state[name].dtype for _, state in seen.states}
            self.state[name] = values = np.array(before, np.result_type(before, *kinds))
            for nodes, state in seen.states:
                values[nodes] = state[name]
        self._record(seen.taken)
