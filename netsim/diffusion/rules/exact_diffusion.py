"""Exact diffusion: ATC with a bias correction."""

from netsim.arrays import Array
from netsim.diffusion.rules.base import Nodes, Rule, Sample, State, Traits, one_estimate


class ExactDiffusion(Rule):
    """ATC with a correction that removes its bias where the nodes' data disagree.

        ψ_i[n] = s_i + μ_i d_i u_i (y_i − u_iᴴ s_i)    adapt
        φ_i    = ψ_i[n] + s_i − ψ_i[n−1]                correct
        s_i    = (φ_i + Σ_j w_ij φ_j) / 2               combine

    References
    ----------
    The exact diffusion of Yuan, Ying, Zhao and Sayed.
    """

    traits = Traits(needs_every_message=True, message_width=one_estimate)

    def start(self, nodes: Nodes, estimate: Array) -> State:
        return {"estimate": estimate, "adapted": estimate}

    def send(self, nodes: Nodes, state: State, sample: Sample) -> Array:
        _, corrected = self._adapt_and_correct(nodes, state, sample)
        return corrected

    def receive(self, nodes: Nodes, state: State, sample: Sample, mixed: Array) -> State:
        adapted, corrected = self._adapt_and_correct(nodes, state, sample)
        return {"estimate": (corrected + mixed) / 2, "adapted": adapted}

    def _adapt_and_correct(self, nodes: Nodes, state: State, sample: Sample) -> tuple[Array, Array]:
        """Return ψ_i[n], the estimates after the LMS step, and the bias-corrected φ_i = ψ_i[n] + s_i − ψ_i[n−1]."""
        estimate = state["estimate"]
        error = nodes.error(sample, nodes.predict(estimate))
        adapted = nodes.correct(estimate, nodes.step * error)
        return adapted, adapted + estimate - state["adapted"]
