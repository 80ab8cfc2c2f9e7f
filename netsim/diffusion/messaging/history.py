"""Messages kept from earlier rounds: for links that deliver late, and to stand in for those that do not arrive."""

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.messaging.wiring import Wiring
from netsim.diffusion.snapshot import Snapshot, file_under, read_under
from netsim.diffusion.spec import NetworkSpec
from netsim.errors import ProtocolError


class History:
    """Rings with a row for each sender or link, and a column for each exchange."""

    def __init__(self, spec: NetworkSpec) -> None:
        self._wiring, self._exchanges = spec.wiring, spec.exchanges
        self._depth = spec.longest_delay * spec.exchanges + 1
        self._senders: dict[str, Array] = {}
        self._links: dict[str, Array] = {}
        self._now = 0

    def remember(self, round_: int, exchange: int, messages: Array, silent: Array, withheld: Array) -> None:
        senders, width, trials = messages.shape
        if not self._senders:  # all silent, as nobody spoke before round 1
            self._senders["messages"] = np.zeros((senders, self._depth, width, trials), messages.dtype)
            self._senders["silent"] = np.ones((senders, self._depth, trials), bool)
        if not self._links:
            self._links["withheld"] = np.zeros((len(withheld), self._depth, trials), bool)
        if self._senders["messages"].shape[2] != width:
            raise ProtocolError(
                "Under a delay, the rule's send must keep one width. Pad its message, and give its bits."
            )
        self._now = (round_ * self._exchanges + exchange) % self._depth
        self._senders["messages"][:, self._now], self._senders["silent"][:, self._now] = messages, silent
        self._links["withheld"][:, self._now] = withheld

    def recall(self, lag: Array) -> tuple[Array, Array, Array]:
        """For each link, from so many rounds ago: the message, and whether its sender was down or kept quiet."""
        then, trial = (self._now - lag * self._exchanges) % self._depth, np.arange(lag.shape[1])
        link, sender = np.arange(len(lag))[:, None], self._wiring.slots[:, None]
        messages = np.ascontiguousarray(self._senders["messages"][sender, then, :, trial].transpose(0, 2, 1))
        return messages, self._senders["silent"][sender, then, trial], self._links["withheld"][link, then, trial]

    def snapshot(self) -> Snapshot:
        own = {name: ring[: len(self._wiring.nodes)] for name, ring in self._senders.items()}
        return file_under("sent", self._wiring.nodes, own) | file_under("link/history", self._wiring.links, self._links)

    def restore(self, snapshot: Snapshot) -> None:
        self._senders, self._links = read_under("sent", snapshot), read_under("link/history", snapshot)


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
        self._name, self._ids = name, ids
        self._last: dict[str, Array] = {}  # the "message", and whether there is "any"

    def recall(self, like: Array) -> tuple[Array, Array]:
        """The last messages, which have the shape of `like`, and the mask of those that exist."""
        self._last = self._last or {"message": np.zeros_like(like), "any": np.zeros(like.shape[::2], bool)}
        if self._last["message"].shape != like.shape:
            raise ProtocolError(
                "With a trigger or reuse_last, the rule's send must keep one width. Pad its message, and give its bits."
            )
        return self._last["message"], self._last["any"]

    def keep(self, messages: Array, marked: Array) -> None:
        """Take the `marked` ones of these `messages` as the last."""
        last, exists = self.recall(messages)
        np.copyto(last, messages, where=marked[:, None])
        exists |= marked

    def forget(self, marked: Array) -> None:
        """Drop the messages of the `marked` rows."""
        if self._last:
            self._last["any"][marked] = False

    def snapshot(self) -> Snapshot:
        return file_under(self._name, self._ids, self._last)

    def restore(self, snapshot: Snapshot) -> None:
        self._last = read_under(self._name, snapshot)


def last_received(wiring: Wiring) -> LastMessages:
    """For the links into a shard. The name is that of checkpoint format 2, in which only a trigger kept these."""
    return LastMessages("link/trigger", wiring.links)
