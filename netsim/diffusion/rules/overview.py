"""What a multi-hop rule is told of the whole network before the run. `planning/multi_hop.py` works it out."""

from dataclasses import dataclass

from netsim.arrays import Array


@dataclass(frozen=True)
class SensorTable:
    """Every node that may take a sample. A node needs this to make use of samples that others took."""

    ids: Array  # (sensors,), ascending
    rows: Array  # (sensors, bandwidth): u_sᴴ
    step: Array  # (sensors,)
    noise_variance: Array  # (sensors,)
    residual_variance: Array  # (sensors,)


@dataclass(frozen=True)
class Routes:
    """All the network's links, from which the tree to the sink is built."""

    sink: int
    sources: Array  # (links,)
    targets: Array  # (links,), ascending
    cost: Array  # (links,): of a hop over each link, and infinite if it never delivers


@dataclass(frozen=True)
class ConsensusSchedule:
    """How each sensor's information spreads in the exchanges of a round, if no message is lost."""

    shares: Array  # (exchanges + 1, nodes, sensors): the weight of each sensor at each node. It tends to 1
    momentum: Array  # (exchanges,): β_k, which is 1 for a plain exchange
    weights: Array  # (links,): w_ij
    reporting: Array  # (sensors,): the probability that a sensor has a sample in a round


@dataclass(frozen=True)
class Overview:
    """What one shard's nodes know beforehand. In `schedule`, the nodes are `Wiring.senders`, and the links its own."""

    sensors: SensorTable
    horizon: int = 0  # the rounds for which a forwarded sample is still of use, counting its own
    routes: Routes | None = None
    schedule: ConsensusSchedule | None = None
