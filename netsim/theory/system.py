"""A learning network, its signal and its faults, in the terms that the theory needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.faults.base import FaultSpec
from netsim.diffusion.faults.moments import Change, Moments
from netsim.theory.base import NoTheory

Recursion: TypeAlias = Literal["atc", "cta", "lms", "nlms", "rls"]


@dataclass(frozen=True)
class NetworkLinks:
    sources: Array
    targets: Array
    weights: Array  # (graphs, links)
    period: int = 1
    availability: float = 1.0
    directed: bool = False
    exchanges: int = 1


class Changes(NamedTuple):
    """A `Change` for each node or link."""

    gain: Array
    offset: Array
    variance: Array


@dataclass(frozen=True)
class Conditions:
    """What all the faults together do in one round."""

    awake: Array  # each node's chance
    wiped: Array
    misread: Changes
    falsify: Changes
    delivered: Array  # each link's chance, if the ends that matter in this round are awake
    delay: Array
    distort: Changes

    @property
    def sleepers(self) -> Array:
        return np.flatnonzero((self.awake > 0) & (self.awake < 1))


def _chained(changes: Sequence[tuple[Array, Change]], count: int) -> Changes:
    gain, offset, variance = np.ones(count), np.zeros(count), np.zeros(count)
    for marked, change in changes:
        gain[marked] *= change.gain
        offset[marked] = change.gain * offset[marked] + change.offset
        variance[marked] = change.gain**2 * variance[marked] + change.variance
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
    links : object, optional
        The network's links and their weights, as planning builds them. None for a centralised rule.
    faults : sequence
        Each fault's span and scope, with its `Moments`.
    drift : float
        The standard deviation of each coefficient's random walk in a round.
    forgetting : float
        The forgetting factor of RLS.

    Examples
    --------
    >>> System("lms", np.eye(1), signal=np.ones(1), noise_variance=np.ones(1), rounds=10).spans
    [range(1, 11)]
    """

    recursion: Recursion
    basis: Array
    signal: Array  # x at the start, which need not lie in the band
    noise_variance: Array
    rounds: int
    start: Literal["random", "zero", "truth"] = "random"
    links: NetworkLinks | None = None  # None for a centralised rule
    faults: Sequence[tuple[FaultSpec, Moments]] = ()
    drift: float = 0.0
    forgetting: float = 1.0

    @cached_property
    def delays(self) -> tuple[int, Array]:
        """The longest, and the nodes whose messages may be late."""
        late = [(spec, said.delay) for spec, said in self.faults if said.delay]
        if not late or self.links is None:
            return 0, np.empty(0, np.int64)
        longest = max(self._delay(spec.first).max() for spec, _ in late)
        return int(longest), np.unique(self.links.sources[np.any([spec.links for spec, _ in late], axis=0)])

    @cached_property
    def spans(self) -> list[range]:
        """The rounds, cut wherever the conditions may change."""
        edges = {span.start for span in self.fault_spans}
        lags = {0, *(int(lag) for edge in edges for lag in np.unique(self._delay(edge)))}
        wiped = {spec.last + 2 for spec, _ in self.faults if spec.fault.wipes_state}
        return self._cut({edge + lag for edge in edges for lag in lags} | wiped)

    @cached_property
    def fault_spans(self) -> list[range]:
        """The rounds, cut only where a fault begins or ends."""
        return self._cut({edge for spec, _ in self.faults for edge in (spec.first, spec.last + 1)})

    def _cut(self, edges: set[int]) -> list[range]:
        return [
            range(*ends) for ends in pairwise([*sorted(e for e in {1, *edges} if e <= self.rounds), self.rounds + 1])
        ]

    def regimes(self) -> list["System"]:
        """What a design must hold under: each set of faults that act together, as if it lasted. An outage that ends
        before the run does is ridden out, and nodes that are down do not count."""
        sets = {}
        for span in self.fault_spans:
            acting = self.acting(span.start)
            kept = [
                (spec, said) for spec, said in acting if spec.last >= self.rounds or max(said.silence, said.drop) < 1
            ]
            sets[tuple(spec.name for spec, _ in kept)] = [
                (replace(spec, first=1, last=self.rounds), said) for spec, said in kept
            ]
        return [replace(self, faults=faults, start="truth") for faults in sets.values()]

    def acting(self, round_: int) -> list[tuple[FaultSpec, Moments]]:
        return [(spec, said) for spec, said in self.faults if spec.first <= round_ <= spec.last]

    def _awake(self, round_: int) -> Array:
        chances = [1 - said.silence * spec.nodes for spec, said in self.acting(round_)]
        return np.asarray(np.prod([np.full(len(self.basis), float(round_ >= 1)), *chances], axis=0))

    def _delay(self, round_: int) -> Array:
        none = np.zeros(len(self.links.sources) if self.links else 0, np.int64)
        return sum((said.delay * spec.links for spec, said in self.acting(round_)), none)

    def conditions(self, round_: int, lasting: bool = False) -> Conditions:
        """With `lasting`, as if the faults of this round had always been there."""
        acting, delay, nodes = self.acting(round_), self._delay(round_), len(self.basis)
        wiping = [spec.nodes for spec, _ in self.faults if spec.fault.wipes_state and spec.last + 1 == round_]
        delivered = np.prod([np.ones(len(delay)), *(1 - said.drop * spec.links for spec, said in acting)], axis=0)
        for lag in np.unique(delay[delay > 0]).tolist():
            assert self.links is not None
            spoke = self._awake(round_ if lasting else round_ - lag)[self.links.sources[delay == lag]]
            if not np.isin(spoke, (0, 1)).all():
                raise NoTheory("a delayed message is not independent of its sender's sleep")
            delivered[delay == lag] *= spoke
        conditions = Conditions(
            awake=self._awake(round_),
            wiped=np.any([np.zeros(nodes, bool), *([] if lasting else wiping)], axis=0),
            misread=_chained([(spec.nodes, said.misread) for spec, said in acting], nodes),
            falsify=_chained([(spec.nodes, said.falsify) for spec, said in acting], nodes),
            delivered=delivered,
            delay=delay,
            distort=_chained([(spec.links, said.distort) for spec, said in acting], len(delay)),
        )
        self._require_exact(conditions)
        return conditions

    def _require_exact(self, conditions: Conditions) -> None:
        links, sleeps = self.links, len(conditions.sleepers) > 0
        if links and links.availability < 1 and links.period > 1:
            raise NoTheory("links that come and go for several rounds at a time are not independent")
        if links and links.exchanges > 1 and (sleeps or self.delays[0] or links.availability < 1):
            raise NoTheory("several exchanges are not covered together with sleep, a delay or availability")
        if self.recursion in ("nlms", "rls") and sleeps:
            raise NoTheory("the set of samples is random")
