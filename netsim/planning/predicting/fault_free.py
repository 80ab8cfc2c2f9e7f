"""The exact theory of a plan without its faults, which is much cheaper than the theory under faults."""

from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array, abs2
from netsim.compatibility import Effect, Feature
from netsim.planning.designing.problem import DesignProblem
from netsim.planning.designing.record import Design
from netsim.planning.inputs.setup import Setup
from netsim.planning.sharing import shared
from netsim.recovery.batch import estimator, noise_gain
from netsim.theory import NoTheory as NoTheory
from netsim.theory import TooCostly
from netsim.theory.base import require_theory

_ROUNDING = 1e-18  # a share of the signal's energy that is mere rounding


@dataclass(frozen=True)
class Prediction:
    """What an exact theory predicts: the steady state, and the way there.

    Attributes
    ----------
    mse : float
        The steady-state MSE, summed over the nodes. Infinite if the error is not stable.
    rate : float or None
        The factor by which the error's energy shrinks in a round, in the long run. None for batch recovery.
    stable : bool
        Whether the mean-square error settles at a finite value.
    curve : ndarray of shape (rounds + 1,)
        The expected MSE of each round from 0. NaN where it is not known.
    msd : float or None
        The steady-state mean-square deviation of a node's coefficients.
    msd_curve : ndarray of shape (rounds + 1,) or None
        The expected MSD of each round.
    working_mse, working_curve : float or None, ndarray of shape (rounds + 1,) or None
        As `mse` and `curve`, for the nodes that neither lie nor have crashed. None if no node does either.
    """

    mse: float
    rate: float | None
    stable: bool
    curve: Array
    msd: float | None = None
    msd_curve: Array | None = None
    working_mse: float | None = None
    working_curve: Array | None = None

    def of_working(self) -> "Prediction | None":
        """Return the same theory for the working nodes alone, or None if those are all the nodes, or not known."""
        if self.working_mse is None:
            return None
        curve = np.full(len(self.curve), np.nan) if self.working_curve is None else self.working_curve
        return Prediction(self.working_mse, self.rate, bool(np.isfinite(self.working_mse)), curve)

    def of_msd(self) -> "Prediction | None":
        """Return the same theory with the MSD in place of the MSE, or None if the MSD is not known."""
        if self.msd is None:
            return None
        curve = np.full(len(self.curve), np.nan) if self.msd_curve is None else self.msd_curve
        return Prediction(self.msd, self.rate, self.stable, curve)

    @property
    def grows(self) -> bool:
        """Whether the error grows without bound. An error that is not stable may instead stay level, at a rate of 1."""
        return not self.stable and abs((self.rate or 0) - 1) >= 1e-9


def _require_covered(setup: Setup, design: Design, nearly: bool) -> None:
    """Raise `NoTheory`, with the reason, unless the fault-free theory covers this scenario and design.

    With `nearly`, a rule is accepted too if it only behaves like ATC or LMS, so that their theory approximates it.
    """
    features = setup.features
    if nearly and setup.scenario.algorithm.traits.stable_as_lms:
        features |= {Feature.EXACT_RULE: True}
    require_theory(features, Effect.NO_FAULT_FREE_THEORY)
    signal = setup.signal
    out_of_band = abs2(signal.spec.readings[0] - setup.basis @ signal.coefficients).sum()
    features |= {
        Feature.RECOVERABLE: setup.can_recover(design.probability),
        Feature.OUT_OF_BAND: out_of_band > _ROUNDING * abs2(signal.coefficients).sum(),
        Feature.RANDOM_SET: not np.isin(design.probability, (0, 1)).all(),
    }
    require_theory(features, Effect.NO_FAULT_FREE_THEORY)


def _batch_theory(setup: Setup, design: Design) -> Prediction:
    """The MSE of batch recovery: the noise that passes the estimator, plus the squared bias from outside the band."""
    noise = setup.signal.noise
    truth = setup.signal.spec.readings[0]
    chosen = design.probability > 0
    recover = estimator(setup.basis, chosen, noise if setup.scenario.algorithm.traits.weighs_noise else 1.0)
    bias = abs2(setup.basis @ (recover @ truth[chosen]) - truth).sum()
    mse = noise_gain(recover, chosen, noise) + (float(bias) if bias > _ROUNDING * abs2(truth).sum() else 0.0)
    return Prediction(mse, None, True, np.append(np.nan, np.full(setup.rounds, mse)))


def has_exact_theory(setup: Setup, design: Design) -> bool:
    """Tell whether the fault-free theory covers this scenario and design, whatever it would cost to compute."""
    try:
        _require_covered(setup, design, nearly=False)
    except NoTheory:
        return False
    return True


def predict(setup: Setup, problem: DesignProblem, design: Design, nearly: bool = False) -> Prediction:
    """Compute the steady state and the learning curve of a design, as if the scenario had no faults.

    Parameters
    ----------
    nearly : bool
        Whether to accept a rule that only behaves like ATC or LMS, and give their theory as an approximation.

    Raises
    ------
    NoTheory
        If the theory does not cover the scenario, or would cost too much. The message says why.
    """
    _require_covered(setup, design, nearly)
    if setup.scenario.algorithm.batch:
        return _batch_theory(setup, design)
    start = setup.scenario.algorithm.start
    coefficients = setup.signal.coefficients
    mean_first_error = np.zeros_like(coefficients) if start == "truth" else -coefficients
    try:
        return _adaptive_theory(problem, design, setup.rounds, mean_first_error, start == "random")
    except TooCostly as reason:
        raise NoTheory(str(reason)) from None


@shared
def _adaptive_theory(
    problem: DesignProblem, design: Design, rounds: int, mean_first_error: Array, random_start: bool
) -> Prediction:
    theory = problem.theory(design.probability, design.step)
    with np.errstate(over="ignore", invalid="ignore"):
        curve = theory.curve(rounds, mean_first_error, random_start)
    return Prediction(theory.mse, theory.rate, theory.stable, curve)
