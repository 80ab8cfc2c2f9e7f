"""Sampling that slows down once a node's error has settled, and speeds up when the signal moves."""

import numpy as np

from netsim.arrays import Array, abs2
from netsim.diffusion.rules.base import Sample
from netsim.diffusion.spec import AdaptiveSpec

_SMOOTHING = 0.3
_ALARM = 3.7  # standard deviations


class AdaptiveSampling:
    """Each node averages its last few errors. Noise averages out of that mean, and a moved signal does not.

    When the mean is too large for noise, the node samples at its full probability for `hold` rounds.
    """

    def __init__(self, spec: AdaptiveSpec, noise_variance: Array, like: Array) -> None:
        self._spec = spec
        self._threshold = _ALARM**2 * noise_variance[:, None] * _SMOOTHING / (2 - _SMOOTHING)
        self.state = {"bias": np.zeros_like(like), "alert_until": np.full(like.shape, spec.hold)}

    def share(self, round_: int) -> Array:
        """The part of its probability that each node uses."""
        return np.where(round_ <= self.state["alert_until"], 1.0, self._spec.floor)

    def forget(self, nodes: Array) -> None:
        self.state["bias"][nodes], self.state["alert_until"][nodes] = 0, self._spec.hold

    def observe(self, round_: int, sample: Sample, predicted: Array) -> None:
        bias = self.state["bias"]
        bias += _SMOOTHING * sample.taken * (sample.value - predicted - bias)
        self.state["alert_until"][sample.taken & (abs2(bias) > self._threshold)] = round_ + self._spec.hold


Vigilance = AdaptiveSampling  # its released name
