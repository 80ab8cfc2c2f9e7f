"""Finding the sensors that stick or drift. Neither shows in one reading, which is all that a `Monitor` looks at."""

from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array
from netsim.planning.checks.recording_faults import repeats_in, stuck_spans
from netsim.priors.left_out import Monitor

_FEWEST_REPEATS = 10  # equal readings in a row, with which a sensor counts as stuck
_REPEATS_WITHOUT_HISTORY = 12
_CHANCE_OF_REPEATS = 1e-6  # with which a sound but coarse sensor may reach its limit
_DRIFT_MEMORY = 50  # about so many of a sensor's latest errors are averaged
_LEAST_DRIFT = 2.0  # standard deviations of one error
_DRIFT_MARGIN = 2.0  # times the largest average in training
_LARGEST_COUNTED = 4.5  # standard deviations. A spike must not pass for a drift
_MOST_READINGS = 2000  # on which the limits of the drift are set


@dataclass(frozen=True)
class SensorHistory:
    """What the checks remember of each sensor. Each array has the shape (sensors,).

    Attributes
    ----------
    last_value : ndarray
        NaN before the first.
    repeats : ndarray of int
        In how many readings in a row it has had that value.
    bias : ndarray
        The running mean of its errors against the other sensors, in their standard deviations.
    """

    last_value: Array
    repeats: Array
    bias: Array

    @classmethod
    def at_start(cls, sensors: int) -> "SensorHistory":
        """Make the history of so many `sensors` before any reading."""
        return cls(np.full(sensors, np.nan), np.zeros(sensors, int), np.zeros(sensors))

    def after(self, reading: Array, errors: Array) -> "SensorHistory":
        """Add one `reading` with its standardised `errors`. A gap in either changes nothing."""
        is_gap = np.isnan(reading)
        repeats = np.where(is_gap, self.repeats, np.where(reading == self.last_value, self.repeats + 1, 1))
        return SensorHistory(np.where(is_gap, self.last_value, reading), repeats, _averaged(self.bias, errors))


@dataclass(frozen=True)
class SensorLimits:
    """The limits beyond which a sensor is stuck or has drifted.

    Attributes
    ----------
    repeats : ndarray of int, of shape (sensors,)
        So many equal readings in a row are too many.
    resting_values : ndarray
        Values at which a sound sensor may stay, such as no rain or a humidity of 100.
    bias : ndarray of shape (sensors,)
        The largest `SensorHistory.bias` that is not a drift.
    """

    repeats: Array
    resting_values: Array
    bias: Array

    @classmethod
    def without_training(cls, sensors: int) -> "SensorLimits":
        """Make limits for sensors of which nothing is known. No drift is found with them."""
        return cls(np.full(sensors, _REPEATS_WITHOUT_HISTORY), np.zeros(1), np.full(sensors, np.inf))

    @classmethod
    def learnt(cls, training: Array, monitor: Monitor, modelled: Array) -> "SensorLimits":
        """Set the limits well beyond what the sensors did in training.

        Parameters
        ----------
        training : ndarray of shape (readings, sensors)
            As they were recorded.
        modelled : ndarray of shape (readings, sensors)
            The same readings as the prior sees them.
        """
        if len(training) < 2 * _FEWEST_REPEATS:
            return cls.without_training(training.shape[1])
        repeats, resting_values = _repeat_limits(training)
        bias = largest = np.zeros(training.shape[1])
        for errors in standardised_errors(monitor, modelled[-_MOST_READINGS:]):
            bias = _averaged(bias, errors)
            largest = np.maximum(largest, np.abs(bias))
        has_history = (~np.isnan(modelled)).sum(axis=0) >= _DRIFT_MEMORY  # or else its usual bias is not known
        return cls(repeats, resting_values, np.where(has_history, (_DRIFT_MARGIN * largest).clip(_LEAST_DRIFT), np.inf))

    def stuck(self, history: SensorHistory) -> Array:
        """Return the mask of the sensors that have repeated one value for too long."""
        return np.asarray((history.repeats >= self.repeats) & ~np.isin(history.last_value, self.resting_values))

    def drifted(self, history: SensorHistory) -> Array:
        """Return the mask of the sensors that have drifted, which are under half of all.

        A drifting sensor's neighbours seem to drift too, but less. So one counts only if all that are further off do.
        """
        size = np.abs(history.bias)
        worst_first = np.argsort(-size, kind="stable")[: (len(size) - 1) // 2]
        drifted = np.zeros(len(size), bool)
        drifted[worst_first] = np.logical_and.accumulate((size > self.bias)[worst_first])
        return drifted


def standardised_errors(monitor: Monitor, readings: Array) -> Array:
    """Give each value's error against the other sensors in standard deviations. Under three cannot tell whose it is."""
    shared = np.array([monitor.excess_level(reading) for reading in readings])
    errors, variances = monitor.with_history.errors(readings - shared[:, None])
    errors[(~np.isnan(errors)).sum(axis=1) < 3] = np.nan
    return np.asarray(errors.real / np.sqrt(variances))


def _averaged(bias: Array, errors: Array) -> Array:
    """Move each sensor's running mean `bias` toward its latest error."""
    return np.asarray(bias + np.nan_to_num(errors.clip(-_LARGEST_COUNTED, _LARGEST_COUNTED) - bias) / _DRIFT_MEMORY)


def _repeat_limits(training: Array) -> tuple[Array, Array]:
    """Find `SensorLimits.repeats` and `resting_values` from the training readings."""
    if np.iscomplexobj(training) or np.isnan(training).all():
        return np.full(training.shape[1], _FEWEST_REPEATS), np.zeros(1)
    repeated = training[1:][training[1:] == training[:-1]]
    extremes = [each for each in (np.nanmin(training), np.nanmax(training)) if (training == each).any(axis=0).sum() > 1]
    resting_values = np.intersect1d([0.0, *extremes], repeated)
    sound = np.where(np.isin(training, resting_values), np.nan, training)
    for start, stop, sensor in stuck_spans(training):
        sound[start:stop, sensor] = np.nan
    limits = []
    for series in sound.T:
        same = series[1:] == series[:-1]
        pairs = np.count_nonzero(~np.isnan(series[1:] + series[:-1]))
        starts, stops = repeats_in(same)
        by_chance = 1 + np.log(_CHANCE_OF_REPEATS) / np.log((same.sum() + 1) / (pairs + 2))
        limit = max(_FEWEST_REPEATS, by_chance, 2 * (stops - starts).max(initial=0))
        limits.append(np.ceil(limit) if pairs >= _FEWEST_REPEATS else _REPEATS_WITHOUT_HISTORY)
    return np.array(limits, int), resting_values
