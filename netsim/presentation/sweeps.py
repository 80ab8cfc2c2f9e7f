"""The wording of a sweep's settings and points."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

from netsim.errors import counted, some_of
from netsim.presentation.figures import figure_of
from netsim.presentation.metrics import (
    leading_error,
    metric_name,
    metric_of,
    unsettled_of,
)
from netsim.presentation.plans import theory_text
from netsim.presentation.quantities import db, joules, with_margin
from netsim.presentation.radio import lifetime_text
from netsim.presentation.requirements import overall, verdicts_text

_MOST_POINTS_LISTED = 30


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

    The line leads with `metric` if that is a user's measure, or its row of `FIGURES` says so. Otherwise it gives the
    held-out RMSE if there is one, or else the MSE, which that of the working nodes precedes where it differs.
    """
    if point["status"] != "done":
        return ": ".join(filter(None, [point["status"], point["reason"].strip().rpartition("\n")[2]]))
    if point.get("unstable") or point.get("blown_up"):
        return f"{'unstable' if point.get('unstable') else 'blown up'}; these trials gave {db(point['mse'])}"
    replaces_mse = metric in point.get("measures", ()) or figure_of(metric).leads
    if point.get("held_out_rmse") is not None and not replaces_mse:
        return f"held-out RMSE {point['held_out_rmse']:.4g}, plain mean {point['mean_rmse']:.4g}"
    name = metric if replaces_mse else leading_error(point)
    found = metric_of(point, name)
    text = f"{metric_name(name)} {with_margin(point, name)}"
    if name == "mse":
        text += f", NMSE {db(point['nmse'])}"
    if found.theory:
        text += f", theory {db(found.theory) if found.in_db else format(found.theory, '.4g')}"
    if name != "mse" and not replaces_mse:
        text += f"; MSE of all nodes {db(point['mse'])}"
    if name in unsettled_of(point):
        return f"{text}; not settled"
    others = [metric_name(each) for each in unsettled_of(point)]
    return f"{text}; {some_of(others)} not settled" if others else text


def status_counts(statuses: list[str]) -> str:
    """Count the points of each status, as in "7 done, 1 diverged"."""
    return ", ".join(f"{statuses.count(each)} {each}" for each in dict.fromkeys(statuses))


def planned_point_text(point: dict[str, Any]) -> str:
    """Describe a point that has not run: its settings, and its theory or why it is refused."""
    text = swept(point["settings"])
    if point["refusal"]:
        text += f"  (refused: {point['refusal']})"
    if point["theory"]:
        text += f"  {theory_text(point['theory'])}"
    return text + _verdicts_clause(point)


def _verdicts_clause(point: dict[str, Any]) -> str:
    return f"; {verdicts_text(point['requirements'])}" if point.get("requirements") else ""


def _energy_text(point: dict[str, Any]) -> str:
    """Return a clause on the energy and the lifetime of a sweep's point, or "" if it has no radio."""
    if point.get("energy") is None:
        return ""
    return f"; {joules(point['energy'])}" + (f", lifetime {lifetime_text(point)}" if point["lifetime"] else "")


def samples_differ(points: Sequence[Mapping[str, Any]]) -> bool:
    """Tell whether a sweep's points take such different numbers of samples that a comparison should show them."""
    samples = [point["samples_a_round"] for point in points if point.get("samples_a_round")]
    return bool(samples) and max(samples) > 1.05 * min(samples)


def point_facts(points: list[dict[str, Any]], metric: str) -> dict[str, str]:
    """Return a line with the settings and the outcome of each of a sweep's points, keyed by the point's number.

    With more than `_MOST_POINTS_LISTED` points, return a single line that counts them by status.
    """
    if len(points) > _MOST_POINTS_LISTED:
        text = status_counts([point["status"] for point in points])
        if unsettled := sum(bool(unsettled_of(point)) for point in points):
            text += f"; {unsettled} not settled"
        if verdicts := [overall(point["requirements"].values()) for point in points if point.get("requirements")]:
            text += f"; the requirements' verdicts: {status_counts(list(map(str, verdicts)))}"
        return {"Points": f"{text}; see sweep.csv"}
    with_samples = samples_differ(points)
    width = max(len(swept(point["settings"])) for point in points)
    return {
        str(number): f"{swept(point['settings']):<{width}}  {point_text(point, metric)}{_energy_text(point)}"
        + (f"; {point['samples_a_round']:.3g} samples a round" if with_samples and point.get("samples_a_round") else "")
        + _verdicts_clause(point)
        for number, point in enumerate(points)
    }


def without_repeats(warnings: Sequence[str]) -> list[str]:
    """Keep the first of the warnings that differ only in their points and numbers, and count the others."""
    alike: dict[str, list[str]] = {}
    for warning in warnings:
        alike.setdefault(re.sub(r"^Points? [\d, .]+: |\d[\d,.]*", "", warning), []).append(warning)
    return [
        f"{first} summary.json has {counted(len(others), 'more warning')} like this." if others else first
        for first, *others in alike.values()
    ]
