"""ATC on losses that a wild sample cannot dominate. Here e_i = d_i (y_i − u_iᴴ s_i), and s_i = Σ_j w_ij ψ_j."""

from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array, abs2
from netsim.diffusion.faults.base import require
from netsim.diffusion.rules.base import Nodes, Rule, Sample, State, Traits


class SignError(Rule):
    """The loss |e|: ψ_i = s_i + μ_i u_i e_i / |e_i|."""

    traits = Traits(robust=True)

    def send(self, nodes: Nodes, state: State, sample: Sample) -> Array:
        error = nodes.error(sample, nodes.predict(state["estimate"]))
        return nodes.correct(state["estimate"], nodes.step * np.sign(error))


@dataclass(frozen=True)
class Correntropy(Rule):
    """The loss 1 − exp(−|e|² / 2σ²), for the kernel's `width` σ: ψ_i = s_i + μ_i u_i e_i exp(−|e_i|² / 2σ²)."""

    traits = Traits(robust=True)

    width: float = 1.0

    def __post_init__(self) -> None:
        require(self.width > 0, "width must be above 0")

    def send(self, nodes: Nodes, state: State, sample: Sample) -> Array:
        error = nodes.error(sample, nodes.predict(state["estimate"]))
        return nodes.correct(state["estimate"], nodes.step * error * np.exp(-abs2(error) / (2 * self.width**2)))
