"""The default combination: the combine step of diffusion LMS."""

from netsim.arrays import Array
from netsim.diffusion.combinations.base import Combination, Neighbourhood


class WeightedMean(Combination):
    """The mean of a node's own and its neighbours' messages, with the network's weights.

        s_i = Σ_j w_ij ψ_j

    The weight of a message that did not arrive goes to the node's own. For this class itself, though not for a
    subclass, the shard calls `Kernels.combine`, which computes the same sum without gathering the neighbourhoods.

    References
    ----------
    Di Lorenzo, Barbarossa and Banelli, "Sampling and Recovery of Graph Signals", Algorithm 3.
    """

    def combine(self, received: Neighbourhood) -> Array:
        mixed: Array = (received.weights[:, :, None] * received.messages).sum(axis=1)  # s_i = Σ_j w_ij ψ_j
        return mixed
