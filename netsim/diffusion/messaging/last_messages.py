"""Using a neighbour's last message when none arrives: `network.reuse_last`."""

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.messaging.wiring import Wiring
from netsim.diffusion.snapshot import Snapshot, file_under, read_under
from netsim.errors import ProtocolError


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
