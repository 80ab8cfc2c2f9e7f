"""Counts of the simulated messages: at most one for each link, direction, exchange and trial."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.kernels import Kernels
from netsim.diffusion.kernels.draws import Draws, fold_rounds
from netsim.diffusion.snapshot import OverTrials, Snapshot, from_snapshot, to_snapshot

OVER_TRIALS: dict[str, OverTrials] = {"link/traffic/unsent": "sum", "link/traffic/missed": "sum"}


class DeliveryMask(NamedTuple):
    """The outcome of one exchange on each link, as masks of shape (links, trials)."""

    unsent: Array  # no message was sent
    lost: Array  # it was sent, and the link delivered nothing
    missed: Array  # the link delivered nothing, for whatever reason


class Totals(NamedTuple):
    """The traffic of some rounds: the messages `sent` and `lost`, and the `bits` sent, each of shape (rounds,).

    `fingerprint` is what the lost messages contribute to the run's fingerprint.
    """

    sent: Array
    lost: Array
    bits: Array
    fingerprint: int


def _count_by_link(masks: Array) -> Array:
    """Count the true entries of `masks`, of shape (rounds, links, trials), for each link.

    It adds them as bytes for as long as those cannot overflow, which is ten times as fast as converting each.
    """
    counts = np.zeros(masks.shape[1], np.int64)
    for first in range(0, len(masks), 255):
        by_trial = masks[first : first + 255].view(np.uint8).sum(axis=0, dtype=np.uint8)
        counts += by_trial.sum(axis=1, dtype=np.uint32)
    return counts


class Traffic:
    """Counts the messages on the links into a shard, by round and by link.

    Parameters
    ----------
    links : Draws
        Has a key for each link and trial. The keys of the lost messages add up to the fingerprint.
    """

    def __init__(self, links: Draws, kernels: Kernels) -> None:
        self._links = links
        self._kernels = kernels
        self._messages_per_exchange = len(links.ids) * links.trials
        self._by_link = {name: np.zeros(len(links.ids), np.int64) for name in ("unsent", "missed")}
        self._by_round: dict[int, list[int]] = defaultdict(lambda: [0, 0, 0, 0])  # as in `Totals`
        self._full_exchanges: list[tuple[int, int]] = []
        self._full_ranges: list[tuple[range, int]] = []

    def count_all(self, round_: int, bits: int) -> None:
        """Count an exchange in which every link delivers a message of `bits` bits."""
        self._full_exchanges.append((round_, bits))

    def count_stretch(self, rounds: range, bits: int) -> None:
        """Count rounds of one exchange each, in which every link delivers a message of `bits` bits."""
        self._full_ranges.append((rounds, bits))

    def count(self, round_: int, exchange: int, delivery: DeliveryMask, bits: Array | int) -> None:
        """Add one exchange to the counts of messages sent and lost and of bits, and its losses to the fingerprint.

        If every link delivers a whole message, `count_all` does the same at less cost.

        Parameters
        ----------
        round_, exchange : int
            The round, from 1, and the exchange within it, from 0.
        delivery : DeliveryMask
            Which links carried no message, and which lost theirs.
        bits : int or ndarray of shape (links, trials)
            The size of each message.
        """
        lost, keys = self._kernels.tally(delivery.lost[None], self._links.keys())
        sent = self._messages_per_exchange - int(np.count_nonzero(delivery.unsent))
        if sent < self._messages_per_exchange:
            self._by_link["unsent"] += _count_by_link(delivery.unsent[None])
        self._by_link["missed"] += lost if delivery.missed is delivery.lost else _count_by_link(delivery.missed[None])
        bits_sent = sent * bits if isinstance(bits, int) else int(bits[~delivery.unsent].sum(dtype=np.int64))
        fingerprint = int(keys[0]) * (2 * exchange + 1)  # an odd factor tells exchanges apart, and loses no bit
        self._add(round_, sent, int(lost.sum()), bits_sent, fingerprint)

    def count_burst(self, rounds: range, unsent: Array | None, lost: Array | None, missed: Array, bits: int) -> None:
        """Do as `count` for many rounds of one exchange each, in one pass that threads can share.

        The masks are those of `DeliveryMask`, with the round first. `unsent` is None if every link carried a message,
        and `lost` if none was lost. `bits` is the size of every message.
        """
        keys = np.zeros(len(rounds), np.uint64)
        if lost is not None:
            lost_by_link, keys = self._kernels.tally(lost, self._links.keys())
        if unsent is not None:
            self._by_link["unsent"] += (unsent_by_link := _count_by_link(unsent))
        self._by_link["missed"] += (
            lost_by_link if missed is lost else unsent_by_link if missed is unsent else _count_by_link(missed)
        )
        for place, round_ in enumerate(rounds):
            not_sent, lost_now = (0 if each is None else int(np.count_nonzero(each[place])) for each in (unsent, lost))
            sent = self._messages_per_exchange - not_sent
            self._add(round_, sent, lost_now, sent * bits, int(keys[place]))

    def _add(self, round_: int, *amounts: int) -> None:
        """Add `amounts`, in the order of `Totals`, to the counts of a round."""
        for place, amount in enumerate(amounts):
            self._by_round[round_][place] += amount

    def clear(self) -> None:
        """Discard the counts by round. Those by link are kept."""
        for counts_so_far in (self._by_round, self._full_exchanges, self._full_ranges):
            counts_so_far.clear()

    def collect(self, first: int, rounds: int) -> Totals:
        """Return and clear the counts since the last call, which cover `rounds` rounds from round `first`."""
        table = np.zeros((rounds, 3), np.int64)
        keys = np.zeros(rounds, np.uint64)
        # The table's columns are the messages sent, the messages lost and the bits.
        for round_, (*counts, key) in self._by_round.items():
            table[round_ - first] = counts
            keys[round_ - first] = key % 2**64
        full_rounds, sizes = np.array(self._full_exchanges, np.int64).reshape(-1, 2).T
        per_link = np.column_stack([np.ones_like(sizes), np.zeros_like(sizes), sizes])
        np.add.at(table, full_rounds - first, self._messages_per_exchange * per_link)
        for stretch, bits in self._full_ranges:
            sent = self._messages_per_exchange
            table[stretch.start - first : stretch.stop - first] = sent, 0, sent * bits
        self.clear()
        return Totals(table[:, 0], table[:, 1], table[:, 2], fold_rounds(keys, first))

    def snapshot(self) -> Snapshot:
        """Return the counts by link for a checkpoint."""
        return to_snapshot("link/traffic", self._links.ids, self._by_link)

    def restore(self, snapshot: Snapshot) -> None:
        """Take the counts by link from a checkpoint."""
        self._by_link = from_snapshot("link/traffic", snapshot)
