"""The theory of a plan as it will run, faults and all, as far as `run.theory_seconds` allows."""

from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

import numpy as np
from threadpoolctl import threadpool_limits

from netsim.planning.designing.sampling import Design
from netsim.planning.inputs.setup import Setup
from netsim.planning.predicting.fault_free import Prediction, has_exact_theory
from netsim.planning.predicting.system import system_of
from netsim.presentation.advice import setting
from netsim.recovery import is_recoverable
from netsim.theory import FaultyTheory, NoTheory, TooCostly
from netsim.theory.base import OverBudget

Extent: TypeAlias = Literal["all", "steady state", "stability", "interrupted"]  # how much is wanted

_SHARE_FOR_MSD = 1 / 30  # of the budget, where the quick theory has given all but the MSD


@dataclass
class TheoryUnderFaults:
    """It is filled in order of importance, so that running out of budget leaves what matters most."""

    rate: float | None = None
    unstable: list[range] = field(default_factory=list)  # the rounds in which the mean-square error grows geometrically
    theory: Prediction | None = None
    left_behind: bool = False
    all_down: bool = False  # in the last round
    reason: str | None = None  # why the theory, or else its curve, is missing

    def covers_instability(self, first: int, last: int) -> bool:
        return any(span.start <= last and first < span.stop for span in self.unstable)


def _why(error: Exception, seconds: float) -> str:
    if not isinstance(error, OverBudget):
        return str(error)
    enough = float(f"{max(1.5 * error.seconds, 2 * seconds, 1):.1g}")
    return f"it takes more than {seconds:g} s. Allow more: {setting('run.theory_seconds', f'{enough:.0f}')}"


def _fill(found: TheoryUnderFaults, exact: FaultyTheory, extent: Extent) -> None:
    system = exact.system
    found.rate = exact.rate
    found.unstable = [span for span in system.fault_spans[-1:] if exact.blows_up(span.start)]
    if extent == "stability":
        return
    found.left_behind, found.all_down = exact.left_behind, not system.conditions(system.rounds).awake.any()
    found.theory = Prediction(exact.mse, exact.rate, exact.stable, np.full(system.rounds + 1, np.nan), exact.msd)
    found.unstable[:0] = [span for span in system.fault_spans[:-1] if exact.blows_up(span.start)]
    if system.recursion == "rls":
        found.reason = "for rls only the steady state is exact"
    elif extent == "all":
        mse, msd = exact.curves()
        found.theory = replace(found.theory, curve=mse, msd_curve=msd)


def _under_faults(setup: Setup, design: Design, seconds: float, extent: Extent) -> TheoryUnderFaults:
    found = TheoryUnderFaults()
    try:
        system = system_of(setup)
        if not is_recoverable(setup.basis, design.probability):
            raise NoTheory("the samples cannot recover the signal")
        with threadpool_limits(1), np.errstate(all="ignore"):
            _fill(found, FaultyTheory(system, design.probability, design.step, seconds), extent)
    except (NoTheory, TooCostly) as error:
        found.reason = _why(error, seconds)
        if isinstance(error, OverBudget) and extent == "interrupted":
            found.reason = "the run was interrupted"
    return found


def _without_faults(
    setup: Setup, design: Design, quick: Prediction, seconds: float, extent: Extent
) -> TheoryUnderFaults:
    if setup.network is None:  # the basis is orthonormal
        quick = quick if setup.scenario.algorithm.batch else replace(quick, msd=quick.mse, msd_curve=quick.curve)
    elif quick.stable and (slow := _under_faults(setup, design, seconds * _SHARE_FOR_MSD, extent).theory):
        quick = replace(quick, msd=slow.msd, msd_curve=slow.msd_curve)
    return TheoryUnderFaults(quick.rate, [range(1, setup.rounds + 1)] * quick.grows, quick)


def theory_under_faults(
    setup: Setup,
    design: Design,
    fault_free: Prediction | None,
    no_fault_free: str | None,
    extent: Extent,
) -> TheoryUnderFaults:
    seconds = 0 if extent == "interrupted" else setup.scenario.run.theory_seconds
    first = min((fault.first for fault in setup.faults), default=setup.rounds + 1)
    if first > setup.rounds and fault_free:
        return _without_faults(setup, design, fault_free, seconds, extent)
    fixed = setup.network is None or setup.network.matrix is not None
    if first > setup.rounds and fixed and has_exact_theory(setup, design):  # even the quick theory was too slow
        return TheoryUnderFaults(reason=no_fault_free)
    found = _under_faults(setup, design, seconds, extent)
    if found.theory and fault_free and np.isnan(found.theory.curve[0]):
        found.theory.curve[:first] = fault_free.curve[:first]
    return found
