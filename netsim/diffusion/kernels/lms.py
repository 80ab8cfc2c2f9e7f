"""The inputs and outputs of a burst, which is many rounds of diffusion LMS in one call."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from netsim.arrays import Array

NO_MESSAGE = 63  # in place of a message's age. The compiled kernel keeps a set of ages in the bits of one word


class BurstSetup(NamedTuple):
    """The parameters of diffusion LMS on a shard's nodes. Unless noted, an array has the shape (nodes,)."""

    rows: Array  # (nodes, bandwidth): u_iᴴ
    step: Array  # μ_i
    probability: Array  # of taking a sample
    noise: Array  # the standard deviation of a sample's noise
    mean: Array  # of the signal; the estimates are of the departures from it
    coefficients: Array  # (bandwidth,): the true s, or zeros for a recording
    clip: float  # infinite for none
    recorded: bool  # the truth changes with the round, and has gaps
    adapts_first: bool  # ATC, or else CTA


class Measured(NamedTuple):
    """The errors, and the counts of samples, of some consecutive rounds in one shard, for `Meter` to accumulate."""

    values: Array  # (rounds, nodes): x̂_i in the first trial
    by_node: Array  # (rounds, nodes): squared errors, summed over the trials
    by_trial: Array  # (rounds, trials): squared errors, summed over the nodes
    mean: Array | None  # (rounds, bandwidth, trials); a shard that holds every node may leave it out
    scatter: Array  # (rounds, trials): Σ‖s_i − mean‖²
    deviation: Array  # (rounds, trials): Σ‖s_i − s‖²
    samples: Array  # (nodes,): how many each node took
    keys: Array  # (rounds,): the sum of the samples' `Keys.marks`
    squared: Array | None = None  # (rounds, nodes, trials): each squared error, if `ByTrial.keeps_errors`


class ByTrial(NamedTuple):
    """What a burst is told, and is asked, for each round, node and trial. Only the compiled one takes it."""

    down: Array | None = None  # (rounds, nodes, trials): the nodes that take no sample, as they are down
    truths: Array | None = None  # (rounds, nodes, trials): x_i, if it differs between the trials
    keeps_errors: bool = False


class Keys(NamedTuple):
    """The 64-bit keys that seed the sensors' random draws and mark their samples, each of shape (nodes, trials)."""

    marks: Array  # what a sample adds to the fingerprint
    taken: Array  # for whether a sample is taken
    noise: Array
    imaginary_noise: Array | None = None


class Burst(Protocol):
    """Runs many rounds of diffusion LMS in one call.

    It holds a vector for each of the shard's nodes, and then for each remote neighbour. Outside `run`, the nodes'
    vectors are their estimates. During an exchange, they are their messages.

    Attributes
    ----------
    most_rounds : int
        The most rounds that one call of `run` should be given, which bounds its memory.
    """

    most_rounds: int

    def read(self, places: Array | slice) -> Array:
        """Return the estimates or messages of the nodes at `places`, of shape (places, bandwidth, trials).

        `places` counts the shard's own nodes first, and then its remote neighbours. The result may be a view.
        """

    def write(self, places: slice, vectors: Array) -> None:
        """Replace the estimates or messages of the nodes at `places` by `vectors`. Both are as in `read`."""

    def run(self, first: int, truths: Array, missed: Array | None, exchange: Callable[[], None] | None) -> Measured:
        """Run and measure some rounds.

        Parameters
        ----------
        first : int
            The first round.
        truths : ndarray of shape (rounds, nodes)
            The true values x_i, with NaN in a gap.
        missed : ndarray of bool, of shape (rounds, links, trials), or None
            The links that deliver nothing.
        exchange : callable or None
            Called before each combine step, to `read` the shard's messages and `write` its remote neighbours'.
        """
