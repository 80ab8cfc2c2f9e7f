"""Some nodes of the network, from one to all of them, running an in-network rule."""

import numpy as np

from netsim.arrays import Array, abs2
from netsim.diffusion.faults.trace import HALTED, RESET
from netsim.diffusion.fusion import Exchange, Fusion
from netsim.diffusion.learner import Learner, copy_of
from netsim.diffusion.messaging.channel import Channel
from netsim.diffusion.messaging.wiring import Packet, bits_of, silence_of
from netsim.diffusion.metrics.batch import Batch
from netsim.diffusion.rules.base import Message, State
from netsim.diffusion.snapshot import Snapshot, file_under, read_under
from netsim.diffusion.spec import ShardSpec


class Shard(Learner):
    """A round is `send`, then `relay` for each further exchange, and then `receive`."""

    def __init__(self, spec: ShardSpec, round_: int = 0, snapshot: Snapshot | None = None) -> None:
        super().__init__(spec, round_, snapshot)
        assert spec.network is not None
        self.wiring, self.exchanges, self._exchange = spec.network.wiring, spec.network.exchanges, 0
        self._channel = Channel(spec.network, self._nodes, spec.seed, self._faults)
        self._watches.append(self._channel.combiner.watch)
        self._fusion = Fusion(spec, self._sensors, self._channel, self._meter) if spec.fused else None
        if snapshot is None:
            self.state = self._rule.start(self._first_estimates(spec.nodes))
            self._record()
        else:
            self.state = read_under("node/rule", snapshot)
            self._channel.restore(snapshot)

    def send(self) -> dict[int, Packet]:
        """Begin the next round: a packet for each neighbouring shard."""
        self._begin_round()
        self._held = self._down  # the nodes whose state this round leaves as it is
        if self._faults.traces and (halted := self._faults.traces.marked(self.round, HALTED)) is not None:
            self._held = halted[:, None] | (False if self._down is None else self._down)
        self._before = self.state if self._held is None else copy_of(self.state)
        self._sample = self._sensors.sample(self.round, self._down)
        if self._sensors.adaptive:
            self._sensors.adaptive.observe(self.round, self._sample, self._nodes.predict(self.state["estimate"]))
        return self._post(self._rule.send(self.state, self._sample))

    def relay(self, received: Packet | None) -> dict[int, Packet]:
        """End one exchange and begin the next, in which each node sends all that it has just combined."""
        mixed = self._combine(received)
        self._begin_exchange(self._exchange + 1)
        return self._post(self._message._replace(values=mixed, bits=None))

    def receive(self, received: Packet | None) -> None:
        """End the round, with the neighbouring shards' packets as one, in the order of `wiring.imports`."""
        self.state = self._rule.receive(self.state, self._sample, self._combine(received))
        if self._held is not None:
            self._take_state(self._held, self._before)
        self._record(self._sample.taken)

    def run(self, until: int, exchange: Exchange) -> None:
        """`exchange` carries packets to the neighbouring shards, and returns theirs."""
        if self._fusion and self.round < until:
            self.state = {
                "estimate": self._fusion.run(self.state["estimate"], range(self.round + 1, until + 1), exchange)
            }
            self._move_to(until)
        while self.round < until:
            packets = self.send()
            for _ in range(self.exchanges - 1):
                packets = self.relay(exchange(packets))
            self.receive(exchange(packets))

    def run_alone(self, until: int) -> None:
        """For a shard that holds every node."""
        self.run(until, lambda packets: None)

    def error(self) -> float:
        """Of the present state, without the meter: summed over the nodes, and averaged over the trials."""
        mean = 0 if self.spec.signal.mean is None else self.spec.signal.mean[:, None]
        truth = self._sensors.truth(self.round)
        errors = abs2(self._nodes.predict(self.state["estimate"]) + mean - truth)
        return float(np.where(np.isnan(truth), 0, errors).sum()) / self.spec.trials

    def _begin_round(self) -> None:
        self._move_to(self.round + 1)
        if self._exchange:
            self._begin_exchange(0)
        if (wiped := self._faults.wiped(self.round)) is not None:
            self._restart(wiped)
        if self._faults.traces and (reset := self._faults.traces.marked(self.round, RESET)) is not None:
            self._reset(reset)
        self._down = self._faults.total("silence", self.round, len(self.spec.nodes), bool)

    def _begin_exchange(self, exchange: int) -> None:
        self._exchange = exchange
        self._faults.begin_exchange(exchange)

    def _restart(self, wiped: Array) -> None:
        self._take_state(wiped[:, None], self._rule.start(np.zeros_like(self.state["estimate"])))
        self._channel.forget(wiped)

    def _reset(self, nodes: Array) -> None:
        """A new process has lost even what a simulated crash leaves."""
        self._restart(nodes)
        if self._sensors.adaptive:
            self._sensors.adaptive.forget(nodes)

    def _take_state(self, marked: Array, other: State) -> None:
        """At the marked nodes and trials."""
        self._rule.require_kept(self.state, other)
        self.state = {
            name: np.where(np.expand_dims(marked, tuple(range(1, values.ndim - 1))), other[name], values)
            for name, values in self.state.items()
        }

    def _post(self, message: Message) -> dict[int, Packet]:
        """A liar keeps the true message for itself."""
        self._message = message
        self._sent = Packet(
            self._faults.alter("falsify", self.round, message.values), self._down, self._rule.bits(message)
        )
        if self._channel.trigger:
            due = self._channel.trigger.due(
                self._sent.messages, ~silence_of(self._sent) & np.asarray(message.when, bool)
            )
            self._sent = self._sent._replace(
                bits=bits_of(self._sent, len(self.wiring.outgoing)) * due[self.wiring.speakers]
            )
        return self.wiring.pack(self._sent)

    def _combine(self, received: Packet | None) -> Array:
        own = self._message.values
        return self._channel.mix(self._exchange, own, self._sent, received or Packet(own[:0]), self.state["estimate"])

    def collect(self) -> Batch:
        batch = super().collect()
        batch.sent, batch.lost, batch.bits, losses = self._channel.traffic.collect(batch.first, len(batch.error))
        batch.fingerprint = (batch.fingerprint + losses) % 2**64
        return batch

    def snapshot(self) -> Snapshot:
        self._rule.require_kept(self.state)
        return super().snapshot() | self._channel.snapshot() | file_under("node/rule", self.spec.nodes, self.state)
