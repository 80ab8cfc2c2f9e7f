"""Scaling the error bands of a Kalman filter in the network, which makes larger errors than the centralised one."""

from dataclasses import replace

import numpy as np

from netsim.arrays import Array, abs2
from netsim.blas import one_blas_thread
from netsim.diffusion.centre import Centre
from netsim.diffusion.metrics.bands import BandCalibration
from netsim.diffusion.metrics.readout import Readout
from netsim.diffusion.rules.kalman import Kalman
from netsim.diffusion.shard import Shard
from netsim.diffusion.spec import ShardSpec
from netsim.planning.inputs.setup import Setup
from netsim.planning.sharing import shared
from netsim.priors.calibration import Calibration, node_scales
from netsim.priors.validation import FEWEST_READINGS

_MOST_READINGS = 1000
_FEWEST_READINGS = 40
_MOST_WORK = 2e9  # multiplications, past which fewer readings are replayed


def bands_for(setup: Setup, calibration: Calibration, whole: ShardSpec) -> BandCalibration:
    """Calibrate the error bands of a Kalman filter that runs in the network, starting from the centralised filter's.

    Both filters are run without faults on the last training readings. Each node's variance is then scaled by how much
    more the network's filter needs for its bands to hold. The centralised calibration is returned unscaled if those
    runs would take long, if the rule is the user's own, or with a kernel.

    Parameters
    ----------
    calibration : Calibration
        The central filter's calibration.
    whole : ShardSpec
        The spec of one shard with all the nodes of the network.
    """
    assert setup.learnt is not None and whole.network is not None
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
            whole.signal, readings=setup.learnt.training[-count:], readout=Readout(whole.signal.readout.bounds)
        ),
        network=replace(network, longest_delay=0, radio=None),
        faults=(),
        clocks=None,
        meter=replace(whole.meter, measures={}, subsets={}),
        bands=calibration.in_sample,
        threads=0,
    )
    central = replace(spec, network=None, rule=Kalman())
    return calibration.for_new_readings((_scales(spec) / _scales(central))[:, None])


@shared
def _scales(spec: ShardSpec) -> Array:
    """Run the filter of `spec` over its readings, and return for each node the factor that its variances need.

    With that factor, the node's error bands would have held 90% of the time. It is 1 at a node with too few readings.
    """
    learner = Shard(spec) if spec.network else Centre(spec)
    readings = spec.signal.readings
    with one_blas_thread(), np.errstate(all="ignore"):
        learner.run_alone(len(readings) * spec.signal.hold)
        traces = learner.collect().traces
        ratios = abs2(traces["estimates"].values.T - readings) / traces["deviations"].values.T ** 2
    ratios[~np.isfinite(ratios)] = np.nan
    replayed = (~np.isnan(ratios)).sum(axis=0) >= FEWEST_READINGS
    return np.where(replayed, node_scales(ratios, np.iscomplexobj(readings)), 1.0)
