"""A probabilistic design that keeps its targets after any few crashes.

It takes turns: search for the crashes that break the present design, and design for those too. Few ever matter.
"""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from netsim.errors import InputError, some_of
from netsim.planning.designing.problem import DesignProblem
from netsim.planning.designing.record import Design, Spared
from netsim.progress import Steps
from netsim.sampling.screens import MeanRecursion, small_cuts
from netsim.sampling.worst_sets import Case, worst_sets
from netsim.theory import System
from netsim.theory.base import Worst

_MOST_EVALUATIONS = 500  # in one search for the worst crashes, or three times the nodes
_MOST_TURNS = 12
_MOST_ADDED = 12  # in one turn
_NEAR = 0.01  # the share by which a case may beat a target and still be designed for, once another has missed one


class _Crashes:
    """The rate and the working nodes' MSE of one `design`, after the crashes of each case that has been tried."""

    def __init__(self, problem: DesignProblem, design: Design) -> None:
        self._problem, self._design = problem, design
        self._regimes = [each.with_weights(design.weights) if each.links else each for each in problem.regimes]
        self.figures: dict[Case, tuple[float, float]] = {}

    def shortfalls(self, cases: Sequence[Case]) -> list[float]:
        """Give for each case the largest share by which a target is missed. It is 0 or less if both are met."""
        sampling, found = self._problem.sampling, []
        for case in cases:
            if case not in self.figures:
                crashed = replace(self._problem, regimes=[each.with_crash(case) for each in self._regimes])
                theory = Worst(crashed.under_faults(self._design.probability, self._design.step))
                self.figures[case] = (theory.rate, theory.mse) if theory.stable else (1.0, math.inf)
            rate, mse = self.figures[case]
            of_rate = 1 - (1 - rate) / (1 - sampling.target_rate) if sampling.target_rate else -1.0
            of_mse = 1 - sampling.target_mse / max(mse, 1e-300) if sampling.target_mse else -1.0
            found.append(round(max(of_rate, of_mse), 9))
        return found

    def search(self) -> dict[Case, float]:
        """Search for the worst crashes, and give the shortfall of each case that was tried, the worst first.

        It tries a few suspects first, and the many others only if none of those breaks a target.
        """
        nodes, spare, system = len(self._problem.basis), self._problem.sampling.spare, self._regimes[0]
        model = MeanRecursion(system, self._design.probability, self._design.step)
        screen = model.screen(small_cuts(system.links, None, spare))
        for most in (2 * _MOST_ADDED, max(_MOST_EVALUATIONS, 3 * nodes)):
            tried = worst_sets(nodes, spare, self.shortfalls, screen, most)
            if max(tried.values()) > 0:
                break
        return dict(sorted(tried.items(), key=lambda item: -item[1]))


def against_crashes(
    problem: DesignProblem,
    intact: Design,
    solve: Callable[[Sequence[System], Sequence[System]], Design],
    spread_first: bool = False,
) -> Design:
    """Strengthen the design `intact` until no `sampling.spare` crashes are found that make it miss a target.

    `solve` takes all the systems for which the design must work, and those of them that are new. With
    `spread_first`, it guards against crashes by itself, and is called before the first search.

    Raises
    ------
    InputError
        If no design is found. It names the crashes that stand in the way.
    """
    spare, nodes = problem.sampling.spare, len(problem.basis)
    if spare >= nodes:
        raise InputError(f"spare = {spare} would leave none of the {nodes:,} nodes.")
    design, regimes = intact, list(problem.regimes)
    steps = Steps("Designing for the worst crashes")
    steps.restart(_MOST_TURNS / 2)
    if spread_first:
        with contextlib.suppress(InputError):  # the search will name the crashes that stand in the way
            design = solve(regimes, [])
    for _ in range(_MOST_TURNS):
        crashes = _Crashes(problem, design)
        shortfalls = crashes.search()
        worst = next(iter(shortfalls))
        if shortfalls[worst] <= 0:
            steps.finish()
            full = [case for case in shortfalls if len(case) == spare]
            rate, mse = map(float, np.max(list(crashes.figures.values()), axis=0))
            is_exact = len(full) == math.comb(nodes, spare)
            return replace(design, spared=Spared(list(full[0]), rate, mse, is_exact, float(intact.probability.sum())))
        added = [case for case, shortfall in shortfalls.items() if shortfall > -_NEAR][:_MOST_ADDED]
        new = [each.with_crash(case) for case in added for each in problem.regimes]
        regimes += new
        named = some_of(problem.labels.at(np.array(worst)))
        try:
            design = solve(regimes, new)
        except InputError as error:
            raise InputError(f"spare = {spare} cannot be met, after such crashes as that of {named}: {error}") from None
        steps.advance()
    raise InputError(
        f"spare = {spare} was not met in {_MOST_TURNS} attempts: the crash of {named} still breaks a target."
    )
