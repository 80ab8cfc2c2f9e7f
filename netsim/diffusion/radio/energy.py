"""Each node's energy, and its battery."""

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.radio.spec import RadioSpec
from netsim.diffusion.snapshot import Snapshot, from_snapshot, to_snapshot

SNAPSHOT_NAME = "node/radio"
_COUNTS = ("sent", "received", "samples", "rounds", "wakes", "emptied")
EMPTY_AT = 1 - 1e-12  # the share of a battery at which it is empty, so that rounding does not decide an exact tie


def energy_used(radio: RadioSpec, counts: dict[str, Array]) -> Array:
    """Compute the joules that each node has used, of shape (nodes, trials), from `EnergyAccount.counts`.

    A node finishes the round in which its battery runs out, but is not billed more than the battery held.
    """
    wanted = radio.joules(
        counts["sent"], counts["received"], counts["samples"], counts["rounds"], counts.get("wakes", 0)
    )
    return np.asarray(np.minimum(wanted, radio.battery[:, None]))


class EnergyAccount:
    """Counts what each of a shard's nodes does that costs energy.

    The counts are whole numbers, so that a battery runs out in the same round on every placement and after a resume.

    Parameters
    ----------
    ids : ndarray of int
        The shard's nodes.

    Attributes
    ----------
    counts : dict of str to ndarray of int, of shape (nodes, trials)
        The bytes on the air that each node has "sent" and "received", its "samples", the "rounds" that it has lived,
        and its "wakes" to listen on a link. "emptied" is the round in which its battery ran out, or 0.
    """

    def __init__(self, radio: RadioSpec, ids: Array, trials: int) -> None:
        self.radio = radio
        self._ids = ids
        self.counts = {name: np.zeros((len(ids), trials), np.int64) for name in _COUNTS}
        self._used_before = self.energy  # at the end of the last round
        self._by_round = [(0.0, float(len(ids)))]  # the joules used and the living nodes; so far only round 0

    @property
    def energy(self) -> Array:
        """The joules that each node has used so far, of shape (nodes, trials)."""
        return energy_used(self.radio, self.counts)

    def with_empty_batteries(self, down: Array | None) -> Array | None:
        """Add the nodes whose batteries are empty to the mask `down`. None stands for a mask of no nodes."""
        empty = self.counts["emptied"] > 0
        if not empty.any():
            return down
        return empty if down is None else down | empty

    def empty_before(self, round_: int) -> Array:
        """Give the mask of the nodes whose batteries ran out before the round `round_`, of shape (nodes, trials)."""
        emptied = self.counts["emptied"]
        return np.asarray((emptied > 0) & (emptied < round_))

    def end_round(self, round_: int, taken: Array) -> None:
        """Bill the round's idling and the samples in the mask `taken`, and find the batteries that ran out."""
        counts = self.counts
        alive = counts["emptied"] == 0
        counts["rounds"] += alive
        counts["samples"] += taken
        used = self.energy
        counts["emptied"][alive & (used >= EMPTY_AT * self.radio.battery[:, None])] = round_
        trials = used.shape[1]
        living = np.count_nonzero(counts["emptied"] == 0)
        self._by_round.append((float((used - self._used_before).sum()) / trials, living / trials))
        self._used_before = used

    def collect(self) -> dict[str, Array]:
        """Return the curves of the rounds since the last call, summed over the nodes and averaged over the trials.

        They are the "joules" used in each round, and the nodes that are "alive" after it.
        """
        joules, alive = np.array(self._by_round).reshape(-1, 2).T
        self._by_round = []
        return {"joules": joules, "alive": alive}

    def snapshot(self) -> Snapshot:
        """Return the counts for a checkpoint."""
        return to_snapshot(SNAPSHOT_NAME, self._ids, self.counts)

    def restore(self, snapshot: Snapshot) -> None:
        """Take the counts from a checkpoint."""
        self.counts |= from_snapshot(SNAPSHOT_NAME, snapshot)  # netsim 0.3 counted no wakes
        self._used_before = self.energy
        self._by_round = []
