"""The wording of a recording's held-out scores."""

from collections.abc import Mapping
from typing import Any

from netsim.errors import counted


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
