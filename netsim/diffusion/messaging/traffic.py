"""Counts of the simulated messages: at most one for each link, direction, exchange and trial."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.kernels import Kernels
from netsim.diffusion.kernels.draws import Draws, fold_rounds
from netsim.diffusion.snapshot import Snapshot, file_under, read_under


class DeliveryMask(NamedTuple):
    """What became of each link's message in one exchange: (links, trials)."""

    unsent: Array
    lost: Array  # it was sent, and the link delivered nothing
    missed: Array  # the link delivered nothing, for whatever reason


class Totals(NamedTuple):
    """A value for each round."""

    sent: Array
    lost: Array
    bits: Array
    fingerprint: int


class Traffic:
    def __init__(self, links: Draws, kernels: Kernels) -> None:
        self._links, self._kernels, self._every = links, kernels, len(links.ids) * links.trials
        self._by_link = {name: np.zeros(len(links.ids), np.int64) for name in ("unsent", "missed")}
        self._by_round: dict[int, list[int]] = defaultdict(lambda: [0, 0, 0, 0])  # as in `Totals`
        self._whole: list[tuple[int, int]] = []
        self._stretches: list[tuple[range, int]] = []

    def count_all(self, round_: int, bits: int) -> None:
        """An exchange in which every link delivers a message of this size."""
        self._whole.append((round_, bits))

    def count_stretch(self, rounds: range, bits: int) -> None:
        """The same for many rounds."""
        self._stretches.append((rounds, bits))

    def count(self, round_: int, exchange: int, delivery: DeliveryMask, bits: Array | int) -> None:
        lost, keys = self._kernels.tally(delivery.lost[None], self._links.keys())
        sent = self._every - int(np.count_nonzero(delivery.unsent))
        if sent < self._every:
            self._by_link["unsent"] += delivery.unsent.sum(axis=1)
        self._by_link["missed"] += lost if delivery.missed is delivery.lost else delivery.missed.sum(axis=1)
        carried = sent * bits if isinstance(bits, int) else int(bits[~delivery.unsent].sum(dtype=np.int64))
        for place, amount in enumerate((sent, int(lost.sum()), carried, int(keys[0]) * (2 * exchange + 1))):
            self._by_round[round_][place] += amount

    def clear(self) -> None:
        for counts_so_far in (self._by_round, self._whole, self._stretches):
            counts_so_far.clear()

    def collect(self, first: int, rounds: int) -> Totals:
        """All that was counted since the last call."""
        table, keys = np.zeros((rounds, 3), np.int64), np.zeros(rounds, np.uint64)
        for round_, (*counts, key) in self._by_round.items():
            table[round_ - first], keys[round_ - first] = counts, key % 2**64
        whole, sizes = np.array(self._whole, np.int64).reshape(-1, 2).T
        np.add.at(table, whole - first, self._every * np.column_stack([np.ones_like(sizes), 0 * sizes, sizes]))
        for stretch, bits in self._stretches:
            table[stretch.start - first : stretch.stop - first] = self._every, 0, self._every * bits
        self.clear()
        return Totals(table[:, 0], table[:, 1], table[:, 2], fold_rounds(keys, first))

    def snapshot(self) -> Snapshot:
        return file_under("link/traffic", self._links.ids, self._by_link)

    def restore(self, snapshot: Snapshot) -> None:
        self._by_link = read_under("link/traffic", snapshot)
