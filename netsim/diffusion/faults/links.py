"""Faults of the links."""

from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.faults.base import Fault, Scope, require, require_probability
from netsim.diffusion.faults.moments import Change, Moments


@dataclass(frozen=True)
class Loss(Fault):
    """Independent losses, or with `burst` a two-state Markov chain with the same long-run rate."""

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
        if self.burst is None or self.probability == 1:
            return links.chance(round_, self.probability)
        ending = 1 / self.burst
        beginning = ending * self.probability / (1 - self.probability)
        before = links.memory.get("lost")
        limit = self.probability if before is None else np.where(before, 1 - ending, beginning)
        links.memory["lost"] = links.uniform(round_) < limit
        return links.memory["lost"]


@dataclass(frozen=True)
class Partition(Fault):
    """Its links are those between its nodes and the rest."""

    def moments(self) -> Moments:
        return Moments(drop=1.0)

    def drop(self, round_: int, links: Scope) -> bool:
        return True


@dataclass(frozen=True)
class Delay(Fault):
    rounds: int | tuple[int, int]

    def __post_init__(self) -> None:
        low, high = self._range()
        require(0 <= low <= high, "rounds must be a number from 0, or [low, high] with low ≤ high")

    def _range(self) -> tuple[int, int]:
        return (self.rounds, self.rounds) if isinstance(self.rounds, int) else self.rounds

    @property
    def longest_delay(self) -> int:
        return self._range()[1]

    def moments(self) -> Moments | str:
        low, high = self._range()
        return Moments(delay=low) if low == high else "the delay is random"

    def delay(self, round_: int, links: Scope) -> Array | int:
        low, high = self._range()
        return low if low == high else low + (links.uniform(round_) * (high - low + 1)).astype(np.int64)


@dataclass(frozen=True)
class LinkNoise(Fault):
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
    """Rounds up or down at random, so that the mean is kept and no tie depends on the order of a sum."""

    resolution: float

    def __post_init__(self) -> None:
        require(self.resolution > 0, "resolution must be above 0")

    def moments(self) -> str:
        return "the noise of rounding depends on the message"

    def distort(self, round_: int, links: Scope, messages: Array) -> Array:
        def rounded(part: Array, name: str) -> Array:
            levels: Array = np.floor(part / self.resolution + links.uniform(round_, name, part.shape[1]))
            return levels * self.resolution

        real = rounded(messages.real, "real")
        return real + 1j * rounded(messages.imag, "imaginary") if np.iscomplexobj(messages) else real
