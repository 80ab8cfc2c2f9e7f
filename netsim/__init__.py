"""netsim: in-network learning of graph signals.

`run` runs a scenario, `plan` predicts its result, `stress` searches for its worst fault, and `load` reads a result
back. `fit` makes a `Model` to use on new readings. docs/api.md says what is public.

Names load on first use, so that a node actor, which imports this package too, stays small.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from netsim.errors import InputError, NetsimError, RunError
from netsim.moved import MovedModules
from netsim.version import __version__

if TYPE_CHECKING:
    from netsim.api import SweepPlan, fit, inspect, load, plan, run, stress, write_report
    from netsim.diffusion.combinations.base import Combination, Neighbourhood
    from netsim.diffusion.faults.base import Fault, Scope
    from netsim.diffusion.faults.moments import Change, Moments
    from netsim.diffusion.rules.base import CentralRule, Message, Nodes, Rule, Sample, State, Traits
    from netsim.diffusion.sensing.process import Process, SignalNodes, Truth
    from netsim.model import Model, ModelEstimates, load_model
    from netsim.planning import Plan
    from netsim.planning.summary import PlanSummary
    from netsim.results import Result, StressResult, StudyResult, SweepResult
    from netsim.results.summary import RunSummary
    from netsim.scenario import Scenario, load_scenario

sys.meta_path.append(MovedModules())

_HOMES = {
    "netsim.api": ("SweepPlan", "fit", "inspect", "load", "plan", "run", "stress", "write_report"),
    "netsim.diffusion.combinations.base": ("Combination", "Neighbourhood"),
    "netsim.diffusion.faults.base": ("Fault", "Scope"),
    "netsim.diffusion.faults.moments": ("Change", "Moments"),
    "netsim.diffusion.rules.base": ("CentralRule", "Message", "Nodes", "Rule", "Sample", "State", "Traits"),
    "netsim.diffusion.sensing.process": ("Process", "SignalNodes", "Truth"),
    "netsim.model": ("Model", "ModelEstimates", "load_model"),
    "netsim.planning": ("Plan",),
    "netsim.planning.summary": ("PlanSummary",),
    "netsim.results.summary": ("RunSummary",),
    "netsim.results": ("Result", "StressResult", "StudyResult", "SweepResult"),
    "netsim.scenario": ("Scenario", "load_scenario"),
}
_TOPICS = ("basis", "graphs", "recovery", "sampling", "theory")

__all__ = [
    "CentralRule",
    "Change",
    "Combination",
    "Fault",
    "InputError",
    "Message",
    "Model",
    "ModelEstimates",
    "Moments",
    "Neighbourhood",
    "NetsimError",
    "Nodes",
    "Plan",
    "PlanSummary",
    "Process",
    "Result",
    "Rule",
    "RunError",
    "RunSummary",
    "Sample",
    "Scenario",
    "Scope",
    "SignalNodes",
    "State",
    "StressResult",
    "StudyResult",
    "SweepPlan",
    "SweepResult",
    "Traits",
    "Truth",
    "__version__",
    "fit",
    "inspect",
    "load",
    "load_model",
    "load_scenario",
    "plan",
    "run",
    "stress",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name in _TOPICS:
        return import_module(f"netsim.{name}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'netsim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_TOPICS]
