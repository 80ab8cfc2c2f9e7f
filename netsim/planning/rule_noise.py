"""The noise variances that a rule is told, which are kept within what its arithmetic can hold."""

from bisect import bisect_left

import numpy as np

from netsim.arrays import Array
from netsim.planning.inputs.setup import Setup
from netsim.recovery import is_recoverable
from netsim.recovery.batch import positive_variance

# The least ratio of any sensor's noise variance to that of a sensor that the recovery needs. Below it, the needed
# sensor's term would be lost to rounding in an information matrix. It depends on the bits of that matrix's numbers.
_LEAST_VARIANCE_RATIOS = {64: 1e-7, 32: 1e-3, 16: 0.1}


def information_bits(setup: Setup) -> int:
    """Return the bits to which an information matrix is rounded: the radio's, if the rule has no prior to add to it."""
    traits = setup.scenario.algorithm.traits
    return setup.radio.number_bits if setup.radio and traits.keeps_matrix and not traits.needs_prior else 64


def noise_for_rule(setup: Setup, probability: Array) -> Array:
    """Return each node's noise variance as the rule is told it, with zeros and tiny values raised to a floor.

    Rules divide by these variances, so one that is far below the others would swamp their terms in rounding. The noise
    in the samples is not changed.
    """
    variance = setup.signal.noise_variance
    drift = setup.scenario.signal.drift
    traits = setup.scenario.algorithm.traits
    if drift and traits.needs_prior:  # a filter weighs noise against drift, so the floor is far below the drift
        return np.maximum(variance, max(1e-8 * drift**2, 1e-12))
    variance = positive_variance(variance)  # only the ratios matter to the other rules
    sensors = np.flatnonzero(probability)[np.argsort(variance[probability > 0], kind="stable")]  # the quietest first
    if not traits.keeps_matrix or not len(sensors):
        return variance
    least_ratio = _LEAST_VARIANCE_RATIOS[information_bits(setup)]
    if variance[sensors[0]] >= least_ratio * variance[sensors[-1]]:
        return variance
    last_needed = bisect_left(
        range(1, len(sensors)), True, key=lambda count: is_recoverable(setup.basis, sensors[:count])
    )
    return np.asarray(np.maximum(variance, least_ratio * variance[sensors[last_needed]]))
