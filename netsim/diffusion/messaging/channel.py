"""Delivers the messages to a shard's nodes, under the faults of the links."""

from typing import NamedTuple

import numpy as np

from netsim.arrays import Array, either
from netsim.diffusion.clocks import ClockSpec
from netsim.diffusion.combinations.by_cluster import ClusterCombiner
from netsim.diffusion.combinations.combiner import Combiner
from netsim.diffusion.combinations.weighted import WeightedMean
from netsim.diffusion.faults.injector import Injector
from netsim.diffusion.kernels.draws import Draws
from netsim.diffusion.kernels.lms import NO_MESSAGE
from netsim.diffusion.messaging.history import History, last_received
from netsim.diffusion.messaging.mailboxes import Mailboxes
from netsim.diffusion.messaging.topology import Topology
from netsim.diffusion.messaging.traffic import DeliveryMask, Traffic
from netsim.diffusion.messaging.trigger import Trigger
from netsim.diffusion.messaging.wiring import Arrivals, Packet, silence_of, whole_bits
from netsim.diffusion.radio.energy import EnergyAccount
from netsim.diffusion.radio.transceiver import Transceiver
from netsim.diffusion.rules.base import Nodes
from netsim.diffusion.rules.multi_hop import Inbox, keeping_gaps
from netsim.diffusion.snapshot import Snapshot
from netsim.diffusion.spec import NetworkSpec


class _LossAndDelay(NamedTuple):
    """Which of one exchange's messages into a shard are lost, and which are late."""

    missed: Array  # (links, trials): the links that deliver nothing
    delayed: Array | None  # (links, width, trials): what each link delivers. None if all are this exchange's own
    lag: Array | None  # (links, trials): the age of those, in rounds


class Channel:
    """Delivers the messages on the links into a shard's nodes, applies the links' faults, and counts the traffic.

    Parameters
    ----------
    nodes : Nodes
        The shard's nodes. The present round is read from it.
    account : EnergyAccount or None
        What the nodes' radios are billed to. None without a radio.
    clocks : ClockSpec, optional
        With them, a message that the faults let through then travels, and waits for its receiver.

    Attributes
    ----------
    plain : bool
        Whether the links are ideal and fixed, no message is stored, and the combination is the weighted mean.
    is_weighted_mean : bool
        Whether the combination is the weighted mean. Any other is run by `combiner`.
    history : History or None
        The recent messages, if any can be delayed.
    mailboxes : Mailboxes or None
        With clocks.
    idle : ndarray of bool, of shape (nodes, trials), or None
        With clocks: the nodes that do not act in this round. The shard sets it.
    """

    def __init__(
        self,
        spec: NetworkSpec,
        nodes: Nodes,
        seed: int,
        faults: Injector,
        account: EnergyAccount | None,
        clocks: ClockSpec | None = None,
    ) -> None:
        kernels = nodes.kernels
        trials = nodes.step.shape[1]
        self._wiring = spec.wiring
        self._nodes = nodes
        self._faults = faults
        self.topology = Topology(spec, seed, trials, kernels, nodes.first_trial)
        self.transceiver = Transceiver(account, spec.wiring, self.topology, faults) if account else None
        self.traffic = Traffic(Draws(seed, "lost", spec.wiring.links, trials, kernels, nodes.first_trial), kernels)
        self.trigger = None if spec.trigger is None else Trigger(spec.trigger, spec.wiring)
        self._last_received = last_received(spec.wiring) if spec.reuse_last else None
        self.history = History(spec, nodes.kernels) if spec.longest_delay else None
        self.mailboxes = Mailboxes(clocks, spec, nodes, seed) if clocks else None
        self.idle: Array | None = None
        combining = spec.combination, spec.wiring, nodes
        self.combiner = ClusterCombiner(*combining, spec.coupling) if spec.coupling else Combiner(*combining)
        last_sent = self.trigger.sent if self.trigger else None
        parts = (self.traffic, last_sent, self._last_received, self.history, self.mailboxes, self.combiner)
        self._stateful_parts = [part for part in parts if part]
        # The all-false mask. It is recognised by identity, which saves array operations in most rounds.
        self._no_links = np.zeros((len(spec.wiring.slots), trials), bool)
        self._missed: tuple[int, list[Array]] = 0, []  # a round, and the mask of each of its exchanges
        self.is_weighted_mean = type(spec.combination) is WeightedMean
        stores_messages = bool(self.history or self.mailboxes or self.trigger or self._last_received)
        self.plain = self.is_weighted_mean and self.topology.steady and not (stores_messages or faults.touches_links)

    def deliver(self, exchange: int, own: Array, local: Packet, remote: Packet, estimate: Array) -> Arrivals:
        """Carry one exchange's messages over the links, where they may be lost, delayed or altered.

        Parameters
        ----------
        exchange : int
            The exchange within the round, from 0.
        own : ndarray of shape (nodes, width, trials)
            ψ_i, as each node computed it.
        local : Packet
            What the shard's nodes sent. It differs from `own` at a node that lies.
        remote : Packet
            What the neighbouring shards sent.
        estimate : ndarray of shape (nodes, bandwidth, trials)
            s_i from before this round, which an attack may see.
        """
        round_ = self._nodes.round
        if self.plain and local.silent is None and remote.silent is None and local.bits is None and remote.bits is None:
            self.traffic.count_all(round_, whole_bits(own))
            return Arrivals(local.messages, remote.messages, self.topology.graphs[0], None)

        links = self.topology.links(round_)
        local_messages = local.messages
        remote_messages = remote.messages
        absent = self._absent(round_)
        missed, delayed, _ = self._lose_or_delay(exchange, local, remote, absent)
        if delayed is not None or self._last_received or self._faults.alters_arrivals(round_):
            # One sender's links may now deliver different messages, so each link counts as a remote sender of its own.
            messages = np.concatenate([local_messages, remote_messages])[links.slots] if delayed is None else delayed
            messages = self._faults.falsify_each(round_, own, messages, missed, estimate)
            messages = self._faults.alter("distort", round_, messages)
            if self._last_received:
                self._last_received.keep(messages, ~missed)
                messages, ever_received = self._last_received.recall(messages)
                missed = ~ever_received | absent | silence_of(local)[self._wiring.receivers]
            links = links._replace(slots=np.arange(len(messages)))
            local_messages = messages[:0]
            remote_messages = messages
        return Arrivals(local_messages, remote_messages, links, missed if missed.any() else None)

    def deliver_each(self, exchange: int, own: Array, local: Packet, remote: Packet, estimate: Array) -> Inbox:
        """Do as `deliver` does, but give each link's message by itself, for a `MultiHopRule`."""
        round_ = self._nodes.round
        missed, messages, lag = self._lose_or_delay(exchange, local, remote, self._absent(round_))
        rows = each_link = np.arange(len(missed))
        if messages is None:
            rows = self._wiring.slots
            messages = np.concatenate([local.messages, remote.messages]) if len(remote.messages) else local.messages

        def alter(filled: Array) -> Array:
            falsified = self._faults.falsify_each(round_, np.where(np.isnan(own), 0, own), filled, missed, estimate)
            return self._faults.alter("distort", round_, falsified)

        if self._faults.alters_arrivals(round_):
            messages, rows = keeping_gaps(alter, messages[rows]), each_link
        return Inbox(messages, rows, ~missed, lag)

    def count(self, sent: Packet) -> None:
        """Count the messages sent and lost in this round, if the nodes sent `sent`, without combining anything.

        The shard must hold every node. This serves to measure a live run, whose actors have done the combining.
        """
        self._lose_or_delay(0, sent, Packet(sent.messages[:0]), self._absent(self._nodes.round))

    def _absent(self, round_: int) -> Array:
        """Return the mask of the links that do not exist in this round, of shape (links, trials)."""
        return self._no_links if self.topology.steady else self.topology.absent(round_)

    def _switched_off(self, round_: int) -> Array | None:
        """Return the mask (links, 1) of the links that this round's graph lacks, or None if there is only one graph."""
        return None if len(self.topology.graphs) == 1 else (self.topology.links(round_).weights == 0)[:, None]

    def draw_ahead(self, rounds: range, bits: int, down: Array | None, idle: Array | None = None) -> Array | None:
        """Do as `_lose_or_delay` for a burst of rounds, in which every node that acts sends a whole message.

        Parameters
        ----------
        bits : int
            The size of one message.
        down, idle : ndarray of bool, of shape (rounds, nodes, trials), or None
            The nodes that are down, and with clocks those that do not act. With either, or with a delay, the shard must
            hold every node. Clocks do not go with a fault that delays.

        Returns
        -------
        ndarray of shape (rounds, links, trials), or None
            The mask of the links that deliver nothing, or None if no link can fail. With a `history`, it is the age of
            each link's message instead, or `NO_MESSAGE`.
        """
        wiring, count = self._wiring, len(self._no_links)
        if (self.plain and down is None) or not count:
            self.traffic.count_stretch(rounds, bits)
            return None
        absent = None if self.topology.steady else np.array([self.topology.absent(round_) for round_ in rounds])
        sender_down, receiver_down = (
            None if down is None else down.take(ends, axis=1) for ends in (wiring.slots, wiring.receivers)
        )
        dropped, lag = self._faults.totals(("drop", "delay"), rounds, count)
        withheld = either(absent, None if idle is None else idle.take(wiring.slots, axis=1))
        unsent = either(withheld, sender_down)
        if self.history and not self.mailboxes:
            lag = np.zeros((len(rounds), *self._no_links.shape), np.int8) if lag is None else lag
            sender_down = self.history.silent_when_sent(rounds, down, lag)
        failed = either(sender_down, receiver_down, dropped)
        missed = either(failed, withheld)
        lost = failed if unsent is None or failed is None else failed & ~unsent
        missed = np.zeros((len(rounds), *self._no_links.shape), bool) if missed is None else missed
        self.traffic.count_burst(rounds, unsent, lost, missed, bits)
        if self.mailboxes and idle is not None:
            ages = missed.view(np.int8)  # each round's ages take the place of its mask
            for place, round_ in enumerate(rounds):
                now = missed[place], None, idle[place], None if receiver_down is None else receiver_down[place]
                _mark_missed(*self.mailboxes.exchange(round_, 0, *now), out=ages[place])
            return ages if self.history else ages > 0
        return missed if lag is None or not self.history else _mark_missed(missed, lag, out=lag)

    def _lose_or_delay(self, exchange: int, local: Packet, remote: Packet, absent: Array) -> _LossAndDelay:
        """Decide which messages of an exchange are lost or late, and count the traffic."""
        round_ = self._nodes.round
        wiring = self._wiring
        delayed = None
        bits: Array | int = whole_bits(local.messages)
        sender_down = receiver_down = withheld = self._no_links
        if local.silent is not None or remote.silent is not None:
            sender_down = _silence(local, remote)[wiring.slots]
            receiver_down = silence_of(local)[wiring.receivers]
        if local.bits is not None or remote.bits is not None:
            bits = wiring.arriving_bits(local, remote)
            withheld = bits == 0
        unsent = self._union(absent, sender_down, withheld)

        never_left = withheld
        if self.transceiver:  # the frames are lost as they are sent, also those of a message that would arrive later
            dropped: Array | None = self.transceiver.receive(round_, np.asarray(bits), unsent, receiver_down)
            never_left = self._union(withheld, dropped)
        else:
            dropped = self._faults.total("drop", round_, len(absent), bool)

        lag = self._faults.total("delay", round_, len(absent), np.int64) if self.history else None
        lost_in_trace = None
        if self._faults.traces:
            lag, lost_in_trace = self._faults.traces.carry(round_, lag)
        if self.history:
            all_messages = np.concatenate([local.messages, remote.messages])
            self.history.remember(round_, exchange, all_messages, _silence(local, remote), never_left)
            if lag is not None:
                delayed, sender_down, withheld = self.history.recall(lag)

        # Here a message is lost: a fault drops it, one end of its link is down, or a replayed trace lacks it.
        failed = self._union(sender_down, receiver_down, dropped, lost_in_trace)
        if self.transceiver and delayed is not None:  # `withheld` has the frames that were dropped when these were sent
            missed = self._union(sender_down, receiver_down, lost_in_trace, absent, withheld)
        else:
            missed = self._union(failed, absent, withheld)
        lost = failed if unsent is self._no_links else failed & ~unsent
        self.traffic.count(round_, exchange, DeliveryMask(unsent, lost, missed), bits)
        if self.mailboxes and self.idle is not None:
            unusable = either(None if receiver_down is self._no_links else receiver_down, self._switched_off(round_))
            missed, lag = self.mailboxes.exchange(round_, exchange, missed, lag, self.idle, unusable)
            delayed = self.history.messages_at(lag) if self.history else None
        self._missed = round_, [*self._missed[1], missed] if self._missed[0] == round_ else [missed]
        return _LossAndDelay(missed, delayed, None if delayed is None else lag)

    def missed_in(self, round_: int) -> Array:
        """Give the mask of the links of this round's graph that delivered nothing in one of its exchanges."""
        missed = self._union(*self._missed[1]) if self._missed[0] == round_ else self._no_links
        return missed if (switched_off := self._switched_off(round_)) is None else missed & ~switched_off

    def _union(self, *masks: Array | None) -> Array:
        """Return the logical OR of `masks`, each None or of shape (links, trials).

        None and the shared all-false mask `_no_links` are skipped. If no mask is left, `_no_links` itself is returned.
        """
        union = either(*(mask for mask in masks if mask is not self._no_links))
        return self._no_links if union is None else union

    def forget(self, wiped: Array) -> None:
        """Clear what is stored for the nodes in the mask `wiped`, which have lost their state."""
        self.combiner.forget(wiped)
        if self.trigger:
            self.trigger.sent.forget(wiped)
        if self.mailboxes:
            self.mailboxes.forget(wiped)
        if self._last_received:
            self._last_received.forget(wiped[self._wiring.receivers])

    def snapshot(self) -> Snapshot:
        """Return the channel's state for a checkpoint."""
        return {name: rows for part in self._stateful_parts for name, rows in part.snapshot().items()}

    def restore(self, snapshot: Snapshot) -> None:
        """Take the channel's state from a checkpoint."""
        for part in self._stateful_parts:
            part.restore(snapshot)


def _mark_missed(missed: Array, age: Array, out: Array) -> Array:
    """Write `age` into `out`, with `NO_MESSAGE` where the mask `missed` is true, and return that."""
    return np.asarray(np.maximum(age, missed.view(np.int8) * np.int8(NO_MESSAGE), out=out))


def _silence(local: Packet, remote: Packet) -> Array:
    """Return the mask of the senders that are down: the shard's own nodes, and then the remote ones."""
    return np.concatenate([silence_of(local), silence_of(remote)])
