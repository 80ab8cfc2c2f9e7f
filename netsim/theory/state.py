"""The state vector z that the theory under faults follows, and how the MSE and the MSD are read from E z zᴴ.

    z = [1, the drift of the true coefficients s, each estimate's error, the delayed messages]

Each estimate and each message is stored as its difference from the current s. With clusters, that is the s of
the node that holds the estimate, or has sent the message.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from netsim.arrays import Array, Sparse, abs2
from netsim.theory.system import System


class StateLayout:
    """Says where the signal's drift, the estimates' errors and the delayed messages lie in the theory's state vector.

    Attributes
    ----------
    estimates : int
        The number of estimates: one for each node, or a single one for a centralised rule.
    drift, errors, delayed : slice
        The parts of the state. Each is made of blocks of `bandwidth` entries, and may be empty. The delayed messages
        are ordered by age, the newest first, and then by sender.
    size : int
        The length of the state.
    coefficients : ndarray of shape (bandwidth,)
        The true coefficients at the start. With clusters, the mean of the nodes'.
    offsets : ndarray of shape (nodes, bandwidth), or None
        With clusters: each node's own coefficients, less that mean.
    out_of_band : ndarray of shape (nodes,)
        The signal's part outside the band. It is 0 if it is no larger than rounding errors.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        self.nodes, self.bandwidth = system.basis.shape
        self.estimates = self.nodes if system.links else 1
        longest_delay, late_senders = system.delays
        self.drift = slice(1, 1 + self.bandwidth if system.drift else 1)
        self.errors = slice(self.drift.stop, self.drift.stop + self.estimates * self.bandwidth)
        self.delayed = slice(self.errors.stop, self.errors.stop + longest_delay * len(late_senders) * self.bandwidth)
        self.size: int = self.delayed.stop

        self.coefficients = system.basis.conj().T @ system.signal
        residual = system.signal - system.basis @ self.coefficients
        significant = abs2(residual).sum() > 1e-18 * abs2(self.coefficients).sum()
        self.out_of_band = residual if significant else np.zeros_like(residual)
        self.offsets = None
        if system.targets is not None:
            self.coefficients = system.targets.mean(axis=0)
            self.offsets = system.targets - self.coefficients if len(system.targets) > 1 else None
            self.out_of_band = np.zeros_like(residual)

    def entries(self, blocks: Array) -> Array:
        """Expand the indices of `blocks`, each of `bandwidth` entries, into the indices of their entries.

        At a bandwidth of 2, the blocks [0, 3] give [0, 1, 6, 7].
        """
        return np.ravel(blocks[:, None] * self.bandwidth + np.arange(self.bandwidth))

    @cached_property
    def reconstruction(self) -> Sparse:
        """The matrix that takes the stacked estimates to the nodes' values: row i applies u_iᴴ to node i's estimate."""
        columns = self.entries(np.arange(self.nodes) % self.estimates)
        row_starts = self.bandwidth * np.arange(self.nodes + 1)
        shape = (self.nodes, self.estimates * self.bandwidth)
        return sparse.csr_array((self.system.basis.ravel(), columns, row_starts), shape)

    def initial_moment(self) -> Array:
        """Build E z zᴴ for the state vector z before the first round, with the first estimates of `system.start`."""
        mean = np.zeros(self.size, self.coefficients.dtype)
        mean[0] = 1
        if self.system.start != "truth":
            mean[self.errors] = -np.tile(self.coefficients, self.estimates)
            if self.offsets is not None:
                mean[self.errors] -= self.offsets.ravel()
        moment = np.outer(mean, mean.conj())
        if self.system.start == "random":
            diagonal = np.einsum("ii->i", moment)  # a view that can be written to
            diagonal[self.errors] += self.system.start_variance
        return moment

    def mse_weighting(self, nodes: Array) -> Array:
        """Build the matrix Q with which the MSE at the `nodes`, a mask, is ⟨Q, E z zᴴ⟩. It is not for regressors."""
        errors = np.zeros((self.nodes, self.size), np.result_type(self.coefficients, float))
        errors[:, 0] = -self.out_of_band
        errors[:, self.errors] = self.reconstruction.toarray()
        return np.asarray(errors[nodes].conj().T @ errors[nodes])

    def measure(self, moment: Array, working: Array) -> Array:
        """Compute the errors from `moment`, the second moment E z zᴴ of the state vector z.

        Returns
        -------
        ndarray of shape (3, estimates)
            What each estimate adds to the MSE, to the MSD, and to the MSE of the nodes in the mask `working`.
        """
        by_estimate = moment[self.errors, self.errors].reshape((self.estimates, self.bandwidth) * 2)
        diagonal_blocks = np.einsum("ifig->ifg", by_estimate)
        rows = self.system.basis.reshape(self.estimates, -1, self.bandwidth)
        node_mse = ((rows @ diagonal_blocks) * rows.conj()).real.sum(axis=2).ravel()
        if regressors := self.system.regressors:  # the excess MSE, Tr(R X)
            traces = np.einsum("fg,igf->i", regressors.factor @ regressors.factor.T, diagonal_blocks).real
            node_mse = regressors.deviation**2 * traces
        if self.out_of_band.any():
            bias = self.reconstruction @ moment[self.errors, 0]
            node_mse += abs2(self.out_of_band) - 2 * (self.out_of_band.conj() * bias).real
        mse = node_mse.reshape(self.estimates, -1).sum(axis=1)
        msd = np.einsum("iff->i", diagonal_blocks).real / self.estimates
        return np.array([mse, msd, np.where(working, node_mse, 0).reshape(self.estimates, -1).sum(axis=1)])
