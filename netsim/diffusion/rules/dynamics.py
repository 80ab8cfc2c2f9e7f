"""The state-space model of the coefficients, which the Kalman filters take as their prior."""

from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array


@dataclass(frozen=True)
class Dynamics:
    """A first-order autoregressive model of each coefficient: s[n] = a ∘ s[n−1] + w[n], where n counts readings.

    Each array has the shape (bandwidth,).
    """

    variance: Array  # of s[0], whose mean is zero
    memory: Array  # a
    innovation: Array  # the variance of w
    hold: int = 1  # the rounds that a reading lasts
    inflation: float = 1.0  # of the variance that the filter reports; it changes no estimate

    def reading(self, round_: int) -> int:
        """Return the number of the reading that a round belongs to: ⌈round / hold⌉."""
        return -(-round_ // self.hold)

    def predict(self, estimate: Array, covariance: Array, readings: Array | int = 1) -> tuple[Array, Array]:
        """Apply the Kalman prediction step, s ← A s and P ← A P A + Q, once for each of some readings.

        A = diag(memory) and Q = diag(innovation). Any leading axes count independent filters.

        Parameters
        ----------
        estimate : ndarray of shape (..., bandwidth)
        covariance : ndarray of shape (..., bandwidth, bandwidth)
        readings : int or ndarray of shape (...)
            How many readings ahead to predict.

        Returns
        -------
        estimate, covariance : ndarray
        """
        readings = np.asarray(readings)[..., None]
        decay = self.memory**readings
        denominator = 1 - self.memory**2
        # Σ a²ᵏ over k < readings. Where |a| = 1, that is their number.
        geometric_sum = np.where(denominator > 0, (1 - decay**2) / np.where(denominator > 0, denominator, 1), readings)
        predicted = covariance * (decay[..., :, None] * decay[..., None, :])
        diagonal = np.arange(len(self.memory))
        predicted[..., diagonal, diagonal] += self.innovation * geometric_sum
        return decay * estimate, predicted
