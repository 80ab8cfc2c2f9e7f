"""Diffusion LMS for clusters of nodes whose targets are related, and not the same."""

from dataclasses import dataclass

from netsim.diffusion.faults.base import require
from netsim.diffusion.rules.atc import AdaptThenCombine
from netsim.diffusion.rules.base import Traits, one_estimate


@dataclass(frozen=True)
class Multitask(AdaptThenCombine):
    """ATC within each cluster, with a pull toward the neighbours in other clusters.

        ψ_i = s_i + μ_i d_i u_i (y_i − u_iᴴ s_i)
        s_i = (1 − μ_i η) Σ_{j in i's cluster} w_ij ψ_j + μ_i η × (the mean ψ_j of its neighbours in other clusters)

    The pull is a gradient step on η/2 ‖s_i − s_j‖², and a node without such neighbours has none. So this is ATC with
    other weights, which `planning/multitask.py` works out. For a defence, see `combinations/by_cluster.py`.

    Parameters
    ----------
    regulariser : float
        η. With 0, each cluster learns by itself.

    References
    ----------
    Chen, Richard and Sayed, "Multitask diffusion adaptation over networks". They regularise the estimates from before
    the adapt step, which takes a second message.
    """

    traits = Traits(exact_theory=True, stable_as_lms=True, message_width=one_estimate, couples_clusters=True)

    regulariser: float = 0.1

    def __post_init__(self) -> None:
        require(self.regulariser >= 0, "regulariser must be 0 or more")
