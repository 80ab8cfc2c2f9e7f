"""Calibrating a filter's error bands, node by node, on the training readings.

The prior is chosen for its estimates, and its variances serve as weights: the nugget, for one, is the same at every
node whatever that node's scale. So each node's variance is scaled to the errors that the filter makes there when it
is replayed on the training readings. Those errors are too small, as the prior has seen them. One further factor
corrects that, from a replay of each held-back fifth with the prior of the others.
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
_WORK = 2e10  # multiplications, past which fewer readings are replayed
_TAIL_SCATTER = 3.0  # readings × the variance of log(quantile / mean) of squared Gaussian errors, with room for memory
_SCALE_SCATTER = 6.0  # the same for log(mean)


class Replay(NamedTuple):
    """How the filter is replayed.

    Parameters
    ----------
    sensors : ndarray of int
    sample : callable
        From readings to the samples that the sensors take of them, with NaN where they take none.
    added : ndarray of shape (nodes,)
        The variance of the noise that is added to the samples.
    bounds : pair of float, optional
        What the estimates are kept within.
    """

    sensors: Array
    sample: Callable[[Array], Array]
    added: Array
    bounds: tuple[float, float] | None = None


class Calibration(NamedTuple):
    """Bands that fit the training readings, and the factors on their variances for readings that are new.

    Parameters
    ----------
    in_sample : BandCalibration
    optimism : pair of ndarray of shape (nodes, 1)
        Where the node takes no sample, and where it does.
    """

    in_sample: BandCalibration
    optimism: tuple[Array, Array]

    def for_new_readings(self, further: Array | float = 1.0) -> BandCalibration:
        """The bands to run with. `further` is any further factor on each node's variance."""
        bands, (unsampled, sampled) = self.in_sample, self.optimism
        return replace(
            bands, unsampled=bands.unsampled * unsampled * further, sampled=bands.sampled * sampled * further
        )


def calibrate(validated: ValidatedPrior, training: Array, replay: Replay) -> Calibration:
    """Find each node's factors. A node with under ten training readings keeps the prior's own variance.

    Parameters
    ----------
    validated : ValidatedPrior
    training : ndarray of shape (readings, nodes)
        What the prior was learnt from.
    replay : Replay
    """
    prior = validated.prior
    known = (~np.isnan(training)).sum(axis=0) >= FEWEST_READINGS
    count = int(np.clip(_WORK // (prior.basis.size * prior.basis.shape[1]), _FEWEST_REPLAYED, _MOST_READINGS))
    ratios, taken = _error_ratios(prior, training[-count:], replay, known)
    held_back = [_error_ratios(fold.prior, fold.readings[-count // 4 :], replay, known) for fold in validated.folds]
    later_ratios, later_taken = (np.concatenate(each) for each in zip(*held_back, strict=True))
    is_complex, factors, optimism = np.iscomplexobj(training), [], []
    for sampled in (False, True):
        scales = node_scales(np.where(taken == sampled, ratios, np.nan), is_complex)
        later = (later_ratios / scales)[(later_taken == sampled) & known]
        factors.append(np.where(known, scales, prior.inflation)[:, None])
        optimism.append(np.where(known, max(1.0, _pooled_scale(later, is_complex)), 1.0)[:, None])
    bands = BandCalibration(_outside_band(prior, known)[:, None], *factors)
    return Calibration(bands, (optimism[0], optimism[1]))


def _outside_band(prior: Prior, known: Array) -> Array:
    """The variance that the band leaves at each node. Where little is known, the nugget stands for that ignorance."""
    without_nugget = np.maximum(prior.residual_variance - prior.nugget, 1e-12 * prior.residual_variance)
    return np.where(known, without_nugget, prior.residual_variance)


def _error_ratios(prior: Prior, readings: Array, replay: Replay, known: Array) -> tuple[Array, Array]:
    """Each squared error over its uncalibrated variance, and the mask of the samples, as (readings, nodes)."""
    samples, taken = replay.sample(readings), np.zeros(readings.shape, bool)
    taken[:, replay.sensors] = ~np.isnan(samples[:, replay.sensors])
    ones = np.ones(len(prior.mean))
    bands, ratios = BandCalibration(_outside_band(prior, known), ones, ones), np.empty(readings.shape)
    steps = kalman_steps(prior, samples, replay.sensors, replay.added)
    settled, in_band = None, ones
    for number, (coefficients, covariance) in enumerate(steps):
        if settled is None or np.abs(covariance - settled).max() > 1e-9 * np.abs(settled).min():
            settled, in_band = covariance, ((prior.basis @ covariance) * prior.basis.conj()).sum(axis=1).real
        estimate = prior.mean + prior.basis @ coefficients
        estimate = np.clip(estimate, *replay.bounds) if replay.bounds else estimate
        pull = np.minimum(1, in_band / (prior.residual_variance + replay.added))
        variance = bands.variance(in_band, prior.residual_variance, pull, taken[number])
        ratios[number] = abs2(estimate - readings[number]) / np.maximum(variance, 1e-300)
    return ratios, taken


def _pooled_scale(ratios: Array, is_complex: bool) -> float:
    """The factor on the variances with which these errors' 90% bands would have held 90% of the time."""
    ratios = ratios[~np.isnan(ratios)]
    return float(np.quantile(ratios, LEVEL) / band_factor(is_complex) ** 2) if len(ratios) else 1.0


def node_scales(ratios: Array, is_complex: bool) -> Array:
    """For each node, the factor on its variances with which its 90% bands would have held 90% of the time.

    That is its mean ratio, times a factor for the shape of its errors' tails. Each is pulled toward that of all the
    nodes, by as much as chance alone would explain how the nodes differ.

    Parameters
    ----------
    ratios : ndarray of shape (readings, nodes)
        Squared errors over their variances, with NaN where there is none.
    is_complex : bool
    """
    counts = (~np.isnan(ratios)).sum(axis=0)
    enough = counts >= FEWEST_READINGS
    if not enough.any():
        return np.full(len(counts), max(_pooled_scale(ratios, is_complex), 1e-12))
    own = ratios[:, enough]
    mean = np.maximum(np.nanmean(own, axis=0), 1e-12)
    quantile = np.nanquantile(own, LEVEL, axis=0) / band_factor(is_complex) ** 2
    log_scale = _shrunk(np.log(mean), _SCALE_SCATTER / counts[enough])
    log_tail = _shrunk(np.log(np.maximum(quantile / mean, 1e-4)), _TAIL_SCATTER / counts[enough])
    scales = np.full(len(counts), np.exp(np.median(log_scale + log_tail)))
    scales[enough] = np.exp(log_scale + log_tail)
    return scales


def _shrunk(estimates: Array, scatter: Array) -> Array:
    """Empirical Bayes, for estimates that each have this variance by chance. None moves further than chance would."""
    centre = np.average(estimates, weights=1 / scatter)
    between = max(0.0, float(np.mean((estimates - centre) ** 2 - scatter)))
    move = (centre - estimates) * scatter / (scatter + between)
    return np.asarray(estimates + np.clip(move, -np.sqrt(scatter), np.sqrt(scatter)))
