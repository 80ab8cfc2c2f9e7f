"""The few slow modes that are all that lasts of ATC's impulse responses at long lags. See `atc.py` for the symbols."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from netsim.arrays import Array, abs2
from netsim.theory.base import DIVERGED


@dataclass(frozen=True)
class SlowModes:
    """A small linear model that stands in for the network's impulse responses at long lags, where only slow modes last.

    `AtcTheory` stores the first lags one by one, and uses this model for all later ones. After m further lags, column i
    of `transition`ᵐ @ `outputs` says how much of each mode shows in node i's error.
    """

    transition: Array  # (modes, modes)
    outputs: Array  # (modes, nodes)
    inputs: Array  # (sampling nodes, modes): how each node's gradient noise excites the modes
    offset_inputs: Array  # (bandwidth, modes): how an error that all nodes share excites them

    @property
    def rate(self) -> float:
        """The squared spectral radius of the transition matrix."""
        return float(np.abs(np.linalg.eigvals(self.transition)).max()) ** 2

    def summed_response(self) -> Array:
        """Sum the squared impulse responses over all the lags that this model covers.

        Returns an array of shape (sampling nodes, nodes). Entry [j, i] is the MSE that gradient noise of unit variance
        at sampling node j causes at node i, through those lags.
        """
        # Smith's doubling solves every sampling node's Lyapunov equation at once; SciPy takes one at a time.
        # The first doublings only list the lags, which is less work for as long as those are fewer than the modes.
        by_lag, power = self.inputs[:, None, :], self.transition
        while by_lag.shape[1] < len(power):
            by_lag, power = np.concatenate([by_lag, by_lag @ power], axis=1), power @ power
        gramians = by_lag.conj().swapaxes(1, 2) @ by_lag
        while np.abs(power).max() > 1e-8:
            gramians += power.conj().T @ gramians @ power
            power = power @ power
        return np.asarray(((gramians @ self.outputs) * self.outputs.conj()).sum(axis=1).real)

    def summed_energy(self) -> Array:
        """Sum the squared norm of each node's output map over all the lags that this model covers."""
        gramian = linalg.solve_discrete_lyapunov(self.transition.conj().T, np.eye(len(self.transition)))
        return np.asarray((self.outputs.conj() * (gramian @ self.outputs)).sum(axis=0).real)

    def over(self, rounds: int, samplers: Array) -> "SlowBlock":
        """Prepare to take the modes through so many `rounds` at a time, and to follow the errors at `samplers`."""
        powers = [np.eye(len(self.transition), dtype=self.transition.dtype)]
        for _ in range(rounds):
            powers.append(powers[-1] @ self.transition)
        inputs = self.inputs @ np.array(powers[:-1])
        # An infinite response would spoil even the rounds that it does not reach, as 0 · ∞ is NaN.
        responses = np.fmin(abs2(inputs @ self.outputs), DIVERGED**2)
        outputs = powers[:-1] @ self.outputs
        return SlowBlock(
            transition=powers[-1],
            outputs=np.concatenate(outputs[:, :, samplers].swapaxes(1, 2)),
            total=(outputs.conj() @ outputs.swapaxes(1, 2)).reshape(rounds, -1),
            inputs=inputs[::-1].copy(),
            responses=responses,
        )


@dataclass(frozen=True)
class SlowBlock:
    """`SlowModes` over a block of rounds, which moves the modes' covariance C on in one step."""

    transition: Array  # (modes, modes): over the whole block
    outputs: Array  # (rounds × sampling nodes, modes): how the modes at the block's start show in each of its rounds
    total: Array  # (rounds, modes²): takes C at the block's start to the MSE of all the nodes together
    inputs: Array  # (rounds, sampling nodes, modes): what each round's gradient noise leaves at the block's end
    responses: Array  # (rounds, sampling nodes, nodes): K for the first lags that the modes cover

    def mse(self, covariance: Array) -> Array:
        """Compute what the modes' `covariance` at the block's start adds to the MSE in each of its rounds.

        The result has a row for each round: each sampling node's part, and then the sum over all the nodes.
        """
        by_sampler = np.vecdot(self.outputs, self.outputs @ covariance.T).reshape(len(self.total), -1)
        return np.column_stack([by_sampler, self.total @ covariance.ravel()]).real

    def advanced(self, covariance: Array, variances: Array) -> Array:
        """Take `covariance` to the block's end, with gradient noise of `variances`, shaped (rounds, sampling nodes)."""
        inputs = self.inputs.reshape(-1, len(covariance))
        entered = (inputs.conj().T * variances.ravel()) @ inputs
        return np.asarray(self.transition.conj().T @ covariance @ self.transition + entered)
