"""ATC on robust loss functions, which an outlier cannot dominate."""

from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array, abs2
from netsim.diffusion.faults.base import require
from netsim.diffusion.rules.base import Nodes, Rule, Sample, State, Traits, one_estimate


class SignError(Rule):
    """ATC on the loss |e|, so that only the sign of the error counts.

    e_i = d_i (y_i − u_iᴴ s_i)
    ψ_i = s_i + μ_i u_i e_i / |e_i|, or s_i where e_i = 0
    s_i = Σ_j w_ij ψ_j
    """

    traits = Traits(robust=True, message_width=one_estimate)

    def send(self, nodes: Nodes, state: State, sample: Sample) -> Array:
        error = nodes.error(sample, nodes.predict(state["estimate"]))
        return nodes.correct(state["estimate"], nodes.step * np.sign(error))


@dataclass(frozen=True)
class Correntropy(Rule):
    """ATC on the correntropy loss 1 − exp(−|e|² / 2σ²), which all but ignores an error much larger than σ.

        e_i = d_i (y_i − u_iᴴ s_i)
        ψ_i = s_i + μ_i u_i e_i exp(−|e_i|² / 2σ²)
        s_i = Σ_j w_ij ψ_j

    Parameters
    ----------
    width : float
        σ, the width of the Gaussian kernel, in the signal's unit.
    """

    traits = Traits(robust=True, message_width=one_estimate)

    width: float = 1.0

    def __post_init__(self) -> None:
        require(self.width > 0, "width must be above 0")

    def send(self, nodes: Nodes, state: State, sample: Sample) -> Array:
        error = nodes.error(sample, nodes.predict(state["estimate"]))
        return nodes.correct(state["estimate"], nodes.step * error * np.exp(-abs2(error) / (2 * self.width**2)))
