"""Finding the most harmful few of some elements, which are nodes or links, and shrinking a set that fails.

A *case* is a sorted tuple of the elements' numbers. More faults can do less harm, so no case is ruled out untried.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations, islice
from typing import NamedTuple, TypeAlias

import numpy as np

Case: TypeAlias = tuple[int, ...]
Harms: TypeAlias = Callable[[Sequence[Case]], Sequence[float]]  # the higher, the worse

_MOST_IN_A_BATCH = 32  # the same on every placement, so that all try the same cases
_FEWEST_IN_A_BEAM = 3
_MOST_SUMS = 50_000  # of single harms, which cost next to nothing


class Screen(NamedTuple):
    """A cheap guess of the harm.

    Attributes
    ----------
    harms : callable
    affordable : int
        About how many cases it may be asked for.
    is_close : bool
        Whether it models the fault and the whole network, so that the elements need not be tried one by one.
    cuts : sequence of Case
        Small sets that split the network, which growing a case one element at a time may not find.
    """

    harms: Harms
    affordable: int
    is_close: bool = False
    cuts: Sequence[Case] = ()


def ranked(cases: Iterable[Case], harms: Harms) -> list[Case]:
    """Sort distinct `cases`, the worst first. Those that tie stay in their own order."""
    distinct = sorted(set(cases))
    return [distinct[place] for place in np.argsort(-np.array(harms(distinct)), kind="stable")] if distinct else []


def _suspects(screen: Screen, elements: int, size: int) -> list[Case]:
    """List the cases that the `screen` finds worst, in order: from all if it can afford that, and else by a beam."""
    if math.comb(elements, size) <= screen.affordable:
        return ranked(combinations(range(elements), size), screen.harms)
    width = max(_FEWEST_IN_A_BEAM, screen.affordable // (elements * size))
    cases: list[Case] = [()]
    for length in range(1, size + 1):
        grown = [tuple(sorted((*case, new))) for case in cases[:width] for new in range(elements) if new not in case]
        cases = ranked([*grown, *(cut for cut in screen.cuts if len(cut) == length)], screen.harms)
    return cases


def _swaps(case: Case, elements: int) -> Iterator[Case]:
    """Yield the cases that differ from `case` in one element."""
    for kept in combinations(case, len(case) - 1):
        yield from (tuple(sorted((*kept, new))) for new in range(elements) if new not in case)


def _sum_of_singles(singles: dict[Case, float], elements: int) -> Screen:
    """Guess a case's harm from the ranks of its elements' own, as harms themselves need not add up."""
    weights = np.zeros(elements)
    for rank, (element,) in enumerate(sorted(singles, key=lambda case: -singles[case]), 1):
        weights[element] = 1 / rank
    return Screen(lambda cases: weights[np.array(cases)].sum(axis=1).tolist(), _MOST_SUMS)


def worst_sets(elements: int, size: int, harms: Harms, screen: Screen, most: int) -> dict[Case, float]:
    """Search for the worst `size` of so many `elements`, and return the harm of every case that was tried.

    If all the cases fit within `most` evaluations, all are tried. Otherwise batches take turns: the next suspects of a
    screen, and the nearest untried neighbours of the worst case so far. The cases returned include any smaller ones.
    """
    tried: dict[Case, float] = {}

    def attempt(cases: Iterable[Case], count: int) -> int:
        new = list(islice((case for case in cases if case not in tried), min(count, most - len(tried))))
        tried.update(zip(new, harms(new), strict=True))
        return len(new)

    if math.comb(elements, size) <= most:
        attempt(combinations(range(elements), size), most)
        return tried
    screens = [screen]
    if not screen.is_close and size > 1:
        attempt(_suspects(screen, elements, 1), most // 2)
        screens.insert(0, _sum_of_singles(tried, elements))
    suspects = [iter(_suspects(each, elements, size)) for each in screens]
    batch = max(2, min(_MOST_IN_A_BATCH, most // 8))
    neighbours: dict[Case, Iterator[Case]] = {}
    while len(tried) < most:
        before = len(tried)
        for each in suspects:
            attempt(each, batch)
        for case in sorted((case for case in tried if len(case) == size), key=lambda case: -tried[case]):
            if len(tried) < most and case not in neighbours:
                neighbours[case] = iter(ranked(_swaps(case, elements), screens[0].harms))
            if len(tried) == most or attempt(neighbours[case], batch):
                break
        if len(tried) == before:
            break
    return tried


def shrunk(case: Case, failing: Callable[[Sequence[Case]], Sequence[Case]]) -> Case:
    """Take elements from a failing `case` until none can go. `failing` keeps those cases that fail, the worst first."""
    while case and (smaller := failing(list(combinations(case, len(case) - 1)))):
        case = smaller[0]
    return case
