"""How long the rounds take if every node waits for all its neighbours.

The estimates do not depend on these times, nor the times on the estimates. So they need no shard.
"""

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.kernels import Kernels
from netsim.diffusion.kernels.draws import Draws
from netsim.planning.inputs.clocks import PlacedClocks
from netsim.planning.inputs.graphs import Network
from netsim.scenario import Scenario

_AT_ONCE = 2**20  # links × trials


def waiting_seconds(scenario: Scenario, clocks: PlacedClocks, network: Network, rounds: int) -> Array:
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
