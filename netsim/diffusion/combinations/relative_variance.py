"""Adaptive combination weights, from how far each neighbour's messages deviate."""

from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array, abs2
from netsim.diffusion.combinations.base import Combination, Neighbourhood

_TINY = 1e-300  # keeps a variance above 0, which marks a neighbour from which nothing has arrived yet


@dataclass(frozen=True)
class RelativeVariance(Combination):
    """A mean that weights each message by the inverse of its sender's mean squared distance from the node's estimate.

        γ²_ij ← λ γ²_ij + (1 − λ) ‖ψ_j − s_i[n−1]‖²
        s_i = Σ_j w_ij ψ_j,  with w_ij ∝ 1 / γ²_ij

    Where a message is not an estimate, as in `atc-rls`, the distance is from the node's own message.

    Parameters
    ----------
    forgetting : float
        The forgetting factor λ.
    """

    forgetting: float = 0.95

    def combine(self, received: Neighbourhood) -> Array:
        messages = received.messages
        old_variance = received.memory.get("variance", np.zeros(()))
        reference = received.estimate if received.estimate.shape[1] == messages.shape[2] else messages[:, 0]
        distance = abs2(messages - reference[:, None]).sum(axis=2) + _TINY
        variance = np.where(
            received.arrived, self.forgetting * old_variance + (1 - self.forgetting) * distance, old_variance
        )
        received.memory["variance"] = variance
        known_variance = np.where(variance > 0, variance, np.inf)
        weights = known_variance.min(axis=1, keepdims=True) / known_variance
        return np.asarray((weights[:, :, None] * messages).sum(axis=1) / weights.sum(axis=1)[:, None])
