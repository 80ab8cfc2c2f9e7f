"""`netsim stress`: the search that a scenario's `[stress]` asks for, from its checks to its result."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.faults.base import Fault, moments_of
from netsim.diffusion.faults.graph import Outage
from netsim.diffusion.faults.links import MeasuredLoss
from netsim.diffusion.kernels.draws import generator
from netsim.errors import InputError, counted, some_of
from netsim.planning import Plan
from netsim.planning.designing.stored import design_file, with_stored_design
from netsim.planning.implementation import worth_compiling
from netsim.planning.inputs.setup import Setup
from netsim.planning.plan import set_up
from netsim.planning.predicting.system import network_links
from netsim.planning.requirements import has_curve, require_figure, usual_name, why_no_theory
from netsim.planning.summarising import RESULT_FORMAT
from netsim.presentation.advice import setting
from netsim.presentation.figures import HIGHER_IS_BETTER
from netsim.presentation.requirements import Verdict, overall
from netsim.results.stress import StressResult
from netsim.running.drawing import plan_drawing
from netsim.running.engine import Watcher
from netsim.sampling.screens import MeanRecursion, small_cuts
from netsim.sampling.worst_sets import Case, Screen, shrunk, worst_sets
from netsim.scenario import Scenario
from netsim.scenario.fault_section import KINDS, Kill, TraceFile
from netsim.scenario.loading import check
from netsim.scenario.overrides import with_settings
from netsim.scenario.saving import plain
from netsim.scenario.search_sections import StressSection
from netsim.searching.evaluation import Candidate, Evaluator, Placement, Question, Score, metric_warnings
from netsim.searching.margins import FIRST_SETTINGS, Outcome, margin_of, range_for, search_range
from netsim.theory import System
from netsim.version import __version__

_USUAL_EVALUATIONS = 500
_MOST_WIDENINGS = 4  # of a margin, on a side that fresh trials do not confirm


class NoValue(InputError):
    """No case has a value of the metric."""


def search_for(scenario: Scenario) -> "StressSearch":
    """Check a scenario's `[stress]` against its inputs, and give the search that it asks for."""
    if scenario.sweep:
        raise InputError(f"stress varies one scenario, and this is a sweep. Leave that out: {setting('sweep', '{}')}")
    if scenario.variants:
        raise InputError(
            f"stress varies one scenario, and this has variants. Leave them out: {setting('variants', '[]')}"
        )
    if scenario.run.tick:
        raise InputError(
            "stress repeats the same draws, which a live run cannot. Stress its replay, or leave run.tick out."
        )
    section = scenario.stress or StressSection()
    return (KeySearch if section.key else FaultSearch)(scenario, section, set_up(scenario))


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


def _entry(score: Score) -> dict[str, Any]:
    """Give the keys that every case has in the summary."""
    entry = {name: getattr(score, name) for name in ("value", "by", "interval", "status", "verdict", "reason")}
    return entry | ({"requirements": score.requirements} if score.requirements else {})


def _confirmed(own: Score, fresh: Score | None) -> Verdict | None:
    """Give the verdict on a case, from the scenario's `own` trials or the theory, and from any `fresh` trials."""
    if fresh is None or own.status != "done":
        return own.verdict
    return "undecided" if {own.verdict, fresh.verdict} == {"holds", "fails"} else fresh.verdict


def screen_for(plan: Plan, fault: Fault, pairs: Array | None, size: int, metric: str, first: int) -> Screen:
    """Make the screen for a `fault` on `size` nodes, or on so many of the links `pairs`, judged from the round `first`.

    Any rule is screened as ATC. A fault that neither takes nodes down nor loses messages is screened as if it did.
    """
    setup, moments = plan.setup, moments_of(fault)
    severity = 0.0 if isinstance(moments, str) else float(np.max(moments.silence if pairs is None else moments.drop))
    links, traits = network_links(setup), setup.scenario.algorithm.traits
    if links and setup.network and setup.network.delivery is not None:
        links = replace(links, weights=links.weights * setup.network.delivery)
    system = System(
        "atc", plan.basis, setup.signal.spec.readings[0], setup.signal.noise_variance, setup.rounds, links=links
    )
    is_like_atc = (traits.stable_as_lms or traits.exact_theory) and setup.scenario.network.linear and plan.basis.any()
    model = MeanRecursion(system, plan.probability, plan.design.step, pairs, severity or 1.0, metric, first)
    return model.screen(small_cuts(links, pairs, size), bool(severity and is_like_atc and not setup.recording))


class FaultSearch(StressSearch):
    """The search for the worst few nodes or links on which one further fault can act."""

    def __init__(self, scenario: Scenario, section: StressSection, setup: Setup) -> None:
        super().__init__(scenario, section, setup)
        self._size = section.links or section.nodes or 1
        self._place = "links" if section.links else "nodes"
        default = {"kind": "loss", "probability": 1.0} if section.links else {"kind": "crash"}
        self._table = default if section.fault is None else section.fault
        kind = self._table.get("kind")
        cls = KINDS.get(kind) if isinstance(kind, str) else kind
        if cls in (Kill, TraceFile):
            raise InputError(f"stress.fault: {kind} is no simulated fault of some nodes or links. Choose another.")
        self._moves_band = cls is Outage  # then the links are the graph's edges
        if self._moves_band and not section.links:
            raise InputError("stress.fault: an outage takes edges from the graph. Give their number in stress.links.")
        if self._size > len(self._elements):
            fewer = f"Choose from 1 to {len(self._elements):,}." if self._elements else "Search for nodes."
            raise InputError(
                f"stress.{self._place}: there are only {len(self._elements):,}, not {self._size:,}. {fewer}"
            )
        example = self._example()
        self._fault = next(spec.fault for spec in example.faults[::-1] if not isinstance(spec.fault, MeasuredLoss))
        self._choose_metric(example)

    def _example(self) -> Setup:
        """Read the inputs of the first case that has any, as an outage of a bridge has none."""
        errors = []
        for first in range(min(8, len(self._elements) - self._size + 1) if self._moves_band else 1):
            try:
                return self._varied(self._candidate(tuple(range(first, first + self._size))), self.scenario.name)
            except InputError as error:
                errors.append(str(error).replace(f"faults.{len(self.scenario.faults)}", "stress.fault"))
        raise InputError(
            errors[0].replace("stress.fault.links", "stress.links").replace("nodes or count", "stress.nodes")
        )

    @cached_property
    def _pairs(self) -> Array | None:
        """The ends of the links that may be chosen, of shape (links, 2). None if nodes are chosen."""
        if self._place == "nodes":
            return None
        graph = self.setup.graph if self._moves_band else self.setup.network.graph if self.setup.network else None
        return graph.pairs() if graph else np.zeros((0, 2), int)

    @cached_property
    def _elements(self) -> list[Any]:
        labels = self.setup.graph.labels
        return list(labels) if self._pairs is None else [labels.at(pair) for pair in self._pairs]

    def _named(self, case: Case) -> dict[str, list[Any]]:
        return {self._place: [self._elements[each] for each in case]}

    def _candidate(self, case: Case) -> Candidate:
        if not case:
            return {}
        faults = self.scenario.as_given().get("faults", [])
        where = {"edges" if self._moves_band else self._place: self._named(case)[self._place]}
        sampling = self.scenario.sampling
        may_foresee = sampling.under_faults or sampling.is_joint
        unforeseen = {"sampling.unforeseen": [*sampling.unforeseen, len(faults)]} if may_foresee else {}
        return {"faults": [*faults, self._table | where], **unforeseen}

    def _judged(self, cases: Sequence[Case]) -> list[Score]:
        return self._scores([self._candidate(case) for case in cases], with_verdicts=True)

    def _failing(self, cases: Sequence[Case]) -> list[Case]:
        failing = {
            case: self._harm(score)
            for case, score in zip(cases, self._judged(cases), strict=True)
            if score.verdict == "fails"
        }
        return sorted(failing, key=lambda case: -failing[case])

    def _tried(self, possible: int) -> dict[Case, Score]:
        """Search, and give the score of each case that was tried."""
        elements, size = len(self._elements), self._size
        most = min(possible, self._section.max_evaluations or max(_USUAL_EVALUATIONS, 2 * elements * size))
        scores: dict[Case, Score] = {}

        def harms(cases: Sequence[Case]) -> list[float]:
            scores.update(zip(cases, self._scores([self._candidate(case) for case in cases], False), strict=True))
            return [self._harm(scores[case]) for case in cases]

        ends = tuple(range(size)), tuple(range(elements - size, elements))
        self._begin([self._candidate(case) for case in ends], most, with_verdicts=False)
        own = self._plan.setup.requirements.get(self._metric)
        first = self._plan.tail_from if own is None or own.first is None else own.first
        screen = screen_for(
            self._plan, self._fault, self._pairs, size if most < possible else 1, usual_name(self._metric), first
        )
        worst_sets(elements, size, harms, screen, most)
        return scores

    def _singles(self, scores: dict[Case, Score]) -> list[dict[str, Any]]:
        """Give the harm of each element alone, for the map. They are scored for it if the search took no fewer."""
        if self._size == 1:
            return []
        elements = len(self._elements)
        cases = [(each,) for each in range(elements) if elements <= len(scores) or (each,) in scores]
        self._evaluate.begin("Scoring each alone, for the map", len(cases))
        alone = self._scores([self._candidate(case) for case in cases], with_verdicts=False)
        return [self._named(case) | _entry(score) for case, score in zip(cases, alone, strict=True)]

    def _aims(self) -> list[tuple[str, int]]:
        """List each figure to search by, with 1 if more of it is worse and else −1.

        A case may break one requirement and do little harm by another, so each bound needs a search of its own.
        """
        bounds = [
            (name, sign)
            for name, each in self.scenario.requirements.items()
            for sign, bound in ((1, each.at_most), (-1, each.at_least))
            if bound is not None
        ]
        others = [each for each in bounds if each != (self._metric, self._sign)]
        if self._section.metric and others:
            names = some_of(list(dict.fromkeys(name for name, _ in others)))
            self._warnings.append(
                f"The verdict is that of the worst case by stress.metric. Another case may break {names}. "
                "Without stress.metric, netsim looks for it."
            )
            others = []
        return [(self._metric, self._sign), *others]

    def _search(self) -> tuple[dict[str, Any], dict[str, Candidate]]:
        """Search by each aim until the requirements fail, and give the search with the worst verdict."""
        searches: dict[tuple[str, int], tuple[dict[str, Any], dict[str, Candidate]]] = {}
        for aim in self._aims():
            self._metric, self._sign = aim
            try:
                searches[aim] = self._search_by_metric()
            except NoValue:  # such a requirement has left the first search undecided
                if not searches:
                    raise
            else:
                if searches[aim][0]["verdict"] == "fails":
                    break
        verdict = overall(found for found, _ in searches.values())
        aim = next((aim for aim, (found, _) in searches.items() if found["verdict"] == verdict), next(iter(searches)))
        self._metric, self._sign = aim
        found, shown = searches[aim]
        return found | {"searched_by": list(dict.fromkeys(name for name, _ in searches))}, shown

    def _search_by_metric(self) -> tuple[dict[str, Any], dict[str, Candidate]]:
        possible = math.comb(len(self._elements), self._size)
        scores = self._tried(possible)
        cases = sorted(
            (case for case in scores if len(case) == self._size), key=lambda case: (-self._harm(scores[case]), case)
        )
        has_unscored = self._note_unscored([scores[case] for case in cases])
        worst = cases[0]

        self._evaluate.begin("Checking the worst case", 2)
        baseline, scores[worst] = self._judged([(), worst])
        own = scores[worst]
        fresh = self._on_fresh_trials([self._candidate(worst)])[0] if own.is_measured else None
        random = tuple(
            sorted(
                generator(self.scenario.seed, "stress").choice(len(self._elements), self._size, replace=False).tolist()
            )
        )
        shown = {"baseline": {}, "random": self._candidate(random), "worst": self._candidate(worst)}
        smallest = None
        if own.verdict == "fails":
            least = shrunk(worst, self._failing)
            smallest, shown["smallest"] = self._named(least) | _entry(self._judged([least])[0]), self._candidate(least)
        found = {
            "singles": self._singles(scores),
            "search": {"fault": plain(self._table), self._place: self._size, "cases": possible},
            "verdict": _confirmed(own, fresh),
            "worst": [self._named(case) | _entry(scores[case]) for case in cases],
            "exact": len(cases) == possible and not has_unscored,
            "evaluations": len(scores),
            "smallest": smallest,
            "baseline": _entry(baseline),
            "fresh": fresh and _entry(fresh),
            "random": self._named(random),
        }
        return found, shown


class KeySearch(StressSearch):
    """The search over the values of one key: for the margin of the requirements, and for the most harmful value."""

    def __init__(self, scenario: Scenario, section: StressSection, setup: Setup) -> None:
        super().__init__(scenario, section, setup)
        assert section.key and section.between
        self._key, (low, high) = section.key, section.between
        if self._key.partition(".")[0] in ("sweep", "stress", "requirements", "format"):
            raise InputError(f"stress.key: {self._key} says what to ask, and is no part of what is simulated.")
        self._span = range_for(self.scenario.as_given(), self._key, low, high)
        examples = [
            self._varied({self._key: end}, f"stress.between, at {end:g}") for end in self._span.first_settings()[:2]
        ]
        self._choose_metric(next((each for each in examples if why_no_theory(each)), examples[1]))

    def _search(self) -> tuple[dict[str, Any], dict[str, Candidate]]:
        span, key = self._span, self._key
        most = self._section.max_evaluations or _USUAL_EVALUATIONS
        scores: dict[float, Score] = {}

        def outcomes(settings: Sequence[float]) -> list[Outcome]:
            scores.update(zip(settings, self._scores([{key: each} for each in settings], True), strict=True))
            return [Outcome(self._harm(scores[each]), scores[each].verdict) for each in settings]

        self._begin([{key: end} for end in span.first_settings()[1::-1]], min(most, 2 * FIRST_SETTINGS), True)
        tried = search_range(span, outcomes, most)
        has_unscored = self._note_unscored(list(scores.values()))
        harms = {each: math.inf if scores[each].status == "refused" else tried[each].harm for each in tried}
        settings = sorted(tried, key=lambda each: -harms[each])
        own = scores[settings[0]]
        self._evaluate.begin("Checking on fresh trials", 3)
        fresh = self._on_fresh_trials([{key: settings[0]}])[0] if own.is_measured else None
        margin = self._margin(scores) if self.scenario.requirements else None
        shown: dict[str, Candidate] = {"baseline": {key: min(tried)}, "worst": {key: settings[0]}}
        smallest, verdict = None, _confirmed(own, fresh)
        if margin and margin["holds"] is not None:
            shown["holds"] = {key: margin["holds"]}
        if margin and (fails := margin["fails"]) is not None:
            smallest, shown["smallest"], verdict = {"setting": fails} | _entry(scores[fails]), {key: fails}, "fails"
        elif margin and (margin["undecided"] or verdict == "fails"):  # one setting's fresh trials do not decide a range
            verdict = "undecided"
        unconfirmed = {each: {"verdict": "undecided"} for each in (margin["undecided"] if margin else ())}
        found = {
            "search": {"key": key, "between": [min(tried), max(tried)]},
            "verdict": verdict,
            "worst": [{"setting": each} | _entry(scores[each]) | unconfirmed.get(each, {}) for each in settings],
            "exact": span.whole and len(tried) == span.high - span.low + 1 and not has_unscored,
            "evaluations": len(tried),
            "smallest": smallest,
            "margin": margin,
            "baseline": _entry(scores[min(tried)]),
            "fresh": fresh and _entry(fresh),
        }
        return found, shown

    def _margin(self, scores: dict[float, Score]) -> dict[str, Any]:
        """Find the margin. A side that fresh trials do not confirm counts as undecided, and the next one is taken."""
        verdicts = {each: score.verdict for each, score in scores.items()}
        fresh: dict[float, Score] = {}
        for _ in range(_MOST_WIDENINGS):
            sides = [each for each in margin_of(verdicts) if each is not None and each not in fresh]
            sides = [each for each in sides if scores[each].is_measured]
            fresh.update(zip(sides, self._on_fresh_trials([{self._key: each} for each in sides]), strict=True))
            verdicts |= {each: "undecided" for each in sides if fresh[each].verdict != verdicts[each]}
        holds, fails = margin_of(verdicts)
        low, high = -math.inf if holds is None else holds, math.inf if fails is None else fails
        sides = [each for each in (holds, fails) if each is not None]
        return {
            "holds": holds,
            "fails": fails,
            "undecided": sorted(each for each in verdicts if low < each < high),
            "confirmed": all(each in fresh or not scores[each].is_measured for each in sides),
        }
