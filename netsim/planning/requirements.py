"""The figures that a requirement may name, and the verdicts that the theory gives on them."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from netsim.arrays import Array, abs2
from netsim.diffusion.metrics.subsets import Subset
from netsim.errors import InputError, some_of, suggestion
from netsim.planning.inputs.setup import Setup
from netsim.planning.predicting.system import system_of
from netsim.presentation.figures import FIGURES, LIFETIMES, figure_of
from netsim.presentation.requirements import Judgement, Verdict
from netsim.readers.recordings.times import DAY
from netsim.scenario.search_sections import Requirement
from netsim.theory import NoTheory

if TYPE_CHECKING:
    from netsim.planning.plan import Plan
    from netsim.scenario import Scenario

# The errors that have a curve, each with the subset of the nodes that it sums over, if not all
ERRORS = {
    "mse": "",
    "nmse": "",
    "working_mse": "working",
    "working_nmse": "working",
    "honest_nmse": "honest",
    "msd": "",
}
OF_THEORY = ("rate", "theory_mse")  # these are the theory's also in a run
_COUNTS = ("samples", "sampling.rate", "messages.sent", "messages.lost", "messages.bytes")
_OTHER_NAMES = {figure.place: key for key, figure in FIGURES.items() if figure.place} | {"theory.rate": "rate"}


def usual_name(name: str) -> str:
    """Give a figure's own name for its place in a summary, such as "lifetime" for "energy.lifetime"."""
    return _OTHER_NAMES.get(name, name)


def why_no_theory(setup: Setup) -> str | None:
    """Say why the exact theory cannot cover a setup, or give None if it can, time permitting."""
    try:
        system_of(setup)
    except NoTheory as reason:
        return str(reason)
    return None


def _figures_of(setup: Setup) -> list[str]:
    """List the figures that a run of this setup has."""
    traits = setup.scenario.algorithm.traits
    has_batteries = setup.working.needs_battery
    lacking = {
        "msd": bool(setup.recording),
        **dict.fromkeys(OF_THEORY, why_no_theory(setup) is not None),
        **dict.fromkeys(("held_out_rmse", "mean_rmse"), not setup.recording),
        **dict.fromkeys(("energy", "busiest"), not setup.radio),
        **dict.fromkeys((*LIFETIMES, "useful_rounds"), not has_batteries),
        "simulated_seconds": not setup.clocks,
        "bands.coverage": not traits.gives_variance,
        "unrecoverable_rounds": not traits.batch,
    }
    names = dict.fromkeys([*ERRORS, *setup.scenario.run.measures, *lacking, *FIGURES, "mse_db", *_COUNTS])
    return [name for name in names if not lacking.get(name) or name in setup.scenario.run.measures]


def require_figure(setup: Setup, name: str, key: str) -> None:
    """Raise an `InputError` that begins with the scenario's `key`, unless a run of `setup` has the figure `name`."""
    choices = _figures_of(setup)
    if usual_name(name) not in choices:
        cause = f", as there is no theory: {why_no_theory(setup)}" if usual_name(name) in OF_THEORY else ""
        hint = suggestion(name, choices)
        raise InputError(
            f"{key}: this scenario has no figure {name!r}{cause}.{hint} Choose from {some_of(choices, 30)}."
        )


def check_requirements(setup: Setup) -> None:
    """Raise an `InputError` if a requirement names a figure or a round that the scenario does not have."""
    for name, requirement in setup.requirements.items():
        key = f"requirements.{name}"
        require_figure(setup, name, key)
        by_round = name in ERRORS or name in setup.scenario.run.measures
        by_trial = by_round or usual_name(name) in ("energy", *LIFETIMES)
        since = "from" if requirement.from_seconds is None else "from_seconds"
        if requirement.first is not None and not by_round:
            raise InputError(f"{key}.{since}: {name} has no value in each round. Leave {since} out.")
        if requirement.share and not by_trial:
            raise InputError(f"{key}.share: {name} has no value for each trial. Leave share out.")
        if (requirement.first or 0) > setup.rounds and requirement.from_seconds:
            lasts = f"{setup.time.seconds[-1]:g} s, not {requirement.from_seconds:g}"
            advice = " To say how long a round is, set clocks.resolution." * (not setup.scenario.round_seconds)
            raise InputError(f"{key}.from_seconds: the run's {setup.rounds:,} rounds last only {lasts}.{advice}")
        if (requirement.first or 0) > setup.rounds:
            raise InputError(f"{key}.from: the run has only {setup.rounds:,} rounds, not {requirement.first:,}.")
        if name in ERRORS and requirement.bounds[1] < 0:
            raise InputError(
                f"{key}.at_most: an error is never negative. Give it on a linear scale, where −20 dB is 0.01."
            )


def verdict_on(low: float, high: float, requirement: Requirement) -> Verdict:
    """Judge a figure that is known to lie between `low` and `high`."""
    least, most = requirement.bounds
    if least <= low and high <= most:
        return "holds"
    return "fails" if low > most or high < least else "undecided"


def judgement(
    requirement: Requirement, by: Literal["theory", "trials"], value: float, verdict: Verdict, **more: Any
) -> Judgement:
    """Record a verdict, with `more` of the keys of a `Judgement`."""
    return {
        "value": float(value) if np.isfinite(value) else None,
        "verdict": verdict,
        "by": by,
        "at_most": requirement.at_most,
        "at_least": requirement.at_least,
        "from": requirement.first,
        "from_seconds": requirement.from_seconds,
        "share": requirement.share,
        "interval": more.get("interval"),
        "share_met": more.get("share_met"),
        "trials_needed": more.get("trials_needed"),
        "reason": more.get("reason"),
    }


def _predicted_curve(plan: "Plan", name: str, first: int) -> tuple[Array, Array, Array]:
    """Give the rounds from `first` on that count for one of the `ERRORS`, its theory, and what that is divided by."""
    setup, theory = plan.setup, plan.theory
    if theory is None or plan.theory_under_faults.reason:
        raise NoTheory(plan.theory_under_faults.reason)
    if plan.setup.working.needs_battery and not (plan.energy and (plan.energy.lifetime or np.inf) > 1.1 * setup.rounds):
        raise NoTheory("the batteries may run out")
    rounds = np.arange(first, setup.rounds + 1)
    members = setup.subsets.get(ERRORS[name], Subset()).members(rounds, len(plan.labels))
    curve: Array | None = theory.msd_curve if name == "msd" else theory.curve
    if not members.all():
        is_working = (members == setup.working.members(rounds, len(plan.labels))).all()
        curve = theory.working_curve if is_working else None
    is_normalised = name.endswith("nmse")
    if curve is None or not members.any() or (is_normalised and setup.signal.spec.regressors):
        raise NoTheory(f"it has no curve of the {figure_of(name).label}")
    counts = members.any(axis=1)
    rounds, members, errors = rounds[counts], members[counts], curve[first:][counts]
    if np.isnan(errors).any() and not plan.is_unstable(1, setup.rounds):
        raise NoTheory("it has no curve for those rounds")
    energy = np.ones(len(rounds))
    if is_normalised:
        drift_so_far = rounds * setup.scenario.signal.drift**2
        energy = members @ abs2(setup.signal.spec.readings[0]) + drift_so_far * (
            members @ abs2(setup.basis).sum(axis=1)
        )
    return rounds, np.where(np.isnan(errors), np.inf, errors), energy


def _predicted_error(plan: "Plan", name: str, first: int) -> float:
    """Average the theory's curve of one of the `ERRORS` from the round `first` on."""
    _, errors, energy = _predicted_curve(plan, name, first)
    return float(errors.sum() / energy.sum()) if energy.any() else np.nan


def predicted_rounds_to(plan: "Plan", name: str, level: float) -> int | None:
    """Give the first round in which the theory has one of the `ERRORS` at a `level` or below, or raise `NoTheory`."""
    rounds, errors, energy = _predicted_curve(plan, name, 0)
    return next(iter(rounds[errors <= level * energy].tolist()), None)


def has_curve(scenario: "Scenario", name: str) -> bool:
    """Tell whether `curves.csv` has the figure `name` in each round."""
    return name in (*ERRORS, *scenario.run.measures) and name != "honest_nmse"


def in_unit_of(name: str, rounds: Array | float, setup: Setup) -> Array | float:
    """Convert a lifetime in `rounds` to the one of the `LIFETIMES` that has this `name`."""
    return rounds if name == "lifetime" else setup.time.after(rounds) / (DAY if name == "lifetime_days" else 1)


def predicted(plan: "Plan", name: str, first: int | None = None) -> float:
    """Give the expected value of a figure over the rounds that a run would judge, or raise `NoTheory`.

    `first` is the first of those rounds, by default the summary's. The value is infinite if the error has no bound.
    """
    name, found = usual_name(name), plan.theory_under_faults
    first = plan.tail_from if first is None else first
    if name in plan.setup.scenario.run.measures:
        raise NoTheory("it is your own measure")
    if name in ERRORS:
        return _predicted_error(plan, name, first)
    if name == "mse_db":
        return float(10 * np.log10(_predicted_error(plan, "mse", first)))
    if name == "rate" and found.rate is not None:
        return found.rate
    if name == "theory_mse" and found.theory:
        return found.theory.mse
    if name == "simulated_seconds":
        return float(plan.setup.time.seconds[-1])
    if name == "sampling.rate":
        return float(plan.probability.sum())
    if plan.energy and plan.energy.by_node is not None and name in ("energy", "busiest"):
        return float(plan.energy.by_node.sum() if name == "energy" else plan.energy.by_node.max())
    if plan.energy and plan.energy.lifetime and name in LIFETIMES:
        return float(in_unit_of(name, plan.energy.lifetime, plan.setup))
    raise NoTheory(found.reason if name in OF_THEORY else plan.no_energy or "only a run measures it")


def by_theory(plan: "Plan", name: str, requirement: Requirement) -> Judgement:
    """Judge one requirement by the theory. Where there is none, it is undecided."""
    try:
        value = predicted(plan, name, requirement.first)
    except NoTheory as cause:
        return judgement(requirement, "theory", np.nan, "undecided", reason=f"the theory cannot tell: {cause}")
    if usual_name(name) == "rate" and plan.is_unstable(plan.setup.rounds, plan.setup.rounds):
        return judgement(requirement, "theory", value, "fails", reason="the error grows in the mean square")
    if requirement.share:
        least, most = requirement.bounds
        if name in ERRORS and least <= 0 and value <= (1 - requirement.share) * most:  # Markov's inequality
            return judgement(
                requirement, "theory", value, "holds", reason="the mean leaves too few trials room to fail"
            )
        return judgement(requirement, "theory", value, "undecided", reason="that is the mean, and a share needs a run")
    reason = "the error grows without bound" if np.isposinf(value) else None
    return judgement(requirement, "theory", value, verdict_on(value, value, requirement), reason=reason)
