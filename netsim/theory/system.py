"""A learning network, its signal and its faults, in the terms that the theory needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from netsim.arrays import Array
from netsim.compatibility import Feature, Features, Known
from netsim.diffusion.faults.base import FaultSpec
from netsim.diffusion.faults.links import Loss
from netsim.diffusion.faults.moments import Change, Moments
from netsim.diffusion.faults.nodes import Crash
from netsim.diffusion.sensing.repairs import Redesign
from netsim.diffusion.spec import Regressors
from netsim.theory.base import require_theory

Recursion: TypeAlias = Literal["atc", "cta", "lms", "nlms", "rls"]


@dataclass(frozen=True)
class NetworkLinks:
    """The links of the communication network, one for each direction of an edge.

    Attributes
    ----------
    sources, targets : ndarray of shape (links,)
        The indices of each link's sender and receiver.
    weights : ndarray of shape (graphs, links)
        Each link's combination weight, in each of the graphs that the network switches between.
    period : int
        The rounds for which a graph, or a draw of the available edges, lasts.
    availability : float
        The probability that an edge is available.
    directed : bool
        Whether the two directions of an edge are available independently.
    exchanges : int
        How many times the nodes combine in a round.
    frames : int
        With a radio, the frames of a message, each of which a fault may drop. 0 without one.
    retries : int
        How often a frame that was dropped is sent again.
    """

    sources: Array
    targets: Array
    weights: Array
    period: int = 1
    availability: float = 1.0
    directed: bool = False
    exchanges: int = 1
    frames: int = 0
    retries: int = 0


class Changes(NamedTuple):
    """How faults alter the values at each node or link: v becomes `gain` · v + `offset` + noise of `variance`."""

    gain: Array
    offset: Array
    variance: Array


@dataclass(frozen=True)
class Conditions:
    """The joint effect of all the faults in one round.

    Attributes
    ----------
    awake : ndarray of shape (nodes,)
        The probability that each node is awake.
    wiped : ndarray of shape (nodes,), of bool
        The nodes that start this round having lost their state.
    misread, falsify : Changes
        What becomes of each node's samples, and of the messages that it sends.
    delivered : ndarray of shape (links,)
        The probability that each link delivers, if it is available and its ends are awake. On a delayed link it is
        0 if the sender was down when the message was due to leave.
    delay : ndarray of shape (links,)
        Each link's delay, in rounds.
    distort : Changes
        What becomes of the messages on each link.
    """

    awake: Array
    wiped: Array
    misread: Changes
    falsify: Changes
    delivered: Array
    delay: Array
    distort: Changes

    @property
    def sleepers(self) -> Array:
        """The indices of the nodes that are down at random: neither surely awake nor surely down."""
        return np.flatnonzero((self.awake > 0) & (self.awake < 1))


def _compose(changes: Sequence[tuple[Array, Change]], count: int) -> Changes:
    """Merge faults that act one after another into one gain, offset and noise variance for each node or link.

    `changes` pairs each fault's `Change` with a mask of the nodes or links that it affects, of length `count`.
    """
    gain = np.ones(count)
    offset = np.zeros(count)
    variance = np.zeros(count)
    for mask, change in changes:
        gain = np.where(mask, change.gain * gain, gain)
        offset = np.where(mask, change.gain * offset + change.offset, offset)
        variance = np.where(mask, change.gain**2 * variance + change.variance, variance)
    return Changes(gain, offset, variance)


@dataclass(frozen=True)
class System:
    """A rule, its network, its signal and its faults, as `FaultyTheory` needs them.

    Parameters
    ----------
    recursion : {"atc", "cta", "lms", "nlms", "rls"}
        The rule.
    basis : ndarray of shape (nodes, bandwidth)
        The band's basis U, with orthonormal columns.
    signal : ndarray of shape (nodes,)
        The signal at the start. It need not lie in the band.
    noise_variance : ndarray of shape (nodes,)
        Each node's noise variance, in the signal's unit squared.
    rounds : int
        The length of the run.
    start : {"random", "zero", "truth"}
        The first estimates.
    links : NetworkLinks, optional
        The network's links and their weights, as planning builds them. None for a centralised rule.
    faults : sequence
        A pair for each fault: its `FaultSpec` (when and where it acts), and its `Moments` (what it does).
    drift : float
        The standard deviation of each coefficient's random walk in a round.
    forgetting : float
        The forgetting factor of RLS.
    regressors : Regressors, optional
        Gaussian regressors in place of the basis, which then gives only the shape.
    targets : ndarray of shape (nodes, bandwidth) or (1, bandwidth), optional
        The coefficients that each node is to learn, in place of those of `signal`. Regressors need them.
    start_variance : float
        Of each first estimate's coefficients, for a random start.
    redesigns : sequence of Redesign
        Later probabilities and steps, in the order of their rounds. Each is the same in all trials.

    Examples
    --------
    >>> System("lms", np.eye(1), signal=np.ones(1), noise_variance=np.ones(1), rounds=10).spans
    [range(1, 11)]
    """

    recursion: Recursion
    basis: Array
    signal: Array
    noise_variance: Array
    rounds: int
    start: Literal["random", "zero", "truth"] = "random"
    links: NetworkLinks | None = None
    faults: Sequence[tuple[FaultSpec, Moments]] = ()
    drift: float = 0.0
    forgetting: float = 1.0
    regressors: Regressors | None = None
    targets: Array | None = None
    start_variance: float = 1.0
    redesigns: Sequence[Redesign] = ()

    @cached_property
    def delays(self) -> tuple[int, Array]:
        """The longest delay in rounds, and the sorted indices of the nodes whose messages may be late."""
        delaying = [(spec, moments) for spec, moments in self.faults if np.any(moments.delay)]
        if not delaying or self.links is None:
            return 0, np.empty(0, np.int64)
        longest = max(self._link_delays(spec.first).max() for spec, _ in delaying)
        late_links = np.any([spec.links & (moments.delay > 0) for spec, moments in delaying], axis=0)
        return int(longest), np.unique(self.links.sources[late_links])

    @cached_property
    def spans(self) -> list[range]:
        """The run's rounds, split into ranges within which the faults' joint effect (`conditions`) stays the same."""
        starts = {span.start for span in self.fault_spans}
        # A change at a sender reaches the receiver only after the link's delay.
        delays = {0}
        for start in starts:
            delays.update(np.unique(self._link_delays(start)).tolist())
        # A node's state is wiped in the one round after its fault, which needs a range of its own.
        after_wipes = {spec.last + 2 for spec, _ in self.faults if spec.fault.wipes_state}
        return self._split_rounds({start + delay for start in starts for delay in delays} | after_wipes)

    @cached_property
    def fault_spans(self) -> list[range]:
        """The run's rounds, in ranges within which no fault begins or ends, and the design stays the same."""
        of_faults = {start for spec, _ in self.faults for start in (spec.first, spec.last + 1)}
        return self._split_rounds(of_faults | {each.first for each in self.redesigns})

    def _split_rounds(self, starts: set[int]) -> list[range]:
        within_run = sorted(start for start in {1, *starts} if start <= self.rounds)
        return [range(start, stop) for start, stop in pairwise([*within_run, self.rounds + 1])]

    def regimes(self) -> list["System"]:
        """List a copy of this system for each set of faults that act together at some time in the run.

        In each copy, those faults last for the whole run. A design must meet its targets in every copy. A fault that
        takes nodes or links down with probability 1 is left out, unless it lasts until the run ends.

        Returns
        -------
        list of System
            Each starts from the true coefficients.
        """
        fault_sets = {}
        for span in self.fault_spans:
            lasting = []
            for spec, moments in self.acting(span.start):
                if spec.last < self.rounds and spec.variation:  # it is left out only where it is certain
                    moments = replace(moments, silence=moments.silence % 1, drop=moments.drop % 1)
                if spec.last >= self.rounds or np.append(moments.silence, moments.drop).max() < 1:
                    lasting.append((replace(spec, first=1, last=self.rounds), moments))
            fault_sets[tuple(spec.name for spec, _ in lasting)] = lasting
        return [replace(self, faults=faults, start="truth") for faults in fault_sets.values()]

    def with_loss(self, probability: float) -> "System":
        """Return the same system, in which each message, or a radio's frame, is also lost with this probability.

        Parameters
        ----------
        probability : float
            It holds on every link, and in every round.
        """
        assert self.links is not None
        if not probability:
            return self
        loss, every_link = Loss(probability), np.ones(len(self.links.sources), bool)
        spec = FaultSpec(loss, "further loss", 1, self.rounds, np.ones(len(self.basis), bool), every_link, ~every_link)
        return replace(self, faults=[*self.faults, (spec, Moments(drop=probability))])

    def with_crash(self, nodes: Sequence[int]) -> "System":
        """Return the same system, in which some nodes are also down from the start.

        Parameters
        ----------
        nodes : sequence of int
            Their indices.
        """
        down = np.isin(np.arange(len(self.basis)), nodes)
        links = down[self.links.sources] | down[self.links.targets] if self.links else np.zeros(0, bool)
        spec = FaultSpec(Crash(), "further crash", 1, self.rounds, down, links, np.zeros_like(links))
        return replace(self, faults=[*self.faults, (spec, Moments(silence=1.0))]) if down.any() else self

    def with_weights(self, weights: Array | None) -> "System":
        """Return the same system with other weights.

        Parameters
        ----------
        weights : ndarray of shape (links,), or None
            In the order of `links`. None keeps the present ones.
        """
        assert self.links is not None
        return self if weights is None else replace(self, links=replace(self.links, weights=weights[None]))

    def acting(self, round_: int) -> list[tuple[FaultSpec, Moments]]:
        """List the faults that act in a round, each with its `Moments`.

        Parameters
        ----------
        round_ : int
            The round, counted from 1.
        """
        return [(spec, moments) for spec, moments in self.faults if spec.first <= round_ <= spec.last]

    def _awake(self, round_: int) -> Array:
        """Compute the probability that each node is awake in a round. Before round 1, none is."""
        without_faults = np.full(len(self.basis), 1.0 if round_ >= 1 else 0.0)
        by_fault = [1 - moments.silence * spec.nodes for spec, moments in self.acting(round_)]
        return np.asarray(np.prod([without_faults, *by_fault], axis=0))

    def _link_delays(self, round_: int) -> Array:
        no_delay = np.zeros(len(self.links.sources) if self.links else 0, np.int64)
        return sum((moments.delay * spec.links for spec, moments in self.acting(round_)), no_delay)

    def _delivered(self, round_: int, delay: Array, lasting: bool) -> Array:
        """Compute the probability that each link's message in `round_` is not lost, given the links' `delay` in rounds.

        On a delayed link it is 0 if the sender was down when the message was due to leave. With `lasting`, the sender's
        state in `round_` itself is used for that. Raises `NoTheory` if such a sender is down at random.
        """
        delivered = self._not_dropped(round_)
        for lag in np.unique(delay[delay > 0]).tolist():
            assert self.links is not None
            sent_in = round_ if lasting else round_ - lag
            sender_awake = self._awake(sent_in)[self.links.sources[delay == lag]]
            require_theory(Features({Feature.DELAYED_SLEEPER: not np.isin(sender_awake, (0, 1)).all()}))
            if self.links.frames:  # a radio loses frames when they are sent
                delivered[delay == lag] = self._not_dropped(sent_in)[delay == lag]
            delivered[delay == lag] *= sender_awake
        return delivered

    def _not_dropped(self, round_: int) -> Array:
        """Compute the probability that no fault drops each link's message: with a radio, any frame in all attempts."""
        links = self.links
        by_fault = [1 - moments.drop * spec.links for spec, moments in self.acting(round_)]
        once = np.asarray(np.prod([np.ones(len(links.sources) if links else 0), *by_fault], axis=0))
        return np.asarray((1 - (1 - once) ** (links.retries + 1)) ** links.frames) if links and links.frames else once

    def conditions(self, round_: int, lasting: bool = False) -> Conditions:
        """Work out the joint effect of the faults in one round.

        Parameters
        ----------
        round_ : int
            The round, counted from 1.
        lasting : bool
            Whether to treat this round's faults as if they had always been there, as a steady state does.

        Returns
        -------
        Conditions

        Raises
        ------
        NoTheory
            If the exact theory does not cover this round's faults with this rule and network.
        """
        nodes = len(self.basis)
        acting = self.acting(round_)
        delay = self._link_delays(round_)
        wiped = [np.zeros(nodes, bool)]
        if not lasting:
            wiped += [spec.nodes for spec, _ in self.faults if spec.fault.wipes_state and spec.last + 1 == round_]
        conditions = Conditions(
            awake=self._awake(round_),
            wiped=np.any(wiped, axis=0),
            misread=_compose([(spec.nodes, moments.misread) for spec, moments in acting], nodes),
            falsify=_compose([(spec.nodes, moments.falsify) for spec, moments in acting], nodes),
            delivered=self._delivered(round_, delay, lasting),
            delay=delay,
            distort=_compose([(spec.links, moments.distort) for spec, moments in acting], len(delay)),
        )
        require_theory(self.features | _features_of(conditions))
        return conditions

    @cached_property
    def features(self) -> Features:
        """What the table of combinations is asked about, apart from the faults of a round."""
        links = self.links
        known: Known = {
            Feature.IN_NETWORK: links is not None,
            Feature.INVERTS_SAMPLES: self.recursion in ("nlms", "rls"),
            Feature.SEVERAL_TARGETS: self.targets is not None and len(self.targets) > 1,
            Feature.FIXED_DELAY: self.delays[0],
            "signal.regressors": self.regressors,
            "network.availability": links and links.availability < 1,
            "network.period": links and links.period > 1,
            "algorithm.exchanges": links and links.exchanges > 1,
        }
        return Features(known, {"rule": self.recursion})


def _features_of(conditions: Conditions) -> Known:
    return {
        Feature.SLEEP: len(conditions.sleepers),
        Feature.SCALED_SAMPLES: (conditions.misread.gain != 1).any(),
        Feature.SCALED_MESSAGES: (conditions.falsify.gain != 1).any() or (conditions.distort.gain != 1).any(),
    }
