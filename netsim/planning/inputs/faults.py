"""Which nodes and links each of a scenario's faults acts on."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from netsim import limits
from netsim.arrays import Array
from netsim.diffusion.faults.base import FOREVER, LINK_HOOKS, FaultSpec, uses
from netsim.diffusion.faults.links import Partition
from netsim.diffusion.kernels.draws import generator, link_ids
from netsim.errors import InputError
from netsim.graphs.graph import Labels
from netsim.planning.inputs.graphs import Network
from netsim.planning.inputs.traces import load_trace
from netsim.readers.source import Source
from netsim.scenario import Scenario
from netsim.scenario.fault_section import FaultSection, Kill, TraceFile


@dataclass(frozen=True)
class StagedKill:
    at: int
    nodes: Array | None  # None for the coordinator


def _marked_nodes(section: FaultSection, labels: Labels, key: str, rng: np.random.Generator) -> Array:
    if section.count is not None and section.count > len(labels):
        raise InputError(f"{key}.count: there are only {len(labels):,} nodes.")
    places = (
        labels.places(section.nodes, f"{key}.nodes") if section.nodes else rng.permutation(len(labels))[: section.count]
    )
    return np.isin(np.arange(len(labels)), places)


def _named_links(section: FaultSection, network: Network, key: str) -> Array:
    labels = network.graph.labels
    ends = labels.places([end for pair in section.links or () for end in pair], f"{key}.links").reshape(-1, 2)
    named = link_ids(*ends.T)
    unknown = np.flatnonzero(~np.isin(named, network.ids))
    if len(unknown):
        source, target = labels.at(ends[unknown[0]])
        raise InputError(f"{key}.links: the communication network has no link from {source!r} to {target!r}.")
    return np.isin(network.ids, named if network.graph.directed else [named, link_ids(*ends.T[::-1])])


def place_faults(
    scenario: Scenario,
    labels: Labels,
    network: Network | None,
    rounds: int = limits.ROUNDS,
    notes: list[str] | None = None,
) -> tuple[list[FaultSpec], list[StagedKill]]:
    faults, kills, seen = [], [], Counter[str]()
    for number, section in enumerate(scenario.faults):
        # Named by kind, so that adding a fault of another kind leaves this one's draws alone.
        key, name, fault = f"faults.{number}", f"{section.name}.{seen[section.name]}", section.build()
        seen[section.name] += 1
        nodes = _marked_nodes(section, labels, key, generator(scenario.seed, f"fault/{name}"))
        if isinstance(fault, Kill):
            kills.append(StagedKill(fault.at, None if fault.target == "coordinator" else np.flatnonzero(nodes)))
            continue
        if section.links and not (uses(fault, *LINK_HOOKS) or isinstance(fault, TraceFile)):
            raise InputError(f"{key}.links: {section.name} is a fault of nodes. Give nodes or count.")
        if network is None:
            if uses(fault, "falsify", *LINK_HOOKS) or isinstance(fault, TraceFile):
                raise InputError(f"{key}: {section.name} acts on messages, and {scenario.algorithm.name} sends none.")
            links = np.zeros(0, bool)
        elif section.links:
            links, nodes = _named_links(section, network, key), np.zeros_like(nodes)
        elif isinstance(fault, Partition):
            links = nodes[network.sources] ^ nodes[network.targets]
        else:
            links = nodes[network.sources] | nodes[network.targets]
        if network and isinstance(fault, TraceFile):
            fault = load_trace(
                Source(fault.file, [] if notes is None else notes, fault.encoding, sheet=fault.sheet), network, rounds
            )
        last = FOREVER if section.until is None else section.until
        lying = np.zeros_like(links)
        if network and fault.is_attack:
            lying = links if section.links else nodes[network.sources]
        faults.append(FaultSpec(fault, name, max(1, section.first), last, nodes, links, lying))
    return faults, sorted(kills, key=lambda kill: kill.at)
