"""The protocol that every combination follows, netsim's own and a user's alike."""

from collections.abc import Callable
from dataclasses import dataclass

from netsim.arrays import Array


@dataclass(frozen=True)
class Neighbourhood:
    """What some nodes with the same number of neighbours have received.

    The first axis counts the nodes. The second counts the members of each one's neighbourhood, itself first.
    """

    round: int
    senders: Array  # (nodes, members): their ids
    messages: Array  # (nodes, members, width, trials); a node's own stands in for one that did not arrive
    arrived: Array  # (nodes, members, trials)
    weights: Array  # (nodes, members, trials): w_ij. That of a message that did not arrive has gone to the node itself.
    estimate: Array  # (nodes, bandwidth, trials): s_i, from before this round
    memory: dict[str, Array]  # for its own state: arrays of (nodes, members, ..., trials), none at first
    uniform: Callable[..., Array]  # (nodes, members − 1, trials): this round's draw on each link; takes a `name`


class Combination:
    """How a node combines its own message with those of its neighbours."""

    def combine(self, received: Neighbourhood) -> Array:
        """(nodes, width, trials)"""
        raise NotImplementedError
