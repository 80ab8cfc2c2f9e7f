"""A run's results: in memory, and as the files of a folder."""

from netsim.results.reading import load
from netsim.results.types import Curves, NodeTable, Result, SweepPoint, SweepResult, Trials

__all__ = ["Curves", "NodeTable", "Result", "SweepPoint", "SweepResult", "Trials", "load"]
