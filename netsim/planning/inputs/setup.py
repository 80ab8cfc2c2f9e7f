"""All that a scenario describes, read and checked, before anything is designed."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from netsim.arrays import Array, abs2
from netsim.compatibility import Features
from netsim.diffusion.clocks import ClockSpec
from netsim.diffusion.faults.base import FaultSpec
from netsim.diffusion.metrics.subsets import Subset, honest_nodes, working_nodes
from netsim.diffusion.radio.spec import RadioSpec
from netsim.graphs import Graph
from netsim.graphs.flows import Flows
from netsim.moved import moved_to
from netsim.planning.inputs.clocks import PlacedClocks, clock_spec_of
from netsim.planning.inputs.faults import StagedKill
from netsim.planning.inputs.features import features_with_faults
from netsim.planning.inputs.graphs import Network
from netsim.planning.inputs.kernel import PlacedKernel
from netsim.planning.inputs.learnt import LearntPrior, SpatialPrior
from netsim.planning.inputs.nodes import Component
from netsim.planning.inputs.outages import PlacedOutage
from netsim.planning.inputs.sensors import Eligible, only_at, present_sensors
from netsim.planning.inputs.signals import Signal, build_signal
from netsim.planning.inputs.simulated_time import SimulatedTime
from netsim.planning.inputs.values import NodeValueReader
from netsim.priors import Prior
from netsim.priors.replay import mean_of_nodes
from netsim.priors.validation import constant_nodes
from netsim.readers.recordings.recorded import Recording
from netsim.readers.tables.layout import TableLayout
from netsim.recovery import is_recoverable
from netsim.scenario import Scenario
from netsim.scenario.search_sections import Requirement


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
        return longest_delay_of(self.faults, self.clock_spec)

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


def longest_delay_of(faults: list[FaultSpec], clocks: ClockSpec | None) -> int:
    """Give the most rounds by which `faults` and `clocks` together can delay a message."""
    return sum(spec.fault.longest_delay for spec in faults) + (clocks.oldest if clocks else 0)


__getattr__ = moved_to(__name__, "netsim.planning.inputs.preparing")
