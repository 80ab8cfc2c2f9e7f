"""Calibrating a Kalman filter's error bands, node by node, on the training readings.

A prior is tuned to give good estimates, so the variances that it predicts need not match the real errors. The filter is
therefore replayed on the training readings, and each node's variance is scaled to the errors that it makes there.

Those errors are too small, as the prior was learnt from the same readings. A further factor, common to the nodes,
corrects that. It comes from replaying the held-back readings of the cross-validation, with priors learnt without them.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netsim.arrays import Array, abs2
from netsim.diffusion.metrics.bands import LEVEL, BandCalibration, band_factor
from netsim.priors.prior import Prior
from netsim.priors.replay import kalman_steps
from netsim.priors.validation import FEWEST_READINGS, ValidatedPrior

_MOST_READINGS = 2000
_FEWEST_REPLAYED = 200
_MOST_MULTIPLICATIONS = 2e10  # beyond this, fewer readings are replayed
# Sampling variances for squared Gaussian errors, times the number of readings, with a margin for autocorrelation.
_TAIL_VARIANCE = 3.0  # of log(quantile / mean)
_SCALE_VARIANCE = 6.0  # of log(mean)


class Replay(NamedTuple):
    """The conditions under which the filter is replayed on the training readings.

    Parameters
    ----------
    sensors : ndarray of int
        The nodes that take samples.
    sample : callable
        From readings to the samples that the sensors take of them, with NaN where they take none.
    added : ndarray of shape (nodes,)
        The variance of the noise that is added to the samples.
    bounds : pair of float, optional
        The range to which the estimates are clipped.
    """

    sensors: Array
    sample: Callable[[Array], Array]
    added: Array
    bounds: tuple[float, float] | None = None


class Calibration(NamedTuple):
    """The error bands' calibration on the training readings, and the factors that widen them for unseen readings.

    Parameters
    ----------
    in_sample : BandCalibration
        The calibration on the readings that the prior was learnt from.
    held_back_factors : pair of ndarray of shape (nodes, 1)
        The factors, at least 1, by which the variance is larger on held-back readings: in a round in which the node
        takes no sample, and in one in which it does.
    """

    in_sample: BandCalibration
    held_back_factors: tuple[Array, Array]

    def for_new_readings(self, further: Array | float = 1.0) -> BandCalibration:
        """Widen the bands for readings that the prior has not seen.

        Parameters
        ----------
        further : ndarray of shape (nodes, 1) or float
            Any further factor on each node's variance.
        """
        bands = self.in_sample
        unsampled, sampled = self.held_back_factors
        return replace(
            bands, unsampled=bands.unsampled * unsampled * further, sampled=bands.sampled * sampled * further
        )


def calibrate(validated: ValidatedPrior, training: Array, replay: Replay) -> Calibration:
    """Find the factors on each node's predicted variance with which its error bands hold 90% of the time.

    A node with under ten training readings is not calibrated on its own: it gets `Prior.inflation`, the factor for all
    nodes together.

    Parameters
    ----------
    training : ndarray of shape (readings, nodes)
        What the prior was learnt from.
    """
    prior = validated.prior
    known = (~np.isnan(training)).sum(axis=0) >= FEWEST_READINGS
    cost_per_reading = prior.basis.size * prior.basis.shape[1]
    count = int(np.clip(_MOST_MULTIPLICATIONS // cost_per_reading, _FEWEST_REPLAYED, _MOST_READINGS))
    ratios, taken = _error_ratios(prior, training[-count:], replay, known)
    held_back = [_error_ratios(fold.prior, fold.readings[-count // 4 :], replay, known) for fold in validated.folds]
    held_back_ratios, held_back_taken = (np.concatenate(each) for each in zip(*held_back, strict=True))
    is_complex = np.iscomplexobj(training)
    factors = []
    held_back_factors = []
    for sampled in (False, True):
        scales = node_scales(np.where(taken == sampled, ratios, np.nan), is_complex)
        rescaled = (held_back_ratios / scales)[(held_back_taken == sampled) & known]
        factors.append(np.where(known, scales, prior.inflation)[:, None])
        held_back_factors.append(np.where(known, max(1.0, _pooled_scale(rescaled, is_complex)), 1.0)[:, None])
    bands = BandCalibration(_outside_band(prior, known)[:, None], *factors)
    return Calibration(bands, (held_back_factors[0], held_back_factors[1]))


def _outside_band(prior: Prior, known: Array) -> Array:
    """Return the variance of the part of each node's signal that lies outside the band.

    That is the prior's residual variance, less the nugget that was added to regularise it. The nugget stays in at nodes
    with too few training readings, where the mask `known` is False.
    """
    without_nugget = np.maximum(prior.residual_variance - prior.nugget, 1e-12 * prior.residual_variance)
    return np.where(known, without_nugget, prior.residual_variance)


def _error_ratios(prior: Prior, readings: Array, replay: Replay, known: Array) -> tuple[Array, Array]:
    """Run the Kalman filter on `readings`, and divide each squared error by the variance that the filter predicts.

    Returns these ratios and the mask of the samples that were taken, both of shape (readings, nodes). `known` marks the
    nodes that have enough training readings to be calibrated.
    """
    samples = replay.sample(readings)
    taken = np.zeros(readings.shape, bool)
    taken[:, replay.sensors] = ~np.isnan(samples[:, replay.sensors])
    ones = np.ones(len(prior.mean))
    bands = BandCalibration(_outside_band(prior, known), ones, ones)
    ratios = np.empty(readings.shape)
    steps = kalman_steps(prior, samples, replay.sensors, replay.added)
    last_covariance = None
    in_band = ones
    for number, (coefficients, covariance) in enumerate(steps):
        # The covariance soon converges, so diag(U P Uᴴ) is computed again only when it has changed.
        if last_covariance is None or np.abs(covariance - last_covariance).max() > 1e-9 * np.abs(last_covariance).min():
            last_covariance = covariance
            in_band = ((prior.basis @ covariance) * prior.basis.conj()).sum(axis=1).real
        estimate = prior.mean + prior.basis @ coefficients
        if replay.bounds:
            estimate = np.clip(estimate, *replay.bounds)
        own_gain = np.minimum(1, in_band / (prior.residual_variance + replay.added))
        variance = bands.variance(in_band, prior.residual_variance, own_gain, taken[number])
        ratios[number] = abs2(estimate - readings[number]) / np.maximum(variance, 1e-300)
    return ratios, taken


def _pooled_scale(ratios: Array, is_complex: bool) -> float:
    """Find the one factor on the predicted variances with which the error bands would have held 90% of the errors.

    `ratios` are the squared errors over those variances. NaN is skipped, and the factor is 1 if nothing is left.
    """
    ratios = ratios[~np.isnan(ratios)]
    return float(np.quantile(ratios, LEVEL) / band_factor(is_complex) ** 2) if len(ratios) else 1.0


def node_scales(ratios: Array, is_complex: bool) -> Array:
    """Find for each node the factor on its variances with which its 90% error bands would have held 90% of the time.

    The factor is the mean of the node's `ratios`, times a correction for tails that are not Gaussian. Both are noisy
    estimates, so each is shrunk toward its average over the nodes: the more so, the fewer ratios the node has.

    Parameters
    ----------
    ratios : ndarray of shape (readings, nodes)
        Squared errors over their variances, with NaN where there is none.
    is_complex : bool
        Whether the errors are complex, so that a band is a disc.

    Returns
    -------
    ndarray of shape (nodes,)
        A node with under ten ratios gets the median of the others' factors, or the pooled one if no node has ten.
    """
    counts = (~np.isnan(ratios)).sum(axis=0)
    enough = counts >= FEWEST_READINGS
    if not enough.any():
        return np.full(len(counts), max(_pooled_scale(ratios, is_complex), 1e-12))
    own = ratios[:, enough]
    mean = np.maximum(np.nanmean(own, axis=0), 1e-12)
    quantile = np.nanquantile(own, LEVEL, axis=0) / band_factor(is_complex) ** 2
    log_scale = _shrunk(np.log(mean), _SCALE_VARIANCE / counts[enough])
    log_tail = _shrunk(np.log(np.maximum(quantile / mean, 1e-4)), _TAIL_VARIANCE / counts[enough])
    scales = np.full(len(counts), np.exp(np.median(log_scale + log_tail)))
    scales[enough] = np.exp(log_scale + log_tail)
    return scales


def _shrunk(estimates: Array, sampling_variance: Array) -> Array:
    """Shrink estimates toward their weighted mean by empirical Bayes, each by at most one standard error."""
    centre = np.average(estimates, weights=1 / sampling_variance)
    between = max(0.0, float(np.mean((estimates - centre) ** 2 - sampling_variance)))
    move = (centre - estimates) * sampling_variance / (sampling_variance + between)
    return np.asarray(estimates + np.clip(move, -np.sqrt(sampling_variance), np.sqrt(sampling_variance)))
