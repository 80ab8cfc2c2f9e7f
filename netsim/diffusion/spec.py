"""What a shard is told: its own nodes' data, and nothing of any other node's."""

from dataclasses import dataclass

from netsim.arrays import Array
from netsim.diffusion.faults.base import FaultSpec
from netsim.diffusion.messaging.wiring import Wiring
from netsim.diffusion.rules.base import CentralRule, Rule
from netsim.diffusion.rules.dynamics import Dynamics


@dataclass(frozen=True)
class SignalSpec:
    readings: Array  # (readings, nodes), NaN in a gap; a signal that is not a recording has one reading
    noise: Array  # the standard deviation of the noise added at each node
    recorded: bool = False
    hold: int = 1
    noise_factor: Array | None = None  # the Cholesky factor of a full covariance, in place of `noise`
    drift: float = 0.0
    jump: float = 0.0
    jump_every: int = 0
    rows: Array | None = None  # how the coefficients' moves show at each node
    mean: Array | None = None  # each node's; the rules then see only the departures from it
    residual_variance: Array | None = None  # of the signal outside the band


@dataclass(frozen=True)
class AdaptiveSpec:
    floor: float
    hold: int


@dataclass(frozen=True)
class NetworkSpec:
    wiring: Wiring
    weights: Array  # (graphs, links), zero where one of the switching graphs lacks the link
    period: int = 1
    availability: float = 1.0
    directed: bool = False
    trim: int | None = None  # drop this many extremes at each end instead of weighting; enough of them is the median
    longest_delay: int = 0
    exchanges: int = 1  # in a round


@dataclass(frozen=True)
class MeterSpec:
    tail_from: int  # the first round that counts toward the summary
    frame_every: int
    watched: Array  # which nodes the replay shows


@dataclass(frozen=True)
class ShardSpec:
    seed: int
    trials: int
    nodes: Array
    rows: Array
    step: Array
    probability: Array
    noise_variance: Array
    start: Array | None  # the coefficients that everyone starts from, or None for random ones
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
