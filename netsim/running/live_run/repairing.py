"""Repairs in a live run, where no round waits for them."""

from collections.abc import Iterable

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.live.record import Entry, Sent
from netsim.planning import Plan, design
from netsim.planning.repairs import Repairs, repair_problem
from netsim.running.engine import LiveEngine


class LiveRepairs:
    """Notices which nodes have fallen silent, and has the coordinator design for the others.

    It goes by what has come in of each actor's record, and not by the rounds that are measured, as a frozen actor holds
    those up. A node is dead if it is down in every trial, so all trials have the same repairs.

    Parameters
    ----------
    repairs : Repairs
        The run's, to which it adds.
    owner : ndarray of shape (nodes,)
        Each node's actor.
    """

    def __init__(self, plan: Plan, repairs: Repairs, engine: LiveEngine, owner: Array) -> None:
        self._plan, self._repairs, self._engine, self._owner = plan, repairs, engine, owner
        self._last_up = np.zeros(len(owner), np.int64)  # the last round in which each node is known to have been up
        self._decided = 0
        self._waiting: tuple[int, Array] | None = None  # a round and its dead, while the coordinator designs for them

    def hear(self, actor: int, entries: Iterable[Entry]) -> None:
        """Take in further entries of an actor's record."""
        nodes = np.flatnonzero(self._owner == actor)
        for entry in entries:
            if isinstance(entry, Sent):
                self._last_up[nodes if entry.down is None else nodes[~entry.down]] = entry.round

    def advance(self) -> int | None:
        """Take the next step, without waiting. If a repair has been sent, return the round after which it was due."""
        every = self._repairs.every
        # The records of the last window are in once most of the nodes that lived in it have been heard from later.
        recent = self._last_up[self._last_up > self._last_up.max() - every]
        round_ = max(0, int(np.median(recent)) - 1) // every * every
        if self._waiting is None and round_ > self._decided:
            self._waiting = round_, self._last_up <= round_ - every
        if self._waiting is None:
            return None
        round_, is_dead = self._waiting
        dead, solved = tuple(np.flatnonzero(is_dead).tolist()), self._plan.solved_repairs
        if dead not in solved:
            if (found := self._engine.design_repair(repair_problem(self._plan, dead))) is None:
                return None
            solved[dead] = found
        self._decided, self._waiting = round_, None
        redesigns = self._repairs.decide(round_, is_dead[:, None], design)
        for each in redesigns:
            self._engine.redesign(each)
        return round_ if redesigns else None
