"""A scenario becomes a plan, and a plan becomes shards.

prepare(scenario)      → Setup           `inputs`: read and check the graphs, the basis, the signal and the faults
design_problem(setup)  → DesignProblem   keep only what the design needs, so that it can be sent to the coordinator
design(problem)        → Design          `designing`: choose the sampling and the step
complete(…)            → Plan            `predicting` and `checks`: work out the theory, and warn
shard_specs(plan, …)   → ShardSpec       `shards`: cut out the part that each process needs

`set_up` is `prepare` with any added links, and `designed_plan` is `design` and `complete` with any stored design.
"""

from netsim.moved import renamed
from netsim.planning.designing.problem import DesignProblem, design_problem
from netsim.planning.designing.record import Design
from netsim.planning.designing.sampling import design
from netsim.planning.inputs.preparing import prepare
from netsim.planning.inputs.setup import Setup
from netsim.planning.plan import Plan, complete, make_plan

__all__ = [
    "Design",
    "DesignProblem",
    "Model",
    "Plan",
    "Setup",
    "complete",
    "design",
    "design_problem",
    "make_plan",
    "pose",
    "prepare",
]

__getattr__ = renamed(__name__, {"Model": "Setup", "pose": "design_problem"})
