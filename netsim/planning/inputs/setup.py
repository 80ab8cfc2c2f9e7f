"""All that a scenario describes, read and checked, before anything is designed."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from netsim import limits
from netsim.arrays import Array, abs2
from netsim.blas import one_blas_thread
from netsim.compatibility import Features
from netsim.diffusion.clocks import ClockSpec
from netsim.diffusion.faults.base import FaultSpec
from netsim.diffusion.metrics.subsets import Subset, honest_nodes, working_nodes
from netsim.diffusion.radio.spec import RadioSpec
from netsim.errors import InputError
from netsim.graphs import Graph
from netsim.graphs.flows import Flows
from netsim.graphs.graph import Labels, numbered
from netsim.planning.inputs.bases import build_basis
from netsim.planning.inputs.clocks import PlacedClocks, clock_spec_of, place_clocks
from netsim.planning.inputs.faults import StagedKill, place_faults
from netsim.planning.inputs.features import features_with_faults
from netsim.planning.inputs.graphs import Network, build_graph, build_network, graph_of_network, with_links_of_graph
from netsim.planning.inputs.kernel import PlacedKernel
from netsim.planning.inputs.labelling import with_fitting_labels
from netsim.planning.inputs.learnt import LearntPrior, SpatialPrior
from netsim.planning.inputs.matrix import with_matrix
from netsim.planning.inputs.modelled import constant_values, transformed
from netsim.planning.inputs.nodes import Component, largest_component
from netsim.planning.inputs.outages import PlacedOutage, bands_under_outages
from netsim.planning.inputs.radio import build_radio, seconds_of_round
from netsim.planning.inputs.sensors import Eligible, eligible_sensors, only_at, present_sensors
from netsim.planning.inputs.signals import Signal, build_signal, load_recording
from netsim.planning.inputs.simulated_time import SimulatedTime, length_of_round
from netsim.planning.inputs.training import narrowed_for_sensors, train_kernel_prior, train_prior, training_readings
from netsim.planning.inputs.trend import trend_attributes
from netsim.planning.inputs.values import NodeValueReader
from netsim.priors import Prior
from netsim.priors.replay import mean_of_nodes
from netsim.priors.validation import constant_nodes
from netsim.readers.recordings.recorded import Recording
from netsim.readers.tables.layout import Notes, TableLayout
from netsim.readers.values import read_node_rows
from netsim.recovery import is_recoverable
from netsim.scenario import Scenario
from netsim.scenario.graph_sections import Matrix
from netsim.scenario.search_sections import Requirement

DEFAULT_ROUNDS = 1000


@dataclass(frozen=True)
class Setup:
    """All that a scenario describes, read and checked, as `prepare` returns it.

    Attributes
    ----------
    graph : Graph
        The processing graph. Without a `[graph]` section, it has nodes and no edges.
    network : Network or None
        The communication network. None for a centralised algorithm.
    basis : ndarray of shape (nodes, bandwidth)
        U, with orthonormal columns: the part of the nodes' rows that is known beforehand. Random regressors have a mean
        of zero, so with them it is zeros.
    faults : list of FaultSpec
        The simulated faults.
    kills : list of StagedKill
        The real processes that are to be killed during the run.
    memory : int
        Roughly the bytes that the nodes' state will take.
    warnings : list of str
        The warnings from reading the inputs.
    eligible : Eligible
        The constraints on the choice of sensors.
    learnt : LearntPrior or None
        With `basis.prior`.
    component : Component or None
        Which nodes `graph.largest_component` kept, if it left any out.
    layouts : dict of str to TableLayout
        The layout of each table that was read, by the table's name.
    radio : RadioSpec or None
        None without a `[radio]`, and for a centralised algorithm.
    sink : int or None
        The index of `algorithm.sink`.
    flows : Flows or None
        If the signal is a flow: the edges that the nodes of `graph` stand for.
    constant : ndarray of shape (nodes,), or None
        The value of each node in `signal.constant`, in the recording's unit, with NaN at the others.
    clocks : PlacedClocks or None
        None without a `[clocks]`.
    """

    scenario: Scenario
    graph: Graph
    network: Network | None
    basis: Array
    signal: Signal
    recording: Recording | None
    faults: list[FaultSpec]
    kills: list[StagedKill]
    rounds: int
    memory: int
    warnings: list[str]
    eligible: Eligible
    learnt: LearntPrior | None = None
    component: Component | None = None
    layouts: dict[str, TableLayout] = field(default_factory=dict)
    radio: RadioSpec | None = None
    sink: int | None = None
    outages: list[PlacedOutage] = field(default_factory=list)
    flows: Flows | None = None
    constant: Array | None = None
    clocks: PlacedClocks | None = None

    @cached_property
    def features(self) -> Features:
        """What the table of combinations is asked about."""
        return features_with_faults(self)

    @property
    def prior(self) -> Prior | None:
        """The prior that was learnt from the training readings, if any."""
        return self.learnt.prior if self.learnt else None

    @property
    def kernel(self) -> PlacedKernel | None:
        """The kernel that the prior comes from, if any, for what only a kernel can do: to reach new places."""
        return self.learnt.kernel if isinstance(self.learnt, SpatialPrior) else None

    @property
    def is_constant(self) -> Array:
        """The mask of the nodes in `signal.constant`."""
        return np.zeros(self.graph.nodes, bool) if self.constant is None else np.asarray(~np.isnan(self.constant))

    @cached_property
    def unexplained_variance(self) -> Array:
        """Each node's squared error that the prior knows nothing of, on the rules' scale.

        A node that was constant in training borrows its mean from others, and may yet keep its own value. And a node
        may lack an attribute that explains the mean.
        """
        if self.learnt is None:
            return np.zeros(self.graph.nodes)
        training = self.signal.spec.readings[: self.training_count]
        if self.scenario.basis.learn_at == "sensors":
            training = only_at(training, present_sensors(self.scenario, self.eligible))
        is_stuck = constant_nodes(training) & ~self.is_constant
        borrowed = np.where(is_stuck, abs2(mean_of_nodes(training) - self.learnt.prior.mean), 0)
        return np.asarray(self.learnt.attribute_variance + borrowed)

    @property
    def training_count(self) -> int:
        """The number of first readings that were learnt from."""
        return self.scenario.basis.training_count(len(self.recording.values)) if self.recording else 0

    @property
    def unscored_count(self) -> int:
        """The number of first readings that the held-out error leaves out.

        They are the training readings, unless those are all there are and only the sensors' were learnt from.
        """
        learnt_from_all = self.recording is not None and self.training_count == len(self.recording.values)
        return 0 if learnt_from_all and self.scenario.basis.learn_at == "sensors" else self.training_count

    def can_recover(self, sensors: Array) -> bool:
        """Tell whether `sensors`, as indices or probabilities, determine the signal. With regressors, any one does."""
        if (regressors := self.signal.spec.regressors) is None:
            return is_recoverable(self.basis, sensors)
        return bool(regressors.deviation[sensors > 0 if sensors.dtype.kind == "f" else sensors].any())

    @cached_property
    def working(self) -> Subset:
        """The nodes that, in a round, neither lie nor are down through a crash or an empty battery."""
        has_batteries = self.radio is not None and bool(np.isfinite(self.radio.battery).any())
        return working_nodes(self.faults, self.network.sources if self.network else None, has_batteries)

    @cached_property
    def subsets(self) -> dict[str, Subset]:
        """Those of the "working" and the "honest" nodes that may be fewer than all, and so are measured apart.

        A user's own measure, such as "working_mse", takes the place of netsim's figures of that name.
        """
        honest = honest_nodes(self.faults, self.network.sources if self.network else None, self.rounds)
        return {
            name: subset
            for name, subset in {"working": self.working, "honest": honest}.items()
            if subset.absences or subset.needs_battery
            if not any(re.fullmatch(f"(theory_)?{name}_n?mse(_ci95)?", each) for each in self.scenario.run.measures)
        }

    @cached_property
    def clock_spec(self) -> ClockSpec | None:
        """The clocks as the shards simulate them, or None if the rounds are as they are without clocks."""
        return clock_spec_of(self.scenario, self.clocks, self.network, self.faults)

    @property
    def longest_delay(self) -> int:
        """The most rounds by which the faults and the clocks together can delay a message."""
        return _longest_delay(self.faults, self.clock_spec)

    @cached_property
    def time(self) -> SimulatedTime:
        """When the rounds end, in simulated seconds."""
        return SimulatedTime(self.scenario, self.rounds, self.network, self.clocks, self.radio)

    @cached_property
    def requirements(self) -> dict[str, Requirement]:
        """The scenario's requirements, with any `from_seconds` also as the first round that ends then or later."""

        def in_rounds(each: Requirement) -> Requirement:
            if each.from_seconds is None:
                return each
            return each.model_copy(update={"first": self.time.first_round_from(each.from_seconds)})

        return {name: in_rounds(each) for name, each in self.scenario.requirements.items()}

    def with_availability(self, availability: float) -> "Setup":
        """Return the same setup, with links that are up with the probability `availability`."""
        assert self.network is not None
        matrix = self.network.matrix if availability == 1 else None
        return replace(self, network=replace(self.network, availability=availability, matrix=matrix))

    def with_weights(self, weights: Array) -> "Setup":
        """Return the same setup, with another weight for each link."""
        assert self.network is not None
        return replace(self, network=self.network.with_weights(weights))

    def with_algorithm(self, scenario: Scenario) -> "Setup":
        """Return the setup of `scenario`, which differs from this one's only in which in-network filter it runs."""
        assert self.network is not None
        matrix = None if scenario.algorithm.traits.multi_hop else self.network.matrix
        setup = replace(self, scenario=scenario, network=replace(self.network, matrix=matrix))
        return setup.with_prior(self.learnt.for_rule(scenario)) if self.learnt else setup

    def with_prior(self, prior: Prior) -> "Setup":
        """Return the same setup with another `prior`, which has more or fewer of a kernel's directions."""
        assert self.learnt is not None
        if prior is self.learnt.prior:
            return self
        reader = replace(self, warnings=[]).values()
        signal = build_signal(self.scenario, prior.basis, self.recording, reader, prior, self.constant)
        return replace(self, basis=prior.basis, signal=signal, learnt=replace(self.learnt, prior=prior))

    def values(self) -> NodeValueReader:
        """Make a reader of per-node values for this graph. It adds its warnings to `warnings`."""
        return NodeValueReader(self.graph, self.scenario.seed, self.warnings, self.component, self.flows)


def _longest_delay(faults: list[FaultSpec], clocks: ClockSpec | None) -> int:
    return sum(spec.fault.longest_delay for spec in faults) + (clocks.oldest if clocks else 0)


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
    delay = _longest_delay(faults, clock_spec_of(scenario, clocks, network, faults))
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
