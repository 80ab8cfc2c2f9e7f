"""With regressors: the largest stable step, and the theory of LMS without cooperation and in one place."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from netsim.arrays import Array
from netsim.blas import one_blas_thread
from netsim.planning.designing.record import Design
from netsim.planning.inputs.setup import Setup
from netsim.planning.predicting.fault_free import Prediction
from netsim.planning.predicting.system import system_of
from netsim.theory import FaultyTheory, NoTheory, System, TooCostly, largest_stable_step
from netsim.theory.base import OverBudget
from netsim.theory.regression import without_links

_SHARE_OF_TIME = 0.3  # of `run.theory_seconds`, for each step that the bisection tries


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


def _baseline(system: System, probability: Array, step: Array) -> Prediction:
    (mse, msd), (curve, msd_curve) = without_links(system, probability, step)
    return Prediction(float(mse), None, bool(np.isfinite(mse)), curve, float(msd), msd_curve)


class _Stability:
    """Whether one step is stable. One so near to the limit that the solver cannot tell counts as unstable."""

    rate = mse = np.nan  # `largest_stable_step` reads only `stable`

    def __init__(self, theory: FaultyTheory) -> None:
        try:
            self.stable = theory.stable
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
        limit = largest_stable_step(
            lambda step: _Stability(FaultyTheory(system, design.probability, step * shape, seconds)),
            float(design.step.mean()),
        )
        return limit or None
    return None


def regression_figures(setup: Setup, design: Design, seconds: float) -> RegressionFigures:
    """Compute the figures, with a budget of `seconds` for the limit. The baselines have no faults."""
    with one_blas_thread(), np.errstate(all="ignore"):
        limit = _step_limit(setup, design, _SHARE_OF_TIME * seconds)
        if setup.network is None or not setup.scenario.algorithm.has_step:
            return RegressionFigures(limit)
        try:
            system = system_of(replace(setup, faults=[], clocks=None), as_plain_lms=True)
        except NoTheory:
            return RegressionFigures(limit)
        alone = _baseline(system, design.probability, design.step)
        if setup.signal.clusters and len(setup.signal.clusters.names) > 1:  # one estimate cannot follow them all
            return RegressionFigures(limit, alone)
        nodes = len(design.step)
        centre = replace(system, recursion="lms", links=None, start_variance=1 / nodes)
        centre = replace(centre, targets=setup.signal.targets[:1])
        return RegressionFigures(limit, alone, _baseline(centre, design.probability, design.step / nodes))
