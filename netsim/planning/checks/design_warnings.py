"""Warnings about a joint design that leaves little room for what it did not foresee."""

from netsim.planning.designing.record import Design
from netsim.planning.inputs.setup import Setup

_LITTLE_LOSS_FOR_STABILITY = 0.2
_LITTLE_LOSS, _LITTLE_NOISE = 0.02, 1.05  # for the targets


def margin_warnings(setup: Setup, design: Design) -> list[str]:
    """Warn if a little further loss makes the design unstable, or if a little loss or noise makes it miss a target.

    The second is left out with `sampling.under_faults`, by which the user has said what to allow for.
    """
    if design.searched is None:
        return []
    margins, warnings = design.searched.margins, []
    if margins.loss_while_stable < _LITTLE_LOSS_FOR_STABILITY:
        known = f"a further loss above {margins.loss_while_stable:.0%}" if margins.loss_while_stable else "a loss of 1%"
        key = "max_step" if "steps" in setup.scenario.sampling.optimise else "step"
        warnings.append(
            f"The design may turn unstable at {known}. Lower algorithm.{key}, or design for more loss with "
            "sampling.under_faults."
        )
    causes = [f"{margins.loss_within_targets + 0.01:.0%} loss"] * (margins.loss_within_targets < _LITTLE_LOSS)
    if margins.noise_factor and margins.noise_factor < _LITTLE_NOISE:
        causes.append(f"over {margins.noise_factor - 1:.1%} more noise")
    if causes and not setup.scenario.sampling.under_faults:
        warnings.append(
            f"The design has little to spare: with {' or '.join(causes)} it misses a target. For a real network, ask "
            "for stricter targets, or design for its faults with sampling.under_faults."
        )
    return warnings
