"""Graphs: the type, the built-in ones, and what is derived from them."""

from netsim.graphs.graph import Graph
from netsim.graphs.weights import combination_matrix

__all__ = ["Graph", "combination_matrix"]
