"""Reading and checking a scenario's inputs, in the order in which they depend on each other."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from netsim import limits
from netsim.arrays import Array
from netsim.blas import one_blas_thread
from netsim.errors import InputError
from netsim.graphs import Graph
from netsim.graphs.flows import Flows
from netsim.graphs.graph import Labels, numbered
from netsim.planning.inputs.bases import build_basis
from netsim.planning.inputs.clocks import clock_spec_of, place_clocks
from netsim.planning.inputs.faults import place_faults
from netsim.planning.inputs.graphs import Network, build_graph, build_network, graph_of_network, with_links_of_graph
from netsim.planning.inputs.labelling import with_fitting_labels
from netsim.planning.inputs.learnt import LearntPrior
from netsim.planning.inputs.matrix import with_matrix
from netsim.planning.inputs.modelled import constant_values, transformed
from netsim.planning.inputs.nodes import largest_component
from netsim.planning.inputs.outages import bands_under_outages
from netsim.planning.inputs.radio import build_radio, seconds_of_round
from netsim.planning.inputs.sensors import eligible_sensors, only_at
from netsim.planning.inputs.setup import Setup, longest_delay_of
from netsim.planning.inputs.signals import build_signal, load_recording
from netsim.planning.inputs.simulated_time import length_of_round
from netsim.planning.inputs.training import narrowed_for_sensors, train_kernel_prior, train_prior, training_readings
from netsim.planning.inputs.trend import trend_attributes
from netsim.planning.inputs.values import NodeValueReader
from netsim.readers.recordings.recorded import Recording
from netsim.readers.tables.layout import Notes
from netsim.readers.values import read_node_rows
from netsim.scenario import Scenario
from netsim.scenario.graph_sections import Matrix

DEFAULT_ROUNDS = 1000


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


def _checked_memory(scenario: Scenario, nodes: int, width: int, links: int, delay: int) -> int:
    """Estimate the bytes that the nodes' state will take over all trials, and raise `InputError` if they are too many.

    `width` is the bandwidth, `links` is 0 for a centralised rule, and `delay` is a message's longest delay in rounds.
    """
    message = width * (width + 1) if scenario.algorithm.traits.keeps_matrix else width
    if links:
        numbers = nodes * (8 + message * (4 + delay * scenario.algorithm.exchanges))
        keeps_message_per_link = scenario.faults or not scenario.network.linear or scenario.reuses_last_message
        if keeps_message_per_link or delay:
            numbers += links * message
        if scenario.clocks:  # the mailboxes
            numbers += links * delay * scenario.algorithm.exchanges
    else:
        numbers = 8 * nodes + message
    needed = 8 * numbers * scenario.run.trials
    limits.require_within(needed, limits.STATE_BYTES, "bytes of memory for trials × nodes × bandwidth (and any delay)")
    return needed


def prepare(scenario: Scenario, added_links: Array | None = None) -> Setup:
    """Read and check a scenario's inputs, and compute its basis and any prior.

    `added_links`, of shape (pairs, 2), are those that were chosen for `network.add_links`.

    Raises
    ------
    InputError
        If an input is wrong. The message ends with the notes on how the files were read.
    """
    notes = Notes()
    try:
        with one_blas_thread():  # the number of threads would change the last bits
            setup = with_fitting_labels(scenario, notes, partial(_prepare, added_links=added_links))
            return replace(setup, scenario=scenario, layouts=notes.layouts)
    except InputError as error:  # how a file was read may be the real cause
        raise InputError("\n".join([str(error), *(f"note: {note}" for note in dict.fromkeys(notes))])) from None


def _read_inputs(scenario: Scenario, notes: list[str]) -> tuple[NodeValueReader, Recording | None, Array | None]:
    """Read the graph, the recording and the vectors of `basis.file`.

    Returns a `NodeValueReader`, which holds the graph, and then the recording and the vectors, each None if the
    scenario has none. Without a `[graph]` section the graph has no edges, and its nodes are those of the recording or
    the vectors.
    """
    graph = component = vectors = flows = None
    if scenario.graph:
        graph = build_graph(scenario.graph, "graph", scenario.seed, notes)
        if scenario.graph.largest_component:
            graph, component = largest_component(graph, graph.directed and scenario.network.directed, notes)
        if scenario.is_flow:
            dropped = frozenset(component.whole if component else ()) - frozenset(graph.labels)
            flows = Flows(graph, scenario.graph.fill_triangles, dropped)
            graph, component = flows.line_graph(), None
    elif scenario.network_gives_nodes:
        graph = graph_of_network(scenario.network, scenario.seed, notes)
    recording = load_recording(scenario.signal, graph.labels if graph else None, notes, component, flows)
    source = scenario.basis.source(scenario.basis.file, notes) if scenario.basis.file else None
    if graph:
        values = NodeValueReader(graph, scenario.seed, notes, component, flows)
        return values, recording, values.rows(source) if source else None
    labels = recording.labels if recording else None
    if source:
        vectors, labels = read_node_rows(source, labels)
        labels = labels or numbered(len(vectors))
    if scenario.algorithm.in_network and not scenario.network.has_own_source:
        central = "kalman" if scenario.basis.prior else "lms"
        raise InputError(
            f'Without a [graph], the nodes need a [network] of their own, or algorithm.kind = "{central}".'
        )
    graph = Graph(labels or Labels(), sparse.csr_array((len(labels or ()),) * 2))
    return NodeValueReader(graph, scenario.seed, notes), recording, vectors


def _network(scenario: Scenario, values: NodeValueReader, notes: list[str]) -> Network | None:
    """Build the network with the weights that the algorithm will use. A centralised algorithm has none."""
    if not scenario.algorithm.in_network:
        return None
    section = with_links_of_graph(scenario.network, scenario.graph, notes)
    network = build_network(section, values.graph, scenario.seed, notes, values.component)
    if isinstance(scenario.network.combination, Matrix):
        network = with_matrix(network, scenario.network, values)
    traits = scenario.algorithm.traits
    if scenario.algorithm.trigger is not None or traits.combination or traits.multi_hop:
        network = replace(network, matrix=None)  # the combination is then not one fixed weighted sum
    return network


def _sink(scenario: Scenario, labels: Labels) -> int | None:
    if scenario.algorithm.sink is None:
        return None
    try:
        return int(labels.places([scenario.algorithm.sink], "algorithm.sink")[0])
    except InputError as error:
        raise type(error)(f"{error} Name one of the nodes, or leave sink out for a central one.") from None


def _prepare(scenario: Scenario, notes: list[str], added_links: Array | None) -> Setup:
    values, recording, vectors = _read_inputs(scenario, notes)
    graph = values.graph
    network = _network(scenario, values, notes)
    if network and added_links is not None:
        network = network.with_links(added_links, scenario.network.weight_rule)
        if network.delivery is not None:
            notes.append("network.add_links: the new links were not measured, and get the median link's delivery.")
    links = len(network.sources) if network else 0
    radio = None
    if scenario.radio and network:
        radio = build_radio(scenario.radio, network, values, seconds_of_round(scenario, recording, notes))
    sink = _sink(scenario, graph.labels)
    rounds = _rounds(scenario, recording)
    faults, kills = place_faults(scenario, graph, network, rounds, notes, values)
    clocks = place_clocks(scenario, length_of_round(scenario, radio), network, values)
    delay = longest_delay_of(faults, clock_spec_of(scenario, clocks, network, faults))
    if isinstance(scenario.basis.bandwidth, int):  # refuse before the eigensolver, which may take minutes
        _checked_memory(scenario, graph.nodes, min(graph.nodes, scenario.basis.bandwidth), links, delay)
    eligible = eligible_sensors(scenario, recording, values)
    constant = constant_values(scenario, recording, values)
    modelled = recording and transformed(scenario.signal, recording)
    training = training_readings(scenario, modelled, eligible) if modelled and scenario.basis.learn else None
    if training is not None and constant is not None and scenario.basis.prior:
        training = only_at(training, np.flatnonzero(np.isnan(constant)))
    learnt: LearntPrior | None = None
    if training is not None and recording and scenario.basis.kernel:
        attributes = trend_attributes(scenario.basis.trend, graph, recording, notes)
        learnt = train_kernel_prior(scenario, training, attributes, values, eligible)
    elif training is not None and scenario.basis.prior:
        learnt = train_prior(scenario, training, graph, eligible, notes)
    if learnt:
        basis = learnt.prior.basis
    elif scenario.signal.regressors:
        basis = np.zeros((graph.nodes, scenario.signal.regressors.length))
    else:
        basis = build_basis(scenario.basis, graph, modelled, vectors, notes, values.flows)
        if training is not None and not scenario.basis.frequencies and not isinstance(scenario.basis.bandwidth, int):
            basis = narrowed_for_sensors(scenario, basis, training, eligible, notes)
    signal = build_signal(scenario, basis, recording, values, learnt.prior if learnt else None, constant)
    bands, outages = bands_under_outages(scenario.basis, graph, basis, faults, rounds, notes)
    signal = replace(signal, spec=replace(signal.spec, bands=bands))
    if bands and scenario.signal.values is not None:
        outside = signal.spec.readings[0] - basis @ signal.coefficients
        signal = replace(signal, spec=replace(signal.spec, outside_band=outside))
    return Setup(
        scenario=scenario,
        graph=graph,
        network=network,
        basis=basis,
        signal=signal,
        recording=recording,
        faults=faults,
        kills=kills,
        rounds=rounds,
        memory=_checked_memory(scenario, graph.nodes, basis.shape[1], links, delay),
        warnings=notes,
        eligible=eligible,
        learnt=learnt,
        component=values.component,
        radio=radio,
        sink=sink,
        outages=outages,
        flows=values.flows,
        constant=constant,
        clocks=clocks,
    )
