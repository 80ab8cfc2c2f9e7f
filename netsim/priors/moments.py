"""Estimating the mean and covariance of readings with gaps, and building priors from them.

A covariance is held as a factor Z with C = Z Zᴴ and a diagonal, so nothing here is nodes × nodes on a large graph.
"""

import numpy as np

from netsim.arrays import Array, abs2
from netsim.priors.neighbours import Neighbours
from netsim.priors.prior import Prior

_FILLING_SHARES = (1.0, 0.5, 0.3, 0.3, 0.3, 0.3)  # the graph's share of the covariance, in each pass of imputation
_FILLING_BANDWIDTH = 64
_FILLING_NUGGET = 0.05
_RANK = 300  # of the readings' own covariance, unless more is asked for
_EXACT_UP_TO = 800  # a factor with more rows and columns than this may be decomposed by a randomised method
_OVERSAMPLING = 20  # extra vectors in that method's subspace
_POWER_ITERATIONS = 2
_LEAST_RESIDUAL = 1e-6  # as a share of a node's variance
_LARGEST_MEMORY = 0.999  # keeps the AR(1) model stationary
_LOG_VARIANCE_SCATTER = 2.0  # the variance of a sample variance's logarithm is about this over the degrees of freedom


class TrainingMoments:
    """The mean and covariance of some training readings. Gaps are imputed by several passes of kriging.

    Parameters
    ----------
    readings : ndarray of shape (readings, nodes)
        NaN in a gap.
    indices : ndarray of int, of shape (readings,)
        Each reading's index in the recording, which shows which of them are consecutive.
    max_bandwidth : int
        The bandwidth of the priors that `prior` builds, if the covariance has that rank.
    """

    def __init__(self, readings: Array, indices: Array, neighbours: Neighbours, max_bandwidth: int) -> None:
        seen = ~np.isnan(readings)
        counts = seen.sum(axis=0)
        self._consecutive = np.diff(indices) == 1
        self._max_bandwidth = max_bandwidth
        own_mean = np.nansum(readings, axis=0) / np.maximum(counts, 1)
        self._variance = _variances(np.nansum(abs2(readings - own_mean), axis=0), counts, neighbours)
        self._mean = neighbours.shrink(own_mean, counts, self._variance)
        self._fit_covariance(np.where(seen, readings, self._mean))
        # The graph's correlation has one term that all the nodes share, and one that falls with distance.
        shared = _mean_correlation(self._deviations / np.sqrt(self._variance), seen)
        correlation = np.column_stack([np.full(len(counts), shared**0.5), (1 - shared) ** 0.5 * neighbours.correlation])
        self._graph_factor = np.sqrt(self._variance)[:, None] * correlation
        if not seen.all():
            self._impute(readings, seen)

    def _impute(self, readings: Array, seen: Array) -> None:
        """Repeatedly fill the gaps in `readings` (where not `seen`) by kriging, and refit the mean and covariance."""
        for share in _FILLING_SHARES:
            prior = self._prior(share, _FILLING_NUGGET * self._variance, _FILLING_BANDWIDTH)
            self._fit_covariance(np.where(seen, readings, prior.krige(readings, np.arange(readings.shape[1]))))
            self._mean = self._mean + self._deviations.mean(axis=0)  # a node's gaps may fall in one season

    def _fit_covariance(self, filled: Array) -> None:
        """Store the gap-free readings `filled` less the mean, and a factor Z of their covariance Z Zᴴ."""
        self._deviations = filled - self._mean
        centred = self._deviations - self._deviations.mean(axis=0)
        vectors, variances = _leading(centred.T / (len(filled) - 1) ** 0.5, max(_RANK, self._max_bandwidth))
        self._factor = vectors * np.sqrt(variances)

    def prior(self, graph_share: float, nugget: float) -> Prior:
        """Build a prior from the sample covariance, shrunk toward the graph's.

        Parameters
        ----------
        graph_share : float
            α: the covariance is (1 − α) times the readings' plus α times the graph's.
        nugget : float
            What is added to every residual variance, as a share of the nodes' mean variance.
        """
        return self._prior(graph_share, nugget * self._variance.mean(), self._max_bandwidth)

    def _prior(self, share: float, nugget: Array | float, bandwidth: int) -> Prior:
        """Build a prior of at most `bandwidth` basis vectors, giving the graph's covariance the weight `share`.

        `nugget` is added to each residual variance. Here it is itself a variance, whereas `prior` takes a share of one.
        """
        factor = np.hstack([(1 - share) ** 0.5 * self._factor, share**0.5 * self._graph_factor])
        basis, variance = _leading(factor, bandwidth)
        outside = np.maximum(self._variance - abs2(basis) @ variance, _LEAST_RESIDUAL * self._variance)
        return Prior(self._mean, basis, variance, self._memory(basis), outside + nugget, nugget=nugget)

    def _memory(self, basis: Array) -> Array:
        """Estimate each coefficient's lag-one autocorrelation, over the pairs of consecutive readings."""
        return lag_one_correlation(self._deviations @ basis.conj(), self._consecutive)


def lag_one_correlation(coefficients: Array, consecutive: Array) -> Array:
    """Estimate each column's correlation with itself one row later, over the rows that the mask `consecutive` marks."""
    before = coefficients[:-1][consecutive]
    after = coefficients[1:][consecutive]
    energy = (abs2(before) + abs2(after)).sum(axis=0) / 2
    correlation = (after * before.conj()).sum(axis=0).real / (energy + 1e-300)
    return np.asarray(np.clip(correlation, -_LARGEST_MEMORY, _LARGEST_MEMORY))


def _variances(squares: Array, counts: Array, neighbours: Neighbours) -> Array:
    """Estimate each node's variance from `squares`, the sum of the squared deviations of its `counts` values.

    With few values, it is shrunk toward the neighbours' on a log scale. No result is zero: a node that has more than
    three values, all equal, gets a millionth of its neighbours' variance.
    """
    freedom = np.where(squares > 0, np.maximum(counts - 1, 0), 0)
    if not freedom.any():
        return np.full(len(counts), 1e-100)
    own = np.where(freedom > 0, squares, 1) / np.maximum(freedom, 1)
    shrunk = np.exp(neighbours.shrink(np.log(own), freedom, _LOG_VARIANCE_SCATTER))
    return np.asarray(np.where((squares == 0) & (counts > 3), _LEAST_RESIDUAL * shrunk, shrunk))


def _mean_correlation(standardised: Array, seen: Array) -> float:
    """Estimate the average correlation between two different nodes, clipped to the range 0.01 to 0.99.

    `standardised` holds the (readings, nodes) deviations from the mean, in standard deviations. It is 0 in the gaps,
    where the mask `seen` is False.
    """
    counts = seen.sum(axis=1)
    products = abs2(standardised.sum(axis=1)).sum() - abs2(standardised).sum()
    return float(np.clip(products / max(1, counts @ (counts - 1)), 0.01, 0.99))


def _leading(factor: Array, count: int) -> tuple[Array, Array]:
    """Return up to `count` leading eigenvectors, as columns, and eigenvalues of Z Zᴴ, where Z is `factor`.

    Eigenvalues at the level of rounding error are left out. For a large Z the result is a randomised approximation.
    """
    nodes, columns = factor.shape
    if min(nodes, columns) > max(_EXACT_UP_TO, 2 * count):  # randomised subspace iteration
        subspace = factor @ np.random.default_rng(0).normal(size=(columns, count + _OVERSAMPLING))
        for _ in range(_POWER_ITERATIONS):
            subspace = factor @ (factor.conj().T @ np.linalg.qr(subspace)[0])
        subspace = np.linalg.qr(subspace)[0]
        vectors, values = _exactly_leading(subspace.conj().T @ factor, count)
        return subspace @ vectors, values
    return _exactly_leading(factor, count)


def _exactly_leading(factor: Array, count: int) -> tuple[Array, Array]:
    """Return up to `count` leading eigenvectors and eigenvalues of Z Zᴴ, where Z is `factor`, without approximation.

    The smaller of Z Zᴴ and Zᴴ Z is decomposed in full. Eigenvalues at the level of rounding error are left out.
    """
    tall = len(factor) > factor.shape[1]
    values, vectors = np.linalg.eigh(factor.conj().T @ factor if tall else factor @ factor.conj().T)
    kept = max(1, min(count, int((values > 1e-12 * values[-1]).sum())))
    values = np.maximum(values[::-1][:kept], 1e-200)
    vectors = vectors[:, ::-1][:, :kept]
    return np.ascontiguousarray(np.linalg.qr(factor @ vectors)[0] if tall else vectors), values
