"""Event-triggered messages: `algorithm.trigger`."""

from netsim.arrays import Array, abs2
from netsim.diffusion.messaging.history import LastMessages
from netsim.diffusion.messaging.wiring import Wiring


class Trigger:
    """Node i sends when ‖ψ_i − the last ψ_i that it sent‖ > threshold."""

    def __init__(self, threshold: float, wiring: Wiring) -> None:
        self._threshold = threshold
        self.sent = LastMessages("node/trigger", wiring.nodes)

    def due(self, messages: Array, able: Array) -> Array:
        """Which of the nodes that are able to send do so."""
        last, has_sent = self.sent.recall(messages)
        moved = abs2(messages - last).sum(axis=1) > self._threshold**2
        due: Array = able & (moved | ~has_sent)
        self.sent.keep(messages, due)
        return due
