"""How well a recording was estimated where it was not sampled, and after what was learnt from."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from netsim.arrays import Array, power
from netsim.diffusion.metrics.bands import within_band
from netsim.planning import Plan
from netsim.planning.plan import finite
from netsim.priors.replay import mean_of_nodes, mean_of_samples, score
from netsim.results.types import Estimates

_HARDLY_BETTER = 0.97
_TOO_SELDOM = 0.75


@dataclass(frozen=True)
class HeldOut:
    figures: dict[str, Any]  # for the summary
    node_rmse: Array  # over the same readings, at the sensors too
    standardised: Array | None  # the size of each scored error, in its own standard deviations


def held_out(plan: Plan, estimates: Estimates) -> HeldOut:
    assert plan.model.recording is not None
    learn, sensors = plan.model.scenario.basis.learn or 0, np.flatnonzero(plan.probability)
    recording = plan.model.recording.values
    values, recorded = estimates.values[learn:], recording[learn : len(estimates.values)]
    seen = ~np.isnan(recorded)
    scored = seen & (plan.probability == 0)
    figures = {"from": learn + 1, "readings": len(values), "nodes": int(scored.any(axis=0).sum())}
    rmse = mean_rmse = coverage = standardised = None
    if scored.any():
        plain = mean_of_nodes(recording[:learn]) if learn else mean_of_samples(recorded, sensors)
        rmse, mean_rmse = (finite(score(each, recorded, sensors).rmse) for each in (values, plain))
        if estimates.std is not None:
            errors, deviations = (values - recorded)[scored], estimates.std[learn:][scored]
            coverage, standardised = float(within_band(errors, deviations**2).mean()), np.abs(errors) / deviations
    node_rmse = np.sqrt(np.where(seen, power(values - recorded), 0).sum(axis=0) / seen.sum(axis=0))
    return HeldOut(figures | {"rmse": rmse, "mean_rmse": mean_rmse, "coverage": coverage}, node_rmse, standardised)


def _what_to_try(plan: Plan) -> str:
    model, algorithm = plan.model, plan.model.scenario.algorithm
    assert model.recording is not None
    kind = f'algorithm.kind = "{"diffusion-kalman" if model.network else "kalman"}"'
    if model.prior is None:
        learn = model.scenario.basis.learn or len(model.recording.values) // 2
        return f"Try basis.learn = {learn} and basis.prior = true, with {kind}."
    if not algorithm.traits.needs_prior:
        return f"Try {kind}, which uses all of the prior."
    if model.faults:
        return "Try it without the faults, to see what they cost."
    if model.network:
        return 'Try algorithm.kind = "kalman": if that does better, the network needs more exchanges or other weights.'
    return "Try more sensors or a longer basis.learn, and check that the sensors still report."


def _size(plan: Plan) -> float:
    """An error far below this is rounding."""
    return float(np.nanmax(np.abs(plan.model.signal.spec.readings[:1000]), initial=0))


def _why_too_narrow(plan: Plan) -> str:
    model, signal = plan.model, plan.model.scenario.signal
    causes = {
        "faults, of which the filter knows nothing": model.faults,
        "later readings that are unlike the training readings": model.recording,
        "a signal that jumps or lies outside the band": signal.jump_every or signal.values is not None,
        "too few exchanges, after which a node trusts the nearest samples too much": model.network,
    }
    present = [cause for cause, found in causes.items() if found]
    return f"That can come from {', or from '.join(present) or 'too few rounds and trials to tell'}."


def held_out_warnings(plan: Plan, figures: dict[str, Any]) -> list[str]:
    rmse, plain, coverage, warnings = figures["rmse"], figures["mean_rmse"], figures["coverage"], []
    if rmse is not None and plain is not None and rmse >= _HARDLY_BETTER * plain and rmse > 1e-9 * _size(plan):
        verdict = "no" if rmse >= plain * (1 - 1e-9) else "hardly"
        warnings.append(
            f"Where there is no sensor, the estimates (RMSE {rmse:.3g}) are {verdict} better than the plain mean "
            f"({plain:.3g}). {_what_to_try(plan)}"
        )
    return warnings + band_warnings(plan, coverage, " where there is no sensor")


def band_warnings(plan: Plan, coverage: float | None, where: str = "") -> list[str]:
    if coverage is None or coverage >= _TOO_SELDOM:
        return []
    return [f"The 90% bands held only {coverage:.0%} of the time{where}. {_why_too_narrow(plan)}"]
