"""How well a recording was estimated at the nodes without a sensor, after the training readings."""

from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array, abs2
from netsim.blas import one_blas_thread
from netsim.diffusion.metrics.bands import within_band
from netsim.planning import Plan
from netsim.planning.inputs.learnt import SpatialPrior
from netsim.planning.summarising import finite
from netsim.priors.replay import mean_of_nodes, mean_of_samples, score
from netsim.priors.spatial.errors import held_out_alternatives
from netsim.results.summary import HeldOutSummary
from netsim.results.types import Estimates

_FEWEST_BY_LEVEL = 250  # scored values, of which a fifth then tells the coverage to a few per cent


@dataclass(frozen=True)
class HeldOut:
    """The errors of a recording's estimates, over the readings that come after the training readings.

    Parameters
    ----------
    figures : dict
        The figures for the summary, which cover only the nodes that have no sensor and are not constant.
    errors : ndarray of shape (readings, nodes)
        The estimates minus the recording, with NaN in a gap.
    node_rmse : ndarray of shape (nodes,)
        The RMSE at every node, with or without a sensor.
    node_coverage : ndarray of shape (nodes,), or None
        How often each node's 90% band held. None if the rule gives no bands.
    standardised : ndarray or None
        The size of each scored error, in its own standard deviations.
    coverage_by_level : pair of float, or None
        How often the bands held for the lowest fifth of the estimates, and for the highest.
    """

    figures: HeldOutSummary
    errors: Array
    node_rmse: Array
    node_coverage: Array | None = None
    standardised: Array | None = None
    coverage_by_level: tuple[float, float] | None = None


def _plain_mean(plan: Plan, recorded: Array, sensors: Array) -> Array:
    """Make the baseline's estimates of the readings `recorded`: a node's training mean, or else each reading's mean.

    With a kernel, a node without a history gets the second. So does every node with `basis.learn_at = "sensors"`.
    """
    setup = plan.setup
    assert setup.recording is not None
    if not setup.training_count or setup.scenario.basis.learn_at == "sensors":
        return mean_of_samples(recorded, sensors)
    own = mean_of_nodes(setup.recording.values[: setup.training_count])
    return np.where(setup.learnt.has_history, own, mean_of_samples(recorded, sensors)) if setup.learnt else own


def held_out(plan: Plan, estimates: Estimates) -> HeldOut:
    """Score a run's estimates against its recording."""
    assert plan.setup.recording is not None
    learn = plan.setup.unscored_count
    sensors = np.flatnonzero(plan.probability)
    recording = plan.setup.recording.values
    values = estimates.values[learn:]
    recorded = recording[learn : len(estimates.values)]
    errors = values - recorded
    seen = ~np.isnan(recorded)
    unscored = np.flatnonzero((plan.probability > 0) | plan.setup.is_constant)
    scored = seen.copy()
    scored[:, unscored] = False
    figures: HeldOutSummary = {
        "from": learn + 1,
        "readings": len(values),
        "nodes": int(scored.any(axis=0).sum()),
        "rmse": None,
        "mean_rmse": None,
        "idw_rmse": None,
        "kriging_rmse": None,
        "coverage": None,
        "coverage_range": None,
        "least_covered": None,
    }
    node_rmse = np.sqrt(np.where(seen, abs2(errors), 0).sum(axis=0) / seen.sum(axis=0))
    if scored.any():
        plain = _plain_mean(plan, recorded, sensors)
        figures["rmse"] = finite(score(values, recorded, unscored).rmse)
        figures["mean_rmse"] = finite(score(plain, recorded, unscored).rmse)
        if isinstance(learnt := plan.setup.learnt, SpatialPrior):
            training = plan.setup.signal.spec.readout.in_recorded_unit(learnt.training)
            later = np.where(plan.setup.is_constant, np.nan, recorded.real)
            with one_blas_thread():
                others = held_out_alternatives(learnt.kernel.fit.sites, sensors, training, later)
            figures["idw_rmse"], figures["kriging_rmse"] = others.inverse_distance, others.kriging
    if estimates.std is None:
        return HeldOut(figures, errors, node_rmse)
    deviations = estimates.std[learn:]
    # `std` over the estimate is the logarithm's standard deviation, so the logarithm's error is scaled likewise.
    misses = values * np.log(values / recorded) if estimates.transform == "log" else errors
    within = within_band(misses, deviations**2) | (seen & plan.setup.is_constant & np.isclose(values, recorded, atol=0))
    node_coverage = within.sum(axis=0) / seen.sum(axis=0)
    if not scored.any():
        return HeldOut(figures, errors, node_rmse, node_coverage)
    scored_coverage = np.where(scored.any(axis=0), node_coverage, np.nan)
    figures["coverage"] = float(within[scored].mean())
    figures["coverage_range"] = [float(np.nanmin(scored_coverage)), float(np.nanmax(scored_coverage))]
    figures["least_covered"] = plan.labels[int(np.nanargmin(scored_coverage))]
    standardised = np.abs(misses[scored]) / deviations[scored]
    return HeldOut(figures, errors, node_rmse, node_coverage, standardised, _by_level(values[scored], within[scored]))


def _by_level(estimates: Array, within: Array) -> tuple[float, float] | None:
    """Give the share of the errors `within` their bands, for the lowest fifth of the `estimates` and the highest."""
    if np.iscomplexobj(estimates) or len(estimates) < _FEWEST_BY_LEVEL:
        return None
    fifths = np.array_split(within[np.argsort(estimates, kind="stable")], 5)
    return float(fifths[0].mean()), float(fifths[-1].mean())
