"""The simulated time at which each round ends.

Rounds are all of one length, unless every node waits for all its neighbours. Even then the estimates do not depend on
the times, nor the times on the estimates. So they need no shard.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.clocks import ROUNDING
from netsim.diffusion.kernels import Kernels
from netsim.diffusion.kernels.draws import Draws
from netsim.diffusion.radio.spec import RadioSpec
from netsim.planning.inputs.clocks import PlacedClocks
from netsim.planning.inputs.graphs import Network
from netsim.scenario import Scenario

_AT_ONCE = 2**20  # links × trials


def length_of_round(scenario: Scenario, radio: RadioSpec | None) -> float:
    """Give the length of a round. A radio's may have come from a recording's times. By default it is a second."""
    return radio.round_seconds if radio else scenario.round_seconds or 1.0


@dataclass(frozen=True)
class SimulatedTime:
    """Converts between a run's `rounds` and seconds."""

    scenario: Scenario
    rounds: int
    network: Network | None
    clocks: PlacedClocks | None
    radio: RadioSpec | None

    @cached_property
    def seconds(self) -> Array:
        """The time at the end of each round from 0."""
        if self.clocks and self.clocks.wait and self.network:
            return _waiting_seconds(self.scenario, self.clocks, self.network, self.rounds)
        return np.arange(self.rounds + 1) * length_of_round(self.scenario, self.radio)

    def after(self, rounds: Array | float) -> Array:
        """Give the time after so many `rounds`. Past the run's end, it keeps the pace of the second half."""
        if not (self.clocks and self.clocks.wait):
            return np.asarray(rounds * length_of_round(self.scenario, self.radio))
        half = self.rounds // 2
        pace = (self.seconds[-1] - self.seconds[half]) / (self.rounds - half)
        within = np.interp(rounds, np.arange(self.rounds + 1), self.seconds)
        return np.asarray(within + pace * np.maximum(0, np.subtract(rounds, self.rounds)))

    def first_round_from(self, seconds: float) -> int:
        """Find the first round that ends at the time `seconds` or later."""
        return int(np.searchsorted(self.seconds, seconds * (1 - ROUNDING)))


def _waiting_seconds(scenario: Scenario, clocks: PlacedClocks, network: Network, rounds: int) -> Array:
    """Compute when the last node has ended each round from 0, as the mean over the trials.

    Node i ends round n at t_i[n], the greatest t_j[n − 1] + period_j + latency_ji over itself and its neighbours in
    that round's graph. Each further exchange adds its latencies. Faults change nothing.
    """
    first, count = scenario.run.first_trial, scenario.run.trials if clocks.is_random else 1
    trials, step = range(first, first + count), max(1, _AT_ONCE // max(1, len(network.sources)))
    parts = (trials[start : start + step] for start in range(0, count, step))
    return np.asarray(sum(_summed_ends(scenario, clocks, network, rounds, part) for part in parts) / count)


def _summed_ends(scenario: Scenario, clocks: PlacedClocks, network: Network, rounds: int, trials: range) -> Array:
    nodes = np.arange(len(clocks.period))
    intervals, latencies = (
        Draws(scenario.seed, purpose, ids, len(trials), Kernels(), trials.start)
        for purpose, ids in (("clock", nodes), ("latency", network.ids))
    )
    starts = np.searchsorted(network.targets, nodes)
    period, jitter, least = clocks.period[:, None], clocks.jitter[:, None], clocks.least_latency[:, None]
    spread = clocks.most_latency[:, None] - least
    # Of a network that switches, a link that a graph lacks keeps nobody waiting.
    never = np.where((network.weights == 0) & (len(network.weights) > 1), -np.inf, 0)[:, :, None]
    ended, sums = np.zeros((len(nodes), len(trials))), np.zeros(rounds + 1)
    for round_ in range(1, rounds + 1):
        ended += period * (1 + jitter * (2 * intervals.uniform(round_) - 1)) if jitter.any() else period
        for exchange in range(scenario.algorithm.exchanges if len(network.sources) else 0):
            latencies.exchange = exchange
            latency = least + spread * latencies.uniform(round_) if spread.any() else least
            arrived = ended[network.sources] + latency + never[(round_ - 1) // scenario.network.period % len(never)]
            ended = np.maximum(ended, np.maximum.reduceat(arrived, starts))
        sums[round_] = ended.max(axis=0).sum()
    return sums
