"""The inputs of a sampling design. They are kept apart from the `Setup`, so that the coordinator needs only these."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import matrix_power

from netsim.arrays import Array, Sparse, abs2
from netsim.diffusion.faults.links import MeasuredLoss
from netsim.diffusion.rules.base import Traits
from netsim.diffusion.spec import LEAST_SQUARED_NORM, Regressors
from netsim.errors import InputError
from netsim.graphs.graph import Labels
from netsim.planning.designing.record import Design
from netsim.planning.inputs.faults import place_faults
from netsim.planning.inputs.graphs import Network
from netsim.planning.inputs.setup import Setup
from netsim.planning.inputs.training import designs_for_prior
from netsim.planning.predicting.energy import TrafficModel, traffic_model
from netsim.planning.predicting.system import system_of
from netsim.planning.sharing import shared
from netsim.priors.validation import reporting_rates, without_constant_nodes
from netsim.sampling.limited import Limits
from netsim.scenario.method_sections import SamplingSection
from netsim.theory import AtcTheory, FaultyTheory, LmsTheory, NoTheory, System, Theory, TooCostly

_DENSE_UP_TO = 1500  # nodes; a power of the weights fills up
_BUDGET_FACTOR = 10  # times run.theory_seconds for each candidate, as the design fails if the theory runs out of time


class Damage(NamedTuple):
    """What a repair starts from: the `intact` design, the indices of the `dead` nodes, and any `network`."""

    intact: Design
    dead: tuple[int, ...]
    network: Network | None


@dataclass(frozen=True)
class DesignProblem:
    """All that is needed to choose the sensors, their probabilities and the step.

    Attributes
    ----------
    basis : ndarray of shape (nodes, bandwidth)
    noise_variance : ndarray of shape (nodes,)
    probability : ndarray of shape (nodes,)
        The probability with which each node would sample if chosen. For the probabilistic design, its upper limit.
    include, exclude : list of int
        The nodes that must be sensors, and those that may not be.
    traits : Traits
        The rule's traits.
    in_network : bool
        False for a centralised estimator, also if the network forwards the samples to it.
    weights : sparse array of shape (nodes, nodes), or None
        The combination matrix W, if every round uses the same weighted sum.
    step : ndarray of shape (nodes,), or None
        `algorithm.step` at each node. None if the design is to choose it.
    step_shape : ndarray of shape (nodes,)
        The factor on each node's step: 1 / ‖u_i‖² with `algorithm.normalise`, and otherwise 1.
    exchanges : int
        The number of exchanges of messages in a round.
    prior_variance : ndarray of shape (bandwidth,), or None
        The coefficients' prior variance, if the sensors are to leave the least posterior variance.
    reporting : ndarray of shape (nodes,) or float
        The probability that each node, if chosen, would sample a reading and find a value there.
    must_recover : bool
        Whether a random set must be able to recover the band.
    adjacency : sparse array or None
        The graph's adjacency, only for a design of the user's own.
    labels : Labels
        The nodes' names, only for the messages of `sampling.spare` and `sampling.repair`.
    regimes : sequence of System
        One system for each set of faults that the design allows for, if it needs the theory under faults.
    theory_seconds : float
        `run.theory_seconds`.
    traffic : TrafficModel or None
        What the rule sends, only for the design for lifetime.
    limits : Limits or None
        The costs, the budget and the least gap between sensors, if the design must heed any.
    regressors : Regressors or None
        In place of the basis, which is then zeros.
    max_step : float
        `algorithm.max_step`.
    only_feasibility : bool
        If true, the joint search skips the margins, and the search for the nearest targets.
    damage : Damage or None
        For a repair, which designs for the nodes that are left.
    """

    seed: int
    sampling: SamplingSection
    basis: Array
    noise_variance: Array
    probability: Array
    include: list[int]
    exclude: list[int]
    traits: Traits
    in_network: bool
    weights: Sparse | None
    step: Array | None
    step_shape: Array
    exchanges: int = 1
    prior_variance: Array | None = None
    reporting: Array | float = 1.0
    must_recover: bool = True
    adjacency: Sparse | None = None
    labels: Labels = field(default_factory=Labels)
    regimes: Sequence[System] = ()
    theory_seconds: float = 0.0
    traffic: TrafficModel | None = None
    limits: Limits | None = None
    regressors: Regressors | None = None
    max_step: float = math.inf
    only_feasibility: bool = False
    damage: Damage | None = None

    def for_plain_design(self) -> "DesignProblem":
        """Leave out the systems that only the joint search needs, as one without faults has a quicker theory."""
        has_faults = self.sampling.under_faults or any(each.faults for each in self.regimes)
        return self if has_faults else replace(self, regimes=())

    def of_sensors_alone(self) -> "DesignProblem":
        """Blank out all that the choice of a set of sensors does not depend on, so that more points can share it."""
        return replace(
            self,
            seed=self.seed if self.sampling.method == "random" else 0,
            traits=Traits(),
            in_network=False,
            weights=None,
            step=None,
            step_shape=np.ones(0),
            exchanges=1,
            regimes=(),
            theory_seconds=0.0,
        )

    def under_faults(self, probability: Array, step: Array) -> list[FaultyTheory]:
        """Build one exact theory for each set of faults in `regimes`, given each node's `probability` and `step`."""
        return [FaultyTheory(each, probability, step, _BUDGET_FACTOR * self.theory_seconds) for each in self.regimes]

    def theory(self, probability: Array, step: Array) -> Theory:
        """Build the fault-free theory: that of LMS if the algorithm is centralised, and otherwise that of ATC.

        Parameters
        ----------
        probability, step : ndarray of shape (nodes,)

        Raises
        ------
        TooCostly
            If the combination is not one fixed weighted sum, or the network is too large.
        """
        if self.regressors:
            raise TooCostly("regressors need the theory under faults")
        if not self.in_network:
            return LmsTheory(self.basis, probability, self.noise_variance, step)
        if self.weights is None:
            raise TooCostly("the combination is not one fixed weighted sum")
        if self.exchanges > 1 and len(self.basis) > _DENSE_UP_TO:
            raise TooCostly("the network is too large")
        weights = self.weights if self.exchanges == 1 else matrix_power(self.weights, self.exchanges)
        return shared(AtcTheory)(self.basis, weights, probability, self.noise_variance, step)


def _require_theory_of_faults(setup: Setup) -> None:
    """Raise `NoTheory` unless the theory covers the setup, and name any one fault that is the cause."""
    system_of(replace(setup, faults=[]))
    for spec in setup.faults:
        try:
            system_of(replace(setup, faults=[spec]))
        except NoTheory as reason:
            raise NoTheory(f"the fault {spec.name.rpartition('.')[0]} has none: {reason}") from None


def _regimes(setup: Setup) -> list[System]:
    """Describe each set of faults that act at the same time as a `System`, for which the design must then work.

    With `sampling.under_faults`, those are all the faults. Otherwise only the loss of measured links counts, as it is
    part of the network, and only for the probabilistic design. The list is empty if the fault-free theory will do.
    Raises `InputError` if the design must have the exact theory, and that does not cover the scenario.
    """
    sampling = setup.scenario.sampling
    algorithm = setup.scenario.algorithm
    if sampling.unforeseen:
        foreseen = [each for place, each in enumerate(setup.scenario.faults) if place not in sampling.unforeseen]
        scenario = setup.scenario.model_copy(update={"faults": foreseen})
        values = replace(setup, warnings=[]).values()
        faults, _ = place_faults(scenario, setup.graph, setup.network, setup.rounds, values=values)
        setup = replace(setup, scenario=scenario, faults=faults)
    probabilistic = sampling.method == "probabilistic"
    all_faults = sampling.under_faults and (probabilistic or (algorithm.has_step and algorithm.step == "auto"))
    measured = [spec for spec in setup.faults if isinstance(spec.fault, MeasuredLoss)]
    required = all_faults or sampling.for_lifetime or sampling.is_joint or (probabilistic and sampling.spare)
    if not (required or (measured and probabilistic and sampling.polish)):
        return []
    try:
        if sampling.is_joint:  # its large, rare steps must not meet a fault whose effect nobody can foresee
            _require_theory_of_faults(setup)
        return system_of(setup if all_faults else replace(setup, faults=measured, clocks=None)).regimes()
    except NoTheory as reason:
        if not required:
            return []
        raise InputError(f"{needs_theory(sampling)}, but {reason}.") from None


def needs_theory(sampling: SamplingSection) -> str:
    """Begin an error message with the setting that makes a design need the exact theory under faults."""
    subject = "sampling.under_faults" if sampling.under_faults else "sampling: a design for measured links"
    if sampling.optimise:
        subject = "sampling.optimise"
    elif sampling.method == "probabilistic" and sampling.objective != "samples":
        subject = f'sampling.objective = "{sampling.objective}"'
    elif sampling.spare:
        subject = "sampling.spare"
    return f"{subject} needs the exact theory"


def _traffic(setup: Setup) -> TrafficModel | None:
    """Describe what the rule sends, if the design is for lifetime."""
    sampling = setup.scenario.sampling
    try:
        return traffic_model(setup, setup.eligible.probability, None) if sampling.for_lifetime else None
    except NoTheory as reason:
        raise InputError(f'sampling.objective = "lifetime" must foresee the traffic, but {reason}.') from None


def _step_shape(setup: Setup) -> Array:
    """The factor on each node's step. With `algorithm.normalise` it is 1 / ‖u_i‖², capped for rows near zero.

    Random regressors have a new norm in each round, by which the nodes divide as they go.
    """
    if not setup.scenario.algorithm.normalise or setup.signal.spec.regressors:
        return np.ones(len(setup.graph.labels))
    squared_norms = abs2(setup.basis).sum(axis=1)
    return np.asarray(1 / np.maximum(squared_norms, LEAST_SQUARED_NORM * squared_norms.mean()))


def _reporting(setup: Setup) -> Array:
    """Compute each node's probability of getting at least one sample of a reading, if it were made a sensor.

    With a prior, that is multiplied by the share of the training readings in which the node has a value.
    """
    if not (setup.recording and setup.learnt):
        return setup.eligible.chance
    if setup.kernel or setup.scenario.basis.learn_at == "sensors":
        return np.asarray(setup.eligible.chance * setup.learnt.reporting())
    training = setup.recording.values[: setup.training_count]
    return np.asarray(setup.eligible.chance * reporting_rates(without_constant_nodes(training)))


def design_problem(setup: Setup) -> DesignProblem:
    """Extract from a setup what the design of the sampling and the step needs.

    Raises
    ------
    InputError
        If `algorithm.step` is invalid, or `sampling.under_faults` needs a theory that the scenario does not have.
    """
    scenario = setup.scenario
    sampling = scenario.sampling
    algorithm = scenario.algorithm
    labels = setup.graph.labels
    step = None if algorithm.step == "auto" else setup.values().within(algorithm.step, "algorithm.step")
    return DesignProblem(
        seed=scenario.seed,
        sampling=sampling,
        basis=setup.basis,
        noise_variance=setup.signal.noise_variance,
        probability=setup.eligible.probability,
        include=setup.eligible.include,
        exclude=setup.eligible.exclude,
        traits=algorithm.traits,
        in_network=algorithm.diffuses,
        weights=setup.network.matrix if setup.network else None,
        step=step if algorithm.has_step else np.ones(len(labels)),
        step_shape=_step_shape(setup),
        exchanges=algorithm.exchanges,
        prior_variance=setup.prior.variance
        if setup.prior and (designs_for_prior(scenario) or sampling.spare)
        else None,
        reporting=_reporting(setup),
        adjacency=setup.graph.adjacency if callable(sampling.method) else None,
        labels=labels if sampling.spare or sampling.repair else Labels(),
        regimes=_regimes(setup),
        theory_seconds=scenario.run.theory_seconds,
        traffic=_traffic(setup),
        limits=setup.eligible.limits,
        regressors=setup.signal.spec.regressors,
        max_step=algorithm.max_step,
        must_recover=sampling.require_recovery
        and not (setup.prior or algorithm.traits.needs_prior or scenario.signal.regressors),
    )
