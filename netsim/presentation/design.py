"""The wording of a designed network: its steps, its links, what it saves and what it can take."""

from collections.abc import Mapping
from typing import Any

from netsim.errors import some_of
from netsim.presentation.quantities import both


def saving(summary: Mapping[str, Any]) -> float | None:
    """Give the samples of the chapter's design over those of this one, if both are known."""
    chapters = (summary.get("design") or {}).get("chapter_samples")
    return chapters / summary["sampling"]["rate"] if chapters else None


def step_text(summary: Mapping[str, Any]) -> str:
    """Give the step, or the range of the sensors' steps if the design has several."""
    steps = (
        [summary["design"]["steps"][label] for label in summary["sampling"]["nodes"]] if summary.get("design") else []
    )
    return f"steps {min(steps):.3g} to {max(steps):.3g}" if len(set(steps)) > 1 else f"step {summary['step']:g}"


def _margins_text(design: Mapping[str, Any]) -> str:
    within, stable = (
        f"{design[key]:.0%}" if design[key] else "under 1%" for key in ("loss_within_targets", "loss_while_stable")
    )
    noise = ""
    if factor := design["noise_factor"]:
        noise = f", or {factor - 1:.1%} more noise" if factor < 2 else f", or {factor:.3g} times the noise variance"
    proviso = "" if design["margins_exact"] else "; approximate, and too hopeful"
    return f"within its targets, {within} further loss{noise}; while stable, {stable} loss{proviso}"


def design_facts(summary: Mapping[str, Any]) -> dict[str, str]:
    """Return lines of text, by heading, on the summary's "design". There are none without it."""
    design = summary.get("design") or {}
    facts = {}
    if links := design.get("added_links"):
        facts["New links"] = some_of([f"{first}–{second}" for first, second in links], 12)
    if "mse" in design:
        certainty = "confirmed by the exact theory" if design["exact"] else "by an approximate theory, so run trials"
        facts["Design"] = f"MSE {both(design['mse'])}, rate {design['rate']:.6g} in the mean square, {certainty}"
        facts["Design"] += "; a local optimum"
        if times := saving(summary):
            facts["Saving" if times > 1 else "No saving"] = (
                f"the chapter's design, with one step and the given weights, takes {design['chapter_samples']:.4g} "
                f"samples a round: {times:.3g} times as many"
            )
        facts["It can take"] = _margins_text(design)
    return facts
