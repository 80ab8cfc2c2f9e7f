"""A variant's figures over the seeds, and its paired difference from the baseline.

Errors differ between seeds by factors, so means and intervals are taken in decibels. No seed is ever left out of one.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.planning.summarising import finite
from netsim.presentation.figures import HIGHER_IS_BETTER, figure_of
from netsim.presentation.metrics import metric_of
from netsim.presentation.requirements import overall
from netsim.results import Result
from netsim.running.points import FailedPoint
from netsim.running.recorder import confidence
from netsim.running.verdicts import value_in
from netsim.searching.evaluation import seconds_of

_MOST_ROUNDS_KEPT = 2000  # of a curve
_ROUNDING = 1e-9  # a difference below it is none


class SeedRun(NamedTuple):
    """What a study keeps of one variant's run on one seed.

    Attributes
    ----------
    status : {"done", "diverged", "refused"}
        A run that is unstable by the theory, or has blown up, counts as diverged.
    curves : ndarray of shape (4, rounds kept), or None
        The rounds, their simulated seconds, the measured curve, and its theory or NaN.
    """

    status: str
    reason: str = ""
    value: float = np.nan
    steady_state: float = np.nan
    rounds_to_reach: int | None = None
    seconds_to_reach: float | None = None
    is_settled: bool = True
    requirements: dict[str, Any] | None = None
    curves: Array | None = None


def seed_run(outcome: Result | FailedPoint, metric: str, curve: str, level: tuple[str, float] | None) -> SeedRun:
    """Take from a run its `metric`, the `curve` of that name, and the rounds until any `level`."""
    if isinstance(outcome, FailedPoint):
        return SeedRun("refused", outcome.reason)
    summary: Mapping[str, Any] = outcome.summary
    if outcome.status != "done" or summary["blown_up"] or (summary["theory"] or {}).get("grows"):
        return SeedRun("diverged", requirements={name: {"verdict": "fails"} for name in summary["requirements"]})
    measured, theory = outcome.curves.with_interval(curve)[0], outcome.theory_curve(curve)
    seconds, reached = seconds_of(outcome), outcome.curves.rounds_to(*level) if level else None
    curves = np.array([np.arange(len(measured)), seconds, measured, np.nan * measured if theory is None else theory])
    found = metric_of(summary, metric)
    return SeedRun(
        "done",
        value=value_in(summary, metric),
        steady_state=found.theory or np.nan,
        rounds_to_reach=reached,
        seconds_to_reach=None if reached is None else float(seconds[reached]),
        is_settled=found.settled or bool(summary["signal"]["readings"]),
        requirements=summary["requirements"],
        curves=curves[:, :: 1 + len(measured) // _MOST_ROUNDS_KEPT],
    )


def over_seeds(values: Array) -> Array:
    """Give the mean over the last axis, and the ends of its 95% interval. Of positive values, it is geometric."""
    is_geometric = np.asarray((values > 0).all(axis=-1))
    with np.errstate(all="ignore"):
        scaled = np.where(is_geometric[..., None], np.log(values), values)
        ends = scaled.mean(axis=-1) + np.multiply.outer([0, -1, 1], np.nan_to_num(confidence(scaled)))
        ends[1:] *= 1 if values.shape[-1] > 1 else np.nan
        return np.asarray(np.where(is_geometric, np.exp(ends), ends))


def _mean_of(name: str, by_seed: Sequence[float | None]) -> dict[str, float | None]:
    """Give the entries `name` and `name`_ci95 of a row. They are None unless every seed has a value."""
    values = np.array(by_seed, float)
    return {name: finite(float(values.mean())), f"{name}_ci95": finite(float(confidence(values)))}


def figures_of(runs: Sequence[SeedRun]) -> dict[str, Any]:
    """Sum up a variant's runs. It has a value only if every seed gave one."""
    statuses = [each.status for each in runs]
    values = np.array([each.value for each in runs])
    value, low, high = (finite(float(f"{each:.14e}")) for each in over_seeds(values))  # so that 11 and 11 give 11
    names = dict.fromkeys(name for each in runs for name in each.requirements or ())
    judged = {name: [(each.requirements or {}).get(name, {"verdict": "undecided"}) for each in runs] for name in names}
    return {
        "status": next((each for each in ("diverged", "refused") if each in statuses), "done"),
        "reason": next((each.reason for each in runs if each.reason), ""),
        "diverged": statuses.count("diverged"),
        "value": value,
        "interval": None if low is None or high is None else [low, high],
        "by_seed": [finite(each) for each in values.tolist()],
        "steady_state": finite(float(over_seeds(np.array([each.steady_state for each in runs]))[0])),
        "unsettled": sum(not each.is_settled for each in runs),
        "reached": sum(each.rounds_to_reach is not None for each in runs),
        **_mean_of("rounds_to_reach", [each.rounds_to_reach for each in runs]),
        **_mean_of("seconds_to_reach", [each.seconds_to_reach for each in runs]),
        "requirements": {
            name: {"verdict": overall(each), "holds_on": sum(one["verdict"] == "holds" for one in each)}
            for name, each in judged.items()
        },
    }


def mean_curves(runs: Sequence[SeedRun], in_seconds: bool = False) -> Array | None:
    """Give five rows: the time, the mean curve, the ends of its interval, and its theory. None if a run lacks one.

    The time is the round, or `in_seconds` the mean of the seeds' simulated times at that round.
    """
    curves = [each.curves for each in runs if each.curves is not None]
    if len(curves) < len(runs):
        return None
    rounds, seconds, measured, theory = np.stack(curves, axis=-1)
    return np.vstack(
        [seconds.mean(axis=1) if in_seconds else rounds[:, 0], over_seeds(measured), over_seeds(theory)[0]]
    )


def paired_difference(runs: Sequence[SeedRun], baseline: Sequence[SeedRun], metric: str) -> dict[str, Any]:
    """Compare a variant with the baseline seed by seed, by Student's interval of the differences.

    Values that are not all positive have no decibels. They are compared as they are, and get only the `comparison`.
    """
    values = np.array([[each.value for each in side] for side in (runs, baseline)])
    if not np.isfinite(values).all():
        return dict.fromkeys(("difference_db", "difference_low", "difference_high", "comparison"))
    in_db = (values > 0).all()
    ours, theirs = (20 if figure_of(metric).is_amplitude else 10) * np.log10(values) if in_db else values
    mean, half_width = float((ours - theirs).mean()), float(confidence(ours - theirs))
    is_apart = abs(mean) > half_width + _ROUNDING * (1 if in_db else np.abs(values).max())
    is_better = (mean > 0) == (metric in HIGHER_IS_BETTER)
    ends = {"difference_db": mean, "difference_low": mean - half_width, "difference_high": mean + half_width}
    comparison = ("better" if is_better else "worse") if is_apart else "not told apart" if len(runs) > 1 else None
    return {key: finite(value) if in_db else None for key, value in ends.items()} | {"comparison": comparison}
