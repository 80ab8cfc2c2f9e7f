"""Messages that are on their way, or that wait for their receiver's next act.

Only their ages are kept here. The messages themselves are in the `History`, from which they are taken as delayed ones
are. The rule for which is used is that of a live run's `Inbox`.
"""

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.clocks import ClockSpec, drawn_latency, whole_rounds
from netsim.diffusion.kernels.draws import Draws
from netsim.diffusion.snapshot import Snapshot, from_snapshot, to_snapshot
from netsim.diffusion.spec import NetworkSpec

_NAME = "link/mailbox"
_FEW_AGES = 24  # up to which counting each apart is quicker than NumPy's `bincount`


class Mailboxes:
    """For each link into a shard: the messages on their way, and the newest that has arrived.

    Each exchange of a round has mailboxes of its own. A message's *lag* is the rounds since it entered its link. Its
    *age* also counts any delay by a fault, which comes before that.

    Parameters
    ----------
    draws : Draws
        Of the links, for their latencies.
    """

    def __init__(self, clocks: ClockSpec, network: NetworkSpec, draws: Draws) -> None:
        self._clocks, self._draws = clocks, draws
        self._receivers = network.wiring.receivers
        self._links = np.arange(len(draws.ids))
        self._too_old = clocks.oldest + 1  # a lag that stands for no message
        self._dtype = np.int8 if network.longest_delay < 126 else np.int32
        self._is_random = bool((clocks.least_latency < clocks.most_latency).any())
        self._latency = whole_rounds(clocks.least_latency).astype(self._dtype)[:, None]
        self._ages = np.zeros(network.longest_delay + 1, np.int64)
        shape = len(self._links), network.exchanges, draws.trials
        by_arrival = *shape[:2], clocks.oldest + 1, draws.trials  # a ring, by the round of arrival
        self._state: dict[str, Array] = {
            "coming": np.full(by_arrival, self._too_old, self._dtype),  # the latency of the newest that arrives then
            "lag": np.full(shape, self._too_old, self._dtype),  # of the newest that has arrived
            "waiting": np.zeros(shape, bool),  # whether that is still unused
        }
        if network.longest_delay > clocks.oldest:
            self._state |= {"coming delay": np.zeros(by_arrival, self._dtype), "delay": np.zeros(shape, self._dtype)}

    def exchange(
        self, round_: int, exchange: int, missed: Array, delay: Array | None, idle: Array, down: Array | None
    ) -> tuple[Array, Array]:
        """Put one exchange's messages on their way, and take those that wait for the nodes that act.

        Parameters
        ----------
        missed : ndarray of bool, of shape (links, trials)
            The links that no message enters, as none was sent or it was lost.
        delay : ndarray of int, of shape (links, trials), or None
            How old a fault has already made those messages.
        idle, down : ndarray of bool, of shape (nodes, trials)
            What waits for a node that is down at its turn is dropped. `down` may be None.

        Returns
        -------
        missed : ndarray of bool, of shape (links, trials)
            The links from which no message is used.
        age : ndarray of int, of the same shape
            Of those that are used, and 0 elsewhere.
        """
        state = {name: values[:, exchange] for name, values in self._state.items()}
        self._send(state, round_, exchange, missed, delay)
        lag, waiting = state["lag"], state["waiting"]
        arriving = state["coming"][:, round_ % self._too_old]
        lag += (lag < self._too_old).view(np.int8)
        is_newer = arriving < lag
        waiting |= is_newer
        np.minimum(lag, arriving, out=lag)
        arriving[:] = self._too_old
        age = lag
        if "delay" in state:
            np.copyto(state["delay"], state["coming delay"][:, round_ % self._too_old], where=is_newer)
            age = lag + state["delay"]
        is_used = waiting & ~(idle if down is None else idle | down).take(self._receivers, axis=0)
        waiting &= idle.take(self._receivers, axis=0)
        assert (lag * is_used).max(initial=0) < self._too_old, "a message has outlasted ClockSpec.oldest"
        age = age * is_used
        self._count(age, int(np.count_nonzero(is_used)))
        return ~is_used, age

    def _send(self, state: dict[str, Array], round_: int, exchange: int, missed: Array, delay: Array | None) -> None:
        """Enter the messages in the ring. Each takes the place of any older one that would arrive with it."""
        if self._is_random:
            self._draws.exchange = exchange
            drawn = drawn_latency(self._draws, self._clocks.least_latency, self._clocks.most_latency, round_)
            links, trials = np.nonzero(~missed)
            latency = whole_rounds(drawn[links, trials]).astype(np.int64)
            places: tuple[Array, ...] = links, (round_ + latency) % self._too_old, trials
            state["coming"][places] = latency
            delay = None if delay is None else delay[links, trials]
        else:  # no two messages arrive together, so whole rows can be written
            places = self._links, (round_ + self._latency[:, 0].astype(np.int64)) % self._too_old
            state["coming"][places] = self._latency + (self._too_old - self._latency) * missed.view(np.int8)
        if "coming delay" in state:
            state["coming delay"][places] = 0 if delay is None else delay

    def _count(self, age: Array, used: int) -> None:
        """Count the `used` messages by their `age`, which is 0 also where there is none."""
        if len(self._ages) > _FEW_AGES:
            later = np.bincount(age.ravel(), minlength=len(self._ages))[1:]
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
        self._state["waiting"][wiped[self._receivers]] = False

    def snapshot(self) -> Snapshot:
        """Give the mailboxes for a checkpoint."""
        return to_snapshot(_NAME, self._draws.ids, self._state)

    def restore(self, snapshot: Snapshot) -> None:
        """Take the mailboxes from a checkpoint."""
        self._state = from_snapshot(_NAME, snapshot)
