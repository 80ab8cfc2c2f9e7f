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
        Of each coefficient, from the largest down.
    memory : ndarray of shape (bandwidth,)
        a: each coefficient's correlation with itself one reading later.
    residual_variance : ndarray of shape (nodes,)
        Of e, with the nugget.
    inflation : float
        The factor on a filter's variance with which its bands hold when all nodes are pooled.
    nugget : float
        The part of the residual variance that was added to steady the estimates.
    """

    mean: Array  # m: a value a node
    basis: Array  # U, with orthonormal columns
    variance: Array  # of each coefficient, falling
    memory: Array  # a: each coefficient's correlation with itself one reading later
    residual_variance: Array  # of e, at each node
    inflation: float = 1.0  # of the variance that a filter gives its estimates, so that its bands hold when pooled
    nugget: Array | float = 0.0  # the part of the residual variance that was added to steady the estimates

    def narrowed(self, bandwidth: int) -> "Prior":
        """The directions that go become part of the residual."""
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
        return Dynamics(self.variance, self.memory, self.variance * (1 - self.memory**2), hold, self.inflation)

    def krige(self, readings: Array, sensors: Array) -> Array:
        """The posterior mean at every node, from each reading on its own, at those of the sensors that have a value."""
        rows = self.basis[sensors] * np.sqrt(self.variance) / np.sqrt(self.residual_variance[sensors, None])
        departures = (readings[:, sensors] - self.mean[sensors]) / np.sqrt(self.residual_variance[sensors])
        coefficients = np.zeros((len(readings), len(self.variance)), np.result_type(rows, readings))
        for which, seen in gap_patterns(departures):
            known, values = rows[seen], departures[which][:, seen].T
            if len(known) < len(self.variance):  # the same answer from a smaller system
                found = known.conj().T @ np.linalg.solve(known @ known.conj().T + np.eye(len(known)), values)
            else:
                found = np.linalg.solve(known.conj().T @ known + np.eye(len(self.variance)), known.conj().T @ values)
            coefficients[which] = found.T
        estimates: Array = self.mean + (coefficients * np.sqrt(self.variance)) @ self.basis.T
        return estimates


def gap_patterns(readings: Array) -> Iterator[tuple[list[int], Array]]:
    """The readings that have their gaps in the same places, and the columns in which they have values."""
    seen, groups = ~np.isnan(readings), dict[bytes, list[int]]()
    for number, row in enumerate(seen):
        groups.setdefault(row.tobytes(), []).append(number)
    return ((which, seen[which[0]]) for which in groups.values())
