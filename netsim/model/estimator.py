"""A model's Kalman filter, which takes one reading at a time and keeps no more than its state."""

from typing import NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.rules.base import Nodes, Sample
from netsim.diffusion.rules.dynamics import Dynamics
from netsim.diffusion.rules.kalman import Kalman
from netsim.model.contents import Contents, ModelState
from netsim.model.places import Places

_USUAL_WITHIN = 0.15  # a step this near to the usual one counts as that, as the months of a year do
_FAR_SHORTER = 0.02  # a step below this share of the usual one is warned of
_CONVERGED = 1e-10  # the relative change of the covariance in a reading, below which it is kept as it is


class Step(NamedTuple):
    """What one reading gives: the `values` and their `std` at each place, and the mask of the `suspect` sensors."""

    values: Array
    std: Array
    suspect: Array


class Estimator:
    """Estimates at some places from one reading after another.

    Parameters
    ----------
    contents : Contents
    sensor_rows : ndarray of shape (sensors, bandwidth)
    places : Places
    state : ModelState
        Where to go on from.
    drop_suspects : bool
        Whether a suspect sensor's value is left out of that reading's estimates.

    Attributes
    ----------
    state : ModelState
        After the last reading.
    warnings : dict of str to str
        About the readings' times, each kind once.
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

    def _elapsed(self, seconds: float | None) -> float:
        """Count the usual steps since the last reading. It is 1 without times, and for a time that has not advanced."""
        if seconds is None or self.state.seconds is None or self._contents.period is None:
            return 1.0
        steps = (seconds - self.state.seconds) / self._contents.period
        if steps < 0:
            self.warnings["backward"] = (
                "A reading is older than the one before it, or than the state. It counts as the next."
            )
        elif 0 < steps < _FAR_SHORTER:
            self.warnings["short"] = (
                f"Some readings are far less than the model's {self._contents.period:g} s apart, and count as nearly "
                "simultaneous. If their times are row numbers, leave that column out with signal.ignore."
            )
        return 1.0 if steps <= 0 or abs(steps - 1) <= _USUAL_WITHIN else steps

    def step(self, reading: Array, seconds: float | None) -> Step:
        """Take in one `reading` (sensors,), with NaN in its gaps, that was taken at the time `seconds`."""
        contents = self._contents
        state = self.state
        verdict = contents.monitor.judge(reading, state.verdict)
        suspect = verdict.suspect & ~np.isnan(reading)
        taken = ~np.isnan(reading) & ~(suspect & self._drop_suspects)
        departures = np.where(taken, reading - contents.nodes.mean[contents.sensors], 0)
        estimate, covariance = self._filtered(Sample(taken[:, None], departures[:, None]), self._elapsed(seconds))
        self.state = ModelState(state.model, estimate, covariance, seconds, verdict)

        terms = self.places.terms
        values = terms.mean + terms.rows @ estimate
        has_sample = np.append(taken, False)[self.places.sensor]
        pull = np.minimum(1, self._in_band / np.append(contents.noise, 1.0)[self.places.sensor])
        variance = terms.bands.variance(*(each[:, None] for each in (self._in_band, terms.residual, pull, has_sample)))
        if contents.monitor.by_kernel:
            variance = variance * np.where(terms.bands.is_new, verdict.widening[1], verdict.widening[0])
        return Step(np.clip(values, *contents.bounds) if contents.bounds else values, np.sqrt(variance[:, 0]), suspect)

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
