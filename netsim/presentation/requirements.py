"""The verdicts on a scenario's requirements: their record in a summary, and their wording."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypeAlias, TypedDict

from netsim.presentation.metrics import is_in_db, metric_name
from netsim.presentation.quantities import both

Verdict: TypeAlias = Literal["holds", "fails", "undecided"]

# docs/stress.md describes the keys. A class cannot declare "from".
Judgement = TypedDict(
    "Judgement",
    {
        "value": float | None,
        "verdict": Verdict,
        "by": Literal["theory", "trials"],
        "at_most": float | None,
        "at_least": float | None,
        "from": int | None,
        "from_seconds": float | None,
        "share": float | None,
        "interval": list[float] | None,
        "share_met": float | None,
        "trials_needed": int | None,
        "reason": str | None,
    },
)


def overall(judgements: Iterable[Mapping[str, Any]]) -> Verdict | None:
    """Sum up some judgements: one that fails decides, and otherwise one that is undecided. None if there are none."""
    verdicts = {each["verdict"] for each in judgements}
    in_order: tuple[Verdict, ...] = ("fails", "undecided", "holds")
    return next((each for each in in_order if each in verdicts), None)


def value_text(name: str, value: float | None) -> str:
    """Format a value of the figure `name`: an error also in decibels, and a rate with the digits that matter."""
    if value is None:
        return "no value"
    return both(value) if is_in_db(name) else f"{value:.6g}"


def demand_text(name: str, judgement: Mapping[str, Any]) -> str:
    """Word what a requirement asks, as in "NMSE at most 0.01 from round 800, in 95% of the trials"."""
    bounds = [
        f"{key.replace('_', ' ')} {judgement[key]:g}" for key in ("at_least", "at_most") if judgement[key] is not None
    ]
    text = f"{metric_name(name)} {' and '.join(bounds)}"
    if judgement.get("from_seconds") is not None:
        text += f" from {judgement['from_seconds']:g} s (round {judgement['from']:,})"
    elif judgement["from"] is not None:
        text += f" from round {judgement['from']:,}"
    return f"{text}, in {100 * judgement['share']:g}% of the trials" if judgement["share"] else text


def evidence_text(name: str, judgement: Mapping[str, Any]) -> str:
    """Word what a verdict rests on, and for an undecided one what would decide it."""
    parts = []
    interval = judgement["interval"]
    if judgement["share_met"] is not None:
        parts.append(f"met in {judgement['share_met']:.1%} of the trials")
        parts += [f"95% interval {interval[0]:.1%} to {interval[1]:.1%}"] if interval else []
    elif judgement["value"] is not None:
        parts.append(value_text(name, judgement["value"]) + " in theory" * (judgement["by"] == "theory"))
        parts += [f"95% interval {interval[0]:.4g} to {interval[1]:.4g}"] if interval else []
    if judgement["trials_needed"]:
        parts.append(f"about {judgement['trials_needed']:,} trials would decide it")
    return "; ".join(filter(None, [*parts, judgement["reason"]]))


def requirement_facts(judgements: Mapping[str, Any]) -> dict[str, str]:
    """Return a line for each requirement, under a heading with its name."""
    return {
        f"Requires {name}": f"{each['verdict'].upper()}: {demand_text(name, each)}; {evidence_text(name, each)}"
        for name, each in judgements.items()
    }


def verdicts_text(judgements: Mapping[str, Any]) -> str:
    """List some requirements' verdicts briefly, as in "rate holds, nmse fails"."""
    return ", ".join(f"{name} {each['verdict']}" for name, each in judgements.items())
