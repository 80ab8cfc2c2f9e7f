"""Replaying recorded readings through centralised estimators, and scoring them at the nodes without a sensor."""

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
    """A sum of squared errors (`total`), with the number of values that it covers (`cells`). Scores can be added."""

    total: float = 0.0
    cells: int = 0

    def __add__(self, other: "Score") -> "Score":
        return Score(self.total + other.total, self.cells + other.cells)

    @property
    def rmse(self) -> float:
        """The root mean squared error, or NaN if nothing was scored."""
        return float((self.total / self.cells) ** 0.5) if self.cells else float("nan")


def score(estimates: Array, readings: Array, sensors: Array) -> Score:
    """Sum the squared errors at the nodes that are not sensors, wherever the reading has a value.

    Parameters
    ----------
    estimates : ndarray
        Of a shape that broadcasts to that of `readings`.
    readings : ndarray of shape (readings, nodes)
        NaN in a gap.
    sensors : ndarray of int
        The nodes to leave out.
    """
    scored = ~np.isnan(readings)
    scored[:, sensors] = False
    return Score(float(abs2(estimates - readings)[scored].sum()), int(scored.sum()))


def least_squares_replay(basis: Array, samples: Array, sensors: Array, noise: Array | float = 1.0) -> Array:
    """Estimate each reading on its own by least squares in the band, as the batch rules do.

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
    samples : ndarray of shape (readings, nodes)
        NaN where none is taken.
    sensors : ndarray of int
        The nodes whose samples are used.
    noise : ndarray of shape (nodes,) or float
        The noise variances, by whose inverses the samples are weighted.

    Returns
    -------
    ndarray of shape (readings, nodes)
    """
    coefficients = np.zeros((len(samples), basis.shape[1]), np.result_type(basis, samples))
    for which, seen in gap_patterns(samples[:, sensors]):
        coefficients[which] = samples[which][:, sensors[seen]] @ estimator(basis, sensors[seen], noise).T
    return np.asarray(coefficients @ basis.T)


def kalman_steps(
    prior: Prior, samples: Array, sensors: Array, added: Array | float = 0.0
) -> Iterator[tuple[Array, Array]]:
    """Run the centralised Kalman filter over the readings, one at a time.

    Parameters
    ----------
    samples : ndarray of shape (readings, nodes)
        NaN where none is taken.
    sensors : ndarray of int
        The nodes whose samples are used.
    added : ndarray of shape (nodes,) or float
        The variance of any noise that was added to the samples.

    Yields
    ------
    coefficients : ndarray of shape (bandwidth,)
    covariance : ndarray of shape (bandwidth, bandwidth)
        The covariance of their error.
    """
    rule = Kalman()
    noise = (prior.residual_variance + added)[sensors, None]
    nodes = Nodes(prior.basis[sensors], np.ones(1), noise, prior=prior.dynamics())
    deviations = (samples - prior.mean)[:, sensors, None]
    state = rule.start(nodes, np.zeros((len(prior.variance), 1), np.result_type(prior.basis, samples)))
    for taken, value in zip(~np.isnan(deviations), np.nan_to_num(deviations), strict=True):
        nodes.round += 1
        state = rule.update(nodes, state, Sample(taken, value))
        yield state["estimate"][:, 0], state["covariance"][0]


def kalman_replay(prior: Prior, samples: Array, sensors: Array, added: Array | float = 0.0) -> tuple[Array, Array]:
    """Estimate all the readings with the centralised Kalman filter. The parameters are those of `kalman_steps`.

    Returns
    -------
    estimates : ndarray of shape (readings, nodes)
    covariance : ndarray of shape (bandwidth, bandwidth)
        The coefficients' error covariance, averaged over the readings.
    """
    coefficients = []
    total = np.zeros((len(prior.variance),) * 2, np.result_type(prior.basis, samples))
    for estimate, covariance in kalman_steps(prior, samples, sensors, added):
        coefficients.append(estimate)
        total += covariance
    return prior.mean + np.array(coefficients) @ prior.basis.T, total / len(samples)


def mean_of_samples(samples: Array, sensors: Array) -> Array:
    """Average each reading's samples. As an estimate of every node, this is the baseline that needs no training.

    A reading without a sample takes the mean of the last earlier reading that has one, or else of the first that does.

    Parameters
    ----------
    samples : ndarray of shape (readings, nodes)
        NaN where none is taken.
    sensors : ndarray of int
        The nodes whose samples are used.

    Returns
    -------
    ndarray of shape (readings, 1)
    """
    counts = (~np.isnan(samples[:, sensors])).sum(axis=1)
    means = np.nansum(samples[:, sensors], axis=1) / np.maximum(counts, 1)
    latest = np.maximum.accumulate(np.where(counts > 0, np.arange(len(counts)), np.argmax(counts > 0)))
    return np.asarray(means[latest, None])


def mean_of_nodes(training: Array) -> Array:
    """Compute each node's mean over the training readings, which serves as a baseline estimate.

    A node without any value gets the mean of all the values.

    Parameters
    ----------
    training : ndarray of shape (readings, nodes)
        NaN in a gap.

    Returns
    -------
    ndarray of shape (nodes,)
    """
    counts = (~np.isnan(training)).sum(axis=0)
    sums = np.nansum(training, axis=0)
    return np.asarray(np.where(counts > 0, sums / np.maximum(counts, 1), sums.sum() / max(1, counts.sum())))
