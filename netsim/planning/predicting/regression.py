"""With regressors: the largest stable step, and the theory of LMS without cooperation and in one place."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from netsim.arrays import Array
from netsim.planning.designing.sampling import Design
from netsim.planning.inputs.setup import Setup
from netsim.planning.predicting.fault_free import Prediction
from netsim.planning.predicting.system import system_of
from netsim.theory import FaultyTheory, NoTheory, System, TooCostly, largest_stable_step
from netsim.theory.base import OverBudget

_SHARE_OF_TIME = 0.1  # of `run.theory_seconds`, for each baseline and for each step that the bisection tries


@dataclass(frozen=True)
class RegressionFigures:
    """What the theory says of a scenario with regressors, beyond its own error. Each is None if it is not known.

    Attributes
    ----------
    step_limit : float or None
        The largest step at which the rule is mean-square stable under the last round's faults. If the nodes' steps
        differ, it is their mean when all are scaled alike.
    alone, centralised : Prediction or None
        LMS at each node by itself, with the same steps; and LMS on all the samples, with 1/N of them, from
        the mean of the nodes' starts.
    """

    step_limit: float | None = None
    alone: Prediction | None = None
    centralised: Prediction | None = None


def _prediction(system: System, probability: Array, step: Array, seconds: float) -> Prediction | None:
    found = None
    with contextlib.suppress(NoTheory, TooCostly):
        theory = FaultyTheory(system, probability, step, seconds)
        found = Prediction(theory.mse, theory.rate, theory.stable, np.full(system.rounds + 1, np.nan), theory.msd)
        mse, msd = theory.curves()
        found = replace(found, curve=mse, msd_curve=msd)
    return found


class _Trial:
    """Whether one step is stable. One so near to the limit that the solver cannot tell counts as unstable."""

    rate = mse = np.nan

    def __init__(self, theory: Callable[[], FaultyTheory]) -> None:
        try:
            self.stable = theory().stable
        except OverBudget:
            raise
        except TooCostly:
            self.stable = False


def _step_limit(setup: Setup, design: Design, seconds: float) -> float | None:
    if setup.scenario.algorithm.traits.couples_clusters or not design.step.any():  # its weights depend on the step
        return None
    shape = design.step / design.step.mean()
    with contextlib.suppress(NoTheory, TooCostly):
        system = system_of(setup)
        FaultyTheory(system, design.probability, design.step, seconds)  # raises if the network is too large

        def trial(step: float) -> _Trial:
            return _Trial(lambda: FaultyTheory(system, design.probability, step * shape, seconds))

        return largest_stable_step(trial, float(design.step.mean())) or None
    return None


def regression_figures(setup: Setup, design: Design, seconds: float) -> RegressionFigures:
    """Compute the figures within about `seconds`. The two baselines have none of the scenario's faults."""
    seconds *= _SHARE_OF_TIME
    with threadpool_limits(1), np.errstate(all="ignore"):
        limit = _step_limit(setup, design, 3 * seconds)
        if setup.network is None or not setup.scenario.algorithm.has_step:
            return RegressionFigures(limit)
        try:
            system = system_of(replace(setup, faults=[]), as_plain_lms=True)
        except NoTheory:
            return RegressionFigures(limit)
        assert system.links is not None
        unlinked = replace(system.links, weights=0 * system.links.weights[:1], availability=1.0, exchanges=1)
        alone = _prediction(replace(system, links=unlinked), design.probability, design.step, seconds)
        centre = replace(system, recursion="lms", links=None, start_variance=1 / len(design.step))
        return RegressionFigures(
            limit, alone, _prediction(centre, design.probability, design.step / len(design.step), seconds)
        )
