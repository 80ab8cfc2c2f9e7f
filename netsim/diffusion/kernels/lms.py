"""What a burst is given and what it gives. A burst is many rounds of diffusion LMS in one call."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from netsim.arrays import Array


class BurstSetup(NamedTuple):
    """Diffusion LMS on a shard's nodes. The vectors have an entry for each."""

    rows: Array
    step: Array
    probability: Array
    noise: Array  # its standard deviation
    mean: Array  # of the signal; the estimates are of the departures from it
    coefficients: Array  # (bandwidth,): the true s, or zeros for a recording
    clip: float  # infinite for none
    recorded: bool  # the truth changes with the round, and has gaps
    adapts_first: bool  # ATC, or else CTA


class Measured(NamedTuple):
    """What the meter keeps of some rounds."""

    values: Array  # (rounds, nodes): of the first trial
    by_node: Array  # (rounds, nodes) and (rounds, trials), as from `Kernels.errors`
    by_trial: Array
    mean: Array | None  # (rounds, bandwidth, trials); a shard that holds every node may leave it out
    scatter: Array  # (rounds, trials): Σ‖s_i − mean‖²
    deviation: Array  # (rounds, trials): Σ‖s_i − s‖²
    samples: Array  # (nodes,) and (rounds,), as from `Kernels.tally`
    keys: Array


class Keys(NamedTuple):
    """Of the sensors' draws, each (nodes, trials)."""

    marks: Array  # what a sample adds to the fingerprint
    taken: Array
    noise: Array
    imaginary_noise: Array | None = None


class Burst(Protocol):
    """It holds a vector for each of the shard's nodes, and then for each remote neighbour.

    Outside `run`, the nodes' vectors are their estimates. During an exchange, they are their messages.
    """

    most_rounds: int

    def read(self, places: Array | slice) -> Array:
        """(nodes, bandwidth, trials). It may be a view."""

    def write(self, places: slice, vectors: Array) -> None: ...

    def run(self, first: int, truths: Array, missed: Array | None, exchange: Callable[[], None] | None) -> Measured:
        """`truths` is (rounds, nodes), and `missed` (rounds, links, trials). `exchange` is called before each mix."""
