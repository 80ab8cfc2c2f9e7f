"""Error bands for the rule that will run, which in a network errs more than the central filter does."""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from netsim.arrays import Array, power
from netsim.diffusion.centre import Centre
from netsim.diffusion.metrics.bands import BandCalibration
from netsim.diffusion.shard import Shard
from netsim.diffusion.spec import ShardSpec
from netsim.planning.expectation import samples_of
from netsim.planning.model import Model
from netsim.priors.calibration import Calibration, Replay, calibrate, node_scales
from netsim.priors.validation import FEWEST_READINGS

_MOST_READINGS = 1000
_FEWEST_READINGS = 40
_WORK = 2e9  # multiplications, past which fewer readings are replayed


def central_calibration(model: Model, probability: Array) -> Calibration | None:
    """Calibrate the central filter's bands for these sensors. None unless a filter runs on a learnt prior.

    Parameters
    ----------
    model : Model
    probability : ndarray of shape (nodes,)
        Each node's chance of sampling.
    """
    traits, spec = model.scenario.algorithm.traits, model.signal.spec
    if model.validated is None or not (traits.needs_prior and traits.gives_variance):
        return None
    replay = Replay(
        sensors=np.flatnonzero(probability),
        sample=lambda readings: samples_of(model, readings, probability),
        added=spec.noise**2,
        bounds=spec.bounds,
    )
    with threadpool_limits(1):
        return calibrate(model.validated, model.validated.training, replay)


def bands_for(model: Model, calibration: Calibration, whole: ShardSpec) -> BandCalibration:
    """Correct the central filter's bands by a replay of the rule itself, without faults, on the last training readings.

    That is left out where it would change nothing or take long, and for a user's own rule.

    Parameters
    ----------
    model : Model
    calibration : Calibration
    whole : ShardSpec
        For all the nodes in one process.
    """
    assert model.validated is not None
    (nodes, width), hold, network = whole.rows.shape, whole.signal.hold, whole.network
    mixing = len(network.wiring.links) * network.exchanges * width**2 if network else 0
    work = hold * ((nodes * width**3 if network else nodes * width**2 + width**3) + 4 * mixing + 2e5)
    count = min(int(_WORK // work), _MOST_READINGS)
    if not model.scenario.algorithm.is_shipped or (network is None and hold == 1) or count < _FEWEST_READINGS:
        return calibration.for_new_readings()
    readings = model.validated.training[-count:]
    spec = replace(
        whole,
        trials=1,
        signal=replace(whole.signal, readings=readings),
        network=network and replace(network, longest_delay=0),
        faults=(),
        meter=replace(whole.meter, measures={}),
        bands=calibration.in_sample,
        threads=0,
    )
    with threadpool_limits(1), np.errstate(all="ignore"):
        learner = Shard(spec) if network else Centre(spec)
        learner.run_alone(len(readings) * hold)
        traces = learner.collect().traces
        ratios = power(traces["estimates"].values.T - readings) / traces["deviations"].values.T ** 2
    ratios[~np.isfinite(ratios)] = np.nan
    replayed = (~np.isnan(ratios)).sum(axis=0) >= FEWEST_READINGS
    return calibration.for_new_readings(
        np.where(replayed, node_scales(ratios, np.iscomplexobj(readings)), 1.0)[:, None]
    )
