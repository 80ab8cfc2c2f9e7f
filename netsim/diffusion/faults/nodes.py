"""Faults of whole nodes: nodes that are down, and nodes that lie."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.faults.base import Fault, Scope, require_probability
from netsim.diffusion.faults.moments import Change, Moments


@dataclass(frozen=True)
class Crash(Fault):
    """Takes its nodes down for as long as it lasts: they neither sample, send nor combine, so s_i[n] = s_i[n−1].

    Parameters
    ----------
    state : {"kept", "lost"}
        Whether the nodes come back with their estimates, or with zeros.
    """

    state: Literal["kept", "lost"] = "kept"

    @property
    def is_crash(self) -> bool:
        return True

    @property
    def wipes_state(self) -> bool:
        return self.state == "lost"

    def moments(self) -> Moments:
        return Moments(silence=1.0)

    def silence(self, round_: int, nodes: Scope) -> bool:
        return True


@dataclass(frozen=True)
class Sleep(Fault):
    """Takes each node down at random, independently in each round. It then keeps its state: s_i[n] = s_i[n−1].

    Parameters
    ----------
    probability : float
        The probability that a node is down in a round.
    """

    takes_arrays = True
    probability: float

    def __post_init__(self) -> None:
        require_probability(self.probability)

    def moments(self) -> Moments:
        return Moments(silence=self.probability)

    def silence(self, round_: int, nodes: Scope) -> Array:
        return nodes.chance(round_, self.probability)


@dataclass(frozen=True)
class Byzantine(Fault):
    """Makes its nodes send false messages. They keep the true ψ_j for themselves.

        bias       ψ_j + c
        noise      ψ_j + c v, where v is standard normal
        flip       −c ψ_j
        collude    for each victim, the mean of its honest messages plus c times their standard deviation
        mimic      for each victim, that victim's own last estimate plus c / √F in every coefficient

    Parameters
    ----------
    mode : {"bias", "noise", "flip", "collude", "mimic"}
        What the nodes send: their message plus a "bias" or plus "noise", its "flip" in sign, with "collude" a value
        just beyond their honest neighbours', or with "mimic" one just beside each victim's own estimate.
    scale : float
        The size c of the attack.
    """

    takes_arrays = True
    mode: Literal["bias", "noise", "flip", "collude", "mimic"] = "bias"
    scale: float = 1.0

    @property
    def idle_hooks(self) -> tuple[str, ...]:
        return ("falsify",) if self.mode in ("collude", "mimic") else ("falsify_each",)

    def moments(self) -> Moments | str:
        lies = {
            "bias": Change(offset=self.scale),
            "flip": Change(gain=-self.scale),
            "noise": Change(variance=self.scale**2),
        }
        reasons = {"collude": "collusion is not linear", "mimic": "a mimic tells each neighbour another lie"}
        return Moments(falsify=lies[self.mode]) if self.mode in lies else reasons[self.mode]

    def falsify_each(self, round_: int, links: Scope, messages: Array, honest: Array) -> Array:
        if self.mode == "mimic":
            # A message that is no estimate, as in a filter, is most like the victim's own message.
            copied = links.victim_estimates if links.victim_estimates.shape == messages.shape else honest[:, 0]
            return np.asarray(copied + self.scale / copied.shape[1] ** 0.5)
        return np.asarray(np.nanmean(honest, axis=1) + self.scale * np.nanstd(honest, axis=1))

    def falsify(self, round_: int, nodes: Scope, messages: Array) -> Array:
        if self.mode == "bias":
            return messages + self.scale
        if self.mode == "flip":
            return -self.scale * messages
        noisy: Array = messages + self.scale * nodes.normal_like(round_, messages)
        return noisy
