"""The geometric median, a combination that resists false messages."""

from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array, abs2
from netsim.diffusion.combinations.base import Combination, Neighbourhood

# Both are added to each distance, as the iteration divides by it and may land on a message.
_RELATIVE_FLOOR = 1e-6  # of the mean distance from the node's own message
_ABSOLUTE_FLOOR = 1e-150


@dataclass(frozen=True)
class GeometricMedian(Combination):
    """The geometric median of the messages that arrived: s_i = argmin Σ_j ‖s − ψ_j‖.

    It is found by Weiszfeld's iteration, starting from their mean:

        s ← Σ_j (ψ_j / ‖s − ψ_j‖) / Σ_j (1 / ‖s − ψ_j‖)

    Parameters
    ----------
    iterations : int
        The number of those steps in each exchange.
    """

    iterations: int = 20

    def combine(self, received: Neighbourhood) -> Array:
        offsets = received.messages - received.messages[:, :1]
        floor = _RELATIVE_FLOOR * np.sqrt(abs2(offsets).sum(axis=2)).mean(axis=1, keepdims=True) + _ABSOLUTE_FLOOR
        weights = received.arrived.astype(float)
        for _ in range(self.iterations + 1):
            centre = np.einsum("nmt,nmwt->nwt", weights / weights.sum(axis=1, keepdims=True), offsets)
            weights = received.arrived / (np.sqrt(abs2(offsets - centre[:, None]).sum(axis=2)) + floor)
        return np.asarray(received.messages[:, 0] + centre)
