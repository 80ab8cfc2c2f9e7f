import numpy as np

from netsim.arrays import Array
from netsim.diffusion.combinations.base import Combination, Neighbourhood
from netsim.diffusion.contract import trust
from netsim.diffusion.rules.base import Message, Nodes, Rule, Sample, State, Traits


class PairMean(Combination):
    """The mean of a node's own message and its partner's, which is the neighbour with the lowest draw."""

    def combine(self, received: Neighbourhood) -> Array:
        own, draws = received.messages[:, 0], received.uniform()
        if not draws.size:
            return own
        partner = 1 + draws.argmin(axis=1)
        return np.asarray((own + np.take_along_axis(received.messages, partner[:, None, None], axis=1)[:, 0]) / 2)


class Gossip(Rule):
    """Randomised gossip. Each link has a draw that both its ends know, and each node sends only on its lowest.

    ψ_i = s_i + μ_i d_i u_i (y_i − u_iᴴ s_i)
    s_i = (ψ_i + ψ_j) / 2 if i and j chose each other, and otherwise ψ_i
    """

    traits = Traits(combination=PairMean(), one_partner_a_round=True)

    def send(self, nodes: Nodes, state: State, sample: Sample) -> Message:
        estimate, links = state["estimate"], nodes.outgoing
        adapted = nodes.correct(estimate, nodes.step * nodes.error(sample, nodes.predict(estimate)))
        return Message(adapted, to=links.lowest(links.uniform(nodes.round)))


trust(PairMean)
