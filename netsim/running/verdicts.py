"""The verdicts on a run's requirements, which allow for the scatter of its trials."""

import contextlib
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy

from netsim.arrays import Array
from netsim.diffusion.faults.base import FaultSpec
from netsim.diffusion.faults.trace import Trace
from netsim.diffusion.snapshot import Snapshot
from netsim.planning import Plan
from netsim.planning.requirements import ERRORS, OF_THEORY, by_theory, in_unit_of, judgement, usual_name, verdict_on
from netsim.presentation.figures import LIFETIMES
from netsim.presentation.metrics import metric_of, number_or_nan
from netsim.presentation.quantities import positive_interval
from netsim.presentation.requirements import Judgement, Verdict
from netsim.running.energy import RadioOutcome
from netsim.running.recorder import SIGNAL_ENERGY, Recorder, confidence
from netsim.scenario.search_sections import Requirement

_MOST_TRIALS_SUGGESTED = 10**9
_COSTS = ("samples", "messages.", "energy", "busiest", "lifetime", "unrecoverable_rounds")  # which no noise affects


def value_in(summary: Mapping[str, Any], name: str) -> float:
    """Read a figure from a run's summary, by its name or its dotted place. NaN if it has no value."""
    name = usual_name(name)
    if "." in name:
        outer, inner = name.split(".")
        return number_or_nan((summary.get(outer) or {}).get(inner))
    return number_or_nan(metric_of(summary, name).value)


def _is_cost(plan: Plan, name: str) -> bool:
    return name.startswith(_COSTS) and name not in plan.setup.scenario.run.measures


def _is_certain(fault: FaultSpec, noise_counts: bool) -> bool:
    """Tell whether a fault is known to do the same in every trial, apart from its noise unless that counts."""
    with contextlib.suppress(Exception):  # from a user's own fault; the theory reports what is wrong with it
        if not isinstance(moments := fault.moments(), str):
            has_noise = any(np.any(each.variance) for each in moments.changes)
            return bool(
                np.isin(np.append(moments.drop, moments.silence), (0, 1)).all() and not (has_noise and noise_counts)
            )
    return isinstance(fault.fault, Trace)


def _is_free_of_draws(plan: Plan, name: str) -> bool:
    """Tell whether it is known that no random draw affects a figure, so that one trial tells as much as many."""
    setup, scenario = plan.setup, plan.setup.scenario
    algorithm, signal = scenario.algorithm, setup.signal.spec
    noise_counts = not _is_cost(plan, name) or algorithm.trigger is not None
    is_own_code = not (algorithm.is_shipped and scenario.network.is_shipped)
    has_random_links = setup.network and (setup.network.availability < 1 or algorithm.traits.one_partner_a_round)
    has_random_times = scenario.run.tick or (setup.clock_spec and setup.clocks and setup.clocks.is_random)
    if is_own_code or has_random_links or has_random_times or scenario.sampling.adaptive:
        return False
    if not np.isin(plan.probability, (0, 1)).all() or not all(_is_certain(each, noise_counts) for each in setup.faults):
        return False
    starts_at_random = algorithm.start == "random" and not (
        setup.prior or algorithm.traits.needs_prior or algorithm.batch
    )
    is_noisy = signal.noise.any() or signal.noise_factor is not None or not signal.is_known_ahead
    return not (noise_counts and (starts_at_random or is_noisy))


def _fewest(more_than: int, decides: Callable[[int], bool]) -> int | None:
    """Find about the fewest trials, `more_than` so many, for which `decides` is true."""
    trials = more_than + 1
    while trials <= _MOST_TRIALS_SUGGESTED and not decides(trials):
        trials = math.ceil(trials * 1.01)
    return trials if trials <= _MOST_TRIALS_SUGGESTED else None


def _share_interval(met: float, trials: int) -> tuple[float, float]:
    """Give Clopper and Pearson's 95% interval for a share, if so many of the `trials` have `met` a bound."""
    low = scipy.special.betaincinv(met, trials - met + 1, 0.025) if met > 0 else 0.0
    high = scipy.special.betaincinv(met + 1, trials - met, 0.975) if met < trials else 1.0
    return float(low), float(high)


def judge_share(values: Array, requirement: Requirement, is_certain: bool = False) -> Judgement:
    """Judge a requirement with a `share`, from each trial's figure. Its value is the one that this share keeps to."""
    share, (least, most), trials = requirement.share or 1.0, requirement.bounds, len(values)
    share_met = float(np.mean((least <= values) & (values <= most)))
    sign = 1 if requirement.at_most is not None else -1
    value = sign * np.sort(sign * values)[math.ceil(share * trials - 1e-9) - 1]

    def verdict_with(count: int) -> Verdict:
        low, high = (share_met, share_met) if is_certain else _share_interval(share_met * count, count)
        return "holds" if low >= share else "fails" if high < share else "undecided"

    more: dict[str, Any] = {"share_met": share_met}
    verdict = verdict_with(trials) if trials > 1 or is_certain else "undecided"
    if not is_certain:
        more["interval"] = list(_share_interval(share_met * trials, trials))
    if verdict == "undecided":
        more["trials_needed"] = _fewest(trials, lambda count: verdict_with(count) != "undecided")
        more["reason"] = (
            None if more["trials_needed"] else "no number of trials can show that exactly this share meets it"
        )
    return judgement(requirement, "trials", value, verdict, **more)


def judge_mean(values: Array, requirement: Requirement, is_positive: bool) -> Judgement:
    """Judge a requirement on the mean of two or more trials' `values`, by Student's 95% interval."""
    trials, mean = len(values), float(values.mean())
    deviation = float(values.std(ddof=1))

    def interval_with(count: int) -> list[float]:
        half_width = scipy.special.stdtrit(count - 1, 0.975) * deviation / count**0.5
        ends = positive_interval(mean, half_width) if is_positive and mean else (mean - half_width, mean + half_width)
        return [float(end) for end in ends]

    def verdict_with(count: int) -> Verdict:
        low, high = interval_with(count)
        return verdict_on(low, high, requirement)

    verdict = verdict_with(trials)
    needed = _fewest(trials, lambda count: verdict_with(count) != "undecided") if verdict == "undecided" else None
    return judgement(requirement, "trials", mean, verdict, interval=interval_with(trials), trials_needed=needed)


class Judge:
    """Judges the requirements of a run that has ended.

    Parameters
    ----------
    snapshot : Snapshot
        The state after the last round.
    scored, no_variance : ndarray of bool, of shape (rounds + 1,)
        The rounds that count toward an average, and those in which a confidence interval would mislead.
    """

    def __init__(
        self,
        plan: Plan,
        summary: Mapping[str, Any],
        recorder: Recorder,
        snapshot: Snapshot,
        scored: Array,
        no_variance: Array,
    ) -> None:
        self._plan, self._summary, self._recorder, self._snapshot = plan, summary, recorder, snapshot
        self._scored, self._no_variance = scored, no_variance

    def __call__(self, name: str, requirement: Requirement) -> Judgement:
        """Judge the `requirement` on the figure `name`."""
        status = self._summary["status"]
        if status != "done":
            verdict: Verdict = "fails" if status == "diverged" else "undecided"
            reason = "the run diverged" if status == "diverged" else "the run did not reach its end"
            return judgement(requirement, "trials", np.nan, verdict, reason=reason)
        is_measure = name in self._plan.setup.scenario.run.measures
        if not is_measure and usual_name(name) in (*OF_THEORY, "sampling.rate", "simulated_seconds"):
            return by_theory(self._plan, name, requirement)
        if name == "mse_db" and not is_measure:
            return self._in_decibels(requirement)
        return self._measured(name if is_measure else usual_name(name), requirement)

    def _in_decibels(self, requirement: Requirement) -> Judgement:
        bounds = {
            key: 10 ** min(300, getattr(requirement, key) / 10) for key in requirement.given("at_most", "at_least")
        }
        found = self._measured("mse", requirement.model_copy(update=bounds))
        interval = found["interval"] and [float(10 * np.log10(max(end, 1e-300))) for end in found["interval"]]
        value = value_in(self._summary, "mse_db")
        more = {"interval": interval, "trials_needed": found["trials_needed"], "reason": found["reason"]}
        return judgement(requirement, "trials", value, found["verdict"], **more)

    def _measured(self, name: str, requirement: Requirement) -> Judgement:
        values = self._by_trial(name, requirement.first)
        value = value_in(self._summary, name) if values is None else float(values.mean())
        is_certain = _is_free_of_draws(self._plan, name)
        if np.isnan(value):
            return judgement(requirement, "trials", value, "undecided", reason="it has no value in those rounds")
        if values is not None and requirement.share:
            return judge_share(values, requirement, is_certain)
        if is_certain or np.isinf(value):
            return judgement(requirement, "trials", value, verdict_on(value, value, requirement))
        if values is None:
            reason = "random draws affect it, and netsim has no interval for it"
            return judgement(requirement, "trials", value, "undecided", reason=reason)
        if len(values) == 1:
            reason = "one trial shows no scatter"
            return judgement(requirement, "trials", value, "undecided", trials_needed=2, reason=reason)
        first = self._plan.tail_from if requirement.first is None else requirement.first
        if not _is_cost(self._plan, name) and (self._no_variance[first:].any() or not np.isfinite(confidence(values))):
            is_beyond = verdict_on(float(values.min()), np.inf, requirement) == "fails"
            reason = "the error is unstable or heavy-tailed, so its mean has no interval. Require a share of the trials"
            verdict: Verdict = "fails" if is_beyond else "undecided"
            return judgement(
                requirement, "trials", value, verdict, reason="every trial is beyond it" if is_beyond else reason
            )
        return judge_mean(values, requirement, is_positive=name not in self._plan.setup.scenario.run.measures)

    def _by_trial(self, name: str, first: int | None) -> Array | None:
        """Give each trial's figure over the rounds from `first`, or None for one that is not kept for each trial."""
        plan, recorder = self._plan, self._recorder
        rounds = slice(plan.tail_from if first is None else first, recorder.round + 1)
        sums = recorder.sums_since(first)
        if name in recorder.measures.curves:
            return np.asarray(sums[name] / (rounds.stop - rounds.start))
        if name in ERRORS:
            subset = ERRORS[name] if f"{ERRORS[name]}/error" in sums else ""
            energy = recorder.subsets.curves[f"{subset}/energy"] if subset else recorder.curves[SIGNAL_ENERGY]
            counts = recorder.subsets.curves[f"{subset}/scored"] != 0 if subset else self._scored
            return np.asarray(
                sums[f"{subset}/error"] / ((energy if name.endswith("nmse") else counts)[rounds].sum() or np.nan)
            )
        if (radio := plan.setup.radio) and name in ("energy", *LIFETIMES):
            outcome = RadioOutcome(radio, self._snapshot)
            return outcome.by_trial if name == "energy" else np.asarray(in_unit_of(name, outcome.lifetimes, plan.setup))
        return None
