"""Event-triggered sending, which a scenario turns on with `algorithm.trigger`."""

from netsim.arrays import Array, abs2
from netsim.diffusion.messaging.history import LastMessages
from netsim.diffusion.messaging.wiring import Wiring


class Trigger:
    """Lets node i send only when ‖ψ_i − the last ψ_i that it sent‖ > threshold, or when it has sent nothing yet."""

    def __init__(self, threshold: float, wiring: Wiring) -> None:
        self._threshold = threshold
        self.sent = LastMessages("node/trigger", wiring.nodes)

    def due(self, messages: Array, able: Array) -> Array:
        """Decide which nodes send, and store their messages as the last ones sent.

        Parameters
        ----------
        messages : ndarray of shape (nodes, width, trials)
        able : ndarray of bool, of shape (nodes, trials)
            The nodes that would send without a trigger.

        Returns
        -------
        ndarray of bool, of shape (nodes, trials)
        """
        last, has_sent = self.sent.recall(messages)
        moved = abs2(messages - last).sum(axis=1) > self._threshold**2
        due: Array = able & (moved | ~has_sent)
        self.sent.keep(messages, due)
        return due
