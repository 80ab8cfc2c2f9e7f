"""What a shard is told: its own nodes' data, and nothing of any other node's."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from netsim.arrays import Array, abs2
from netsim.diffusion.clocks import ClockSpec
from netsim.diffusion.combinations.base import Combination
from netsim.diffusion.combinations.weighted import WeightedMean
from netsim.diffusion.faults.base import FaultSpec
from netsim.diffusion.kernels.draws import FirstTrial
from netsim.diffusion.messaging.wiring import Wiring
from netsim.diffusion.metrics.bands import BandCalibration
from netsim.diffusion.metrics.readout import Readout
from netsim.diffusion.metrics.subsets import Subset
from netsim.diffusion.radio.spec import RadioSpec
from netsim.diffusion.rules.base import CentralRule, Rule
from netsim.diffusion.rules.dynamics import Dynamics
from netsim.diffusion.rules.overview import Overview
from netsim.diffusion.sensing.process import Process
from netsim.diffusion.sensing.processes import Readings
from netsim.diffusion.sensing.repairs import Redesign

LEAST_SQUARED_NORM = 1e-6  # as a share of the mean: what a normalised step is divided by at least


class Regressors(NamedTuple):
    """Gaussian regressors, drawn anew in each round. Node i's have the covariance `deviation`_i² `factor` `factor`ᵀ."""

    deviation: Array  # (nodes,)
    factor: Array  # (length, length)
    correlation: float | None = None  # ρ, if `factor` `factor`ᵀ is known to be ρ^|i−j|
    normalised: bool = False  # whether each step is divided by its regressor's squared norm, as in NLMS

    def squared_norms(self, drawn: Array) -> Array:
        """Compute ‖u‖² for regressors (nodes, length, trials), raised where it is too near zero to divide by."""
        usual = len(self.factor) * np.where(self.deviation > 0, self.deviation**2, 1)
        return np.asarray(np.maximum(abs2(drawn).sum(axis=1), LEAST_SQUARED_NORM * usual[:, None]))


class Band(NamedTuple):
    """The signal's band from the round `first` on, after the graph has changed."""

    first: int
    true_rows: Array  # (nodes, bandwidth): of the basis that the signal lies in
    rows: Array  # those that the nodes use, which may be stale
    rotation: Array | None  # projects the true coefficients onto the nodes' basis; None if they are the same


@dataclass(frozen=True)
class SignalSpec:
    """The signal and its noise at a shard's nodes."""

    readings: Array  # (readings, nodes), NaN in a gap; a signal that is not a recording has one reading
    noise: Array  # the standard deviation of the noise added at each node
    recorded: bool = False
    hold: int = 1  # the rounds that each reading lasts
    noise_factor: Array | None = None  # the Cholesky factor of a full covariance, in place of `noise`
    drift: float = 0.0
    jump: float = 0.0
    jump_every: int = 0
    rows: Array | None = None  # the true basis at the nodes, for a signal that drifts or jumps
    mean: Array | None = None  # each node's; the rules then see only the departures from it
    residual_variance: Array | None = None  # of the signal outside the band
    # s at the start, in the basis that the nodes use. With clusters it has a row for each node. None for a recording
    coefficients: Array | None = None
    rotation: Array | None = None  # from the true basis to the nodes' own, if they computed one
    readout: Readout = field(default_factory=Readout)  # of a recording's estimates
    process: Process = field(default_factory=Readings)
    regressors: Regressors | None = None  # the random part of the rows. Their fixed part, the basis, is then zero
    bands: tuple[Band, ...] = ()  # in the order of their rounds
    outside_band: Array | None = None  # (nodes,): the part of given values that stays as it is when the band moves
    cluster: Array | None = None  # (nodes,): each one's place among the clusters

    @cached_property
    def rows_change(self) -> bool:
        """Whether what multiplies the coefficients changes during the run."""
        return bool(self.regressors or self.bands)

    @cached_property
    def is_known_ahead(self) -> bool:
        """Whether every round's values are in `readings`, so that nothing has to move from round to round."""
        return type(self.process) is Readings and not self.rows_change

    @property
    def is_fixed(self) -> bool:
        """Whether the true values are the same in every round."""
        return self.is_known_ahead and not self.recorded


@dataclass(frozen=True)
class AdaptiveSpec:
    """The settings of adaptive sampling, in which a node samples less once its error has settled.

    They come from the scenario's `sampling.adaptive`.
    """

    floor: float  # the share of its probability with which a settled node samples
    hold: int  # the rounds for which a node samples fully after a change


class Coupling(NamedTuple):
    """How a defence is to treat a shard's links, for a rule that couples clusters."""

    within: Array  # (links,): the mask of those that come from the receiver's own cluster
    pull: Array  # (nodes,): μ_i η


@dataclass(frozen=True)
class NetworkSpec:
    """The links into a shard's nodes, and how their messages are combined."""

    wiring: Wiring
    weights: Array  # (graphs, links), zero where one of the switching graphs lacks the link
    period: int = 1  # the rounds for which a graph, or a link's state, lasts
    availability: float = 1.0  # the probability that a link is up
    directed: bool = False
    combination: Combination = field(default_factory=WeightedMean)
    longest_delay: int = 0  # in rounds, by faults and by clocks
    exchanges: int = 1  # in a round
    trigger: float | None = None
    reuse_last: bool = False  # whether a node uses a neighbour's last message when none arrives
    radio: RadioSpec | None = None
    outgoing_weights: Array | None = None  # as `weights`, for the links out of the shard; only with a radio
    shard_hops: int = 0  # the exchanges in which news gets from any shard to any other; only for a rule that announces
    coupling: Coupling | None = None  # a weighted mean needs none, as its weights do this


@dataclass(frozen=True)
class MeterSpec:
    """The settings for measuring a shard's errors: which rounds and nodes to keep, and any measures of the user's."""

    tail_from: int  # the first round that counts toward the summary
    frame_every: int  # the rounds between two frames of the report's animation
    watched: Array  # mask of the nodes whose errors are kept for the report's animation
    measures: Mapping[str, Callable[..., Array]] = field(default_factory=dict)  # the user's own
    subsets: Mapping[str, Subset] = field(default_factory=dict)  # of the nodes, whose errors are also summed apart

    def at(self, own: Array) -> "MeterSpec":
        """Restrict the settings to one shard's nodes."""
        subsets = {name: subset.at(own) for name, subset in self.subsets.items()}
        return replace(self, watched=self.watched[own], subsets=subsets)


@dataclass(frozen=True)
class Decay:
    """The schedule of a step that decays. `DecaySection` describes the fields."""

    after: float
    power: float
    floor: float

    def factor(self, round_: int) -> float:
        """Give the factor on the step in a round. It is 1 in round 1."""
        return float(max(self.floor, (1 + max(0, round_ - 1) / self.after) ** -self.power))


@dataclass(frozen=True)
class ShardSpec:
    """All that a shard needs to run. `planning/shards.py` makes it, and it is sent to the shard's actor."""

    seed: int
    trials: int
    nodes: Array  # their places among all the network's nodes
    rows: Array  # (nodes, bandwidth): u_iᴴ
    step: Array  # (nodes,): μ_i. In a pass of several candidates it is (nodes, trials)
    probability: Array  # (nodes,): of sampling in a round
    noise_variance: Array  # (nodes,): r_i, as the rule assumes it
    start: Array | None  # the coefficients that everyone starts from, or a row for each node, or None for random ones
    clip: float | None
    rule: Rule | CentralRule
    signal: SignalSpec
    adaptive: AdaptiveSpec | None
    network: NetworkSpec | None  # None for a centralised algorithm
    faults: tuple[FaultSpec, ...]
    meter: MeterSpec
    threads: int = 0  # for the compiled kernels; 0 means the NumPy ones
    network_size: int = 0
    prior: Dynamics | None = None
    fused: bool = False  # whether a fused kernel runs its rounds; see `planning/implementation.py`
    bands: BandCalibration | None = None
    noise_covariance: Array | None = None  # of all the nodes, for a centralised rule
    overview: Overview | None = None  # for a multi-hop rule
    first_trial: FirstTrial = 0
    fused_whole: bool = False  # whether its fusion must allow for more than lost messages; see `whole_fusion.py`
    counts_downtime: bool = False  # for a coordinator that repairs the sampling
    redesigns: tuple[Redesign, ...] = ()  # that are known beforehand, as a trace's are
    decay: Decay | None = None
    clocks: ClockSpec | None = None  # None if every node acts in every round, and no link has a latency

    @property
    def step_by_trial(self) -> Array:
        """The steps, as a view of the shape (nodes, trials)."""
        return np.broadcast_to(self.step.reshape(len(self.step), -1), (len(self.step), self.trials))
