"""The question that a design answers, in arrays alone, so that it can be sent to the coordinator."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse.linalg import matrix_power

from netsim.arrays import Array, Sparse, abs2
from netsim.diffusion.rules.base import Traits
from netsim.errors import InputError
from netsim.graphs.graph import Labels
from netsim.planning.inputs.setup import Setup
from netsim.planning.inputs.training import designs_for_prior
from netsim.planning.predicting.system import system_of
from netsim.priors.validation import reporting_rates, without_constant_nodes
from netsim.scenario.schema import SamplingSection
from netsim.theory import AtcTheory, FaultyTheory, LmsTheory, NoTheory, System, Theory, TooCostly

_DENSE_UP_TO = 1500  # nodes; a power of the weights fills up
_PATIENCE = 10  # times run.theory_seconds for each design that is tried, as there is no design without it


@dataclass(frozen=True)
class DesignProblem:
    seed: int
    sampling: SamplingSection
    basis: Array
    noise_variance: Array
    probability: Array  # of a node that is chosen; for the probabilistic design, its ceiling
    include: list[int]
    exclude: list[int]
    traits: Traits
    in_network: bool
    weights: Sparse | None
    step: Array | None  # None asks for one
    step_shape: Array  # what each node's step is multiplied by
    exchanges: int = 1
    prior_variance: Array | None = None  # of the coefficients, if the set is to have the least posterior variance
    reporting: Array | float = 1.0  # how often each node would sample a reading, and has a value in training
    must_recover: bool = True
    adjacency: Sparse | None = None  # only for a design of the user's own
    labels: Labels = field(default_factory=Labels)
    regimes: Sequence[System] = ()  # with sampling.under_faults
    theory_seconds: float = 0.0

    def under_faults(self, probability: Array, step: Array) -> list[FaultyTheory]:
        return [FaultyTheory(each, probability, step, _PATIENCE * self.theory_seconds) for each in self.regimes]

    def theory(self, probability: Array, step: Array) -> Theory:
        """Of LMS if the algorithm is centralised, and otherwise of ATC."""
        if not self.in_network:
            return LmsTheory(self.basis, probability, self.noise_variance, step)
        if self.weights is None:
            raise TooCostly("the combination is not one fixed weighted sum")
        if self.exchanges > 1 and len(self.basis) > _DENSE_UP_TO:
            raise TooCostly("the network is too large")
        weights = self.weights if self.exchanges == 1 else matrix_power(self.weights, self.exchanges)
        return AtcTheory(self.basis, weights, probability, self.noise_variance, step)


def _regimes(setup: Setup) -> list[System]:
    sampling, algorithm = setup.scenario.sampling, setup.scenario.algorithm
    designed = sampling.method == "probabilistic" or (algorithm.has_step and algorithm.step == "auto")
    try:
        return system_of(setup).regimes() if sampling.under_faults and designed else []
    except NoTheory as reason:
        raise InputError(f"sampling.under_faults needs the exact theory, but {reason}.") from None


def design_problem(setup: Setup) -> DesignProblem:
    scenario, labels, values = setup.scenario, setup.graph.labels, setup.values()
    sampling, algorithm = scenario.sampling, scenario.algorithm
    training = setup.recording.values[: scenario.basis.learn] if setup.recording and setup.prior else None
    lengths = abs2(setup.basis).sum(axis=1)
    step = None if algorithm.step == "auto" else values.within(algorithm.step, "algorithm.step")
    return DesignProblem(
        seed=scenario.seed,
        sampling=sampling,
        basis=setup.basis,
        noise_variance=setup.signal.noise_variance,
        probability=setup.eligible.probability,
        include=setup.eligible.include,
        exclude=setup.eligible.exclude,
        traits=algorithm.traits,
        in_network=algorithm.in_network,
        weights=setup.network.matrix if setup.network else None,
        step=step if algorithm.has_step else np.ones(len(labels)),
        step_shape=1 / np.maximum(lengths, 1e-6 * lengths.mean()) if algorithm.normalise else np.ones(len(labels)),
        exchanges=algorithm.exchanges,
        prior_variance=setup.prior.variance if setup.prior and designs_for_prior(scenario) else None,
        reporting=setup.eligible.chance
        * (reporting_rates(without_constant_nodes(training)) if training is not None else 1),
        adjacency=setup.graph.adjacency if callable(sampling.method) else None,
        labels=labels if sampling.spare else Labels(),
        regimes=_regimes(setup),
        theory_seconds=scenario.run.theory_seconds,
        must_recover=sampling.require_recovery and not (setup.prior or algorithm.traits.needs_prior),
    )
