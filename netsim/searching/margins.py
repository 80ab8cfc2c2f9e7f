"""Searching the values of one key: for where the requirements begin to fail, and for the most harmful value."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from netsim.errors import InputError
from netsim.presentation.requirements import Verdict
from netsim.scenario.loading import check
from netsim.scenario.overrides import with_settings

FIRST_SETTINGS = 9  # evenly spaced, as the harm need not grow with the value
_FINEST = 1 / 32  # of the range
_DECADES_FOR_LOG = 2  # over so many, the first settings are also spaced by ratios
_NARROWINGS = 3  # round the worst setting


class Outcome(NamedTuple):
    """The `harm` of one setting, and the `verdict` of any requirements."""

    harm: float
    verdict: Verdict | None


class Range(NamedTuple):
    """The values from `low` to `high`, or only the `whole` ones."""

    low: float
    high: float
    whole: bool = False

    def rounded(self, value: float) -> float:
        """Round a value to one that the key takes, and that is short to write."""
        digits = 6 + max(0, round(math.log10(max(abs(self.low), abs(self.high)) / (self.high - self.low))))
        return round(value) if self.whole else min(self.high, max(self.low, float(f"{value:.{digits}g}")))

    def first_settings(self) -> list[float]:
        """List the settings that a search begins with, the two ends first."""
        spread = np.linspace(self.low, self.high, FIRST_SETTINGS).tolist()
        if self.low > 0 and self.high / self.low >= 10**_DECADES_FOR_LOG:
            spread += np.geomspace(self.low, self.high, FIRST_SETTINGS).tolist()
        ends = [round(end) if self.whole else end for end in (self.low, self.high)]
        return list(dict.fromkeys([*ends, *map(self.rounded, spread[1:-1])]))

    def between(self, one: float, other: float) -> float:
        """Give the middle of two settings, by their ratio if that is large."""
        return self.rounded(math.sqrt(one * other) if one > 0 and other > 2 * one else (one + other) / 2)


def range_for(document: Mapping[str, Any], key: str, low: float, high: float) -> Range:
    """Give the range of a dotted `key` of the scenario `document`, which may take only whole numbers."""
    if low == round(low) and high == round(high):
        try:
            check(with_settings(document, {key: low + 0.5}), "")
        except InputError:
            return Range(low, high, whole=True)
    return Range(low, high)


def margin_of(verdicts: Mapping[float, Verdict | None]) -> tuple[float | None, float | None]:
    """Give the last setting that holds before any fails, and the first that fails. Either may be None."""
    fails = min((each for each, verdict in verdicts.items() if verdict == "fails"), default=None)
    held = (each for each, verdict in verdicts.items() if verdict == "holds" and (fails is None or each < fails))
    return max(held, default=None), fails


def search_range(
    span: Range, outcomes: Callable[[Sequence[float]], Sequence[Outcome]], most: int
) -> dict[float, Outcome]:
    """Try up to `most` settings in the `span`, and return their outcomes in the settings' order.

    After a first spread, it halves the gaps above the last setting that holds and below the first that fails, until
    they are narrow. Then it narrows in on the worst setting, unless that is an end of the range.
    """
    tried: dict[float, Outcome] = {}

    def attempt(settings: Sequence[float]) -> bool:
        new = [each for each in dict.fromkeys(settings) if each not in tried][: most - len(tried)]
        tried.update(zip(new, outcomes(new), strict=True))
        return bool(new)

    def gaps_beside(below: float | None, above: float | None) -> list[tuple[float, float]]:
        """Give the gap just above the setting `below`, and the one just below `above`."""
        return [gap for gap in pairwise(sorted(tried)) if gap[0] == below or gap[1] == above]

    attempt(span.first_settings())
    widest = _FINEST * (span.high - span.low) * (1 + 1e-4)
    while attempt(
        [
            span.rounded((low + high) / 2)
            for low, high in gaps_beside(*margin_of({each: outcome.verdict for each, outcome in tried.items()}))
            if high - low > widest
        ]
    ):
        pass
    for _ in range(_NARROWINGS):
        worst = max(sorted(tried), key=lambda each: tried[each].harm)
        if span.low < worst < span.high and math.isfinite(tried[worst].harm):
            attempt([span.between(*gap) for gap in gaps_beside(worst, worst)])
    return dict(sorted(tried.items()))
