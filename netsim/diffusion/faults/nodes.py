"""Faults of whole nodes."""

from dataclasses import dataclass
from typing import Literal

from netsim.arrays import Array
from netsim.diffusion.faults.base import Fault, Scope, require_probability


@dataclass(frozen=True)
class Crash(Fault):
    state: Literal["kept", "lost"] = "kept"

    @property
    def wipes_state(self) -> bool:
        return self.state == "lost"

    def silence(self, round_: int, nodes: Scope) -> bool:
        return True


@dataclass(frozen=True)
class Sleep(Fault):
    probability: float

    def __post_init__(self) -> None:
        require_probability(self.probability)

    def silence(self, round_: int, nodes: Scope) -> Array:
        return nodes.chance(round_, self.probability)


@dataclass(frozen=True)
class Byzantine(Fault):
    mode: Literal["bias", "noise", "flip"] = "bias"
    scale: float = 1.0

    def falsify(self, round_: int, nodes: Scope, messages: Array) -> Array:
        if self.mode == "bias":
            return messages + self.scale
        if self.mode == "flip":
            return -self.scale * messages
        noisy: Array = messages + self.scale * nodes.normal_like(round_, messages)
        return noisy
