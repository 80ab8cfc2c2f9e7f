"""A shard: some nodes of the network, from one to all of them, running an in-network rule.

`Shard.run_round` is the reference round. Read it first. The rules that take no mean of their messages change parts of
it, in `multi_hop_shard.py`.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from netsim.arrays import Array, abs2, either
from netsim.diffusion.faults.trace import HALTED, RESET
from netsim.diffusion.fusion import Exchange, Fusion, InPlace
from netsim.diffusion.learner import Learner
from netsim.diffusion.messaging.channel import Channel
from netsim.diffusion.messaging.traffic import Traffic
from netsim.diffusion.messaging.wiring import DistributedTask, Packet, bits_of, run_distributed, silence_of
from netsim.diffusion.metrics.batch import Batch
from netsim.diffusion.rules.base import Message, State
from netsim.diffusion.rules.multi_hop import MultiHopRule
from netsim.diffusion.snapshot import Snapshot, from_snapshot, to_snapshot
from netsim.diffusion.spec import ShardSpec

if TYPE_CHECKING:
    from netsim.diffusion.whole_fusion import WholeFusion


class _StateAt(NamedTuple):
    """A rule's `state` at some `rows` of nodes, and the mask of where it applies: (rows, trials) or (rows, 1)."""

    rows: Array
    marked: Array
    state: State


def with_traffic(batch: Batch, traffic: Traffic) -> Batch:
    """Add to a meter's `batch` the messages that `traffic` has counted in its rounds, and return it."""
    batch.sent, batch.lost, batch.bits, losses = traffic.collect(batch.first, len(batch.error))
    batch.fingerprint = (batch.fingerprint + losses) % 2**64
    return batch


class Shard(Learner):
    """Some nodes' rows of the basis and their state. It does no I/O: it gives out packets, and takes packets in.

    Parameters
    ----------
    spec : ShardSpec
        The nodes' own data, with a network.
    round_ : int
        The last round that has been run.
    snapshot : Snapshot, optional
        The state after that round. Without it, the run begins.

    Attributes
    ----------
    sent : Packet
        What the nodes sent in the last exchange, after any attack.
    """

    sent: Packet

    def __new__(cls, spec: ShardSpec | None = None, *_: object, **__: object) -> "Shard":
        """Choose the subclass for a rule that follows the other protocol."""
        from netsim.diffusion.multi_hop_shard import MultiHopShard

        return super().__new__(MultiHopShard if spec and isinstance(spec.rule, MultiHopRule) else cls)

    def __init__(self, spec: ShardSpec, round_: int = 0, snapshot: Snapshot | None = None) -> None:
        super().__init__(spec, round_, snapshot)
        assert spec.network is not None
        self.wiring = spec.network.wiring
        self.exchanges = spec.network.exchanges
        self._exchange = 0
        self._channel = Channel(spec.network, self._nodes, spec.seed, self._faults, self._account, spec.clocks)
        self._watches.append(self._channel.combiner.watch)
        self._fusion = self._new_fusion() if spec.fused else None
        if snapshot is None:
            self.state = self._rule.start(self._first_estimates(spec.nodes))
            self.measure()
        else:
            self.state = from_snapshot("node/rule", snapshot)
            self._channel.restore(snapshot)

    def _new_fusion(self) -> "Fusion | WholeFusion":
        parts = self.spec, self._sensors, self._channel, self._meter
        if not self.spec.fused_whole:
            return Fusion(*parts)
        from netsim.diffusion.whole_fusion import WholeFusion

        return WholeFusion(*parts, self._faults, self._signal, self._clocks)

    def run(self, until: int, exchange: Exchange, in_place: InPlace | None = None) -> None:
        """Run all the rounds up to `until`, with a fused kernel if `planning/implementation.py` has chosen one.

        Parameters
        ----------
        until : int
            The last round to run.
        exchange : callable
            Carries a packet to each neighbouring shard, and returns theirs, joined in the order of `wiring.imports`.
        in_place : callable, optional
            A faster way to do the same, which the fused kernel of a lone node can use.
        """
        while self._fusion and self.round < until:
            if (wiped := self._faults.wiped(self.round + 1)) is not None:
                self._restart(wiped)
            rounds = range(self.round + 1, min(until, self._faults.last_before_wipe(self.round + 1)) + 1)
            self.state = {"estimate": self._fusion.run(self.state["estimate"], rounds, exchange, in_place)}
            self._move_to(rounds[-1])
        while self.round < until:
            self.run_round(exchange)

    def run_alone(self, until: int) -> None:
        """Run up to the round `until`, in a shard that holds every node and so has nobody to exchange packets with."""
        self.run(until, lambda packets: None)

    def run_round(self, exchange: Exchange) -> None:
        """Run one round. The comments give the equations for ATC, whose own part is in `rules/atc.py`."""
        self.begin_round()
        packets = self.adapt()  # ψ_i = s_i + μ_i d_i u_i (y_i − u_iᴴ s_i)
        for _ in range(self.exchanges - 1):
            packets = self.relay(exchange(packets))
        self.combine(exchange(packets))  # s_i = Σ_j w_ij ψ_j
        run_distributed(self.end_round(), exchange)
        self.measure(self.sample.taken)  # x̂_i = u_iᴴ s_i

    def begin_round(self) -> None:
        """Move on to the next round: restart the nodes that have lost their state, and find those that do nothing."""
        self._move_to(self.round + 1)
        if self._exchange:
            self._begin_exchange(0)
        wiped = self._faults.wiped(self.round)
        if wiped is not None:
            self._restart(wiped)
        replaced = self._marked_in_trace(RESET)
        if replaced is not None:
            self.reset(replaced)
        self._find_down_and_idle()
        self._channel.idle = self.idle

    def adapt(self) -> dict[int, Packet]:
        """Take this round's samples, and let the rule make each node's message.

        Returns
        -------
        dict of int to Packet
            A packet for each neighbouring shard, by its number.
        """
        halted = self._marked_in_trace(HALTED)  # these send, and die before they combine
        inactive = self._inactive
        self._freeze(inactive if halted is None else either(halted[:, None], inactive))
        self.sample = self._sensors.sample(self.round, inactive)
        if self._sensors.adaptive:
            self._sensors.adaptive.observe(self.round, self.sample, self._nodes.predict(self.state["estimate"]))
        return self._send(self._rule.send(self.state, self.sample))

    def relay(self, received: Packet | None) -> dict[int, Packet]:
        """End one exchange of the round and begin the next, in which each node sends what it has just combined.

        Returns the new exchange's packet for each neighbouring shard, by that shard's number.

        Parameters
        ----------
        received : Packet or None
            The neighbouring shards' packets, joined. None if there are no such shards.
        """
        mixed = self._mix(received)
        self._begin_exchange(self._exchange + 1)
        return self._send(self._relayed(mixed))

    def combine(self, received: Packet | None) -> None:
        """Combine each node's message with those that reach it, and pass the result to the rule's `receive`.

        Parameters
        ----------
        received : Packet or None
            The neighbouring shards' packets, joined. None if there are no such shards.
        """
        mixed = self._mix(received)
        self.state = self._rule.receive(self.state, self.sample, mixed)
        if self._frozen is not None:
            self._take_state(*self._frozen, writable=None if mixed is self._message.values else mixed)

    def end_round(self) -> DistributedTask[None]:
        """Bill the round's energy. Without a radio there is nothing to do.

        It is a generator for `run_distributed`, as it may need exchanges between the shards that are not simulated.
        """
        if self._account and (transceiver := self._channel.transceiver):
            if self._account.radio.retries:
                own = transceiver.acknowledgements()
                received = yield self.wiring.pack(own)
                transceiver.bill_retries(own, received or Packet(own.messages[:0]))
            if self._account.radio.wake_seconds:
                transceiver.listen(self.round, self.exchanges, self._inactive, self._links_to_listen_on())
            self._account.end_round(self.round, self.sample.taken)

    def _freeze(self, nodes: Array | None) -> None:
        """Have this round leave the state as it is at the `nodes`, a mask. None stands for no node."""
        self._frozen = None if nodes is None else self._state_at(nodes, self.state)

    def _state_at(self, marked: Array, state: State) -> _StateAt:
        """Copy `state` at the nodes that the mask `marked` has in any trial."""
        rows = np.flatnonzero(marked.any(axis=1))
        return _StateAt(rows, marked[rows], {name: values[rows] for name, values in state.items()})

    def _mix(self, received: Packet | None) -> Array:
        """Deliver this exchange's messages, and return each node's combination of its own with those that arrive.

        `received` is the neighbouring shards' packets, joined, or None if there are no such shards. The result has the
        shape (nodes, width, trials).
        """
        own = self._message.values  # ψ_i
        remote = received or Packet(own[:0])
        arrivals = self._channel.deliver(self._exchange, own, self.sent, remote, self.state["estimate"])  # ψ_j, w_ij
        if self._channel.is_weighted_mean:
            return self._kernels.combine(own, *arrivals)  # Σ_j w_ij ψ_j, written out in kernels/plain.py
        return self._channel.combiner.combine(own, arrivals, self.state["estimate"], self._not_acting())

    def _send(self, message: Message) -> dict[int, Packet]:
        self._message = message  # a node that lies to its neighbours keeps the true message for itself
        transceiver = self._channel.transceiver
        values = self._falsified(message.values)
        self.sent = Packet(values, self.down, self._rule.bits(message, always=transceiver is not None))
        sends = None if self.idle is None else ~self.idle
        if self._channel.trigger:
            sends = self._channel.trigger.due(self.sent.messages, ~self._not_acting() & np.asarray(message.when, bool))
        if sends is not None:
            bits = bits_of(self.sent, len(self.wiring.outgoing)) * sends[self.wiring.outgoing_senders]
            self.sent = self.sent._replace(bits=bits)
        if transceiver:
            self.sent = transceiver.transmit(self.round, self.sent, self._share_of_numbers())
        return self.wiring.pack(self.sent)

    def _not_acting(self) -> Array:
        """Give the mask of the nodes that are down or idle in this exchange, of shape (nodes, trials)."""
        return silence_of(self.sent) if self.idle is None else silence_of(self.sent) | self.idle

    def _relayed(self, mixed: Array) -> Message:
        """Make the message of a further exchange: what the node has just combined."""
        return self._message._replace(values=mixed, bits=None)

    def _falsified(self, messages: Array) -> Array:
        return self._faults.alter("falsify", self.round, messages)

    def _share_of_numbers(self) -> float:
        """Give the share of a message's bits that a fault may compress."""
        return 1.0

    def _links_to_listen_on(self) -> Array | None:
        """Count the links on which each node expects frames, or give None for all."""
        return None

    def _begin_exchange(self, exchange: int) -> None:
        self._exchange = self._nodes.exchange = exchange
        self._faults.begin_exchange(exchange)

    def _marked_in_trace(self, event: int) -> Array | None:
        """Return the mask of the nodes that a replayed trace marks with `event` in this round, or None if none are.

        `event` is `HALTED` (the node sends, but dies before it combines) or `RESET` (it begins without its state).
        """
        return self._faults.traces.marked(self.round, event) if self._faults.traces else None

    def _restart(self, nodes: Array) -> None:
        """Restart the nodes in the mask `nodes` from a zero estimate, as after a simulated crash.

        What the channel has stored for them, such as their neighbours' last messages, is cleared too.
        """
        self._take_state(*self._state_at(nodes[:, None], self._rule.start(np.zeros_like(self.state["estimate"]))))
        self._channel.forget(nodes)

    def reset(self, nodes: Array) -> None:
        """Restart the nodes in the mask `nodes` from a zero estimate, as when a new process replaces one that died.

        Unlike a simulated crash, this also clears the state of their adaptive sampling.

        Parameters
        ----------
        nodes : ndarray of shape (nodes,), of bool
        """
        self._restart(nodes)
        if self._sensors.adaptive:
            self._sensors.adaptive.forget(nodes)

    def _take_state(self, rows: Array, marked: Array, other: State, writable: Array | None = None) -> None:
        """Overwrite the rule's state with that of a `_StateAt`.

        A rule may share its arrays, so they are copied first. Only `writable` is not, which the shard has just made.
        """
        self.require_state_like(other)
        if sum(np.may_share_memory(values, writable) for values in self.state.values() if writable is not None) > 1:
            writable = None
        state = {}
        for name, values in self.state.items():
            state[name] = values.astype(np.result_type(values, other[name]), order="C", copy=values is not writable)
            is_taken = np.expand_dims(marked, tuple(range(1, values.ndim - 1)))
            state[name][rows] = np.where(is_taken, other[name], values[rows])
        self.state = state

    def require_state_like(self, other: State) -> None:
        """Raise a `ProtocolError` unless the state can be saved, and has no entry that `other` lacks."""
        self._rule.require_savable(self.state, other)

    def skip_round(self) -> bool:
        """Advance by one round without sampling, sending or measuring, and return True. The true signal still moves.

        If skipping the round would change what a fault does later, do nothing and return False. A live shard uses this
        to catch up after it has fallen behind.
        """
        if not self._faults.can_skip(self.round + 1):
            return False
        self._move_to(self.round + 1)
        self._signal.move(self.round)
        return True

    def adopt_round(self, states: Sequence[tuple[Array, State]], taken: Array, bits: Array) -> None:
        """Advance by one round that a live run's actors have computed: take over their states, and measure them.

        The round's traffic is counted too. This shard must hold every node.

        Parameters
        ----------
        states : sequence of (ndarray, dict)
            Groups of nodes with their state after the round. Any other node keeps the state that it had.
        taken : ndarray of shape (nodes, trials), of bool
            Which nodes took a sample.
        bits : ndarray of shape (links, trials)
            What was sent on each link.
        """
        self.begin_round()
        self._signal.move(self.round)
        no_values = np.empty((len(self.spec.nodes), 0, self.spec.trials))
        self._channel.count(Packet(no_values, self.down, bits))
        for name, before in self.state.items():
            dtypes = {state[name].dtype for _, state in states}
            values = np.array(before, np.result_type(before, *dtypes))
            for nodes, state in states:
                values[nodes] = state[name]
            self.state[name] = values
        self.measure(taken)

    def error(self) -> float:
        """Compute the squared error of the present state, summed over the nodes and averaged over the trials."""
        mean = 0 if self.spec.signal.mean is None else self.spec.signal.mean[:, None]
        truth = self._signal.values(self.round)
        errors = abs2(self._nodes.predict(self.state["estimate"]) + mean - truth)
        return float(np.where(np.isnan(truth), 0, errors).sum()) / self.spec.trials

    def missed_links(self) -> Array:
        """Give the mask (links, trials) of the messages that did not come in some exchange of this round."""
        return self._channel.missed_in(self.round)

    def discard_traffic(self) -> None:
        """Drop the message counts of the rounds so far, which would pile up if the caller never calls `collect`."""
        self._channel.traffic.clear()

    def collect(self) -> Batch:
        """Hand over the metrics of the rounds since the last call, with their traffic."""
        batch = with_traffic(super().collect(), self._channel.traffic)
        if self._channel.mailboxes:
            batch.ages = self._channel.mailboxes.collect()
        if self._channel.transceiver:
            batch.warnings += self._channel.transceiver.rounding.warnings
        return batch

    def snapshot(self) -> Snapshot:
        """Give all the state that later rounds depend on, for a checkpoint."""
        self._rule.require_savable(self.state)
        return super().snapshot() | self._channel.snapshot() | to_snapshot("node/rule", self.spec.nodes, self.state)
