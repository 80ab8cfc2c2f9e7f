"""The energy and the lifetime to expect, for a rule whose traffic can be foreseen."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.compatibility import Effect, Feature, Known
from netsim.diffusion.contract import guarded
from netsim.diffusion.faults.base import FOREVER, FaultSpec, uses
from netsim.diffusion.faults.moments import Moments
from netsim.diffusion.radio.energy import EMPTY_AT
from netsim.diffusion.radio.spec import RadioSpec
from netsim.diffusion.rules.forwarding import sample_bits
from netsim.planning.inputs.setup import Setup
from netsim.planning.multi_hop import Paths, links_may_fail
from netsim.planning.predicting.system import message_bits
from netsim.theory import NoTheory
from netsim.theory.base import require_theory

_MOST_WORK = 2e8  # links × the rounds in which a battery runs out, or sensors² × nodes


class PredictedEnergy(NamedTuple):
    """What a run is expected to cost.

    Attributes
    ----------
    by_node : ndarray of shape (nodes,), or None
        The joules over the run. None if the traffic cannot be foreseen once batteries are empty.
    lifetime : int or None
        The round in which the first battery is empty, which may be after the run. None if none ever is.
    airtime : float
        The seconds that the busiest node sends, receives and listens in the first round.
    first_empty : int or None
        The node whose battery runs out first.
    """

    by_node: Array | None
    lifetime: int | None
    airtime: float
    first_empty: int | None


@dataclass(frozen=True)
class TrafficModel:
    """What the nodes send and sample in a round, on average, while they are up.

    Attributes
    ----------
    sources, targets : ndarray of int, of shape (links,)
    chosen : ndarray of shape (graphs, links)
        The probability that the sender uses each link, in each of the graphs that take turns.
    one_link : bool
        Whether a sender uses only one of its links at a time.
    on_air : ndarray of shape (nodes,)
        The bytes that each node puts on a link that it uses, over all the exchanges of a round.
    samples : ndarray of shape (nodes,)
    listening : ndarray of shape (nodes,)
        How often each node wakes to listen in a round, if all its links are available.
    """

    radio: RadioSpec
    sources: Array
    targets: Array
    chosen: Array
    one_link: bool
    availability: float
    on_air: Array
    samples: Array
    listening: Array

    def wakes_a_round(self, awake: Array) -> Array:
        """Compute how often each node is expected to wake in a round, if it is up with the probability `awake`."""
        return np.asarray(self.listening * self.availability * awake)

    def bytes_a_round(self, awake: Array, dropped: Array | float) -> tuple[Array, Array]:
        """Compute the bytes that each node is expected to send in a round, and those that it is expected to receive.

        Parameters
        ----------
        awake : ndarray of shape (nodes,)
            The probability that each node is up.
        dropped : float or ndarray of shape (links,)
            The probability that a frame is lost.
        """
        nodes = len(awake)
        retries = self.radio.retries
        used = self.availability * self.chosen
        first_attempt = used.mean(axis=0) * (awake * self.on_air)[self.sources]
        attempts = sum(dropped**retry for retry in range(retries + 1))
        listening = awake[self.targets]
        received = np.bincount(self.targets, first_attempt * attempts * listening, nodes)
        if self.radio.broadcast and not self.one_link:
            degrees = np.array([np.bincount(self.sources, graph, nodes) for graph in self.chosen])
            return awake * self.on_air * (1 - (1 - self.availability) ** degrees).mean(axis=0), received
        attempts = listening * attempts + (1 - listening) * (retries + 1)  # a node that is down acknowledges nothing
        return np.bincount(self.sources, first_attempt * attempts, nodes), received

    def joules_a_round(self, awake: Array, dropped: Array | float = 0.0) -> Array:
        """Compute each node's expected energy in a round. The parameters are those of `bytes_a_round`."""
        return self.radio.joules(
            *self.bytes_a_round(awake, dropped), self.samples * awake, 1, self.wakes_a_round(awake)
        )


def _is_uneven_delay(spec: FaultSpec) -> bool:
    """Tell whether a fault delays messages at random or on some links only, which changes the samples' ways."""
    if not spec.fault.longest_delay:
        return False
    with guarded():
        moments = spec.moments()
    return isinstance(moments, str) or not spec.links.all() or bool(np.ptp(moments.delay))


def traffic_model(setup: Setup, probability: Array, paths: Paths | None) -> TrafficModel:
    """Describe the traffic of a scenario with a radio.

    Parameters
    ----------
    probability : ndarray of shape (nodes,)
        Each node's chance of sampling.
    paths : Paths or None
        For a rule that forwards samples.

    Raises
    ------
    NoTheory
        If the traffic cannot be foreseen. The message says why.
    """
    network, radio = setup.network, setup.radio
    assert network is not None and radio is not None
    scenario = setup.scenario
    algorithm = scenario.algorithm
    bits = message_bits(setup)
    of_paths: Known = {
        Feature.LINKS_MAY_FAIL: paths and links_may_fail(setup),
        Feature.UNEVEN_DELAY: paths and any(map(_is_uneven_delay, setup.faults)),
    }
    require_theory(setup.features | of_paths, Effect.NO_PREDICTED_ENERGY)
    nodes = len(probability)
    samples = probability
    if setup.recording:
        readings = setup.recording.values[: -(-setup.rounds // setup.signal.spec.hold)]
        samples = probability * (~np.isnan(readings)).mean(axis=0)
    changes = len(network.weights) > 1 or network.availability < 1  # a fixed link is used even if its weight is 0
    chosen = np.array(network.weights != 0, float) if changes else np.ones_like(network.weights)
    expected = chosen.mean(axis=0)  # a receiver does not know which partner a sender will draw
    if algorithm.traits.one_partner_a_round:
        chosen /= np.bincount(network.sources, minlength=nodes)[network.sources]
    if paths is None:
        on_air = np.full(nodes, float(algorithm.exchanges * radio.bytes_on_air(bits or 0)))
    else:
        on_air = _forwarded_bytes(setup, paths, samples[probability > 0])
        if paths.parents is not None:
            chosen *= paths.parents[network.sources] == network.targets
            expected = paths.parents[network.sources] == network.targets
    one_link = algorithm.traits.one_partner_a_round
    listening = algorithm.exchanges * np.bincount(network.targets, expected, nodes)
    return TrafficModel(
        radio, network.sources, network.targets, chosen, one_link, network.availability, on_air, samples, listening
    )


def _forwarded_bytes(setup: Setup, paths: Paths, reporting: Array) -> Array:
    """Compute the mean bytes on the air in which each node forwards a round's samples.

    `reporting` is each sensor's chance to have a sample. Samples that leave a node in the same exchange share frames.
    """
    radio = setup.radio
    assert radio is not None
    exchanges = setup.scenario.algorithm.exchanges
    sensors, nodes = paths.hops.shape
    if sensors**2 * nodes > _MOST_WORK:
        raise NoTheory("there are too many sensors")
    # The distribution of the number of samples in each node's message of each exchange.
    counts = np.zeros((nodes, min(exchanges, paths.longest + 1), sensors + 1))
    counts[:, :, 0] = 1
    for hops, chance in zip(paths.hops, reporting, strict=True):
        carriers = np.flatnonzero(hops < paths.horizon * exchanges)
        message = (carriers, hops[carriers].astype(int) % exchanges)
        counts[message] = (1 - chance) * counts[message] + chance * np.roll(counts[message], 1, axis=1)
    one_sample = sample_bits(radio.number_bits, np.iscomplexobj(setup.signal.spec.readings))
    return np.asarray((counts @ radio.bytes_on_air(one_sample * np.arange(sensors + 1))).sum(axis=1))


def _costly_faults(setup: Setup) -> list[tuple[FaultSpec, Moments]]:
    """List the faults that change the energy, with their moments. Raises `NoTheory` if one has none."""
    assert setup.radio is not None
    hooks = ("silence", "drop") if setup.radio.retries else ("silence",)
    faults = []
    for spec in setup.faults:
        if uses(spec.fault, *hooks):
            with guarded():
                moments = spec.moments()
            if isinstance(moments, str):
                raise NoTheory(moments)
            faults.append((spec, moments))
    return faults


def awake_and_dropped(model: TrafficModel, faults: list[tuple[FaultSpec, Moments]]) -> tuple[Array, Array]:
    """Give each node's chance to be up, and each link's to lose a frame, while all of `faults` act."""
    awake = np.ones(len(model.samples))
    delivered = np.ones(len(model.sources))
    for spec, moments in faults:
        awake *= 1 - moments.silence * spec.nodes
        delivered *= 1 - moments.drop * spec.links
    return awake, 1 - delivered


def predict_energy(setup: Setup, probability: Array, paths: Paths | None) -> PredictedEnergy:
    """Follow each node's expected energy through the run, and on to the first empty battery.

    Where the traffic is random, the first of many batteries tends to run out a little before this says. The parameters
    and the error are those of `traffic_model`.
    """
    model = traffic_model(setup, probability, paths)
    faults = _costly_faults(setup)
    battery = model.radio.battery
    edges = {1, setup.rounds + 1, FOREVER, *(edge for spec, _ in faults for edge in (spec.first, spec.last + 1))}
    used = np.zeros(len(battery))
    alive = np.ones(len(battery), bool)
    by_node: Array | None = None
    lifetime = first_empty = None
    airtime = work = 0.0
    for start, stop in pairwise(sorted(edge for edge in edges if edge <= FOREVER)):
        awake, dropped = awake_and_dropped(model, [each for each in faults if each[0].first <= start <= each[0].last])
        if start == 1:
            on_air = np.add(*model.bytes_a_round(awake, dropped)) * 8 / model.radio.bit_rate
            airtime = float((on_air + model.radio.wake_seconds * model.wakes_a_round(awake)).max())
        done = start - 1
        while done < stop - 1:  # from one empty battery to the next
            if lifetime and (done >= setup.rounds or paths or work > _MOST_WORK):
                return PredictedEnergy(by_node, lifetime, airtime, first_empty)
            rate = model.joules_a_round(awake * alive, dropped) * alive
            with np.errstate(divide="ignore", invalid="ignore"):
                rounds_left = np.where(alive & (rate > 0), (EMPTY_AT * battery - used) / rate, np.inf)
            rounds = min(stop - 1 - done, max(1, math.ceil(min(rounds_left.min(), FOREVER))))
            used = np.minimum(used + rounds * rate, battery)
            done += rounds
            work += len(model.sources) + 1e4
            if (rounds_left <= rounds).any():
                alive &= rounds_left > rounds
                if lifetime is None:
                    lifetime, first_empty = done, int(rounds_left.argmin())
            if done == setup.rounds:
                by_node = used
    return PredictedEnergy(by_node, lifetime, airtime, first_empty)
