from netsim.arrays import Array
from netsim.diffusion.combinations.base import Combination, Neighbourhood


class WeightedMean(Combination):
    """s_i = Σ_j w_ij ψ_j. `Kernels.combine` does the same without gathering the messages, and stands in."""

    def combine(self, received: Neighbourhood) -> Array:
        mixed: Array = (received.weights[:, :, None] * received.messages).sum(axis=1)
        return mixed
