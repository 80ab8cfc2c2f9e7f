"""A run's repairs: when each was decided, for which dead nodes, and the designs that the nodes are then sent."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.contract import guarded
from netsim.diffusion.faults.base import FaultSpec
from netsim.diffusion.sensing.repairs import Redesign
from netsim.errors import some_of
from netsim.planning.designing.problem import Damage, DesignProblem
from netsim.planning.designing.record import Design
from netsim.planning.summary import RepairSummary

if TYPE_CHECKING:
    from netsim.planning.plan import Plan

Dead: TypeAlias = tuple[int, ...]  # the nodes' indices
_MOST_WARNINGS = 3
_TOOK_OVER = 0.2  # of the largest rise in a probability, from which on a node is named


def repair_problem(plan: "Plan", dead: Dead) -> DesignProblem:
    """Pose the design for the nodes of a plan that are not `dead`."""
    return replace(plan.problem, damage=Damage(plan.design, dead, plan.setup.network))


class Repairs:
    """The repairs so far of a run with `sampling.repair`. Each trial has its own, and equal ones are solved once.

    Parameters
    ----------
    state : dict, optional
        What `state` returned at a checkpoint, to go on from there.
    trials : int, optional
        By default, the scenario's.

    Attributes
    ----------
    every : int
        The rounds between two decisions.
    """

    def __init__(self, plan: "Plan", state: dict[str, Any] | None = None, trials: int | None = None) -> None:
        section = plan.setup.scenario.sampling.repair
        assert section is not None
        self._plan, self._delay, self.every = plan, section.delay, section.every
        self._trials = trials or plan.setup.scenario.run.trials
        self._designs_steps = "steps" in plan.setup.scenario.sampling.optimise
        self._solved = plan.solved_repairs
        self._solved.setdefault((), replace(plan.design, warnings=[]))
        self._dead_sets: list[Dead] = [()]
        self._decisions: list[tuple[int, Array]] = []  # a round, and each trial's place in `_dead_sets` after it
        self._postponed: dict[int, int] = {}  # in a live run: by a decision's round, the later one from which it holds
        self._messages = {"reports": 0, "designs": 0}
        if state:
            self._dead_sets = [tuple(each["dead"]) for each in state["designs"]]
            for dead, each in zip(self._dead_sets, state["designs"], strict=True):
                self._solved[dead] = Design(each["probability"], each["step"], None, warnings=list(each["warnings"]))
            self._decisions = [(round_, places) for round_, places in state["decisions"]]
            self._messages = dict(state["messages"])

    def state(self) -> dict[str, Any]:
        """Give all that a checkpoint needs. It has the designs too, as another machine might find others."""
        designs = [
            {
                "dead": list(dead),
                **{name: getattr(self._solved[dead], name) for name in ("probability", "step", "warnings")},
            }
            for dead in self._dead_sets
        ]
        return {"designs": designs, "decisions": list(self._decisions), "messages": dict(self._messages)}

    def decide(
        self, round_: int, is_dead: Array, solve: Callable[[DesignProblem], Design], not_before: int = 0
    ) -> list[Redesign]:
        """Take the nodes of the mask `is_dead`, of shape (nodes, trials), for dead after a round.

        Returns what the nodes must be sent, which is nothing if no trial's dead have changed. It holds after the
        usual delay, or from the round `not_before` if that is later.
        """
        masks, which = np.unique(is_dead.T, axis=0, return_inverse=True)
        dead_sets = [tuple(np.flatnonzero(mask).tolist()) for mask in masks]
        for dead in dead_sets:
            if dead not in self._solved:
                self._solved[dead] = solve(repair_problem(self._plan, dead))
        self._dead_sets += [dead for dead in dead_sets if dead not in self._dead_sets]
        places = np.array([self._dead_sets.index(dead) for dead in dead_sets])[which.ravel()]
        before = self._decisions[-1][1] if self._decisions else np.zeros_like(places)
        self._messages["reports"] += int((~is_dead).sum())
        if (places == before).all():
            return []
        self._decisions.append((round_, places))
        if not_before > self._holds_from(round_):
            self._postponed[round_] = not_before
        is_changed = [self._by_trial(places, name) != self._by_trial(before, name) for name in ("probability", "step")]
        self._messages["designs"] += int((np.logical_or(*is_changed) & ~is_dead).sum())
        return [self._redesign(round_, places)]

    def _holds_from(self, round_: int) -> int:
        return self._postponed.get(round_, round_ + self._delay + 1)

    def _by_trial(self, places: Array, name: str) -> Array:
        """Give the "probability" or the "step" of the designs at `places`, with one column if those are all alike."""
        distinct = places[:1] if (places == places[0]).all() else places
        return np.column_stack([getattr(self._solved[self._dead_sets[place]], name) for place in distinct])

    def _redesign(self, round_: int, places: Array) -> Redesign:
        step = self._by_trial(places, "step") if self._designs_steps else None
        return Redesign(self._holds_from(round_), self._by_trial(places, "probability"), step)

    def redesigns(self, from_round: int = 0) -> list[Redesign]:
        """List the repairs that hold in `from_round`, or only later."""
        are_over = sum(self._holds_from(round_) <= from_round for round_, _ in self._decisions[1:])
        return [self._redesign(*decision) for decision in self._decisions[are_over:]]

    @property
    def messages(self) -> dict[str, int]:
        """The "reports" to the coordinator and its new "designs" for single nodes, in all the trials together."""
        return dict(self._messages)

    @property
    def warnings(self) -> list[str]:
        """The warnings of the first few repairs that fall short, each with the round in which it was first needed."""
        found: dict[int, str] = {}
        for round_, places in self._decisions:
            for place in dict.fromkeys(places.tolist()):
                dead = self._dead_sets[place]
                if causes := self._solved[dead].warnings:
                    without = some_of(self._plan.labels.at(np.array(dead, int)))
                    found.setdefault(
                        place, f"The repair after round {round_:,}, without {without}: {'; '.join(causes)}."
                    )
        return list(found.values())[:_MOST_WARNINGS]

    def summary(self) -> list[RepairSummary]:
        """Describe each repair of the first trial."""
        labels, last, repairs = self._plan.labels, 0, []
        for round_, (place, *_) in self._decisions:
            if place != last:
                dead = self._dead_sets[place]
                design, before = self._solved[dead], self._solved[self._dead_sets[last]]
                sensors, rise = np.flatnonzero(design.probability), design.probability - before.probability
                risen = np.argsort(-rise, kind="stable")[: np.count_nonzero(rise > max(0, _TOOK_OVER * rise.max()))]
                names = labels.at(sensors)
                repair: RepairSummary = {
                    "round": round_,
                    "holds_from": self._holds_from(round_),
                    "dead": labels.at(np.array(dead, int)),
                    "probabilities": dict(zip(names, design.probability[sensors].tolist(), strict=True)),
                    "steps": dict(zip(names, design.step[sensors].tolist(), strict=True))
                    if self._designs_steps
                    else None,
                    "took_over": labels.at(risen),
                }
                repairs.append(repair)
                last = place
        return repairs


def scheduled_repairs(plan: "Plan", solve: Callable[[DesignProblem], Design]) -> Repairs:
    """Work out the repairs that a plan's crashes lead to, as they are the same in every trial."""
    repairs, setup = Repairs(plan, trials=1), plan.setup
    every = repairs.every
    crashes = [replace(spec, nodes=down) for spec in setup.faults if (down := _surely_down(spec)).any()]
    edges = {edge for spec in crashes for edge in (spec.first, spec.last + 1) if edge <= setup.rounds}
    # The dead can change only in a window that has such an edge, or in the next.
    ends = {(-(-edge // every) + later) * every for edge in edges for later in (0, 1)}
    for end in sorted(each for each in ends if each <= setup.rounds):
        is_dead = np.ones(len(plan.labels), bool)
        for round_ in {end - every + 1, *(edge for edge in edges if end - every < edge <= end)}:
            is_dead &= np.any([spec.nodes & (spec.first <= round_ <= spec.last) for spec in crashes], axis=0)
        repairs.decide(end, is_dead[:, None], solve)
    return repairs


def _surely_down(spec: FaultSpec) -> Array:
    """Give the mask of the nodes that a fault is known to keep down in every round that it lasts."""
    with guarded():
        moments = spec.moments()
    return np.asarray(spec.nodes & (not isinstance(moments, str) and moments.silence == 1))
