"""Faults of the sensors."""

from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.faults.base import Fault, Scope, require, require_probability
from netsim.diffusion.faults.moments import Change, Moments


@dataclass(frozen=True)
class Outliers(Fault):
    scale: float
    probability: float = 1.0

    def __post_init__(self) -> None:
        require_probability(self.probability)
        require(self.scale >= 0, "scale cannot be negative")

    def moments(self) -> Moments:
        return Moments(misread=Change(variance=self.probability * self.scale**2))

    def misread(self, round_: int, nodes: Scope, values: Array) -> Array:
        struck = nodes.chance(round_, self.probability, "when")
        with_outliers: Array = values + struck * self.scale * nodes.normal_like(round_, values, "size")
        return with_outliers


@dataclass(frozen=True)
class StableNoise(Fault):
    """Symmetric α-stable noise, with the characteristic function exp(−|scale · t|^α). Below α = 2 it has no variance.

    By Chambers, Mallows and Stuck, from an angle V that is uniform within ±π/2 and an exponential W:

    sin(αV) / cos(V)^(1/α) · (cos((1 − α) V) / W)^((1 − α) / α)
    """

    alpha: float = 1.5
    scale: float = 1.0

    def __post_init__(self) -> None:
        require(0.1 <= self.alpha <= 2, "alpha must be between 0.1 and 2")
        require(self.scale >= 0, "scale cannot be negative")

    @property
    def heavy_tailed(self) -> bool:
        return self.alpha < 2 and self.scale > 0

    def moments(self) -> str:
        return "stable noise has no variance below α = 2"

    def misread(self, round_: int, nodes: Scope, values: Array) -> Array:
        def noise(name: str) -> Array:
            angle, a = np.pi * (nodes.uniform(round_, f"{name}/angle") - 0.5), self.alpha
            exponential = -np.log1p(-nodes.uniform(round_, f"{name}/size")) + 1e-17
            tail = (np.cos((1 - a) * angle) / exponential) ** ((1 - a) / a)
            return np.asarray(self.scale * np.sin(a * angle) / np.cos(angle) ** (1 / a) * tail)

        return np.asarray(values + noise("real") + (1j * noise("imaginary") if np.iscomplexobj(values) else 0))


@dataclass(frozen=True)
class Stuck(Fault):
    value: float

    def moments(self) -> Moments:
        return Moments(misread=Change(gain=0.0, offset=self.value))

    def misread(self, round_: int, nodes: Scope, values: Array) -> float:
        return self.value
