"""The warnings that the theory gives."""

import math
from collections.abc import Callable

from netsim.arrays import decibels
from netsim.errors import counted
from netsim.planning.inputs.setup import Setup
from netsim.planning.predicting.fault_free import Prediction
from netsim.planning.predicting.under_faults import TheoryUnderFaults

SETTLED_WITHIN = 1.1


def _missed_targets(setup: Setup, mse: float | None, rate: float | None, under_faults: bool) -> list[str]:
    sampling = setup.scenario.sampling
    figures = (("mse", mse, sampling.target_mse), ("rate", rate, sampling.target_rate))
    where, advice = " under the faults" * under_faults, " Try sampling.under_faults = true." * under_faults
    return [
        f"target_{name} = {target:g} will be missed{where}: the exact theory gives {value:.6g}."
        + advice * (not sampling.under_faults)
        for name, value, target in figures
        if sampling.method == "probabilistic" and value and target and value > target
    ]


def _too_few_rounds(
    setup: Setup, prediction: Prediction, tail_from: int, proviso: str = "", figure: str = "MSE"
) -> list[str]:
    expected = prediction.curve[tail_from:].mean()
    if not (prediction.rate and prediction.mse and expected > SETTLED_WITHIN * prediction.mse):
        return []
    left = (prediction.curve[tail_from] / prediction.mse - 1) / (SETTLED_WITHIN - 1)
    needed = (tail_from - math.log(max(left, 1)) / math.log(prediction.rate)) / 0.75
    return [
        f"{counted(setup.rounds, 'round')} will be too few to settle: the {figure} will end "
        f"{decibels(expected / prediction.mse):.1f} dB above its steady state. "
        f"It takes about {float(f'{needed:.2g}'):,.0f}{proviso}."
    ]


def msd_warnings(setup: Setup, theory: Prediction, tail_from: int) -> list[str]:
    """The MSD may settle later than the MSE, as a node learns its own value before it learns the other coefficients."""
    edges = [edge for fault in setup.faults for edge in (fault.first, fault.last + 1) if edge <= setup.rounds]
    of_msd = theory.of_msd()
    if of_msd is None or not theory.stable or max(edges, default=0) > tail_from:
        return []
    if _too_few_rounds(setup, theory, tail_from) and setup.scenario.report.metric != "msd":  # that has been said
        return []
    return _too_few_rounds(setup, of_msd, tail_from, figure="MSD")


def fault_free_warnings(setup: Setup, prediction: Prediction, tail_from: int, advice: Callable[[], str]) -> list[str]:
    if prediction.grows:
        return [f"The step is unstable: the mean-square error grows without bound. {advice()}"]
    if not prediction.stable:
        return ["The error will not die out: the step is 0, or too small to count, at nodes that the recovery needs."]
    return _missed_targets(setup, prediction.mse, prediction.rate, False) + _too_few_rounds(
        setup, prediction, tail_from, " without the faults" * bool(setup.faults)
    )


def _instability(setup: Setup, span: range, advice: Callable[[], str]) -> str:
    faulty = any(fault.first < span.stop and span.start <= fault.last for fault in setup.faults)
    when = "" if len(span) == setup.rounds else f" in rounds {span.start:,} to {span.stop - 1:,}"
    auto = 'Lower it, or set algorithm.step = "auto" with sampling.under_faults = true.'
    return (
        f"The step is unstable{' under the faults' * faulty}{when}: the mean-square error grows without bound, and "
        f"a mean of trials has no confidence interval. {auto if faulty else advice()}"
    ).strip()


def under_faults_warnings(
    setup: Setup, found: TheoryUnderFaults, tail_from: int, advice: Callable[[], str]
) -> list[str]:
    warnings, theory = [_instability(setup, span, advice) for span in found.unstable[:3]], found.theory
    if found.covers_instability(setup.rounds, setup.rounds):
        return warnings
    if found.all_down:
        return [*warnings, "Every node is down at the end, so the error stays where it was."]
    if found.left_behind:
        return [*warnings, "There is no steady state: the signal drifts away from what a fault holds still."]
    if theory and not theory.stable:
        return [*warnings, "The error will not die out: some nodes hear too few sensors to recover the signal."]
    edges = [edge for fault in setup.faults for edge in (fault.first, fault.last + 1) if edge <= setup.rounds]
    warnings += _missed_targets(setup, theory.mse if theory else None, found.rate, bool(edges))
    calm = max(edges, default=0) <= tail_from
    return warnings + (_too_few_rounds(setup, theory, tail_from) if theory and calm else [])
