"""Estimating some readings from a few of their columns, in one place, to see how wrong that is at the others."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array, abs2
from netsim.diffusion.rules.base import Nodes, Sample
from netsim.diffusion.rules.kalman import Kalman
from netsim.priors.prior import Prior, gap_patterns
from netsim.recovery.batch import estimator


@dataclass(frozen=True)
class Score:
    """Squared errors, summed over the cells that have a value."""

    total: float = 0.0
    cells: int = 0

    def __add__(self, other: "Score") -> "Score":
        return Score(self.total + other.total, self.cells + other.cells)

    @property
    def rmse(self) -> float:
        return float((self.total / self.cells) ** 0.5) if self.cells else float("nan")


def score(estimates: Array, readings: Array, sensors: Array) -> Score:
    """At the nodes that are no sensors."""
    scored = ~np.isnan(readings)
    scored[:, sensors] = False
    return Score(float(abs2(estimates - readings)[scored].sum()), int(scored.sum()))


def least_squares_replay(basis: Array, samples: Array, sensors: Array, noise: Array | float = 1.0) -> Array:
    """As the batch rules do it. `samples` has a column a node, and NaN where none is taken."""
    coefficients = np.zeros((len(samples), basis.shape[1]), np.result_type(basis, samples))
    for which, seen in gap_patterns(samples[:, sensors]):
        coefficients[which] = samples[which][:, sensors[seen]] @ estimator(basis, sensors[seen], noise).T
    return np.asarray(coefficients @ basis.T)


def kalman_steps(
    prior: Prior, samples: Array, sensors: Array, added: Array | float = 0.0
) -> Iterator[tuple[Array, Array]]:
    """The central filter's coefficients and their covariance after each reading.

    Parameters
    ----------
    prior : Prior
    samples : ndarray of shape (readings, nodes)
        NaN where none is taken.
    sensors : ndarray of int
    added : ndarray or float
        The variance of any noise that was added to the samples.
    """
    noise, rule = (prior.residual_variance + added)[sensors, None], Kalman()
    nodes = Nodes(prior.basis[sensors], np.ones(1), noise, prior=prior.dynamics())
    departures = (samples - prior.mean)[:, sensors, None]
    state = rule.start(nodes, np.zeros((len(prior.variance), 1), np.result_type(prior.basis, samples)))
    for taken, value in zip(~np.isnan(departures), np.nan_to_num(departures), strict=True):
        nodes.round += 1
        state = rule.update(nodes, state, Sample(taken, value))
        yield state["estimate"][:, 0], state["covariance"][0]


def kalman_replay(prior: Prior, samples: Array, sensors: Array, added: Array | float = 0.0) -> tuple[Array, Array]:
    """The central filter's estimates, and its covariance averaged over the readings. `added` is the samples' noise."""
    coefficients, total = [], np.zeros((len(prior.variance),) * 2, np.result_type(prior.basis, samples))
    for estimate, covariance in kalman_steps(prior, samples, sensors, added):
        coefficients.append(estimate)
        total += covariance
    return prior.mean + np.array(coefficients) @ prior.basis.T, total / len(samples)


def mean_of_samples(samples: Array, sensors: Array) -> Array:
    """The plain baseline without training: each reading's mean, or if it has no sample the nearest one before it."""
    counts = (~np.isnan(samples[:, sensors])).sum(axis=1)
    means = np.nansum(samples[:, sensors], axis=1) / np.maximum(counts, 1)
    latest = np.maximum.accumulate(np.where(counts > 0, np.arange(len(counts)), np.argmax(counts > 0)))
    return np.asarray(means[latest, None])


def mean_of_nodes(training: Array) -> Array:
    """The plain baseline with training: each node's mean, or for a node without a value that of them all."""
    counts, sums = (~np.isnan(training)).sum(axis=0), np.nansum(training, axis=0)
    return np.asarray(np.where(counts > 0, sums / np.maximum(counts, 1), sums.sum() / max(1, counts.sum())))
