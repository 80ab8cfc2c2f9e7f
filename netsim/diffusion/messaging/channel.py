"""What becomes of messages on their way into a shard's nodes, and how each node mixes those that arrive."""

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.combinations.trimming import TrimmedMean
from netsim.diffusion.faults.injector import Injector
from netsim.diffusion.kernels import Incoming, Kernels
from netsim.diffusion.kernels.draws import Draws, link_ids
from netsim.diffusion.messaging.traffic import Traffic
from netsim.diffusion.messaging.wiring import Packet, silence_of
from netsim.diffusion.snapshot import Snapshot, file_under, read_under
from netsim.diffusion.spec import NetworkSpec


def _either(first: Array | None, second: Array | None) -> Array | None:
    return second if first is None else first if second is None else first | second


class Channel:
    def __init__(self, spec: NetworkSpec, seed: int, trials: int, kernels: Kernels, faults: Injector) -> None:
        self._spec, self._wiring, self._kernels, self._faults = spec, spec.wiring, kernels, faults
        self._shape = (len(spec.wiring.slots), trials)
        self.graphs = [Incoming(spec.wiring.starts, spec.wiring.slots, weights) for weights in spec.weights]
        self._trimmed = None if spec.trim is None else TrimmedMean(spec.wiring.starts, spec.trim)
        self._history: dict[str, Array] = {}  # a ring of the last exchanges: (senders, exchanges, ...)
        self._depth = spec.longest_delay * spec.exchanges + 1
        self._steady = len(spec.weights) == 1 and spec.availability == 1
        self.plain = self._steady and not (self._trimmed or spec.longest_delay or faults.touches_links)
        self._churn = Draws(seed, "churn", self._churn_ids(), trials, kernels) if spec.availability < 1 else None
        self.traffic = Traffic(Draws(seed, "lost", spec.wiring.links, trials, kernels), kernels, spec.exchanges)

    def _churn_ids(self) -> Array:
        if self._spec.directed:
            return self._wiring.links
        ends = self._wiring.links & 0xFFFFFFFF, self._wiring.links >> 32
        return link_ids(np.minimum(*ends), np.maximum(*ends))  # both directions come and go together

    def mix(self, round_: int, own: Array, local: Packet, remote: Packet, exchange: int = 0) -> Array:
        """`own` is what the nodes computed, and `local` what they sent their neighbours."""
        if self.plain and local.silent is None and remote.silent is None:
            return self._kernels.combine(own, local.messages, remote.messages, self.graphs[0], None)
        period = (round_ - 1) // self._spec.period
        links = self.graphs[period % len(self.graphs)]
        absent = None if self._steady else self._absent(period, links)
        silent = None
        if local.silent is not None or remote.silent is not None:
            silent = np.concatenate([silence_of(local), silence_of(remote)])
        unsent = missed = None if silent is None else silent[links.slots]
        received = None
        if self._spec.longest_delay:
            now = round_ * self._spec.exchanges + exchange
            self._remember(now, np.concatenate([local.messages, remote.messages]), silent)
            lag = self._faults.total("delay", round_, self._shape[0], np.int64)
            if lag is not None:
                received, missed = self._recall(now, lag)
        missed = _either(_either(missed, absent), self._faults.total("drop", round_, self._shape[0], bool))
        if local.silent is not None:
            missed = _either(missed, local.silent[self._wiring.receivers])
        self.traffic.count(round_, _either(unsent, absent), missed, exchange)

        if received is None and not self._trimmed and not self._faults.acts("distort", round_):
            return self._kernels.combine(own, local.messages, remote.messages, links, missed)
        if received is None:
            received = np.concatenate([local.messages, remote.messages])[links.slots]
        received = self._faults.alter("distort", round_, received)
        if self._trimmed:
            return self._trimmed(own, received, missed)
        by_link = links._replace(slots=np.arange(len(received)))
        return self._kernels.combine(own, received[:0], received, by_link, missed)

    def _absent(self, period: int, links: Incoming) -> Array:
        absent: Array = np.repeat(links.weights[:, None] == 0, self._shape[1], axis=1)
        return absent | ~self._churn.chance(period, self._spec.availability) if self._churn else absent

    def _remember(self, now: int, messages: Array, silent: Array | None) -> None:
        depth = self._depth
        if not self._history:  # all silent, as nobody spoke before round 1
            senders, width, trials = messages.shape
            self._history["messages"] = np.zeros((senders, depth, width, trials), messages.dtype)
            self._history["silent"] = np.ones((senders, depth, trials), bool)
        self._history["messages"][:, now % depth] = messages
        self._history["silent"][:, now % depth] = False if silent is None else silent

    def _recall(self, now: int, lag: Array) -> tuple[Array, Array]:
        if lag.min() < 0 or lag.max() > self._spec.longest_delay:
            raise ValueError("a fault's delay() must stay between 0 and its longest_delay")
        sender, when = self._wiring.slots[:, None], (now - lag * self._spec.exchanges) % self._depth
        trial = np.arange(self._shape[1])
        received = np.ascontiguousarray(self._history["messages"][sender, when, :, trial].transpose(0, 2, 1))
        return received, self._history["silent"][sender, when, trial]

    def snapshot(self) -> Snapshot:
        own = {name: ring[: len(self._wiring.nodes)] for name, ring in self._history.items()}
        return file_under("sent", self._wiring.nodes, own) | self.traffic.snapshot()

    def restore(self, snapshot: Snapshot) -> None:
        self._history = read_under("sent", snapshot)
        self.traffic.restore(snapshot)
