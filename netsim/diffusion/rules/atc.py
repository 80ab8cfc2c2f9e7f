"""Adapt-then-combine diffusion LMS: the reference for every faster copy of it."""

from netsim.arrays import Array
from netsim.diffusion.rules.base import Nodes, Rule, Sample, State, Traits, one_estimate


class AdaptThenCombine(Rule):
    """Diffusion LMS, in which each node first adapts to its own sample and then combines with its neighbours.

        ψ_i = s_i + μ_i d_i u_i (y_i − u_iᴴ s_i)    adapt: `send`
        s_i = Σ_j w_ij ψ_j                           combine: `Kernels.combine`, whose sum `receive` takes
        x̂_i = u_iᴴ s_i                               reconstruct: `Nodes.predict`

    `Shard.run_round` (`shard.py`) takes these steps in turn. The example below does the same by hand.

    In a large run, or on an actor for each node, a faster copy of these steps runs in their place: `kernels/fused.py`
    or `kernels/lone.py`. `planning/implementation.py` chooses it, and `run.implementation = "reference"` turns it off.

    References
    ----------
    Di Lorenzo, Barbarossa and Banelli, "Sampling and Recovery of Graph Signals", Algorithm 3.

    Examples
    --------
    One round of two nodes, of which only the first takes a sample:

    >>> import numpy as np
    >>> rule = AdaptThenCombine()
    >>> nodes = Nodes(rows=np.ones((2, 1)), step=np.full((2, 1), 0.5), noise_variance=np.ones((2, 1)))
    >>> state = {"estimate": np.zeros((2, 1, 1))}
    >>> sample = Sample(taken=np.array([[True], [False]]), value=np.array([[8.0], [0.0]]))
    >>> weights = np.array([[0.75, 0.25], [0.25, 0.75]])
    >>> adapted = rule.send(nodes, state, sample)  # ψ_i
    >>> mixed = np.einsum("ij,jft->ift", weights, adapted)  # Σ_j w_ij ψ_j
    >>> state = rule.receive(nodes, state, sample, mixed)
    >>> nodes.predict(state["estimate"]).ravel().tolist()  # x̂_i
    [3.0, 1.0]
    """

    traits = Traits(exact_theory=True, stable_as_lms=True, fuses_as="atc", message_width=one_estimate)

    def send(self, nodes: Nodes, state: State, sample: Sample) -> Array:
        estimate = state["estimate"]  # s_i
        error = nodes.error(sample, nodes.predict(estimate))  # d_i (y_i − u_iᴴ s_i)
        return nodes.correct(estimate, nodes.step * error)  # ψ_i = s_i + u_i μ_i error

    def receive(self, nodes: Nodes, state: State, sample: Sample, mixed: Array) -> State:
        return {"estimate": mixed}  # s_i = Σ_j w_ij ψ_j
