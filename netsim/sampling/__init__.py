"""Where to sample, and how often. Nodes are indices into the rows of the basis."""

from netsim.sampling.convex import convex_design
from netsim.sampling.greedy import greedy_design, random_design, sparse_design
from netsim.sampling.posterior import posterior_design
from netsim.sampling.probabilistic import probabilistic_design
from netsim.sampling.relaxation import Relaxation, relax
from netsim.sampling.spare import WorstCase, spare_design, worst_case
from netsim.sampling.targets import meet_targets

__all__ = [
    "Relaxation",
    "WorstCase",
    "convex_design",
    "greedy_design",
    "meet_targets",
    "posterior_design",
    "probabilistic_design",
    "random_design",
    "relax",
    "spare_design",
    "sparse_design",
    "worst_case",
]
