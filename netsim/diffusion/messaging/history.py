"""Messages kept from earlier rounds: for links that deliver late, and to stand in for those that do not arrive."""

from functools import reduce

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.kernels import Kernels
from netsim.diffusion.messaging.wiring import Wiring
from netsim.diffusion.snapshot import Snapshot, from_snapshot, to_snapshot
from netsim.diffusion.spec import NetworkSpec
from netsim.errors import ProtocolError


class History:
    """Ring buffers of the recent messages, from which delayed links deliver.

    Each buffer has a row for each sender or link, and a column for each exchange back to the longest delay.
    """

    def __init__(self, spec: NetworkSpec, kernels: Kernels) -> None:
        self._kernels = kernels
        self._wiring = spec.wiring
        self._exchanges = spec.exchanges
        self.depth = spec.longest_delay * spec.exchanges + 1
        self._senders: dict[str, Array] = {}
        self._links: dict[str, Array] = {}
        self._newest_column = 0

    def remember(self, round_: int, exchange: int, messages: Array, silent: Array, withheld: Array) -> None:
        """Store the `messages` of one exchange for later `recall`, overwriting the oldest stored exchange.

        Parameters
        ----------
        round_, exchange : int
            The round, from 1, and the exchange within it, from 0.
        messages : ndarray of shape (senders, width, trials)
        silent : ndarray of bool, of shape (senders, trials)
            The senders that are down.
        withheld : ndarray of bool, of shape (links, trials)
            The links on which the sender chose to send nothing.

        Raises
        ------
        ProtocolError
            If the width of the messages has changed.
        """
        self._make_room(messages)
        if self._senders["messages"].shape[2] != messages.shape[1]:
            raise ProtocolError(
                "Under a delay, the rule's send must keep one width. Pad its message, and give its bits."
            )
        self._newest_column = (round_ * self._exchanges + exchange) % self.depth
        self._senders["messages"][:, self._newest_column] = messages
        self._senders["silent"][:, self._newest_column] = silent
        self._links["withheld"][:, self._newest_column] = withheld

    def _make_room(self, messages: Array) -> None:
        senders, width, trials = messages.shape
        if not self._senders:  # all silent, as no node sent before round 1
            self._senders["messages"] = np.zeros((senders, self.depth, width, trials), messages.dtype)
            self._senders["silent"] = np.ones((senders, self.depth, trials), bool)
        if not self._links:
            self._links["withheld"] = np.zeros((len(self._wiring.slots), self.depth, trials), bool)

    def messages_of(self, round_: int, like: Array) -> Array:
        """Give a writable view of the messages of a recent round of one exchange. They are shaped as `like`."""
        self._make_room(like)
        return self._senders["messages"][:, round_ % self.depth]

    def silent_when_sent(self, rounds: range, down: Array | None, lag: Array) -> Array | None:
        """Store which nodes are `down` in a burst of rounds, and mark the links whose sender was down `lag` rounds ago.

        The arrays have the round first. The result is None if no sender was. Call `messages_of` first.
        """
        ring = self._senders["silent"].swapaxes(0, 1)
        earlier = self.depth - 1
        columns = np.arange(rounds.start - earlier, rounds.stop) % self.depth
        now = np.zeros((len(rounds), *ring.shape[1:]), bool) if down is None else down
        silent = np.concatenate([ring[columns[:earlier]], now])
        ring[columns[-self.depth :]] = silent[-self.depth :]
        if not silent.any():
            return None
        by_link = silent.take(self._wiring.slots, axis=1)
        by_age = ((lag == age) & by_link[earlier - age :][: len(rounds)] for age in range(self.depth))
        return np.asarray(reduce(np.logical_or, by_age))

    def recall(self, lag: Array) -> tuple[Array, Array, Array]:
        """Look up what each link's sender sent `lag` rounds before the exchange that was stored last.

        Parameters
        ----------
        lag : ndarray of int, of shape (links, trials)

        Returns
        -------
        messages : ndarray of shape (links, width, trials)
        sender_down, withheld : ndarray of bool, of shape (links, trials)
            Whether the sender was down then, and whether it chose to send nothing on the link.
        """
        column = self._columns(lag)
        senders = self._wiring.slots
        pick = self._kernels.pick
        sender_down, withheld = (
            pick(ring[:, :, None], rows, column)[:, 0] if ring.any() else np.zeros(lag.shape, bool)
            for ring, rows in ((self._senders["silent"], senders), (self._links["withheld"], np.arange(len(lag))))
        )
        return pick(self._senders["messages"], senders, column), sender_down, withheld

    def messages_at(self, lag: Array) -> Array:
        """Look up only the messages, as `recall` does."""
        return self._kernels.pick(self._senders["messages"], self._wiring.slots, self._columns(lag))

    def _columns(self, lag: Array) -> Array:
        column_by_lag = (self._newest_column - np.arange(self.depth) * self._exchanges) % self.depth
        return np.asarray(column_by_lag.take(lag))

    def snapshot(self) -> Snapshot:
        """Return the buffers for a checkpoint. A remote sender's rows are saved by its own shard."""
        own = {name: ring[: len(self._wiring.nodes)] for name, ring in self._senders.items()}
        of_senders = to_snapshot("sent", self._wiring.nodes, own)
        return of_senders | to_snapshot("link/history", self._wiring.links, self._links)

    def restore(self, snapshot: Snapshot) -> None:
        """Take the buffers from a checkpoint."""
        self._senders = from_snapshot("sent", snapshot)
        self._links = from_snapshot("link/history", snapshot)


class LastMessages:
    """The last message of each node or link, in each trial.

    Parameters
    ----------
    name : str
        What they are filed under in a checkpoint.
    ids : ndarray of int
        The nodes or links.
    """

    def __init__(self, name: str, ids: Array) -> None:
        self._name = name
        self._ids = ids
        self._last: dict[str, Array] = {}  # the "message", and whether there is "any"

    def recall(self, like: Array) -> tuple[Array, Array]:
        """Return the stored messages, and the mask of those that exist, of shape (nodes or links, trials).

        `like` is an array of present messages. On the first call it sets the store's shape and dtype, and later a
        different shape raises a `ProtocolError`.
        """
        if not self._last:
            self._last = {"message": np.zeros_like(like), "any": np.zeros(like.shape[::2], bool)}
        if self._last["message"].shape != like.shape:
            raise ProtocolError(
                "With a trigger or reuse_last, the rule's send must keep one width. Pad its message, and give its bits."
            )
        return self._last["message"], self._last["any"]

    def keep(self, messages: Array, marked: Array) -> None:
        """Store `messages` over the earlier ones where the mask `marked` (nodes or links, trials) is true."""
        last, exists = self.recall(messages)
        np.copyto(last, messages, where=marked[:, None])
        exists |= marked

    def forget(self, marked: Array) -> None:
        """Drop the stored messages of the nodes or links in the mask `marked`, in all trials."""
        if self._last:
            self._last["any"][marked] = False

    def snapshot(self) -> Snapshot:
        """Return the messages for a checkpoint."""
        return to_snapshot(self._name, self._ids, self._last)

    def restore(self, snapshot: Snapshot) -> None:
        """Take the messages from a checkpoint."""
        self._last = from_snapshot(self._name, snapshot)


def last_received(wiring: Wiring) -> LastMessages:
    """Make an empty store for the last message received on each link into a shard, which `reuse_last` needs.

    Checkpoints file it under "link/trigger", the name that it has in checkpoint format 2, so that those still load.
    """
    return LastMessages("link/trigger", wiring.links)
