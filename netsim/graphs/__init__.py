"""Graphs: the type, the built-in ones, and what is derived from them."""

from netsim.graphs.graph import Graph

__all__ = ["Graph"]
