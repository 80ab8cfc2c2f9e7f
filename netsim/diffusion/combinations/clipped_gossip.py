"""Clipped gossip, a combination that bounds how far any neighbour can pull a node."""

from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array, abs2
from netsim.diffusion.combinations.base import Combination, Neighbourhood
from netsim.diffusion.faults.base import require


@dataclass(frozen=True)
class ClippedGossip(Combination):
    """The weighted mean, with each neighbour's pull ψ_j − ψ_i cut to the length τ_i.

        s_i = ψ_i + Σ_j w_ij min(1, τ_i / ‖ψ_j − ψ_i‖) (ψ_j − ψ_i)

    τ_i is the length of the longest pull that is left once the `trim` longest are set aside. So that many liars cannot
    raise it above an honest neighbour's. A node that hears no more than `trim` neighbours takes the shortest pull's.

    Parameters
    ----------
    trim : int
        The number of lying neighbours to allow for.
    falloff : float
        The power of the factor on a long pull. Above 1, the longer a pull is, the less of it is left.

    References
    ----------
    He, Karimireddy and Jaggi, "Byzantine-robust decentralized learning via ClippedGossip", arXiv 2202.01545.
    """

    trim: int = 1
    falloff: float = 1.0

    def __post_init__(self) -> None:
        require(self.trim >= 0 and self.falloff >= 1, "trim must be 0 or more, and falloff 1 or more")

    def combine(self, received: Neighbourhood) -> Array:
        own = received.messages[:, 0]
        pulls = received.messages - own[:, None]
        lengths = np.sqrt(abs2(pulls).sum(axis=2))
        is_finite = np.isfinite(lengths)
        heard = (received.arrived[:, 1:] & is_finite[:, 1:]).sum(axis=1, keepdims=True)
        lengths = np.where(is_finite, lengths, 0)  # as for the node itself, and for a message that did not arrive
        rank = np.clip(heard - 1, 0, self.trim)
        radius = np.take_along_axis(np.sort(lengths, axis=1)[:, ::-1], rank, axis=1)
        factors = np.divide(radius, lengths, out=np.ones_like(lengths), where=lengths > radius)
        shares = received.weights * factors**self.falloff
        return np.asarray(own + np.einsum("nmt,nmwt->nwt", shares, np.where(is_finite[:, :, None], pulls, 0)))
