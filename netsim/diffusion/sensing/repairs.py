"""The nodes' side of a repair: how long each has been down, and the new designs that they are sent."""

from typing import NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.snapshot import Rows, Snapshot

_NAME = "node/repair/rounds_down"


class Redesign(NamedTuple):
    """The probabilities, and any steps, that hold from the round `first` on.

    Each has the shape (nodes, trials), or (nodes, 1) if all trials have the same. `step` is None if the steps stay.
    """

    first: int
    probability: Array
    step: Array | None = None

    def part(self, nodes: Array | slice, trials: range | None = None) -> "Redesign":
        """Restrict it to some `nodes`, and to some `trials` if those are given."""
        columns = slice(None) if trials is None or self.probability.shape[1] == 1 else slice(trials.start, trials.stop)
        return Redesign(
            self.first, self.probability[nodes, columns], None if self.step is None else self.step[nodes, columns]
        )


class Downtime:
    """Counts for how many rounds in a row each of the `nodes` has been down, in each of the `trials`."""

    def __init__(self, nodes: Array, trials: int) -> None:
        self._nodes = nodes
        self._rounds = np.zeros((len(nodes), trials), np.int64)

    def count(self, down: Array | None) -> None:
        """Add a round in which the nodes of the mask `down` were down. None stands for no node."""
        self._rounds = np.zeros_like(self._rounds) if down is None else (self._rounds + 1) * down

    def rows(self) -> Rows:
        """Give the counts, which later rounds leave alone."""
        return Rows(self._nodes, self._rounds)

    def snapshot(self) -> Snapshot:
        """Give the counts for a checkpoint."""
        return {_NAME: self.rows()}

    def restore(self, snapshot: Snapshot) -> None:
        """Take the counts from a checkpoint."""
        self._rounds = snapshot[_NAME].values
