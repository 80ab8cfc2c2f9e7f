"""Warnings about a run's estimates and bands, each with its likeliest cause."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from netsim.arrays import Array, abs2
from netsim.diffusion.metrics.bands import LEVEL
from netsim.diffusion.radio.rounding import MORE_BITS
from netsim.errors import counted, some_of
from netsim.planning import Plan
from netsim.planning.checks.plan_warnings import suspects_of
from netsim.planning.checks.recording_faults import Suspect
from netsim.planning.checks.theory_warnings import too_few_rounds
from netsim.presentation.metrics import metric_name, metric_of
from netsim.results.types import Estimates
from netsim.running.held_out import HeldOut

_HARDLY_BETTER = 0.97  # an RMSE of this share of the plain mean's, or more, gets a warning
_LOWEST_COVERAGE = 0.75  # a coverage of the 90% bands below this gets a warning
_LOWEST_BY_LEVEL = 0.8  # the same, for the highest fifth of the estimates
_HIGHEST_BY_LEVEL = 0.94  # if the lowest fifth has at least this
_FAR_WORSE = 1.2  # times the RMSE of the plain alternatives
_NOTABLE_SHARE = 0.005  # of the estimates, that must break a natural bound for a warning
_EXPLAINS = 0.85  # a suspect is named as a cause if the RMSE without its cells is at most this share of the whole
_EARLY_ENOUGH = 0.9  # the share of a run within which a battery must run out, to be blamed for its error
_READINGS_AFFECTED = 3  # readings for which a filter still shows a sensor's wrong value


def held_out_warnings(plan: Plan, estimates: Estimates, later: HeldOut, known_cause: str | None = None) -> list[str]:
    """Warn of poor estimates of a recording: no better than the plain mean, out of range, or with too narrow bands.

    If suspect values in the recording explain the error, the warnings say so, and advise no change of method.

    Parameters
    ----------
    later : HeldOut
        The errors after the training readings.
    known_cause : str, optional
        A sentence from `radio_trouble`, which then takes the place of any guess.
    """
    rmse = later.figures["rmse"]
    plain = later.figures["mean_rmse"]
    if rmse is None or plain is None:  # every node has a sensor, or no reading is left to score
        rmse = plain = 0.0
    is_scored = rmse > 0 and rmse > 1e-9 * _signal_scale(plan)
    suspects = suspects_of(plan.setup, plan.probability) if is_scored else []
    explanations = [_as_cause(plan, later, rmse, suspect) for suspect in suspects]
    causes = [text for text in explanations if text]
    warnings = list(causes)
    if is_scored and rmse >= _HARDLY_BETTER * plain:
        how_much = "no" if rmse >= plain * (1 - 1e-9) else "hardly"
        data_at_fault = causes or any(suspect.clear for suspect in suspects)
        advice = known_cause or ("See first to what is said of the recording." if data_at_fault else _what_to_try(plan))
        warnings.append(
            f"Where there is no sensor, the estimates (RMSE {rmse:.3g}) are {how_much} better than the plain mean "
            f"({plain:.3g}). {advice}"
        )
    else:  # estimates that are useless anyway would be no better for being bounded
        warnings += _bound_warnings(plan, estimates, later) + _baseline_warnings(plan, later)
    pooled = band_warnings(plan, later.figures["coverage"], " where there is no sensor", known_cause)
    return [*warnings, *_node_band_warnings(plan, later), *_level_warnings(plan, later), *pooled]


def radio_trouble(alive: Array | None, warnings: list[str]) -> str | None:
    """Word what the radios did to a run's estimates, from its curve of the nodes `alive` and its `warnings` so far."""
    if alive is not None and alive[int(_EARLY_ENOUGH * (len(alive) - 1))] < alive[0]:
        return (
            f"The batteries began to run out in round {int((alive < alive[0]).argmax()):,}, and {alive[-1]:.3g} of "
            f"{counted(int(alive[0]), 'node')} were alive at the end."
        )
    if any(MORE_BITS in warning for warning in warnings):
        return "See first to what is said of radio.number_bits."
    return None


def _log_advice(plan: Plan, when: str) -> str:
    """Advise the log transform `when` it may help, if the recording allows it and does not have it yet."""
    setup = plan.setup
    assert setup.recording is not None
    values = setup.recording.values
    if setup.scenario.signal.transform or np.iscomplexobj(values) or np.nanmin(values) < 0:
        return ""
    zeros = ", with its zeros as gaps" if np.nanmin(values) == 0 else ""
    return f' {when}, try signal.transform = "log"{zeros}.'


def _baseline_warnings(plan: Plan, later: HeldOut) -> list[str]:
    """Warn if both ordinary kriging and inverse distance did far better than the run."""
    rmse, kriging, nearby = later.figures["rmse"], later.figures["kriging_rmse"], later.figures["idw_rmse"]
    if not (rmse and kriging and nearby) or rmse < _FAR_WORSE * max(kriging, nearby):
        return []
    return [
        f"Where there is no sensor, the RMSE is {rmse:.3g}, and both plain alternatives do far better: "
        f"kriging has {kriging:.3g}, and inverse distance {nearby:.3g}.{_log_advice(plan, 'If a few values dominate')}"
    ]


def _level_warnings(plan: Plan, later: HeldOut) -> list[str]:
    """Warn if the bands hold where the values are low, and fail where they are high."""
    if later.coverage_by_level is None:
        return []
    low, high = later.coverage_by_level
    if high >= _LOWEST_BY_LEVEL or low < _HIGHEST_BY_LEVEL:
        return []
    return [
        f"The 90% bands held {low:.0%} of the time for the lowest fifth of the estimates, but {high:.0%} for the "
        f"highest.{_log_advice(plan, 'As the errors grow with the value')}"
    ]


def _as_cause(plan: Plan, later: HeldOut, rmse: float, suspect: Suspect) -> str | None:
    """Word a warning that blames the held-out `rmse` on the `suspect` values. Return None if they explain too little.

    They are blamed if leaving out the errors that they affect lowers the RMSE by 15% or more. A wrong value affects the
    error at its own node and reading. At a sensor, it affects every node in that reading and the next two.
    """
    first = later.figures["from"] - 1
    cells = suspect.cells[first : first + len(later.errors)]
    at_a_sensor = cells[:, plan.probability > 0].any(axis=1)
    spoilt_readings = np.convolve(at_a_sensor, np.ones(_READINGS_AFFECTED))[: len(cells)] > 0
    others = ~(cells | spoilt_readings[:, None]) & (plan.probability == 0) & ~np.isnan(later.errors)
    if not others.any():
        return None
    without = np.sqrt(abs2(later.errors[others]).mean())
    if without > _EXPLAINS * rmse:
        return None
    advice = "" if suspect.clear else f" {suspect.advice}"
    return f"The held-out RMSE is {rmse:.3g}, but {without:.3g} apart from what this touches: {suspect.finding}{advice}"


def _effective_sample_size(errors: Array) -> float:
    """The number of independent values that one node's squared errors are worth, taking the errors as AR(1)."""
    lag_one = (errors[1:] * errors[:-1].conj()).sum().real / max(abs2(errors).sum(), 1e-300)
    correlation = np.clip(lag_one, 0, 0.9) ** 2
    return float(len(errors) * (1 - correlation) / (1 + correlation))


def _node_band_warnings(plan: Plan, later: HeldOut) -> list[str]:
    """Warn of the nodes whose 90% error bands held under 75% of the time, if that is too seldom to be chance.

    The coverage must be more than three standard errors below 90%.
    """
    if later.node_coverage is None:
        return []
    poor = []
    for node in np.flatnonzero(later.node_coverage < _LOWEST_COVERAGE).tolist():
        errors = later.errors[~np.isnan(later.errors[:, node]), node]
        standard_error = np.sqrt(LEVEL * (1 - LEVEL) / _effective_sample_size(errors))
        if len(errors) > 1 and later.node_coverage[node] < LEVEL - 3 * standard_error:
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


def _natural_bound(recorded: Array, sign: int) -> float | None:
    """Guess a physical limit of the `recorded` values: the lower one if `sign` is −1, and the upper one if it is 1.

    It is the minimum or maximum if many values equal that, as with a humidity of 100. Otherwise it is 0 if the values
    never cross 0, and come within their own range of it. Returns None if neither holds.
    """
    extreme: float = sign * np.nanmax(sign * recorded)
    at_extreme = recorded == extreme
    if at_extreme.sum() >= max(10, 0.02 * recorded.size) and at_extreme.any(axis=0).sum() > 1:
        return extreme + 0  # adding 0 turns −0 into 0
    if 0 <= -sign * extreme <= np.nanmax(recorded) - np.nanmin(recorded):
        return 0.0
    return None


def _bound_warnings(plan: Plan, estimates: Estimates, later: HeldOut) -> list[str]:
    """Warn if the estimates cross a bound that the recording keeps to, such as 0 for rainfall."""
    assert plan.setup.recording is not None
    values = estimates.values[later.figures["from"] - 1 :]
    if np.iscomplexobj(values) or not values.size:
        return []
    warnings = []
    for key, side, sign in (("lower", "below", -1), ("upper", "above", 1)):
        bound = _natural_bound(plan.setup.recording.values, sign)
        if bound is None:
            continue
        share_beyond = (sign * values > sign * bound + 1e-9 * _signal_scale(plan)).mean()
        if share_beyond >= _NOTABLE_SHARE:
            warnings.append(
                f"The recording is never {side} {bound:g}, but {share_beyond:.1%} of the estimates are, as far as "
                f"{sign * np.max(sign * values):.3g}. To keep them within, set bounds = {{ {key} = {bound:g} }} in "
                "[signal]."
            )
    return warnings


def _what_to_try(plan: Plan) -> str:
    """Suggest the next change to try, for estimates that are hardly better than the plain mean."""
    setup = plan.setup
    algorithm = setup.scenario.algorithm
    assert setup.recording is not None
    kind = f'algorithm.kind = "{"diffusion-kalman" if setup.network else "kalman"}"'
    if setup.prior is None:
        learn = setup.training_count or len(setup.recording.values) // 2
        return f"Try basis.learn = {learn} and basis.prior = true, with {kind}."
    if not algorithm.traits.needs_prior:
        return f"Try {kind}, which uses all of the prior."
    if setup.faults or setup.clock_spec:
        return f"Try it without the {'faults' if setup.faults else 'clocks'}, to see what they cost."
    if setup.network:
        return 'Try algorithm.kind = "kalman": if that does better, the network needs more exchanges or other weights.'
    return "Try more sensors or a longer basis.learn, and check that the sensors still report."


def _signal_scale(plan: Plan) -> float:
    """Return the largest magnitude in the first 1,000 readings, as a scale against which to tell rounding errors."""
    assert plan.setup.recording is not None
    return float(np.nanmax(np.abs(plan.setup.recording.values[:1000]), initial=0))


def _why_too_narrow(plan: Plan) -> str:
    setup = plan.setup
    signal = setup.scenario.signal
    causes = {
        "faults, of which the filter knows nothing": setup.faults,
        "messages that the clocks make late or rare, which the filter takes for fresh": setup.clock_spec,
        "later readings that are unlike the training readings": setup.recording,
        "a signal that jumps or lies outside the band": signal.jump_every or signal.values is not None,
        "too few exchanges, after which a node trusts the nearest samples too much": (
            setup.scenario.algorithm.diffuses
        ),
    }
    present = [cause for cause, found in causes.items() if found]
    return f"That can come from {', or from '.join(present) or 'too few rounds and trials to tell'}."


def unsettled_warnings(plan: Plan, summary: Mapping[str, Any]) -> list[str]:
    """Warn if the figure that the scenario reports might be mistaken for steady, and the plan has not said so.

    Parameters
    ----------
    summary : mapping
        The run's summary.
    """
    unsettled = summary["unsettled"]
    theory = plan.theory or plan.fault_free
    if summary["status"] != "done" or summary["signal"]["readings"] or "mse" in unsettled:
        return []  # the line of the result says it
    if theory and too_few_rounds(plan.setup, theory, plan.tail_from):
        return []
    metric = plan.setup.scenario.report.metric
    if metric in unsettled:
        return [f"The {metric_name(metric)} had not settled by the last quarter. Run more rounds."]
    if not metric_of(summary, metric).settled:
        return [f"The {metric_name(metric)} is level so far, but the MSD is not, so it may yet move. Run more rounds."]
    return []


def band_warnings(plan: Plan, coverage: float | None, where: str = "", known_cause: str | None = None) -> list[str]:
    """Warn if the 90% bands held too seldom, and name the likely causes.

    Parameters
    ----------
    coverage : float or None
        The share of the errors that lay within their bands. None if the rule gives no bands.
    where : str
        Words that say which errors were counted, with a leading space.
    known_cause : str, optional
        A sentence from `radio_trouble`, which then takes the place of any guess.
    """
    if coverage is None or coverage >= _LOWEST_COVERAGE:
        return []
    return [f"The 90% bands held only {coverage:.0%} of the time{where}. {known_cause or _why_too_narrow(plan)}"]
