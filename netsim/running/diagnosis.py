"""Warnings about a run's estimates and bands, each with its likeliest cause."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from netsim.arrays import abs2
from netsim.diffusion.metrics.bands import LEVEL
from netsim.errors import counted, some_of
from netsim.planning import Plan
from netsim.planning.checks.plan_warnings import suspects_of
from netsim.planning.checks.recording_faults import Suspect
from netsim.planning.checks.theory_warnings import msd_warnings
from netsim.presentation.metrics import metric_name
from netsim.results.types import Estimates
from netsim.running.held_out import HeldOut

_HARDLY_BETTER = 0.97
_TOO_SELDOM = 0.75
_EXPLAINS = 0.85  # a suspect is named as a cause if the RMSE without its cells is at most this share of the whole
_AFTERMATH = 3  # readings for which a filter still shows a sensor's wrong value


def held_out_warnings(plan: Plan, estimates: Estimates, later: HeldOut) -> list[str]:
    """Say what is wrong with the estimates of a recording. A fault of the data comes before any advice on the method.

    Parameters
    ----------
    plan : Plan
    estimates : Estimates
    later : HeldOut
    """
    rmse, plain = later.figures["rmse"], later.figures["mean_rmse"]
    is_scored = rmse is not None and plain is not None and rmse > 1e-9 * _size(plan)
    suspects = suspects_of(plan.setup, plan.probability) if is_scored else []
    causes = list(filter(None, (_as_cause(plan, later, suspect) for suspect in suspects)))
    warnings = list(causes)
    if is_scored and rmse >= _HARDLY_BETTER * plain:
        verdict = "no" if rmse >= plain * (1 - 1e-9) else "hardly"
        blamed = causes or any(suspect.clear for suspect in suspects)
        warnings.append(
            f"Where there is no sensor, the estimates (RMSE {rmse:.3g}) are {verdict} better than the plain mean "
            f"({plain:.3g}). {'See first to what is said of the recording.' if blamed else _what_to_try(plan)}"
        )
    else:  # estimates that are useless anyway would be no better for being bounded
        warnings += _beyond_natural_bounds(plan, estimates, later)
    pooled = band_warnings(plan, later.figures["coverage"], " where there is no sensor")
    return [*warnings, *_worst_bands(plan, later), *pooled]


def _as_cause(plan: Plan, later: HeldOut, suspect: Suspect) -> str | None:
    """A wrong value spoils its own cell's score, and at a sensor every estimate of that reading and the next few."""
    first = later.figures["from"] - 1
    cells = suspect.cells[first : first + len(later.errors)]
    at_a_sensor = np.convolve(cells[:, plan.probability > 0].any(axis=1), np.ones(_AFTERMATH))[: len(cells)] > 0
    others = ~(cells | at_a_sensor[:, None]) & (plan.probability == 0) & ~np.isnan(later.errors)
    if not others.any() or (without := np.sqrt(abs2(later.errors[others]).mean())) > _EXPLAINS * later.figures["rmse"]:
        return None
    advice = "" if suspect.clear else f" {suspect.advice}"
    return (
        f"The held-out RMSE is {later.figures['rmse']:.3g}, but {without:.3g} apart from what this touches: "
        f"{suspect.finding}{advice}"
    )


def _worst_bands(plan: Plan, later: HeldOut) -> list[str]:
    """Nodes whose bands held too seldom, and more seldom than chance would explain for errors with their memory."""
    if later.node_coverage is None:
        return []
    poor = []
    for node in np.flatnonzero(later.node_coverage < _TOO_SELDOM).tolist():
        errors = later.errors[~np.isnan(later.errors[:, node]), node]
        memory = np.clip((errors[1:] * errors[:-1].conj()).sum().real / max(abs2(errors).sum(), 1e-300), 0, 0.9) ** 2
        independent = len(errors) * (1 - memory) / (1 + memory)
        if later.node_coverage[node] < LEVEL - 3 * np.sqrt(LEVEL * (1 - LEVEL) / independent):
            poor.append(node)
    if not poor:
        return []
    shown = [
        f"{plan.labels[node]} ({later.node_coverage[node]:.0%})" for node in sorted(poor, key=later.node_coverage.item)
    ]
    return [
        f"The 90% bands are too narrow at {counted(len(poor), 'node')}, and held least often at {some_of(shown, 4)}. "
        "nodes.csv has each node's coverage."
    ]


def _beyond_natural_bounds(plan: Plan, estimates: Estimates, later: HeldOut) -> list[str]:
    """A bound shows as a 0 that the recording nears but never crosses, or as an extreme at which its values pile up."""
    assert plan.setup.recording is not None
    recorded, values = plan.setup.recording.values, estimates.values[later.figures["from"] - 1 :]
    if np.iscomplexobj(values) or not values.size:
        return []
    warnings = []
    for key, side, sign in (("lower", "below", -1), ("upper", "above", 1)):
        extreme = sign * np.nanmax(sign * recorded)
        at_extreme = recorded == extreme
        piled_up = at_extreme.sum() >= max(10, 0.02 * recorded.size) and at_extreme.any(axis=0).sum() > 1
        stops_near_zero = 0 <= -sign * extreme <= np.nanmax(recorded) - np.nanmin(recorded)
        bound = extreme if piled_up else 0.0 if stops_near_zero else None
        if bound is not None and (beyond := sign * values > sign * bound + 1e-9 * _size(plan)).mean() >= 0.005:
            warnings.append(
                f"The recording is never {side} {bound + 0:g}, but {beyond.mean():.1%} of the estimates are, as far as "
                f"{sign * np.max(sign * values):.3g}. To keep them within, set bounds = {{ {key} = {bound + 0:g} }} in "
                "[signal]."
            )
    return warnings


def _what_to_try(plan: Plan) -> str:
    setup, algorithm = plan.setup, plan.setup.scenario.algorithm
    assert setup.recording is not None
    kind = f'algorithm.kind = "{"diffusion-kalman" if setup.network else "kalman"}"'
    if setup.prior is None:
        learn = setup.scenario.basis.learn or len(setup.recording.values) // 2
        return f"Try basis.learn = {learn} and basis.prior = true, with {kind}."
    if not algorithm.traits.needs_prior:
        return f"Try {kind}, which uses all of the prior."
    if setup.faults:
        return "Try it without the faults, to see what they cost."
    if setup.network:
        return 'Try algorithm.kind = "kalman": if that does better, the network needs more exchanges or other weights.'
    return "Try more sensors or a longer basis.learn, and check that the sensors still report."


def _size(plan: Plan) -> float:
    """An error far below this is rounding."""
    return float(np.nanmax(np.abs(plan.setup.signal.spec.readings[:1000]), initial=0))


def _why_too_narrow(plan: Plan) -> str:
    setup, signal = plan.setup, plan.setup.scenario.signal
    causes = {
        "faults, of which the filter knows nothing": setup.faults,
        "later readings that are unlike the training readings": setup.recording,
        "a signal that jumps or lies outside the band": signal.jump_every or signal.values is not None,
        "too few exchanges, after which a node trusts the nearest samples too much": setup.network,
    }
    present = [cause for cause, found in causes.items() if found]
    return f"That can come from {', or from '.join(present) or 'too few rounds and trials to tell'}."


def unsettled_warnings(plan: Plan, summary: Mapping[str, Any]) -> list[str]:
    """Warn of a figure that has not settled though the MSE has, as it is then easily taken for a steady state.

    Parameters
    ----------
    plan : Plan
    summary : mapping
    """
    said = plan.theory and msd_warnings(plan.setup, plan.theory, plan.tail_from)
    names = [metric_name(name) for name in summary["unsettled"] if not (name == "msd" and said)]
    if not names or "mse" in summary["unsettled"] or summary["status"] != "done" or summary["signal"]["readings"]:
        return []
    return [f"The MSE has settled, but {some_of(names)} had not settled by the last quarter. Run more rounds."]


def band_warnings(plan: Plan, coverage: float | None, where: str = "") -> list[str]:
    if coverage is None or coverage >= _TOO_SELDOM:
        return []
    return [f"The 90% bands held only {coverage:.0%} of the time{where}. {_why_too_narrow(plan)}"]
