"""Calibrating a Kalman filter's error bands on the training readings, so that they hold 90% of the time.

A filter that is spread over a network makes larger errors than the centralised one, so its bands are scaled again.
"""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from netsim import limits
from netsim.arrays import Array, abs2
from netsim.diffusion.centre import Centre
from netsim.diffusion.metrics.bands import BandCalibration
from netsim.diffusion.metrics.readout import Readout
from netsim.diffusion.rules.kalman import Kalman
from netsim.diffusion.shard import Shard
from netsim.diffusion.spec import ShardSpec
from netsim.planning.inputs.setup import Setup
from netsim.planning.predicting.expected_rmse import replay_samples
from netsim.priors import Prior
from netsim.priors.calibration import Calibration, Replay, calibrate, node_scales
from netsim.priors.left_out import LeaveOneOut, Monitor, check_scales
from netsim.priors.spatial.errors import KernelErrors, kernel_errors
from netsim.priors.validation import FEWEST_READINGS

_MOST_READINGS = 1000
_FEWEST_READINGS = 40
_MOST_WORK = 2e9  # multiplications, past which fewer readings are replayed


def _readings_run(setup: Setup) -> Array:
    """Return the recording as far as the run goes."""
    return setup.signal.spec.readings[: -(-setup.rounds // setup.signal.spec.hold)]


def errors_of_kernel(setup: Setup, probability: Array) -> KernelErrors | None:
    """Measure the errors of the scenario's kernel prior, if any, with sensors where `probability` is above 0."""
    sensors = np.flatnonzero(probability)
    if setup.kernel is None or not len(sensors):
        return None
    reporting = (1 - (1 - probability) ** setup.signal.spec.hold) * setup.reporting()
    later = _readings_run(setup)[setup.training_count :, sensors].real
    spec = setup.signal.spec
    return kernel_errors(setup.kernel.fit, sensors, reporting[sensors], spec.noise**2, later, spec.readout.logarithmic)


def kernel_calibration(prior: Prior, errors: KernelErrors) -> Calibration:
    """Calibrate the bands of a filter on a kernel `prior`, from its measured `errors`."""
    scale = errors.band_scale[:, None]
    ones = np.ones_like(scale)
    return Calibration(BandCalibration(prior.residual_variance[:, None], scale, scale), (ones, ones))


def monitor_of(setup: Setup, probability: Array, errors: KernelErrors | None) -> Monitor:
    """Make the monitor of the sensors' readings: that of a kernel's `errors`, or one from the prior's folds."""
    if errors:
        return errors.monitor
    assert setup.validated is not None
    sensors = np.flatnonzero(probability)
    added = setup.signal.spec.noise**2
    ratios = []
    with threadpool_limits(1):
        for fold in setup.validated.folds:
            left_out, variances = LeaveOneOut.for_prior(fold.prior, sensors, added).errors(fold.readings[:, sensors])
            ratios.append(abs2(left_out) / variances)
        check = LeaveOneOut.for_prior(setup.validated.prior, sensors, added)
    return Monitor(replace(check, scale=check_scales(np.concatenate(ratios))))


def with_unexplained_variance(bands: BandCalibration, setup: Setup) -> BandCalibration:
    """Tell calibrated `bands` which nodes have no history, and what the prior leaves unexplained at each."""
    is_new = ~setup.kernel.fit.has_history[:, None] if setup.kernel else 0.0
    return replace(bands, is_new=is_new, unexplained=setup.unexplained_variance[:, None])


def following_drift(
    bands: BandCalibration, setup: Setup, errors: KernelErrors | None, probability: Array
) -> BandCalibration:
    """Let `bands` follow the size of the sensors' own errors, reading by reading.

    That size depends only on the recording up to each reading, so it is worked out once, for every trial and placement.
    """
    sensors = np.flatnonzero(probability)
    if not 1 < len(sensors) <= limits.KERNEL_NODES and errors is None:  # they could not be checked against each other
        return with_unexplained_variance(bands, setup)
    with threadpool_limits(1):
        readings = _readings_run(setup)[:, sensors]
        widening = monitor_of(setup, probability, errors).widening(readings.real if errors else readings)
    return replace(with_unexplained_variance(bands, setup), widening=np.vstack([np.ones(2), widening]))


def central_calibration(setup: Setup, probability: Array) -> Calibration | None:
    """Calibrate the centralised Kalman filter's error bands, by replaying it on the training readings.

    Returns None unless the scenario's rule is a filter that gives error bands, and has a learnt prior.

    Parameters
    ----------
    setup : Setup
    probability : ndarray of shape (nodes,)
        Each node's chance of sampling.
    """
    traits = setup.scenario.algorithm.traits
    if setup.validated is None or not (traits.needs_prior and traits.gives_variance):
        return None
    return calibration_on_folds(setup, probability)


def calibration_on_folds(setup: Setup, probability: Array) -> Calibration:
    """Do as `central_calibration` does, whatever the scenario's rule. It must have a prior without a kernel."""
    assert setup.validated is not None
    spec = setup.signal.spec
    replay = Replay(
        sensors=np.flatnonzero(probability),
        sample=lambda readings: replay_samples(setup, readings, probability),
        added=spec.noise**2,
        bounds=spec.readout.bounds,
    )
    with threadpool_limits(1):
        return calibrate(setup.validated, setup.validated.training, replay)


def bands_for(setup: Setup, calibration: Calibration, whole: ShardSpec) -> BandCalibration:
    """Calibrate the error bands of a Kalman filter that runs in the network, starting from the centralised filter's.

    Both filters are run without faults on the last training readings. Each node's variance is then scaled by how much
    more the network's filter needs for its bands to hold. The centralised calibration is returned unscaled if those
    runs would take long, if the rule is the user's own, or with a kernel.

    Parameters
    ----------
    setup : Setup
    calibration : Calibration
        The central filter's calibration.
    whole : ShardSpec
        The spec of one shard with all the nodes of the network.
    """
    assert setup.validated is not None and whole.network is not None
    nodes, width = whole.rows.shape
    network = whole.network
    traits = setup.scenario.algorithm.traits
    message = width**2 if not traits.multi_hop else 4 * width
    mixing_work = len(network.wiring.links) * network.exchanges * message
    work_per_reading = whole.signal.hold * (nodes * width**3 + 4 * mixing_work + 2e5)
    count = min(int(_MOST_WORK // work_per_reading), _MOST_READINGS)
    # With a kernel, most nodes have no readings on which to compare the two filters.
    if not setup.scenario.algorithm.is_shipped or count < _FEWEST_READINGS or setup.kernel:
        return calibration.for_new_readings()
    spec = replace(
        whole,
        trials=1,
        signal=replace(
            whole.signal, readings=setup.validated.training[-count:], readout=Readout(whole.signal.readout.bounds)
        ),
        network=replace(network, longest_delay=0, radio=None),
        faults=(),
        meter=replace(whole.meter, measures={}),
        bands=calibration.in_sample,
        threads=0,
    )
    in_network = _scales(Shard(spec))
    central = _scales(Centre(replace(spec, network=None, rule=Kalman())))
    return calibration.for_new_readings((in_network / central)[:, None])


def _scales(learner: Shard | Centre) -> Array:
    """Run the filter `learner` over its readings, and return for each node the factor that its variances need.

    With that factor, the node's error bands would have held 90% of the time. It is 1 at a node with too few readings.
    """
    readings = learner.spec.signal.readings
    with threadpool_limits(1), np.errstate(all="ignore"):
        learner.run_alone(len(readings) * learner.spec.signal.hold)
        traces = learner.collect().traces
        ratios = abs2(traces["estimates"].values.T - readings) / traces["deviations"].values.T ** 2
    ratios[~np.isfinite(ratios)] = np.nan
    replayed = (~np.isnan(ratios)).sum(axis=0) >= FEWEST_READINGS
    return np.where(replayed, node_scales(ratios, np.iscomplexobj(readings)), 1.0)
