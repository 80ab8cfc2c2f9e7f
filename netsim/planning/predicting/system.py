"""Which scenarios the exact theory covers, and how it sees them."""

from netsim.diffusion.contract import guarded
from netsim.diffusion.faults.base import FaultSpec, moments_of
from netsim.diffusion.faults.moments import Moments
from netsim.planning.inputs.setup import Setup
from netsim.theory import NoTheory, System
from netsim.theory.system import NetworkLinks, Recursion


def refuse(obstacles: dict[str, object]) -> None:
    for reason, present in obstacles.items():
        if present:
            raise NoTheory(reason)


def _moments(setup: Setup) -> list[tuple[FaultSpec, Moments]]:
    faults = []
    for spec in setup.faults:
        if spec.first <= min(spec.last, setup.rounds) and (spec.nodes.any() or spec.links.any()):
            with guarded():
                said = moments_of(spec.fault)
            if isinstance(said, str):
                raise NoTheory(said)
            faults.append((spec, said))
    return faults


def system_of(setup: Setup) -> System:
    """Raises `NoTheory`."""
    scenario, algorithm, network = setup.scenario, setup.scenario.algorithm, setup.network
    recursion: Recursion | None = algorithm.traits.recursion if algorithm.is_shipped else None
    if algorithm.traits.exact_theory and not algorithm.batch:
        recursion = "atc" if network else "lms"
    forgetting = algorithm.build().forgetting if recursion == "rls" else 0.0
    refuse(
        {
            "the signal is a recording": setup.recording,
            f"there is none for {algorithm.name}{' under faults or drift' * algorithm.batch}": recursion is None,
            "the signal jumps": scenario.signal.jump_every,
            "the sampling adapts": scenario.sampling.adaptive,
            "the error is clipped": algorithm.clip,
            "the combination is not a weighted sum": network
            and (algorithm.traits.combination or not scenario.network.linear),
            "under a trigger, what is sent depends on the estimates": network and algorithm.trigger is not None,
            "a node reuses its neighbours' last messages": network and scenario.reuses_last_message and setup.faults,
            "without forgetting, rls has no steady state": forgetting == 1,
        }
    )
    faults, section, links = _moments(setup), scenario.network, None
    if scenario.basis.distributed and any(said.falsify.offset or said.distort.offset for _, said in faults):
        raise NoTheory("a bias acts in the nodes' own basis, which is not known before the run")
    if network:
        links = NetworkLinks(
            network.sources,
            network.targets,
            network.weights,
            section.period,
            section.availability,
            network.graph.directed,
            algorithm.exchanges,
        )
    assert recursion is not None
    return System(
        recursion=recursion,
        basis=setup.basis,
        signal=setup.signal.spec.readings[0],
        noise_variance=setup.signal.noise_variance,
        rounds=setup.rounds,
        start=algorithm.start,
        links=links,
        faults=faults,
        drift=scenario.signal.drift,
        forgetting=forgetting,
    )
