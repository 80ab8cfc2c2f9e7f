"""The means and the covariance of some readings with gaps, and the priors that can be made from them.

A covariance is held as a factor Z with C = Z Zᴴ and a diagonal, so nothing here is nodes × nodes on a large graph.
"""

import numpy as np

from netsim.arrays import Array, abs2
from netsim.priors.neighbours import Neighbours
from netsim.priors.prior import Prior

_FILLING_SHARES = (1.0, 0.5, 0.3, 0.3, 0.3, 0.3)  # the graph's, in each pass over the gaps
_FILLING_BANDWIDTH = 64
_FILLING_NUGGET = 0.05
_RANK = 300  # of the readings' own covariance, unless more is asked for
_EXACT_UP_TO = 800
_LEAST_RESIDUAL = 1e-6  # of a node's variance


class TrainingMoments:
    def __init__(self, readings: Array, numbers: Array, neighbours: Neighbours, widest: int) -> None:
        """`numbers` are the readings' places in the recording, which say which of them follow each other."""
        seen = ~np.isnan(readings)
        counts = seen.sum(axis=0)
        self._follows, self._widest = np.diff(numbers) == 1, widest
        own_mean = np.nansum(readings, axis=0) / np.maximum(counts, 1)
        self._variance = _variances(np.nansum(abs2(readings - own_mean), axis=0), counts, neighbours)
        self._mean = neighbours.borrow(own_mean, counts, self._variance)
        self._adopt(np.where(seen, readings, self._mean))
        shared = _mean_correlation(self._departures / np.sqrt(self._variance), seen)
        alike = np.column_stack([np.full(len(counts), shared**0.5), (1 - shared) ** 0.5 * neighbours.correlation])
        self._graph_factor = np.sqrt(self._variance)[:, None] * alike
        for share in () if seen.all() else _FILLING_SHARES:
            expected = self._prior(share, _FILLING_NUGGET * self._variance, _FILLING_BANDWIDTH)
            self._adopt(np.where(seen, readings, expected.krige(readings, np.arange(len(counts)))))
            self._mean = self._mean + self._departures.mean(axis=0)  # a node's gaps may fall in one season

    def _adopt(self, filled: Array) -> None:
        self._departures = filled - self._mean
        centred = self._departures - self._departures.mean(axis=0)
        vectors, variances = _leading(centred.T / (len(filled) - 1) ** 0.5, max(_RANK, self._widest))
        self._factor = vectors * np.sqrt(variances)

    def prior(self, graph_share: float, nugget: float) -> Prior:
        """From (1 − α) times the readings' covariance and α times the graph's. `nugget` is added to every residual
        variance, as a share of the nodes' mean variance."""
        return self._prior(graph_share, nugget * self._variance.mean(), self._widest)

    def _prior(self, share: float, nugget: Array | float, bandwidth: int) -> Prior:
        factor = np.hstack([(1 - share) ** 0.5 * self._factor, share**0.5 * self._graph_factor])
        basis, variance = _leading(factor, bandwidth)
        outside = np.maximum(self._variance - abs2(basis) @ variance, _LEAST_RESIDUAL * self._variance)
        return Prior(self._mean, basis, variance, self._memory(basis), outside + nugget, nugget=nugget)

    def _memory(self, basis: Array) -> Array:
        coefficients = self._departures @ basis.conj()
        before, after = coefficients[:-1][self._follows], coefficients[1:][self._follows]
        energy = (abs2(before) + abs2(after)).sum(axis=0) / 2
        return np.asarray(np.clip((after * before.conj()).sum(axis=0).real / (energy + 1e-300), -0.999, 0.999))


def _variances(squares: Array, counts: Array, neighbours: Neighbours) -> Array:
    """Borrowed as logarithms, whose scatter is about 2 over the degrees of freedom. None is zero."""
    freedom = np.maximum(counts - 1, 0) * (squares > 0)
    if not freedom.any():
        return np.full(len(counts), 1e-100)
    own = np.where(freedom > 0, squares, 1) / np.maximum(freedom, 1)
    borrowed = np.exp(neighbours.borrow(np.log(own), freedom, 2.0))
    return np.asarray(np.where((squares == 0) & (counts > 3), _LEAST_RESIDUAL * borrowed, borrowed))


def _mean_correlation(standardised: Array, seen: Array) -> float:
    """Over all pairs of nodes that have a value in the same reading."""
    counts = seen.sum(axis=1)
    products = abs2(standardised.sum(axis=1)).sum() - abs2(standardised).sum()
    return float(np.clip(products / max(1, counts @ (counts - 1)), 0.01, 0.99))


def _leading(factor: Array, count: int) -> tuple[Array, Array]:
    """The eigenvectors and eigenvalues of Z Zᴴ from the largest down, without those that are only rounding."""
    nodes, columns = factor.shape
    if min(nodes, columns) > max(_EXACT_UP_TO, 2 * count):  # within a random subspace that power iteration improves
        frame = factor @ np.random.default_rng(0).normal(size=(columns, count + 20))
        for _ in range(2):
            frame = factor @ (factor.conj().T @ np.linalg.qr(frame)[0])
        frame = np.linalg.qr(frame)[0]
        vectors, values = _exactly_leading(frame.conj().T @ factor, count)
        return frame @ vectors, values
    return _exactly_leading(factor, count)


def _exactly_leading(factor: Array, count: int) -> tuple[Array, Array]:
    """From the smaller of Z Zᴴ and Zᴴ Z."""
    tall = len(factor) > factor.shape[1]
    values, vectors = np.linalg.eigh(factor.conj().T @ factor if tall else factor @ factor.conj().T)
    kept = max(1, min(count, int((values > 1e-12 * values[-1]).sum())))
    values, vectors = np.maximum(values[::-1][:kept], 1e-200), vectors[:, ::-1][:, :kept]
    return np.ascontiguousarray(np.linalg.qr(factor @ vectors)[0] if tall else vectors), values
