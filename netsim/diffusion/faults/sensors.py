"""Faults of the sensors."""

from dataclasses import dataclass

from netsim.arrays import Array
from netsim.diffusion.faults.base import Fault, Scope, require, require_probability


@dataclass(frozen=True)
class Outliers(Fault):
    scale: float
    probability: float = 1.0

    def __post_init__(self) -> None:
        require_probability(self.probability)
        require(self.scale >= 0, "scale cannot be negative")

    def misread(self, round_: int, nodes: Scope, values: Array) -> Array:
        struck = nodes.chance(round_, self.probability, "when")
        wild: Array = values + struck * self.scale * nodes.normal_like(round_, values, "size")
        return wild


@dataclass(frozen=True)
class Stuck(Fault):
    value: float

    def misread(self, round_: int, nodes: Scope, values: Array) -> float:
        return self.value
