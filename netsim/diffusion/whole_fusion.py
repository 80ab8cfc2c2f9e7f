"""The fused implementation for a shard that holds every node, where more can happen than the loss of messages.

It goes by the faults' hooks, so a user's fault is served as netsim's own are:

    silence, drop, delay    are called for a whole burst beforehand, as they cannot see the estimates
    falsify                 is called between the kernel's passes, on the liars' messages alone

A drifting signal is moved on beforehand too. Importing this module imports Numba.
"""

from collections.abc import Iterator

import numpy as np

from netsim.arrays import Array, abs2, either
from netsim.diffusion.clocks import Clocks
from netsim.diffusion.faults.injector import Injector
from netsim.diffusion.fusion import MOST_DELIVERIES, Exchange, InPlace, burst_setup
from netsim.diffusion.kernels.burst import CompiledBurst
from netsim.diffusion.kernels.lms import ByTrial, Keys
from netsim.diffusion.messaging.channel import Channel
from netsim.diffusion.messaging.wiring import whole_bits
from netsim.diffusion.metrics.meter import Meter
from netsim.diffusion.sensing.sensors import Sensors
from netsim.diffusion.sensing.signal import TrueSignal
from netsim.diffusion.spec import ShardSpec

_MOST_BY_TRIAL = 2**19  # rounds × nodes × trials in one burst


class WholeFusion:
    """Does as `Fusion`, also with nodes that are down or lie, with delays, with clocks and with a drift.

    The kernel holds a message for each node, and then a false one for each liar, which the liar's links carry.
    """

    def __init__(
        self,
        spec: ShardSpec,
        sensors: Sensors,
        channel: Channel,
        meter: Meter,
        faults: Injector,
        signal: TrueSignal,
        clocks: Clocks | None,
    ) -> None:
        assert spec.network is not None
        self._spec, self._sensors, self._channel, self._meter = spec, sensors, channel, meter
        self._faults, self._signal, self._clocks = faults, signal, clocks
        self._delay = spec.network.longest_delay
        nodes, liars = len(spec.nodes), faults.liars
        self._own, self._false = slice(nodes), slice(nodes, None)
        self._sent = np.arange(nodes)  # the place of the message that each node's neighbours get
        self._sent[liars] = nodes + np.arange(len(liars))
        links = channel.topology.links(1)
        links = links._replace(slots=self._sent[links.slots])
        keys = Keys(meter.keys, *sensors.keys())
        self._burst = CompiledBurst(burst_setup(spec), links, len(liars), keys, spec.threads, self._delay)
        deliveries = 1 + len(links.slots) * spec.trials
        most_rounds = self._burst.most_rounds, MOST_DELIVERIES // deliveries, _MOST_BY_TRIAL // (nodes * spec.trials)
        self._burst_rounds = max(1, min(most_rounds))
        self._last_returned: Array | None = None

    def run(self, estimate: Array, rounds: range, exchange: Exchange, in_place: InPlace | None) -> Array:
        """Do as `Fusion.run`. There is no other shard to exchange messages with."""
        history = self._channel.history
        if estimate is not self._last_returned:  # otherwise the kernel still holds it, and the messages before it
            self._burst.write(self._own, estimate)
            for age in range(1, self._delay + 1):
                assert history is not None
                sent = history.messages_of(rounds.start - age, estimate)
                self._burst.write(self._own, sent, age)
                self._burst.write(self._false, sent[self._faults.liars], age)
        for start in range(0, len(rounds), self._burst_rounds):
            self._run_burst(rounds[start : start + self._burst_rounds])
        if history:  # for a checkpoint
            for age, round_ in enumerate(rounds[::-1][: history.depth], 1):
                history.messages_of(round_, estimate)[:] = self._burst.read(self._sent, age)
        self._last_returned = self._burst.read(self._own)
        return self._last_returned

    def _run_burst(self, rounds: range) -> None:
        spec = self._spec
        truths = self._sensors.truths(rounds)
        moved, coefficients = (None, None) if spec.signal.is_known_ahead else self._move_signal(rounds)
        (down,) = self._faults.totals(("silence",), rounds, len(spec.nodes))
        idle = np.array([self._clocks.idle(round_) for round_ in rounds]) if self._clocks else None
        missed = self._channel.draw_ahead(rounds, whole_bits(spec.rows), down, idle)
        lies = self._lies(rounds).__next__ if len(self._faults.liars) else None
        by_trial = ByTrial(either(down, idle), moved, keeps_errors=bool(spec.meter.subsets))
        measured = self._burst.run(rounds.start, truths[:, :, 0], missed, lies, by_trial)
        if coefficients is not None:
            distance = abs2(measured.mean - coefficients).sum(axis=1)
            measured = measured._replace(deviation=measured.scatter + len(spec.nodes) * distance)
        self._meter.record_measured(measured, truths if moved is None else moved)

    def _move_signal(self, rounds: range) -> tuple[Array, Array]:
        """Take the signal through some rounds. Return its values and its coefficients, with the round first."""
        spec = self._spec
        values, coefficients = (np.empty((len(rounds), size, spec.trials), spec.rows.dtype) for size in spec.rows.shape)
        for place, round_ in enumerate(rounds):
            self._signal.move(round_)
            values[place], coefficients[place] = self._signal.values(round_), self._signal.coefficients(round_)
        return values, coefficients

    def _lies(self, rounds: range) -> Iterator[None]:
        """Write the liars' false messages into the kernel, for one more of the `rounds` at each step."""
        for round_ in rounds:
            self._burst.write(self._false, self._faults.falsified(round_, self._burst.read(self._faults.liars)))
            yield
