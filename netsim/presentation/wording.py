"""The text that describes a plan or a result, for the terminal, the report and a notebook alike.

Its parts come from `plans.py`, `runs.py`, `held_out.py` and `sweeps.py`, which read a summary: the dict that
`summary.json` holds. Most of their functions return *facts*: a dict from a short heading to a line of text, in the
order in which they are shown.
"""

from collections.abc import Mapping
from typing import Any

from netsim.errors import counted
from netsim.moved import moved_to
from netsim.presentation.held_out import held_out_facts
from netsim.presentation.plans import layout_facts, plan_facts
from netsim.presentation.repairs import repair_facts
from netsim.presentation.requirements import requirement_facts
from netsim.presentation.runs import run_facts
from netsim.presentation.stress import stress_facts
from netsim.presentation.study import study_facts
from netsim.presentation.sweeps import planned_point_text, point_facts

__getattr__ = moved_to(
    __name__, *(f"netsim.presentation.{name}" for name in ("plans", "runs", "held_out", "sweeps", "faults"))
)


def overview(summary: Mapping[str, Any]) -> tuple[str, dict[str, str]]:
    """Return a title, and lines of text by heading, that describe a summary.

    The summary may be that of a plan or of a result, for one scenario or for a sweep.
    """
    name = summary["name"]
    if "worst" in summary:
        return f"{name}: stress", stress_facts(summary)
    if "variants" in summary:
        return f"{name}: {summary['status']}", study_facts(summary)
    last_facts = repair_facts(summary) | requirement_facts(summary.get("requirements", {}))
    if "status" in summary:
        title = f"{name}: {summary['status']}"
        if "sweep" in summary:
            return title, point_facts(summary["points"], summary.get("metric", "mse"))
        return title, held_out_facts(summary) | plan_facts(summary) | run_facts(summary) | last_facts
    if "sweep" not in summary:
        return name, layout_facts(summary) | plan_facts(summary) | last_facts
    points = {str(number): planned_point_text(point) for number, point in enumerate(summary["points"])}
    if summary.get("study"):
        return f"{name}: a study, before tuning, with each tuned key in the middle of its values", points
    return f"{name}: a sweep of {counted(len(points), 'point')}", points


def aligned(title: str, facts: dict[str, str]) -> str:
    """Return plain text with `title` on the first line, and below it the keys and values of `facts` in two columns."""
    width = max(map(len, facts))
    return "\n".join([title, *(f"  {name:<{width}}  {text}" for name, text in facts.items())])
