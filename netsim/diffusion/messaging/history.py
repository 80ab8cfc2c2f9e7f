"""The messages of the last rounds, for links that deliver them late."""

import numpy as np

from netsim.arrays import Array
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
