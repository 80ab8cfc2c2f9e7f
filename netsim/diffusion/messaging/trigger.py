"""Event-triggered messages: `algorithm.trigger`."""

import numpy as np

from netsim.arrays import Array, power
from netsim.diffusion.messaging.wiring import Wiring
from netsim.diffusion.snapshot import Snapshot, file_under, read_under
from netsim.errors import ProtocolError


class Trigger:
    """Node i sends when ‖ψ_i − the last ψ_i that it sent‖ > threshold. Neighbours use the last that they received."""

    def __init__(self, threshold: float, wiring: Wiring) -> None:
        self._threshold, self._wiring = threshold, wiring
        self._sent: dict[str, Array] = {}  # by node: the last "message", and whether there is "any"
        self._received: dict[str, Array] = {}  # the same by link

    def due(self, messages: Array, able: Array) -> Array:
        """Which of the nodes that are able to send do so."""
        self._sent = self._sent or _nothing_yet(messages)
        if self._sent["message"].shape != messages.shape:
            raise ProtocolError(
                "With a trigger, the rule's send must keep one width. Pad its message, and give its bits."
            )
        moved = power(messages - self._sent["message"]).sum(axis=1) > self._threshold**2
        due: Array = able & (moved | ~self._sent["any"])
        _note(self._sent, messages, due)
        return due

    def latest(self, messages: Array, missed: Array) -> tuple[Array, Array]:
        """Each link's last message, and the links that have yet to deliver one."""
        self._received = self._received or _nothing_yet(messages)
        _note(self._received, messages, ~missed)
        return self._received["message"], ~self._received["any"]

    def forget(self, wiped: Array) -> None:
        if self._sent:
            self._sent["any"][wiped] = self._received["any"][wiped[self._wiring.receivers]] = False

    def snapshot(self) -> Snapshot:
        sent = file_under("node/trigger", self._wiring.nodes, self._sent)
        return sent | file_under("link/trigger", self._wiring.links, self._received)

    def restore(self, snapshot: Snapshot) -> None:
        self._sent, self._received = read_under("node/trigger", snapshot), read_under("link/trigger", snapshot)


def _nothing_yet(messages: Array) -> dict[str, Array]:
    return {"message": np.zeros_like(messages), "any": np.zeros(messages.shape[::2], bool)}


def _note(last: dict[str, Array], messages: Array, marked: Array) -> None:
    np.copyto(last["message"], messages, where=marked[:, None])
    last["any"] |= marked
