"""Combinations that ignore each coordinate's extreme values."""

import sys
from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.combinations.base import Combination, Neighbourhood


@dataclass(frozen=True)
class TrimmedMean(Combination):
    """The mean of each coordinate of the messages, without its highest and lowest values.

    With the m values of a coordinate in order, v_1 ≤ … ≤ v_m, it is (v_{b+1} + … + v_{m−b}) / (m − 2b). The node's own
    message stands in for one that did not arrive. Real and imaginary parts are trimmed separately.

    Parameters
    ----------
    trim : int
        b, the number of values dropped at each end. A neighbourhood that is too small for it takes the median.
    """

    trim: int = 1

    def combine(self, received: Neighbourhood) -> Array:
        return _trimmed(received.messages, self.trim)


class Median(Combination):
    """The median of each coordinate of the messages: s_i[f] = median_j ψ_j[f].

    The node's own message stands in for one that did not arrive. Real and imaginary parts each have their own median.
    """

    def combine(self, received: Neighbourhood) -> Array:
        return _trimmed(received.messages, received.messages.shape[1])


def trim_of(combination: Combination) -> int | None:
    """Give how many values a `combination` drops at each end, if its `combine` is one of these two, or else None."""
    if type(combination).combine is Median.combine:
        return sys.maxsize
    if isinstance(combination, TrimmedMean) and type(combination).combine is TrimmedMean.combine:
        return combination.trim
    return None


def _trimmed(messages: Array, trim: int) -> Array:
    """Return the mean of `messages` along axis 1, without the `trim` highest and `trim` lowest values.

    If that would leave none, return the median. Real and imaginary parts are trimmed separately.
    """
    if np.iscomplexobj(messages):
        return _trimmed(messages.real, trim) + 1j * _trimmed(messages.imag, trim)
    members = messages.shape[1]
    cut = min(trim, (members - 1) // 2)
    ordered = np.sort(messages, axis=1)
    return np.asarray(sum(ordered[:, place] for place in range(cut, members - cut)) / (members - 2 * cut))
