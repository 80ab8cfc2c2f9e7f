"""Whether a run's last quarter shows its steady state."""

import contextlib
from collections.abc import Callable, Mapping

import numpy as np

from netsim.arrays import Array
from netsim.blas import one_blas_thread
from netsim.planning import Plan
from netsim.planning.checks.theory_warnings import SETTLED_WITHIN, fault_changes
from netsim.planning.plan import tail_start
from netsim.planning.predicting.fault_free import NoTheory, Prediction, has_exact_theory, predict

_BLOCKS = 12  # into which a curve is averaged, to test it for a trend
_SIGNIFICANT = 5  # standard errors of the slope
_ROUNDING = 1e-24  # an MSE of this share of the signal's energy is mere rounding
_SLOWEST_DECAY = 0.7  # of a trend from one third of a curve to the next. A slower one is taken to go on for ever


def unsettled_figures(
    plan: Plan, curves: Mapping[str, Array], signal_energy: float, batteries_ran_out: bool = False
) -> list[str]:
    """List the names of the figures that have not reached a steady state in the last quarter.

    Parameters
    ----------
    curves : mapping of str to ndarray
        "mse", and any of "working_mse", "msd" and the user's measures.
    signal_energy : float
        The signal's energy, against which an error may be mere rounding.
    batteries_ran_out : bool
        If so, the theory holds no longer, and only the curves can tell.
    """
    exact = None if batteries_ran_out else plan.theory

    def settled(name: str, curve: Array) -> bool:
        if name == "mse":
            return _has_settled(
                plan, curve, signal_energy, exact, lambda: plan.theory or plan.fault_free or _nearest_theory(plan)
            )
        if np.isnan(curve[tail_start(len(curve) - 1) :]).all():  # no node works, or an old checkpoint lacks the figure
            return True
        if name == "working_mse" and name not in plan.setup.scenario.run.measures:
            own = exact.of_working() if exact else None
            return _has_settled(
                plan, curve, signal_energy, own, lambda: own or plan.fault_free or _nearest_theory(plan)
            )
        if name == "msd":
            theory = exact.of_msd() if exact else None
            return _has_settled(plan, curve, signal_energy, theory, lambda: theory)
        return plan.setup.scenario.algorithm.batch or not _any_has_trend(_windows(plan, _made_positive(curve)))

    unsettled = [name for name, curve in curves.items() if not settled(name, curve)]
    has_own_theory = exact and exact.msd is not None
    if "mse" in unsettled and "msd" in curves and "msd" not in unsettled and not has_own_theory:
        unsettled.insert(1, "msd")  # it has the MSE's slow modes, whether or not they show in its curve
    return unsettled


def _made_positive(measure: Array) -> Array:
    """Return the curve `measure` in a form whose logarithm can be tested for a trend.

    If its last quarter is positive, it is unchanged. Otherwise it becomes exp(`measure` / s), where s is its mean
    magnitude in the last quarter.
    """
    tail = measure[tail_start(len(measure) - 1) :]
    size = max(np.nanmean(np.abs(tail)), 1e-12 * np.nanmax(np.abs(measure)), 1e-300)
    return measure if (tail[~np.isnan(tail)] > 0).all() else np.exp(np.clip(measure / size, -50, 50))


def _last_change(plan: Plan, rounds: int) -> int:
    """Return the last round, up to `rounds`, in which a fault switches on or off, or 0 if there is none."""
    return max(fault_changes(plan.setup, rounds), default=0)


def _windows(plan: Plan, curve: Array) -> list[Array]:
    """List the parts of `curve` to test for a trend: the last quarter, and the last half if no fault switches in it."""
    rounds = len(curve) - 1
    half = len(curve) // 2
    windows = [curve[tail_start(rounds) :]]
    if _last_change(plan, rounds) < half:
        windows.append(curve[half:])
    return windows


def _any_has_trend(windows: list[Array]) -> bool:
    return any(_has_trend(window[~np.isnan(window)]) for window in windows)


def _has_settled(
    plan: Plan,
    mse: Array,
    signal_energy: float,
    theory: Prediction | None,
    nearest_theory: Callable[[], Prediction | None],
) -> bool:
    """Tell whether the error curve `mse`, which may also be the MSD's, is at its steady state in the last quarter.

    With an exact `theory`, the predicted curve must be within 10% of its steady state there. Without one, `mse` must
    show no trend, and the approximate theory that `nearest_theory()` returns, if any, must have settled too. That is a
    function because it may be costly. Batch recovery always counts as settled, and so does an error that is mere
    rounding beside the `signal_energy`.
    """
    first = tail_start(len(mse) - 1)
    tail = mse[first:][~np.isnan(mse[first:])]
    algorithm = plan.setup.scenario.algorithm
    if not len(tail):
        return False
    if algorithm.batch or tail.mean() <= _ROUNDING * signal_energy:
        return True
    if algorithm.forgets and getattr(algorithm.build(), "forgetting", 0) ** first > 0.05:
        return False  # its window is still filling: the error is (1 + λⁿ) / (1 − λⁿ) of the steady one
    windows = _windows(plan, mse)
    changed = _last_change(plan, len(mse) - 1)
    if theory and not theory.stable:
        return False
    if (not theory or plan.theory_under_faults.reason) and (len(mse) < 4 or _any_has_trend(windows)):
        return False
    if theory and plan.theory_under_faults.reason:  # only the steady state is known
        return bool(changed <= first and _transient_has_decayed(theory, mse, changed or 1, first))
    nearest = nearest_theory()
    if nearest is None:
        return True
    if not nearest.stable:
        return False
    theory_tail = nearest.curve[first : len(mse)].mean()
    if not np.isfinite(theory_tail):  # past the end of the theory's curve
        return not _any_has_trend(windows)
    level = nearest.mse if theory else tail.mean()
    return bool(abs(theory_tail - nearest.mse) <= (SETTLED_WITHIN - 1) * level)


def _transient_has_decayed(theory: Prediction, mse: Array, since: int, first: int) -> bool:
    """Tell whether the error has settled by the round `first`, if `theory` has a steady state and rate but no curve.

    It has if the mean of `mse` from `first` on is within 10% of the steady state. It also has if the error just before
    the round `since`, when the faults last changed, would by then have shrunk at the theory's rate to 10% of the steady
    state.
    """
    left = max(mse[since - 1], theory.mse) * (theory.rate or 0) ** (first - since + 1)
    return bool(min(left, abs(mse[first:].mean() - theory.mse)) <= (SETTLED_WITHIN - 1) * theory.mse)


def _nearest_theory(plan: Plan) -> Prediction | None:
    """Return the fault-free theory of ATC or LMS as an approximation, for a rule that learns at their pace. Else None.

    It can reveal an error that decays too slowly to show as a trend in the measured curve.
    """
    if has_exact_theory(plan.setup, plan.design):  # and planning has already found it too costly
        return None
    with contextlib.suppress(NoTheory), one_blas_thread():
        return predict(plan.setup, plan.problem, plan.design, nearly=True)
    return None


def _has_trend(curve: Array) -> bool:
    """Tell whether a positive `curve` is still rising or falling, on a log scale.

    It is if it changes by a factor of two from its middle third to its last. It also is if its slope stands out from
    its scatter, and that last change, with what is extrapolated to follow, exceeds 10%. A curve of under 12 points is
    judged by its two ends alone.
    """
    if len(curve) < _BLOCKS:
        return len(curve) > 1 and bool(abs(np.log(curve[-1] / curve[0])) > 2 * np.log(SETTLED_WITHIN))
    levels = np.log([block.mean() + 1e-300 for block in np.array_split(curve, _BLOCKS)])
    places = np.linspace(-1, 1, _BLOCKS)
    (_, slope, _), covariance = np.polyfit(places, levels, 2, cov=True)
    # Extrapolate the two changes between the curve's thirds as a geometric series.
    earlier, later = np.diff(levels.reshape(3, -1).mean(axis=1))
    if abs(later) > np.log(2):
        return True
    decay = later / earlier if earlier else 1.0
    to_come = np.inf if decay > _SLOWEST_DECAY else abs(later * decay / (1 - decay))
    significant = abs(slope) > max(_SIGNIFICANT * covariance[1, 1] ** 0.5, 1e-9)
    return bool(significant and abs(later) + to_come > np.log(SETTLED_WITHIN))
