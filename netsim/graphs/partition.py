"""Splitting a graph so that few edges cross between the parts."""

import contextlib
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee, shortest_path

from netsim.arrays import Array, Sparse

_LANDMARKS = 5


def partition(adjacency: Sparse, shares: Sequence[float]) -> Array:
    """The part of each node. Parts have sizes in proportion to `shares`, and none is empty."""
    nodes, parts = adjacency.shape[0], len(shares)
    if parts in (1, nodes):
        return np.arange(nodes) % parts
    linked = sparse.csr_array(adjacency + adjacency.T)
    fractions = np.asarray(shares, float) / sum(shares)
    if nodes * fractions.min() >= 4:  # METIS leaves parts empty when they are tiny
        with contextlib.suppress(ImportError):  # it has no wheel for Linux on ARM
            owner = _by_metis(linked, fractions)
            if len(np.unique(owner)) == parts:
                return owner
    ends = np.round(np.cumsum(fractions) * (nodes - parts)).astype(int) + np.arange(1, parts + 1)
    return _by_halving(sparse.csr_array(linked != 0, dtype=float), np.diff(ends, prepend=0))


def _by_metis(linked: Sparse, fractions: Array) -> Array:
    import pymetis

    graph = pymetis.CSRAdjacency(linked.indptr.astype(np.int64), linked.indices.astype(np.int64))
    weights, parts = [*fractions[:-1], 1 - fractions[:-1].sum()], len(fractions)
    return np.array(pymetis.part_graph(parts, graph, tpwgts=weights, recursive=parts <= 8).vertex_part, np.int64)


def _by_halving(linked: Sparse, sizes: Array) -> Array:
    owner, half = np.zeros(linked.shape[0], np.int64), len(sizes) // 2
    if half:
        first = _side(linked, int(sizes[:half].sum()))
        owner[first] = _by_halving(linked[first][:, first], sizes[:half])
        owner[~first] = half + _by_halving(linked[~first][:, ~first], sizes[half:])
    return owner


def _side(linked: Sparse, size: int) -> Array:
    """So many nodes with few edges to the rest: one end of a line through the graph, with its border smoothed."""
    order = reverse_cuthill_mckee(linked, symmetric_mode=True)
    landmarks = order[np.linspace(0, len(order) - 1, _LANDMARKS).astype(int)]
    hops = np.minimum(shortest_path(linked, unweighted=True, indices=landmarks), len(order))
    lines = [np.argsort(order), *(one - other for one, other in combinations(hops, 2))]
    members = 1 + linked.sum(axis=1)

    def lowest(values: Array) -> Array:
        chosen = np.zeros(len(values), bool)
        chosen[np.argpartition(values, size - 1)[:size]] = True
        return chosen

    def smooth(values: Array, steps: int) -> Array:
        for _ in range(steps):
            values = (values + linked @ values) / members
        return values

    def cut(chosen: Array) -> float:
        return float(~chosen @ (linked @ chosen))

    best = min((lowest(smooth(sign * line, 10)) for line in lines for sign in (1.0, -1.0)), key=cut)
    for steps in (8, 4, 2, 2, 1, 1):
        best = min(best, lowest(smooth(1.0 - best, steps)), key=cut)
    return best
