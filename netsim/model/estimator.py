"""A model's Kalman filter, which takes one reading at a time and keeps no more than its state."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netsim.arrays import Array, abs2
from netsim.diffusion.metrics.readout import Readout
from netsim.diffusion.rules.base import Nodes, Sample
from netsim.diffusion.rules.dynamics import Dynamics
from netsim.diffusion.rules.kalman import Kalman
from netsim.errors import counted
from netsim.model.contents import Contents, ModelState, ReadingTime
from netsim.model.elapsed import ElapsedSteps
from netsim.model.places import Places
from netsim.model.sensor_checks import standardised_errors

_FAR_OFF = 20  # standard deviations of the prior: a reading whose median sensor is further from its mean is warned of
_OFTEN_SUSPECT = 0.05  # the share of its readings in which a sensor must be flagged to be warned of
_CONVERGED = 1e-10  # the relative change of the covariance in a reading, below which it is kept as it is


class ReadingEstimate(NamedTuple):
    """What one reading gives: the `values` and their `std` at each place, and the mask of the `suspect` sensors."""

    values: Array
    std: Array
    suspect: Array


class Estimator:
    """Estimates at some places from one reading after another.

    Parameters
    ----------
    sensor_rows : ndarray of shape (sensors, bandwidth)
    state : ModelState
        Where to go on from.
    drop_suspects : bool
        Whether a suspect sensor's value is left out of that reading's estimates.

    Attributes
    ----------
    state : ModelState
        After the last reading.
    warnings : dict of str to str
        About readings that do not fit the model, each kind once.
    stuck, drifted : ndarray of bool, of shape (sensors,)
        Which sensors were suspect for these causes in the last reading.
    """

    def __init__(
        self, contents: Contents, sensor_rows: Array, places: Places, state: ModelState, drop_suspects: bool
    ) -> None:
        self._contents = contents
        self._rows = sensor_rows
        self.places = places
        self.state = state
        self._drop_suspects = drop_suspects
        self._steady: tuple[bytes, float] | None = None  # the gaps and the step for which the covariance has converged
        self._in_band = np.empty(0)
        self.warnings: dict[str, str] = {}
        self._clock = ElapsedSteps(contents.period, contents.time_style.kind, self.warnings)
        self._readout = Readout.of(contents.bounds, places.constant, logarithmic=contents.transform == "log")
        self._spread = np.sqrt(abs2(sensor_rows) @ contents.variance + contents.noise)
        self.stuck = self.drifted = np.zeros(len(sensor_rows), bool)

    def finish(self) -> None:
        """Add the warnings that can be given only once all the readings are in."""
        self._clock.finish()

    def finding(self, sensor: int) -> str:
        """Say what is wrong with a `sensor` that was suspect in the last reading."""
        if self.stuck[sensor]:
            return "is suspect, as the sensor is stuck"
        return "is suspect, as the sensor has drifted" if self.drifted[sensor] else "is suspect"

    def _on_priors_scale(self, reading: Array) -> Array:
        if not self._readout.logarithmic:
            return reading
        if (reading <= 0).any():
            self.warnings["log"] = "The model takes the logarithm, so the values of 0 or less were taken as gaps."
        return np.asarray(np.log(np.where(reading > 0, reading, np.nan)))

    def _warn_if_far_off(self, reading: Array) -> None:
        means = self._contents.nodes.mean[self._contents.sensors]
        seen = ~np.isnan(reading)
        if "level" not in self.warnings and seen.sum() >= min(2, len(reading)):
            distances = np.abs(reading - means)[seen] / self._spread[seen]
            if np.quantile(distances, 0.5, method="lower") > _FAR_OFF:
                level, usual = (self._readout.in_recorded_unit(np.median(each[seen].real)) for each in (reading, means))
                self.warnings["level"] = (
                    f"A reading is about {level:.4g}, far from the training readings of about {usual:.4g}. Check its "
                    "unit, its decimal mark and signal.missing."
                )

    def step(
        self, reading: Array, seconds: float | None, time: ReadingTime | None = None, last: float | None = None
    ) -> ReadingEstimate:
        """Take in one reading.

        Parameters
        ----------
        reading : ndarray of shape (sensors,)
            NaN in a gap.
        seconds : float or None
            When it was taken.
        time : ReadingTime, optional
            How that was written.
        last : float, optional
            The seconds of the reading before, if this one's time has shown them to differ from the state's.
        """
        contents = self._contents
        state = self.state
        time = time or ReadingTime()
        recorded, reading = reading, self._on_priors_scale(reading)
        self._warn_if_far_off(reading)
        monitored = contents.monitor.update(reading, state.monitored)
        errors = self._errors_against_others(np.where(monitored.suspect, np.nan, reading))
        history = state.history.after(recorded, errors / np.sqrt(monitored.usual_size))
        self.stuck, self.drifted = contents.sensor_limits.stuck(history), contents.sensor_limits.drifted(history)
        suspect = (monitored.suspect | self.stuck | self.drifted) & ~np.isnan(reading)
        taken = ~np.isnan(reading) & ~(suspect & self._drop_suspects)
        departures = np.where(taken, reading - contents.nodes.mean[contents.sensors], 0)
        last = state.seconds if last is None else last
        elapsed = self._clock.between(last, seconds, time.kind)
        estimate, covariance = self._filtered(Sample(taken[:, None], departures[:, None]), elapsed)
        before = replace(state, seconds=last, values=None, before=None) if np.isnan(recorded).any() else None
        self.state = ModelState(state.model, estimate, covariance, seconds, monitored, history, time, recorded, before)

        terms = self.places.terms
        values = self._readout.limited(terms.mean + terms.rows @ estimate)
        has_sample = np.append(taken, False)[self.places.sensor]
        pull = np.minimum(1, self._in_band / np.append(contents.noise, 1.0)[self.places.sensor])
        variance = terms.bands.variance(*(each[:, None] for each in (self._in_band, terms.residual, pull, has_sample)))
        with_history, without = contents.monitor.factors(monitored)
        variance = variance * np.where(terms.bands.is_new, without, with_history) + terms.bands.unexplained
        variance = self._readout.variance_in_recorded_unit(self._readout.limited_variance(variance[:, 0]), values)
        return ReadingEstimate(self._readout.in_recorded_unit(values), np.sqrt(variance), suspect)

    def is_rest_of_last(self, reading: Array, time: str | None) -> bool:
        """Tell whether `reading` has the last one's `time`, and contradicts none of its values.

        That happens where a long table, which has a row for each value, was cut between two rows of one time.
        """
        last = self.state
        if last.values is None or last.time is None or time is None or time != last.time.text:
            return False
        return bool(((reading == last.values) | np.isnan(reading) | np.isnan(last.values)).all())

    def complete_last(self, rest: Array) -> ReadingEstimate | None:
        """Take the last reading in again, with its gaps filled from `rest`. Return None if that fills none."""
        last = self.state
        assert last.values is not None
        fills = np.isnan(last.values) & ~np.isnan(rest)
        if last.before is None or not fills.any():
            return None
        self.state, self._steady = last.before, None
        return self.step(np.where(fills, rest, last.values), last.seconds, last.time)

    def _errors_against_others(self, reading: Array) -> Array:
        """Give each sensor's standardised error. Those that have drifted are not used to predict the others."""
        monitor = self._contents.monitor
        errors = standardised_errors(monitor, reading[None])[0]
        drifted = self._contents.sensor_limits.drifted(self.state.history)
        if not drifted.any():
            return np.asarray(errors)
        among_sound = standardised_errors(monitor, np.where(drifted, np.nan, reading)[None])[0]
        return np.asarray(np.where(drifted, errors, among_sound))

    def _filtered(self, sample: Sample, elapsed: float) -> tuple[Array, Array]:
        """Run the Kalman filter over one reading, `elapsed` usual steps after the last. Return s and P."""
        contents = self._contents
        estimate, covariance = self.state.estimate, self.state.covariance
        sign = np.where((contents.memory < 0) & (np.rint(min(elapsed, 1e9)) % 2 == 1), -1, 1)
        memory = sign * np.abs(contents.memory) ** elapsed
        conditions = (sample.taken.tobytes(), elapsed)
        if conditions == self._steady:  # so the gain is the last one, and the costly part can be skipped
            predicted = memory * estimate
            errors = sample.taken[:, 0] * (sample.value[:, 0] - self._rows @ predicted)
            return predicted + covariance @ (self._rows.conj().T @ (errors / contents.noise)), covariance
        prior = Dynamics(contents.variance, memory, contents.variance * (1 - memory**2))
        sensors = Nodes(self._rows, np.ones(1), contents.noise[:, None], prior=prior, round=1)
        new = Kalman().update(sensors, {"estimate": estimate[:, None], "covariance": covariance[None]}, sample)
        updated = new["covariance"][0]
        scale = np.sqrt(np.abs(np.diag(updated)))
        self._steady = (
            conditions if (np.abs(updated - covariance) <= _CONVERGED * np.outer(scale, scale)).all() else None
        )
        rows = self.places.terms.rows
        self._in_band = ((rows @ updated) * rows.conj()).sum(axis=1).real
        return new["estimate"][:, 0], updated


class SuspectTally:
    """Counts how often each of `sensors` is suspect and why, to warn of them after the last reading."""

    def __init__(self, sensors: list[str]) -> None:
        self._sensors = sensors
        self._readings = 0
        self._stuck, self._drifted, self._suspect = np.zeros((3, len(sensors)), int)

    def add(self, suspect: Array, estimator: Estimator) -> None:
        """Count the `suspect` sensors of the reading that `estimator` has just taken in."""
        self._readings += 1
        self._stuck += suspect & estimator.stuck
        self._drifted += suspect & estimator.drifted
        self._suspect += suspect

    def warnings(self) -> list[str]:
        """Warn of each sensor that was ever stuck or adrift, or that was suspect in over 5% of the readings."""
        found = []
        counts = zip(self._sensors, self._stuck, self._drifted, self._suspect, strict=True)
        for sensor, stuck, drifted, suspect in counts:
            often = f"in {suspect:,} of {counted(self._readings, 'reading')}"
            if stuck:
                found.append(f"The sensor {sensor!r} is stuck at one value, and is suspect {often}.")
            elif drifted:
                found.append(f"The sensor {sensor!r} disagrees with the others {often}, by a lasting offset or drift.")
            elif suspect > _OFTEN_SUSPECT * self._readings:
                found.append(f"The sensor {sensor!r} disagrees with the others {often}.")
        return found
