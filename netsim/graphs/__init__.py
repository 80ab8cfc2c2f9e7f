"""The `Graph` type, the built-in graphs, and what is derived from a graph: weights, partitions and drawings."""

from netsim.graphs.graph import Graph
from netsim.graphs.weights import combination_matrix

__all__ = ["Graph", "combination_matrix"]
