"""The parts of a report that show the verdicts on the requirements."""

from collections.abc import Mapping
from typing import Any

from netsim.presentation.requirements import demand_text, evidence_text, overall, verdicts_text
from netsim.report.parts import Headline, Panel


def verdict_headlines(judgements: Mapping[str, Any]) -> list[Headline]:
    """Make the card of the overall verdict, if there are requirements."""
    verdict = overall(judgements.values())
    return [("Verdict", verdict, verdicts_text(judgements))] if verdict else []


def verdict_panels(judgements: Mapping[str, Any], title: str = "Requirements") -> list[Panel]:
    """Make the table of the requirements, if there are any."""
    rows = [[demand_text(name, each), each["verdict"], evidence_text(name, each)] for name, each in judgements.items()]
    caption = "A measured figure decides only if its whole 95% interval lies on one side of the bound."
    return [Panel("requirements", title, caption, header=["requirement", "verdict", "why"], rows=rows)] if rows else []
