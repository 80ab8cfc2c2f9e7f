"""The MSE and the mean-square rate of diffusion with their gradients, quickly enough for a search.

In the symbols of `atc.py`, both follow from the squared impulse responses, summed over the lags with a discount ρ:

    K_ij(ρ) = Σ_k |u_iᴴ (𝓑ᵏ 𝒲)_ij u_j|² / ρᵏ⁺¹

The steady state takes K(1). The mean-square rate is the ρ at which K(ρ) diag(μ²p(1−p)) has the spectral radius 1.

For two eigenvalues of 𝓑, the sum is 1 / (ρ − λλ'). That is interpolated by some 20 fractions 1 / (z − λ), as in the ADI
method for Lyapunov equations. Each fraction's part of the response is one small system, with M = ((z − W)⁻¹ W) ∘ U Uᴴ:

    H(z) = M (I + diag(μp) M)⁻¹

So no matrix has N F rows. The error is about 10⁻⁵ if the eigenvalues are near the real axis, as they are with symmetric
weights. On a directed network it may be far larger.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy

from netsim.arrays import Array, abs2
from netsim.theory.mean_network import MeanNetwork
from netsim.theory.mixing import Mixing, Resolvents, mean_modes

_SHIFT_SPACING = 0.75  # in the logarithm. The error falls as exp(−π² / this)
_WORST_RATE = 4.0  # beyond the mean's; an error that grows faster has no useful gradient


class SensorGradient(NamedTuple):
    """The derivatives of one figure by what the sensors do, and by the combination matrix.

    A sensor enters through its mean gain μp, and through μ²p and μ²p², which set its variance.
    """

    by_mean: Array
    by_square: Array
    by_squared_mean: Array
    by_entry: Any = 0.0  # of shape (nodes, nodes), or 0 if it was not asked for

    def by_probability(self, probability: Array, step: Array) -> Array:
        return np.asarray(step * (self.by_mean + step * (self.by_square + 2 * probability * self.by_squared_mean)))

    def by_step(self, probability: Array, step: Array) -> Array:
        variance = self.by_square + probability * self.by_squared_mean
        return np.asarray(probability * (self.by_mean + 2 * step * variance))


def _combined(matrix: Array, arrays: Array) -> Array:
    """Multiply a real `matrix` into the first axis of `arrays`, without making it complex."""
    flat = np.ascontiguousarray(arrays).reshape(len(arrays), -1)
    return np.asarray((matrix @ flat.view(float)).view(flat.dtype).reshape(arrays.shape))


class _Responses:
    """The impulse responses from the sensors to some `rows` of nodes, as parts at a few points t of the spectrum.

    The points lie within ±`radius`, and the shifts z outside it. Both crowd toward its ends, where the ratio
    (radius − t) / (radius + t) has the values of `spread`. A drift adds an input for each coefficient.
    """

    def __init__(
        self,
        basis: Array,
        mixing: Mixing,
        sensors: Array,
        mean_gain: Array,
        rows: Array,
        radius: float,
        spread: Array,
        with_drift: bool = False,
    ) -> None:
        spread = np.where(np.abs(spread - 1) < 0.05, 1.05, spread)  # at 1, the shift would be infinite
        points, shifts = radius * (1 - spread) / (1 + spread), radius * (1 + spread) / (1 - spread)
        self.products = np.outer(points, points)
        # It takes the fractions 1 / (z − λ) to the functions that are 1 at one point, and 0 at the others.
        self._cardinal = np.linalg.inv((shifts - points) / (shifts - points[:, None])).T * (shifts - points)
        self._shifts, self._mean_gain = shifts[:, None, None], mean_gain
        self._own = np.searchsorted(rows, sensors)
        self._overlap = basis[rows] @ basis[sensors].conj().T
        self._resolvents = Resolvents(mixing, shifts, rows, sensors)

        mixed = self._shifts * self._resolvents.blocks()
        mixed[:, self._own, np.arange(len(sensors))] -= 1  # (z − W)⁻¹ W
        open_loop = mixed * self._overlap
        self._closed = open_loop @ np.linalg.inv(np.eye(len(sensors)) + mean_gain[:, None] * open_loop[:, self._own])
        if with_drift:
            of_drift = (basis[rows] - self._closed @ (mean_gain[:, None] * basis[sensors])) / (self._shifts - 1)
            self._closed = np.concatenate([self._closed, of_drift], axis=2)
        self._parts = _combined(self._cardinal, self._closed)

    def summed(self, kernel: Array) -> tuple[Array, Array]:
        """Compute K, where `kernel` is 1 / (ρ − `products`). Also returns half its gradient by the parts."""
        weighted = _combined(kernel, self._parts)
        return np.einsum("rij,rij->ij", self._parts.conj(), weighted).real, weighted

    def backward(self, by_parts: Array, with_weights: bool) -> tuple[Array, Array | float]:
        """Turn a gradient by the parts into that by the mean gains and, if asked, by each entry of W."""
        count = len(self._own)
        by_closed = _combined(self._cardinal.T, by_parts)
        own_rows = self._closed[:, self._own].conj()
        returned = self._closed[:, :, :count].conj().swapaxes(1, 2) @ by_closed
        by_mean = -np.einsum("rjc,rjc->j", returned, own_rows).real
        if not with_weights:
            return by_mean, 0.0
        by_closed[:, self._own] -= self._mean_gain[:, None] * returned
        by_open_loop = by_closed[:, :, :count] - by_closed @ own_rows.swapaxes(1, 2) * self._mean_gain
        return by_mean, self._resolvents.by_entry(self._shifts * (by_open_loop * self._overlap.conj()).real)


def _spread(low: float, high: float) -> Array:
    return np.geomspace(low, high, math.ceil(math.log(high / low) / _SHIFT_SPACING) + 1)


class ResolventTheory:
    """The steady state and the mean-square rate of a `MeanNetwork`.

    Parameters
    ----------
    mixing : Mixing
        The network's combination matrix for a whole round.
    sensors, probability, step : ndarray of shape (sensors,)
        The nodes that sample or might, in ascending order, with p_j and μ_j. The work grows with their number.
    speed : float
        The usual size of 1 − the rate.
    softness : float
        As a share of `speed`: how far `rate` may lie above the true one, so that it is smooth where modes tie.
    start : list of ndarray, optional
        `modes.subspaces` of a similar design.

    Attributes
    ----------
    mean_rate, rate : float
        The factor by which the mean error's energy shrinks in a round, and a close upper bound on that factor for the
        mean-square error.
    mse : float
        Infinite unless `rate` is below 1.
    """

    def __init__(
        self,
        network: MeanNetwork,
        mixing: Mixing,
        sensors: Array,
        probability: Array,
        step: Array,
        speed: float,
        softness: float,
        start: list[Array] | None = None,
    ) -> None:
        self._network, self._mixing, self._sensors = network, mixing, sensors
        self._probability, self._step = probability, step
        self._mean_gain = step * probability
        self._feedback = step**2 * probability * (1 - probability)
        self._margin = softness * speed
        self.modes = mean_modes(mixing, network.basis, sensors, self._mean_gain, speed, start)
        self.mean_rate = float(abs2(self.modes.values).max())
        responses = partial(_Responses, network.basis, mixing, sensors, self._mean_gain)
        radius = math.sqrt(self.mean_rate + self._margin / 2)
        self._slow = responses(sensors, radius, _spread(self._margin / 20, 4 / speed))
        self.rate = self._find_rate()
        self.mse = math.inf
        if self.rate < 1:
            spread = _spread(speed / 16, 8 / speed)
            self._lasting = responses(np.arange(len(network.up)), 1.0, spread, with_drift=bool(network.drift))
            self.mse = self._find_mse()

    def _barriers(self, rate: float) -> Array:
        return np.asarray((self._margin / (rate - abs2(self.modes.values))) ** 2)

    def _excess(self, log_distance: float) -> float:
        """Give a number that is positive if the rate lies further above the mean's than exp(`log_distance`)."""
        rate = self.mean_rate + math.exp(log_distance)
        loop = self._slow.summed(1 / (rate - self._slow.products))[0] * self._feedback
        amplified = np.linalg.solve(np.eye(len(loop)) - loop, np.ones(len(loop)))
        return float(1 - (self._barriers(rate).sum() * amplified.mean()) ** -0.5) if amplified.min() > 0 else 1.0

    def _find_rate(self) -> float:
        """Find the ρ at which the loop's amplification, times a barrier at each mean mode, is 1.

        The barrier keeps ρ above the mean's rate even where no sample is random, and rounds off the ties.
        """
        low, high = math.log(0.9 * self._margin), math.log(_WORST_RATE)
        self._has_rate_gradient = self._excess(low) > 0 > self._excess(high)
        if not self._has_rate_gradient:
            return self.mean_rate + _WORST_RATE
        # SciPy ties its function into a reference cycle. A bound method would keep this theory's large arrays alive.
        root = scipy.optimize.brentq(lambda at, theory: theory._excess(at), low, high, args=(self,), xtol=1e-10)
        return self.mean_rate + math.exp(root)

    def _find_mse(self) -> float:
        """Solve for each node's error just before it samples, and from that for the MSE."""
        network, sensors, count = self._network, self._sensors, len(self._sensors)
        self._steady, self._weighted = self._lasting.summed(1 / (1 - self._lasting.products))
        from_drift = network.drift**2 * self._steady[:, count:].sum(axis=1)
        summed = self._steady[:, :count]
        noise = self._step**2 * self._probability * network.noise_variance[sensors]
        self._steady_loop = np.eye(count) - self._feedback[:, None] * summed[sensors]
        self._variance = np.linalg.solve(self._steady_loop, noise + self._feedback * from_drift[sensors])
        self._before = summed @ self._variance + from_drift
        norms = abs2(network.basis).sum(axis=1)
        self._share = network.counted.astype(float)  # of that error, in the MSE
        if not network.combines_first:
            return float(self._share @ (self._before - network.drift**2 * norms))
        # CTA is measured after the node's own update, which ATC would go on to combine.
        gain = self._step * norms[sensors]
        self._share[sensors] *= 1 + self._probability * gain * (gain - 2)
        return float(self._share @ self._before + network.counted[sensors] @ (noise * norms[sensors] ** 2))

    def _mse_gradient(self, with_weights: bool) -> SensorGradient:
        network, sensors, count = self._network, self._sensors, len(self._sensors)
        by_variance = np.linalg.solve(self._steady_loop.T, self._share @ self._steady[:, :count])
        by_before = self._share.copy()
        by_before[sensors] += self._feedback * by_variance
        inputs = np.append(self._variance, np.full(self._steady.shape[1] - count, network.drift**2))
        by_mean, by_entry = self._lasting.backward(2 * np.outer(by_before, inputs) * self._weighted, with_weights)
        before, noise = self._before[sensors], network.noise_variance[sensors]
        by_square = by_variance * (before + noise)
        if network.combines_first:
            norms = network.counted[sensors] * abs2(network.basis[sensors]).sum(axis=1)
            by_mean -= 2 * norms * before
            by_square += norms**2 * (before + noise)
        return SensorGradient(by_mean, by_square, -by_variance * before, by_entry)

    def _rate_gradient(self, with_weights: bool) -> SensorGradient:
        """Differentiate the root of `_find_rate`, by the implicit function theorem."""
        kernel = 1 / (self.rate - self._slow.products)
        summed, weighted = self._slow.summed(kernel)
        loop = np.eye(len(summed)) - summed * self._feedback
        right = np.linalg.solve(loop, np.ones(len(loop)))
        left = np.linalg.solve(loop.T, np.ones(len(loop))) / right.sum()
        barriers = self._barriers(self.rate)
        by_mode = 2 * barriers / (self.rate - abs2(self.modes.values)) / barriers.sum()
        slope = by_mode.sum() + left @ self._slow.summed(kernel**2)[0] @ (self._feedback * right)
        left, by_mode = left / slope, by_mode / slope

        by_mean, by_entry = self._slow.backward(2 * np.outer(left, self._feedback * right) * weighted, with_weights)
        by_mean += self.modes.by_mean_gain(by_mode, self._network.basis[self._sensors], self._sensors, self._mixing)
        by_feedback = (left @ summed) * right
        by_entry = by_entry + self.modes.by_weight(by_mode) if with_weights else 0.0
        return SensorGradient(by_mean, by_feedback, -by_feedback, by_entry)

    def gradient(self, by_mse: float, by_rate: float, with_weights: bool) -> SensorGradient:
        """Differentiate `by_mse` · `mse` + `by_rate` · `rate`. An infinite MSE adds nothing."""
        total: list[Any] = [
            *np.zeros((3, len(self._sensors))),
            np.zeros_like(self._mixing.matrix) if with_weights else 0.0,
        ]
        for factor, gradient in (
            (by_mse * math.isfinite(self.mse), self._mse_gradient),
            (by_rate * self._has_rate_gradient, self._rate_gradient),
        ):
            if factor:
                total = [so_far + factor * part for so_far, part in zip(total, gradient(with_weights), strict=True)]
        return SensorGradient(*total)
