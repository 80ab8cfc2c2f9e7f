"""Whether a run's last quarter shows its steady state."""

import contextlib
from collections.abc import Callable, Mapping

import numpy as np
from threadpoolctl import threadpool_limits

from netsim.arrays import Array
from netsim.planning import Plan
from netsim.planning.plan import SETTLED_WITHIN, tail_start
from netsim.planning.predicting.fault_free import NoTheory, Prediction, has_exact_theory, predict

_BLOCKS = 12
_SURE = 5  # standard errors


def unsettled_figures(plan: Plan, curves: Mapping[str, Array], energy: float) -> list[str]:
    """The names of the figures whose last quarter is no steady state.

    Parameters
    ----------
    plan : Plan
    curves : mapping of str to ndarray
        "mse", and any of "msd" and the user's measures.
    energy : float
        The signal's, against which an error may be mere rounding.
    """

    def settled(name: str, curve: Array) -> bool:
        if name == "mse":
            return _has_settled(
                plan, curve, energy, plan.theory, lambda: plan.theory or plan.fault_free or _nearest_theory(plan)
            )
        if np.isnan(curve[tail_start(len(curve) - 1) :]).all():  # a checkpoint of format 1 has no MSD
            return True
        if name == "msd":
            theory = plan.theory and plan.theory.of_msd()
            return _has_settled(plan, curve, energy, theory, lambda: theory)
        return plan.setup.scenario.algorithm.batch or not _any_moves(_windows(plan, _relative(curve)))

    unsettled = [name for name, curve in curves.items() if not settled(name, curve)]
    has_own_theory = plan.theory and plan.theory.msd is not None
    if "mse" in unsettled and "msd" in curves and "msd" not in unsettled and not has_own_theory:
        unsettled.insert(1, "msd")  # it has the MSE's slow modes, whether or not they show in its curve
    return unsettled


def _relative(measure: Array) -> Array:
    """A measure may be negative. This is positive, and changes by the measure's change over its size in the tail."""
    tail = measure[tail_start(len(measure) - 1) :]
    size = max(np.nanmean(np.abs(tail)), 1e-12 * np.nanmax(np.abs(measure)), 1e-300)
    return measure if (tail[~np.isnan(tail)] > 0).all() else np.exp(np.clip(measure / size, -50, 50))


def _last_change(plan: Plan, rounds: int) -> int:
    """The last round in which a fault begins or ends, or 0."""
    edges = [edge for fault in plan.setup.faults for edge in (fault.first, fault.last + 1) if edge <= rounds]
    return max(edges, default=0)


def _windows(plan: Plan, curve: Array) -> list[Array]:
    """The last quarter, and the last half if no fault begins or ends in it."""
    half, windows = len(curve) // 2, [curve[tail_start(len(curve) - 1) :]]
    return [*windows, curve[half:]] if _last_change(plan, len(curve) - 1) < half else windows


def _any_moves(windows: list[Array]) -> bool:
    return any(_moves(window[~np.isnan(window)]) for window in windows)


def _has_settled(
    plan: Plan, mse: Array, energy: float, theory: Prediction | None, nearest_theory: Callable[[], Prediction | None]
) -> bool:
    """By the exact theory if there is one. Otherwise the curve must be level, and so must the nearest theory."""
    first = tail_start(len(mse) - 1)
    tail = mse[first:][~np.isnan(mse[first:])]
    if not len(tail) or plan.setup.scenario.algorithm.batch or tail.mean() <= 1e-24 * energy:
        return bool(len(tail))
    algorithm = plan.setup.scenario.algorithm
    if algorithm.forgets and getattr(algorithm.build(), "forgetting", 0) ** first > 0.05:
        return False  # its window is still filling: the error is (1 + λⁿ) / (1 − λⁿ) of the steady one
    windows, changed = _windows(plan, mse), _last_change(plan, len(mse) - 1)
    if theory and not theory.stable:
        return False
    if (not theory or plan.theory_under_faults.reason) and (len(mse) < 4 or _any_moves(windows)):
        return False
    if theory and plan.theory_under_faults.reason:  # only the steady state is known
        return bool(changed <= first and _has_faded(theory, mse, changed or 1, first))
    nearest = nearest_theory()
    if nearest is None or not nearest.stable:
        return nearest is None
    expected = nearest.curve[first : len(mse)].mean()
    if not np.isfinite(expected):  # past the end of the theory's curve
        return not _any_moves(windows)
    return bool(abs(expected - nearest.mse) <= (SETTLED_WITHIN - 1) * (nearest.mse if theory else tail.mean()))


def _has_faded(theory: Prediction, mse: Array, since: int, first: int) -> bool:
    """Whether the tail is at the steady state, or the error of the last change has had the time to die out."""
    left = max(mse[since - 1], theory.mse) * (theory.rate or 0) ** (first - since + 1)
    return bool(min(left, abs(mse[first:].mean() - theory.mse)) <= (SETTLED_WITHIN - 1) * theory.mse)


def _nearest_theory(plan: Plan) -> Prediction | None:
    """ATC's, for a rule that learns at its pace: its slowest mode may be too slow to show in the curve."""
    if has_exact_theory(plan.setup, plan.design):  # and planning has already found it too costly
        return None
    with contextlib.suppress(NoTheory), threadpool_limits(1):
        return predict(plan.setup, plan.problem, plan.design, nearly=True)
    return None


def _moves(curve: Array) -> bool:
    """Whether it rises or falls by more than its own scatter, and will go on for long enough to matter."""
    if len(curve) < _BLOCKS:
        return len(curve) > 1 and bool(abs(np.log(curve[-1] / curve[0])) > 2 * np.log(SETTLED_WITHIN))
    levels = np.log([block.mean() + 1e-300 for block in np.array_split(curve, _BLOCKS)])
    places = np.linspace(-1, 1, _BLOCKS)
    (_, slope, _), covariance = np.polyfit(places, levels, 2, cov=True)
    earlier, later = np.diff(levels.reshape(3, -1).mean(axis=1))
    if abs(later) > np.log(2):
        return True
    shrinks = later / earlier if earlier else 1.0
    to_come = np.inf if shrinks > 0.7 else abs(later * shrinks / (1 - shrinks))
    sure = abs(slope) > max(_SURE * covariance[1, 1] ** 0.5, 1e-9)
    return bool(sure and abs(later) + to_come > np.log(SETTLED_WITHIN))
