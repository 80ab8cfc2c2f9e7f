from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array, abs2
from netsim.diffusion.combinations.base import Combination, Neighbourhood


@dataclass(frozen=True)
class GeometricMedian(Combination):
    """s_i = argmin Σ_j ‖s − ψ_j‖ over the messages that arrived, by Weiszfeld's iteration from their mean:

    s ← Σ_j (ψ_j / ‖s − ψ_j‖) / Σ_j (1 / ‖s − ψ_j‖)
    """

    iterations: int = 20

    def combine(self, received: Neighbourhood) -> Array:
        offsets = received.messages - received.messages[:, :1]
        smallest = 1e-6 * np.sqrt(abs2(offsets).sum(axis=2)).mean(axis=1, keepdims=True) + 1e-150
        weights = received.arrived * 1.0
        for _ in range(self.iterations + 1):
            centre = np.einsum("nmt,nmwt->nwt", weights / weights.sum(axis=1, keepdims=True), offsets)
            weights = received.arrived / (np.sqrt(abs2(offsets - centre[:, None]).sum(axis=2)) + smallest)
        return np.asarray(received.messages[:, 0] + centre)
