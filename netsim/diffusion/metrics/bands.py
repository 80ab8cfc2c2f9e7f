"""Error bands: the variance that a rule reports for its own error, and whether the true error stays within it."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from netsim.arrays import Array, abs2

LEVEL = 0.9  # the probability that a band is meant to cover


@dataclass(frozen=True)
class BandCalibration:
    """What turns a filter's variance within the band into the variance of each node's error.

    Parameters
    ----------
    outside_band : ndarray
        The variance of the part of each node's signal that the band does not hold.
    unsampled, sampled : ndarray
        The factor on each node's variance, in a round in which it takes no sample and in one in which it does.
    """

    outside_band: Array | float
    unsampled: Array | float = 1.0
    sampled: Array | float = 1.0

    def variance(self, in_band: Array, residual: Array | float, pull: Array, taken: Array) -> Array:
        """Compute the variance of x̂_i − x_i.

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
        fields = [value if isinstance(value, float) else value[nodes] for value in vars(self).values()]
        return BandCalibration(*fields)


def band_factor(is_complex: bool) -> float:
    """Return a band's half-width in standard deviations. A complex error is circular, and its band a disc."""
    if is_complex:
        return float(np.sqrt(-np.log(1 - LEVEL)))
    return NormalDist().inv_cdf((1 + LEVEL) / 2)


def within_band(error: Array, variance: Array) -> Array:
    """Return the mask of the errors that lie within their band. It is false in a gap, where the error is NaN."""
    held: Array = abs2(error) <= band_factor(np.iscomplexobj(error)) ** 2 * variance
    return held
