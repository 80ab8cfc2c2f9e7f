"""From what a rule computes to what is reported: within bounds, with constant nodes, and in the recording's unit."""

from dataclasses import dataclass, replace

import numpy as np

from netsim.arrays import Array


@dataclass(frozen=True)
class Readout:
    """How a recording's estimates are reported. With `logarithmic`, the rules work on the logarithm of its values.

    Attributes
    ----------
    bounds : pair of float, or None
        On the rules' scale. The estimates are cut back to them.
    constant : ndarray of shape (nodes,), or None
        On that scale, the value of each node that never changes. NaN at the others.
    """

    bounds: tuple[float, float] | None = None
    constant: Array | None = None
    logarithmic: bool = False

    @classmethod
    def of(cls, bounds: tuple[float, float] | None, constant: Array | None, logarithmic: bool) -> "Readout":
        """Make the readout for `bounds` and `constant` values that are in the recording's unit."""
        if logarithmic and bounds:
            low, high = (float(np.log(each)) if each > 0 else -np.inf for each in bounds)
            bounds = low, high
        return cls(bounds, np.log(constant) if logarithmic and constant is not None else constant, logarithmic)

    @property
    def changes_nothing(self) -> bool:
        """Whether the estimates are reported just as the rule gives them."""
        return self.bounds is None and self.constant is None and not self.logarithmic

    def at(self, nodes: Array) -> "Readout":
        """Return the readout of these nodes alone."""
        return self if self.constant is None else replace(self, constant=self.constant[nodes])

    def limited(self, values: Array, node_axis: int = -1) -> Array:
        """Cut `values` back to the bounds, and give each constant node its own. They stay on the rules' scale."""
        if self.bounds:
            values = np.clip(values, *self.bounds)
        if self.constant is None:
            return values
        constant = self._constant_along(node_axis)
        return np.where(np.isnan(constant), values, constant)

    def limited_variance(self, variance: Array, node_axis: int = -1) -> Array:
        """Set the `variance` of the constant nodes to 0."""
        return variance if self.constant is None else np.where(np.isnan(self._constant_along(node_axis)), variance, 0)

    def _constant_along(self, node_axis: int) -> Array:
        """Give `constant` the shape that broadcasts along the negative `node_axis`."""
        assert self.constant is not None
        return self.constant.reshape(-1, *[1] * (-1 - node_axis))

    def in_recorded_unit(self, values: Array) -> Array:
        """Convert `values` from the rules' scale. The estimate of a logarithm gives the median of the value."""
        return np.asarray(np.exp(values)) if self.logarithmic else values

    def variance_in_recorded_unit(self, variance: Array, values: Array) -> Array:
        """Convert the `variance` of `values` from the rules' scale, to first order."""
        return np.asarray(variance * np.exp(2 * values)) if self.logarithmic else variance
