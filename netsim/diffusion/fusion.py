"""The fused implementation, which runs a burst of many rounds in one call, with the faults drawn beforehand.

It serves netsim's own ATC and CTA when nothing looks at the state between rounds, and gives the numbers of
`Shard.run_round` to within rounding. `planning/implementation.py` decides when it runs. `Fusion` allows for lost
messages on any shard, and `whole_fusion.py` for more in a shard that holds every node.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.kernels import BurstSetup, Keys, burst_for
from netsim.diffusion.messaging.channel import Channel
from netsim.diffusion.messaging.wiring import Packet, whole_bits
from netsim.diffusion.metrics.meter import Meter
from netsim.diffusion.sensing.sensors import Sensors
from netsim.diffusion.spec import ShardSpec

Exchange: TypeAlias = Callable[[dict[int, Packet]], Packet | None]
# Takes a lone node's message and its neighbours', and may give a function that exchanges them in place.
InPlace: TypeAlias = Callable[[Array, Array], Callable[[], None] | None]

MOST_DELIVERIES = 2**23  # of messages in one burst, which bounds the memory for the mask of the losses


def burst_setup(spec: ShardSpec) -> BurstSetup:
    """Gather what a fused kernel needs of `spec`."""
    signal = spec.signal
    mean = np.zeros(len(spec.nodes)) if signal.mean is None else signal.mean
    coefficients = 0 * spec.rows[0] if signal.coefficients is None else signal.coefficients
    return BurstSetup(
        rows=spec.rows,
        step=np.array(spec.step, float),
        probability=np.array(spec.probability, float),
        noise=np.array(signal.noise, float),
        mean=np.array(mean, spec.rows.dtype),
        coefficients=np.array(coefficients, spec.rows.dtype),
        clip=float(spec.clip or np.inf),
        recorded=signal.recorded,
        adapts_first=spec.rule.traits.fuses_as == "atc",
    )


class Fusion:
    """Runs a shard's rounds in a fused kernel, and keeps its sensors, channel and meter up to date.

    Parameters
    ----------
    sensors, channel, meter
        The shard's own.
    """

    def __init__(self, spec: ShardSpec, sensors: Sensors, channel: Channel, meter: Meter) -> None:
        assert spec.network is not None
        self._sensors = sensors
        self._channel = channel
        self._meter = meter
        self._wiring = spec.network.wiring
        keys = Keys(meter.keys, *sensors.keys())
        links = channel.topology.links(1)
        self._burst = burst_for(spec.threads, burst_setup(spec), links, len(self._wiring.remote), keys)
        self._own = slice(len(spec.nodes))  # the kernel holds the shard's own nodes, and then their remote neighbours
        self._remote = slice(len(spec.nodes), None)
        self._is_lone = not spec.threads  # then the kernel gives views of its own arrays
        self._message_bits = whole_bits(spec.rows)
        self._burst_rounds = self._burst.most_rounds
        if not channel.plain:
            deliveries_a_round = 1 + len(self._wiring.slots) * spec.trials
            self._burst_rounds = min(self._burst_rounds, max(1, MOST_DELIVERIES // deliveries_a_round))
        self._last_returned: Array | None = None

    def run(self, estimate: Array, rounds: range, exchange: Exchange, in_place: InPlace | None) -> Array:
        """Run some rounds, and return the estimate after them.

        Parameters
        ----------
        estimate : ndarray of shape (nodes, bandwidth, trials)
            The estimate before them. It may be overwritten.
        exchange, in_place : callable
            As for `Shard.run`.
        """
        if estimate is not self._last_returned:  # otherwise the kernel still holds it
            self._burst.write(self._own, estimate)
        exchange_messages: Callable[[], None] | None
        exchange_messages = partial(self._exchange_messages, exchange) if self._wiring.exports else None
        if exchange_messages and in_place and self._is_lone:
            exchange_messages = in_place(*map(self._burst.read, (self._own, self._remote))) or exchange_messages
        for start in range(0, len(rounds), self._burst_rounds):
            burst = rounds[start : start + self._burst_rounds]
            truths = self._sensors.truths(burst)
            missed = self._channel.draw_ahead(burst, self._message_bits, None)
            measured = self._burst.run(burst.start, truths[:, :, 0], missed, exchange_messages)
            self._meter.record_measured(measured, truths)
        self._last_returned = self._burst.read(self._own)
        return self._last_returned

    def _exchange_messages(self, exchange: Exchange) -> None:
        """Send the nodes' messages to the neighbouring shards through `exchange`, and store theirs in the fused kernel.

        The kernel calls this before each combine step.
        """
        wiring = self._wiring
        if wiring.sends_all_alike:
            packets = dict.fromkeys(wiring.exports, Packet(self._burst.read(self._own)))
        else:
            packets = {peer: Packet(self._burst.read(places)) for peer, places in wiring.exports.items()}
        received = exchange(packets)
        assert received is not None
        self._burst.write(self._remote, received.messages)
