"""The question that a design answers, in arrays alone, so that it can be sent to the coordinator."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import matrix_power

from netsim.arrays import Array, Sparse, power
from netsim.diffusion.rules.base import Traits
from netsim.errors import InputError
from netsim.planning.model import Model
from netsim.scenario.schema import SamplingSection
from netsim.theory import AtcTheory, LmsTheory, Theory, TooCostly

_DENSE_UP_TO = 1500  # nodes; a power of the weights fills up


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


def pose(model: Model) -> DesignProblem:
    scenario, labels, values = model.scenario, model.graph.labels, model.values()
    sampling, algorithm = scenario.sampling, scenario.algorithm
    key = "max_probability" if sampling.method == "probabilistic" else "probability"
    probability = values.within(getattr(sampling, key), f"sampling.{key}", 1.0)
    include = labels.places(sampling.include, "sampling.include")
    if sampling.method == "given":
        include = np.union1d(include, labels.places(sampling.nodes or [], "sampling.nodes"))
    probability[labels.places(sampling.exclude, "sampling.exclude")] = 0
    if model.recording:
        probability[np.isnan(model.recording.values).all(axis=0)] = 0
    if len(never := include[probability[include] == 0]) and sampling.method != "given":
        raise InputError(f"sampling.include: node {labels[never[0]]!r} has a probability of 0, or no reading.")
    lengths = power(model.basis).sum(axis=1)
    step = None if algorithm.step == "auto" else values.within(algorithm.step, "algorithm.step")
    return DesignProblem(
        seed=scenario.seed,
        sampling=sampling,
        basis=model.basis,
        noise_variance=model.signal.noise_variance,
        probability=probability,
        include=include.tolist(),
        exclude=np.flatnonzero(probability == 0).tolist(),
        traits=algorithm.traits,
        in_network=algorithm.in_network,
        weights=model.network.matrix if model.network else None,
        step=step if algorithm.has_step else np.ones(len(labels)),
        step_shape=1 / np.maximum(lengths, 1e-6 * lengths.mean()) if algorithm.normalise else np.ones(len(labels)),
        exchanges=algorithm.exchanges,
    )
