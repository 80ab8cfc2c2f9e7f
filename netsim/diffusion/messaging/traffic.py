"""Counts of the simulated messages: one for each link, direction, exchange and trial."""

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.kernels import Kernels
from netsim.diffusion.kernels.draws import Draws, fold_rounds
from netsim.diffusion.snapshot import Snapshot, file_under, read_under


class Traffic:
    def __init__(self, links: Draws, kernels: Kernels, exchanges: int = 1) -> None:
        self._links, self._kernels, self._exchanges = links, kernels, exchanges
        self._totals = {name: np.zeros(len(links.ids), np.int64) for name in ("unsent", "missed")}
        self._troubled: list[tuple[int, int, int, int]] = []

    def count(self, round_: int, unsent: Array | None, missed: Array | None, exchange: int = 0) -> None:
        """A message is lost if it was sent in this exchange and its link delivered nothing."""
        if missed is None:
            return
        lost = missed if unsent is None else missed & ~unsent
        counts, keys = self._kernels.tally(lost[None], self._links.keys())
        self._totals["missed"] += counts if unsent is None else missed.sum(axis=1)
        if unsent is not None:
            self._totals["unsent"] += unsent.sum(axis=1)
        withheld = 0 if unsent is None else int(np.count_nonzero(unsent))
        self._troubled.append((round_, withheld, int(counts.sum()), int(keys[0]) * (2 * exchange + 1)))

    def collect(self, first: int, rounds: int) -> tuple[Array, Array, int]:
        """Messages sent and lost in each round since the last call, and the losses' part of the fingerprint."""
        every = len(self._links.ids) * self._links.trials * self._exchanges
        sent = np.where(np.arange(first, first + rounds) > 0, every, 0)
        lost, keys = np.zeros(rounds, np.int64), np.zeros(rounds, np.uint64)
        for round_, withheld, count, key in self._troubled:
            sent[round_ - first] -= withheld
            lost[round_ - first] += count
            keys[round_ - first] = (int(keys[round_ - first]) + key) % 2**64
        self._troubled = []
        return sent, lost, fold_rounds(keys, first)

    def snapshot(self) -> Snapshot:
        return file_under("link/traffic", self._links.ids, self._totals)

    def restore(self, snapshot: Snapshot) -> None:
        self._totals = read_under("link/traffic", snapshot)
