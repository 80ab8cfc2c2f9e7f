"""Which nodes and links each of a scenario's faults acts on."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from netsim import limits
from netsim.arrays import Array
from netsim.compatibility import Feature, require_compatible
from netsim.diffusion.faults.base import FOREVER, LINK_HOOKS, Fault, FaultSpec, uses
from netsim.diffusion.faults.graph import Outage
from netsim.diffusion.faults.links import MeasuredLoss, Partition
from netsim.diffusion.kernels.draws import generator, link_ids
from netsim.errors import InputError
from netsim.graphs.graph import Graph, Labels
from netsim.planning.inputs.fault_numbers import FaultNumbers
from netsim.planning.inputs.graphs import Network
from netsim.planning.inputs.outages import outage_ends
from netsim.planning.inputs.traces import load_trace
from netsim.planning.inputs.values import NodeValueReader
from netsim.readers.source import Source
from netsim.scenario import Scenario
from netsim.scenario.fault_section import FaultSection, Kill, TraceFile
from netsim.scenario.features import features_of


@dataclass(frozen=True)
class StagedKill:
    """A real process that the scenario asks to have killed, to exercise recovery.

    Attributes
    ----------
    at : int
        The round before which it is killed.
    nodes : ndarray of int, or None
        The nodes whose actors are killed. None stands for the coordinator.
    """

    at: int
    nodes: Array | None


def _node_mask(section: FaultSection, labels: Labels, key: str, rng: np.random.Generator) -> Array:
    """Return a mask of the nodes that a fault acts on: those in its `nodes`, or `count` random ones, or else all.

    `key` is the fault's place in the scenario, such as "faults.0", for error messages.
    """
    if section.count is not None and section.count > len(labels):
        raise InputError(f"{key}.count: there are only {len(labels):,} nodes.")
    if section.nodes:
        places = labels.places(section.nodes, f"{key}.nodes")
    else:
        places = rng.permutation(len(labels))[: section.count]
    return np.isin(np.arange(len(labels)), places)


def _named_links(section: FaultSection, network: Network, key: str) -> Array:
    """Mask of the links that a fault names. In an undirected network, a pair names both directions."""
    labels = network.graph.labels
    ends = labels.places([end for pair in section.links or () for end in pair], f"{key}.links").reshape(-1, 2)
    named = link_ids(*ends.T)
    unknown = np.flatnonzero(~np.isin(named, network.ids))
    if len(unknown):
        source, target = labels.at(ends[unknown[0]])
        raise InputError(f"{key}.links: the communication network has no link from {source!r} to {target!r}.")
    return np.isin(network.ids, named if network.graph.directed else [named, link_ids(*ends.T[::-1])])


def acts_on_messages(fault: Fault) -> bool:
    """Tell whether a fault has no meaning without messages."""
    return uses(fault, "falsify", *LINK_HOOKS) or isinstance(fault, TraceFile)


def place_faults(
    scenario: Scenario,
    graph: Graph,
    network: Network | None,
    rounds: int = limits.ROUNDS,
    notes: list[str] | None = None,
    values: NodeValueReader | None = None,
) -> tuple[list[FaultSpec], list[StagedKill]]:
    """Build a scenario's faults, and find the nodes, links and rounds that each acts on.

    Parameters
    ----------
    network : Network or None
        None for a centralised algorithm.
    rounds : int
        The length of the run, at which a trace is cut off.
    notes : list of str, optional
        Receives the warnings from reading a trace.
    values : NodeValueReader, optional
        Reads the numbers that are given for each node or link. By default it knows only of `graph`.

    Returns
    -------
    faults : list of FaultSpec
        The simulated faults, in the scenario's order, and then the loss of any measured links.
    kills : list of StagedKill
        The kills of real processes, in the order of their rounds.

    Raises
    ------
    InputError
        If a fault names an unknown node or link, or does not suit the algorithm.
    """
    labels = graph.labels
    notes = [] if notes is None else notes
    values = values or NodeValueReader(graph, scenario.seed, notes)
    faults = []
    kills = []
    seen = Counter[str]()
    features = features_of(scenario)
    for number, section in enumerate(scenario.faults):
        key = f"faults.{number}"
        # Named by kind, so that adding a fault of another kind leaves this one's draws alone.
        name = f"{section.name}.{seen[section.name]}"
        seen[section.name] += 1
        nodes = _node_mask(section, labels, key, generator(scenario.seed, f"fault/{name}"))
        numbers = FaultNumbers(section, key, name, values, network) if section.varied else None
        fault = numbers.example(nodes) if numbers else section.build()
        if isinstance(fault, Kill):
            kills.append(StagedKill(fault.at, None if fault.target == "coordinator" else np.flatnonzero(nodes)))
            continue
        if isinstance(fault, Outage):
            nodes = np.isin(np.arange(graph.nodes), outage_ends(fault, graph, key))
        if section.links and not (uses(fault, *LINK_HOOKS) or isinstance(fault, TraceFile)):
            raise InputError(f"{key}.links: {section.name} is a fault of nodes. Give nodes or count.")
        if acts_on_messages(fault):
            require_compatible(features | {Feature.MESSAGE_FAULT: {"key": key, "kind": section.name}})
        if network is None:
            links = np.zeros(0, bool)
        elif section.links:
            links = _named_links(section, network, key)
            nodes = np.zeros_like(nodes)
        elif isinstance(fault, Partition):
            links = nodes[network.sources] ^ nodes[network.targets]
        else:
            links = nodes[network.sources] | nodes[network.targets]
        if network and isinstance(fault, TraceFile):
            source = Source(fault.file, notes, fault.encoding, sheet=fault.sheet)
            fault = load_trace(source, network, rounds)
        last = FOREVER if section.until is None else section.until
        falsified_links = np.zeros_like(links)
        if network and fault.is_attack:
            falsified_links = links if section.links else nodes[network.sources]
        spec = FaultSpec(fault, name, max(1, section.first), last, nodes, links, falsified_links)
        faults.append(numbers.placed(spec) if numbers else spec)
    if network and network.delivery is not None:
        every_link = np.ones(len(network.ids), bool)
        loss = MeasuredLoss(1 - network.delivery)
        faults.append(
            FaultSpec(loss, "measured-loss.0", 1, FOREVER, np.ones(len(labels), bool), every_link, ~every_link)
        )
    return faults, sorted(kills, key=lambda kill: kill.at)
