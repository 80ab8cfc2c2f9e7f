"""Error bands: what a rule says of its own error, and whether that holds."""

from statistics import NormalDist

import numpy as np

from netsim.arrays import Array, power

LEVEL = 0.9


def band_factor(is_complex: bool) -> float:
    """A band's half-width in standard deviations. A complex error is circular, and its band a disc."""
    return float(np.sqrt(-np.log(1 - LEVEL))) if is_complex else NormalDist().inv_cdf((1 + LEVEL) / 2)


def within_band(error: Array, variance: Array) -> Array:
    """False in a gap."""
    held: Array = power(error) <= band_factor(np.iscomplexobj(error)) ** 2 * variance
    return held
