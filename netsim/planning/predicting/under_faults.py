"""The exact theory of a plan with its faults, as far as `run.theory_seconds` allows."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

import numpy as np

from netsim.blas import one_blas_thread
from netsim.compatibility import Feature
from netsim.diffusion.sensing.repairs import Redesign
from netsim.planning.designing.record import Design
from netsim.planning.inputs.setup import Setup
from netsim.planning.predicting.fault_free import Prediction, has_exact_theory
from netsim.planning.predicting.system import system_of
from netsim.presentation.advice import setting
from netsim.theory import FaultyTheory, NoTheory, TooCostly
from netsim.theory.base import OverBudget, require_theory

# How much of the theory to compute. "mse" is all but the MSD. After an interrupted run, it gets no time at all.
Extent: TypeAlias = Literal["all", "mse", "steady state", "stability", "rate", "interrupted"]

# Gives the designs that the repairs lead to. It is called only if there is a theory, as it solves them.
Redesigns: TypeAlias = Callable[[], Sequence[Redesign]]

_SHARE_FOR_MSD = 1 / 30  # of `run.theory_seconds`, spent on the MSD when no fault acts


@dataclass
class TheoryUnderFaults:
    """What is known of the theory under a scenario's faults.

    It is filled in order of importance, so that running out of time leaves what matters most.

    Attributes
    ----------
    rate : float or None
        The factor by which the error's energy shrinks in a round, in the long run.
    unstable : list of range
        The spans of rounds in which the mean-square error grows geometrically.
    theory : Prediction or None
        The steady state and the learning curve.
    left_behind : bool
        Whether the signal drifts away from something that a fault holds still, such as a stuck sensor.
    all_down : bool
        Whether every node is down in the last round.
    reason : str or None
        Why `theory`, or else its curve, is missing.
    """

    rate: float | None = None
    unstable: list[range] = field(default_factory=list)
    theory: Prediction | None = None
    left_behind: bool = False
    all_down: bool = False
    reason: str | None = None

    def covers_instability(self, first: int, last: int) -> bool:
        """Tell whether the error grows geometrically in any round from `first` to `last`, inclusive."""
        return any(span.start <= last and first < span.stop for span in self.unstable)


def _reason_for(error: Exception, seconds: float) -> str:
    """Word why there is no theory. If it ran out of time, suggest a budget that should be enough."""
    if not isinstance(error, OverBudget):
        return str(error)
    enough = float(f"{max(1.5 * error.seconds, 2 * seconds, 1):.1g}")
    return f"it takes more than {seconds:g} s. Allow more: {setting('run.theory_seconds', f'{enough:.0f}')}"


def _fill(found: TheoryUnderFaults, exact: FaultyTheory, extent: Extent, some_fail: bool) -> None:
    """Compute the results of the theory `exact`, as many as `extent` asks for, and store them in `found`.

    Stability comes first, then the steady state, and then the curves. If `exact` runs out of time and raises, `found`
    keeps what was done by then. `some_fail` asks for the errors of the working nodes too.
    """
    system = exact.system
    is_all_down = not system.conditions(system.rounds).awake.any()
    if is_all_down:
        found.rate = 1.0  # nothing is learnt. The theory has no mode left, and would give 0
    else:
        found.rate = exact.cycle.rate if extent == "rate" else exact.rate  # alone, the cycle's is quicker
    if extent == "rate":
        return
    found.unstable = [span for span in system.fault_spans[-1:] if exact.blows_up(span.start)]
    if extent == "stability":
        return
    found.left_behind = exact.left_behind
    found.all_down = is_all_down
    found.theory = Prediction(exact.mse, found.rate, exact.stable, np.full(system.rounds + 1, np.nan), exact.msd)
    if some_fail and exact.stable:
        found.theory = replace(found.theory, working_mse=exact.working_mse)
    found.unstable[:0] = [span for span in system.fault_spans[:-1] if exact.blows_up(span.start)]
    if system.recursion == "rls":
        found.reason = "for rls only the steady state is exact"
    elif extent == "all":
        mse, msd = exact.curves()
        working = exact.working_curve() if some_fail else None
        found.theory = replace(found.theory, curve=mse, msd_curve=msd, working_curve=working)
    elif extent == "mse":
        mse, working = exact.mse_curves()
        found.theory = replace(found.theory, curve=mse, working_curve=working if some_fail else None)
    if some_fail and not exact.stable:  # only here does it need a solution of its own, which may be beyond the budget
        with contextlib.suppress(TooCostly):
            found.theory = replace(found.theory, working_mse=exact.working_mse)


def _under_faults(
    setup: Setup,
    design: Design,
    seconds: float,
    extent: Extent,
    rate_is_enough: bool = True,
    redesigns: Redesigns = tuple,
) -> TheoryUnderFaults:
    found = TheoryUnderFaults()
    try:
        system = replace(system_of(setup), redesigns=redesigns())
        can_recover, is_repaired = setup.can_recover(design.probability), bool(system.redesigns)
        require_theory(setup.features | {Feature.RECOVERABLE: can_recover, Feature.REPAIRED_CRASH: is_repaired})
        with one_blas_thread(), np.errstate(all="ignore"):
            exact = FaultyTheory(system, design.probability, design.step, seconds)
            if not rate_is_enough:
                exact.cycle.require_budget()
            some_fail = "working" in setup.subsets and any(
                each.first <= setup.rounds for each in setup.working.absences
            )
            _fill(found, exact, extent, some_fail)
    except (NoTheory, TooCostly) as error:
        found.reason = _reason_for(error, seconds)
        if isinstance(error, OverBudget) and extent == "interrupted":
            found.reason = "the run was interrupted"
    return found


def _without_faults(
    setup: Setup, design: Design, theory: Prediction, seconds: float, extent: Extent
) -> TheoryUnderFaults:
    """Wrap the fault-free `theory` as the `TheoryUnderFaults` of a run in which no fault acts.

    The MSD is added if it can be computed in a small share of the time budget `seconds`.
    """
    if setup.network is None:
        if not setup.scenario.algorithm.batch:  # the basis is orthonormal, so the MSD of one estimate is its MSE
            theory = replace(theory, msd=theory.mse, msd_curve=theory.curve)
    elif theory.stable and extent in ("all", "steady state"):  # no other extent includes the MSD
        with_msd = _under_faults(setup, design, seconds * _SHARE_FOR_MSD, extent, rate_is_enough=False).theory
        if with_msd:
            theory = replace(theory, msd=with_msd.msd, msd_curve=with_msd.msd_curve)
    unstable = [range(1, setup.rounds + 1)] if theory.grows else []
    return TheoryUnderFaults(theory.rate, unstable, theory)


def theory_under_faults(
    setup: Setup,
    design: Design,
    fault_free: Prediction | None,
    no_fault_free: str | None,
    extent: Extent,
    redesigns: Redesigns = tuple,
) -> TheoryUnderFaults:
    """Compute the theory under the scenario's faults, reusing the fault-free theory where it applies.

    Parameters
    ----------
    fault_free : Prediction or None
        The fault-free theory.
    no_fault_free : str or None
        Why there is no fault-free theory.
    extent : {"all", "mse", "steady state", "stability", "rate", "interrupted"}
        How much to compute.
    """
    seconds = 0 if extent == "interrupted" else setup.scenario.run.theory_seconds
    first_fault = min((fault.first for fault in setup.faults), default=setup.rounds + 1)
    if first_fault > setup.rounds and fault_free:
        return _without_faults(setup, design, fault_free, seconds, extent)
    fixed_weights = setup.network is None or setup.network.matrix is not None
    if first_fault > setup.rounds and fixed_weights and has_exact_theory(setup, design):
        return TheoryUnderFaults(reason=no_fault_free)  # even the cheaper fault-free theory was too costly
    found = _under_faults(setup, design, seconds, extent, redesigns=redesigns)
    if found.theory and fault_free and np.isnan(found.theory.curve[0]):
        found.theory.curve[:first_fault] = fault_free.curve[:first_fault]
    return found
