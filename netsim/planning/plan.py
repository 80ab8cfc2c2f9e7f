"""A scenario with its sampling designed and its result predicted."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any
from warnings import warn

import numpy as np

from netsim.arrays import Array
from netsim.blas import one_blas_thread
from netsim.diffusion.metrics.bands import BandCalibration
from netsim.diffusion.rules.overview import ConsensusSchedule
from netsim.diffusion.sensing.repairs import Redesign
from netsim.errors import InputError, OutOfReach
from netsim.graphs.graph import Labels
from netsim.moved import moved_to
from netsim.planning import summarising
from netsim.planning.checks.design_warnings import margin_warnings
from netsim.planning.checks.place_warnings import place_warnings
from netsim.planning.checks.plan_warnings import plan_warnings
from netsim.planning.checks.radio_warnings import forwarding_warnings, radio_warnings, weak_direction_warnings
from netsim.planning.checks.theory_warnings import (
    cooperation_warnings,
    fault_free_warnings,
    outage_warnings,
    under_faults_warnings,
)
from netsim.planning.designing.links import advice_on_links, links_to_add
from netsim.planning.designing.problem import DesignProblem, design_problem
from netsim.planning.designing.record import Design
from netsim.planning.designing.sampling import design
from netsim.planning.designing.steps import auto_step
from netsim.planning.designing.stored import read_design, stored_for
from netsim.planning.inputs.preparing import prepare
from netsim.planning.inputs.setup import Setup
from netsim.planning.multi_hop import Paths, consensus_schedule, paths_of
from netsim.planning.multitask import with_coupled_clusters
from netsim.planning.predicting.energy import PredictedEnergy, predict_energy
from netsim.planning.predicting.expected_rmse import (
    ExpectedRmse,
    expected_rmse,
    expected_rmse_by_size,
)
from netsim.planning.predicting.fault_free import NoTheory, Prediction, predict
from netsim.planning.predicting.mixing import slow_learning_warnings
from netsim.planning.predicting.outages import outage_figures
from netsim.planning.predicting.prior_errors import PriorErrors, errors_of_kernel, prior_errors
from netsim.planning.predicting.regression import RegressionFigures, regression_figures
from netsim.planning.predicting.under_faults import Extent, TheoryUnderFaults, theory_under_faults
from netsim.planning.repairs import Repairs, scheduled_repairs
from netsim.planning.requirements import check_requirements
from netsim.planning.sharing import sharing
from netsim.planning.summary import (
    OutageSummary,
    PlanSummary,
    TheorySummary,
)
from netsim.presentation.advice import setting
from netsim.presentation.notebook import Shown, axes_or_new, frame, in_db
from netsim.priors import Prior
from netsim.priors.calibration import Calibration
from netsim.priors.spatial.errors import KernelErrors
from netsim.scenario import Scenario

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes


__getattr__ = moved_to(__name__, summarising.__name__)


@dataclass(frozen=True, repr=False)
class Plan(Shown):
    """A scenario with its sampling designed and its result predicted, as `netsim.plan` returns it.

    The theory under faults is computed when it is first asked for, so that a run's rounds need not wait for it.

    Attributes
    ----------
    model : Setup
        The checked inputs: the graphs, the basis, the signal and the faults. `setup` is another name for it.
    problem : DesignProblem
        What the design of the sampling was given.
    design : Design
        Each node's probability and step.
    fault_free : Prediction or None
        The exact theory without the scenario's faults.
    no_fault_free : str or None
        Why there is no such theory.
    first_warnings : list of str
        The warnings that need no theory.
    expected : ExpectedRmse or None
        For a recording, the error to expect at the nodes without a sensor.
    extent : str
        How much of the theory under faults to compute: "all", "mse" (all but the MSD), "steady state", "stability",
        "rate" or "interrupted", which gives it no time.
    kernel_errors : KernelErrors or None
        With `basis.kernel`: what leaving the sensors out has shown.
    only_figures : bool
        Whether a run on a recording may skip its faults' costs and its drawings, as one that a search scores does.
    solved_repairs : dict
        The repairs that have been designed so far, by their dead nodes.

    Examples
    --------
    >>> import netsim
    >>> plan = netsim.plan({"graph": "ieee14", "basis": {"bandwidth": 3}, "sampling": {"method": "greedy"}})
    >>> plan.basis.shape, int(plan.probability.sum()), plan.theory.stable
    ((14, 3), 3, True)
    """

    model: Setup  # the name in the public interface; netsim's own code uses `setup`
    problem: DesignProblem
    design: Design
    fault_free: Prediction | None
    no_fault_free: str | None
    first_warnings: list[str]
    expected: ExpectedRmse | None = None
    extent: Extent = "all"
    kernel_errors: KernelErrors | None = None
    only_figures: bool = False
    solved_repairs: dict[tuple[int, ...], Design] = field(default_factory=dict)

    @property
    def setup(self) -> Setup:
        """The checked inputs: the graphs, the basis, the signal and the faults."""
        return self.model

    @property
    def prior(self) -> Prior | None:
        """What was learnt from a recording's training readings. None without `basis.prior`."""
        return self.setup.prior

    @property
    def labels(self) -> Labels:
        """The nodes' names, in the order of every array."""
        return self.setup.graph.labels

    @property
    def basis(self) -> Array:
        """The band's basis U, of shape (nodes, bandwidth), with orthonormal columns. Zeros with regressors."""
        return self.setup.basis

    @property
    def probability(self) -> Array:
        """Each node's probability of sampling in a round, of shape (nodes,)."""
        return self.design.probability

    @cached_property
    def prior_errors(self) -> PriorErrors | None:
        """How well the learnt prior does with these sensors. None without one."""
        return prior_errors(self.setup, self.probability, self.kernel_errors)

    @cached_property
    def calibration(self) -> Calibration | None:
        """The scale of the error band at each node, if a filter runs on a learnt prior."""
        traits = self.setup.scenario.algorithm.traits
        if self.prior_errors and traits.gives_variance and (traits.needs_prior or self.kernel_errors):
            return self.prior_errors.calibration(self.prior_errors.learnt.prior)
        return None

    def with_drift(self, bands: BandCalibration) -> BandCalibration:
        """Let error bands follow the size of the sensors' own errors.

        Parameters
        ----------
        bands : BandCalibration
        """
        return self.prior_errors.following_drift(bands) if self.prior_errors else bands

    @cached_property
    def paths(self) -> Paths | None:
        """The ways that the samples take, if the rule forwards them."""
        forwards = self.setup.scenario.algorithm.traits.forwards_samples
        return paths_of(self.setup, self.probability) if forwards else None

    @property
    def memory(self) -> int:
        """Roughly the bytes that the nodes' state will take over all trials, with any tables of forwarded samples."""
        return self.setup.memory + (self.paths.memory if self.paths else 0)

    @cached_property
    def consensus(self) -> ConsensusSchedule | None:
        """How the sensors' information spreads in a round, for `consensus-kalman`."""
        by_consensus = self.setup.scenario.algorithm.traits.averages_information
        return consensus_schedule(self.setup, self.probability) if by_consensus else None

    @cached_property
    def _energy_or_reason(self) -> tuple[PredictedEnergy | None, str | None]:
        if self.setup.radio is None:
            return None, None
        try:
            return predict_energy(self.setup, self.probability, self.paths), None
        except NoTheory as reason:
            return None, str(reason)

    @property
    def energy(self) -> PredictedEnergy | None:
        """Each node's expected joules, and the lifetime. None without a radio, or if the traffic cannot be foreseen."""
        return self._energy_or_reason[0]

    @property
    def no_energy(self) -> str | None:
        """Why the energy of a scenario with a radio cannot be predicted, if it cannot."""
        return self._energy_or_reason[1]

    @cached_property
    def theory_under_faults(self) -> TheoryUnderFaults:
        """The exact theory under the scenario's faults: the prediction, the unstable rounds, or why there is none."""

        def redesigns() -> list[Redesign]:
            return self.repairs.redesigns() if self.repairs else []

        return theory_under_faults(self.setup, self.design, self.fault_free, self.no_fault_free, self.extent, redesigns)

    @cached_property
    def repairs(self) -> Repairs | None:
        """With `sampling.repair`: the repairs that the scenario's crashes will lead to."""
        is_wanted = self.setup.scenario.sampling.repair and self.extent != "interrupted"
        return scheduled_repairs(self, design) if is_wanted else None

    @property
    def _seconds_for_extras(self) -> float:
        return 0 if self.extent == "interrupted" else self.setup.scenario.run.theory_seconds

    @cached_property
    def regression(self) -> RegressionFigures | None:
        """With regressors: the largest stable step, and the theory without cooperation and in one place."""
        has_regressors = self.setup.signal.spec.regressors is not None
        return regression_figures(self.setup, self.design, self._seconds_for_extras) if has_regressors else None

    @cached_property
    def outages(self) -> list[OutageSummary]:
        """For each outage, how far the band moves, and the steady MSE with stale rows and with new ones."""
        seconds = self._seconds_for_extras / max(1, len(self.setup.outages))
        return [outage_figures(self.setup, self.design, outage, seconds) for outage in self.setup.outages]

    @property
    def forecast(self) -> TheoryUnderFaults:
        """The earlier name of `theory_under_faults`."""
        warn("Plan.forecast is now called theory_under_faults.", DeprecationWarning, stacklevel=2)
        return self.theory_under_faults

    @property
    def theory(self) -> Prediction | None:
        """The exact prediction, under the scenario's faults. None if there is none; `no_theory` then says why."""
        return self.theory_under_faults.theory

    @property
    def no_theory(self) -> str | None:
        """Why `theory` is None."""
        return None if self.theory else self.theory_under_faults.reason

    @cached_property
    def _fault_free_warnings(self) -> list[str]:
        if self.fault_free is None:
            return []
        theory = self.fault_free
        if self.setup.scenario.report.metric == "msd" and theory.stable and not self.setup.faults:
            theory = self.theory or theory  # which has the MSD too
        return fault_free_warnings(self.setup, theory, self.tail_from, self.step_advice)

    @cached_property
    def _slow_learning_warnings(self) -> list[str]:
        with one_blas_thread():
            return [] if self.fault_free else slow_learning_warnings(self.setup, self.design, self.tail_from)

    @property
    def early_warnings(self) -> list[str]:
        """The warnings that a run shows before its rounds, as they need no theory under faults."""
        scenario = self.setup.scenario
        needs_full_theory = self.setup.faults or scenario.run.tick or scenario.report.metric == "msd"
        if needs_full_theory and self.fault_free and self.fault_free.stable:  # that theory will know better
            return self.first_warnings
        return self.first_warnings + self._fault_free_warnings

    @cached_property
    def warnings(self) -> list[str]:
        """What a user should know before running the scenario, as a list of sentences."""
        found = self.theory_under_faults
        unstable_anyway = self.fault_free and not self.fault_free.stable and not (found.theory and found.theory.stable)
        if unstable_anyway or found.rate is None or (self.fault_free and not self.setup.faults):
            of_theory = self._fault_free_warnings
        else:
            of_theory = under_faults_warnings(self.setup, found, self.tail_from, self.step_advice)
        known = self.first_warnings + of_theory + radio_warnings(self.setup, self.energy, found.theory)
        known += self.repairs.warnings if self.repairs else []
        known += forwarding_warnings(self.setup, self.paths)
        known += outage_warnings(self.setup, self.outages)
        known += cooperation_warnings(self.setup, found.theory, self.regression.alone if self.regression else None)
        if found.theory and np.isfinite(found.theory.curve[-1]):
            return known
        return known + self._slow_learning_warnings

    def is_unstable(self, first: int, last: int) -> bool:
        """Say whether the theory has the mean-square error grow geometrically in any round from `first` to `last`.

        Parameters
        ----------
        first, last : int
            The first and the last of those rounds.
        """
        return self.theory_under_faults.covers_instability(first, last)

    @property
    def tail_from(self) -> int:
        """The first round over which the summary averages: that of the last quarter, or 1 for batch recovery."""
        return 1 if self.setup.scenario.algorithm.batch else tail_start(self.setup.rounds)

    def to_frame(self) -> "pandas.DataFrame":
        """Give each node's probability, noise variance and step as a pandas frame, with a row for each node."""
        columns = {
            "node": self.labels,
            "probability": self.probability,
            "noise_variance": self.setup.signal.noise_variance,
        }
        steps = {"step": self.design.step} if self.setup.scenario.algorithm.has_step else {}
        return frame(columns | steps | ({"mean": self.prior.mean} if self.prior else {}))

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the theory's learning curve. For a recording, draw the error to expect from each number of sensors.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default, the axes of a new figure.
        **style
            For `Axes.plot`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        if self.expected:
            sensors = int(np.count_nonzero(self.probability))
            sizes = dict(expected_rmse_by_size(self.setup, sensors)) or {sensors: self.expected}
            axes = axes_or_new(ax)
            style.setdefault("marker", "o")
            axes.plot(list(sizes), [each.rmse for each in sizes.values()], **style)
            axes.set(xlabel="sensors", ylabel="expected RMSE")
        elif drawn := (self.theory if self.theory and not self.theory_under_faults.reason else self.fault_free):
            label = "theory" if drawn is self.theory else "theory without faults"
            axes = axes_or_new(ax)
            style.setdefault("label", label)
            axes.plot(in_db(drawn.curve), **style)
            axes.set(xlabel="round", ylabel="MSE (dB)")
        else:
            raise InputError(f"There is no prediction to draw: {self.theory_under_faults.reason}.")
        return axes

    def step_advice(self) -> str:
        """Word advice for a run that is unstable: a stable step to try, or that the step is not the cause.

        It is empty if the rule has no step.
        """
        if not self.setup.scenario.algorithm.has_step:
            return ""
        if self.design.searched:
            return f"The design does not allow for that. Try {setting('sampling.under_faults', 'true')}"
        with one_blas_thread():
            step = auto_step(self.problem, self.probability)
        if (self.design.step <= step * self.problem.step_shape).all():
            return "The step is small enough, so look to the faults or the rule."
        return f"Try a stable step: {setting('algorithm.step', f'{step:g}')}"

    @property
    def theory_summary(self) -> TheorySummary | None:
        """The figures of `theory`, as the summary has them."""
        return summarising.theory_summary(self)

    @property
    def summary(self) -> PlanSummary:
        """What `netsim plan --json` prints."""
        return summarising.plan_summary(self)


def tail_start(rounds: int) -> int:
    """Give the first round of the last quarter, over which the summary averages."""
    return rounds - max(1, rounds // 4) + 1


def complete(setup: Setup, problem: DesignProblem, chosen: Design) -> Plan:
    """Make the `Plan` for the design `chosen`, by adding what can be predicted cheaply.

    That is the theory without faults, the RMSE to expect on a recording, and the warnings that need no theory. Raises
    `InputError` if the sensors cannot recover the signal, and the scenario requires that they can.
    """
    if chosen.weights is not None:
        setup = setup.with_weights(chosen.weights)
        problem = replace(problem, weights=setup.network.matrix if setup.network else None)
    if chosen.talk_probability is not None and setup.network:
        setup = setup.with_availability(setup.network.availability * chosen.talk_probability)
        problem = replace(problem, weights=setup.network.matrix if setup.network else None)
    if problem.traits.couples_clusters:
        setup = with_coupled_clusters(setup, chosen.step)
    with one_blas_thread():
        errors = errors_of_kernel(setup, chosen.probability)
        expected = expected_rmse(setup, chosen.probability, errors)
        warnings = plan_warnings(setup, chosen, expected) + place_warnings(setup, errors)
        warnings += weak_direction_warnings(setup, chosen.probability) + margin_warnings(setup, chosen)
        try:
            plan = Plan(setup, problem, chosen, predict(setup, problem, chosen), None, warnings)
        except NoTheory as reason:
            plan = Plan(setup, problem, chosen, None, str(reason), warnings, expected, kernel_errors=errors)
        _ = plan.paths, plan.consensus  # now, as they refuse what would need too much memory
    return plan


def set_up(scenario: Scenario) -> Setup:
    """Do as `prepare` does, with any links of `network.add_links`: the stored ones, or else newly chosen."""
    stored = read_design(scenario)
    adds_links = scenario.network.add_links and scenario.algorithm.in_network
    setup = prepare(scenario, (stored.links if stored else links_to_add(scenario)) if adds_links else None)
    check_requirements(setup)
    if scenario.sampling.stored_design and not stored:
        setup.warnings.append("sampling.stored_design was made for other settings, so netsim designs anew.")
    return setup


def designed_plan(setup: Setup, problem: DesignProblem, solve: Callable[[DesignProblem], Design] = design) -> Plan:
    """Complete the plan with the stored design, or else with the one that `solve` finds."""
    with sharing():  # the design's last theory is the plan's
        try:
            return complete(setup, problem, stored_for(setup) or solve(problem))
        except OutOfReach as error:
            raise InputError(f"{error}{advice_on_links(setup)}") from None


def make_plan(scenario: Scenario) -> Plan:
    """Plan a scenario that has no sweep, all in this process."""
    setup = set_up(scenario)
    return designed_plan(setup, design_problem(setup))
