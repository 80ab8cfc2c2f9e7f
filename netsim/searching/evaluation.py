"""Scoring many variations of a scenario: by the theory where it is exact, and otherwise by trials on shared draws."""

import json
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from netsim.arrays import Array
from netsim.errors import InputError, RunError
from netsim.planning import Plan, make_plan
from netsim.planning.implementation import candidates_in_a_pass
from netsim.planning.inputs.setup import Setup
from netsim.planning.predicting.under_faults import Extent
from netsim.planning.requirements import ERRORS, OF_THEORY, by_theory, predicted, predicted_rounds_to, usual_name
from netsim.planning.summarising import finite
from netsim.presentation.metrics import metric_of
from netsim.presentation.requirements import Judgement, Verdict, overall
from netsim.results import Result
from netsim.results.events import append_event, read_events
from netsim.running.checkpoints import Relay
from netsim.running.engine import Watcher
from netsim.running.point_checkpoints import PointCheckpoints
from netsim.running.points import FailedPoint, PointRunner, Work, attempted, run_plans
from netsim.running.verdicts import value_in
from netsim.scenario import Scenario
from netsim.scenario.loading import check
from netsim.scenario.overrides import with_settings
from netsim.searching.distinct_settings import DistinctSettings
from netsim.theory import NoTheory

Candidate: TypeAlias = Mapping[str, Any]  # settings by dotted keys
# Gives the runner for work that is expected to take so many seconds on one core.
Placement: TypeAlias = Callable[[float], PointRunner]

_THEORY_GROUP = 16  # candidates in one task
_CHECKED_AT_ONCE = 512  # candidates, whose scenarios are all in memory


class Question(NamedTuple):
    """What is asked of each candidate.

    Attributes
    ----------
    metric : str
        The figure to score. If a requirement names it, it covers that requirement's rounds and share.
    with_verdicts : bool
        Whether to judge every requirement too.
    may_use_theory : bool
        Otherwise trials decide all that they can.
    level : (str, float) or None
        An error and a level, to count the rounds until that is reached.
    """

    metric: str
    with_verdicts: bool = False
    may_use_theory: bool = True
    level: tuple[str, float] | None = None


class Score(NamedTuple):
    """The answer to a `Question` for one candidate. It can be stored as JSON.

    Attributes
    ----------
    status : {"done", "diverged", "refused"}
    value : float or None
        The metric's.
    by : {"theory", "trials"}
    interval : list of two floats, or None
        The 95% interval of a measured mean.
    requirements : dict of str to Judgement
    reason : str
        Why it is not done, or has no value.
    seconds : float
        What it took, on one core.
    rounds_to_reach, seconds_to_reach : int or None, float or None
        The question's level, if it is ever reached.
    """

    status: str
    value: float | None
    by: str
    interval: list[float] | None = None
    requirements: dict[str, Judgement] | None = None
    reason: str = ""
    seconds: float = 0.0
    rounds_to_reach: int | None = None
    seconds_to_reach: float | None = None

    @property
    def is_measured(self) -> bool:
        """Whether trials gave the value or one of the verdicts, so that other draws might give another."""
        return "trials" in (self.by, *(each["by"] for each in (self.requirements or {}).values()))

    @property
    def verdict(self) -> Verdict | None:
        """The verdict of all the requirements, or None without any. A candidate that cannot run fails them."""
        if self.requirements is None:
            return None
        return overall(self.requirements.values()) if self.status == "done" else "fails"


def _asked(question: Question, scenario: Scenario) -> list[str]:
    required = scenario.requirements if question.with_verdicts else ()
    return [usual_name(name) for name in (question.metric, *required, *(question.level or ())[:1])]


def metric_warnings(setup: Setup, metric: str) -> list[str]:
    """Warn if a search would go by an error that the nodes which have failed may make up."""
    if metric in ("mse", "nmse") and setup.working.absences:
        return [f"The {metric} counts dead and lying nodes too, which may be most of it. Try working_{metric}."]
    return []


def _extent_for(asked: Sequence[str]) -> Extent:
    """Give the least of the theory that tells the figures that are `asked` for."""
    if "msd" in asked:
        return "all"
    if any(name not in OF_THEORY for name in asked):
        return "mse"
    if "theory_mse" in asked:
        return "steady state"
    return "rate" if list(asked) == ["rate"] else "stability"


def _score_by_theory(question: Question, plan: Plan) -> Score | None:
    """Score a plan by the theory, or give None if that leaves open what trials could tell."""
    scenario = plan.setup.scenario
    asked, requirements = _asked(question, scenario), plan.setup.requirements
    needs_curve = any(name not in OF_THEORY for name in asked)
    has_share = any(each.share for name, each in requirements.items() if name in asked)
    if needs_curve and (has_share or not question.may_use_theory or not {*asked} <= {*ERRORS, *OF_THEORY}):
        return None
    plan = replace(plan, extent=_extent_for(asked))
    own = requirements.get(question.metric)
    try:
        value = predicted(plan, question.metric, own.first if own else None)
        rounds = predicted_rounds_to(plan, *question.level) if question.level else None
    except NoTheory as reason:
        return None if needs_curve else Score("done", None, "theory", reason=str(reason))
    judged = {name: by_theory(plan, name, each) for name, each in requirements.items() if question.with_verdicts}
    if needs_curve and any(each["verdict"] == "undecided" for each in judged.values()):
        return None
    is_unstable = plan.is_unstable(plan.setup.rounds, plan.setup.rounds)
    status = "diverged" if np.isinf(value) or is_unstable else "done"
    seconds = None if rounds is None else float(plan.setup.time.seconds[rounds])
    cause = "it is unstable" * (status == "diverged")
    return Score(
        status, finite(value), "theory", None, judged or None, cause, rounds_to_reach=rounds, seconds_to_reach=seconds
    )


def seconds_of(result: Result) -> Array:
    """Give a run's simulated time after each round. Without clocks, a round is the radio's, or else a second."""
    if result.curves.simulated_seconds is not None:
        return result.curves.simulated_seconds
    energy = result.summary.get("energy")
    return result.curves.round * (energy.get("round_seconds", 1.0) if energy else 1.0)


def _score_of_run(question: Question, result: Result) -> Score:
    summary = result.summary
    judged = summary["requirements"] if question.with_verdicts and summary["requirements"] else None
    if result.status != "done":
        return Score("diverged", None, "trials", None, judged, "it diverges")
    if own := summary["requirements"].get(question.metric):
        return Score("done", own["value"], own["by"], None if own["share"] else own["interval"], judged)
    value, half_width = value_in(summary, question.metric), metric_of(summary, question.metric).half_width
    interval = [value - half_width, value + half_width] if half_width else None
    by = "theory" if question.metric in OF_THEORY else "trials"
    rounds = result.curves.rounds_to(*question.level) if question.level else None
    seconds = None if rounds is None else float(seconds_of(result)[rounds])
    return Score("done", finite(value), by, interval, judged, rounds_to_reach=rounds, seconds_to_reach=seconds)


def _with_little_theory(plan: Plan | FailedPoint, asked: Sequence[str], with_stability: bool) -> Plan | FailedPoint:
    """Keep the theory of a run to what is `asked` for, as all of it would take longer than the trials."""
    if isinstance(plan, FailedPoint):
        return plan
    needs_stability = with_stability or "rate" in asked
    extent: Extent = "steady state" if "theory_mse" in asked else "stability" if needs_stability else "interrupted"
    return replace(plan, extent=extent, only_figures=True)


def _score_group(
    question: Question, scenarios: Sequence[Scenario], relay: Relay | None, watcher: Watcher | None
) -> list[Score | FailedPoint]:
    began = time.monotonic()
    scores: dict[int, Score | FailedPoint | None] = {}
    to_run = {}
    for place, scenario in enumerate(scenarios):
        plan = attempted(partial(make_plan, scenario))
        scores[place] = plan if isinstance(plan, FailedPoint) else attempted(partial(_score_by_theory, question, plan))
        if scores[place] is None:
            to_run[place] = _with_little_theory(plan, _asked(question, scenario), question.with_verdicts)
    for place, result in zip(to_run, run_plans(list(to_run.values()), relay, watcher), strict=True):
        scores[place] = result if isinstance(result, FailedPoint) else _score_of_run(question, result)
    seconds = (time.monotonic() - began) / len(scenarios)
    return [each._replace(seconds=seconds) if isinstance(each, Score) else each for each in scores.values() if each]


def _run_for_curves(scenarios: Sequence[Scenario], relay: Relay | None, watcher: Watcher | None) -> list[Any]:
    plans = [_with_little_theory(attempted(partial(make_plan, each)), (), False) for each in scenarios]
    return run_plans(plans, relay, watcher)


def _group_size(question: Question, setup: Setup) -> int:
    return _THEORY_GROUP if _asked(question, setup.scenario) == ["rate"] else candidates_in_a_pass(setup)


class Evaluator:
    """Scores candidates, each only once. With a folder it logs the scores, so that a search can be resumed.

    Parameters
    ----------
    scenario : Scenario
        Each candidate's settings are applied to it.
    placement : callable
        Gives the runner for work of so many seconds.
    watcher : Watcher
        Is told of the progress.
    """

    def __init__(self, scenario: Scenario, placement: Placement, folder: Path | None, watcher: Watcher) -> None:
        self._name, self._document = scenario.name, scenario.as_given()
        self._placement, self._folder, self._watcher = placement, folder, watcher
        self._runner = placement(0.0)
        self._done = 0
        self._distinct = DistinctSettings()
        logged = [event for event in (read_events(folder) if folder else ()) if event.get("event") == "score"]
        self._scores = {event["candidate"]: Score(**event["score"]) for event in logged}

    def scenario_of(self, candidate: Candidate) -> Scenario:
        """Apply a candidate's settings, or raise `InputError` if the scenario cannot have them."""
        return check(with_settings(self._document, candidate), self._name).named(self._name)

    def begin(self, stage: str, candidates: int, seconds_each: float = 0.0) -> None:
        """Announce a `stage` of about so many `candidates`, and say so if it will take long."""
        seconds = candidates * seconds_each
        if seconds > 600:
            duration = f"{seconds / 3600:.1f} hours" if seconds > 3600 else f"{seconds / 60:.0f} minutes"
            tell = self._watcher.warn if seconds > 3600 else self._watcher.say
            tell(f"Up to {candidates:,} evaluations of {seconds_each:.2g} s will take about {duration} on one core.")
        if seconds:
            self._runner = self._placement(seconds)
        self._done = 0
        self._watcher.stage(stage, candidates)

    def __call__(self, candidates: Sequence[Candidate], question: Question) -> list[Score]:
        """Score the `candidates`. One that the scenario cannot have is "refused".

        Raises
        ------
        RunError
            If a candidate fails for another cause, such as an error in the user's code.
        """
        keys = [json.dumps([self._distinct(dict(each)), *question], sort_keys=True) for each in candidates]
        new = {key: each for key, each in zip(keys, candidates, strict=True) if key not in self._scores}
        self._advance(len(keys) - len(new))
        work = Work(partial(_score_group, question), partial(_group_size, question))
        new_keys = list(new)
        for place, outcome in self._outcomes(list(new.values()), work):
            score = outcome if isinstance(outcome, Score) else Score("refused", None, "", None, None, outcome.reason)
            if question.with_verdicts and self._document.get("requirements") and score.status != "done":
                score = score._replace(requirements=score.requirements or {})
            self._scores[new_keys[place]] = score
            if self._folder:
                append_event(self._folder, {"event": "score", "candidate": new_keys[place], "score": score._asdict()})
            self._advance(1)
        return [self._scores[key] for key in keys]

    def results(self, candidates: Sequence[Candidate]) -> list[Result | None]:
        """Run the `candidates` without their theory, for their curves. One that is refused gives None."""
        outcomes = dict(self._outcomes(candidates, Work(_run_for_curves, candidates_in_a_pass)))
        return [outcomes[place] if isinstance(outcomes[place], Result) else None for place in range(len(candidates))]

    def _outcomes(self, candidates: Sequence[Candidate], work: Work) -> Iterator[tuple[int, Any]]:
        for part in range(math.ceil(len(candidates) / _CHECKED_AT_ONCE)):
            scenarios = {}
            for place in range(len(candidates))[part * _CHECKED_AT_ONCE : (part + 1) * _CHECKED_AT_ONCE]:
                try:
                    scenarios[place] = self.scenario_of(candidates[place])
                except InputError as error:
                    yield place, FailedPoint("refused", str(error))
            for place, outcome in self._runner(scenarios, PointCheckpoints(), work):
                if isinstance(outcome, FailedPoint) and outcome.status == "failed":
                    raise RunError(f"A candidate could not be scored. {outcome.reason}")
                yield place, outcome

    def _advance(self, candidates: int) -> None:
        self._done += candidates
        self._watcher.progress(self._done)
