"""The text that describes what a run's faults hit, and what they cost."""

from collections.abc import Mapping
from typing import Any

from netsim.errors import counted, some_of
from netsim.presentation.quantities import db


def recovery_text(fault: dict[str, Any], rounds: int) -> str:
    """Say whether, and how soon, the error recovered from `fault`, as in "recovered in 12 rounds".

    `fault` is an entry of the summary's "faults", and `rounds` is the length of the run.
    """
    if fault["from"] > rounds:
        return "never began"
    if fault["until"] >= rounds:
        return "lasts to the end"
    if fault["recovery_rounds"] is None:
        return "nothing before it to compare with" if fault["mse_before"] is None else "not recovered by the end"
    return f"recovered in {counted(fault['recovery_rounds'], 'round')}"


def reported_faults(summary: Mapping[str, Any]) -> dict[int, dict[str, Any]]:
    """Return the summary's faults that are worth describing, keyed by their index in its list.

    A `trace` fault that spans the whole run is left out, as there is no error before or after it to compare with.
    """
    return {
        number: fault
        for number, fault in enumerate(summary["faults"])
        if (fault["kind"], fault["from"], fault["until"]) != ("trace", 1, summary["rounds"])
    }


def fault_name(fault: dict[str, Any]) -> str:
    """Name a fault of the summary, with the nodes that it hit unless those are all, as in "crash at 7, 8"."""
    return f"{fault['kind']} at {some_of(fault['labels'])}" if fault.get("labels") else str(fault["kind"])


def cost_text(fault: dict[str, Any]) -> str:
    """Say what a fault cost on a recording, against the same rounds without it."""
    if (cost := fault.get("cost")) is None:
        return f"MSE {db(fault['mse_during'])} during; no run without it to compare with"
    with_it, without = ("unbounded" if cost[key] is None else f"{cost[key]:.4g}" for key in ("rmse", "rmse_without"))
    change = f" ({db((cost['rmse'] / cost['rmse_without']) ** 2)})" if cost["rmse"] and cost["rmse_without"] else ""
    scope = "without a sensor" if cost["held_out"] else "(not held out)"
    return (
        f"RMSE {with_it}, against {without} without it{change}; {counted(cost['nodes'], 'working node')} {scope}, "
        f"readings {cost['first_reading']:,} to {cost['last_reading']:,}"
    )


def _fault_text(fault: dict[str, Any], summary: Mapping[str, Any]) -> str:
    rounds = summary["rounds"]
    heading = f"{fault_name(fault)}, rounds {fault['from']:,} to {fault['until']:,}"
    if summary["signal"]["readings"] and fault["from"] <= rounds:  # the readings before it are no measure
        return f"{heading}: {cost_text(fault)}"
    before = "" if fault["mse_before"] is None else f"{db(fault['mse_before'])} before, "
    scope = " over all nodes" if "working_mse" in summary else ""
    return f"{heading}: {before}{db(fault['mse_during'])} during{scope}; {recovery_text(fault, rounds)}"


def fault_facts(summary: Mapping[str, Any]) -> dict[str, str]:
    """Return a line of text for each of a run's faults, under a heading such as "Fault 0"."""
    return {f"Fault {number}": _fault_text(fault, summary) for number, fault in reported_faults(summary).items()}
