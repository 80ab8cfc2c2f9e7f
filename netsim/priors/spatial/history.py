"""The means and the covariance of the nodes with a history (ten training readings), shrunk toward a kernel's."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.priors.prior import gap_patterns

_SHARES = (0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9)  # of the kernel in the covariance: those to try
_FILLING_SHARE = 0.3
_FILLING_PASSES = 3
_FOLDS = 5
_MOST_SCORED = 100  # readings of a fold
_MOST_JUDGED = 200  # nodes on which the share is chosen


def node_means(readings: Array) -> Array:
    """Estimate each node's mean over all of `readings`, although its gaps may fall where all the values are high.

    It fits each value as a node's mean plus an offset that all the nodes share in that reading.
    """
    means = np.nanmean(readings, axis=0)
    for _ in range(20 if np.isnan(readings).any() else 0):
        offsets = np.nanmean(readings - means, axis=1, keepdims=True)
        means = np.nanmean(readings - (offsets - offsets.mean()), axis=0)
    return np.asarray(means)


class HeldBack(NamedTuple):
    """The errors of estimating held-back readings, and the variances that were predicted, as (readings, nodes).

    Both are NaN where nothing was estimated.
    """

    errors: Array
    variances: Array


class History:
    """The training readings of the nodes that have a history, with their gaps filled by expectation–maximisation.

    Parameters
    ----------
    readings : ndarray of shape (readings, nodes)
        NaN in a gap. Each reading and each node has some value.
    kernel_covariance : ndarray of shape (nodes, nodes)
        Of the departures from the nodes' means. What all the nodes share in a reading need not be right in it.

    Attributes
    ----------
    readings, filled : ndarray of shape (readings, nodes)
        With their gaps, and without.
    """

    def __init__(self, readings: Array, kernel_covariance: Array) -> None:
        self.readings = readings
        self._target = _shrinkage_target(readings - node_means(readings), kernel_covariance)
        self.filled = readings
        self._unknown = np.zeros_like(self._target)  # the mean covariance of the filled values' errors
        if np.isnan(readings).any():
            self._fill(node_means(readings), self._target)
            for _ in range(_FILLING_PASSES - 1):
                self._fill(*self.moments(_FILLING_SHARE))

    def _fill(self, mean: Array, covariance: Array) -> None:
        precision = np.linalg.inv(covariance)
        deviations = np.nan_to_num(self.readings - mean)
        self._unknown = np.zeros_like(covariance)
        for which, seen in gap_patterns(self.readings):
            gaps = np.flatnonzero(~seen)
            uncertainty = np.linalg.inv(precision[np.ix_(gaps, gaps)])
            deviations[np.ix_(which, gaps)] = -deviations[which] @ precision[:, gaps] @ uncertainty
            self._unknown[np.ix_(gaps, gaps)] += len(which) / len(deviations) * uncertainty
        self.filled = mean + deviations

    def moments(self, share: float, which: Array | slice = slice(None)) -> tuple[Array, Array]:
        """Estimate the mean and the covariance from the readings `which`, giving the kernel the weight `share`."""
        mean = self.filled[which].mean(axis=0)
        deviations = self.filled[which] - mean
        own = deviations.T @ deviations / (len(deviations) - 1) + self._unknown
        return mean, (1 - share) * own + share * self._target

    def folds(self, share: float) -> Iterator[tuple[Array, Array, Array]]:
        """Hold back each fifth of the readings in turn. Yield the others' mean and covariance, and some of its own."""
        everything = np.arange(len(self.readings))
        for held_back in np.array_split(everything, _FOLDS):
            mean, covariance = self.moments(share, np.setdiff1d(everything, held_back))
            yield mean, covariance, self.readings[held_back[:: -(-len(held_back) // _MOST_SCORED)]]

    def best_share(self, sensors: int) -> float:
        """Choose the kernel's share of the covariance, by how well so many `sensors` then estimate the other nodes."""
        order = np.random.default_rng(0).permutation(len(self._target))[:_MOST_JUDGED]
        some = np.arange(len(order)) < min(sensors, 3 * len(order) // 4)
        errors = np.zeros(len(_SHARES))
        target = self._target[np.ix_(order, order)]
        for mean, own, readings in self.folds(0.0):
            own = own[np.ix_(order, order)]
            for index, share in enumerate(_SHARES):
                found = estimated(mean[order], (1 - share) * own + share * target, readings[:, order], some)
                errors[index] += np.nansum(found.errors**2)
        return _SHARES[int(errors.argmin())]


def estimated(mean: Array, covariance: Array, readings: Array, sensors: Array) -> HeldBack:
    """Estimate each of `readings` by itself from the nodes in the mask `sensors`, and score it at the other nodes."""
    deviations = readings - mean
    errors, variances = np.full((2, *readings.shape), np.nan)
    others = np.flatnonzero(~sensors)
    for which, seen in gap_patterns(np.where(sensors, readings, np.nan)):
        cross = covariance[np.ix_(seen, others)]
        weights = np.linalg.solve(covariance[np.ix_(seen, seen)], cross)
        errors[np.ix_(which, others)] = deviations[which][:, seen] @ weights - deviations[which][:, others]
        variances[np.ix_(which, others)] = np.diag(covariance)[others] - (weights * cross).sum(axis=0)
    return HeldBack(errors, variances)


def _shrinkage_target(deviations: Array, kernel_covariance: Array) -> Array:
    """Make a covariance with the nodes' own variances, and with the kernel's correlation about what they all share."""
    centred = kernel_covariance - kernel_covariance.mean(axis=0)
    centred = centred - centred.mean(axis=1, keepdims=True)
    shared = max(float(np.mean(np.nanmean(deviations, axis=1) ** 2)), np.diag(centred).mean() / len(centred))
    covariance = centred + shared
    own = np.nanmean(deviations**2, axis=0)
    scale = np.sqrt(np.maximum(own, 1e-12 * own.mean()) / np.diag(covariance))
    return np.asarray(scale[:, None] * covariance * scale + 1e-9 * np.diag(scale**2 * np.diag(covariance)))
