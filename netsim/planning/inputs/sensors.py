"""Which nodes may be sensors, which must, and how often each would sample."""

from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array
from netsim.errors import InputError
from netsim.planning.inputs.values import NodeValueReader
from netsim.priors import Prior
from netsim.priors.validation import reporting_rates, without_constant_nodes
from netsim.readers.recordings.recorded import Recording
from netsim.sampling import posterior_design
from netsim.scenario import Scenario


@dataclass(frozen=True)
class Eligible:
    probability: Array  # of a node that is chosen, and 0 if it may not be; for the probabilistic design, its ceiling
    include: list[int]
    hold: int = 1

    @property
    def chance(self) -> Array:
        """Of at least one sample of a reading."""
        return np.asarray(1 - (1 - self.probability) ** self.hold)

    @property
    def exclude(self) -> list[int]:
        return np.flatnonzero(self.probability == 0).tolist()

    def place(
        self, prior: Prior, reporting: Array, size: int, added: Array | float = 0.0, polish: bool = False
    ) -> Array:
        """The set of least posterior variance. `added` is the variance of any noise that is added to the recording."""
        noise, often = prior.residual_variance + added, reporting * self.chance
        return posterior_design(
            prior.basis, prior.variance, size, noise, often, include=self.include, exclude=self.exclude, polish=polish
        )


def eligible_sensors(scenario: Scenario, recording: Recording | None, values: NodeValueReader) -> Eligible:
    sampling, labels = scenario.sampling, values.graph.labels
    key = "max_probability" if sampling.method == "probabilistic" else "probability"
    probability = values.within(getattr(sampling, key), f"sampling.{key}", 1.0)
    include = labels.places(sampling.include, "sampling.include")
    if sampling.method == "given":
        include = np.union1d(include, labels.places(sampling.nodes or [], "sampling.nodes"))
    probability[values.places_if_kept(sampling.exclude, "sampling.exclude")] = 0
    if recording:
        training = recording.values[: scenario.basis.learn]
        silent = reporting_rates(without_constant_nodes(training) if scenario.basis.prior else training) == 0
        if scenario.basis.prior:  # a node that the user names may yet begin to report
            silent[slice(None) if sampling.method == "all" else include] = False
        probability[silent] = 0
    if len(never := include[probability[include] == 0]) and sampling.method != "given":
        raise InputError(f"sampling.include: node {labels[never[0]]!r} has a probability of 0, or no reading.")
    return Eligible(probability, include.tolist(), scenario.signal.hold)
