"""The wording of a study: its rows, its conclusion and its method."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

from netsim.errors import counted, some_of
from netsim.presentation.metrics import is_in_db, metric_name
from netsim.presentation.sweeps import setting_text, swept

Row: TypeAlias = Mapping[str, Any]  # an entry of a summary's "variants"

_MOST_ROWS_LISTED = 40


def signed(value: float, sign: str = "") -> str:
    """Write decibels with two decimals and a true minus. With `sign` = "+", a positive number has its sign too."""
    return f"{value:{sign}.2f}".replace("-", "−")


def row_name(row: Row) -> str:
    """Name a variant, with its point if there is a sweep."""
    return f"{row['label']} at {swept(row['settings'])}" if row["settings"] else str(row["label"])


def level_text(study: Mapping[str, Any], with_deadline: bool = True) -> str:
    """Word the level of `study.reach` with any deadline, as in "NMSE 0.01 by round 300"."""
    level = "".join(f"{metric_name(name)} {level:g}" for name, level in (study["reach"] or {}).items())
    if with_deadline and study["within_seconds"]:
        return f"{level} within {study['within_seconds']:g} s"
    return f"{level} by round {study['within']:,}" if with_deadline and study["within"] else level


def deadline_of(study: Mapping[str, Any]) -> float | None:
    """Give a study's deadline in its own unit, if it has one."""
    deadline: float | None = study["within"] or study["within_seconds"]
    return deadline


def time_text(time: float, unit: str) -> str:
    """Format a number of "rounds" or "seconds", without the unit."""
    return f"{time:,.0f}" if unit == "rounds" or time >= 1000 else f"{time:.3g}"


def tuned_text(row: Row) -> str:
    """List the tuned values briefly, as in "step 2.31"."""
    texts = {
        key.rpartition(".")[2]: f"{value:.4g}" if isinstance(value, float) else setting_text(value)
        for key, value in row["tuned"].items()
    }
    return ", ".join(f"{key} {text}" for key, text in texts.items()) or "–"


def value_text(summary: Mapping[str, Any], row: Row) -> str:
    """Give a row's figure and half its 95% interval, without the unit, or else say why it has none."""
    if row["diverged"]:
        return f"diverged on {row['diverged']} of {counted(summary['study']['seeds'], 'seed')}"
    if row["value"] is None:
        return "refused" if row["status"] == "refused" else "no value"
    low, high = row["interval"] or (None, None)
    if is_in_db(summary["metric"]) and min(row["value"], low or 1) > 0:
        return signed(10 * math.log10(row["value"])) + (f" ± {5 * math.log10(high / low):.2f}" if low and high else "")
    return f"{row['value']:.4g}" + (f" ({low:.4g} to {high:.4g})" if row["interval"] else "")


def reach_text(summary: Mapping[str, Any], row: Row) -> str:
    """Give a row's rounds or seconds until the level, or on how many seeds it was reached."""
    if row["rounds_to_reach"] is None:
        return f"reached on {row['reached']} of {summary['study']['seeds']} seeds" if row["reached"] else "never"
    unit = summary["study"]["unit"]
    figures = row[f"{unit}_to_reach"], row[f"{unit}_to_reach_ci95"]
    return " ± ".join(time_text(each, unit) for each in figures if each is not None)


def difference_text(row: Row) -> str:
    """Give a row's difference from the baseline and half its 95% interval, in decibels."""
    if row["difference_db"] is None or row["comparison"] == "baseline":
        return "–"
    half_width = None if row["difference_high"] is None else row["difference_high"] - row["difference_db"]
    return signed(row["difference_db"], "+") + ("" if half_width is None else f" ± {half_width:.2f}")


def comparison_text(row: Row) -> str:
    """Say in a word or two how a row compares with the baseline."""
    comparison = row["comparison"] or "not compared"
    return f"{comparison}, but too slow" if row["status"] == "too slow" else comparison


def verdicts_text(summary: Mapping[str, Any], row: Row) -> str:
    """List a row's verdicts on the requirements, each with the number of seeds on which it holds."""
    return ", ".join(
        f"{name} {each['verdict']} (holds on {each['holds_on']} of {summary['study']['seeds']})"
        for name, each in row["requirements"].items()
    )


def conclusion(summary: Mapping[str, Any]) -> str:
    """Say which variants are better than the baseline, which worse, and which are not told apart from it."""
    by_comparison: dict[str, list[str]] = {}
    for row in summary["variants"]:
        if row["comparison"] != "baseline":
            by_comparison.setdefault("diverged" if row["diverged"] else comparison_text(row), []).append(row_name(row))
    parts = [f"{words}: {some_of(names, 8)}" for words, names in sorted(by_comparison.items())]
    subject = f"Against {summary['study']['baseline']}, by the {metric_name(summary['metric'])}"
    return f"{subject} – {'; '.join(parts)}." if parts else "There is only one variant."


def method_text(summary: Mapping[str, Any]) -> str:
    """Say what the figures cover, and what effort went into tuning."""
    study, rows = summary["study"], summary["variants"]
    text = f"Means over {counted(study['seeds'], 'seed')}, with 95% intervals; differences are paired by seed."
    if study["seeds"] == 1:
        text = "One seed gives no interval, and so no comparison."
    if any(row["evaluations"] for row in rows):
        among = f", among those that reach {level_text(study)}" if deadline_of(study) else ""
        certainty = "" if all(row["exact"] for row in rows) else " A better setting may exist."
        effort = f"up to {counted(study['evaluations'], 'setting')} on {counted(study['tuning_seeds'], 'other seed')}"
        text += f" Each variant was tuned over {effort}{among}.{certainty}"
    return text


def _row_text(summary: Mapping[str, Any], row: Row) -> str:
    if row["value"] is None:
        return "; ".join(filter(None, [value_text(summary, row), row["reason"]]))
    metric, difference = summary["metric"], difference_text(row)
    parts = [
        f"{metric_name(metric)} {value_text(summary, row)}{' dB' * is_in_db(metric)}",
        comparison_text(row) + f", {difference} dB" * (difference != "–"),
        f"{summary['study']['unit']} to the level: {reach_text(summary, row)}" if summary["study"]["reach"] else "",
        f"{tuned_text(row)} ({row['evaluations']} tried, by {row['tuned_by']})" if row["tuned"] else "",
        f"not settled on {counted(row['unsettled'], 'seed')}" if row["unsettled"] else "",
        verdicts_text(summary, row),
    ]
    return "; ".join(filter(None, parts))


def study_facts(summary: Mapping[str, Any]) -> dict[str, str]:
    """Return a line for each variant at each point, and then the conclusion and the method."""
    rows = summary["variants"]
    facts = {f"{row_name(row)}:": _row_text(summary, row) for row in rows[:_MOST_ROWS_LISTED]}
    if len(rows) > _MOST_ROWS_LISTED:
        facts["…"] = "see variants.csv"
    return facts | {"Result": conclusion(summary), "Method": method_text(summary)}
