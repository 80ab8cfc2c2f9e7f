"""Turns a plan into its summary, whose keys `summary.py` declares."""

import math
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from netsim.arrays import Array
from netsim.planning.inputs.clocks import PlacedClocks
from netsim.planning.inputs.graphs import Network
from netsim.planning.inputs.setup import Setup
from netsim.planning.predicting.fault_free import Prediction
from netsim.planning.requirements import by_theory
from netsim.planning.summary import (
    ClockSummary,
    DesignSummary,
    EnergySummary,
    ForwardingSummary,
    KernelSummary,
    LeftOutSummary,
    LmsSummary,
    PlanSummary,
    RegressionSummary,
    SamplingSummary,
    SignalSummary,
    SpareSummary,
    TheorySummary,
)
from netsim.readers.recordings.times import DAY
from netsim.recovery import blue_mse, sigma_min
from netsim.theory import largest_stable_step, small_step_lms
from netsim.version import __version__

if TYPE_CHECKING:
    from netsim.planning.plan import Plan

RESULT_FORMAT = 1


def finite(value: float) -> float | None:
    """Give None in place of NaN or an infinity, which JSON lacks."""
    return float(value) if math.isfinite(value) else None


def _figures(prediction: Prediction) -> TheorySummary:
    return {"mse": finite(prediction.mse), "rate": prediction.rate, "stable": prediction.stable}


def _figures_with_msd(prediction: Prediction) -> TheorySummary:
    return {**_figures(prediction), "msd": None if prediction.msd is None else finite(prediction.msd)}


def energy_figures(
    setup: Setup, by_node: Array | None, lifetime: float | None, first_empty: int | None
) -> EnergySummary:
    """Make a summary's "energy" from each node's joules over the run, if they are known, and from the `lifetime`.

    Equal batteries that have all run out tie as the busiest. The tie goes to the node `first_empty`.
    """
    radio = setup.radio
    assert radio is not None
    seconds = None if lifetime is None else float(setup.time.after(lifetime))
    figures: EnergySummary = {
        "total": None,
        "busiest": None,
        "busiest_node": None,
        "lifetime": lifetime,
        "lifetime_seconds": seconds,
        "lifetime_days": None if seconds is None else seconds / DAY,
        "round_seconds": radio.round_seconds,
        "wake_seconds": radio.wake_seconds,
    }
    if by_node is None:
        return figures
    wins_tie = first_empty is not None and by_node[first_empty] >= by_node.max() * (1 - 1e-9)
    busiest = setup.graph.labels[first_empty if first_empty is not None and wins_tie else int(by_node.argmax())]
    return {**figures, "total": float(by_node.sum()), "busiest": float(by_node.max()), "busiest_node": busiest}


def _lms_figures(plan: "Plan") -> LmsSummary | None:
    """Compute the MSE and rate of centralised LMS by the formulas for small steps, and its largest stable step.

    Returns None for any other rule, if there is no exact theory, if the nodes' steps differ or are 0, or if the
    basis is large.
    """
    step = plan.design.step
    problem = plan.problem
    is_small = plan.basis.size * plan.basis.shape[1] < 1e6
    is_lms = plan.fault_free is not None and problem.traits.has_step and not problem.in_network
    if not is_lms or np.ptp(step) or not step.any() or not is_small:
        return None
    mse, rate = small_step_lms(plan.basis, plan.probability, problem.noise_variance, float(step[0]))
    limit = largest_stable_step(lambda size: problem.theory(plan.probability, np.full(len(step), size)), 2.0)
    return {"small_step_mse": mse, "small_step_rate": rate, "step_limit": limit}


def _regression_summary(plan: "Plan") -> RegressionSummary | None:
    if (figures := plan.regression) is None:
        return None
    alone, centralised = (_figures_with_msd(each) if each else None for each in (figures.alone, figures.centralised))
    return {"step_limit": figures.step_limit, "alone": alone, "centralised": centralised}


def _spare_summary(plan: "Plan") -> SpareSummary | None:
    if spared := plan.design.spared:
        named = {"sensors": len(spared.worst_nodes), "worst_nodes": plan.labels.at(np.array(spared.worst_nodes, int))}
        return cast(SpareSummary, spared._asdict() | named)
    if (worst := plan.design.worst_case) is None:
        return None
    failed = plan.labels.at(worst.failed)
    return {"sensors": len(failed), "worst_mse": worst.mse, "worst_nodes": failed, "exact": worst.exact}


def _signal_summary(plan: "Plan") -> SignalSummary:
    setup = plan.setup
    recording = setup.recording
    bounds = setup.scenario.signal.bounds
    return {
        "readings": len(recording.values) if recording else None,
        "gaps": int(np.isnan(recording.values).sum()) if recording else None,
        "bounds": bounds.model_dump() if bounds else None,
        "transform": setup.scenario.signal.transform,
        "constant": plan.labels.at(np.flatnonzero(setup.is_constant)),
        "in_band": setup.signal.in_band,
        "variation_in_band": setup.signal.variation_in_band,
        "training_readings": setup.training_count or None,
        "learnt_at": setup.scenario.basis.learn_at if setup.training_count else None,
        "expected_rmse": plan.expected.rmse if plan.expected else None,
        "expected_mean_rmse": plan.expected.mean_rmse if plan.expected else None,
        "expected_by": plan.expected.method if plan.expected else None,
        "left_out": _left_out_summary(plan),
        "clusters": len(setup.signal.clusters.names) if setup.signal.clusters else None,
        "process": setup.scenario.signal.kind.__name__ if setup.scenario.signal.kind else None,
        "cycles": setup.flows.cycles if setup.flows else None,
    }


def _left_out_summary(plan: "Plan") -> LeftOutSummary | None:
    if (errors := plan.kernel_errors) is None:
        return None
    mean, inverse_distance, kriging = errors.alternatives
    return {"rmse": errors.left_out_rmse, "mean_rmse": mean, "idw_rmse": inverse_distance, "kriging_rmse": kriging}


def _sampling_summary(plan: "Plan") -> SamplingSummary:
    setup = plan.setup
    sensors = np.flatnonzero(plan.probability)
    labels = plan.labels.at(sensors)
    present, designs = plan.problem.include, setup.scenario.sampling.method not in ("all", "given")
    return {
        "method": setup.scenario.sampling.name,
        "nodes": labels,
        "added": plan.labels.at(np.setdiff1d(sensors, present)) if present and designs else None,
        "probabilities": dict(zip(labels, plan.probability[sensors].tolist(), strict=True)),
        "rate": float(plan.probability.sum()),
        "recoverable": setup.can_recover(sensors),
        "mse": finite(blue_mse(plan.basis, sensors, setup.signal.noise)),
        "sigma_min": sigma_min(plan.basis, sensors),
        "bound": plan.design.bound if setup.signal.covariance is None else None,
        "spare": _spare_summary(plan),
        "talk_probability": plan.design.talk_probability,
        "lifetime_share": plan.design.lifetime_share,
        "cost": float(plan.problem.limits.cost[sensors].sum()) if plan.problem.limits else None,
        "posterior_variance": plan.design.posterior.variance if plan.design.posterior else None,
        "posterior_bound": plan.design.posterior.bound if plan.design.posterior else None,
    }


def _symmetric_weights(network: Network) -> list[list[str | float]] | None:
    reverse = np.lexsort((network.targets, network.sources))
    if network.graph.directed or len(network.weights) > 1 or (network.weights[0, reverse] != network.weights).any():
        return None
    once = network.targets < network.sources
    firsts, seconds = (network.graph.labels.at(ends[once]) for ends in (network.targets, network.sources))
    return [list(each) for each in zip(firsts, seconds, network.weights[0, once].tolist(), strict=True)]


def _design_summary(plan: "Plan") -> DesignSummary | None:
    network = plan.setup.network
    if network is None or (network.added is None and not plan.setup.scenario.sampling.is_joint):
        return None
    figures: dict[str, Any] = {
        "steps": dict(zip(plan.labels, plan.design.step.tolist(), strict=True)),
        "weights": _symmetric_weights(network),
        "added_links": [] if network.added is None else [plan.labels.at(pair) for pair in network.added],
    }
    if plan.design.searched:
        searched = plan.design.searched._asdict()
        figures |= searched.pop("margins")._asdict() | searched
    return cast(DesignSummary, figures)


def _mean_step(plan: "Plan") -> float:
    """Give the mean of what a user would write as `algorithm.step`, or of the sensors' designed steps."""
    sampling = plan.setup.scenario.sampling
    if sampling.is_joint and "steps" in sampling.optimise:
        return float(f"{plan.design.step[plan.probability > 0].mean():.3g}")
    return float(f"{(plan.design.step / plan.problem.step_shape).mean():.12g}")


def _forwarding_summary(plan: "Plan") -> ForwardingSummary | None:
    if (paths := plan.paths) is None:
        return None
    sink = plan.labels[paths.routes.sink] if paths.routes else None
    return {"sink": sink, "hops": paths.longest, "horizon": paths.horizon}


def theory_summary(plan: "Plan") -> TheorySummary | None:
    """Give the figures of the plan's theory under its faults, if it has one."""
    if (theory := plan.theory) is None:
        return None
    figures: TheorySummary = {
        **_figures_with_msd(theory),
        "grows": plan.is_unstable(plan.setup.rounds, plan.setup.rounds),
        "curve_reason": plan.theory_under_faults.reason,
    }
    if theory.working_mse is not None:
        figures["working_mse"] = finite(theory.working_mse)
    return figures


def _clock_summary(clocks: PlacedClocks) -> ClockSummary:
    def ends(values: Array) -> list[float]:
        return [float(values.min()), float(values.max())] if len(values) else [0.0, 0.0]

    return {
        "resolution": clocks.resolution,
        "period": ends(clocks.period),
        "jitter": ends(clocks.jitter),
        "latency": ends(np.append(clocks.least_latency, clocks.most_latency)),
        "wait": clocks.wait,
    }


def plan_summary(plan: "Plan") -> PlanSummary:
    """Gather what `netsim plan --json` prints."""
    setup = plan.setup
    graph = setup.graph
    return {
        "format": RESULT_FORMAT,
        "version": __version__,
        "name": setup.scenario.report.title or setup.scenario.name,
        "nodes": graph.nodes,
        "edges": graph.edges,
        "components": int(graph.components().max()) + 1,
        "links": setup.network.graph.edges if setup.network else 0,
        "bandwidth": plan.basis.shape[1],
        "algorithm": setup.scenario.algorithm.name,
        "exchanges": setup.scenario.algorithm.exchanges if setup.network else None,
        "tick": setup.scenario.run.tick,
        "step": _mean_step(plan) if setup.scenario.algorithm.has_step else None,
        "signal": _signal_summary(plan),
        "layouts": {name: layout.summary() for name, layout in setup.layouts.items()},
        "prior": setup.learnt.choices() if setup.learnt else None,
        "kernel": cast(KernelSummary, setup.kernel.summary()) if setup.kernel else None,
        "warnings": plan.warnings,
        "sampling": _sampling_summary(plan),
        "design": _design_summary(plan),
        "theory": plan.theory_summary,
        "theory_reason": plan.no_theory,
        "lms": _lms_figures(plan),
        "regression": _regression_summary(plan),
        "outages": plan.outages,
        "theory_without_faults": _figures(plan.fault_free) if setup.faults and plan.fault_free else None,
        "forwarding": _forwarding_summary(plan),
        "clocks": _clock_summary(setup.clocks) if setup.clocks else None,
        "simulated_seconds": float(setup.time.seconds[-1]) if setup.clocks else None,
        "energy": energy_figures(setup, plan.energy.by_node, plan.energy.lifetime, plan.energy.first_empty)
        if plan.energy
        else None,
        "energy_reason": plan.no_energy,
        "repairs": plan.repairs.summary() if plan.repairs else [],
        "requirements": {name: by_theory(plan, name, each) for name, each in setup.requirements.items()},
    }
