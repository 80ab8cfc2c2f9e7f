"""The warnings that the theory gives."""

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse.csgraph import connected_components

from netsim.arrays import decibels
from netsim.diffusion.faults.base import uses
from netsim.errors import counted
from netsim.planning.inputs.setup import Setup
from netsim.planning.predicting.fault_free import Prediction
from netsim.planning.predicting.under_faults import TheoryUnderFaults
from netsim.planning.summary import OutageSummary

SETTLED_WITHIN = 1.1  # an error has settled once it is within this factor of its steady state
_BEFORE_TAIL = 0.75  # the share of the rounds that come before the last quarter
_MOST_UNSTABLE_SPANS = 3  # that get a warning each


def fault_changes(setup: Setup, rounds: int) -> list[int]:
    """List the rounds, up to `rounds`, in which a fault switches on or off.

    A fault that acts in rounds 100 to 200 gives 100 and 201.
    """
    return [edge for fault in setup.faults for edge in (fault.first, fault.last + 1) if edge <= rounds]


def _missed_targets(setup: Setup, mse: float | None, rate: float | None, under_faults: bool) -> list[str]:
    """Warn of each target of the probabilistic design that the theory's MSE or rate misses."""
    sampling = setup.scenario.sampling
    if sampling.method != "probabilistic":
        return []
    where = " under the faults" if under_faults else ""
    is_unheeded = under_faults and not (sampling.under_faults or sampling.repair)
    advice = " Try sampling.under_faults = true." if is_unheeded else ""
    figures = (("mse", mse, sampling.target_mse), ("rate", rate, sampling.target_rate))
    return [
        f"target_{name} = {target:g} will be missed{where}: the exact theory gives {value:.6g}.{advice}"
        for name, value, target in figures
        if value and target and value > target
    ]


def _reported_figure(setup: Setup, theory: Prediction) -> tuple[str, Prediction]:
    """Give the name and the theory of the error that the scenario reports, or else those of the MSE.

    The MSD may settle later than the MSE, as a node learns its own value before it learns the other coefficients.
    """
    if setup.scenario.report.metric == "msd" and (of_msd := theory.of_msd()) and np.isfinite(of_msd.curve[-1]):
        return "MSD", of_msd
    if (of_working := theory.of_working()) and not math.isclose(of_working.mse, theory.mse):
        return "MSE of the working nodes", of_working
    return "MSE", theory


def too_few_rounds(setup: Setup, theory: Prediction, tail_from: int, proviso: str = "") -> list[str]:
    """Warn if the reported error will be over 10% above its steady state in the last quarter, and suggest more rounds.

    The last quarter begins at the round `tail_from`. `proviso` is added to the warning's end, such as " without the
    faults". Returns a list of one warning, or an empty one.
    """
    figure, theory = _reported_figure(setup, theory)
    tail_mean = theory.curve[tail_from:].mean()
    if not (theory.rate and theory.mse and tail_mean > SETTLED_WITHIN * theory.mse):
        return []
    excess = (theory.curve[tail_from] / theory.mse - 1) / (SETTLED_WITHIN - 1)
    needed = (tail_from - math.log(max(excess, 1)) / math.log(theory.rate)) / _BEFORE_TAIL
    return [
        f"{counted(setup.rounds, 'round')} will be too few to settle: the {figure} will end "
        f"{decibels(tail_mean / theory.mse):.1f} dB above its steady state. "
        f"It takes about {float(f'{needed:.2g}'):,.0f}{proviso}."
    ]


def cooperation_warnings(setup: Setup, theory: Prediction | None, alone: Prediction | None) -> list[str]:
    """Warn if the `theory` has the nodes end further from their targets than they would `alone`."""
    if not (theory and alone and theory.stable and theory.msd and alone.msd) or theory.msd < SETTLED_WITHIN * alone.msd:
        return []
    if any(uses(spec.fault, "silence", "misread") for spec in setup.faults):  # they would hurt a lone node too
        return []
    remedy = (
        "a lower regulariser" if setup.scenario.algorithm.traits.couples_clusters else 'algorithm.kind = "multitask"'
    )
    advice = f" Try {remedy}." if setup.signal.clusters else ""
    return [
        f"Cooperation hurts: the MSD will be {decibels(theory.msd / alone.msd):.1f} dB above that of nodes that each "
        f"run LMS alone, without faults.{advice}"
    ]


def outage_warnings(setup: Setup, figures: list[OutageSummary]) -> list[str]:
    """Warn of each outage whose new rows the nodes will get, and with which the error has no steady state."""
    return [
        f"With the new rows of the outage from round {each['from']:,}, the error has no steady state: the step is "
        "unstable for them, or the sensors do not see all of the new band."
        for each, placed in zip(figures, setup.outages, strict=True)
        if each["updated_stable"] is False and getattr(placed.spec.fault, "update_after", None) is not None
    ]


def _why_it_stays(setup: Setup) -> str:
    """Name the cause of an error that neither grows nor shrinks: weights that keep the nodes apart, or the step."""
    if setup.network is not None and setup.network.matrix is not None:
        parts = connected_components(setup.network.matrix != 0, connection="strong")[0]
        if parts == setup.graph.nodes:
            return "the weights of network.combination join no nodes, and one node's samples cannot recover the signal"
        if parts > 1:
            return f"the weights leave the network in {parts:,} parts, and some hear too few sensors"
    return "the step is 0, or too small to count, at nodes that the recovery needs"


def fault_free_warnings(setup: Setup, theory: Prediction, tail_from: int, advice: Callable[[], str]) -> list[str]:
    """Warn of an unstable step, a missed target or too few rounds, by the fault-free theory.

    Parameters
    ----------
    tail_from : int
        The first round that counts toward the summary.
    advice : callable
        Returns advice on the step. That is costly, so it is called only for an unstable step.
    """
    if theory.grows:
        return [f"The step is unstable: the mean-square error grows without bound. {advice()}"]
    if not theory.stable:
        return [f"The error will not die out: {_why_it_stays(setup)}."]
    missed = _missed_targets(setup, theory.mse, theory.rate, under_faults=False)
    proviso = " without the faults" if setup.faults else ""
    return missed + too_few_rounds(setup, theory, tail_from, proviso)


def _instability_warning(setup: Setup, span: range, advice: Callable[[], str]) -> str:
    faulty = any(fault.first < span.stop and span.start <= fault.last for fault in setup.faults)
    where = " under the faults" if faulty else ""
    when = "" if len(span) == setup.rounds else f" in rounds {span.start:,} to {span.stop - 1:,}"
    auto = 'Lower it, or set algorithm.step = "auto" with sampling.under_faults = true.'
    return (
        f"The step is unstable{where}{when}: the mean-square error grows without bound, and "
        f"a mean of trials has no confidence interval. {auto if faulty else advice()}"
    ).strip()


def under_faults_warnings(
    setup: Setup, found: TheoryUnderFaults, tail_from: int, advice: Callable[[], str]
) -> list[str]:
    """Warn of instability, a missing steady state, a missed target or too few rounds, by the theory under faults.

    Parameters
    ----------
    tail_from : int
        The first round that counts toward the summary.
    advice : callable
        Returns advice on the step. It is called only for an unstable span of rounds in which no fault acts.
    """
    warnings = [_instability_warning(setup, span, advice) for span in found.unstable[:_MOST_UNSTABLE_SPANS]]
    theory = found.theory
    if found.covers_instability(setup.rounds, setup.rounds):
        return warnings
    if found.all_down:
        return [*warnings, "Every node is down at the end, so the error stays where it was."]
    judged = (theory.of_working() or theory) if theory else None  # targets are for the nodes that still serve
    if found.left_behind and not (judged and judged.stable):
        return [*warnings, "There is no steady state: the signal drifts away from what a fault holds still."]
    if judged and not judged.stable and not math.isnan(judged.mse):
        return [*warnings, "The error will not die out: some nodes hear too few sensors to recover the signal."]
    changes = fault_changes(setup, setup.rounds)
    warnings += _missed_targets(setup, judged.mse if judged else None, found.rate, under_faults=bool(changes))
    if theory and max(changes, default=0) <= tail_from:
        warnings += too_few_rounds(setup, theory, tail_from)
    return warnings
