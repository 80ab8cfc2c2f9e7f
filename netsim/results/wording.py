"""A summary's figures in words, for the terminal and the report alike."""

import math
from typing import Any

from netsim.errors import counted, some_of
from netsim.results.writing import setting_text


def db(value: float | None) -> str:
    return "–" if value is None else "−∞ dB" if value <= 0 else f"{10 * math.log10(value):.2f} dB".replace("-", "−")


def both(value: float | None) -> str:
    return "unbounded" if value is None else f"{value:.4g} ({db(value)})" if value else "0"


def margin(summary: dict[str, Any]) -> str:
    """The 95% interval's upper half, in decibels."""
    return f"± {db(1 + summary['mse_ci95'] / summary['mse'])}" if summary["mse_ci95"] and summary["mse"] else ""


def size(number: float) -> str:
    unit = min(4, int(math.log10(max(number, 1)) // 3))
    return f"{number / 1000**unit:.3g} {('bytes', 'kB', 'MB', 'GB', 'TB')[unit]}"


def _theory(theory: dict[str, Any]) -> str:
    if not theory["stable"]:
        return "unstable"
    rate = theory["rate"]
    speed = f", rate {rate:.6g} ({-1 / math.log10(rate):,.0f} rounds for each 10 dB)" if rate else ""
    return f"MSE {both(theory['mse'])}{speed}"


def _sampling(summary: dict[str, Any]) -> dict[str, str]:
    sampling = summary["sampling"]
    count, mse, bound = len(sampling["nodes"]), sampling["mse"], sampling["bound"]
    facts = {"Sampling": f"{sampling['method']}: {counted(count, 'node')}, {sampling['rate']:,.4g} samples a round"}
    if count < summary["nodes"]:
        facts["Sampled"] = some_of(sampling["nodes"], 12)
    if mse and bound:
        facts["Design"] = f"BLUE MSE {mse:.4g}, at most {max(0, mse / bound - 1):.1%} above the best set of this size"
    return facts


def plan_facts(summary: dict[str, Any]) -> dict[str, str]:
    signal, parts = summary["signal"], summary["components"]
    facts = {"Graph": f"{counted(summary['nodes'], 'node')}, {counted(summary['edges'], 'edge')}"}
    if summary["edges"]:
        facts["Graph"] += f", {counted(parts, 'component')}"
    read = [f"{counted(signal['readings'], 'reading')}, {counted(signal['gaps'], 'gap')}"] if signal["readings"] else []
    inside = [] if signal["in_band"] is None else [f"{signal['in_band']:.2%} of its energy in the band"]
    facts["Signal"] = ", ".join([*read, f"bandwidth {summary['bandwidth']}", *inside])
    facts |= _sampling(summary)
    step = [] if summary["step"] is None else [f"step {summary['step']:g}"]
    links = [f"over {counted(summary['links'], 'link')}"] if summary["links"] else []
    facts["Algorithm"] = ", ".join([summary["algorithm"], *step, *links])
    if summary["theory_without_faults"]:
        facts["Theory"] = f"without the faults, {_theory(summary['theory_without_faults'])}"
    else:
        facts["Theory"] = _theory(summary["theory"]) if summary["theory"] else f"none: {summary['theory_reason']}"
    if lms := summary.get("lms"):
        facts["Small step"] = f"MSE {both(lms['small_step_mse'])}, rate {lms['small_step_rate']:.6g}"
        facts["Stable"] = f"for steps below {lms['step_limit']:.4g}"
    return facts


def recovery_text(fault: dict[str, Any], rounds: int) -> str:
    if fault["until"] >= rounds:
        return "lasts to the end"
    if fault["recovery_rounds"] is None:
        return "nothing before it to compare with" if fault["mse_before"] is None else "not recovered by the end"
    return f"recovered in {counted(fault['recovery_rounds'], 'round')}"


def run_facts(summary: dict[str, Any]) -> dict[str, str]:
    falling = "; still falling" if summary["status"] == "done" and not summary["settled"] else ""
    error = " ".join(filter(None, [f"MSE {both(summary['mse'])}", margin(summary)]))
    facts = {"Result": f"{error}, NMSE {db(summary['nmse'])}{falling}"}
    if "honest_nmse" in summary:
        facts["Honest nodes"] = f"NMSE {db(summary['honest_nmse'])}"
    if (recording := summary.get("recording")) and recording["unsampled_nmse"] is not None:
        later = recording.get("unsampled_nmse_after_learning")
        facts["Not sampled"] = (
            f"NMSE {db(recording['unsampled_nmse'])} over all readings"
            + ("" if later is None else f", {db(later)} after those that gave the basis")
            + f"; sampled nodes {db(recording['sampled_nmse'])}"
        )
    for number, fault in enumerate(summary["faults"]):
        before = "" if fault["mse_before"] is None else f"{db(fault['mse_before'])} before, "
        facts[f"Fault {number}"] = (
            f"{fault['kind']}, rounds {fault['from']:,} to {fault['until']:,}: "
            f"{before}{db(fault['mse_during'])} during; {recovery_text(fault, summary['rounds'])}"
        )
    if found := summary.get("distributed_basis"):
        facts["Own basis"] = f"{found['messages']:,} messages, {found['angle']:.1e} rad from the true band"
    if (messages := summary["messages"])["sent"]:
        facts["Messages"] = f"{messages['sent']:,} sent, {messages['lost']:,} lost, {size(messages['bytes'])}"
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


def swept(settings: dict[str, Any]) -> str:
    return ", ".join(
        setting_text(value) if isinstance(value, dict) else f"{key} = {setting_text(value)}"
        for key, value in settings.items()
    )


def point_text(point: dict[str, Any]) -> str:
    if point["status"] == "done":
        return f"MSE {db(point['mse'])} {margin(point)}".strip() + f", NMSE {db(point['nmse'])}"
    return ": ".join(filter(None, [point["status"], point["reason"].strip().rpartition("\n")[2]]))
