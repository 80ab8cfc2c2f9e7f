"""Counts the rounds whose samples are too few, or too badly placed, to determine the signal.

This matters for a batch rule, which recovers the signal from each round's samples alone.
"""

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.snapshot import OverTrials, Snapshot, from_snapshot, to_snapshot
from netsim.diffusion.spec import ShardSpec

SINGULAR_BELOW = 1e-8  # U's own singular values are all 1. Below this, noise is amplified by more than 10¹⁶ in power.
OVER_TRIALS: dict[str, OverTrials] = {"node/unrecoverable/rounds": "sum", "node/unrecoverable/absent": "sum"}


class Unrecoverable:
    """Counts the rounds in which the sampled rows of U have less than full column rank.

    Attributes
    ----------
    counts : dict of str to ndarray of shape (nodes,)
        Summed over the trials. "rounds" counts such rounds, and is the same at every node. "absent" counts those among
        them in which the node took no sample, although its probability is above 0.
    """

    def __init__(self, spec: ShardSpec, snapshot: Snapshot | None) -> None:
        self._spec = spec
        self._last_set = b""  # the sampling set seldom changes, so its rank is not computed again
        self._rank_deficient = False
        self.counts = {"rounds": np.zeros(len(spec.nodes), np.int64), "absent": np.zeros(len(spec.nodes), np.int64)}
        self.counts |= from_snapshot("node/unrecoverable", snapshot or {})

    def count(self, taken: Array) -> None:
        """Add one round to `counts`, once for each trial in which the sampled rows of U lack full column rank.

        `taken` is the mask of the nodes that took a sample, of shape (nodes, trials).
        """
        for sampled in taken.T:
            if sampled.tobytes() != self._last_set:
                rows = self._spec.rows[sampled]
                self._last_set = sampled.tobytes()
                self._rank_deficient = not len(rows) or np.linalg.matrix_rank(rows, SINGULAR_BELOW) < rows.shape[1]
            if self._rank_deficient:
                self.counts["rounds"] += 1
                self.counts["absent"] += ~sampled & (self._spec.probability > 0)

    def snapshot(self) -> Snapshot:
        """Return the counts for a checkpoint."""
        return to_snapshot("node/unrecoverable", self._spec.nodes, self.counts)
