"""Faults of the sensors, which change the samples y_i."""

from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.faults.base import Fault, Scope, require, require_probability
from netsim.diffusion.faults.moments import Change, Moments


@dataclass(frozen=True)
class Outliers(Fault):
    """Adds impulsive noise to the samples: with some probability, y_i becomes y_i + scale · v for a standard normal v.

    Parameters
    ----------
    scale : float
        The standard deviation of an outlier, in the signal's unit.
    probability : float
        The probability that a sample is an outlier.
    """

    takes_arrays = True
    scale: float
    probability: float = 1.0

    def __post_init__(self) -> None:
        require_probability(self.probability)
        require(self.scale >= 0, "scale cannot be negative")

    def moments(self) -> Moments:
        return Moments(misread=Change(variance=self.probability * self.scale**2))

    def misread(self, round_: int, nodes: Scope, values: Array) -> Array:
        is_outlier = nodes.chance(round_, self.probability, "when")
        with_outliers: Array = values + is_outlier * self.scale * nodes.normal_like(round_, values, "size")
        return with_outliers


@dataclass(frozen=True)
class StableNoise(Fault):
    """Adds symmetric α-stable noise, with the characteristic function exp(−|scale · t|^α), to every sample.

    It is drawn by the method of Chambers, Mallows and Stuck, from V uniform within ±π/2 and an exponential W:

        scale · sin(αV) / cos(V)^(1/α) · (cos((1 − α) V) / W)^((1 − α) / α)

    Parameters
    ----------
    alpha : float
        The index α, from 0.1 to 2. At 2 the noise is Gaussian, and below 2 it has no variance.
    scale : float
        The scale of the noise, in the signal's unit.
    """

    takes_arrays = True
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
            alpha = self.alpha
            angle = np.pi * (nodes.uniform(round_, f"{name}/angle") - 0.5)
            exponential = -np.log1p(-nodes.uniform(round_, f"{name}/size")) + 1e-17  # a divisor, so never 0
            tail = (np.cos((1 - alpha) * angle) / exponential) ** ((1 - alpha) / alpha)
            return np.asarray(self.scale * np.sin(alpha * angle) / np.cos(angle) ** (1 / alpha) * tail)

        noisy = values + noise("real")
        imaginary = 1j * noise("imaginary") if np.iscomplexobj(values) else 0
        return np.asarray(noisy + imaginary)


@dataclass(frozen=True)
class Stuck(Fault):
    """Makes its sensors read a constant: y_i = value.

    Parameters
    ----------
    value : float
        The value that the sensor reports, in the signal's unit.
    """

    takes_arrays = True
    value: float

    def moments(self) -> Moments:
        return Moments(misread=Change(gain=0.0, offset=self.value))

    def misread(self, round_: int, nodes: Scope, values: Array) -> float:
        return self.value
