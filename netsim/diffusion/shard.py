"""Some nodes of the network, from one to all of them, running an in-network rule."""

from collections.abc import Callable

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.learner import Learner
from netsim.diffusion.messaging.channel import Channel
from netsim.diffusion.messaging.wiring import Packet
from netsim.diffusion.metrics.batch import Batch
from netsim.diffusion.rules.atc import AdaptThenCombine
from netsim.diffusion.rules.base import Rule, State
from netsim.diffusion.snapshot import Snapshot, file_under, read_under
from netsim.diffusion.spec import ShardSpec

_SMALL = 6000  # nodes × bandwidth


class Shard(Learner):
    """A round is `send`, then `relay` for each further exchange, and then `receive`."""

    def __init__(self, spec: ShardSpec, round_: int = 0, snapshot: Snapshot | None = None) -> None:
        super().__init__(spec, round_, snapshot)
        assert isinstance(spec.rule, Rule) and spec.network is not None
        self._rule, self.wiring = spec.rule, spec.network.wiring
        self._shape = (*spec.rows.shape, spec.trials)
        self._channel = Channel(spec.network, spec.seed, spec.trials, self._kernels, self._faults)
        self.exchanges, self._exchange = spec.network.exchanges, 0
        self._message_bytes = [0] if snapshot is None else []  # in each round since the last batch
        if snapshot is None:
            self._adopt(self._rule.start(self._nodes, self._first_estimates(spec.nodes)))
            self._record()
        else:
            self.state = read_under("node/rule", snapshot)
            self._channel.restore(snapshot)

    def send(self) -> dict[int, Packet]:
        """Begin the next round: a packet for each neighbouring shard."""
        self.round += 1
        self._begin_exchange(0)
        wiped = self._faults.wiped(self.round)
        if wiped is not None:
            blank = self._rule.start(self._nodes, np.zeros(self._shape, self.spec.rows.dtype))
            self._adopt(_choose(wiped[:, None], blank, self.state))
        silent = self._faults.total("silence", self.round, self._shape[0], bool)
        self._before = self.state if silent is None else {name: values.copy() for name, values in self.state.items()}
        self._sample = self._sensors.sample(self.round, silent)
        if self._sensors.adaptive:
            self._sensors.adaptive.observe(self.round, self._sample, self._nodes.predict(self.state["estimate"]))
        own = np.ascontiguousarray(self._rule.send(self._nodes, self.state, self._sample), self.spec.rows.dtype)
        if own.ndim != 3 or own.shape[::2] != self._shape[::2]:
            raise ValueError(f"{type(self._rule).__name__}.send must return (nodes, width, trials), not {own.shape}")
        self._message_bytes.append(own.shape[1] * own.itemsize)
        return self._pack(own, silent)

    def relay(self, received: Packet | None) -> dict[int, Packet]:
        """End one exchange and begin the next, in which each node sends what it has just combined."""
        mixed = self._combine(received)
        self._begin_exchange(self._exchange + 1)
        return self._pack(mixed, self._sent.silent)

    def receive(self, received: Packet | None) -> None:
        """End the round, with the neighbouring shards' packets as one, in the order of `wiring.imports`."""
        state = self._rule.receive(self._nodes, self.state, self._sample, self._combine(received))
        self._adopt(state if self._sent.silent is None else _choose(self._sent.silent, self._before, state))
        self._record(self._sample.taken)

    def run(self, until: int, exchange: Callable[[dict[int, Packet]], Packet | None]) -> None:
        """`exchange` carries packets to the neighbouring shards, and returns theirs."""
        while self.round < until:
            packets = self.send()
            for _ in range(self.exchanges - 1):
                packets = self.relay(exchange(packets))
            self.receive(exchange(packets))

    def run_alone(self, until: int) -> None:
        """For a shard that holds every node."""
        spec = self.spec
        simple = self._channel.plain and not (spec.faults or spec.adaptive) and spec.signal.rows is None
        small = spec.threads and spec.rows.size <= _SMALL
        if simple and small and self.exchanges == 1 and type(self._rule) is AdaptThenCombine:
            self._run_in_bursts(until)
        self.run(until, lambda packets: None)

    def _begin_exchange(self, exchange: int) -> None:
        self._exchange = exchange
        self._faults.begin_exchange(exchange)

    def _pack(self, own: Array, silent: Array | None) -> dict[int, Packet]:
        self._own, self._sent = own, Packet(self._faults.alter("falsify", self.round, own), silent)
        return self.wiring.pack(self._sent)

    def _combine(self, received: Packet | None) -> Array:
        return self._channel.mix(self.round, self._own, self._sent, received or Packet(self._own[:0]), self._exchange)

    def _run_in_bursts(self, until: int) -> None:
        from netsim.diffusion.kernels.burst import run_rounds

        while self.round < until:
            samples, truths = self._sensors.ahead(self.round + 1, until - self.round)
            links = self._channel.graphs[0]
            values, scatter = run_rounds(self._nodes, self.state["estimate"], samples, links, self.spec.threads)
            self._meter.record_measured(values, scatter, truths, samples.taken)
            self.round += len(values)
            self._message_bytes += [self._shape[1] * self.spec.rows.itemsize] * len(values)

    def _adopt(self, state: State) -> None:
        if not isinstance(state, dict) or getattr(state.get("estimate"), "shape", None) != self._shape:
            name = type(self._rule).__name__
            raise ValueError(f'{name} must return a dict whose "estimate" is (nodes, bandwidth, trials)')
        state["estimate"] = np.ascontiguousarray(state["estimate"], self.spec.rows.dtype)
        self.state = state

    def collect(self) -> Batch:
        batch = super().collect()
        batch.sent, batch.lost, losses = self._channel.traffic.collect(batch.first, len(batch.error))
        batch.fingerprint = (batch.fingerprint + losses) % 2**64
        batch.bytes, self._message_bytes = batch.sent * self._message_bytes, []
        return batch

    def snapshot(self) -> Snapshot:
        for name, values in self.state.items():
            if np.ndim(values) < 2 or (len(values), values.shape[-1]) != self._shape[::2]:
                rule = type(self._rule).__name__
                raise ValueError(f"{rule}'s state {name!r} must be an array with the node first and the trial last")
        return super().snapshot() | self._channel.snapshot() | file_under("node/rule", self.spec.nodes, self.state)


def _choose(marked: Array, where_marked: State, elsewhere: State) -> State:
    """`marked` is (nodes, trials) or (nodes, 1)."""
    return {
        name: np.where(np.expand_dims(marked, tuple(range(1, values.ndim - 1))), where_marked[name], values)
        for name, values in elsewhere.items()
    }
