"""Which nodes may be sensors, which must, and how often each would sample."""

from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.kernels.draws import generator
from netsim.errors import InputError
from netsim.planning.inputs.values import NodeValueReader
from netsim.priors import Prior
from netsim.priors.validation import reporting_rates, without_constant_nodes
from netsim.readers.recordings.recorded import Recording
from netsim.sampling import posterior_design, random_design
from netsim.sampling.limited import Limits, Spacing
from netsim.scenario import Scenario


@dataclass(frozen=True)
class Eligible:
    """The constraints on the choice of sensors.

    Attributes
    ----------
    probability : ndarray of shape (nodes,)
        The probability with which each node would sample in a round if it were chosen, and 0 if it may not be chosen.
        For the probabilistic design, it is the upper limit on that probability.
    include : list of int
        The nodes that must be sensors.
    hold : int
        The number of rounds that each reading lasts.
    limits : Limits or None
        The costs, the budget and the least gap between sensors, if the design must heed any.
    """

    probability: Array
    include: list[int]
    hold: int = 1
    limits: Limits | None = None

    @property
    def chance(self) -> Array:
        """Each node's probability of sampling a reading at least once while it lasts."""
        return np.asarray(1 - (1 - self.probability) ** self.hold)

    @property
    def exclude(self) -> list[int]:
        """The nodes that may not be sensors."""
        return np.flatnonzero(self.probability == 0).tolist()

    def place(
        self, prior: Prior, reporting: Array, size: int, added: Array | float = 0.0, polish: bool = False
    ) -> Array:
        """Choose the `size` sensors that leave the least posterior variance, respecting `include` and `exclude`.

        Parameters
        ----------
        reporting : ndarray of shape (nodes,)
            The share of the training readings in which each node has a value.
        size : int
            The number of sensors.
        added : ndarray of shape (nodes,) or float
            The variance of any noise that is added to the recording.
        polish : bool
            As for `posterior_design`.

        Returns
        -------
        ndarray of int
            The sensors' indices.
        """
        noise = prior.residual_variance + added
        rates = reporting * self.chance
        return posterior_design(
            prior.basis, prior.variance, size, noise, rates, include=self.include, exclude=self.exclude, polish=polish
        )


def present_sensors(scenario: Scenario, eligible: Eligible) -> Array:
    """Return the nodes that are known to be sensors before anything is learnt or designed, in ascending order."""
    sampling = scenario.sampling
    allowed = np.flatnonzero(eligible.probability)
    if sampling.method == "all":
        return allowed
    if sampling.method == "random" and isinstance(sampling.size, int) and not sampling.has_limits:
        rows = np.empty((len(eligible.probability), 0))  # with a prior, the draw does not look at the basis
        rng = generator(scenario.seed, "sampling")
        return random_design(
            rows, sampling.size, rng, include=eligible.include, exclude=eligible.exclude, require_recovery=False
        )
    return np.intersect1d(allowed, np.array(eligible.include, int))


def only_at(readings: Array, nodes: Array) -> Array:
    """Return `readings` (readings, nodes) with a gap wherever the node is not one of `nodes`."""
    return np.where(np.isin(np.arange(readings.shape[1]), nodes), readings, np.nan)


def eligible_sensors(scenario: Scenario, recording: Recording | None, values: NodeValueReader) -> Eligible:
    """Read the constraints of `[sampling]`, and rule out the nodes at which a recording has no usable value.

    Raises
    ------
    InputError
        If a node in `sampling.include` could never take a sample, unless the method is "given".
    """
    sampling = scenario.sampling
    labels = values.graph.labels
    key = "max_probability" if sampling.method == "probabilistic" else "probability"
    probability = values.within(getattr(sampling, key), f"sampling.{key}", 1.0)
    include = labels.places(sampling.include, "sampling.include")
    if sampling.method == "given":
        include = np.union1d(include, labels.places(sampling.nodes or [], "sampling.nodes"))
    probability[values.places_if_kept(sampling.exclude, "sampling.exclude")] = 0
    constant = values.places_if_kept(scenario.signal.constant, "signal.constant")
    probability[constant] = 0  # a sample there would say nothing of the other nodes
    include = include[~np.isin(include, constant)]
    if recording and not scenario.basis.kernel:  # a kernel is there to reach the nodes without readings
        training = recording.values[: scenario.basis.training_count(len(recording.values)) or None]
        if scenario.basis.learn_at == "sensors":
            training = only_at(training, present_sensors(scenario, Eligible(probability, include.tolist())))
        silent = reporting_rates(without_constant_nodes(training) if scenario.basis.prior else training) == 0
        if scenario.basis.prior:  # a node that the user names may yet begin to report
            silent[slice(None) if sampling.method == "all" else include] = False
        if not (scenario.basis.learn_at == "sensors" and sampling.method == "random"):  # it was drawn from them all
            probability[silent] = 0
    elif recording and sampling.method == "all":  # all that have readings
        probability[np.setdiff1d(np.flatnonzero(np.isnan(recording.values).all(axis=0)), include)] = 0
    never = include[probability[include] == 0]
    if len(never) and sampling.method != "given":
        raise InputError(f"sampling.include: node {labels[never[0]]!r} has a probability of 0, or no reading.")
    return Eligible(probability, include.tolist(), scenario.signal.hold, _limits(scenario, values))


def _limits(scenario: Scenario, values: NodeValueReader) -> Limits | None:
    sampling = scenario.sampling
    if not sampling.has_limits:
        return None
    graph = values.graph
    spacing = None
    if sampling.min_distance:
        coordinates = graph.located()
        if coordinates is None and not graph.edges:
            raise InputError("sampling.min_distance needs the nodes' positions or a graph. Give graph.points.")
        spacing = Spacing.of(sampling.min_distance, coordinates, graph.geographic, graph.adjacency)
    cost = values.within(1.0 if sampling.cost is None else sampling.cost, "sampling.cost")
    return Limits(cost, sampling.budget or np.inf, spacing)
