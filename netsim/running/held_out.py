"""How well a recording was estimated where it was not sampled, and after what was learnt from."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from netsim.arrays import Array, abs2
from netsim.diffusion.metrics.bands import within_band
from netsim.planning import Plan
from netsim.planning.plan import finite
from netsim.priors.replay import mean_of_nodes, mean_of_samples, score
from netsim.results.types import Estimates


@dataclass(frozen=True)
class HeldOut:
    """The errors after the training readings.

    Parameters
    ----------
    figures : dict
        For the summary. They cover the nodes without a sensor.
    errors : ndarray of shape (readings, nodes)
        NaN in a gap.
    node_rmse : ndarray of shape (nodes,)
        At the sensors too, as is the next.
    node_coverage : ndarray or None
        How often each node's 90% band held.
    standardised : ndarray or None
        The size of each scored error, in its own standard deviations.
    """

    figures: dict[str, Any]
    errors: Array
    node_rmse: Array
    node_coverage: Array | None = None
    standardised: Array | None = None


def held_out(plan: Plan, estimates: Estimates) -> HeldOut:
    """Score a run's estimates against its recording.

    Parameters
    ----------
    plan : Plan
    estimates : Estimates
    """
    assert plan.setup.recording is not None
    learn, sensors = plan.setup.scenario.basis.learn or 0, np.flatnonzero(plan.probability)
    recording = plan.setup.recording.values
    values, recorded = estimates.values[learn:], recording[learn : len(estimates.values)]
    errors, seen = values - recorded, ~np.isnan(recorded)
    scored = seen & (plan.probability == 0)
    figures: dict[str, Any] = {"from": learn + 1, "readings": len(values), "nodes": int(scored.any(axis=0).sum())}
    figures |= dict.fromkeys(("rmse", "mean_rmse", "coverage", "coverage_range", "least_covered"))
    node_rmse = np.sqrt(np.where(seen, abs2(errors), 0).sum(axis=0) / seen.sum(axis=0))
    if scored.any():
        plain = mean_of_nodes(recording[:learn]) if learn else mean_of_samples(recorded, sensors)
        figures["rmse"] = finite(score(values, recorded, sensors).rmse)
        figures["mean_rmse"] = finite(score(plain, recorded, sensors).rmse)
    if estimates.std is None:
        return HeldOut(figures, errors, node_rmse)
    deviations = estimates.std[learn:]
    within = within_band(errors, deviations**2)
    node_coverage = within.sum(axis=0) / seen.sum(axis=0)
    if not scored.any():
        return HeldOut(figures, errors, node_rmse, node_coverage)
    of_scored = np.where(scored.any(axis=0), node_coverage, np.nan)
    figures["coverage"] = float(within[scored].mean())
    figures["coverage_range"] = [float(np.nanmin(of_scored)), float(np.nanmax(of_scored))]
    figures["least_covered"] = plan.labels[int(np.nanargmin(of_scored))]
    return HeldOut(figures, errors, node_rmse, node_coverage, np.abs(errors[scored]) / deviations[scored])
