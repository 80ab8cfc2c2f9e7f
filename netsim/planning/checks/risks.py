"""Settings that do not go together as a user would expect, though each is valid."""

from netsim.diffusion.faults.base import FaultSpec, uses
from netsim.planning.inputs.setup import Setup


def heavy_tailed_faults(setup: Setup) -> list[FaultSpec]:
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


def risk_warnings(setup: Setup) -> list[str]:
    """Warn of the settings in a scenario that are each valid, but give a surprising result together."""
    algorithm = setup.scenario.algorithm
    network = setup.scenario.network
    traits = algorithm.traits
    active = [spec.fault for spec in setup.faults if spec.first <= setup.rounds]
    loses_messages = any(uses(fault, "drop", "silence") for fault in active) or bool(setup.scenario.run.tick)
    risks: dict[str, object] = {
        "Noise without a variance reaches the estimates, so the MSE has no mean to settle on, and no confidence "
        "interval. Set algorithm.clip to bound it.": heavy_tailed_faults(setup),
    }
    if setup.network:
        risks |= {
            f"{algorithm.name} does not tolerate loss or delay: its correction assumes that every message arrives in "
            "its round, and otherwise the error may be biased or grow without bound.": (
                traits.needs_every_message and (loses_messages or setup.longest_delay)
            ),
            f"algorithm.exchanges has no effect on what {algorithm.name} learns, apart from repeating lost messages: a "
            "node keeps its partner for the whole round. Each exchange is still sent and counted.": (
                traits.one_partner_a_round and algorithm.exchanges > 1
            ),
            "algorithm.trigger also makes a node reuse a neighbour's last message when one is lost, which changes the "
            "result by itself. For a like comparison, set network.reuse_last the same with and without the trigger.": (
                algorithm.trigger is not None
                and network.reuse_last is None
                and (loses_messages or traits.one_partner_a_round)
            ),
        }
    return [risk for risk, present in risks.items() if present]
