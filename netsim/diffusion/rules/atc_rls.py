"""Diffusion recursive least squares, in information form."""

from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.rules.base import Nodes, Rule, Sample, State, Traits
from netsim.diffusion.rules.information import solve_observed


def _message_width(bandwidth: int) -> int:
    return bandwidth * (bandwidth + 1)


@dataclass(frozen=True)
class DiffusionRls(Rule):
    """Diffusion RLS: neighbours average their normal equations, and each node solves its own for its estimate.

        P_i = Σ_j w_ij (λ P_j + d_j u_j u_jᴴ / r_j)
        z_i = Σ_j w_ij (λ z_j + d_j u_j y_j / r_j)
        s_i = P_i⁻¹ z_i, within the range of P_i

    A message, like the state's "knowledge", is the flattened matrix [P z]: F (F + 1) numbers for the bandwidth F.

    Parameters
    ----------
    forgetting : float
        The forgetting factor λ.
    """

    traits = Traits(has_step=False, keeps_matrix=True, message_width=_message_width)
    forgetting: float = 0.99

    def start(self, nodes: Nodes, estimate: Array) -> State:
        count, width, trials = estimate.shape
        return {"estimate": estimate, "knowledge": np.zeros((count, width * (width + 1), trials), estimate.dtype)}

    def send(self, nodes: Nodes, state: State, sample: Sample) -> Array:
        predicted = nodes.predict(state["estimate"])
        value = predicted + nodes.error(sample, predicted)  # y_i, unless the error was clipped
        row = nodes.regressors
        weighted_equation = (
            np.concatenate([row, value[:, None]], axis=1) * (sample.taken / nodes.noise_variance)[:, None]
        )
        increment = row.conj()[:, :, None] * weighted_equation[:, None]  # d_i u_i [u_iᴴ y_i] / r_i
        message: Array = self.forgetting * state["knowledge"] + increment.reshape(state["knowledge"].shape)
        return message

    def receive(self, nodes: Nodes, state: State, sample: Sample, mixed: Array) -> State:
        count, width, trials = state["estimate"].shape
        knowledge = np.moveaxis(mixed.reshape(count, width, width + 1, trials), -1, 1)
        information = knowledge[..., :width]
        information_vector = knowledge[..., width]
        before = np.moveaxis(state["estimate"], -1, 1)
        estimate = solve_observed(information, information_vector, before, nodes.number_bits)
        return {"estimate": np.moveaxis(estimate, 1, -1), "knowledge": mixed}
