"""The wording of a run's outcome: its errors, faults, traffic and time."""

from collections.abc import Mapping
from typing import Any

from netsim.errors import counted
from netsim.presentation.clocks import ages_text
from netsim.presentation.faults import fault_facts
from netsim.presentation.held_out import held_out_of
from netsim.presentation.metrics import (
    batteries_ran_out,
    differs,
    metric_name,
    metric_of,
    unsettled_of,
)
from netsim.presentation.quantities import both, db, margin, size, with_margin
from netsim.presentation.radio import energy_facts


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
    if "message_ages" in summary:
        facts["Used"] = ages_text(summary)
    facts |= energy_facts(summary)
    if "live" in summary:
        facts |= _live_facts(summary)
    facts["Run"] = _execution_text(summary)
    return facts
