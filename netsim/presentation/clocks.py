"""The wording of a scenario's clocks, and of the ages of a run's messages."""

import math
from collections.abc import Mapping, Sequence
from typing import Any


def _between(ends: Sequence[float], unit: str = " s", factor: float = 1) -> str:
    return " to ".join(dict.fromkeys(f"{factor * end:.4g}" for end in ends)) + unit


def has_idle_nodes(summary: Mapping[str, Any]) -> bool:
    """Tell whether some node does not act in every round."""
    clocks = summary.get("clocks")
    return bool(clocks and not clocks["wait"] and not math.isclose(clocks["period"][1], clocks["resolution"]))


def clock_facts(summary: Mapping[str, Any]) -> dict[str, str]:
    """Return the line on the clocks of a plan or a run. A scenario without clocks has none."""
    if not (clocks := summary.get("clocks")):
        return {}
    parts = [
        f"period {_between(clocks['period'])}",
        f"jitter {_between(clocks['jitter'], '%', 100)}" * any(clocks["jitter"]),
        f"latency {_between(clocks['latency'])}" * any(clocks["latency"]),
    ]
    pace = "every node waits for its neighbours" if clocks["wait"] else f"rounds of {clocks['resolution']:g} s"
    return {"Clocks": f"{', '.join(filter(None, parts))}; {pace}; {summary['simulated_seconds']:,.6g} s in all"}


def ages_text(summary: Mapping[str, Any]) -> str:
    """Say how many of a run's messages were used, and how old they were then."""
    ages = summary["message_ages"]
    share = sum(ages["counts"]) / summary["messages"]["sent"]
    return f"{share:.1%} of those sent, {ages['mean']:.3g} s old on average and at most {ages['oldest']:.3g} s"
