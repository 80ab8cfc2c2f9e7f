"""A scenario becomes a plan, and a plan becomes shards.

prepare(scenario) → Model      read and check: graphs, basis, signal, faults
design(problem)   → Design     choose the sampling and the step; in a run, the coordinator does this
complete(…)       → Plan       predict the result, and warn
"""

from netsim.planning.designing.problem import DesignProblem, design_problem
from netsim.planning.designing.sampling import Design, design
from netsim.planning.inputs.setup import Setup, prepare
from netsim.planning.plan import Plan, complete, make_plan

__all__ = ["Design", "DesignProblem", "Setup", "Plan", "complete", "design", "make_plan", "pose", "prepare"]
