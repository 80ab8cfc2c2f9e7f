"""From the recorded curves and the last state of a run to its `Result`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from netsim.arrays import Array, decibels
from netsim.basis import subspace_angle
from netsim.diffusion.metrics.bands import LEVEL
from netsim.diffusion.snapshot import Snapshot, from_snapshot
from netsim.diffusion.subspace import FoundRows
from netsim.planning import Plan
from netsim.planning.checks.plan_warnings import unrecoverable_by_gaps, unrecoverable_warning
from netsim.planning.designing.stored import design_file
from netsim.planning.implementation import implementation_name
from netsim.planning.inputs.features import heavy_tailed_faults
from netsim.planning.plan import tail_start
from netsim.planning.summarising import finite
from netsim.recovery import is_recoverable
from netsim.results.summary import RunSummary
from netsim.results.types import Curves, Estimates, NodeTable, Result, Trials
from netsim.running.analysis import fault_impact, message_ages, ratio, recording_errors
from netsim.running.centralised_baseline import centralised_mse
from netsim.running.diagnosis import band_warnings, held_out_warnings, radio_trouble, unsettled_warnings
from netsim.running.divergence import Divergence
from netsim.running.drawing import plan_drawing, recording_drawing
from netsim.running.energy import RadioOutcome
from netsim.running.engine import Deployment
from netsim.running.fault_cost import fault_costs
from netsim.running.held_out import held_out
from netsim.running.recorder import SIGNAL_ENERGY, Recorder, confidence
from netsim.running.settling import unsettled_figures
from netsim.running.subset_errors import WorkingErrors, honest_errors
from netsim.running.verdicts import Judge


@dataclass(frozen=True)
class Outcome:
    """What a driver has at the end of the rounds."""

    status: str
    recorder: Recorder
    snapshot: Snapshot  # the state after the last round
    deployment: Deployment
    found: FoundRows | None  # the basis, if the nodes computed it
    restarts: int
    seconds: dict[str, float]

    @property
    def node_totals(self) -> dict[str, Array]:
        """Each node's totals and last values, by name, such as "samples" and "tail_error".

        A name that begins with "tail" is a sum over the rounds that the summary covers, usually the last quarter.
        """
        return from_snapshot("node/meter", self.snapshot)


def build_result(plan: Plan, outcome: Outcome, events: list[dict[str, Any]], warnings: list[str]) -> Result:
    """Make the result of a run.

    Parameters
    ----------
    outcome : Outcome
        What the rounds left behind: how they ended, their curves and the last state.
    events : list of dict
        From the journal.
    warnings : list of str
        The warnings that came up during the rounds.
    """
    recorder = outcome.recorder
    state = recorder.state()
    recorded = state["curves"]
    scored = _scored(plan, recorder.round)
    recorded |= {name: np.where(scored, recorded[name], np.nan) for name in ("mse", "mse_ci95")}
    warnings = [*warnings, *_recovery_warnings(plan, outcome.snapshot)]
    blow_up = _blow_up_warning(plan, recorded) if outcome.status == "done" else None
    if blow_up:
        warnings.append(blow_up)
    if outcome.status == "diverged":
        warnings.append(f"The run diverged at round {recorder.round:,}. {plan.step_advice()}".strip())

    unexplained_blow_up = bool(blow_up) and not plan.theory_under_faults.unstable
    no_variance = _without_variance(plan, recorder.round, unexplained_blow_up)
    recorded["mse_ci95"][no_variance] = np.nan
    intervals = {name: np.where(no_variance, np.nan, each) for name, each in state["measure_intervals"].items()}
    drawing = _drawing(plan, recorder)
    working = WorkingErrors.of(plan, recorder, scored)
    with np.errstate(all="ignore"):  # a diverged run holds infinities, and a recording may have empty readings
        summary = _summary(plan, outcome, recorded, working, no_variance, blown_up=bool(blow_up))
        summary["warnings"] = [*plan.warnings, *warnings]
        if repairs := recorder.repairs:
            summary["repairs"], summary["repair_messages"] = repairs.summary(), repairs.messages
            summary["warnings"] = list(dict.fromkeys(summary["warnings"] + repairs.warnings))
        summary["warnings"] += unsettled_warnings(plan, summary)
        curves = _curves(plan, recorded, state["measures"], intervals)
        if working:
            curves = replace(curves, **working.curves(no_variance), theory_working_mse=_theory_of_working(plan, curves))
        result = Result(summary, curves, _nodes(plan, outcome), None, events, drawing)
        result.stored_design = design_file(plan.setup, plan.design)
        result.trials = _trials(plan, recorder) if outcome.status == "done" else None
        if result.trials and working:
            result.trials = replace(result.trials, **working.trials())
        if plan.setup.recording:
            _add_recording(plan, outcome, result)
        elif "bands" in summary:
            cause = radio_trouble(curves.alive, summary["warnings"])
            summary["warnings"] += band_warnings(plan, summary["bands"]["coverage"], known_cause=cause)
        judge = Judge(plan, summary, recorder, outcome.snapshot, scored, no_variance)
        summary["requirements"] = {name: judge(name, each) for name, each in plan.setup.requirements.items()}
    return result


def _scored(plan: Plan, rounds: int) -> Array:
    """Return a mask of the rounds 0 to `rounds` that count toward an average.

    All do, except those in which the recording has a gap at every node.
    """
    if plan.setup.recording is None:
        return np.ones(rounds + 1, bool)
    has_value = np.asarray(~np.isnan(plan.setup.recording.values).all(axis=1))
    reading_of_round = np.maximum(np.arange(rounds + 1) - 1, 0) // plan.setup.signal.spec.hold
    return np.asarray(has_value[reading_of_round])


def _blow_up_warning(plan: Plan, recorded: dict[str, Array]) -> str | None:
    with np.errstate(all="ignore"):
        return Divergence(plan).blow_up_warning(recorded["mse"], recorded[SIGNAL_ENERGY][plan.tail_from :].mean())


def _recovery_warnings(plan: Plan, snapshot: Snapshot) -> list[str]:
    """Warn of rounds whose samples could not recover the signal, unless the plan has foreseen them and warned."""
    counts = from_snapshot("node/unrecoverable", snapshot)
    sensors = np.flatnonzero(plan.probability)
    trials = plan.setup.scenario.run.trials
    if not counts or not counts["absent"].any() or not is_recoverable(plan.basis, sensors):
        return []
    if counts["rounds"][0] <= trials * unrecoverable_by_gaps(plan.setup, sensors)[0]:
        return []
    return [unrecoverable_warning(plan.setup, int(counts["rounds"][0]), counts["absent"], trials)]


def _without_variance(plan: Plan, rounds: int, blown_up: bool) -> Array:
    """Return a mask of the rounds 0 to `rounds` in which a confidence interval over the trials would mislead.

    They are the rounds that the theory finds unstable, and those that noise of infinite variance affects. If `blown_up`
    is true, they are all the rounds after round 0.
    """
    mask = np.zeros(rounds + 1, bool)
    for span in plan.theory_under_faults.unstable:
        mask[span.start : span.stop] = True
    for fault in heavy_tailed_faults(plan.setup):  # an error that it leaves behind fades, but keeps its tails
        mask[fault.first : fault.last + 1 if plan.setup.scenario.algorithm.batch else None] = True
    mask[1:] |= blown_up
    return mask


def _theory_curves(plan: Plan, rounds: int, alive: Array | None) -> dict[str, Any]:
    """Return the predicted curves "theory_mse" and "theory_msd", cut to `rounds` values. An unknown one is left out.

    If there is only the fault-free theory, its MSE is given up to the first fault, with NaN from there on. The theory
    knows nothing of batteries, so it also ends once the curve of the nodes that are `alive` has fallen.
    """
    curves: dict[str, Array | None] = {}
    if plan.theory:
        curves = {"theory_mse": plan.theory.curve, "theory_msd": plan.theory.msd_curve}
    elif plan.fault_free:
        before = np.arange(len(plan.fault_free.curve)) < min(fault.first for fault in plan.setup.faults)
        curves = {"theory_mse": np.where(before, plan.fault_free.curve, np.nan)}
    all_alive = True if alive is None else np.append(True, alive[:-1] == alive[0])
    known = {name: each for name, each in curves.items() if each is not None and np.isfinite(each).any()}
    return {name: np.where(all_alive, each[:rounds], np.nan) for name, each in known.items()}


def _theory_of_working(plan: Plan, curves: Curves) -> Array | None:
    """Return the predicted curve of the working nodes, in the rounds in which the MSE's is known."""
    predicted = plan.theory.of_working() if plan.theory else None
    if predicted is None or curves.theory_mse is None:
        return None
    return np.where(np.isnan(curves.theory_mse), np.nan, predicted.curve[: len(curves.mse)])


def _curves(plan: Plan, recorded: dict[str, Array], measures: dict[str, Array], intervals: dict[str, Array]) -> Curves:
    """Make the columns of `curves.csv`."""
    rounds = len(recorded["mse"])
    centralised = None
    if plan.setup.scenario.report.centralised:
        centralised = np.where(_scored(plan, rounds - 1), centralised_mse(plan, rounds - 1), np.nan)
    return Curves(
        round=np.arange(rounds),
        nmse=np.where(recorded[SIGNAL_ENERGY] > 0, recorded["mse"] / recorded[SIGNAL_ENERGY], np.nan),
        centralised_mse=centralised,
        msd=measures.get("msd"),
        measures={name: values for name, values in measures.items() if name != "msd"},
        msd_ci95=intervals.get("msd"),
        measures_ci95={name: values for name, values in intervals.items() if name != "msd"},
        energy=recorded.get("joules"),
        simulated_seconds=plan.setup.time.seconds[:rounds] if plan.setup.clocks else None,
        **{name: values for name, values in recorded.items() if name not in ("energy", "joules")},
        **_theory_curves(plan, rounds, recorded.get("alive")),
    )


def _trials(plan: Plan, recorder: Recorder) -> Trials:
    """Make the columns of `trials.csv`."""
    mse = recorder.tail_by_trial / _scored(plan, recorder.round)[plan.tail_from :].sum()
    nmse = recorder.tail_by_trial / (recorder.curves[SIGNAL_ENERGY][plan.tail_from :].sum() or np.nan)
    measures = {name: sums / (recorder.round - plan.tail_from + 1) for name, sums in recorder.measures.tails.items()}
    return Trials(
        plan.setup.scenario.run.first_trial + np.arange(len(mse)), mse, nmse, measures.pop("msd", None), measures
    )


def _nodes(plan: Plan, outcome: Outcome) -> NodeTable:
    """Make the columns of `nodes.csv`."""
    count = len(plan.labels)
    totals = outcome.node_totals
    deployment = outcome.deployment
    sent = received = np.zeros(count, np.int64)
    if network := plan.setup.network:
        traffic = from_snapshot("link/traffic", outcome.snapshot)
        scenario = plan.setup.scenario
        most_on_a_link = outcome.recorder.round * scenario.algorithm.exchanges * scenario.run.trials
        sent = np.bincount(network.sources, most_on_a_link - traffic["unsent"], count).astype(np.int64)
        received = np.bincount(network.targets, most_on_a_link - traffic["missed"], count).astype(np.int64)
    last_error = np.where(np.isnan(totals["truth"]), np.nan, totals["last_error"])
    return NodeTable(
        node=list(plan.labels),
        probability=plan.probability,
        noise_variance=plan.setup.signal.noise_variance,
        truth=totals["truth"],
        estimate=totals["value"],
        mse=totals["tail_error"] / totals["tail_rounds"] if outcome.status == "done" else last_error,
        samples=totals["samples"],
        sent=sent,
        received=received,
        host=[deployment.hosts[process] for process in deployment.owner.tolist()],
        pid=np.array(deployment.pids)[deployment.owner],
        std=np.sqrt(totals["variance"]) if "variance" in totals else None,
        coverage=totals["tail_within_band"] / totals["tail_rounds"] if "variance" in totals else None,
        energy=RadioOutcome(plan.setup.radio, outcome.snapshot).by_node if plan.setup.radio else None,
    )


def _intervals(plan: Plan, recorder: Recorder, exist: bool) -> dict[str, float | None]:
    """Compute the half-widths of the summary's 95% intervals: "mse_ci95", "msd_ci95", and one for each user's measure.

    They come from the scatter of the trials' means over the last quarter. All are None if `exist` is false.
    """
    trials = _trials(plan, recorder)
    means = {"mse": trials.mse, "msd": trials.msd, **trials.measures}
    return {
        f"{name}_ci95": finite(float(confidence(values))) if exist and values is not None else None
        for name, values in means.items()
    }


def _summary(
    plan: Plan,
    outcome: Outcome,
    curves: dict[str, Array],
    working: WorkingErrors | None,
    no_variance: Array,
    blown_up: bool,
) -> RunSummary:
    """Build the run's summary. The run's own warnings, and the keys of a recording or a live run, are added later.

    `no_variance` masks the rounds in which a confidence interval would mislead. `blown_up` says whether the run ended
    with a huge error, though it was not stopped as diverged.
    """
    setup = plan.setup
    recorder = outcome.recorder
    is_done = outcome.status == "done"
    first = plan.tail_from if is_done else tail_start(recorder.round)
    scored = _scored(plan, recorder.round)[first:]
    mse, signal_energy = (curves[name][first:][scored].sum() / scored.sum() for name in ("mse", SIGNAL_ENERGY))
    measure_curves = {name: curve[: recorder.round + 1] for name, curve in recorder.measures.curves.items()}
    measures = {name: finite(curve[first:].mean()) for name, curve in measure_curves.items()}
    figures = {"mse": curves["mse"], **({"working_mse": working.mse} if working else {}), **measure_curves}
    ran_out = "alive" in curves and bool(curves["alive"][-1] < curves["alive"][0])
    unsettled = (
        list(figures) if outcome.status == "diverged" else unsettled_figures(plan, figures, signal_energy, ran_out)
    )
    has_intervals = is_done and not no_variance[first:].any()
    intervals = _intervals(plan, recorder, has_intervals)
    summary: RunSummary = {
        **plan.summary,  # type: ignore[typeddict-item]  # mypy wants the optional keys here too
        "status": outcome.status,
        "rounds": recorder.round,
        "trials": setup.scenario.run.trials,
        "seed": setup.scenario.seed,
        "mse": finite(mse),
        "mse_db": finite(decibels(mse)),
        "mse_ci95": intervals.pop("mse_ci95"),
        "msd_ci95": intervals.pop("msd_ci95"),
        "nmse": ratio(mse, signal_energy),
        "msd": measures.pop("msd", None),
        "measures": measures,
        "settled": not unsettled,
        "unsettled": unsettled,
        "samples": int(outcome.node_totals["samples"].sum()),
        "samples_a_round": float(
            outcome.node_totals["samples"].sum() / max(1, recorder.round) / setup.scenario.run.trials
        ),
        "actors": outcome.deployment.actors,
        "hosts": len(set(outcome.deployment.hosts)),
        "split": setup.scenario.run.split,
        "placement": outcome.deployment.explanation,
        "implementation": implementation_name(setup, np.bincount(outcome.deployment.owner).tolist()),
        "restarts": outcome.restarts,
        "messages": {
            "sent": int(curves["sent"].sum()),
            "lost": int(curves["lost"].sum()),
            "bytes": int(curves["bytes"].sum()),
        },
        "faults": [fault_impact(fault, curves["mse"], plan.labels) for fault in setup.faults],
        "fingerprint": f"{recorder.fingerprint:016x}",
        "seconds": outcome.seconds,
        "blown_up": blown_up,
    }
    of_subsets = honest_errors(plan, recorder, outcome.node_totals, is_done, has_intervals)
    of_subsets |= working.summary(first, has_intervals) if working else {}
    summary.update(of_subsets | intervals)  # type: ignore[typeddict-item]  # the user names some of these keys
    if setup.radio:
        summary["predicted_energy"] = summary["energy"]
        summary["energy"] = RadioOutcome(setup.radio, outcome.snapshot).summary(plan, curves["mse"])
    _add_optional_keys(summary, plan, outcome, int(scored.sum()))
    return summary


def _add_optional_keys(summary: RunSummary, plan: Plan, outcome: Outcome, scored_rounds: int) -> None:
    setup = plan.setup
    totals = outcome.node_totals
    is_done = outcome.status == "done"
    if "tail_variance" in totals and is_done:
        summary["bands"] = {
            "level": LEVEL,
            "coverage": ratio(totals["tail_within_band"].sum(), totals["tail_rounds"].sum()),
            "predicted_mse": finite(totals["tail_variance"].sum() / scored_rounds),
        }
    if setup.clocks:
        summary["simulated_seconds"] = float(setup.time.seconds[outcome.recorder.round])
        if (ages := outcome.recorder.ages) is not None and ages.any():
            summary["message_ages"] = message_ages(ages, setup.clocks.resolution)
    if counts := from_snapshot("node/unrecoverable", outcome.snapshot):
        summary["unrecoverable_rounds"] = float(counts["rounds"][0] / setup.scenario.run.trials)
    if found := outcome.found:
        summary["distributed_basis"] = {
            "exchanges": found.exchanges,
            "messages": found.exchanges * 2 * setup.graph.edges,
            "angle": subspace_angle(plan.basis, found.rows),
        }


def _drawing(plan: Plan, recorder: Recorder) -> dict[str, Array]:
    """Gather the arrays that only the report needs: the graph's map, the animation's frames and the faulty nodes."""
    frame_rounds, frames = zip(*recorder.frames, strict=True)
    drawing = plan_drawing(plan) | {"frame_rounds": np.array(frame_rounds), "frames": np.array(frames)}
    if plan.setup.faults:
        drawing["fault_nodes"] = np.array([fault.nodes[drawing["watched"]] for fault in plan.setup.faults])
    return drawing


def _add_recording(plan: Plan, outcome: Outcome, result: Result) -> None:
    """Add the estimates of a recording to its result, with their errors and any warnings about those."""
    recorder = outcome.recorder
    recording = plan.setup.recording
    assert recording is not None
    section = plan.setup.scenario.signal
    was_recruited = (outcome.node_totals["samples"] > 0) & (plan.probability == 0)
    if was_recruited.any():  # by a repair, and so no longer held out
        plan = replace(
            plan, design=replace(plan.design, probability=plan.probability + was_recruited), extent="interrupted"
        )
    values = np.hstack(recorder.estimates).T
    result.estimates = Estimates(
        values,
        times=recording.times and recording.times[: len(values)],
        time_name=recording.time_name,
        std=np.hstack(recorder.deviations).T if recorder.deviations else None,
        labels=result.nodes.node,
        bounds=section.bounds.interval if section.bounds else None,
        transform=section.transform,
    )
    recorded = recording.values[: len(values)]
    after_training = held_out(plan, result.estimates)
    result.summary["recording"] = recording_errors(plan, recorded, values, after_training.figures)
    if result.status == "done" and not (plan.only_figures or recorder.repairs):
        radio = plan.setup.radio
        last_rounds = RadioOutcome(radio, outcome.snapshot).last_rounds[:, 0] if radio else np.full(1, np.inf)
        rows = outcome.found.rows if outcome.found else plan.basis
        for place, cost in fault_costs(plan, values, rows, last_rounds).items():
            result.summary["faults"][place]["cost"] = cost
    if result.status != "diverged":
        cause = radio_trouble(result.curves.alive, result.summary["warnings"])
        result.summary["warnings"] += held_out_warnings(plan, result.estimates, after_training, cause)
    result.nodes.held_out_rmse = after_training.node_rmse
    result.nodes.coverage = after_training.node_coverage
    if not plan.only_figures:
        result.drawing |= recording_drawing(plan, recorded, after_training, result.nodes.mse)
