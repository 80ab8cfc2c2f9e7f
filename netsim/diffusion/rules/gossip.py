"""Diffusion LMS in which each node exchanges messages with at most one neighbour a round."""

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.combinations.base import Combination, Neighbourhood
from netsim.diffusion.contract import trust
from netsim.diffusion.rules.base import Message, Nodes, Rule, Sample, State, Traits, one_estimate


class PairMean(Combination):
    """The mean (ψ_i + ψ_j) / 2 of a node's message and its partner's, the neighbour whose link has the lowest draw.

    If the partner's message did not arrive, the node's own stands in for it, and the result is ψ_i.
    """

    def combine(self, received: Neighbourhood) -> Array:
        own = received.messages[:, 0]
        draws = received.uniform()
        if not draws.size:
            return own
        partner = 1 + draws.argmin(axis=1)
        partner_message = np.take_along_axis(received.messages, partner[:, None, None], axis=1)[:, 0]
        return np.asarray((own + partner_message) / 2)


class Gossip(Rule):
    """Randomised gossip: each node adapts, and then averages with one random neighbour.

        ψ_i = s_i + μ_i d_i u_i (y_i − u_iᴴ s_i)
        s_i = (ψ_i + ψ_j) / 2 if i and j chose each other, and otherwise ψ_i

    Each link has a draw that both its ends know, and each node sends only on its link with the lowest draw.
    """

    traits = Traits(combination=PairMean(), one_partner_a_round=True, message_width=one_estimate)

    def send(self, nodes: Nodes, state: State, sample: Sample) -> Message:
        estimate = state["estimate"]
        links = nodes.outgoing
        error = nodes.error(sample, nodes.predict(estimate))
        adapted = nodes.correct(estimate, nodes.step * error)
        return Message(adapted, to=links.lowest(links.uniform(nodes.round)))


trust(PairMean)
