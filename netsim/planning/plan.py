"""A scenario with its sampling designed and its result predicted."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from netsim.advice import setting
from netsim.arrays import Array, decibels
from netsim.errors import InputError, counted
from netsim.graphs.graph import Labels
from netsim.notebook import Shown, axes_or_new, frame, in_db
from netsim.planning.design import Design, design
from netsim.planning.expectation import Expectation, expect, expect_by_size
from netsim.planning.model import Model, prepare
from netsim.planning.prediction import NoTheory, Prediction, predict
from netsim.planning.problem import DesignProblem, pose
from netsim.planning.steps import auto_step
from netsim.planning.warnings import plan_warnings
from netsim.priors import Prior
from netsim.recovery import blue_mse, is_recoverable, sigma_min
from netsim.scenario import Scenario
from netsim.theory import largest_stable_step, small_step_lms
from netsim.version import __version__

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

RESULT_FORMAT = 1
SETTLED_WITHIN = 1.1


@dataclass(frozen=True, repr=False)
class Plan(Shown):
    model: Model
    problem: DesignProblem
    design: Design
    fault_free: Prediction | None
    no_theory: str | None  # why `theory` is None
    warnings: list[str]
    expected: Expectation | None = None

    @property
    def prior(self) -> Prior | None:
        return self.model.prior

    @property
    def labels(self) -> Labels:
        return self.model.graph.labels

    @property
    def basis(self) -> Array:
        return self.model.basis

    @property
    def probability(self) -> Array:
        return self.design.probability

    @property
    def theory(self) -> Prediction | None:
        return None if self.no_theory else self.fault_free

    @property
    def tail_from(self) -> int:
        """The first round that counts toward the summary."""
        return 1 if self.model.scenario.algorithm.batch else tail_start(self.model.rounds)

    def to_frame(self) -> "pandas.DataFrame":
        """A row a node."""
        columns = {
            "node": self.labels,
            "probability": self.probability,
            "noise_variance": self.model.signal.noise_variance,
        }
        steps = {"step": self.design.step} if self.model.scenario.algorithm.has_step else {}
        return frame(columns | steps | ({"mean": self.prior.mean} if self.prior else {}))

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the theory's learning curve; for a recording, the error to expect from other numbers of sensors."""
        if self.expected:
            sizes = dict(expect_by_size(self.model, int(np.count_nonzero(self.probability))))
            axes, style = axes_or_new(ax), {"marker": "o", **style}
            axes.plot(list(sizes), [each.rmse for each in sizes.values()], **style)
            axes.set(xlabel="sensors", ylabel="expected RMSE")
        elif self.fault_free:
            axes, style = axes_or_new(ax), {"label": "theory" if self.theory else "theory without faults", **style}
            axes.plot(in_db(self.fault_free.curve), **style)
            axes.set(xlabel="round", ylabel="MSE (dB)")
        else:
            raise InputError(f"There is no prediction to draw: {self.no_theory}.")
        return axes

    def step_advice(self) -> str:
        if not self.model.scenario.algorithm.has_step:
            return ""
        with threadpool_limits(1):
            step = auto_step(self.problem, self.probability)
        if (self.design.step <= step * self.problem.step_shape).all():
            return "The step is small enough, so look to the faults or the rule."
        return f"Try a stable step: {setting('algorithm.step', f'{step:g}')}"

    def _lms_figures(self) -> dict[str, float] | None:
        """The chapter's formulas, and the true limit on the step, beside the exact theory."""
        step, problem = self.design.step, self.problem
        quick = self.basis.size * self.basis.shape[1] < 1e6
        is_lms = self.fault_free is not None and problem.traits.has_step and not problem.in_network
        if not is_lms or np.ptp(step) or not step.any() or not quick:
            return None
        mse, rate = small_step_lms(self.basis, self.probability, problem.noise_variance, float(step[0]))
        limit = largest_stable_step(lambda size: problem.theory(self.probability, np.full(len(step), size)), 2.0)
        return {"small_step_mse": mse, "small_step_rate": rate, "step_limit": limit}

    @property
    def summary(self) -> dict[str, Any]:
        """What `netsim plan --json` prints."""
        model, graph, chosen = self.model, self.model.graph, np.flatnonzero(self.probability)
        names, step, recording = self.labels.at(chosen), self.design.step / self.problem.step_shape, model.recording

        def figures(prediction: Prediction | None) -> dict[str, Any] | None:
            if prediction is None:
                return None
            return {"mse": finite(prediction.mse), "rate": prediction.rate, "stable": prediction.stable}

        return {
            "format": RESULT_FORMAT,
            "version": __version__,
            "name": model.scenario.report.title or model.scenario.name,
            "nodes": graph.nodes,
            "edges": graph.edges,
            "components": int(graph.components().max()) + 1,
            "links": model.network.graph.edges if model.network else 0,
            "bandwidth": self.basis.shape[1],
            "algorithm": model.scenario.algorithm.name,
            "exchanges": model.scenario.algorithm.exchanges if model.network else None,
            "step": float(f"{step.mean():.12g}") if model.scenario.algorithm.has_step else None,
            "signal": {
                "readings": recording and len(recording.values),
                "gaps": recording and int(np.isnan(recording.values).sum()),
                "in_band": model.signal.in_band,
                "variation_in_band": model.signal.variation_in_band,
                "training_readings": model.scenario.basis.learn,
                "expected_rmse": self.expected and self.expected.rmse,
                "expected_mean_rmse": self.expected and self.expected.mean_rmse,
                "expected_by": self.expected and self.expected.method,
            },
            "prior": model.validated
            and model.validated.choice._asdict() | {"inflation": model.validated.prior.inflation},
            "warnings": self.warnings,
            "sampling": {
                "method": model.scenario.sampling.name,
                "nodes": names,
                "probabilities": dict(zip(names, self.probability[chosen].tolist(), strict=True)),
                "rate": float(self.probability.sum()),
                "recoverable": is_recoverable(self.basis, chosen),
                "mse": finite(blue_mse(self.basis, chosen, model.signal.noise)),
                "sigma_min": sigma_min(self.basis, chosen),
                "bound": self.design.bound if model.signal.covariance is None else None,
            },
            "theory": figures(self.theory),
            "theory_reason": self.no_theory,
            "lms": self._lms_figures(),
            "theory_without_faults": figures(self.fault_free) if model.faults else None,
        }


def tail_start(rounds: int) -> int:
    return rounds - max(1, rounds // 4) + 1


def finite(value: float) -> float | None:
    """JSON has no NaN and no infinity."""
    return float(value) if math.isfinite(value) else None


def _theory_warnings(plan: Plan, prediction: Prediction) -> list[str]:
    if not prediction.stable and abs((prediction.rate or 0) - 1) < 1e-9:
        return ["The error will not die out: the step is 0, or too small to count, at nodes that the recovery needs."]
    if not prediction.stable:
        return [f"The step is unstable: the mean-square error grows without bound. {plan.step_advice()}"]
    warnings, sampling = [], plan.model.scenario.sampling
    if sampling.method == "probabilistic":
        for name, value, target in (
            ("mse", prediction.mse, sampling.target_mse),
            ("rate", prediction.rate, sampling.target_rate),
        ):
            if value and target and value > target:
                warnings.append(f"target_{name} = {target:g} will be missed: the exact theory gives {value:.6g}.")
    expected = prediction.curve[plan.tail_from :].mean()
    if prediction.rate and prediction.mse and expected > SETTLED_WITHIN * prediction.mse:
        left = (prediction.curve[plan.tail_from] / prediction.mse - 1) / (SETTLED_WITHIN - 1)
        needed = (plan.tail_from - math.log(max(left, 1)) / math.log(prediction.rate)) / 0.75
        warnings.append(
            f"{counted(plan.model.rounds, 'round')} will be too few to settle: the MSE will end "
            f"{decibels(expected / prediction.mse):.1f} dB above its steady state. "
            f"It takes about {float(f'{needed:.2g}'):,.0f}."
        )
    return warnings


def complete(model: Model, problem: DesignProblem, chosen: Design) -> Plan:
    with threadpool_limits(1):
        expected = expect(model, chosen.probability)
        warnings = plan_warnings(model, chosen, expected)
        try:
            prediction = predict(model, problem, chosen)
        except NoTheory as reason:
            return Plan(model, problem, chosen, None, str(reason), warnings, expected)
    plan = Plan(model, problem, chosen, prediction, "faults are injected" if model.faults else None, warnings)
    warnings += _theory_warnings(plan, prediction)
    return plan


def make_plan(scenario: Scenario) -> Plan:
    model = prepare(scenario)
    problem = pose(model)
    return complete(model, problem, design(problem))
