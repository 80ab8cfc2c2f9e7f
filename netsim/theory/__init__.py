"""The exact theory: predictions of a rule's MSE, convergence rate and stability, without simulation.

`AtcTheory` and `LmsTheory` are fast, and assume no faults. `FaultyTheory` is slower, and also covers faults.
`derivatives` and `diffusion_derivatives` give its gradients by every probability, step and weight.
"""

from netsim.theory.adjoint import Derivatives, Gradient, derivatives, diffusion_derivatives
from netsim.theory.atc import AtcTheory
from netsim.theory.base import NoTheory, Steady, Theory, TooCostly, largest_stable_step
from netsim.theory.faulty import FaultyTheory
from netsim.theory.lms import LmsTheory, small_step_lms
from netsim.theory.system import System

__all__ = [
    "AtcTheory",
    "Derivatives",
    "FaultyTheory",
    "Gradient",
    "LmsTheory",
    "NoTheory",
    "Steady",
    "System",
    "Theory",
    "TooCostly",
    "derivatives",
    "diffusion_derivatives",
    "largest_stable_step",
    "small_step_lms",
]
