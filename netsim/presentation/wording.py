"""The text that describes a plan or a result, for the terminal, the report and a notebook alike.

The functions here read a summary, the dict that `summary.json` holds. Most return *facts*: a dict from a short
heading to a line of text, in the order in which they are shown.
"""

import json
import math
from collections.abc import Mapping
from typing import Any

from netsim.errors import counted, some_of
from netsim.presentation.faults import fault_facts
from netsim.presentation.faults import recovery_text as recovery_text  # released under this module's name
from netsim.presentation.faults import reported_faults as reported_faults
from netsim.presentation.metrics import (
    OF_ALL_NODES,
    batteries_ran_out,
    differs,
    leading_error,
    metric_name,
    metric_of,
    unsettled_of,
)
from netsim.presentation.quantities import both, db, joules, margin, size, with_margin
from netsim.presentation.radio import energy_facts, lifetime_text, talk_facts

_MOST_POINTS_LISTED = 30


def instability(theory: dict[str, Any]) -> str:
    """Say why a theory has no steady state: "unstable" if the error grows, or else "no steady state"."""
    return "unstable" if theory.get("grows", True) else "no steady state"


def _theory_facts(summary: Mapping[str, Any]) -> dict[str, str]:
    theory = summary["theory"]
    fault_free = summary["theory_without_faults"]
    facts = {"Theory": _theory_text(theory) if theory else f"none: {summary['theory_reason']}"}
    if theory and theory.get("msd") and summary["links"]:
        facts["Theory"] += f"; MSD {db(theory['msd'])}"
    if theory and theory.get("curve_reason"):
        facts["Its curve"] = f"none: {theory['curve_reason']}"
    if fault_free:
        facts["No faults"] = _theory_text(fault_free)
    return facts


def _theory_text(theory: dict[str, Any]) -> str:
    rate = theory["rate"]
    speed = f", rate {rate:.6g} ({-1 / math.log10(rate):,.0f} rounds for each 10 dB)" if rate and rate < 1 else ""
    if differs(theory, "working_mse"):
        of_all = f"MSE {db(theory['mse'])}" if theory["stable"] else instability(theory)
        return f"working MSE {both(theory['working_mse'])}{speed}; over all nodes, {of_all}"
    return f"MSE {both(theory['mse'])}{speed}" if theory["stable"] else instability(theory)


def _sampling_facts(summary: Mapping[str, Any]) -> dict[str, str]:
    sampling = summary["sampling"]
    count = len(sampling["nodes"])
    mse = sampling["mse"]
    bound = sampling["bound"]
    facts = {"Sampling": f"{sampling['method']}: {counted(count, 'node')}, {sampling['rate']:,.4g} samples a round"}
    if count < summary["nodes"]:
        facts["Sampled"] = some_of(sampling["nodes"], 12)
    if sampling.get("added"):
        facts["Added"] = some_of(sampling["added"], 40)
    if mse and bound and not sampling.get("spare"):
        rivals = "set of this size" if sampling.get("cost") is None else "allowed set"
        facts["Design"] = (
            f"BLUE MSE {mse:.4g} from noise alone, summed over the nodes; "
            f"at most {max(0, mse / bound - 1):.1%} above the best {rivals}"
        )
    if sampling.get("cost") is not None:
        facts["Sampling"] += f", at a cost of {sampling['cost']:,.6g}"
    if sampling.get("posterior_variance") is not None:
        facts["Design"] = (
            f"a variance of {sampling['posterior_variance']:.4g} is left in the band, summed over the nodes; "
            f"no allowed set can leave less than {sampling['posterior_bound']:.4g}"
        )
    if spare := sampling.get("spare"):
        certainty = "exact" if spare["exact"] else "searched, so a worse one may exist"
        facts["Worst loss"] = (
            f"BLUE MSE {spare['worst_mse']:.4g} without {some_of(spare['worst_nodes'], 12)}; {certainty}"
        )
    return facts | talk_facts(sampling)


def _in_band_phrases(signal: dict[str, Any]) -> list[str]:
    """Return a list of one phrase that says how much of the signal lies in the band, or [] if that is unknown."""
    if signal.get("variation_in_band") is not None:
        whose = "the training readings'" if signal["training_readings"] else "its"
        return [f"which holds {signal['variation_in_band']:.1%} of {whose} variation about the nodes' means"]
    return [] if signal["in_band"] is None else [f"{signal['in_band']:.2%} of its energy in the band"]


def _expected_text(summary: Mapping[str, Any]) -> str:
    """Describe the RMSE that was expected before the run at the nodes without a sensor."""
    signal = summary["signal"]
    method = signal["expected_by"]
    on = "held-back training readings" if signal["training_readings"] else "all the readings"
    if (kernel := summary.get("kernel")) and kernel["histories"] < summary["nodes"]:
        on = "the training readings, leaving out each sensor"
    worse = "may do worse" if summary["step"] is None else "moves a step at a time, and may do far worse"
    forwarding = summary.get("forwarding")
    is_central_filter = forwarding and method == "kalman" and summary["exchanges"] >= forwarding["hops"]
    caveat = "" if method == summary["algorithm"] or is_central_filter else f"; {summary['algorithm']} {worse}"
    return (
        f"RMSE {signal['expected_rmse']:.3g} at a node without a sensor, against {signal['expected_mean_rmse']:.3g} "
        f"for the plain mean; by {method} on {on}, without faults{caveat}"
    )


def held_out_of(summary: Mapping[str, Any]) -> dict[str, Any] | None:
    """Return a summary's held-out scores, such as "rmse" and "coverage", or None if it has no held-out RMSE."""
    held_out: dict[str, Any] = summary.get("recording", {}).get("held_out", {})
    return held_out if held_out.get("rmse") is not None else None


def held_out_scope(summary: Mapping[str, Any]) -> str:
    """Say which nodes and readings the held-out scores cover."""
    held_out = summary["recording"]["held_out"]
    return (
        f"{counted(held_out['nodes'], 'node')} without a sensor, readings {held_out['from']:,} to "
        f"{held_out['from'] + held_out['readings'] - 1:,}{', first trial' if summary['trials'] > 1 else ''}"
    )


def plain_mean(summary: Mapping[str, Any]) -> str:
    """Name the baseline estimate that the held-out RMSE is compared with."""
    if summary["signal"].get("learnt_at") == "sensors":
        return "the mean of each reading's samples"
    if summary.get("kernel") and summary["kernel"]["histories"] < summary["nodes"]:
        return "each node's training mean, or without one the mean of each reading's samples"
    if summary["signal"]["training_readings"]:
        return "each node's training mean"
    return "the mean of each reading's samples"


def coverage_by_node(held_out: dict[str, Any]) -> str:
    """Return a clause on how the error bands' coverage varies, as in "; by node, from 71% (Brest) to 98%".

    It names the least covered node. It is empty if `held_out` covers fewer than two nodes or has no such range, as in
    results from before netsim 0.3.
    """
    if not held_out.get("coverage_range") or held_out["nodes"] < 2:
        return ""
    least, most = held_out["coverage_range"]
    return f"; by node, from {least:.0%} ({held_out['least_covered']}) to {most:.0%}"


def alternatives_text(figures: Mapping[str, Any]) -> str:
    """Return a clause with the RMSE of inverse distance and of ordinary kriging, or "" if `figures` has neither."""
    if figures.get("idw_rmse") is None or figures.get("kriging_rmse") is None:
        return ""
    return f", {figures['idw_rmse']:.4g} for inverse distance and {figures['kriging_rmse']:.4g} for ordinary kriging"


def _kernel_text(summary: Mapping[str, Any]) -> str:
    kernel = summary["kernel"]
    parts = [f"over {' and '.join('the graph' if each == 'graph' else each for each in kernel['over'])}"]
    if kernel["length"]:
        parts[0] += f", length {kernel['length']:.3g}, exponent {kernel['exponent']:.2g}"
        parts[0] += f", anisotropy {kernel['anisotropy']:.2g}" if kernel["anisotropy"] > 1.05 else ""
    if kernel["trend"]:
        parts.append(f"the mean follows {some_of(list(kernel['trend']))}")
    return "; ".join([*parts, f"{kernel['histories']:,} of {counted(summary['nodes'], 'node')} have a history"])


def held_out_facts(summary: Mapping[str, Any]) -> dict[str, str]:
    """Return lines of text, by heading, on the held-out error and the coverage of the error bands.

    If a run on a recording had nothing to score, one line says why. For other runs the dict is empty.
    """
    held_out = held_out_of(summary)
    if held_out is None:
        nothing = "nothing: that takes a node that is never sampled, with values after any training readings"
        return {"Held out": nothing} if "held_out" in summary.get("recording", ()) else {}
    against = f"against {held_out['mean_rmse']:.4g} for {plain_mean(summary)}{alternatives_text(held_out)}"
    facts = {"Held out": f"RMSE {held_out['rmse']:.4g}, {against}; {held_out_scope(summary)}"}
    if held_out["coverage"] is not None:
        facts["Bands"] = f"the 90% bands held {held_out['coverage']:.1%} of the time there{coverage_by_node(held_out)}"
    return facts


def layout_facts(summary: Mapping[str, Any]) -> dict[str, str]:
    """Return a line of text for each input table that says how it was read, under a heading such as "Table 1"."""
    layouts = summary.get("layouts", {})
    return {
        f"Table {number}" if len(layouts) > 1 else "Table": f"{name}: {layout['description']}"
        for number, (name, layout) in enumerate(layouts.items(), 1)
    }


def width_text(summary: Mapping[str, Any]) -> str:
    """Say how many coefficients the nodes learn, as in "bandwidth 10"."""
    return f"{'regressors of length' if summary.get('regression') else 'bandwidth'} {summary['bandwidth']}"


def baseline_names(summary: Mapping[str, Any]) -> dict[str, str]:
    """Name those of the two baselines of a scenario with regressors that have a theory, by their keys."""
    names = {"alone": "no cooperation", "centralised": "centralised LMS"}
    return {key: name for key, name in names.items() if (summary.get("regression") or {}).get(key)}


def _regression_facts(summary: Mapping[str, Any]) -> dict[str, str]:
    regression = summary.get("regression") or {}
    facts = {}
    if names := baseline_names(summary):
        figures = [
            f"{db(regression[key]['msd']) if regression[key]['stable'] else 'unstable'} with {name}"
            for key, name in names.items()
        ]
        facts["Baselines"] = f"MSD {' and '.join(figures)}, by their theory without faults"
    if regression.get("step_limit"):
        facts["Stable"] = f"for steps below {regression['step_limit']:.4g}"
    return facts


def _outage_text(outage: Mapping[str, Any]) -> str:
    text = (
        f"{counted(outage['edges'], 'edge')} from round {outage['from']:,}: the band turns by "
        f"{math.degrees(outage['angle']):.3g}°, which leaves {both(outage['out_of_band'])} of the signal outside it"
    )
    rows = {"stale_mse": "stale rows", "updated_mse": "new rows"}
    if known := [f"{db(outage[key])} with {name}" for key, name in rows.items() if outage[key] is not None]:
        text += f"; a steady MSE of {', '.join(known)}"
    return text


def _signal_text(summary: Mapping[str, Any]) -> str:
    signal = summary["signal"]
    parts = []
    if signal["readings"]:
        parts.append(f"{counted(signal['readings'], 'reading')}, {counted(signal['gaps'], 'gap')}")
    if signal.get("cycles") is not None:
        parts.append(f"a flow on {counted(summary['nodes'], 'edge')} with {counted(signal['cycles'], 'cycle')}")
    if signal.get("process"):
        parts.append(signal["process"])
    if signal.get("clusters"):
        parts.append(counted(signal["clusters"], "cluster"))
    parts.append(width_text(summary))
    return ", ".join(parts + _in_band_phrases(signal))


def _algorithm_text(summary: Mapping[str, Any]) -> str:
    parts = [summary["algorithm"]]
    if summary["step"] is not None:
        parts.append(f"step {summary['step']:g}")
    if (summary.get("exchanges") or 1) > 1:
        parts.append(f"{summary['exchanges']} exchanges a round")
    if summary["links"]:
        parts.append(f"over {counted(summary['links'], 'link')}")
    if forwarding := summary.get("forwarding"):
        to = "every node" if forwarding["sink"] is None else f"the sink {forwarding['sink']}"
        parts.append(f"in up to {counted(forwarding['hops'], 'hop')} to {to}")
    return ", ".join(parts)


def plan_facts(summary: Mapping[str, Any]) -> dict[str, str]:
    """Return lines of text, by heading, on the plan: the graph, signal, sampling, algorithm and theory."""
    signal = summary["signal"]
    components = summary["components"]
    facts = {"Graph": f"{counted(summary['nodes'], 'node')}, {counted(summary['edges'], 'edge')}"}
    if summary["edges"]:
        facts["Graph"] += f", {counted(components, 'component')}"
    facts["Signal"] = _signal_text(summary)
    if prior := summary.get("prior"):
        facts["Prior"] = f"from the first {counted(signal['training_readings'], 'reading')}"
        facts["Prior"] += ", at the sensors alone" if signal.get("learnt_at") == "sensors" else ""
        if summary.get("kernel"):
            facts["Kernel"] = _kernel_text(summary)
        elif summary["edges"]:
            facts["Prior"] += f"; {prior['graph_share']:.0%} of its covariance is the graph's"
    facts |= _sampling_facts(summary)
    facts["Algorithm"] = _algorithm_text(summary)
    if summary.get("tick") and "live" not in summary:
        facts["Live"] = f"a round every {summary['tick']:g} s; the theory knows nothing of the real network"
    if signal.get("expected_rmse") is not None:
        facts["Expected"] = _expected_text(summary)
    if (left_out := signal.get("left_out")) and left_out["mean_rmse"] is not None:
        facts["Left out"] = (
            f"RMSE {left_out['rmse']:.4g} at each sensor in turn, in training, against {left_out['mean_rmse']:.4g} for "
            f"the others' mean{alternatives_text(left_out)}"
        )
    if not signal["readings"]:
        facts |= _theory_facts(summary)
    facts |= _regression_facts(summary)
    facts |= {"Outage": ". ".join(map(_outage_text, summary["outages"]))} if summary.get("outages") else {}
    if lms := summary.get("lms"):
        facts["Small step"] = f"MSE {both(lms['small_step_mse'])}, rate {lms['small_step_rate']:.6g}"
        facts["Stable"] = f"for steps below {lms['step_limit']:.4g}"
    return facts if "status" in summary else facts | energy_facts(summary)


def steadiness(summary: Mapping[str, Any], name: str = "mse") -> str:
    """Return a phrase that says whether the metric `name` reached a steady state, such as "not settled".

    A level curve counts as "settled" only if there is a theory to show that it stays so, and else as "level so far".
    For a run that is unstable or has blown up, the phrase says that instead.
    """
    if (summary["theory"] or {}).get("grows"):
        return "unstable, so this mean says little"
    if summary.get("blown_up"):
        return "blown up, so this mean says little"
    if name in unsettled_of(summary):
        return "not settled"
    theory_holds = not batteries_ran_out(summary) and "live" not in summary
    return "settled" if theory_holds and metric_of(summary, name).theory is not None else "level so far"


def _steadiness_remark(summary: Mapping[str, Any], name: str) -> str:
    """Return a clause such as "; not settled", to follow the value of the metric `name`.

    It is empty if the metric settled or the run did not finish, and for a run on a recording unless that blew up.
    """
    matters = summary["status"] == "done" and (not summary["signal"]["readings"] or summary.get("blown_up"))
    return f"; {steadiness(summary, name)}" if matters and steadiness(summary, name) != "settled" else ""


def _live_facts(summary: Mapping[str, Any]) -> dict[str, str]:
    live = summary["live"]
    node_rounds = summary["nodes"] * summary["rounds"]
    lost, late = (live[name] / max(1, live["sent"]) for name in ("lost", "late"))
    shared = ", for all trials at once" if summary["trials"] > 1 else ""
    causes = {"overrun": "by overruns", "dead": "by deaths", "unknown": "unknown"}
    missed = ", ".join(f"{live[name]:,} {cause}" for name, cause in causes.items() if live[name])
    dropped = ", ".join(f"{count:,} {why}" for why, count in live["dropped"].items() if count)
    facts = {
        "Live": f"a round every {summary['tick']:g} s",
        "Datagrams": f"{live['sent']:,} to running nodes{shared}; {lost:.1%} lost, {late:.1%} late",
        "Missed": f"of the nodes' {node_rounds:,} rounds, {missed or 'none'}",
    }
    if dropped:
        facts["Dropped"] = f"datagrams: {dropped}"
    return facts


def _error_facts(summary: Mapping[str, Any]) -> dict[str, str]:
    """Return lines of text, by heading, on a run's MSE, its other metrics and its error bands."""

    def errors(mse: str, nmse: str) -> str:
        error = f"{metric_name(mse)} {both(summary[mse])} {margin(summary, mse)}".strip()
        return f"{error}, NMSE {db(summary[nmse])}{_steadiness_remark(summary, mse)}"

    facts = {"Result": errors("mse", "nmse")}
    if differs(summary, "working_mse"):
        facts = {"Result": errors("working_mse", "working_nmse"), "All nodes": facts["Result"]}
        facts["All nodes"] += "; with those that lie or are down"
    elif summary.get("working_mse", 0) is None and summary["mse"] is not None:
        facts["Working"] = "no figure: no node works in the last quarter, or it began before the checkpoint had any"
    if summary["mse"] is None and summary["status"] != "diverged":
        facts["Result"] = "none: no reading in the last quarter has a value"
    elif summary["signal"]["readings"]:
        facts["Result"] += f"; summed over {'those' if 'All nodes' in facts else 'all'} nodes, the sensors too"
    elif bands := summary.get("bands"):
        facts["Bands"] = (
            f"the 90% bands held {bands['coverage']:.1%} of the time; they claim MSE {both(bands['predicted_mse'])}"
        )
    if summary.get("msd") is not None:
        facts["MSD"] = f"{both(summary['msd'])} {margin(summary, 'msd')}".strip() + _steadiness_remark(summary, "msd")
    if measures := summary.get("measures"):
        unsettled = [] if summary["signal"]["readings"] else unsettled_of(summary)
        facts["Measures"] = ", ".join(
            f"{name} {with_margin(summary, name)}{' (not settled)' if name in unsettled else ''}" for name in measures
        )
    if "honest_nmse" in summary:
        interval = "" if "honest_nmse" in summary.get("measures", ()) else margin(summary, "honest_nmse")
        facts["Honest nodes"] = f"NMSE {db(summary['honest_nmse'])} {interval}".strip()
    recording = summary.get("recording")
    if recording and recording["unsampled_nmse"] is not None and not held_out_of(summary):
        facts["Not sampled"] = _unsampled_text(recording)
    return facts


def _unsampled_text(recording: dict[str, Any]) -> str:
    text = f"NMSE {db(recording['unsampled_nmse'])} over all readings"
    after_learning = recording.get("unsampled_nmse_after_learning")
    if after_learning is not None:
        text += f", {db(after_learning)} after those that gave the basis"
    return f"{text}; sampled nodes {db(recording['sampled_nmse'])}"


def _execution_text(summary: Mapping[str, Any]) -> str:
    """Say how long the run was, where it ran, and how much time it took."""
    if summary["actors"]:
        by_trials = summary.get("split") == "trials"
        actors = counted(summary["actors"], "actor" if by_trials else "node actor")
        where = f"{'split by trials over ' if by_trials else ''}{actors} on {counted(summary['hosts'], 'host')}"
    else:
        where = "one process"
    restarts = f", {counted(summary['restarts'], 'restart')}" if summary["restarts"] else ""
    return (
        f"{counted(summary['rounds'], 'round')} × {counted(summary['trials'], 'trial')}, {where}{restarts}; "
        f"{summary['seconds']['setup']:.1f} s set-up, {summary['seconds']['rounds']:.1f} s rounds"
    )


def run_facts(summary: Mapping[str, Any]) -> dict[str, str]:
    """Return lines of text, by heading, on a run's outcome: the errors, faults, traffic and running time."""
    facts = _error_facts(summary)
    facts |= fault_facts(summary)
    if basis := summary.get("distributed_basis"):
        facts["Own basis"] = f"{basis['messages']:,} messages, {basis['angle']:.1e} rad from the true band"
    messages = summary["messages"]
    if messages["sent"]:
        facts["Messages"] = f"{messages['sent']:,} sent, {messages['lost']:,} lost, {size(messages['bytes'])}"
    facts |= energy_facts(summary)
    if "live" in summary:
        facts |= _live_facts(summary)
    facts["Run"] = _execution_text(summary)
    return facts


def setting_text(value: Any) -> str:
    """Format the value of a scenario's key: a string as it is, a table as `key = value` pairs, the rest as JSON."""
    if isinstance(value, dict):
        return ", ".join(f"{key} = {setting_text(inner)}" for key, inner in value.items()) or "default"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def swept(settings: dict[str, Any]) -> str:
    """Format the settings of a sweep's point as `key = value` pairs."""
    return ", ".join(
        setting_text(value) if isinstance(value, dict) else f"{key} = {setting_text(value)}"
        for key, value in settings.items()
    )


def point_text(point: dict[str, Any], metric: str = "mse") -> str:
    """Describe the outcome of a sweep's point in one line: its error, or else why it has no meaningful one.

    The line leads with `metric` if that is "msd", a figure of some nodes or a user's measure. Otherwise it gives the
    held-out RMSE if there is one, or else the MSE, which that of the working nodes precedes where it differs.
    """
    if point["status"] != "done":
        return ": ".join(filter(None, [point["status"], point["reason"].strip().rpartition("\n")[2]]))
    if point.get("unstable") or point.get("blown_up"):
        return f"{'unstable' if point.get('unstable') else 'blown up'}; these trials gave {db(point['mse'])}"
    replaces_mse = metric in ("msd", *OF_ALL_NODES, *point.get("measures", ()))
    if point.get("held_out_rmse") is not None and not replaces_mse:
        return f"held-out RMSE {point['held_out_rmse']:.4g}, plain mean {point['mean_rmse']:.4g}"
    name = metric if replaces_mse else leading_error(point)
    found = metric_of(point, name)
    text = f"{metric_name(name)} {with_margin(point, name)}"
    if name == "mse":
        text += f", NMSE {db(point['nmse'])}"
    if found.theory:
        text += f", theory {db(found.theory)}"
    if name != "mse" and not replaces_mse:
        text += f"; MSE of all nodes {db(point['mse'])}"
    if name in unsettled_of(point):
        return f"{text}; not settled"
    others = [metric_name(each) for each in unsettled_of(point)]
    return f"{text}; {some_of(others)} not settled" if others else text


def status_counts(statuses: list[str]) -> str:
    """Count the points of each status, as in "7 done, 1 diverged"."""
    return ", ".join(f"{statuses.count(each)} {each}" for each in dict.fromkeys(statuses))


def _planned_point_text(point: dict[str, Any]) -> str:
    text = swept(point["settings"])
    if point["refusal"]:
        text += f"  (refused: {point['refusal']})"
    if point["theory"]:
        text += f"  {_theory_text(point['theory'])}"
    return text


def _energy_text(point: dict[str, Any]) -> str:
    """Return a clause on the energy and the lifetime of a sweep's point, or "" if it has no radio."""
    if point.get("energy") is None:
        return ""
    return f"; {joules(point['energy'])}" + (f", lifetime {lifetime_text(point)}" if point["lifetime"] else "")


def _point_facts(points: list[dict[str, Any]], metric: str) -> dict[str, str]:
    """Return a line with the settings and the outcome of each of a sweep's points, keyed by the point's number.

    With more than `_MOST_POINTS_LISTED` points, return a single line that counts them by status.
    """
    if len(points) > _MOST_POINTS_LISTED:
        text = status_counts([point["status"] for point in points])
        if unsettled := sum(bool(unsettled_of(point)) for point in points):
            text += f"; {unsettled} not settled"
        return {"Points": f"{text}; see sweep.csv"}
    width = max(len(swept(point["settings"])) for point in points)
    return {
        str(number): f"{swept(point['settings']):<{width}}  {point_text(point, metric)}{_energy_text(point)}"
        for number, point in enumerate(points)
    }


def overview(summary: Mapping[str, Any]) -> tuple[str, dict[str, str]]:
    """Return a title, and lines of text by heading, that describe a summary.

    The summary may be that of a plan or of a result, for one scenario or for a sweep.
    """
    name = summary["name"]
    if "status" in summary:
        title = f"{name}: {summary['status']}"
        if "sweep" in summary:
            return title, _point_facts(summary["points"], summary.get("metric", "mse"))
        return title, held_out_facts(summary) | plan_facts(summary) | run_facts(summary)
    if "sweep" not in summary:
        return name, layout_facts(summary) | plan_facts(summary)
    points = {str(number): _planned_point_text(point) for number, point in enumerate(summary["points"])}
    return f"{name}: a sweep of {counted(len(points), 'point')}", points


def aligned(title: str, facts: dict[str, str]) -> str:
    """Return plain text with `title` on the first line, and below it the keys and values of `facts` in two columns."""
    width = max(map(len, facts))
    return "\n".join([title, *(f"  {name:<{width}}  {text}" for name, text in facts.items())])
