"""Splitting a graph so that few edges cross between the parts."""

import contextlib
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee, shortest_path

from netsim.arrays import Array, Sparse

_LANDMARKS = 5  # nodes from which a bisection measures distances
_SMALLEST_METIS_PART = 4  # nodes; METIS leaves parts empty when they are smaller


def partition(adjacency: Sparse, shares: Sequence[float]) -> Array:
    """Assign each node to a part, with METIS if it is installed and otherwise by recursive bisection.

    Parameters
    ----------
    adjacency : sparse array of shape (nodes, nodes)
        Weights and directions are ignored.
    shares : sequence of float
        The relative size of each part. There must be no more parts than nodes.

    Returns
    -------
    ndarray of int, of shape (nodes,)
        Each node's part, from 0. No part is empty.
    """
    nodes = adjacency.shape[0]
    parts = len(shares)
    if parts in (1, nodes):
        return np.arange(nodes) % parts
    linked = sparse.csr_array(adjacency + adjacency.T)
    fractions = np.asarray(shares, float) / sum(shares)
    if nodes * fractions.min() >= _SMALLEST_METIS_PART:
        with contextlib.suppress(ImportError):  # pymetis has no wheel for Linux on ARM
            owner = _by_metis(linked, fractions)
            if len(np.unique(owner)) == parts:
                return owner
    # Each part gets one node, and the rest are shared out in proportion.
    ends = np.round(np.cumsum(fractions) * (nodes - parts)).astype(int) + np.arange(1, parts + 1)
    return _by_bisection(sparse.csr_array(linked != 0, dtype=float), np.diff(ends, prepend=0))


def _by_metis(linked: Sparse, fractions: Array) -> Array:
    import pymetis

    graph = pymetis.CSRAdjacency(linked.indptr.astype(np.int64), linked.indices.astype(np.int64))
    weights = [*fractions[:-1], 1 - fractions[:-1].sum()]
    parts = len(fractions)
    return np.array(pymetis.part_graph(parts, graph, tpwgts=weights, recursive=parts <= 8).vertex_part, np.int64)


def _by_bisection(linked: Sparse, sizes: Array) -> Array:
    """Return each node's part, from 0, such that part k has exactly `sizes[k]` nodes and few edges cross.

    The graph, whose adjacency matrix is `linked`, is split in two recursively.
    """
    owner = np.zeros(linked.shape[0], np.int64)
    half = len(sizes) // 2
    if half:
        first = _bisect(linked, int(sizes[:half].sum()))
        owner[first] = _by_bisection(linked[first][:, first], sizes[:half])
        owner[~first] = half + _by_bisection(linked[~first][:, ~first], sizes[half:])
    return owner


def _bisect(linked: Sparse, size: int) -> Array:
    """Choose `size` nodes with few edges to the rest, and return their mask. `linked` is the adjacency matrix.

    The nodes are ranked in several ways: in reverse Cuthill–McKee order, and by how many hops nearer they are to one
    reference node than to another. The first and the last `size` nodes of each ranking are candidates. The one that
    cuts the fewest edges is refined, by averaging its mask over neighbours and choosing again.
    """
    order = reverse_cuthill_mckee(linked, symmetric_mode=True)
    landmarks = order[np.linspace(0, len(order) - 1, _LANDMARKS).astype(int)]
    hops = np.minimum(shortest_path(linked, unweighted=True, indices=landmarks), len(order))
    coordinates = [np.argsort(order), *(one - other for one, other in combinations(hops, 2))]
    neighbourhood_sizes = 1 + linked.sum(axis=1)

    def lowest(values: Array) -> Array:
        chosen = np.zeros(len(values), bool)
        chosen[np.argpartition(values, size - 1)[:size]] = True
        return chosen

    def smooth(values: Array, steps: int) -> Array:
        for _ in range(steps):
            values = (values + linked @ values) / neighbourhood_sizes
        return values

    def cut_size(chosen: Array) -> float:
        return float(~chosen @ (linked @ chosen))

    best = min(
        (lowest(smooth(sign * coordinate, 10)) for coordinate in coordinates for sign in (1.0, -1.0)), key=cut_size
    )
    for steps in (8, 4, 2, 2, 1, 1):
        best = min(best, lowest(smooth(1.0 - best, steps)), key=cut_size)
    return best
