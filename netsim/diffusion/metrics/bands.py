"""Error bands: the variance that a rule reports for its own error, and whether the true error stays within it."""

from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from netsim.arrays import Array, abs2

LEVEL = 0.9  # the probability that a band is meant to cover


@dataclass(frozen=True)
class BandCalibration:
    """The terms that turn a Kalman filter's own variance into the variance of each node's error, for error bands.

    The filter's variance covers only the signal within the band. These terms add the part outside it, and scale the
    sum.

    Parameters
    ----------
    outside_band : ndarray
        The variance of the part of each node's signal that the band does not hold.
    unsampled, sampled : ndarray
        The factor on each node's variance, in a round in which it takes no sample and in one in which it does.
    widening : ndarray of shape (readings + 1, 2), optional
        A further factor for each reading from 0, at the nodes with a history and at the others.
    is_new : ndarray of bool
        With `widening`: the nodes without a history.
    unexplained : ndarray
        A variance that is added after all these factors, for an error that the prior knows nothing of.
    """

    outside_band: Array | float
    unsampled: Array | float = 1.0
    sampled: Array | float = 1.0
    widening: Array | None = None
    is_new: Array | float = 0.0
    unexplained: Array | float = 0.0

    def widening_in(self, reading: int) -> Array | float:
        """Give each node's further factor in the reading with this number, counted from 1."""
        if self.widening is None:
            return 1.0
        with_history, new = self.widening[reading]
        return np.asarray(np.where(self.is_new, new, with_history))

    def variance(self, in_band: Array, residual: Array | float, pull: Array, taken: Array) -> Array:
        """Compute the variance of each node's error x̂_i − x_i, from the filter's variance `in_band`.

        The *residual* is the part of a node's signal outside the band. At a node without a sample, its variance simply
        adds to `in_band`. A node's own sample contains the residual, and so cancels some of it. The result is scaled by
        `sampled` or `unsampled`.

        Parameters
        ----------
        in_band : ndarray
            The variance of u_iᴴ (ŝ − s).
        residual : ndarray or float
            The variance of the residual that the filter assumes.
        pull : ndarray
            The share of its residual by which a node's own sample moves x̂_i.
        taken : ndarray of bool
            Which nodes took a sample.
        """
        with_sample = self.sampled * np.maximum(in_band + residual * (1 - 2 * pull), 0)
        return np.where(taken, with_sample, self.unsampled * np.maximum(in_band + self.outside_band, 0))

    def of(self, nodes: Array) -> "BandCalibration":
        """Return the calibration of these nodes alone."""
        by_node = {name: value for name, value in vars(self).items() if name != "widening"}
        return replace(self, **{name: value[nodes] for name, value in by_node.items() if not isinstance(value, float)})


def band_factor(is_complex: bool) -> float:
    """Return the half-width of a 90% error band in standard deviations: about 1.64 for a real Gaussian error.

    If `is_complex`, the error is circular and the error band is a disc, whose radius of about 1.52 is returned.
    """
    if is_complex:
        return float(np.sqrt(-np.log(1 - LEVEL)))
    return NormalDist().inv_cdf((1 + LEVEL) / 2)


def within_band(error: Array, variance: Array) -> Array:
    """Return the mask of the entries of `error` that lie inside the 90% error band for their `variance`.

    It is false where `error` is NaN, as in a recording's gap.
    """
    held: Array = abs2(error) <= band_factor(np.iscomplexobj(error)) ** 2 * variance
    return held
