"""What becomes of messages on their way into a shard's nodes."""

from functools import reduce

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.combinations.combiner import Combiner
from netsim.diffusion.combinations.weighted import WeightedMean
from netsim.diffusion.faults.injector import Injector
from netsim.diffusion.kernels.draws import Draws
from netsim.diffusion.messaging.history import History, last_received
from netsim.diffusion.messaging.topology import Topology
from netsim.diffusion.messaging.traffic import DeliveryMask, Traffic
from netsim.diffusion.messaging.trigger import Trigger
from netsim.diffusion.messaging.wiring import Packet, silence_of, whole_bits
from netsim.diffusion.rules.base import Nodes
from netsim.diffusion.snapshot import Snapshot
from netsim.diffusion.spec import NetworkSpec


class Channel:
    def __init__(self, spec: NetworkSpec, nodes: Nodes, seed: int, faults: Injector) -> None:
        kernels, trials, self._wiring = nodes.kernels, nodes.step.shape[1], spec.wiring
        self._nodes, self._kernels, self._faults = nodes, kernels, faults
        self.topology = Topology(spec, seed, trials, kernels)
        self.traffic = Traffic(Draws(seed, "lost", spec.wiring.links, trials, kernels), kernels)
        self.trigger = None if spec.trigger is None else Trigger(spec.trigger, spec.wiring)
        self._received = last_received(spec.wiring) if spec.reuse_last else None
        self._history = History(spec) if spec.longest_delay else None
        self.combiner = Combiner(spec.combination, spec.wiring, nodes)
        parts = (self.traffic, self.trigger and self.trigger.sent, self._received, self._history, self.combiner)
        self._parts = [part for part in parts if part]
        self._none = np.zeros((len(spec.wiring.slots), trials), bool)
        self._linear = type(spec.combination) is WeightedMean
        remembers = self._history or self.trigger or self._received
        self.plain = self._linear and self.topology.steady and not (remembers or faults.touches_links)

    def mix(self, exchange: int, own: Array, local: Packet, remote: Packet, estimate: Array) -> Array:
        """Each node's combination. `own` is what the nodes computed, and `local` what they sent."""
        round_ = self._nodes.round
        if self.plain and local.silent is remote.silent is local.bits is remote.bits is None:
            self.traffic.count_all(round_, whole_bits(own))
            return self._kernels.combine(own, local.messages, remote.messages, self.topology.graphs[0], None)

        links, near, far = self.topology.links(round_), local.messages, remote.messages
        closed = self._closed(round_)
        late, missed = self._carry(exchange, local, remote, closed)
        if late is not None or self._received or self._faults.alters_arrivals(round_):  # each link has its own message
            messages = np.concatenate([near, far])[links.slots] if late is None else late
            messages = self._faults.falsify_each(round_, own, messages, missed)
            messages = self._faults.alter("distort", round_, messages)
            if self._received:
                self._received.keep(messages, ~missed)
                messages, heard = self._received.recall(messages)
                missed = ~heard | closed | silence_of(local)[self._wiring.receivers]
            links, near, far = links._replace(slots=np.arange(len(messages))), messages[:0], messages
        if self._linear:
            return self._kernels.combine(own, near, far, links, missed if missed.any() else None)
        return self.combiner.combine(own, near, far, links, missed, estimate, silence_of(local))

    def count(self, sent: Packet) -> None:
        """Only the traffic of a round, for a shard that holds every node."""
        self._carry(0, sent, Packet(sent.messages[:0]), self._closed(self._nodes.round))

    def _closed(self, round_: int) -> Array:
        return self._none if self.topology.steady else self.topology.absent(round_)

    def carry_whole(self, rounds: range, bits: int) -> Array | None:
        """Counts rounds in which every node sends a whole message, and nothing but loss can happen to it.

        Returns the links that deliver nothing, as (rounds, links, trials), unless none can fail.
        """
        if self.plain or not self._none.size:
            self.traffic.count_stretch(rounds, bits)
            return None
        missed = np.empty((len(rounds), *self._none.shape), bool)
        for round_, slot in zip(rounds, missed, strict=True):
            closed = self._closed(round_)
            failed = self._any(self._faults.total("drop", round_, len(closed), bool))
            delivery = DeliveryMask(
                closed, failed if closed is self._none else failed & ~closed, self._any(failed, closed)
            )
            self.traffic.count(round_, 0, delivery, bits)
            slot[:] = delivery.missed
        return missed

    def _carry(self, exchange: int, local: Packet, remote: Packet, closed: Array) -> tuple[Array | None, Array]:
        """Counts the traffic. Returns each link's message if some are old ones, and the links that deliver nothing."""
        round_, wiring, messages = self._nodes.round, self._wiring, None
        bits: Array | int = whole_bits(local.messages)
        sender_down = receiver_down = withheld = self._none
        if local.silent is not None or remote.silent is not None:
            sender_down = _silence(local, remote)[wiring.slots]
            receiver_down = silence_of(local)[wiring.receivers]
        if local.bits is not None or remote.bits is not None:
            bits = wiring.arriving_bits(local, remote)
            withheld = bits == 0
        unsent = self._any(closed, sender_down, withheld)

        lag, astray = self._faults.total("delay", round_, len(closed), np.int64) if self._history else None, None
        if self._faults.traces:
            lag, astray = self._faults.traces.carry(round_, lag)
        if self._history:
            everyone = np.concatenate([local.messages, remote.messages])
            self._history.remember(round_, exchange, everyone, _silence(local, remote), withheld)
            if lag is not None:
                messages, sender_down, withheld = self._history.recall(lag)

        dropped = self._faults.total("drop", round_, len(closed), bool)
        failed = self._any(sender_down, receiver_down, dropped, astray)
        missed = self._any(failed, closed, withheld)
        lost = failed if unsent is self._none else failed & ~unsent
        self.traffic.count(round_, exchange, DeliveryMask(unsent, lost, missed), bits)
        return messages, missed

    def _any(self, *masks: Array | None) -> Array:
        return reduce(
            np.logical_or, [mask for mask in masks if mask is not None and mask is not self._none] or [self._none]
        )

    def forget(self, wiped: Array) -> None:
        """For nodes that have lost their state."""
        self.combiner.forget(wiped)
        if self.trigger:
            self.trigger.sent.forget(wiped)
        if self._received:
            self._received.forget(wiped[self._wiring.receivers])

    def snapshot(self) -> Snapshot:
        return {name: rows for part in self._parts for name, rows in part.snapshot().items()}

    def restore(self, snapshot: Snapshot) -> None:
        for part in self._parts:
            part.restore(snapshot)


def _silence(local: Packet, remote: Packet) -> Array:
    return np.concatenate([silence_of(local), silence_of(remote)])
