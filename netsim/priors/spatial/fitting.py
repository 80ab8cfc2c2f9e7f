"""Fitting a kernel to the readings at some places.

Several families are fitted, each by restricted likelihood and by the error of leaving each place out. The result
averages those whose errors cannot be told from the best one's, as a choice among them would be mostly luck.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from netsim.arrays import Array
from netsim.priors.spatial.kernels import (
    Correlation,
    DistanceCorrelation,
    FlowCorrelation,
    GraphCorrelation,
    Kernel,
    Sites,
)
from netsim.priors.spatial.kriging import Kriging

_MOST_FITTED = 250  # places on which the parameters are fitted. All of them judge the result
_MOST_EDGES_FITTED = 800  # a flow shows its balance only where several of the edges meet
_MOST_ITERATIONS = 30
_PLACES_PER_PARAMETER = 3  # that a family needs, beyond the first
_VALUES_PER_PARAMETER = 8  # the same, which matters for a single reading
_LEAST_WEIGHT = 0.05  # in the average; a fit with less is left out
_MOST_ATTRIBUTES = 3
_LEAST_T = 3.0  # an attribute's coefficient, in its standard errors
_LEAST_GAIN = 0.9  # the share of the squared error that may be left with a further attribute


class Parameter(NamedTuple):
    """Where the search for one parameter starts, and its bounds."""

    start: float
    low: float
    high: float


class Family(NamedTuple):
    """A kind of correlation: `build` makes one from values for its `parameters`."""

    build: Callable[..., Correlation]
    parameters: tuple[Parameter, ...]


_LOG_NUGGET = Parameter(-3, -16, 3)  # as a share of the correlated variance
_LOG_LENGTH = Parameter(0, -5, 3)
_EXPONENT = Parameter(1, 0.2, 2)
_ANISOTROPY = (Parameter(0, -1.5, 1.5), Parameter(0, -3, 3))

EXPONENTIAL = Family(lambda length: DistanceCorrelation("power", np.exp(length)), (_LOG_LENGTH,))
DISTANCE_FAMILIES = (
    EXPONENTIAL,
    Family(lambda length, *rest: DistanceCorrelation("power", np.exp(length), *rest), (_LOG_LENGTH, _EXPONENT)),
    Family(
        lambda length, *rest: DistanceCorrelation("power", np.exp(length), *rest),
        (_LOG_LENGTH, _EXPONENT, *_ANISOTROPY),
    ),
    Family(
        lambda length, *rest: DistanceCorrelation("matern", np.exp(length), 2.0, *rest), (_LOG_LENGTH, *_ANISOTROPY)
    ),
)


def graph_families(eigenvalues: Array) -> tuple[Family, ...]:
    """List the families of kernels over a graph with a mean degree of 1, whose Laplacian has these `eigenvalues`."""
    log_kappa = Parameter(-2, -9, 3)
    return (
        Family(lambda kappa: GraphCorrelation(eigenvalues, np.exp(kappa), 1.0), (log_kappa,)),
        Family(lambda kappa, nu: GraphCorrelation(eigenvalues, np.exp(kappa), nu), (log_kappa, Parameter(2, 0.3, 6))),
    )


def flow_families(eigenvalues: Array) -> tuple[Family, ...]:
    """List the families of kernels for flows whose edge Laplacian has these `eigenvalues`."""
    parameters = (Parameter(-3, -9, 3), Parameter(2, -5, 9))
    return (Family(lambda kappa, cycles: FlowCorrelation(eigenvalues, np.exp(kappa), np.exp(cycles)), parameters),)


def contrast_moments(sites: Sites, readings: Array, standardised: bool = False) -> Array:
    """Compute the second moments of the places' departures from each reading's mean, of shape (places, places).

    They come from the mean squared difference of each pair of places, over the readings that have both. So a gap does
    not shift a reading's mean. With `standardised`, each reading is first scaled to a spread of 1. Flows have no
    common mean, so theirs are the plain second moments.
    """
    readings = readings[(~np.isnan(readings)).sum(axis=1) > 1]
    seen = (~np.isnan(readings)).astype(float)
    values = np.nan_to_num(readings - (0 if sites.are_edges else np.nanmean(readings, axis=1, keepdims=True)))
    if standardised:
        values /= np.maximum(np.sqrt((values**2).sum(axis=1) / seen.sum(axis=1)), 1e-300)[:, None]
    if sites.are_edges:  # a gap counts as no flow, which keeps the matrix positive
        counts = np.sqrt(seen.sum(axis=0).clip(1))
        return np.asarray(values.T @ values / np.outer(counts, counts))
    pairs = seen.T @ seen
    squares = (values**2).T @ seen
    variogram = (squares + squares.T - 2 * values.T @ values) / np.maximum(pairs, 1) / 2
    variogram[pairs == 0] = variogram[pairs > 0].mean() if pairs.any() else 0
    np.fill_diagonal(variogram, 0)
    centred = variogram - variogram.mean(axis=0)
    moments = centred.mean(axis=1, keepdims=True) - centred
    if seen.all():
        return np.asarray(moments)
    values, vectors = np.linalg.eigh(moments)  # pairs with different readings need not fit together
    return np.asarray((vectors * values.clip(0)) @ vectors.T)


def left_out_errors(precision: Array, moments: Array) -> Array:
    """Compute each place's mean squared error when it is kriged from the others, given `contrast_moments`."""
    return np.asarray(((precision @ moments) * precision).sum(axis=1).clip(0) / np.diag(precision) ** 2)


def _restricted_likelihood(kriging: Kriging, moments: Array) -> float:
    """Compute −2 log of the restricted likelihood for each place, with the kernel's variance at its best."""
    return kriging.log_determinant / (len(moments) - 1) + float(np.log((kriging.precision * moments).sum() + 1e-300))


def _log_left_out_error(kriging: Kriging, moments: Array) -> float:
    return float(np.log(left_out_errors(kriging.precision, moments).mean() + 1e-300))


def _fitted(family: Family, sites: Sites, moments: Array, cost: Callable[[Kriging, Array], float]) -> Kernel:
    """Find the kernel of `family`, with a correlated variance of 1, that has the least `cost`."""
    some = np.sort(
        np.random.default_rng(0).permutation(len(sites))[: _MOST_EDGES_FITTED if sites.are_edges else _MOST_FITTED]
    )
    sites, moments = sites[some], moments[np.ix_(some, some)]
    moments = moments / (np.trace(moments) / len(some) or 1.0)  # or else where the search stops depends on the unit
    starts, *bounds = zip(_LOG_NUGGET, *family.parameters, strict=True)

    def kernel(values: Array) -> Kernel:
        return Kernel(((1.0, family.build(*values[1:].tolist())),), float(np.exp(values[0])))

    found = scipy.optimize.minimize(
        lambda values: cost(Kriging(kernel(values), sites), moments),
        starts,
        method="L-BFGS-B",
        bounds=list(zip(*bounds, strict=True)),
        options={"maxiter": _MOST_ITERATIONS, "eps": 1e-5, "ftol": 1e-6},
    )
    return kernel(found.x)


def calibrated(kernel: Kernel, sites: Sites, moments: Array) -> tuple[Kernel, Array]:
    """Scale `kernel` to the errors that it makes when each place is left out. Return it, and those squared errors."""
    precision = Kriging(kernel, sites).precision
    errors = left_out_errors(precision, moments)
    return kernel.times(max(float((errors * np.diag(precision)).mean()), 1e-100)), errors


def fit_by_likelihood(family: Family, sites: Sites, readings: Array) -> Kernel:
    """Fit one kernel for all of `readings` (readings, places), of which each has its own mean and scale."""
    return _fitted(family, sites, contrast_moments(sites, readings, standardised=True), _restricted_likelihood)


def fit_kernel(families: Sequence[Family], sites: Sites, readings: Array) -> Kernel:
    """Fit a kernel to readings, as an average of the fits that do best when each place is left out.

    Parameters
    ----------
    families : sequence of Family
        The simplest first. One with many parameters is passed over if the places are few.
    sites : Sites
        At least three.
    readings : ndarray of shape (readings, places)
        NaN in a gap.

    Returns
    -------
    Kernel
        Its variances are those of the errors that it made.
    """
    moments = contrast_moments(sites, readings)
    standardised = contrast_moments(sites, readings, standardised=True)
    affordable = min(len(sites) // _PLACES_PER_PARAMETER, readings.size // _VALUES_PER_PARAMETER) - 1
    most_parameters = max(affordable, len(families[0].parameters))
    fits = [
        calibrated(_fitted(family, sites, target, cost), sites, moments)
        for family in families
        if len(family.parameters) <= most_parameters
        for target, cost in ((standardised, _restricted_likelihood), (moments, _log_left_out_error))
    ]
    errors = np.array([each for _, each in fits])
    excess = errors - errors[errors.mean(axis=1).argmin()]
    standard_errors = excess.std(axis=1) / np.sqrt(len(sites)) + 1e-6 * errors.mean() + 1e-300
    weights = np.exp(-((excess.mean(axis=1) / standard_errors) ** 2) / 2)
    weights[weights < _LEAST_WEIGHT * weights.sum()] = 0
    order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
    parts = [fits[index][0].times(weights[index] / weights.sum()) for index in order]
    return Kernel(tuple(part.terms[0] for part in parts), sum(part.nugget for part in parts))


def fit_trend(family: Family, sites: Sites, values: Array) -> Array:
    """Find which of the places' attributes explain `values`, one for each place, and return their coefficients.

    Attributes are added one at a time, up to three. Each must stand three standard errors clear of 0, and lower the
    squared error of leaving a place out by a tenth. The coefficients of all the others are 0.
    """
    coefficients = np.zeros(sites.attributes.shape[1])
    chosen: list[int] = []
    for _ in range(min(_MOST_ATTRIBUTES, len(coefficients), len(sites) // _PLACES_PER_PARAMETER - 1)):
        kernel = fit_by_likelihood(family, sites, (values - sites.attributes @ coefficients)[None])
        precision = Kriging(kernel, sites).precision
        best = _LEAST_GAIN * _regression(precision, sites.attributes[:, chosen], values).error
        found = None
        for attribute in np.setdiff1d(np.flatnonzero(np.ptp(sites.attributes, axis=0)), chosen).tolist():
            tried = _regression(precision, sites.attributes[:, [*chosen, attribute]], values)
            if tried.error < best and abs(tried.coefficients[-1]) > _LEAST_T * tried.standard_errors[-1]:
                best, found = tried.error, (attribute, tried.coefficients)
        if found is None:
            break
        chosen.append(found[0])
        coefficients[chosen] = found[1]
    return coefficients


class _Regression(NamedTuple):
    coefficients: Array
    standard_errors: Array
    error: float  # the mean squared error of leaving each place out


def _regression(precision: Array, attributes: Array, values: Array) -> _Regression:
    """Regress `values` on `attributes` by generalised least squares, with kriging's `precision`."""
    weighted = precision @ attributes
    covariance = np.linalg.pinv(attributes.T @ weighted, hermitian=True)
    remaining = precision - weighted @ covariance @ weighted.T
    variance = max(values @ remaining @ values, 0) / (len(values) - 1 - attributes.shape[1])
    # An attribute that only one place has cannot be learnt when that place is left out.
    is_defined = (np.diag(remaining) > 1e-6 * np.diag(precision)).all()
    error = float(np.mean((remaining @ values / np.diag(remaining)) ** 2)) if is_defined else np.inf
    return _Regression(covariance @ weighted.T @ values, np.sqrt(variance * np.diag(covariance).clip(0)), error)
