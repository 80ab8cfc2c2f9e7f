"""The wording of what `netsim stress` has found."""

import math
from collections.abc import Mapping
from typing import Any

from netsim.errors import counted, some_of
from netsim.presentation.metrics import metric_name
from netsim.presentation.requirements import requirement_facts, value_text
from netsim.presentation.sweeps import setting_text

_RUNNERS_UP = 3
_VERDICTS = {
    "holds": "The requirements hold",
    "fails": "The requirements fail",
    "undecided": "The requirements are undecided",
}


def _number_text(value: float) -> str:
    """Give six digits of a setting, or more if those would make a whole number of it."""
    return f"{value:.12g}" if float(f"{value:g}").is_integer() else f"{value:g}"


def case_text(case: Mapping[str, Any]) -> str:
    """Name a case: "nodes 9, 10", "link 4–7", or a key's setting."""
    if "setting" in case:
        return _number_text(case["setting"])
    names = case["nodes"] if "nodes" in case else ["–".join(pair) for pair in case["links"]]
    noun = ("node" if "nodes" in case else "link") + "s" * (len(names) != 1)
    return f"{noun} {some_of(names, 12)}" if names else "no further fault"


def score_text(summary: Mapping[str, Any], case: Mapping[str, Any]) -> str:
    """Give a case's value of the metric, or why it has none. A rate comes with its rounds for each 10 dB."""
    value = case["value"]
    if case["status"] != "done":
        return "cannot run" if case["status"] == "refused" else "grows without bound"
    if summary["metric"] != "rate" or value is None:
        return value_text(summary["metric"], value)
    learns = 0 < value < 1 - 1e-9
    return (
        f"{value:.6g} ({math.log(0.1) / math.log(value):,.0f} rounds for each 10 dB)"
        if learns
        else f"{value:.6g} (no learning)"
    )


def _fault_text(summary: Mapping[str, Any]) -> str:
    fault = dict(summary["search"]["fault"])
    kind = str(fault.pop("kind")).rpartition(":")[2]
    return f"{kind} ({setting_text(fault)})" if fault else kind


def _change(summary: Mapping[str, Any]) -> str:
    """Say what the worst case does to the metric."""
    worst, name = summary["worst"][0], metric_name(summary["metric"])
    if worst["status"] != "done":
        return "cannot run" if worst["status"] == "refused" else "makes the error grow without bound"
    before, after = (score_text(summary, each) for each in (summary["baseline"], worst))
    if before != after:
        return f"takes the {name} from {before} to {after}"
    return f"makes the {name} {after}" if "setting" in worst else f"leaves the {name} at {after}"


def _is_harmless(summary: Mapping[str, Any]) -> bool:
    """Tell whether even the worst case is no worse by the metric than none, up to rounding."""
    before, after = summary["baseline"]["value"], summary["worst"][0]["value"]
    if before is None or after is None or summary["worst"][0]["status"] != "done":
        return False
    is_better = after < before if summary["higher_is_worse"] else after > before
    return is_better or math.isclose(before, after)


def _on_faults(summary: Mapping[str, Any]) -> list[str]:
    worst, smallest = summary["worst"][0], summary["smallest"]
    subject = f"The worst {_fault_text(summary)}{'' if summary['exact'] else ' found'}"
    sentences = [f"{subject}, on {case_text(worst)}, {_change(summary)}."]
    if not summary["verdict"] and _is_harmless(summary):
        sentences.append(f"None worsens the {metric_name(summary['metric'])}, but it may harm another stress.metric.")
    if summary["baseline"]["verdict"] == "fails":
        sentences.append("The requirements fail even without it.")
    elif summary["verdict"]:
        sentences.append(f"{_VERDICTS[summary['verdict']]} under it.")
    others = [metric_name(each) for each in summary.get("searched_by", ()) if each != summary["metric"]]
    if others and summary["verdict"] == "holds":
        sentences.append(f"They also hold in the worst case for the {' and for the '.join(others)}.")
    if smallest and case_text(smallest) != case_text(worst) and summary["baseline"]["verdict"] != "fails":
        sentences.append(f"It takes only {case_text(smallest)} to break them.")
    return sentences


def _margin_text(summary: Mapping[str, Any]) -> str:
    """Say how far up from the low end the requirements hold, and where they hold again beyond their first failure."""
    key, (_, high) = summary["search"]["key"], summary["search"]["between"]
    holds, fails = summary["margin"]["holds"], summary["margin"]["fails"]
    held = (each["setting"] for each in summary["worst"] if each["verdict"] == "holds")
    beyond = [_number_text(each) for each in sorted(held) if fails is not None and each > fails]
    if holds is None and beyond:
        return (
            f"The requirements fail at {key} = {_number_text(fails)}, "
            f"and were found to hold only above it, at {some_of(beyond)}."
        )
    clauses = (
        [f"hold up to {key} = {_number_text(holds)}"] if holds is not None else [f"were not shown to hold at any {key}"]
    )
    if fails is not None:
        cannot_run = summary["smallest"]["status"] == "refused"
        clauses.append(f"fail at {_number_text(fails)}{', where the scenario cannot run' * cannot_run}")
    elif holds != high:
        clauses.append(f"were not shown to fail up to {_number_text(high)}")
    return f"The requirements {', and '.join(clauses)}." + (f" They hold again at {some_of(beyond)}." if beyond else "")


def _undecided_text(summary: Mapping[str, Any]) -> str:
    """Name the settings within a margin that are undecided, and any reason other than too few trials."""
    undecided = summary["margin"]["undecided"]
    reasons = dict.fromkeys(
        judgement["reason"]
        for case in summary["worst"]
        if case["setting"] in undecided
        for judgement in case.get("requirements", {}).values()
        if judgement["verdict"] == "undecided" and judgement["reason"]
    )
    settings = some_of([_number_text(each) for each in undecided])
    why = f": {'; '.join(reasons)}" if reasons else ""
    return f"{counted(summary['trials'], 'trial')} left them undecided at {settings}{why}."


def _on_margin(summary: Mapping[str, Any]) -> list[str]:
    key, (low, high), margin = summary["search"]["key"], summary["search"]["between"], summary["margin"]
    worst = case_text(summary["worst"][0])
    span = f"from {_number_text(low)} to {_number_text(high)}"
    harmful = f"The most harmful value found {span} is {key} = {worst}, which {_change(summary)}."
    if margin is None:
        return [harmful]
    sentences = [_margin_text(summary)]
    if margin["undecided"]:
        sentences.append(_undecided_text(summary))
    if not margin["confirmed"]:
        sentences.append("Fresh trials did not confirm this margin.")
    return [*sentences, harmful]


def method_text(summary: Mapping[str, Any]) -> str:
    """Say how many cases were scored and how, and whether a worse one may exist."""
    ways = {each["by"] for each in summary["worst"]}
    trials = f"{counted(summary['trials'], 'trial')} of {counted(summary['rounds'], 'round')}, on the same draws"
    how = " or ".join(text for way, text in (("theory", "the exact theory"), ("trials", trials)) if way in ways)
    if summary["exact"]:
        count = len(summary["worst"])
        subject = f"All {count:,} cases were" if count > 1 else "The only case was"
        return f"{subject} scored, by {how}."
    possible = summary["search"].get("cases")
    tried = (
        f"{len(summary['worst']):,} of {possible:,} cases" if possible else counted(len(summary["worst"]), "setting")
    )
    return f"{tried} were scored, by {how}. So the harm found is only a lower bound."


def conclusion(summary: Mapping[str, Any]) -> str:
    """Give the conclusion of a search in a few plain sentences."""
    return " ".join(_on_margin(summary) if "key" in summary["search"] else _on_faults(summary))


def worst_judgements(summary: Mapping[str, Any]) -> Mapping[str, Any]:
    """Give the requirements' verdicts in the worst case, on fresh trials if it was scored by trials."""
    judgements: Mapping[str, Any] = (summary["fresh"] or summary["worst"][0]).get("requirements", {})
    return judgements


def stress_facts(summary: Mapping[str, Any]) -> dict[str, str]:
    """Return lines of text, by heading, on what a search has found."""
    facts = {"Conclusion": conclusion(summary), "Method": method_text(summary)}
    if summary["fresh"] and summary["fresh"]["by"] == "trials":
        facts["Fresh trials"] = f"the worst case again: {score_text(summary, summary['fresh'])}"
    if "key" not in summary["search"] and (others := summary["worst"][1 : 1 + _RUNNERS_UP]):
        facts["Next worst"] = "; ".join(f"{case_text(each)}: {score_text(summary, each)}" for each in others)
    return facts | requirement_facts(worst_judgements(summary))
