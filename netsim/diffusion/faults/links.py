"""Faults of the links: messages that are lost, late or distorted."""

from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.faults.base import Fault, Scope, require, require_probability
from netsim.diffusion.faults.moments import Change, Moments


@dataclass(frozen=True)
class Loss(Fault):
    """Loses messages at random, independently or in bursts. A lost message's weight stays with the receiver.

    With `burst`, each link is a two-state Markov chain with the same long-run rate p:

        P(delivered next | lost) = 1 / burst
        P(lost next | delivered) = p / ((1 − p) burst)

    Parameters
    ----------
    probability : float
        The probability p that a message is lost.
    burst : float, optional
        The mean length of a run of losses, at least max(1, p / (1 − p)). By default, losses are independent.
    """

    takes_arrays = True
    probability: float
    burst: float | None = None

    def __post_init__(self) -> None:
        require_probability(self.probability)
        if self.burst is not None and self.probability < 1:
            shortest = max(1.0, self.probability / (1 - self.probability))
            message = f"burst must be at least {shortest:.4g} when the probability is {self.probability:g}"
            require(self.burst >= shortest * (1 - 1e-12), message)

    def moments(self) -> Moments | str:
        if self.burst is not None and 0 < self.probability < 1:
            return "losses in bursts are not independent"
        return Moments(drop=self.probability)

    def drop(self, round_: int, links: Scope) -> Array:
        if self.burst is None:
            return links.chance(round_, self.probability)
        always = self.probability == 1  # a burst that never ends, whatever length is given
        burst_ends = np.where(always, 0, 1 / np.where(always, 1, self.burst))
        burst_begins = burst_ends * self.probability / np.where(always, 1, 1 - self.probability)
        lost_before = links.memory.get("lost")
        draw = links.uniform(round_)
        if lost_before is None:
            links.memory["lost"] = draw < self.probability
        else:  # np.where would be five times as slow on such a random mask
            links.memory["lost"] = (lost_before & (draw < 1 - burst_ends)) | (~lost_before & (draw < burst_begins))
        return links.memory["lost"]


@dataclass(frozen=True, eq=False)
class MeasuredLoss(Fault):
    """Loses messages independently, with each link's own probability. Measured links add this fault to a scenario.

    Parameters
    ----------
    probability : ndarray of shape (links,)
        For every link of the network, or after `part` for every link into one shard. It acts on all of them.
    """

    probability: Array

    def moments(self) -> Moments:
        return Moments(drop=self.probability)

    def drop(self, round_: int, links: Scope) -> Array:
        return links.chance(round_, self.probability)

    def part(self, links: Array) -> "MeasuredLoss":
        """Return the same loss for the links with these indices alone."""
        return MeasuredLoss(self.probability[links])


@dataclass(frozen=True)
class Partition(Fault):
    """Cuts its nodes off from the rest: every message on a link between the two sets is lost."""

    def moments(self) -> Moments:
        return Moments(drop=1.0)

    def drop(self, round_: int, links: Scope) -> bool:
        return True


@dataclass(frozen=True)
class Delay(Fault):
    """Delays messages, so that a node combines its own ψ_i[n] with its neighbours' ψ_j[n − τ].

    A message from before round 1 counts as lost.

    Parameters
    ----------
    rounds : int or (int, int)
        The delay τ in rounds, or its lowest and highest value. It is then drawn
        uniformly for each link and round.
    """

    takes_arrays = True
    rounds: int | tuple[int, int]

    def __post_init__(self) -> None:
        low, high = self._range()
        require(0 <= low <= high, "rounds must be a number from 0, or [low, high] with low ≤ high")

    def _range(self) -> tuple[int, int]:
        return self.rounds if isinstance(self.rounds, tuple | list) else (self.rounds, self.rounds)

    @property
    def longest_delay(self) -> int:
        return self._range()[1]

    def moments(self) -> Moments | str:
        low, high = self._range()
        return Moments(delay=low) if low == high else "the delay is random"

    def delay(self, round_: int, links: Scope) -> Array | int:
        low, high = self._range()
        if np.ndim(low) or low == high:
            return low
        drawn = np.empty((len(links.ids), links.trials), np.int32)  # a third faster than converting the product
        return low + np.multiply(links.uniform(round_), high - low + 1, drawn, casting="unsafe")


@dataclass(frozen=True)
class LinkNoise(Fault):
    """Adds white Gaussian noise to the messages on each link: ψ_j + v_ij arrives.

    Parameters
    ----------
    variance : float
        The variance of the noise in each number of a message.
    """

    takes_arrays = True
    variance: float

    def __post_init__(self) -> None:
        require(self.variance >= 0, "variance cannot be negative")

    def moments(self) -> Moments:
        return Moments(distort=Change(variance=self.variance))

    def distort(self, round_: int, links: Scope, messages: Array) -> Array:
        noisy: Array = messages + self.variance**0.5 * links.normal_like(round_, messages)
        return noisy


@dataclass(frozen=True)
class Quantise(Fault):
    """Rounds each number v of a message to Δ ⌊v / Δ + r⌋, where r is uniform in [0, 1).

    Rounding at random keeps the mean, and lets no tie depend on the order of a sum.

    Parameters
    ----------
    resolution : float
        The distance Δ between two levels.
    """

    takes_arrays = True
    resolution: float

    def __post_init__(self) -> None:
        require(self.resolution > 0, "resolution must be above 0")

    def moments(self) -> str:
        return "the noise of rounding depends on the message"

    def distort(self, round_: int, links: Scope, messages: Array) -> Array:
        def rounded(part: Array, name: str) -> Array:
            levels: Array = part / self.resolution
            levels += links.uniform(round_, name, part.shape[1])
            np.floor(levels, levels)
            levels *= self.resolution
            return levels

        real = rounded(messages.real, "real")
        return real + 1j * rounded(messages.imag, "imaginary") if np.iscomplexobj(messages) else real

    def encoded_bits(self, round_: int, links: Scope, messages: Array) -> Array:
        """Give each number the bits that tell apart all the levels up to the message's largest, of either sign."""
        largest = np.abs(messages.real).max(axis=1, initial=0)
        if np.iscomplexobj(messages):
            largest = np.maximum(largest, np.abs(messages.imag).max(axis=1, initial=0))
        levels = 2 * np.ceil(largest / self.resolution) + 1
        return np.asarray(np.ceil(np.log2(levels)))
