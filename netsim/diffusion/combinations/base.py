"""The protocol that every combination follows, netsim's own and a user's alike."""

from collections.abc import Callable
from dataclasses import dataclass

from netsim.arrays import Array


@dataclass(frozen=True)
class Neighbourhood:
    """What some nodes with the same number of neighbours have received, as a `Combination` gets it.

    The first axis of each array counts these nodes. The second counts the members of a node's neighbourhood, with
    the node itself first.

    Attributes
    ----------
    round : int
        The present round, from 1.
    senders : ndarray of int, of shape (nodes, members)
        The members' indices in the whole network.
    messages : ndarray of shape (nodes, members, width, trials)
        A node's own message stands in for one that did not arrive.
    arrived : ndarray of bool, of shape (nodes, members, trials)
    weights : ndarray of shape (nodes, members, trials)
        w_ij. The weight of a message that did not arrive has gone to the node itself.
    estimate : ndarray of shape (nodes, bandwidth, trials)
        The coefficients s_i from before this round.
    memory : dict of str to ndarray
        For the combination's own state, in arrays of shape (nodes, members, ..., trials). It is empty at first, and
        is saved in checkpoints.
    uniform : callable
        Gives this round's random draw for each link, of shape (nodes, members − 1, trials). For several independent
        draws, give each a `name`.

    Examples
    --------
    >>> def weighted_mean(received: Neighbourhood):
    ...     return (received.weights[:, :, None] * received.messages).sum(axis=1)
    """

    round: int
    senders: Array  # (nodes, members)
    messages: Array  # (nodes, members, width, trials); a node's own stands in for one that did not arrive
    arrived: Array  # (nodes, members, trials)
    weights: Array  # (nodes, members, trials): w_ij. That of a message that did not arrive has gone to the node itself.
    estimate: Array  # (nodes, bandwidth, trials): s_i, from before this round
    memory: dict[str, Array]  # for its own state: arrays of (nodes, members, ..., trials), none at first
    uniform: Callable[..., Array]  # (nodes, members − 1, trials): this round's draw on each link; takes a `name`


class Combination:
    """The base class of a way for a node to combine its own message with those of its neighbours.

    Examples
    --------
    >>> import numpy as np
    >>> import netsim
    >>> class Median(Combination):
    ...     def combine(self, received):
    ...         return np.median(received.messages, axis=1)
    >>> scenario = {"graph": "ieee14", "basis": {"bandwidth": 3}, "network": {"combination": Median}}
    >>> netsim.run(scenario, actors=0, settings={"run.rounds": 20}).status
    'done'
    """

    def combine(self, received: Neighbourhood) -> Array:
        """Combine the messages of each node's neighbourhood.

        Parameters
        ----------
        received : Neighbourhood
            The messages of each node and of its neighbours.

        Returns
        -------
        ndarray of shape (nodes, width, trials)
        """
        raise NotImplementedError
