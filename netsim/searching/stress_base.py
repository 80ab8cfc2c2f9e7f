"""What the two searches of `netsim stress` share."""

import math
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from netsim.arrays import Array
from netsim.errors import InputError, counted
from netsim.planning import Plan
from netsim.planning.designing.stored import design_file, with_stored_design
from netsim.planning.implementation import worth_compiling
from netsim.planning.inputs.setup import Setup
from netsim.planning.plan import set_up
from netsim.planning.requirements import has_curve, require_figure, usual_name, why_no_theory
from netsim.planning.summarising import RESULT_FORMAT
from netsim.presentation.figures import HIGHER_IS_BETTER
from netsim.presentation.requirements import Verdict
from netsim.results.stress import StressResult
from netsim.running.drawing import plan_drawing
from netsim.running.engine import Watcher
from netsim.scenario import Scenario
from netsim.scenario.loading import check
from netsim.scenario.overrides import with_settings
from netsim.scenario.search_sections import StressSection
from netsim.searching.evaluation import Candidate, Evaluator, Placement, Question, Score, metric_warnings
from netsim.version import __version__

USUAL_EVALUATIONS = 500


class NoValue(InputError):
    """No case has a value of the metric."""


class StressSearch:
    """What the two kinds of search share: the metric, the checks on fresh trials, and the result.

    Attributes
    ----------
    scenario : Scenario
        The one that is varied, without its `[stress]`.
    setup : Setup
        Its inputs.
    """

    _evaluate: Evaluator
    _plan: Plan

    def __init__(self, scenario: Scenario, section: StressSection, setup: Setup) -> None:
        self.scenario = check(with_settings(scenario.as_given(), {"stress": None}), scenario.name)
        self.scenario.named(scenario.name)
        self._section, self.setup = section, setup
        self._warnings: list[str] = []
        self._speed: Candidate = {}

    def _varied(self, candidate: Candidate, origin: str) -> Setup:
        """Read the inputs of one `candidate`. An error begins with `origin`."""
        document = with_settings(self.scenario.as_given(), candidate)
        return set_up(check(document, origin))

    def _choose_metric(self, example: Setup) -> None:
        """Settle the metric and its direction, given the `example` of a candidate."""
        section, requirements = self._section, self.scenario.requirements
        fallback = "working_nmse" if (reason := why_no_theory(example)) else "rate"
        self._metric = metric = section.metric or next(iter(requirements), fallback)
        require_figure(example, metric, "stress.metric")
        if reason and not (section.metric or requirements):
            self._warnings.append(f"The rate has no theory here, as {reason}. So the metric is {metric}.")
        self._warnings += metric_warnings(example, metric)
        own = requirements.get(metric)
        self._sign = -1 if (own.at_most is None if own else usual_name(metric) in HIGHER_IS_BETTER) else 1

    def _harm(self, score: Score) -> float:
        """Put a score on a scale on which higher is worse. Rounding must not decide between two equal ones."""
        if score.status == "diverged":
            return math.inf
        return -math.inf if score.value is None else self._sign * float(f"{score.value:.10e}")

    def _scores(self, candidates: Sequence[Candidate], with_verdicts: bool) -> list[Score]:
        question = Question(self._metric, with_verdicts, self._may_use_theory)
        return self._evaluate([{**each, **self._speed} for each in candidates], question)

    def _on_fresh_trials(self, candidates: Sequence[Candidate]) -> list[Score]:
        """Score `candidates` again on the trials that follow the scenario's own, which the search has not seen."""
        fresh = {"run.first_trial": self.scenario.run.first_trial + self.scenario.run.trials, **self._speed}
        return self._evaluate([{**each, **fresh} for each in candidates], Question(self._metric, True, False))

    def _begin(self, probes: Sequence[Candidate], most: int, with_verdicts: bool) -> None:
        """Score the `probes`, to see whether the theory serves and how long `most` evaluations will take."""
        if self.scenario.run.implementation == "auto" and worth_compiling(self.setup, len(self.setup.basis), most):
            self._speed = {"run.implementation": "compiled"}
        self._may_use_theory = True
        self._evaluate.begin("Trying the first cases", len(probes))
        (score,) = self._scores(probes[:1], with_verdicts)
        self._may_use_theory = not score.is_measured
        if score.seconds < 20:  # the first may have had to compile
            (score,) = self._scores(probes[-1:], with_verdicts)
        self._evaluate.begin("Searching", most, score.seconds)

    def run(self, plan: Plan, placement: Placement, folder: Path | None, watcher: Watcher) -> StressResult:
        """Search, given the `plan` of the scenario itself. The scores are logged in any `folder`."""
        began = time.monotonic()
        self._plan = plan
        self.scenario = with_stored_design(self.scenario, design_file(plan.setup, plan.design))
        self._evaluate = Evaluator(self.scenario, placement, folder, watcher)
        found, shown = self._search()
        self._evaluate.begin("Running the cases that the report shows", 0)
        curves, curve_name = self._curves(shown)
        summary = {
            "format": RESULT_FORMAT,
            "version": __version__,
            "name": self.scenario.report.title or self.scenario.name,
            "status": "done",
            "metric": self._metric,
            "higher_is_worse": self._sign > 0,
            "trials": self.scenario.run.trials,
            "rounds": plan.setup.rounds,
            "curve": curve_name,
            **found,
            "warnings": [*plan.early_warnings, *dict.fromkeys(self._warnings)],
            "seconds": {"search": round(time.monotonic() - began, 3)},
        }
        drawing = plan_drawing(plan) | curves | {"labels": np.array(list(plan.labels))}
        to_write = {
            name: self._evaluate.scenario_of(each) for name, each in shown.items() if name in ("worst", "smallest")
        }
        return StressResult(summary, drawing, scenarios=to_write)

    def _search(self) -> tuple[dict[str, Any], dict[str, Candidate]]:
        """Give the summary's own entries, and the candidates to show by name: "worst", and others."""
        raise NotImplementedError

    def _curves(self, shown: dict[str, Candidate]) -> tuple[dict[str, Array], str]:
        """Run the candidates that are `shown`, and give their curves for the report, and the name of what those are."""
        name = self._metric if has_curve(self.scenario, self._metric) else "working_nmse"
        results = self._evaluate.results([{**each, **self._speed} for each in shown.values()])
        curves = {
            f"curve_{key}": result.curves.with_interval(name)
            for key, result in zip(shown, results, strict=True)
            if result
        }
        return {key: np.array(each) for key, each in curves.items()}, name

    def _note_unscored(self, scores: Sequence[Score]) -> bool:
        """Warn of the `scores` that have no value and did not diverge, and tell whether there are any."""
        unscored = [each for each in scores if self._harm(each) == -math.inf]
        if len(unscored) == len(scores):
            raise NoValue(f"stress: no case has a value of {self._metric}. {unscored[0].reason}".strip())
        if unscored:
            self._warnings.append(f"{counted(len(unscored), 'case')} had no value. {unscored[0].reason}".strip())
        return bool(unscored)


def case_entry(score: Score) -> dict[str, Any]:
    """Give the keys that every case has in the summary."""
    entry = {name: getattr(score, name) for name in ("value", "by", "interval", "status", "verdict", "reason")}
    return entry | ({"requirements": score.requirements} if score.requirements else {})


def confirmed_verdict(own: Score, fresh: Score | None) -> Verdict | None:
    """Give the verdict on a case, from the scenario's `own` trials or the theory, and from any `fresh` trials."""
    if fresh is None or own.status != "done":
        return own.verdict
    return "undecided" if {own.verdict, fresh.verdict} == {"holds", "fails"} else fresh.verdict
