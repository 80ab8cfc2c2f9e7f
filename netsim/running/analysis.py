"""Figures that are read off a finished run's curves and estimates."""

from typing import Any

import numpy as np

from netsim.arrays import Array, abs2
from netsim.diffusion.faults.base import FaultSpec
from netsim.planning import Plan
from netsim.planning.plan import finite, tail_start

_RECOVERED_WITHIN = 10**0.1  # 1 dB


def ratio(error: float, energy: float) -> float | None:
    return finite(error / energy) if energy > 0 else None


def scored_mean(curve: Array) -> float:
    """Without the rounds of a recording that have no value."""
    scored = curve[~np.isnan(curve)]
    return float(scored.mean()) if len(scored) else np.nan


def fault_impact(fault: FaultSpec, mse: Array) -> dict[str, Any]:
    """Before: the last tenth of the rounds up to the fault. During: its whole span, or the last quarter of one that
    begins with the run, whose first error is not the fault's doing. Recovery: the rounds after it until one is within
    1 dB of before, and so is the mean of the ten from there."""
    rounds = len(mse) - 1
    last = min(fault.last, rounds)
    before = (
        scored_mean(mse[fault.first - max(1, fault.first // 10) : fault.first]) if 1 < fault.first <= rounds else np.nan
    )
    during = mse[tail_start(last) if fault.first <= 1 else fault.first : last + 1]
    scored = np.flatnonzero(~np.isnan(mse[last + 1 :]))
    after, limit = mse[last + 1 :][scored], _RECOVERED_WITHIN * before
    ahead = np.minimum(np.arange(len(after)) + 10, len(after))
    sums = np.append(0, np.cumsum(after[::-1]))[::-1]  # from the end, so that a huge error does not swamp a small one
    healed = np.flatnonzero((after <= limit) & ((sums[:-1] - sums[ahead]) / (ahead - np.arange(len(after))) <= limit))
    return {
        "kind": fault.name.rpartition(".")[0],
        "from": fault.first,
        "until": last,
        "nodes": int(fault.nodes.sum()),
        "mse_before": finite(before),
        "mse_during": finite(scored_mean(during)) if fault.first <= last else None,
        "recovery_rounds": int(scored[healed[0]]) if len(healed) else None,
    }


def recording_errors(plan: Plan, recorded: Array, estimates: Array) -> dict[str, float | None]:
    """The first trial's NMSE over all the readings, apart for the nodes that are sampled and those that are not."""
    with np.errstate(all="ignore"):
        errors, energies = np.where(np.isnan(recorded), 0, abs2(estimates - recorded)), np.nan_to_num(abs2(recorded))
    sampled, learnt = plan.probability > 0, plan.setup.scenario.basis.learn
    parts: dict[str, Any] = {"sampled_nmse": np.s_[:, sampled], "unsampled_nmse": np.s_[:, ~sampled]}
    if learnt:  # the readings that gave the basis flatter it
        parts["unsampled_nmse_after_learning"] = np.s_[learnt:, ~sampled]
    return {name: ratio(errors[part].sum(), energies[part].sum()) for name, part in parts.items()}
