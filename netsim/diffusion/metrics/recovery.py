"""Counts the rounds whose samples cannot recover the signal. A batch rule has nothing else to go on."""

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.snapshot import Snapshot, file_under, read_under
from netsim.diffusion.spec import ShardSpec

SINGULAR_BELOW = 1e-8  # U's own singular values are all 1. Below this, noise is amplified by more than 10¹⁶ in power.


class Unrecoverable:
    def __init__(self, spec: ShardSpec, snapshot: Snapshot | None) -> None:
        self._spec, self._last = spec, (b"", False)
        self.counts = {"rounds": np.zeros(len(spec.nodes), np.int64), "absent": np.zeros(len(spec.nodes), np.int64)}
        self.counts |= read_under("node/unrecoverable", snapshot or {})

    def count(self, taken: Array) -> None:
        """Every node counts such rounds, over all the trials, and those among them in which it took no sample."""
        for column in taken.T:
            if column.tobytes() != self._last[0]:
                rows = self._spec.rows[column]
                self._last = (
                    column.tobytes(),
                    np.linalg.matrix_rank(rows, SINGULAR_BELOW) < rows.shape[1] if len(rows) else True,
                )
            if self._last[1]:
                self.counts["rounds"] += 1
                self.counts["absent"] += ~column & (self._spec.probability > 0)

    def snapshot(self) -> Snapshot:
        return file_under("node/unrecoverable", self._spec.nodes, self.counts)
