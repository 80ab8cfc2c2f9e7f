"""A summary's figures in words, for the terminal, the report and a notebook alike."""

import json
import math
from collections.abc import Mapping
from typing import Any

from netsim.errors import counted, some_of
from netsim.presentation.metrics import metric_name, metric_of, unsettled_of


def db(value: float | None) -> str:
    return "–" if value is None else "−∞ dB" if value <= 0 else f"{10 * math.log10(value):.2f} dB".replace("-", "−")


def both(value: float | None) -> str:
    return "unbounded" if value is None else f"{value:.4g} ({db(value)})" if value else "0"


def margin(summary: Mapping[str, Any], name: str = "mse") -> str:
    """The 95% interval of a run's or a point's figure. In decibels its two halves may differ, and both are given."""
    metric = metric_of(summary, name)
    if not metric.value or not metric.half_width:
        return ""
    if not metric.in_db:
        return f"± {metric.half_width:.2g}"
    share = metric.half_width / metric.value
    up, down = 10 * math.log10(1 + share), -10 * math.log10(1 - share) if share < 1 else math.inf
    return f"± {up:.2f} dB" if down - up < 0.015 else f"+{up:.2f}/−{down:.2f} dB".replace("inf", "∞")


def with_margin(summary: Mapping[str, Any], name: str) -> str:
    """A figure with its interval: in decibels if it is an error, and otherwise as it is."""
    metric = metric_of(summary, name)
    value = db(metric.value) if metric.in_db else "–" if metric.value is None else f"{metric.value:.4g}"
    return f"{value} {margin(summary, name)}".strip()


def size(number: float) -> str:
    unit = min(4, int(math.log10(max(number, 1)) // 3))
    return f"{number / 1000**unit:.3g} {('bytes', 'kB', 'MB', 'GB', 'TB')[unit]}"


def instability(theory: dict[str, Any]) -> str:
    return "unstable" if theory.get("grows", True) else "no steady state"


def _theory_facts(summary: dict[str, Any]) -> dict[str, str]:
    theory, without = summary["theory"], summary["theory_without_faults"]
    facts = {"Theory": _theory(theory) if theory else f"none: {summary['theory_reason']}"}
    if theory and theory.get("msd") and summary["links"]:
        facts["Theory"] += f"; MSD {db(theory['msd'])}"
    if theory and theory.get("curve_reason"):
        facts["Its curve"] = f"none: {theory['curve_reason']}"
    return facts | ({"No faults": _theory(without)} if without else {})


def _theory(theory: dict[str, Any]) -> str:
    if not theory["stable"]:
        return instability(theory)
    rate = theory["rate"]
    speed = f", rate {rate:.6g} ({-1 / math.log10(rate):,.0f} rounds for each 10 dB)" if rate else ""
    return f"MSE {both(theory['mse'])}{speed}"


def _sampling(summary: dict[str, Any]) -> dict[str, str]:
    sampling = summary["sampling"]
    count, mse, bound = len(sampling["nodes"]), sampling["mse"], sampling["bound"]
    facts = {"Sampling": f"{sampling['method']}: {counted(count, 'node')}, {sampling['rate']:,.4g} samples a round"}
    if count < summary["nodes"]:
        facts["Sampled"] = some_of(sampling["nodes"], 12)
    if mse and bound and not sampling.get("spare"):
        facts["Design"] = (
            f"BLUE MSE {mse:.4g} from noise alone, summed over the nodes; "
            f"at most {max(0, mse / bound - 1):.1%} above the best set of this size"
        )
    if spare := sampling.get("spare"):
        facts["Worst loss"] = f"BLUE MSE {spare['worst_mse']:.4g} without {some_of(spare['worst_nodes'], 12)}; " + (
            "exact" if spare["exact"] else "searched, so a worse one may exist"
        )
    return facts


def _in_band(signal: dict[str, Any]) -> list[str]:
    if signal.get("variation_in_band") is not None:
        whose = "the training readings'" if signal["training_readings"] else "its"
        return [f"which holds {signal['variation_in_band']:.1%} of {whose} variation about the nodes' means"]
    return [] if signal["in_band"] is None else [f"{signal['in_band']:.2%} of its energy in the band"]


def _expected(summary: dict[str, Any]) -> str:
    signal, method = summary["signal"], summary["signal"]["expected_by"]
    on = "held-back training readings" if signal["training_readings"] else "all the readings"
    worse = "may do worse" if summary["step"] is None else "moves a step at a time, and may do far worse"
    caveat = "" if method == summary["algorithm"] else f"; {summary['algorithm']} {worse}"
    return (
        f"RMSE {signal['expected_rmse']:.3g} at a node without a sensor, against {signal['expected_mean_rmse']:.3g} "
        f"for the plain mean; by {method} on {on}, without faults{caveat}"
    )


def held_out_of(summary: dict[str, Any]) -> dict[str, Any] | None:
    """None unless a recording had something to score."""
    later: dict[str, Any] = summary.get("recording", {}).get("held_out", {})
    return later if later.get("rmse") is not None else None


def held_out_scope(summary: dict[str, Any]) -> str:
    later = summary["recording"]["held_out"]
    return (
        f"{counted(later['nodes'], 'node')} without a sensor, readings {later['from']:,} to "
        f"{later['from'] + later['readings'] - 1:,}{', first trial' if summary['trials'] > 1 else ''}"
    )


def plain_mean(summary: dict[str, Any]) -> str:
    return (
        "each node's training mean" if summary["signal"]["training_readings"] else "the mean of each reading's samples"
    )


def coverage_by_node(held_out: dict[str, Any]) -> str:
    """The range of the nodes' own coverage, to follow the pooled figure. Results before 0.3 have none."""
    if not held_out.get("coverage_range") or held_out["nodes"] < 2:
        return ""
    least, most = held_out["coverage_range"]
    return f"; by node, from {least:.0%} ({held_out['least_covered']}) to {most:.0%}"


def held_out_facts(summary: dict[str, Any]) -> dict[str, str]:
    """What a run on a recording leads with."""
    if (later := held_out_of(summary)) is None:
        nothing = "nothing: that takes a node that is never sampled, with values after any training readings"
        return {"Held out": nothing} if "held_out" in summary.get("recording", ()) else {}
    against = f"against {later['mean_rmse']:.4g} for {plain_mean(summary)}"
    facts = {"Held out": f"RMSE {later['rmse']:.4g}, {against}; {held_out_scope(summary)}"}
    if later["coverage"] is not None:
        facts["Bands"] = f"the 90% bands held {later['coverage']:.1%} of the time there{coverage_by_node(later)}"
    return facts


def layout_facts(summary: dict[str, Any]) -> dict[str, str]:
    """How each table was read."""
    layouts = summary.get("layouts", {})
    return {
        f"Table {number}" if len(layouts) > 1 else "Table": f"{name}: {layout['description']}"
        for number, (name, layout) in enumerate(layouts.items(), 1)
    }


def plan_facts(summary: dict[str, Any]) -> dict[str, str]:
    signal, parts = summary["signal"], summary["components"]
    facts = {"Graph": f"{counted(summary['nodes'], 'node')}, {counted(summary['edges'], 'edge')}"}
    if summary["edges"]:
        facts["Graph"] += f", {counted(parts, 'component')}"
    read = [f"{counted(signal['readings'], 'reading')}, {counted(signal['gaps'], 'gap')}"] if signal["readings"] else []
    facts["Signal"] = ", ".join([*read, f"bandwidth {summary['bandwidth']}", *_in_band(signal)])
    if prior := summary.get("prior"):
        facts["Prior"] = f"from the first {counted(signal['training_readings'], 'reading')}" + (
            f"; {prior['graph_share']:.0%} of its covariance is the graph's" if summary["edges"] else ""
        )
    facts |= _sampling(summary)
    step = [] if summary["step"] is None else [f"step {summary['step']:g}"]
    links = [f"over {counted(summary['links'], 'link')}"] if summary["links"] else []
    exchanges = [f"{summary['exchanges']} exchanges a round"] if (summary.get("exchanges") or 1) > 1 else []
    facts["Algorithm"] = ", ".join([summary["algorithm"], *step, *exchanges, *links])
    if summary.get("tick") and "live" not in summary:
        facts["Live"] = f"a round every {summary['tick']:g} s; the theory knows nothing of the real network"
    if signal.get("expected_rmse") is not None:
        facts["Expected"] = _expected(summary)
    if not signal["readings"]:
        facts |= _theory_facts(summary)
    if lms := summary.get("lms"):
        facts["Small step"] = f"MSE {both(lms['small_step_mse'])}, rate {lms['small_step_rate']:.6g}"
        facts["Stable"] = f"for steps below {lms['step_limit']:.4g}"
    return facts


def recovery_text(fault: dict[str, Any], rounds: int) -> str:
    if fault["from"] > rounds:
        return "never began"
    if fault["until"] >= rounds:
        return "lasts to the end"
    if fault["recovery_rounds"] is None:
        return "nothing before it to compare with" if fault["mse_before"] is None else "not recovered by the end"
    return f"recovered in {counted(fault['recovery_rounds'], 'round')}"


def told_faults(summary: dict[str, Any]) -> dict[int, dict[str, Any]]:
    """By their numbers. A trace of the whole run has no before and no after, so its figures would say nothing."""
    return {
        number: fault
        for number, fault in enumerate(summary["faults"])
        if (fault["kind"], fault["from"], fault["until"]) != ("trace", 1, summary["rounds"])
    }


def steadiness(summary: dict[str, Any], name: str = "mse") -> str:
    """Only a theory can tell that a level curve will stay so."""
    if (summary["theory"] or {}).get("grows"):
        return "unstable, so this mean says little"
    if summary.get("blown_up"):
        return "blown up, so this mean says little"
    return "not settled" if name in unsettled_of(summary) else "settled" if summary["theory"] else "level so far"


def _unless_settled(summary: dict[str, Any], name: str) -> str:
    """A recording has no steady state, but it may blow up."""
    matters = summary["status"] == "done" and (not summary["signal"]["readings"] or summary.get("blown_up"))
    return f"; {steadiness(summary, name)}" if matters and steadiness(summary, name) != "settled" else ""


def _live_facts(summary: dict[str, Any]) -> dict[str, str]:
    live, whole = summary["live"], summary["nodes"] * summary["rounds"]
    lost, late = (live[name] / max(1, live["sent"]) for name in ("lost", "late"))
    shared = ", for all trials at once" if summary["trials"] > 1 else ""
    causes = {"overrun": "by overruns", "dead": "by deaths", "unknown": "unknown"}
    missed = ", ".join(f"{live[name]:,} {cause}" for name, cause in causes.items() if live[name])
    dropped = ", ".join(f"{count:,} {why}" for why, count in live["dropped"].items() if count)
    return {
        "Live": f"a round every {summary['tick']:g} s",
        "Datagrams": f"{live['sent']:,} to running nodes{shared}; {lost:.1%} lost, {late:.1%} late",
        "Missed": f"of the nodes' {whole:,} rounds, {missed or 'none'}",
    } | ({"Dropped": f"datagrams: {dropped}"} if dropped else {})


def run_facts(summary: dict[str, Any]) -> dict[str, str]:
    error = " ".join(filter(None, [f"MSE {both(summary['mse'])}", margin(summary)]))
    facts = {"Result": f"{error}, NMSE {db(summary['nmse'])}{_unless_settled(summary, 'mse')}"}
    if summary["mse"] is None and summary["status"] != "diverged":
        facts["Result"] = "none: no reading in the last quarter has a value"
    elif summary["signal"]["readings"]:
        facts["Result"] += "; summed over all nodes, the sensors too"
    elif bands := summary.get("bands"):
        facts["Bands"] = (
            f"the 90% bands held {bands['coverage']:.1%} of the time; they claim MSE {both(bands['predicted_mse'])}"
        )
    if summary.get("msd") is not None:
        facts["MSD"] = f"{both(summary['msd'])} {margin(summary, 'msd')}".strip() + _unless_settled(summary, "msd")
    if measures := summary.get("measures"):
        moving = [] if summary["signal"]["readings"] else unsettled_of(summary)
        facts["Measures"] = ", ".join(
            f"{name} {with_margin(summary, name)}{' (not settled)' if name in moving else ''}" for name in measures
        )
    if "honest_nmse" in summary:
        facts["Honest nodes"] = f"NMSE {db(summary['honest_nmse'])}"
    if (recording := summary.get("recording")) and recording["unsampled_nmse"] is not None and not held_out_of(summary):
        later = recording.get("unsampled_nmse_after_learning")
        facts["Not sampled"] = (
            f"NMSE {db(recording['unsampled_nmse'])} over all readings"
            + ("" if later is None else f", {db(later)} after those that gave the basis")
            + f"; sampled nodes {db(recording['sampled_nmse'])}"
        )
    for number, fault in told_faults(summary).items():
        before = "" if fault["mse_before"] is None else f"{db(fault['mse_before'])} before, "
        facts[f"Fault {number}"] = (
            f"{fault['kind']}, rounds {fault['from']:,} to {fault['until']:,}: "
            f"{before}{db(fault['mse_during'])} during; {recovery_text(fault, summary['rounds'])}"
        )
    if found := summary.get("distributed_basis"):
        facts["Own basis"] = f"{found['messages']:,} messages, {found['angle']:.1e} rad from the true band"
    if (messages := summary["messages"])["sent"]:
        facts["Messages"] = f"{messages['sent']:,} sent, {messages['lost']:,} lost, {size(messages['bytes'])}"
    facts |= _live_facts(summary) if "live" in summary else {}
    where = (
        f"{counted(summary['actors'], 'node actor')} on {counted(summary['hosts'], 'host')}"
        if summary["actors"]
        else "one process"
    )
    restarts = f", {counted(summary['restarts'], 'restart')}" if summary["restarts"] else ""
    facts["Run"] = (
        f"{counted(summary['rounds'], 'round')} × {counted(summary['trials'], 'trial')}, {where}{restarts}; "
        f"{summary['seconds']['setup']:.1f} s set-up, {summary['seconds']['rounds']:.1f} s rounds"
    )
    return facts


def setting_text(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} = {setting_text(inner)}" for key, inner in value.items()) or "default"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def swept(settings: dict[str, Any]) -> str:
    return ", ".join(
        setting_text(value) if isinstance(value, dict) else f"{key} = {setting_text(value)}"
        for key, value in settings.items()
    )


def point_text(point: dict[str, Any], metric: str = "mse") -> str:
    """A sweep's point in a line, which leads with the sweep's `metric`."""
    if point["status"] != "done":
        return ": ".join(filter(None, [point["status"], point["reason"].strip().rpartition("\n")[2]]))
    if point.get("unstable") or point.get("blown_up"):
        return f"{'unstable' if point.get('unstable') else 'blown up'}; these trials gave {db(point['mse'])}"
    own = metric == "msd" or metric in point.get("measures", ())
    if point.get("held_out_rmse") is not None and not own:
        return f"held-out RMSE {point['held_out_rmse']:.4g}, plain mean {point['mean_rmse']:.4g}"
    name = metric if own else "mse"
    found = metric_of(point, name)
    text = f"{metric_name(name)} {with_margin(point, name)}" + ("" if own else f", NMSE {db(point['nmse'])}")
    text += f", theory {db(found.theory)}" if found.theory else ""
    if not found.settled:
        return f"{text}; not settled"
    others = [metric_name(each) for each in unsettled_of(point)]
    return f"{text}; {some_of(others)} not settled" if others else text


def _point_facts(points: list[dict[str, Any]], metric: str) -> dict[str, str]:
    if len(points) > 30:
        statuses = [point["status"] for point in points]
        return {
            "Points": ", ".join(f"{statuses.count(each)} {each}" for each in dict.fromkeys(statuses))
            + (f"; {moving} not settled" if (moving := sum(bool(unsettled_of(point)) for point in points)) else "")
            + "; see sweep.csv"
        }
    width = max(len(swept(point["settings"])) for point in points)
    return {
        str(number): f"{swept(point['settings']):<{width}}  {point_text(point, metric)}"
        for number, point in enumerate(points)
    }


def overview(summary: dict[str, Any]) -> tuple[str, dict[str, str]]:
    """A title and facts, for the summary of a plan or a result, of one scenario or a sweep."""
    name = summary["name"]
    if "status" in summary:
        title = f"{name}: {summary['status']}"
        if "sweep" in summary:
            return title, _point_facts(summary["points"], summary.get("metric", "mse"))
        return title, held_out_facts(summary) | plan_facts(summary) | run_facts(summary)
    if "sweep" not in summary:
        return name, layout_facts(summary) | plan_facts(summary)
    points = {
        str(number): swept(point["settings"])
        + (f"  (refused: {point['refusal']})" if point["refusal"] else "")
        + (f"  {_theory(point['theory'])}" if point["theory"] else "")
        for number, point in enumerate(summary["points"])
    }
    return f"{name}: a sweep of {counted(len(points), 'point')}", points


def aligned(title: str, facts: dict[str, str]) -> str:
    width = max(map(len, facts))
    return "\n".join([title, *(f"  {name:<{width}}  {text}" for name, text in facts.items())])
