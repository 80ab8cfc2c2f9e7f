"""The text that describes the energy and the lifetime of a plan or a run with a radio."""

from collections.abc import Mapping
from typing import Any

from netsim.presentation.quantities import db, joules


def lifetime_text(energy: Mapping[str, Any]) -> str:
    """Give the lifetime of a summary's "energy" or of a sweep's point, as in "15,870 rounds (165 days)"."""
    days = energy.get("lifetime_days")
    in_days = "" if days is None else f" ({days:,.0f} days)" if days >= 100 else f" ({days:.3g} days)"
    return f"{energy['lifetime']:,.0f} rounds{in_days}"


def _billing_text(energy: Mapping[str, Any]) -> str:
    """Say what the energy rests on, and what it leaves out."""
    wake = energy["wake_seconds"]
    waking = f", and {wake * 1000:g} ms of listening for each frame that may come" if wake else ""
    free = "" if wake else "waking to listen (radio.wake_seconds), "
    return (
        f"rounds of {energy['round_seconds']:g} s{waking}; not billed: {free}collisions, acknowledgements, "
        "overhearing, routing and computing"
    )


def useful_text(summary: Mapping[str, Any]) -> str:
    """Say for how long a run's MSE stayed useful, or return "" if no battery ran out."""
    rounds, limit = (summary["energy"].get(key) for key in ("useful_rounds", "useful_mse"))
    if rounds is None:
        return ""
    if not rounds:
        return f"the MSE never came below {db(limit)}"
    until = "to the end" if rounds == summary["rounds"] else f"until round {rounds:,}"
    return f"the MSE stayed below {db(limit)} {until}"


def energy_facts(summary: Mapping[str, Any]) -> dict[str, str]:
    """Return lines of text, by heading, on the energy and the lifetime: as measured in a run, or as a plan predicts."""
    energy = summary.get("energy")
    if not energy:
        return {"Energy": f"not predicted: {summary['energy_reason']}"} if summary.get("energy_reason") else {}
    is_run = "status" in summary
    predicted = summary.get("predicted_energy") or {}
    facts = {"Energy": "not predicted: batteries run out during the run"}
    if energy["total"] is not None:
        facts["Energy"] = (
            f"{joules(energy['total'])} {'in a trial' if is_run else 'expected over the run'}; "
            f"{joules(energy['busiest'])} at the busiest node, {energy['busiest_node']}"
        )
    if energy["lifetime"] is not None:
        parts = [f"{lifetime_text(energy)} until the first battery is empty"]
        if is_run and energy["lifetime"] > summary["rounds"]:
            parts[0] += ", projected"
        if predicted.get("lifetime") and summary["status"] == "done":
            parts.append(f"the plan said {predicted['lifetime']:,}")
        facts["Lifetime"] = "; ".join(filter(None, [*parts, useful_text(summary)]))
    if "round_seconds" in energy:
        facts["Billing"] = _billing_text(energy)
    return facts


def talk_facts(sampling: Mapping[str, Any]) -> dict[str, str]:
    """Return the line on the design for lifetime, from a summary's "sampling". Any other design has none."""
    if sampling.get("talk_probability") is None:
        return {}
    share = sampling["lifetime_share"]
    bound = f"at least {share:.0%} of the best possible lifetime" if share else "no bound on the best lifetime is known"
    return {"Talking": f"two neighbours talk in {sampling['talk_probability']:.1%} of the rounds; {bound}"}
