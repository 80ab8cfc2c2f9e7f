"""A run's results: in memory, and as the files of a folder."""

from netsim.results.reading import load
from netsim.results.stress import StressResult
from netsim.results.study import StudyResult
from netsim.results.sweep import SweepPoint, SweepResult
from netsim.results.types import Curves, NodeTable, Result, Trials

__all__ = [
    "Curves",
    "NodeTable",
    "Result",
    "StressResult",
    "StudyResult",
    "SweepPoint",
    "SweepResult",
    "Trials",
    "load",
]
