"""The protocol that every rule follows, netsim's own and a user's alike."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.combinations.base import Combination
from netsim.diffusion.kernels import Kernels
from netsim.diffusion.kernels.draws import Draws
from netsim.diffusion.messaging.links import Links
from netsim.diffusion.messaging.wiring import Wiring
from netsim.diffusion.metrics.bands import BandCalibration
from netsim.diffusion.rules.dynamics import Dynamics

State: TypeAlias = dict[str, Array]


class Sample(NamedTuple):
    """One round's measurements, each (nodes, trials)."""

    taken: Array  # d_i
    value: Array  # y_i, and 0 where no sample was taken


class Message(NamedTuple):
    """What `send` returns in place of an array, to send less. A message that is not sent is not lost."""

    values: Array  # (nodes, width, trials)
    when: Array | bool = True  # (nodes, trials): which nodes send
    to: Array | bool = True  # (links, trials): over which of `nodes.outgoing`
    bits: Array | int | None = None  # (nodes, trials): what a message costs; by default 64 for each real number


@dataclass
class Nodes:
    """What the nodes of one shard know about themselves. A rule must treat each row on its own."""

    rows: Array  # (nodes, bandwidth): u_iᴴ
    step: Array  # (nodes, trials): μ_i
    noise_variance: Array  # (nodes, 1): r_i, made positive so that one can divide by it
    clip: float | None = None
    kernels: Kernels = field(default_factory=Kernels, repr=False)
    round: int = 0
    network_size: int = 0  # N
    prior: Dynamics | None = None
    residual_variance: Array | float = 0.0  # (nodes, 1): the part of r_i that is signal outside the band
    ids: Array = field(default_factory=lambda: np.empty(0, np.int64))  # (nodes,): places among all N nodes
    seed: int = field(default=0, repr=False)
    wiring: Wiring | None = field(default=None, repr=False)
    bands: BandCalibration | None = field(default=None, repr=False)  # with a learnt prior; its arrays are (nodes, 1)

    @cached_property
    def draws(self) -> Draws:
        """Each node's own, the same on every placement."""
        return Draws(self.seed, "rule/node", self.ids, self.step.shape[1], self.kernels)

    @cached_property
    def common_draws(self) -> Draws:
        """With one row, which every node shares."""
        return Draws(self.seed, "rule/common", np.zeros(1, np.int64), self.step.shape[1], self.kernels)

    @cached_property
    def incoming(self) -> Links:
        assert self.wiring is not None, "a centralised rule has no links"
        return Links(self.seed, self.wiring.links, self.wiring.receivers, self.step.shape[1], self.kernels)

    @cached_property
    def outgoing(self) -> Links:
        assert self.wiring is not None, "a centralised rule has no links"
        return Links(self.seed, self.wiring.outgoing, self.wiring.speakers, self.step.shape[1], self.kernels)

    @cached_property
    def in_degree(self) -> Array:
        """(nodes, 1)"""
        return np.bincount(self.incoming.rows, minlength=len(self.ids))[:, None]

    @cached_property
    def out_degree(self) -> Array:
        """(nodes, 1)"""
        return np.bincount(self.outgoing.rows, minlength=len(self.ids))[:, None]

    def predict(self, estimate: Array) -> Array:
        """u_iᴴ s_i: each node's estimate of its own value."""
        return self.kernels.predict(self.rows, estimate)

    def error(self, sample: Sample, predicted: Array) -> Array:
        """d_i (y_i − x̂_i), cut back to the size `algorithm.clip` if that is set."""
        return self.kernels.error(sample.taken, sample.value, predicted, self.clip)

    def correct(self, estimate: Array, gain: Array) -> Array:
        """s_i + u_i gain_i, for a gain of shape (nodes, trials)."""
        return self.kernels.correct(self.rows, estimate, gain)


@dataclass(frozen=True)
class Traits:
    """What a rule says of itself, for planning."""

    has_step: bool = True
    normalised: bool = False  # its step is relative to what the samples tell, so any below 2 is stable
    batch: bool = False  # it recovers each round on its own
    weighs_noise: bool = False  # a batch rule that weights the samples by their noise
    keeps_matrix: bool = False  # its state, and any message, grows with the square of the bandwidth
    exact_theory: bool = False  # it is ATC, LMS or least squares, to the letter
    stable_as_lms: bool = False  # its step has the limit of LMS, or in the network that of ATC
    needs_prior: bool = False  # it uses `nodes.prior`, and so can do with fewer samples than the bandwidth
    gives_variance: bool = False  # it has `error_variance`
    combination: Combination | None = None  # the one that it needs, in place of the network's
    fuses_as: Literal["atc", "cta"] | None = None  # netsim's own rules only: a fused kernel may run in its place
    robust: bool = False  # a few wild samples cannot pull its estimate far
    needs_every_message: bool = False  # a message that is lost or late may make it unstable
    one_partner_a_round: bool = False  # further exchanges of a round go to the same neighbour


class Algorithm:
    traits: ClassVar[Traits] = Traits()

    def __init_subclass__(cls, **keys: Any) -> None:
        """A subclass may change any equation, so it inherits no claim about them."""
        super().__init_subclass__(**keys)
        if "traits" not in vars(cls):
            cls.traits = Traits(
                needs_prior=cls.traits.needs_prior,
                gives_variance=cls.traits.gives_variance,
                combination=cls.traits.combination,
            )

    def error_variance(self, nodes: Nodes, state: State, taken: Array) -> Array:
        """E|x̂_i − x_i|² as the rule itself judges it: (nodes, trials)."""
        raise NotImplementedError


class Rule(Algorithm):
    """An in-network algorithm. Each round, every node sends one message and gets back its neighbourhood's mix.

    All that a rule remembers goes in its state: arrays with the node first and the trial last, among them
    `"estimate"`, of shape (nodes, bandwidth, trials). netsim saves the state in checkpoints and holds it still while
    a node is down.
    """

    def start(self, nodes: Nodes, estimate: Array) -> State:
        return {"estimate": estimate}

    def send(self, nodes: Nodes, state: State, sample: Sample) -> Array | Message:
        """The message for the neighbours: (nodes, width, trials), with one width at all nodes."""
        raise NotImplementedError

    def receive(self, nodes: Nodes, state: State, sample: Sample, mixed: Array) -> State:
        """The next state, given each node's combination of its own and its neighbours' messages."""
        return {**state, "estimate": mixed}


class CentralRule(Algorithm):
    """An algorithm that sees every sample. Its `"estimate"` has the shape (bandwidth, trials)."""

    def start(self, nodes: Nodes, estimate: Array) -> State:
        return {"estimate": estimate}

    def update(self, nodes: Nodes, state: State, sample: Sample) -> State:
        raise NotImplementedError
