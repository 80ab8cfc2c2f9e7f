"""The network that a system is on average: each link has its weight times its chance to deliver."""

from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array, abs2
from netsim.diffusion.faults.nodes import Crash
from netsim.diffusion.metrics.subsets import working_nodes
from netsim.theory.state import StateLayout
from netsim.theory.system import System

_SAMPLES_AVERAGED = 100  # roughly, by an estimate. They average noise out, but not a bias
# Added where no sensor is noisy. A design corrects the mean network's MSE by a factor, so that MSE must not be 0.
_LEAST_NOISE_VARIANCE = 1e-12


@dataclass(frozen=True)
class MeanNetwork:
    """Diffusion in which only the samples are random, among the nodes that are not down for good.

    It is exact for a `System` without faults, or with crashes alone. Of other faults it keeps the mean effect of lost
    messages and of nodes that are down, and the noise that they add to the samples. A sensor's bias counts as much
    noise, so that a design avoids it. It knows nothing of delays, of liars, or of noise on the links.

    Attributes
    ----------
    up : ndarray of int
        The system's nodes that are not down for good. The arrays of nodes are about these alone.
    awake, noise_variance, counted : ndarray of shape (nodes,)
        Each node's chance to be awake, its samples' noise, and whether its error counts in the MSE.
    sources, targets, delivered : ndarray of shape (links,)
        The ends of each of the system's links, and its chance to deliver. That is 0 if an end is down for good.
    is_exact : bool
        Whether it differs in nothing from the system.
    """

    up: Array
    basis: Array
    awake: Array
    noise_variance: Array
    counted: Array
    sources: Array
    targets: Array
    delivered: Array
    exchanges: int
    combines_first: bool
    drift: float
    is_exact: bool

    @classmethod
    def of(cls, system: System) -> "MeanNetwork":
        """Average a system of ATC or CTA over the faults of its last round."""
        links = system.links
        assert links is not None
        conditions = system.conditions(system.rounds, lasting=True)
        awake = conditions.awake
        up = np.flatnonzero(awake)
        place = np.maximum(np.cumsum(awake > 0) - 1, 0)
        working = working_nodes([spec for spec, _ in system.faults], links.sources)
        only_crashes = all(isinstance(spec.fault, Crash) for spec, _ in system.faults)
        is_steady = only_crashes and links.availability == 1 and len(links.weights) == 1
        gain, offset, variance = conditions.misread
        bias = abs2((gain - 1) * system.signal + offset)
        noise_variance = gain**2 * system.noise_variance + variance + _SAMPLES_AVERAGED * bias
        is_exact = is_steady and not StateLayout(system).out_of_band.any()
        if not (is_exact or noise_variance.any()):
            noise_variance = noise_variance + _LEAST_NOISE_VARIANCE
        return cls(
            up=up,
            basis=system.basis[up],
            awake=awake[up],
            noise_variance=noise_variance[up],
            counted=working.members(np.array([system.rounds]), len(awake))[0][up],
            sources=place[links.sources],
            targets=place[links.targets],
            delivered=conditions.delivered * links.availability * awake[links.sources] * awake[links.targets],
            exchanges=links.exchanges,
            combines_first=system.recursion == "cta",
            drift=system.drift,
            is_exact=is_exact,
        )

    def matrix(self, weights: Array) -> Array:
        """Build the mean combination matrix of one exchange, from each link's `weights`."""
        matrix = np.zeros((len(self.up), len(self.up)))
        np.add.at(matrix, (self.targets, self.sources), weights * self.delivered)
        return np.asarray(matrix + np.diag(1 - matrix.sum(axis=1)))

    def of_round(self, weights: Array) -> Array:
        """Build the mean combination matrix of all a round's exchanges."""
        return np.linalg.matrix_power(self.matrix(weights), self.exchanges)

    def by_link(self, by_entry: Array, weights: Array) -> Array:
        """Turn a derivative `by_entry` of the matrix `of_round` into that by each link's weight."""
        if self.exchanges > 1:
            transposed = self.matrix(weights).T
            term = by_entry
            for _ in range(self.exchanges - 1):  # Horner's scheme for Σ_k Wᵀ^k D Wᵀ^(K−1−k)
                term = term @ transposed
                by_entry = transposed @ by_entry + term
        return np.asarray(self.delivered * (by_entry[self.targets, self.sources] - by_entry.diagonal()[self.targets]))
