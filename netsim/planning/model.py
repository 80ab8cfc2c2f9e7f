"""All that a scenario describes, read and checked, before anything is designed."""

from dataclasses import dataclass

from scipy import sparse
from threadpoolctl import threadpool_limits

from netsim import limits
from netsim.arrays import Array
from netsim.diffusion.faults.base import FaultSpec
from netsim.errors import InputError
from netsim.graphs import Graph
from netsim.graphs.graph import Labels, numbered
from netsim.planning.bases import build_basis
from netsim.planning.faults import StagedKill, place_faults
from netsim.planning.graphs import Network, build_graph, build_network
from netsim.planning.signals import Signal, build_signal, load_recording
from netsim.planning.values import NodeValueReader
from netsim.readers.recording import Recording
from netsim.readers.values import read_node_rows
from netsim.scenario import Scenario

DEFAULT_ROUNDS = 1000


@dataclass(frozen=True)
class Model:
    scenario: Scenario
    graph: Graph
    network: Network | None  # None for a centralised algorithm
    basis: Array
    signal: Signal
    recording: Recording | None
    faults: list[FaultSpec]
    kills: list[StagedKill]
    rounds: int
    memory: int  # roughly the bytes that the nodes' state will take
    warnings: list[str]

    @property
    def longest_delay(self) -> int:
        return sum(spec.fault.longest_delay for spec in self.faults)

    def values(self) -> NodeValueReader:
        return NodeValueReader(self.graph, self.scenario.seed, self.warnings)


def _rounds(scenario: Scenario, recording: Recording | None) -> int:
    if recording is None:
        return scenario.run.rounds or DEFAULT_ROUNDS
    available = len(recording.values) * scenario.signal.hold
    if (scenario.run.rounds or 0) > available:
        raise InputError(
            f"run.rounds: the recording lasts {available:,} rounds ({len(recording.values):,} readings × signal.hold)."
        )
    limits.require_within(scenario.run.rounds or available, limits.ROUNDS, "rounds")
    return scenario.run.rounds or available


def _memory(scenario: Scenario, nodes: int, width: int, links: int, delay: int) -> int:
    message = width * (width + 1) if scenario.algorithm.traits.keeps_matrix else width
    on_each_link = scenario.faults or scenario.network.combination in ("median", "trimmed-mean")
    numbers = (
        nodes * (8 + message * (4 + delay * scenario.algorithm.exchanges)) + links * message * bool(on_each_link)
        if links
        else 8 * nodes + message
    )
    needed = 8 * numbers * scenario.run.trials
    limits.require_within(needed, limits.STATE_BYTES, "bytes of memory for trials × nodes × bandwidth (and any delay)")
    return needed


def prepare(scenario: Scenario) -> Model:
    notes: list[str] = []
    try:
        with threadpool_limits(1):  # the number of threads would change the last bits
            return _prepare(scenario, notes)
    except InputError as error:  # how a file was read may be the real cause
        raise InputError("\n".join([str(error), *(f"note: {note}" for note in notes)])) from None


def _prepare(scenario: Scenario, notes: list[str]) -> Model:
    graph = build_graph(scenario.graph, "graph", scenario.seed, notes) if scenario.graph else None
    labels, vectors = graph.labels if graph else None, None
    recording = load_recording(scenario.signal, labels, notes)
    labels = recording.labels if recording else labels
    if scenario.basis.file:
        vectors, labels = read_node_rows(scenario.basis.source(scenario.basis.file, notes), labels)
        labels = labels or numbered(len(vectors))
    if graph is None:
        if scenario.algorithm.in_network and not scenario.network.given(
            "name", "file", "points", "generator", "switch"
        ):
            raise InputError('Without a [graph], the nodes need a [network] of their own, or algorithm.kind = "lms".')
        graph = Graph(labels or Labels(), sparse.csr_array((len(labels or ()),) * 2))
    network = build_network(scenario.network, graph, scenario.seed, notes) if scenario.algorithm.in_network else None
    faults, kills = place_faults(scenario, graph.labels, network)
    rounds, links = _rounds(scenario, recording), len(network.sources) if network else 0
    delay = sum(spec.fault.longest_delay for spec in faults)
    if isinstance(scenario.basis.bandwidth, int):  # refuse before the eigensolver, which may take minutes
        _memory(scenario, graph.nodes, min(graph.nodes, scenario.basis.bandwidth), links, delay)
    basis = build_basis(scenario.basis, graph, recording, vectors, notes)
    signal = build_signal(scenario.signal, basis, recording, NodeValueReader(graph, scenario.seed, notes))
    memory = _memory(scenario, graph.nodes, basis.shape[1], links, delay)
    return Model(scenario, graph, network, basis, signal, recording, faults, kills, rounds, memory, notes)
