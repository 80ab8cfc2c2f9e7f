"""The wording of the repairs of the sampling."""

from collections.abc import Mapping
from typing import Any

from netsim.errors import some_of

_MOST_LISTED = 4


def repair_text(repair: Mapping[str, Any]) -> str:
    """Say whom a repair does without, who took over, and what it samples."""
    without = f"without {some_of(repair['dead'])}" if repair["dead"] else "with every node again"
    took_over = f"taken over by {some_of(repair['took_over'])}" if repair["took_over"] else "no other node samples more"
    return f"{without}; {took_over}; {sum(repair['probabilities'].values()):.3g} samples a round"


def repair_facts(summary: Mapping[str, Any]) -> dict[str, str]:
    """Return a line for each of the first few repairs, and one on the coordinator's messages."""
    repairs = summary.get("repairs", [])
    facts = {
        f"Repair {number}": f"after round {each['round']:,}, {repair_text(each)}"
        for number, each in enumerate(repairs[:_MOST_LISTED], 1)
    }
    if messages := summary.get("repair_messages"):
        facts["Repairs"] = (
            f"{len(repairs):,} in the first trial; in all trials, {messages['reports']:,} reports to the coordinator "
            f"and {messages['designs']:,} messages from it"
        )
    return facts
