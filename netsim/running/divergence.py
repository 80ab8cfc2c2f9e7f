"""Detecting that a run has diverged: its error is far larger than its start, signal, noise and faults can explain."""

import contextlib

import numpy as np

from netsim.arrays import Array, decibels
from netsim.planning import Plan
from netsim.planning.inputs.features import heavy_tailed_faults
from netsim.planning.inputs.setup import Setup
from netsim.planning.plan import tail_start

_HIGHEST = 1e290  # with room to spare below an overflow
_BLOWN_UP = 1e6  # times the ordinary error
_BLOWING_UP = 1e2  # the same, for an error that is still growing

# A run is stopped once its MSE is so many times the ordinary error.
_STOP_FACTOR = 1e12
_STOP_FACTOR_IF_UNSTABLE = 1e6  # the theory says that it grows, so it may as well stop soon
_STOP_FACTOR_IF_ERRATIC = 1e30  # faults, batch recovery or a live network can make the error leap and come back


def _stop_factor(setup: Setup) -> float:
    """Return the factor by which the MSE must exceed its ordinary size for the run to be stopped as diverged.

    The ordinary size is the largest of the first MSE, the noise and the signal's energy. The factor is higher where the
    error can leap and come back, as under faults, and infinite under noise of infinite variance.
    """
    if heavy_tailed_faults(setup):  # such noise leaps past any limit now and then, and the error comes back
        return np.inf
    may_leap = setup.faults or setup.scenario.algorithm.batch or setup.scenario.run.tick
    return _STOP_FACTOR_IF_ERRATIC if may_leap else _STOP_FACTOR


def _injected_energy(setup: Setup) -> float:
    """Estimate the most that a fault's noise or bias adds to the MSE in one round.

    It is the number of nodes times the largest variance plus squared offset of any fault. A fault that does not give
    these statistics counts as 0.
    """
    sizes = [0.0]
    for spec in setup.faults:
        with contextlib.suppress(Exception):  # from a user's own fault; the theory reports what is wrong with it
            moments = spec.moments()
            if not isinstance(moments, str):
                sizes += [
                    float(np.max(each.variance + np.square(np.abs(each.offset)), initial=0)) for each in moments.changes
                ]
    return max(sizes) * len(setup.basis)


class Divergence:
    """Decides whether a run's MSE is too large to be explained by its start, signal, noise and faults."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._noise = float(plan.setup.signal.noise_variance.sum())
        self._injected = _injected_energy(plan.setup)
        if plan.fault_free and plan.fault_free.grows:
            self._factor = _STOP_FACTOR_IF_UNSTABLE
            self._injected = 0.0
        else:
            self._factor = _stop_factor(plan.setup)

    def _ordinary(self, mse: Array, signal_energy: Array | float) -> Array:
        """Return the error that is no sign of divergence: the largest of `mse[0]`, the noise and the `signal_energy`.

        The noise is the sum of the nodes' variances. If `mse[0]` and the noise are both 0, the first value of `mse`
        that is not 0 takes their place.
        """
        scale = max(mse[0], self._noise) or mse[np.argmax(mse > 0)]
        return np.asarray(np.maximum(max(scale, 1e-100), signal_energy))

    def limit(self, mse: Array, signal_energy: Array | float = 0.0) -> Array:
        """Compute the MSE past which the run has diverged, and is stopped.

        Parameters
        ----------
        mse : ndarray
            The curve so far, from round 0.
        signal_energy : ndarray or float
            The signal's energy in the rounds that are asked about.
        """
        with np.errstate(over="ignore"):
            limit = np.maximum(self._factor * self._ordinary(mse, signal_energy), _STOP_FACTOR * self._injected)
        return np.asarray(np.minimum(limit, _HIGHEST))

    def blow_up_warning(self, mse: Array, signal_energy: float) -> str | None:
        """Word a warning for a run that was not stopped as diverged, but ends with a huge error. Else return None.

        Huge means a million times what its start, signal, noise and faults explain, or a hundred times if it is still
        growing. There is no warning if the theory says that the run is stable, for batch recovery, or under noise of
        infinite variance.

        Parameters
        ----------
        mse : ndarray
            The whole curve, with NaN where a recording has no value.
        signal_energy : float
            The signal's energy in the last quarter.
        """
        plan = self._plan
        first = tail_start(len(mse) - 1)
        explained = plan.theory and plan.theory.stable and not plan.theory_under_faults.unstable
        if explained or plan.setup.scenario.algorithm.batch or np.isinf(self._factor) or np.isnan(mse[first:]).all():
            return None
        known = np.nan_to_num(mse)
        ordinary = max(float(self._ordinary(known, np.nan_to_num(signal_energy))), self._injected)
        end = float(np.nanmean(mse[first:]))
        quarters = [np.median(part) for part in np.array_split(known, 4)] if len(known) >= 4 else [0, 0, 0, 0]
        growing = quarters[3] > 3 * quarters[2] > 9 * quarters[1]
        if end < (_BLOWING_UP if growing else _BLOWN_UP) * ordinary:
            return None
        return (
            f"The error has blown up: the MSE ends {decibels(end / ordinary):.0f} dB above the first error, the signal "
            f"and the noise{', and is still growing' if growing else ''}. So its mean is no steady state, and has no "
            "confidence interval."
        )
