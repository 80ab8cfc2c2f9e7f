"""From the recorder and the last state to a `Result`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from netsim.arrays import Array, decibels
from netsim.basis import subspace_angle
from netsim.diffusion.metrics.bands import LEVEL
from netsim.diffusion.snapshot import Snapshot, read_under
from netsim.diffusion.subspace import FoundRows
from netsim.planning import Plan
from netsim.planning.checks.plan_warnings import unrecoverable_by_gaps, unrecoverable_warning
from netsim.planning.checks.risks import heavy_tailed_faults
from netsim.planning.implementation import implementation_name
from netsim.planning.plan import finite, tail_start
from netsim.recovery import is_recoverable
from netsim.results.types import Curves, Estimates, NodeTable, Result, Trials
from netsim.running.analysis import fault_impact, ratio, recording_errors
from netsim.running.centralised_baseline import centralised_mse
from netsim.running.diagnosis import band_warnings, held_out_warnings, unsettled_warnings
from netsim.running.divergence import Divergence
from netsim.running.drawing import plan_drawing, recording_drawing
from netsim.running.engine import Deployment
from netsim.running.held_out import held_out
from netsim.running.recorder import Recorder, confidence
from netsim.running.settling import unsettled_figures


@dataclass(frozen=True)
class Outcome:
    status: str
    recorder: Recorder
    snapshot: Snapshot
    deployment: Deployment
    found: FoundRows | None
    restarts: int
    seconds: dict[str, float]


def _scored(plan: Plan, rounds: int) -> Array:
    """For each round from 0, whether its reading has any value."""
    if plan.setup.recording is None:
        return np.ones(rounds + 1, bool)
    has_value = np.asarray(~np.isnan(plan.setup.recording.values).all(axis=1))
    return np.asarray(has_value[np.maximum(np.arange(rounds + 1) - 1, 0) // plan.setup.signal.spec.hold])


def _theory_curves(plan: Plan, rounds: int) -> dict[str, Any]:
    """Without a theory of the faults, the quick one holds until the first begins."""
    curves: dict[str, Array | None] = {}
    if plan.theory:
        curves = {"theory_mse": plan.theory.curve, "theory_msd": plan.theory.msd_curve}
    elif plan.fault_free:
        before = np.arange(len(plan.fault_free.curve)) < min(fault.first for fault in plan.setup.faults)
        curves = {"theory_mse": np.where(before, plan.fault_free.curve, np.nan)}
    return {name: each[:rounds].copy() for name, each in curves.items() if each is not None and np.isfinite(each).any()}


def _curves(plan: Plan, recorded: dict[str, Array], measures: dict[str, Array], intervals: dict[str, Array]) -> Curves:
    rounds = len(recorded["mse"])
    centralised = None
    if plan.setup.scenario.report.centralised:
        centralised = np.where(_scored(plan, rounds - 1), centralised_mse(plan, rounds - 1), np.nan)
    return Curves(
        round=np.arange(rounds),
        nmse=np.where(recorded["energy"] > 0, recorded["mse"] / recorded["energy"], np.nan),
        centralised_mse=centralised,
        msd=measures.get("msd"),
        measures={name: values for name, values in measures.items() if name != "msd"},
        msd_ci95=intervals.get("msd"),
        measures_ci95={name: values for name, values in intervals.items() if name != "msd"},
        **{name: values for name, values in recorded.items() if name != "energy"},
        **_theory_curves(plan, rounds),
    )


def _trials(plan: Plan, recorder: Recorder) -> Trials:
    mse = recorder.tail_by_trial / _scored(plan, recorder.round)[plan.tail_from :].sum()
    nmse = recorder.tail_by_trial / (recorder.curves["energy"][plan.tail_from :].sum() or np.nan)
    measures = {name: sums / (recorder.round - plan.tail_from + 1) for name, sums in recorder.measure_tails.items()}
    return Trials(np.arange(len(mse)), mse, nmse, measures.pop("msd", None), measures)


def _nodes(plan: Plan, outcome: Outcome, meter: dict[str, Array]) -> NodeTable:
    count, network, deployment = len(plan.labels), plan.setup.network, outcome.deployment
    sent = received = np.zeros(count, np.int64)
    if network:
        traffic, scenario = read_under("link/traffic", outcome.snapshot), plan.setup.scenario
        each = outcome.recorder.round * scenario.algorithm.exchanges * scenario.run.trials
        sent = np.bincount(network.sources, each - traffic["unsent"], count).astype(np.int64)
        received = np.bincount(network.targets, each - traffic["missed"], count).astype(np.int64)
    last_error = np.where(np.isnan(meter["truth"]), np.nan, meter["last_error"])
    return NodeTable(
        node=list(plan.labels),
        probability=plan.probability,
        noise_variance=plan.setup.signal.noise_variance,
        truth=meter["truth"],
        estimate=meter["value"],
        mse=meter["tail_error"] / meter["tail_rounds"] if outcome.status == "done" else last_error,
        samples=meter["samples"],
        sent=sent,
        received=received,
        host=[deployment.hosts[process] for process in deployment.owner.tolist()],
        pid=np.array(deployment.pids)[deployment.owner],
        std=np.sqrt(meter["variance"]) if "variance" in meter else None,
        coverage=meter["tail_within_band"] / meter["tail_rounds"] if "variance" in meter else None,
    )


def _without_variance(plan: Plan, rounds: int, blown_up: bool) -> Array:
    """Mask of the rounds in which the errors have no variance, so that an interval from their scatter would mislead."""
    mask = np.zeros(rounds + 1, bool)
    for span in plan.theory_under_faults.unstable:
        mask[span.start : span.stop] = True
    for fault in heavy_tailed_faults(plan.setup):  # an error that it leaves behind fades, but keeps its tails
        mask[fault.first : fault.last + 1 if plan.setup.scenario.algorithm.batch else None] = True
    mask[1:] |= blown_up
    return mask


def _intervals(plan: Plan, recorder: Recorder, exist: bool) -> dict[str, float | None]:
    """`mse_ci95`, `msd_ci95` and the like for each measure, over the trials' own means."""
    trials = _trials(plan, recorder)
    means = {"mse": trials.mse, "msd": trials.msd, **trials.measures}
    return {
        f"{name}_ci95": finite(float(confidence(values))) if exist and values is not None else None
        for name, values in means.items()
    }


def _summary(
    plan: Plan, outcome: Outcome, curves: dict[str, Array], meter: dict[str, Array], no_variance: Array
) -> dict[str, Any]:
    setup, recorder, done = plan.setup, outcome.recorder, outcome.status == "done"
    first = plan.tail_from if done else tail_start(recorder.round)
    scored = _scored(plan, recorder.round)[first:]
    mse, energy = (curves[name][first:][scored].sum() / scored.sum() for name in ("mse", "energy"))
    steady = {name: finite(curve[first : recorder.round + 1].mean()) for name, curve in recorder.measures.items()}
    figures = {"mse": curves["mse"], **{name: curve[: recorder.round + 1] for name, curve in recorder.measures.items()}}
    unsettled = list(figures) if outcome.status == "diverged" else unsettled_figures(plan, figures, energy)
    summary = {
        "status": outcome.status,
        "rounds": recorder.round,
        "trials": setup.scenario.run.trials,
        "seed": setup.scenario.seed,
        "mse": finite(mse),
        "mse_db": finite(decibels(mse)),
        **_intervals(plan, recorder, exist=done and not no_variance[first:].any()),
        "nmse": ratio(mse, energy),
        "msd": steady.pop("msd", None),
        "measures": steady,
        "settled": not unsettled,
        "unsettled": unsettled,
        "samples": int(meter["samples"].sum()),
        "actors": outcome.deployment.actors,
        "hosts": len(set(outcome.deployment.hosts)),
        "placement": outcome.deployment.explanation,
        "implementation": implementation_name(setup, np.bincount(outcome.deployment.owner).tolist()),
        "restarts": outcome.restarts,
        "messages": {name: int(curves[name].sum()) for name in ("sent", "lost", "bytes")},
        "faults": [fault_impact(fault, curves["mse"]) for fault in setup.faults],
        "fingerprint": f"{recorder.fingerprint:016x}",
        "seconds": outcome.seconds,
    }
    if attacks := [fault for fault in setup.faults if fault.fault.is_attack and fault.first <= recorder.round]:
        honest = ~np.any([fault.nodes for fault in attacks], axis=0)
        if setup.network:  # an attack on named links has no nodes of its own
            honest[setup.network.sources[np.any([fault.lying for fault in attacks], axis=0)]] = False
        summary["honest_nmse"] = (
            ratio(meter["tail_error"][honest].sum(), meter["tail_energy"][honest].sum()) if done else None
        )
    if "tail_variance" in meter and done:
        summary["bands"] = {
            "level": LEVEL,
            "coverage": ratio(meter["tail_within_band"].sum(), meter["tail_rounds"].sum()),
            "predicted_mse": finite(meter["tail_variance"].sum() / scored.sum()),
        }
    if counts := read_under("node/unrecoverable", outcome.snapshot):
        summary["unrecoverable_rounds"] = float(counts["rounds"][0] / setup.scenario.run.trials)
    if found := outcome.found:
        summary["distributed_basis"] = {
            "exchanges": found.exchanges,
            "messages": found.exchanges * 2 * setup.graph.edges,
            "angle": subspace_angle(plan.basis, found.rows),
        }
    return summary


def _recovery_warnings(plan: Plan, snapshot: Snapshot) -> list[str]:
    """The plan has warned of a set that never recovers the signal, and of what a recording's gaps do."""
    counts, sensors = read_under("node/unrecoverable", snapshot), np.flatnonzero(plan.probability)
    trials = plan.setup.scenario.run.trials
    if not counts or not counts["absent"].any() or not is_recoverable(plan.basis, sensors):
        return []
    if counts["rounds"][0] <= trials * unrecoverable_by_gaps(plan.setup, sensors)[0]:
        return []
    return [unrecoverable_warning(plan.setup, int(counts["rounds"][0]), counts["absent"], trials)]


def _add_recording(plan: Plan, recorder: Recorder, result: Result) -> None:
    recording = plan.setup.recording
    assert recording is not None
    values, std = np.hstack(recorder.estimates).T, np.hstack(recorder.deviations).T if recorder.deviations else None
    result.estimates = Estimates(values, recording.times and recording.times[: len(values)], recording.time_name, std)
    result.estimates.labels, result.estimates.bounds = result.nodes.node, plan.setup.signal.spec.bounds
    recorded, later = recording.values[: len(values)], held_out(plan, result.estimates)
    result.summary["recording"] = recording_errors(plan, recorded, values) | {"held_out": later.figures}
    result.summary["warnings"] += (
        held_out_warnings(plan, result.estimates, later) if result.status != "diverged" else []
    )
    result.nodes.held_out_rmse = later.node_rmse
    result.nodes.coverage = later.node_coverage
    result.drawing |= recording_drawing(plan, recorded, later, result.nodes.mse)


def build_result(plan: Plan, outcome: Outcome, events: list[dict[str, Any]], warnings: list[str]) -> Result:
    recorder, meter = outcome.recorder, read_under("node/meter", outcome.snapshot)
    state, scored = recorder.state(), _scored(plan, recorder.round)
    recorded = state["curves"]
    recorded |= {name: np.where(scored, recorded[name], np.nan) for name in ("mse", "mse_ci95")}
    blow_up = None
    if outcome.status == "done":
        with np.errstate(all="ignore"):
            blow_up = Divergence(plan).blow_up_warning(recorded["mse"], recorded["energy"][plan.tail_from :].mean())
    no_variance = _without_variance(
        plan, recorder.round, blown_up=bool(blow_up) and not plan.theory_under_faults.unstable
    )
    recorded["mse_ci95"][no_variance] = np.nan
    intervals = {name: np.where(no_variance, np.nan, each) for name, each in state["measure_intervals"].items()}
    warnings = [*warnings, *_recovery_warnings(plan, outcome.snapshot), *filter(None, [blow_up])]
    if outcome.status == "diverged":
        warnings = [*warnings, f"The run diverged at round {recorder.round:,}. {plan.step_advice()}".strip()]
    frame_rounds, frames = zip(*recorder.frames, strict=True)
    drawing = plan_drawing(plan) | {"frame_rounds": np.array(frame_rounds), "frames": np.array(frames)}
    if plan.setup.faults:
        drawing["fault_nodes"] = np.array([fault.nodes[drawing["watched"]] for fault in plan.setup.faults])
    with np.errstate(all="ignore"):  # a diverged run holds infinities, and a recording may have empty readings
        summary = plan.summary | _summary(plan, outcome, recorded, meter, no_variance)
        summary |= {"blown_up": bool(blow_up), "warnings": [*plan.warnings, *warnings]}
        summary["warnings"] += unsettled_warnings(plan, summary)
        result = Result(
            summary,
            _curves(plan, recorded, state["measures"], intervals),
            _nodes(plan, outcome, meter),
            None,
            events,
            drawing,
        )
        result.trials = _trials(plan, recorder) if outcome.status == "done" else None
        if plan.setup.recording:
            _add_recording(plan, recorder, result)
        elif "bands" in summary:
            summary["warnings"] += band_warnings(plan, summary["bands"]["coverage"])
    return result
