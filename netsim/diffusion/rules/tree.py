"""The tree along which `collect` sends its samples to the sink."""

import heapq

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.rules.overview import Routes

NO_PARENT = -1


def best_parents(routes: Routes, dead: Array) -> Array:
    """Find each node's next hop on its cheapest path to the sink, by Dijkstra's algorithm.

    It is written out here because a node actor does not import SciPy.

    Parameters
    ----------
    dead : ndarray of bool, of shape (nodes,)
        The nodes that no path may pass through.

    Returns
    -------
    ndarray of int, of shape (nodes,)
        `NO_PARENT` at the sink, and at a node that has no path.
    """
    starts = np.searchsorted(routes.targets, np.arange(len(dead) + 1)).tolist()
    sources, costs = routes.sources.tolist(), routes.cost.tolist()
    parents = np.full(len(dead), NO_PARENT)
    distance = [np.inf] * len(dead)
    distance[routes.sink] = 0.0
    frontier = [(0.0, routes.sink)]
    while frontier:
        so_far, node = heapq.heappop(frontier)
        if so_far > distance[node] or dead[node]:
            continue
        for link in range(starts[node], starts[node + 1]):
            child = sources[link]
            if so_far + costs[link] < distance[child]:
                distance[child] = so_far + costs[link]
                parents[child] = node
                heapq.heappush(frontier, (distance[child], child))
    return parents
