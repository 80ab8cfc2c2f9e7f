"""Flows on the edges of a graph: the graph whose nodes are those edges, and their Laplacian."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from netsim import limits
from netsim.arrays import Array, Sparse
from netsim.errors import InputError
from netsim.graphs.graph import Graph, Labels


@dataclass(frozen=True)
class Flows:
    """The undirected edges of a `graph`, each pointing from the end that comes first among the nodes to the other.

    Parameters
    ----------
    graph : Graph
        Its directions and weights are not used.
    fill_triangles : bool
        Whether a flow round a triangle counts as rough.
    dropped : frozenset of str
        The labels of the nodes that were left out of `graph`, which a file may still name.
    """

    graph: Graph
    fill_triangles: bool = False
    dropped: frozenset[str] = frozenset()

    def has_node(self, label: str) -> bool:
        """Tell whether a file may name this node."""
        return self.graph.labels.find(label) is not None or label in self.dropped

    @cached_property
    def _upper(self) -> Sparse:
        """The upper triangle of the adjacency, with each edge's index plus 1 as its entry."""
        present = self.graph.adjacency.astype(bool)
        upper = sparse.csr_array(sparse.triu(present + present.T, 1)).sorted_indices()
        return sparse.csr_array((np.arange(1, upper.nnz + 1), upper.indices, upper.indptr), upper.shape)

    @cached_property
    def ends(self) -> Array:
        """Each edge's first and second node, of shape (edges, 2), in the order of the nodes."""
        return np.column_stack(self._upper.tocoo().coords).astype(np.int64)

    def edges_between(self, pairs: Array) -> Array:
        """Find the edge between each of `pairs` (pairs, 2) of nodes, in either order. It is −1 where there is none."""
        return np.asarray(self._upper[pairs.min(axis=1), pairs.max(axis=1)] - 1) if len(pairs) else np.empty(0, int)

    @cached_property
    def incidence(self) -> Sparse:
        """B, of shape (nodes, edges), so that B f is the net flow into each node."""
        count = len(self.ends)
        places = (self.ends.ravel(), np.arange(count).repeat(2))
        return sparse.csr_array((np.tile([-1.0, 1.0], count), places), (self.graph.nodes, count))

    def _curl(self) -> Sparse:
        """Build C, of shape (triangles, edges), so that C f is the flow round each triangle."""
        first, second = self.ends.T
        shared = self._upper[first].multiply(self._upper[second]).tocoo()  # the third nodes, which come after both
        base, third = shared.coords
        sides = [base, *(self.edges_between(np.column_stack([end[base], third])) for end in (second, first))]
        places = (np.arange(len(base)).repeat(3), np.column_stack(sides).ravel())
        return sparse.csr_array((np.tile([1.0, 1.0, -1.0], len(base)), places), (len(base), len(self.ends)))

    @cached_property
    def laplacian(self) -> Sparse:
        """The edge Laplacian BᵀB, or with `fill_triangles` the Hodge Laplacian BᵀB + CᵀC."""
        laplacian = self.incidence.T @ self.incidence
        if self.fill_triangles:
            curl = self._curl()
            laplacian = laplacian + curl.T @ curl
        return sparse.csr_array(laplacian)

    @property
    def cycles(self) -> int:
        """The number of independent cycles: edges − nodes + components."""
        return len(self.ends) - self.graph.nodes + int(self.graph.components().max()) + 1

    def line_graph(self) -> Graph:
        """Make the graph with a node "a>b" for each edge, in which two are joined if their edges meet."""
        if not len(self.ends):
            raise InputError('graph.signal_on = "edges": the graph has no edges.')
        touching = abs(self.incidence)
        degrees = touching.sum(axis=1)
        limits.require_within((degrees * (degrees - 1)).sum() / 2, limits.EDGES, "graph: pairs of edges that meet")
        adjacency = sparse.csr_array(touching.T @ touching - 2 * sparse.eye_array(len(self.ends)))
        adjacency.eliminate_zeros()
        names = self.graph.labels
        labels = Labels(f"{names[first]}>{names[second]}" for first, second in self.ends.tolist())
        if len(set(labels)) < len(labels):
            raise InputError('graph: two edges would get the same label, as nodes have ">" in theirs. Rename those.')
        positions = None if self.graph.positions is None else self.graph.positions[self.ends].mean(axis=1)
        return Graph(labels, adjacency, positions=positions)
