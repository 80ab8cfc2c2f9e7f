"""How well a learnt prior does with given sensors: the error to expect, the bands' scale, and the check of readings.

A prior from histories is replayed on the folds of its cross-validation. A kernel is judged by leaving each sensor out.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from netsim import limits
from netsim.arrays import Array, abs2
from netsim.blas import one_blas_thread
from netsim.diffusion.metrics.bands import BandCalibration
from netsim.planning.inputs.learnt import HistoryPrior, LearntPrior, SpatialPrior
from netsim.planning.inputs.setup import Setup
from netsim.planning.predicting.expected_rmse import replay_samples
from netsim.priors import Prior
from netsim.priors.calibration import Calibration, Replay, calibrate
from netsim.priors.left_out import LeaveOneOut, Monitor, check_scales
from netsim.priors.spatial.errors import KernelErrors, kernel_errors
from netsim.priors.validation import ValidatedPrior


@dataclass(frozen=True)
class PriorErrors(ABC):
    """The errors of the prior `learnt` in `setup`, with sensors where `probability` is above 0."""

    setup: Setup
    learnt: LearntPrior
    probability: Array

    @property
    def sensors(self) -> Array:
        """The sensors' indices."""
        return np.flatnonzero(self.probability)

    @abstractmethod
    def calibration(self, prior: Prior) -> Calibration:
        """Calibrate the bands of the centralised filter on `prior`, the learnt one or its `whole`, to hold 90%."""

    @abstractmethod
    def monitor(self) -> Monitor:
        """Make the check of each sensor's readings against the others'."""

    @abstractmethod
    def widening(self) -> Array | None:
        """Follow the size of the sensors' own errors through the run's readings. None if they cannot be checked."""

    def with_unexplained_variance(self, bands: BandCalibration) -> BandCalibration:
        """Tell calibrated `bands` which nodes have no history, and what the prior leaves unexplained at each."""
        is_new = ~self.learnt.has_history[:, None]
        return replace(bands, is_new=is_new, unexplained=self.setup.unexplained_variance[:, None])

    def following_drift(self, bands: BandCalibration) -> BandCalibration:
        """Let `bands` follow the size of the sensors' own errors, reading by reading.

        That depends only on the recording up to each reading, so it is worked out once, for every trial and placement.
        """
        bands = self.with_unexplained_variance(bands)
        with one_blas_thread():
            widening = self.widening()
        return bands if widening is None else replace(bands, widening=np.vstack([np.ones(2), widening]))


@dataclass(frozen=True)
class _OnFolds(PriorErrors):
    validated: ValidatedPrior

    def calibration(self, prior: Prior) -> Calibration:
        spec = self.setup.signal.spec
        replay = Replay(
            sensors=self.sensors,
            sample=lambda readings: replay_samples(self.setup, readings, self.probability),
            added=spec.noise**2,
            bounds=spec.readout.bounds,
        )
        with one_blas_thread():
            return calibrate(self.validated, self.validated.training, replay)

    def monitor(self) -> Monitor:
        sensors, added = self.sensors, self.setup.signal.spec.noise**2
        ratios = []
        with one_blas_thread():
            for fold in self.validated.folds:
                errors, variances = LeaveOneOut.for_prior(fold.prior, sensors, added).errors(fold.readings[:, sensors])
                ratios.append(abs2(errors) / variances)
            check = LeaveOneOut.for_prior(self.validated.prior, sensors, added)
        return Monitor(replace(check, scale=check_scales(np.concatenate(ratios))))

    def widening(self) -> Array | None:
        if not 1 < len(self.sensors) <= limits.KERNEL_NODES:
            return None
        return self.monitor().widening(_readings_run(self.setup)[:, self.sensors])


@dataclass(frozen=True)
class _LeftOut(PriorErrors):
    errors: KernelErrors

    def calibration(self, prior: Prior) -> Calibration:
        scale = self.errors.band_scale[:, None]
        ones = np.ones_like(scale)
        return Calibration(BandCalibration(prior.residual_variance[:, None], scale, scale), (ones, ones))

    def monitor(self) -> Monitor:
        return self.errors.monitor

    def widening(self) -> Array:
        return self.monitor().widening(_readings_run(self.setup)[:, self.sensors].real)


def _readings_run(setup: Setup) -> Array:
    """Return the recording as far as the run goes."""
    return setup.signal.spec.readings[: -(-setup.rounds // setup.signal.spec.hold)]


def errors_of_kernel(setup: Setup, probability: Array) -> KernelErrors | None:
    """Leave each sensor out of the scenario's kernel prior, if it has one. It is costly, so a plan keeps it."""
    sensors = np.flatnonzero(probability)
    if not (isinstance(learnt := setup.learnt, SpatialPrior) and len(sensors)):
        return None
    spec = setup.signal.spec
    reporting = (1 - (1 - probability) ** spec.hold) * learnt.reporting()
    later = _readings_run(setup)[setup.training_count :, sensors].real
    return kernel_errors(learnt.kernel.fit, sensors, reporting[sensors], spec.noise**2, later, spec.readout.logarithmic)


def prior_errors(setup: Setup, probability: Array, left_out: KernelErrors | None) -> PriorErrors | None:
    """Give the errors of the scenario's prior, if it has one. `left_out` is the result of `errors_of_kernel`."""
    if isinstance(learnt := setup.learnt, HistoryPrior):
        return _OnFolds(setup, learnt, probability, learnt.validated)
    return _LeftOut(setup, learnt, probability, left_out) if learnt and left_out else None
