"""The coordinator's repairs in a live run, where no round waits for them."""

from collections.abc import Callable, Iterable
from concurrent.futures import Future
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.live.record import Entry, Sent
from netsim.planning import Design, DesignProblem
from netsim.planning.repairs import Dead

StartDesign: TypeAlias = Callable[[DesignProblem], Future[Design]]


class RepairTask(NamedTuple):
    """What a coordinator must know to repair."""

    every: int  # the rounds between two decisions
    problem: DesignProblem  # of a repair without dead nodes
    solved: dict[Dead, Design]
    decided: int = 0  # the round of the last decision


class Decision(NamedTuple):
    """The nodes that count as dead after a `round`, and the `design` for the others."""

    round: int
    is_dead: Array  # (nodes,)
    design: Design


class Repairer:
    """Notices which nodes have fallen silent, and designs for the others.

    It goes by what has come in of each actor's record, and not by the rounds that are measured, as a frozen actor holds
    those up. A node is dead if it is down in every trial, so all trials have the same repairs.

    Parameters
    ----------
    owner : ndarray of shape (nodes,)
        Each node's actor.
    last_up : ndarray of shape (nodes,)
        The last round in which each node is known to have been up. The attribute of that name keeps up with `hear`.
    start_design : callable
        Begins to solve a design, without waiting.
    """

    def __init__(self, task: RepairTask, owner: Array, last_up: Array, start_design: StartDesign) -> None:
        self.last_up = last_up.copy()
        self._task = task
        self._owner = owner
        self._start_design = start_design
        self._solved = dict(task.solved)
        self._decided = task.decided
        self._due: tuple[int, Array] | None = None  # a round and its dead, until there is a design for them
        self._designing: Future[Design] | None = None

    @property
    def designing_for(self) -> int | None:
        """The round after which a repair is due whose design is not ready, if there is one."""
        return self._due[0] if self._due else None

    def hear(self, actor: int, entries: Iterable[Entry]) -> None:
        """Take in entries of an actor's record, which may have been heard before."""
        nodes = np.flatnonzero(self._owner == actor)
        for entry in entries:
            if isinstance(entry, Sent):
                up = nodes if entry.down is None else nodes[~entry.down]
                self.last_up[up] = np.maximum(self.last_up[up], entry.round)

    def decide(self) -> Decision | None:
        """Give the next decision, or None if none is due or its design is not ready."""
        self._due = self._due or self._latest_window()
        if self._due is None:
            return None
        round_, is_dead = self._due
        design = self._design_without(tuple(np.flatnonzero(is_dead).tolist()))
        if design is None:
            return None
        self._decided, self._due = round_, None
        return Decision(round_, is_dead, design)

    def _latest_window(self) -> tuple[int, Array] | None:
        """Give the last round of the latest window of `every` rounds and its dead, unless that has been decided."""
        every = self._task.every
        # The records of a window are in once most of the nodes that lived in it have been heard from later.
        recent = self.last_up[self.last_up > self.last_up.max() - every]
        round_ = max(0, int(np.median(recent)) - 1) // every * every
        return (round_, self.last_up <= round_ - every) if round_ > self._decided else None

    def _design_without(self, dead: Dead) -> Design | None:
        if dead not in self._solved:
            problem = self._task.problem
            assert problem.damage is not None
            if self._designing is None:
                self._designing = self._start_design(replace(problem, damage=problem.damage._replace(dead=dead)))
            if self._designing.done():
                self._solved[dead], self._designing = self._designing.result(), None
        return self._solved.get(dead)
