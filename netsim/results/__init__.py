"""A run's results: in memory, and as the files of a folder."""

from netsim.results.reading import load
from netsim.results.sweep import SweepPoint, SweepResult
from netsim.results.types import Curves, NodeTable, Result, Trials

__all__ = ["Curves", "NodeTable", "Result", "SweepPoint", "SweepResult", "Trials", "load"]
