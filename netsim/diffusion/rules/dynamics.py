"""What a Kalman filter knows beforehand of the coefficients."""

from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array


@dataclass(frozen=True)
class Dynamics:
    """s[n] = a ∘ s[n−1] + w[n], where n counts readings. Each array has a value for each coefficient."""

    variance: Array  # of s[0], whose mean is zero
    memory: Array  # a
    innovation: Array  # the variance of w
    hold: int = 1  # the rounds that a reading lasts
    inflation: float = 1.0  # of the variance that the filter reports; it changes no estimate

    def reading(self, round_: int) -> int:
        return -(-round_ // self.hold)

    def predict(self, estimate: Array, covariance: Array, readings: Array | int = 1) -> tuple[Array, Array]:
        """s ← A s and P ← A P A + Q, so many times over. Any leading axes, of `readings` too, count filters."""
        readings = np.asarray(readings)[..., None]
        decay, fading = self.memory**readings, 1 - self.memory**2
        terms = np.where(fading > 0, (1 - decay**2) / np.where(fading > 0, fading, 1), readings)  # Σ a²ᵏ
        predicted = covariance * (decay[..., :, None] * decay[..., None, :])
        diagonal = np.arange(len(self.memory))
        predicted[..., diagonal, diagonal] += self.innovation * terms
        return decay * estimate, predicted
