"""The features of the table of combinations that show once a scenario's faults are placed."""

from typing import TYPE_CHECKING

from netsim.compatibility import Feature as F
from netsim.compatibility import Features
from netsim.diffusion.faults.base import LINK_HOOKS, NODE_HOOKS, Fault, FaultSpec, uses
from netsim.diffusion.faults.trace import Trace
from netsim.diffusion.kernels.lms import NO_MESSAGE
from netsim.planning.inputs.clocks import clock_features
from netsim.scenario.features import features_of

if TYPE_CHECKING:
    from netsim.planning.inputs.setup import Setup


def heavy_tailed_faults(setup: "Setup") -> list[FaultSpec]:
    """List the faults of the run whose noise has infinite variance and can reach the estimates.

    The list is empty if the noise is limited by `algorithm.clip`, a robust rule or a robust combination. It is also
    empty for a user's own rule, of which that is not known.
    """
    algorithm = setup.scenario.algorithm
    defended = setup.network and not setup.scenario.network.linear and not algorithm.traits.multi_hop
    robust = algorithm.clip or algorithm.traits.robust or defended
    if robust or not algorithm.is_shipped:
        return []
    return [spec for spec in setup.faults if spec.fault.heavy_tailed and spec.first <= setup.rounds]


def only_loses_messages(fault: Fault) -> bool:
    """Tell whether `drop` is all that a fault does."""
    other_hooks = {*NODE_HOOKS, *LINK_HOOKS} - {"drop"}
    marks_nodes = fault.wipes_state or fault.is_crash or fault.is_attack
    return uses(fault, "drop") and not uses(fault, *other_hooks) and not marks_nodes


def can_be_fused(fault: Fault) -> bool:
    """Tell whether `whole_fusion.py` can serve a fault, whose hooks it calls out of their usual order."""
    hooks = {hook for hook in (*NODE_HOOKS, *LINK_HOOKS) if uses(fault, hook)}
    return (
        bool(hooks) and not isinstance(fault, Trace) and (hooks <= {"silence", "drop", "delay"} or hooks == {"falsify"})
    )


def features_with_faults(setup: "Setup") -> Features:
    """Give the scenario's own features, and those of the faults in `setup`, which include any measured links' loss."""
    faults = [spec.fault for spec in setup.faults]
    acting = [spec.fault for spec in setup.faults if spec.first <= setup.rounds]
    return (
        features_of(setup.scenario)
        | clock_features(setup.clocks)
        | {
            "faults": bool(faults),
            F.MORE_THAN_LOSS: not all(map(only_loses_messages, faults)),
            F.UNFUSED_FAULT: not all(map(can_be_fused, faults)),
            F.RESTARTS_NODES: any(fault.wipes_state or isinstance(fault, Trace) for fault in faults),
            F.LONG_DELAY: setup.longest_delay >= NO_MESSAGE,
            F.LOSES_MESSAGES: any(uses(fault, "drop", "silence") for fault in acting),
            F.DELAY: setup.longest_delay,
            F.DELAYING_FAULT: any(uses(fault, "delay") for fault in faults),
            F.COMPRESSES: any(uses(fault, "encoded_bits") for fault in faults),
            F.HEAVY_TAILS: heavy_tailed_faults(setup),
        }
    )
