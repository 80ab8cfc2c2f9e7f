from netsim.arrays import Array
from netsim.diffusion.rules.base import Nodes, Rule, Sample, State, Traits


class ExactDiffusion(Rule):
    """ATC with a correction that removes its bias where the nodes' data disagree (Yuan, Ying, Zhao and Sayed).

    ψ_i[n] = s_i + μ_i d_i u_i (y_i − u_iᴴ s_i)    adapt
    φ_i    = ψ_i[n] + s_i − ψ_i[n−1]                correct
    s_i    = (φ_i + Σ_j w_ij φ_j) / 2               combine
    """

    traits = Traits(needs_every_message=True)

    def start(self, nodes: Nodes, estimate: Array) -> State:
        return {"estimate": estimate, "adapted": estimate}

    def send(self, nodes: Nodes, state: State, sample: Sample) -> Array:
        return self._steps(nodes, state, sample)[1]

    def receive(self, nodes: Nodes, state: State, sample: Sample, mixed: Array) -> State:
        adapted, corrected = self._steps(nodes, state, sample)
        return {"estimate": (corrected + mixed) / 2, "adapted": adapted}

    def _steps(self, nodes: Nodes, state: State, sample: Sample) -> tuple[Array, Array]:
        estimate = state["estimate"]
        adapted = nodes.correct(estimate, nodes.step * nodes.error(sample, nodes.predict(estimate)))
        return adapted, adapted + estimate - state["adapted"]
