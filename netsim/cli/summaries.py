"""What `plan` and `run` print for a person."""

from typing import Any

from netsim.errors import counted
from netsim.wording import held_out_facts, plan_facts, point_text, run_facts, swept


def _aligned(title: str, facts: dict[str, str]) -> str:
    width = max(map(len, facts))
    return "\n".join([title, *(f"  {name:<{width}}  {text}" for name, text in facts.items())])


def describe_plan(summary: dict[str, Any]) -> str:
    if "sweep" not in summary:
        return _aligned(summary["name"], plan_facts(summary))
    points = {
        str(number): swept(point["settings"]) + (f"  (refused: {point['refusal']})" if point["refusal"] else "")
        for number, point in enumerate(summary["points"])
    }
    return _aligned(f"{summary['name']}: a sweep of {counted(len(points), 'point')}", points)


def describe_run(summary: dict[str, Any], report: str) -> str:
    title = f"{summary['name']}: {summary['status']}"
    if "sweep" not in summary:
        return _aligned(title, held_out_facts(summary) | plan_facts(summary) | run_facts(summary) | {"Report": report})
    points = summary["points"]
    width = max(len(swept(point["settings"])) for point in points)
    rows = {
        str(number): f"{swept(point['settings']):<{width}}  {point_text(point)}" for number, point in enumerate(points)
    }
    if len(rows) > 30:
        statuses = [point["status"] for point in points]
        rows = {
            "Points": ", ".join(f"{statuses.count(each)} {each}" for each in dict.fromkeys(statuses))
            + "; see sweep.csv"
        }
    return _aligned(title, rows | {"Report": report})
