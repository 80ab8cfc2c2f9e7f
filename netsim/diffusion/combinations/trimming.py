"""Combinations that ignore each coordinate's extreme values."""

from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.combinations.base import Combination, Neighbourhood


@dataclass(frozen=True)
class TrimmedMean(Combination):
    """The mean of each coordinate without its `trim` highest and lowest values."""

    trim: int = 1

    def combine(self, received: Neighbourhood) -> Array:
        return _trimmed(received.messages, self.trim)


class Median(Combination):
    """The median of each coordinate."""

    def combine(self, received: Neighbourhood) -> Array:
        return _trimmed(received.messages, received.messages.shape[1])


def _trimmed(messages: Array, trim: int) -> Array:
    if np.iscomplexobj(messages):
        return _trimmed(messages.real, trim) + 1j * _trimmed(messages.imag, trim)
    members = messages.shape[1]
    cut = min(trim, (members - 1) // 2)
    ordered = np.sort(messages, axis=1)
    return np.asarray(sum(ordered[:, place] for place in range(cut, members - cut)) / (members - 2 * cut))
