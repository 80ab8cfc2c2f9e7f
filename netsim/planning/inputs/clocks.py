"""The clocks that a scenario describes, for each node and link."""

from dataclasses import dataclass

import numpy as np

from netsim import limits
from netsim.arrays import Array
from netsim.compatibility import Feature, Known, require_compatible
from netsim.diffusion.clocks import ROUNDING, ClockSpec, whole_rounds
from netsim.diffusion.faults.base import FaultSpec
from netsim.errors import InputError
from netsim.planning.inputs.graphs import Network
from netsim.planning.inputs.link_values import listed_links, on_links, unlisted_warning
from netsim.planning.inputs.values import NodeValueReader
from netsim.scenario import Scenario
from netsim.scenario.features import features_of
from netsim.scenario.fields import LinkValues


@dataclass(frozen=True)
class PlacedClocks:
    """A scenario's `[clocks]`. All times are in seconds.

    Attributes
    ----------
    period, jitter : ndarray of shape (nodes,)
    least_latency, most_latency : ndarray of shape (links,)
        They are equal where the latency is fixed. A centralised rule has no links.
    """

    resolution: float
    period: Array
    jitter: Array
    least_latency: Array
    most_latency: Array
    wait: bool

    @property
    def period_in_rounds(self) -> Array:
        """Each node's period in rounds, which is whole where it is so but for rounding."""
        rounds = self.period / self.resolution
        return np.where(np.abs(rounds - rounds.round()) <= ROUNDING * rounds, rounds.round(), rounds)

    @property
    def latency_in_rounds(self) -> tuple[Array, Array]:
        """The fewest and the most rounds after which each link's messages arrive."""
        return whole_rounds(self.least_latency / self.resolution), whole_rounds(self.most_latency / self.resolution)

    @property
    def is_random(self) -> bool:
        """Whether the trials have different times."""
        return bool(self.jitter.any() or (self.least_latency < self.most_latency).any())

    def spec(self, network: Network | None, may_miss: bool) -> ClockSpec | None:
        """Describe the clocks to a shard, or give None if its rounds are as they are without them.

        Parameters
        ----------
        may_miss : bool
            Whether a node that acts may get no message through to a neighbour, for any reason.
        """
        if not any(clock_features(self).values()):
            return None
        period, oldest = self.period_in_rounds, 0.0
        if network:
            # A message waits until its receiver acts, unless its sender's next one surely replaces it before.
            longest_interval = np.ceil(period * (1 + self.jitter))
            waiting = longest_interval[network.targets]
            if not may_miss:
                waiting = np.minimum(waiting, longest_interval[network.sources])
            oldest = (self.latency_in_rounds[1] + waiting - 1).max(initial=0)
        limits.require_within(
            oldest, limits.MESSAGE_AGE, "clocks: the rounds of clocks.resolution that a message may last"
        )
        least, most = self.least_latency / self.resolution, self.most_latency / self.resolution
        return ClockSpec(period, self.jitter, least, most, int(oldest))


def clock_spec_of(
    scenario: Scenario, clocks: PlacedClocks | None, network: Network | None, faults: list[FaultSpec]
) -> ClockSpec | None:
    """Give `PlacedClocks.spec`, allowing for all that can keep a scenario's messages from arriving."""
    algorithm = scenario.algorithm
    may_withhold = algorithm.trigger is not None or algorithm.traits.one_partner_a_round or not algorithm.is_shipped
    links_change = network is not None and (len(network.weights) > 1 or network.availability < 1)
    may_miss = bool(faults or scenario.radio or may_withhold or links_change)
    return clocks.spec(network, may_miss) if clocks else None


def clock_features(clocks: PlacedClocks | None) -> Known:
    """Say which features of the table of combinations the `clocks` have. Nodes that wait have none."""
    if clocks is None or clocks.wait:
        return dict.fromkeys((Feature.OWN_CLOCKS, Feature.LATENCY, Feature.RANDOM_LATENCY), False)
    fewest, most = clocks.latency_in_rounds
    return {
        Feature.OWN_CLOCKS: bool(clocks.jitter.any() or (clocks.period_in_rounds > 1).any()),
        Feature.LATENCY: bool(most.any()),
        Feature.RANDOM_LATENCY: bool((fewest < most).any()),
    }


def _latency_by_link(value: LinkValues, network: Network, reader: NodeValueReader) -> Array:
    key = "clocks.latency"
    if (rows := listed_links(value, key, reader)) is None:
        return np.asarray(reader.within(value, key)[network.sources])
    latency = on_links(rows, network, reader)
    if negative := next((row for row in rows if row.value < 0), None):
        raise InputError(f"{negative.place}: the latency is {negative.value:g}, but it must be 0 or more.")
    reader.notes.extend(unlisted_warning(network, np.isnan(latency), key, "they have no latency"))
    return np.nan_to_num(latency)


def _periods(scenario: Scenario, resolution: float, reader: NodeValueReader) -> Array:
    assert scenario.clocks is not None
    given = scenario.clocks.period
    period = reader.within(resolution if given is None else given, "clocks.period")
    shortest = min(period.min(), *getattr(given, "uniform", None) or [np.inf])
    if shortest < resolution * (1 - ROUNDING):
        where = f" at node {reader.graph.labels[int(period.argmin())]!r}" * bool(shortest in period and np.ptp(period))
        default = "" if scenario.round_seconds else ", by default"
        advice = f" Set clocks.resolution to {shortest:g} or less." if shortest else ""
        raise InputError(
            f"clocks.period: {shortest:g} s{where} is below the resolution, which is {resolution:g} s{default}. "
            f"A node acts at most once in a round.{advice}"
        )
    return period


def place_clocks(
    scenario: Scenario, resolution: float, network: Network | None, reader: NodeValueReader
) -> PlacedClocks | None:
    """Read a scenario's clocks, if it has any, for rounds of `resolution` seconds.

    Raises
    ------
    InputError
        If a period is below the resolution, a latency is negative, a link does not exist, or the rule cannot take them.
    """
    if (section := scenario.clocks) is None:
        return None
    if network is None:
        least = most = np.zeros(0)
    elif isinstance(section.latency, LinkValues):
        least = most = _latency_by_link(section.latency, network, reader)
    else:
        least, most = (np.full(len(network.sources), end) for end in np.broadcast_to(section.latency, 2))
    jitter = reader.within(section.jitter, "clocks.jitter", 1)
    clocks = PlacedClocks(resolution, _periods(scenario, resolution, reader), jitter, least, most, section.wait)
    require_compatible(features_of(scenario) | clock_features(clocks))
    return clocks
