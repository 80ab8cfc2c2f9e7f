"""The search for the nodes or links on which a fault does the most harm."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.faults.base import Fault, moments_of
from netsim.diffusion.faults.graph import Outage
from netsim.diffusion.faults.links import MeasuredLoss
from netsim.diffusion.kernels.draws import generator
from netsim.errors import InputError, some_of
from netsim.planning import Plan
from netsim.planning.inputs.setup import Setup
from netsim.planning.predicting.system import network_links
from netsim.planning.requirements import usual_name
from netsim.presentation.requirements import overall
from netsim.sampling.screens import MeanRecursion, small_cuts
from netsim.sampling.worst_sets import Case, Screen, shrunk, worst_sets
from netsim.scenario import Scenario
from netsim.scenario.fault_section import KINDS, Kill, TraceFile
from netsim.scenario.saving import plain
from netsim.scenario.search_sections import StressSection
from netsim.searching.evaluation import Candidate, Score
from netsim.searching.stress_base import USUAL_EVALUATIONS, NoValue, StressSearch, case_entry, confirmed_verdict
from netsim.theory import System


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
        most = min(possible, self._section.max_evaluations or max(USUAL_EVALUATIONS, 2 * elements * size))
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
        return [self._named(case) | case_entry(score) for case, score in zip(cases, alone, strict=True)]

    def _objectives(self) -> list[tuple[str, int]]:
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
        """Search by each objective until the requirements fail, and give the search with the worst verdict."""
        searches: dict[tuple[str, int], tuple[dict[str, Any], dict[str, Candidate]]] = {}
        for objective in self._objectives():
            self._metric, self._sign = objective
            try:
                searches[objective] = self._search_by_metric()
            except NoValue:
                if not searches:
                    raise
                continue  # a requirement that has no value has made the first verdict "undecided" already
            if searches[objective][0]["verdict"] == "fails":
                break
        verdict = overall(found for found, _ in searches.values())
        reported = next(each for each, (found, _) in searches.items() if found["verdict"] == verdict)
        self._metric, self._sign = reported
        found, shown = searches[reported]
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
            smallest, shown["smallest"] = (
                self._named(least) | case_entry(self._judged([least])[0]),
                self._candidate(least),
            )
        found = {
            "singles": self._singles(scores),
            "search": {"fault": plain(self._table), self._place: self._size, "cases": possible},
            "verdict": confirmed_verdict(own, fresh),
            "worst": [self._named(case) | case_entry(scores[case]) for case in cases],
            "exact": len(cases) == possible and not has_unscored,
            "evaluations": len(scores),
            "smallest": smallest,
            "baseline": case_entry(baseline),
            "fresh": fresh and case_entry(fresh),
            "random": self._named(random),
        }
        return found, shown
