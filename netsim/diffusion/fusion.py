"""A shard's rounds in bursts: many in one call to the kernels, with their losses drawn beforehand.

For ATC and CTA as they are shipped, when nothing looks at the state between rounds. It gives the numbers of `Shard`'s
round-by-round path, to rounding.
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

_MOST_DELIVERIES = 2**23  # of messages, in one burst


def _lms(spec: ShardSpec) -> BurstSetup:
    signal = spec.signal
    return BurstSetup(
        rows=spec.rows,
        step=np.array(spec.step, float),
        probability=np.array(spec.probability, float),
        noise=np.array(signal.noise, float),
        mean=np.array(np.zeros(len(spec.nodes)) if signal.mean is None else signal.mean, spec.rows.dtype),
        coefficients=np.array(
            0 * spec.rows[0] if signal.coefficients is None else signal.coefficients, spec.rows.dtype
        ),
        clip=float(spec.clip or np.inf),
        recorded=signal.recorded,
        adapts_first=spec.rule.traits.fuses_as == "atc",
    )


class Fusion:
    def __init__(self, spec: ShardSpec, sensors: Sensors, channel: Channel, meter: Meter) -> None:
        assert spec.network is not None
        self._sensors, self._channel, self._meter, self._wiring = sensors, channel, meter, spec.network.wiring
        keys = Keys(meter.keys, *sensors.keys())
        self._burst = burst_for(spec.threads, _lms(spec), channel.topology.links(1), len(self._wiring.remote), keys)
        self._own, self._remote = slice(len(spec.nodes)), slice(len(spec.nodes), None)
        self._bits, self._most = whole_bits(spec.rows), self._burst.most_rounds
        if not channel.plain:
            self._most = min(self._most, max(1, _MOST_DELIVERIES // (1 + len(self._wiring.slots) * spec.trials)))
        self._left: Array | None = None

    def run(self, estimate: Array, rounds: range, exchange: Exchange) -> Array:
        """The estimate after those rounds. The one before them may be overwritten."""
        if estimate is not self._left:
            self._burst.write(self._own, estimate)
        trade = partial(self._trade, exchange) if self._wiring.exports else None
        for start in range(0, len(rounds), self._most):
            some = rounds[start : start + self._most]
            truths, missed = self._sensors.truths(some), self._channel.carry_whole(some, self._bits)
            measured = self._burst.run(some.start, truths[:, :, 0], missed, trade)
            self._meter.record_measured(measured, truths)
        self._left = self._burst.read(self._own)
        return self._left

    def _trade(self, exchange: Exchange) -> None:
        wiring, burst = self._wiring, self._burst
        if wiring.sends_all_alike:
            received = exchange(dict.fromkeys(wiring.exports, Packet(burst.read(self._own))))
        else:
            received = exchange({peer: Packet(burst.read(places)) for peer, places in wiring.exports.items()})
        assert received is not None
        burst.write(self._remote, received.messages)
