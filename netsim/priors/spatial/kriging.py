"""Ordinary kriging, which takes the field's level as unknown, and inverse distance weighting."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy
from scipy.linalg import cho_factor, cho_solve

from netsim.arrays import Array
from netsim.priors.prior import gap_patterns
from netsim.priors.spatial.kernels import Kernel, Sites


class Kriging:
    """Ordinary kriging from some known places, with one kernel. For flows, which have no level, simple kriging.

    References
    ----------
    Dubrule, "Cross validation of kriging in a unique neighborhood".
    """

    def __init__(self, kernel: Kernel, known: Sites) -> None:
        self._kernel = kernel
        self._known = known
        self._cholesky = cho_factor(kernel.among(known), check_finite=False)
        self._to_level = cho_solve(self._cholesky, np.ones(len(known)), check_finite=False)  # K⁻¹ 1
        self._level_variance = 0.0 if known.are_edges else 1 / self._to_level.sum()  # of its estimate

    @cached_property
    def precision(self) -> Array:
        """P = K⁻¹ − K⁻¹ 1 1ᵀ K⁻¹ / 1ᵀ K⁻¹ 1. Place i, left out, has the error (P y)_i / P_ii, of variance 1 / P_ii."""
        inverse = cho_solve(self._cholesky, np.eye(len(self._known)), check_finite=False)
        return np.asarray(inverse - np.outer(self._to_level, self._to_level) * self._level_variance)

    @property
    def log_determinant(self) -> float:
        """log det K + log 1ᵀ K⁻¹ 1, which is the kernel's term in the restricted likelihood."""
        return float(2 * np.log(np.diag(self._cholesky[0])).sum() - np.log(self._level_variance or 1))

    def weights(self, sites: Sites) -> tuple[Array, Array]:
        """Compute how other places are estimated from the known ones.

        Returns
        -------
        weights : ndarray of shape (sites, known)
            Each row adds up to 1.
        variance : ndarray of shape (sites,)
            Of each estimate's error.
        """
        cross = self._kernel.between(self._known, sites)
        simple = cho_solve(self._cholesky, cross, check_finite=False)
        shortfall = 1 - simple.sum(axis=0)
        variance = self._kernel.variance_at(sites) - (simple * cross).sum(axis=0) + shortfall**2 * self._level_variance
        weights = simple + np.outer(self._to_level, shortfall * self._level_variance)
        return weights.T, np.maximum(variance, self._kernel.nugget)

    def error_covariance(self, sites: Sites) -> Array:
        """Compute the covariance matrix of the errors at other places."""
        cross = self._kernel.between(self._known, sites)
        simple = cho_solve(self._cholesky, cross, check_finite=False)
        shortfall = 1 - simple.sum(axis=0)
        unknown_level = np.outer(shortfall, shortfall) * self._level_variance
        return np.asarray(self._kernel.among(sites) - cross.T @ simple + unknown_level)


def inverse_distance_weights(known: Sites, sites: Sites) -> Array:
    """Compute the weights 1 / d² of the known places for each of `sites`, of shape (sites, known), not normalised."""
    return np.asarray(
        1 / np.maximum(scipy.spatial.distance.cdist(sites.positions, known.positions, "sqeuclidean"), 1e-24)
    )


def weighted_means(weights: Array, readings: Array) -> Array:
    """Average each of `readings` (readings, known) with each row of `weights`, leaving out the gaps.

    The result has the shape (readings, rows of `weights`), and is NaN where no value has any weight.
    """
    with np.errstate(invalid="ignore"):
        return np.asarray((np.nan_to_num(readings) @ weights.T) / (~np.isnan(readings) @ weights.T))


def by_gap_pattern(readings: Array, places: int, weights_from: Callable[[Array], Array]) -> Array:
    """Estimate `places` places from each of `readings` (readings, known), with weights for the values that it has.

    `weights_from` takes the mask of the known places that have a value, and returns (places, those). A reading without
    any value gives NaN.
    """
    estimates = np.full((len(readings), places), np.nan)
    for which, seen in gap_patterns(readings):
        if seen.any():
            estimates[which] = readings[which][:, seen] @ weights_from(seen).T
    return estimates
