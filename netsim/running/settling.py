"""Whether a run's last quarter shows its steady state."""

import contextlib

import numpy as np
from threadpoolctl import threadpool_limits

from netsim.arrays import Array
from netsim.planning import Plan
from netsim.planning.plan import SETTLED_WITHIN, tail_start
from netsim.planning.prediction import NoTheory, Prediction, has_exact_theory, predict

_BLOCKS = 12
_SURE = 5  # standard errors


def has_settled(plan: Plan, mse: Array, energy: float) -> bool:
    """By the exact theory if there is one. Otherwise the curve must be level, and so must the nearest theory."""
    first = tail_start(len(mse) - 1)
    tail = mse[first:][~np.isnan(mse[first:])]
    if not len(tail) or plan.model.scenario.algorithm.batch or tail.mean() <= 1e-24 * energy:
        return bool(len(tail))
    algorithm = plan.model.scenario.algorithm
    if algorithm.forgets and getattr(algorithm.build(), "forgetting", 0) ** first > 0.05:
        return False  # its window is still filling: the error is (1 + λⁿ) / (1 − λⁿ) of the steady one
    edges = [edge for fault in plan.model.faults for edge in (fault.first, fault.last + 1) if edge < len(mse)]
    windows = [tail, *([mse[len(mse) // 2 :]] if max(edges, default=0) < len(mse) // 2 else [])]
    if plan.theory and not plan.theory.stable:
        return False
    if (not plan.theory or plan.forecast.reason) and (
        len(mse) < 4 or any(_moves(window[~np.isnan(window)]) for window in windows)
    ):
        return False
    if plan.theory and plan.forecast.reason:  # only the steady state is known
        return bool(max(edges, default=0) <= first and _has_faded(plan.theory, mse, max(edges, default=1), first))
    nearest = plan.theory or plan.fault_free or _nearest_theory(plan)
    if nearest is None or not nearest.stable:
        return nearest is None
    expected = nearest.curve[first : len(mse)].mean()
    if not np.isfinite(expected):  # past the end of the theory's curve
        return not any(_moves(window[~np.isnan(window)]) for window in windows)
    return bool(abs(expected - nearest.mse) <= (SETTLED_WITHIN - 1) * (nearest.mse if plan.theory else tail.mean()))


def _has_faded(theory: Prediction, mse: Array, since: int, first: int) -> bool:
    """Whether the tail is at the steady state, or the error of the last change has had the time to die out."""
    left = max(mse[since - 1], theory.mse) * (theory.rate or 0) ** (first - since + 1)
    return bool(min(left, abs(mse[first:].mean() - theory.mse)) <= (SETTLED_WITHIN - 1) * theory.mse)


def _nearest_theory(plan: Plan) -> Prediction | None:
    """ATC's, for a rule that learns at its pace: its slowest mode may be too slow to show in the curve."""
    if has_exact_theory(plan.model, plan.design):  # and planning has already found it too costly
        return None
    with contextlib.suppress(NoTheory), threadpool_limits(1):
        return predict(plan.model, plan.problem, plan.design, nearly=True)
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
