"""Checking each sensor against what the others predict of it, to flag suspect readings and to follow a drift."""

import statistics
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netsim.arrays import Array, abs2
from netsim.priors.prior import Prior, gap_patterns

SUSPECT_ABOVE = 4.5  # standard deviations
CLEARED_BELOW = 2.5  # the same, for a sensor that was suspect in its last reading
_ROUGH_ABOVE = 2.5  # the size of the squared errors, at which the readings are clearly rougher than in training
_CALM_BELOW = 1.2  # and that at which they no longer are
_REMEMBERED = 40  # about so many of the latest errors set their present size
_REMEMBERED_BY_SENSOR = 20  # the same, of one sensor's own errors


@dataclass(frozen=True)
class LeaveOneOut:
    """Predicts each sensor's value from the other sensors' values in the same reading.

    Attributes
    ----------
    precision : ndarray of shape (sensors, sensors)
        P, so that sensor i has the error (P (y − centre))_i / P_ii, with the variance 1 / P_ii.
    centre : ndarray of shape (sensors,)
    offset, offset_variance : ndarray of shape (sensors,)
        A further error that is the same in every reading, and its variance.
    scale : ndarray of shape (sensors,)
        The factor on each variance that was measured in training. It is NaN at a sensor that is not checked.
    """

    precision: Array
    centre: Array
    offset: Array
    offset_variance: Array
    scale: Array

    @classmethod
    def of(cls, mean: Array, covariance: Array) -> "LeaveOneOut":
        """Make the check for sensors with this `mean` and `covariance`."""
        zeros = np.zeros(len(mean))
        return cls(np.linalg.inv(covariance), mean, zeros, zeros, zeros + 1)

    @classmethod
    def for_prior(cls, prior: Prior, sensors: Array, added: Array) -> "LeaveOneOut":
        """Make the check for `sensors` under `prior`, with noise of the variance `added` (nodes,) on top."""
        return cls.of(prior.mean[sensors], prior.covariance_at(sensors, added))

    def errors(self, readings: Array) -> tuple[Array, Array]:
        """Return each value of `readings` (readings, sensors) less its prediction, and the variance of that.

        Both are NaN in a gap, and in a reading with under two values.
        """
        errors = np.full(readings.shape, np.nan, np.result_type(readings, self.precision))
        variances = np.full(readings.shape, np.nan)
        is_checked = ~np.isnan(self.scale)
        readings = np.where(is_checked, readings, np.nan)
        pulls = np.nan_to_num(readings - self.centre) @ self.precision.T
        for which, seen in gap_patterns(readings):
            if seen.sum() < 2:
                continue
            own, pull = self.precision.diagonal()[seen].real, pulls[which][:, seen]
            if len(gaps := np.flatnonzero(~seen & is_checked)):
                # The precision of the sensors that have a value is a Schur complement.
                cross = self.precision[np.ix_(gaps, seen)]
                solved = np.linalg.solve(self.precision[np.ix_(gaps, gaps)], cross)
                own = own - (cross.conj() * solved).sum(axis=0).real
                pull = pull - pulls[which][:, gaps] @ solved.conj()
            own = np.maximum(own, 1e-300)
            errors[which[:, None], seen] = pull / own + self.offset[seen]
            variances[which[:, None], seen] = self.scale[seen] * (1 / own + self.offset_variance[seen])
        return errors, variances

    def ratios(self, reading: Array) -> Array:
        """Return each sensor's squared error in one `reading`, over its variance. It is NaN where there is none."""
        errors, variances = self.errors(reading[None])
        return np.asarray(abs2(errors[0]) / variances[0])


def check_scales(ratios: Array) -> Array:
    """Find each sensor's `LeaveOneOut.scale` from held-back `ratios` of squared error to variance.

    It is the mean of the sensor's column, with ten more values at the mean of all the sensors.
    """
    counts = (~np.isnan(ratios)).sum(axis=0)
    pooled = np.nanmean(ratios) if counts.any() else 1.0
    return np.asarray(np.maximum((np.nansum(ratios, axis=0) + 10 * pooled) / (counts + 10), 1e-12))


def size_after(size: float, ratios: Array) -> float:
    """Update the running `size` of the squared errors over their variances with one reading's `ratios`, or NaN."""
    is_known = ~np.isnan(ratios)
    mean = (_REMEMBERED * size + np.where(is_known, ratios, 0).sum()) / (_REMEMBERED + np.count_nonzero(is_known))
    return float(min(max(mean, 1e-4), 1e12))


@dataclass(frozen=True)
class MonitorState:
    """The suspect sensors and the errors' running sizes. Each size is a factor on the variances measured in training.

    Attributes
    ----------
    suspect : ndarray of bool, of shape (sensors,)
        Whether each sensor's latest value was suspect.
    size_by_sensor : ndarray of shape (sensors,)
        How large each one's latest squared errors are.
    size_with_history, size_by_kernel : float
        The same for all of them together, by each of the monitor's checks.
    is_rough : bool
        Whether `size_with_history` has risen by more than chance would let it, and has not come back since.
    """

    suspect: Array
    size_by_sensor: Array
    size_with_history: float = 1.0
    size_by_kernel: float = 1.0
    is_rough: bool = False

    @classmethod
    def at_start(cls, sensors: int) -> "MonitorState":
        """Make the state before any reading of so many `sensors`."""
        return cls(np.zeros(sensors, bool), np.ones(sensors))

    @property
    def usual_size(self) -> float:
        """The size of the median sensor's errors, or 1 if that is more. One faulty sensor cannot raise it."""
        return max(1.0, float(np.median(self.size_by_sensor)))


@dataclass(frozen=True)
class Monitor:
    """Watches the sensors' readings.

    Attributes
    ----------
    with_history : LeaveOneOut
        Predicts a sensor by all that the prior knows of it. It finds the suspects.
    by_kernel : LeaveOneOut or None
        Predicts a sensor as if it had no history. None for a prior without a kernel.
    """

    with_history: LeaveOneOut
    by_kernel: LeaveOneOut | None = None

    @cached_property
    def _usual_level(self) -> float:
        """How far the mean of the sensors usually strays: two standard deviations."""
        return float(2 * np.sqrt(np.linalg.inv(self.with_history.precision).mean().real.clip(0)))

    def excess_level(self, reading: Array) -> float:
        """Measure by how much the median sensor lies beyond `_usual_level`, as in another season than in training."""
        departures = (reading - self.with_history.centre).real
        known = departures[~np.isnan(departures)].tolist()
        level = statistics.median(known) if known else 0.0  # far quicker than np.nanmedian for a few sensors
        return float(level - min(max(level, -self._usual_level), self._usual_level))

    def update(self, reading: Array, before: MonitorState) -> MonitorState:
        """Find the suspect sensors in one `reading` (sensors,), given the state after the readings `before` it.

        The limit grows with the errors of the median sensor, so that a faulty one cannot raise it for itself. The
        suspects do not count toward the size of the errors.
        """
        limits = np.where(before.suspect, CLEARED_BELOW, SUSPECT_ABOVE) ** 2
        limits *= before.usual_size
        scale = self.with_history.scale
        limits *= np.maximum(1, scale.mean() / scale)  # a sensor that did better than the rest in training was lucky
        excess = self.excess_level(reading)  # it would be blamed on the sensor that the others predict least
        trusted, ratios = self._without_suspects(reading - excess, limits)
        trusted += excess
        by_sensor = before.size_by_sensor
        by_kernel = self.by_kernel.ratios(trusted) if self.by_kernel else np.empty(0)
        size = size_after(before.size_with_history, self.with_history.ratios(trusted) if excess else ratios)
        return MonitorState(
            suspect=np.where(np.isnan(reading), before.suspect, np.isnan(trusted)),
            size_by_sensor=by_sensor + np.nan_to_num(ratios - by_sensor) / _REMEMBERED_BY_SENSOR,
            size_with_history=size,
            size_by_kernel=size_after(before.size_by_kernel, by_kernel),
            is_rough=size > (_CALM_BELOW if before.is_rough else _ROUGH_ABOVE),
        )

    def factors(self, monitored: MonitorState) -> tuple[float, float]:
        """Give the factors on the variance at the nodes with a history, which never narrows a band, and at the others.

        Without a kernel the bands are calibrated node by node, so they are left alone until the readings are rough.
        """
        follows = self.by_kernel is not None or monitored.is_rough
        return max(1.0, monitored.size_with_history) if follows else 1.0, monitored.size_by_kernel

    def _without_suspects(self, reading: Array, limits: Array) -> tuple[Array, Array]:
        """Return `reading` with a gap for each value whose ratio exceeds its limit, and the ratios of the others.

        A wrong value also spoils the predictions of its neighbours. So only the worst is taken out, and the others are
        checked again without it. Under half can be taken out: if more disagree, it is the prior that is wrong.
        """
        trusted = reading.copy()
        ratios = self.with_history.ratios(trusted)
        taken_out: list[int] = []
        for _ in range((np.count_nonzero(~np.isnan(ratios)) - 1) // 2):
            if not (ratios > limits).any():
                break
            taken_out.append(int(np.argmax(np.where(ratios > limits, ratios, 0))))
            trusted[taken_out[-1]] = np.nan
            ratios = self.with_history.ratios(trusted)
        for sensor in taken_out[:-1]:  # it may have looked wrong only beside one that was taken out after it
            with_it = trusted.copy()
            with_it[sensor] = reading[sensor]
            if (tried := self.with_history.ratios(with_it))[sensor] <= limits[sensor]:
                trusted, ratios = with_it, tried
        return trusted, ratios

    def widening(self, readings: Array) -> Array:
        """Compute the `factors` for each of `readings` (readings, sensors) in turn, of shape (readings, 2)."""
        monitored = MonitorState.at_start(readings.shape[1])
        factors = []
        for reading in readings:
            monitored = self.update(reading, monitored)
            factors.append(self.factors(monitored))
        return np.array(factors).reshape(-1, 2)
