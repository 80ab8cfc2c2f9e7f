"""Exact mean-square behaviour of ATC diffusion and centralised LMS, for a fixed signal in the band."""

from netsim.theory.atc import AtcTheory
from netsim.theory.base import Theory, TooCostly, largest_stable_step
from netsim.theory.lms import LmsTheory, small_step_lms

__all__ = ["AtcTheory", "LmsTheory", "Theory", "TooCostly", "largest_stable_step", "small_step_lms"]
