"""Combine-then-adapt diffusion LMS."""

from netsim.arrays import Array
from netsim.diffusion.rules.base import Nodes, Rule, Sample, State, Traits


class CombineThenAdapt(Rule):
    """φ_i = Σ_j w_ij s_j, and then s_i = φ_i + μ_i d_i u_i (y_i − u_iᴴ φ_i).

    It has the same faster copies as `AdaptThenCombine`.
    """

    traits = Traits(stable_as_lms=True, fuses_as="cta", recursion="cta")

    def send(self, nodes: Nodes, state: State, sample: Sample) -> Array:
        return state["estimate"]

    def receive(self, nodes: Nodes, state: State, sample: Sample, mixed: Array) -> State:
        return {"estimate": nodes.correct(mixed, nodes.step * nodes.error(sample, nodes.predict(mixed)))}
