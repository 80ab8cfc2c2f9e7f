"""The model of a recording that is learnt from its training readings."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from netsim.arrays import Array, abs2
from netsim.diffusion.rules.dynamics import Dynamics


@dataclass(frozen=True)
class Prior:
    """A model of a recording, with independent coefficients s and residuals e.

        x[n] = m + U s[n] + e[n]
        s[n] = a ∘ s[n−1] + w[n]

    Attributes
    ----------
    mean : ndarray of shape (nodes,)
        m, in the recording's unit.
    basis : ndarray of shape (nodes, bandwidth)
        U, with orthonormal columns.
    variance : ndarray of shape (bandwidth,)
        The variance of each coefficient, from the largest down.
    memory : ndarray of shape (bandwidth,)
        a: each coefficient's AR(1) parameter, its correlation with itself one reading later.
    residual_variance : ndarray of shape (nodes,)
        The variance of e, including the nugget.
    inflation : float
        The factor on a filter's variance with which its error bands hold 90% of the time, over all nodes together.
    nugget : float
        The part of the residual variance that was added to regularise the estimates.
    """

    mean: Array
    basis: Array
    variance: Array
    memory: Array
    residual_variance: Array
    inflation: float = 1.0
    nugget: Array | float = 0.0

    def narrowed(self, bandwidth: int) -> "Prior":
        """Keep the first `bandwidth` basis vectors, and add the variance of the others to the residual's."""
        dropped = abs2(self.basis[:, bandwidth:]) @ self.variance[bandwidth:]
        kept = np.ascontiguousarray(self.basis[:, :bandwidth])
        return replace(
            self,
            basis=kept,
            variance=self.variance[:bandwidth],
            memory=self.memory[:bandwidth],
            residual_variance=self.residual_variance + dropped,
        )

    def dynamics(self, hold: int = 1) -> Dynamics:
        """Build the coefficients' stationary state-space model, for a filter in which a reading lasts `hold` rounds."""
        innovation = self.variance * (1 - self.memory**2)
        return Dynamics(self.variance, self.memory, innovation, hold, self.inflation)

    def covariance_at(self, sensors: Array, added: Array) -> Array:
        """Compute the covariance of the samples at `sensors`, with noise of the variance `added` (nodes,) on top."""
        rows = self.basis[sensors]
        return np.asarray((rows * self.variance) @ rows.conj().T + np.diag((self.residual_variance + added)[sensors]))

    def krige(self, readings: Array, sensors: Array) -> Array:
        """Estimate every node by its posterior mean, from each reading on its own.

        Parameters
        ----------
        readings : ndarray of shape (readings, nodes)
            NaN in a gap.
        sensors : ndarray of int
            The nodes whose values are used.

        Returns
        -------
        ndarray of shape (readings, nodes)
            m + U ŝ. It has no residual, so at a sensor it need not equal the reading.
        """
        # Whiten, so that the coefficients and the residuals all have unit variance.
        rows = self.basis[sensors] * np.sqrt(self.variance) / np.sqrt(self.residual_variance[sensors, None])
        deviations = (readings[:, sensors] - self.mean[sensors]) / np.sqrt(self.residual_variance[sensors])
        coefficients = np.zeros((len(readings), len(self.variance)), np.result_type(rows, readings))
        for which, seen in gap_patterns(deviations):
            known = rows[seen]
            values = deviations[which][:, seen].T
            if len(known) < len(self.variance):  # the same answer from a smaller system
                found = known.conj().T @ np.linalg.solve(known @ known.conj().T + np.eye(len(known)), values)
            else:
                found = np.linalg.solve(known.conj().T @ known + np.eye(len(self.variance)), known.conj().T @ values)
            coefficients[which] = found.T
        estimates: Array = self.mean + (coefficients * np.sqrt(self.variance)) @ self.basis.T
        return estimates


def gap_patterns(readings: Array) -> Iterator[tuple[Array, Array]]:
    """Group the readings that have their gaps in the same columns.

    Parameters
    ----------
    readings : ndarray of shape (readings, columns)
        NaN in a gap.

    Returns
    -------
    iterator of (ndarray of int, ndarray of bool)
        Each group's rows, and the mask of the columns in which they have values.
    """
    seen = ~np.isnan(readings)
    groups: dict[bytes, list[int]] = {}
    for number, row in enumerate(seen):
        groups.setdefault(row.tobytes(), []).append(number)
    return ((np.array(which), seen[which[0]]) for which in groups.values())
