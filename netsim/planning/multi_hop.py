"""What the multi-hop rules know beforehand: how far samples travel, the tree's costs, and the shares of consensus."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path
from scipy.sparse.linalg import spsolve

from netsim import limits
from netsim.arrays import Array, Sparse
from netsim.diffusion.contract import guarded
from netsim.diffusion.faults.base import FOREVER, FaultSpec, uses
from netsim.diffusion.rules.overview import ConsensusSchedule, Routes
from netsim.diffusion.rules.tree import NO_PARENT, best_parents
from netsim.planning.inputs.graphs import Network
from netsim.planning.inputs.setup import Setup

_HOP_DELIVERY = 0.95  # each hop counts as a further loss of 5%, so that of two good paths the shorter wins
_MOMENTA = (1.2, 1.4, 1.5, 1.6, 1.7, 1.8, 1.9)  # the ones to try
_LEAST_SHARE = 0.2  # momentum may lower a share to this part of what a plain exchange would give


@dataclass(frozen=True)
class Paths:
    """The ways that forwarded samples take while nothing fails.

    Attributes
    ----------
    hops : ndarray of shape (sensors, nodes)
        The hops after which each sensor's samples reach each node. Infinite if they never do.
    horizon : int
        The rounds for which a sample is kept.
    routes : Routes or None
        For `collect`, with the sink.
    parents : ndarray of int, of shape (nodes,), or None
        For `collect`: each node's next hop.
    memory : int
        Roughly the bytes of the nodes' tables of samples and of their estimators, over all trials.
    """

    hops: Array
    horizon: int
    routes: Routes | None = None
    parents: Array | None = None
    memory: int = 0

    @property
    def longest(self) -> int:
        """The most hops that a sample takes."""
        return int(self.hops[np.isfinite(self.hops)].max(initial=0))


def _network(setup: Setup) -> Network:
    assert setup.network is not None
    return setup.network


def _loses_messages(spec: FaultSpec) -> bool:
    if not uses(spec.fault, "drop", "silence"):
        return False
    with guarded():
        moments = spec.moments()
    return isinstance(moments, str) or bool(np.any(moments.silence) or np.any(moments.drop))


def links_may_fail(setup: Setup) -> bool:
    """Tell whether a link may ever deliver nothing, because of a fault or because the network changes."""
    network = _network(setup)
    changes = len(network.weights) > 1 or network.availability < 1
    return changes or any(_loses_messages(spec) for spec in setup.faults)


def _may_fail(setup: Setup) -> bool:
    """Tell the same as `links_may_fail`, but allow for empty batteries too."""
    return links_may_fail(setup) or (setup.radio is not None and bool(np.isfinite(setup.radio.battery).any()))


def _delivery(setup: Setup) -> Array:
    """Compute each link's chance to deliver one frame, with any retries, under the faults that last for ever."""
    network = _network(setup)
    delivered = np.ones(len(network.sources))
    for spec in setup.faults:
        if spec.first <= 1 and spec.last == FOREVER:
            with guarded():
                moments = spec.moments()
            delivered *= 1 if isinstance(moments, str) else 1 - moments.drop * spec.links
    attempts = 1 + (setup.radio.retries if setup.radio else 0)
    present = (network.weights != 0).mean(axis=0) if len(network.weights) > 1 else 1
    return np.asarray((1 - (1 - delivered) ** attempts) * present)


def _checked_memory(setup: Setup, sensors: int, horizon: int) -> int:
    """Estimate the bytes of the nodes' tables of samples and of their estimators. Raise `InputError` if too many."""
    nodes, width = setup.basis.shape
    algorithm = setup.scenario.algorithm
    differ_by_link = setup.longest_delay or any(uses(spec.fault, "distort", "falsify_each") for spec in setup.faults)
    tables = nodes * (4 + setup.longest_delay * algorithm.exchanges)
    tables += len(_network(setup).sources) if differ_by_link else 0
    estimator = width * (1 + width * algorithm.traits.keeps_matrix)
    numbers = horizon * (tables * sensors + nodes * estimator) * setup.scenario.run.trials
    what = f"{algorithm.name}: bytes of memory for trials × nodes × sensors × algorithm.options.horizon ({horizon:,})"
    limits.require_within(8 * numbers, limits.STATE_BYTES, what)
    return int(8 * numbers)


def paths_of(setup: Setup, probability: Array) -> Paths:
    """Work out the ways of the samples of `flood` or `collect`, and how long to keep a sample.

    Without `algorithm.sink`, the sink is the node that is the fewest hops from the farthest sensor.

    Parameters
    ----------
    probability : ndarray of shape (nodes,)
        Each node's chance of sampling.

    Raises
    ------
    InputError
        If the run would need too much memory.
    """
    network = _network(setup)
    algorithm = setup.scenario.algorithm
    nodes = network.graph.nodes
    sensors = np.flatnonzero(probability)
    _checked_memory(setup, len(sensors), 1)
    delivery = _delivery(setup)
    usable = delivery > 0
    links = sparse.csr_array((delivery[usable], (network.sources[usable], network.targets[usable])), (nodes, nodes))
    hops = shortest_path(links, unweighted=True, indices=sensors).reshape(len(sensors), nodes)
    routes = parents = None
    if algorithm.traits.has_sink:
        reach = np.minimum(hops, nodes)
        central = int(np.lexsort((reach.sum(axis=0), reach.max(axis=0, initial=0)))[0])
        with np.errstate(divide="ignore"):
            cost = -np.log(_HOP_DELIVERY * delivery)
        routes = Routes(central if setup.sink is None else setup.sink, network.sources, network.targets, cost)
        parents = best_parents(routes, np.zeros(nodes, bool))
        hops = _hops_along(parents, sensors)

    longest = Paths(hops, 0).longest
    if _may_fail(setup):  # allow for a way round
        longest = min(nodes - 1, 2 * longest + 1)
    horizon = algorithm.build().horizon or longest // algorithm.exchanges + 1 + longest * setup.longest_delay
    return Paths(hops, horizon, routes, parents, _checked_memory(setup, len(sensors), horizon))


def _hops_along(parents: Array, sensors: Array) -> Array:
    """Count the hops from each of `sensors` to each node on its way up the tree. They are infinite elsewhere."""
    hops = np.full((len(sensors), len(parents)), np.inf)
    under_way, at = np.arange(len(sensors)), sensors
    for count in range(len(parents)):
        hops[under_way, at] = count
        goes_on = parents[at] != NO_PARENT
        under_way, at = under_way[goes_on], parents[at][goes_on]
        if not len(at):
            break
    return hops


def consensus_schedule(setup: Setup, probability: Array) -> ConsensusSchedule:
    """Work out how the sensors' information spreads in a round of `consensus-kalman`, with the best momentum.

    There is no momentum if messages may be lost or late, or nodes may die, as it then overshoots.

    Parameters
    ----------
    probability : ndarray of shape (nodes,)
        Each node's chance of sampling.

    Raises
    ------
    InputError
        If the gains would need too much memory.
    """
    network = _network(setup)
    nodes, width = setup.basis.shape
    exchanges = setup.scenario.algorithm.exchanges
    sensors = np.flatnonzero(probability)
    numbers = (exchanges + 1) * nodes * (2 * len(sensors) + setup.signal.spec.hold * width**2)
    what = "consensus-kalman: bytes of memory for exchanges × nodes × (sensors + signal.hold × bandwidth²)"
    limits.require_within(8 * numbers, limits.STATE_BYTES, what)

    weights = network.weights.mean(axis=0)
    others = sparse.csr_array((weights, (network.targets, network.sources)), (nodes, nodes))
    matrix = sparse.csr_array(others + sparse.diags_array(1 - others.sum(axis=1)))
    first = np.zeros((nodes, len(sensors)))
    first[sensors, np.arange(len(sensors))] = 1 / _influence(matrix)[sensors]
    shares, momentum = _spread(matrix, first, exchanges, 1.0)
    if not (_may_fail(setup) or setup.longest_delay):
        for most in _MOMENTA if exchanges > 1 else ():
            faster = _spread(matrix, first, exchanges, most)
            if np.linalg.norm(faster[0][-1] - 1) < np.linalg.norm(shares[-1] - 1):
                shares, momentum = faster
    return ConsensusSchedule(
        shares,
        momentum,
        weights,
        probability[sensors] * (setup.learnt.reporting() if setup.learnt else np.ones(nodes))[sensors],
    )


def _influence(matrix: Sparse) -> Array:
    """Compute each node's weight in the mean that repeated exchanges lead to: π with πᵀ W = πᵀ and Σ π_i = 1."""
    nodes = matrix.shape[0]
    if np.allclose(matrix.sum(axis=0), 1, rtol=0, atol=1e-12):
        return np.full(nodes, 1 / nodes)
    balance = sparse.csc_array(sparse.eye_array(nodes) - matrix.T)
    relative = np.append(1.0, spsolve(balance[1:, 1:], -balance[1:, [0]].toarray()))
    return np.asarray(relative / relative.sum())


def _spread(matrix: Sparse, first: Array, exchanges: int, most: float) -> tuple[Array, Array]:
    """Run the shares `first` through the exchanges, as a ← β W a + (1 − β) a', and return them all, with each β.

    β is `most`, or less where that would take a share near or below 0, as a node's information must stay positive.
    """
    shares = [first, matrix @ first]
    momentum = [1.0]
    for _ in range(1, exchanges):
        plain, earlier = matrix @ shares[-1], shares[-2]
        falling = earlier > plain
        room = (1 - _LEAST_SHARE) * plain[falling] / (earlier - plain)[falling]
        momentum.append(min(most, 1 + max(0.0, room.min(initial=1.0))))
        shares.append(momentum[-1] * plain + (1 - momentum[-1]) * earlier)
    return np.array(shares), np.array(momentum)
