"""Splitting a graph so that few edges cross between the parts."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from netsim.arrays import Array, Sparse


def partition(adjacency: Sparse, shares: Sequence[float]) -> Array:
    """The part of each node. Parts have sizes in proportion to `shares`, and none is empty."""
    nodes, parts = adjacency.shape[0], len(shares)
    if parts in (1, nodes):
        return np.arange(nodes) % parts
    linked = sparse.csr_array(adjacency + adjacency.T)
    fractions = np.asarray(shares, float) / sum(shares)
    if nodes * fractions.min() >= 4:  # METIS leaves parts empty when they are tiny
        import pymetis

        graph = pymetis.CSRAdjacency(linked.indptr.astype(np.int64), linked.indices.astype(np.int64))
        weights = [*fractions[:-1], 1 - fractions[:-1].sum()]
        owner = np.array(pymetis.part_graph(parts, graph, tpwgts=weights, recursive=parts <= 8).vertex_part, np.int64)
        if len(np.unique(owner)) == parts:
            return owner
    ends = np.round(np.cumsum(fractions) * (nodes - parts)).astype(int) + np.arange(1, parts + 1)
    owner = np.empty(nodes, np.int64)
    owner[reverse_cuthill_mckee(linked, symmetric_mode=True)] = np.searchsorted(ends, np.arange(nodes), side="right")
    return owner
