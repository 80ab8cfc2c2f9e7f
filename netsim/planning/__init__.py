"""A scenario becomes a plan, and a plan becomes shards.

prepare(scenario) → Model      read and check: graphs, basis, signal, faults
design(problem)   → Design     choose the sampling and the step; in a run, the coordinator does this
complete(…)       → Plan       predict the result, and warn
"""

from netsim.planning.design import Design, design
from netsim.planning.model import Model, prepare
from netsim.planning.plan import Plan, complete, make_plan
from netsim.planning.problem import DesignProblem, pose

__all__ = ["Design", "DesignProblem", "Model", "Plan", "complete", "design", "make_plan", "pose", "prepare"]
