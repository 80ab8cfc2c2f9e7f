from netsim.arrays import Array
from netsim.diffusion.rules.base import Nodes, Rule, Sample, State, Traits


class AdaptThenCombine(Rule):
    """Diffusion LMS, Algorithm 3 of the chapter.

    ψ_i = s_i + μ_i d_i u_i (y_i − u_iᴴ s_i)    adapt: `send`
    s_i = Σ_j w_ij ψ_j                           combine: `receive`
    x̂_i = u_iᴴ s_i                               reconstruct: `Nodes.predict`
    """

    traits = Traits(exact_theory=True, stable_as_lms=True, fuses_as="atc")

    def send(self, nodes: Nodes, state: State, sample: Sample) -> Array:
        estimate = state["estimate"]
        return nodes.correct(estimate, nodes.step * nodes.error(sample, nodes.predict(estimate)))

    def receive(self, nodes: Nodes, state: State, sample: Sample, mixed: Array) -> State:
        return {"estimate": mixed}
