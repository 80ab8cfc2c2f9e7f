"""Figures that are read off a finished run's curves and estimates."""

import numpy as np

from netsim.arrays import Array, abs2
from netsim.diffusion.faults.base import FaultSpec
from netsim.graphs.graph import Labels
from netsim.planning import Plan
from netsim.planning.plan import tail_start
from netsim.planning.summarising import finite
from netsim.results.summary import FaultSummary, HeldOutSummary, MessageAges, RecordingSummary

_RECOVERED_WITHIN = 10**0.1  # 1 dB
_RECOVERED_FOR = 10  # rounds, over which the mean error must be that low too


def ratio(error: float, signal_energy: float) -> float | None:
    """Divide an error by an energy. Return None if the energy is not positive or the ratio is not finite."""
    return finite(error / signal_energy) if signal_energy > 0 else None


def scored_mean(curve: Array) -> float:
    """Average a curve, skipping the rounds in which a recording has no value. The mean of none is NaN."""
    scored = curve[~np.isnan(curve)]
    return float(scored.mean()) if len(scored) else np.nan


def _recovery_rounds(mse_after: Array, limit: float) -> int | None:
    """Count the rounds after a fault until the MSE has recovered, or return None if it never does.

    `mse_after` is the curve from the first round after the fault. It has recovered at the first round in which both the
    MSE and its mean over the ten rounds from there are at most `limit`.
    """
    scored = np.flatnonzero(~np.isnan(mse_after))
    mse = mse_after[scored]
    starts = np.arange(len(mse))
    stops = np.minimum(starts + _RECOVERED_FOR, len(mse))
    sums = np.append(0, np.cumsum(mse[::-1]))[::-1]  # from the end, so that a huge error does not swamp a small one
    means = (sums[:-1] - sums[stops]) / (stops - starts)
    recovered = np.flatnonzero((mse <= limit) & (means <= limit))
    return int(scored[recovered[0]]) if len(recovered) else None


def fault_impact(fault: FaultSpec, mse: Array, labels: Labels) -> FaultSummary:
    """Measure the MSE before and during a fault, and how long it takes to recover.

    Parameters
    ----------
    mse : ndarray of shape (rounds + 1,)
        The run's MSE, from round 0.
    labels : Labels
        Those of all the nodes.

    Returns
    -------
    dict
        The fault's entry in the summary. "mse_before" is the mean over the last tenth of the rounds before the fault.
        "mse_during" is the mean over its span; for a fault that begins with the run, over the last quarter of its
        span, as the first error is not its doing. "recovery_rounds" counts the rounds after it until the MSE is back
        within 1 dB of "mse_before". Each is None if there is no such figure.
    """
    rounds = len(mse) - 1
    last = min(fault.last, rounds)
    before = np.nan
    if 1 < fault.first <= rounds:
        before = scored_mean(mse[fault.first - max(1, fault.first // 10) : fault.first])
    during_from = tail_start(last) if fault.first <= 1 else fault.first
    return {
        "kind": fault.name.rpartition(".")[0],
        "from": fault.first,
        "until": last,
        "nodes": int(fault.nodes.sum()),
        "labels": None if fault.nodes.all() else labels.at(np.flatnonzero(fault.nodes)),
        "mse_before": finite(before),
        "mse_during": finite(scored_mean(mse[during_from : last + 1])) if fault.first <= last else None,
        "recovery_rounds": _recovery_rounds(mse[last + 1 :], _RECOVERED_WITHIN * before),
    }


def recording_errors(plan: Plan, recorded: Array, estimates: Array, held_out: HeldOutSummary) -> RecordingSummary:
    """Compute the first trial's NMSE over all the readings, separately for the sampled and the unsampled nodes.

    Parameters
    ----------
    recorded, estimates : ndarray of shape (readings, nodes)
        The recording, with NaN in its gaps, and its estimates.
    held_out : dict
        The figures after the training readings, which go into the same part of the summary.
    """
    with np.errstate(all="ignore"):
        errors = np.where(np.isnan(recorded), 0, abs2(estimates - recorded))
        energies = np.nan_to_num(abs2(recorded))
    sampled = plan.probability > 0
    learnt = plan.setup.unscored_count

    def nmse(part: tuple[slice, Array]) -> float | None:
        return ratio(errors[part].sum(), energies[part].sum())

    figures: RecordingSummary = {
        "sampled_nmse": nmse(np.s_[:, sampled]),
        "unsampled_nmse": nmse(np.s_[:, ~sampled]),
        "held_out": held_out,
    }
    if learnt:  # the error on the training readings is optimistic
        figures["unsampled_nmse_after_learning"] = nmse(np.s_[learnt:, ~sampled])
    return figures


def message_ages(counts: Array, resolution: float) -> MessageAges:
    """Sum up the `counts` of the messages that were used at each age, in rounds of `resolution` seconds."""
    counts = np.trim_zeros(counts, "b")
    seconds = resolution * np.arange(len(counts))
    return {"counts": counts.tolist(), "mean": float(counts @ seconds / counts.sum()), "oldest": float(seconds[-1])}
