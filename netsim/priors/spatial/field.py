"""Carries a prior from the places where it is known in full, its *landmarks*, to any other place."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.priors.spatial.kernels import Kernel, Sites
from netsim.priors.spatial.kriging import Kriging

_CHUNK = 4096  # places at a time, which bounds the memory


class Rows(NamedTuple):
    """A prior's terms at some places: x = `mean` + `rows` s + a residual of the variance `residual`."""

    mean: Array
    rows: Array
    residual: Array


@dataclass(frozen=True)
class MeanField:
    """The long-run mean at any place: a trend in the attributes, and the rest kriged from the nodes with a history.

    Attributes
    ----------
    trend : ndarray of shape (attributes,)
    known : Sites
        The nodes with a history. If there are none, the mean is the trend plus `level`.
    values : ndarray of shape (known,)
        Their means, less the trend.
    """

    trend: Array
    kernel: Kernel
    known: Sites
    values: Array
    level: float = 0.0

    @cached_property
    def kriging(self) -> Kriging:
        """Kriging from the nodes with a history."""
        return Kriging(self.kernel, self.known)

    def at(self, sites: Sites) -> tuple[Array, Array]:
        """Estimate the mean at places without a history. Return it, and the variance of its error."""
        trend = sites.attributes @ self.trend + self.level
        if not len(self.known):
            return trend, np.zeros(len(sites))
        weights, variance = self.kriging.weights(sites)
        return trend + weights @ self.values, variance


@dataclass(frozen=True)
class Field:
    """A prior at its landmarks, with the kernels that reach from them to other places.

    Attributes
    ----------
    kernel : Kernel
        Of a reading's departures from the mean.
    rows : ndarray of shape (landmarks, bandwidth)
        The departure at each landmark is its row times the coefficients s.
    dropped : ndarray of shape (landmarks, directions)
        A square root of the covariance of the directions that were cut off the band, which count as residual.
    """

    mean: MeanField
    kernel: Kernel
    landmarks: Sites
    rows: Array
    dropped: Array

    def narrowed(self, bandwidth: int, variance: Array) -> "Field":
        """Keep the first `bandwidth` directions. `variance` is that of each present one's coefficient."""
        dropped = np.hstack([self.rows[:, bandwidth:] * np.sqrt(variance[bandwidth:]), self.dropped])
        return replace(self, rows=self.rows[:, :bandwidth], dropped=dropped)

    @cached_property
    def _kriging(self) -> Kriging:
        return Kriging(self.kernel, self.landmarks)

    def at(self, sites: Sites) -> Rows:
        """Give the prior's terms at places that are not landmarks: their departures are kriged from the landmarks'."""
        found = Rows(np.empty(len(sites)), np.empty((len(sites), self.rows.shape[1])), np.empty(len(sites)))
        for start in range(0, len(sites), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            found.mean[chunk], mean_variance = self.mean.at(sites[chunk])
            weights, variance = self._kriging.weights(sites[chunk])
            found.rows[chunk] = weights @ self.rows
            found.residual[chunk] = variance + mean_variance + ((weights @ self.dropped) ** 2).sum(axis=1)
        return found
