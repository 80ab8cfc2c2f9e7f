"""Exact mean-square behaviour: quickly for ATC and LMS without faults, and at a higher cost under them."""

from netsim.theory.atc import AtcTheory
from netsim.theory.base import NoTheory, Steady, Theory, TooCostly, largest_stable_step
from netsim.theory.faulty import FaultyTheory
from netsim.theory.lms import LmsTheory, small_step_lms
from netsim.theory.system import System

__all__ = [
    "AtcTheory",
    "FaultyTheory",
    "LmsTheory",
    "NoTheory",
    "Steady",
    "System",
    "Theory",
    "TooCostly",
    "largest_stable_step",
    "small_step_lms",
]
