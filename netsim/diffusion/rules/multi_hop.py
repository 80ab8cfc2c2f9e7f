"""The protocol of the rules that read each link's message themselves, in every exchange, and take no weighted mean."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.rules.base import Message, Nodes, Rule, State


class Inbox(NamedTuple):
    """What the links into a shard's nodes deliver in one exchange, in the order of `Nodes.incoming`."""

    distinct: Array  # (any, width, trials): the messages, of which one may serve all of a sender's links
    rows: Array  # (links,): each link's among those
    arrived: Array  # (links, trials), of bool
    lag: Array | None  # (links, trials): the rounds since each message was sent. None if none is late

    @property
    def messages(self) -> Array:
        """A copy of each link's message, of shape (links, width, trials)."""
        return np.asarray(self.distinct[self.rows])


def keeping_gaps(alter: Callable[[Array], Array], messages: Array) -> Array:
    """Return `alter(messages)`, but show `alter` a 0 in each empty place (NaN), and leave the place empty."""
    empty = np.isnan(messages)
    return np.where(empty, messages, alter(np.where(empty, 0, messages)))


class MultiHopRule(Rule):
    """A rule that carries what it knows one hop further in each exchange of a round.

    A round calls `send`, then `absorb` after every exchange with `relay` in between, and then `receive`. These may
    change the state's arrays in place. NaN in a message marks a place that is empty, which no fault fills.

    Time goes on at a node that is down, so netsim does not hold the state still there as it does for other rules. The
    rule is told `nodes.down`. Such a node takes no sample, and its messages are neither sent nor delivered.
    """

    def absorb(self, nodes: Nodes, state: State, inbox: Inbox) -> Array:
        """Take in the messages of the exchange `nodes.exchange`, and return `mixed` for `relay` or `receive`."""
        raise NotImplementedError

    def relay(self, nodes: Nodes, state: State, mixed: Array) -> Array | Message:
        """Make each node's message for the next exchange of the round. By default it is `mixed`.

        Parameters
        ----------
        mixed : ndarray
            What `absorb` returned.
        """
        return mixed

    def share_of_numbers(self, nodes: Nodes) -> float:
        """Give the share of a message's bits that its numbers take, which is all that `quantise` can compress."""
        return 1.0

    def links_to_listen_on(self, nodes: Nodes, state: State) -> Array | None:
        """Count the links on which each node expects frames in this round, for `radio.wake_seconds`.

        Returns
        -------
        ndarray of int, of shape (nodes, trials), or None
            None, the default, for all the links that exist in this round.
        """
        return None

    def announce(self, nodes: Nodes, state: State) -> Array | None:
        """Give what every node is to know after the round, by a way that the simulation neither disturbs nor bills.

        Returns
        -------
        ndarray of shape (width, trials), or None
            With NaN in the places that other shards fill. None, the default, if the rule has no need of this.
        """
        return None

    def adopt(self, nodes: Nodes, state: State, announced: Array) -> None:
        """Change the state in place, by what all the shards have given in `announce`.

        Parameters
        ----------
        announced : ndarray of shape (width, trials)
        """
