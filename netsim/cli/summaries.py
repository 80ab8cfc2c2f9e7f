"""What `plan` and `run` print for a person."""

from typing import Any

from netsim.presentation.wording import aligned, overview


def describe_plan(summary: dict[str, Any]) -> str:
    return aligned(*overview(summary))


def describe_run(summary: dict[str, Any], report: str) -> str:
    title, facts = overview(summary)
    return aligned(title, facts | {"Report": report})
