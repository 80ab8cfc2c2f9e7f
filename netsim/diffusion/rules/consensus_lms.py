"""Consensus LMS: the baseline that diffusion is usually compared with."""

from netsim.arrays import Array
from netsim.diffusion.rules.base import Nodes, Rule, Sample, State, Traits, one_estimate


class ConsensusLms(Rule):
    """Each node adds to the mean of its neighbours' estimates an LMS step that it took from its own.

        s_i ← Σ_j w_ij s_j + μ_i d_i u_i (y_i − u_iᴴ s_i)

    It differs from CTA only in where the error is taken. That can make it unstable at a step with which every node
    alone is stable.

    References
    ----------
    Tu and Sayed, "Diffusion strategies outperform consensus strategies for distributed estimation over adaptive
    networks".
    """

    traits = Traits(message_width=one_estimate)

    def send(self, nodes: Nodes, state: State, sample: Sample) -> Array:
        return state["estimate"]

    def receive(self, nodes: Nodes, state: State, sample: Sample, mixed: Array) -> State:
        error = nodes.error(sample, nodes.predict(state["estimate"]))
        return {"estimate": nodes.correct(mixed, nodes.step * error)}
