from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array, abs2
from netsim.diffusion.combinations.base import Combination, Neighbourhood


@dataclass(frozen=True)
class RelativeVariance(Combination):
    """A node trusts each neighbour, and itself, by how near its messages have lain to the node's last estimate:

    γ²_ij ← λ γ²_ij + (1 − λ) ‖ψ_j − s_i[n−1]‖²
    w_ij ∝ 1 / γ²_ij

    A message that is no estimate, as in `atc-rls`, is measured from the node's own.
    """

    forgetting: float = 0.95

    def combine(self, received: Neighbourhood) -> Array:
        messages, before = received.messages, received.memory.get("variance", np.zeros(()))
        last = received.estimate if received.estimate.shape[1] == messages.shape[2] else messages[:, 0]
        distance = abs2(messages - last[:, None]).sum(axis=2) + 1e-300
        variance = np.where(received.arrived, self.forgetting * before + (1 - self.forgetting) * distance, before)
        received.memory["variance"] = variance
        heard = np.where(variance > 0, variance, np.inf)
        trust = heard.min(axis=1, keepdims=True) / heard
        return np.asarray((trust[:, :, None] * messages).sum(axis=1) / trust.sum(axis=1)[:, None])
