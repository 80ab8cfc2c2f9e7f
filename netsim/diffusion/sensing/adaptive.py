"""Sampling that slows down once a node's error has settled, and speeds up when the signal moves."""

import numpy as np

from netsim.arrays import Array, abs2
from netsim.diffusion.rules.base import Sample
from netsim.diffusion.spec import AdaptiveSpec

_SMOOTHING = 0.3  # the weight of the newest error in the moving average
_ALARM = 3.7  # standard deviations of that average under noise alone


class AdaptiveSampling:
    """Lowers each node's sampling probability, except after it detects a change in the signal.

    Each node keeps an exponential moving average of its errors. Noise averages out of it, and a moved signal does not.
    When the average is too large for noise, the node samples at its full probability for `spec.hold` rounds.

    Parameters
    ----------
    noise_variance : ndarray of shape (nodes,)
    like : ndarray of shape (nodes, trials)
        Gives the shape and dtype of the errors.
    """

    def __init__(self, spec: AdaptiveSpec, noise_variance: Array, like: Array) -> None:
        self._spec = spec
        self._threshold = _ALARM**2 * noise_variance[:, None] * _SMOOTHING / (2 - _SMOOTHING)
        self.state = {"bias": np.zeros_like(like), "alert_until": np.full(like.shape, spec.hold)}

    def share(self, round_: int) -> Array:
        """Return the factor on each node's sampling probability in `round_`, of shape (nodes, trials).

        It is 1 for `spec.hold` rounds after the start or a detected change, and otherwise `spec.floor`.
        """
        return np.where(round_ <= self.state["alert_until"], 1.0, self._spec.floor)

    def forget(self, nodes: Array) -> None:
        """Put the nodes in this mask back in their state of round 0."""
        self.state["bias"][nodes] = 0
        self.state["alert_until"][nodes] = self._spec.hold

    def observe(self, round_: int, sample: Sample, predicted: Array) -> None:
        """Update the moving average of the error `sample.value − predicted`, at each node that took a sample.

        Where the average is too large to be noise, the node samples at its full probability for the `spec.hold` rounds
        after `round_`.
        """
        bias = self.state["bias"]
        bias += _SMOOTHING * sample.taken * (sample.value - predicted - bias)
        self.state["alert_until"][sample.taken & (abs2(bias) > self._threshold)] = round_ + self._spec.hold


Vigilance = AdaptiveSampling  # its released name
