"""How large a kernel prior's errors will be with a given set of sensors, beside those of the plain alternatives.

A node with a history is judged on held-back training readings. The other nodes have nothing to be judged on, so each
sensor is left out in turn, history and all, and stands in for them.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.metrics.bands import LEVEL, band_factor
from netsim.priors.calibration import node_scales
from netsim.priors.left_out import LeaveOneOut, Monitor, check_scales, size_after
from netsim.priors.prior import Prior
from netsim.priors.spatial.fitting import EXPONENTIAL, fit_by_likelihood
from netsim.priors.spatial.history import HeldBack, estimated
from netsim.priors.spatial.kernels import Sites
from netsim.priors.spatial.kriging import Kriging, by_gap_pattern, inverse_distance_weights, weighted_means
from netsim.priors.spatial.learning import KernelPrior
from netsim.priors.validation import thinned

_MOST_READINGS = 1000  # on which the sensors are left out
_KERNEL_PARAMETERS = 4  # about so many are fitted, with the choice among the families
_MOST_WORK = 2e10  # multiplications for the plain alternatives, past which only some readings are scored


class Alternatives(NamedTuple):
    """The RMSE of the plain ways to estimate a place without a history. Those that need positions may be None."""

    mean: float | None
    inverse_distance: float | None
    kriging: float | None


@dataclass(frozen=True)
class KernelErrors:
    """What to expect of a kernel prior.

    Attributes
    ----------
    squared_error, plain_squared_error : ndarray of shape (nodes,)
        The mean squared error to expect at each node without a sensor: of the estimates, and of the plain mean.
    band_scale : ndarray of shape (nodes,)
        The factor on the filter's variance with which each node's bands should hold 90% of the time.
    new_band_scale : float
        That factor at a place without a history.
    left_out_rmse : float
        The RMSE at a sensor that is left out.
    alternatives : Alternatives
        The same for the plain alternatives.
    left_out_by_node : ndarray of shape (nodes,)
        Each node's share of the squared errors of leaving the sensors out.
    band_over_rmse : float
        How wide the bands are at a place without a history, as a share of what the RMSE would make them. It is far
        below 1 if a few errors make up most of the RMSE.
    """

    squared_error: Array
    plain_squared_error: Array
    band_scale: Array
    new_band_scale: float
    monitor: Monitor
    left_out_rmse: float
    alternatives: Alternatives
    left_out_by_node: Array
    band_over_rmse: float


def _rmse(errors: Array) -> float | None:
    return float(np.sqrt(np.nanmean(errors**2))) if not np.isnan(errors).all() else None


def _kernel_check(fit: KernelPrior) -> LeaveOneOut:
    """Make the check that predicts each observed node, but for twins, as if it had no history."""
    field = fit.field
    nodes = fit.observed[fit.is_apart]
    check = LeaveOneOut.of(fit.prior.mean[nodes], np.eye(len(nodes)))
    check = replace(check, precision=Kriging(field.kernel, fit.sites[nodes]).precision)
    if not fit.history:
        return check
    precision = Kriging(field.mean.kernel, fit.sites[nodes]).precision
    offset = precision @ field.mean.values[fit.is_apart] / np.diag(precision)
    return replace(check, offset=offset, offset_variance=1 / np.diag(precision))


def _akaike_factor(fit: KernelPrior) -> float:
    """Give the factor by which new squared errors exceed those of the values that the kernel was fitted to.

    It is Akaike's (n + p) / (n − p), for n values and p parameters, and so matters only for a few readings.
    """
    values = np.count_nonzero(~np.isnan(fit.training[:, fit.is_apart]))
    parameters = min(_KERNEL_PARAMETERS + 2 * np.count_nonzero(fit.field.mean.trend), values / 2)
    return float((values + parameters) / (values - parameters))


def _at_sensors(check: LeaveOneOut, fit: KernelPrior, sensors: Array) -> LeaveOneOut:
    """Restrict the `_kernel_check` to `sensors`. A sensor that is not among its nodes is not checked."""
    is_observed = np.isin(sensors, fit.observed[fit.is_apart])
    places = np.searchsorted(fit.observed[fit.is_apart], sensors[is_observed])

    def spread(values: Array, elsewhere: float) -> Array:
        at_sensors = np.full(len(sensors), elsewhere, float)
        at_sensors[is_observed] = values[places]
        return at_sensors

    precision = np.eye(len(sensors))
    if len(places):
        precision[np.ix_(is_observed, is_observed)] = Kriging(
            fit.field.kernel, fit.sites[sensors[is_observed]]
        ).precision
    return LeaveOneOut(
        precision,
        fit.prior.mean[sensors],
        spread(check.offset, 0),
        spread(check.offset_variance, 0),
        spread(check.scale, np.nan),
    )


def _scaled_to(check: LeaveOneOut, readings: Array) -> LeaveOneOut:
    """Scale `check` so that its squared errors on `readings` are on average as large as its variances."""
    errors, variances = check.errors(readings)
    mean = np.nanmean(errors**2 / variances) if not np.isnan(errors).all() else 1.0
    return replace(check, scale=check.scale * max(mean, 1e-12))


def _band_scale(ratios: Array) -> float:
    """Find the factor on variances that follow the errors' size, with which bands hold 90% of these `ratios`.

    `ratios` are the squared errors over their variances, of shape (readings, sensors). A sensor must not help to set
    the size that it is judged by, so its own part is taken out of the reading's.
    """
    size = 1.0
    followed = []
    for reading in ratios[~np.isnan(ratios).all(axis=1)]:
        followed += [reading[node] / size_after(size, np.delete(reading, node)) for node in _some(reading)]
        size = size_after(size, reading)
    if not followed:
        return 1.0
    quantile = np.quantile(followed, min(1.0, LEVEL * (1 + 1 / len(followed))))  # as for a conformal interval
    return float(max(quantile / band_factor(False) ** 2, 1e-2))


def _some(reading: Array) -> Array:
    seen = np.flatnonzero(~np.isnan(reading))
    return seen[:: 1 + len(seen) // 200]


def _held_back(fit: KernelPrior, sensors: Array) -> tuple[HeldBack, Array, Array]:
    """Measure the errors of the nodes with a history on held-back readings.

    Returns the errors at the nodes that are not `sensors`, those of their means, and for each sensor its squared error
    over its variance when it is left out. Each has a column for every node with a history.
    """
    assert fit.history is not None
    is_sensor = np.isin(fit.observed, sensors)
    found, plain, ratios = [], [], []
    for mean, covariance, readings in list(fit.history.folds(fit.share))[1:]:  # the first is least like those to come
        found.append(estimated(mean, covariance, readings, is_sensor))
        plain.append(readings - mean)
        errors, variances = LeaveOneOut.of(mean[is_sensor], covariance[np.ix_(is_sensor, is_sensor)]).errors(
            readings[:, is_sensor]
        )
        ratios.append(np.full(readings.shape, np.nan))
        ratios[-1][:, is_sensor] = errors**2 / variances
    return HeldBack(*np.concatenate(found, axis=1)), np.concatenate(plain), np.concatenate(ratios)


def _column_means(values: Array, otherwise: Array | float) -> Array:
    """Average each column of `values` without its NaN. A column that has nothing else gets `otherwise`."""
    counts = (~np.isnan(values)).sum(axis=0)
    return np.where(counts > 0, np.nansum(values, axis=0) / np.maximum(counts, 1), otherwise)


def posterior_variance(prior: Prior, sensors: Array, reporting: Array, added: Array) -> Array:
    """Compute each node's error variance after one reading, in which a sensor has a value with the chance `reporting`.

    A sensor that is often silent counts as a noisy one: its noise is raised until it tells that share of what it would.
    """
    covariance = prior.covariance_at(sensors, added)
    left_by_others = 1 / np.diag(np.linalg.inv(covariance))
    covariance += np.diag(left_by_others * (1 / np.maximum(reporting, 1e-6) - 1))
    scaled = prior.basis[sensors] * prior.variance
    remaining = np.diag(prior.variance) - scaled.T @ np.linalg.solve(covariance, scaled)
    return np.asarray(((prior.basis @ remaining) * prior.basis).sum(axis=1).clip(0) + prior.residual_variance)


def kernel_errors(
    fit: KernelPrior, sensors: Array, reporting: Array, added: Array, later: Array, logarithmic: bool = False
) -> KernelErrors:
    """Measure the errors to expect, and calibrate the bands and the checks of the sensors.

    Parameters
    ----------
    sensors : ndarray of int
        Ascending.
    reporting : ndarray of shape (sensors,)
        Each one's chance to have a value in a reading.
    added : ndarray of shape (nodes,)
        The variance of any noise that is added to the samples.
    later : ndarray of shape (readings, sensors)
        The sensors' readings after training, if there are any. The error to expect grows or shrinks as theirs do.
    logarithmic : bool
        Whether the readings are logarithms. The errors are then given in the unit of the values themselves.
    """
    readings = fit.training[thinned(np.arange(len(fit.training)), _MOST_READINGS)]
    check = _kernel_check(fit)
    errors, variances = check.errors(readings[:, fit.is_apart])
    recorded = np.exp(readings) if logarithmic else readings
    alternatives = _left_out_alternatives(fit.sites[fit.observed[fit.is_apart]], recorded[:, fit.is_apart])
    # The kernel says how much easier or harder each place is than a sensor that is left out.
    has_errors = not np.isnan(errors).all()
    error_scale = np.nanmean(errors**2) / np.nanmean(variances) if has_errors else 1.0
    squared_error = _akaike_factor(fit) * error_scale * posterior_variance(fit.prior, sensors, reporting, added)
    plain = np.full(len(fit.sites), (alternatives.mean or np.nan) ** 2)
    mean_ratio = np.nanmean(errors**2 / variances) if has_errors else 1.0
    for_the_tails = _band_scale(errors**2 / variances / max(mean_ratio, 1e-300))
    new_band_scale = _akaike_factor(fit) * mean_ratio * for_the_tails
    band_scale = np.full(len(fit.sites), new_band_scale)

    with_history = LeaveOneOut.for_prior(fit.prior, sensors, added)
    if fit.history:
        held_back, plain_errors, ratios = _held_back(fit, sensors)
        squared_error[fit.observed] = _column_means(held_back.errors**2, squared_error[fit.observed])
        if logarithmic:
            plain_errors = recorded - np.nanmean(recorded, axis=0)
        plain[fit.observed] = _column_means(plain_errors**2, plain[fit.observed])
        is_sensor = np.isin(fit.observed, sensors)
        band_scale[fit.observed] = node_scales(
            np.where(is_sensor, ratios, held_back.errors**2 / held_back.variances), False
        )
        scale = np.ones(len(fit.sites))
        scale[fit.observed] = check_scales(ratios)
        with_history = replace(with_history, scale=scale[sensors])
    at_sensors = np.full((len(readings), len(sensors)), np.nan)
    at_sensors[:, np.isin(sensors, fit.observed)] = readings[:, np.isin(fit.observed, sensors)]
    monitor = Monitor(with_history, _scaled_to(_at_sensors(check, fit, sensors), at_sensors))
    later = later[thinned(np.arange(len(later)), _MOST_READINGS)] if len(later) else later
    squared_error *= np.where(fit.has_history, _growth(with_history, later), _growth(monitor.by_kernel, later))
    if logarithmic and has_errors:
        # An error in the value is about the node's level times that in its logarithm. The sensors show how much more.
        level = np.exp(fit.prior.mean)
        by_level = errors * level[fit.observed[fit.is_apart]]
        errors = recorded[:, fit.is_apart] * (1 - np.exp(-errors))
        squared_error *= level**2 * np.nanmean(errors**2) / np.nanmean(by_level**2)
    by_node = np.zeros(len(fit.sites))
    by_node[fit.observed[fit.is_apart]] = np.nansum(errors**2, axis=0) / (np.nansum(errors**2) or 1)
    return KernelErrors(
        squared_error=squared_error,
        plain_squared_error=plain,
        band_scale=band_scale,
        new_band_scale=new_band_scale,
        monitor=monitor,
        left_out_rmse=_rmse(errors) or 0.0,
        alternatives=alternatives,
        left_out_by_node=by_node,
        band_over_rmse=float(np.sqrt(for_the_tails)),
    )


def _growth(check: LeaveOneOut | None, readings: Array) -> float:
    """Give the squared errors of `check` on `readings` as a multiple of those in training, or 1 if unknown."""
    if check is None or not len(readings):
        return 1.0
    errors, variances = check.errors(readings)
    return 1.0 if np.isnan(errors).all() else float(np.nanmean(errors**2 / variances))


def _left_out_alternatives(sites: Sites, readings: Array) -> Alternatives:
    """Score the plain alternatives by leaving out each of `sites` in turn."""
    others = 1 - np.eye(len(sites))
    mean = _rmse(weighted_means(others, readings) - readings)
    if not sites.positions.size:
        return Alternatives(mean, None, None)
    nearby = weighted_means(others * inverse_distance_weights(sites, sites), readings)
    precision = Kriging(fit_by_likelihood(EXPONENTIAL, sites, readings), sites).precision
    check = replace(LeaveOneOut.of(np.zeros(len(sites)), np.eye(len(sites))), precision=precision)
    return Alternatives(mean, _rmse(nearby - readings), _rmse(check.errors(readings)[0]))


def held_out_alternatives(sites: Sites, sensors: Array, training: Array, later: Array) -> Alternatives:
    """Score the plain alternatives at the nodes without a sensor, as a run's estimates are.

    Ordinary kriging has one exponential kernel with a nugget, fitted to the sensors' training readings by restricted
    likelihood. Inverse distance weighs the sensors by 1 / d². A reading without a sample is not scored.

    Parameters
    ----------
    sites : Sites
        All the nodes.
    training, later : ndarray of shape (readings, nodes)
        The readings to learn from, and those to score.
    """
    scored = np.setdiff1d(np.flatnonzero(~np.isnan(later).all(axis=0)), sensors)
    fitted = sensors[~np.isnan(training[:, sensors]).all(axis=0)]
    if not sites.positions.size or not len(scored) or len(fitted) < 3:
        return Alternatives(None, None, None)
    patterns = len(np.unique(np.isnan(later[:, sensors]), axis=0))
    later = later[:: 1 + int(patterns * len(sensors) ** 2 * (len(sensors) + len(scored)) // _MOST_WORK)]
    samples, truth = later[:, sensors], later[:, scored]
    kernel = fit_by_likelihood(EXPONENTIAL, sites[fitted], training[:, fitted])
    kriged = by_gap_pattern(
        samples, len(scored), lambda seen: Kriging(kernel, sites[sensors[seen]]).weights(sites[scored])[0]
    )
    nearby = weighted_means(inverse_distance_weights(sites[sensors], sites[scored]), samples)
    return Alternatives(None, _rmse(nearby - truth), _rmse(kriged - truth))
