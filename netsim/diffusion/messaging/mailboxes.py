"""Messages that are on their way, or that wait for their receiver's next act.

Only their ages are kept here. The messages themselves are in the `History`, from which they are taken as delayed ones
are. The rule for which is used is that of a live run's `Inbox`.
"""

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.clocks import ROUNDING, ClockSpec, whole_rounds
from netsim.diffusion.kernels.draws import Draws
from netsim.diffusion.rules.base import Nodes
from netsim.diffusion.snapshot import Snapshot, from_snapshot, to_snapshot
from netsim.diffusion.spec import NetworkSpec

_NAME = "link/mailbox"
_FEW = 32  # latencies or ages. A pass over all the links for each is quicker than indexing, up to so many


class Mailboxes:
    """For each link into a shard: the messages on their way, and the newest that has arrived.

    Each exchange of a round has mailboxes of its own. A message is known by its *stamp*: the rounds since it entered
    its link, times `_unit`, plus any rounds by which a fault delayed it before that. So a newer one has a lower stamp.
    """

    def __init__(self, clocks: ClockSpec, network: NetworkSpec, nodes: Nodes, seed: int) -> None:
        wiring, trials = network.wiring, nodes.step.shape[1]
        self._kernels, self._receivers = nodes.kernels, wiring.receivers
        self._draws = Draws(seed, "latency", wiring.links, trials, nodes.kernels, nodes.first_trial)
        self._unit = network.longest_delay - clocks.oldest + 1
        self._nothing = (clocks.oldest + 1) * self._unit  # the stamp that stands for no message
        self._dtype = np.int8 if self._nothing + self._unit < 128 else np.int64
        self._bounds = clocks.least_latency - ROUNDING, clocks.most_latency - ROUNDING
        fewest, most = whole_rounds(clocks.least_latency).astype(int), whole_rounds(clocks.most_latency).astype(int)
        self._fixed = None if (fewest < most).any() else np.repeat(most.astype(self._dtype)[:, None], trials, axis=1)
        self._latencies = range(fewest.min(initial=clocks.oldest), most.max(initial=0) + 1)
        self._ages = np.zeros(network.longest_delay + 1, np.int64)
        shape = network.exchanges, len(wiring.links), trials
        self._none = np.full(shape[1:], self._nothing, self._dtype)  # NumPy takes an array faster than a number
        self._state: dict[str, Array] = {
            # A ring, by the round of arrival: the stamp that the newest message to arrive then will have
            "coming": np.full((clocks.oldest + 1, *shape), self._nothing, self._dtype),
            "newest": np.full(shape, self._nothing, self._dtype),  # of those that have arrived
            "waiting": np.zeros(shape, bool),  # whether that is still unused
        }

    def exchange(
        self, round_: int, exchange: int, missed: Array, delay: Array | None, idle: Array, unusable: Array | None
    ) -> tuple[Array, Array]:
        """Put one exchange's messages on their way, and take those that wait for the nodes that act.

        Parameters
        ----------
        missed : ndarray of bool, of shape (links, trials)
            The links that no message enters, as none was sent or it was lost.
        delay : ndarray of int, of shape (links, trials), or None
            How old a fault has already made those messages.
        idle : ndarray of bool, of shape (nodes, trials)
        unusable : ndarray of bool, of shape (links, trials) or (links, 1), or None
            The links whose message is dropped if it is their receiver's turn.

        Returns
        -------
        missed : ndarray of bool, of shape (links, trials)
            The links from which no message is used.
        age : ndarray of int, of the same shape
            The rounds since each message that is used was sent, and 0 elsewhere.
        """
        coming, newest, waiting = (values[..., exchange, :, :] for values in self._state.values())
        self._send(coming, round_, exchange, missed, delay)
        arriving = coming[round_ % len(coming)]
        newest += self._unit
        np.minimum(newest, self._none, out=newest)
        waiting |= arriving < newest
        np.minimum(newest, arriving, out=newest)
        arriving[:] = self._nothing
        keeps_waiting = idle.take(self._receivers, axis=0)
        is_used = waiting > (keeps_waiting if unusable is None else keeps_waiting | unusable)
        waiting &= keeps_waiting
        stamp = newest * is_used.view(np.int8)
        assert stamp.max(initial=0) < self._nothing, "a message has outlasted ClockSpec.oldest"
        age = stamp if self._unit == 1 else stamp // self._unit + stamp % self._unit
        self._count(age, int(np.count_nonzero(is_used)))
        return ~is_used, age

    def _nothing_at(self, mask: Array) -> Array:
        """Give the stamp of no message where `mask` is true, and 0 elsewhere. `np.where` would be ten times as slow."""
        return mask.view(np.int8) * self._dtype(self._nothing)

    def _send(self, coming: Array, round_: int, exchange: int, missed: Array, delay: Array | None) -> None:
        """Enter the messages in the ring `coming`. Each takes the place of any older one that would arrive with it."""
        latency = self._fixed
        if latency is None:
            keys = self._draws.keys(f"/exchange {exchange}" if exchange else "")
            latency = self._kernels.rounded_up(keys, round_, *self._bounds, self._dtype)
        stamp = latency if delay is None and self._unit == 1 else latency * self._unit + (0 if delay is None else delay)
        stamp = np.maximum(stamp, self._nothing_at(missed), dtype=self._dtype, casting="unsafe")
        if len(self._latencies) > _FEW:
            links, trials = np.nonzero(~missed)
            coming[(latency[links, trials] + np.int64(round_)) % len(coming), links, trials] = stamp[links, trials]
            return
        for rounds in self._latencies:
            own = stamp if len(self._latencies) == 1 else np.maximum(stamp, self._nothing_at(latency != rounds))
            then = coming[(round_ + rounds) % len(coming)]
            np.minimum(then, own, out=then)

    def _count(self, age: Array, used: int) -> None:
        """Count the `used` messages by their `age`, which is 0 also where there is none."""
        if len(self._ages) > _FEW:
            later = np.bincount(age[age > 0], minlength=len(self._ages))[1:]
        else:
            later = np.array([np.count_nonzero(age == each) for each in range(1, len(self._ages))], np.int64)
        self._ages[1:] += later
        self._ages[0] += used - later.sum()

    def collect(self) -> Array:
        """Hand over how many messages were used at each age since the last call."""
        ages, self._ages = self._ages, np.zeros_like(self._ages)
        return ages

    def forget(self, wiped: Array) -> None:
        """Drop what waits for the nodes in the mask `wiped`, which have lost their state."""
        self._state["waiting"][:, wiped[self._receivers]] = False

    def snapshot(self) -> Snapshot:
        """Give the mailboxes for a checkpoint, which has the links first."""
        by_link = {name: np.moveaxis(values, -2, 0) for name, values in self._state.items()}
        return to_snapshot(_NAME, self._draws.ids, by_link)

    def restore(self, snapshot: Snapshot) -> None:
        """Take the mailboxes from a checkpoint."""
        for name, values in from_snapshot(_NAME, snapshot).items():
            self._state[name][:] = np.moveaxis(values, 0, -2)
