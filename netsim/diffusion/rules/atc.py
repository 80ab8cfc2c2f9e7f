"""Adapt-then-combine diffusion LMS: the reference for every faster copy of it."""

from netsim.arrays import Array
from netsim.diffusion.rules.base import Nodes, Rule, Sample, State, Traits


class AdaptThenCombine(Rule):
    """Diffusion LMS, in which each node first adapts to its own sample and then combines with its neighbours.

        ψ_i = s_i + μ_i d_i u_i (y_i − u_iᴴ s_i)    adapt: `send`
        s_i = Σ_j w_ij ψ_j                           combine: `Kernels.combine`, whose sum `receive` takes
        x̂_i = u_iᴴ s_i                               reconstruct: `Nodes.predict`

    In a large run, or on an actor for each node, a faster copy of these steps runs in their place: `kernels/fused.py`
    or `kernels/lone.py`. `planning/implementation.py` chooses it, and `run.implementation = "reference"` turns it off.

    References
    ----------
    Di Lorenzo, Barbarossa and Banelli, "Sampling and Recovery of Graph Signals", Algorithm 3.
    """

    traits = Traits(exact_theory=True, stable_as_lms=True, fuses_as="atc")

    def send(self, nodes: Nodes, state: State, sample: Sample) -> Array:
        estimate = state["estimate"]  # s_i
        error = nodes.error(sample, nodes.predict(estimate))  # d_i (y_i − u_iᴴ s_i)
        return nodes.correct(estimate, nodes.step * error)  # ψ_i = s_i + u_i μ_i error

    def receive(self, nodes: Nodes, state: State, sample: Sample, mixed: Array) -> State:
        return {"estimate": mixed}  # s_i = Σ_j w_ij ψ_j
