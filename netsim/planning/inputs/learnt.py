"""One interface for the two learnt priors: that of each node's own history, and that of `basis.kernel`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array
from netsim.planning.inputs.kernel import PlacedKernel, prior_for_rule
from netsim.priors import Prior
from netsim.priors.validation import ValidatedPrior, reporting_rates
from netsim.scenario import Scenario


@dataclass(frozen=True)
class LearntPrior(ABC):
    """What was learnt from a recording's training readings. `predicting/prior_errors.py` measures how well it does.

    Attributes
    ----------
    prior : Prior
        With the directions that the scenario's rule works with.
    training : ndarray of shape (readings, nodes)
        The readings that it was learnt from, on the rules' scale.
    """

    prior: Prior
    training: Array

    @property
    def whole(self) -> Prior:
        """The prior with all the directions that were learnt, as a central filter takes it."""
        return self.prior

    def for_rule(self, scenario: Scenario) -> Prior:
        """Give the prior that the rule of another `scenario` should work with."""
        return self.prior

    @property
    def has_history(self) -> Array:
        """The mask of the nodes that are estimated from a mean and a covariance of their own."""
        return np.ones(len(self.prior.mean), bool)

    @property
    def attribute_variance(self) -> Array:
        """The variance of each node's mean that comes from an attribute which it lacks."""
        return np.zeros(len(self.prior.mean))

    def reporting(self) -> Array:
        """Give the share of the readings in which each node is expected to have a value."""
        return reporting_rates(self.training)

    @abstractmethod
    def choices(self) -> dict[str, float]:
        """Say what was chosen in learning it, for the summary."""


@dataclass(frozen=True)
class HistoryPrior(LearntPrior):
    """A prior from each node's own readings, with the cross-validation that chose it."""

    validated: ValidatedPrior

    def choices(self) -> dict[str, float]:
        return self.validated.choice._asdict() | {"inflation": self.prior.inflation}


@dataclass(frozen=True)
class SpatialPrior(LearntPrior):
    """A prior from a kernel, which reaches the nodes without a history too."""

    kernel: PlacedKernel

    @property
    def whole(self) -> Prior:
        return self.kernel.fit.prior

    def for_rule(self, scenario: Scenario) -> Prior:
        return prior_for_rule(scenario, self.kernel)

    @property
    def has_history(self) -> Array:
        return self.kernel.fit.has_history

    @property
    def attribute_variance(self) -> Array:
        return self.kernel.attribute_variance

    def reporting(self) -> Array:
        """Expect a node that has no readings yet to report as the others do."""
        rates = super().reporting()
        return np.where(rates > 0, rates, rates[rates > 0].mean())

    def choices(self) -> dict[str, float]:
        return {"bandwidth": len(self.prior.variance)}
