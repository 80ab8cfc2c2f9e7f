from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.rules.base import Nodes, Rule, Sample, State, Traits
from netsim.diffusion.rules.information import seen_solve


@dataclass(frozen=True)
class DiffusionRls(Rule):
    """Neighbours share what they know of each direction, and each solves for its estimate.

    P_i = Σ_j w_ij (λ P_j + d_j u_j u_jᴴ / r_j)
    z_i = Σ_j w_ij (λ z_j + d_j u_j y_j / r_j)
    s_i = P_i⁻¹ z_i, along the directions that P_i knows

    A message is [P z], which is F (F + 1) numbers.
    """

    traits = Traits(has_step=False, keeps_matrix=True)
    forgetting: float = 0.99

    def start(self, nodes: Nodes, estimate: Array) -> State:
        count, width, trials = estimate.shape
        return {"estimate": estimate, "knowledge": np.zeros((count, width * (width + 1), trials), estimate.dtype)}

    def send(self, nodes: Nodes, state: State, sample: Sample) -> Array:
        predicted = nodes.predict(state["estimate"])
        value = predicted + nodes.error(sample, predicted)  # y_i, unless the error was clipped
        row = np.broadcast_to(nodes.rows[:, :, None], state["estimate"].shape)
        equation = np.concatenate([row, value[:, None]], axis=1) * (sample.taken / nodes.noise_variance)[:, None]
        news = row.conj()[:, :, None] * equation[:, None]
        message: Array = self.forgetting * state["knowledge"] + news.reshape(state["knowledge"].shape)
        return message

    def receive(self, nodes: Nodes, state: State, sample: Sample, mixed: Array) -> State:
        count, width, trials = state["estimate"].shape
        knowledge = np.moveaxis(mixed.reshape(count, width, width + 1, trials), -1, 1)
        information, evidence = knowledge[..., :width], knowledge[..., width]
        estimate = seen_solve(information, evidence, np.moveaxis(state["estimate"], -1, 1))
        return {"estimate": np.moveaxis(estimate, 1, -1), "knowledge": mixed}
