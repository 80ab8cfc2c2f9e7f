"""Combine-then-adapt diffusion LMS."""

from netsim.arrays import Array
from netsim.diffusion.rules.base import Nodes, Rule, Sample, State, Traits, one_estimate


class CombineThenAdapt(Rule):
    """Diffusion LMS, in which each node first combines its neighbours' estimates and then adapts to its own sample.

        φ_i = Σ_j w_ij s_j                           combine: `receive` gets it as `mixed`
        s_i = φ_i + μ_i d_i u_i (y_i − u_iᴴ φ_i)    adapt: `receive`

    It has the same faster copies as `AdaptThenCombine`.

    References
    ----------
    Cattivelli and Sayed, "Diffusion LMS strategies for distributed estimation".
    """

    traits = Traits(stable_as_lms=True, fuses_as="cta", recursion="cta", message_width=one_estimate)

    def send(self, nodes: Nodes, state: State, sample: Sample) -> Array:
        return state["estimate"]

    def receive(self, nodes: Nodes, state: State, sample: Sample, mixed: Array) -> State:
        error = nodes.error(sample, nodes.predict(mixed))  # d_i (y_i − u_iᴴ φ_i)
        return {"estimate": nodes.correct(mixed, nodes.step * error)}
