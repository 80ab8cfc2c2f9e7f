"""The search over the values of one key, for how much of it the requirements can take."""

import math
from collections.abc import Sequence
from typing import Any

from netsim.errors import InputError
from netsim.planning.inputs.setup import Setup
from netsim.planning.requirements import why_no_theory
from netsim.scenario import Scenario
from netsim.scenario.search_sections import StressSection
from netsim.searching.evaluation import Candidate, Score
from netsim.searching.margins import FIRST_SETTINGS, Outcome, margin_of, range_for, search_range
from netsim.searching.stress_base import USUAL_EVALUATIONS, StressSearch, case_entry, confirmed_verdict

_MOST_WIDENINGS = 4  # of a margin, on a side that fresh trials do not confirm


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
        most = self._section.max_evaluations or USUAL_EVALUATIONS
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
        smallest, verdict = None, confirmed_verdict(own, fresh)
        if margin and margin["holds"] is not None:
            shown["holds"] = {key: margin["holds"]}
        if margin and (fails := margin["fails"]) is not None:
            smallest, shown["smallest"], verdict = {"setting": fails} | case_entry(scores[fails]), {key: fails}, "fails"
        elif margin and (margin["undecided"] or verdict == "fails"):  # one setting's fresh trials do not decide a range
            verdict = "undecided"
        unconfirmed = {each: {"verdict": "undecided"} for each in (margin["undecided"] if margin else ())}
        found = {
            "search": {"key": key, "between": [min(tried), max(tried)]},
            "verdict": verdict,
            "worst": [{"setting": each} | case_entry(scores[each]) | unconfirmed.get(each, {}) for each in settings],
            "exact": span.whole and len(tried) == span.high - span.low + 1 and not has_unscored,
            "evaluations": len(tried),
            "smallest": smallest,
            "margin": margin,
            "baseline": case_entry(scores[min(tried)]),
            "fresh": fresh and case_entry(fresh),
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
