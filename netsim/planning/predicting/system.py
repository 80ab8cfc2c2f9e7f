"""Which scenarios the exact theory covers, and their translation into the linear system that it analyses."""

import numpy as np

from netsim.compatibility import Feature, Known
from netsim.diffusion.contract import guarded
from netsim.diffusion.faults.base import FOREVER, FaultSpec
from netsim.diffusion.faults.links import Delay
from netsim.diffusion.faults.moments import Moments
from netsim.diffusion.rules.base import one_estimate
from netsim.planning.inputs.setup import Setup
from netsim.theory import NoTheory, System
from netsim.theory.base import require_theory
from netsim.theory.system import NetworkLinks, Recursion

# What plain ATC, which a baseline puts in the place of the scenario's rule, has and lacks
_PLAIN_LMS: Known = {
    Feature.COVERED_RULE: True,
    Feature.INVERTS_SAMPLES: False,
    Feature.OWN_COMBINATION: False,
    Feature.DEFENCE: False,
    Feature.REUSES_LAST: False,
    "algorithm.clip": False,
    "algorithm.trigger": False,
    "network.availability": False,
    "algorithm.exchanges": False,
}


def _fault_moments(setup: Setup) -> list[tuple[FaultSpec, Moments]]:
    """Pair each fault that acts during the run with its `Moments`: the statistics of its effect that the theory needs.

    Raises `NoTheory` if a fault does not give them.
    """
    faults = []
    for spec in setup.faults:
        if spec.first <= min(spec.last, setup.rounds) and (spec.nodes.any() or spec.links.any()):
            with guarded():
                moments = spec.moments()
            if isinstance(moments, str):
                raise NoTheory(moments)
            faults.append((spec, moments))
    return faults + _latency_as_delay(setup)


def _latency_as_delay(setup: Setup) -> list[tuple[FaultSpec, Moments]]:
    """Describe any latency as a delay, which it equals if it is fixed, all nodes act in every round, and none fails."""
    if setup.clocks is None or setup.clock_spec is None or setup.network is None:
        return []
    rounds = setup.clocks.latency_in_rounds[1].astype(np.int64)
    no_nodes = np.zeros(setup.graph.nodes, bool)
    spec = FaultSpec(
        Delay(int(rounds.max())), "latency.0", 1, FOREVER, no_nodes, rounds > 0, np.zeros(len(rounds), bool)
    )
    return [(spec, Moments(delay=rounds))]


def message_bits(setup: Setup) -> int | None:
    """Give the size of the rule's message with the scenario's radio, or None if the rule does not state it."""
    assert setup.radio is not None
    traits = setup.scenario.algorithm.traits
    width = one_estimate if traits.exact_theory else traits.message_width
    real_numbers = 2 if np.iscomplexobj(setup.signal.spec.readings) else 1
    return width(setup.basis.shape[1]) * real_numbers * setup.radio.number_bits if width else None


def network_links(setup: Setup) -> NetworkLinks | None:
    """Describe a setup's network for the theory. A centralised rule has none."""
    network = setup.network
    if network is None:
        return None
    radio = setup.radio
    return NetworkLinks(
        network.sources,
        network.targets,
        network.weights,
        setup.scenario.network.period,
        network.availability,
        network.graph.directed,
        setup.scenario.algorithm.exchanges,
        frames=int(radio.frames(message_bits(setup) or 1)) if radio else 0,
        retries=radio.retries if radio else 0,
    )


def system_of(setup: Setup, as_plain_lms: bool = False) -> System:
    """Describe a setup, with its faults, as the system that the exact theory analyses.

    With `as_plain_lms`, ATC stands in for the scenario's rule, whatever its combination, trigger or clipping.

    Raises
    ------
    NoTheory
        If the theory does not cover the scenario. The message says why.
    """
    scenario = setup.scenario
    algorithm = scenario.algorithm
    network = setup.network
    recursion: Recursion | None = algorithm.traits.recursion if algorithm.is_shipped else None
    if as_plain_lms or (algorithm.traits.exact_theory and not algorithm.batch):
        recursion = "atc" if network else "lms"
    forgetting = algorithm.build().forgetting if recursion == "rls" else 0.0
    features = setup.features | (_PLAIN_LMS if as_plain_lms else {})
    require_theory(features)
    faults = _fault_moments(setup)
    features |= {
        Feature.BIAS: any(np.any(each.falsify.offset) or np.any(each.distort.offset) for _, each in faults),
        Feature.SLEEP: scenario.sampling.repair and any(np.any(each.silence % 1) for _, each in faults),
    }
    require_theory(features)
    assert recursion is not None
    return System(
        recursion=recursion,
        basis=setup.basis,
        signal=setup.signal.spec.readings[0],
        noise_variance=setup.signal.noise_variance,
        rounds=setup.rounds,
        start=algorithm.start,
        links=network_links(setup),
        faults=faults,
        drift=scenario.signal.drift,
        forgetting=forgetting,
        regressors=setup.signal.spec.regressors,
        targets=None if setup.signal.spec.coefficients is None else setup.signal.targets,
    )
